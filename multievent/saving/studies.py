"""Histories and designs as plain fields, and back."""

from dataclasses import replace
from typing import Any

import numpy as np

from multievent import limits
from multievent.data.design import Design
from multievent.data.histories import Histories
from multievent.data.schedule import Schedule
from multievent.saving.archive import require

# Listed here, since the format must not follow a change in the classes.
_SCHEDULE = ("periods", "times", "intervals", "occasion_covariates", "ldld")
_HISTORIES = ("events", "codes", "counts", "lost", "covariates", "varying_covariates")
_HISTORIES_OPTIONAL = ("names", "states", "extras", "lines")
_DESIGN = ("releases", "groups", "covariates", "unsampled")


def study_fields(study: Histories | Design) -> dict[str, Any]:
    is_design = isinstance(study, Design)
    return {
        "kind": "design" if is_design else "histories",
        "schedule": {name: getattr(study.schedule, name) for name in (*_SCHEDULE, "endings")},
        **{
            name: getattr(study, name)
            for name in (_DESIGN if is_design else _HISTORIES + _HISTORIES_OPTIONAL)
        },
        **({} if isinstance(study, Design) else {"notes": study._notes, "unsettled": study.unsettled}),
    }


def built_study(fields: dict[str, Any]) -> Histories | Design:
    schedule = _schedule(fields["schedule"])
    if fields["kind"] == "design":
        design = Design.like(schedule)
        vars(design).update({name: fields[name] for name in _DESIGN})
        return design
    given = {name: fields[name] for name in _HISTORIES + _HISTORIES_OPTIONAL}
    later = {name: fields[name] for name in ("notes", "unsettled") if name in fields}
    data = Histories.from_arrays(schedule=schedule, **given, **later)
    require(all(isinstance(text, str) for text in data._notes), "notes that are text")
    # The compiled kernels trust their indices.
    require(((data.events >= -1) & (data.events < len(data.codes))).all(), "events among the codes")
    require(data.counts.ndim == data.lost.ndim == 1, "one count for each record")
    require((np.isfinite(data.counts) & (data.counts >= 0)).all(), "counts of 0 or more")
    widths = {(schedule.n_periods,), (schedule.n_occasions,)}
    require(
        {x.shape[1:] for x in data.varying_covariates.values()} <= widths, "a covariate for each occasion"
    )
    return data


def _schedule(fields: dict[str, Any]) -> Schedule:
    schedule = Schedule(*(fields[name] for name in _SCHEDULE))
    schedule = replace(schedule, endings=tuple(fields.get("endings", ())))
    require(all(type(visits) is int and visits > 0 for visits in schedule.periods), "visits in each period")
    limits.require_within(
        schedule.n_occasions, limits.OCCASIONS, "occasions", "The file holds no real study."
    )
    require(
        len(schedule.times) == len(schedule.intervals) + 1 == schedule.n_periods, "a time for each period"
    )
    return schedule
