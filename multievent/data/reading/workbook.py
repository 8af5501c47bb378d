"""From a spreadsheet to rows of cells."""

import html
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from multievent import limits
from multievent.data.reading.grid import MOST_CELLS, Grid, cell_text
from multievent.data.reading.notes import note
from multievent.data.reading.options import Key
from multievent.errors import DataError, nearest

_UNCALCULATED = "#UNCALCULATED!"
_FAULT = re.compile(rb"""\st=["']e["']|</(?:\w+:)?f>\s*<(?:\w+:)?v\s*(?:/>|></)""")
_CELL = re.compile(rb"""<(?:\w+:)?c\s([^>]*?\br=["']([A-Z]{1,3})(\d{1,7})["'][^>]*)>""")
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]{1,40})<|</(?:\w+:)?c>")


def is_spreadsheet(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def split_spreadsheet(content: bytes, sheet: Key | None) -> Grid:
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _require_small_workbook(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        name = _sheet_name(book, sheet)
        if len(book.sheet_names) > 1:
            note(f"The sheet {name!r} is read, of {len(book.sheet_names)}.")
        errors = list(_error_cells(content, name))
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        for row, column, text in errors:
            limits.require_within((row + 1) * (column + 1), MOST_CELLS // 10, "cells in a sheet", _SHRINK)
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (max(column + 1, len(rows[0])) - len(rows[row]))
            rows[row][column] = text
    except (DataError, limits.LimitError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # the library's panics are not Exceptions
        raise DataError(
            f"The file is not a spreadsheet that can be read ({error}). Save it again as .xlsx or CSV."
        ) from None
    grid = Grid.of((line, [cell_text(cell) for cell in row]) for line, row in enumerate(rows, start=1))
    fractions = {cell for row in rows for cell in row if type(cell) is float and cell % 1}
    return replace(grid, exact=frozenset(map(cell_text, fractions)))


_SHRINK = "Delete unused rows and columns, or save the sheet as CSV."


def _require_small_workbook(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.require_within(size, limits.FILE_BYTES, "bytes in the unpacked workbook", _SHRINK)
        for name in archive.namelist():
            with archive.open(name) as member:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', member.read(4096))
            if corner:
                cells = _column_number(corner[1]) * int(corner[2])
                limits.require_within(cells, MOST_CELLS // 10, "cells in a sheet", _SHRINK)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1]))


def _error_cells(content: bytes, sheet: str) -> Iterator[tuple[int, int, str]]:
    """Row, column and text of each #REF! and its like, which the library gives as empty cells."""
    archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
    if archive is None or "xl/workbook.xml" not in archive.namelist():
        note(
            "In this kind of workbook, an error such as #REF! may read as an empty cell. In .xlsx it does not."
        )
        return
    text = archive.read(_sheet_path(archive, sheet))
    if b'"e"' not in text and b"'e'" not in text and b"f>" not in text:
        return
    for fault in _FAULT.finditer(text):
        start = (
            max(fault.start() - 10_000, 0)
            if fault[0].startswith(b"<")
            else text.rfind(b"<", 0, fault.start())
        )
        before = text.rfind(b"c>", start, fault.start())
        if (cell := _CELL.search(text, max(start, before), fault.end() + 200)) is None:
            continue
        if not re.search(rb"""\st=["']str["']""", b" " + cell[1]):  # a formula that gives "" is no fault
            value = _VALUE.search(text, cell.end())
            shown = html.unescape(value[1].decode()) if value and value[1] else _UNCALCULATED
            yield int(cell[3]) - 1, _column_number(cell[2]) - 1, shown


def _sheet_path(archive: zipfile.ZipFile, sheet: str) -> str:
    book, links = (
        ElementTree.fromstring(archive.read(name))
        for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    entry = next(item for item in book.iterfind(".//{*}sheet") if item.get("name") == sheet)
    link = next(value for key, value in entry.attrib.items() if key.endswith("}id"))
    target = next(item.attrib["Target"] for item in links if item.get("Id") == link)
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _sheet_name(book: Any, sheet: Key | None) -> str:
    names = book.sheet_names
    if sheet is None:
        filled = [name for name in names if book.get_sheet_by_name(name).height]
        if len(filled) > 1:
            filled = [name for name in filled if _holds_numbers(book.get_sheet_by_name(name))] or filled
        if len(filled) > 1:
            raise DataError(f"The workbook has several sheets: {', '.join(filled)}. Choose one with sheet=.")
        return (filled or names)[0]
    if isinstance(sheet, int) and -len(names) <= sheet < len(names):
        return names[sheet]
    for name in names:
        if name.strip().casefold() == str(sheet).strip().casefold():
            return name
    raise DataError(f"The workbook has no sheet {sheet!r}. {nearest(sheet, names)}")


def _holds_numbers(sheet: Any) -> bool:
    """A sheet of notes has none."""
    cells = (cell_text(cell) for row in sheet.to_python(nrows=100) for cell in row)
    return any(re.fullmatch(r"[-+\d\s.,;A-Z]*\d[-+\s.,;A-Z]*", cell[:200]) for cell in cells)
