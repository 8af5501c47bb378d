"""When a study samples: its occasions, periods, intervals and occasion covariates."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from multievent import limits
from multievent.errors import DataError


@dataclass(frozen=True, eq=False)
class Schedule:
    """Without a robust design, every occasion is a period of one visit."""

    periods: tuple[int, ...]
    times: tuple[Hashable, ...]  # one label for each period
    intervals: tuple[float, ...]  # between periods
    occasion_covariates: Mapping[str, np.ndarray]  # one value for each period, or for each occasion
    ldld: bool = False  # the last occasion holds only the last interval's recoveries
    endings: tuple[
        str, ...
    ] = ()  # date991, date992, ... is a covariate by occasion if these are 991, 992, ...

    @classmethod
    def build(
        cls,
        n_occasions: int,
        *,
        occasions: Sequence[Hashable] | None = None,
        periods: Sequence[int] | None = None,
        intervals: Sequence[float] | None = None,
        occasion_covariates: Mapping[str, Any] | pd.DataFrame | None = None,
        ldld: bool = False,
    ) -> "Schedule":
        if n_occasions < 1:
            raise DataError("A study needs at least one occasion.")
        limits.require_within(n_occasions, limits.OCCASIONS, "occasions", "Pool neighbouring occasions.")
        visits = _checked_periods(periods, n_occasions, ldld)
        given = {} if occasion_covariates is None else dict(occasion_covariates.items())
        times = _checked_times(occasions, len(visits))
        given = {name: _in_order_of(times, str(name), column) for name, column in given.items()}
        return cls(
            visits,
            times,
            _checked_intervals(intervals, visits),
            {str(name): _checked_covariate(str(name), column, visits) for name, column in given.items()},
            ldld,
        )

    def with_endings(self, endings: tuple[str, ...]) -> "Schedule":
        """They are kept only where they are not the occasions' numbers or names, which serve anyway."""
        usual = (tuple(map(str, self.times)), tuple(str(k + 1) for k in range(self.n_occasions)))
        return (
            replace(self, endings=endings)
            if len(endings) == self.n_occasions and endings not in usual
            else self
        )

    @property
    def n_occasions(self) -> int:
        return sum(self.periods)

    @property
    def n_periods(self) -> int:
        return len(self.periods)

    @property
    def robust(self) -> bool:
        return max(self.periods) > 1

    @cached_property
    def period_of(self) -> np.ndarray:
        """The period of each occasion, from 0."""
        return np.repeat(np.arange(self.n_periods), self.periods)

    @cached_property
    def period_starts(self) -> np.ndarray:
        """The first occasion of each period, then the number of occasions."""
        return np.concatenate([[0], np.cumsum(self.periods)])

    @cached_property
    def visit_of(self) -> np.ndarray:
        """The place of each occasion within its period, from 0."""
        return np.arange(self.n_occasions) - self.period_starts[self.period_of]

    def describe(self, occasion: int) -> str:
        """An occasion, counted from 0, as a message names it."""
        time = self.times[self.period_of[occasion]]
        if self.robust:
            return f"occasion {occasion + 1} (period {time}, visit {self.visit_of[occasion] + 1})"
        return f"occasion {time}"


def _checked_periods(periods: Sequence[int] | None, n_occasions: int, ldld: bool) -> tuple[int, ...]:
    if periods is None:
        return (1,) * n_occasions
    if np.ndim(periods) != 1 or any(not isinstance(n, int | np.integer) or n < 1 for n in periods):
        raise DataError(
            f"periods={periods!r} must list the number of visits in each period, such as [2, 2, 4]."
        )
    visits = tuple(int(n) for n in periods)
    if ldld and sum(visits) == n_occasions - 1:
        visits += (1,)
    if sum(visits) != n_occasions:
        ends = np.cumsum(visits)
        where = (
            f"period {int(np.argmax(ends > n_occasions)) + 1} runs past the end of every history"
            if sum(visits) > n_occasions
            else f"every history goes on after period {len(visits)}"
        )
        raise DataError(
            f"periods={list(visits)} adds up to {sum(visits)} occasions, but there are {n_occasions}: "
            f"{where}. List the number of visits in each primary period."
        )
    return visits


