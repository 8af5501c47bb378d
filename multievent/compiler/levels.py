"""Labels of the rows of a table that stand for several levels."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import pandas as pd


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


def in_pieces(pieces: list[Any]) -> Any:
    if all(piece == pieces[0] for piece in pieces):
        return pieces[0]
    levels = dict.fromkeys(level for piece in pieces for level in getattr(piece, "levels", [piece]))
    return Levels("; ".join(map(str, pieces)), levels, pieces)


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
