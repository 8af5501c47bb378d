"""The grid of a study: each scenario's generating model, and the analyses of its data."""

import inspect
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from multievent.errors import DataError, ModelError, MultieventError, ValuesError, nearest

Scenario = Mapping[str, Any]
_CHOICES = {"method": ("fit", "sample"), "point": ("mean", "median", "mode"), "interval": ("equal", "hpd")}
_SUPPLIED = ("data", "rng")


@dataclass(frozen=True)
class Analysis:
    """One way to analyse each simulated data set of a study.

    `model` may be a function of the scenario, which returns None where the analysis does not apply. `method`
    is "fit" or "sample", and `options` go to it. `transform(data)` changes the data first; it may also name
    `rng` and columns of the scenario. A posterior is summarised by its `point` ("mean", "median" or "mode")
    and its `interval` ("equal" or "hpd"). `truths` add to those of the study, for this analysis alone.
    """

    model: Any
    _: KW_ONLY
    method: str = "fit"
    transform: Callable[..., Any] | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    point: str = "mean"
    interval: str = "equal"
    truths: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (chosen := getattr(self, name)) not in choices:
                raise ModelError(f"{name}={chosen!r} is unknown. {nearest(chosen, choices)}")
        if self.method == "fit" and (self.point, self.interval) != ("mean", "equal"):
            raise ModelError("point= and interval= summarise a posterior. Add method='sample', or drop them.")
        for name in {"seed", "workers"} & set(self.options):
            raise ModelError(f"The study sets {name}= for every analysis. Take it out of options=.")
        if self.transform is not None and not callable(self.transform):
            raise ModelError("transform= must be a function that takes the data and returns new data.")


@dataclass(frozen=True, eq=False)
class Case:
    """A scenario, with everything that depends on it settled."""

    scenario: Scenario
    model: Any
    design: Any
    values: Mapping[str, Any]
    analyses: Mapping[str, Analysis]

    def __str__(self) -> str:
        return describe(self.scenario)


def describe(levels: Mapping[str, Any]) -> str:
    return ", ".join(f"{n}={x:g}" if isinstance(x, float) else f"{n}={x}" for n, x in levels.items())


def arguments_of(function: Callable[..., Any], skip: int = 0) -> list[inspect.Parameter]:
    return list(inspect.signature(function).parameters.values())[skip:]


def call(function: Callable[..., Any], known: Mapping[str, Any], *first: Any) -> Any:
    """Gives a function the items that it names, or all of them if it takes `**`."""
    return function(*first, **{name: known[name] for name in _wanted(function, known, len(first))})


def _wanted(function: Callable[..., Any], known: Any, skip: int = 0) -> list[str]:
    names = []
    for argument in arguments_of(function, skip):
        if argument.kind is argument.VAR_KEYWORD:
            return list(known)
        if argument.name in known:
            names.append(argument.name)
        elif argument.default is argument.empty and argument.kind is not argument.VAR_POSITIONAL:
            raise ValuesError(
                f"A function of the scenario asks for {argument.name!r}, which is no column of scenarios=. "
                + nearest(argument.name, known)
            )
    return names


def grid(scenarios: Any) -> list[dict[str, Any]]:
    """A mapping of lists is crossed. A table, or a list of mappings, has a scenario in each row."""
    if scenarios is None:
        return [{}]
    if isinstance(scenarios, pd.DataFrame):
        rows = scenarios.to_dict("records")
    elif isinstance(scenarios, Mapping):
        levels = [[x] if isinstance(x, str) or not np.iterable(x) else list(x) for x in scenarios.values()]
        rows = [dict(zip(scenarios, chosen, strict=True)) for chosen in itertools.product(*levels)]
    else:
        rows = list(scenarios) if np.iterable(scenarios) else []
    if not rows or not all(isinstance(row, Mapping) and row.keys() == rows[0].keys() for row in rows):
        raise ValuesError(
            "scenarios= must be a mapping of lists, such as {'p': [0.3, 0.5]}, or a table, or a list of "
            "mappings with the same keys. It needs at least one scenario."
        )
    for name in set(_SUPPLIED) & set(rows[0]):
        raise ValuesError(f"A column of scenarios= cannot be called {name!r}. Rename it.")
    return [{str(name): _plain(name, level) for name, level in row.items()} for row in rows]


def _plain(name: str, level: Any) -> Any:
    if isinstance(level, np.ndarray | np.generic):
        level = level.tolist()
    if isinstance(level, list | tuple):
        return tuple(_plain(name, item) for item in level)
    if isinstance(level, float) and math.isnan(level):
        return None
    if level is None or isinstance(level, str | int | float):
        return level
    raise ValuesError(
        f"The scenarios give {name} a {type(level).__name__}. Use numbers, text or lists of them, and build "
        f"anything else in a function such as lambda {name}: ..."
    )


