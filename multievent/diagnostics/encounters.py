"""Histories as one state for each period, and as encounters linked to the ones before and after."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from multievent.data.codes import NOT_SEEN, UNSAMPLED, code_text, ordered
from multievent.data.histories import Histories
from multievent.errors import DataError, nearest

Recode = Mapping[Any, Any] | None

_DEATH_CODES: tuple[str, ...] = ("2", "D", "dead")  # live-dead pairs use the first that is not a live code


@dataclass(frozen=True)
class Encounters:
    """Every release of a set of animals, sorted by occasion."""

    states: tuple[str, ...]
    occasions: tuple[Hashable, ...]
    _starts: np.ndarray
    _kinds: np.ndarray  # the state and the previous state, as one number
    _fates: np.ndarray  # the next occasion and state, as one number
    _counts: np.ndarray

    @classmethod
    def link(
        cls,
        seen_in: np.ndarray,
        counts: np.ndarray,
        lost: np.ndarray,
        states: Sequence[str],
        occasions: Sequence[Hashable],
    ) -> "Encounters":
        """`seen_in` is records by occasions: 0 where not seen, else the place in `states` from 1."""
        n_states, n_occasions = len(states), len(occasions)
        record, occasion = np.nonzero(seen_in)
        state = seen_in[record, occasion].astype(np.int32) - 1
        first = np.diff(record, prepend=-1) != 0
        last = np.roll(first, -1)
        kinds = state * (n_states + 1) + np.where(first, 0, np.roll(state, 1) + 1)
        fates = np.where(last, n_occasions * n_states, np.roll(occasion * n_states + state, -1))
        released = np.where(last & lost[record], 0.0, counts[record])
        order = np.argsort(occasion.astype(np.int16), kind="stable")  # a radix sort
        starts = np.concatenate([[0], np.cumsum(np.bincount(occasion, minlength=n_occasions))])
        return cls(tuple(states), tuple(occasions), starts, kinds[order], fates[order], released[order])

    def releases(self, occasion: int) -> np.ndarray:
        """The animals released on an occasion, by state, previous state (0 for none) and fate.

        The fates are the later occasions, each with every state, and last "never seen again".
        """
        n_states = len(self.states)
        n_fates = (len(self.occasions) - occasion - 1) * n_states + 1
        shape = (n_states, n_states + 1, n_fates)
        part = slice(*self._starts[occasion : occasion + 2])
        cells = self._kinds[part].astype(np.int64) * n_fates + self._fates[part] - (occasion + 1) * n_states
        return np.bincount(cells, self._counts[part], int(np.prod(shape))).astype(float).reshape(shape)


def sightings(data: Histories) -> np.ndarray:
    """Whether each record holds an event on each occasion."""
    return np.array([*(code != NOT_SEEN for code in data.codes), False])[data.events]


def death_codes(data: Histories) -> list[str]:
    """The code that live-dead pairs give to a recovery, if the data were read as such."""
    if not data.schedule.ldld:
        return []
    seen = sightings(data)
    if seen[:, -1].any():
        return [data.codes[index] for index in np.unique(data.events[seen[:, -1], -1])]
    # Otherwise it is the one of the reader's choices that neither opens a history nor has a successor.
    met = np.cumsum(seen, axis=1, dtype=np.int16)
    alive = np.unique(data.events[seen & ((met == 1) | (met < met[:, -1:]))])
    possible = set(data.codes) - {data.codes[index] for index in alive}
    return [code for code in _DEATH_CODES if code in possible][:1]


def states_by_period(
    data: Histories, recode: Recode, ignored: Sequence[str] = ()
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Records by periods, 0 for not seen and else the state from 1; and the states that animals are in."""
    renamed = _renamed_codes(data.codes, recode) | dict.fromkeys(ignored, NOT_SEEN)
    used = np.zeros(len(data.codes) + 1, bool)
    used[data.events[data.counts > 0]] = True
    names = ordered([NOT_SEEN, *(renamed[data.codes[index]] for index in np.flatnonzero(used[:-1]))])
    numbers = {name: number for number, name in enumerate(names)}
    lookup = np.array([*(numbers.get(renamed[code], 0) for code in data.codes), 0], np.int16)
    seen_in = lookup[data.events]
    return _pool_visits(data, seen_in) if data.schedule.robust else seen_in, names[1:]


def removals(data: Histories) -> np.ndarray:
    """The records that are not released after their last event: losses on capture, and recoveries."""
    return data.lost | np.isin(data.events, [data.codes.index(code) for code in death_codes(data)]).any(
        axis=1
    )


def last_events(data: Histories) -> np.ndarray:
    """The occasion of each record's last event."""
    return data.n_occasions - 1 - sightings(data)[:, ::-1].argmax(axis=1)


def removals_in(data: Histories, seen_in: np.ndarray) -> np.ndarray:
    """The removals that remain once codes are set aside: one at an event set aside is not seen at all."""
    last_period = data.schedule.period_of[last_events(data)]
    return removals(data) & (seen_in[np.arange(len(seen_in)), last_period] > 0)


def _renamed_codes(codes: Sequence[str], recode: Recode) -> dict[str, str]:
    if recode is not None and not isinstance(recode, Mapping):
        raise DataError("recode= must map codes to codes, such as {'2': '1'} or {'2': '0'}.")
    renamed = {code: code for code in codes}
    known = [code for code in codes if code != NOT_SEEN]
    for old, new in (recode or {}).items():
        source, target = code_text(old), code_text(new)
        if source not in known:
            raise DataError(
                f"recode= names {old!r}, which is not an event in the data. {nearest(old, known)}"
            )
        if target is None or target == UNSAMPLED:
            raise DataError(f"recode= turns {old!r} into {new!r}. Give a state, or '0' for not seen.")
        renamed[source] = target
    return renamed


def _pool_visits(data: Histories, seen_in: np.ndarray) -> np.ndarray:
    schedule = data.schedule
    pooled = np.maximum.reduceat(seen_in, schedule.period_starts[:-1], axis=1)
    changed = (seen_in > 0) & (seen_in != pooled[:, schedule.period_of]) & (data.counts > 0)[:, None]
    if changed.any():
        record, occasion = divmod(int(changed.argmax()), data.n_occasions)
        raise DataError(
            f"In period {schedule.times[schedule.period_of[occasion]]}, {data.describe(record)} has more "
            "than one code, so the visits cannot be pooled into one state. Merge the codes with recode=, "
            "such as {'2': '1'}."
        )
    return pooled
