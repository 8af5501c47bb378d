"""From text or a spreadsheet to rows of tidy cells: separators, quotes, spaces and blank rows."""

import csv
import datetime
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from multievent import limits
from multievent.data.reading.text import blank_comments, require_few_rows, tidy
from multievent.errors import DataError

BLANKS = " "
MOST_COLUMNS = 10 * limits.OCCASIONS
MOST_CELLS = limits.FILE_BYTES // 2
_LEADING_COMMENT = re.compile(r"^[ \t]*/\*(.*?)(\*/|\Z)", re.DOTALL | re.MULTILINE)
_SEPARATOR_LINE = re.compile(r'\s*"?sep=([,;\t|])"?[ ,;\t]*(?=\n)', re.IGNORECASE)
_UNSPLIT = re.compile(r"\t|;|^[-\d.,]+( +[-\d.,]+)+$")
_OPEN_CELL = re.compile(r"""(?:^|[,;\t| ])"(?:[^"]|"")*$""")

Row = tuple[int, list[str]]  # the line's number, and its cells


@dataclass
class Grid:
    """Rows of any length, end to end, as indices into their vocabulary. Word 0 is the empty cell."""

    cells: np.ndarray
    words: np.ndarray
    starts: np.ndarray
    widths: np.ndarray
    lines: np.ndarray
    separator: str | None = None
    exact: frozenset[str] = frozenset()  # the fractions that a workbook holds as numbers

    @classmethod
    def of(cls, rows: Iterable[Row], separator: str | None = None) -> "Grid":
        parts, words = [np.zeros(0, np.int32)], [""]
        lines: list[int] = []
        widths: list[int] = []
        for batch in _batches(rows, lines, widths):
            index, found = pd.factorize(np.array(batch, object))
            parts.append((index + len(words)).astype(np.int32))
            words += map(str.strip, found)
        numbers, vocabulary = pd.factorize(np.array(words, object))
        numbers = numbers.astype(np.int32)
        cells = np.concatenate([numbers[part] for part in parts])
        sizes = np.array(widths, np.int64)
        grid = cls(cells, vocabulary, np.cumsum(sizes) - sizes, sizes, np.array(lines, np.int64), separator)
        return grid.take(np.logical_or.reduceat(cells > 0, grid.starts)) if len(sizes) else grid

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Any) -> "Grid":
        return replace(self, starts=self.starts[rows], widths=self.widths[rows], lines=self.lines[rows])

    def row(self, row: int) -> list[str]:
        return self.words[self.cells[self.starts[row] : self.starts[row] + self.widths[row]]].tolist()

    def column(self, position: int) -> np.ndarray:
        """The words of one column; a row that ends before it gives the empty one."""
        return np.where(self.widths > position, self.cells.take(self.starts + position, mode="clip"), 0)

    def usual_width(self) -> int:
        return int(np.bincount(self.widths).argmax())


def _batches(rows: Iterable[Row], lines: list[int], widths: list[int]) -> Iterator[list[str]]:
    batch: list[str] = []
    for line, cells in rows:
        if cells:
            lines.append(line)
            widths.append(len(cells))
            batch += cells
            if len(batch) > MOST_COLUMNS:
                require_few_columns(len(cells))
                yield batch
                batch = []
    yield batch


def require_few_columns(columns: int) -> None:
    remedy = f"A study may have {limits.OCCASIONS:,} occasions; does each record have a line of its own?"
    limits.require_within(columns, MOST_COLUMNS, "cells in one row", remedy)


def pieces(text: str, end: str) -> Iterator[str]:
    """text.split(end), a megabyte at a time."""
    start = 0
    while (stop := text.find(end, start + 2**20)) >= 0:
        yield from _short(text[start:stop].split(end))
        start = stop + 1
    yield from _short(text[start:].split(end))


def _short(parts: list[str]) -> list[str]:
    remedy = "Does each record have a line of its own?"
    limits.require_within(max(map(len, parts)), 100 * MOST_COLUMNS, "characters in one record", remedy)
    return parts


