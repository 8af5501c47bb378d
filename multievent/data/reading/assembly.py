"""From a table or a reader's records to Histories."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from multievent.data.histories import Histories, assemble, line_of
from multievent.data.reading import notes
from multievent.data.reading.checks.counts import warn_of_herds
from multievent.data.reading.checks.names import examined_names, look_individual
from multievent.data.reading.checks.rows import question_rows
from multievent.data.reading.edits import edited
from multievent.data.reading.esurge import is_headed, read_headed
from multievent.data.reading.layout import is_long
from multievent.data.reading.long import read_long
from multievent.data.reading.notes import few
from multievent.data.reading.occasions import warn_if_uneven
from multievent.data.reading.options import Options, Records
from multievent.data.reading.repeats import join_rows
from multievent.data.reading.table import Table
from multievent.data.reading.times import Season
from multievent.data.reading.values import Column
from multievent.data.reading.wide import read_bare_table, read_headed_table
from multievent.errors import DataError


def read_records(table: Table, options: Options) -> Records:
    table = edited(table, options)
    if not table.kept:
        raise DataError("drop= leaves no column. Keep the histories.")
    if table.note is None:
        question_rows(table)
    if not is_headed(table) and is_long(table, options):
        return read_long(table, options)
    refuse_long_options(options)
    if is_headed(table):
        return read_headed(table, options)
    return (read_bare_table if table.header is None else read_headed_table)(table, options)


def refuse_long_options(options: Options) -> None:
    if options.has_seasons:
        raise DataError(
            "season_start= and season_end= pool dates, but each row of this file seems to be a whole history. If "
            "it is one encounter, name its date with when=; if not, leave them out."
        )
    if options.repeats is not None and not options.join_rows:
        raise DataError(
            "Each row of this file is a whole history, so repeats= has nothing to settle. Leave it out, or give "
            "join_rows=True to join the rows that have the same name."
        )


def to_histories(
    records: Records, options: Options, note: Mapping[str, Any], keep_empty: bool = False
) -> Histories:
    """One record for each row and group that has animals."""
    keep_empty = keep_empty and records.counts.shape[1] == 1
    names = _names(records, options)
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
        names=None if names is None else names[rows],
        lines=None if records.lines is None else records.lines[rows],
        layout="ldld" if options.ldld else None,
        occasions=_labels(records, options),
        periods=options.periods,
        intervals=options.intervals,
        occasion_covariates=options.occasion_covariates,
        ldld=note.get("ldld", False),
    )
    if len(empty := np.flatnonzero(~records.counts.any(axis=1))) and not keep_empty:
        lines = few([line_of(records.lines)(row) for row in empty[:5]], 5, len(empty))
        notes.note(f"Set aside for a count of 0: {lines}.")
    endings = tuple(map(str, note.get("endings", records.endings)))
    if endings or records.unsettled or "extras" in note:
        schedule = data.schedule.with_endings(endings)
        data = data.replace(extras=note.get("extras"), unsettled=records.unsettled, schedule=schedule)
    return join_rows(data, options) if options.join_rows else data


def _names(records: Records, options: Options) -> np.ndarray | None:
    """Comments and labels that a format allows on any record are checked only if they look like names."""
    if records.names is None and options.tidy_names:
        raise DataError("tidy_names= needs names. Give the column that holds them with animal=.")
    if records.names is None or records.examined:
        return records.names
    names = np.where(pd.isna(records.names), "", records.names)
    if not options.tidy_names and not look_individual(names, records.counts):
        return records.names
    index, distinct = pd.factorize(names)
    column = Column("of names", index, distinct.tolist(), line_of(records.lines))
    warn_of_herds(column, np.abs(records.counts).sum(axis=1))
    tidied = examined_names(column, options, True, None)
    return tidied if options.tidy_names else records.names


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
    labels = [str(label) if isinstance(label, Season) else label for label in labels]
    return [label.isoformat()[:10] if isinstance(label, datetime.date) else label for label in labels]
