"""Incurred claims or case reserves, from a column or a second table, joined by their labels."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bayes_reserve.common import checks
from bayes_reserve.common.arrays import Array, Mask
from bayes_reserve.common.notes import Note, as_notes, note
from bayes_reserve.errors import ReservingError, listed
from bayes_reserve.reading.assemble import Entries, check_duplicates, filled, gridded
from bayes_reserve.reading.options import OF_ONE_TABLE, ReadOptions, is_file_name, option
from bayes_reserve.reading.reading import Key, Reading
from bayes_reserve.triangle import Triangle, chainladder
from bayes_reserve.triangle.incurred import attach, places
from bayes_reserve.triangle.mix_ups import NOUNS
from bayes_reserve.triangle.vetting import table

_NOT_OF_A_SECOND_TABLE = ("counts", "counts_sheet", "count", "exposure", "prior_ultimate", *NOUNS)
_SHARED = ("first_age", "year_end", "valuation")  # the two tables have one timeline


class Reported:
    """What the option ``incurred`` or ``case_reserves`` names, beside the ``payments``."""

    def __init__(
        self, source: Any, payments: Reading | None, options: ReadOptions, by: tuple[str, ...] = ()
    ) -> None:
        assert options.reported is not None
        (self.kind, self._given), self._absent = options.reported, options.absent
        self._reading, self._is_column = payments, payments is not None and payments.has_reported
        if self._is_column or (chainladder.is_one(self._given) and not by):
            return
        own = _own_options(self.kind, self._given, payments)
        if "file" not in own and (payments is None or not own.keys() - {"cumulative"}):
            raise ReservingError(
                f"{self.kind} does not say where the {NOUNS[self.kind]} are. Give it a file, a "
                "sheet, a cell_range, a value or a segment."
            )
        cleared: dict[str, Any] = dict.fromkeys((*OF_ONE_TABLE, *_NOT_OF_A_SECOND_TABLE))
        if payments is not None and not own.keys() & {"file", "sheet"}:
            cleared |= {"sheet": payments.sheet_title, "cell_range": options.cell_range}
        other = own.pop("file", source)
        cumulative = own.pop("cumulative", None)
        basis = source.is_cumulative if payments is None else payments.cumulative
        try:
            chosen = replace(options, **(cleared | own))
            self._reading = Reading(
                other, basis if cumulative is None else cumulative, chosen, by, self.kind
            )
        except ReservingError as error:
            raise ReservingError(
                f"In the {NOUNS[self.kind]}: {error} An option for that table alone goes in a "
                f'mapping, as in {self.kind}={{"file": ..., "sheet": ...}} '
                f"(--{self.kind.replace('_', '-')} \"{{file='...', sheet='...'}}\")."
            ) from error

    def without_payments(self, keys: list[Key]) -> list[Key]:
        """The segments that only the second table has."""
        own = set(map(_text, keys))
        return [k for k in self._reading.keys if _text(k) not in own] if self._reading else []

    def join(self, triangle: Triangle, key: Key = ()) -> Triangle:
        if chainladder.is_one(self._given):
            return chainladder.with_reported(triangle, self.kind, self._given, self._absent)
        reading = self._reading
        assert reading is not None
        if (own := self._keys.get(_text(key))) is None:
            raise ReservingError(
                f"{reading.name} has no {NOUNS[self.kind]} for the segment {listed(key)}. Add "
                f"them, or read that segment without {self.kind}."
            )
        entries, notes = reading.entries(own), []
        if self._is_column:
            assert entries.reported is not None
            entries = replace(entries, amounts=entries.reported)
        else:
            notes = [
                *entries.notes,
                note("columns", f"The {NOUNS[self.kind]} are in {reading.name}."),
            ]
        amounts = _on_grid(triangle, entries, self.kind, reading, notes)
        triangle = replace(triangle, notes=as_notes([*triangle.notes, *notes]))
        return attach(triangle, self.kind, amounts, reading.cumulative)

    @cached_property
    def _keys(self) -> dict[Key, Key]:
        return {_text(key): key for key in self._reading.keys} if self._reading else {}


def _text(key: Key) -> Key:
    """A segment's code is a number in a workbook, and text in a CSV file."""
    return tuple(map(str, key))


