"""Parameter values from `--value` and `--start`."""

import inspect
import keyword
import math
from collections.abc import Mapping, Sequence
from typing import Any

from multievent.cli import parsing
from multievent.cli.parsing import Setting, UsageError


class Piecewise:
    """A family's values as a function of labels and time. A setting with more conditions wins, then a later one."""

    def __init__(self, settings: Sequence[Setting], flag: str) -> None:
        ordered = sorted(settings, key=lambda setting: len(setting.where))[::-1]
        self._rules = [(s.where, parsing.number(s.value, f"{flag} {s.family}")) for s in ordered]
        self._met: set[tuple[int, str, str]] = set()
        names = dict.fromkeys(name for setting in settings for name in setting.where)
        if reserved := [name for name in names if keyword.iskeyword(name) or not name.isidentifier()]:
            raise UsageError(
                f"{flag} cannot select by {reserved[0]!r}. Give a mapping from its levels to values."
            )
        self.__signature__ = inspect.Signature(
            [inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY) for n in names]
        )

    def __call__(self, **row: Any) -> float:
        from multievent.definition.constraints import level_key

        levels = {name: level_key(level) for name, level in row.items()}
        found = []
        for place, (where, value) in enumerate(self._rules):
            if all(levels[name] in wanted for name, wanted in where.items()):
                self._met |= {(place, name, levels[name]) for name in where}
                found.append(value)
        return found[0] if found else math.nan

    def unmet(self) -> list[str]:
        """The conditions that selected nothing, such as a misspelt level."""
        return [
            " ".join(f"{n}={level if n == name else ','.join(where[n])}" for n in where)
            for place, (where, _) in enumerate(self._rules)
            for name, levels in where.items()
            for level in levels
            if (place, name, level) not in self._met
        ]


def values_from(texts: Sequence[str] | None, flag: str) -> dict[str, Any]:
    by_family: dict[str, list[Setting]] = {}
    for text in texts or ():
        setting = parsing.setting(text, flag)
        earlier = by_family.setdefault(setting.family, [])
        if any(setting.where == other.where for other in earlier):
            raise UsageError(f"{flag} {text!r} repeats an earlier {flag}. Give each value once.")
        earlier.append(setting)
    return {
        family: Piecewise(settings, flag) if any(s.where for s in settings) else _whole(settings[0], flag)
        for family, settings in by_family.items()
    }


def _whole(setting: Setting, flag: str) -> Any:
    """One number, a list of them, or a literal."""
    if setting.value.startswith(("[", "{")):
        return parsing.value(setting.value)
    found = parsing.numbers(setting.value, f"{flag} {setting.family}")
    return found if len(found) > 1 else found[0]


def unused(values: Mapping[str, Any], flag: str) -> str | None:
    """Once the values have been read, the complaint about a setting that selected none of its family's."""
    for family, value in values.items():
        for condition in value.unmet() if isinstance(value, Piecewise) else ():
            return (
                f"{flag}: {family} has no free value at {condition}. Check the level, or leave that part out."
            )
    return None
