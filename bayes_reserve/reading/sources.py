"""Open text, Excel and Parquet files and DataFrames as columns of raw cells."""

import codecs
import csv
import io
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.common.arrays import Index
from bayes_reserve.common.notes import Note, note
from bayes_reserve.errors import ReservingError
from bayes_reserve.reading.options import ReadOptions, option
from bayes_reserve.reading.workbooks import read_workbook

MAX_ROWS = 5_000_000
MAX_CELLS = 50_000_000
MAX_BYTES = 500_000_000
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass
class Sheet:
    """``header`` is None until the header row has been found and taken off ``columns``."""

    name: str
    columns: list[np.ndarray]
    rows: Index  # each row's number as the user sees it
    header: list[Any] | None = None
    point_is_decimal: bool = True  # whether "1.234" can only be a little over one
    notes: list[Note] = field(default_factory=list)
    first_column: int | None = None  # in the worksheet, from 0; None for other sources
    # By worksheet column and row number, the value of the merged cell that covers an empty one.
    merged: dict[int, dict[int, Any]] = field(default_factory=dict)
    title: str | None = None  # of the worksheet
    other_sheets: tuple[str, ...] = ()

    def cell_name(self, row: int, column: int) -> str | None:
        """Such as D5, in a workbook."""
        if self.first_column is None:
            return None
        letters, left = "", self.first_column + column + 1
        while left:
            left, letter = divmod(left - 1, 26)
            letters = chr(65 + letter) + letters
        return f"{letters}{self.rows[row]}"

    def unmerge(self, column: int) -> None:
        """Give each row the label of its merged cell. Amounts are never spread in this way."""
        if covered := self.merged.get((self.first_column or 0) + column):
            cells = zip(self.rows.tolist(), self.columns[column], strict=True)
            self.columns[column] = np.array([covered.get(*pair) for pair in cells], dtype=object)

    def keep(self, rows: Any) -> None:
        self.columns, self.rows = [column[rows] for column in self.columns], self.rows[rows]


def open_sheet(source: Any, options: ReadOptions) -> Sheet:
    if isinstance(source, pd.DataFrame):
        return _from_frame("the DataFrame", source)
    if not isinstance(source, str | PathLike):
        raise ReservingError(
            f"Cannot read a {type(source).__name__}. Give a file's path or a DataFrame, or use "
            "Triangle.from_array."
        )
    path = Path(source).expanduser()
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ReservingError(f"{path.name} is over the limit of {MAX_BYTES // 10**6} MB.")
        content = path.read_bytes()
    except (OSError, TypeError) as error:
        raise ReservingError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from error
    if content.startswith(_WORKBOOKS):
        return _within(_from_workbook(path.name, content, options), options.cell_range)
    is_parquet = content.startswith(b"PAR1")
    if options.sheet is not None or (is_parquet and options.cell_range is not None):
        raise ReservingError(f"{path.name} is not a workbook, so it has no sheet or cell range.")
    if is_parquet:
        return _from_parquet(path.name, content)
    return _within(_from_text(path.name, content, options), options.cell_range)


def _check_size(name: str, rows: int, columns: int) -> None:
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise ReservingError(
            f"{name} has {rows:,} rows, and the limits are {MAX_ROWS:,} rows and {MAX_CELLS:,} "
            "cells. Add up the payments by origin and month first."
        )


def _from_frame(name: str, frame: pd.DataFrame) -> Sheet:
    _check_size(name, *frame.shape)
    header = [label[-1] if isinstance(label, tuple) else label for label in frame.columns]
    parts = [frame.iloc[:, k] for k in range(frame.shape[1])]
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    columns = [
        part.to_numpy()
        if isinstance(part.dtype, np.dtype)
        else part.to_numpy(object, na_value=None)
        for part in (*levels, *parts)
    ]
    names = ["" if level.name is None else level.name for level in levels]
    return Sheet(name, columns, np.arange(1, len(frame) + 1), [*names, *header])


def _from_parquet(name: str, content: bytes) -> Sheet:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        _check_size(name, file.metadata.num_rows, file.metadata.num_columns)
        return _from_frame(name, file.read().to_pandas())
    except (pyarrow.ArrowException, OSError) as error:
        raise ReservingError(f"{name} is not a readable Parquet file: {error}") from error


def _from_rows(name: str, rows: list[list[Any]], numbers: Any) -> Sheet:
    width = max(map(len, rows), default=0)
    _check_size(name, len(rows), width)
    cells = np.full((len(rows), width), "", dtype=object)
    for target, row in zip(cells, rows, strict=True):
        target[: len(row)] = row
    return Sheet(name, list(cells.T), np.array(numbers, dtype=np.intp))


