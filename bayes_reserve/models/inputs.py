"""External information that several models take: patterns, inflation and calendar spans."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_reserve.common import checks
from bayes_reserve.common.arrays import Array, Index
from bayes_reserve.common.notes import note
from bayes_reserve.errors import ReservingError, listed
from bayes_reserve.models.evidence import NoEvidenceError
from bayes_reserve.models.solution import Solution
from bayes_reserve.triangle import Triangle


def external_pattern(
    triangle: Triangle, pattern: Any, link_ratios: Sequence[float] | None
) -> Array | None:
    """Proportions by development period, from either form."""
    periods = triangle.shape[1]
    if link_ratios is not None:
        checks.length("link_ratios", tuple(link_ratios), periods - 1, "step between periods")
        cumulative = np.cumprod([1.0, *link_ratios])
        return np.diff(cumulative, prepend=0.0) / cumulative[-1]
    if pattern is None:
        return None
    checks.length("pattern", tuple(pattern), periods, "development period")
    if abs(sum(pattern) - 1) > 0.005:
        raise ReservingError(
            f"The pattern sums to {sum(pattern):.4g}, not 1. It holds the share paid in each "
            "period, not the cumulative share; give development beyond the triangle as a tail."
        )
    return np.array(pattern)


def inflation_index(solution: Solution, rate: float) -> Array:
    """Every cell's multiplier: 1 up to the latest diagonal, then growing by ``rate`` a year."""
    solution.excess_index = (1 + rate) ** np.maximum(solution.grid.years_ahead, 0)
    if rate and solution.basis.inflation is not None:
        text = f"future_inflation adds {rate:+.1%} a year to the future inflation that was given."
        solution.notes.append(note("inflation", text))
    elif rate:
        text = (
            f"future_inflation is an excess: prices change by {rate:+.1%} a year on top of the "
            "past inflation that the pattern already carries. If you mean the whole rate, give "
            "inflation with a past and a future instead."
        )
        solution.notes.append(note("inflation", text))
    return solution.excess_index


def span_shocks(solution: Solution, span: str) -> None:
    """Let calendar effects last a "period" or a "year": a calendar year, or an annual origin's."""
    triangle, per_year = solution.triangle, solution.grid.periods_per_year
    if span == "year":
        month = 0 if triangle.origin_grain == "annual" else (triangle.first_month or 0) % 12
        lead = (month + triangle.months_to(0) - 1) * per_year // 12 % per_year
        solution.grid = replace(solution.grid, span=per_year, lead=lead)


def require_observations(
    solution: Solution, levels: Index, what: str, labels: Sequence, needed: Index
) -> None:
    """Refuse a fixed level that has some of the ``needed`` cells, but no observed one."""
    unseen = np.setdiff1d(levels[needed], levels[solution.observed]).tolist()
    source = solution.basis.source
    if np.intersect1d(unseen, levels[(source.excluded & source.observed).ravel()]).size:
        other = ", or use ChainLadder, or a model with volumes" if what == "origin" else ""
        raise NoEvidenceError(what, (labels[k] for k in unseen), other)
    if len(unseen):
        raise ReservingError(
            f"No payment is known in {what} {listed(labels[k] for k in unseen)}, so this model "
            "cannot project it. Fill in a cell (0 is data), or remove it and use a tail."
        )
