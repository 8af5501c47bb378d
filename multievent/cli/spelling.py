"""A Python value as it is typed after an option: the inverse of `parsing`."""

import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from typer.models import OptionInfo

from multievent.cli import parsing, shells
from multievent.cli.shells import quoted

_NOT_ITSELF = re.compile(r"""^$|^[\s'"\[{]|\s$""")  # blank at an end, or like a literal
_NOT_AN_ITEM = re.compile(r",|^\d+\.\.\d+$")


class Verbatim(str):
    """Text that is in the command's syntax already."""


class Flag(NamedTuple):
    name: str
    metavar: str | None = "VALUE"  # None for a switch
    has_negative: bool = False

    @property
    def takes_positions(self) -> bool:
        """Where a number is a position, a name that looks like one needs quotes."""
        return str(self.metavar).startswith("COLUMN") or self.name == "--sheet"

    def typed(self, value: object) -> str:
        """The option with this value, or alone for `...`. A mapping repeats it, with nested keys as `sex:f`."""
        if self.metavar is None:
            if value is not False:
                return self.name
            return f"--no-{self.name[2:]}" if self.has_negative else f"no {self.name}"
        if value is ... or value == {}:
            return self.name
        if isinstance(value, Mapping):
            pairs = _flat(value, self.takes_positions)
            return " ".join(f"{self.name} {quoted(f'{key}={plain(item)}')}" for key, item in pairs)
        if value is False or value == []:
            return f"{self.name} none"
        if isinstance(value, str) and len(value) == 1 and value in self.metavar.split("|"):
            return f"{self.name} {quoted(value)}"
        return f"{self.name} {quoted(plain(value, self.takes_positions))}"


def flags_of(*functions: Callable[..., object]) -> dict[str, Flag]:
    """The options of commands or of groups of options, by the names of their parameters."""
    return {
        name: Flag("--" + name.replace("_", "-"), info.metavar, "/" in str(info.default))
        for function in functions
        for name, parameter in inspect.signature(function).parameters.items()
        for info in getattr(parameter.annotation, "__metadata__", ())
        if isinstance(info, OptionInfo)
    }


def part(flag: str, name: str, value: object) -> str:
    """An argument that is given through an option, as in `--option states=A,B`."""
    if value is ...:
        return f"{flag} {name}=VALUE"
    alone = isinstance(value, list | tuple) and len(value) == 1
    text = shells.literal(value) if isinstance(value, Mapping) or value in ([], ()) else plain(value)
    return f"{flag} {quoted(f'{name}={text}' + ',' * (alone and text[0] != '['))}"


def plain(value: object, exact: bool = False) -> str:
    """With `exact`, text that would be read as a number or a truth value is put in quotes."""
    if isinstance(value, Verbatim):
        return value
    if isinstance(value, list | tuple | set):
        if any(isinstance(item, list | tuple | Mapping) or _NOT_AN_ITEM.search(str(item)) for item in value):
            return shells.literal(list(value))
        return ",".join(plain(item, exact) for item in value)
    if not isinstance(value, str):
        return str(value).lower() if value is None or isinstance(value, bool) else str(value)
    mistakable = _NOT_ITSELF.search(value) or (exact and parsing.scalar(value) != value)
    return shells.literal(value) if mistakable or shells.needs_escapes(value) else value


def _flat(mapping: Mapping[object, object], exact: bool, above: str = "") -> Iterator[tuple[str, object]]:
    for key, item in mapping.items():
        name = above + (shells.literal(key) if "=" in str(key) else plain(key, exact))
        if isinstance(item, Mapping):
            yield from _flat(item, False, f"{name}:")
        else:
            yield name, item
