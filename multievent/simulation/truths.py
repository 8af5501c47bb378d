"""The true value behind each row of a table of estimates."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from multievent.compiler import quantities
from multievent.compiler.levels import pieces_of
from multievent.compiler.predictions import individual_covariates
from multievent.compiler.problem import Problem
from multievent.definition.constraints import level_key
from multievent.errors import MultieventError, ValuesError
from multievent.inference.starts import free_numbers_at
from multievent.simulation.scenarios import Analysis, Case, call

COEFFICIENTS = "coefficients"
Labels = Mapping[str, Any]
Rows = list[tuple[dict[str, set[str]], float]]


class Truths:
    """What generated one data set. `free` holds the shared random effects that were drawn for it."""

    def __init__(self, case: Case, data: Any, problem: Problem, free: np.ndarray) -> None:
        self._case, self._data, self._problem, self._free = case, data, problem, free
        self._rows: dict[str, Rows] = {}

    @property
    def has_coefficients(self) -> bool:
        return any(s.coefficients is not None for s in self._problem.specifications.values())

    def of(self, analysis: Analysis, name: str, labels: list[Labels]) -> list[float]:
        """NaN where there is none, or where the estimate pools values that truly differ."""
        if name in analysis.truths:
            given = analysis.truths[name]
            given = call(given, {**self._case.scenario, "data": self._data}) if callable(given) else given
            return _stated(name, given, labels)
        if name == COEFFICIENTS:
            return [self._coefficient(analysis.model, row["parameter"], row["term"]) for row in labels]
        if name not in self._rows:
            self._rows[name] = self._generated(name)
        return [_matching(self._rows[name], row) for row in labels]

    def _generated(self, name: str) -> Rows:
        problem = self._problem
        if name not in (*problem.specifications, *quantities.derived_names(problem)):
            return []
        if individual_covariates(problem, name):
            return []
        query = quantities.query(problem, name)
        if np.ndim(query.floor) and not self._counts_are_stated():
            return self._population(name, query.labels)
        return _rows(query.labels, query.values(self._free))

    def _counts_are_stated(self) -> bool:
        return all(source.definition.own_likelihood for source in self._problem.sources)

    def _population(self, name: str, labels: pd.DataFrame) -> Rows:
        """A count is made from the animals seen. Only the whole population's is known beforehand."""
        source, *others = self._problem.sources
        whole = name == "abundance" and labels.shape == (1, 0) and not others
        if not whole or source.roster.observed or source.definition.condition == "first_capture":
            return []
        return [({}, float(source.roster.counts.sum()))]

    def _coefficient(self, fitted: Any, family: str, term: str) -> float:
        model = self._case.model
        if family not in model.formulas or _form(fitted, family) != _form(model, family):
            return np.nan
        if given := self._problem.specifications[family].coefficients:
            return float(given.get(term, np.nan))
        return self._implied.get((family, term), np.nan)

    @cached_property
    def _implied(self) -> dict[tuple[str, str], float]:
        """The coefficients that give the true values exactly, where the formula can."""
        problem = self._case.model._compile(self._case.design)
        values = {name: x for name, x in self._case.values.items() if str(name) not in self._derived}
        try:
            free = free_numbers_at(problem, values)
        except MultieventError:
            return {}
        exact = {name for name in problem.free.blocks if self._reproduces(problem, free, name)}
        names, matrix = problem.free.user_scale()
        rounded = np.round(matrix @ free, 12) + 0.0
        return {key: float(x) for key, x in zip(names, rounded, strict=True) if key[0] in exact}

    @property
    def _derived(self) -> list[str]:
        return quantities.derived_names(self._problem)

    def _reproduces(self, problem: Problem, free: np.ndarray, name: str) -> bool:
        query, rows = quantities.query(problem, name), self._generated(name)
        true = [_matching(rows, labels) for labels in records(query.labels)]
        return bool(np.allclose(query.values(free), true, rtol=1e-9, atol=0))


def records(labels: pd.DataFrame) -> list[Labels]:
    """A mapping for each row, also of a table without columns."""
    return list(labels.to_dict("records")) if labels.shape[1] else [{}] * len(labels)


def _form(model: Any, family: str) -> tuple[str, str]:
    return "".join(model.formulas.get(family, "").split()), model._constraints.link(model._family(family))


def _levels(labels: Labels) -> dict[str, set[str]]:
    known = {name: level for name, level in labels.items() if level is not None}
    return {name: set(map(level_key, getattr(x, "levels", [x]))) for name, x in known.items()}


def _rows(labels: pd.DataFrame, values: Any) -> Rows:
    pairs = zip(records(labels), values, strict=True)
    return [(_levels(piece), float(value)) for row, value in pairs for piece in pieces_of(row)]


def _matching(rows: Rows, labels: Labels) -> float:
    found = [
        x
        for wanted in map(_levels, pieces_of(labels))
        for levels, x in rows
        if all(levels[n] & wanted[n] for n in levels.keys() & wanted.keys())
    ]
    return found[0] if found and max(found) - min(found) <= 1e-12 * abs(found[0]) else np.nan


def _stated(name: str, given: Any, labels: list[Labels]) -> list[float]:
    if isinstance(given, Real):
        return [float(given)] * len(labels)
    if isinstance(given, pd.DataFrame) and "value" in given:
        rows = _rows(given.drop(columns="value"), given["value"])
        return [_matching(rows, row) for row in labels]
    if isinstance(given, Mapping):
        by_key = {tuple(map(level_key, k if isinstance(k, tuple) else (k,))): x for k, x in given.items()}
        return [float(by_key.get(tuple(map(level_key, row.values())), np.nan)) for row in labels]
    if np.shape(given) != (len(labels),):
        raise ValuesError(
            f"The truth for {name} must be a number, a list with one for each of its {len(labels)} rows, a "
            "mapping from its levels, or a table with a column 'value'."
        )
    return [float(value) for value in given]
