"""Poisson-gamma on a triangle, by h-likelihood."""

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_reserve.common import checks
from bayes_reserve.common.arrays import Array
from bayes_reserve.common.notes import note
from bayes_reserve.engines.protocols import Replicates
from bayes_reserve.errors import ReservingError, listed
from bayes_reserve.models.base import Model, solves
from bayes_reserve.models.basis import Basis
from bayes_reserve.models.inputs import inflation_index, span_shocks
from bayes_reserve.models.multiplicative import variance_parameter
from bayes_reserve.models.poisson_gamma.model import PoissonGamma
from bayes_reserve.models.poisson_gamma.reference import PoissonGammaReference
from bayes_reserve.models.replicating import ReplicatingSolution
from bayes_reserve.models.solution import Tables, parameter_table
from bayes_reserve.models.volumes import (
    origin_volumes,
    positive,
)
from hlik import Dispersion, HGLMError
from hlik.multiplicative import Factor, MultiplicativeModel
from hlik.simulation import draw_gamma, draw_payments

if TYPE_CHECKING:
    from bayes_reserve.engines.graph.base import Graph


class OverDispersedSolution(ReplicatingSolution):
    """A solution whose graph is the over-dispersed Poisson one."""

    def over_dispersed_graph(self, model: Model, fixed: bool, index: Array) -> "Graph":
        from bayes_reserve.engines.graph.inputs import Hyperparameter
        from bayes_reserve.models.poisson_gamma.graph import PoissonGammaGraph

        cells, phi, chosen = self.fitted.fitted, self.estimates["phi"], model.chosen_priors
        held = fixed or self.spec.dispersion.fixed is not None
        relative = phi / float(np.abs(self.payments[cells]).mean())
        return PoissonGammaGraph(
            triangle=self.triangle,
            grid=self.grid,
            cells=cells,
            hyperparameters=self.effect_hyperparameters(chosen, fixed)
            | {"relative_phi": Hyperparameter(chosen["relative_phi"], relative, held)},
            origin=self.effect("origin"),
            calendar=self.effect("calendar") if "calendar" in self.names else None,
            index=index,
            calendar_psi=self.spec.factors[-1].psi if "calendar" in self.names else None,
            trend=self.spec.trend,
            start=self.expected[cells],
            start_phi=phi,
            start_trend=self.fitted.slope,
            pearson=self.spec.dispersion.statistic == "pearson",
        )

    def phi_row(self) -> tuple[str, None, float, float]:
        phi, freedom = self.estimates["phi"], (1 - self.fitted.hglm.leverages).sum()
        given = self.spec.dispersion.fixed is not None
        return "phi", None, phi, np.nan if given else phi * np.sqrt(2 / freedom)


