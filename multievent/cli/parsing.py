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
_QUOTED = re.compile(r"'[^']*'")
# A name may select values, as phi[time=3] does, or have parts in quotes.
_NAME = re.compile(r"(?:(?<![^:])'[^']*'(?=\s*[=:])|(?<=\w)\[[^\[\]]*\]|[^=])*")
_ESCAPE = re.compile(r"\\(x[0-9a-f]{2}|u[0-9a-f]{4}|U000[0-9a-f]{5})")
_LONGEST_RANGE = 100_000
_NOT_A_LITERAL = (ValueError, TypeError, SyntaxError, MemoryError, RecursionError)


class UsageError(MultieventError):
    """A command line that cannot be carried out. Its message already speaks of the command's options."""


class Setting(NamedTuple):
    """`p=0 time=4,5`: a family, its value as typed, and the levels at which that holds."""

    family: str
    value: str
    where: dict[str, list[str]]


class Text(str):
    """What was typed in single quotes, and so is no number, whatever it looks like."""


def unquoted(text: str) -> str:
    if isinstance(text, Text) or not _QUOTED.fullmatch(text):
        return text
    return Text(_ESCAPE.sub(lambda found: chr(int(found[1][1:], 16)), text[1:-1]))


def needs_its_quotes(inside: str) -> bool:
    return inside != inside.strip() or bool(_ESCAPE.search(inside)) or inside.startswith(('"', "[", "{"))


def scalar(text: str) -> Any:
    if isinstance(text := unquoted(text), Text):
        return str(text)
    text = text.strip()
    if _WHOLE.fullmatch(text):
        return int(text)
    return float(text) if _DECIMAL.fullmatch(text) else _WORDS.get(text.lower(), text)


def words(text: str) -> list[str]:
    """The items between commas, as text. `3..6` is 3, 4, 5 and 6. Items with commas go in brackets and quotes."""
    if text.startswith("[") and "'" in text and isinstance(listed := _literal(text), list):
        return [Text(item) if isinstance(item, str) else str(item) for item in listed]
    if isinstance(text, Text) and "," not in text:
        return [text]
    items = [item.strip() for item in text.strip().removesuffix(",").split(",")]
    if "" in items:
        raise UsageError(f"{text!r} has an empty item. Put one comma between items, as in 1,2,3.")
    return [word for item in items for word in _expanded(item)]


def _expanded(item: str) -> list[str]:
    if not (ends := _RANGE.fullmatch(item)):
        return [unquoted(item)]
    steps = range(int(ends[1]), int(ends[2]) + 1)
    if not 0 < len(steps) <= _LONGEST_RANGE:
        raise UsageError(f"The range {item} must rise, and hold at most {_LONGEST_RANGE:,} numbers.")
    return list(map(str, steps))


def scalars(text: str) -> list[Any]:
    return [scalar(word) for word in words(text)]


def number(text: str, flag: str) -> float:
    found = scalar(str(unquoted(text)))
    if isinstance(found, bool) or not isinstance(found, int | float):
        raise UsageError(f"{flag} needs a number such as 0.5, not {text!r}.")
    return found


def numbers(text: str, flag: str) -> list[float]:
    return [number(word, flag) for word in words(text)]


def value(text: str) -> Any:
    """A number, a truth value, text, a list with commas, or a literal in brackets or quotes."""
    if isinstance(text, Text):
        return str(text)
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
    if (
        text[0] == "'"
        and "," in text
        and all(isinstance(item, Text) or "'" not in item for item in words(text))
    ):
        return scalars(text)
    raise UsageError(f"{text!r} is no plain value. Write one such as 3, 1,2,3 or \"{{'A': 1, 'B': 2}}\".")


def pair(text: str, flag: str, example: str) -> tuple[str, str]:
    name = _NAME.findall(text := text.strip())[0]
    name, rest = name.strip(), text[len(name) + 1 :].strip()
    if not name or not rest:
        raise UsageError(f"{flag} {text!r} must be a name and a value, as in {flag} {example}.")
    parts = [unquoted(part) for part in re.split(r"(?<='):|:(?=')", name)]
    return parts[0] if len(parts) == 1 else ":".join(parts), unquoted(rest)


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
    raise UsageError(f'{flag}: {text!r} must be a distribution with plain numbers, such as "{example}".')
