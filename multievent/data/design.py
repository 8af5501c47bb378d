"""A study without data."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multievent import limits
from multievent.data.columns import split_covariates
from multievent.data.histories import Histories
from multievent.data.schedule import Schedule
from multievent.errors import DataError, nearest

_DEFAULT_RELEASES = 100


class Plan(NamedTuple):
    """The animals of a design: blank histories, and when and as what each record is first caught."""

    blanks: Histories
    cohort: np.ndarray
    first_code: np.ndarray  # None where the model decides


class Design:
    """The occasions of a study and the animals that enter it, for `simulate` and `identifiability`.

    `occasions` is their number or their names. `releases` (100 by default) is the number of animals first
    caught on every occasion, or a list by occasion, or a mapping from the first event to either. For a
    model that does not condition on first capture it is the size of the population. Each level of
    `groups={"sex": ["male", "female"]}` gets these releases. A covariate has one value for each animal, in
    order of group and release, or is a function of a numpy generator and the number of animals.
    `unsampled` names occasions without fieldwork, or is true or false for each animal and occasion.
    """

    def __init__(
        self,
        occasions: Any = None,
        releases: Any = None,
        *,
        groups: Mapping[str, Sequence[Any]] | None = None,
        covariates: Mapping[str, Any] | pd.DataFrame | None = None,
        periods: Sequence[int] | None = None,
        intervals: Sequence[float] | None = None,
        occasion_covariates: Mapping[str, Any] | pd.DataFrame | None = None,
        unsampled: Any = (),
        layout: str | None = None,
    ) -> None:
        if layout not in (None, "ldld"):
            raise DataError(f"layout={layout!r} is not known. {nearest(layout, ['ldld'])}")
        counted = occasions is None or isinstance(occasions, int | np.integer)
        if (occasions is None and periods is None) or not (counted or np.ndim(occasions) == 1):
            raise DataError(f"occasions={occasions!r} must be their number, or a list of their names.")
        names = None if counted else list(occasions)
        size = len(names) if names is not None else occasions
        if periods is not None and np.ndim(periods) == 1 and size in (None, len(periods)):
            size = int(np.sum(periods)) if len(periods) else 0
        self.schedule = Schedule.build(
            int(size or 0),
            occasions=names,
            periods=periods,
            intervals=intervals,
            occasion_covariates=occasion_covariates,
            ldld=layout == "ldld",
        )
        self.releases = releases
        self.groups = {str(name): list(map(str, levels)) for name, levels in (groups or {}).items()}
        if len({len(levels) for levels in self.groups.values()} - {0}) != bool(self.groups):
            raise DataError("Each key of groups= describes the same groups, so its lists need one length.")
        self.covariates = {} if covariates is None else dict(covariates.items())
        self.unsampled = self._unsampled(unsampled)
        for numbers in releases.values() if isinstance(releases, Mapping) else [releases]:
            self._by_period(numbers, from_start=False)

    @classmethod
    def like(cls, schedule: Schedule, releases: Any = None) -> "Design":
        design = cls(schedule.n_occasions)
        design.schedule, design.releases = schedule, releases
        return design

    @property
    def n_occasions(self) -> int:
        return self.schedule.n_occasions

    def __repr__(self) -> str:
        parts = [str(self.n_occasions), f"releases={self.releases!r}"]
        parts += [f"periods={list(self.schedule.periods)}"] if self.schedule.robust else []
        parts += [f"groups={self.groups}"] if self.groups else []
        return f"Design({', '.join(parts)})"

    def plan(self, from_start: bool, first_codes: Sequence[str], generator: np.random.Generator) -> Plan:
        """`from_start`: all histories begin at occasion 1. `first_codes`: those that a model conditions on."""
        table = self._release_table(from_start, first_codes)
        n_groups = len(next(iter(self.groups.values()), [None]))
        cells = [
            (group, period, code, table[code][period])
            for group in range(n_groups)
            for period in range(self.schedule.n_periods)
            for code in table
        ]
        group, cohort, codes, counts = map(np.array, zip(*cells, strict=True))
        sizes = [len(column) for column in self.covariates.values() if not callable(column)]
        sizes += [len(self.unsampled)] if self.unsampled.ndim == 2 else []
        if self.releases is None and sizes:
            counts[counts > 0] = _shared_out(sizes[0], int((counts > 0).sum()))
        total = int(counts.sum())
        limits.require_within(total, limits.ANIMALS, "animals", "Release fewer.")
        if total == 0 or any(size != total for size in sizes):
            raise DataError(
                f"The design has {total} animals. It needs at least one, and each covariate needs one value "
                f"for each of them{f', not {sizes[0]}' if sizes else ''}."
            )
        one_by_one = bool(self.covariates or sizes)
        index = np.repeat(np.arange(len(counts)), counts) if one_by_one else np.flatnonzero(counts)
        columns = {name: np.asarray(levels)[group[index]] for name, levels in self.groups.items()}
        columns |= {name: c(generator, total) if callable(c) else c for name, c in self.covariates.items()}
        plain, varying = split_covariates(columns, len(index), self.schedule)
        events = np.broadcast_to(-self.unsampled.astype(np.int16), (len(index), self.n_occasions))
        blanks = Histories.from_arrays(
            np.ascontiguousarray(events),
            ("0",),
            np.ones(total) if one_by_one else counts[index],
            np.zeros(len(index), bool),
            plain,
            self.schedule,
            varying_covariates=varying,
        )
        return Plan(blanks, cohort[index], codes[index])

    def _release_table(self, from_start: bool, first_codes: Sequence[str]) -> dict[str | None, np.ndarray]:
        if not isinstance(self.releases, Mapping):
            numbers = self._by_period(self.releases, from_start)
            if not first_codes:
                return {None: numbers}
            if self.releases is None:
                return dict.fromkeys(first_codes, numbers)
            shares = np.array([_shared_out(n, len(first_codes)) for n in numbers])
            return {code: shares[:, k] for k, code in enumerate(first_codes)}
        for code in self.releases:
            if str(code) not in first_codes:
                remedy = nearest(code, first_codes) if first_codes else "It draws them: give plain numbers."
                raise DataError(
                    f"releases names {code!r}, not a first event that the model is given. {remedy}"
                )
        return {str(code): self._by_period(numbers, from_start) for code, numbers in self.releases.items()}

    def _by_period(self, numbers: Any, from_start: bool) -> np.ndarray:
        schedule = self.schedule
        given = np.asarray(_DEFAULT_RELEASES if numbers is None else numbers)
        if given.dtype.kind not in "iuf" or given.ndim > 1 or not np.all((given >= 0) & (given % 1 == 0)):
            raise DataError(f"releases={numbers!r} must be a whole number of animals, or a list of them.")
        limits.require_within(given.sum(), limits.ANIMALS, "animals", "Release fewer.")
        by_period = np.zeros(schedule.n_periods, np.int64)
        sampled = np.add.reduceat(~np.atleast_2d(self.unsampled).all(axis=0), schedule.period_starts[:-1]) > 0
        sampled[-1] &= not schedule.ldld
        if given.ndim == 0:
            by_period[0 if from_start else sampled] = given
            return by_period
        if len(given) not in (schedule.n_periods, schedule.n_periods - 1):
            raise DataError(
                f"releases has {len(given)} numbers. Give one for each of the {schedule.n_periods} occasions "
                "(in a robust design, periods), or for all but the last, or one number for them all."
            )
        by_period[: len(given)] = given
        if from_start and by_period[1:].any():
            raise DataError(
                "This model's histories all start at occasion 1: give releases= the population size."
            )
        if not from_start and by_period[~sampled].any():
            time = schedule.times[int(np.argmax((by_period > 0) & ~sampled))]
            raise DataError(
                f"Animals are released at occasion {time}, when none can be caught. Release 0 there."
            )
        return by_period

    def _unsampled(self, given: Any) -> np.ndarray:
        if np.ndim(given) == 2:
            if np.shape(given)[1] != self.n_occasions:
                raise DataError(f"unsampled needs one column for each of the {self.n_occasions} occasions.")
            return np.asarray(given, bool)
        times = [str(time) for time in self.schedule.times]
        for time in np.atleast_1d(given):
            if str(time) not in times:
                raise DataError(f"unsampled names {time!r}, which is no occasion. {nearest(time, times)}")
        return np.isin(times, np.atleast_1d(given).astype(str))[self.schedule.period_of]


def _shared_out(total: int, parts: int) -> np.ndarray:
    return total // parts + (np.arange(parts) < total % parts)
