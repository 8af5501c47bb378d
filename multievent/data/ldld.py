"""MARK's live-dead pairs, to and from one event for each occasion."""

from collections.abc import Hashable, Sequence
from contextlib import suppress

import numpy as np

from multievent.data.codes import NOT_SEEN, UNSAMPLED, Coded, Place, ordered, record_number
from multievent.errors import DataError


def from_pairs(pairs: np.ndarray, codes: Sequence[str], place: Place) -> Coded:
    """K pairs as K + 1 occasions: a death is an event of the occasion that ends its interval."""
    if pairs.shape[1] % 2:
        raise DataError(
            f"layout='ldld' needs two characters for each occasion (live, then dead), but the histories "
            f"have {pairs.shape[1]}, an odd number."
        )
    symbols = [*codes, UNSAMPLED]
    blank = np.array([code in (NOT_SEEN, UNSAMPLED) for code in symbols])
    live, reports = pairs[:, ::2], pairs[:, 1::2]
    alive, died = ~blank[live], ~blank[reports]
    _check_reports(reports, died, symbols, place)
    _check_order(alive, died, place)
    live_codes = [codes[index] for index in np.unique(live[alive])]
    dead = next((code for code in ("2", "D") if code not in live_codes), "dead")
    new_codes = ordered([NOT_SEEN, *live_codes, dead])
    index = {code: number for number, code in enumerate(new_codes)}
    events = np.zeros((len(pairs), live.shape[1] + 1), np.int16)
    events[:, :-1] = np.array([index.get(code, -1) for code in symbols], np.int16)[live]
    events[:, 1:][died] = index[dead]
    _mark_unsampled(events, live, reports, died, place)
    return events, new_codes


def _check_reports(reports: np.ndarray, died: np.ndarray, symbols: Sequence[str], place: Place) -> None:
    kinds, first = np.unique(reports[died], return_index=True)
    if len(kinds) > 1:
        records = np.nonzero(died)[0][first]
        found = " and ".join(f"{symbols[kinds[i]]} ({place(records[i])})" for i in range(2))
        raise DataError(
            f"Deaths are written in more than one way: {found}. layout='ldld' has one kind of report. If "
            "the kinds matter, give each its own code at the next occasion and leave out layout=."
        )


def _check_order(alive: np.ndarray, died: np.ndarray, place: Place) -> None:
    dead_before = np.logical_or.accumulate(died, axis=1)[:, :-1]
    faults = (
        ((alive | died)[:, 1:] & dead_before, 2, "comes after the animal was reported dead"),
        (died & ~np.logical_or.accumulate(alive, axis=1), 1, "reports a death before any release"),
    )
    for wrong, shift, fault in faults:
        if wrong.any():
            record, pair = np.argwhere(wrong)[0]
            raise DataError(
                f"At {place(record)}, pair {pair + shift} {fault}. Correct the history, or leave out "
                "layout='ldld' if these are not live-dead pairs."
            )


def _mark_unsampled(
    events: np.ndarray, live: np.ndarray, reports: np.ndarray, died: np.ndarray, place: Place
) -> None:
    """An occasion joins an interval's reports and the next live encounter: a . must cover both."""
    no_reports = reports == -1
    no_search = np.column_stack([live[:, 1:] == -1, no_reports[:, -1]])
    followed = np.logical_or.accumulate(events[:, :-1] > 0, axis=1) & ~np.logical_or.accumulate(died, axis=1)
    half = (no_reports != no_search) & followed
    if half.any():
        record, pair = np.argwhere(half)[0]
        raise DataError(
            f"At {place(record)}, only one of the death report of pair {pair + 1} and the live encounter of "
            f"pair {pair + 2} is a dot. Together they make occasion {pair + 2}, and a dot would hide both. "
            f"Write 0 instead, and fix the detection or the recovery probability to 0 there."
        )
    events[:, -1][no_reports[:, -1]] = -1


def to_pairs(events: np.ndarray, codes: Sequence[str]) -> Coded | None:
    """The pairs from which `from_pairs` makes these very events, if there are such."""
    symbols = np.array([*codes, UNSAMPLED])
    pair_codes = ordered([NOT_SEEN, "1", *codes])
    numbers = np.array([*map(pair_codes.index, codes), -1], np.int16)
    for dead in ("2", "D"):
        died = (symbols == dead)[events]
        pairs = np.empty((len(events), 2 * events.shape[1] - 2), np.int16)
        pairs[:, ::2] = np.where(died, 0, numbers[events])[:, :-1]
        pairs[:, 1::2] = np.where(died, pair_codes.index("1"), np.minimum(events, 0))[:, 1:]
        with suppress(DataError):
            back, back_codes = from_pairs(pairs, pair_codes, record_number)
            if np.array_equal(np.array([*back_codes, UNSAMPLED])[back], symbols[events]):
                return pairs, pair_codes
    return None


def with_closing_label(labels: Sequence[Hashable]) -> list[Hashable]:
    """Labels of the K pairs, and one for the occasion that ends the last interval."""
    years = [int(label) for label in labels if isinstance(label, int | np.integer)]
    steps = set(np.diff(years).tolist()) or {1}
    return [*labels, years[-1] + steps.pop() if len(years) == len(labels) and len(steps) == 1 else "end"]