def _own_options(kind: str, given: Any, payments: Reading | None) -> dict[str, Any]:
    if isinstance(given, Mapping):
        valid = [k for k in ReadOptions.names() if k not in (*_NOT_OF_A_SECOND_TABLE, *_SHARED)]
        return dict(checks.known_keys(kind, given, ("file", "cumulative", *valid)))
    if not isinstance(given, str) or is_file_name(given):
        return {"file": given}
    assert payments is not None
    if not payments.has_sheet(given):
        raise payments.not_found(kind, given)
    return {"sheet": given}


def _on_grid(
    triangle: Triangle, entries: Entries, kind: str, reading: Reading, notes: list[Note]
) -> Array:
    """The ``entries`` in the payments' cells. No amount is dropped without a word."""
    options, title = reading.options, f"The table of {NOUNS[kind]} in {entries.name}"
    frame = entries.frame(options)
    notes += check_duplicates(entries, frame, reading.cumulative, options)
    amounts = gridded(entries, entries.amounts, frame.shape)
    is_listed = ~np.isnan(gridded(entries, np.zeros(len(entries.amounts)), frame.shape))
    # A future that is filled with zeros, or with the last amount, holds nothing.
    real = np.nan_to_num(amounts) != 0
    if reading.cumulative or kind != "incurred":
        real &= np.diff(amounts, axis=1, prepend=np.nan) != 0
    if options.valuation is not None and triangle.origins[0] in frame.origins:
        start = frame.calendar[frame.origins.index(triangle.origins[0]), 0]
        later = real & (frame.calendar - start > triangle.valuation_period)
        if later.any():
            text = f"{later.sum():,} {NOUNS[kind]} after {triangle.valuation} were left out."
            notes.append(note("valuation", text))
        real &= ~later
    cells = np.ix_(
        places("origin", triangle.origins, frame.origins, title, real.any(axis=1)),
        places("development", triangle.developments, frame.developments, title, real.any(axis=0)),
    )
    if (frame.grain, frame.origin_grain) != (triangle.grain, triangle.origin_grain):
        raise ReservingError(
            f"{title} has {frame.origin_grain} origins and {frame.grain} development, unlike the "
            "payments. Give both tables the same periods."
        )
    past = ~triangle.future
    known = table(title, np.where(past | real[cells], amounts[cells], np.nan))
    if (absent := past & ~is_listed[cells]).any() and options.absent is None:
        raise ReservingError(
            f"{title} has no entry for {listed(map(triangle.cell_name, np.flatnonzero(absent)), 3)}"
            ". Say whether that means no movement or an unknown one, with "
            f"{option('absent', 'zero', 'unknown')}."
        )
    if options.absent == "zero" and kind == "incurred":
        return _without_movement(triangle, known, past & np.isnan(known), reading, notes)
    return known  # an empty balance could be nil or unchanged, so it stays unknown


def _without_movement(
    triangle: Triangle, amounts: Array, empty: Mask, reading: Reading, notes: list[Note]
) -> Array:
    if reading.cumulative:  # a total that is missing beside a payment is not known to be unchanged
        empty = empty & (triangle.incremental == 0)
    if empty.any():
        text = f"{empty.sum():,} past cells with no incurred claims are taken as no movement."
        notes.append(note("absent cells", text))
    return filled(amounts, empty, reading.cumulative)


def located(given: Any, folder: Path) -> Any:
    """``incurred`` or ``case_reserves``, with any file that it names looked for in ``folder``."""
    if isinstance(given, Mapping) and isinstance(given.get("file"), str):
        return {**given, "file": folder / Path(given["file"]).expanduser()}
    return folder / Path(given).expanduser() if is_file_name(given) else given
