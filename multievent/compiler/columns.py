"""The columns of a family's design matrix.

A column is a function of the context (time, age, group, label) times a product of features, which are
numbers that differ from animal to animal. The two parts are built apart, so that nothing is ever of the
size animals x occasions x columns.
"""

import itertools
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from multievent.compiler.formulas import Factor, Formula, blamed_on
from multievent.compiler.variables import FACTORS, LevelOrder

_AS_FACTOR = "__as_factor__"
Table = Mapping[str, Any]


class _Materialised:
    """Terms that formulaic has seen data for, and that give the same columns for new data."""

    def __init__(
        self,
        terms: Sequence[Sequence[tuple[str, bool]]],
        frame: pd.DataFrame,
        full_rank: bool,
        learnt: Mapping[str, Any] | None = None,
    ) -> None:
        from formulaic import SimpleFormula
        from formulaic.parser import types

        def factor(text: str, is_name: bool) -> Any:
            return types.Factor(text, eval_method="lookup" if is_name else "python")

        intercept = types.Factor("1", eval_method="literal")
        formula = SimpleFormula(
            [types.Term([factor(*part) for part in term] or [intercept]) for term in terms]
        )
        options: dict[str, Any] = {"ensure_full_rank": full_rank, "na_action": "ignore", "output": "numpy"}
        options["transform_state"] = dict(learnt or {})
        with np.errstate(all="ignore"):
            matrix = formula.get_model_matrix(frame, context=self._functions(terms), **options)
        self.spec, self.first, self._terms = matrix.model_spec, np.array(matrix, float), terms

    def __call__(self, frame: pd.DataFrame) -> np.ndarray:
        from formulaic.errors import DataMismatchWarning

        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            return np.array(self.spec.get_model_matrix(frame, context=self._functions(self._terms)), float)

    @staticmethod
    def _functions(terms: Sequence[Sequence[tuple[str, bool]]]) -> dict[str, Any]:
        if not any("ns(" in text for term in terms for text, _ in term):
            return {}
        from multievent.compiler.splines import FUNCTIONS

        return FUNCTIONS


class FeatureFactor:
    """A factor that reads an individual covariate."""

    def __init__(self, factor: Factor, family: str, text: str, sample: Table) -> None:
        self.factor, self._blame = factor, (family, text)
        self.names, self._order, self._columns = [factor.text], [0], None
        if factor.is_name and np.asarray(sample[factor.text]).dtype.kind in "biuf":
            return
        with blamed_on(*self._blame):
            self._columns = _Materialised([[(factor.text, factor.is_name)]], pd.DataFrame(sample), False)
        del self._columns.first
        names = list(self._columns.spec.column_names)
        self._order = list(range(len(names)))
        if self._columns.spec.encoder_state.get(factor.text, [None])[0].value == "categorical":
            # Of aliased columns the last is dropped, so this makes the first level the reference.
            self._order = [*self._order[1:], 0]
        self.names = [names[k] for k in self._order]

    def encode(self, table: Table, n: int) -> np.ndarray:
        """A row for each animal, of NaN where a covariate has a gap."""
        if self._columns is None:
            return np.asarray(table[self.factor.text], float).reshape(n, 1)
        frame = pd.DataFrame({name: table[name] for name in self.factor.variables}, index=range(n))
        complete = frame.notna().all(axis=1).to_numpy()
        encoded = np.full((n, len(self.names)), np.nan)
        if complete.any():
            with blamed_on(*self._blame):
                encoded[complete] = self._columns(frame[complete].reset_index(drop=True))[:, self._order]
        return encoded


Product = tuple[tuple[FeatureFactor, int], ...]


