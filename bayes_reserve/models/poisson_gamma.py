"""The Poisson-gamma HGLM with origin and calendar effects, after Gigante, Picech and Sigalotti."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayes_reserve import _checks, priors
from bayes_reserve.errors import ReservingError, listed
from bayes_reserve.models.base import WITH, WITHOUT, Model
from bayes_reserve.models.basis import Basis
from bayes_reserve.models.inputs import inflation_index, span_shocks
from bayes_reserve.models.multiplicative import (
    BY_ERRORS,
    PREDICTIVE,
    MultiplicativeSolution,
    variance_parameter,
)
from bayes_reserve.models.poisson_gamma_reference import PoissonGammaReference
from bayes_reserve.models.solution import Replicates, Tables, parameter_table
from bayes_reserve.models.volumes import (
    PsiOrigin,
    origin_volumes,
    positive,
    psi_setting,
)
from bayes_reserve.notes import note
from bayes_reserve.priors import Prior
from hlik import Dispersion, HGLMError
from hlik.base import Array
from hlik.multiplicative import Factor, MultiplicativeModel
from hlik.simulation import draw_gamma, draw_payments

if TYPE_CHECKING:
    from bayes_reserve.graphs.base import Graph

PHI_PRIOR = priors.lognormal(median=0.05, sigma=3.0)


@dataclass(frozen=True)
class PoissonGamma(Model):
    """Over-dispersed Poisson payments with gamma effects U for origins and V for calendar periods.

    ``E[U] = ψ`` and ``Var[U] = ψλ``, and likewise for V. A dispersion that is None is estimated;
    ``cv_origin`` and ``cv_calendar`` give λ as a coefficient of variation at the mean ψ.
    ``psi_calendar`` has an entry for every calendar period, past and future. ``future_inflation``
    is an annual excess over the past inflation that the pattern carries. A calendar effect lasts
    one ``calendar_span``: a "period" or a "year". ``trend`` estimates a fixed calendar trend,
    which goes on into the future unless ``project_trend`` is false.
    """

    name: ClassVar = "poisson-gamma"
    title: ClassVar = "Poisson-gamma"
    description: ClassVar = (
        "Payments are over-dispersed Poisson. Their mean is a development pattern times a gamma "
        "effect for the origin and, if calendar effects are on, one for the calendar period. The "
        "effects are independent, with means ψ and variances ψλ."
    )
    engines: ClassVar = ("closed", "bayes", "bootstrap", "re-reserving")
    bootstrap_methods: ClassVar = {
        "predictive": PREDICTIVE,
        "errors": BY_ERRORS,
        "prior-effects": (
            "Each draw simulates the future from one replicate's estimates with new origin effects "
            "from their prior, so the draws centre on ψ, not on the estimated effects."
        ),
    }
    default_priors: ClassVar = {
        "cv_origin": priors.half_normal(0.5),
        "cv_calendar": priors.half_normal(0.25),
        "relative_phi": PHI_PRIOR,
    }

    calendar: bool = True
    phi: float | None = None
    lambda_origin: float | None = None
    lambda_calendar: float | None = None
    cv_origin: float | None = None
    cv_calendar: float | None = None
    psi_origin: PsiOrigin = None
    psi_calendar: Sequence[float] | None = None
    future_inflation: float = 0.0
    trend: bool = False
    project_trend: bool = True
    priors: Mapping[str, Prior] | None = None
    calendar_span: str = "period"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(_checks.flag, "calendar", "trend", "project_trend")
        self._check(_checks.choice, "calendar_span", valid=("period", "year"))
        self._check(_checks.number, "phi", above=0)
        for effect in ("origin", "calendar"):
            self._check(_checks.number, f"lambda_{effect}", f"cv_{effect}", at_least=0)
            self._check_one_of(f"lambda_{effect}", f"cv_{effect}")
        self._check(psi_setting, "psi_origin")
        self._check(_checks.numbers, "psi_calendar", above=0)
        self._check(_checks.number, "future_inflation", above=-1, below=1)
        self._check_priors()

    def _solution(self, basis: Basis) -> "PoissonGammaSolution":
        return PoissonGammaSolution(self, basis)

    def _calendar_variants(self) -> dict[str, Model]:
        if not self.calendar:
            return {WITHOUT: self, WITH: replace(self, calendar=True)}
        # λ at 0 removes the effects, and keeps the compiled graph.
        return {WITH: self, WITHOUT: replace(self, lambda_calendar=0.0, cv_calendar=None)}

    @property
    def _follows_trends(self) -> bool:
        return self.trend

    def _holding(self, draw: Mapping[str, Any]) -> Self:
        held = {k: float(draw[k]) for k in ("phi", "lambda_origin", "lambda_calendar") if k in draw}
        return replace(self, cv_origin=None, cv_calendar=None, **held)  # type: ignore[arg-type]


class OverDispersedSolution(MultiplicativeSolution):
    """A solution whose graph is the over-dispersed Poisson one."""

    def over_dispersed_graph(self, model: Model, fixed: bool, index: Array) -> "Graph":
        from bayes_reserve.graphs.inputs import Hyperparameter
        from bayes_reserve.graphs.poisson_gamma import PoissonGammaGraph

        cells, phi, chosen = self.fitted.fitted, self.estimates["phi"], model._priors()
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


class PoissonGammaSolution(OverDispersedSolution):
    def __init__(self, model: PoissonGamma, basis: Basis) -> None:
        super().__init__(basis)
        span_shocks(self, model.calendar_span)
        grid, self.model = self.grid, model
        self.volumes = volumes = origin_volumes(self, model.psi_origin)
        by_period = np.ones(grid.n_calendar)
        if model.psi_calendar is not None:
            per = "calendar period, past and future"
            _checks.length("psi_calendar", tuple(model.psi_calendar), grid.n_calendar, per)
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
            f"The payment at {listed(map(self.triangle._cell_name, negative), 3)} is negative and "
            "is fitted as it is. It has no deviance, so φ and the residuals are Pearson's."
        )
        self.notes.append(note("negative amounts", text))
        return Dispersion(self.model.phi, statistic="pearson")

    def calendar_effects(self) -> Array | None:
        if not self.model.calendar:
            return None
        return self.multipliers("calendar")[: self.grid.n_past_shocks] / self._psi("calendar")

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
