"""Values as strict JSON. What JSON lacks is an object with one key, "$" and its kind."""

import datetime
import math
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from multievent.compiler.given import Coefficients
from multievent.compiler.levels import Levels
from multievent.definition.priors import Prior
from multievent.definition.sojourn import Sojourn
from multievent.saving.archive import NUMERIC_KINDS, Archive, require
from multievent.saving.expressions import NodeWriter, Unsavable, read_nodes

_PANDAS_TYPES = re.compile(r"object|str|string|boolean|U?Int\d+|Float\d+")
_AS_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "float": (float, float),
    "decimal": (Decimal, Decimal),
    "timestamp": (pd.Timestamp, pd.Timestamp),
    "datetime": (datetime.datetime, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.fromisoformat),
    "duration": (pd.Timedelta, pd.Timedelta),
}


class Encoder:
    """Gathers the arrays and the expressions to which the JSON refers by number."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.expressions = NodeWriter()

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.bool_ | np.integer | np.floating | np.str_) and value.dtype.kind != "m":
            value = value.item()
        if value is None or isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
            return value
        if isinstance(value, str) and not isinstance(value, Levels):
            return value
        if isinstance(value, list):
            return [self(item) for item in value]
        named = isinstance(value, Mapping) and all(type(key) is str and key[:1] != "$" for key in value)
        if named and not isinstance(value, Coefficients):
            return {key: self(item) for key, item in value.items()}
        kind, content = self._tagged(value)
        return {f"${kind}": content}

    def _tagged(self, value: Any) -> tuple[str, Any]:
        if isinstance(value, np.ndarray) and value.dtype.kind in NUMERIC_KINDS:
            self.arrays.append(value)
            return "array", len(self.arrays) - 1
        if isinstance(value, sp.MatrixBase):
            return "matrix", self(value.tolist())
        if isinstance(value, sp.Basic):
            return "expression", self.expressions.add(value)
        kind, content = _taken_apart(value)
        return kind, self(content)


def _taken_apart(value: Any) -> tuple[str, Any]:
    if value is pd.NA or value is pd.NaT:
        return "missing", "NA" if value is pd.NA else "NaT"
    for kind, (its_type, _) in _AS_TEXT.items():
        if isinstance(value, its_type):
            return kind, str(value)
    match value:
        case Levels():
            return "levels", [
                str.__str__(value) + "",
                list(value.levels),
                *([list(value.pieces)] if value.pieces else []),
            ]
        case Coefficients():
            return "coefficients", dict(value)
        case Mapping():
            return "mapping", [list(pair) for pair in value.items()]
        case tuple() | range():
            return "tuple", list(value)
        case set() | frozenset():
            return "set", sorted(value, key=repr)
        case Fraction():
            return "fraction", [value.numerator, value.denominator]
        case np.datetime64():
            return "datetime64", str(value)
        case pd.Interval():
            return "interval", [value.left, value.right, value.closed]
        case pd.Period():
            return "period", [value.ordinal, value.freqstr]
        case Prior():
            return "prior", value.to_dict()
        case Sojourn():
            return "sojourn", [value.name, list(value.arguments), value.pmf, value.mean, value.longest]
        case np.ndarray():
            return "objects", _factorised(value)
        case pd.Series():
            return "series", [value.name, _column(value), _index(value.index)]
        case pd.DataFrame():
            columns = [[name, _column(column)] for name, column in value.items()]
            return "table", {"columns": columns, "index": _index(value.index)}
    raise Unsavable("a Python function" if callable(value) else f"a value of type {type(value).__name__}")


def _factorised(array: np.ndarray) -> list[Any]:
    numbers: dict[Any, int] = {}
    try:  # by type too, since 1 == 1.0 == True
        keys = ((type(x), math.nan if isinstance(x, float) and x != x else x) for x in array.flat)
        codes = np.fromiter((numbers.setdefault(key, len(numbers)) for key in keys), np.int32, array.size)
    except TypeError:
        raise Unsavable("a column of lists or other containers") from None
    return [[level for _, level in numbers], codes.reshape(array.shape)]


def _column(column: pd.Series | pd.Index) -> dict[str, Any]:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        codes = pd.Categorical(column).codes
        return {"categories": _column(dtype.categories), "ordered": bool(dtype.ordered), "codes": codes}
    if isinstance(dtype, np.dtype) and dtype.kind in NUMERIC_KINDS:
        return {"type": None, "values": column.to_numpy()}
    name = str(dtype) if _PANDAS_TYPES.fullmatch(str(dtype)) else None
    return {"type": name, "values": column.to_numpy(object)}


def _index(index: pd.Index) -> dict[str, Any] | None:
    if index.names == [None] and index.equals(pd.RangeIndex(len(index))):
        return None
    return {
        "names": list(index.names),
        "levels": [_column(index.get_level_values(k)) for k in range(index.nlevels)],
    }


class Decoder:
    def __init__(self, archive: Archive) -> None:
        self._nodes = dict(enumerate(read_nodes(archive.document["expressions"])))
        self._archive = archive

    def __call__(self, item: Any) -> Any:
        if isinstance(item, list):
            return [self(part) for part in item]
        if not isinstance(item, dict):
            return item
        if not any(key.startswith("$") for key in item):
            return {key: self(part) for key, part in item.items()}
        ((tag, content),) = item.items()
        if tag == "$array":
            return self._archive.array(content)
        if tag == "$expression":
            return self._nodes[content]
        return _BUILDERS[tag[1:]](self(content))


def _objects(parts: list[Any]) -> np.ndarray:
    levels, codes = parts
    return np.fromiter(levels, object, len(levels))[codes]


def _built_column(column: dict[str, Any]) -> Any:
    if "categories" in column:
        categories = pd.Index(_built_column(column["categories"]))
        return pd.Series(pd.Categorical.from_codes(column["codes"], categories, column["ordered"]))
    name, values = column["type"], column["values"]
    require(name is None or _PANDAS_TYPES.fullmatch(name), "a known type of column")
    return pd.Series(list(values) if name is None and values.dtype == object else values, dtype=name)


def _indexed(table: Any, index: dict[str, Any] | None) -> Any:
    if index is None:
        return table
    levels = pd.MultiIndex.from_arrays([_built_column(x) for x in index["levels"]], names=index["names"])
    return table.set_axis(levels if levels.nlevels > 1 else levels.get_level_values(0))


def _table(parts: dict[str, Any]) -> pd.DataFrame:
    columns = [_built_column(column) for _, column in parts["columns"]]
    require(len({len(column) for column in columns}) <= 1, "columns of one length")
    if not columns:
        return pd.DataFrame()
    table = pd.concat(columns, axis=1).set_axis([name for name, _ in parts["columns"]], axis=1)
    return _indexed(table, parts["index"])


def _expressions(items: Any) -> tuple[sp.Expr, ...]:
    """Sympy would parse text that stood in the place of an expression."""
    require(all(isinstance(item, sp.Expr) for item in items), "expressions")
    return tuple(items)


def _sojourn(parts: list[Any]) -> Sojourn:
    name, arguments, pmf, mean, longest = parts
    require(isinstance(name, str) and isinstance(longest, int | None), "a sojourn")
    pmf, mean = _expressions([pmf, mean])
    return Sojourn(name, _expressions(arguments), pmf, mean, longest)


_BUILDERS: dict[str, Callable[[Any], Any]] = {
    **{kind: build for kind, (_, build) in _AS_TEXT.items()},
    "missing": {"NA": pd.NA, "NaT": pd.NaT}.__getitem__,
    "levels": lambda parts: Levels(*parts),
    "coefficients": Coefficients,
    "mapping": dict,
    "tuple": tuple,
    "set": set,
    "fraction": lambda parts: Fraction(parts[0], parts[1]),
    "datetime64": np.datetime64,
    "interval": lambda parts: pd.Interval(*parts),
    "period": lambda parts: pd.Period(ordinal=parts[0], freq=parts[1]),
    "prior": lambda fields: Prior(**fields),
    "sojourn": _sojourn,
    "matrix": lambda rows: sp.Matrix([_expressions(row) for row in rows]),
    "objects": _objects,
    "series": lambda parts: _indexed(_built_column(parts[1]).rename(parts[0]), parts[2]),
    "table": _table,
}


def obstacle(value: Any) -> str | None:
    """What keeps a value from being saved, if anything does."""
    try:
        Encoder()(value)
    except Unsavable as error:
        return str(error)
    return None
