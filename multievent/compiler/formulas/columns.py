"""The columns of a family's design matrix.

A column is a function of the context (time, age, group, label) times a product of features, which are
numbers that differ from animal to animal. The two parts are built apart, so that nothing is ever of the
size animals x occasions x columns.
"""

import itertools
import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multievent import limits
from multievent.compiler.formulas.encoding import Encoding, Width, materialise
from multievent.compiler.formulas.parsing import Factor, Formula, blamed_on
from multievent.compiler.formulas.scope import Scope
from multievent.errors import FormulaError

Table = Mapping[str, Any]
Term = tuple[Factor, ...]
_STAND_IN = re.compile(r"__factor(\d+)__")


class FeatureFactor:
    """A factor that reads an individual covariate. Where its columns add up to 1, the last is the `spare`."""

    def __init__(self, factor: Factor, scope: Scope, formula: Formula) -> None:
        self.factor, self._blame = factor, (scope.family.name, formula.text)
        self.names, self._order = [factor.text], [0]
        self.encoding: Encoding | None = None
        self.spare: int | None = None
        if factor.is_name and not scope.is_factor(factor.text):
            return
        with blamed_on(*self._blame):
            sample = scope.sample(factor.variables, each=scope.first_reading and factor.stateful)
            self.encoding = Encoding(factor, scope, lambda names, _: scope.sample(names, each=True), sample)
            width = self.encoding.width
            require_size(scope.family.name, formula, width.columns, width.columns)
            shown = sample if scope.first_reading else sample.iloc[:1]
            self._spec = materialise([["x"]], {"x": self.encoding(shown)[0]}, len(shown), False).model_spec
        if width.spans_intercept or (width.columns > 1 and not self.encoding.is_slope):
            self.spare = len(self._spec.column_names) - 1
        self._order = list(range(len(self._spec.column_names)))
        if self.encoding.levels is not None:
            # Of aliased columns the last is dropped, so this makes the first level the reference.
            self._order = [*self._order[1:], 0]
        self.names = [factor.text + self._spec.column_names[k][1:] for k in self._order]

    def encode(self, table: Table, n: int) -> np.ndarray:
        """A row for each animal, of NaN where a covariate has a gap."""
        if self.encoding is None:
            return np.asarray(table[self.factor.text], float).reshape(n, 1)
        frame = pd.DataFrame({name: table[name] for name in self.factor.variables}, index=range(n))
        complete = np.flatnonzero(frame.notna().all(axis=1))
        encoded = np.full((n, len(self.names)), np.nan)
        if len(complete):
            with blamed_on(*self._blame):
                value, gaps = self.encoding(frame.iloc[complete].reset_index(drop=True))
                matrix = np.array(materialise(self._spec, {"x": value}, len(complete)), float)
            encoded[complete[~gaps]] = matrix[~gaps][:, self._order]
        return encoded


Product = tuple[tuple[FeatureFactor, int], ...]


class Origin(NamedTuple):
    """Where a column comes from: its term, and those factors of the term that it reads."""

    term: Term
    factors: Term


