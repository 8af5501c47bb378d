"""A digest of a study's settings that is the same in every process, functions and models included.

Stores keep these digests, so the way in which plain values, designs and histories are described must never change.
"""

import dataclasses
import dis
import hashlib
import sys
from collections.abc import Iterator, Mapping, Set, Sized
from functools import partial
from numbers import Number
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sympy as sp

from multievent.data.design import Design
from multievent.data.histories import Histories
from multievent.data.schedule import Schedule

# The fields of release 0.1.0. One that came later counts only where it is set, so that older digests still hold.
_FIRST_FIELDS = {
    "Design": "schedule releases groups covariates unsampled",
    "Schedule": "periods times intervals occasion_covariates ldld",
    "Histories": "events codes counts lost covariates schedule varying_covariates names states extras lines",
    "Model": "name citation priors _definitions _constraints _origin _start",
    "Definition": "states events initial transition event event_after within sojourn condition initial_among "
    "derived terms prepare may_be_negative own_likelihood simulator",
    "Constraints": "formulas fixed links",
    "Fixed": "family value where built_in",
    "Derived": "value labels scale",
    "Term": "loglik quantities name each_group informs parameters",
    "Analysis": "model method transform options point interval truths",
}


class Fingerprint(NamedTuple):
    """Every release gives a `lasting` digest alike: it rests on no model and no function of the package."""

    digest: str
    lasting: bool


def fingerprint(item: Any) -> Fingerprint:
    describer = _Describer()
    digest = hashlib.sha256(repr(describer.describe(item)).encode()).hexdigest()[:24]
    return Fingerprint(digest, describer.lasting)


class _Describer:
    def __init__(self) -> None:
        self._open: list[int] = []
        self.lasting = True

    def describe(self, item: Any) -> Any:
        if id(item) in self._open:
            return "itself"
        self._open.append(id(item))
        try:
            return self._describe(item)
        finally:
            self._open.pop()

    def _describe(self, item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return self.describe(item.tolist())
        if isinstance(item, sp.Basic):
            self.lasting = False
            return str(item), sorted(getattr(symbol, "_identity", "") for symbol in item.free_symbols)
        if isinstance(item, float) and item.is_integer():
            return repr(int(item))
        if item is None or isinstance(item, str | bytes | Number | PurePath | range | slice):
            return repr(item)
        if isinstance(item, pd.DataFrame | pd.Series):
            return item.to_csv()
        if isinstance(item, Mapping):
            pairs = [(self.describe(key), self.describe(value)) for key, value in item.items()]
            return type(item).__name__, sorted(pairs, key=repr)
        if isinstance(item, Set):
            return sorted(map(self.describe, item), key=repr)
        if isinstance(item, list | tuple):
            return [self.describe(part) for part in item]
        if not isinstance(item, Design | Schedule | Histories):
            self.lasting &= not _is_ours(item if isinstance(item, FunctionType) else type(item))
        return self.describe(_parts(item))


def _parts(item: Any) -> Any:
    if isinstance(item, ModuleType):
        return item.__name__
    if isinstance(item, type):
        return item.__qualname__
    if isinstance(item, FunctionType):
        return _function_parts(item)
    if isinstance(item, CodeType):
        return item.co_code, item.co_consts, item.co_names, item.co_varnames
    if isinstance(item, MethodType):
        return item.__func__, item.__self__
    if isinstance(item, partial):
        return item.func, item.args, item.keywords
    if isinstance(item, Histories):
        return _counted(item, item._fields())
    if dataclasses.is_dataclass(item):
        fields = _counted(item, {field.name: getattr(item, field.name) for field in dataclasses.fields(item)})
        return type(item), [x if _is_first(item, name) else (name, x) for name, x in fields.items()]
    if _is_from_a_library(type(item)) and not _is_ours(type(item)):
        return type(item), getattr(item, "__name__", ""), getattr(item, "args", ()), getattr(item, "kwds", {})
    return type(item), _counted(item, getattr(item, "__dict__", {}))


def _counted(item: object, fields: Mapping[str, Any]) -> dict[str, Any]:
    def is_set(name: str, value: object) -> bool:
        if (default := getattr(type(item), name, None)) is None or isinstance(default, property):
            return len(value) > 0 if isinstance(value, Sized) else value is not None
        return repr(value) != repr(default)

    return {name: value for name, value in fields.items() if _is_first(item, name) or is_set(name, value)}


def _is_first(item: object, field: str) -> bool:
    return not _is_ours(type(item)) or field in _FIRST_FIELDS.get(type(item).__name__, field).split()


def _is_ours(item: type | FunctionType) -> bool:
    return (item.__module__ or "").startswith("multievent")


def _function_parts(function: FunctionType) -> Any:
    """A user's function counts with all that it reads; a library's, by its name and what it has captured."""
    captured = [_content(cell) for cell in function.__closure__ or ()]
    defaults = function.__defaults__, function.__kwdefaults__
    if _is_from_a_library(function):
        return function.__module__, function.__qualname__, captured, defaults
    read = {
        name: function.__globals__[name] for name in _names(function.__code__) if name in function.__globals__
    }
    return function.__code__, captured, defaults, read


def _is_from_a_library(item: Any) -> bool:
    package = (item.__module__ or "").partition(".")[0]
    location = getattr(sys.modules.get(package), "__file__", None) or ""
    installed = "site-packages" in location or "dist-packages" in location
    return installed or package in sys.stdlib_module_names or package.startswith("multievent")


def _content(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None


def _names(code: CodeType) -> Iterator[str]:
    """The global variables that the code reads."""
    yield from (
        step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    )
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
