"""A table's latest diagonal, and the signs that its periods are not what they seem."""

from dataclasses import replace

import numpy as np

from bayes_reserve.common.arrays import Index, Mask
from bayes_reserve.common.notes import Note, note, warning
from bayes_reserve.errors import ReservingError
from bayes_reserve.reading.assemble import Entries, gridded
from bayes_reserve.reading.developments import from_lags
from bayes_reserve.reading.labels import lag_of
from bayes_reserve.reading.options import ReadOptions, option, setting
from bayes_reserve.triangle import Triangle
from bayes_reserve.triangle.periods import (
    GRAIN_NAMES,
    GRAINS,
    as_label,
    month_name,
    parse_period,
    period_label,
)
from bayes_reserve.triangle.timeline import PART_PERIOD, part_period


def whole_periods(entries: Entries, options: ReadOptions) -> tuple[Entries, Index]:
    """Refuse a short last diagonal, or leave it out for an earlier valuation; and the rows kept."""
    origins, developments = entries.origins, entries.developments
    every, given = np.arange(len(entries.amounts)), ~np.isnan(entries.amounts)
    months, length = developments.months or 1, origins.months or 12
    readings = [(developments.first_age or months) + months * developments.positions]
    if developments.first_age is None:  # ages of 12, 24 and 5, 17 have no step, and look like lags
        readings.append((lag_of(developments.labels[0]) or 0) + developments.positions)
    for ages in readings[developments.months is None and len(readings) > 1 :]:
        valuations = ages + length * origins.positions
        if found := part_period(valuations[given], length):
            break
    if found is None or (options.absent and GRAINS.get(options.grain or "") == months):
        return entries, every
    short, whole = found
    last = int(valuations[given].max()) - short
    kept = np.flatnonzero((valuations <= last) & ((valuations - last) % whole == 0))
    start = origins.first_month
    date = None if start is None else period_label(start + last - 1, 1)
    stated = None if options.valuation is None else parse_period(as_label(options.valuation))
    if start is None or stated is None or stated.last_month >= start + last:
        earlier = f"give {setting('valuation', date)}" if date else "remove that diagonal"
        raise ReservingError(
            f"{entries.name}: {PART_PERIOD.format(short=short, whole=whole)} For the reserve at "
            f"the last whole period, {earlier}. For the reserve at the latest date, give amounts "
            "valued at that same point of every period, or at every quarter, or single payments."
        )
    distinct, codes = np.unique(ages[kept], return_inverse=True)
    text = (
        f"The latest diagonal covers only {short} months and was left out. The reserve is at the "
        "valuation given, so it includes what has been paid since."
    )
    axis = from_lags(distinct, distinct.tolist(), codes, replace(options, grain=None))
    notes = (*entries.notes, warning("part period", text))
    return replace(entries.take(kept), developments=axis, notes=notes), kept