class Columns:
    """`variables` are those of the context part. Product 0 is the empty one."""

    def __init__(
        self, formula: Formula, scope: Scope, feature_factors: Mapping[Factor, FeatureFactor]
    ) -> None:
        self.family, self.formula, self.scope = scope.family.name, formula, scope
        self.feature_factors = dict(feature_factors)
        self._factors = [factor for factor in formula.factors if factor not in feature_factors]
        self.variables = tuple(dict.fromkeys(name for factor in self._factors for name in factor.variables))
        self._require_size(lambda _: Width(1, False), 0)  # before the features are multiplied out
        products = (product for term in formula.terms for product in self._products(term))
        self.products: list[Product] = list(dict.fromkeys([(), *products]))
        self.names: list[str] = []
        self.origins: list[Origin] = []
        self.encodings = {f: own.encoding for f, own in feature_factors.items() if own.encoding is not None}
        self.product_of = np.zeros(0, int)
        self._base_of = np.zeros(0, int)
        self._spec: Any = None
        self._cells: dict[tuple[Any, ...], int] | None = None

    def require_likely_size(self) -> None:
        """Refuses at once what is far too large, since laying the model over the study takes a while."""
        self._require_size(self._likely_width, 0)

    def learn(self, rows: Sequence[Table]) -> np.ndarray:
        """Settles the columns on the rows where the family acts, and gives their context parts."""
        if self._is_one_value_a_cell:
            return self._learn_cells(rows)
        frame, factors = pd.DataFrame(list(rows), range(len(rows))), self.formula.factors
        with blamed_on(self.family, self.formula.text):
            for factor in self._factors:
                self.encodings[factor] = Encoding(factor, self.scope, self._sampler(factor, frame), frame)
            self._require_size(lambda factor: self.encodings[factor].width, len(rows))
            terms = [[f"__factor{factors.index(factor)}__" for factor in term] for term in self.formula.terms]
            values, gaps = self._values(frame)
            matrix = materialise(terms, values, len(rows))
        if gaps.any():
            raise self._gap(frame.iloc[[gaps.argmax()]].reset_index(drop=True))
        self._spec, bases, products = matrix.model_spec, [], []
        place = {product: k for k, product in enumerate(self.products)}
        named = [
            (self._named(str(part.term)), name) for part in self._spec.structure for name in part.columns
        ]
        for base, (term, name) in enumerate(named):
            read = self._named(name)
            for product in self._products(read):
                shown = {f: f.text for f in read} | {own.factor: own.names[k] for own, k in product}
                self.names.append(_STAND_IN.sub(lambda m, shown=shown: shown[factors[int(m[1])]], name))  # type: ignore[misc]
                self.origins.append(Origin(term, read))
                bases.append(base)
                products.append(place[product])
        self._base_of, self.product_of = np.array(bases, int), np.array(products, int)
        return np.array(matrix, float)[:, self._base_of]

    def context_parts(self, rows: Sequence[Table]) -> np.ndarray:
        """The same for new rows. A row with a gap or an unknown level is all NaN."""
        parts = np.full((len(rows), len(self.names)), np.nan)
        usable = [k for k, row in enumerate(rows) if all(row[name] is not None for name in self.variables)]
        if self._cells is not None:
            for k in usable:
                if (cell := self._cells.get(tuple(rows[k][name] for name in self.variables))) is not None:
                    parts[k] = np.arange(len(self.names)) == cell
        elif usable and self._spec is not None:
            with blamed_on(self.family, self.formula.text):
                values, gaps = self._values(pd.DataFrame([rows[k] for k in usable], range(len(usable))))
                matrix = np.array(materialise(self._spec, values, len(usable)), float)
            parts[np.array(usable)[~gaps]] = matrix[~gaps][:, self._base_of]
        return parts

    def is_number(self, factor: Factor) -> bool:
        return factor not in self.encodings or self.encodings[factor].levels is None

    def is_slope(self, factor: Factor) -> bool:
        """Whether it is a number, and not just 0 or 1."""
        return factor not in self.encodings or self.encodings[factor].is_slope

    def is_spare(self, column: int) -> bool:
        """Whether it holds the reference level of a feature, which is there only to be dropped."""
        return any(k == feature.spare for feature, k in self.products[self.product_of[column]])

    def _named(self, name: str) -> Term:
        factors = self.formula.factors
        return tuple(factors[int(number)] for number in _STAND_IN.findall(name))

    def _values(self, frame: pd.DataFrame) -> tuple[dict[str, Any], np.ndarray]:
        values, gaps = {}, np.zeros(len(frame), bool)
        for k, factor in enumerate(self.formula.factors):
            if factor in self.feature_factors:
                values[f"__factor{k}__"] = np.ones(len(frame))
            else:
                values[f"__factor{k}__"], own = self.encodings[factor](frame)
                gaps |= own
        return values, gaps

    def _gap(self, row: pd.DataFrame) -> FormulaError:
        factor = next(factor for factor in self._factors if self.encodings[factor](row)[1].any())
        place = ", ".join(f"{name} = {row[name].iloc[0]}" for name in factor.variables)
        return FormulaError(
            f"In the formula for {self.family}, {factor.text} has no level at {place}. Give it levels or breaks "
            "that hold every value. As in R, cut() leaves out its lowest break, unless right=FALSE or "
            "include.lowest=TRUE."
        )

    def _sampler(self, factor: Factor, frame: pd.DataFrame) -> Callable[[Sequence[str], bool], pd.DataFrame]:
        scope = self.scope

        def sample(names: Sequence[str], for_summary: bool) -> pd.DataFrame:
            if scope.of_animals(names) and not scope.first_reading:
                return scope.sample(names, each=True)
            # The initial row belongs to every occasion, so its basis must not depend on when animals were caught.
            if factor.variables == ("Time",) and scope.family.places == {"initial"}:
                return pd.DataFrame({"Time": scope.levels("Time")})
            by_occasion = set(names) & set(scope.study.occasion_covariates)
            clocks = [name for name in ("time", "visit") if by_occasion and name in frame]
            return frame.drop_duplicates([*names, *clocks]) if for_summary else frame

        return sample

    def _products(self, factors: Collection[Factor]) -> list[Product]:
        features = [feature for factor, feature in self.feature_factors.items() if factor in factors]
        return list(itertools.product(*([(f, k) for k in range(len(f.names))] for f in features)))

    def _likely_width(self, factor: Factor) -> Width:
        """Before anything is worked out: what a variable's levels give, and one column for any other code."""
        if factor.categorical or (factor.is_name and self.scope.is_factor(factor.text)):
            return Width(max(len(self.scope.distinct(factor.variables[:1])), 1), True)
        return Width(1, False)

    def _require_size(self, width_of: Callable[[Factor], Width], n_rows: int) -> None:
        """With no rows yet, the groups of animals that a term tells apart stand in for them."""
        features = {factor: Width(len(own.names), False) for factor, own in self.feature_factors.items()}
        widths = features | {factor: width_of(factor) for factor in self._factors}
        pieces: set[frozenset[Factor]] = set()
        least = 0
        for term in self.formula.terms:
            # A factor spans the intercept, so a term holds a piece for each subset of its factors.
            choices = [[(f,), ()] if widths[f].spans_intercept else [(f,)] for f in term]
            if not self._is_one_value_a_cell:
                pieces |= {frozenset(itertools.chain(*choice)) for choice in itertools.product(*choices)}
            names = [f.variables[0] for f in term if widths[f].spans_intercept and not n_rows]
            if groups := [name for name in names if self.scope.of_animals([name])]:
                times = len(self.scope.levels("time")) // 4 if {"time", "age"} & set(names) else 1
                least = max(least, len(self.scope.distinct(groups)) * max(times, 1))
        count = sum(
            math.prod(widths[f].columns - widths[f].spans_intercept for f in piece) for piece in pieces
        )
        n_inputs = n_rows * math.prod(width.columns + 1 for width in features.values())
        require_size(self.family, self.formula, max(count, least), max(min(count, n_inputs), least), n_rows)

    @cached_property
    def _is_one_value_a_cell(self) -> bool:
        """`~ 1`, `~ 0 + a` or `~ a:b` for factors. An intercept would only obscure an interaction's cells."""
        terms = self.formula.terms
        if len(terms) == 2 and not terms[0] and len(terms[1]) > 1:
            terms = terms[1:]
        return len(terms) == 1 and all(
            f.is_name and f not in self.feature_factors and self.scope.is_factor(f.text) for f in terms[0]
        )

    def _learn_cells(self, rows: Sequence[Table]) -> np.ndarray:
        keys = [tuple(row[name] for name in self.variables) for row in rows]
        sorters = [self.scope.study.order.key(name) for name in self.variables]
        cells = sorted(set(keys), key=lambda key: [sorter(x) for sorter, x in zip(sorters, key, strict=True)])
        require_size(self.family, self.formula, len(cells), len(cells))
        self._cells = {cell: k for k, cell in enumerate(cells)}
        self.names = [
            ":".join(f"{name}[{x}]" for name, x in zip(self.variables, cell, strict=True)) or "Intercept"
            for cell in cells
        ]
        self.origins = [Origin(self.formula.terms[-1], self.formula.terms[-1])] * len(cells)
        self.product_of = np.zeros(len(cells), int)
        parts = np.zeros((len(rows), len(cells)))
        parts[np.arange(len(rows)), [self._cells[key] for key in keys]] = 1
        return parts


def require_size(family: str, formula: Formula, columns: int, coefficients: int, rows: int = 0) -> None:
    """A design may have more columns than coefficients, since empty ones are dropped."""
    place, remedy = f"in {family} {formula.text}", "Use fewer interactions, or factors with fewer levels."
    limits.require_within(coefficients, limits.COEFFICIENTS, f"coefficients {place}", remedy)
    limits.require_within(columns, limits.DESIGN_COLUMNS, f"columns {place}", remedy)
    limits.require_within(rows * columns, limits.DESIGN_CELLS, f"cells of the design {place}", remedy)
