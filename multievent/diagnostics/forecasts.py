"""Counts what happened to animals on each occasion, by what had been seen of them before."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from multievent.data.schedule import Schedule

_LAST_SEEN = ("never", "previous visit", "this period", "1 ago", "2 ago", "3 or more ago")
_MOST_CAPTURES = 3
_LEAST_VARIANCE = 2.0


class Tally(NamedTuple):
    """`counts[row, event]`. A row's key stands for a group, an occasion and a kind of past."""

    keys: np.ndarray
    counts: np.ndarray


class Pasts(NamedTuple):
    """The kinds of past in one study: the last event, how long ago it was, and the number of captures."""

    schedule: Schedule
    events: tuple[str, ...]
    from_first_capture: bool

    @property
    def _shape(self) -> tuple[int, int, int]:
        return len(self.events), len(_LAST_SEEN), _MOST_CAPTURES + 1

    def tally(self, events: np.ndarray, counts: np.ndarray, group: np.ndarray) -> Tally:
        """An animal counts only where it is looked for, so a loss on capture just ends its part."""
        period_of, n_events = self.schedule.period_of, len(self.events)
        last, when, captures = np.zeros((3, len(events)), np.int64)
        entry = period_of[(events > 0).argmax(axis=1)] if self.from_first_capture else last.copy()
        n_kinds, keys, tables = int(np.prod(self._shape)), [], []
        for t, now in enumerate(np.ascontiguousarray(events.T)):
            passed = period_of[t] - period_of
            ago = np.where(passed == 0, 1 + (np.arange(len(passed)) < t - 1), 2 + np.minimum(passed, 3))
            kind = (last * len(_LAST_SEEN) + ago[when] * (last > 0)) * (_MOST_CAPTURES + 1) + captures
            at_risk = (now >= 0) & (entry <= period_of[t])
            row, own = pd.factorize(((group * len(period_of) + t) * n_kinds + kind)[at_risk])
            table = np.bincount(row * n_events + now[at_risk], counts[at_risk], len(own) * n_events)
            keys.append(own)
            tables.append(table.reshape(-1, n_events))
            seen = np.flatnonzero(now > 0)
            last[seen], when[seen] = now[seen], t
            captures[seen] = np.minimum(captures[seen] + 1, _MOST_CAPTURES)
        return Tally(np.concatenate(keys), np.concatenate(tables))

    def cells(self, observed: Tally, simulated: list[Tally]) -> "Cells":
        """Each row's animals are shared out as the simulated animals with that past were."""
        model, rows = np.zeros(observed.counts.shape), pd.Index(observed.keys)
        for keys, counts in simulated:
            place = rows.get_indexer(keys)
            model[place[place >= 0]] += counts[place >= 0]
        known = model.sum(axis=1) > 0
        counts, share = observed.counts[known], model[known] / model[known].sum(axis=1, keepdims=True)
        expected, n_kinds = counts.sum(axis=1, keepdims=True) * share, int(np.prod(self._shape))
        group, kind = (
            observed.keys[known] // (n_kinds * self.schedule.n_occasions),
            observed.keys[known] % n_kinds,
        )
        family = (group * n_kinds + kind)[:, None] * len(self.events) + np.arange(len(self.events))
        return Cells(*(x[:, 1:].ravel() for x in (family, counts, expected, expected * (1 - share))))

    def table(self, cells: "Cells") -> pd.DataFrame:
        """The cells summed over occasions, without those whose outcome is certain."""
        sums = pd.DataFrame(cells._asdict()).groupby("family").sum()
        sums = sums[(sums["variance"] > 0) | ((sums["observed"] - sums["expected"]).abs() > 1e-6)]
        group, rest = np.divmod(sums.index.to_numpy(), np.prod(self._shape) * len(self.events))
        last, ago, captures, event = np.unravel_index(rest, (*self._shape, len(self.events)))
        return pd.DataFrame(
            {
                "group": group,
                "last_event": np.array(["", *self.events[1:]])[last],
                "last_seen": np.array(_LAST_SEEN)[ago],
                "captures": np.array([*map(str, range(_MOST_CAPTURES)), f"{_MOST_CAPTURES}+"])[captures],
                "event": np.array(self.events)[event],
                "observed": sums["observed"].to_numpy(),
                "expected": sums["expected"].to_numpy(),
                "residual": (
                    (sums["observed"] - sums["expected"]) / np.sqrt(sums["variance"].clip(1))
                ).to_numpy(),
            }
        )


class Cells(NamedTuple):
    """One for each row and event but "not seen". Those of a `family` differ only in their occasion."""

    family: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    variance: np.ndarray

    def pearson(self) -> float:
        """Thin cells are pooled over occasions, and those that are still thin into one."""
        excess, variance, total = self.observed - self.expected, self.variance, 0.0
        thin = variance < _LEAST_VARIANCE
        total += (excess[~thin] ** 2 / variance[~thin]).sum()
        pool = pd.factorize(self.family[thin])[0]
        excess, variance = np.bincount(pool, excess[thin]), np.bincount(pool, variance[thin])
        thin = variance < _LEAST_VARIANCE
        total += (excess[~thin] ** 2 / variance[~thin]).sum()
        return float(total + excess[thin].sum() ** 2 / max(variance[thin].sum(), _LEAST_VARIANCE))
