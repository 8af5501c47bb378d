"""The columns of a table that say which side of a formula's condition each row is on."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from multievent.compiler.formulas.encoding import Encoding
from multievent.compiler.formulas.operators import plain
from multievent.compiler.levels import Levels, merged_levels
from multievent.compiler.problem import Problem


def conditions_of(problem: Problem, families: Iterable[str], in_pieces: bool) -> list[Encoding]:
    """Comparisons and classes. Where labels are `in_pieces`, also the sums and the like that they spell out."""
    found = {}
    for family in families:
        for factor, encoding in problem.specifications[family].columns.encodings.items():
            is_number = encoding.levels is None and encoding.width.columns == 1
            joins = factor.compares or (in_pieces and len(factor.variables) > 1)
            is_class = encoding.levels is not None and not (factor.is_name or factor.categorical)
            if is_class or (is_number and not factor.is_name and (encoding.is_condition or joins)):
                found[factor.text] = encoding
    return list(found.values())


def without_conditions(problem: Problem, table: pd.DataFrame) -> pd.DataFrame:
    formulas = (specification.columns.formula for specification in problem.specifications.values())
    codes = {factor.text for formula in formulas for factor in formula.factors if not factor.is_name}
    return table.drop(columns=[column for column in table if column in codes])


def by_place(
    problem: Problem, encoding: Encoding, labels: Sequence[Mapping[str, Any]], rows: list[list[int]]
) -> pd.Series | None:
    """For rows that each stand for some places. None unless the places' labels settle it."""
    variables = encoding.factor.variables
    if not labels or any(own.get(name) is None for own in labels for name in variables):
        return None
    values = _values(encoding, pd.DataFrame(list(labels))[list(variables)]).tolist()
    order = problem.specifier.order
    return pd.Series(
        [merged_levels("", [values[k] for k in members], order) for members in rows], dtype=object
    )


def by_row(encoding: Encoding, labels: pd.DataFrame) -> pd.Series | None:
    """For rows that each have one value of every variable."""
    variables = list(encoding.factor.variables)
    if not len(labels) or not set(variables) <= set(labels) or labels[variables].isna().any(axis=None):
        return None
    if any(
        labels[name].dtype == object and any(isinstance(x, Levels) for x in labels[name])
        for name in variables
    ):
        return None
    return _values(encoding, labels[variables].infer_objects())


def _values(encoding: Encoding, frame: pd.DataFrame) -> pd.Series:
    return pd.Series(np.asarray(plain(encoding.values(frame))))
