"""The Gaussian graph with additive diagonal risk: ``paid ~ N(q (η + ζ), σ² q)``, ``q = a γ``."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.common.arrays import Array, Index
from bayes_reserve.engines.graph.base import Draws, Graph, Inputs, Tensor
from bayes_reserve.engines.graph.effects import LEAST_CV, Effect
from bayes_reserve.engines.graph.transforms import Around, Credible

FLAT_LEVEL = (
    100.0  # the prior standard deviation of the level, in multiples of the average loss ratio
)


@dataclass(frozen=True, eq=False, kw_only=True)
class ADRGraph(Graph):
    """Hyperparameters are relative to ``unit``, the average loss ratio, so they are scale-free."""

    variables: ClassVar = {
        **dict.fromkeys(["mu0", "overall_ratio", "tau", "chi", "sigma"], ()),
        **dict.fromkeys(["cv_origin", "cv_calendar", "relative_sigma"], ()),
        **dict.fromkeys(["eta", "origin_deviation"], ("origin",)),
        **dict.fromkeys(["zeta", "calendar_deviation"], ("calendar",)),
        **dict.fromkeys(["pattern", "log_development_effect"], ("development",)),
    }
    flat: ClassVar = ("overall_ratio", "log_development_effect")

    volume: Array  # of every cell: its origin's prior ultimate, with any inflation
    pattern: Array
    estimate_pattern: bool
    homogeneous: bool
    diagonal: bool
    unit: float
    start_level: float
    start_origin: Array  # η - μ0
    start_calendar: Array
    start_sigma: float

    @property
    def options(self) -> Hashable:
        return self.homogeneous, self.diagonal, self.estimate_pattern

    def define(self, data: Inputs) -> None:
        deviation = self._effect(data, "origin", "tau")
        ratio = deviation[data["cell_origin"]]
        if self.diagonal:
            zeta = pm.Deterministic("zeta", self._effect(data, "calendar", "chi"), dims="calendar")
            ratio += zeta[data["cell_calendar"]]
        level = 1.0
        if self.homogeneous:
            # μ0 is set by the expected overall loss ratio, which the effects leave alone.
            start, unit = data["overall_start"], data["unit"]
            around = Around(data.guide("overall_start"), 0.02 * data.guide("unit"))
            overall = pm.Normal("overall_ratio", start, FLAT_LEVEL * unit, default_transform=around)
            level = pm.Deterministic("mu0", overall - (data["cell_share"] * ratio).sum())
        pm.Deterministic("eta", level + deviation, dims="origin")

        pattern = data["given_pattern"]
        if self.estimate_pattern:
            shares = self._shares.define(data)
            pattern = pm.Deterministic("pattern", shares / shares.sum(), dims="development")
        weight = data["cell_volume"] * pattern[data["cell_development"]]
        sigma = pm.Deterministic(
            "sigma", data["sigma_unit"] * data.hyperparameter("relative_sigma")
        )
        pm.Normal(
            "paid",
            weight * (level + ratio),
            sigma * pt.sqrt(weight),
            observed=data["cell_paid"],
            dims=data.dims("cell"),
        )

    def _effect(self, data: Inputs, name: str, symbol: str) -> Tensor:
        cv = data.hyperparameter(f"cv_{name}")
        pm.Deterministic(symbol, data["unit"] * cv)
        credible = Credible(
            data.guide(f"{name}_experience"),
            data.guide(f"{name}_information"),
            log=False,
            absorbs=self.homogeneous,
        )
        spread = pt.sqrt(cv**2 + LEAST_CV**2)
        relative = pm.Normal(f"{name}_deviation", 0, spread, dims=name, default_transform=credible)
        return data["unit"] * relative

    @property
    def _shares(self) -> Effect:
        return Effect("development", self.grid.development[self.cells], self.pattern, None)

    def data(self) -> dict[str, Any]:
        grid, cells = self.grid, self.cells
        origin, calendar = grid.origin[cells], grid.shock[cells]
        weight = self.volume[cells] * self.pattern[grid.development[cells]]
        fitted = self.start_level + self.start_origin[origin] + self.start_calendar[calendar]
        information = weight * (self.unit / self.start_sigma) ** 2
        scores = information * (self.payments / weight - fitted) / self.unit
        values = {
            "unit": np.float64(self.unit),
            "sigma_unit": self.unit * np.sqrt(weight.mean()),
            "overall_start": self.payments.sum() / weight.sum(),
            "cell_share": weight / weight.sum(),
            "given_pattern": self.pattern,
            "cell_volume": self.volume[cells],
        }
        starts = {
            "origin": (origin, self.start_origin),
            "calendar": (calendar, self.start_calendar),
        }
        for name, (levels, start) in starts.items():
            total = np.bincount(levels, information, len(start))
            nudge = np.bincount(levels, scores, len(start)) / (total + 1)
            values |= {
                f"{name}_information": total,
                f"{name}_experience": start / self.unit + nudge,
            }
        return values | self._shares.data(information, scores)

    def predict(self, draws: Draws, cells: Index, rng: np.random.Generator) -> tuple[Array, Array]:
        grid, n = self.grid, len(draws["eta"])
        pattern = draws["pattern"] if self.estimate_pattern else self.pattern[None]
        weight = self.volume[cells] * pattern[:, grid.development[cells]]
        known, surprise = np.zeros((2, n, grid.n_shocks))
        if self.diagonal:
            known[:, : grid.n_past_shocks] = draws["zeta"]
            shocks = rng.standard_normal((n, grid.n_shocks - grid.n_past_shocks))
            surprise[:, grid.n_past_shocks :] = draws["chi"][:, None] * shocks
        mean = weight * (draws["eta"][:, grid.origin[cells]] + known[:, grid.shock[cells]])
        noise = draws["sigma"][:, None] * np.sqrt(weight) * rng.standard_normal(mean.shape)
        return mean, mean + weight * surprise[:, grid.shock[cells]] + noise
