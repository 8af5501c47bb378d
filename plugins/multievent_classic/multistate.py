"""The Arnason-Schwarz model, and Pradel's for states that are not always known."""

from collections.abc import Mapping, Sequence
from typing import Any

import multievent as me
from multievent_classic import options
from multievent_classic.mixture import diagonal

Matrix = list[list[Any]]


def multistate(states: Sequence[Any] | Mapping[Any, str], unobservable: Sequence[Any] = ()) -> me.Model:
    """Arnason-Schwarz: survival, movement and detection by state, conditional on the first state.

    An animal survives in the state where it is, then moves, then may be seen. Codes: 0, and the states.

    Parameters:
      S    survival per unit of time, by `state`
      psi  the chance that a survivor moves from `origin` to `destination` in one interval
      p    the chance of being seen, by `state`

    Derived: fidelity, the chance that a survivor keeps its state.

    Options:
      states        the codes of the states in the data, such as [1, 2, 3]; or, with the names that
                    tables show, {1: "north", 2: "south"}
      unobservable  names for states in which no animal is ever seen. Survival there can seldom be told
                    from movement, so the default becomes S ~ 1: one survival for all states.
    """
    hidden = options.codes("unobservable", () if unobservable is None else unobservable)
    seen = [state for state in options.state_codes(states) if state not in hidden]
    if not seen:
        raise me.ModelError("Every state is unobservable. Give states the codes that occur in the data.")
    live = seen + hidden
    model = me.Model(
        states=[*live, "dead"],
        events=["0", *seen],
        initial={code: [int(state == code) for state in [*live, None]] for code in seen},
        transition=_survive_then_move(live),
        event=_detection(live, seen),
        derived={"fidelity": _fidelity(live)},
        state_names=states if isinstance(states, Mapping) else None,
        citation="Arnason 1973; Schwarz, Schweigert and Arnason 1993",
    )
    return model.constrain(S="~ 1") if hidden else model


def uncertain_state(states: Sequence[Any] | Mapping[Any, str], unknown: Any) -> me.Model:
    """Multistate, where the state of an animal that is seen is not always recorded.

    A state that is recorded is right. Codes: 0, the states, and one for "seen, state unknown".

    Parameters:
      S, psi, p  as in multistate
      delta      the chance that the state of an animal that is seen is recorded, by `state`
      pi         the share of newly marked animals in each `state` but the last

    Derived: fidelity, the chance that a survivor keeps its state.

    Options:
      states   the codes of the states in the data, such as [1, 2]; or a mapping from them to names
      unknown  the code of a sighting without a state
    """
    live, unassigned = options.state_codes(states), options.codes("unknown", unknown)
    if unknown is None or len(unassigned) != 1 or unassigned[0] in live:
        raise me.ModelError(
            f"unknown={unknown!r} must be one code, for a sighting without a state, and none of states={live}."
        )
    assignment = diagonal([me.probability("delta", state=state) for state in live])
    return me.Model(
        states=[*live, "dead"],
        events=["0", *live, *unassigned],
        initial=[*(me.probability("pi", state=state) for state in live[:-1]), me.REST, 0],
        transition=_survive_then_move(live),
        event=[
            _detection(live, live),
            [[1, *[0] * len(live), 0], *([0, *row, me.REST] for row in assignment)],
        ],
        derived={"fidelity": _fidelity(live)},
        state_names=states if isinstance(states, Mapping) else None,
        citation="Pradel 2005",
    )


def _survive_then_move(live: list[str]) -> list[Matrix]:
    dead = [*[0] * len(live), 1]
    survival = diagonal([me.probability("S", state=state) ** me.INTERVAL for state in live])
    movement = [[*(me.REST if to == origin else _psi(origin, to) for to in live), 0] for origin in live]
    return [[*([*row, me.REST] for row in survival), dead], [*movement, dead]]


def _detection(live: list[str], seen: list[str]) -> Matrix:
    return [
        [me.REST, *(me.probability("p", state=state) if code == state else 0 for code in seen)]
        for state in [*live, None]
    ]


def _psi(origin: str, destination: str) -> Any:
    return me.probability("psi", origin=origin, destination=destination)


def _fidelity(live: list[str]) -> me.Derived:
    return me.Derived(
        {state: 1 - sum(_psi(state, to) for to in live if to != state) for state in live}, "state"
    )
