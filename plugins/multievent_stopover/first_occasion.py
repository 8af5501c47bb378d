"""The model starts with an empty site, so the data must too."""

from collections.abc import Hashable
from dataclasses import replace
from itertools import count
from numbers import Real

import numpy as np

import multievent as me


def empty_at_first(data: me.Histories, *, add: bool) -> me.Histories:
    """The data as they are if nobody is caught on the first occasion; else, if allowed, with one before it."""
    captures = [k for k, code in enumerate(data.codes) if code != "0"]
    early = np.isin(data.events[:, : data.periods[0]], captures).any(axis=1) & (data.counts > 0)
    if not early.any():
        return data
    if not add:
        raise me.DataError(
            f"The stopover model has nobody present on the first occasion, but {data.counts[early].sum():g} "
            f"were caught then, such as {data.describe(int(early.argmax()))}. The option "
            "add_empty_occasion=True puts an empty occasion before it. Those animals then count as just "
            "arrived, which shortens their stays if they came earlier."
        )
    return _with_empty_occasion(data)


def _with_empty_occasion(data: me.Histories) -> me.Histories:
    """The new occasion has the interval and the covariates of the old first one."""
    old, codes = data.schedule, data.codes if "0" in data.codes else (*data.codes, "0")
    schedule = replace(
        old,
        periods=(1, *old.periods),
        times=(_name_before(old.times), *old.times),
        intervals=(old.intervals[0] if old.intervals else 1.0, *old.intervals),
        endings=(),
        occasion_covariates={name: _first_twice(x) for name, x in old.occasion_covariates.items()},
    )
    return data.replace(
        events=np.insert(data.events, 0, codes.index("0"), axis=1),
        codes=codes,
        schedule=schedule,
        varying_covariates={name: _first_twice(x) for name, x in _by_occasion(data).items()},
        states=None,
    )


def _by_occasion(data: me.Histories) -> dict[str, np.ndarray]:
    """Columns such as mass1, mass2, ... are gathered now, while their numbers still match the occasions."""
    columns = [str(name) for name in data.covariates]
    ends = ("1", "2", *map(str, data.occasions[:2]), *data.schedule.endings[:2])
    stems = {name.removesuffix(end).rstrip("_.") for name in columns for end in ends if name.endswith(end)}
    names = sorted(stems - {"", *columns, *data.schedule.occasion_covariates, *data.varying_covariates})
    gathered = {name: table for name in names if (table := data.by_occasion(name)) is not None}
    return {**data.varying_covariates, **gathered}


def _first_twice(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values[..., :1], values], axis=-1)


def _name_before(times: tuple[Hashable, ...]) -> Hashable:
    numbers: list = [time for time in times if isinstance(time, Real)]
    if len(numbers) == len(times):
        first, *later = sorted(numbers)
        return first - (later[0] - first if later else 1)
    return next(name for k in count() if (name := "before" + "'" * k) not in times)
