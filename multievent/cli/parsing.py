"""What is typed in an option, as plain values. Nothing here is run as code."""

import ast
import json
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from multievent.compiler.formulas.spelling import respelt
from multievent.errors import MultieventError

_WORDS = {"true": True, "false": False, "none": None}
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")  # 01 is a code, not a number
_DECIMAL = re.compile(r"-?([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|-?[0-9]+[eE][-+]?[0-9]+")
_RANGE = re.compile(r"([0-9]{1,9})\.\.([0-9]{1,9})")
_NEXT_PAIR = re.compile(r"[\s,]+(?=[^\W\d]\w*\s*=)")
_LONGEST_RANGE = 100_000
_NOT_A_LITERAL = (ValueError, TypeError, SyntaxError, MemoryError, RecursionError)


class UsageError(MultieventError):
    """A command line that cannot be carried out. Its message already speaks of the command's options."""


class Setting(NamedTuple):
    """`p=0 time=4,5`: a family, its value as typed, and the levels at which that holds."""

    family: str
    value: str
    where: dict[str, list[str]]


def scalar(text: str) -> Any:
    text = text.strip()
    if _WHOLE.fullmatch(text):
        return int(text)
    return float(text) if _DECIMAL.fullmatch(text) else _WORDS.get(text.lower(), text)


def words(text: str) -> list[str]:
    """The items between commas, as text. `3..6` is 3, 4, 5 and 6."""
    items = [item.strip() for item in text.strip().removesuffix(",").split(",")]
    if "" in items:
        raise UsageError(f"{text!r} has an empty item. Put one comma between items, as in 1,2,3.")
    return [word for item in items for word in _expanded(item)]


def _expanded(item: str) -> list[str]:
    if not (ends := _RANGE.fullmatch(item)):
        return [item]
    steps = range(int(ends[1]), int(ends[2]) + 1)
    if not 0 < len(steps) <= _LONGEST_RANGE:
        raise UsageError(f"The range {item} must rise, and hold at most {_LONGEST_RANGE:,} numbers.")
    return list(map(str, steps))


def scalars(text: str) -> list[Any]:
    return [scalar(word) for word in words(text)]


def number(text: str, flag: str) -> float:
    found = scalar(text)
    if isinstance(found, bool) or not isinstance(found, int | float):
        raise UsageError(f"{flag} needs a number such as 0.5, not {text!r}.")
    return found


def numbers(text: str, flag: str) -> list[float]:
    return [number(word, flag) for word in words(text)]


def value(text: str) -> Any:
    """A number, a truth value, text, a list with commas, or a literal in brackets or quotes."""
    text = text.strip()
    if text.startswith(("[", "{", "'", '"')):
        return _literal(text)
    return scalars(text) if "," in text or _RANGE.fullmatch(text) else scalar(text)


def _literal(text: str) -> Any:
    for read in (json.loads, lambda code: ast.literal_eval(respelt(code))):
        try:
            return read(text)  # type: ignore[operator]
        except _NOT_A_LITERAL:
            continue
    if re.fullmatch(r"\[[\w\s,.+-]+\]", text):  # ['A', 'B'] after the shell has removed its quotes
        return scalars(text[1:-1])
    raise UsageError(f'{text!r} is no plain value. Write one such as 3, 1,2,3 or {{"A": 1, "B": 2}}.')


def pair(text: str, flag: str, example: str) -> tuple[str, str]:
    name, _, rest = (part.strip() for part in text.partition("="))
    if not name or not rest:
        raise UsageError(f"{flag} {text!r} must be a name and a value, as in {flag} {example}.")
    return name, rest


def once_each(items: Iterable[tuple[str, Any]], flag: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, item in items:
        if name in found:
            raise UsageError(f"{flag} names {name} twice. Give it once.")
        found[name] = item
    return found


def pairs(
    texts: Iterable[str] | None, flag: str, example: str, read: Callable[[str], Any] = value
) -> dict[str, Any]:
    split = (pair(text, flag, example) for text in texts or ())
    return once_each(((name, read(rest)) for name, rest in split), flag)


def setting(text: str, flag: str) -> Setting:
    first, *conditions = _NEXT_PAIR.split(text.strip())
    example = '"p=0.5 time=4"'
    return Setting(*pair(first, flag, example), pairs(conditions, flag, example, words))


def call(text: str, flag: str, example: str) -> tuple[str, list[Any], dict[str, Any]]:
    """The name and the literal arguments of `beta(2, 2)`."""
    try:
        node = ast.parse(respelt(text.strip()), mode="eval").body
        if isinstance(node, ast.Name):
            return node.id, [], {}
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            named = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in node.keywords}
            return node.func.id, [ast.literal_eval(argument) for argument in node.args], named
    except _NOT_A_LITERAL:
        pass
    raise UsageError(f"{flag}: {text!r} must be a distribution with plain numbers, such as {example}.")
