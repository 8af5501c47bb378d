"""Every hook that a plugin can implement."""

from collections.abc import Callable, Mapping
from typing import Any

import pluggy

hookspec = pluggy.HookspecMarker("multievent")
hookimpl = pluggy.HookimplMarker("multievent")
Builders = Mapping[str, Callable[..., Any]]


@hookspec
def multievent_models() -> Builders:  # type: ignore[empty-body]
    """Functions that build a model from keyword options, by the name that `me.load_model` takes."""


@hookspec
def multievent_readers() -> Builders:  # type: ignore[empty-body]
    """Functions from a path and options to `Histories`, by the name that `me.read(layout=...)` takes."""


@hookspec
def multievent_sojourns() -> Builders:  # type: ignore[empty-body]
    """Functions that return a distribution of stays, by their name in `me.sojourn`."""
