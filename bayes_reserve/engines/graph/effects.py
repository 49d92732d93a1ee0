"""Building blocks of the multiplicative graphs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.common.arrays import Array, Index
from bayes_reserve.engines.graph.base import FLAT, Inputs, Tensor
from bayes_reserve.engines.graph.transforms import Around, Credible

# A coefficient of variation of 0 is sampled as this, since a gamma needs a finite shape.
LEAST_CV = 1e-5


@dataclass(frozen=True, eq=False)
class Effect:
    """One multiplier per level: gamma with mean ``psi``, or fixed if that is None.

    ``start`` holds rough estimates, and a 0 there marks a fixed level that pays nothing.
    """

    name: str
    levels: Index  # of each cell in the likelihood
    start: Array
    psi: Array | None

    def data(self, cell_information: Array, cell_scores: Array) -> dict[str, Any]:
        """Takes each cell's information about its log mean, and its score, at the start."""
        size = len(self.start)
        information = np.bincount(self.levels, cell_information, size)
        if self.psi is None:
            pays = self.start > 0
            free = pays & (np.arange(size) != information.argmax())  # the best known is the base
            values = {
                "pays": pays.astype(float),
                "free": free.astype(float),
                "start": np.log(np.where(pays, self.start, 1.0)),
                "scale": np.where(free, (information + FLAT**-2) ** -0.5, FLAT),
            }
        else:
            nudge = np.bincount(self.levels, cell_scores, size) / (information + 1)
            values = {
                "psi": self.psi,
                "relative_psi": self.psi / self.psi.mean(),
                "experience": np.log(self.start / self.psi) + np.clip(nudge, -0.5, 0.5),
                "information": information,
            }
        return {f"{self.name}_{key}": value for key, value in values.items()}

    def define(self, data: Inputs) -> Tensor:
        """The multipliers. A gamma effect's variance is ψλ, and its ``cv`` holds at the mean ψ."""
        name = self.name
        if self.psi is None:
            start = data[f"{name}_start"]
            around = Around(data.guide(f"{name}_start"), data.guide(f"{name}_scale"))
            level = pm.Normal(
                f"log_{name}_effect", start, FLAT, dims=name, default_transform=around
            )
            moved = pt.exp(start + data[f"{name}_free"] * (level - start))
            return pm.Deterministic(f"{name}_level", data[f"{name}_pays"] * moved, dims=name)
        cv, psi = data.hyperparameter(f"cv_{name}"), data[f"{name}_psi"]
        pm.Deterministic(f"lambda_{name}", cv**2 * psi.mean())
        shape = data[f"{name}_relative_psi"] / (cv**2 + LEAST_CV**2)
        credible = Credible(
            data.guide(f"{name}_experience"), data.guide(f"{name}_information"), log=True
        )
        return psi * pm.Gamma(f"{name}_effect", shape, shape, dims=name, default_transform=credible)

    def multipliers(self, draws: dict[str, Array]) -> Array:
        if self.psi is None:
            return draws[f"{self.name}_level"]
        return self.psi * draws[f"{self.name}_effect"]
