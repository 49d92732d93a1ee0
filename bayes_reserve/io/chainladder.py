"""To and from the chainladder package, which is imported only here and only when needed."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve._periods import GRAINS, period_label
from bayes_reserve.errors import ReservingError, listed, unknown
from bayes_reserve.notes import as_notes
from bayes_reserve.triangle import Triangle

_GRAINS = {"Y": "annual", "S": "half-yearly", "Q": "quarterly", "M": "monthly"}


def from_chainladder(source: Any, column: str | None) -> Triangle:
    if column is not None:
        if column not in source.columns:
            raise unknown("column", column, source.columns)
        source = source[column]
    if source.shape[:2] != (1, 1):
        raise ReservingError(
            f"This chainladder Triangle has {source.shape[0]} segments and the columns "
            f"{listed(source.columns)}. Select one of each first."
        )
    if source.is_cumulative is None or source.is_pattern or source.is_ultimate:
        raise ReservingError("Give a chainladder Triangle of payments, with is_cumulative set.")
    source = (source.val_to_dev() if source.is_val_tri else source).set_backend("numpy")
    values = np.array(source.values[0, 0], dtype=float)
    past = np.asarray(source.valuation <= source.valuation_date).reshape(values.shape, order="F")
    # chainladder pads a trapezoid with empty periods, and stores zero as NaN.
    periods = 1 + int(np.flatnonzero(~np.isnan(values).all(axis=0)).max(initial=0))
    values, past = values[:, :periods], past[:, :periods]
    zero = past & np.isnan(values)
    if source.is_cumulative:  # a gap after a payment is not a return to zero
        zero &= np.isnan(np.fmax.accumulate(values, axis=1))
    length = GRAINS[_GRAINS[source.origin_grain]]
    starts = [12 * date.year + date.month - 1 for date in pd.DatetimeIndex(source.odims)]
    triangle = Triangle.from_array(
        np.where(past, np.where(zero, 0.0, values), np.nan),
        cumulative=bool(source.is_cumulative),
        origins=[period_label(m, length if starts[0] % length == 0 else 1) for m in starts],
        developments=list(source.development)[:periods],
        grain=_GRAINS[source.development_grain],
        name=str(source.columns[0]),
    )
    notes = []
    if zero.any():
        notes.append(f"{zero.sum()} empty past cells are read as zero, as chainladder stores it.")
    if periods < source.shape[3]:
        notes.append(f"The last {source.shape[3] - periods} periods are empty and were left out.")
    return replace(triangle, notes=as_notes([*triangle.notes, *notes]))


def to_chainladder(triangle: Triangle) -> Any:
    try:
        import chainladder
    except ImportError as error:
        raise ReservingError("Install the chainladder package for this conversion.") from error
    if triangle._first_month is None:
        raise ReservingError("chainladder needs dated origins. Give them years or dates as labels.")
    unknown_cells = np.flatnonzero(~triangle.future & np.isnan(triangle.cumulative))
    if len(unknown_cells):
        raise ReservingError(
            f"chainladder cannot tell an unknown amount from zero, and the one at "
            f"{triangle._cell_name(unknown_cells[0])} is unknown."
        )
    past, months = ~triangle.future, GRAINS[triangle.grain]

    def dates(periods: np.ndarray) -> pd.DatetimeIndex:
        """The first days of calendar periods."""
        since_1970 = (triangle._first_month or 0) + months * periods - 12 * 1970
        return pd.DatetimeIndex(since_1970.astype("datetime64[M]").astype("datetime64[ns]"))

    frame = pd.DataFrame(
        {
            "origin": dates(triangle.calendar[np.nonzero(past)[0], 0]),
            "valuation": dates(triangle.calendar[past] + 1) - pd.Timedelta(days=1),
            "paid": triangle.cumulative[past],
        }
    )
    return chainladder.Triangle(
        frame, origin="origin", development="valuation", columns="paid", cumulative=True
    )
