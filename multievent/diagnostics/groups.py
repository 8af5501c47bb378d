"""Splitting the records of a data set by its covariates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from multievent import limits
from multievent.data.histories import Histories
from multievent.errors import DataError, nearest

By = str | Sequence[str] | None

_MOST_GROUPS = 1_000
_FEW_GROUPS = 10
_REMEDY = "Name the covariates that define groups with by=, or pool all animals with by=[]."


class Groups(NamedTuple):
    covariates: tuple[str, ...]
    labels: list[str]
    records: list[np.ndarray]


def split(data: Histories, by: By) -> Groups:
    """The records that hold animals, for each combination of covariate values that occurs."""
    if not isinstance(data, Histories):
        raise DataError(
            f"Expected capture histories, not a {type(data).__name__}. Build them with me.read(path) or "
            "me.Histories(histories)."
        )
    names = _covariate_names(data.covariates, by)
    records = np.flatnonzero(data.counts > 0)
    if not len(records):
        raise DataError("The data hold no animals: every count is 0.")
    if not names:
        return Groups((), ["all"], [records])
    columns = data.covariates[list(names)].iloc[records]
    _require_no_gaps(data, columns, records)
    number = columns.groupby(list(names), observed=True, sort=True).ngroup().to_numpy()
    sizes = np.bincount(number)
    _require_real_groups(names, len(sizes), float(data.counts.sum()))
    members = np.split(np.argsort(number, kind="stable"), np.cumsum(sizes)[:-1])
    firsts = columns.iloc[[member[0] for member in members]].itertuples(index=False, name=None)
    labels = [", ".join(map(str, values)) for values in firsts]
    return Groups(names, labels, [records[member] for member in members])


def _covariate_names(covariates: pd.DataFrame, by: By) -> tuple[str, ...]:
    if by is None:
        return tuple(name for name, column in covariates.items() if column.dtype.kind in "ObSU")
    names = list(by) if isinstance(by, Sequence | pd.Index) and not isinstance(by, str) else [by]
    for name in names:
        if not isinstance(name, str) or name not in covariates:
            raise DataError(f"by={name!r} is not a covariate of the animals. {nearest(name, covariates)}")
    return tuple(dict.fromkeys(map(str, names)))


def _require_no_gaps(data: Histories, columns: pd.DataFrame, records: np.ndarray) -> None:
    rows, places = np.nonzero(columns.isna().to_numpy())
    if len(rows):
        raise DataError(
            f"The group of {data.describe(records[rows[0]])} is unknown: it has no value of "
            f"{columns.columns[places[0]]!r}. Fill the gap, or leave the covariate out. {_REMEDY}"
        )


def _require_real_groups(names: tuple[str, ...], n_groups: int, n_animals: float) -> None:
    grouping = " and ".join(map(repr, names))
    if n_groups > max(_FEW_GROUPS, n_animals / 2):
        raise DataError(
            f"Grouping by {grouping} makes {n_groups:,} groups of {n_animals:,.0f} animals in all, as a name "
            f"or a measurement would. {_REMEDY}"
        )
    limits.require_within(n_groups, _MOST_GROUPS, f"groups by {grouping}", _REMEDY)
