"""The correlation between segments, estimated from their residuals in the same cells."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from bayes_reserve.common.notes import warning
from bayes_reserve.errors import ReservingError
from bayes_reserve.portfolios.correlation import Correlation, is_valid, nearest_valid
from bayes_reserve.results.base import Result
from bayes_reserve.triangle.periods import GRAINS

type Residual = tuple[int, int, int, int, float]
_CELL = ["origin_months", "development_months", "origin", "age"]
ESTIMATED = "estimated correlation"
_LEAST_FREEDOM = 5
_INSTEAD = "Give the correlation as a number or a matrix instead."


def residuals_of(result: Result) -> list[Residual]:
    """Each with its cell's place in months, which segments of one valuation share."""
    if "residuals" not in result.table_names and "closed" in result.model.engines:
        result = result.model.fit(result.triangle)
    if "residuals" not in result.table_names:
        return []
    triangle, table = result.triangle, result.table("residuals")["residual"]
    length, step = GRAINS[triangle.origin_grain], GRAINS[triangle.grain]
    now = triangle.months_to(triangle.valuation_period)
    began = {str(label): now - k * length for k, label in enumerate(triangle.origins)}
    ages = {str(label): triangle.months_to(k) for k, label in enumerate(triangle.developments)}
    return [
        (length, step, began[str(cell[0])], ages[str(cell[1])], value)
        for cell, value in zip(table.index, table, strict=True)
        if np.isfinite(value)
    ]


def estimated(residuals: Mapping[str, list[Residual]]) -> Correlation:
    """``Σxy / sqrt(Σx² Σy²)`` over each pair's shared cells, with Fisher's 90% interval.

    The interval allows for a fitted effect for each origin and development period.
    """
    names = list(residuals)
    if lacking := [name for name in names if not residuals[name]]:
        raise ReservingError(f'The model of "{lacking[0]}" gives no residuals. {_INSTEAD}')
    rows = [(k, *each) for k, name in enumerate(names) for each in residuals[name]]
    table = pd.DataFrame(rows, columns=["segment", *_CELL, "residual"])
    cells = table.pivot(index=_CELL, columns="segment", values="residual")
    known, values = cells.notna().to_numpy(float), cells.fillna(0.0).to_numpy()
    pairs, squares = known.T @ known, (values**2).T @ known
    freedom = pairs + 1
    for effect in ("origin", "age"):
        for places in cells.groupby(level=effect).indices.values():
            freedom -= known[places].T @ known[places] > 0
    others = ~np.eye(len(names), dtype=bool)
    for i, j in np.argwhere(others & ((freedom < _LEAST_FREEDOM) | (squares == 0)))[:1]:
        grains = residuals[names[i]][0][:2] != residuals[names[j]][0][:2]
        why = "their grains differ" if grains else f"they share only {pairs[i, j]:.0f} usable cells"
        raise ReservingError(
            f'The residuals of "{names[i]}" and "{names[j]}" give no correlation: {why}. {_INSTEAD}'
        )
    scale = np.where(others, np.sqrt(squares * squares.T), 1.0)
    matrix = np.where(others, np.clip(values.T @ values / scale, -1, 1), 1.0)
    # Residuals are not centred again, which saves one of Fisher's three degrees of freedom.
    reach = np.tanh(special.ndtri(0.95) / np.sqrt(np.maximum(freedom - 2, 1)))
    low, high = ((matrix + sign * reach) / (1 + sign * reach * matrix) for sign in (-1, 1))
    text = (
        "The correlation of past residuals, cell by cell, is taken as that of the totals. It "
        "misses shocks that the models absorb as effects or that the data have not seen, so the "
        "total's error may be too low: in the back-test, real lines moved together far more than "
        "their residuals did."
    )
    notes = [warning(ESTIMATED, text)]
    if not is_valid(matrix):
        valid = nearest_valid(matrix)
        text = (
            "The pairs' estimates come from different cells and cannot all hold at once. The "
            f"nearest valid matrix is used; it moves none by more than "
            f"{np.abs(valid - matrix).max():.3g}."
        )
        matrix, notes = valid, [*notes, warning("correlation", text)]
    return Correlation(matrix, "estimated from residuals", tuple(notes), (low, high), pairs)
