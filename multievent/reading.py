"""`me.read`: the built-in readers, and those of plugins."""

import os
from functools import wraps
from typing import Any

from multievent.data import reading
from multievent.data.histories import Histories
from multievent.registry import registry


@wraps(reading.read)
def read(path: str | os.PathLike[str], **options: Any) -> Histories:
    layout = options.get("layout")
    if layout is not None and str(layout).lower() not in reading.LAYOUTS:
        options["readers"] = {name: offer.build for name, offer in registry().offers["reader"].items()}
    return reading.read(path, **options)
