"""From entries with positions to a triangle: duplicates, absent cells and the latest diagonal."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayes_reserve._periods import GRAIN_NAMES
from bayes_reserve._triangle_checks import review, table
from bayes_reserve.errors import ReservingError, listed
from bayes_reserve.io.labels import Axis
from bayes_reserve.io.options import ReadOptions, option
from bayes_reserve.notes import as_notes
from bayes_reserve.triangle import Triangle
from hlik.base import Array, Index, Mask


@dataclass(frozen=True)
class Entries:
    """A table's amounts, one per cell or record. ``place`` names an entry for a message."""

    name: str
    origins: Axis
    developments: Axis
    amounts: Array
    place: Callable[[int], str]
    counts: Array | None = None
    volumes: dict[str, Array] = field(default_factory=dict)  # each entry's origin's
    notes: tuple[str, ...] = ()
    blank_is_absent: bool = False

    def take(self, rows: Index) -> "Entries":
        return replace(
            self,
            origins=replace(self.origins, positions=self.origins.positions[rows]),
            developments=replace(self.developments, positions=self.developments.positions[rows]),
            amounts=self.amounts[rows],
            place=lambda k: self.place(int(rows[k])),
            counts=None if self.counts is None else self.counts[rows],
            volumes={name: values[rows] for name, values in self.volumes.items()},
        )

    def frame(self, options: ReadOptions) -> Triangle:
        """An empty triangle with these labels, which knows each cell's calendar period."""
        shape = len(self.origins.labels), len(self.developments.labels)
        fine, coarse = self.developments.months, self.origins.months
        return Triangle.from_array(
            np.zeros(shape),
            cumulative=False,
            origins=self.origins.labels,
            developments=self.developments.labels,
            grain=GRAIN_NAMES.get(fine or 0),
            origin_grain=options.origin_grain or GRAIN_NAMES.get(coarse or 0),
            name=self.name,
        )


def without_early_zeros(entries: Entries) -> Entries:
    """A table by valuation date has empty cells before each origin begins."""
    early = entries.developments.positions < 0
    paid = np.flatnonzero(early & (np.nan_to_num(entries.amounts) != 0))
    if len(paid):
        raise ReservingError(
            f"{entries.place(int(paid[0]))}: this amount is dated before its origin."
        )
    if early.all():
        raise ReservingError(f"{entries.name}: every valuation date is before its origin.")
    return entries.take(np.flatnonzero(~early))


def _gridded(entries: Entries, values: Array, shape: tuple[int, int]) -> Array:
    cells = entries.origins.positions * shape[1] + entries.developments.positions
    total = np.bincount(cells, values, shape[0] * shape[1])
    return np.where(np.bincount(cells, minlength=len(total)) > 0, total, np.nan).reshape(shape)


def find_valuation(
    entries: Entries, frame: Triangle, options: ReadOptions
) -> tuple[int, list[str]]:
    """The latest diagonal. Amounts decide only whether cells beyond the labels' one are filler."""
    if options.valuation is not None:
        position = frame._calendar_position(options.valuation)
        if position < 0:
            raise ReservingError(f"The valuation {options.valuation} is before the first origin.")
        return position, []
    amounts, calendar = _gridded(entries, entries.amounts, frame.shape), frame.calendar
    entered = ~np.isnan(amounts)
    if not entered.any():
        raise ReservingError(f"{entries.name} holds no amounts.")
    repeated = np.diff(amounts, axis=1, prepend=np.nan) == 0
    real = entered & (amounts != 0) & ~repeated
    last_entered, last_real = int(calendar[entered].max()), int(calendar[real].max(initial=0))
    youngest, oldest_end = int(calendar[-1, 0]), int(calendar[0, -1])
    youngest_end = youngest + (int(calendar[1, 0]) - 1 if len(calendar) > 1 else 0)
    ask = f"Give {option('valuation')}, such as {frame.calendar_label(youngest_end)}."

    is_filled = last_entered == calendar[-1, -1] and last_real < last_entered and len(calendar) > 1
    if is_filled or last_entered > max(youngest_end, oldest_end, last_real):
        if (
            max(last_real, youngest) == youngest_end >= oldest_end
            or youngest <= last_real == oldest_end
        ):
            latest = max(last_real, youngest)
            how = "zeros or repeated amounts"
            return latest, [
                f"The cells after {frame.calendar_label(latest)} hold only {how}, so they are "
                "taken as the future."
            ]
        # In a complete square it is ordinary for the last few cells to pay nothing.
        if not (is_filled and 2 * last_real > youngest_end + last_entered):
            raise ReservingError(
                f"{entries.name}: the cells after {frame.calendar_label(last_real)} hold only "
                f"zeros or repeated amounts, which could be data or a filled-in future. {ask}"
            )
    on_diagonal = calendar == last_entered
    sparse = 2 * (entered & on_diagonal).sum() < on_diagonal.sum()
    if sparse and (last_entered > youngest_end or not entries.blank_is_absent):
        positions = calendar[entries.origins.positions, entries.developments.positions]
        stray = int(((positions == last_entered) & ~np.isnan(entries.amounts)).argmax())
        raise ReservingError(
            f"{entries.place(stray)}: this amount is on a diagonal that is mostly empty. Remove it "
            f"if it is a stray, or give {option('grain')} if development is finer than the "
            f"origins. Otherwise: {ask}"
        )
    return last_entered, []


