"""Checks on the counts and covariates that stand beside histories."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from multievent import limits
from multievent.data.codes import Place
from multievent.data.schedule import Schedule
from multievent.errors import DataError


def signed_counts(counts: Any, n_records: int, place: Place) -> np.ndarray:
    if counts is None or counts is False:
        return np.ones(n_records)
    try:
        values = np.array(counts, dtype=float)
    except (TypeError, ValueError):
        raise DataError("counts= must be numbers, one for each history.") from None
    if values.ndim == 0:
        values = np.full(n_records, values)
    if values.shape != (n_records,):
        raise DataError(f"There are {n_records} histories but {values.size} counts. Give one for each.")
    if not np.isfinite(values).all():
        record = int(np.argmin(np.isfinite(values)))
        raise DataError(f"The count at {place(record)} is {values[record]}. Give a number of animals.")
    limits.require_within(np.abs(values).sum(), limits.ANIMALS, "animals", "Is the count column right?")
    return values


def split_covariates(
    covariates: Mapping[str, Any] | pd.DataFrame | None, n_records: int, schedule: Schedule, names: Any = None
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """Covariates of animals, and covariates of both animal and occasion. An index of `names` is followed."""
    if covariates is not None and not isinstance(covariates, Mapping | pd.DataFrame):
        raise DataError("covariates= must be a DataFrame, or a mapping such as {'sex': ['F', 'M']}.")
    plain, varying = {}, {}
    for key, values in () if covariates is None else covariates.items():
        name = str(key)
        if name in plain or name in varying:
            raise DataError(f"Two covariates are called {name!r}. Rename one.")
        if names is not None and isinstance(values, pd.Series | pd.DataFrame):
            values = _in_order_of(list(map(str, names)), values)
        column = values if hasattr(values, "ndim") else np.array(values, dtype=object)
        if column.ndim == 0:
            column = np.full(n_records, column.item(), dtype=object)
        if len(column) != n_records or column.ndim > 2:
            raise DataError(
                f"The covariate {name!r} has {len(column)} values, but there are {n_records} histories. Give "
                "one value, or one row of values by occasion, for each; or use occasion_covariates=."
            )
        if column.ndim == 2:
            varying[name] = _by_occasion(name, column, schedule)
        else:
            plain[name] = _by_animal(name, column)
    return pd.DataFrame(plain, index=pd.RangeIndex(n_records)), varying


def _in_order_of(names: list[str], values: Any) -> Any:
    labels = values.index.map(str)
    by_name = (
        not values.index.equals(pd.RangeIndex(len(values))) and labels.is_unique and set(names) <= set(labels)
    )
    return values.iloc[labels.get_indexer(names)] if by_name else values


def _by_animal(name: str, column: Any) -> pd.Series:
    series = pd.Series(column, copy=True).reset_index(drop=True)
    if series.dtype == object:
        if any(isinstance(value, list | tuple | np.ndarray) for value in series):
            raise DataError(f"The rows of the covariate {name!r} differ in length. Fill the gaps with NaN.")
        series = series.where(series.notna(), np.nan).infer_objects()
    if series.dtype.kind in "iuf" and not isinstance(series.dtype, np.dtype):
        return series.astype(float)
    return series


def _by_occasion(name: str, column: Any, schedule: Schedule) -> np.ndarray:
    table = pd.DataFrame(column)
    table = table.where(table.notna(), np.nan).infer_objects()
    numeric = all(dtype.kind in "biuf" for dtype in table.dtypes)
    values = table.to_numpy(dtype=float if numeric else object, na_value=np.nan, copy=True)
    if values.shape[1] == schedule.n_periods - 1:
        values = np.column_stack([values, np.full(len(values), np.nan)])
    if values.shape[1] not in (schedule.n_periods, schedule.n_occasions):
        by_visit = f", or {schedule.n_occasions} (one for each visit)" if schedule.robust else ""
        raise DataError(
            f"The covariate {name!r} has {values.shape[1]} columns. Give {schedule.n_periods} (one for each "
            f"occasion), or {schedule.n_periods - 1} (one for each interval){by_visit}."
        )
    return values


def numbered_columns(covariates: pd.DataFrame, name: str, schedule: Schedule) -> np.ndarray | None:
    """RMark's columns name1, name2, ..., or name<label of the occasion>, as one table."""
    wanted = numbered_names(covariates, name, schedule)
    return _by_occasion(name, covariates.reindex(columns=wanted), schedule) if wanted else None


def numbered_names(covariates: pd.DataFrame, name: str, schedule: Schedule) -> list[str]:
    """The column for each occasion, in the numbering that fits most of them. Empty if none fits."""
    schemes: list[Sequence[object]] = [
        schedule.times,
        range(1, schedule.n_periods + 1),
        range(1, schedule.n_occasions + 1),
    ]
    if len(schedule.endings) == schedule.n_occasions:
        schemes.insert(0, schedule.endings)
    choices = [[f"{name}{joint}{end}" for end in ends] for ends in schemes for joint in ("", "_", ".")]
    present = set(covariates.columns)
    wanted = max(choices, key=lambda columns: len(present.intersection(columns)))
    return [] if present.isdisjoint(wanted) else wanted
