"""The public interface as plain data, and what in a later one would break a program written against it.

An entry has `facts`, each of which must stay true, and `arguments`, if it can be called. Objects are got as a user
gets them, so it does not matter where their classes live.
"""

import dataclasses
import inspect
import re
import typing
import warnings
from importlib import import_module
from unittest import mock

import pandas as pd
import typer

import multievent as me
from multievent.cli import main
from multievent.registry import registry
from tests.release import recipes

MODULES = (
    *("multievent", "multievent.priors", "multievent.sojourn", "multievent.testing"),
    *("multievent_hair_snare", "multievent_state_uncertainty"),
)
# Only the engine makes these, and it alone reads those attributes.
MADE_BY_THE_ENGINE = ("Fit", "Posterior", "Identifiability", "Group", "Quantity")
OF_THE_ENGINE = ("Group.read_detection", "Quantity.tape", "Quantity.slot", "CustomPosterior.of")
OF_SYMPY = ("Parameter.default_assumptions",)
# Where the real arguments behind a `**options` are. Correct a path here when its target moves.
FORWARDED = {
    "multievent.read": "multievent.data.reading.options:Options",
    "Histories.from_frame": "multievent.data.reading.options:Options",
    "Histories.replace": "multievent:Histories.from_arrays",
    "Model.sample": "multievent.posterior:sample",
    "Joint.sample": "multievent.posterior:sample",
    "CustomFit.profile": "multievent:Fit.profile",
    "reader hair_snare": None,  # it takes others only to refuse them
    "multievent_hair_snare.read_samples": None,
}
OPERATORS = ("add", "sub", "mul", "truediv", "pow")
PROTOCOLS = (
    *(f"__{side}{name}__" for name in OPERATORS for side in ("", "r")),
    *("__neg__", "__len__", "__iter__", "__getitem__", "_repr_html_", "_repr_latex_"),
)
TWO = {"states": ["A", "B"]}
BUILT_IN = {
    "cjs": [{}, {"trap_effect": True}, {"classes": 2}],
    "multistate": [TWO, TWO | {"unobservable": ["U"]}],
    "uncertain_state": [TWO | {"unknown": "U"}],
    "closed": [{}, {"behaviour": True, "classes": 2, "likelihood": "full"}],
    "jolly_seber": [{}, {"likelihood": "full"}],
    "hair_snare": [{}, {"naive": True}],
    "joint_live_dead": [{}, {"sites": ["A", "B"]}],
    "dead_recovery": [{}, {"form": "brownie"}],
    "mixed_migration": [{}, {"survival": True}],
    "robust_design": [
        *({"design": design} for design in ("closed", "open", "gateway")),
        *({"emigration": emigration} for emigration in ("random", "none")),
        {"behaviour": True, "recoveries": True},
    ],
    "misclassified_breeding": [{}],
    "misclassified_state": [{}, {"unknown": "U"}],
    "unknown_sex": [{}, {"errors": True}],
    "memory": [{}, {"separate_survival": True}],
    "recruitment": [{}, {"sites": ["A", "B"], "skip": 1}],
    "resighting": [{}, {"emigration": "random"}],
    "stopover": [{}, {"sojourn": "poisson", "trap_effect": True}],
}


def current():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", me.MultieventWarning)
        return dict(sorted([*_names(), *_members(), *_plugins(), *_command()]))


def arguments_of(function):
    """As they are written in a `def`: `["name", "/", "*", "level=0.95", "**covariates"]`."""
    return _written(inspect.signature(function).parameters.values())


def _written(parameters):
    bare = [p.replace(annotation=p.empty, default=p.empty) for p in parameters]
    defaults = {p.name: f"={p.default!r}" for p in parameters if p.default is not p.empty}
    words = str(inspect.Signature(bare))[1:-1].split(", ")
    return [word + defaults.get(word, "") for word in words if word]


def _real_arguments(name, function):
    own = list(inspect.signature(function).parameters.values())
    if name not in FORWARDED or own[-1].kind is not own[-1].VAR_KEYWORD:
        return arguments_of(function)
    further = []
    if FORWARDED[name]:
        module, _, path = FORWARDED[name].partition(":")
        target = import_module(module)
        for step in path.split("."):
            target = getattr(target, step)
        for p in inspect.signature(target).parameters.values():
            if name == "Histories.replace":  # whatever is left out is kept
                further.append(p.replace(kind=p.KEYWORD_ONLY, default=...))
            elif p.default is not p.empty and p.name not in [mine.name for mine in own]:
                further.append(p.replace(kind=p.KEYWORD_ONLY))
    return _written(own[:-1] + further)


