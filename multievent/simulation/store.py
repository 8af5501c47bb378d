"""A study's finished replicates on disk: `study.json` has the settings, `replicates.jsonl` a line for each."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from multievent import __version__
from multievent.errors import DataError
from multievent.files import WriteError, write_atomically
from multievent.simulation.fingerprints import fingerprint
from multievent.simulation.replicates import DONE, FAILED, ROW, UNCONVERGED, Outcome, Runner

FORMAT, VERSION = "multievent study", 1
_REMEDY = "Give store= a new folder, or delete this one to start again."


def settings_of(runner: Runner) -> dict[str, Any]:
    """All that decides a replicate's result. The number of replicates and of workers does not."""
    cases = runner.cases
    return {
        "multievent version": __version__,
        "seed": runner.seed,
        "level": runner.level,
        "quantities": runner.quantities,
        "scenarios": [case.scenario for case in cases],
        "generating model": fingerprint([case.model for case in cases]),
        "design": fingerprint([case.design for case in cases]),
        "values": fingerprint([case.values for case in cases]),
        "fits or truths": fingerprint([case.analyses for case in cases]),
    }


class Store:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self._header, self._lines = self.folder / "study.json", self.folder / "replicates.jsonl"

    def settings(self) -> Mapping[str, Any] | None:
        """None for a study that has not begun."""
        if not self._header.is_file():
            if self._lines.exists():
                raise DataError(f"{self.folder} has replicates, but no study.json for them. {_REMEDY}")
            return None
        try:
            header = json.loads(self._header.read_bytes())
            known, settings = (
                (header["format"], header["version"]) == (FORMAT, VERSION),
                dict(header["settings"]),
            )
        except (OSError, ValueError, TypeError, KeyError, RecursionError):
            known = False
        if not known:
            raise DataError(f"{self._header} is damaged, or not a study that this version reads. {_REMEDY}")
        return settings

    def open(self, runner: Runner) -> dict[tuple[int, int], dict[str, Outcome]]:
        """The replicates that are finished, once the settings are known to be the same."""
        settings, kept = json.loads(json.dumps(settings_of(runner))), self.settings()
        if kept is None:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise WriteError(
                    f"Cannot make the folder {self.folder}: {error.strerror}. Choose another."
                ) from None
            header = {"format": FORMAT, "version": VERSION, "settings": settings}
            write_atomically(self._header, json.dumps(header, indent=1))
        elif changed := [name for name, value in settings.items() if kept.get(name) != value]:
            raise DataError(
                f"{self.folder} holds a study with other settings: {', '.join(changed)}. Its replicates cannot "
                f"be mixed with new ones. {_REMEDY}"
            )
        return self._finished(runner)

    def add(self, task: tuple[int, int], outcomes: Mapping[str, Outcome]) -> None:
        record = {"scenario": task[0], "replicate": task[1], "analyses": _portable(outcomes)}
        try:
            with self._lines.open("ab") as file:
                file.write(json.dumps(record, allow_nan=False).encode() + b"\n")
        except OSError as error:
            raise WriteError(
                f"Cannot write {self._lines}: {error.strerror}. Make room, and run again."
            ) from None

    def _finished(self, runner: Runner) -> dict[tuple[int, int], dict[str, Outcome]]:
        *lines, torn = (self._lines.read_bytes() if self._lines.exists() else b"").split(b"\n")
        finished = {}
        for number, line in enumerate(lines, 1):
            try:
                record = json.loads(line)
                scenario, replicate = int(record["scenario"]), int(record["replicate"])
                names = dict(enumerate(runner.cases))[scenario].analyses
                finished[scenario, replicate] = {name: _restored(record["analyses"][name]) for name in names}
            except (ValueError, TypeError, LookupError, RecursionError):
                raise DataError(
                    f"Line {number} of {self._lines} is damaged. Delete that line, and its replicate is run again."
                ) from None
        if torn:  # the study was stopped in the middle of a line
            write_atomically(self._lines, b"".join(line + b"\n" for line in lines))
        return finished


def _portable(item: Any) -> Any:
    """JSON has no NaN and no infinity, so these are written as text."""
    if isinstance(item, Mapping):
        return {name: _portable(part) for name, part in item.items()}
    if isinstance(item, list):
        return [_portable(part) for part in item]
    return str(item) if isinstance(item, float) and not math.isfinite(item) else item


def _restored(outcome: Mapping[str, Any]) -> Outcome:
    def row(cells: Sequence[Any]) -> list[Any]:
        return [str(cells[0]), str(cells[1]), *map(float, cells[2:-1]), str(cells[-1])]

    if outcome["outcome"] not in (DONE, UNCONVERGED, FAILED) or any(
        len(r) != len(ROW) for r in outcome["rows"]
    ):
        raise ValueError
    return {**outcome, "aic": float(outcome["aic"]), "rows": [row(cells) for cells in outcome["rows"]]}