def _checked_times(occasions: Sequence[Hashable] | None, n_periods: int) -> tuple[Hashable, ...]:
    if occasions is None:
        return tuple(range(1, n_periods + 1))
    times = tuple(time.item() if isinstance(time, np.generic) else time for time in occasions)
    if len(times) != n_periods or len({str(time) for time in times}) != n_periods:
        raise DataError(
            f"occasions= needs {n_periods} different names, one for each occasion (in a robust design, "
            f"for each period), but it has {len(times)}, of which {len(set(times))} differ."
        )
    return times


def _checked_intervals(intervals: Sequence[float] | None, visits: tuple[int, ...]) -> tuple[float, ...]:
    if intervals is None:
        return (1.0,) * (len(visits) - 1)
    try:
        lengths = [float(length) for length in intervals]
    except (TypeError, ValueError):
        raise DataError(f"intervals={intervals!r} must be a list of numbers.") from None
    between = set((np.cumsum(visits)[:-1] - 1).tolist())
    # MARK lists every interval of a robust design, with zeros inside the periods.
    if len(lengths) == sum(visits) - 1 and not any(x for i, x in enumerate(lengths) if i not in between):
        lengths = [lengths[i] for i in sorted(between)]
    if len(lengths) != len(visits) - 1:
        raise DataError(
            f"intervals= has {len(lengths)} lengths, but {len(visits) - 1} are needed: one for each gap "
            "between occasions (in a robust design, between periods)."
        )
    for place, length in enumerate(lengths, start=1):
        if not 0 < length < np.inf:
            raise DataError(
                f"Interval {place} has length {length:g}. Lengths must be positive; for visits with no "
                "time between them, use periods=."
            )
    return tuple(lengths)


def _in_order_of(times: tuple[Hashable, ...], name: str, column: Any) -> Any:
    """A mapping, or a Series indexed by occasion, is read by its labels. Any other Series is read in order."""
    if not isinstance(column, Mapping | pd.Series):
        return column
    by_label, wanted = {str(label): value for label, value in column.items()}, [str(time) for time in times]
    if isinstance(column, pd.Series):
        numbered = times == tuple(
            range(1, len(times) + 1)
        )  # then an index may just be what is left of row numbers
        labelled = (
            set(by_label) in (set(wanted), set(wanted[:-1])) if numbered else by_label.keys() & set(wanted)
        )
        if not labelled or column.index.equals(pd.RangeIndex(len(column))):
            return column
    missing = [time for time in wanted[:-1] if time not in by_label]
    if len(by_label) < len(column) or len(missing) > 1 or (missing and missing != wanted[:1]):
        fault = f"no value for occasion {missing[0]}" if missing else "an occasion twice"
        raise DataError(
            f"The occasion covariate {name!r} is labelled by occasion, and has {fault}. Give each one value."
        )
    return [by_label.get(time, np.nan) for time in wanted]


def _checked_covariate(name: str, column: Any, visits: tuple[int, ...]) -> np.ndarray:
    values = pd.Series(list(column) if np.ndim(column) == 1 else [], dtype=object).infer_objects()
    if len(values) == len(visits) - 1:  # by interval: nothing starts at the last occasion
        values = values.astype(float if values.dtype.kind in "biuf" else object).reindex(range(len(visits)))
    if len(values) not in (len(visits), sum(visits)):
        by_visit = f", or {sum(visits)} (one for each visit)" if max(visits) > 1 else ""
        raise DataError(
            f"The occasion covariate {name!r} has {len(values)} values. Give {len(visits)} (one for each "
            f"occasion), or {len(visits) - 1} (one for each interval){by_visit}."
        )
    return values.to_numpy()
