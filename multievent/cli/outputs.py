"""Results on the screen and in files."""

import json
import math
import os
import secrets
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from multievent.cli import console, streams
from multievent.cli.parsing import UsageError
from multievent.cli.shells import quoted

if TYPE_CHECKING:
    import pandas as pd

SCREEN = "-"
_TEXT_FLAGS = ("--csv", "--json", "--output", "--true-states", "--estimates")
_SAVE, _SUMMARY = "--save", "the summary"
_ENDINGS = {_SAVE: ".mev", "--csv": ".csv", "--estimates": ".csv", "--json": ".json", "--report": ".html"}
Writer = Callable[[str], object]


class Outputs:
    """The files that a command is to write, by option. They are checked before any slow work."""

    def __init__(self, inputs: Iterable[str], **paths: str | None) -> None:
        self._paths = {_flag(name): path for name, path in paths.items() if path is not None}
        parts = (part for text in inputs for part in (text, text.partition("=")[2], text.rpartition(":")[0]))
        taken = {_place(part): "an input" for part in parts if part}
        for flag, path in self._paths.items():
            place, named = SCREEN if path == SCREEN else _place(path), f"{flag} {quoted(path)}"
            if place in taken:
                raise UsageError(f"{named} is also {taken[place]}. Choose another file.")
            if path == SCREEN and flag not in _TEXT_FLAGS:
                raise UsageError(f"{flag} needs the name of a file.")
            if path != SCREEN and (os.path.isdir(place) or not os.path.isdir(Path(place).parent)):
                raise UsageError(f"{named} cannot be written. Name a file in a folder that exists.")
            taken[place] = f"that of {flag}"

    def deliver(self, summary: Callable[[], str] | None, *, costly: bool = False, **writers: Writer) -> None:
        """Tries every output, the saved result first, and then reports all that failed.

        The summary is printed unless a table takes the screen. A `costly` result whose file cannot be written goes
        to another place, unless it is saved, in which case every table can be had from that.
        """
        jobs = {_flag(name): writer for name, writer in writers.items()}
        paths = dict(self._paths)
        if summary is not None and SCREEN not in paths.values():
            paths[_SUMMARY], jobs[_SUMMARY] = SCREEN, lambda path: write_text(path, summary() + "\n")
        written: dict[str, str] = {}
        failures: list[str] = []
        try:
            for flag in sorted(
                paths, key=lambda flag: (flag != _SAVE, flag != _SUMMARY, paths[flag] == SCREEN)
            ):
                path = paths[flag]
                if (error := _attempt(jobs[flag], path)) is None:
                    written |= {} if path == SCREEN else {flag: path}
                    continue
                failures.append(f"{flag}: {console.foreseen(error) or repr(error)}")
                at_risk = costly and _SAVE not in written and isinstance(error, OSError) and path != SCREEN
                if at_risk and (place := _rescue(jobs[flag], _ENDINGS.get(flag) or Path(path).suffix)):
                    written[flag] = place
                    failures[-1] += " It was written to another place."
        except KeyboardInterrupt:
            console.remark("\n".join([*failures, _account(written)]))
            raise
        if len(failures) > 1:
            raise UsageError(
                "\n  ".join([f"{len(failures)} outputs failed.", *failures]) + f"\n{_account(written)}"
            )
        if failures:
            raise UsageError(f"{failures[0]} {_account(written)}")


def _attempt(write: Writer, path: str) -> Exception | None:
    """Even a bug in one writer must not cost the other outputs."""
    try:
        write(path)
    except Exception as error:
        return error
    return None


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _place(path: str) -> str:
    return os.path.normcase(os.path.realpath(path))


def _account(written: Mapping[str, str]) -> str:
    files = ", ".join(f"{path} ({flag})" for flag, path in written.items())
    return f"Written: {files}." if files else "No file was written."


def _rescue(write: Writer, ending: str) -> str | None:
    """Where the file could be written instead, under a new name."""
    name = f"multievent-rescued-{secrets.token_hex(4)}{ending}"
    places = (os.path.join(folder, name) for folder in _refuges())
    return next((place for place in places if _attempt(write, place) is None), None)


def _refuges() -> Iterator[str]:
    """The temporary folder comes last, since a cluster empties it when the job ends."""
    for folder in (os.getcwd, Path.home, tempfile.gettempdir):
        with suppress(OSError, RuntimeError):
            yield str(folder())


def write_text(path: str, text: str) -> None:
    from multievent.files import write_atomically

    if path == SCREEN:
        print(text, end="", flush=True)
        streams.require_printed()
    else:
        write_atomically(path, text)


def write_csv(path: str, table: "pd.DataFrame") -> None:
    from multievent.files import csv_text

    write_text(path, csv_text(table))


def write_json(path: str, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(_plain(content), indent=2, allow_nan=False) + "\n")


def stacked(tables: Mapping[str, "pd.DataFrame"]) -> "pd.DataFrame":
    """One table for all quantities: the name, every label, then the figures."""
    import pandas as pd

    labels = [c for table in tables.values() for c in table.columns[: list(table.columns).index("estimate")]]
    title = "parameter"
    while title in labels:
        title += "_"
    rows = [{title: name} | row for name, table in tables.items() for row in table.to_dict("records")]
    columns = dict.fromkeys([title, *labels, *(column for table in tables.values() for column in table)])
    return pd.DataFrame(rows, columns=list(columns), dtype=object)


def _plain(item: Any) -> Any:
    """Strict JSON has neither NaN nor infinity: both become null."""
    import numpy as np
    import pandas as pd

    if isinstance(item, pd.DataFrame):
        return _plain(item.to_dict("records"))
    if isinstance(item, Mapping):
        return {str(key): _plain(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_plain(value) for value in item]
    if isinstance(item, np.generic | np.ndarray):
        return _plain(item.tolist())
    if item is None or item is pd.NA or (isinstance(item, float) and not math.isfinite(item)):
        return None
    return item if isinstance(item, str | int | float) else str(item)
