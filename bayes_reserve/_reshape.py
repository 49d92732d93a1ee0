"""A triangle at an earlier valuation, or at a coarser grain."""

from dataclasses import replace

import numpy as np

from bayes_reserve._periods import GRAIN_NAMES, GRAINS, grain_months, period_label
from bayes_reserve.errors import ReservingError
from bayes_reserve.notes import as_notes
from bayes_reserve.triangle import Triangle
from hlik.base import Array


def cut(triangle: Triangle, valuation: int) -> Triangle:
    if not 0 <= valuation <= triangle._valuation:
        raise ReservingError(
            f"The valuation {triangle.calendar_label(valuation)} is outside the data, which run "
            f"from {triangle.calendar_label(0)} to {triangle.valuation}."
        )
    past = triangle.calendar <= valuation
    rows, columns = int(past[:, 0].sum()), int(past[0].sum())

    def known(values: Array) -> Array:
        return np.where(past, values, np.nan)[:rows, :columns]

    return replace(
        triangle,
        incremental=known(triangle.incremental),
        cumulative=known(triangle.cumulative),
        counts=None if triangle.counts is None else known(triangle.counts),
        origins=triangle.origins[:rows],
        developments=triangle.developments[:columns],
        exposure=None if triangle.exposure is None else triangle.exposure[:rows],
        prior_ultimate=None if triangle.prior_ultimate is None else triangle.prior_ultimate[:rows],
        _valuation=valuation,
        _volumes_to_date=_volumes_to_date(triangle, rows),
    )


def _volumes_to_date(triangle: Triangle, rows: int) -> bool | None:
    """An origin that a cut leaves unfinished keeps the volumes of its whole period."""
    whole = rows < triangle.shape[0] or triangle.elapsed_share == 1
    return False if whole else triangle._volumes_to_date


def coarsen(triangle: Triangle, grain: str, origin_grain: str | None) -> Triangle:
    fine, fine_origin = GRAINS[triangle.grain], GRAINS[triangle.origin_grain]
    months = grain_months("grain", grain)
    length = (
        grain_months("origin_grain", origin_grain) if origin_grain else max(months, fine_origin)
    )
    if months < fine or length < max(fine_origin, months):
        raise ReservingError(
            f"A triangle with {triangle.origin_grain} origins and {triangle.grain} development can "
            "only become coarser, and its origins must be at least as coarse as its development."
        )
    dated, notes = triangle._first_month is not None, []
    lead = (triangle._first_month or 0) % length if length > fine_origin else 0
    past_periods, excess = divmod(lead + (triangle._valuation + 1) * fine, months)
    if excess:
        earlier = triangle.calendar_label(triangle._valuation - excess // fine)
        raise ReservingError(
            f"The valuation {triangle.valuation} is not the end of a whole {grain} period, so the "
            f"latest diagonal would be incomplete. Go back to {earlier} with as_of first."
        )
    if lead:
        notes.append(f"The first origin is incomplete: the data begin in {triangle.origins[0]}.")
    if not dated and length > fine_origin:
        notes.append("The origins have no dates, so they were grouped from the first one on.")

    row = (lead + fine_origin * np.arange(triangle.shape[0])) // length
    column = (lead + fine * triangle.calendar) // months - (row * length // months)[:, None]
    past = ~triangle.future
    shape = (int(row[-1]) + 1, int(column[past].max()) + 1)
    future = (
        np.add.outer(np.arange(shape[0]) * length // months, np.arange(shape[1])) >= past_periods
    )

    def add_up(increments: Array) -> Array:
        total = np.zeros(shape)
        np.add.at(total, (row[np.nonzero(past)[0]], column[past]), increments[past])
        return np.where(future, np.nan, total)

    # Known cumulative amounts can bridge a gap in the increments.
    cumulative = np.zeros(shape)
    for i, coarse in enumerate(row):
        reached = np.searchsorted(column[i], np.arange(shape[1]), side="right")
        cumulative[coarse] += np.append(0.0, triangle.cumulative[i])[reached]
    cumulative[future] = np.nan
    incremental = add_up(triangle.incremental)
    incremental = np.where(np.isnan(incremental), np.diff(cumulative, prepend=0.0), incremental)

    first = (triangle._first_month or 0) - lead
    origins = triangle.origins
    if length > fine_origin:
        grouped = range(shape[0])
        origins = tuple(period_label(first + k * length, length) if dated else k for k in grouped)
    exposure, prior_ultimate = (
        None if values is None else np.bincount(row, values)
        for values in (triangle.exposure, triangle.prior_ultimate)
    )
    return replace(
        triangle,
        incremental=incremental,
        cumulative=cumulative,
        counts=None if triangle.counts is None else add_up(triangle.counts),
        origins=origins,
        developments=tuple(months * (j + 1) for j in range(shape[1])),
        grain=grain,
        origin_grain=GRAIN_NAMES[length],
        exposure=exposure,
        prior_ultimate=prior_ultimate,
        notes=as_notes([*triangle.notes, *notes]),
        _valuation=past_periods - 1,
        _first_month=first if dated else None,
        _volumes_to_date=True if length > fine_origin else triangle._volumes_to_date,
    )
