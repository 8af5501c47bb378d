"""The variables of formulas, and their values at each place in a study."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cache
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multievent.compiler.roster import Roster
from multievent.data.schedule import Schedule
from multievent.definition.symbols import BUILT_IN_VARIABLES
from multievent.errors import DataError, FitError, FormulaError


class Context(NamedTuple):
    """Where a value applies. A stratum holds the animals that agree on every discrete covariate in use."""

    occasion: int
    age: int
    cohort: int
    stratum: int


OCCASION, AGE, COHORT, STRATUM = range(4)
Axes = frozenset[int]
FACTORS = ("time", "age", "cohort", "visit", "source")
# Each of these is to the lengths of the intervals what its counter is to their number.
ELAPSED = {f"elapsed({counter})": counter for counter in ("Time", "Age", "Cohort")}
_AXES_OF_BUILT_IN = {"age": {AGE}, "Age": {AGE}, "cohort": {COHORT}, "Cohort": {COHORT}, "source": set()}
_CLOCK_DIGITS = 10  # so that three thirds make 1


def built_in_axes(name: str) -> Axes:
    return frozenset(_AXES_OF_BUILT_IN.get(ELAPSED.get(name, name), {OCCASION}))


@cache
def projection(axes: Axes) -> Callable[[Context], Hashable]:
    """What of a context matters to something that varies along these axes."""
    return itemgetter(*sorted(axes)) if axes else lambda context: ()


def natural_order(level: Any) -> tuple[Any, ...]:
    """Numbers by value; text alphabetically, with site 2 before site 10."""
    if not isinstance(level, str):
        return (0, level) if level is not None and level == level else (2,)
    return 1, [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", level))], level


class Covariates:
    """The covariates of a roster's animals, each with one value or one row of values for each record."""

    def __init__(self, roster: Roster) -> None:
        self.roster = roster
        self._frame = roster.data.covariates
        self._columns: dict[str, np.ndarray | None] = {}

    def names(self) -> list[str]:
        return [*map(str, self._frame.columns), *self.roster.data.varying_covariates]

    def get(self, name: str) -> np.ndarray | None:
        if name not in self._columns:
            data = self.roster.data
            column = self._frame[name].to_numpy() if name in self._frame else None
            taken = (*BUILT_IN_VARIABLES, *ELAPSED, *data.schedule.occasion_covariates)
            if column is None and name not in taken:
                column = data.by_occasion(name)
            self._columns[name] = None if column is None else column[self.roster.index]
        return self._columns[name]

    def gap(self, name: str, record: int, occasion: int | None = None) -> DataError:
        when = "" if occasion is None else f" at {self.roster.data.schedule.describe(occasion)}"
        return DataError(
            f"The column {name!r} has no usable value for {self.roster.describe(record)}{when}, and a formula "
            "needs one. Fill the gap, or leave that animal out."
        )

    def strata(self, names: Iterable[str]) -> tuple[np.ndarray, list[dict[str, Any]]]:
        """Each record's stratum, and the covariates of each stratum."""
        columns = {name: column for name in names if (column := self.get(name)) is not None}
        stratum = np.zeros(len(self.roster.index), np.int64)
        for name, column in columns.items():
            if column.ndim == 1 and pd.isna(column).any():
                raise self.gap(name, int(pd.isna(column).argmax()))
            for part in column.reshape(len(column), -1).T:
                codes, levels = pd.factorize(part, use_na_sentinel=False)
                stratum = pd.factorize(stratum * len(levels) + codes)[0]
        first = np.unique(stratum, return_index=True)[1] if columns else [0]
        levels_by_name = {name: column[first].tolist() for name, column in columns.items()}
        return stratum, [
            {name: levels[k] for name, levels in levels_by_name.items()} for k in range(len(first))
        ]


