"""Histories as a DataFrame, a MARK file, a HEADED file or CSV."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from multievent.data import ldld
from multievent.data.codes import MISSING_WORDS, UNSAMPLED, decode, row_numbers
from multievent.data.histories import Histories
from multievent.data.reading import naming, read_content, vocabulary
from multievent.data.reading.note import note_text
from multievent.data.reading.options import Options, plain
from multievent.data.reading.text import decode_text
from multievent.data.reading.values import looks_typed, whole_if_possible
from multievent.errors import DataError, held_warnings, nearest
from multievent.files import delimited, protect, write_atomically

_SUFFIXES = {".inp": "inp", ".csv": "csv", ".txt": "headed", ".hed": "headed"}
_MOST_GROUPS = 1000
_ROLES = vocabulary.HISTORY | vocabulary.COUNT | vocabulary.ANIMAL


def to_frame(data: Histories) -> pd.DataFrame:
    own: dict[str, Any] = {"ch": pd.Series(decode(data.events, data.codes), dtype=str), "freq": _signed(data)}
    if data.names is not None:
        own["animal"] = data.names
    covariates = _flat_covariates(data)
    for name in own.keys() & covariates.keys():
        raise DataError(f"The covariate {name!r} has the name of one of the table's own columns. Rename it.")
    frame = pd.DataFrame(own | covariates)
    note = _study(data)
    if mistakable := [name for name in covariates if plain(name) in _ROLES]:
        note["covariates"] = mistakable
    if note:
        frame.attrs["multievent"] = note_text(note)
    return frame


def write(data: Histories, path: str | os.PathLike[str], format: str | None) -> None:
    with naming(path):
        chosen = _SUFFIXES.get(Path(path).suffix.lower()) if format is None else str(format).lower()
        if chosen not in _WRITERS:
            raise DataError(
                f"Give format=, or end the name in .inp, .csv or .txt. {nearest(format, _WRITERS)}"
            )
        if (fractional := data.counts != np.round(data.counts)).any():
            raise DataError(
                f"The count of {data.describe(int(np.argmax(fractional)))} is not whole, and files hold "
                "whole animals. to_frame() keeps such counts."
            )
        present = data.take(data.counts > 0)
        content = _WRITERS[chosen](present).encode("utf-8", "replace")
        _require_faithful(present, content, chosen)
    write_atomically(path, content)


def _signed(data: Histories) -> np.ndarray:
    return whole_if_possible(np.where(data.lost, -data.counts, data.counts))


def _flat_covariates(data: Histories) -> dict[str, pd.Series]:
    """Covariates by occasion become RMark's columns name1, name2, ..."""
    columns = {str(name): column for name, column in data.covariates.items()}
    for name, values in data.varying_covariates.items():
        by_interval = 1 < values.shape[1] == len(data.periods) and pd.isna(values[:, -1]).all()
        for number, column in enumerate(values.T[: -1 if by_interval else None], start=1):
            if f"{name}{number}" in columns:
                raise DataError(f"The covariates {name!r} and '{name}{number}' need one column. Rename one.")
            columns[f"{name}{number}"] = pd.Series(column)
    return columns


def _scalars(values: Any) -> list[Any]:
    items = (value.item() if isinstance(value, np.generic) else value for value in values)
    return [item if item is None or isinstance(item, str | int | float) else str(item) for item in items]


def _study(data: Histories) -> dict[str, Any]:
    """What the data hold beyond a plain table."""
    schedule = data.schedule
    named = schedule.times != tuple(range(1, schedule.n_periods + 1)) or not data.n_records
    note = {
        "occasions": named and _scalars(schedule.times),
        "periods": schedule.robust and list(schedule.periods),
        "intervals": bool(set(schedule.intervals) - {1.0}) and list(schedule.intervals),
        "occasion_covariates": {
            name: _scalars(values) for name, values in schedule.occasion_covariates.items()
        },
        "ldld": schedule.ldld,
        "varying": list(data.varying_covariates),
        "endings": list(schedule.endings),
        "extras": dict(data.extras),
    }
    return {key: value for key, value in note.items() if value}


def _numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "biuf"


def _cells(column: pd.Series, typed: Callable[[str], bool] = looks_typed) -> list[str]:
    """Text that could be taken for a number, a gap or a formula goes behind an apostrophe."""
    index, values = pd.factorize(column)
    texts = [str(value) for value in values.tolist()]
    if not _numeric(column):
        texts = [f"'{text}" if text and typed(text) else protect(text) for text in texts]
    return np.array([*texts, "NA"], object)[index].tolist()


def _numbers(column: pd.Series) -> list[str]:
    return _cells(column.astype(int) if column.dtype == bool else column)


def _csv(data: Histories) -> str:
    frame = to_frame(data)
    header = [protect(name) for name in frame.columns]
    columns = [[protect(history) for history in frame["ch"].tolist()]]
    columns += [_cells(column) for _, column in list(frame.items())[1:]]
    if data.names is not None:
        columns[2] = [protect(name) for name in data.names]
    if "multievent" in frame.attrs:  # a column's name, so that the file stays a table for other programs
        header.append(frame.attrs["multievent"])
        columns.append([""] * len(frame))
    return delimited(header, columns)


