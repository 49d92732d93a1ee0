"""The sampler's coordinates for the rates of settlement. They leave the posterior as it is.

The payments fix each period's share of the triangle's total, but say little of how much is settled
by its end. In the rates, that freedom is a long, bent ridge, which chains cross too slowly. So the
first coordinate is the log of the summed rates, and the others are the steps of the log shares.
"""

import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_reserve.engines.graph.base import Tensor


def _steps(path: Tensor) -> Tensor:
    return pt.concatenate([path[:1], path[1:] - path[:-1]])


def _total_and_shares(hazard_steps: Tensor) -> Tensor:
    hazard = pt.exp(pt.cumsum(hazard_steps))
    log_shares = pt.log(-pt.expm1(-hazard)) - (pt.cumsum(hazard) - hazard)
    return pt.concatenate([pt.log(hazard.sum())[None], _steps(log_shares)[1:]])


class ByShares(Transform):
    """For the steps of the log rate. The coordinates are 0 at ``start``, in units of ``scale``."""

    ndim_supp = 0
    name = "standard"

    def __init__(self, start: Tensor, scale: Tensor) -> None:
        self.centre, self.scale = _total_and_shares(start), scale

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return (_total_and_shares(value) - self.centre) / self.scale

    def _parts(self, value: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The summed rates; what each period settles; and what is unsettled at its end."""
        moved = self.centre + self.scale * value
        total, weights = pt.exp(moved[0]), pt.exp(pt.cumsum(moved) - moved[0])
        settled = -pt.expm1(-total) * weights / weights.sum()
        later = pt.concatenate([pt.cumsum(settled[:0:-1])[::-1], pt.zeros(1)])
        return total, settled, pt.exp(-total) + later

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        _, settled, unsettled = self._parts(value)
        return _steps(pt.log(pt.log1p(settled / unsettled)))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        total, settled, unsettled = self._parts(value)
        # The log of what is settled in all moves with the log total at this rate.
        overall = pt.log(total / pt.expm1(total))
        odds = settled / unsettled
        return pt.log(self.scale * odds / pt.log1p(odds)) + overall / value.shape[0]
