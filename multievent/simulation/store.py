"""A study's finished replicates on disk: `study.json` has the settings, `replicates.jsonl` a line for each."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from multievent import __version__
from multievent.errors import DataError
from multievent.files import append_whole, write_atomically, writing
from multievent.simulation.agreement import contradictions, other_analyses
from multievent.simulation.fingerprints import Fingerprint, fingerprint
from multievent.simulation.replicates import DONE, FAILED, MIXING, ROW, UNCONVERGED, Outcome, Runner
from multievent.simulation.scenarios import Analysis, Case, grid

FORMAT, VERSION = "multievent study", 1
_RELEASE, _FITS = "multievent version", "fits or truths"
_REMEDY = "Give store= a new folder, or delete this one to start again."
Task = tuple[int, int]  # the numbers of a scenario and a replicate
Finished = dict[Task, dict[str, Outcome]]


class Header(NamedTuple):
    """Release 0.1.0 kept neither `outline` nor `null`."""

    settings: Mapping[str, Any]
    outline: Mapping[str, str]
    null: Mapping[str, float] | None


class Opened(NamedTuple):
    finished: Finished
    caution: str  # empty for a store of this release


def _plain_settings(runner: Runner) -> dict[str, Any]:
    """With the fingerprints, all that decides a replicate's result. The number of replicates or workers does not."""
    settings = {"seed": runner.seed, "level": runner.level, "quantities": runner.quantities}
    return dict(json.loads(json.dumps(settings | {"scenarios": [case.scenario for case in runner.cases]})))


def _fingerprints(cases: Sequence[Case]) -> dict[str, Fingerprint]:
    return {
        "generating model": fingerprint([case.model for case in cases]),
        "design": fingerprint([case.design for case in cases]),
        "values": fingerprint([case.values for case in cases]),
        _FITS: fingerprint([case.analyses for case in cases]),
    }


def _outline(cases: Sequence[Case]) -> dict[str, str]:
    """What the user chose of the models and analyses, in digests that later releases can compare."""

    def chosen(model: Any) -> Any:
        origin, constraints = model._origin, model._constraints
        fixed = [(rule.family, rule.value, rule.where) for rule in constraints.fixed if not rule.built_in]
        return origin and (origin.name, dict(origin.options)), model.formulas, dict(constraints.links), fixed

    def of_analyses(part: Any) -> Fingerprint:
        return fingerprint([{name: part(x) for name, x in case.analyses.items()} for case in cases])

    parts = {
        "generating model": fingerprint([chosen(case.model) for case in cases]),
        "fitted models": of_analyses(lambda x: chosen(x.model)),
        "options of the analyses": of_analyses(lambda x: (x.method, dict(x.options), x.point, x.interval)),
        "transforms": of_analyses(lambda x: x.transform),
        "truths": of_analyses(lambda x: x.truths),
    }
    return {name: part.digest for name, part in parts.items() if part.lasting}


