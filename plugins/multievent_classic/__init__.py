"""The classic capture-recapture models."""

from collections.abc import Callable

import multievent as me
from multievent_classic.multistate import multistate, uncertain_state
from multievent_classic.survival import cjs


@me.hookimpl
def multievent_models() -> dict[str, Callable[..., me.Model]]:
    return {"cjs": cjs, "multistate": multistate, "uncertain_state": uncertain_state}