def _headed(data: Histories) -> str:
    note = _study(data)
    symbols = np.array([*map(protect, data.codes), UNSAMPLED], object)
    named = "occasions" in note and not data.schedule.robust
    header = [f"H:{time}" for time in data.occasions] if named else ["H:"] * data.n_occasions
    header.append("S:")
    columns = [symbols[column].tolist() for column in data.events.T] + [_cells(pd.Series(_signed(data)))]
    covariates = _flat_covariates(data)
    if data.names is not None:
        note["animal"] = "animal" + "_" * ("animal" in covariates)
        covariates[note["animal"]] = pd.Series(data.names).where(data.names != "")
    for name, column in covariates.items():
        header.append(f"COV:{name}" if _numeric(column) else f"$COV:{name}")
        columns.append(_numbers(column) if _numeric(column) else _cells(column, MISSING_WORDS.__contains__))
    spaced = any(" " in cell for cells in (header, *columns[data.n_occasions :]) for cell in set(cells))
    first, _, rows = delimited(header, columns, "\t" if spaced else " ").partition("\n")
    return f"{first}\n{_comment(note)}{rows}"


def _comment(note: dict[str, Any]) -> str:
    return f"/* {note_text(note)} */\n" if note else ""


def _inp(data: Histories) -> str:
    note = _study(data)
    events, codes = data.events, data.codes
    if data.schedule.ldld and (pairs := ldld.to_pairs(events, codes)):
        (events, codes), note["layout"] = pairs, "ldld"
        del note["ldld"]
    covariates = _flat_covariates(data)
    _require_fit_for_mark(data, covariates)
    factors = {name: column for name, column in covariates.items() if not _numeric(column)}
    numbers = {name: column for name, column in covariates.items() if _numeric(column)}
    group = row_numbers(list(factors.values()), data.n_records)
    first = np.unique(group, return_index=True)[1]
    if len(first) > _MOST_GROUPS:
        raise DataError(f"A MARK file would need {len(first):,} count columns for these groups. Write CSV.")
    if factors:
        note["groups"] = {
            name: [str(level) for level in column.iloc[first]] for name, column in factors.items()
        }
    if numbers:
        note["covariates"] = list(numbers)
    counts = (
        f"{'0 ' * place}{count}{' 0' * (len(first) - place - 1)}"
        for place, count in zip(group.tolist(), _signed(data).tolist(), strict=True)
    )
    used = set(np.flatnonzero(np.bincount(events.ravel() + 1)) - 1)
    histories = decode(events, [code if place in used else "0" for place, code in enumerate(codes)])
    if data.names is not None:
        histories = [
            f"/* {name} */ {ch}" if name else ch for name, ch in zip(data.names, histories, strict=True)
        ]
    rows = zip(histories, counts, *map(_numbers, numbers.values()), strict=True)
    return _comment(note) + "".join(f"{' '.join(row)};\n" for row in rows)


def _require_fit_for_mark(data: Histories, covariates: dict[str, pd.Series]) -> None:
    if not data.n_records:
        raise DataError("A MARK file needs at least one animal. Write CSV.")
    for place, code in enumerate(data.codes):
        if len(code) > 1 and (data.events == place).any():
            raise DataError(
                f"A MARK file has one character for each event, and cannot hold {code!r}. Write CSV."
            )
    for name, column in covariates.items():
        if column.isna().any():
            record = data.describe(int(np.argmax(column.isna())))
            raise DataError(f"A MARK file cannot hold the gap in {name!r} of {record}. Write CSV.")


_WRITERS = {"inp": _inp, "headed": _headed, "csv": _csv}


def _require_faithful(data: Histories, content: bytes, format: str) -> None:
    """Read the file back before it is saved: no label, however odd, is then changed unnoticed."""
    remedy = "Rename it" + ("." if format == "csv" else ", or write CSV.")
    with held_warnings():
        try:
            back = read_content(decode_text(content), Options())
        except DataError as error:
            raise DataError(
                f"The {format} format cannot hold some code, name or value ({error}) {remedy}"
            ) from None
    for what in _differences(data, back):
        raise DataError(f"The {format} format cannot hold {what} as it stands. {remedy}")


def _differences(data: Histories, back: Histories) -> Iterator[str]:
    if data.events.shape != back.events.shape or not np.array_equal(_signed(data), _signed(back)):
        yield "a code, a name or a label of these histories"
    same = np.array(
        [*(back.codes.index(code) if code in back.codes else -2 for code in data.codes), -1], "i2"
    )
    for record in np.flatnonzero((same[data.events] != back.events).any(axis=1)):
        yield f"a code of {data.describe(int(record))}"
    if note_text(_study(data)) != note_text(_study(back)):
        yield "the description of the occasions"
    before, after = _labelled(data), _labelled(back)
    for name, column in before.items():
        if name not in after:
            yield f"the name {name!r}"
        if _numeric(column) and _numeric(after[name]):
            left, right = column.to_numpy(), after[name].to_numpy()
        else:
            left, right = (side.astype(str).to_numpy(object) for side in (column, after[name]))
        for record in np.flatnonzero((left != right) & ~(column.isna() & after[name].isna()).to_numpy()):
            yield f"{name} = {str(left[record])!r} of {data.describe(int(record))}"


def _labelled(data: Histories) -> dict[str, pd.Series]:
    names = [""] * data.n_records if data.names is None else data.names
    return _flat_covariates(data) | {"the animal's name": pd.Series(names, dtype=object)}
