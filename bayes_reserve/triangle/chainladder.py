"""To and from the chainladder package, which is imported only here and only when needed."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.common.arrays import Array, Index, Mask
from bayes_reserve.common.notes import as_notes, note, warning
from bayes_reserve.errors import ReservingError, listed, unknown
from bayes_reserve.triangle.cells import Cells
from bayes_reserve.triangle.periods import GRAINS, period_label
from bayes_reserve.triangle.timeline import PART_PERIOD, part_period

_GRAINS = {"Y": "annual", "S": "half-yearly", "Q": "quarterly", "M": "monthly"}


def convert[T: Cells](
    from_array: Callable[..., T], source: Any, column: str | None, absent: str | None = None
) -> T:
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
    length = GRAINS[_GRAINS[source.origin_grain]]
    starts = [12 * date.year + date.month - 1 for date in pd.DatetimeIndex(source.odims)]
    ends = np.add.outer(starts, np.array(source.development[:periods], dtype=int))
    if short := absent is None and part_period(ends[past & ~np.isnan(values)], length):
        last = period_label(int(ends[past].max()) - short[0], 1)
        raise ReservingError(
            f"In this chainladder Triangle, {PART_PERIOD.format(short=short[0], whole=short[1])} "
            f'Build it from the amounts valued before "{last}-01".'
        )
    zero = past & np.isnan(values) & (absent != "unknown")
    if source.is_cumulative:  # a gap after a payment is not a return to zero
        zero &= np.isnan(np.fmax.accumulate(values, axis=1))
    unrecorded = _before_the_data(values, zero, ends) & (absent is None)
    zero &= ~unrecorded
    triangle = from_array(
        np.where(past, np.where(zero, 0.0, values), np.nan),
        cumulative=bool(source.is_cumulative),
        origins=[period_label(m, length if starts[0] % length == 0 else 1) for m in starts],
        developments=list(source.development)[:periods],
        grain=_GRAINS[source.development_grain],
        name=str(source.columns[0]),
        start=period_label(starts[0], 1),
        first_age=int(source.development.iloc[0]),
    )
    notes = []
    if unrecorded.any():
        text = (
            f"The first diagonals are empty, so their {unrecorded.sum()} cells are read as "
            'unknown. If nothing was paid then, give read_triangle absent="zero".'
        )
        notes.append(warning("unknown cells", text))
    if zero.any():
        text = f"{zero.sum()} empty past cells are read as zero, as chainladder stores it."
        if absent is None:
            text += ' If they are unknown, give read_triangle absent="unknown".'
        notes.append((note if absent else warning)("absent cells", text))
    if periods < source.shape[3]:
        text = f"The last {source.shape[3] - periods} periods are empty and were left out."
        notes.append(note("columns", text))
    return replace(triangle, notes=as_notes([*triangle.notes, *notes]))


def _before_the_data(values: Array, empty: Mask, ends: Index) -> Mask:
    """The empty cells on the diagonals before the first amount, in origins that have amounts."""
    known = ~np.isnan(values)
    early = empty & (ends < ends[known].min(initial=ends.max())) & known.any(axis=1)[:, None]
    # Where later origins also begin with nothing, the first origin's empty start is no different.
    is_usual = not early[1:].any() and (empty & ~early)[1:, 0].any()
    return early & (not is_usual)


def to_chainladder(triangle: Cells) -> Any:
    try:
        import chainladder
    except ImportError as error:
        raise ReservingError("Install the chainladder package for this conversion.") from error
    if triangle.first_month is None:
        raise ReservingError("chainladder needs dated origins. Give them years or dates as labels.")
    unknown_cells = np.flatnonzero(~triangle.future & np.isnan(triangle.cumulative))
    if len(unknown_cells):
        raise ReservingError(
            f"chainladder cannot tell an unknown amount from zero, and the one at "
            f"{triangle.cell_name(unknown_cells[0])} is unknown."
        )
    past, months = ~triangle.future, GRAINS[triangle.grain]

    def dates(elapsed: np.ndarray) -> pd.DatetimeIndex:
        """The days that come so many months after the first origin's start."""
        days = (np.datetime64(triangle.start or "") + elapsed).astype("datetime64[ns]")
        return pd.DatetimeIndex(days)

    frame = pd.DataFrame(
        {
            "origin": dates(months * triangle.calendar[np.nonzero(past)[0], 0]),
            "valuation": dates(triangle.months_to(triangle.calendar[past])) - pd.Timedelta(days=1),
            "paid": triangle.cumulative[past],
        }
    )
    return chainladder.Triangle(
        frame, origin="origin", development="valuation", columns="paid", cumulative=True
    )
