"""E-SURGE's HEADED and BIOMECO files."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from multievent.data.reading import occasions
from multievent.data.reading.edits import edited
from multievent.data.reading.grid import Grid
from multievent.data.reading.notes import note
from multievent.data.reading.options import Options, Records
from multievent.data.reading.table import Table, build_table
from multievent.data.reading.values import Column
from multievent.data.reading.wide import encode_history, read_bare_table
from multievent.errors import DataError

_LABEL = re.compile(r"(H|S|RC|\$?COV):(.*)", re.IGNORECASE | re.DOTALL)
HEADED_LINE = re.compile(r"(?:^|[ \t,;])\"?H:(?![\\/])", re.IGNORECASE | re.MULTILINE)


def is_headed(table: Table) -> bool:
    return any(name.upper().startswith("H:") for name in table.header or [])


def read_headed(table: Table, options: Options) -> Records:
    options.refuse("a HEADED file, whose labels say what each column is", "count", "history", "when", "event")
    kinds: dict[str, list[tuple[str, Column]]] = {"H": [], "S": [], "RC": [], "COV": [], "$COV": []}
    covariates: dict[str, Any] = {}
    for label, column in (((table.header or [])[place], table.columns[place]) for place in table.kept):
        parts = _LABEL.fullmatch(label)
        kind, name = (parts[1].upper(), parts[2].strip()) if parts else ("", "")
        if not kind or (kind.endswith("COV") and (not name or name in covariates)):
            raise DataError(
                f"The label {label!r} is not known, or is repeated. Use H:, S:, RC:, COV:name for a number "
                "and $COV:name for a factor."
            )
        kinds[kind].append((name, column))
        if kind == "COV":
            column.warn_of_errors()
        if kind.endswith("COV"):
            covariates[name] = column.labels() if kind == "$COV" else column.numbers()
    for name in options.covariate_names:
        if name not in covariates:
            raise DataError(f"covariates= names {name!r}, but no column is labelled COV:{name}.")
    if not kinds["H"]:
        raise DataError("drop= leaves no H: column. Keep the histories.")
    note(
        "The file is in E-SURGE's HEADED format: its labels give the occasions, the counts and the covariates."
    )
    counts = np.column_stack([column.counts() for _, column in kinds["S"]] or [np.ones(table.n_rows)])
    for _, column in kinds["RC"]:
        counts = np.where(_censored(column)[:, None], -np.abs(counts), counts)
    return Records(
        encode_history([column for _, column in kinds["H"]], options),
        counts,
        table.lines,
        covariates,
        _groups([name for name, _ in kinds["S"]], options),
        _names(covariates, options),
        _labels([name for name, _ in kinds["H"]]),
    )


def _names(covariates: dict[str, Any], options: Options) -> np.ndarray | None:
    if options.animal is None or options.animal is False:
        return None
    if options.animal not in covariates:
        raise DataError(f"animal={options.animal!r} is not the name of a $COV: column.")
    return covariates.pop(str(options.animal))


def _censored(column: Column) -> np.ndarray:
    values = column.numbers()
    if (unknown := (values != 0) & (values != -1)).any():
        value = column.values[column.index[np.argmax(unknown)]]
        raise DataError(
            f"At {column.where(value)}, the censoring value {value!r} has no known meaning. Write 0, or -1 "
            "for an animal lost on its last capture."
        )
    return values == -1


def _groups(names: Sequence[str], options: Options) -> dict[str, list[str]]:
    if options.n_groups not in (0, max(len(names), 1)):
        raise DataError(
            f"groups= has {options.n_groups} levels, but there are {len(names)} S: columns. A $COV: column "
            "gives groups without groups=."
        )
    own = {"group": [name or str(number) for number, name in enumerate(names, start=1)]}
    return options.group_levels or (own if len(names) > 1 else {})


def _labels(names: Sequence[str]) -> list[Any] | None:
    """The names after H:. Unnamed occasions continue a series such as A1984 ... A1989, or take a number."""
    if len(names) == 1 or not any(names):
        return None
    parts = {place: re.fullmatch(r"(\D*)([0-9]{1,9})", name) for place, name in enumerate(names) if name}
    series = {(part[1], int(part[2]) - place) if part else None for place, part in parts.items()}
    stem, first = (len(parts) > 1 and len(series) == 1 and series.pop()) or ("", 1)
    full = [name or f"{stem}{first + place}" for place, name in enumerate(names)]
    if len(set(full)) < len(full):
        return None
    return [int(name) for name in full] if all(re.fullmatch(r"[0-9]{1,9}", name) for name in full) else full


def biomeco_start(grid: Grid) -> int | None:
    """The row after the two that hold $."""
    marks = [[cell for cell in grid.row(row) if cell] == ["$"] for row in range(min(len(grid), 12))]
    return next((row + 2 for row in range(1, len(marks) - 1) if marks[row] and marks[row + 1]), None)


def read_biomeco(grid: Grid, start: int, options: Options) -> Records:
    sizes = re.findall(r"[^\s,;]+", " ".join(cell for row in range(start - 2) for cell in grid.row(row)))[-2:]
    if len(sizes) < 2 or not all(re.fullmatch(r"[0-9]{1,9}", size) for size in sizes):
        raise DataError(f"Line {grid.lines[start - 3]} must give the numbers of rows and of columns.")
    table = build_table(grid.take(slice(start, None)), replace(options, header=False))
    if [table.n_rows, len(table.columns)] != list(map(int, sizes)):
        raise DataError(
            f"Line {grid.lines[start - 3]} announces {sizes[0]} rows and {sizes[1]} columns, but there are "
            f"{table.n_rows} and {len(table.columns)}. Correct it, unless the file is cut short."
        )
    note("The file is in E-SURGE's BIOMECO format.")
    options.refuse("a BIOMECO file", "drop")
    table = edited(table, options)
    last = len(table.columns) - len(options.covariate_names) - 1
    if options.count is None and not options.n_groups and last > 0:
        if _several_counts(table.columns[: last + 1]):
            raise DataError(
                "The file does not say how many of its last columns are counts. Give groups= one level for "
                "each, or count=-1 if there is only one."
            )
        options = replace(options, count=last)
    return read_bare_table(table, options)


def _several_counts(columns: Sequence[Column]) -> bool:
    """A row without animals in the last column has them, most likely, in an earlier one."""
    empty = np.mean(columns[-1].numbers() == 0)
    return bool(empty > 0.25) or occasions.looks_like_counts(columns[:-1], named=True)
