"""Recaptures in a study area, with resightings and recoveries from anywhere."""

from collections.abc import Hashable, Sequence
from typing import Any

import multievent as me
from multievent_state_uncertainty.common import DEAD, Rows, citation, emits, moves, one_of, row

AT_RISK, AWAY, REPORTED, LAST_SEEN = "at risk", "away", "reported dead", "resighted, then died"
_EVENTS = ["0", "1", "2", "3", "4"]
_EVENT_OF_PAIR = {("0", "0"): "0", ("0", "1"): "1", ("1", "0"): "2", ("2", "0"): "3", ("2", "1"): "4"}


def resighting(emigration: str = "markov") -> me.Model:
    """Barker's model: captures on set occasions, and reports, alive or dead, from anywhere in between.

    Each occasion has one code: 1 caught, 2 reported dead since the last occasion, 3 resighted since then
    but not caught now, 4 resighted and caught. `multievent_state_uncertainty.from_barker_pairs` makes these
    from MARK's pairs.

    An animal survives with `S`, per unit of time. A survivor is resighted in the interval with `R`. One that
    dies is reported with `r`; if it is not, it was resighted before its death with `R_dying` (R'). An animal
    at risk of capture remains so with `F`, one that is away comes back with `F_return` (F'), and one at
    risk is caught with `p`.

    emigration: "markov"; "permanent", where none comes back and `F` is per unit of time; or "random", which
        has no `F`, since `p` is then the chance of being both at risk and caught.
    """
    one_of("emigration", emigration, ["markov", "permanent", "random"])
    S, p, r, R, R_dying = (me.probability(name) for name in ("S", "p", "r", "R", "R_dying"))
    resighted = {place: f"{place}, resighted" for place in [AT_RISK] + [AWAY] * (emigration != "random")}
    states, lives = [*resighted, *resighted.values(), REPORTED, LAST_SEEN, DEAD], S**me.INTERVAL
    forget: Rows = {state: {place: 1} for place, state in resighted.items()}
    forget |= {REPORTED: {DEAD: 1}, LAST_SEEN: {DEAD: 1}}
    deaths = {REPORTED: r, LAST_SEEN: (1 - r) * R_dying, DEAD: (1 - r) * (1 - R_dying)}
    fates: Rows = {
        place: {place: lives * (1 - R), state: lives * R}
        | {fate: (1 - lives) * x for fate, x in deaths.items()}
        for place, state in resighted.items()
    }
    records: dict[str, dict[str, Any]] = {
        AT_RISK: {"1": p},
        f"{AT_RISK}, resighted": {"3": 1 - p, "4": p},
        f"{AWAY}, resighted": {"3": 1},
        LAST_SEEN: {"3": 1},
        REPORTED: {"2": 1},
    }
    return me.Model(
        states=states,
        events=_EVENTS,
        initial={"1": row(states, {AT_RISK: 1})},
        transition=[moves(states, rows) for rows in (forget, _movement(emigration), fates) if rows],
        within=moves(states, forget),
        event=emits(states, _EVENTS, records),
        citation=citation("Barker, R. J. 1997. Biometrics 53: 666-677."),
    ).fix("p", 0, recoveries_only=1)


def _movement(emigration: str) -> Rows:
    fidelity = me.probability("F")
    if emigration == "markov":
        return {
            AT_RISK: {AT_RISK: fidelity, AWAY: me.REST},
            AWAY: {AT_RISK: me.probability("F_return"), AWAY: me.REST},
        }
    return {AT_RISK: {AT_RISK: fidelity**me.INTERVAL, AWAY: me.REST}} if emigration == "permanent" else {}


def from_barker_pairs(
    pairs: me.Histories,
    *,
    occasions: Sequence[Hashable] | None = None,
    intervals: Sequence[float] | None = None,
) -> me.Histories:
    """Histories for `resighting`, from MARK's pairs read as they stand, without `layout=`.

    A pair is 1 or 0 for a capture, and then 0, 1 (found dead) or 2 (resighted) for the interval after it.
    K pairs become K + 1 occasions, the last of which holds only the last interval's reports. `occasions`
    names them, and `intervals` gives the K lengths.
    """
    if pairs.n_occasions % 2 or pairs.schedule.ldld:
        raise me.DataError("Barker's pairs need two characters for each occasion. Read them without layout=.")
    if set(pairs.intervals) != {1} or pairs.schedule.occasion_covariates or pairs.varying_covariates:
        raise me.DataError(
            "Pairs are not yet occasions. Give intervals= here, and covariates that vary in time to the "
            "result's with_covariates()."
        )
    named = pairs.n_occasions // 2 + 1 if occasions is None else occasions
    study = me.Design(named, intervals=intervals, layout="ldld").schedule
    if study.n_occasions != pairs.n_occasions // 2 + 1:
        raise me.DataError("occasions= needs a name for each pair, and one for the end of the last interval.")
    recoded = me.Histories([_events(pairs, record) for record in range(pairs.n_records)])
    return pairs.replace(events=recoded.events, codes=recoded.codes, schedule=study)


def _events(pairs: me.Histories, record: int) -> str:
    marks = ["0", *((*pairs.codes, ".")[code] for code in pairs.events[record]), "0"]
    events = [_EVENT_OF_PAIR.get(pair) for pair in zip(marks[::2], marks[1::2], strict=True)]
    if None in events:
        raise me.DataError(
            f"Pair {max(events.index(None), 1)} of {pairs.describe(record)}, or the capture after it, cannot be "
            "read. A capture is 0 or 1, a report is 0, 1 (dead) or 2 (resighted), and no capture follows a "
            "death. In place of a '.', write 0 and fix the probability at 0 there."
        )
    return "".join(map(str, events))
