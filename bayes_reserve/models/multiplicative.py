"""What the solutions of Poisson-gamma, Tweedie and the GLMs share."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_reserve.common.arrays import Array
from bayes_reserve.common.display import amount
from bayes_reserve.common.notes import note, warning
from bayes_reserve.errors import ReservingError, listed
from bayes_reserve.models.allowances import multiplicative_allowance
from bayes_reserve.models.evidence import require_connected
from bayes_reserve.models.inputs import require_observations
from bayes_reserve.models.solution import LEAST_NOISE, ClosedSolution
from bayes_reserve.models.volumes import (
    origin_spread,
)
from hlik import HGLMFit, second_order_moments
from hlik.allowance import Allowance
from hlik.base import ExactFitError
from hlik.influence import derivatives
from hlik.multiplicative import Factor, MultiplicativeFit, MultiplicativeModel, fit_multiplicative

if TYPE_CHECKING:
    pass

_SUM_IS_ZERO = (
    "Payments in {} sum to zero, so nothing is projected there and those cells leave the degrees "
    "of freedom."
)
_SUM_IS_NEGATIVE = (
    "Payments in {} sum to less than zero, which a log link cannot follow. Nothing is projected "
    "there, and those cells leave the fit; ChainLadder would project a recovery."
)
_REST_IS_NEGATIVE = (
    "Payments in {} have a positive sum, but not without the cells that have left the fit. "
    "Nothing is projected there; ChainLadder can take these data."
)


def variance_parameter(lam: float | None, cv: float | None, psi: Array) -> float | None:
    return lam if cv is None else cv**2 * float(psi.mean())


class MultiplicativeSolution(ClosedSolution):
    """``names`` says what each of the model's factors stands for: origin, development, ..."""

    spec: MultiplicativeModel
    fitted: MultiplicativeFit
    names: tuple[str, ...]
    counts: Array | None = None

    def origin_factor(self, psi: Array, lam: float | None, cv: float | None) -> Factor:
        given = cv if lam is None else float(np.sqrt(lam / psi.mean()))
        held, diffuse = origin_spread(self, given)
        self.held |= {"lambda_origin"} if given is None and diffuse else set()
        lam = variance_parameter(lam, held if lam is None else None, psi)
        return Factor(self.grid.origin, self.grid.shape[0], psi, lam, diffuse)

    def solve(self, spec: MultiplicativeModel, names: tuple[str, ...]) -> None:
        self.spec, self.names = replace(spec, prices=self.basis.prices.ravel()), names
        for name, factor in zip(names, spec.factors, strict=True):
            if factor.psi is None and name != "level":
                needed = spec.future[spec.weights[spec.future] > 0]
                require_observations(
                    self, factor.levels, self.noun(name), self.labels(name), needed
                )
        if self.triangle.exclusions and len(spec.fixed) == 2:
            kept = spec.fitted_cells(self.payments[self.observed])
            require_connected(self.triangle, self.observed[kept])
        self._refuse_only_recoveries()
        self.fitted = self._fit_however_smooth()
        self.expected = self.fitted.amounts
        self._note_idle_levels()
        for name, lam, factor in zip(
            self.random_names, self.fitted.lambdas, spec.random, strict=True
        ):
            self.estimates[f"lambda_{name}"] = lam
            if lam == 0 and factor.lam is None:
                text = (
                    f"λ for the {name} effects is estimated at 0: the data vary no more than "
                    "noise explains. These effects equal their ψ, and add nothing to the error."
                )
                self.closed_notes.append(note("variance at zero", text))

    def _refuse_only_recoveries(self) -> None:
        """With every period still to come dropped, the reserve would be 0 ± 0."""
        periods, cells = self.grid.development, self.observed
        sums = np.bincount(periods[cells], self.payments[cells], self.grid.shape[1])
        to_come = sums[periods[self.grid.future]]
        if to_come.max(initial=0) == 0 > to_come.min(initial=0):
            raise ReservingError(
                f"This model can project nothing from {self.triangle.name}: every development "
                "period that is still to come sums to zero or less. These look like incurred "
                "claims. Use ChainLadder, which projects recoveries, or give the payments."
            )

    def _fit_however_smooth(self) -> MultiplicativeFit:
        spec, paid = self.spec, self.payments[self.observed]
        if spec.dispersion.fixed is not None or self.counts is not None:
            return self.fit_to(spec)
        least = LEAST_NOISE * float(np.abs(paid).mean())
        with suppress(ExactFitError):
            fitted = fit_multiplicative(spec, paid)
            if fitted.phi[0] > least:
                return self._settled(fitted)
        self.spec = replace(spec, dispersion=replace(spec.dispersion, fixed=least))
        fitted = self.fit_to(self.spec)
        self.note_exact_fit(fitted.hglm)
        self.held.add("phi")
        return fitted

    def fit_to(self, spec: MultiplicativeModel) -> MultiplicativeFit:
        counts = None if self.counts is None else self.counts[spec.observed]
        return self._settled(fit_multiplicative(spec, self.payments[spec.observed], counts))

    def _settled(self, fitted: MultiplicativeFit) -> MultiplicativeFit:
        if fitted.hglm.converged:
            return fitted
        cells, cause = fitted.fitted, "The dispersions did not settle."
        for name, factor in zip(self.names, self.spec.factors, strict=True):
            sums = np.bincount(factor.levels[cells], self.payments[cells], factor.size)
            if name != "level" and (
                below := [self.labels(name)[k] for k in np.flatnonzero(sums < 0)]
            ):
                cause = (
                    f"Payments in {self.noun(name)} {listed(below)} sum to less than zero, so a "
                    "multiplier may have no finite estimate."
                )
        raise ReservingError(
            f"The fit to {self.triangle.name} did not converge. {cause} Check those data, or use "
            "ADR or Additive, which have no such iteration."
        )

    @property
    def random_names(self) -> list[str]:
        return [n for n, f in zip(self.names, self.spec.factors, strict=True) if f.psi is not None]

    @staticmethod
    def noun(name: str) -> str:
        return name if name == "origin" else f"{name} period"

    def labels(self, name: str) -> list[Any]:
        triangle = self.triangle
        if name == "calendar":
            return self.grid.shock_labels(triangle.calendar_label)
        return list(triangle.origins if name == "origin" else triangle.developments)

    def multipliers(self, name: str) -> Array:
        return self.fitted.multipliers[self.names.index(name)]

    def _note_idle_levels(self) -> None:
        observed = self.spec.observed
        for name, factor in zip(self.names, self.spec.factors, strict=True):
            if factor.psi is not None or name == "level":
                continue
            levels, noun, labels = factor.levels[observed], self.noun(name), self.labels(name)
            idle = (self.multipliers(name) == 0) & (np.bincount(levels, minlength=factor.size) > 0)
            sums = np.bincount(levels, self.payments[observed], factor.size)
            for kind, which, text in (
                (warning if name == "origin" else note, sums == 0, _SUM_IS_ZERO),
                (warning, sums < 0, _SUM_IS_NEGATIVE),
                (warning, sums > 0, _REST_IS_NEGATIVE),
            ):
                if found := np.flatnonzero(idle & which).tolist():
                    named = (
                        f"{labels[k]} ({amount(sums[k])})" if sums[k] else labels[k] for k in found
                    )
                    self.notes.append(kind(f"idle {noun}", text.format(f"{noun} {listed(named)}")))

    def msep(self) -> Mapping[str, Array]:
        terms = vars(self.fitted.prediction.msep(self.grid.sums))
        return {k: v for k, v in terms.items() if self.spec.random or k != "random_effects"}

    def one_year(self, periods: int | None = None) -> Array | None:
        return self.fitted.prediction.development_msep(self.grid.by_origin, self.grid.due(periods))

    def allowance(self, periods: int | None = None) -> Allowance | None:
        is_estimated = self.spec.dispersion.fixed is None
        return multiplicative_allowance(self.fitted, self.grid, periods, is_estimated)

    def influence(self) -> tuple[Array, Array]:
        """With the dispersions and ψ held. Excluding a cell is one Newton step from the fit."""
        hglm, cells, priced = self.fitted.hglm, self.fitted.fitted, self.fitted.priced
        slopes, changes = np.full((2, len(self.payments)), np.nan)
        scores = derivatives(hglm, priced.slopes @ priced.design).row_scores
        slopes[cells] = scores * hglm.mean ** (1 - self.spec.power) / hglm.phi.values
        free = np.where(hglm.leverages < 1 - 1e-8, 1 - hglm.leverages, np.nan)
        changes[cells] = slopes[cells] * (self.expected - self.payments)[cells] / free
        return slopes / self.basis.prices.ravel(), changes

    def posterior_moments(self) -> tuple[Array, float]:
        amounts, variance = second_order_moments(self.fitted.priced)
        return amounts / self.grid.future_prices @ self.grid.by_origin, variance

    def residuals(self) -> pd.DataFrame:
        cells = self.fitted.fitted
        # Counts give φ whatever the payments' scatter.
        hglm, is_free = self.fitted.hglm, self.spec.dispersion.fixed is None
        is_estimated = is_free and hglm.counts is None and "phi" not in self.held
        return self.studentized_table(cells, self.expected[cells], hglm, is_estimated)

    def factor_row(self, name: str, title: str) -> tuple[str, Any, Array, Array]:
        k = self.names.index(name)
        shown = slice(self.grid.n_past_shocks if name == "calendar" else None)
        values = self.fitted.multipliers[k]
        labels = None if name == "level" else self.labels(name)[shown]
        return title, labels, values[shown], (values * self.fitted.log_errors(k))[shown]

    def lambda_rows(self) -> list[tuple[str, Any, float, float]]:
        rows = []
        for name, estimate in zip(self.random_names, self.fitted.hglm.lambdas, strict=True):
            lam, known = (
                estimate.values[0],
                len(estimate.standard_errors) and estimate.values[0] > 0,
            )
            rows.append(
                (
                    f"lambda_{name}",
                    None,
                    lam,
                    lam * estimate.standard_errors[0] if known else np.nan,
                )
            )
        return rows

    def credibility_weights(self, name: str) -> Array:
        """The weight of an effect's own experience against its ψ; 1 for a fixed effect."""
        factor, cells = self.spec.factors[self.names.index(name)], self.fitted.fitted
        if factor.psi is None:
            return np.ones(factor.size)
        hglm = self.fitted.hglm
        information = hglm.model.weights * hglm.mean ** (2 - self.spec.power) / hglm.phi.values
        volume = np.bincount(factor.levels[cells], information, factor.size) / self.multipliers(
            name
        )
        lam = self.estimates[f"lambda_{name}"]
        return volume * lam / (volume * lam + 1)  # this form stays finite at λ = 0

    def dispersions(self) -> dict[str, Any]:
        return dict(self.estimates)

    def spread_setting(self, effect: str, cv: float) -> dict[str, float]:
        return {f"cv_{effect}": cv}

    def with_noise_times(self, factor: float) -> tuple[dict[str, Any], float]:
        own = self.dispersions()
        return own | {
            k: factor * v for k, v in own.items() if k.startswith(("phi", "lambda"))
        }, factor

    def spreads(self) -> dict[str, float]:
        return {
            name: float(np.sqrt(self.estimates[f"lambda_{name}"] / self.past_psi(name).mean()))
            for name in self.random_names
        }

    def past_psi(self, name: str) -> Any:
        """Of the past periods; None for a fixed factor."""
        psi = self.spec.factors[self.names.index(name)].psi
        return psi[: self.grid.n_past_shocks] if psi is not None and name == "calendar" else psi

    def mixed_model(self) -> tuple[HGLMFit, Sequence[str]]:
        return self.fitted.hglm, self.random_names

    def derivatives(self) -> pd.DataFrame:
        prediction, held = self.fitted.priced, self.spec.holding(self.fitted)
        exact = derivatives(self.fitted.hglm, prediction.slopes @ prediction.design)

        def reserve(factor: Factor, level: int | None, multiple: float) -> float:
            assert factor.psi is not None and factor.lam is not None
            if level is None:
                changed = replace(factor, lam=factor.lam * multiple)
            else:
                changed = replace(
                    factor, psi=factor.psi * np.where(np.arange(factor.size) == level, multiple, 1)
                )
            factors = tuple(changed if each is factor else each for each in held.factors)
            return float(self.fit_to(replace(held, factors=factors)).priced.amounts.sum())

        rows: list[Any] = []
        for name, factor, to_psi, to_lambda in zip(
            self.random_names, held.random, exact.psi, exact.lambdas, strict=True
        ):
            assert factor.psi is not None
            for k, label in enumerate(self.labels(name)):
                rows.append(
                    (f"psi_{name}", label, factor.psi[k], to_psi[k], partial(reserve, factor, k))
                )
            rows.append(
                (f"lambda_{name}", "", factor.lam, to_lambda, partial(reserve, factor, None))
            )
        return self.derivative_table(rows)
