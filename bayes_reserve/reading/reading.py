"""A whole table, split into segments. Those with labels of one kind share a grid and valuation."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.common import checks
from bayes_reserve.common.arrays import Index
from bayes_reserve.common.notes import note, warning
from bayes_reserve.errors import ReservingError, listed, or_reason, unknown
from bayes_reserve.reading import diagonal, layouts
from bayes_reserve.reading.amounts import is_error, text_of
from bayes_reserve.reading.assemble import Entries, assemble
from bayes_reserve.reading.headers import column_named, reported_column, second_value, take_header
from bayes_reserve.reading.labels import LabelError
from bayes_reserve.reading.options import ReadOptions, option
from bayes_reserve.reading.records import records
from bayes_reserve.reading.sources import Sheet, open_sheet
from bayes_reserve.triangle import Triangle
from bayes_reserve.triangle.periods import as_label

type Key = tuple[Any, ...]

_LAYOUTS = {"wide": layouts.wide, "long": layouts.long, "records": records}


@dataclass(frozen=True, eq=False)
class _Grid:
    """Rows that were read together. ``segments`` gives each entry's segment as a number."""

    entries: Entries
    segments: Index
    options: ReadOptions
    is_records: bool

    @cached_property
    def in_whole_periods(self) -> tuple[Entries, Index]:
        if self.is_records:
            return self.entries, self.segments
        entries, kept = diagonal.whole_periods(self.entries, self.options)
        return entries, self.segments[kept]

    @cached_property
    def valued(self) -> tuple[Entries, Index, int]:
        entries, segments = self.in_whole_periods
        if self.is_records:
            valuation, notes = diagonal.records_valuation(entries, self.options)
        else:
            valuation, notes = diagonal.find_valuation(entries, self.options)
        return replace(entries, notes=(*entries.notes, *notes)), segments, valuation

    def refusal(self) -> str | None:
        outcome = or_reason(lambda: self.valued)
        return outcome if isinstance(outcome, str) else None

    @property
    def grains(self) -> Hashable:
        return self.entries.origins.months, self.entries.developments.months

    @property
    def kind(self) -> Hashable:
        origins, first = self.entries.origins, self.entries.origins.first_period
        phase = first and (first.months, first.named_by, first.month % (origins.months or 1))
        return self.grains, phase, self.entries.developments.labels[0]

    def triangle(self, segment: int, cumulative: bool) -> Triangle:
        entries, segments, valuation = self.valued
        own = entries.take(np.flatnonzero(segments == segment))
        return assemble(own, cumulative, self.options, valuation)

    def sparse_segments(self) -> list[int]:
        """Those that use only every so many origins or periods, or never the first period."""
        entries = self.entries
        places = np.column_stack([entries.origins.positions, entries.developments.positions])
        sparse = []
        for segment, rows in pd.Series(self.segments).groupby(self.segments).indices.items():
            own = places[rows]
            if own[:, 1].min() > 0 or (np.gcd.reduce(own - own[0]) > 1).any():
                sparse.append(int(str(segment)))
        return sparse


