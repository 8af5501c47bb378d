"""E-SURGE's GEPAT pattern files, as plain data."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from multievent import limits
from multievent.data.reading import naming
from multievent.data.reading.text import decode_text, load_bytes
from multievent.errors import DataError

ZERO = "-"
REST = "*"
BLOCKS = ("initial state", "transition", "event")
_LETTER = re.compile(r"[^\W\d_]\w{0,30}")
_SIZE = re.compile(r"0*[1-9][0-9]{0,8}")

_Lines = Iterator[tuple[int, list[str]]]


@dataclass(frozen=True)
class Step:
    """One matrix. A cell is ZERO, REST or a letter; equal letters are not equal values."""

    label: str  # "" if the file gives none
    cells: tuple[tuple[str, ...], ...]
    line: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.cells), len(self.cells[0])


@dataclass(frozen=True)
class Pattern:
    """The steps of each block, multiplied left to right. `initial` leaves out the last state, dead."""

    initial: tuple[Step, ...]
    transition: tuple[Step, ...]
    event: tuple[Step, ...]

    @property
    def n_states(self) -> int:
        return self.transition[0].shape[0]

    @property
    def n_events(self) -> int:
        return self.event[-1].shape[1]


def read_pattern(path: str | os.PathLike[str], *, encoding: str | None = None) -> Pattern:
    with naming(path):
        return parse_pattern(decode_text(load_bytes(path), encoding))


def parse_pattern(text: str) -> Pattern:
    rows = enumerate((line.partition("%")[0].split() for line in text.split("\n")), start=1)
    lines = ((number, words) for number, words in rows if words)
    number, blocks = _whole_number(lines, "the number of blocks, 3")
    if blocks != len(BLOCKS):
        raise DataError(f"Line {number} announces {blocks} blocks. A pattern has 3: {', '.join(BLOCKS)}.")
    pattern = Pattern(*(_block(lines, block) for block in BLOCKS))
    for number, _ in lines:
        raise DataError(f"Line {number} comes after the last event step. Remove it, or count it in its step.")
    _check_ends(pattern)
    return pattern


def _next(lines: _Lines, wanted: str) -> tuple[int, list[str]]:
    for line in lines:
        return line
    raise DataError(f"The file ends before {wanted}. Save the pattern again from GEPAT.")


def _whole_number(lines: _Lines, wanted: str) -> tuple[int, int]:
    number, words = _next(lines, wanted)
    if len(words) != 1 or not _SIZE.fullmatch(words[0]):
        raise DataError(f"Line {number} ({' '.join(words)[:60]}) must hold {wanted}, and nothing else.")
    return number, int(words[0])


def _block(lines: _Lines, block: str) -> tuple[Step, ...]:
    _, n_steps = _whole_number(lines, f"the number of {block} steps")
    steps = tuple(_step(lines, f"{block} step {step + 1}") for step in range(n_steps))
    for before, after in pairwise(steps):
        if before.shape[1] != after.shape[0]:
            raise DataError(
                f"The {block} step at line {after.line} has {after.shape[0]} rows, but needs one for each of "
                f"the {before.shape[1]} columns of the step before."
            )
    return steps


def _step(lines: _Lines, name: str) -> Step:
    number, words = _next(lines, name)
    if len(words) < 2 or not all(_SIZE.fullmatch(word) for word in words[:2]):
        raise DataError(f"Line {number} ({' '.join(words)[:60]}) must start {name} with: rows columns label.")
    n_rows, n_columns = int(words[0]), int(words[1])
    limits.require_within(max(n_rows, n_columns), limits.STATES, "states", "Merge some states.")
    cells = tuple(_row(lines, f"row {row + 1} of {name}", n_columns) for row in range(n_rows))
    return Step(" ".join(words[2:]), cells, number)


def _row(lines: _Lines, name: str, n_columns: int) -> tuple[str, ...]:
    number, cells = _next(lines, name)
    if len(cells) != n_columns:
        raise DataError(f"Line {number}, {name}, has {len(cells)} cells, but needs {n_columns}.")
    for cell in cells:
        if cell not in (ZERO, REST) and not _LETTER.fullmatch(cell):
            raise DataError(
                f"Line {number}, {name}, has the cell {cell[:40]!r}. Write - for zero, * for the rest of the "
                "row, or a letter for a parameter."
            )
    if cells.count(REST) > 1:
        raise DataError(
            f"Line {number}, {name}, has more than one *. Only one cell can be the rest of a row."
        )
    return tuple(cells)


def _check_ends(pattern: Pattern) -> None:
    states = pattern.n_states
    ends = (
        (pattern.initial[0], 0, 1, "the initial state starts from a single row"),
        (pattern.initial[-1], 1, states - 1, f"there are {states} states, and the dead one is left out"),
        (pattern.transition[-1], 1, states, f"there are {states} states"),
        (pattern.event[0], 0, states, f"there are {states} states"),
    )
    for step, axis, needed, why in ends:
        if step.shape[axis] != needed:
            raise DataError(
                f"The step at line {step.line} has {step.shape[axis]} {('rows', 'columns')[axis]}, but needs "
                f"{needed}: {why}."
            )
