"""The engine's messages name Python arguments. Here they are put in the command's words."""

import ast
import re
import shlex
from collections.abc import Collection
from dataclasses import fields
from typing import Any

from multievent.cli.options import DesignOptions, FileOptions, StudyOptions

DATA_FLAGS = frozenset(
    {field.name for group in (StudyOptions, FileOptions, DesignOptions) for field in fields(group)}
    | {"format", "by", "recode"}
)
RUN_FLAGS = frozenset(
    {"starts", "start", "seed", "max_iterations", "nodes", "workers", "c_hat"}
    | {"chains", "draws", "warmup", "target_accept", "priors", "replicates", "store"}
)
_SWITCHES = ("header", "dayfirst")
_LITERAL = r"""\{[^{}]*\}|\[[^\[\]]*\]|'[^']*'|"[^"]*"|-?\d+(?:\.\d+)?(?!\w)|True\b|False\b|None\b"""
_ARGUMENT = re.compile(rf"""(?<![^\s(])(?P<name>[a-z_]+)=(?P<value>{_LITERAL}|(?![^\s,.;:)]))""")
_PHRASES: dict[str, Any] = {
    r"Add each, as in \{'([^']+)': 0\.5\}": r"Add each, as in --value \1=0.5",
    r"profile\(\)(?=\s+for)": "profile() in Python",
    r"\.fix\('(\w+)',\s+0,\s+([^()]*)\)": lambda found: _fix_flag(found[1], found[2]),
    r"model\.fix\(\)": "--fix",
    r"me\.load\(('[^']*')\)(?= gives the(ir)? table)": r"`multievent study \1`",
    r"me\.read\(path, (--[^()]+)\)": r"\1",
    r"Load it with (me\.)?read_pattern(\(\))?": "Give it as the model",
}


def in_command_words(
    message: str, flags: Collection[str] = RUN_FLAGS, *, options: Collection[str] = (), flag: str = "--option"
) -> str:
    """`flags` are arguments with an option of their own name; `options` are those given through `flag`."""

    def reworded(found: re.Match[str]) -> str:
        name, text = found["name"], found["value"]
        if name not in flags and name not in options:
            return found[0]
        try:
            value = ast.literal_eval(text) if text else ""
        except (ValueError, TypeError, SyntaxError):
            value = text
        if name in options:
            return f"{flag} {name}={_quoted(text if isinstance(value, dict) else _typed(value))}"
        return _as_flag(name, value)

    message = _ARGUMENT.sub(reworded, message)
    for phrase, words in _PHRASES.items():
        message = re.sub(phrase, words, message)
    return message


def _fix_flag(family: str, where: str) -> str:
    return "--fix " + shlex.quote(" ".join([f"{family}=0", *re.split(r",\s+", where.replace("'", ""))]))


def _as_flag(name: str, value: Any) -> str:
    flag = "--" + {"priors": "prior"}.get(name, name).replace("_", "-")
    if name in _SWITCHES and isinstance(value, bool):
        return flag if value else f"--no-{name}"
    if isinstance(value, dict):
        return " ".join(f"{flag} {_quoted(f'{key}={_typed(item)}')}" for key, item in value.items())
    return f"{flag} {_quoted('none' if value is False or value == [] else _typed(value))}".rstrip()


def _typed(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_typed, value))
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def _quoted(text: str) -> str:
    return shlex.quote(text) if text else ""
