"""From rows of cells to a table: titles, the header, and rows of the wrong length."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from multievent import limits
from multievent.data.codes import MISSING_WORDS
from multievent.data.histories import line_of
from multievent.data.reading import vocabulary
from multievent.data.reading.grid import BLANKS, MOST_CELLS, Grid, cell_text
from multievent.data.reading.note import NOTE_START
from multievent.data.reading.notes import few, note
from multievent.data.reading.options import Options, listed, plain
from multievent.data.reading.times import YEAR, is_date
from multievent.data.reading.values import NUMBER, Column, unprotect
from multievent.errors import DataError, nearest

_MOST_TITLES = 30


@dataclass
class Table:
    header: list[str] | None
    columns: list[Column]
    lines: np.ndarray | None
    note: str | None = field(default=None, kw_only=True)
    dropped: frozenset[int] = field(default=frozenset(), kw_only=True)

    @classmethod
    def of(cls, grid: Grid, header: list[str] | None, positions: Sequence[int], options: Options) -> "Table":
        limits.require_within(len(grid) * len(positions), MOST_CELLS, "cells", "Pool equal histories.")
        columns = []
        for number, position in enumerate(positions):
            index, used = pd.factorize(grid.column(position))
            name = repr(header[number]) if header and header[number] else str(number + 1)
            index = index.astype(np.min_scalar_type(len(used)))
            usual = "," if grid.separator == ";" else None
            words = grid.words[used].tolist()
            columns.append(
                Column(name, index, words, line_of(grid.lines), options.decimal, usual, exact=grid.exact)
            )
        return cls(header, columns, grid.lines)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> "Table":
        columns = []
        for name, series in frame.items():
            try:
                index, values = pd.factorize(series, use_na_sentinel=False)
            except TypeError:
                raise DataError(f"Column {name!r} must hold one value in each cell.") from None
            cells = (int(value) if isinstance(value, bool | np.bool_) else value for value in values)
            words = [cell_text(cell).strip() for cell in cells]
            columns.append(Column(repr(name), index, words, line_of(None), original=series))
        numbered = list(frame.columns) == list(range(frame.shape[1]))
        return cls(None if numbered else [cell_text(name).strip() for name in frame.columns], columns, None)

    @property
    def n_rows(self) -> int:
        return len(self.columns[0].index)

    @property
    def kept(self) -> list[int]:
        return [place for place in range(len(self.columns)) if place not in self.dropped]

    def numbers(self, rows: Sequence[int]) -> list[int]:
        """Of these rows' lines, or of a frame's records."""
        return [int(self.columns[0].place(row).split()[-1]) for row in rows]

    def take(self, rows: np.ndarray) -> "Table":
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, lines=None if self.lines is None else self.lines[rows])

    def find(self, key: Any, argument: str) -> int:
        """The position of the column that an argument gives by name or by position."""
        names, width = self.header or [], len(self.columns)
        for same in (str, plain, lambda name: plain(re.sub(r"(?i)^\$?COV:", "", name))):
            found = [place for place, name in enumerate(names) if same(name) == same(str(key))]
            if len(found) == 1 and not (isinstance(key, int | np.integer) and -width <= key < width):
                return found[0]
        if (
            not isinstance(key, bool)
            and re.fullmatch(r"-?[0-9]{1,9}", str(key))
            and -width <= int(key) < width
        ):
            return int(key) % width
        choices = nearest(key, names) if names else "The table has no header."
        raise DataError(
            f"{argument}={key!r} is not a column. {choices} A position runs from 0 to {width - 1}, and -1 is "
            "the last."
        )

    def named(self, names: Collection[str]) -> list[int]:
        return [place for place in self.kept if self.header and plain(self.header[place]) in names]


def build_table(grid: Grid, options: Options) -> Table:
    grid = _passing_over(grid, ~np.isin(grid.lines, listed(options.skip_lines)), "as skip_lines= asks")
    grid = _without_remarks(grid)
    if not len(grid):
        raise DataError("The file holds no data.")
    grid = _passing_over(grid, np.arange(len(grid)) >= _count_titles(grid), "as a title")
    header = None
    if options.names_a_column(grid.row(0)) or _is_header(grid) if options.header is None else options.header:
        header = [unprotect(" ".join(name.split("\n"))) for name in grid.row(0)]
        note(f"Line {grid.lines[0]} is the header.")
        grid = _without_repeats(grid).take(slice(1, None))
    written = None
    if header and header[-1].startswith(NOTE_START):
        written, header[-1] = header[-1], ""
    width, header = _common_width(grid, header)
    used = [place for place in range(width) if (header and header[place]) or grid.column(place).any()]
    if not used:
        raise DataError("The file holds no data.")
    if header is None:  # an empty column among the occasions is one of them
        used = list(range(used[0], used[-1] + 1))
    table = Table.of(grid, header and [header[place] for place in used], used, options)
    table.note = written
    return table


def _passing_over(grid: Grid, keep: np.ndarray, why: str) -> Grid:
    if keep.all():
        return grid
    lines = grid.lines[~keep]
    note(f"Passed over {why}: line{'s' * (len(lines) > 1)} {few(lines[:8].tolist(), 8, len(lines))}.")
    return grid.take(keep)


def _without_remarks(grid: Grid) -> Grid:
    """Drop the lines that start with #, unless they have the shape of a record."""
    if not len(grid):
        return grid
    first = grid.column(0)
    marked = np.flatnonzero(
        np.isin(first, [word for word in np.unique(first) if grid.words[word].startswith(("#", "```"))])
    )
    keep, width = np.ones(len(grid), bool), grid.usual_width()
    for row in marked.tolist():
        cells = grid.row(row)
        prose = grid.separator == BLANKS and not cells[0].strip("#")
        keep[row] = not prose and cells[0][0] == "#" and len(cells) == width and any(cells[1:])
    return _passing_over(grid, keep, "as a remark")


