"""The share of obligate migrants among the newly caught, in the cohort, and given one animal's history."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import multievent as me

Table = dict[Any, Any] | None


class Animals(NamedTuple):
    """Those that share a history."""

    history: str
    number: float
    followed: list[int]  # the winters in which they were known to be alive
    obligate: Any


@dataclass(frozen=True)
class Shares:
    selection: str
    share: Any  # pi, or omega where selection is "free"
    theta: Any
    lives: Sequence[Any]  # survival over an interval, by strategy

    def derived(self) -> dict[str, me.Derived]:
        derived = {
            "cohort_share": me.Derived(self.cohort_share, "time", "logit"),
            "obligate": me.Derived(self.obligate, "history", "logit"),
        }
        if self.selection == "free":
            return derived
        return {
            "population_share": me.Derived(self.population_share, "time", "logit"),
            "omega": me.Derived(self.omega, "time", "logit"),
            "migrating": me.Derived(self.migrating, "time", "logit"),
            "selection_bias": me.Derived(self.selection_bias, "time", "identity"),
            **derived,
        }

    def population_share(self, group: me.Group) -> Table:
        """pi in every winter, also in those whose captures say nothing of it."""
        return {time: group.value(self.share, k, age=0) for k, time in enumerate(group.times)}

    def omega(self, group: me.Group) -> Table:
        """Equation 3."""
        return {time: group.value(self._among_caught, k, age=0) for k, time in enumerate(group.times)}

    def migrating(self, group: me.Group) -> Table:
        expected = self.share + (1 - self.share) * self.theta
        return {time: group.value(expected, k, age=0) for k, time in enumerate(group.times)}

    def obligate(self, group: me.Group) -> Table:
        return {animals.history: animals.obligate for animals in self._animals(group)} or None

    def cohort_share(self, group: me.Group) -> Table:
        """Equation 5, with each z replaced by its probability given the animal's history."""
        cohorts: dict[Any, list[Animals]] = {time: [] for time in group.times}
        for animals in self._animals(group):
            for winter in animals.followed:
                cohorts[group.times[winter]].append(animals)
        return {
            time: sum(a.number * a.obligate for a in cohort) / sum(a.number for a in cohort)
            for time, cohort in cohorts.items()
            if cohort
        } or None

    def selection_bias(self, group: me.Group) -> Table:
        return {
            time: share - group.value(self.share, group.times.index(time), age=0)
            for time, share in (self.cohort_share(group) or {}).items()
        } or None

    @property
    def _among_caught(self) -> Any:
        pi = self.share
        return pi / (pi + (1 - pi) * self.theta) if self.selection == "yard" else pi

    def _animals(self, group: me.Group) -> Iterator[Animals]:
        """None where values differ within the group: those animals need `state_probabilities`."""
        if group.differs(self.share + self.theta + sum(self.lives)):
            return
        data = group.data
        counts: dict[str, float] = {}
        for codes, count, lost in zip(
            np.array([*data.codes, "."])[data.events], data.counts, data.lost, strict=True
        ):
            history = "".join(codes)
            history = history.rstrip("0.").ljust(len(history), ".") if lost else history
            counts[history] = counts.get(history, 0.0) + float(count)
        for history, count in counts.items():
            if "1" in history:
                followed = [k for k in range(history.index("1"), len(history)) if history[k] in "01"]
                yield Animals(history, count, followed, self._given(group, history, followed))

    def _given(self, group: me.Group, history: str, followed: list[int]) -> Any:
        """Bayes' rule, from omega in the winter of capture."""
        caught, last = followed[0], followed[-1]
        if any(history[winter] == "0" for winter in followed):
            return 0

        def product(value: Any, winters: Sequence[int]) -> Any:
            return math.prod(group.value(value, winter, age=winter - caught) for winter in winters)

        def fate(lives: Any) -> Any:
            died = 1 - product(lives, range(last, history.index("2"))) if "2" in history else 1
            return product(lives, range(caught, last)) * died

        omega = group.value(self._among_caught, caught, age=0)
        obligate = omega * fate(self.lives[0])
        return obligate / (obligate + (1 - omega) * product(self.theta, followed[1:]) * fate(self.lives[1]))