def assemble(entries: Entries, cumulative: bool, options: ReadOptions, valuation: int) -> Triangle:
    """``valuation`` is a calendar position among all the table's origins."""
    frame, notes = entries.frame(options), list(entries.notes)
    _refuse_duplicates(entries, frame, options)
    amounts = _gridded(entries, entries.amounts, frame.shape)
    counts = None if entries.counts is None else _gridded(entries, entries.counts, frame.shape)
    past, listed_cells = (
        frame.calendar <= valuation,
        ~np.isnan(_gridded(entries, np.zeros(len(entries.amounts)), frame.shape)),
    )
    later = ~past & (np.nan_to_num(amounts) != 0) & (np.diff(amounts, axis=1, prepend=np.nan) != 0)
    if later.any():
        notes.append(
            f"{later.sum():,} amounts after the valuation "
            f"{frame.calendar_label(valuation)} were left out."
        )

    rows, columns = _extent(entries, frame, past, listed_cells, options, notes)
    inside = np.zeros(frame.shape, dtype=bool)
    inside[rows, columns] = True
    absent = past & inside & ~listed_cells
    if absent.any() and options.absent is None:
        raise ReservingError(
            f"{entries.name} has no entry for "
            f"{listed(map(frame._cell_name, np.flatnonzero(absent)), 3)}. Say whether that means "
            f"no payment or an unknown one, with {option('absent', 'zero', 'unknown')}."
        )
    empty = past & inside & np.isnan(amounts)
    if options.absent == "zero" and empty.any():
        notes.append(f"{empty.sum():,} past cells with no entry are taken as no payment.")
        amounts = _filled(amounts, empty, cumulative)
        counts = None if counts is None else _filled(counts, empty, cumulative)

    known = table(f"The amounts in {entries.name}", np.where(past, amounts, np.nan)[rows, columns])
    if np.isnan(known).all():
        raise ReservingError(f"{entries.name} holds no amounts up to the valuation.")
    volumes: dict[str, Any] = {k: _by_origin(entries, k, frame)[rows] for k in entries.volumes}
    part = Triangle.from_array(
        np.zeros(known.shape),
        cumulative=False,
        origins=frame.origins[rows],
        developments=frame.developments[columns],
        grain=frame.grain,
        origin_grain=frame.origin_grain,
        name=entries.name,
        **volumes,
    )._holding(
        known, cumulative, None if counts is None else np.where(past, counts, np.nan)[rows, columns]
    )
    triangle = replace(part, _valuation=valuation - int(frame.calendar[rows.start, 0]))
    if not triangle.future.any():
        notes.append(f"No cell is in the future. To value earlier, give {option('valuation')}.")
    return replace(triangle, notes=as_notes([*notes, *review(triangle, known, cumulative)]))


def _extent(
    entries: Entries,
    frame: Triangle,
    past: Mask,
    listed_cells: Mask,
    options: ReadOptions,
    notes: list[str],
) -> tuple[slice, slice]:
    """The origins and periods that have begun; a segment keeps to its own unless absent is zero."""
    own = past if options.absent == "zero" else past & listed_cells
    if not own.any():
        raise ReservingError(f"{entries.name} holds no amounts up to the valuation.")
    used = np.flatnonzero(own.any(axis=1))
    rows = slice(int(used[0]), int(used[-1]) + 1)
    columns = slice(0, int(np.flatnonzero(own.any(axis=0))[-1]) + 1)
    for what, labels, has_entry, kept in (
        ("Origin", frame.origins, listed_cells.any(axis=1), rows),
        ("Development period", frame.developments, listed_cells.any(axis=0), columns),
    ):
        if left := [labels[k] for k in np.flatnonzero(has_entry) if k >= kept.stop]:
            notes.append(f"{what} {listed(left)} lies wholly in the future and was left out.")
    return rows, columns


def _refuse_duplicates(entries: Entries, frame: Triangle, options: ReadOptions) -> None:
    cells = entries.origins.positions * frame.shape[1] + entries.developments.positions
    repeated = np.bincount(cells)[cells] > 1
    if repeated.any() and options.duplicates is None:
        first, second = np.flatnonzero(cells == cells[repeated.argmax()])[:2]
        raise ReservingError(
            f"{entries.place(int(second))} repeats {entries.place(int(first))}. Remove one, add "
            f"them up with {option('duplicates', 'sum')}, or pick one segment with "
            f"{option('segment')}."
        )


def _filled(values: Array, empty: Mask, cumulative: bool) -> Array:
    values = np.where(empty, 0.0, values)
    for j in range(1, values.shape[1] if cumulative else 0):
        values[empty[:, j], j] = values[empty[:, j], j - 1]
    return values


def _by_origin(entries: Entries, name: str, frame: Triangle) -> Array:
    """Rows of one origin must agree; rows that were added up add their volumes too."""
    given = entries.take(np.flatnonzero(~np.isnan(entries.volumes[name])))
    cells = _gridded(given, given.volumes[name], frame.shape)
    low, high = np.fmin.reduce(cells, axis=1), np.fmax.reduce(cells, axis=1)
    differs = np.flatnonzero(high - low > 1e-9 * np.abs(high))
    if len(differs):
        i = differs[0]
        raise ReservingError(
            f"{entries.name}: origin {frame.origins[i]} has the {name} {low[i]:g} in one row and "
            f"{high[i]:g} in another. Give one value per origin."
        )
    return high
