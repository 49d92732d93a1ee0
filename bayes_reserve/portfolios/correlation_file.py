"""A correlation matrix from a text file or a workbook, with segments' names above and beside it."""

import re
import unicodedata
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.common.notes import Note
from bayes_reserve.errors import ReservingError
from bayes_reserve.reading.amounts import is_blank, text_of
from bayes_reserve.reading.options import ReadOptions
from bayes_reserve.reading.sources import open_sheet

_TITLE_ROWS = 20
_ENTRY = re.compile(r"[-−(]?(?:[01]?[.,]\d+|[\d., ]+%)\)?")  # surely not a segment's name


def label_text(label: Any) -> str:
    """A segment's name as text. The values of several ``by`` columns are joined by slashes."""
    if isinstance(label, tuple):
        return "/".join(map(label_text, label))
    # A workbook gives a code such as 7 as 7.0.
    whole = isinstance(label, float) and label.is_integer()
    return unicodedata.normalize("NFC", text_of(int(label) if whole else label))


def read_matrix(path: str | PathLike[str], hint: str) -> tuple[pd.DataFrame, str, list[Note]]:
    """The labelled entries, the file's name and the reader's notes."""
    if not Path(path).expanduser().is_file():
        raise ReservingError(f"There is no file {path}. {hint}")
    try:
        sheet = open_sheet(path, ReadOptions())
    except ReservingError as error:
        # The reader's remedies are options of the triangle's file, which do not reach this one.
        cause = str(error).split(". Give ")[0].rstrip(".")
        raise ReservingError(f"{cause}. Save the matrix alone, as CSV or on one sheet.") from error
    notes = [Note(each.split(" If its text")[0], each.topic) for each in sheet.notes]
    rows = [list(row) for row in zip(*sheet.columns, strict=True)]
    numbers = sheet.rows.tolist()
    if sheet.header is not None:
        rows, numbers = [sheet.header, *rows], [0, *numbers]
    texts = [[label_text(cell) for cell in row] for row in rows]
    keys = [[text.casefold() for text in row] for row in texts]
    top, side = _corner(keys, sheet.name)
    header, beside = keys[top], {row[side] for row in keys[top + 1 :]} - {""}
    columns = [k for k, key in enumerate(header) if key and k != side]
    labels, entries = [], []
    for r in range(top + 1, len(rows)):
        place = f"{sheet.name}, row {numbers[r]}"
        filled = [k for k, text in enumerate(texts[r]) if text and k != side]
        if stray := [k for k in filled if k > side and k not in columns]:
            raise ReservingError(
                f'{place}: "{texts[r][stray[0]]}" has no segment\'s name above it. Remove it, or '
                "if it is part of a number, write that with a point."
            )
        if not filled and keys[r][side] not in filter(None, header):  # empty, or a remark
            continue
        labels.append(texts[r][side] or f"the unnamed row {numbers[r]}")
        # A row or column with no partner is no segment's, and the caller says so.
        wanted = beside if keys[r][side] in filter(None, header) else set()
        entries.append(
            [
                _entry(rows[r][k], f'{place}, column "{texts[top][k]}"')
                if header[k] in wanted
                else np.nan
                for k in columns
            ]
        )
    return pd.DataFrame(entries, labels, [texts[top][k] for k in columns]), sheet.name, notes


def _corner(keys: list[list[str]], name: str) -> tuple[int, int]:
    """The row and column of the names: those that share most, wherever a title has put them."""
    names = [[key if not _ENTRY.fullmatch(key) else "" for key in row] for row in keys]
    best, corner = 0, (0, 0)
    for top, row in enumerate(names[:_TITLE_ROWS]):
        for side in range(len(row)):
            above = {*row[:side], *row[side + 1 :]} - {""}
            shared = above & {below[side] for below in names[top + 1 :]}
            if len(shared) > best and shared != {"1"}:  # that is only the diagonal
                best, corner = len(shared), (top, side)
    if not best:
        raise ReservingError(
            f"{name} needs the segments' names above the correlations, and again to their left."
        )
    return corner


def _entry(cell: Any, place: str) -> float:
    """No correlation has a thousands separator, so a comma can only be the decimal mark."""
    if is_blank(cell):
        return np.nan
    text = "".join(text_of(cell).split()).removeprefix("'").replace(",", ".")
    text = text.replace("−", "-").replace("–", "-")
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise ReservingError(
            f'{place}: "{text_of(cell)[:40]}" is not a correlation. Write it as 0.25 or 25%.'
        ) from None