def _kinds(kind):
    public = [item for name in me.__all__ if isinstance(item := getattr(me, name), type)]
    bases = [base for base in kind.__mro__[:-1] if base in public or base.__module__ == "builtins"]
    return [f"is a {base.__name__}" for base in bases]


def _entry(name, item):
    if isinstance(item, type):
        called = not issubclass(item, Exception | dict) and name.split(".")[-1] not in MADE_BY_THE_ENGINE
        return {"facts": _kinds(item)} | ({"arguments": arguments_of(item)} if called else {})
    if inspect.isroutine(item):
        return {"facts": [], "arguments": _real_arguments(name, item)}
    columns = item.columns if isinstance(item, pd.DataFrame) else ()
    return {"facts": ["is a value", *(f"has the column {column}" for column in columns)]}


def _names():
    for module in map(import_module, MODULES):
        for name in [*module.__all__, *["__version__"] * (module is me)]:
            yield (path := f"{module.__name__}.{name}"), _entry(path, getattr(module, name))


def _members():
    for role, item in _objects().items():
        ours = [kind for kind in type(item).__mro__ if kind.__module__.startswith("multievent")]
        names = {*getattr(item, "__dict__", ()), *(name for kind in ours for name in vars(kind))}
        fields = [f"unpacks to {', '.join(item._fields)}"] if isinstance(item, tuple) else []
        yield role, {"facts": _kinds(type(item)) + fields}
        for name in names:
            path = f"{role}.{name}"
            if name in PROTOCOLS:
                yield path, {"facts": []}
            elif not name.startswith("_") and path not in OF_THE_ENGINE + OF_SYMPY:
                member = getattr(item, name)
                is_given = inspect.isroutine(member) and name in getattr(item, "__dict__", ())
                yield path, _entry(path, None if is_given else member)


def _objects():
    """One of each kind of thing that a user makes or is handed."""
    cjs, design, values = recipes.cjs(), me.Design(5, 40), {"phi": 0.8, "p": 0.6}
    data = cjs.simulate(design, values, seed=1)
    fits = {x: recipes.cjs(phi=f"~ {x}").fit(data, starts=1) for x in ("1", "Time", "time")}
    comparison, handed = me.compare(fits), {}

    def keep(group):
        handed.update(Group=group, Quantity=group.value(recipes.phi))
        return handed["Quantity"]

    cjs.derive(kept=keep).fit(data, starts=1).estimates("kept")
    custom = recipes.opened("hair_snare")
    return handed | {
        "Histories": data,
        "Design": design,
        "Schedule": data.schedule,
        "Model": cjs,
        "Joint": me.Joint(a=cjs, b=cjs),
        "CustomModel": custom.model,
        "WholeNumber": custom.model.whole,
        "Parameter": recipes.phi,
        "Derived": me.Derived(recipes.phi),
        "Term": me.Term(abs, {"x": recipes.p}),
        "Coefficients": me.Coefficients(Intercept=0),
        "Prior": me.priors.beta(1, 2),
        "Sojourn": me.sojourn.poisson(),
        "Fit": fits["1"],
        "Posterior": recipes.opened("posterior"),
        "CustomFit": custom,
        "CustomPosterior": recipes.opened("hair_snare_posterior"),
        "SavedTables": me.load(recipes.FROZEN / "results" / "own_term.mev"),
        "Identifiability": cjs.identifiability(design),
        "Comparison": comparison,
        "LikelihoodRatio": comparison.likelihood_ratio("1", "time"),
        "AnalysisOfDeviance": comparison.analysis_of_deviance("1", "Time", "time"),
        "GoodnessOfFit": me.goodness_of_fit(data),
        "BootstrapTest": fits["1"].goodness_of_fit(replicates=20, workers=1),
        "Analysis": me.Analysis(cjs),
        "Study": me.study(cjs, design, values, replicates=1, workers=1),
        "ExpectedValues": me.expected_values(cjs, design, values),
    }


