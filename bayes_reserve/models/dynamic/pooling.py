"""Many triangles as one average, and that average on another triangle's timeline."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_reserve.common.arrays import Array
from bayes_reserve.common.notes import Note, note, warning
from bayes_reserve.errors import ReservingError, listed
from bayes_reserve.models.volumes import covers_part
from bayes_reserve.reading.read import Segments
from bayes_reserve.triangle import Triangle
from bayes_reserve.triangle.periods import GRAINS, period_label

WEIGHT_POWER = 0.25  # of a volume: large books count more, but do not become the market
_COLLAPSE = 5.0  # against the largest earlier volume
_FEW = 5
_DOMINANT = 3.0  # times the payments that a triangle's weight would give it


def origins_after(later: Triangle, first: Triangle, names: tuple[str, str]) -> int:
    """How many origin periods ``later`` begins after ``first``; refused if they do not line up."""
    forms = [
        f"{t.origin_grain} origins with {t.grain} development from {t.months_to(0)} months"
        for t in (later, first)
    ]
    if forms[0] != forms[1]:
        raise ReservingError(
            f"{names[0]} has {forms[0]}, and {names[1]} has {forms[1]}. Bring the triangles to one "
            "grain with to_grain, at one valuation, before the market is fitted."
        )
    gap: float = np.nan
    if later.first_month is not None and first.first_month is not None:
        gap = (later.first_month - first.first_month) / GRAINS[first.origin_grain]
    elif later.first_month is first.first_month and later.origins[0] in first.origins:
        gap = first.origins.index(later.origins[0])
    elif later.first_month is first.first_month and first.origins[0] in later.origins:
        gap = -later.origins.index(first.origins[0])
    if not float(gap).is_integer():
        starts = [t.start or f"{t.origins[0]}, which is no date" for t in (later, first)]
        raise ReservingError(
            f"The origins do not line up: {names[0]} begins in {starts[0]}, and {names[1]} in "
            f"{starts[1]}. Label both by the same periods, or give both a start."
        )
    return int(gap)


def _placed(values: Array, row: int, shape: tuple[int, int]) -> Array:
    """In an array of unknowns, from this row on, as far as they fit."""
    placed = np.full(shape, np.nan)
    part = values[max(-row, 0) : max(shape[0] - row, 0), : shape[1]]
    placed[max(row, 0) : max(row, 0) + len(part), : part.shape[1]] = part
    return placed


def _timeline(
    like: Triangle, before: int, paid: Array, case: Array, valuation: int, per_unit: bool
) -> Triangle:
    """These amounts, with origins that begin so many ``before`` those of ``like``."""
    months, first = GRAINS[like.origin_grain], like.first_month
    first = None if first is None else first - before * months
    rows = range(len(paid))
    triangle = Triangle(
        incremental=paid,
        cumulative=paid.cumsum(axis=1),
        origins=tuple(
            rows if first is None else (period_label(first + k * months, months) for k in rows)
        ),
        developments=tuple(like.months_to(j) for j in range(paid.shape[1])),
        grain=like.grain,
        origin_grain=like.origin_grain,
        first_age=like.first_age,
        first_month=first,
        valuation_period=valuation,
        exposure=np.ones(len(paid)) if per_unit else None,
        name="the market",
    )
    paid, case = (np.where(triangle.future, np.nan, each) for each in (paid, case))
    triangle = replace(triangle, incremental=paid, cumulative=paid.cumsum(axis=1))
    if np.isnan(case).all():
        return triangle
    return replace(triangle, case_reserves=case, incurred=triangle.cumulative + case)


def _cases(triangle: Triangle) -> Array:
    return (
        triangle.incremental * np.nan if triangle.case_reserves is None else triangle.case_reserves
    )


def on_grid_of(average: Triangle, triangle: Triangle, earlier: bool = True) -> tuple[Triangle, int]:
    """The market up to a triangle's valuation, and the row in which that triangle begins.

    It keeps its ``earlier`` origins, and of its later development what they had reached.
    """
    after = origins_after(triangle, average, (triangle.name, "the market"))
    first = max(after, 0) * earlier
    valuation = (
        triangle.valuation_period + first * GRAINS[triangle.origin_grain] // GRAINS[triangle.grain]
    )
    columns = max(triangle.shape[1], min(average.shape[1], valuation + 1) * earlier)
    shape = first + triangle.shape[0], columns
    paid, case = (
        _placed(each, first - after, shape) for each in (average.incremental, _cases(average))
    )
    known = _timeline(triangle, first, paid, case, valuation, average.exposure is not None)
    if min(known.observed.any(axis=0).sum(), known.observed.any(axis=1).sum()) < 2:
        raise ReservingError(
            f"The market has origins {average.origins[0]} to {average.origins[-1]}, and too little "
            f"of it is known at {triangle.valuation}, the valuation of {triangle.name}. Fit it to "
            "triangles that cover the same years, or do without it."
        )
    if not first and triangle.first_month is not None:  # an inflation index goes by these labels
        known = replace(known, origins=triangle.origins)
    return known, first


def pooled(triangles: Mapping[Any, Triangle]) -> tuple[Triangle, str | None, list[Note]]:
    """The average, the name of the volume that it is per unit of, and notes.

    A cell depends only on that cell and on its origin's volumes, so cutting the average at an
    earlier valuation gives the average of the cut triangles.
    """
    refused = _refusals(triangles) if isinstance(triangles, Segments) else []
    if not isinstance(triangles, Mapping) or len(triangles) < 2:
        text = "A market needs a mapping of two or more triangles, or Segments."
        raise ReservingError(" ".join([text, *refused]))
    names, members = list(map(_name, triangles)), list(triangles.values())
    if wrong := [
        k for k, each in zip(names, members, strict=True) if not isinstance(each, Triangle)
    ]:
        raise ReservingError(f"{listed(wrong)} is not a Triangle.")
    volume = _shared_volume(names, members)
    rows = np.array(
        [origins_after(t, members[0], (k, names[0])) for k, t in zip(names, members, strict=True)]
    )
    oldest, rows = members[int(rows.argmin())], rows - rows.min()
    shape = (int((rows + [t.shape[0] for t in members]).max()), max(t.shape[1] for t in members))
    step = GRAINS[oldest.origin_grain] // GRAINS[oldest.grain]
    valuations = step * rows + [t.valuation_period for t in members]

    def stacked(tables: list[Array]) -> Array:
        return np.array([_placed(each, row, shape) for each, row in zip(tables, rows, strict=True)])

    paid = stacked([np.where(t.excluded, np.nan, t.incremental) for t in members])
    case = stacked([np.where(t.excluded, np.nan, _cases(t)) for t in members])
    volumes = stacked([np.outer(_volumes(t, volume), np.ones(shape[1])) for t in members])
    notes = [*refused, *_notes(names, paid, volumes, valuations, volume)]
    if volume is None:  # a sum is known only if all its parts are
        amounts = [np.where(np.isnan(volumes), 0, each).sum(axis=0) for each in (paid, case)]
    else:
        amounts = [_mean_ratio(each, volumes) for each in (paid, case)]
    average = _timeline(
        oldest, 0, amounts[0], amounts[1], int(valuations.max()), volume is not None
    )
    labels = {
        row + k: label
        for row, t in zip(rows, members, strict=True)
        for k, label in enumerate(t.origins)
    }
    origins = tuple(labels.get(k, own) for k, own in enumerate(average.origins))
    return replace(average, origins=origins), volume, notes


def _name(key: Any) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _refusals(segments: Segments) -> list[Note]:
    if not segments.refused:
        return []
    first, cause = next(iter(segments.refused.items()))
    names = listed(map(_name, segments.refused), len(segments.refused))
    text = f"The market leaves out {names}, which made no triangle. {_name(first)}: {cause}"
    return [warning("market", text)]


def _shared_volume(names: list[str], members: list[Triangle]) -> str | None:
    for volume in ("exposure", "prior_ultimate"):
        if all(getattr(each, volume) is not None for each in members):
            return volume.replace("_", " ")
    bare = [k for k, t in zip(names, members, strict=True) if t.exposure is None]
    if len(bare) < len(names) or any(each.prior_ultimate is not None for each in members):
        raise ReservingError(
            f"{listed(bare)} has no exposure, so it cannot be averaged with the triangles that "
            "have volumes. Give it one, or leave it out of the market."
        )
    return None


def _volumes(triangle: Triangle, volume: str | None) -> Array:
    """For whole origins; 0 where there is none, or where it collapses, as a mistake would."""
    if volume is None:
        return np.ones(triangle.shape[0])
    values = np.maximum(np.nan_to_num(getattr(triangle, volume.replace(" ", "_"))), 0)
    to_date = triangle.volumes_to_date
    if triangle.elapsed_share < 1 and (
        covers_part(triangle, values) if to_date is None else to_date
    ):
        values[-1] /= triangle.early_volume or triangle.elapsed_share
    return values * (values * _COLLAPSE > np.maximum.accumulate(values))


def _mean_ratio(amounts: Array, volumes: Array) -> Array:
    used = ~np.isnan(amounts) & (volumes > 0)
    sizes = np.where(used, volumes, 1.0)
    weights = used * sizes**WEIGHT_POWER
    totals = (weights * np.where(used, amounts, 0.0) / sizes).sum(axis=0)
    return totals / np.where(used.any(axis=0), weights.sum(axis=0), np.nan)


def _notes(
    names: list[str], paid: Array, volumes: Array, valuations: Array, volume: str | None
) -> Iterator[Note]:
    labels = np.array(names)
    if len(names) < _FEW:
        text = f"With {len(names)} triangles, the market is little more than their own noise."
        yield warning("market", text)
    if (behind := valuations < valuations.max()).any():
        text = (
            f"In the market, {listed(labels[behind])} ends before the others, so its mix changes."
        )
        yield warning("market", text)
    if volume is None:
        yield note("market", "The market's triangles have no volumes, so they are added up.")
        return
    if (void := (volumes[..., 0] == 0).any(axis=1)).any():
        text = (
            f"The market leaves out origins whose {volume} is missing, or under a fifth of an "
            f"earlier one's. They are in {listed(labels[void])}."
        )
        yield note("market", text)
    used = ~np.isnan(paid) & (volumes > 0)
    sizes = np.where(used, volumes, 1.0)
    parts = (used * sizes ** (WEIGHT_POWER - 1) * np.abs(np.nan_to_num(paid))).sum(axis=(1, 2))
    weights = (used * sizes**WEIGHT_POWER).sum(axis=(1, 2))
    ratios = parts / np.where(weights > 0, weights, np.nan)
    shares = parts / (parts.sum() or 1.0)
    if parts.any() and (wild := (ratios > _DOMINANT * np.nanmedian(ratios)) & (shares > 0.1)).any():
        yield warning(
            "market",
            f"{listed(labels[wild])} pays far more for its {volume} than the others, and makes up "
            f"{shares[wild].sum():.0%} of the market. Check its {volume}, or leave it out.",
        )
