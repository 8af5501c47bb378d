"""The numbers that differ from animal to animal, as leaves of the tape and as columns of values."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np

from multievent.compiler.formulas.columns import Product
from multievent.compiler.tape import Tape
from multievent.compiler.variables import OCCASION, Axes, Context, Variables


class Features:
    """`covariates` has a value, or a row of values by occasion, for each of `n` animals."""

    def __init__(
        self, tape: Tape, covariates: Mapping[str, np.ndarray], n: int, variables: Variables
    ) -> None:
        self._tape, self.covariates, self.n, self._variables = tape, covariates, n, variables
        self._slots: dict[Hashable, int] = {}
        self.leaves: dict[int, tuple[Product, Context, Mapping[str, Any]]] = {}
        self._columns: dict[int, np.ndarray] = {}
        self.nodes: dict[Hashable, int] = {}  # the standard normal of each individual random effect

    def axes(self, names: Collection[str]) -> Axes:
        varying = any(self.covariates[name].ndim == 2 for name in names if name in self.covariates)
        others = (self._variables.axes(name) for name in names if name not in self.covariates)
        return frozenset({OCCASION} if varying else ()).union(*others)

    def slot(self, product: Product, context: Context, labels: Mapping[str, Any]) -> int:
        known: dict[str, Any] = {}
        for name in (name for feature, _ in product for name in feature.factor.variables):
            if name not in self.covariates:
                known[name] = labels[name] if name in labels else self._variables.get(name, context)
            elif self.covariates[name].ndim == 2:
                known[name] = self._variables.column(self.covariates[name].shape[1], context)
        key = (product, *known.items())
        if key not in self._slots:
            self._slots[key] = slot = self._tape.feature()
            self.leaves[slot] = (product, context, known)
        return self._slots[key]

    def node(self, effect: Hashable) -> int:
        if effect not in self.nodes:
            self.nodes[effect] = self._tape.feature()
        return self.nodes[effect]

    def column(self, slot: int) -> np.ndarray:
        """NaN where a covariate has a gap."""
        if slot not in self._columns:
            product, _, known = self.leaves[slot]
            column = np.ones(self.n)
            for feature, place in product:
                table = {name: self._values(name, known) for name in feature.factor.variables}
                column = column * feature.encode(table, self.n)[:, place]
            self._columns[slot] = column
        return self._columns[slot]

    def read_by(self, slot: int) -> dict[str, np.ndarray]:
        """The covariates of animals behind a leaf."""
        product, _, known = self.leaves[slot]
        names = (
            name for feature, _ in product for name in feature.factor.variables if name in self.covariates
        )
        return {name: self._values(name, known) for name in names}

    def matrix(self, slots: Collection[int], records: np.ndarray) -> np.ndarray:
        """[slot, record], with 0 for a gap (which `Problem` has shown to be harmless) and for a node."""
        matrix = np.zeros((len(slots), len(records)))
        for row, slot in zip(matrix, slots, strict=True):
            if slot in self.leaves:
                row[:] = self.column(slot)[records]
        matrix[~np.isfinite(matrix)] = 0
        return matrix

    def _values(self, name: str, known: Mapping[str, Any]) -> Any:
        if name not in self.covariates:
            return known[name]
        return self.covariates[name][:, known[name]] if name in known else self.covariates[name]
