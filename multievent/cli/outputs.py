"""Results on the screen and in files."""

import json
import math
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from multievent.cli.parsing import UsageError

if TYPE_CHECKING:
    import pandas as pd

SCREEN = "-"
_TEXT_FLAGS = ("--csv", "--json", "--output", "--true-states", "--estimates")


class Outputs:
    """The files that a command is to write, by option. They are checked before any slow work."""

    def __init__(self, inputs: Iterable[str], **paths: str | None) -> None:
        self._paths = {
            f"--{name.replace('_', '-')}": path for name, path in paths.items() if path is not None
        }
        parts = (part for text in inputs for part in (text, text.partition("=")[2], text.rpartition(":")[0]))
        taken = {os.path.realpath(part): "an input" for part in parts if part}
        for flag, path in self._paths.items():
            place = SCREEN if path == SCREEN else os.path.realpath(path)
            if place in taken:
                raise UsageError(f"{flag} {path} is also {taken[place]}. Choose another file.")
            if path == SCREEN and flag not in _TEXT_FLAGS:
                raise UsageError(f"{flag} needs the name of a file.")
            if path != SCREEN and (os.path.isdir(place) or not os.path.isdir(Path(place).parent)):
                raise UsageError(f"{flag} {path} cannot be written. Name a file in a folder that exists.")
            taken[place] = f"that of {flag}"

    def deliver(self, summary: str | None, **writers: Callable[[str], object]) -> None:
        """Prints the summary unless a table takes the screen. The files are written even if printing fails."""
        try:
            if summary is not None and SCREEN not in self._paths.values():
                print(summary, flush=True)
        finally:
            for flag, path in sorted(self._paths.items(), key=lambda item: item[1] == SCREEN):
                writers[flag[2:].replace("-", "_")](path)


def write_text(path: str, text: str) -> None:
    from multievent.files import write_atomically

    if path == SCREEN:
        print(text, end="", flush=True)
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
