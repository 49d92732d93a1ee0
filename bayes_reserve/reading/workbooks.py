"""Choose a workbook's sheet, and give its cells as the user sees them."""

import io
import re
import struct
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Any
from xml.etree.ElementTree import ParseError

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from bayes_reserve.common.notes import Note, note
from bayes_reserve.errors import ReservingError, listed, unknown
from bayes_reserve.reading.error_cells import error_cells, xlsx_rows
from bayes_reserve.reading.options import option

_DAMAGE = (CalamineError, OSError, zipfile.BadZipFile, zlib.error, ParseError, struct.error)


@dataclass(frozen=True)
class Worksheet:
    title: str
    rows: list[list[Any]]  # from A1
    merged: dict[int, dict[int, Any]]
    notes: list[Note]
    others: tuple[str, ...]  # the titles of the workbook's other sheets


def read_workbook(
    name: str,
    content: bytes,
    wanted: str | None,
    check_size: Callable[[str, int, int], None],
    spoken_for: str | None = None,
) -> Worksheet:
    """The sheet ``wanted``; by default the one with a table, apart from that ``spoken_for``."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        title, notes = _choose(name, content, book, wanted, spoken_for)
        sheet = book.get_sheet_by_name(title)
        check_size(name, *(1 + last for last in sheet.end or (0, 0)))
        rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        errors = error_cells(content, title, book.sheet_names.index(title))
    except (*_DAMAGE, LookupError) as error:
        raise ReservingError(f"{name} is not a readable workbook: {error}") from error
    for (row, column), text in errors.items():  # calamine gives these as empty cells
        check_size(name, row + 1, column + 1)
        rows.extend([] for _ in range(row + 1 - len(rows)))
        rows[row].extend([""] * (column + 1 - len(rows[row])))
        rows[row][column] = text
    merged: dict[int, dict[int, Any]] = {}
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        if top < len(rows) and left < len(rows[top]):
            below = range(top + 2, min(bottom + 1, len(rows)) + 1)
            merged.setdefault(left, {}).update(dict.fromkeys(below, rows[top][left]))
    return Worksheet(title, rows, merged, notes, tuple(k for k in book.sheet_names if k != title))


def _choose(
    name: str, content: bytes, book: Any, wanted: str | None, spoken_for: str | None
) -> tuple[str, list[Note]]:
    if wanted is not None:
        for title in book.sheet_names:
            if title.casefold() == wanted.casefold():
                return title, []
        raise unknown(f"sheet in {name}:", wanted, book.sheet_names)
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if len(sheets) == 1:
        return sheets[0].name, []
    hidden = [sheet.name for sheet in sheets if sheet.visible != SheetVisibleEnum.Visible]
    figures = {s.name: _rows_of_figures(content, book, s.name) for s in sheets}
    visible = [title for title in figures if title not in hidden]
    filled = [title for title in visible if figures[title] is not None]
    tables = [title for title in filled if figures[title] == 2]
    if rest := [title for title in tables if title.casefold() != (spoken_for or "").casefold()]:
        filled, tables = [title for title in filled if title in rest or title not in tables], rest
    if not tables and not any(figures[title] for title in hidden):
        tables = filled or visible[:1]
    if len(tables) != 1:
        titles = tables or [f"{title} (hidden)" if title in hidden else title for title in figures]
        raise ReservingError(f"{name} has the sheets {listed(titles)}. Give {option('sheet')}.")
    notes = []
    if len(filled) > 1:
        text = f'Of the sheets of {name}, only "{tables[0]}" has figures and was read.'
        notes.append(note("sheets", text))
    if hidden:
        names = listed(f'"{title}"' for title in hidden)
        notes.append(note("sheets", f"The hidden sheet {names} of {name} was not read."))
    return tables[0], notes


def _rows_of_figures(content: bytes, book: Any, title: str) -> int | None:
    """How many rows have two cells with digits, up to the two of the smallest table.

    None for an empty sheet.
    """
    # calamine would fill the whole rectangle up to a stray cell, however far off that is.
    rows = xlsx_rows(content, title)
    if rows is None:
        sheet = book.get_sheet_by_name(title)
        rows = sheet.iter_rows() if sheet.height else iter(())
    found, is_empty = 0, True
    for row in rows:
        cells = [cell for cell in row if cell != ""]
        is_empty &= not cells
        with_digits = (cell for cell in cells if re.search(r"\d", str(cell)))
        found += len(list(islice(with_digits, 2))) == 2
        if found == 2:
            break
    return None if is_empty else found
