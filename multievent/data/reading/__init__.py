"""Files of capture histories, told apart by their content."""

import os
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from multievent.data.histories import Histories
from multievent.data.reading import notes
from multievent.data.reading.assembly import read_records, refuse_long_options, to_histories
from multievent.data.reading.esurge import HEADED_LINE, biomeco_start, read_biomeco
from multievent.data.reading.grid import Grid, split_text
from multievent.data.reading.job import read_job
from multievent.data.reading.mark import is_mark, is_recovery_matrix, read_mark
from multievent.data.reading.note import find_note, parse_note, with_note
from multievent.data.reading.options import Key, Options, listed
from multievent.data.reading.statements import is_job
from multievent.data.reading.table import Table, build_table
from multievent.data.reading.text import blank_comments, decode_text, load_bytes
from multievent.data.reading.workbook import is_spreadsheet, split_spreadsheet
from multievent.errors import DataError, LimitError, nearest

LAYOUTS = ("ldld", "wide", "long")


def read(
    path: str | os.PathLike[str],
    *,
    groups: Mapping[str, Sequence[Any]] | Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
    count: Key | None = None,
    layout: str | None = None,
    occasions: Sequence[Hashable] | None = None,
    intervals: Sequence[float] | None = None,
    periods: Sequence[int] | None = None,
    occasion_covariates: Mapping[str, Any] | pd.DataFrame | None = None,
    readers: Mapping[str, Callable[..., Histories]] | None = None,
    **options: Any,
) -> Histories:
    """Read a MARK, E-SURGE, RMark, wide, long or Excel file.

    `groups={"sex": ["male", "female"]}` gives a level for each count column, and `covariates` names the
    columns after them. `count` is the count column's name or position, or False for none. `layout="ldld"`
    reads live-dead pairs. `occasions`, `intervals`, `periods` and `occasion_covariates` describe the study.

    Where a file is ambiguous, the error names the option that settles it: `history`, `animal`, `when` and
    `event` (columns), `missing` ("0" or "."), `header`, `decimal`, `dayfirst`, `yearfirst`,
    `encoding` or `sheet`.

    For ringing tables, `season_start="07-01"` pools dates into years from that day, and `season_end` sets later
    dates aside. `repeats` ("first", "last" or "mean", or a mapping by column) settles an animal's different
    values on one occasion, and `century` years of two digits. `drop` leaves columns out.

    Nothing is merged or set aside unless `tidy_names`, `join_rows`, `relabel`, `skip` or `skip_lines` asks.
    `notes` on the result says what was decided, and what looks wrong.
    """
    named = {
        "groups": groups,
        "covariates": covariates,
        "count": count,
        "occasions": occasions,
        "intervals": intervals,
        "periods": periods,
        "occasion_covariates": occasion_covariates,
    }
    given = {name: value for name, value in named.items() if value is not None} | options
    if readers and layout in readers:
        return readers[str(layout)](path, **given)
    chosen = _options(given | {"layout": layout}, readers or {})
    with naming(path), notes.taking_notes() as taken:
        return read_content(_load(path, chosen), chosen).replace(notes=taken)


def read_table(
    path: str | os.PathLike[str],
    *,
    header: bool | None = None,
    encoding: str | None = None,
    sheet: Key | None = None,
) -> pd.DataFrame:
    """Any text or Excel table as tidy text cells, indexed by line number, for a reader of your own.

    Without a header, the columns are numbered from 0. An empty cell is "".
    """
    options = Options(header=header, encoding=encoding, sheet=sheet)
    with naming(path):
        content = _load(path, options)
        table = build_table(split_text(content) if isinstance(content, str) else content, options)
    frame = pd.DataFrame({place: column.text() for place, column in enumerate(table.columns)})
    frame.index = pd.Index(table.lines, name="line")
    return frame.set_axis(table.header, axis="columns") if table.header else frame


