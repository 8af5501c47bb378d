"""What the caller asks to change in a table before it is read: `relabel=`, `skip=` and `drop=`."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from multievent.data.codes import MISSING_WORDS
from multievent.data.reading.grid import cell_text
from multievent.data.reading.notes import few, note
from multievent.data.reading.options import Options, listed
from multievent.data.reading.table import Table
from multievent.data.reading.values import Column, unprotect
from multievent.errors import DataError


def edited(table: Table, options: Options) -> Table:
    for key, values in (options.skip or {}).items():
        column = table.columns[table.find(key, "skip")]
        skipped = _matching(column, listed(values) or [None])[column.index]
        rows = np.flatnonzero(skipped)
        what = f"{few([repr(cell_text(value)) for value in listed(values)])} in column {column.name}"
        note(f"Set aside for {what}: {column.places(rows) or 'no row'}.")
        if len(rows) and skipped.all():
            raise DataError(f"skip= sets every row aside, for {what}. Leave it out.")
        table = table.take(np.flatnonzero(~skipped))
    columns = list(table.columns)
    for key, changes in (options.relabel or {}).items():
        place = table.find(key, "relabel")
        column = columns[place]
        texts, meant = np.array(column.values, object), set()
        for old, new in changes.items():
            found = _matching(column, [old])
            texts[found] = cell_text(new).strip()
            meant |= {cell_text(old)} & {cell_text(new)}
            where = column.places(np.flatnonzero(found[column.index])) or "no row"
            note(f"In column {column.name}, {cell_text(old)!r} is read as {cell_text(new)!r}: {where}.")
        if texts.tolist() != column.values:
            column = column.with_cells(texts, column.index, original=None)
        columns[place] = replace(column, meant=frozenset(meant))
    dropped = sorted({table.find(key, "drop") for key in listed(options.drop)})
    if dropped:
        note(f"Left out: column{'s' * (len(dropped) > 1)} {few([columns[k].name for k in dropped], 12)}.")
    return replace(table, columns=columns, dropped=frozenset(dropped))


def _matching(column: Column, values: Iterable[object]) -> np.ndarray:
    """Which distinct cells are among these values. NA stands for every way to leave a cell empty."""
    wanted = {cell_text(value).strip() for value in values}
    wanted |= MISSING_WORDS if wanted & {"", "NA", "nan"} else set()
    return np.array([value in wanted or unprotect(value) in wanted for value in column.values], bool)
