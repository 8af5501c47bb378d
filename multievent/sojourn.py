"""Distributions of the number of occasions spent in a state. Plugins can add more, by name."""

from collections.abc import Callable
from typing import Any

from multievent.definition.sojourn import (
    Sojourn,
    as_sojourn,
    binomial,
    free,
    geometric,
    negative_binomial,
    poisson,
    weibull,
)
from multievent.errors import ModelError, nearest
from multievent.registry import build_with, registry

__all__ = ["Sojourn", "binomial", "free", "geometric", "named", "negative_binomial", "poisson", "weibull"]
_BUILT_IN: dict[str, Callable[..., Sojourn]] = {
    build.__name__: build for build in (geometric, poisson, negative_binomial, binomial, weibull, free)
}


def named(distribution: Any, **options: Any) -> Sojourn:
    """A distribution from its name, built in or a plugin's; or from an expression in `me.SOJOURN`."""
    if not isinstance(distribution, str):
        return as_sojourn(distribution)
    builders = {name: offer.build for name, offer in registry().offers["sojourn"].items()} | _BUILT_IN
    if distribution not in builders:
        raise ModelError(f"There is no sojourn called {distribution!r}. {nearest(distribution, builders)}")
    return as_sojourn(build_with(distribution, builders[distribution], options))


def __getattr__(name: str) -> Callable[..., Any]:
    if not name.startswith("_") and name in registry().offers["sojourn"]:
        return registry().offers["sojourn"][name].build
    raise AttributeError(f"me.sojourn has no {name!r}. {nearest(name, _BUILT_IN)}")
