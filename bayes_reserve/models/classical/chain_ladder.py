"""Chain ladder, with Mack's error."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from bayes_reserve.common import checks
from bayes_reserve.common.arrays import Array
from bayes_reserve.common.notes import note, warning
from bayes_reserve.errors import ReservingError, listed
from bayes_reserve.models.base import Model, solves
from bayes_reserve.models.basis import Basis
from bayes_reserve.models.settings import settle
from bayes_reserve.models.solution import ClosedSolution, Tables, parameter_table
from hlik import HGLMError
from hlik.chain_ladder import NoFactorError, development_factors, fit_chain_ladder


@dataclass(frozen=True)
class ChainLadder(Model):
    """Volume-weighted factors. ``error`` is "mack", or "time-series" for that variant of it."""

    name: ClassVar = "chain-ladder"
    title: ClassVar = "Chain ladder"
    description: ClassVar = (
        "Origins are independent. Each cumulative amount is the one before times a factor, with a "
        "variance proportional to that amount."
    )

    error: str = "mack"

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, checks.choice, "error", valid=("mack", "time-series"))


@solves(ChainLadder)
class ChainLadderSolution(ClosedSolution):
    is_chain_ladder = True

    def __init__(self, model: ChainLadder, basis: Basis) -> None:
        super().__init__(basis)
        triangle = self.triangle
        self.model, labels = model, triangle.developments
        try:
            factors, _, links = development_factors(triangle.cumulative, self._needed_from())
            self.fitted = fit_chain_ladder(
                triangle.cumulative, self.grid.latest, self._latest(factors)
            )
        except NoFactorError as error:
            raise ReservingError(
                "Chain ladder has no factor out of development period "
                f"{labels[error.development]}: the origins that reach the next period have no "
                "known, positive cumulative total there. PoissonGamma and Additive need no factors."
            ) from error
        except HGLMError as error:
            raise ReservingError(
                f"{triangle.name} has too few cells for Mack's error: {error}."
            ) from error
        self._before = np.pad(triangle.cumulative[:, :-1], ((0, 0), (1, 0)), constant_values=np.nan)
        self._factors = np.where(links.any(axis=0), factors, np.nan)  # NaN where undefined
        fitted = self._before * np.append(np.nan, self._factors - 1)
        self.expected = np.where(triangle.future, self.fitted.increments, fitted).ravel()
        self.expected *= self.occurred
        self._note()

    def _needed_from(self) -> int:
        """The first factor that projects, or grosses up, an origin with payments."""
        triangle = self.triangle
        last_known = np.where(np.isnan(triangle.cumulative), 0, np.arange(triangle.shape[1]))
        return int(last_known.max(axis=1)[triangle.paid != 0].min(initial=triangle.shape[1]))

    def _latest(self, factors: Array) -> Array:
        """Each origin's latest cumulative amount, grossed up if some cells are unknown."""
        triangle, latest = self.triangle, self.grid.latest
        amounts = triangle.cumulative[np.arange(len(latest)), latest]
        developed = np.cumprod([1.0, *factors])
        for i in np.flatnonzero(np.isnan(amounts) & (latest < len(factors))):
            last = np.flatnonzero(~np.isnan(triangle.cumulative[i])).max(initial=-1)
            known = triangle.observed[i] | (np.arange(len(developed)) <= last)
            share = np.diff(developed, prepend=0.0) @ known
            if share <= 0:
                raise ReservingError(
                    f"Too little of origin {triangle.origins[i]} is known for chain ladder to "
                    "project it. PoissonGamma and ADR can use its prior."
                )
            amounts[i] = triangle.paid[i] * developed[latest[i]] / share
            text = (
                f"The latest cumulative amount of origin {triangle.origins[i]} is unknown. It is "
                "estimated from the known cells and the pattern; the error leaves that step out."
            )
            self.notes.append(warning("unknown cells", text))
        return np.nan_to_num(amounts)

    def _note(self) -> None:
        triangle, fitted = self.triangle, self.fitted
        starts = np.array(triangle.developments[:-1])
        open_origins = fitted.latest < len(starts)
        empty = open_origins & ~fitted.projected.any(axis=1)
        from_zero = ((self._before == 0) & (np.nan_to_num(triangle.incremental) != 0)).any(axis=0)
        origins = np.array(triangle.origins)
        undefined = np.isnan(self._factors)
        # fmt: off
        notes = [
            (note, "recoveries", starts[fitted.factors < 1],
             "The factor out of development period {} is below 1 and is kept, so recoveries are "
             "projected."),
            (note, "undefined factor", starts[undefined],
             "The factor out of development period {} is undefined, but no origin with payments "
             "needs it."),
            (warning, "nothing paid", origins[empty],
             "Origin {} has nothing paid, so chain ladder gives it no reserve and no error. A "
             "model with a prior would."),
            (warning, "zero amounts", starts[from_zero[1:] & ~undefined],
             "Links out of a zero amount at development period {} count in the factor but not in "
             "its variance."),
            (warning, "negative amounts", origins[(triangle.cumulative < 0).any(axis=1)],
             "Origin {} has a negative cumulative amount; its variance is taken on the absolute "
             "amount."),
        ]
        # fmt: on
        for kind, topic, labels, text in notes:
            if len(labels):
                self.notes.append(kind(topic, text.format(listed(labels))))

    def msep(self) -> Mapping[str, Array]:
        periods = self.triangle.calendar - self.grid.valuation - 1
        process, estimation = self.fitted.msep(
            periods, self.basis.prices, self.basis.occurred, self.model.error == "time-series"
        )
        return {"process": process, "estimation": estimation}

    def suspects(self) -> list[int]:
        """Both ends of the link that most disturbs the period with most of the error."""
        fitted, before = self.fitted, np.abs(self._before[:, 1:])
        errors = self.triangle.incremental[:, 1:] - self._before[:, 1:] * (fitted.factors - 1)
        squares = np.nan_to_num(errors**2 / np.where(before > 0, before, np.nan))
        open_amounts = np.abs(fitted.projected[:, :-1]).sum(axis=0)
        by_period = open_amounts * (fitted.variances + open_amounts * fitted.factor_variances)
        by_period *= np.cumprod([1.0, *fitted.factors[:0:-1]])[::-1] ** 2
        j = int(by_period.argmax())
        if (squares[:, j] > 0).sum() < 3 or by_period[j] < by_period.sum() / 2:
            return []
        start = int(squares[:, j].argmax()) * self.grid.shape[1] + j
        return [start, start + 1]

    def one_year(self) -> Array:
        return self.fitted.development_msep(
            self.basis.prices, self.basis.occurred, self.triangle.periods_per_year
        )

    def tables(self) -> Tables:
        fitted, starts = self.fitted, self.triangle.developments[:-1]
        blank = np.where(np.isnan(self._factors), np.nan, 0.0)
        rows = [
            ("factor", starts, self._factors, np.sqrt(fitted.factor_variances) + blank),
            ("sigma", starts, np.sqrt(fitted.variances) + blank, np.nan),
        ]
        return {"parameters": lambda: parameter_table(rows), "residuals": self._residuals}

    def _residuals(self) -> pd.DataFrame:
        before = np.abs(self._before)
        volumes = np.append(0.0, self.fitted.volumes)
        freedom = 1 - before / np.where(volumes > 0, volumes, np.inf)
        variance = (before * np.append(0.0, self.fitted.variances) * freedom).ravel()
        cells = self.observed[((variance > 0) & ~np.isnan(self.expected))[self.observed]]
        errors = self.payments[cells] - self.expected[cells]
        return self.residual_table(cells, self.expected[cells], errors / np.sqrt(variance[cells]))
