"""Obligate and conditional migrants, of which only those on the winter yard can be caught."""

import math
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

import multievent as me
from multievent_migration.shares import Shares

CITATION = (
    "Fieberg JR, Conn PB (2014). A hidden Markov model to identify and adjust for selection bias: an example "
    "involving mixed migration strategies. Ecology and Evolution 4(10): 1903-1912."
)
STRATEGIES = ("obligate", "conditional")
SELECTIONS = ("yard", "ignored", "free")


def mixed_migration(
    *, selection: str = "yard", survival: bool = False, preset: str | None = None, knot: float | None = None
) -> me.Model:
    """A share `pi` of animals migrate every winter, and the others with probability `theta`.

    A history has 1 for the winter of capture, then 1 (migrated) or 0 (did not), and `.` for a winter in
    which the animal was not followed.

    With `selection="yard"`, only migrants can be caught, so a new capture is obligate with probability
    omega = pi / (pi + (1 - pi) theta). "ignored" is the naive model, which takes omega for pi. With "free",
    `omega` is a parameter and there is no `pi`. `survival` adds `S` by strategy, and the event 2: known dead.

    `preset="paper"` gives the paper's formulas and priors, for data with the occasion covariate `wsi`.
    `knot` is the winter, counted from 1, of the spline's interior knot: by default the fifth.
    """
    if selection not in SELECTIONS:
        raise me.ModelError(f"selection={selection!r} is unknown. Choose from: {', '.join(SELECTIONS)}.")
    share, theta = me.probability("omega" if selection == "free" else "pi"), me.probability("theta")
    lives = [me.probability("S", state=state) ** me.INTERVAL if survival else 1 for state in STRATEGIES]
    size = 3 if survival else 2
    initial = [share, 1 - share, 0]
    transition = [[lives[0], 0, 1 - lives[0]], [0, lives[1], 1 - lives[1]], [0, 0, 1]]
    event: list[list[Any]] = [[0, 1, 0], [1 - theta, theta, 0], [0, 0, 1]]
    model = me.Model(
        states=[*STRATEGIES, "dead"][:size],
        events=["0", "1", "2"][:size],
        initial=initial[:size],
        transition=[row[:size] for row in transition[:size]],
        event=[row[:size] for row in event[:size]],
        initial_among="population" if selection == "yard" else "caught",
        derived=Shares(selection, share, theta, lives).derived(),
        prepare=partial(_winters, survival=survival),
        citation=CITATION,
    )
    if preset is None and knot is None:
        return model
    if preset != "paper":
        raise me.ModelError(f"preset={preset!r} must be 'paper', the only one, to which knot= also belongs.")
    return _as_in_paper(model, selection, 5 if knot is None else knot)


def _as_in_paper(model: me.Model, selection: str, knot: float) -> me.Model:
    if not (isinstance(knot, Real) and 1 < knot < math.inf):
        raise me.ModelError(f"knot={knot!r} must be the number of a winter between the first and the last.")
    spline = f"~ ns(Time, knots={knot - 1:g})"
    share = {"omega": "~ scale(wsi)"} if selection == "free" else {"pi": spline}
    formulas = {"theta": "~ scale(wsi) + (1 | time)", **share}
    priors = {"sd_theta_time": me.priors.uniform(0, 10)}
    for family in formulas:  # the paper's N(0, 3) and N(0, 10) give variances
        priors[f"{family}.intercept"] = me.priors.normal(0, math.sqrt(3))
        priors[f"{family}.slopes"] = me.priors.normal(0, math.sqrt(10))
    return model.constrain(**formulas).with_priors(priors)


def _winters(data: me.Histories, *, survival: bool) -> me.Histories:
    if max(data.periods) > 1:
        raise me.DataError("mixed_migration takes one record for each winter. Leave out periods=.")
    if not survival:
        return data
    # The zeros that follow a death say nothing: they do not mean that the animal stayed away.
    codes = np.array([*data.codes, "."])[data.events]
    padding = np.logical_or.accumulate(codes == "2", axis=1) & (codes == "0")
    return data.replace(events=np.where(padding, -1, data.events))
