"""The classic capture-recapture models."""

from collections.abc import Callable

import multievent as me
from multievent_classic.closed import closed
from multievent_classic.jolly_seber import jolly_seber
from multievent_classic.multistate import multistate, uncertain_state
from multievent_classic.survival import cjs


@me.hookimpl
def multievent_models() -> dict[str, Callable[..., me.Model]]:
    return {build.__name__: build for build in (cjs, multistate, uncertain_state, closed, jolly_seber)}