def cases_of(model: Any, design: Any, values: Any, scenarios: Any, fits: Any, truths: Any) -> list[Case]:
    """Mistakes are raised here, before any replicate runs."""
    cases: list[Case] = []
    read: set[str] = set()
    for scenario in grid(scenarios):
        try:
            cases.append(_case(scenario, read, model, design, values, fits, truths or {}))
        except MultieventError as error:
            place = f"In the scenario {describe(scenario)}: " if scenario else ""
            raise type(error)(f"{place}{error}") from None
    _refuse_twins(cases, read)
    if not any(case.analyses for case in cases):
        raise ModelError("fits= gives no model to fit in any scenario. Give one, or leave fits= out.")
    return cases


def _case(
    scenario: Scenario, read: set[str], model: Any, design: Any, values: Any, fits: Any, truths: Any
) -> Case:
    def settled(item: Any) -> Any:
        if not callable(item):
            return item
        read.update(_wanted(item, scenario))
        return call(item, scenario)

    own_name = "generating model" if callable(model) else getattr(model, "name", "")
    model, design = _checked_model(settled(model), "The generating model"), settled(design)
    given = {} if values is None else settled(values)
    if not isinstance(given, Mapping) or not isinstance(truths, Mapping):
        raise ValuesError("values and truths= must map names to values, as in {'phi': 0.8}.")
    named = [name for name in _value_names(model) if scenario.get(name) is not None]
    if callable(values):  # the function has had its say on the columns that it was given
        named = [name for name in named if name not in map(str, given)]
    read.update(named)
    chosen = {key: x for key, x in given.items() if str(key) not in named} | {n: scenario[n] for n in named}
    data = model._realise(design, chosen, 0)[0]
    analyses = {}
    for name, analysis in _named({own_name: model} if fits is None else fits).items():
        if (fitted := settled(analysis.model)) is None:
            continue
        own = {**truths, **analysis.truths}
        analyses[name] = replace(analysis, model=_checked_model(fitted, f"The analysis {name!r}"), truths=own)
        _check_options(name, analyses[name])
        if analysis.transform is not None:
            read.update(_wanted(analysis.transform, [*scenario, "rng"], 1))
        else:
            with suppress(DataError):  # that may be this one data set's bad luck
                fitted._compile(data)
        for truth in filter(callable, own.values()):
            read.update(_wanted(truth, [*scenario, "data"]))
    return Case(scenario, model, design, chosen, analyses)


def _value_names(model: Any) -> list[str]:
    whole = getattr(model, "whole", None)
    return [*model.parameters, *([] if whole is None else [whole.name])]


def _named(fits: Any) -> dict[str, Analysis]:
    def analysis(item: Any) -> Analysis:
        return item if isinstance(item, Analysis) else Analysis(item)

    if isinstance(fits, Mapping):
        return {str(name): analysis(item) for name, item in fits.items()}
    listed = [analysis(item) for item in (fits if isinstance(fits, Sequence) else [fits])]
    named = {getattr(item.model, "name", "model"): item for item in listed}
    if len(named) < len(listed):
        raise ModelError("Two fitted models have one name. Name each, as in fits={'naive': a, 'full': b}.")
    return named


def _checked_model(model: Any, what: str) -> Any:
    if not hasattr(model, "_realise"):
        raise ModelError(f"{what} is a {type(model).__name__}. Give a model, as from me.load_model('cjs').")
    return model


def _check_options(name: str, analysis: Analysis) -> None:
    arguments = arguments_of(getattr(analysis.model, analysis.method), 1)
    known = [argument.name for argument in arguments]
    if not any(argument.kind is argument.VAR_KEYWORD for argument in arguments):
        for option in analysis.options.keys() - set(known):
            raise ModelError(f"The analysis {name!r} has no option {option!r}. {nearest(option, known)}")


def _refuse_twins(cases: list[Case], read: set[str]) -> None:
    """A misspelt column would otherwise give scenarios that differ in name alone."""
    seen: dict[tuple[Any, ...], Case] = {}
    for case in cases:
        twin = seen.setdefault(tuple(level for name, level in case.scenario.items() if name in read), case)
        if twin is case:
            continue
        idle = [name for name, level in case.scenario.items() if level != twin.scenario[name]]
        if not idle:
            raise ValuesError(f"The scenario {case} is listed twice. List it once, and raise replicates=.")
        raise ValuesError(
            f"Two scenarios differ only in {idle[0]!r}, which nothing uses. A column must name a parameter, or "
            f"be an argument of a function such as design=lambda {idle[0]}: ... "
            + nearest(idle[0], _value_names(case.model))
        )