class Reading:
    """``keys`` are the segments that were asked for, each with its values in the ``by`` columns.

    A ``second`` table holds "incurred" or "case_reserves", and has no valuation of its own.
    """

    def __init__(
        self,
        source: Any,
        cumulative: bool | None,
        options: ReadOptions,
        by: tuple[str, ...] = (),
        second: str | None = None,
    ) -> None:
        self._sheet = sheet = open_sheet(source, options)
        self._layout, self.name = take_header(sheet, options), sheet.name
        self._is_second, is_wide = second is not None, self._layout == "wide"
        self.has_reported = not is_wide and reported_column(sheet, options) is not None
        if self.has_reported and self.has_sheet(name := options.reported_name or ""):
            text = f'"{name}" is read as the column, and not the sheet, of that name.'
            sheet.notes.append(warning("columns", f'{text} For the sheet, give {{"sheet": ...}}.'))
        if second and not is_wide and options.value is None:
            options = replace(options, value=second_value(sheet, second))
        if self._layout == "records":
            if second == "case_reserves" or (self.has_reported and options.incurred is None):
                raise ReservingError(
                    f"{sheet.name} lists single transactions, which do not show a balance of case "
                    f"reserves. Give {option('incurred')} a column with each one's payment plus "
                    "its change in the case reserve."
                )
            if cumulative:
                raise ReservingError(
                    f"{sheet.name} lists single payments, which are not cumulative."
                )
            cumulative, options = False, replace(options, absent="zero", duplicates="sum")
        if cumulative is None:
            raise ReservingError(
                f"Say whether {sheet.name} is cumulative or incremental: cumulative=True or False "
                "(--cumulative or --incremental). It is never guessed."
            )
        self.cumulative, self.options = checks.flag("cumulative", cumulative), options
        self._columns = [column_named(sheet, name) for name in (*by, *(options.segment or {}))]
        for column in self._columns:
            sheet.unmerge(column)
        table = layouts.Table(sheet, options, self._is_second)
        failure, whole = None, None
        try:
            entries, rows = _LAYOUTS[self._layout](table, self._columns)
        except LabelError as error:
            if not self._columns:
                raise
            failure = error
        self._segments, every = _segments(table, self._columns, self._layout)
        self._numbers = _chosen(sheet, every, len(by), options)
        self.keys = list(self._numbers)
        if failure is None:
            entries = replace(entries, notes=(*entries.notes, *sheet.notes))
            whole = _Grid(entries, self._segments[rows], options, self._layout == "records")
        self._grids = self._share_grids(whole, len(every))
        # What stops every segment is a refusal of the file.
        grids = dict.fromkeys(self._grids[number] for number in self._numbers.values())
        reasons = [g if isinstance(g, str) else None if second else g.refusal() for g in grids]
        if all(reasons):
            raise ReservingError(reasons[0])

    def triangle(self, key: Key = ()) -> Triangle:
        return self._grid(key).triangle(self._numbers[key], self.cumulative)

    def entries(self, key: Key = ()) -> Entries:
        entries, segments = self._grid(key).in_whole_periods
        return entries.take(np.flatnonzero(segments == self._numbers[key]))

    @property
    def sheet_title(self) -> str | None:
        return self._sheet.title

    def has_sheet(self, name: str) -> bool:
        """Whether the workbook has another sheet of this name."""
        return name.casefold() in map(str.casefold, self._sheet.other_sheets)

    def not_found(self, kind: str, name: str) -> ReservingError:
        """For a ``name`` that is no column of this table, and no other sheet."""
        sheet, is_wide = self._sheet, self._layout == "wide"
        columns = [] if is_wide else [text for text in map(text_of, sheet.header or ()) if text]
        has = ["It is a wide table, so they need a table of their own."] * is_wide
        has += [f"Its columns are {listed(columns, 20)}."] * bool(columns)
        has += [f"The other sheets are {listed(sheet.other_sheets)}."] * bool(sheet.other_sheets)
        return ReservingError(
            f'{kind} is "{name}", which is no column of amounts or other sheet beside '
            f"{sheet.name}. {' '.join(has)} Give one of those, or a file's name with its ending, "
            "such as .csv."
        )

    def _grid(self, key: Key) -> _Grid:
        grid = self._grids[self._numbers[key]]
        if isinstance(grid, str):
            raise ReservingError(grid)
        return grid

    def _read(self, numbers: list[int], **changes: Any) -> _Grid | str:
        """These segments on a grid of their own, or the reason why they make none."""
        kept, options = np.isin(self._segments, numbers), replace(self.options, **changes)
        sheet = replace(self._sheet, notes=list(self._sheet.notes))
        sheet.keep(kept)
        try:
            table = layouts.Table(sheet, options, self._is_second)
            entries, rows = _LAYOUTS[self._layout](table, self._columns)
        except ReservingError as error:
            return str(error)
        segments = self._segments[kept][np.isin(self._sheet.rows[kept], sheet.rows)]
        return _Grid(entries, segments[rows], options, self._layout == "records")

    def _share_grids(self, whole: _Grid | None, count: int) -> dict[int, _Grid | str]:
        every = list(range(count))
        if whole is not None:
            odd = [] if count == 1 or whole.is_records else whole.sparse_segments()
            odd = [number for number in odd if self._stands_alone(number, whole, odd, every)]
            if not odd:
                return dict.fromkeys(every, whole)
        else:
            odd = every
        grids = {number: self._read([number]) for number in odd}
        families: dict[Hashable, list[int]] = {None: [n for n in every if n not in grids]}
        for number, grid in grids.items():
            if not isinstance(grid, str):
                families.setdefault(grid.kind, []).append(number)
        for numbers in filter(None, families.values()):
            grids |= dict.fromkeys(numbers, self._read(numbers))
        return grids

    def _stands_alone(self, number: int, whole: _Grid, odd: list[int], every: list[int]) -> bool:
        """Whether a segment with gaps on the file's grid is a full triangle on another."""
        own = self._read([number], absent=None)
        if isinstance(own, str) or own.kind == whole.kind:
            return False
        triangle = or_reason(lambda: own.triangle(number, self.cumulative))
        if isinstance(triangle, str) or min(triangle.shape) < 3:
            return False
        if own.grains != whole.grains:
            return True
        # Lags from 1 beside lags from 0 reach the same date; a segment that pays late does not.
        others = [n for n in every if n not in odd]
        rest = self._read(others) if others else ""
        if isinstance(rest, str) or rest.refusal():
            return True
        return rest.entries.frame(rest.options).calendar_label(rest.valued[2]) == triangle.valuation


