"""The Jolly-Seber model, in Schwarz and Arnason's superpopulation form (POPAN)."""

import math
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np

import multievent as me
from multievent_classic import options
from multievent_classic.population import Population

_PHI, _P = me.probability("phi"), me.probability("p")
_ENTRY = me.probability("entry", across="time")


def jolly_seber(*, likelihood: str = "conditional") -> me.Model:
    """Jolly-Seber (POPAN): survival, entry and abundance in an open population.

    Marked and unmarked animals must be equally easy to catch. Codes: 0 not caught, 1 caught.

    Parameters:
      phi    apparent survival, per unit of time
      p      the chance that an animal present is caught, also on the first occasion
      entry  the share of the superpopulation that enters in an interval. The rest are there at the start.
      f0     with the full likelihood: the number never caught

    Derived: abundance (the superpopulation: all that are present on some occasion), present (the number
    on each occasion) and entrants (the number that enter in each interval).

    Options:
      likelihood  "conditional" on being caught, which allows individual covariates, or "full"
    """
    population = Population(options.is_full(likelihood), (_PHI, _P, _ENTRY), _first_captures)
    to_come = me.remaining(_ENTRY)
    return me.Model(
        states=["not entered", "alive", "dead"],
        events=["0", "1"],
        initial=[to_come, me.REST, 0],
        transition=[[me.REST, _ENTRY / to_come, 0], [0, _PHI**me.INTERVAL, me.REST], [0, 0, 1]],
        event=[[1, 0], [1 - _P, _P], [1, 0]],
        condition="seen",
        derived={
            "abundance": population.abundance,
            "present": me.Derived(partial(_present, population), "time"),
            "entrants": me.Derived(partial(_entrants, population), "time"),
        },
        terms=population.terms,
        citation="Jolly 1965; Seber 1965; Schwarz and Arnason 1996",
    )


def _first_captures(group: me.Group) -> float:
    """The log of 1 / u(1)! u(2)! ..., where u counts first captures, whether or not the animal was released."""
    data = group.data
    caught = _caught(data)
    firsts = np.bincount(caught.argmax(axis=1), data.counts * caught.any(axis=1))
    return -math.fsum(math.lgamma(u + 1) for u in firsts)


def _caught(data: me.Histories) -> np.ndarray:
    return np.isin(data.events, [k for k, code in enumerate(data.codes) if code != "0"])


def _entrants(population: Population, group: me.Group) -> dict[Hashable, Any]:
    return {time: population.count(group, group.value(_ENTRY, t)) for t, time in enumerate(group.times[:-1])}


def _present(population: Population, group: me.Group) -> dict[Hashable, Any] | None:
    """N(t + 1) = (N(t) - losses on capture) x survival + entrants."""
    if {"age", "Age"} & set(group.varies(_PHI)):
        me.warn(
            "Numbers present are left out: phi depends on the time since first capture, so they would depend "
            "on which animals were caught."
        )
        return None
    present, losses = {}, _losses(group.data)
    removed: Any = 0  # those lost on capture that would otherwise still be alive
    for t, time in enumerate(group.times):
        present[time] = population.count(group, group.occupancy("alive", t), removed)
        if t < len(group.intervals):
            removed = (removed + losses[t]) * group.value(_PHI**me.INTERVAL, t, group.periods[t] - 1)
    return present


def _losses(data: me.Histories) -> list[float]:
    """The number of animals lost on capture in each period."""
    caught = _caught(data)[data.lost]
    last = data.n_occasions - 1 - caught[:, ::-1].argmax(axis=1)
    period = np.repeat(np.arange(len(data.periods)), data.periods)[last]
    return np.bincount(period, data.counts[data.lost], len(data.periods)).tolist()
