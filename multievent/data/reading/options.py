"""The arguments of `read`, and what a reader hands back."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from multievent.data.codes import Coded
from multievent.errors import DataError

Key = str | int  # a column's name, or its position from 0


@dataclass(frozen=True)
class Options:
    groups: Any = None
    covariates: Any = None
    count: Key | None = None
    layout: str | None = None
    occasions: Any = None
    intervals: Any = None
    periods: Any = None
    occasion_covariates: Any = None
    history: Key | Sequence[Key] | None = None
    animal: Key | None = None
    when: Key | Sequence[Key] | None = None
    event: Key | None = None
    missing: str | None = None
    header: bool | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    yearfirst: bool | None = None
    encoding: str | None = None
    sheet: Key | None = None
    season_start: str | None = None
    season_end: str | None = None
    century: int | None = None
    drop: Key | Sequence[Key] | None = None
    repeats: str | Mapping[str, str] | None = None
    skip: Mapping[Key, Any] | None = None
    skip_lines: int | Sequence[int] | None = None
    relabel: Mapping[Key, Mapping[Any, Any]] | None = None
    tidy_names: bool | None = None
    join_rows: bool | None = None

    def __post_init__(self) -> None:
        choices = {"missing": ("0", ".", 0), "decimal": (".", ","), "century": (1900, 2000, 1800)}
        switches = dict.fromkeys(
            ("header", "dayfirst", "yearfirst", "tidy_names", "join_rows"), (True, False)
        )
        for name, allowed in (choices | switches).items():
            if getattr(self, name) not in (None, *allowed):
                raise DataError(f"{name}={getattr(self, name)!r} must be {allowed[0]!r} or {allowed[1]!r}.")
        if self.missing is not None:
            object.__setattr__(self, "missing", str(self.missing))
        if isinstance(self.covariates, Mapping):
            raise DataError(
                "covariates= names columns of the file, such as ['mass']. To add values of your own, use "
                "with_covariates() on the result."
            )
        if self.occasions is not None and np.ndim(self.occasions) != 1:
            raise DataError("occasions= must list a name for each occasion, such as range(2001, 2008).")
        for rule in self.repeats.values() if isinstance(self.repeats, Mapping) else [self.repeats or "first"]:
            if not isinstance(rule, str) or rule not in ("first", "last", "mean"):
                raise DataError(f"repeats= has {rule!r}. Give 'first', 'last' or 'mean'.")
        if not isinstance(self.skip, Mapping | None):
            raise DataError("skip= gives a column and its values, as in skip={'ring': ['NA', 'none']}.")
        if self.relabel is not None and not (
            isinstance(self.relabel, Mapping) and all(isinstance(x, Mapping) for x in self.relabel.values())
        ):
            raise DataError(
                "relabel= gives a column, its old and its new values: relabel={'sex': {'f': 'F'}}."
            )
        if not all(
            isinstance(line, int | np.integer) and 0 < line < 2**40 for line in listed(self.skip_lines)
        ):
            raise DataError("skip_lines= lists the numbers of lines, from 1, as in skip_lines=[2, 58].")
        _ = self.season

    @property
    def has_seasons(self) -> bool:
        return self.season_start is not None or self.season_end is not None

    @property
    def season(self) -> tuple[tuple[int, int], tuple[int, int] | None]:
        """The month and day of its start, and of its end."""
        start, end = (_month_and_day(name, getattr(self, name)) for name in ("season_start", "season_end"))
        return start or (1, 1), end

    @property
    def ldld(self) -> bool:
        return self.layout == "ldld"

    @property
    def covariate_names(self) -> list[str]:
        names = [str(name) for name in listed(self.covariates)]
        if len(set(names)) < len(names):
            raise DataError(f"covariates={names} repeats a name. Give each column its own.")
        return names

    @property
    def group_levels(self) -> dict[str, list[str]]:
        """For each grouping, its level in each count column. A plain list is the grouping "group"."""
        given = self.groups if isinstance(self.groups, Mapping) else {"group": self.groups}
        levels = {str(name): [str(level) for level in listed(column)] for name, column in given.items()}
        if len({len(column) for column in levels.values()}) > 1:
            raise DataError(
                "Each key of groups= gives one level for every count column, so all need the same length, "
                "as in {'sex': ['M', 'M', 'F', 'F'], 'age': ['young', 'adult', 'young', 'adult']}."
            )
        return {name: column for name, column in levels.items() if column}

    @property
    def n_groups(self) -> int:
        return max(map(len, self.group_levels.values()), default=0)

    def names_a_column(self, cells: Sequence[str]) -> bool:
        keys = (self.count, self.animal, self.event, *listed(self.when), *listed(self.history))
        names = {plain(key) for key in keys if isinstance(key, str) and not key.lstrip("-").isdigit()}
        return not names.isdisjoint(map(plain, cells))

    def refuse(self, kind: str, *names: str) -> None:
        for name in names:
            if getattr(self, name) is not None:
                raise DataError(f"{name}= does not apply to {kind}. Leave it out.")


@dataclass
class Records:
    """A file's content, before it meets the schedule."""

    coded: Coded
    counts: np.ndarray  # records x count columns, signed
    lines: np.ndarray | None
    covariates: dict[str, Any] = field(default_factory=dict)
    groups: dict[str, list[str]] = field(default_factory=dict)  # the levels of the count columns
    names: np.ndarray | None = None
    labels: list[Any] | None = None  # of the occasions
    unsettled: dict[str, str] = field(default_factory=dict)  # why no model may read a covariate
    endings: tuple[str, ...] = ()  # of the occasions' columns, where those of a covariate end alike
    examined: bool = field(default=False, kw_only=True)  # whether the names have been checked


def _month_and_day(name: str, text: object) -> tuple[int, int] | None:
    if text is None:
        return None
    try:
        day = datetime.datetime.strptime(f"2000-{text}", "%Y-%m-%d")
    except ValueError:
        raise DataError(f"{name}={text!r} must be a month, then a day: {name}='07-01' is 1 July.") from None
    return day.month, day.day


def listed(value: Any) -> list[Any]:
    return (
        [] if value is None else list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    )


def shared_start(texts: Sequence[str]) -> str:
    first, last = min(texts), max(texts)
    return first[: next((k for k, sign in enumerate(first) if sign != last[k]), len(first))]


def plain(name: str) -> str:
    """A column's name without regard to letter case, spaces and punctuation."""
    return re.sub(r"[\s_.\-]+", "", name).casefold()
