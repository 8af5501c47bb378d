"""`multievent simulate`."""

import secrets
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import multievent as me
from multievent.cli import console
from multievent.cli.inputs import data_or_design
from multievent.cli.options import (
    DesignOptions,
    FileOptions,
    Many,
    ModelName,
    ModelOptions,
    Seed,
    StudyOptions,
    argument,
    flag,
)
from multievent.cli.outputs import SCREEN, Outputs, write_csv, write_text
from multievent.cli.parsing import UsageError
from multievent.cli.recipes import build_model, recipe_for
from multievent.cli.values import unused, values_from


def simulate(
    model: ModelName,
    data: Annotated[
        str | None, argument("[DATA]", "A file whose animals and occasions serve as the design.")
    ] = None,
    *,
    value: Annotated[
        Many, flag("NAME=VALUE", 'True values: phi=0.8; by time, phi=0.8,0.7; in part, "p=0.3 sex=M time=4".')
    ] = None,
    output: Annotated[
        str, flag("FILE", "A .inp, .txt (HEADED) or .csv file. By default, CSV is printed.", "--output", "-o")
    ] = SCREEN,
    format: Annotated[str | None, flag("inp|headed|csv", "The format, whatever the file's name.")] = None,
    true_states: Annotated[str | None, flag("FILE", "Write each animal's true states as CSV.")] = None,
    seed: Seed = None,
    model_options: ModelOptions,
    design: DesignOptions,
    study: StudyOptions,
    file: FileOptions,
) -> None:
    """Simulate histories from a model.

    \b
    multievent simulate cjs --occasions 7 --releases 50 --value phi=0.8 --value p=0.5 -o birds.inp
    """
    paths = [] if data is None else [data]
    outputs = Outputs([model, *paths], output=output, true_states=true_states)
    recipe, values = recipe_for(model), values_from(value, "--value")
    plan = data_or_design(paths, study, file, design)
    built = build_model(recipe, model_options, plan)
    if isinstance(built, me.Joint):
        raise UsageError("A joint model needs a design for each source. Call its simulate() in Python.")
    used_seed = secrets.randbelow(10**9) if seed is None else seed
    with recipe.wording():
        histories = built.simulate(plan, values, seed=used_seed)
    if fault := unused(values, "--value"):
        raise UsageError(fault)
    if true_states is not None and histories.states is None:
        raise UsageError(f"{model} has no hidden states to write. Leave out --true-states.")
    done = (
        f"Simulated {len(histories):,} animals on {histories.n_occasions} occasions with --seed {used_seed}."
    )
    try:
        outputs.deliver(
            None,
            output=lambda path: _write(histories, path, format),
            true_states=lambda path: write_csv(path, histories.states),
        )
    except UsageError as error:
        raise UsageError(f"{error} {done}") from error
    console.remark(done)


def _write(histories: Any, path: str, format: str | None) -> None:
    if path != SCREEN:
        histories.write(path, format)
        return
    with TemporaryDirectory() as folder:
        histories.write(draft := Path(folder, "simulated.csv"), format)
        write_text(SCREEN, draft.read_bytes().decode("utf-8"))
