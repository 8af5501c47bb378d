"""Turns places where a quantity has a value into a table with one row for each distinct value."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from multievent.compiler.bounds import bounds_of
from multievent.compiler.conditions import by_place, by_row, conditions_of
from multievent.compiler.features import Features
from multievent.compiler.identity import signatures
from multievent.compiler.levels import Levels, in_pieces, merged_levels
from multievent.compiler.problem import Problem
from multievent.compiler.queries import RANGES, Cells, Evaluator, Query
from multievent.compiler.variables import LevelOrder
from multievent.kernels import tape as ops

_ROWS_PUSHED_TO_EXTREMES = 20


class Place(NamedTuple):
    """`records` are the animals to which it applies."""

    labels: dict[str, Any]
    slot: int
    features: Features
    records: np.ndarray


def tabulate(
    problem: Problem,
    name: str,
    places: list[Place],
    link: str | None,
    limits: tuple[float, float] | None = None,
    kept: Collection[str] = (),
    by_animal: bool = True,
    families: Iterable[str] = (),
) -> Query:
    """Rows that differ in a column of `kept` stay apart, even with one value. No `link` means: find one.

    The conditions in the formulas of `families` get columns.
    """
    slots, order = [place.slot for place in places], problem.specifier.order
    bounds = bounds_of(problem, slots)
    candidates = Evaluator(
        problem, [Cells(slot, bounds=own) for slot, own in zip(slots, bounds, strict=True)]
    )
    equal: dict[Hashable, list[int]] = {}
    for k, (place, signature) in enumerate(zip(places, signatures(problem, slots), strict=True)):
        equal.setdefault((signature, *map(place.labels.get, kept)), []).append(k)
    pieces = [_unambiguous(places, members) for members in equal.values()]
    columns = _columns_that_matter(places, [piece for own in pieces for piece in own], kept)
    for own in pieces:
        own.sort(key=lambda members: _sort_key(places, members, columns, order))
    pieces.sort(key=lambda own: _sort_key(places, own[0], columns, order))
    groups = [[k for piece in own for k in piece] for own in pieces]

    def cell(column: str, members: list[int]) -> Any:
        return merged_levels(column, [places[k].labels.get(column) for k in members], order)

    rows = [
        {column: in_pieces([cell(column, piece) for piece in own]) for column in columns} for own in pieces
    ]
    if by_animal and candidates.individual.any():
        expanded = [_by_animal(candidates, places, members) for members in groups]
        cells = [part for part, _ in expanded]
        frames = [
            pd.DataFrame({c: _repeated(x, own.index) for c, x in row.items()} | dict(own.items()), own.index)
            for row, (_, own) in zip(rows, expanded, strict=True)
        ]
        labels, evaluator = pd.concat(frames, ignore_index=True), Evaluator(problem, cells)
        weights = sparse.eye_array(len(labels), format="csr")
        origins = np.repeat(np.arange(len(groups)), list(map(len, frames)))
    else:
        labels, evaluator, origins = label_frame(rows, columns), candidates, np.arange(len(groups))
        firsts = np.array([members[0] for members in groups], int)
        weights = sparse.csr_array(
            (np.ones(len(rows)), firsts, np.arange(len(rows) + 1)), (len(rows), len(places))
        )
    link = link or _natural_scale(problem, evaluator)
    conditions = {}
    for encoding in conditions_of(problem, families, any(len(own) > 1 for own in pieces)):
        column = by_place(problem, encoding, [place.labels for place in places], groups)
        column = by_row(encoding, labels) if column is None else column.iloc[origins].reset_index(drop=True)
        if column is not None:
            conditions[encoding.factor.text] = column.infer_objects() if _is_plain(column) else column
    return Query(
        name,
        labels,
        evaluator,
        weights,
        link,
        limits or RANGES[link],
        conditions=pd.DataFrame(conditions, labels.index),
        state_names=problem.state_names,
    )


def _is_plain(column: pd.Series) -> bool:
    return column.dtype != object or not any(isinstance(cell, Levels) for cell in column)


def label_frame(rows: Sequence[dict[str, Any]], columns: Sequence[str]) -> pd.DataFrame:
    def column(levels: list[Any]) -> pd.Series:
        mixed = any(level is None or isinstance(level, Levels) for level in levels)
        return pd.Series(levels, dtype=object if mixed or not levels else None)

    return pd.DataFrame(
        {name: column([row.get(name) for row in rows]) for name in columns}, pd.RangeIndex(len(rows))
    )


def _unambiguous(places: list[Place], members: list[int]) -> list[list[int]]:
    """A row stands for every combination of its levels, so a chequered set of places needs several pieces."""
    columns = dict.fromkeys(column for k in members for column in places[k].labels)
    levels = {column: {places[k].labels.get(column) for k in members} for column in columns}
    varying = [column for column in columns if len(levels[column]) > 1]
    if len(varying) < 2:
        return [members]
    own = {tuple(map(places[k].labels.get, columns)) for k in members}
    covered = (p for p in places if all(p.labels.get(column) in levels[column] for column in columns))
    if all(tuple(map(place.labels.get, columns)) in own for place in covered):
        return [members]
    parts: dict[Hashable, list[int]] = {}
    for k in members:
        parts.setdefault(places[k].labels.get(varying[0]), []).append(k)
    return [part for same in parts.values() for part in _unambiguous(places, same)]


def _columns_that_matter(places: list[Place], groups: list[list[int]], kept: Collection[str]) -> list[str]:
    def matters(column: str) -> bool:
        levels = [{places[k].labels.get(column) for k in members} for members in groups]
        return len(levels[0]) == 1 or any(own != levels[0] for own in levels)

    columns = dict.fromkeys(column for place in places for column in place.labels)
    shown = [column for column in columns if column in kept or matters(column)]
    if "recoveries_only" in shown and (
        "time" in shown or not any(p.labels.get("recoveries_only") for p in places)
    ):
        shown.remove("recoveries_only")
    return shown


def _sort_key(places: list[Place], members: list[int], columns: list[str], order: LevelOrder) -> Any:
    return [min(order.key(c)(places[k].labels.get(c)) for k in members) for c in columns]


def _repeated(cell: Any, index: pd.Index) -> pd.Series:
    """A column of text would keep only the text of merged levels."""
    return pd.Series([cell] * len(index), index, dtype=object if isinstance(cell, Levels) else None)


def _by_animal(candidates: Evaluator, places: list[Place], members: list[int]) -> tuple[Cells, pd.DataFrame]:
    """One row for each distinct value of the covariates that a slot reads."""
    program, place = candidates.program, places[members[0]]
    slots = program.needed(candidates.slots[members[:1]])
    covariates: dict[str, dict[Any, np.ndarray]] = {}
    for origin in program.origin[slots[program.code[slots] == ops.FEATURE]].tolist():
        product, _, known = place.features.leaves[origin]
        for name in (
            n for feature, _ in product for n in feature.factor.variables if n in place.features.covariates
        ):
            values = place.features.covariates[name]
            covariates.setdefault(name, {})[known.get(name)] = (
                values if values.ndim == 1 else values[:, known[name]]
            )
    if not covariates:
        return candidates.cells[members[0]], pd.DataFrame(index=[0])
    records = np.unique(np.concatenate([places[k].records for k in members]))
    table = {
        name if len(by_occasion) == 1 else f"{name}{occasion + 1}": values[records]
        for name, by_occasion in covariates.items()
        for occasion, values in by_occasion.items()
    }
    frame = pd.DataFrame(table, index=records)
    frame = frame.dropna().drop_duplicates().sort_values(list(table))
    return candidates.cells[members[0]]._replace(
        features=place.features, records=frame.index.to_numpy()
    ), frame


def _natural_scale(problem: Problem, evaluator: Evaluator) -> str:
    """The logit for a quantity that stays within [0, 1] wherever the parameters go, the log if above 0."""
    least = min((part.bounds.low for part in evaluator.cells), default=0)
    if least >= 0 and max((part.bounds.high for part in evaluator.cells), default=0) <= 1:
        return "logit"
    generator, centre = np.random.default_rng(0), problem.free.centre
    points = [centre + generator.normal(0, sd, problem.size) for sd in np.repeat([1.0, 4.0, 12.0], 10)]
    # Chance seldom finds the corner where many parameters all push one way.
    slopes = evaluator.by_inputs(centre + generator.uniform(-0.2, 0, problem.size))[1]
    chosen = np.unique(np.linspace(0, slopes.shape[0] - 1, _ROWS_PUSHED_TO_EXTREMES).astype(int))
    ways = np.sign(np.nan_to_num((slopes[chosen] @ evaluator.inputs.matrix).toarray()))
    points += [centre + reach * way for way in ways for reach in (-12, 12)]
    values = np.concatenate([evaluator.values(np.clip(point, *problem.free.bounds)) for point in points])
    if least < 0 and (values < -1e-9).any():
        return "identity"
    return "log" if (values > 1 + 1e-9).any() else "logit"
