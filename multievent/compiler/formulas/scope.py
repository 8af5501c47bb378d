"""The variables as one family's formula meets them: their levels, and the rows from which it learns."""

from collections.abc import Collection, Mapping, Sequence, Sized
from typing import Any

import numpy as np
import pandas as pd

from multievent.compiler.variables import (
    AGE,
    COHORT,
    ELAPSED,
    FACTORS,
    Context,
    Covariates,
    LevelOrder,
    Variables,
    built_in_axes,
)
from multievent.definition.definition import Family

_MOST_CROSSED_ROWS = 1_000_000


class Study:
    """The covariates and schedules of all sources. `from_capture`: every history starts at its first capture."""

    def __init__(self, sources: Mapping[str, Covariates], from_capture: bool) -> None:
        self.sources, self.from_capture = sources, from_capture
        self.order = LevelOrder([source.roster for source in sources.values()])
        self.schedules = [source.roster.data.schedule for source in sources.values()]
        self.occasion_covariates = [name for s in self.schedules for name in s.occasion_covariates]
        self.covariates = [*self.occasion_covariates, *(n for s in sources.values() for n in s.names())]
        self.n_animals = sum(float(source.roster.counts.sum()) for source in sources.values())

    def columns(self, name: str) -> list[np.ndarray]:
        """A covariate of animals, in each source that has it."""
        return [column for source in self.sources.values() if (column := source.get(name)) is not None]

    def levels(self, name: str) -> list[Any] | None:
        """In the order in which a user meets them. None for a covariate that is a measurement."""
        if name in ("time", "cohort"):
            return self.order.sorted(name, (time for schedule in self.schedules for time in schedule.times))
        if name in ("Time", "age", "Age", "Cohort"):
            return list(range(len(self.levels("time") or ())))
        if name == "visit":
            return list(range(1, 1 + max(max(schedule.periods) for schedule in self.schedules)))
        if name in ELAPSED:
            return sorted(set(self.occasions([name])[name].tolist()))
        columns = [s.occasion_covariates[name] for s in self.schedules if name in s.occasion_covariates]
        columns += [column.ravel() for column in self.columns(name)]
        levels = pd.unique(np.concatenate(columns)).tolist() if columns else []
        levels = [level for level in levels if not pd.isna(level)]
        if levels and not isinstance(levels[0], str):
            return sorted(levels) if len(levels) <= 10_000 else None
        return levels or None

    def animals(self, names: Collection[str], each: bool) -> pd.DataFrame:
        """The covariates among these names, without gaps. With `each`, a row for every animal of a record."""
        frames = []
        for source in self.sources.values():
            if columns := {name: column for name in names if (column := source.get(name)) is not None}:
                width = max(column.shape[1] if column.ndim == 2 else 1 for column in columns.values())
                repeats = np.ceil(source.roster.counts).astype(int) if each else 1
                spread = {
                    n: np.broadcast_to(c.reshape(len(c), -1), (len(c), width)) for n, c in columns.items()
                }
                frames.append(
                    pd.DataFrame({n: np.repeat(c, repeats, axis=0).ravel() for n, c in spread.items()})
                )
        return pd.concat(frames, ignore_index=True).dropna() if frames else pd.DataFrame(index=[0])

    def occasions(self, names: Sequence[str], family: Family | None = None) -> pd.DataFrame:
        """Variables of the study's layout, once for each occasion, and cohort, at which a family can act."""
        by_cohort = any(built_in_axes(name) & {AGE, COHORT} for name in names)
        late = int(family is not None and self.from_capture and family.places == {"event"})
        early = int(family is not None and family.by_interval)
        rows = []
        for name, schedule in zip(self.sources, self.schedules, strict=True):
            variables = Variables(schedule, [{}], name, self.order)
            for occasion, period in enumerate(
                schedule.period_of.tolist() * all(n in variables for n in names)
            ):
                last_cohort = period - late * (not schedule.robust)
                if last_cohort >= 0 and period < schedule.n_periods - early:
                    cohorts = range(last_cohort + 1 if by_cohort else 1)
                    contexts = (Context(occasion, period - cohort, cohort, 0) for cohort in cohorts)
                    rows += [(name, period, *(variables.get(n, c) for n in names)) for c in contexts]
        return pd.DataFrame([row[2:] for row in dict.fromkeys(rows)], columns=list(names)).dropna()


class Scope:
    def __init__(self, study: Study, family: Family, first_reading: bool) -> None:
        self.study, self.family, self.first_reading = study, family, first_reading

    def levels(self, name: str) -> list[Any]:
        """Sorted. Empty for a measurement."""
        if name in self.family.labels:
            return self.family.levels(name)
        return self.study.order.sorted(name, self.study.levels(name) or ())

    def is_factor(self, name: str) -> bool:
        if name in (*FACTORS, *self.family.labels):
            return True
        columns = [s.occasion_covariates[name] for s in self.study.schedules if name in s.occasion_covariates]
        columns += self.study.columns(name)
        texts = (column.ravel() for column in columns if column.dtype.kind in "OU")
        return any(isinstance(level, str) for column in texts for level in pd.unique(column))

    def distinct(self, names: Sequence[str]) -> Sized:
        """The combinations of some covariates that animals have, or the levels of one other variable."""
        return (
            self.study.animals(names, False).drop_duplicates()
            if self.of_animals(names)
            else self.levels(*names)
        )

    def of_animals(self, names: Collection[str]) -> bool:
        return any(self.study.columns(name) for name in names)

    def sample(self, names: Sequence[str], each: bool) -> pd.DataFrame:
        """The animals, each at every occasion and label that the other names tell apart."""
        animals = self.study.animals(names, each)
        others = [name for name in names if name not in animals]
        if not others:
            return animals.reset_index(drop=True)
        if self.first_reading:
            levels = {
                n: self.family.levels(n) if n in self.family.labels else self.study.levels(n) for n in others
            }
            dealt = {name: np.resize(np.array(levels[name] or [0]), len(animals)) for name in others}
            return animals.reset_index(drop=True).assign(**dealt)
        labels = [name for name in others if name in self.family.labels]
        places = pd.DataFrame([dict(member.labels) for member in self.family.members])[labels]
        places = places.drop_duplicates() if labels else pd.DataFrame(index=[0])
        if layout := [name for name in others if name not in labels]:
            places = places.merge(self.study.occasions(layout, self.family), how="cross")
        if len(animals.columns):
            # Sorted, so that nothing depends on their order, and thinned evenly if there are very many.
            animals = (animals if each else animals.drop_duplicates()).sort_values(list(animals))
            kept = min(len(animals), max(_MOST_CROSSED_ROWS // max(len(places), 1), 2))
            animals = animals.iloc[np.linspace(0, len(animals) - 1, kept).round().astype(int)]
        return animals.merge(places, how="cross")
