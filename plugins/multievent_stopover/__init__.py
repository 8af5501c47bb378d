"""Stopover duration with trap effects: Choquet, Guédon, Besnard, Guillemain and Pradel 2013."""

from collections.abc import Callable

import multievent as me
from multievent_stopover.model import stopover


@me.hookimpl
def multievent_models() -> dict[str, Callable[..., me.Model]]:
    return {"stopover": stopover}
