"""The compound Poisson graph: a Poisson count of gamma payments, so no series is needed."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.common.arrays import Array, Index
from bayes_reserve.engines.graph.base import FLAT, Draws, Graph, Inputs, Tensor
from bayes_reserve.engines.graph.effects import Effect
from bayes_reserve.engines.graph.transforms import Around


def count_and_size(mean: Tensor, exposure: Tensor, phi: Tensor, p: Tensor) -> tuple[Tensor, Tensor]:
    """The expected count, and a payment's gamma scale, for a ``mean`` per unit of exposure."""
    return exposure * mean ** (2 - p) / ((2 - p) * phi), (p - 1) * phi * mean ** (p - 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class TweedieGraph(Graph):
    """``E[paid] = exposure × level × origin effect × development effect``."""

    variables: ClassVar = {
        **dict.fromkeys(["level", "log_total", "power", "payment_cv"], ()),
        **dict.fromkeys(["lambda_origin", "lambda_development", "cv_origin", "cv_development"], ()),
        **dict.fromkeys(["origin_effect", "log_origin_effect", "origin_level"], ("origin",)),
        **dict.fromkeys(["development_effect", "log_development_effect"], ("development",)),
        **dict.fromkeys(["development_level", "phi"], ("development",)),
        "phi_coefficient": ("coefficient",),
    }
    flat: ClassVar = (
        "log_total",
        "log_origin_effect",
        "log_development_effect",
        "phi_coefficient",
        "payment_cv",
    )

    origin: Effect
    development: Effect
    exposure: Array  # of every cell
    index: Array  # a known multiplier of every future cell
    phi_design: Array  # development periods by coefficients
    start_phi: Array  # by development period
    hold_phi: bool
    start: Array  # rough expected payments of the cells in the likelihood
    start_power: float

    @property
    def options(self) -> Hashable:
        return self.origin.psi is None, self.development.psi is None

    @property
    def labels(self) -> dict[str, list[Any]]:
        return super().labels | {"coefficient": list(range(self.phi_design.shape[1]))}

    @property
    def held(self) -> set[str]:
        return super().held | ({"phi_coefficient"} if self.hold_phi else set())

    @property
    def counts(self) -> Array:
        assert self.triangle.counts is not None
        return self.triangle.counts.ravel()[self.cells]

    def define(self, data: Inputs) -> None:
        development, exposure = data["cell_development"], data["cell_exposure"]
        shape = data.hyperparameter("payment_cv") ** -2
        p = pm.Deterministic("power", (shape + 2) / (shape + 1))
        phi = pm.Deterministic("phi", pt.exp(self._log_phi(data, p)), dims="development")

        effects = self.origin.define(data)[data["cell_origin"]]
        effects *= self.development.define(data)[development]
        # The level is set by the expected total paid, which the effects leave alone.
        around = Around(data.guide("total_start"), 0.02)
        log_total = pm.Normal("log_total", data["total_start"], FLAT, default_transform=around)
        level = pm.Deterministic("level", pt.exp(log_total) / (exposure * effects).sum())

        rate, size = count_and_size(level * effects, exposure, phi[development], p)
        pm.Poisson("count", rate, observed=data["cell_count"], dims=data.dims("cell"))
        paying = data["paying_cells"]
        pm.Gamma(
            "paid",
            alpha=shape * data["paying_count"],
            beta=1 / size[paying],
            observed=data["paying_paid"],
            dims=data.dims("paying_cell"),
        )

    def _log_phi(self, data: Inputs, p: Tensor) -> Tensor:
        """Log-linear in the design. φ's unit depends on p, so the coefficients move with it."""
        if self.hold_phi and not data.reusable:
            return data["log_phi_start"]
        around = Around(0.0, data.guide("phi_scale"))
        change = pm.Normal("phi_coefficient", 0, FLAT, dims="coefficient", default_transform=around)
        p0 = data["power_start"]
        change -= (p - p0) * data["phi_per_power"] + pt.log((2 - p) / (2 - p0)) * data[
            "phi_constant"
        ]
        moved = (data["phi_design"] * change).sum(axis=1)
        return data["log_phi_start"] + data["phi_is_free"] * moved

    def data(self) -> dict[str, Any]:
        grid, paid, counts, p = self.grid, self.payments, self.counts, self.start_power
        development, exposure = grid.development[self.cells], self.exposure[self.cells]
        mean, phi = self.start / exposure, self.start_phi[development]
        information = exposure * mean ** (2 - p) / phi
        # An orthogonal basis of unit-sized columns keeps the flat prior flat in any design.
        weights = np.sqrt(counts + 1)[:, None]
        triangular = np.linalg.qr(self.phi_design[development] * weights, mode="r")
        basis = self.phi_design @ np.linalg.pinv(triangular)
        largest = np.abs(basis).max(axis=0)
        basis /= np.where(largest > 0, largest, 1.0)
        targets = np.column_stack([np.log(mean), np.ones(len(mean))])
        per_power, constant = np.linalg.lstsq(basis[development] * weights, targets * weights)[0].T
        values = {
            "cell_exposure": exposure,
            "cell_count": counts.astype(np.int64),
            "paying_cells": np.flatnonzero(counts),
            "paying_count": counts[counts > 0],
            "paying_paid": paid[counts > 0],
            "total_start": np.log(self.start.sum()),
            "power_start": np.float64(p),
            "log_phi_start": np.log(self.start_phi),
            "phi_is_free": np.float64(not self.hold_phi),
            "phi_design": basis,
            "phi_scale": np.where(largest > 0, largest, 1.0),
            "phi_per_power": per_power,
            "phi_constant": constant,
        }
        for effect in (self.origin, self.development):
            values |= effect.data(information, information * (paid / self.start - 1))
        return values

    def observed(self) -> dict[str, tuple[tuple[str, ...], Array]]:
        paid = self.payments[self.counts > 0]
        return {"count": (("cell",), self.counts), "paid": (("paying_cell",), paid)}

    def as_expected(self, means: Array, draws: Draws) -> dict[str, Any]:
        """The count's own terms in the mean cancel, so one payment in each cell will do."""
        ones = np.ones(len(means))
        paying = {"paying_cells": np.arange(len(means)), "paying_count": ones, "paying_paid": means}
        return {"cell_count": ones.astype(np.int64), **paying}

    def by_cell(self, log_likelihood: Mapping[str, Array]) -> Array:
        total = log_likelihood["count"].copy()
        total[..., self.counts > 0] += log_likelihood["paid"]
        return total

    def predict(self, draws: Draws, cells: Index, rng: np.random.Generator) -> tuple[Array, Array]:
        grid = self.grid
        development, p = grid.development[cells], draws["power"][:, None]
        mean = draws["level"][:, None] * self.origin.multipliers(draws)[:, grid.origin[cells]]
        mean *= self.index[cells] * self.development.multipliers(draws)[:, development]
        rate, size = count_and_size(mean, self.exposure[cells], draws["phi"][:, development], p)
        paid = size * rng.standard_gamma(rng.poisson(np.minimum(rate, 1e18)) * (2 - p) / (p - 1))
        return mean * self.exposure[cells], paid
