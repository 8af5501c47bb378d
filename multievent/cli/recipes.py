"""From the name of a model and the command's options to the model."""

import inspect
import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import multievent as me
from multievent.cli import parsing, scripts, spelling
from multievent.cli.console import options_named
from multievent.cli.options import ModelOptions
from multievent.cli.parsing import UsageError
from multievent.cli.shells import quoted
from multievent.cli.wording import DATA_FLAGS, RUN_FLAGS


class Recipe(NamedTuple):
    """`function` has the options and the description; `build` takes those options."""

    name: str
    function: Callable[..., Any]
    build: Callable[..., Any]

    @property
    def options(self) -> dict[str, inspect.Parameter]:
        parameters = inspect.signature(self.function).parameters
        return {name: p for name, p in parameters.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}

    def lacking(self, given: Mapping[str, Any]) -> list[str]:
        return [name for name, p in self.options.items() if p.default is p.empty and name not in given]

    def wording(self) -> AbstractContextManager[None]:
        """For a block whose errors may name this model's options."""
        return options_named(self.options, "--option", RUN_FLAGS | DATA_FLAGS)


def recipe_for(text: str) -> Recipe:
    from multievent.registry import build_with, offered

    if reference := scripts.split_reference(text):
        return _from_script(text, *reference)
    if text.lower().endswith(".pat"):
        from multievent.patterns import read_pattern

        read = partial(read_pattern, text)
        return Recipe(text, read, lambda **options: build_with(text, read, options))
    if text not in me.list_models() and os.path.isfile(text):
        raise UsageError(
            f"{text} is no model. The model comes first: a name from `multievent models`, a .py file or a .pat file."
        )
    return Recipe(text, offered("model", text).build, partial(me.load_model, text))


def given_options(options: ModelOptions) -> dict[str, Any]:
    return parsing.pairs(options.option, "--option", "states=1,2,3")


def build_model(recipe: Recipe, options: ModelOptions, data: Any = None) -> Any:
    """`data` serve only to word the remedy for a missing option."""
    given = given_options(options)
    if (lacking := recipe.lacking(given)) and given.keys() <= recipe.options.keys():
        raise UsageError(_ask_for(recipe.name, lacking, given, data))
    with options_named(recipe.options, "--option"):
        model = recipe.build(**given)
    return constrained(model, options)


def constrained(model: Any, options: ModelOptions) -> Any:
    formulas = parsing.once_each(map(_formula, options.formula or ()), "--formula")
    model = model.constrain(**formulas).with_links(
        **parsing.pairs(options.link, "--link", "phi=cloglog", str)
    )
    for text in options.fix or ():
        family, value, where = parsing.setting(text, "--fix")
        if family in formulas and not where:
            raise UsageError(f"{family} has both --formula and --fix. Drop one, or fix only a part of it.")
        if "time" in where:
            where["time"] = [me.LAST if level == "last" else level for level in where["time"]]
        model = model.fix(family, parsing.number(value, f"--fix {family}"), **where)
    return model


def _formula(text: str) -> tuple[str, str]:
    family, tilde, terms = (part.strip() for part in text.partition("~"))
    if not (family and tilde and terms):
        raise UsageError(f'--formula {text!r} must name a parameter, as in --formula "phi ~ time".')
    return family, f"~ {terms}"


def _ask_for(name: str, lacking: list[str], given: Mapping[str, Any], data: Any) -> str:
    """A code may be a death or an unknown state, so the data's codes are proposed and never assumed."""
    message = f"{name} needs {' and '.join(spelling.part('--option', option, ...) for option in lacking)}."
    taken = {str(x) for value in given.values() for x in (value if isinstance(value, list) else [value])}
    codes = sorted(getattr(data, "codes", ())[1:])
    if "states" in lacking and (free := [code for code in codes if code not in taken]):
        message += f" Besides 0, the data hold the codes {', '.join(codes)}."
        if len(lacking) == 1:
            return f"{message} If these are the states, add {spelling.part('--option', 'states', free)}"
    return f"{message} See `multievent models {quoted(name)}`."


def _from_script(text: str, path: Path, name: str | None) -> Recipe:
    from multievent.fittable import Fittable
    from multievent.registry import build_with

    namespace = scripts.run_script(path)
    models = [key for key, item in namespace.items() if isinstance(item, Fittable)]
    if name is None and "model" not in namespace and len(models) != 1:
        held = f"several models ({', '.join(models)})" if models else "no model"
        raise UsageError(
            f"{path} defines {held}. Call one `model`, or name a model or function: {path}:NAME."
        )
    name = name or ("model" if "model" in namespace else models[0])
    found = scripts.named(namespace, name, path)
    function = found if callable(found) else lambda: found

    def build(**options: Any) -> Any:
        with scripts.blaming(path):
            model = build_with(text, function, options)
        if not isinstance(model, Fittable):
            raise UsageError(
                f"{name} in {path} gives a {type(model).__name__}, not a model such as me.Model."
            )
        return model

    return Recipe(text, function, build)
