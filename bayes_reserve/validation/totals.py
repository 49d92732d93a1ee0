"""Checks of the steps after an engine: the tail, and the totals as each table gives them.

Each takes as given an engine's figures before the tail, which have checks of their own.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reserve.results.base import Result
from bayes_reserve.results.fit import Fit
from bayes_reserve.results.simulation import ReReserving, Simulation
from bayes_reserve.validation.checks import MONTE_CARLO_ERRORS, Check, worst
from bayes_reserve.validation.exact import NEGLIGIBLE, SHARP


def same_everywhere(results: Mapping[str, Result]) -> Check:
    """The other checks read the summary; the headline and the cash flows come by other routes."""
    places, values, expected = [], [], []
    for name, result in results.items():
        total = result.summary()[["reserve", "prediction_error"]].iloc[-1].tolist()
        flows = result.cash_flows()[["payment", "prediction_error"]].iloc[-1].tolist()
        routes = {"headline": [result.reserve, result.prediction_error], "cash flows": flows}
        for route, figures in routes.items():
            places += [f"{what} in the {route} of {name}" for what in ("reserve", "error")]
            values += figures
            expected += total
    allowed = np.repeat(SHARP * np.array(expected[1::2]) + NEGLIGIBLE * np.abs(expected[::2]), 2)
    name, rule = "Totals are those of the summary", f"{SHARP:.1%} of the error"
    return worst(name, places, np.array(values), np.array(expected), allowed, rule)


@dataclass(frozen=True)
class PlainTail:
    """The tail's formulas once more. ``revealed`` is the share of it that is paid within a year."""

    factor: float
    error: float
    revealed: float
    paid: float

    @classmethod
    def of(cls, closed: Fit, cells: pd.DataFrame) -> "PlainTail | None":
        tail, fitted, triangle = closed.model.tail, closed.tail_estimate, closed.triangle
        if tail is None or fitted is None:
            return None
        # Each origin's last known cumulative amount, and any payments that are known after it.
        known = triangle.to_frame(cumulative=True)
        later = known.bfill(axis=1).isna()
        paid = known.ffill(axis=1).iloc[:, -1].sum() + triangle.to_frame()[later].sum().sum()
        if tail.factor is None:
            return cls(fitted.factor, fitted.std_error, fitted.revealed(triangle), paid)
        years_to_tail = cells["years"][cells["origin"] == 0].max()
        return cls(
            tail.factor, tail.std_error, np.clip((1 - years_to_tail) / tail.years, 0, 1), paid
        )

    def check(self, engine: str, result: Result) -> Check:
        before = result.before_tail
        share = self.revealed if isinstance(result, ReReserving) else 1.0
        ultimate = self.paid + before.reserve
        errors = [(before.prediction_error, share, result.prediction_error)]
        if isinstance(result, Fit):
            one_year = [
                r.one_year()["prediction_error"].iloc[-1] for r in (result.before_tail, result)
            ]
            errors.append((one_year[0], self.revealed, one_year[1]))
        expected = [before.reserve + (self.factor - 1) * ultimate]
        expected += [
            np.sqrt((self.factor * own) ** 2 + part * self.error**2 * (ultimate**2 + own**2))
            for own, part, _ in errors
        ]
        allowed = SHARP * np.array([expected[1], *expected[1:]]) + NEGLIGIBLE * abs(ultimate)
        if isinstance(result, Simulation):
            # The factor is 1 plus a gamma variable, whose kurtosis sets its error's own error.
            shape = share * ((self.factor - 1) / self.error) ** 2 if self.error else 0.0
            kurtosis = 3 + (6 / shape if shape and self.factor > 1 else 0)
            noise = np.sqrt(np.array([1, (kurtosis - 1) / 4]) / len(result.sums))
            allowed += MONTE_CARLO_ERRORS * noise * expected[1]
        return worst(
            f"Totals with the tail, {engine}",
            ["reserve", "error", "one-year error"],
            np.array([result.reserve, *(value for *_, value in errors)]),
            np.array(expected),
            allowed,
            f"{SHARP:.1%} of the error, and for draws {MONTE_CARLO_ERRORS} Monte Carlo errors",
        )