def _plugins():
    for name, hook in vars(import_module("multievent.hooks")).items():
        if hasattr(hook, "multievent_spec"):
            yield f"hook {name}", _entry(name, hook)
    offers = registry().offers
    yield "reader hair_snare", _entry("reader hair_snare", offers["reader"]["hair_snare"].build)
    for name, variants in BUILT_IN.items():
        # Options are given by name alone.
        options = inspect.signature(offers["model"][name].build).parameters.values()
        named = [p if p.kind is p.VAR_KEYWORD else p.replace(kind=p.KEYWORD_ONLY) for p in options]
        yield f"model {name}", {"facts": [], "arguments": _written(named)}
        for variant in variants:
            model = me.load_model(name, **variant)
            # One more parameter would break every call of simulate.
            facts = [f"has the parameters {', '.join(sorted(model.parameters))}"]
            if isinstance(model, me.Model):
                facts += [f"has the events {', '.join(model.events)}"]
                facts += [f"has the state {state}" for state in model.states]
            facts += [f"derives {x}" for part in model._definitions.values() for x in part.derived]
            yield f"model {name} with {variant}", {"facts": facts}


def _command():
    with mock.patch.object(typer.Typer, "__call__", autospec=True) as run:
        main([])
    top = typer.main.get_command(run.call_args.args[0])
    for name, command in {"": top, **top.commands}.items():
        name, positions, required = f"command {name}".strip(), [], []
        for p in command.params:
            if p.param_type_name == "argument":
                positions.append(f"argument{len(positions) + 1}" + f"={p.default!r}" * (not p.required))
                continue
            required += p.opts[:1] * p.required
            takes = "is a switch" if p.is_flag else f"takes {p.nargs} of {_type(command, p)}"
            facts = [takes, f"is {p.default} by default"]
            for flag in [*p.opts, *p.secondary_opts]:
                yield f"{name} {flag}", {"facts": facts + ["can be repeated"] * p.multiple}
        yield name, {"facts": [], "arguments": [*positions, "/", "*", *required]}
    yield from ((f"command {flag}", {"facts": []}) for flag in top.context_settings["help_option_names"])


def _type(command, option):
    """From the annotation, since typer's own record of it changes between versions."""
    annotation = inspect.signature(command.callback).parameters[option.name].annotation
    return re.search(r"\b(str|int|float)\b|$", str(typing.get_args(annotation)[:1] or annotation))[0]


@dataclasses.dataclass
class _Signature:
    positions: list[str]
    keywords: list[str]
    defaults: dict[str, str | None]
    stars: set[str]

    @classmethod
    def of(cls, words):
        found, by_position = cls([], [], {}, set()), True
        for word in words:
            name, equals, default = word.partition("=")
            if word == "/":
                found.keywords.clear()
            elif word.startswith("*"):
                by_position = False
                found.stars |= {"**" if word.startswith("**") else "*"} if word != "*" else set()
            else:
                found.positions += [name] * by_position
                found.keywords.append(name)
                found.defaults[name] = default if equals else None
        return found


def _keeps(default, new):
    """Ellipsis stands for a default that is no value: the argument need only stay optional."""
    return default in (None, new) or (default == "Ellipsis" and new is not None)


def broken_calls(then, now):
    """Why some call that fits the arguments `then` would fail, or mean something else, `now`."""
    old, new = _Signature.of(then), _Signature.of(now)
    heirs = {name: name for name in old.keywords} | dict(zip(old.positions, new.positions, strict=False))
    for name in old.positions[len(new.positions) :]:
        yield f"{name} cannot be given by position"
    for name, default in old.defaults.items():
        heir = heirs.get(name)
        if name in old.keywords and name not in new.keywords:
            yield f"{name} cannot be given by name"
        elif name in old.keywords and heir != name:
            yield f"{heir} has the position of {name}"
        elif name not in old.keywords and heir in new.keywords and "**" in old.stars:
            yield f"{heir} now takes a keyword that was free"
        elif heir and not _keeps(default, new.defaults[heir]):
            yield f"the default of {name} was {default}, and is {new.defaults[heir]}"
    for name, default in new.defaults.items():
        if default is None and name not in heirs.values():
            yield f"{name} is new and required"
    for star in old.stars - new.stars:
        yield f"it takes no {star}arguments"
    if "*" in old.stars and len(new.positions) > len(old.positions):
        yield "a new argument takes the first of the *arguments"


def breaks(then, now):
    for name, entry in then.items():
        if name not in now:
            yield f"{name} is gone"
            continue
        yield from (f"{name} no longer {fact}" for fact in entry["facts"] if fact not in now[name]["facts"])
        if "arguments" in entry and "arguments" not in now[name]:
            yield f"{name} cannot be called"
        elif "arguments" in entry:
            yield from (f"{name}: {why}" for why in broken_calls(entry["arguments"], now[name]["arguments"]))
