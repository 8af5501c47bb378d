"""`multievent fit`."""

import math
from dataclasses import asdict, dataclass
from typing import Annotated, Any

import typer

import multievent as me
from multievent.cli import console, parsing
from multievent.cli.inputs import read_sources
from multievent.cli.options import (
    CsvFile,
    FileOptions,
    JsonFile,
    Many,
    ModelName,
    ModelOptions,
    Seed,
    StudyOptions,
    Workers,
    argument,
    chosen,
    flag,
    switch,
)
from multievent.cli.outputs import Outputs, stacked, write_csv, write_json
from multievent.cli.parsing import UsageError
from multievent.cli.recipes import build_model, recipe_for
from multievent.cli.values import unused, values_from
from multievent.cli.wording import DATA_FLAGS, RUN_FLAGS, in_command_words
from multievent.errors import nearest

_FIGURES = (
    "neg2loglik",
    "n_parameters",
    "rank",
    "aic",
    "aicc",
    "sample_size",
    "c_hat",
    "optima",
    "coefficients",
)


@dataclass(frozen=True)
class SearchOptions:
    starts: Annotated[int | None, flag("N", "Starting points of the search.")] = None
    max_iterations: Annotated[int | None, flag("N", "The most iterations from each start.")] = None
    c_hat: Annotated[float | None, flag("X", "Multiply variances by this estimate of overdispersion.")] = None


@dataclass(frozen=True)
class SamplerOptions:
    prior: Annotated[Many, flag("NAME=PRIOR", 'With --bayes: "phi=beta(2,2)", from me.priors.')] = None
    chains: Annotated[int | None, flag("N", "With --bayes: the number of chains.")] = None
    draws: Annotated[int | None, flag("N", "With --bayes: draws kept from each chain.")] = None
    warmup: Annotated[int | None, flag("N", "With --bayes: warm-up draws of each chain.")] = None
    target_accept: Annotated[float | None, flag("X", "With --bayes: raise it against divergences.")] = None


def fit(
    model: ModelName,
    data: Annotated[
        list[str], argument("DATA", "The file of histories. A joint model: SOURCE=FILE for each.")
    ],
    *,
    model_options: ModelOptions,
    study: StudyOptions,
    file: FileOptions,
    start: Annotated[Many, flag("NAME=VALUE", 'A first start: phi=0.8, "p=0.3 time=4".')] = None,
    search: SearchOptions,
    bayes: Annotated[bool, switch("--bayes", "Sample the posterior in place of maximising.")] = False,
    sampler: SamplerOptions,
    nodes: Annotated[int | None, flag("N", "Quadrature nodes for an individual random effect.")] = None,
    seed: Seed = None,
    workers: Workers = None,
    csv: CsvFile = None,
    json: JsonFile = None,
    save: Annotated[str | None, flag("FILE", "Save the result, for me.load.")] = None,
    report: Annotated[str | None, flag("FILE", "Write a self-contained HTML report.")] = None,
) -> None:
    """Fit a model to a data file.

    The exit code is 3 if the fit did not converge.

    \b
    multievent fit cjs birds.inp --groups sex=male,female --formula "phi ~ time"
    multievent fit multistate geese.inp --option states=1,2,3 --csv estimates.csv
    """
    for name in chosen(**asdict(search if bayes else sampler)):
        remedy = "does not apply with --bayes. Leave it out" if bayes else "needs --bayes"
        raise UsageError(f"--{name.replace('_', '-')} {remedy}.")
    if search.c_hat is not None and not 1 <= search.c_hat < math.inf:
        raise UsageError(
            f"--c-hat {search.c_hat:g} must be 1 or more. Where an estimate falls below 1, use 1."
        )
    outputs = Outputs([model, *data], csv=csv, json=json, save=save, report=report)
    recipe, first = recipe_for(model), values_from(start, "--start")
    histories = read_sources(data, study, file)
    built = build_model(recipe, model_options, histories)
    shared = chosen(start=first or None, nodes=nodes, seed=seed, workers=workers and parsing.scalar(workers))
    with recipe.wording():
        result = (
            _sample(built, histories, sampler, shared)
            if bayes
            else _maximise(built, histories, search, shared)
        )
        fault = unused(first, "--start")  # known only now, and no reason to throw the result away
        try:
            outputs.deliver(
                None if fault else lambda: in_command_words(str(result), RUN_FLAGS | DATA_FLAGS),
                costly=True,
                csv=lambda path: write_csv(path, stacked(_tables(result)).assign(converged=result.converged)),
                json=lambda path: write_json(path, _content(built, result, bayes)),
                save=lambda path: result.save(path),
                report=lambda path: result.report(path),
            )
        finally:
            if not result.converged:
                what = "chains" if bayes else "fit"
                console.remark(f"The {what} did not converge. Do not report these estimates.")
    if fault:
        kept = " The fit ran without it, and its files are written." * any((csv, json, save, report))
        raise UsageError(fault + kept)
    if not result.converged:
        raise typer.Exit(console.UNCONVERGED)


def _maximise(model: Any, data: Any, search: SearchOptions, shared: dict[str, Any]) -> Any:
    result = model.fit(data, **chosen(starts=search.starts, max_iterations=search.max_iterations), **shared)
    return result if search.c_hat is None else result.with_c_hat(search.c_hat)


def _sample(model: Any, data: Any, sampler: SamplerOptions, shared: dict[str, Any]) -> Any:
    options = chosen(**asdict(sampler))
    priors = parsing.pairs(options.pop("prior", ()), "--prior", '"phi=beta(2,2)"', _prior)
    return model.sample(data, **chosen(priors=priors or None), **options, **shared)


def _prior(text: str) -> Any:
    name, arguments, keywords = parsing.call(text, "--prior", "beta(2, 2)")
    known = [name for name in me.priors.__all__ if name.islower()]
    if name not in known:
        raise UsageError(f"--prior has no distribution {name!r}. {nearest(name, known)}")
    try:
        return getattr(me.priors, name)(*arguments, **keywords)
    except TypeError as error:
        raise UsageError(f"--prior {text}: {error}.") from None


def _tables(result: Any) -> dict[str, Any]:
    return {name: result.estimates(name) for name in result.names}


def _content(model: Any, result: Any, bayes: bool) -> dict[str, Any]:
    figures = ("coefficients",) if bayes else (*_FIGURES, *("qaic", "qaicc") * (result.c_hat != 1))
    return {
        "version": me.__version__,
        "model": model.name,
        "method": "posterior sampling" if bayes else "maximum likelihood",
        "formulas": model.formulas,
        "converged": result.converged,
        **{name: getattr(result, name) for name in figures},
        "estimates": _tables(result),
    }
