"""From a table or a reader's records to Histories."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from multievent.data.histories import Histories, assemble
from multievent.data.reading.esurge import is_headed, read_headed
from multievent.data.reading.long import is_long, read_long
from multievent.data.reading.occasions import warn_if_uneven
from multievent.data.reading.options import Options, Records
from multievent.data.reading.table import Table
from multievent.data.reading.wide import read_bare_table, read_headed_table
from multievent.errors import DataError


def read_records(table: Table, options: Options) -> Records:
    if is_headed(table):
        return read_headed(table, options)
    if is_long(table, options):
        return read_long(table, options)
    return (read_bare_table if table.header is None else read_headed_table)(table, options)


def to_histories(
    records: Records, options: Options, note: Mapping[str, Any], keep_empty: bool = False
) -> Histories:
    """One record for each row and group that has animals."""
    keep_empty = keep_empty and records.counts.shape[1] == 1
    rows, group = np.nonzero(np.ones_like(records.counts) if keep_empty else records.counts)
    covariates = {name: np.array(levels, object)[group] for name, levels in records.groups.items()}
    for name, values in _with_tables(records.covariates, note).items():
        if name in covariates:
            raise DataError(f"{name!r} is both a grouping and a covariate. Rename one.")
        covariates[name] = values.iloc[rows] if isinstance(values, pd.Series) else values[rows]
    events, codes = records.coded
    data = assemble(
        (events if np.array_equal(rows, np.arange(len(events))) else events[rows], codes),
        records.counts[rows, group],
        covariates,
        names=None if records.names is None else records.names[rows],
        lines=None if records.lines is None else records.lines[rows],
        layout="ldld" if options.ldld else None,
        occasions=_labels(records, options),
        periods=options.periods,
        intervals=options.intervals,
        occasion_covariates=options.occasion_covariates,
        ldld=note.get("ldld", False),
    )
    return data.replace(extras=note["extras"]) if "extras" in note else data


def _with_tables(covariates: dict[str, Any], note: Mapping[str, Any]) -> dict[str, Any]:
    """Join again the columns name1, name2, ... of each covariate that was written from a table."""
    joined = dict(covariates)
    for name in note.get("varying", ()):
        columns: list[np.ndarray] = []
        while (key := f"{name}{len(columns) + 1}") in joined:
            columns.append(np.asarray(joined.pop(key), object))
        if columns:
            joined[name] = np.column_stack(columns)
    return joined


def _labels(records: Records, options: Options) -> list[Any] | None:
    """The caller's names for the occasions, or the file's where they fit the study."""
    labels = records.labels if options.occasions is None else list(options.occasions)
    if labels is None:
        return None
    width = records.coded[0].shape[1]
    if options.periods is not None and len(labels) == width != np.size(options.periods):
        if labels == records.labels:  # these name visits, not periods
            return None
    elif options.occasions is None and options.ldld and len(labels) == width:
        return None
    if options.intervals is None and labels == records.labels:
        warn_if_uneven(labels)
    return [label.isoformat()[:10] if isinstance(label, datetime.date) else label for label in labels]
