"""Reads the engine's tables as a user would: by their labels."""

import numpy as np
import pandas as pd

from multievent.compiler.levels import pieces_of


def rows_at(table, wheres):
    """For each mapping of variables, the rows that stand for it. Columns that it lacks are passed over."""
    labels = table.iloc[:, : list(table.columns).index("estimate")]
    listed = labels.to_dict("records") if labels.shape[1] else [{}] * len(table)
    pieces = [(k, piece) for k, row in enumerate(listed) for piece in pieces_of(row)]
    matches = np.ones((len(wheres), len(pieces)), bool)
    for column in labels:
        cells = [
            None if pd.isna(x := piece[column]) else set(getattr(x, "levels", [x])) for _, piece in pieces
        ]
        answers = {}
        for own, where in zip(matches, wheres, strict=True):
            if column in where:
                if (level := where[column]) not in answers:
                    any_of = level if isinstance(level, frozenset) else {level}
                    answers[level] = np.array([cell is None or bool(cell & any_of) for cell in cells], bool)
                own &= answers[level]
    owners = np.array([k for k, _ in pieces], int)
    return [np.unique(owners[own]) for own in matches]


def figures_at(r, table, places):
    """A row of the table for each place, and one more for each further row that claims it. `place` says which."""
    wheres = [r.variables(*place[2:], place.member) for place in places]
    found = rows_at(table, wheres)
    for place, where, rows in zip(places, wheres, found, strict=True):
        assert len(rows), f"No row stands for {place.family} at {where}:\n{table}"
    owners = np.repeat(np.arange(len(places)), [len(rows) for rows in found])
    return table.iloc[np.concatenate(found)].assign(place=owners).reset_index(drop=True)


def require(holds, what, rows, **columns):
    holds = np.asarray(holds)
    assert holds.all(), f"{what}:\n{rows.assign(**columns)[~holds].head(8).to_string()}"
