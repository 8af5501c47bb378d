"""Checks of the options that the classic models share."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import multievent as me

_MOST_CLASSES = 20
_TAKEN = {"0": "means not seen", ".": "marks an unsampled occasion", "dead": "is the model's own last state"}


def switch(option: str, value: Any) -> bool:
    if not isinstance(value, Iterable) and value in (True, False):
        return bool(value)
    raise me.ModelError(f"{option}={value!r} must be True or False.")


def n_classes(classes: Any) -> int:
    if (
        isinstance(classes, bool)
        or not isinstance(classes, Integral)
        or not 1 <= int(classes) <= _MOST_CLASSES
    ):
        raise me.ModelError(
            f"classes={classes!r} must be a whole number from 1 to {_MOST_CLASSES}. Data seldom support more than 3."
        )
    return int(classes)


def is_full(likelihood: Any) -> bool:
    if not isinstance(likelihood, str) or likelihood not in ("conditional", "full"):
        raise me.ModelError(f"likelihood={likelihood!r} is unknown. Choose 'conditional' or 'full'.")
    return likelihood == "full"


def codes(option: str, given: Any) -> list[str]:
    """Distinct names for states or events. One name may stand alone."""
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    names = [str(name) for name in listed]
    for place, name in enumerate(names):
        if name in _TAKEN:
            raise me.ModelError(f"{option} holds {name!r}, which {_TAKEN[name]}. Leave it out, or recode it.")
        if name in names[:place]:
            raise me.ModelError(f"{option} holds {name!r} twice. Name it once.")
    return names


def state_codes(states: Any) -> list[str]:
    """A bare 3 or "ABC" might be one state or several, so only a list will do."""
    if isinstance(states, str) or not isinstance(states, Iterable) or not (names := codes("states", states)):
        raise me.ModelError(
            f"states={states!r} must list the codes of the states in the data, such as [1, 2, 3] or ['A', 'B']."
        )
    return names
