"""Labels of the rows of a table that stand for several levels."""

import itertools
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from typing import Any

import pandas as pd

from multievent.compiler.variables import LevelOrder
from multievent.definition.naming import StateNames

_MOST_LEVELS_LISTED = 4
_WIDEST = 50  # characters, of a label in pieces


class Levels(str):
    """The levels that share a row. A row stands for every combination of its columns' levels.

    Where that would say too much, as for "adults, and the young from age 1", each column lists the same
    number of `pieces`, shown apart by semicolons, and the row stands for each piece in turn.
    """

    levels: tuple[Hashable, ...]
    pieces: tuple[Any, ...]

    def __new__(cls, text: str, levels: Iterable[Hashable] = (), pieces: Iterable[Any] = ()) -> "Levels":
        shown = super().__new__(cls, text)
        shown.levels, shown.pieces = tuple(levels), tuple(pieces)
        return shown


def merged_levels(column: str, levels: list[Any], order: LevelOrder) -> Any:
    distinct = order.sorted(column, levels) if len(levels) > 1 else levels
    if len(distinct) == 1:
        return distinct[0]
    runs: list[list[Any]] = []
    for level in distinct:
        follows = runs and type(level) is type(runs[-1][-1]) is int and runs[-1][-1] == level - 1
        runs += [] if follows else [[]]
        runs[-1].append(level)
    texts = [f"{run[0]}..{run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs]
    return Levels(_listed(texts, len(distinct)), distinct)


def in_pieces(pieces: list[Any]) -> Any:
    spelt = [getattr(piece, "levels", (piece,)) for piece in pieces]
    if all(levels == spelt[0] for levels in spelt):
        return pieces[0]
    text = "; ".join(texts := list(map(str, pieces)))
    if len(text) > _WIDEST:  # the first piece is always whole, so that no two rows read alike
        rest = f"... ({len(texts)} in all)"
        ends = itertools.accumulate(len(piece) + 2 for piece in texts)
        text = "; ".join([*texts[: max(sum(end + len(rest) <= _WIDEST for end in ends), 1)], rest])
    return Levels(text, dict.fromkeys(level for levels in spelt for level in levels), pieces)


def with_state_names(labels: pd.DataFrame, names: StateNames) -> pd.DataFrame:
    return _relabelled(labels, names.labels, names.name)


def with_state_codes(labels: pd.DataFrame, names: StateNames) -> pd.DataFrame:
    return _relabelled(labels, names.labels, names.code)


def _relabelled(
    labels: pd.DataFrame, columns: Collection[str], change: Callable[[Hashable, Any], Any]
) -> pd.DataFrame:
    def named(column: Hashable, cell: Any) -> Any:
        if not isinstance(cell, Levels):
            return change(column, cell)
        if cell.pieces:
            return in_pieces([named(column, piece) for piece in cell.pieces])
        levels = [change(column, level) for level in cell.levels]
        return Levels(_listed(list(map(str, levels)), len(levels)), levels)

    def column(name: str) -> pd.Series:
        cells = [named(name, cell) for cell in labels[name]]
        mixed = any(cell is None or isinstance(cell, Levels) for cell in cells)
        return pd.Series(cells, labels.index, dtype=object if mixed or not cells else None)

    return labels.assign(**{name: column(name) for name in labels if name in columns})


def with_figures(labels: pd.DataFrame, /, **figures: Any) -> pd.DataFrame:
    """A covariate that has the name of a figure, such as status, gets an underscore."""
    return labels.rename(columns={name: f"{name}_" for name in figures}).assign(**figures)


def _listed(texts: list[str], n_levels: int) -> str:
    too_many = len(texts) > _MOST_LEVELS_LISTED
    return ", ".join([*texts[: _MOST_LEVELS_LISTED - 1], f"... ({n_levels} in all)"] if too_many else texts)


def pieces_of(row: Mapping[Any, Any]) -> list[dict[Any, Any]]:
    split = {column: cell.pieces for column, cell in row.items() if isinstance(cell, Levels) and cell.pieces}
    return [{**row, **dict(zip(split, own, strict=True))} for own in zip(*split.values(), strict=True)] or [
        {**row}
    ]


def piece_by_piece(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a row for each piece."""
    cells = (cell for _, column in table.items() if column.dtype == object for cell in column)
    if not any(isinstance(cell, Levels) and cell.pieces for cell in cells):
        return table
    rows = [piece for row in table.to_dict("records") for piece in pieces_of(row)]
    return pd.DataFrame(
        {name: pd.Series([row[name] for row in rows], dtype=column.dtype) for name, column in table.items()}
    )
