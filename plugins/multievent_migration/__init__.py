"""Selection bias at capture, with mixed migration strategies: Fieberg and Conn 2014."""

from collections.abc import Callable

import multievent as me
from multievent_migration.model import mixed_migration


@me.hookimpl
def multievent_models() -> dict[str, Callable[..., me.Model]]:
    return {"mixed_migration": mixed_migration}