class Variables:
    """`strata` may also hold values for other variables, which then override the study's: a prediction."""

    def __init__(
        self, schedule: Schedule, strata: list[dict[str, Any]], source: str, order: "LevelOrder"
    ) -> None:
        self.positions = order.positions(schedule)  # of its periods among those of all sources
        self.schedule, self.strata, self.source, self.order = schedule, strata, source, order
        self._is_even = len(set(schedule.intervals)) < 2
        self._clock = np.cumsum([0, *schedule.intervals])
        self._period_of: list[int] = schedule.period_of.tolist()

    def __contains__(self, name: str) -> bool:
        return name in (*BUILT_IN_VARIABLES, *ELAPSED, *self.strata[0], *self.schedule.occasion_covariates)

    def axes(self, name: str) -> Axes:
        if name in self.strata[0]:
            return frozenset({STRATUM, OCCASION} if isinstance(self.strata[0][name], list) else {STRATUM})
        if name in ELAPSED:
            return self.axes(ELAPSED[name]) | (
                {OCCASION} if name == "elapsed(Age)" and not self._is_even else set()
            )
        return built_in_axes(name)

    def get(self, name: str, context: Context) -> Any:
        schedule, period = self.schedule, self._period_of[context.occasion]
        if name in self.strata[context.stratum]:
            value = self.strata[context.stratum][name]
            return self.at(value, context) if isinstance(value, list) else value
        match name:
            case "time":
                return schedule.times[period]
            case "Time":
                return self.positions[period]
            case "age" | "Age":
                return context.age
            case "cohort":
                return schedule.times[context.cohort]
            case "Cohort":
                return self.positions[context.cohort]
            case "visit":
                return int(schedule.visit_of[context.occasion]) + 1
            case "recoveries_only":
                return int(schedule.ldld and context.occasion == schedule.n_occasions - 1)
            case "source":
                return self.source
        if name in ELAPSED:
            length = round(float(self._elapsed(name, context)), _CLOCK_DIGITS)
            return int(length) if length.is_integer() else length
        if name not in schedule.occasion_covariates:
            raise FormulaError(
                f"The data of {self.source!r} have no covariate {name!r}, which a formula uses."
            )
        return self.at(schedule.occasion_covariates[name], context)

    def _elapsed(self, name: str, context: Context) -> float:
        counter, clock, period = ELAPSED[name], self._clock, self._period_of[context.occasion]
        count, step = self.get(counter, context), clock[min(1, len(clock) - 1)]
        if counter == "Age" and self._is_even:
            return count * step
        if counter == "Age" and counter not in self.strata[context.stratum]:
            return clock[period] - clock[max(period - count, 0)]
        if counter != "Age" and count in self.positions:
            return self.order.start(self.schedule) + clock[self.positions.index(count)]
        if counter != "Age" and self._is_even and self.positions == list(range(len(clock))):
            return count * step
        raise FitError(
            f"The intervals are unequal, so {counter} = {count} does not say what {name} is. Predict at that "
            f"instead, as in predict(name, {{{name!r}: [2.5]}})."
        )

    def column(self, n_columns: int, context: Context) -> int:
        """The place of a context among values by period or by occasion."""
        return (
            context.occasion if n_columns == self.schedule.n_occasions else self._period_of[context.occasion]
        )

    def at(self, values: Any, context: Context) -> Any:
        value = values[self.column(len(values), context)]
        value = value.item() if isinstance(value, np.generic) else value
        return None if pd.isna(value) else value

    def shifted(self, context: Context, occasion: int) -> Context:
        """The same animals at another occasion."""
        passed = self._period_of[occasion] - self._period_of[context.occasion]
        return Context(occasion, max(context.age + passed, 0), context.cohort, context.stratum)


class LevelOrder:
    """Sorts the levels of a variable: occasions as they come, categories as the user ordered them."""

    def __init__(self, rosters: Sequence[Roster]) -> None:
        self._ranks: dict[str, dict[Any, int]] = {}
        self._schedules = [roster.data.schedule for roster in rosters]
        times: dict[Any, None] = {}
        for roster in rosters:
            times |= dict.fromkeys(roster.data.schedule.times)
            for name, column in roster.data.covariates.items():
                if isinstance(column.dtype, pd.CategoricalDtype):
                    self._ranks[str(name)] = {level: k for k, level in enumerate(column.cat.categories)}
        as_given = len(rosters) == 1 or any(isinstance(time, str) for time in times)
        in_order = list(times) if as_given else sorted(times)  # type: ignore[type-var]
        self._ranks["time"] = self._ranks["cohort"] = {time: k for k, time in enumerate(in_order)}

    def positions(self, schedule: Schedule) -> list[int]:
        return [self._ranks["time"][time] for time in schedule.times]

    def start(self, schedule: Schedule) -> float:
        """The time from the first occasion of any source to the first of this one."""
        known = {0: 0.0}  # by position
        for own in self._schedules * len(self._schedules):
            clock = dict(zip(self.positions(own), np.cumsum([0, *own.intervals]).tolist(), strict=True))
            if shared := known.keys() & clock.keys():
                known = {k: x - clock[min(shared)] + known[min(shared)] for k, x in clock.items()} | known
        if (first := self.positions(schedule)[0]) in known:
            return known[first]
        times: list[Any] = list(self._ranks["time"])
        if all(isinstance(time, int | float) for time in times) and all(
            np.allclose(np.diff(np.array(own.times)), own.intervals) for own in self._schedules
        ):
            return times[first] - times[0]
        raise FormulaError(
            "elapsed() needs the time between the sources, which share no occasion. Name the occasions by their "
            "times, such as years, with intervals to match."
        )

    def is_categorical(self, name: str) -> bool:
        """Whether a covariate is a pandas Categorical."""
        return name in self._ranks and name not in ("time", "cohort")

    def key(self, name: str) -> Callable[[Any], Any]:
        ranks: Mapping[Any, int] = self._ranks.get(name, {})
        return lambda level: (0, ranks[level]) if level in ranks else (1, natural_order(level))

    def sorted(self, name: str, levels: Iterable[Any]) -> list[Any]:
        return sorted(set(levels), key=self.key(name))
