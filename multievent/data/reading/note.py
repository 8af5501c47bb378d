"""The line of JSON in which a written file keeps what its format has no place for."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from multievent.data.reading.options import Options
from multievent.errors import DataError

NOTE_START = "multievent:{"
_IN_COMMENT = re.compile(r"/\* (multievent:\{.*) \*/")
_SCALARS = (str, int, float, type(None))
_LISTS = ("covariates", "occasions", "intervals", "periods", "varying", "endings")
_TABLES = ("groups", "occasion_covariates")
_OTHERS = {"layout": str, "animal": (str, bool), "ldld": bool, "extras": dict}
_ARGUMENTS = {*_LISTS[:4], *_TABLES, "layout", "animal"}


def note_text(note: Mapping[str, Any]) -> str:
    """With no space, star or semicolon, so that it can stand in a comment or in one cell."""
    try:
        text = json.dumps(note, separators=(",", ":"), default=lambda array: array.tolist())
    except (AttributeError, TypeError, ValueError):
        raise DataError("The data's extras must be plain numbers, text, lists and mappings.") from None
    return "multievent:" + re.sub(r"[ *;]", lambda match: f"\\u{ord(match[0]):04x}", text)


def find_note(text: str) -> str | None:
    start = text.find(f"/* {NOTE_START}")
    found = _IN_COMMENT.match(text, start) if start >= 0 else None
    return found[1] if found else None


def parse_note(text: str | None) -> dict[str, Any]:
    try:
        note = json.loads(text.partition(":")[2]) if text else {}
    except (ValueError, RecursionError):
        note = None
    if not isinstance(note, dict) or not all(_well_formed(key, value) for key, value in note.items()):
        raise DataError(
            "The note that starts with 'multievent:' is damaged. Remove it, and give groups=, intervals= and "
            "whatever else it held as arguments."
        )
    return note


def _well_formed(key: str, value: Any) -> bool:
    def flat(items: Any) -> bool:
        return isinstance(items, list) and all(isinstance(item, _SCALARS) for item in items)

    if key in _TABLES:
        return isinstance(value, dict) and all(map(flat, value.values()))
    return flat(value) if key in _LISTS else isinstance(value, _OTHERS.get(key, ()))  # type: ignore[arg-type]


def with_note(options: Options, note: Mapping[str, Any]) -> Options:
    """The note supplies the arguments that the caller left out."""
    supplied = {key: note[key] for key in _ARGUMENTS & note.keys() if getattr(options, key) is None}
    if isinstance(options.groups, Mapping):
        for name, levels in options.group_levels.items():
            written = [str(level) for level in note.get("groups", {}).get(name, levels)]
            if written != levels and sorted(written) == sorted(levels):
                raise DataError(f"The file says that its {name} columns are {written}. Leave out groups=.")
    if note.get("ldld"):  # the histories already have one event for each occasion
        supplied["layout"] = None
    return replace(options, **supplied)
