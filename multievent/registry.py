"""Finds plugins through their entry points. A broken one is reported by name and does not stop the others."""

import inspect
from collections.abc import Callable, Mapping
from functools import cache
from importlib.metadata import entry_points
from typing import Any, NamedTuple

import pluggy

from multievent import hooks
from multievent.errors import ModelError, PluginError, nearest, warn

GROUP = "multievent"
_HOOKS = {"model": "multievent_models", "reader": "multievent_readers", "sojourn": "multievent_sojourns"}


class Offer(NamedTuple):
    plugin: str
    build: Callable[..., Any]


class Registry(NamedTuple):
    offers: Mapping[str, Mapping[str, Offer]]  # by kind, then by name
    faults: Mapping[str, str]  # by plugin


@cache
def registry() -> Registry:
    manager = pluggy.PluginManager(GROUP)
    manager.add_hookspecs(hooks)
    offers: dict[str, dict[str, Offer]] = {kind: {} for kind in _HOOKS}
    faults = {}
    # Ours come first, so that another package cannot take over the name of a built-in model.
    for point in sorted(
        entry_points(group=GROUP), key=lambda p: (getattr(p.dist, "name", "") != GROUP, p.name)
    ):
        try:
            if clashes := _register(manager, point, offers):
                faults[point.name] = f"offers {', '.join(clashes)}. The earlier one is used; rename this one"
        except (Exception, SystemExit) as error:
            faults[point.name] = f"({point.value}) failed to load: {type(error).__name__}: {error}"
    for plugin, fault in faults.items():
        warn(f"The plugin {plugin!r} {fault}")
    return Registry(offers, faults)


def _register(manager: pluggy.PluginManager, point: Any, offers: dict[str, dict[str, Offer]]) -> list[str]:
    plugin = point.load()
    manager.register(plugin, f"{point.name}={point.value}")
    try:
        manager.check_pending()
        found = {kind: getattr(manager.hook, hook)() for kind, hook in _HOOKS.items()}
    finally:
        manager.unregister(plugin)
    listed = [
        (kind, name, build) for kind, results in found.items() for r in results for name, build in r.items()
    ]
    if not all(isinstance(name, str) and callable(build) for _, name, build in listed):
        raise TypeError("a hook must return a mapping from names to functions")
    taken = [(kind, name) for kind, name, _ in listed if name in offers[kind]]
    for kind, name, build in listed:
        offers[kind].setdefault(name, Offer(point.name, build))
    return [f"the {kind} {name!r}, which {offers[kind][name].plugin!r} already has" for kind, name in taken]


def offered(kind: str, name: str) -> Offer:
    found = registry()
    if name not in found.offers[kind]:
        faults = "".join(f" The plugin {plugin!r} {fault}." for plugin, fault in found.faults.items())
        raise PluginError(
            f"There is no {kind} called {name!r}. {nearest(name, found.offers[kind], 40)}{faults}"
        )
    return found.offers[kind][name]


def build_with(name: str, build: Callable[..., Any], options: Mapping[str, Any]) -> Any:
    """Calls a plugin's function, with a plain message for an option that is unknown or missing."""
    parameters = inspect.signature(build).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        for option in options.keys() - parameters.keys():
            raise ModelError(f"{name} has no option {option!r}. {nearest(option, parameters)}")
    for option, parameter in parameters.items():
        variadic = parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        if parameter.default is parameter.empty and not variadic and option not in options:
            raise ModelError(f"{name} needs the option {option}=. `multievent models {name}` describes it.")
    return build(**options)


def list_models() -> list[str]:
    """The names that `load_model` takes."""
    return sorted(registry().offers["model"])