def _filled(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if cell]


def _count_titles(grid: Grid) -> int:
    """The rows above the header, or above the first record."""
    top = [grid.row(row) for row in range(min(len(grid), 2 * _MOST_TITLES))]
    width = len(top[-1]) if len(top) < 5 else int(np.bincount(grid.widths[len(top) // 2 :]).argmax())
    filled = max(len(_filled(cells)) for cells in top[len(top) // 2 :])
    for row, cells in enumerate(top[: min(_MOST_TITLES, len(top) - 1)]):
        prose = re.search(r"[^\W\d_]{2}", cells[0] or " ".join(cells)) and any(
            map(str.islower, "".join(cells))
        )
        prose = prose or bool(re.search(r"[^\W\d_]{3} +\w", " ".join(cells)))
        data = sum(bool(NUMBER.fullmatch(cell)) and not YEAR.fullmatch(cell) for cell in cells)
        if not prose or data > max(len(_filled(cells)) / 2, 1) or _lists_columns(cells):
            return row
        misfit = len(cells) != width or len(_filled(cells)) <= min(filled / 2, 2)
        if not misfit and not _lists_columns(top[row + 1]):
            return row
        if not misfit and not _is_header(grid.take(slice(row + 1, None))):
            return row
    return min(_MOST_TITLES, len(top) - 1)


def _lists_columns(cells: Sequence[str]) -> bool:
    """Whether most cells are names that tables of histories are known to use."""
    names = _filled(cells)
    if any(plain(name) == "ch" or name.upper().startswith("H:") for name in names):
        return True
    known = [
        name
        for name in names
        if plain(name) in vocabulary.KNOWN or re.fullmatch(r"[^\W\d]+\.?\d+|\d{4}", name)
    ]
    return len(known) > len(names) / 2 and (len(known) > 1 or plain(known[0]) in vocabulary.HISTORY)


def _is_header(grid: Grid) -> bool:
    cells = grid.row(0)
    below = [grid.row(row) for row in range(1, min(len(grid), 200))]
    seen = {cell for row in below if row != cells for cell in row}
    names = _filled(cells)
    if any(plain(name) in vocabulary.HISTORY or name.upper().startswith("H:") for name in names):
        return True
    if "0" in names and not any(plain(name) in vocabulary.KNOWN - seen for name in names):
        return _counts_up(cells, seen, grid, 0)
    lettered = any(len(cell) == 1 and cell.isalpha() for cell in seen) or not below
    signs = set("".join(seen))

    def is_name(place: int, cell: str) -> bool:
        if cell in seen or cell in MISSING_WORDS:
            return False
        under = [row[place] for row in below if place < len(row)]
        if YEAR.fullmatch(re.sub(r"[._-]\d\d?$", "", cell)) or is_date(cell):
            return len(names) > 1 and all(len(other) < 4 for other in under)
        alike = all(len(other) == len(cell) for other in under) and (set(cell) <= signs or "0" in cell[::2])
        if len(cell) == 1:
            return cell.isalpha() and not lettered
        return any(sign.isalpha() or sign in "/-" for sign in cell[1:] + cell[0].strip("-")) and not alike

    found = [cell for place, cell in enumerate(cells) if is_name(place, cell)]
    if len(found) > len(names) / 2 or any(plain(name) in vocabulary.KNOWN for name in found):
        return True
    return _counts_up(cells, seen, grid, 1)


def _counts_up(cells: Sequence[str], seen: set[str], grid: Grid, start: int) -> bool:
    """Whether the first row numbers the occasions 1, 2, 3, ..."""
    numbers = [cell for cell in cells if cell.isdecimal() and len(cell) < 6]
    if len(numbers) < 3 or [int(cell) for cell in numbers] != list(range(start, start + len(numbers))):
        return False
    if len(set(numbers) - seen) > 1 or len(numbers) < len(cells):
        return not set(numbers) <= seen
    raise DataError(
        f"Line {grid.lines[0]} ({' '.join(cells[:8])}) may number the occasions or be a history. Give "
        "header=True or header=False."
    )


def _without_repeats(grid: Grid) -> Grid:
    """Joined files repeat their header."""
    first = grid.column(0)
    keep = np.ones(len(grid), bool)
    if not grid.row(0)[0].isdecimal() or len(grid.row(0)[0]) > 1:
        rows = np.flatnonzero(first == first[0])[1:1000]
        keep[[row for row in rows if grid.row(row) == grid.row(0)]] = False
    return _passing_over(grid, keep, "as the header again")


def _common_width(grid: Grid, header: list[str] | None) -> tuple[int, list[str] | None]:
    if not len(grid):
        return len(header or []), header
    width = grid.usual_width()
    if header is not None:
        if len(header) == width - 1 and grid.column(width - 1).any() and _has_row_names(grid):
            header = ["", *header]
        while not header[-1] and len(header) > width:
            header = header[:-1]
        width = len(header)
    needed = width
    while needed > 1 and not (header and header[needed - 1]) and not grid.column(needed - 1).any():
        needed -= 1
    wrong = grid.widths < needed
    if grid.widths.max() > width:
        filled = np.concatenate([[0], np.cumsum(grid.cells > 0, dtype=np.int32)])
        wrong |= filled[grid.starts + grid.widths] > filled[grid.starts + np.minimum(grid.widths, width)]
    if wrong.any():
        row = int(np.argmax(wrong))
        raise DataError(
            f"Line {grid.lines[row]} has {grid.widths[row]} cells ({' '.join(grid.row(row))[:60]}), but "
            f"{'the header has' if header else 'other lines have'} {needed}. Give every row the same "
            "columns, with NA for a gap, and put quotes round a cell that holds the separator. If the line is "
            f"no record, give skip_lines=[{grid.lines[row]}]."
        )
    return width, header


def _has_row_names(grid: Grid) -> bool:
    """R writes no name above its row names."""
    first = grid.column(0)
    return len(np.unique(first)) == len(first) and not any(word[:1] == "0" for word in grid.words[first])
