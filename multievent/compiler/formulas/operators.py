"""R's operators, on columns and single values. A condition on what is not a number is itself unknown."""

import operator
import re
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from multievent.definition.constraints import level_key

# A column, a number, text or a list of such: whatever a user's code gives.
Value = Any
Operation = Callable[[Value, Value], Value]
_EXACT_INTEGERS = 2**53
_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", re.ASCII)


def plain(value: Value) -> Value:
    """A factor as its levels' own values."""
    is_factor = isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)
    return pd.Series(np.asarray(value, object)).infer_objects() if is_factor else value


def kind_of(value: Value) -> str:
    """One of "text", "condition", "integer", "number" and "other"."""
    if isinstance(value, str):
        return "text"
    if not isinstance(value, Real | np.generic | np.ndarray | pd.Series):
        return "other"
    kind = getattr(value, "dtype", np.dtype(type(value))).kind
    if kind in "OUT":
        known = pd.Series(np.asarray(value).ravel()).dropna()
        return "text" if len(known) and isinstance(known.iloc[0], str) else "other"
    return {"b": "condition", "i": "integer", "u": "integer", "f": "number"}.get(kind, "other")


def is_number(value: Value) -> bool:
    return kind_of(value) in ("integer", "number")


def numbers_in(text: Value) -> Value:
    """Text as the numbers that it spells, and NaN where it spells none."""
    codes, levels = pd.factorize(np.ravel(np.asarray(text, object)), use_na_sentinel=False)
    spelt = [str(level) if _NUMBER.fullmatch(str(level)) else None for level in levels]
    numbers = pd.to_numeric(np.array(spelt, object))[codes]
    return pd.Series(numbers) if np.ndim(text) else numbers[0]


def members(value: Value) -> list[Value]:
    """What a list holds at any depth; of a mapping, its keys."""
    if isinstance(value, list | tuple | set | range | Mapping) or (
        isinstance(value, np.ndarray) and value.ndim
    ):
        return [member for item in value for member in members(item)]
    return [value]


def counted(value: Value) -> Value:
    """A condition as 0 or 1."""
    if kind_of(value) != "condition":
        return value
    return value.astype(np.dtype(float)) if np.any(pd.isna(value)) else value * 1


def arithmetic(operation: Operation, left: Value, right: Value) -> Value:
    kinds = {kind_of(left), kind_of(right)}
    if "text" in kinds and kinds & {"integer", "number"} and operation is not operator.mul:
        raise ValueError(
            "it does arithmetic on text. Only a label whose levels are all numbers counts as one."
        )
    if kinds == {"condition"} and operation is operator.mul:
        return logical(operator.and_, left, right)
    if not kinds <= {"condition", "integer", "number"}:
        return operation(left, right)
    left, right = counted(left), counted(right)
    # Whole numbers would wrap round in silence, so they stay whole only while that is exact.
    result = operation(left * np.float64(1), right * np.float64(1))
    whole = "number" not in kinds and operation is not operator.truediv
    if whole and np.all(np.abs(result) < _EXACT_INTEGERS) and np.all(result % 1 == 0):
        return result.astype(np.dtype(np.int64))
    return result


def condition(value: Value) -> Value:
    """Any number but 0 is true."""
    if kind_of(value) == "text":
        raise ValueError("text is no condition. Compare it, as in sex == 'F'.")
    return value if kind_of(value) == "condition" else compare(operator.ne, value, 0)


def logical(operation: Operation, left: Value, right: Value) -> Value:
    result = operation(condition(left), condition(right))
    return counted(result) if kind_of(left) == kind_of(right) == "integer" else result


def negated(value: Value) -> Value:
    return condition(value) ^ True


def compare(operation: Operation, left: Value, right: Value) -> Value:
    left, right = plain(left), plain(right)
    kinds = {kind_of(left), kind_of(right)}
    if kinds == {"text", "condition"}:
        raise ValueError("it compares text with TRUE or FALSE. Put a level in quotes, as in sex == 'F'.")
    unknown = pd.isna(left) | pd.isna(right)
    if "text" in kinds and kinds & {"integer", "number"}:
        if operation not in (operator.eq, operator.ne):
            raise ValueError(
                "it orders text against a number. Only a label whose levels are all numbers counts as one: "
                "list the levels with %in%."
            )
        left, right = (numbers_in(side) if kind_of(side) == "text" else side for side in (left, right))
    result = operation(left, right)
    if kinds == {"text"} and operation not in (operator.eq, operator.ne):
        require_one_order(operation, left, right)
    return pd.Series(result, dtype="boolean").mask(unknown) if np.ndim(result) and np.any(unknown) else result


def require_one_order(operation: Operation, left: Value, right: Value) -> None:
    one, other = numbers_in(left), numbers_in(right)
    if not np.any(pd.isna(one) | pd.isna(other)) and np.any(operation(one, other) != operation(left, right)):
        raise ValueError(
            "it orders numbers as text, in which '10' comes before '2'. Compare with a number, as in "
            "state <= 3 or as.numeric(origin) < destination."
        )


def is_in(value: Value, choices: Value) -> Value:
    """Text and a number match if the text spells that number."""
    if isinstance(choices, pd.Series):
        raise ValueError("%in% takes a list of values, as in c(2, 3). To compare two variables, write ==.")
    listed, column = members(choices), pd.Series(np.ravel(plain(value)))
    found = column.isin(listed)
    if kind_of(column) == "text":
        found |= numbers_in(column).isin([x for x in listed if is_number(x) and x == x])
    elif text := [x for x in listed if isinstance(x, str)]:
        found |= column.isin(numbers_in(text).dropna()) | column.map(level_key).isin(text)
    return found if np.ndim(value) else bool(found.iloc[0])
