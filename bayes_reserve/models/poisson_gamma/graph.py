"""The over-dispersed Poisson graph: ``E[paid] = pattern × origin effect × calendar effect``."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from bayes_reserve.common.arrays import Array, Index
from bayes_reserve.engines.graph.base import FLAT, Draws, Graph, Inputs, Tensor
from bayes_reserve.engines.graph.effects import Effect
from bayes_reserve.engines.graph.quadrature import stand_ins
from bayes_reserve.engines.graph.transforms import Around

TREND_SD = 1.0  # a year, on the log scale: flat for every purpose
_TINY = 1e-300


def scaled_poisson_logp(paid: Tensor, mean: Tensor, phi: Tensor, reference: Tensor) -> Tensor:
    """The Poisson kernel over φ, with a normaliser so that φ can be learned.

    The normaliser is that of φ times a Poisson count. With negative payments there is no such
    count, so a positive ``reference`` mean selects the normal one that gives Pearson's estimate.
    """
    count, centre = pt.abs(paid) / phi, pt.switch(reference > 0, reference, 1.0)
    poisson = -count * pt.log(phi) - pt.gammaln(count + 1) - pt.log(phi)
    pearson = (centre - paid * pt.log(centre) - (paid - centre) ** 2 / (2 * centre)) / phi
    pearson -= pt.log(2 * np.pi * phi * centre) / 2
    return (paid * pt.log(mean) - mean) / phi + pt.switch(reference > 0, pearson, poisson)


def summed_normaliser(data: Inputs, phi: Tensor) -> Tensor:
    """What ``scaled_poisson_logp`` adds to the kernel over all cells, but for a constant.

    It depends on φ alone, so a few weighted amounts can stand for thousands of cells.
    """
    amounts = data["paying_amounts"]
    saturated = scaled_poisson_logp(amounts, pt.maximum(amounts, _TINY), phi, pt.zeros(()))
    counting = (data["paying_weights"] * saturated).sum()
    return counting + data["over_phi"] / phi - data["pearson_cells"] * pt.log(phi) / 2


def scaled_poisson(
    mean: Array, phi: Array, reference: Any = None, rng: Any = None, size: Any = None
) -> Array:
    return phi * rng.poisson(np.minimum(mean / phi, 1e18), size)


@dataclass(frozen=True, eq=False, kw_only=True)
class PoissonGammaGraph(Graph):
    """Poisson-gamma; with a fixed origin effect and no calendar effect, the ODP model."""

    variables: ClassVar = {
        **dict.fromkeys(["phi", "lambda_origin", "lambda_calendar", "trend"], ()),
        **dict.fromkeys(["relative_phi", "cv_origin", "cv_calendar"], ()),
        **dict.fromkeys(["pattern", "log_period_total"], ("development",)),
        **dict.fromkeys(["origin_effect", "log_origin_effect", "origin_level"], ("origin",)),
        "calendar_effect": ("calendar",),
    }
    flat: ClassVar = ("log_period_total", "log_origin_effect", "trend")

    origin: Effect
    calendar: Effect | None
    index: Array  # a known multiplier of every cell, with the ψ of a calendar effect yet to come
    calendar_psi: Array | None
    trend: Array | None  # every cell's time in years
    start: Array  # rough means of the cells in the likelihood
    start_phi: float
    start_trend: float
    pearson: bool

    @property
    def options(self) -> Hashable:
        return self.origin.psi is None, self.calendar is None, self.trend is None

    def define(self, data: Inputs) -> None:
        development = data["cell_development"]
        phi = pm.Deterministic("phi", data["mean_payment"] * data.hyperparameter("relative_phi"))

        effects = {e.name: e.define(data) for e in filter(None, (self.origin, self.calendar))}
        volume, slope = data["cell_index"], None
        for name, multipliers in effects.items():
            volume *= multipliers[data[f"cell_{name}"]]
        if self.trend is not None:
            around = Around(data.guide("trend_start"), 0.02)
            slope = pm.Normal("trend", data["trend_start"], TREND_SD, default_transform=around)
            volume *= pt.exp(slope * data["cell_time"])

        # The pattern is set by each period's expected total, which the other effects leave alone.
        log_total = pm.Normal(
            "log_period_total",
            data["period_start"],
            FLAT,
            dims="development",
            default_transform=Around(data.guide("period_start"), data.guide("period_scale")),
        )
        pays = data["period_pays"]
        period_volume = pt.inc_subtensor((1 - pays)[development], volume)
        pattern = pays * pt.exp(log_total) / period_volume
        pattern = pm.Deterministic("pattern", pattern, dims="development")

        if not data.reusable:
            pm.CustomDist(
                "paid",
                pattern[development] * volume,
                phi,
                data["cell_reference"],
                logp=scaled_poisson_logp,
                random=scaled_poisson,
                observed=data["cell_paid"],
                dims=data.dims("cell"),
            )
            return
        # The sampler takes the same likelihood from the payments' margins, with no log by cell.
        kernel = data["paid_by_log_index"] - (pattern * period_volume).sum()
        for name, multipliers in (effects | {"development": pattern}).items():
            paid = data[f"paid_by_{name}"]
            kernel += (paid * pt.log(multipliers + pt.eq(paid, 0))).sum()
        if slope is not None:
            kernel += slope * data["paid_by_time"]
        pm.Potential("likelihood", kernel / phi + summed_normaliser(data, phi))

    def data(self) -> dict[str, Any]:
        grid, paid, phi = self.grid, self.payments, self.start_phi
        totals = np.bincount(grid.development[self.cells], paid, grid.shape[1])
        values: dict[str, Any] = {
            "mean_payment": np.abs(paid).mean(),
            "cell_index": self.index[self.cells],
            "cell_reference": self.start * self.pearson,
            "period_pays": (totals > 0).astype(float),
            "period_start": np.log(np.where(totals > 0, totals, 1.0)),
            "period_scale": (totals / phi + 1) ** -0.5,
        }
        if self.trend is not None:
            values |= {"cell_time": self.trend[self.cells], "trend_start": self.start_trend}
        for effect in filter(None, (self.origin, self.calendar)):
            values |= effect.data(self.start / phi, (paid - self.start) / phi)
        return values | self._margins(paid) | self._normaliser_data()

    def as_expected(self, means: Array, draws: Draws) -> dict[str, Any]:
        return self._margins(means)

    def _margins(self, paid: Array) -> dict[str, Any]:
        grid, cells = self.grid, self.cells
        values = {
            "paid_by_development": np.bincount(grid.development[cells], paid, grid.shape[1]),
            "paid_by_log_index": special.xlogy(paid, self.index[cells]).sum(),
        }
        for effect in filter(None, (self.origin, self.calendar)):
            values[f"paid_by_{effect.name}"] = np.bincount(effect.levels, paid, len(effect.start))
        if self.trend is not None:
            values["paid_by_time"] = paid @ self.trend[cells]
        return values

    def _normaliser_data(self) -> dict[str, Any]:
        paid, centre = self.payments, self.start
        if self.pearson:
            amounts, weights = np.full(1, self.start_phi), np.zeros(1)
            over_phi = centre - paid * np.log(centre) - (paid - centre) ** 2 / (2 * centre)
        else:
            amounts, weights = stand_ins(paid)
            over_phi = paid - paid * np.log(np.maximum(paid, _TINY))
        return {
            "paying_amounts": amounts,
            "paying_weights": weights,
            "over_phi": over_phi.sum(),
            "pearson_cells": np.float64(len(paid) * self.pearson),
        }

    def predict(self, draws: Draws, cells: Index, rng: np.random.Generator) -> tuple[Array, Array]:
        grid = self.grid
        mean = self.index[cells] * draws["pattern"][:, grid.development[cells]]
        mean *= self.origin.multipliers(draws)[:, grid.origin[cells]]
        if self.trend is not None:
            mean *= np.exp(draws["trend"][:, None] * self.trend[cells])
        surprise, past = np.ones((len(mean), grid.n_shocks)), grid.n_past_shocks
        if self.calendar is not None and self.calendar_psi is not None:
            known = np.ones(surprise.shape)
            known[:, :past] = self.calendar.multipliers(draws)
            mean *= known[:, grid.shock[cells]]
            shape = self.calendar_psi[past:] / np.maximum(draws["lambda_calendar"][:, None], 1e-30)
            surprise[:, past:] = rng.standard_gamma(shape) / shape
        realised = mean * surprise[:, grid.shock[cells]]
        return mean, scaled_poisson(realised, draws["phi"][:, None], rng=rng)