def _segments(table: layouts.Table, columns: list[int], layout: str) -> tuple[Index, list[Key]]:
    """Each row's segment as a number, and each segment's values."""
    if not columns:
        return np.zeros(len(table.sheet.rows), dtype=np.intp), [()]
    labels = [_segment_labels(table, column, layout) for column in columns]
    numbers: dict[Key, int] = {}
    rows = [numbers.setdefault(key, len(numbers)) for key in zip(*labels, strict=True)]
    return np.array(rows), list(numbers)


def _segment_labels(table: layouts.Table, column: int, layout: str) -> np.ndarray:
    codes, distinct = pd.factorize(table.sheet.columns[column], use_na_sentinel=False)
    texts = [text_of(cell) for cell in distinct]
    for k, text in enumerate(texts):
        if is_error(text):
            place = table.place(int((codes == k).argmax()), column)
            raise ReservingError(f'{place}: "{text}" is a spreadsheet error. Correct the formula.')
    labels = [
        as_label(cell) if text and not isinstance(cell, str) else text
        for cell, text in zip(distinct, texts, strict=True)
    ]
    # A pivot table, or merged cells saved as text, name each segment on its first row only.
    named = np.array([bool(text) for text in texts])[codes]
    if layout != "records" and named[0] and not named.all() and not (named[1:] & named[:-1]).any():
        codes = codes[np.maximum.accumulate(np.arange(len(codes)) * named)]
        text = f'The empty cells of the column "{table.title(column)}" take the name above them.'
        table.sheet.notes.append(note("segments", text))
    return np.array(labels, dtype=object)[codes]


def _chosen(sheet: Sheet, every: list[Key], n_by: int, options: ReadOptions) -> dict[Key, int]:
    """The numbers of the segments that the option ``segment`` keeps, by their ``by`` values."""
    numbers = list(range(len(every)))
    for k, (name, value) in enumerate((options.segment or {}).items(), n_by):
        matching = [n for n in numbers if str(every[n][k]) == str(as_label(value))]
        if not matching:
            valid = dict.fromkeys(every[n][k] for n in numbers)
            raise unknown(f"{name} in {sheet.name}:", value, valid)
        numbers = matching
    return {every[number][:n_by]: number for number in numbers}
