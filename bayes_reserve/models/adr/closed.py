"""ADR and Bühlmann-Straub on a triangle."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_reserve.common.arrays import Array, Index
from bayes_reserve.common.notes import note, warning
from bayes_reserve.errors import ReservingError, listed
from bayes_reserve.models import inputs
from bayes_reserve.models.adr.allowance import credibility_allowance
from bayes_reserve.models.adr.estimators import NAMES, estimator_study
from bayes_reserve.models.adr.model import ADR, CredibilityModel
from bayes_reserve.models.adr.reference import CredibilityReference
from bayes_reserve.models.base import solves
from bayes_reserve.models.basis import Basis
from bayes_reserve.models.classical.allocative import chain_ladder_fit
from bayes_reserve.models.solution import (
    LEAST_NOISE,
    ClosedSolution,
    Replicates,
    Tables,
    parameter_table,
)
from bayes_reserve.models.volumes import (
    origin_spread,
    origin_volumes,
)
from hlik import HGLMError, HGLMFit
from hlik.allowance import Allowance
from hlik.base import ExactFitError
from hlik.credibility import WeightedCells, credibility, mixed_model, moment_variances
from hlik.influence import derivatives
from hlik.refit import RefitStatus

if TYPE_CHECKING:
    from bayes_reserve.engines.graph.base import Graph

_EFFECTS = {"origin": "tau", "calendar": "chi"}
_ZERO_NOTES = (
    note(
        "variance at zero",
        "τ² is estimated at or below 0 and is set to 0: the origins' own experience gets no "
        "weight.",
    ),
    note(
        "variance at zero",
        "χ² is estimated at or below 0 and is set to 0: there are no diagonal effects.",
    ),
    warning(
        "variance at zero",
        "The moment estimate of σ² is at or below 0 and is set to 0. The same equations give τ² "
        "and χ², so the reserve and its error are unreliable, and may be too high or too low. Use "
        'variances="reml", or the posterior.',
    ),
)


@solves(CredibilityModel)
class CredibilitySolution(ClosedSolution):
    is_gaussian = True

    def __init__(self, model: CredibilityModel, basis: Basis) -> None:
        super().__init__(basis)
        inputs.span_shocks(self, getattr(model, "calendar_span", "period"))
        grid, self.model, self.diagonal = self.grid, model, isinstance(model, ADR)
        self.volumes = origin_volumes(self, model.psi_origin, model.homogeneous)
        self.pattern = self._pattern()
        index = inputs.inflation_index(self, model.future_inflation) * self.occurred
        self.volume = self.volumes[grid.origin] * index
        weight = self.volume * self.pattern[grid.development]
        shape = grid.shape[0], grid.n_shocks
        self.every = WeightedCells(grid.origin, grid.development, grid.shock, weight, shape)
        self.observed = self.observed[weight[self.observed] > 0]
        if not self.payments[self.observed].any():
            raise ReservingError("The pattern is zero wherever there are payments. Check it.")
        self.cells, self.future = self.every[self.observed], self.every[grid.future]
        self.ratios = self.payments[self.observed] / self.cells.weight
        self.collective = None if model.homogeneous else 1.0
        self.unit = float(np.abs(self.ratios) @ self.cells.weight / self.cells.weight.sum())

        cv, self.diffuse = origin_spread(self, None if model.tau is None else model.tau / self.unit)
        tau = model.tau if cv is None or model.tau is not None else cv * self.unit
        self.held |= {"tau"} if self.diffuse and model.tau is None else set()
        spreads = tau, getattr(model, "chi", 0.0), model.sigma
        self.given = np.array([np.nan if value is None else value**2 for value in spreads])
        self._hold_sigma_if_exact()
        variances = self.estimate_variances(self.cells, self.ratios)
        self.fitted = fitted = credibility(self.cells, self.ratios, variances, self.collective)
        self.expected = fitted.expected(self.every)
        self.estimates = {"mu0": float(fitted.collective)}
        for k in self._components:
            self.estimates[NAMES[k]] = float(np.sqrt(variances[k]))
            if variances[k] == 0 and np.isnan(self.given[k]):
                self.closed_notes.append(_ZERO_NOTES[k])
        if (negative := self.reserves < 0).any():
            origins = listed(np.array(self.triangle.origins)[negative])
            text = f"The reserve of origin {origins} is negative."
            self.closed_notes.append(warning("negative reserve", text))
        where = "closed MSEP and the bootstrap leave" if model.estimate_pattern else "error leaves"
        text = f"The {where} out the uncertainty of the development pattern."
        self.notes.append(note("pattern", text))

    def calendar_effects(self) -> Array | None:
        return 1 + self.fitted.diagonal_effects / self.unit if self.diagonal else None

    @property
    def _components(self) -> tuple[int, ...]:
        return (0, 1, 2) if self.diagonal else (0, 2)

    def _pattern(self) -> Array:
        pattern = inputs.external_pattern(self.triangle, self.model.pattern, self.model.link_ratios)
        if pattern is None:
            return chain_ladder_fit(self, phi=1.0)[1]
        ignored = (pattern == 0) & np.nan_to_num(self.triangle.incremental).any(axis=0)
        if ignored.any():
            periods = listed(np.array(self.triangle.developments)[ignored])
            text = f"The pattern is 0 in period {periods}, so its payments leave the fit."
            self.notes.append(warning("pattern", text))
        return pattern

    def _hold_sigma_if_exact(self) -> None:
        """REML cannot settle on a σ that is only rounding."""
        if self.model.variances != "reml" or self.model.sigma is not None:
            return
        least = LEAST_NOISE * self.unit**2 * self.cells.weight.mean()
        with suppress(ExactFitError):
            if self._reml.phi.values[0] > least:
                return
            del self._reml  # what is given is about to change
        self.given[2] = least
        self.held.add("sigma")
        self.note_exact_fit(self._reml)

    @cached_property
    def _reml(self) -> HGLMFit:
        return mixed_model(self.cells, self.ratios, self.given, self.collective)

    def estimate_variances(self, cells: WeightedCells, ratios: Array) -> Array:
        if not np.isnan(self.given).any():
            return np.zeros((*ratios.shape[:-1], 3)) + self.given
        if self.model.variances != "reml":
            approach: Any = self.model.variances
            # The equation for χ needs the origins' actual spread, which a given τ need not be.
            known = np.where([np.isnan(self.given[1]), False, False], np.nan, self.given)
            variances = moment_variances(cells, ratios, approach, known)
            variances = np.where(np.isnan(self.given), variances, self.given)
            # What is left of an exact fit is rounding error, of either sign.
            rounding = 1e-12 * (ratios**2 @ cells.weight / cells.weight.sum())[..., None]
            rounding = rounding * [1.0, 1.0, cells.weight.mean()] * np.isnan(self.given)
            return np.where(variances > rounding, variances, 0.0)
        is_own = cells is self.cells and ratios is self.ratios
        fit = self._reml if is_own else mixed_model(cells, ratios, self.given, self.collective)
        if not fit.converged:
            raise HGLMError("REML did not converge")
        return np.array([estimate.values[0] for estimate in (*fit.lambdas, fit.phi)])

    def _refitted_variances(self, cells: WeightedCells, ratios: Array) -> tuple[Array, Index]:
        status = np.full(len(ratios), RefitStatus.CONVERGED)
        if self.model.variances != "reml":
            return self.estimate_variances(cells, ratios), status
        variances = np.tile(self.fitted.variances, (len(ratios), 1))
        for b, replicate in enumerate(ratios):
            try:
                variances[b] = self.estimate_variances(cells, replicate)
            except HGLMError:
                status[b] = RefitStatus.DISPERSIONS_HELD
        return variances, status

    def msep(self) -> Mapping[str, Array]:
        return vars(self.fitted.msep(self.future, self.grid.sums))

    def posterior_moments(self) -> tuple[Array, float]:
        msep = self.fitted.origin_msep(self.future, self.grid.future_prices)
        return self.reserves, float(msep[-1])

    @cached_property
    def _revealed(self) -> np.ndarray:
        return self.grid.next_year & (self.future.weight > 0)

    @cached_property
    def _cells_next_year(self) -> WeightedCells:
        return self.every[np.concatenate([self.observed, self.grid.future[self._revealed]])]

    def one_year(self, periods: int | None = None) -> Array:
        """With the pattern held the estimate is linear: today's MSEP less next year's is exact."""
        revealed = self.grid.due(periods) & (self.future.weight > 0)
        cells = self.every[np.concatenate([self.observed, self.grid.future[revealed]])]
        later = credibility(
            cells, np.ones(len(cells.weight)), self.fitted.variances, self.collective
        )
        sums = self.grid.by_origin
        now = self.fitted.msep(self.future, sums).total
        if revealed.all():
            return now
        return now - later.msep(self.future[~revealed], sums[np.flatnonzero(~revealed)]).total

    def allowance(self, periods: int | None = None) -> Allowance:
        is_estimated = self.model.pattern is self.model.link_ratios is None
        return credibility_allowance(self, periods, is_estimated)

    def correlations(self, cell: int) -> Array:
        (tau2, chi2, sigma2), every = self.fitted.variances, self.every
        shared = tau2 * (every.origin == every.origin[cell])
        shared = shared + chi2 * (every.calendar == every.calendar[cell])
        variance = tau2 + chi2 + sigma2 / np.where(every.weight > 0, every.weight, np.nan)
        spread = np.sqrt(np.where(variance > 0, variance, np.nan))
        return np.where(np.arange(len(shared)) == cell, 1.0, shared / (spread * spread[cell]))

    def tables(self) -> Tables:
        tables: Tables = {"parameters": self._parameters, "credibility": self._credibility}
        return tables | ({"residuals": self._residuals} if self.fitted.variances[2] > 0 else {})

    def _parameters(self) -> pd.DataFrame:
        fitted, triangle = self.fitted, self.triangle
        variances = (
            fitted.covariance.diagonal() + (1 - fitted.weights) ** 2 * fitted.collective_variance
        )
        rows: list[Any] = [
            ("mu0", None, fitted.collective, np.sqrt(fitted.collective_variance)),
            ("eta", triangle.origins, fitted.origin_effects, np.sqrt(variances)),
        ]
        if self.diagonal:
            labels = self.grid.shock_labels(triangle.calendar_label)[: len(fitted.diagonal_effects)]
            known = fitted.variances[2] > 0
            errors = self._mixed.standard_errors[self._mixed.model.blocks[1]] if known else np.nan
            rows.append(("zeta", labels, fitted.diagonal_effects, errors))
        log_errors = [np.nan] * 3
        if self.model.variances == "reml":
            fit = self._reml
            log_errors = [np.append(e.standard_errors, np.nan)[0] for e in (*fit.lambdas, fit.phi)]
        for k in self._components:
            value = self.estimates[NAMES[k]]
            rows.append((NAMES[k], None, value, value * log_errors[k] / 2 if value else np.nan))
        return parameter_table([*rows, ("pattern", triangle.developments, self.pattern, np.nan)])

    @cached_property
    def _mixed(self) -> HGLMFit:
        return mixed_model(self.cells, self.ratios, self.fitted.variances, self.collective)

    def _residuals(self) -> pd.DataFrame:
        cells, is_estimated = self.observed, np.isnan(self.given[2])
        return self.studentized_table(cells, self.expected[cells], self._mixed, is_estimated)

    def _credibility(self) -> pd.DataFrame:
        fitted, to_come = self.fitted, self.future.weight @ self.grid.by_origin
        weights = self.every.weight.reshape(self.grid.shape) * self.basis.prices
        so_far = weights.sum(axis=1) - to_come
        return self.by_origin(
            {
                "psi": self.volumes,
                "effect": fitted.origin_effects,
                "weight": fitted.weights,
                "projective": to_come * fitted.experience,
                "allocative": to_come * fitted.collective,
                "reserve": self.reserves,
                "diagonal": self.basis.source.paid,
                "adjusted_diagonal": so_far * fitted.experience,
            }
        )

    def dispersions(self) -> dict[str, Any]:
        return dict(self.estimates)

    def with_noise_times(self, factor: float) -> tuple[dict[str, Any], float]:
        return self.dispersions(), 1.0  # with its variances held, the model is linear already

    def spreads(self) -> dict[str, float]:
        level = abs(self.estimates["mu0"])
        return {
            effect: self.estimates[k] / level
            for effect, k in _EFFECTS.items()
            if k in self.estimates
        }

    def spread_setting(self, effect: str, cv: float) -> dict[str, float]:
        return {_EFFECTS[effect]: cv * abs(self.estimates["mu0"])}

    def mixed_model(self) -> tuple[HGLMFit, Sequence[str]]:
        return self._reml, list(_EFFECTS)

    def derivatives(self) -> pd.DataFrame:
        variances, cells, future = self.fitted.variances, self.cells, self.future
        if variances[2] == 0:
            raise ReservingError(
                'With σ at 0 the reserve has no derivatives. Use variances="reml".'
            )
        fit, to_come = self._mixed, future.weight @ self.grid.by_origin
        priced = replace(future, weight=future.weight * self.grid.future_prices)
        gradient = np.zeros(len(fit.parameters))
        gradient[: fit.model.n_fixed], gradient[fit.model.blocks[0]] = to_come.sum(), to_come
        gradient[fit.model.blocks[1]] = priced.table.sum(axis=0)[: cells.calendar.max() + 1]
        exact = derivatives(fit, gradient)
        # A larger prior scales its origin's future weights, and lowers its past cells' scores.
        lowered = exact.row_scores * self.expected[self.observed] / variances[2]
        to_log_prior = self.reserves - lowered @ cells.by_origin
        # The estimates depend on the three variances only through their ratios.
        to_variances = [*exact.lambdas, -(variances[:2] @ exact.lambdas) / variances[2]]

        def reserve(origin: int, component: int, multiple: float) -> float:
            scale = np.where(np.arange(len(to_come)) == origin, multiple, 1.0)
            moved = replace(cells, weight=cells.weight * scale[cells.origin])
            spreads = variances * np.where(np.arange(3) == component, multiple**2, 1.0)
            refit = credibility(moved, self.ratios / scale[cells.origin], spreads, self.collective)
            return float(refit.expected(priced) @ scale[future.origin])

        rows: list[Any] = [
            ("psi_origin", label, psi, to_log_prior[i] / psi, partial(reserve, i, -1))
            for i, (label, psi) in enumerate(zip(self.triangle.origins, self.volumes, strict=True))
            if psi > 0
        ]
        for k in self._components:
            value = self.estimates[NAMES[k]]
            rows.append((NAMES[k], "", value, 2 * value * to_variances[k], partial(reserve, -1, k)))
        return self.derivative_table(rows)

    def reference(self) -> CredibilityReference:
        return CredibilityReference(self, self.model.settings())

    def graph(self, fixed: bool) -> "Graph":
        from bayes_reserve.engines.graph.inputs import Hyperparameter
        from bayes_reserve.models.adr.graph import ADRGraph

        fitted, weight, chosen = self.fitted, self.cells.weight, self.model.chosen_priors
        units = np.array([1.0, 1.0, np.sqrt(weight.mean())]) * self.unit
        held, values = fixed | ~np.isnan(self.given), np.sqrt(fitted.variances) / units
        if held[2] and values[2] == 0:
            raise ReservingError(
                'With σ at 0 there is no likelihood to sample. Use variances="reml", or leave the '
                "dispersions random."
            )
        # Moment estimates can be far out, so a free σ starts from the residuals instead.
        errors = self.payments[self.observed] - self.expected[self.observed]
        noise = max(float(np.sqrt(np.mean(errors**2 / weight))), 1e-6 * units[2])
        values = np.where(held, values, np.append(np.maximum(values[:2], 0.02), noise / units[2]))
        names = ("cv_origin", "cv_calendar", "relative_sigma")
        past = self.grid.n_past_shocks
        return ADRGraph(
            triangle=self.triangle,
            grid=self.grid,
            cells=self.observed,
            hyperparameters={
                names[k]: Hyperparameter(chosen[names[k]], float(values[k]), bool(held[k]))
                for k in self._components
            },
            volume=self.volume,
            pattern=self.pattern,
            estimate_pattern=self.model.estimate_pattern,
            homogeneous=self.model.homogeneous,
            diagonal=self.diagonal,
            unit=self.unit,
            start_level=float(fitted.collective),
            start_origin=fitted.origin_effects - fitted.collective,
            start_calendar=np.pad(fitted.diagonal_effects, (0, past))[:past],
            start_sigma=float(values[2] * units[2]),
        )

    def simulate(
        self,
        rng: np.random.Generator,
        cells: WeightedCells,
        origin_effects: Array,
        given_the_past: bool = False,
    ) -> Array:
        """Payments in ``cells``, with new noise and new diagonal effects, but for any under way."""
        fitted, n = self.fitted, len(origin_effects)
        _, chi, sigma = np.sqrt(fitted.variances)
        normal = rng.standard_normal((n, cells.shape[1]))
        shocks, seen = chi * normal, len(fitted.diagonal_effects)
        if given_the_past:
            centre = (
                fitted.diagonal_effects - (origin_effects - fitted.origin_effects) @ fitted.pull
            )
            shocks[:, :seen] = centre + np.sqrt(fitted.diagonal_variances) * normal[:, :seen]
        ratios = origin_effects[:, cells.origin] + shocks[:, cells.calendar]
        noise = sigma * np.sqrt(cells.weight) * rng.standard_normal(ratios.shape)
        return cells.weight * ratios + noise

    def prior_effects(self, rng: np.random.Generator, n: int) -> Array:
        if self.diffuse:
            return np.tile(self.fitted.origin_effects, (n, 1))
        return rng.normal(self.fitted.collective, self.estimates["tau"], (n, self.grid.shape[0]))

    def estimator_study(self, n: int, seed: int | None) -> pd.DataFrame:
        def simulate(rng: np.random.Generator, size: int) -> Array:
            return self.simulate(rng, self.cells, self.prior_effects(rng, size))

        return estimator_study(self.cells, simulate, self.estimates, n, seed, len(self.expected))

    def replicates(self, rng: np.random.Generator, n: int, method: str) -> Replicates:
        paid, future = self.simulate(rng, self.every, self.prior_effects(rng, n)), self.future
        ratios = paid[:, self.observed] / self.cells.weight
        variances, status = self._refitted_variances(self.cells, ratios)
        refit = credibility(self.cells, ratios, variances, self.collective)
        msep = refit.origin_msep(future, self.grid.future_prices)
        return self.by_errors(paid[:, self.grid.future], refit.expected(future), status, msep)

    def next_year(self, rng: np.random.Generator, n: int, hold: bool) -> Replicates:
        fitted, future, revealed = self.fitted, self.future, self._revealed
        allocated = 1 - fitted.weights
        covariance = fitted.covariance + fitted.collective_variance * np.outer(allocated, allocated)
        effects = rng.multivariate_normal(
            fitted.origin_effects, covariance, n, check_valid="ignore", method="eigh"
        )
        paid = self.simulate(rng, future[revealed], effects, given_the_past=True)
        cells = self._cells_next_year
        ratios = np.hstack([np.tile(self.ratios, (n, 1)), paid / future.weight[revealed]])
        variances, status = np.tile(fitted.variances, (n, 1)), np.full(n, RefitStatus.CONVERGED)
        if not hold:
            variances, status = self._refitted_variances(cells, ratios)
        outstanding = credibility(cells, ratios, variances, self.collective).expected(future)
        outstanding[:, revealed] = paid
        return Replicates(outstanding @ self.grid.sums, status)