@solves(PoissonGamma)
class PoissonGammaSolution(OverDispersedSolution):
    def __init__(self, model: PoissonGamma, basis: Basis) -> None:
        super().__init__(basis)
        span_shocks(self, model.calendar_span)
        grid, self.model = self.grid, model
        self.volumes = volumes = origin_volumes(self, model.psi_origin)
        by_period = np.ones(grid.n_calendar)
        if model.psi_calendar is not None:
            per = "calendar period, past and future"
            checks.length("psi_calendar", tuple(model.psi_calendar), grid.n_calendar, per)
            by_period = np.array(model.psi_calendar)
        self.index = by_period[grid.calendar] * inflation_index(self, model.future_inflation)
        by_period[grid.calendar] = self.index

        factors = {
            "development": Factor(grid.development, grid.shape[1]),
            "origin": self.origin_factor(positive(volumes), model.lambda_origin, model.cv_origin),
        }
        # An effect for one period has the index as its ψ; a year's effect multiplies the index.
        self.index_is_psi = model.calendar and grid.span == 1
        if model.calendar:
            psi = by_period if self.index_is_psi else np.ones(grid.n_shocks)
            past = psi[: grid.n_past_shocks]
            lam = variance_parameter(model.lambda_calendar, model.cv_calendar, past)
            factors["calendar"] = Factor(grid.shock, grid.n_shocks, psi, lam)
        elif model.lambda_calendar or model.cv_calendar:
            text = "Calendar effects are off, so the λ given for them is not used."
            self.notes.append(note("settings", text))
        years = grid.years_ahead if model.project_trend else np.minimum(grid.years_ahead, 0)
        spec = MultiplicativeModel(
            factors=tuple(factors.values()),
            observed=self.observed,
            future=grid.future,
            weights=(volumes > 0)[grid.origin] * self.occurred,
            offset=np.zeros(len(years)) if self.index_is_psi else np.log(self.index),
            trend=years if model.trend else None,
        )
        self._solve_identified(replace(spec, dispersion=self._dispersion(spec)), tuple(factors))
        self.estimates = {"phi": float(self.fitted.phi[0]), **self.estimates}
        if model.trend:
            self.estimates["trend"] = self.fitted.slope
            fate = "continues into the future" if model.project_trend else "stops at the valuation"
            text = f"The calendar trend is {np.expm1(self.fitted.slope):+.1%} a year."
            self.closed_notes.append(note("calendar trend", text))
            self.notes.append(note("calendar trend", f"The fitted calendar trend {fate}."))

    def _solve_identified(self, spec: MultiplicativeModel, names: tuple[str, ...]) -> None:
        """Beside free origins, calendar effects can take up every cell and leave none for φ."""
        development, origin, *calendar = spec.factors
        if not (origin.diffuse and calendar and calendar[0].lam is self.model.phi is None):
            self.solve(spec, names)
            return
        cells = self.observed[spec.fitted_cells(self.payments[self.observed])]
        if len(cells) > sum(len(np.unique(factor.levels[cells])) for factor in spec.factors) - 2:
            with suppress(ReservingError, HGLMError):
                self.solve(spec, names)
                return
        self.solve(
            replace(spec, factors=(development, origin, replace(calendar[0], lam=0.0))), names
        )
        self.held.add("lambda_calendar")
        text = (
            "Without volumes, these cells cannot tell calendar effects from noise, so the effects "
            "are left out."
        )
        self.notes.append(note("variance at zero", text))

    def _dispersion(self, spec: MultiplicativeModel) -> Dispersion:
        paid = self.payments[self.observed]
        negative = self.observed[spec.fitted_cells(paid) & (paid < 0)]
        if not len(negative):
            return Dispersion(self.model.phi)
        text = (
            f"The payment at {listed(map(self.triangle.cell_name, negative), 3)} is negative and "
            "is fitted as it is. It has no deviance, so φ and the residuals are Pearson's."
        )
        self.notes.append(note("negative amounts", text))
        return Dispersion(self.model.phi, statistic="pearson")

    def calendar_effects(self) -> Array | None:
        if not self.model.calendar:
            return None
        return self.multipliers("calendar")[: self.grid.n_past_shocks] / self.past_psi("calendar")

    def tables(self) -> Tables:
        tables = {"parameters": self._parameters, "credibility": self._credibility}
        if self.model.calendar:
            tables["calendar"] = self._calendar
        return tables | {"residuals": self.residuals}

    def _parameters(self) -> pd.DataFrame:
        rows: list[Any] = [self.factor_row("development", "pattern")]
        rows += [self.factor_row(name, f"{name}_effect") for name in self.random_names]
        if self.model.trend:
            error = self.fitted.hglm.standard_errors[len(self.fitted.hglm.beta) - 1]
            rows.append(("trend", None, self.fitted.slope, error))
        return parameter_table([*rows, self.phi_row(), *self.lambda_rows()])

    def _credibility(self) -> pd.DataFrame:
        grid, cells, effects = self.grid, self.fitted.fitted, self.multipliers("origin")
        psi, origins = self.spec.factors[1].psi, grid.shape[0]
        per_unit = self.expected / effects[grid.origin]
        to_come = per_unit[grid.future] @ grid.by_origin
        seen = np.bincount(grid.origin[cells], per_unit[cells], origins)
        paid = np.bincount(grid.origin[cells], self.payments[cells], origins)
        whole = (per_unit.reshape(grid.shape) * self.basis.prices).sum(axis=1)
        return self.by_origin(
            {
                "psi": psi,
                "effect": effects,
                "weight": self.credibility_weights("origin"),
                "chain_ladder_type": to_come * paid / np.where(seen > 0, seen, np.inf),
                "bf_type": to_come * psi,
                "reserve": to_come * effects,
                "still_to_come": to_come / np.where(whole > 0, whole, 1.0),
            }
        )

    def _calendar(self) -> pd.DataFrame:
        columns = {
            "psi": self.spec.factors[2].psi,
            "effect": self.multipliers("calendar"),
            "weight": self.credibility_weights("calendar"),
        }
        return pd.DataFrame(columns, index=pd.Index(self.labels("calendar"), name="calendar"))

    def correlations(self, cell: int) -> Array:
        mean = self.expected
        shared, second_moment = np.zeros(len(mean)), np.ones(len(mean))
        for name, factor in zip(self.random_names, self.spec.random, strict=True):
            assert factor.psi is not None
            mean = mean * (factor.psi / self.multipliers(name))[factor.levels]
            squared_cv = (self.estimates[f"lambda_{name}"] / factor.psi)[factor.levels]
            shared += squared_cv * (factor.levels == factor.levels[cell])
            second_moment = second_moment * (1 + squared_cv)
        variance = self.estimates["phi"] * mean + mean**2 * (second_moment - 1)
        scaled = mean / np.sqrt(np.where(variance > 0, variance, np.nan))
        return np.where(np.arange(len(mean)) == cell, 1.0, scaled * scaled[cell] * shared)

    def reference(self) -> PoissonGammaReference:
        return PoissonGammaReference(self, self.model.settings())

    def graph(self, fixed: bool) -> "Graph":
        carried = self.index_is_psi & (self.grid.calendar <= self.grid.valuation)
        index = np.where(carried, 1.0, self.index) * self.spec.weights
        return self.over_dispersed_graph(self.model, fixed, index)

    def replicates(self, rng: np.random.Generator, n: int, method: str) -> Replicates:
        if method != "prior-effects":
            return super().replicates(rng, n, method)
        paid, refits = self.refit_simulated(rng, n)
        future, amounts = self.grid.future, refits.prior_amounts
        for factor, lam in zip(self.spec.random, refits.lambdas.T, strict=True):
            assert factor.psi is not None
            drawn = draw_gamma(rng, factor.psi, lam[:, None], n) / factor.psi
            amounts = amounts * drawn[:, factor.levels[future]]
        errors = self.by_errors(paid[:, future], refits.amounts, refits.status, refits.msep)
        return errors._replace(sums=draw_payments(rng, amounts, refits.phi)[0] @ self.grid.sums)
