"""Robust designs: several visits in each period tell an animal that is missed from one that is away."""

import math
from numbers import Real
from typing import Any

import sympy as sp

import multievent as me
from multievent_state_uncertainty.common import (
    DEAD,
    Matrix,
    Row,
    Rows,
    citation,
    emits,
    moves,
    one_of,
    row,
    switches,
)
from multievent_state_uncertainty.seasons import (
    PRESENT,
    Season,
    closed_season,
    gateway_season,
    open_season,
    with_behaviour,
)

AWAY, EMIGRATED, DIED, REPORTED = "away", "emigrated", "died in the period", "reported dead"
_SEASONS = {"closed": closed_season, "open": open_season, "gateway": gateway_season}
_SOURCES = {
    "closed": "Kendall, W. L., Nichols, J. D. and Hines, J. E. 1997. Ecology 78: 563-578.",
    "open": "Kendall, W. L. and Bjorkland, R. 2001. Biometrics 57: 1113-1122.",
    "gateway": "Bailey, L. L., Kendall, W. L., Church, D. R. and Wilbur, H. M. 2004. Ecology 85: 2456-2466.",
}
_LINDBERG = "Lindberg, M. S., Kendall, W. L., Hines, J. E. and Anderson, M. G. 2001. Biometrics 57: 273-282."


def robust_design(
    design: str = "closed",
    emigration: str = "markov",
    *,
    behaviour: bool = False,
    recoveries: bool = False,
    survival_by_state: bool = False,
    period_length: float | None = None,
) -> me.Model:
    """Survival and temporary emigration, from several visits in each period. Read the data with `periods=`.

    Between periods an animal survives with `S`, per unit of time. Then one that was available goes away
    with `leave` (gamma''), and one that was away remains so with `stay_away` (gamma'). On each visit an
    animal that is present is caught (code 1) with `p`. Derived, by period: `p_star`, the chance that an
    available animal is caught at least once, and `abundance`, the number available.

    design: "closed"; "open", where an animal arrives after a visit with `entry` (the rest are there from
        the first) and remains until the next with `stay`; or "gateway", with capture on the way in and on
        the way out, and survival `S_within` between.
    emigration: "markov"; "random", where `leave` is the chance of being away whatever came before; or "none".
    behaviour: after its first capture of a period, an animal is caught with `c` for the rest of that period.
    recoveries: code 2, on the first visit of a period, is a death reported since the last. It is reported
        with `r` wherever it happens. A survivor remains in the population with `F`, per unit of time.
    survival_by_state: `S` differs between "available" and "away". Captures alone cannot estimate that.
    period_length: in the gateway design, the time from one visit to the next, in the units of the
        intervals. Animals elsewhere then survive it at the rate `S`; by default, with `S_within`.
    """
    one_of("design", design, list(_SEASONS))
    one_of("emigration", emigration, ["markov", "random", "none"])
    switches(behaviour=behaviour, recoveries=recoveries, survival_by_state=survival_by_state)
    _check_period_length(design, period_length)
    season = with_behaviour(_SEASONS[design]()) if behaviour else _SEASONS[design]()
    elsewhere = [AWAY] * (emigration != "none") + [EMIGRATED] * recoveries
    deaths = [DIED] * (recoveries and design == "gateway") + [REPORTED] * recoveries + [DEAD]
    states, events = [*season.states, *elsewhere, *deaths], ["0", "1", *["2"] * recoveries]
    survival = _survival(season, elsewhere, survival_by_state)
    within = {**season.within, **({REPORTED: {DEAD: 1}} if recoveries else {})}
    if design == "gateway":
        within = _with_deaths(
            within, {state: survival[state] for state in elsewhere}, period_length, deaths[0]
        )
    detection = {state: {"1": chance} for state, chance in season.detection.items()}
    model = me.Model(
        states=states,
        events=events,
        initial=row(states, season.start),
        initial_among="population",
        transition=_between(states, season, survival, emigration),
        within=moves(states, within) if within else None,
        event=emits(states, events, {**detection, REPORTED: {"2": 1}}),
        derived={
            "p_star": me.Derived(_p_star, "time", scale="logit"),
            "abundance": me.Derived(_abundance, "time"),
        },
        prepare=_refuse_gaps_in_periods if behaviour else _expect_periods,
        citation=citation(_SOURCES[design], *[_LINDBERG] * recoveries),
    )
    return model.fix("p", 0, recoveries_only=1) if recoveries else model


