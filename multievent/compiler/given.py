"""Parameter values that a user gives, for `loglik`, `simulate` and `start=`."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from multievent.compiler.levels import piece_by_piece
from multievent.compiler.variables import ELAPSED, LevelOrder
from multievent.definition.constraints import level_key
from multievent.definition.definition import Family
from multievent.definition.symbols import Parameter
from multievent.errors import ValuesError, nearest

Row = Mapping[str, Any]
Where = dict[str, set[str]]
_FIGURES = ("estimate", "se", "lower", "upper", "status")


class Coefficients(dict[str, float]):
    """A family's values as the coefficients of its formula, on the link scale, by name."""


@dataclass(frozen=True)
class _Rule:
    where: Where
    value: float | Callable[..., float] | list[float]
    variables: tuple[str, ...] = ()  # what a function reads, or a list runs along


class Given:
    """One family's values. `own` are the variables of its formula; `levels` lists any variable's, or None."""

    def __init__(
        self,
        family: Family,
        value: Any,
        own: Sequence[str],
        others: Sequence[str],
        levels: Callable[[str], list[Any] | None],
        order: LevelOrder,
        is_measured: Callable[[str], bool],
    ) -> None:
        self._is_measured = is_measured
        self.family, self._own, self._others, self._order = family, list(own), list(others), order
        self._levels = lambda name: family.levels(name) if name in family.labels else levels(name)
        self._rules: list[_Rule] = []
        self._read(value, {})
        self.variables = tuple(
            dict.fromkeys(n for rule in self._rules for n in (*rule.where, *rule.variables))
        )

    def values(self, rows: Sequence[Row], needed: Sequence[bool]) -> np.ndarray:
        """The value at each row; NaN at a row that has none and needs none."""
        values = np.full(len(rows), np.nan)
        indexes: dict[tuple[str, ...], dict[tuple[str, ...], list[int]]] = {}
        for rule in self._rules:
            single = tuple(name for name, levels in rule.where.items() if len(levels) == 1)
            if single not in indexes:
                indexes[single] = {}
                for k, row in enumerate(rows):
                    indexes[single].setdefault(tuple(level_key(row[name]) for name in single), []).append(k)
            chosen = [
                k
                for k in indexes[single].get(tuple(min(rule.where[name]) for name in single), [])
                if all(level_key(rows[k][name]) in levels for name, levels in rule.where.items())
            ]
            values[chosen] = self._apply(rule, [rows[k] for k in chosen], [needed[k] for k in chosen])
        low, high = self.family.range
        for row, value, is_needed in zip(rows, values, needed, strict=True):
            if not (np.isfinite(value) and low <= value <= high) and (is_needed or not np.isnan(value)):
                place = "".join(f", {name} = {row[name]}" for name in self.variables).replace(",", " at", 1)
                found = "has no value" if np.isnan(value) else f"is {value:g}"
                raise ValuesError(f"{self.family.name}{place} {found}. Give a number in [{low:g}, {high:g}].")
        return values

    def _apply(self, rule: _Rule, rows: Sequence[Row], needed: Sequence[bool]) -> Any:
        if isinstance(rule.value, float):
            return rule.value
        if callable(rule.value):
            return [
                self._number(rule.value(**{name: row[name] for name in rule.variables})) if use else np.nan
                for row, use in zip(rows, needed, strict=True)
            ]
        keys = [tuple(row[name] for name in rule.variables) for row in rows]
        sorters = [self._order.key(name) for name in rule.variables]
        acting = sorted(
            {key for key, use in zip(keys, needed, strict=True) if use},
            key=lambda key: [sorter(level) for sorter, level in zip(sorters, key, strict=True)],
        )
        everywhere = self._levels(rule.variables[0]) if len(rule.variables) == 1 else None
        if len(rule.value) != len(acting) and everywhere is not None:
            if rule.variables[0] in ("time", "Time") and len(rule.value) == len(everywhere) - 1:
                everywhere = everywhere[:-1] if self.family.by_interval else everywhere[1:]
            acting = [(level,) for level in everywhere] if len(rule.value) == len(everywhere) else acting
        if rows and len(rule.value) != len(acting):
            raise ValuesError(
                f"{self.family.name} is given {len(rule.value)} values, but it has {len(acting)}: one for each "
                f"{' and '.join(rule.variables)} at which it acts. Give that many, a mapping from levels to "
                f"values, or a function such as lambda {rule.variables[0]}: 0.5."
            )
        by_key = dict(zip(acting, rule.value, strict=False))
        return [by_key.get(key, np.nan) for key in keys]

    def _read(self, value: Any, where: Where) -> None:
        if isinstance(value, pd.DataFrame):
            self._read_table(value, where)
        elif isinstance(value, pd.Series) and all(name in self._candidates({}) for name in value.index.names):
            self._read_table(value.rename("value").reset_index(), where)
        elif isinstance(value, Mapping):
            self._read_mapping(value, where)
        elif isinstance(value, list | tuple | pd.Series) or (isinstance(value, np.ndarray) and value.ndim):
            self._read_list(list(value), where)
        elif callable(value):
            names = [n for n, p in inspect.signature(value).parameters.items() if p.default is p.empty]
            self._rules.append(_Rule(where, value, tuple(self._known(name) for name in names)))
        else:
            self._rules.append(_Rule(where, self._number(value)))

    def _read_table(self, table: pd.DataFrame, where: Where) -> None:
        known = self._candidates({})
        choices = ("estimate", "value") if "value" in known else ("value", "estimate")
        column = next((name for name in choices if name in table), None)
        if column is None:
            raise ValuesError(f"The table for {self.family.name} needs a column 'value' or 'estimate'.")
        # A table of results has a covariate called status as status_, and its own figures after the estimate.
        after = table.loc[:, "estimate":].columns if "status" in table and "estimate" in table else ()
        figures = {column, *_FIGURES, *(name for name in after if name not in known)}
        names = {
            label: self._known(label[:-1] if label not in known and str(label)[:-1] in figures else label)
            for label in table.columns
            if label not in figures and (label in known or not is_code(label))
        }
        for row in piece_by_piece(table).to_dict("records"):
            levels = {
                n: {self._key(n, x) for x in getattr(row[c], "levels", [row[c]])} for c, n in names.items()
            }
            self._rules.append(_Rule(where | levels, self._number(row[column])))

    def _read_mapping(self, mapping: Mapping[Any, Any], where: Where) -> None:
        if mapping and all(isinstance(key, Parameter) for key in mapping):
            for symbol, value in mapping.items():
                self._read(value, where | {name: {level_key(level)} for name, level in symbol.labels})
            return
        keys = [key if isinstance(key, tuple) else (key,) for key in mapping]
        if len({len(key) for key in keys}) != 1:
            raise ValuesError(f"The keys for {self.family.name} must all name the same number of levels.")
        names: list[str] = []
        for position in zip(*keys, strict=True):
            wanted = {level_key(level) for level in position}
            candidates = [name for name in self._candidates(where) if name not in names]
            match = next(
                (
                    n
                    for n in candidates
                    if {self._key(n, x) for x in position} <= set(map(level_key, self._levels(n) or ()))
                ),
                None,
            )
            if match is None:
                raise ValuesError(
                    f"The keys {sorted(wanted)} for {self.family.name} are not the levels of any one variable "
                    f"({', '.join(candidates)}). For the coefficients of a formula, use me.Coefficients."
                )
            names.append(match)
        for key, value in zip(keys, mapping.values(), strict=True):
            self._read(value, where | {n: {self._key(n, x)} for n, x in zip(names, key, strict=True)})

    def _read_list(self, values: list[Any], where: Where) -> None:
        along = [name for name in self._own if name not in where and len(self._levels(name) or "..") > 1]
        if len(values) == 1 and not along:
            return self._read(values[0], where)
        along = along or ["time"]
        for name in along:
            levels = self._levels(name)
            if levels is None or levels != self._order.sorted(name, levels):
                raise ValuesError(
                    f"A list for {self.family.name} does not say which {name} each value is for. Give a mapping "
                    f"from {name} to value, a function such as lambda {name}: 0.5, or me.Coefficients."
                )
        if all(isinstance(value, Real) for value in values):
            # As in a table: the labels first, and a measurement of animals last.
            labels = [name for name in self.family.labels if name in along]
            along = [*labels, *sorted((name for name in along if name not in labels), key=self._is_measured)]
            return self._rules.append(_Rule(where, [float(value) for value in values], tuple(along)))
        levels = self._levels(along[0]) or []
        if along[0] == "time" and self.family.by_interval:
            levels = levels[:-1]
        if len(values) != len(levels):
            raise ValuesError(
                f"{self.family.name} is given {len(values)} rows for {len(levels)} of {along[0]}."
            )
        for level, value in zip(levels, values, strict=True):
            self._read(value, where | {along[0]: {level_key(level)}})
        return None

    def _key(self, name: str, level: Any) -> str:
        return level_key(self.family.state_names.code(name, level))

    def _candidates(self, where: Where) -> list[str]:
        labels = [name for name in self.family.labels if name in self._own]
        ordered = dict.fromkeys([*labels, *self._own, *self.family.labels, "time", *self._others])
        return [name for name in ordered if name not in where]

    def _known(self, name: str) -> str:
        if name not in self._candidates({}):
            raise ValuesError(
                f"The values for {self.family.name} depend on {name!r}, which is no variable here. "
                + nearest(name, self._candidates({}))
            )
        return name

    def _number(self, value: Any) -> float:
        try:
            if not isinstance(value, str):
                return float(value)
        except (TypeError, ValueError):
            pass
        raise ValuesError(f"A value for {self.family.name} is {value!r}. Give a number.")


def is_code(column: Any) -> bool:
    """Whether a column of a table is a formula's condition, such as I(Age > 0), which only restates the labels."""
    return column not in ELAPSED and bool(re.search(r"[(\[<>=!&|*+/]", str(column)))


def by_family(values: Any, families: Mapping[str, Family]) -> dict[str, Any]:
    """Values keyed by family name, from values keyed by name or by symbol."""
    if not isinstance(values, Mapping):
        raise ValuesError("Values must map each parameter's name to its value, as in {'phi': 0.8}.")
    members = {member.name: member for family in families.values() for member in family.members}
    gathered: dict[str, Any] = {}
    for key, value in values.items():
        name = str(key)
        if name in members and members[name].labels:
            gathered.setdefault(members[name].family, {})[members[name]] = value
        elif name in families:
            is_coefficients = isinstance(value, Mapping) and "Intercept" in value
            gathered[name] = Coefficients(value) if is_coefficients else value
        else:
            raise ValuesError(f"The model has no parameter {name!r}. {nearest(name, families)}")
    return gathered