def read_frame(frame: pd.DataFrame, **given: Any) -> Histories:
    """Unlike a file, a frame keeps its rows without animals, so that they match what stands beside them."""
    if not isinstance(frame, pd.DataFrame) or not frame.shape[1]:
        raise DataError("from_frame() needs a DataFrame with a ch column, or a column for each occasion.")
    note = parse_note(frame.attrs.get("multievent"))
    options = with_note(_options(given, {}), note)
    with notes.taking_notes() as taken:
        table = Table.from_frame(frame)
        if skipped := listed(options.skip_lines):
            table = table.take(np.setdiff1d(np.arange(len(frame)), np.array(skipped) - 1))
            notes.note(f"Passed over as skip_lines= asks: records {notes.few(skipped, 8)}.")
        records = read_records(table, options)
        return to_histories(records, options, note, keep_empty=True).replace(notes=taken)


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name in front of every complaint about it."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(
            f"Give the path of a file, not a {type(path).__name__}. Histories() takes data in memory."
        )
    try:
        yield
    except (DataError, LimitError) as error:
        raise type(error)(f"{os.fspath(path)}: {error}") from None


def _options(given: dict[str, Any], readers: Mapping[str, Any]) -> Options:
    known = [field.name for field in fields(Options)]
    for name in given.keys() - set(known):
        raise DataError(f"There is no option {name!r}. {nearest(name, known)}")
    layout = None if given.get("layout") is None else str(given["layout"]).lower()
    if layout not in (None, *LAYOUTS):
        raise DataError(f"layout={given['layout']!r} is not known. {nearest(layout, [*LAYOUTS, *readers])}")
    return replace(Options(**given), layout=layout)


def _load(path: str | os.PathLike[str], options: Options) -> str | Grid:
    content = load_bytes(path)
    if not is_spreadsheet(content):
        options.refuse("a text file", "sheet")
        return decode_text(content, options.encoding)
    grid = split_spreadsheet(content, options.sheet)
    if len(grid) and grid.widths.max() == 1:  # a text file pasted into one column
        lines = [""] * grid.lines[-1]
        for line, word in zip(grid.lines, grid.words[grid.column(0)], strict=True):
            lines[line - 1] = word
        return "\n".join(lines)
    return grid


def _without_lines(text: str, options: Options) -> str:
    if not (skipped := sorted(set(listed(options.skip_lines)))):
        return text
    lines = text.split("\n")
    if skipped[-1] > len(lines):
        raise DataError(f"skip_lines= names line {skipped[-1]}, but the file has {len(lines)}. Correct it.")
    for number in skipped:
        lines[number - 1] = ""
    notes.note(f"Passed over as skip_lines= asks: line{'s' * (len(skipped) > 1)} {notes.few(skipped, 8)}.")
    return "\n".join(lines)


def _refuse_table_options(options: Options) -> None:
    options.refuse("a MARK file", "drop", "skip", "relabel", "century")
    refuse_long_options(options)


def read_content(content: str | Grid, options: Options) -> Histories:
    note = parse_note(find_note(content)) if isinstance(content, str) else {}
    options = with_note(options, note)
    if isinstance(content, str):
        if content.lstrip().startswith("%%%% VERSION"):
            raise DataError("This is a GEPAT pattern: it describes a model, and holds no histories.")
        content = _without_lines(content, options)
        options = replace(options, skip_lines=None)
        if is_job(content):
            _refuse_table_options(options)
            return to_histories(*read_job(content, options), note)
        if not HEADED_LINE.match(content) and is_mark(content):
            _refuse_table_options(options)
            options = replace(options, layout="ldld") if is_recovery_matrix(content) else options
            return to_histories(read_mark(content, options), options, note)
        content = split_text(blank_comments(content)[0] if HEADED_LINE.search(content, 0, 4096) else content)
    if start := biomeco_start(content):
        refuse_long_options(options)
        return to_histories(read_biomeco(content, start, options), options, note)
    table = build_table(content, options)
    note |= parse_note(table.note)
    options = with_note(options, note)
    if not table.n_rows and options.occasions is None:
        raise DataError("The file has a header but no histories.")
    return to_histories(read_records(table, options), options, note)