class Store:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self._header, self._lines = self.folder / "study.json", self.folder / "replicates.jsonl"

    def header(self) -> Header | None:
        """None for a study that has not begun."""
        if not os.path.isfile(self._header):
            if os.path.exists(self._lines):
                raise DataError(f"{self.folder} has replicates, but no study.json for them. {_REMEDY}")
            return None
        try:
            return _header(json.loads(self._header.read_bytes()))
        except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise DataError(
                f"{self._header} is damaged, or not a study that this version reads. {_REMEDY}"
            ) from None

    def open(self, runner: Runner, replicates: int, null: Mapping[str, float]) -> Opened:
        """The replicates that are finished, once they are known to be of this study.

        A store of this release is made ready for more. Another release's is only read, and must have them all.
        """
        kept, prints = self.header(), _fingerprints(runner.cases)
        settings = _plain_settings(runner) | {name: part.digest for name, part in prints.items()}
        changed = [name for name, value in settings.items() if kept and kept.settings.get(name) != value]
        if kept is not None and kept.settings[_RELEASE] != __version__:
            unsure = [name for name in changed if name in prints and not prints[name].lasting]
            changed = [name for name in changed if name not in unsure]
            changed += [name for name, x in _outline(runner.cases).items() if kept.outline.get(name, x) != x]
            self._refuse(changed)
            return self._of_another_release(kept, runner, replicates, unsure)
        self._refuse(changed)
        if kept is None or kept.null != null:
            self._write_header(Header({_RELEASE: __version__} | settings, _outline(runner.cases), null))
        finished = self._finished(len(runner.cases), mend=True)
        self._refuse(list(other_analyses(runner, finished))[:1])
        return Opened(finished, "")

    def read(self) -> tuple[Runner, Opened, Mapping[str, float]]:
        """All that is finished, with cases that have no models, and the null values. Nothing is written."""
        if (kept := self.header()) is None:
            raise DataError(
                f"Cannot read {self.folder}: it is a folder, with no study.json. Name a saved result, or the "
                "store of a study."
            )
        settings = kept.settings
        scenarios = grid(settings["scenarios"])
        finished = self._finished(len(scenarios))
        names = {scenario: list(outcomes) for (scenario, _), outcomes in finished.items()}
        if not any(names.values()):
            raise DataError(f"{self.folder} has no finished replicate, so there is no table. Run the study.")
        cases = [
            Case(scenario, None, None, {}, dict.fromkeys(names.get(number, ()), Analysis(None)))
            for number, scenario in enumerate(scenarios)
        ]
        runner = Runner(cases, settings["quantities"], settings["level"], settings["seed"])
        caution = self._caution(kept) if settings[_RELEASE] != __version__ else ""
        if caution and kept.null is None:
            caution += (
                " It did not keep null=, so power is for coefficients alone, against 0: see summary(null=)."
            )
        return runner, Opened(finished, caution), kept.null or {}

    def add(self, task: Task, outcomes: Mapping[str, Outcome]) -> None:
        record = {"scenario": task[0], "replicate": task[1], "analyses": _portable(outcomes)}
        append_whole(self._lines, json.dumps(record, allow_nan=False).encode() + b"\n")

    def _of_another_release(self, kept: Header, runner: Runner, replicates: int, unsure: list[str]) -> Opened:
        scenarios = range(len(runner.cases))
        finished = self._finished(len(scenarios))
        self._refuse(list(other_analyses(runner, finished))[:1])
        for reason in contradictions(runner, finished, _FITS not in unsure) if unsure else ():
            self._refuse([f"{reason} (or this release reads the same call otherwise)"])
        whole = next(n for n in count() if any((scenario, n + 1) not in finished for scenario in scenarios))
        if whole < replicates:
            remedies = [f"{self._loading} gives the table of all that are finished."] * bool(finished)
            remedies += [f"With replicates={whole} you get those that every scenario has."] * bool(whole)
            raise DataError(
                f"{self.folder} has {len(finished):,} finished replicates from multievent "
                f"{kept.settings[_RELEASE]}, and this study needs {replicates:,} of each scenario. They cannot be "
                f"mixed with new ones from {__version__}. "
                + " ".join([*remedies, "To run the study again, give store= a new folder."])
            )
        caution = self._caution(kept) + " Nothing was run."
        if unsure:
            agreed = "The seed, scenarios and analyses' names agree, and the stored rows contradict nothing"
            unseen = "a matrix or a derived quantity" if kept.outline else "a link, an option or a transform"
            caution += (
                f" {agreed}, but these cannot be compared in full between releases: {', '.join(unsure)}. If you "
                f"have changed them since, even in {unseen}, this is the table of the earlier study."
            )
        return Opened(finished, caution)

    def _caution(self, kept: Header) -> str:
        return (
            f"The replicates in {self.folder} were made by multievent {kept.settings[_RELEASE]}, and this is "
            f"{__version__}. Results may have been corrected since: see the changelog."
        )

    @property
    def _loading(self) -> str:
        return f"me.load({str(self.folder)!r})"

    def _refuse(self, changed: Sequence[str]) -> None:
        if changed:
            raise DataError(
                f"{self.folder} holds a study with other settings: {', '.join(changed)}. Its replicates cannot "
                f"stand for this one, nor be mixed with new ones. {self._loading} gives their table. {_REMEDY}"
            )

    def _write_header(self, header: Header) -> None:
        with writing(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
        fields = header._asdict() | {"null": _portable(header.null)}
        write_atomically(self._header, json.dumps({"format": FORMAT, "version": VERSION} | fields, indent=1))

    def _finished(self, n_scenarios: int, *, mend: bool = False) -> Finished:
        try:
            *lines, torn = (self._lines.read_bytes() if self._lines.exists() else b"").split(b"\n")
        except OSError as error:
            raise DataError(f"Cannot read {self._lines}: {error.strerror}. {_REMEDY}") from None
        finished: Finished = {}
        names: dict[int, set[str]] = {}
        for number, line in enumerate(lines, 1):
            try:
                record = json.loads(line)
                scenario, replicate = int(record["scenario"]), int(record["replicate"])
                outcomes = {name: _restored(outcome) for name, outcome in record["analyses"].items()}
                if scenario not in range(n_scenarios) or names.setdefault(scenario, set(outcomes)) != set(
                    outcomes
                ):
                    raise ValueError
                finished[scenario, replicate] = outcomes
            except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
                raise DataError(
                    f"Line {number} of {self._lines} is damaged. Delete that line: only its replicate is lost."
                ) from None
        if torn and mend:  # the study was stopped in the middle of a line
            write_atomically(self._lines, b"".join(line + b"\n" for line in lines))
        return finished


def _header(fields: Mapping[str, Any]) -> Header:
    settings, null = dict(fields["settings"]), fields.get("null")
    grid(settings["scenarios"])
    if (
        (fields["format"], fields["version"]) != (FORMAT, VERSION)
        or not {_RELEASE, "seed", "quantities"} <= set(settings)
        or not 0 < settings["level"] < 1
    ):
        raise ValueError
    null = None if null is None else {name: float(value) for name, value in null.items()}
    return Header(settings, dict(fields.get("outline", {})), null)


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
    numbers = {name: float(outcome[name]) for name in ("aic", *(x for x in MIXING if x in outcome))}
    return {**outcome, **numbers, "rows": [row(cells) for cells in outcome["rows"]]}
