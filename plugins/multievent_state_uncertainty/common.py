"""What the models of this plugin share: matrices written by name, and checks of options."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import multievent as me

Row = dict[str, Any]
Rows = dict[str, Row]
Matrix = list[list[Any]]

DEAD = "dead"
KENDALL = (
    "Kendall, W. L. 2004. Coping with unobservable and mis-classified states in capture-recapture studies. "
    "Animal Biodiversity and Conservation 27.1: 97-107."
)


def citation(*sources: str) -> str:
    return "\n".join([*sources, KENDALL])


def row(columns: Sequence[str], cells: Mapping[str, Any]) -> list[Any]:
    return [cells.get(column, 0) for column in columns]


def moves(states: Sequence[str], rows: Rows) -> Matrix:
    """A transition. An animal in a state that has no row stays there."""
    return [row(states, rows.get(state, {state: 1})) for state in states]


def emits(states: Sequence[str], events: Sequence[str], rows: Rows) -> Matrix:
    """An event matrix. What a row leaves over is "not seen"."""
    return [row(events, {events[0]: me.REST, **rows.get(state, {})}) for state in states]


def survives(state: str, survival: Any) -> Row:
    return {state: survival**me.INTERVAL, DEAD: me.REST}


def spreads(family: str, origin: str, states: Mapping[str, str], **labels: Any) -> Row:
    """Movement from `origin`. `states` gives the state that an animal is in at each destination."""
    return {
        state: me.REST if to == origin else me.probability(family, **labels, origin=origin, destination=to)
        for to, state in states.items()
    }


def survive_then_move(live: Sequence[str]) -> list[Matrix]:
    states, same = [*live, DEAD], {state: state for state in live}
    return [
        moves(states, {state: survives(state, me.probability("S", state=state)) for state in live}),
        moves(states, {state: spreads("psi", state, same) for state in live}),
    ]


def one_of(option: str, given: Any, choices: Sequence[Any]) -> None:
    if given not in choices:
        raise me.ModelError(f"{option}={given!r} is unknown. Choose from: {', '.join(map(str, choices))}.")


def switches(**options: Any) -> None:
    for option, given in options.items():
        one_of(option, given, (False, True))


def whole(option: str, given: Any, least: int) -> None:
    if isinstance(given, bool) or not hasattr(given, "__index__") or given < least:
        raise me.ModelError(f"{option}={given!r} must be a whole number, {least} or more.")


def codes(option: str, given: Any, least: int = 1) -> list[str]:
    """Codes in the data, as text."""
    listed = isinstance(given, Iterable) and not isinstance(given, str)
    names = [str(code) for code in given] if listed else []
    if len(names) < least or len(set(names)) < len(names) or {"0", ".", "", DEAD} & set(names):
        raise me.ModelError(
            f"{option} is {given!r}. List at least {least} of the codes in the data, all different. "
            f"'0', '.' and {DEAD!r} have meanings of their own."
        )
    return names
