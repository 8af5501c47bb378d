"""Live recaptures and dead recoveries: Weegman, Wilson, Alisauskas and Kellett 2020."""

from collections.abc import Callable

import multievent as me
from multievent_live_dead.joint import joint_live_dead
from multievent_live_dead.recovery import dead_recovery


@me.hookimpl
def multievent_models() -> dict[str, Callable[..., me.Model]]:
    return {"joint_live_dead": joint_live_dead, "dead_recovery": dead_recovery}