def _survival(season: Season, elsewhere: list[str], by_state: bool) -> Row:
    if not by_state:
        return dict.fromkeys([*season.states, *elsewhere], me.probability("S"))
    if not elsewhere:
        raise me.ModelError(
            "survival_by_state needs animals that are away. Allow emigration, or leave it out."
        )
    available, away = (me.probability("S", state=state) for state in ("available", AWAY))
    return dict.fromkeys(season.states, available) | dict.fromkeys(elsewhere, away)


def _between(states: list[str], season: Season, survival: Row, emigration: str) -> list[Matrix]:
    """Survive; remain in the population; go away or come back; and start the next period."""
    death: Row = {DEAD: sp.S.One}
    steps: list[Rows] = []
    if REPORTED in states:
        r, fidelity = me.probability("r"), me.probability("F") ** me.INTERVAL
        death = {REPORTED: r, DEAD: 1 - r}
        steps.append({state: {state: fidelity, EMIGRATED: me.REST} for state in (PRESENT, AWAY)})
    if emigration != "none":
        leave = me.probability("leave")
        stay_away = me.probability("stay_away") if emigration == "markov" else leave
        steps.append({PRESENT: {AWAY: leave, PRESENT: me.REST}, AWAY: {AWAY: stay_away, PRESENT: me.REST}})
    if len(season.states) > 1:
        steps.append({PRESENT: {state: me.next_occasion(cell) for state, cell in season.start.items()}})
    fates = {
        state: {PRESENT if state in season.states else state: S**me.INTERVAL}
        | {fate: (1 - S**me.INTERVAL) * chance for fate, chance in death.items()}
        for state, S in survival.items()
    }
    return [moves(states, rows) for rows in [{**fates, DIED: death, REPORTED: {DEAD: 1}}, *steps]]


def _with_deaths(within: Rows, survival: Row, period_length: float | None, dead: str) -> Rows:
    """Animals elsewhere die during a period too. Deaths lead to `dead`, where they may await a report."""
    rows = {
        state: cells if state == REPORTED else {dead if to == DEAD else to: x for to, x in cells.items()}
        for state, cells in within.items()
    }
    for state, S in survival.items():
        lives = me.probability("S_within") if period_length is None else S**period_length
        rows[state] = {state: lives, dead: me.REST}
    return rows


def _p_star(group: me.Group) -> dict[Any, me.Quantity]:
    chances = {time: group.seen_in(period) for period, time in enumerate(group.times)}
    return {time: chance for time, chance in chances.items() if not chance.is_zero}


def _abundance(group: me.Group) -> dict[Any, Any]:
    return {
        time: group.horvitz_thompson(chance, period=group.times.index(time), events=["1"])
        for time, chance in _p_star(group).items()
    }


def _check_period_length(design: str, length: Any) -> None:
    if length is not None and design != "gateway":
        raise me.ModelError(
            f"No animal dies within a period of the {design} design: leave period_length out."
        )
    if length is not None and not (isinstance(length, Real) and 0 < float(length) < math.inf):
        raise me.ModelError(f"period_length={length!r} must be a number above 0.")


def _expect_periods(data: me.Histories) -> me.Histories:
    if max(data.periods) == 1:
        me.warn(
            "The data have one visit in each period, so every occasion counts as a primary period. If they come "
            "from a robust design, read them with periods=, such as periods=[3, 3, 4]."
        )
    return data


def _refuse_gaps_in_periods(data: me.Histories) -> me.Histories:
    """The model would let an animal be caught, unrecorded, on a visit that is '.', and use `c` after it."""
    gaps = (data.events[:, :-1] < 0) & (data.events[:, 1:] >= 0) & (data.schedule.visit_of[1:] > 0)
    for record, occasion in zip(*gaps.nonzero(), strict=True):
        raise me.DataError(
            f"With behaviour=True, a '.' cannot come before a sampled visit of its period, as it does at "
            f"{data.schedule.describe(occasion)} of {data.describe(record)}. Write 0 there and fix p and c at "
            "0, or drop that visit from the histories and from periods=."
        )
    return _expect_periods(data)
