"""Coordinates for the sampler. They change how a posterior is explored, never what it is.

Centred effects form a funnel when their variance is small, and non-centred ones when the data are
strong. Scaling each effect by its conditional standard deviation serves both cases.
"""

from typing import Any

import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

type Tensor = Any


class Around(Transform):
    """``value = centre + scale * z``, or the same for its logarithm."""

    ndim_supp = 0
    name = "standard"

    def __init__(self, centre: Tensor, scale: Tensor, log: bool = False) -> None:
        self.centre, self.scale, self.log = centre, scale, log

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return ((pt.log(value) if self.log else value) - self.centre) / self.scale

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        moved = self.centre + self.scale * value
        return pt.exp(moved) if self.log else moved

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        moved = self.centre + self.scale * value
        return pt.log(self.scale) + (moved if self.log else pt.zeros_like(value))


class Whitened(Transform):
    """``value = centre + root @ z`` for a vector, with a lower triangular ``root``."""

    ndim_supp = 0
    name = "standard"

    def __init__(self, centre: Tensor, root: Tensor) -> None:
        self.centre, self.root = centre, root

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.linalg.solve_triangular(self.root, value - self.centre, lower=True, b_ndim=1)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.centre + self.root @ value

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(pt.diagonal(self.root)) + pt.zeros_like(value)


class Credible(Transform):
    """About a vector of effects' credibility estimates, which move with the prior's variance.

    ``experience`` is what each effect's own cells suggest, and ``information`` its precision. For
    gamma effects with mean 1 both are on the log scale; normal effects have mean 0. If a fixed
    effect ``absorbs`` their common level, that direction keeps the prior's scale.
    """

    ndim_supp = 0
    name = "standard"

    def __init__(
        self, experience: Tensor, information: Tensor, log: bool, absorbs: bool = True
    ) -> None:
        self.experience, self.information = experience, information
        self.log, self.absorbs = log, absorbs

    def _place(self, *inputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The centre, the inverse scale, and the stretch of the common level."""
        prior_precision = inputs[-2] if self.log else inputs[-1] ** -2  # the shape, or 1 / σ²
        precision = prior_precision + self.information
        root = pt.sqrt(precision)
        stretch = root.mean() / pt.sqrt(prior_precision.mean()) if self.absorbs else pt.ones(())
        return self.experience * self.information / precision, root, stretch

    def _moved(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, root, stretch = self._place(*inputs)
        return centre + value / root + (stretch - 1) * value.mean() / root.mean()

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, root, stretch = self._place(*inputs)
        scaled = ((pt.log(value) if self.log else value) - centre) * root
        return scaled - (1 - 1 / stretch) * scaled.mean() * root / root.mean()

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        moved = self._moved(value, *inputs)
        return pt.exp(moved) if self.log else moved

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        _, root, stretch = self._place(*inputs)
        linear = pt.log(stretch) / value.shape[0] - pt.log(root)
        return linear + (self._moved(value, *inputs) if self.log else pt.zeros_like(value))
