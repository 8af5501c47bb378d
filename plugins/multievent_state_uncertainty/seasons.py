"""What happens, within one primary period, to an animal that is available (Kendall 2004, figures 3-5)."""

from dataclasses import dataclass, field
from typing import Any

import multievent as me
from multievent_state_uncertainty.common import DEAD, Row, Rows

PRESENT = "present"


@dataclass(frozen=True)
class Season:
    """`start` holds at the first visit, and `within` leads from each visit to the next."""

    states: list[str]
    start: Row
    within: Rows = field(default_factory=dict)
    detection: Row = field(default_factory=lambda: {PRESENT: me.probability("p")})


def closed_season() -> Season:
    return Season([PRESENT], {PRESENT: 1})


def open_season() -> Season:
    """One entry and one exit: Schwarz and Arnason's Jolly-Seber model, read as arrival and departure."""
    entry, stay = me.probability("entry", across="visit"), me.probability("stay")
    to_come = me.remaining(entry)
    return Season(
        ["not arrived", PRESENT, "departed"],
        {"not arrived": to_come, PRESENT: 1 - to_come},
        {
            "not arrived": {"not arrived": 1 - entry / to_come, PRESENT: entry / to_come},
            PRESENT: {PRESENT: stay, "departed": 1 - stay},
        },
    )


def gateway_season() -> Season:
    """Capture on the way in and on the way out, with mortality between."""
    survival = me.probability("S_within")
    return Season([PRESENT], {PRESENT: 1}, {PRESENT: {PRESENT: survival, DEAD: 1 - survival}})


def with_behaviour(season: Season) -> Season:
    """The state records the first capture of a period, so that later ones can have their own probability."""
    p, c = me.probability("p"), me.probability("c")

    def meets_traps(cells: Row, chance: Any) -> Row:
        here = cells.get(PRESENT, 0)
        return cells | {PRESENT: here * (1 - chance), "first caught": here * chance}

    goes_on = season.within.get(PRESENT, {PRESENT: 1})
    experienced = {"caught before" if state == PRESENT else state: cell for state, cell in goes_on.items()}
    naive = {**season.within, PRESENT: goes_on}
    return Season(
        [*season.states, "first caught", "caught before"],
        meets_traps(season.start, p),
        {state: meets_traps(cells, me.next_occasion(p)) for state, cells in naive.items()}
        | {"first caught": experienced, "caught before": experienced},
        {"first caught": 1, "caught before": c},
    )
