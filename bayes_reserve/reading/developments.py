"""Development labels: lags, ages in months or valuation dates, and the positions they mean."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_reserve.common.arrays import Index, Mask
from bayes_reserve.common.notes import Note
from bayes_reserve.errors import ReservingError
from bayes_reserve.reading import years
from bayes_reserve.reading.labels import Axis, LabelError, Place, distinct_labels, lag_of
from bayes_reserve.reading.options import ReadOptions
from bayes_reserve.triangle.periods import (
    GRAIN_NAMES,
    GRAINS,
    Label,
    Period,
    check_size,
    common_length,
    parse_periods,
)


def both_axes(
    cells: Any, origins: Axis, paid: Mask, place: Place, options: ReadOptions, notes: list[Note]
) -> tuple[Axis, Axis]:
    """The origins, placed in time, and the developments. ``paid`` marks entries other than zero."""
    labels, codes = distinct_labels(cells, place, options, notes)
    lags, periods = [lag_of(label) for label in labels], parse_periods(labels)
    by_date = sum(map(bool, periods)) > sum(lag is not None for lag in lags)
    for k, label in enumerate(labels):
        if (periods[k] if by_date else lags[k]) is None:
            raise LabelError(
                f'{place(int((codes == k).argmax()))}: "{label}" is not a development period like '
                "the others: a lag, an age in months or a valuation date."
            )
    paid = paid if paid.any() else ~paid
    if by_date:
        dates = [period for period in periods if period]
        return _from_dates(dates, labels, codes, origins, paid, place, options, notes)
    developments = from_lags(np.array(lags), labels, codes, options)
    if origins.months and developments.months and developments.months > origins.months:
        raise LabelError(
            f"{place(0)}: the origins from {origins.labels[0]} to {origins.labels[-1]} are read as "
            f"{GRAIN_NAMES[origins.months]}, but development is {GRAIN_NAMES[developments.months]}"
            ", and its periods cannot be longer than theirs. If the origins are as long, label "
            "them like 2019, 2019H1 or 2019Q1."
        )
    return years.placed_by_valuation(origins, developments, paid, options, notes), developments


def from_lags(lags: Index, labels: list[Label], codes: Index, options: ReadOptions) -> Axis:
    stated = GRAINS.get(options.grain or "")
    step = common_length(lags - lags[0] if len(set(lags)) > 1 else lags if lags[0] else [1])
    if step > 1 and stated not in (None, step):
        if step % (stated or 1):
            raise ReservingError(
                f"The development ages are {step} months apart: leave the grain out."
            )
        step = stated or step
    first = 0 if lags.min() == 0 else _first_age(int(lags.min()), step, options)
    positions = (lags - first) // step
    check_size("development", int(positions.max()) + 1, f", up to {labels[lags.argmax()]}")
    known = dict(zip(positions, labels, strict=True))
    every = [known.get(j, first + j * step) for j in range(positions.max() + 1)]
    age = options.first_age or (first if step > 1 and first else None)
    return Axis(every, positions[codes], step if step > 1 else stated, first_age=age)


def _first_age(youngest: int, step: int, options: ReadOptions) -> int:
    """Ages of 15, 27, 39 begin with a long period; 24, 36, 48 lack their first."""
    if youngest == options.first_age or (step < youngest < 2 * step and options.absent is None):
        return youngest
    return (youngest - 1) % step + 1


def _from_dates(
    dates: list[Period],
    labels: list[Label],
    codes: Index,
    origins: Axis,
    paid: Mask,
    place: Place,
    options: ReadOptions,
    notes: list[Note],
) -> tuple[Axis, Axis]:
    if origins.first_month is None or origins.months is None:
        raise LabelError(
            f"{place(0)}: development is given by date, so the origins need years or dates too. "
            "Origins go down the rows and development across."
        )
    ends = np.array([date.last_month for date in dates])
    months = GRAINS.get(options.grain or "") or min(
        common_length(ends - ends[0]), origins.months, *(date.months or 12 for date in dates)
    )
    # A last valuation off the others' grid is a part period, which is dealt with by name later.
    if ((ends - ends.min()) % months).any():
        if ((ends - ends.min()) % months)[ends < ends.max()].any():
            raise ReservingError(
                f"{place(0)}: the valuation dates are finer than the grain that was given. Leave "
                "the grain out, and add up with to_grain (--to-grain)."
            )
        months = common_length(ends - ends[0])
    # Each entry's valuation, as if it belonged to the first origin.
    reached = ends[codes] + 1 - origins.positions * origins.months
    if (
        all(date.day == 1 for date in dates)
        and reached[paid].min() - origins.first_month == months + 1
    ):
        reached -= 1  # a balance on 1 January is that of the year before
    origins, moved = years.placed_by_dates(
        origins, dates, int(reached[paid].min()), months, options, notes
    )
    assert origins.first_month is not None
    ages = reached + moved - origins.first_month
    first = (int(ages[0]) - 1) % months + 1
    if ages[paid].min() > months:
        first = _first_age(int(ages[paid].min()), months, options)
    positions = (ages - first) // months
    check_size("development", int(positions.max()) + 1, f", up to {labels[ends.argmax()]}")
    # 2021-01 and 2021-07-01 name periods by their first month, like the origins.
    by_start = first == 1 and all(date.months is None and date.day in (None, 1) for date in dates)
    axis = Axis([first + j * months for j in range(positions.max() + 1)], positions, months)
    if options.first_age not in (None, first, months if by_start else first):
        raise ReservingError(
            f"{place(0)}: the valuation dates give a first age of {first} months. Leave first_age "
            "out."
        )
    return origins, replace(axis, first_age=options.first_age or (months if by_start else first))
