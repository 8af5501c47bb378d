"""`multievent study`."""

import inspect
import io
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import multievent as me
from multievent.cli import console, parsing, scripts
from multievent.cli.options import CsvFile, JsonFile, Seed, Workers, argument, chosen, flag, switch
from multievent.cli.outputs import Outputs, write_csv, write_json
from multievent.cli.parsing import UsageError
from multievent.cli.wording import in_command_words
from multievent.errors import nearest

_PICTURES = ("png", "pdf", "svg")


def study(
    script: Annotated[
        str, argument("FILE.py", "The study; FILE.py:NAME, a dict of its arguments; or a store's folder.")
    ],
    *,
    replicates: Annotated[int | None, flag("N", "Data sets for each scenario.")] = None,
    store: Annotated[
        str | None, flag("FOLDER", "Keep finished replicates here, and resume from them.")
    ] = None,
    workers: Workers = None,
    seed: Seed = None,
    expected: Annotated[bool, switch("--expected", "Fit to expected counts in place of simulating.")] = False,
    csv: CsvFile = None,
    json: JsonFile = None,
    estimates: Annotated[str | None, flag("FILE", "Write every replicate's estimates as CSV.")] = None,
    plot: Annotated[str | None, flag("FILE", "Draw the table, as .png, .pdf or .svg.")] = None,
) -> None:
    """Run a simulation study from a Python file.

    The file defines the arguments of me.study as variables: model, design and values, and any of scenarios,
    fits, replicates, quantities, truths, null, level and seed. The command's options take precedence.
    A store's folder in place of the file gives the table of its finished replicates.

    \b
    multievent study plan.py --replicates 200 --store replicates --workers 4 --csv table.csv
    """
    for name in (
        chosen(replicates=replicates, store=store, estimates=estimates, plot=plot) if expected else ()
    ):
        raise UsageError(f"--{name} does not apply with --expected, which has no replicates. Leave it out.")
    if plot is not None and _picture_format(plot) not in _PICTURES:
        raise UsageError(f"--plot {plot} must end in .png, .pdf or .svg.")
    outputs = Outputs([script], csv=csv, json=json, estimates=estimates, plot=plot)
    given = chosen(replicates=replicates, store=store, seed=seed, workers=workers and parsing.scalar(workers))
    if os.path.isdir(script):
        for name in [*given, *["expected"] * expected]:
            raise UsageError(
                f"--{name} does not apply to the store {script}, which is only read. Leave it out."
            )
        result = me.load(script)
    else:
        result = _run(me.expected_values if expected else me.study, script, given)
    outputs.deliver(
        lambda: in_command_words(str(result)),
        costly=not os.path.isdir(script),
        csv=lambda path: write_csv(path, result.table),
        json=lambda path: write_json(
            path, {"table": result.table} | ({} if expected else {"failures": result.failures})
        ),
        estimates=lambda path: write_csv(path, result.estimates),
        plot=lambda path: _draw(result, path),
    )
    if not expected and len(result.failures) == len(result.outcomes):
        raise UsageError("Every replicate failed or did not converge, so the study has no result.")


def _run(run: Callable[..., Any], script: str, given: dict[str, Any]) -> Any:
    if not (reference := scripts.split_reference(script)):
        raise UsageError(
            f"{script} is no Python file. Name a .py file that defines model, design and values, or a store."
        )
    arguments = _arguments(run, *reference)
    console.remark(f"From {script}: {', '.join(arguments)}.")
    with scripts.blaming(reference[0]):
        return run(**arguments | given)


def _arguments(run: Callable[..., Any], path: Path, name: str | None) -> dict[str, Any]:
    found, wanted = scripts.run_script(path), inspect.signature(run).parameters
    if name is not None:
        found = scripts.named(found, name, path)
        if not isinstance(found, Mapping):
            raise UsageError(f"{name} in {path} must be a dict of the arguments of me.study.")
        known = [*inspect.signature(me.study).parameters, *inspect.signature(me.expected_values).parameters]
        for key in found.keys() - set(known):
            raise UsageError(f"{name} in {path} holds {key!r}, no argument of a study. {nearest(key, known)}")
    if lacking := [key for key, p in wanted.items() if p.default is p.empty and key not in found]:
        raise UsageError(
            f"{path} defines no {' and no '.join(lacking)}. A study needs model, design and values."
        )
    return {key: found[key] for key in wanted if key in found}


def _picture_format(path: str) -> str:
    return Path(path).suffix[1:].lower()


def _draw(result: Any, path: str) -> None:
    from multievent.files import write_atomically

    result.plot().savefig(picture := io.BytesIO(), format=_picture_format(path), dpi=150)
    write_atomically(path, picture.getvalue())
