"""A recipe's matrices, written once. `v` gives the parameters: as symbols to the engine, or else as numbers.

The live states come first, then the dead one, then that of animals yet to enter.
"""

import math

import numpy as np
import sympy as sp
from scipy import special

import multievent as me


def _negative_binomial(u, mean, size):
    ways = special.poch(size, u - 1) / math.factorial(u - 1)
    return ways * (size / (size + mean)) ** size * (mean / (size + mean)) ** (u - 1)


def _poisson(u, mean):
    return np.exp(-mean) * mean ** (u - 1) / math.factorial(u - 1)


# For each kind: its arguments, the engine's distribution, and P(stay = u).
SOJOURNS = {
    "geometric": (lambda v: [v("stays")], me.sojourn.geometric, lambda u, q: q ** (u - 1) * (1 - q)),
    "poisson": (lambda v: [v.positive("extra")], me.sojourn.poisson, _poisson),
    "negative_binomial": (
        lambda v: [v.positive("extra"), v.positive("size")],
        me.sojourn.negative_binomial,
        _negative_binomial,
    ),
    "binomial": (
        lambda v: [v("stays")],
        lambda q: me.sojourn.binomial(2, q),
        lambda u, q: math.comb(2, u - 1) * q ** (u - 1) * (1 - q) ** max(3 - u, 0),
    ),
    "weibull": (
        lambda v: [v.positive("extra"), v.positive("shape")],
        me.sojourn.weibull,
        lambda u, scale, shape: np.exp(-(((u - 1) / scale) ** shape)) - np.exp(-((u / scale) ** shape)),
    ),
    "free": (
        lambda v: v.shares("stay", [{"length": 1}, {"length": 2}]),
        lambda *_: me.sojourn.free(3),
        lambda u, a, b: [a, b, 1 - a - b, 0.0][min(u, 4) - 1],
    ),
    "expression": (
        lambda v: [v.positive("extra")],
        lambda mean: sp.exp(-mean) * mean ** (me.SOJOURN - 1) / sp.factorial(me.SOJOURN - 1),
        _poisson,
    ),
}


def _row(width, cells):
    return [cells.get(column, 0) for column in range(width)]


def _square(r, rows):
    return [_row(len(r.states), rows.get(state, {state: 1})) for state in range(len(r.states))]


def _spread(v, family, rest, others, label, **labels):
    shares = v.shares(family, [labels | {label: other} for other in others])
    return dict(zip(others, shares, strict=True)) | {rest: v.rest(shares)}


def starting_states(r, first_event=None):
    """The live states in which a history can start."""
    revealed = first_event is not None and r.observation != "hidden" and first_event <= r.n_live
    return [first_event - 1] if revealed else list(range(r.n_live))


def initial(r, v, first_event):
    rest, *others = starting_states(r, first_event)
    row = _row(len(r.states), _spread(v, "pi", rest, others, "state"))
    if "entries" not in r.tags:
        return [[row]]
    to_come = v.remaining("entry")
    return [[[v.rest([to_come]), to_come]], [row, _row(len(r.states), {len(r.states) - 1: 1})]]


def transition(r, v):
    live, dead, survive, move = range(r.n_live), r.n_live, {}, {}
    for state in live:
        others, must_leave = [other for other in live if other != state], state == 0 and r.sojourn
        if must_leave and not others:
            survive[state] = {dead: 1}
            continue
        if "deaths" in r.tags:
            lives = v("S", state=state) ** v.interval
            survive[state] = {state: lives, dead: v.rest([lives])}
        rest = others.pop(0) if must_leave else state
        move[state] = _spread(v, "psi", rest, others, "destination", origin=state)
    if "entries" in r.tags:
        enters = v.across("entry") / v.remaining("entry")
        move[len(r.states) - 1] = {0: enters, len(r.states) - 1: v.rest([enters])}
    return [_square(r, survive), _square(r, move)]


def within(r, v):
    drift = v("drift")
    return [_square(r, {0: {0: v.rest([drift]), 1: drift}})]


def event(r, v, just_seen):
    """Detection, and then what is recorded of the state."""
    seen, told = [], [_row(r.n_events, {0: 1})]
    for state in range(r.n_live):
        p = v("c" if just_seen else "p", state=state)
        if "marked" in r.tags:
            p = v.marked * v("again") + (1 - v.marked) * p
        seen.append(_row(r.n_live + 1, {0: v.rest([p]), state + 1: p}))
        if r.observation == "uncertain":
            delta = v("delta", state=state)
            told.append(_row(r.n_events, {state + 1: delta, r.n_events - 1: v.rest([delta])}))
        else:
            told.append(_row(r.n_events, {state + 1 if r.observation == "exact" else 1: 1}))
    return [seen + [_row(r.n_live + 1, {0: 1})] * (len(r.states) - r.n_live), told]
