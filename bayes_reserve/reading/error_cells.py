"""The cells of a workbook that hold an error such as #N/A, which calamine gives as empty.

The binary formats follow Microsoft's [MS-XLSB], [MS-XLS] and [MS-CFB].
"""

import io
import posixpath
import re
import struct
from collections.abc import Iterator
from xml.etree import ElementTree
from zipfile import ZipFile

from bayes_reserve.reading.amounts import NO_VALUE, is_error

type Errors = dict[tuple[int, int], str]

_CODES = {
    0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A",
}  # fmt: skip
_OTHER = "#ERROR!"


def error_cells(content: bytes, title: str, position: int) -> Errors:
    """By row and column from 0, in the sheet with this title and this position in the book."""
    if not content.startswith(b"PK"):
        return _in_xls(_workbook_stream(content), position)
    book = ZipFile(io.BytesIO(content))
    if "content.xml" in book.namelist():
        return _in_ods(book, title)
    if _part(book, "workbook.bin"):
        return _in_xlsb(book, position)
    return _in_xlsx(book.read(_xlsx_sheet(book, title)))


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


def _part(book: ZipFile, name: str) -> str:
    """The path of the part with this file name, or nothing."""
    return next((p for p in book.namelist() if re.split(r"[/\\]", p)[-1].lower() == name), "")


def _related(book: ZipFile, main: str, relation: str) -> str:
    links = ElementTree.fromstring(book.read(_part(book, f"{main}.rels")))
    target = {link.get("Id"): link.get("Target", "") for link in links}[relation]
    paths = {path.replace("\\", "/").lower(): path for path in book.namelist()}
    folder = posixpath.dirname(_part(book, main).replace("\\", "/"))
    return paths[posixpath.normpath(posixpath.join(folder, target)).lstrip("/").lower()]


def _xlsx_sheet(book: ZipFile, title: str) -> str:
    sheets = ElementTree.fromstring(book.read(_part(book, "workbook.xml"))).iterfind(".//{*}sheet")
    relations = {sheet.get("name"): _attributes(sheet)["id"] for sheet in sheets}
    return _related(book, "workbook.xml", relations[title])


def _xml_rows(text: bytes) -> Iterator[ElementTree.Element]:
    for _, element in ElementTree.iterparse(io.BytesIO(text)):
        if _local(element.tag) == "row":
            yield element
            element.clear()


def xlsx_rows(content: bytes, title: str) -> Iterator[list[str]] | None:
    """The text of each row's stored cells, without their places; None for another format."""
    book = ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
    if book is None or not _part(book, "workbook.xml"):
        return None
    shared = _part(book, "sharedstrings.xml")
    strings = ["".join(s.itertext()) for s in ElementTree.XML(book.read(shared))] if shared else []

    def text(cell: ElementTree.Element) -> str:
        stored = "".join(cell.itertext()).strip()
        return strings[int(stored)] if cell.get("t") == "s" and stored.isdecimal() else stored

    return (list(map(text, row)) for row in _xml_rows(book.read(_xlsx_sheet(book, title))))


def _in_xlsx(text: bytes) -> Errors:
    errors: Errors = {}
    if not re.search(rb"""t=["']e["']|[<:]f[ >/]""", text):
        return errors
    row = -1
    for cells in _xml_rows(text):
        row, column = int(cells.get("r", row + 2)) - 1, -1
        for cell in cells:
            letters = cell.get("r", "").rstrip("0123456789")
            number = sum((ord(letter) - 64) * 26**k for k, letter in enumerate(letters[::-1]))
            column = number - 1 if letters else column + 1
            value, kind = cell.findtext("{*}v"), cell.get("t", "n")
            if kind == "e":
                errors[row, column] = value if value and is_error(value) else _OTHER
            elif kind == "n" and not value and cell.find("{*}f") is not None:
                errors[row, column] = NO_VALUE
    return errors


def _in_ods(book: ZipFile, title: str) -> Errors:
    errors: Errors = {}
    tables = ElementTree.fromstring(book.read("content.xml")).iterfind(".//{*}table")
    table = {_attributes(table).get("name"): table for table in tables}[title]
    row = 0
    for cells in table.iterfind(".//{*}table-row"):
        height, column = int(_attributes(cells).get("number-rows-repeated", 1)), 0
        for cell in cells:
            width = int(_attributes(cell).get("number-columns-repeated", 1))
            shown = (cell.findtext("{*}p") or "").strip()
            kinds = [value for name, value in cell.items() if _local(name) == "value-type"]
            if "error" in kinds or is_error(shown):
                places = ((row + i, column + j) for i in range(height) for j in range(width))
                errors.update(dict.fromkeys(places, shown if is_error(shown) else _OTHER))
            column += width
        row += height
    return errors


