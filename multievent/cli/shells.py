"""Text that means the same in sh, cmd.exe and PowerShell."""

import os
import re
import shlex
from collections.abc import Collection, Sequence
from itertools import pairwise

from multievent.cli import parsing
from multievent.cli.parsing import UsageError

WINDOWS = os.name == "nt"
_PLAIN = re.compile(r"(?!=|-[^\d])[\w.:=+/-]+(,[\w.:=+/-]+)*")
# Windows PowerShell passes 01,02 as 1,2, and does the like with 1.50, 1e3 and 1d.
_RESPELT = re.compile(r"(^|,)(?!(0|-?[1-9]\d{0,8}|-?(0|[1-9]\d{0,5})\.\d{0,3}[1-9])(,|$))[-+.]*\d")
# What double quotes do not protect: in sh, in PowerShell, and in cmd.exe or the C library behind it.
_ACTIVE_IN_SH = re.compile(r'["$`!]|\\(\\|$)')
_ACTIVE_ON_WINDOWS = re.compile(r'["$`%\u201c-\u201e]|\\$')
_WHOLE_IN_QUOTES = re.compile(r"(?P<flag>--[\w-]+=)?'(?P<inside>[^']+)'")
_OPENS_A_QUOTE = re.compile(r"([^']*=)?'[^']*")


def quoted(text: str) -> str:
    """One argument. Double quotes serve all three shells; what they cannot hold is written for this machine's."""
    if _PLAIN.fullmatch(text) and not ("," in text and _RESPELT.search(text)):
        return text
    return shlex.quote(text) if not WINDOWS and _ACTIVE_IN_SH.search(text) else f'"{text}"'


def needs_escapes(text: str) -> bool:
    return not text.isprintable() or (WINDOWS and bool(_ACTIVE_ON_WINDOWS.search(text)))


def literal(value: object) -> str:
    """As `parsing.value` reads it. No quotes hold `$` or `%` in both of Windows's shells, so there they are escapes."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{literal(key)}: {literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(literal, value)) + "]"
    if not isinstance(value, str):
        return repr(value)

    def written(sign: str) -> str:
        if sign not in "'\\" and not needs_escapes(sign):
            return sign
        return f"\\x{ord(sign):02x}" if ord(sign) < 256 else sign.encode("unicode_escape").decode()

    return f"'{''.join(map(written, value))}'"


def as_meant(arguments: Sequence[str], by_position: Collection[str]) -> list[str]:
    """cmd.exe leaves single quotes in an argument, and ends it at a space inside them. It knows no `~` either.

    After the options `by_position`, quotes say that 2001 or none is a name.
    """
    for first, text in enumerate(arguments):
        if _OPENS_A_QUOTE.fullmatch(text) and not os.path.lexists(text):
            _refuse_pieces(arguments[first:])
    bare = [_unquoted(text, before, by_position) for before, text in pairwise(["", *arguments])]
    return [os.path.expanduser(text) if text.startswith(("~/", "~\\")) else text for text in bare]


def _refuse_pieces(pieces: Sequence[str]) -> None:
    """They are not joined, since the shell may have taken a `^`, or all from a `>` on."""
    last = next((place for place, text in enumerate(pieces) if place and "'" in text), None)
    if last is not None and pieces[last].endswith("'") and pieces[last].count("'") == 1:
        meant = " ".join(pieces[: last + 1]).replace("'", "")
    elif "~" in "".join(pieces[:2]):
        meant = "phi ~ sex + time"
    else:
        return  # a name such as 't Zand
    raise UsageError(
        f"The argument that starts with {pieces[0]} came in pieces: single quotes are no quotes in cmd.exe. "
        f'Use double quotes, as in "{meant}".'
    )


def _unquoted(text: str, before: str, by_position: Collection[str]) -> str:
    found = _WHOLE_IN_QUOTES.fullmatch(text)
    if not found or os.path.lexists(text):
        return text
    joined, inside = found["flag"] or "", found["inside"]
    is_a_name = (joined[:-1] or before) in by_position and parsing.scalar(inside) != inside
    return text if is_a_name or parsing.needs_its_quotes(inside) else joined + inside