def _refuse_finer_development(entries: Entries, frame: Triangle, filled: Mask, fewest: int) -> None:
    """Rows that shorten by four cells each are years, developed by quarter."""
    rows = np.flatnonzero(filled.any(axis=1))
    last = np.where(filled, np.arange(frame.shape[1]), -1).max(axis=1)[rows]
    length = GRAINS[frame.origin_grain]

    def fits(step: int) -> bool:
        reach = (last + step * rows).max(initial=0) - step * rows
        return bool((last == np.minimum(reach, frame.shape[1] - 1)).all()) and (
            (last == reach).sum() >= 2
        )

    if len(rows) < fewest or fits(1):
        return
    for months, grain in GRAIN_NAMES.items():
        if months < length and fits(length // months):
            remedy = setting("grain", grain)
            if entries.origins.months is None:
                remedy += f" and {setting('origin_grain', frame.origin_grain)}"
            raise ReservingError(
                f"{entries.name}: each origin has {length // months} development periods fewer "
                f"than the one before, so development looks {grain}. Give {remedy}."
            )


def _stated_position(entries: Entries, frame: Triangle, options: ReadOptions) -> int:
    try:
        position = frame.calendar_position(options.valuation)
    except ReservingError as error:
        date, first = parse_period(as_label(options.valuation)), entries.origins.first_period
        if not date or not first or first.months != 12 or frame.grain != "annual":
            raise
        if options.year_end is not None or frame.first_age or frame.start is None:
            raise
        month, year = date.last_month % 12 + 1, date.last_month // 12
        reached = frame.calendar[entries.origins.positions, entries.developments.positions]
        latest = first.month // 12 + int(reached[~np.isnan(entries.amounts)].max(initial=0))
        years_on = max(year - latest, 0)  # then even the youngest origin is over a year old
        text = (
            f"The valuation {options.valuation} is not the end of a calendar year. If the origins "
            f"are years to {month_name(month - 1)}, give {setting('year_end', month)}. If they are "
            f"calendar years and every diagonal is at {month_name(month - 1)}, give "
            f"{setting('first_age', month + 12 * years_on)}."
        )
        if not years_on:
            text += (
                " If only the latest is, it covers a part year and would understate the reserve: "
                f"give {setting('valuation', year - 1)} to leave it out."
            )
        raise ReservingError(text) from error
    if position < 0:
        raise ReservingError(f"The valuation {options.valuation} is before the first origin.")
    return position


def records_valuation(entries: Entries, options: ReadOptions) -> tuple[int, list[Note]]:
    frame = entries.frame(options)
    if options.valuation is not None:
        return _stated_position(entries, frame, options), []
    last = frame.shape[1] - 1
    text = (
        f"The valuation is taken as {frame.calendar_label(last)}, the period of the last payment."
    )
    return last, [note("valuation", text)]


def find_valuation(entries: Entries, options: ReadOptions) -> tuple[int, list[Note]]:
    """The latest diagonal. Amounts decide only whether cells beyond the labels' one are filler."""
    frame = entries.frame(options)
    amounts, calendar = gridded(entries, entries.amounts, frame.shape), frame.calendar
    entered = ~np.isnan(amounts)
    repeated = np.diff(amounts, axis=1, prepend=np.nan) == 0
    real = entered & (amounts != 0) & ~repeated
    if entries.developments.months is None:
        settled = options.valuation is not None or options.absent is not None
        _refuse_finer_development(entries, frame, entered, 3 if settled else 2)
        if entered.all():
            _refuse_finer_development(entries, frame, amounts != 0, 3)
            _refuse_finer_development(entries, frame, real, 3)
    if options.valuation is not None:
        return _stated_position(entries, frame, options), []
    if not entered.any():
        raise ReservingError(f"{entries.name} holds no amounts.")
    last_entered, last_real = int(calendar[entered].max()), int(calendar[real].max(initial=0))
    youngest, oldest_end = int(calendar[-1, 0]), int(calendar[0, -1])
    youngest_end = youngest + (int(calendar[1, 0]) - 1 if len(calendar) > 1 else 0)

    is_filled = last_entered == calendar[-1, -1] and last_real < last_entered and len(calendar) > 1
    if is_filled or last_entered > max(youngest_end, oldest_end, last_real):
        if (
            max(last_real, youngest) == youngest_end >= oldest_end
            or youngest <= last_real == oldest_end
        ):
            latest = max(last_real, youngest)
            text = (
                f"The cells after {frame.calendar_label(latest)} hold only zeros or repeated "
                "amounts, so they are taken as the future."
            )
            return latest, [note("valuation", text)]
        # In a complete square it is ordinary for the last few cells to pay nothing.
        if not (is_filled and 2 * last_real > youngest_end + last_entered):
            raise ReservingError(
                f"{entries.name}: the cells after {frame.calendar_label(last_real)} hold only "
                f"zeros or repeated amounts, which could be data or a filled-in future. Give "
                f"the date of the data with {option('valuation')}, such as "
                f"{frame.calendar_label(max(last_real, youngest))}."
            )
    on_diagonal = calendar == last_entered
    sparse = 2 * (entered & on_diagonal).sum() < on_diagonal.sum()
    if sparse and (last_entered > youngest_end or not entries.blank_is_absent):
        positions = calendar[entries.origins.positions, entries.developments.positions]
        stray = int(((positions == last_entered) & ~np.isnan(entries.amounts)).argmax())
        raise ReservingError(
            f"{entries.place(stray)}: this amount is on a diagonal that is mostly empty. Remove it "
            f"if it is a stray. If development is finer than the origins, give {option('grain')}. "
            "If the rest of that diagonal is past but unknown, give "
            f"{setting('valuation', frame.calendar_label(last_entered))}."
        )
    return last_entered, []