def _from_workbook(name: str, content: bytes, options: ReadOptions) -> Sheet:
    found = read_workbook(name, content, options.sheet, _check_size, _second_sheet(options))
    sheet = _from_rows(f'{name}, sheet "{found.title}"', found.rows, range(1, len(found.rows) + 1))
    sheet.notes, sheet.merged, sheet.first_column = found.notes, found.merged, 0
    sheet.title, sheet.other_sheets = found.title, found.others
    sheet.point_is_decimal = False  # a number kept as text may come from any country
    return sheet


def _second_sheet(options: ReadOptions) -> str | None:
    """The sheet of this workbook that may hold the incurred claims or case reserves."""
    given = options.reported and options.reported[1]
    if isinstance(given, Mapping) and "file" not in given:
        return str(given.get("sheet"))
    return options.reported_name


def _within(sheet: Sheet, cell_range: str | None) -> Sheet:
    if cell_range is not None:
        top, bottom, left, right = _bounds(cell_range)
        sheet.columns = sheet.columns[left:right]
        sheet.keep((sheet.rows > top) & (sheet.rows <= bottom))
        if sheet.first_column is not None:
            sheet.first_column = left
    return sheet


def _bounds(cell_range: str) -> tuple[int, int, int, int]:
    text = cell_range.replace("$", "").upper()
    match = re.fullmatch(r"([A-Z]{1,3})([1-9]\d*):([A-Z]{1,3})([1-9]\d*)", text)
    if match is None:
        raise ReservingError(f'The cell range "{cell_range}" is not of the form B3:L13.')
    left, right = (
        sum((ord(letter) - 64) * 26**k for k, letter in enumerate(reversed(letters)))
        for letters in match.group(1, 3)
    )
    return int(match[2]) - 1, int(match[4]), left - 1, right


def decode(name: str, content: bytes, encoding: str | None) -> tuple[str, list[Note]]:
    """The text, and a note if its encoding had to be assumed."""
    marked = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), None)
    if not marked and content[:200].count(0) > len(content[:200]) // 4:
        marked = (
            "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
        )
    try:
        return content.decode(encoding or marked or "utf-8").replace("\ufeff", ""), []
    except LookupError as error:
        raise ReservingError(f'Unknown encoding "{encoding}". Try cp1252 or utf-8.') from error
    except UnicodeError as error:
        if encoding or marked:
            raise ReservingError(f"{name} is not valid {encoding or marked} text.") from error
    text = f"{name} is not UTF-8, so it was read as Windows-1252. If its text looks wrong, give"
    notes = [note("encoding", f"{text} {option('encoding')}.")]
    return content.decode("cp1252", "backslashreplace"), notes


def _from_text(name: str, content: bytes, options: ReadOptions) -> Sheet:
    text, notes = decode(name, content, options.encoding)
    text = text.rstrip("\x1a")  # the old end-of-file mark
    if "\x00" in text:
        raise ReservingError(f"{name} is not a CSV, Excel or Parquet file.")
    _check_size(name, text.count("\n"), 1)
    declared = re.match(r'"?sep=(.)"?[^\r\n]*', text, re.IGNORECASE)
    text = text[declared.end() :] if declared else text
    delimiter = options.delimiter or (declared[1] if declared else _delimiter(text))
    delimiter = {"tab": "\t", r"\t": "\t"}.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ReservingError(f'The delimiter must be one character or "tab", not {delimiter!r}.')
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows, numbers = [], []
    try:
        for row in reader:
            rows.append(row)
            numbers.append(reader.line_num)
    except csv.Error as error:
        raise ReservingError(
            f"{name}, row {reader.line_num}: {error}. Check its quotes."
        ) from error
    sheet = _from_rows(name, rows, numbers)
    sheet.point_is_decimal, sheet.notes = delimiter == ",", notes
    return sheet


def _delimiter(text: str) -> str:
    """The first of the usual ones to split half the lines; commas also occur inside numbers."""
    unquoted = re.sub(r'"[^"]*"', "x", text[:100_000])
    lines = [line for line in unquoted.splitlines() if re.search(r"\d", line)]
    for candidate in ";\t|":
        splitting = sum(
            candidate in line.strip(" \t" if candidate == "\t" else "") for line in lines
        )
        if 2 * splitting >= max(len(lines), 1):
            return candidate
    return ","