class Columns:
    """`variables` are those of the context part. Product 0 is the empty one.

    `times` are the values of `Time` on which a spline or a scaling is set up; by default, where the family acts.
    """

    def __init__(
        self,
        family: str,
        formula: Formula,
        labels: Collection[str],
        feature_factors: Mapping[Factor, FeatureFactor],
        order: LevelOrder,
        times: Sequence[int] = (),
    ) -> None:
        self._times = times
        self.family, self.formula, self._order = family, formula, order
        self.feature_factors = {f: feature_factors[f] for f in formula.factors if f in feature_factors}
        self._factors = [factor for factor in formula.factors if factor not in feature_factors]
        self.variables = tuple(dict.fromkeys(name for factor in self._factors for name in factor.variables))
        self._always_factors = {*FACTORS, *labels}
        products = (product for term in formula.terms for product in self._products(term))
        self.products: list[Product] = list(dict.fromkeys([(), *products]))
        self.names: list[str] = []
        self.product_of = np.zeros(0, int)
        self._base_of = np.zeros(0, int)
        self._levels: dict[str, list[Any]] = {}
        self._columns: _Materialised | None = None
        self._cells: dict[tuple[Any, ...], int] | None = None

    def learn(self, rows: Sequence[Mapping[str, Any]]) -> np.ndarray:
        """Settles the columns on the rows where the family acts, and gives their context parts."""
        for factor in self._factors:
            values = [row[factor.text] for row in rows] if factor.is_name else []
            if values and (factor.text in self._always_factors or any(isinstance(x, str) for x in values)):
                self._levels[factor.text] = self._order.sorted(factor.text, values)
        if self._is_one_value_a_cell():
            return self._learn_cells(rows)
        placeholders = {factor: f"__feature{k}__" for k, factor in enumerate(self.feature_factors)}

        def stand_in(factor: Factor) -> tuple[str, bool]:
            if factor in placeholders:
                return placeholders[factor], True
            return factor.text + _AS_FACTOR * (factor.is_name and factor.text in self._levels), factor.is_name

        with blamed_on(self.family, self.formula.text):
            terms = [[stand_in(factor) for factor in term] for term in self.formula.terms]
            self._columns = _Materialised(terms, self._frame(rows), True, self._learnt_from_times())
        bases, products = [], []
        for base, name in enumerate(self._columns.spec.column_names):
            present = [factor for factor, placeholder in placeholders.items() if placeholder in name]
            for product in self._products(present):
                full_name = name.replace(_AS_FACTOR, "")
                for feature, column in product:
                    full_name = full_name.replace(placeholders[feature.factor], feature.names[column])
                self.names.append(full_name)
                bases.append(base)
                products.append(self.products.index(product))
        self._base_of, self.product_of = np.array(bases, int), np.array(products, int)
        return self._columns.first[:, self._base_of]

    def context_parts(self, rows: Sequence[Mapping[str, Any]]) -> np.ndarray:
        """The same for new rows. A row with a gap or an unknown level is all NaN."""
        parts = np.full((len(rows), len(self.names)), np.nan)
        levels = {name: set(known) for name, known in self._levels.items()}
        usable = [
            k
            for k, row in enumerate(rows)
            if all(row[name] is not None for name in self.variables)
            and all(row[name] in known for name, known in levels.items())
        ]
        if self._cells is not None:
            for k in usable:
                if (cell := self._cells.get(tuple(rows[k][name] for name in self.variables))) is not None:
                    parts[k] = np.arange(len(self.names)) == cell
        elif usable and self._columns is not None:
            with blamed_on(self.family, self.formula.text):
                parts[usable] = self._columns(self._frame([rows[k] for k in usable]))[:, self._base_of]
        return parts

    def _learnt_from_times(self) -> Mapping[str, Any]:
        terms = [[(f.text, False)] for f in self._factors if f.stateful and set(f.variables) == {"Time"}]
        if not (terms and self._times):
            return {}
        return _Materialised(terms, pd.DataFrame({"Time": self._times}), False).spec.transform_state

    def _products(self, factors: Collection[Factor]) -> list[Product]:
        features = [feature for factor, feature in self.feature_factors.items() if factor in factors]
        return list(itertools.product(*([(f, k) for k in range(len(f.names))] for f in features)))

    def _is_one_value_a_cell(self) -> bool:
        """`~ 1`, `~ 0 + a` or `~ a:b` for factors. An intercept would only obscure an interaction's cells."""
        terms = self.formula.terms
        if len(terms) == 2 and not terms[0] and len(terms[1]) > 1:
            terms = terms[1:]
        return len(terms) == 1 and all(factor.is_name and factor.text in self._levels for factor in terms[0])

    def _learn_cells(self, rows: Sequence[Mapping[str, Any]]) -> np.ndarray:
        keys = [tuple(row[name] for name in self.variables) for row in rows]
        ranks = [{level: k for k, level in enumerate(self._levels[name])} for name in self.variables]
        cells = sorted(set(keys), key=lambda key: [rank[x] for rank, x in zip(ranks, key, strict=True)])
        self._cells = {cell: k for k, cell in enumerate(cells)}
        self.names = [
            ":".join(f"{name}[{x}]" for name, x in zip(self.variables, cell, strict=True)) or "Intercept"
            for cell in cells
        ]
        self.product_of = np.zeros(len(cells), int)
        parts = np.zeros((len(rows), len(cells)))
        parts[np.arange(len(rows)), [self._cells[key] for key in keys]] = 1
        return parts

    def _frame(self, rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
        table: dict[str, Any] = {name: [row[name] for row in rows] for name in self.variables}
        for name, levels in self._levels.items():
            table[name + _AS_FACTOR] = pd.Categorical(table[name], levels)
        table |= {f"__feature{k}__": np.ones(len(rows)) for k in range(len(self.feature_factors))}
        return pd.DataFrame(table, index=range(len(rows)))
