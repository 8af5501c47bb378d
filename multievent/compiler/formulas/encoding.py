"""Turns the values of one factor into columns: numbers as they are, and levels by formulaic's contrasts."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multievent.compiler.formulas.evaluation import Evaluation, Sampler
from multievent.compiler.formulas.functions import rounded
from multievent.compiler.formulas.operators import Value, kind_of
from multievent.compiler.formulas.parsing import Factor
from multievent.compiler.formulas.scope import Scope


class Width(NamedTuple):
    columns: int
    spans_intercept: bool


class Encoding:
    """Learns from `frame`. `levels` is None for a number; `is_slope` is false for levels and for 0 or 1."""

    def __init__(self, factor: Factor, scope: Scope, sample: Sampler, frame: pd.DataFrame) -> None:
        self.factor = factor
        self._evaluation = None if factor.is_name else Evaluation(factor, scope, sample)
        value = self.values(frame)
        self.levels: list[Any] | None = None
        self.is_condition = kind_of(value) == "condition"
        self._coding = getattr(value, "attrs", {})
        # Release 0.1.0 read an array of text as the numbers that it spells.
        is_text = kind_of(value) == "text" and not (scope.first_reading and isinstance(value, np.ndarray))
        metadata = getattr(value, "__formulaic_metadata__", None)
        if factor.is_name and scope.is_factor(factor.text):
            by_occasion = any(column.ndim == 2 for column in scope.study.columns(factor.text))
            self.levels = sorted(set(value)) if by_occasion else scope.study.order.sorted(factor.text, value)
        elif metadata is not None and metadata.kind.value == "categorical":  # formulaic codes it itself
            self.levels, self._coding = sorted(set(np.ravel(value))), None
        elif is_text or isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
            column = pd.Series(value).astype(pd.CategoricalDtype())
            column = column if self._coding.get("listed") else column.cat.remove_unused_categories()
            self.levels = list({rounded(level): level for level in column.cat.categories[::-1]}.values())[
                ::-1
            ]
        if self.levels is not None:
            self.width, self.is_slope = Width(len(self.levels), True), False
        elif _has_columns(value):
            matrix = (
                np.column_stack(list(value.values())) if isinstance(value, Mapping) else np.asarray(value)
            )
            self.width = Width(matrix.shape[1], bool(metadata and metadata.spans_intercept))
            self.is_slope = not np.allclose(matrix.sum(axis=1), 1)  # such a basis is like a factor's levels
        else:
            self.width, self.is_slope = Width(1, False), not np.isin(_numbers(value), (0, 1)).all()

    def values(self, frame: pd.DataFrame) -> Value:
        return frame[self.factor.text] if self._evaluation is None else self._evaluation(frame)

    def __call__(self, frame: pd.DataFrame) -> tuple[Value, np.ndarray]:
        """The values as formulaic takes them, and the rows that have none of the levels."""
        from formulaic.transforms import C

        value, gaps = self.values(frame), np.zeros(len(frame), bool)
        if self.levels is None or self._coding is None:
            return _numbers(value) if self.levels is None and not _has_columns(value) else value, gaps
        places = {rounded(level): place for place, level in enumerate(self.levels)}
        codes, found = pd.factorize(np.asarray(value, object))
        codes = np.array([*(places.get(rounded(level), -1) for level in found), -1])[codes]
        levels = pd.Index(self.levels, dtype=object)
        column = pd.Series(pd.Categorical.from_codes(np.maximum(codes, 0), levels))
        contrasts, spans_intercept = self._coding.get("contrasts"), self._coding.get("spans_intercept", True)
        # To find the levels, pandas would switch warnings off for a moment: among threads, perhaps for good.
        return C(column, contrasts, levels=levels, spans_intercept=spans_intercept), codes < 0


def _has_columns(value: Value) -> bool:
    return isinstance(value, Mapping) or np.ndim(value) > 1


def _numbers(value: Value) -> np.ndarray:
    return pd.Series(np.asarray(value) if not isinstance(value, pd.Series) else value).to_numpy(
        float, na_value=np.nan
    )


def materialise(terms: Any, values: Mapping[str, Value], n: int, full_rank: bool = True) -> Any:
    """formulaic's matrix of some terms, each a list of keys of `values`; or of an earlier matrix's `model_spec`."""
    from formulaic import SimpleFormula
    from formulaic.parser import types

    rows = pd.DataFrame(index=range(n))
    if not isinstance(terms, list):
        return terms.get_model_matrix(rows, context=values)
    intercept = types.Factor("1", eval_method="literal")
    formula = SimpleFormula(
        [
            types.Term([types.Factor(key, eval_method="lookup") for key in term] or [intercept])
            for term in terms
        ]
    )
    return formula.get_model_matrix(
        rows, context=values, ensure_full_rank=full_rank, na_action="ignore", output="numpy"
    )
