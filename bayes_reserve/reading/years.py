"""Origin years that end in any month: which months a label such as 2020 or FY2020 stands for."""

from dataclasses import replace

from bayes_reserve.common.arrays import Mask
from bayes_reserve.common.notes import Note, note, warning
from bayes_reserve.errors import ReservingError
from bayes_reserve.reading.labels import Axis
from bayes_reserve.reading.options import ReadOptions, option, setting
from bayes_reserve.triangle.periods import (
    GRAINS,
    Period,
    as_label,
    month_name,
    parse_period,
    period_label,
    year_end_month,
)


def placed_by_valuation(
    origins: Axis, developments: Axis, paid: Mask, options: ReadOptions, notes: list[Note]
) -> Axis:
    """With lags or ages, only the stated valuation can show when the years end."""
    if origins.months is None or origins.first_month is None:
        if options.year_end is not None or options.labelled_by is not None:
            raise ReservingError("year_end and labelled_by need origins with years or dates.")
        return origins
    date = None if options.valuation is None else parse_period(as_label(options.valuation))
    shown = None
    if date is not None and date.months != 12:
        months = developments.months or GRAINS.get(options.grain or "") or origins.months
        reached = origins.positions * origins.months + developments.positions * months
        shown = date.last_month + 1 - int(reached[paid].max()) - (developments.first_age or months)
    return _placed(origins, shown, options, notes)


def placed_by_dates(
    origins: Axis,
    dates: list[Period],
    reached: int,
    months: int,
    options: ReadOptions,
    notes: list[Note],
) -> tuple[Axis, int]:
    """The origins, and the months by which valuations that are named as years move with them.

    ``reached`` is the month after the earliest valuation, as if it were the first origin's.
    """
    first, by_year = origins.first_period, all(date.months == 12 for date in dates)
    placed = _placed(origins, None if by_year else reached - months, options, notes)
    assert first is not None
    assert placed.first_month is not None
    age = reached - placed.first_month
    if by_year and placed.months == 12:
        if first.months == 12 and first.named_by == dates[0].named_by:
            return placed, placed.first_month - first.month
        is_named = first.named_by or dates[0].named_by
        if 0 < age <= 24 and (is_named or (age % 12 and (age > 12 or options.year_end))):
            text = "The valuation years are taken to end when the origin years do."
            notes.append(note("timeline", text))
            return placed, 12 - age
    by_start = age == 1 and dates[0].day in (None, 1)
    if first.months == 12 == months and age % 12 and options.year_end is None and not by_start:
        text = (
            f"The origins are taken as calendar years, first valued at {age} months. If they are "
            f"years to {month_name(reached - 1)}, give "
            f"{setting('year_end', (reached - 1) % 12 + 1)}."
        )
        notes.append((warning if age < 12 else note)("timeline", text))
    return placed, 0


def _placed(origins: Axis, shown: int | None, options: ReadOptions, notes: list[Note]) -> Axis:
    """``shown`` is the first month that the valuations suggest for the first origin."""
    first, length = origins.first_period, origins.months
    assert first is not None
    assert length is not None
    assert origins.first_month is not None
    if first.months is None:
        start = _dated_start(origins, first, shown, options)
    elif first.months == 12:
        start = _year_start(first, shown, options)
    else:
        return origins  # quarters and half-years are the calendar's; to_grain uses year_end
    label = origins.labels[0]
    span = f"{period_label(start, 1)} to {period_label(start + length - 1, 1)}"
    if start % length:
        text = f"Origin {label} is taken to run from {span}, and the others follow it."
        if options.labelled_by is None and first.named_by != "start":
            text += f" If not, give {option('labelled_by', 'start', 'end')}"
            text += f" or {option('year_end')}." if first.months else "."
        notes.append(note("timeline", text))
    elif first.named_by and options.year_end is None:
        text = (
            f"The label {label} does not say in which month the year ends, so it is dated {span}. "
            f"For the true cash-flow dates, give {option('year_end')}."
        )
        if shown is None:
            notes.append(note("timeline", text))
        else:  # against a dated valuation, it also decides how much of the last origin is past
            notes.append(warning("timeline", f"{text} The reserve may depend on it."))
    return replace(origins, first_month=start)


def _dated_start(origins: Axis, first: Period, shown: int | None, options: ReadOptions) -> int:
    length = origins.months or 12
    starts = {"start": first.month, "end": first.month - length + 1}
    fitting = [starts[options.labelled_by]] if options.labelled_by else list(starts.values())
    if options.year_end is not None and length == 12:
        fitting = [
            month for month in fitting if (month - year_end_month(options.year_end)) % 12 == 0
        ]
        if not fitting:
            raise ReservingError(
                f"Origin {origins.labels[0]} neither starts nor ends a year to the month "
                f"{options.year_end}. Correct year_end, or leave it out."
            )
    if len(fitting) == 1:
        return fitting[0]
    # A month without a day could be either, so the valuations decide where they can.
    undecided = first.day is None and first.month % 3 == 1
    if shown is not None and shown in fitting and (undecided or shown == first.month):
        return shown
    return origins.first_month or 0


def _year_start(first: Period, shown: int | None, options: ReadOptions) -> int:
    """A year to June that is called 2020 starts in July 2019 or in July 2020."""
    by = options.labelled_by or ("start" if first.named_by == "start" else None)
    near = shown is not None and abs(shown - first.month) < 12
    if options.year_end is None:
        agrees = near and by in (None, "start" if (shown or 0) > first.month else "end")
        if shown is not None and agrees and (first.named_by or by):
            return shown
        if options.labelled_by is not None and shown != first.month:
            raise ReservingError(f"With labelled_by, give {option('year_end')} too.")
        return first.month
    late = first.month + year_end_month(options.year_end) % 12
    if late == first.month or by == "start" or (by is None and shown == late):
        return late
    return late - 12
