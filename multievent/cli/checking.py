"""`multievent check` and `multievent gof`."""

from typing import Annotated

import multievent as me
from multievent.cli import parsing
from multievent.cli.inputs import data_or_design, read_data
from multievent.cli.options import (
    CsvFile,
    DesignOptions,
    FileOptions,
    JsonFile,
    Many,
    ModelName,
    ModelOptions,
    StudyOptions,
    argument,
    flag,
    switch,
)
from multievent.cli.outputs import Outputs, write_csv, write_json
from multievent.cli.recipes import build_model, recipe_for
from multievent.cli.wording import DATA_FLAGS, in_command_words

_VERDICT = (
    *("method", "n_parameters", "rank", "deficiency", "model_deficiency", "data_deficiency"),
    *("estimable", "redundant", "combinations", "combinations_complete", "could_fix", "table"),
)
_GOODNESS = ("model", "by", "statistic", "df", "p_value", "c_hat", "components", "advice", "notes")


def check(
    model: ModelName,
    data: Annotated[Many, argument("[DATA]", "A data file, to judge the model on these data.")] = None,
    *,
    model_options: ModelOptions,
    design: DesignOptions,
    study: StudyOptions,
    file: FileOptions,
    csv: CsvFile = None,
    json: JsonFile = None,
) -> None:
    """Say which parameters can be estimated.

    The verdict is for any data of a design, or for the data in a file.

    \b
    multievent check cjs --occasions 7 --formula "phi ~ time" --formula "p ~ time"
    """
    outputs = Outputs([model, *(data or ())], csv=csv, json=json)
    recipe = recipe_for(model)
    subject = data_or_design(data, study, file, design)
    built = build_model(recipe, model_options, subject)
    with recipe.wording():
        verdict = built.identifiability(subject)
        outputs.deliver(
            lambda: in_command_words(str(verdict), DATA_FLAGS),
            csv=lambda path: write_csv(path, verdict.table),
            json=lambda path: write_json(path, {name: getattr(verdict, name) for name in _VERDICT}),
        )


def gof(
    data: Annotated[str, argument("DATA", "The file of histories.")],
    *,
    by: Annotated[
        str | None, flag("NAMES", "Test these covariates' groups apart, or none. By default, all factors.")
    ] = None,
    recode: Annotated[
        Many, flag("CODE=CODE", "Merge a code with another, 2=1, or set it aside, 2=0.")
    ] = None,
    components: Annotated[bool, switch("--components", "Also print each occasion's test.")] = False,
    study: StudyOptions,
    file: FileOptions,
    csv: CsvFile = None,
    json: JsonFile = None,
) -> None:
    """Test goodness of fit, as U-CARE does.

    \b
    multievent gof birds.inp --groups sex=male,female
    """
    outputs = Outputs([data], csv=csv, json=json)
    groups = None if by is None else [] if by.lower() == "none" else parsing.words(by)
    codes = parsing.pairs(recode, "--recode", "2=1", str) or None
    result = me.goodness_of_fit(read_data(data, study, file), by=groups, recode=codes)
    totals = {"tests": result.tests.reset_index(), "groups": result.groups.reset_index()}
    details = [result.components.to_string(index=False, na_rep="", float_format="{:.3f}".format)] * components
    outputs.deliver(
        lambda: "\n\n".join([in_command_words(str(result), DATA_FLAGS), *details]),
        csv=lambda path: write_csv(path, result.components if components else totals["tests"]),
        json=lambda path: write_json(path, {name: getattr(result, name) for name in _GOODNESS} | totals),
    )
