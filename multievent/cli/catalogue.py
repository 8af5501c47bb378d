"""`multievent models`."""

import inspect
import textwrap
from collections.abc import Iterator
from typing import Annotated, Any

from multievent.cli import spelling
from multievent.cli.options import ModelOptions, argument
from multievent.cli.parsing import UsageError
from multievent.cli.recipes import Recipe, build_model, constrained, given_options, recipe_for

_WIDTH = 100


def models(
    model: Annotated[str | None, argument("[MODEL]", "A name, FILE.py, FILE.py:NAME or FILE.pat.")] = None,
    *,
    model_options: ModelOptions,
) -> None:
    """List the models, or describe one.

    With a name, it prints the model's options, matrices and citation.

    \b
    multievent models multistate --option states=1,2,3
    """
    if model is None and model_options != ModelOptions():
        raise UsageError("Name the model that these options are for, as in `multievent models cjs`.")
    print("\n\n".join(_listing() if model is None else _description(recipe_for(model), model_options)))


def _listing() -> Iterator[str]:
    from multievent.registry import registry

    offers = registry().offers
    width = max(map(len, offers["model"]), default=0) + 4
    for plugin in dict.fromkeys(offer.plugin for offer in offers["model"].values()):
        own = {name: offer.build for name, offer in offers["model"].items() if offer.plugin == plugin}
        yield "\n".join([f"plugin {plugin}", *(_entry(name, build, width) for name, build in own.items())])
    for kind, title in {
        "reader": "Readers, for --layout",
        "sojourn": "Further sojourn distributions",
    }.items():
        if offers[kind]:
            yield f"{title}: {', '.join(sorted(offers[kind]))}"
    yield "`multievent models NAME` shows a model's options, matrices and citation."


def _entry(name: str, build: Any, width: int) -> str:
    start, summary = f"  {name}".ljust(width), _documentation(build).partition("\n\n")[0]
    return (
        textwrap.fill(summary, _WIDTH, initial_indent=start, subsequent_indent=" " * width) or start.rstrip()
    )


def _documentation(function: Any) -> str:
    return inspect.getdoc(getattr(function, "func", function)) or ""  # A partial has only Python's own.


def _description(recipe: Recipe, options: ModelOptions) -> Iterator[str]:
    documentation = _documentation(recipe.function)
    yield f"{recipe.name}: {documentation}" if documentation else recipe.name
    if recipe.options:
        yield "\n".join(["On the command line:", *map(_option_line, recipe.options.values())])
    given = given_options(options)
    examples = {name: _example(recipe.options[name]) for name in recipe.lacking(given)}
    if not examples or not given.keys() <= recipe.options.keys():
        built = build_model(recipe, options)
    else:
        try:
            built = recipe.build(**given, **examples)
        except Exception:  # The examples are ours, so their failure is no fault of the user or the model.
            yield f"Give {' and '.join(f'--option {name}=' for name in examples)} to see the matrices."
            return
        built = constrained(built, options)
        shown = " ".join(spelling.part("--option", name, value) for name, value in examples.items())
        yield f"As an example, with {shown}:"
    yield str(built)
    if built.citation:
        yield f"Citation: {built.citation}"


def _option_line(parameter: inspect.Parameter) -> str:
    default = parameter.default
    if default is parameter.empty:
        return f"  --option {parameter.name}=...  (required)"
    return f"  {spelling.part('--option', parameter.name, default)}  (the default)"


def _example(parameter: inspect.Parameter) -> Any:
    """A stand-in for a required option, from its annotation."""
    kind = str(parameter.annotation).lower()
    if parameter.name == "states" or any(word in kind for word in ("sequence", "list", "iterable", "tuple")):
        return ["A", "B"]
    return 3 if parameter.annotation in (int, "int") else "X"
