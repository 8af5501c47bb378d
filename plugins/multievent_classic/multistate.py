"""The Arnason-Schwarz model, and Pradel's for states that are not always known."""

from collections.abc import Sequence
from typing import Any

import multievent as me

Matrix = list[list[Any]]


def multistate(states: Sequence[Any], unobservable: Sequence[Any] = ()) -> me.Model:
    """Survival `S`, then movement `psi`, then detection `p`, conditional on the first state.

    `states` are the codes in the data. `unobservable` names states in which no animal is ever seen.
    """
    hidden = [str(state) for state in unobservable]
    seen = [str(state) for state in states if str(state) not in hidden]
    live = seen + hidden
    detection = [
        [me.REST, *(me.probability("p", state=state) if code == state else 0 for code in seen)]
        for state in [*live, None]
    ]
    return me.Model(
        states=[*live, "dead"],
        events=["0", *seen],
        initial={code: [int(state == code) for state in [*live, None]] for code in seen},
        transition=_survive_then_move(live),
        event=detection,
        derived={"fidelity": _fidelity(live)},
    )


def uncertain_state(states: Sequence[Any], unknown: Any) -> me.Model:
    """As `multistate`, but the state of an animal that is seen is recorded only with probability `delta`."""
    live = [str(state) for state in states]
    detection = [
        [me.REST, *(me.probability("p", state=state) if other == state else 0 for other in live)]
        for state in [*live, None]
    ]
    assignment = [
        [0, *(me.probability("delta", state=state) if code == state else 0 for code in live), me.REST]
        for state in live
    ]
    return me.Model(
        states=[*live, "dead"],
        events=["0", *live, unknown],
        initial=[*(me.probability("pi", state=state) for state in live[:-1]), me.REST, 0],
        transition=_survive_then_move(live),
        event=[detection, [[1, *[0] * len(live), 0], *assignment]],
        derived={"fidelity": _fidelity(live)},
    )


def _survive_then_move(live: list[str]) -> list[Matrix]:
    dead = [*[0] * len(live), 1]
    survival = [
        [
            *(me.probability("S", state=state) ** me.INTERVAL if other == state else 0 for other in live),
            me.REST,
        ]
        for state in live
    ]
    movement = [[*(me.REST if to == origin else _psi(origin, to) for to in live), 0] for origin in live]
    return [[*survival, dead], [*movement, dead]]


def _psi(origin: str, destination: str) -> Any:
    return me.probability("psi", origin=origin, destination=destination)


def _fidelity(live: list[str]) -> me.Derived:
    return me.Derived(
        {state: 1 - sum(_psi(state, to) for to in live if to != state) for state in live}, "state"
    )
