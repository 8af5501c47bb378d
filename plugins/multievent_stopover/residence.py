"""What the stopover model says about stays and numbers."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import multievent as me

PRESENT = "present"
ARRIVAL = me.probability("arrival")
STAYS_ON = me.probability("stay") ** me.INTERVAL


@dataclass(frozen=True)
class Residence:
    """Without a sojourn, an animal stays on with a chance that does not depend on when it came.

    Nothing is known of residence after the last occasion, so that of the last interval is taken to go on.
    """

    sojourn: "me.sojourn.Sojourn | None"

    @property
    def derived(self) -> dict[str, me.Derived]:
        def derive(function: Callable[[me.Group], Any], *how: Any) -> me.Derived:
            return me.Derived(partial(self._unless_by_age, function), *how)

        return {
            "duration": derive(self._duration, (), "log"),
            "naive_duration": me.Derived(_naive_duration, scale="log"),
            "stay_distribution": derive(self._stay_distribution, "length", "logit"),
            "abundance": me.Derived(_abundance),
            "present": derive(_present, "time"),
            "animal_days": derive(_animal_days),
        }

    @property
    def _law(self) -> Any:
        return STAYS_ON if self.sojourn is None else self.sojourn.pmf

    def _duration(self, group: me.Group) -> Any:
        """The mean stay, averaged over the occasions of arrival."""
        last = len(group.times) - 2
        arrivals = self._arrivals(group)
        if self.sojourn is not None:
            return sum(share * _over(group, self.sojourn.mean, t) for t, share in arrivals.items())
        # 1 + s(t) + s(t) s(t + 1) + ..., from the end.
        expected = {last: 1 / (1 - _over(group, STAYS_ON, last))}
        for t in range(last - 1, min(arrivals) - 1, -1):
            expected[t] = 1 + _over(group, STAYS_ON, t) * expected[t + 1]
        return sum(share * expected[min(t, last)] for t, share in arrivals.items())

    def _stay_distribution(self, group: me.Group) -> dict[int, Any]:
        """P(stay = length), averaged over the occasions of arrival, as far as the study can see."""
        last, total = len(group.times) - 2, dict[int, Any]()
        staying = [] if self.sojourn else [_over(group, STAYS_ON, t) for t in range(last + 1)]
        for t, share in self._arrivals(group).items():
            if self.sojourn is not None:
                chances = group.stays(PRESENT, min(t, last))
            else:
                chances = _stays([staying[min(t + k, last)] for k in range(last + 1)])
            for length, chance in enumerate(chances, start=1):
                total[length] = total.get(length, 0) + share * chance
        return total

    def _arrivals(self, group: me.Group) -> dict[int, Any]:
        """The share of animals that are first present on each occasion. If that cannot matter, any one does."""
        covariates = group.data.covariates
        steady = self.sojourn is not None or len(set(group.intervals[1:])) < 2
        if steady and all(name in covariates for name in group.varies(self._law)):
            return {len(group.times) - 1: 1}
        shares: dict[int, Any] = {}
        waiting: Any = 1
        for t in range(len(group.times) - 1):
            arrival = _over(group, ARRIVAL, t)
            shares[t + 1], waiting = waiting * arrival, waiting * (1 - arrival)
        return {t: share / (1 - waiting) for t, share in shares.items()}

    def _unless_by_age(self, function: Callable[[me.Group], Any], group: me.Group) -> Any:
        if not {"age", "Age"} & set(group.varies(self._law)):
            return function(group)
        me.warn(
            "Durations and numbers present are left out: residence depends on age, which is the time since "
            "first capture. For the time since arrival, use sojourn=."
        )
        return None


def _over(group: me.Group, expression: Any, period: int) -> Any:
    """A value over the interval that follows a period; beyond the study, over the last interval."""
    period = min(period, len(group.times) - 2)
    return group.value(expression, period, group.periods[period] - 1)


def _stays(staying: list[Any]) -> list[Any]:
    chances, reached = [], 1
    for stays_on in staying:
        chances.append(reached * (1 - stays_on))
        reached = reached * stays_on
    return chances


def _naive_duration(group: me.Group) -> float | None:
    """The mean number of occasions from the first capture to the last, both included."""
    data = group.data
    caught = np.isin(data.events, [k for k, code in enumerate(data.codes) if code != "0"])
    if not caught.any():
        return None
    period = np.repeat(np.arange(len(data.periods)), data.periods)
    first, last = period[caught.argmax(axis=1)], period[::-1][caught[:, ::-1].argmax(axis=1)]
    return float(np.average(last - first + 1, weights=data.counts))


def _abundance(group: me.Group) -> Any:
    return group.horvitz_thompson(group.seen())


def _present(group: me.Group) -> dict[Hashable, Any]:
    seen = group.seen()
    return {
        time: group.horvitz_thompson(seen, group.occupancy(PRESENT, t))
        for t, time in enumerate(group.times)
        if t
    }


def _animal_days(group: me.Group) -> Any:
    """The number present on each occasion times the interval that follows it; the last one repeats."""
    lengths = [*group.intervals, group.intervals[-1]]
    days = sum(length * group.occupancy(PRESENT, t) for t, length in enumerate(lengths))
    return group.horvitz_thompson(group.seen(), days)
