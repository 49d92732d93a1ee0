"""What single cells, and the exclusions that were made, do to a reserve."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from bayes_reserve.common import checks
from bayes_reserve.common.arrays import Array
from bayes_reserve.errors import ReservingError
from bayes_reserve.triangle import Triangle
from bayes_reserve.triangle.excluding import described

ALL = "All exclusions"
_MOST_REFITS = 300


@runtime_checkable
class HasInfluence(Protocol):
    def influence(self) -> tuple[Array, Array]:
        """By cell: the reserve's derivative in its payment, and its change if it is excluded."""


def exclusion_table(model: Any, triangle: Triangle) -> pd.DataFrame:
    """Each exclusion's effect is that of adding it to all the others."""
    every = triangle.exclusions
    if not every:
        raise ReservingError(f"{triangle.name} has no exclusions.")

    def figures(kept: Any) -> tuple[Array, str]:
        try:
            fit = model.fit(replace(triangle, exclusions=tuple(kept)))
        except ReservingError as error:
            return np.full(2, np.nan), str(error)
        return np.array([fit.reserve, fit.prediction_error]), ""

    cases = [
        (
            described(triangle, each),
            each.reason,
            each.mask(triangle.calendar, triangle.valuation_period),
            every[:k] + every[k + 1 :],
        )
        for k, each in enumerate(every)
    ]
    own, rows = figures(every)[0], []
    for name, reason, covered, others in [*cases, (ALL, "", triangle.excluded, ())]:
        without, refusal = figures(others)
        paid = np.nansum(triangle.incremental[covered])
        rows.append((name, reason, covered.sum(), paid, *without, *(own - without), refusal))
    columns = ["exclusion", "reason", "cells", "paid", "reserve_before", "error_before"]
    table = pd.DataFrame(rows, columns=[*columns, "reserve_change", "error_change", "refusal"])
    table = table if table["refusal"].any() else table.drop(columns="refusal")
    return table.set_index("exclusion")


def influence_table(model: Any, triangle: Triangle, refits: int) -> pd.DataFrame:
    checks.whole("refits", refits)
    solution = model.solve(triangle, "closed")
    cells = np.flatnonzero(triangle.observed & ~triangle.excluded)
    columns, sizes = {"payment": triangle.incremental.ravel()[cells]}, np.zeros(len(cells))
    if isinstance(solution, HasInfluence):
        slopes, changes = solution.influence()
        columns |= {"per_unit_paid": slopes[cells], "if_excluded": changes[cells]}
        sizes = np.abs(changes[cells])
    elif (refits := len(cells)) > _MOST_REFITS:
        raise ReservingError(
            f"{model.title} has no formula for a cell's influence, and {len(cells):,} cells are "
            "too many to refit one by one. Use ChainLadder, ODP or PoissonGamma."
        )
    labels = [
        (triangle.origins[i], triangle.developments[j])
        for i, j in zip(*np.unravel_index(cells, triangle.shape), strict=True)
    ]
    moves, tried = np.full((len(cells), 2), np.nan), set[int]()
    # A refit can demote a cell, and the one that takes its place is then refitted too.
    while waiting := set(np.argsort(-sizes, kind="stable")[:refits].tolist()) - tried:
        for k in waiting:
            with suppress(ReservingError):  # a cell that the model needs keeps an empty row
                refit = model.solve(triangle.excluding(cells=[labels[k]]))
                moves[k, 0] = refit.reserves.sum() - solution.reserves.sum()
                moves[k, 1] = refit.total_error - solution.total_error
            sizes[k] = abs(moves[k, 0])
        tried |= waiting
    table = pd.DataFrame(
        columns | {"refitted": moves[:, 0], "error_change": moves[:, 1]},
        index=pd.MultiIndex.from_tuples(labels, names=["origin", "development"]),
    )
    return table.iloc[np.argsort(-sizes, kind="stable")]