def _xlsb_records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each record starts with its type and its size, in seven bits to the byte."""
    at = 0
    while at < len(data):
        numbers = [0, 0]
        for k in range(2):
            for shift in range(0, 28, 7):
                numbers[k] |= (data[at] & 0x7F) << shift
                at += 1
                if data[at - 1] < 0x80:
                    break
        yield numbers[0], data[at : at + numbers[1]]
        at += numbers[1]


def _in_xlsb(book: ZipFile, position: int) -> Errors:
    row_header, error, formula_error, sheet_entry = 0, 3, 11, 156
    records = _xlsb_records(book.read(_part(book, "workbook.bin")))
    entry = [body for kind, body in records if kind == sheet_entry][position]
    relation = entry[12 : 12 + 2 * struct.unpack_from("<I", entry, 8)[0]].decode("utf-16-le")
    errors, row = {}, 0
    for kind, body in _xlsb_records(book.read(_related(book, "workbook.bin", relation))):
        if kind == row_header:
            row = struct.unpack_from("<I", body)[0]
        elif kind in (error, formula_error):
            errors[row, struct.unpack_from("<I", body)[0]] = _CODES.get(body[8], _OTHER)
    return errors


def _workbook_stream(content: bytes) -> bytes:
    """An .xls file is a small file system, whose sectors are chained by a table."""

    def numbers(data: bytes) -> list[int]:
        return [number for (number,) in struct.iter_unpack("<i", data[: len(data) // 4 * 4])]

    def chain(data: bytes, size: int, table: list[int], sector: int) -> bytes:
        parts: list[bytes] = []
        while sector >= 0 and len(parts) <= len(table):
            parts.append(data[sector * size : (sector + 1) * size])
            sector = table[sector]
        return b"".join(parts)

    size = 1 << struct.unpack_from("<H", content, 30)[0]
    directory, _, cutoff, small_table, _, more, n_more = struct.unpack_from("<7i", content, 48)
    body, sectors = content[size:], numbers(content[76:512])
    for _ in range(min(n_more, len(body) // size)):
        *listed, more = numbers(body[more * size : (more + 1) * size])
        sectors += listed
    table = numbers(b"".join(body[k * size : (k + 1) * size] for k in sectors if k >= 0))
    entries = chain(body, size, table, directory)
    streams: dict[str, tuple[int, int]] = {}
    for at in range(0, len(entries), 128):
        name = entries[at : at + 64].decode("utf-16-le", "replace").partition("\0")[0]
        streams.setdefault(name.lower(), struct.unpack_from("<iI", entries, at + 116))
    first, length = streams.get("workbook") or streams["book"]
    if length >= cutoff:
        return chain(body, size, table, first)[:length]
    small = chain(body, size, table, struct.unpack_from("<i", entries, 116)[0])
    return chain(small, 64, numbers(chain(body, size, table, small_table)), first)[:length]


def _xls_records(data: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """The records of the part that begins here, without those of the charts inside it."""
    begin, end, depth = 0x0809, 0x000A, 0
    while at + 4 <= len(data):
        kind, size = struct.unpack_from("<HH", data, at)
        depth += (kind == begin) - (kind == end)
        if depth <= 0:
            return
        if depth == 1:
            yield kind, data[at + 4 : at + 4 + size]
        at += 4 + size


def _in_xls(data: bytes, position: int) -> Errors:
    formula, sheet_entry, boolean_or_error = 0x0006, 0x0085, 0x0205
    entry = [body for kind, body in _xls_records(data, 0) if kind == sheet_entry][position]
    errors: Errors = {}
    for kind, body in _xls_records(data, struct.unpack_from("<I", entry)[0]):
        if kind == boolean_or_error and body[7]:
            errors[struct.unpack_from("<HH", body)] = _CODES.get(body[6], _OTHER)
        elif kind == formula and body[6] == 2 and body[12:14] == b"\xff\xff":
            errors[struct.unpack_from("<HH", body)] = _CODES.get(body[8], _OTHER)
    return errors
