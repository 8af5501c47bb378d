"""Movement that depends on the last two sites."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import multievent as me
from multievent_state_uncertainty.common import (
    DEAD,
    Matrix,
    citation,
    codes,
    emits,
    moves,
    row,
    spreads,
    survives,
    switches,
)

Pairs = dict[tuple[str, str], str]


def memory(
    states: Sequence[Any] | Mapping[Any, str] = ("1", "2"), *, separate_survival: bool = False
) -> me.Model:
    """Where an animal goes next depends on where it is and on where it was before.

    An animal that was at `previous` and is at `origin` survives and moves to `destination` with `phi`. It is
    seen with `p`, by its present site. Histories are conditional on the first site. Where the animal was
    just before is unknown: one first seen at `state` was at `previous` with `pi`, and otherwise at the last
    of the sites. Derived: `S`, survival by the last two sites.

    states: the codes of the sites in the data, or a mapping from them to the names that tables show.
    separate_survival: survival `S`, by present site and per unit of time, and then movement `psi`, by
        `previous`, `origin` and `destination`, take the place of `phi`.
    """
    sites = codes("states", states, least=2)
    switches(separate_survival=separate_survival)
    pairs = {(before, now): f"{before}>{now}" for before, now in product(sites, sites)}
    hidden, events = [*pairs.values(), DEAD], ["0", *sites]
    came_from = {
        now: {pairs[before, now]: me.probability("pi", state=now, previous=before) for before in sites[:-1]}
        | {pairs[sites[-1], now]: me.REST}
        for now in sites
    }
    detection = {state: {now: me.probability("p", state=now)} for (_, now), state in pairs.items()}
    survival = {(before, now): sum(_phi(before, now, to) for to in sites) for before, now in pairs}
    return me.Model(
        states=hidden,
        events=events,
        initial={now: row(hidden, cells) for now, cells in came_from.items()},
        transition=(_in_two_steps if separate_survival else _in_one_step)(sites, pairs),
        event=emits(hidden, events, detection),
        derived={} if separate_survival else {"S": me.Derived(survival, ("previous", "origin"), "logit")},
        state_names=states if isinstance(states, Mapping) else None,
        citation=citation(
            "Brownie, C., Hines, J. E., Nichols, J. D., Pollock, K. H. and Hestbeck, J. B. 1993. Biometrics 49: "
            "1173-1187.",
            "Pradel, R. 2005. Biometrics 61: 442-447.",
        ),
    )


def _phi(before: str, now: str, to: str) -> Any:
    return me.probability("phi", previous=before, origin=now, destination=to)


def _in_one_step(sites: list[str], pairs: Pairs) -> list[Matrix]:
    rows = {
        state: {pairs[now, to]: _phi(before, now, to) for to in sites} | {DEAD: me.REST}
        for (before, now), state in pairs.items()
    }
    return [moves([*pairs.values(), DEAD], rows)]


def _in_two_steps(sites: list[str], pairs: Pairs) -> list[Matrix]:
    survival = {state: survives(state, me.probability("S", state=now)) for (_, now), state in pairs.items()}
    movement = {
        state: spreads("psi", now, {to: pairs[now, to] for to in sites}, previous=before)
        for (before, now), state in pairs.items()
    }
    return [moves([*pairs.values(), DEAD], rows) for rows in (survival, movement)]
