"""Results go to standard output or to files; notes go to standard error."""

import sys
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import typer

from bayes_reserve import ReservingError
from bayes_reserve._display import formatted, heading
from bayes_reserve.errors import listed, unknown
from bayes_reserve.io.atomic import check_writable, write_text
from bayes_reserve.io.study_file import StudyFile
from bayes_reserve.io.tables import csv_text, json_text, write_csv, write_workbook

TABLE_FILES = (".json", ".csv", ".xlsx")
_HEADER_WIDTH = 11


def out_option(kinds: str) -> Any:
    return typer.Option("--out", "-o", help=f"A file to write: {kinds}. Repeatable.")


def tell(notes: Iterable[str], prefix: str = "Note: ") -> None:
    for note in notes:
        print(prefix + note, file=sys.stderr)


def check_targets(paths: Sequence[Path], suffixes: Sequence[str], file: StudyFile) -> None:
    for path in paths:
        if path.suffix.lower() not in suffixes:
            raise ReservingError(
                f"Cannot write {path}: its name must end in one of {', '.join(suffixes)}."
            )
        if check_writable(path).exists() and any(
            f.exists() and path.samefile(f) for f in file.files
        ):
            raise ReservingError(f"Cannot write {path}: it is the input.")


def text_table(table: pd.DataFrame, like: float | None = None) -> str:
    """Aligned columns, with headers wrapped so that they do not set the width."""
    text = formatted(table, like)
    labels = [[str(v) for v in table.index.get_level_values(k)] for k in range(table.index.nlevels)]
    columns = [
        (name or "", cells, False) for name, cells in zip(table.index.names, labels, strict=True)
    ]
    columns += [
        (name, list(text.iloc[:, k]), table.dtypes.iloc[k].kind in "fiu")
        for k, name in enumerate(table.columns)
    ]
    headers = [
        textwrap.wrap(heading(name), _HEADER_WIDTH, break_long_words=False)
        for name, _, _ in columns
    ]
    depth, lines = max(map(len, headers)), []
    for header, (_, cells, numeric) in zip(headers, columns, strict=True):
        width = max(map(len, [*header, *cells, ""]))
        entries = [*[""] * (depth - len(header)), *header, "-" * width, *cells]
        lines.append([entry.rjust(width) if numeric else entry.ljust(width) for entry in entries])
    return "\n".join("  ".join(row).rstrip() for row in zip(*lines, strict=True))


def paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(text, 100, initial_indent=indent, subsequent_indent=" " * len(indent))


def write_files(
    subject: Any,
    paths: Sequence[Path],
    name: str,
    facts: dict[str, Any],
    tables: dict[str, pd.DataFrame],
) -> None:
    """A CSV file holds the table ``name``; the other kinds hold everything."""
    for path in paths:
        match path.suffix.lower():
            case ".json":
                write_text(path, json_text(facts, tables))
            case ".csv":
                write_csv(path, csv_text(tables[name]))
            case ".xlsx":
                write_workbook(path, facts, tables)
            case ".nc":
                subject.save(path)
            case _:
                subject.to_html(path)
    if paths:
        tell([listed(paths)], "Wrote ")


def deliver(
    subject: Any,
    form: str,
    name: str,
    paths: Sequence[Path],
    extra: dict[str, pd.DataFrame] | None = None,
) -> None:
    """Write the files of anything exportable, and print its table ``name`` and its notes."""
    facts, tables = subject._export()
    tables |= extra or {}
    name = name.replace("-", "_")
    if name not in tables:
        raise unknown("table", name, tables)
    write_files(subject, paths, name, facts, tables)
    if form == "json":
        print(json_text(facts, tables), end="")
    else:
        print(csv_text(tables[name]) if form == "csv" else text_table(tables[name]) + "\n", end="")
    tell(subject.notes)