def split_text(text: str) -> Grid:
    require_few_rows(text.count("\n") - text.count("\n\n"))
    text = blank_comments(text, pattern=_LEADING_COMMENT)[0]
    if stated := _SEPARATOR_LINE.match(text):
        separator, text = stated[1], "\n" * stated[0].count("\n") + text[stated.end() :]
    else:
        lines = (line[:20_000] for line in pieces(text, "\n") if line.strip(" \t,;") and line[0] != "#")
        sample = _joined_at_line_breaks(list(islice(lines, 60)))
        if 2 * sum(line.count(";") == 1 and line.rstrip().endswith(";") for line in sample) > len(sample):
            text = re.sub(r";[ \t]*$", "", text, flags=re.MULTILINE)  # it ends rows, and separates nothing
            sample = [line.rstrip().removesuffix(";") for line in sample]
        separator = max(("\t", ";", ",", "|", BLANKS), key=lambda mark: _fitness(sample, mark))
        if not _fitness(sample, separator) or sample[0].strip(' "').lower() == "ch":
            separator = "\t"  # one column, in which commas separate codes
    return Grid.of(_rows(pieces(text, "\n"), separator, '"' in text), separator)


def _joined_at_line_breaks(lines: list[str]) -> list[str]:
    """A cell in quotes may run over a few lines."""
    joined = []
    while lines:
        closing = (k for k in range(1, min(len(lines), 12)) if lines[k].count('"') % 2)
        end = next(closing, 0) if lines[0].count('"') % 2 and _OPEN_CELL.search(lines[0]) else 0
        joined.append(" ".join(lines[: end + 1]))
        lines = lines[end + 1 :]
    return joined


def _fitness(sample: Sequence[str], separator: str) -> float:
    """How well a separator cuts the first lines into rows of one width."""
    try:
        rows = [next(_rows([line], separator, '"' in line, strict=False))[1] for line in sample]
    except DataError:
        return 0
    if separator != BLANKS:
        rows = [
            row[:-1] if len(row) > 2 and not row[-1].strip() and separator == "\t" else row for row in rows
        ]
    widths = Counter(len(row) for row in reversed(rows))
    width = widths.most_common(1)[0][0] if rows else 0
    if width < 2:
        return 0
    if separator == "\t" and sum(sum(map(bool, row)) > 1 for row in rows) * 2 < len(rows):
        return 0  # stray tabs at the ends of lines

    def clean(cell: str) -> bool:
        stray = separator == BLANKS and (cell.endswith(",") or cell.startswith(",") or cell.count(",") > 20)
        return not stray and not _UNSPLIT.search(cell.strip())

    score = sum((1 if all(map(clean, row)) else 0.4) for row in rows if len(row) == width)
    if separator == "\t":  # an empty last cell was taken off above
        score += 0.99 * widths[width - 1] + 0.99 * widths[width + 1]
    return score


def _rows(lines: Iterable[str], separator: str, quoted: bool, strict: bool = True) -> Iterator[Row]:
    if not quoted:
        mark = None if separator == BLANKS else separator
        yield from enumerate((line.split(mark) for line in lines), start=1)
        return
    if separator == BLANKS:
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(
        (line + "\n" for line in chain(lines, [""])), delimiter=separator, skipinitialspace=True
    )
    line = 1
    try:
        for cells in reader:
            if strict and reader.line_num > line:
                _check_line_breaks(cells, separator, line)
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(f"Line {line} has a cell that never ends. Close its quotation mark.") from None


def _check_line_breaks(cells: list[str], separator: str, line: int) -> None:
    """A note may hold a line break, but a stray quotation mark must not swallow records."""
    for cell in cells:
        if cell.endswith("\n\n") or ("\n" in cell and cell.count(separator) >= max(len(cells) - 1, 1)):
            raise DataError(f"Line {line} opens a quotation mark that runs on over other rows. Close it.")


def cell_text(value: Any) -> str:
    """A typed cell as it would stand in a text file."""
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return (
            str(int(value)) if abs(float(value)) < 1e15 else f"{value:.14E}"
        )  # a spreadsheet keeps 15 digits
    if value is None or value is pd.NaT:
        return ""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)
