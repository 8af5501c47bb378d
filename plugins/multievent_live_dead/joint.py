"""Burnham's joint model, as the paper's Boxes 1 and 2 write it, and its extension to several sites."""

from collections.abc import Sequence
from typing import Any

import sympy as sp

import multievent as me
from multievent_live_dead.paper import CITATION, joint_preset


def joint_live_dead(
    sites: Sequence[Any] | None = None, *, dead: Any = None, preset: str | None = None
) -> me.Model:
    """Survival `S`, fidelity `F`, reporting of a death `r` and live detection `p`.

    The events are 0, 1 (seen alive) and 2 (reported dead since the last occasion). `S` and `F` are per unit
    of time. An emigrant never returns, but its death is reported like any other.

    `sites` are the codes of live encounters at several sites, between which animals move with `psi`.
    `dead` is the code of a report: by default 2, or D where 2 is a site. `preset` is "simulations" or "geese":
    the paper's year effects, with the priors of that analysis.
    """
    codes = ["1"] if sites is None else _site_codes(sites)
    report = str(dead) if dead is not None else "D" if "2" in codes else "2"
    model = _one_site(report) if sites is None else _several_sites(codes, report)
    model = model.fix("p", 0, recoveries_only=1)
    return model if preset is None else joint_preset(model, preset, len(codes) > 1)


def _one_site(report: str) -> me.Model:
    S, F, r, p = (me.probability(name) for name in ("S", "F", "r", "p"))
    lives, stays = S**me.INTERVAL, F**me.INTERVAL
    return me.Model(
        states=["inside", "outside", "recovered", "dead"],
        events=["0", "1", report],
        initial={"1": [1, 0, 0, 0]},
        transition=[
            [lives * stays, lives * (1 - stays), (1 - lives) * r, (1 - lives) * (1 - r)],
            [0, lives, (1 - lives) * r, (1 - lives) * (1 - r)],
            [0, 0, 0, 1],
            [0, 0, 0, 1],
        ],
        event=[[1 - p, p, 0], [1, 0, 0], [0, 0, 1], [1, 0, 0]],
        derived={"apparent_survival": S * F},
        citation=CITATION,
    )


def _several_sites(sites: list[str], report: str) -> me.Model:
    """Survive, then stay or emigrate, then move. An emigrant keeps the `S` and `r` of the site that it left."""
    away = {site: f"outside {site}" for site in sites}
    states, events = [*sites, *away.values(), "recovered", "dead"], ["0", *sites, report]
    survival: dict[str, dict[str, Any]] = {"recovered": {"dead": 1}}
    fidelity, movement = {}, {}
    detection: dict[str, dict[str, Any]] = {"recovered": {report: 1}}
    for site in sites:
        S, F, r, p = (me.probability(name, state=site) for name in ("S", "F", "r", "p"))
        lives = S**me.INTERVAL
        for state in (site, away[site]):
            survival[state] = {state: lives, "recovered": (1 - lives) * r, "dead": (1 - lives) * (1 - r)}
        fidelity[site] = {site: F**me.INTERVAL, away[site]: me.REST}
        movement[site] = {
            to: me.REST if to == site else me.probability("psi", origin=site, destination=to) for to in sites
        }
        detection[site] = {"0": 1 - p, site: p}
    return me.Model(
        states=states,
        events=events,
        initial={site: [int(state == site) for state in states] for site in sites},
        transition=[
            sp.Matrix([_row(step.get(state, {state: 1}), states) for state in states])
            for step in (survival, fidelity, movement)
        ],
        event=[_row(detection.get(state, {"0": 1}), events) for state in states],
        citation=CITATION,
    )


def _row(cells: dict[str, Any], columns: list[str]) -> list[Any]:
    return [cells.get(column, 0) for column in columns]


def _site_codes(sites: Any) -> list[str]:
    codes = [] if isinstance(sites, str) or not hasattr(sites, "__iter__") else [str(site) for site in sites]
    if not codes or len(set(codes)) < len(codes):
        raise me.ModelError(f"sites={sites!r} must list each site's code once, as in sites=['A', 'B'].")
    return codes
