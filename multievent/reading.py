"""`me.read`: the built-in readers, and those of plugins."""

import inspect
import os
from collections.abc import Callable
from functools import partial, wraps
from typing import Any

from multievent.data import reading
from multievent.data.histories import Histories
from multievent.errors import DataError, PluginError, nearest
from multievent.registry import registry


@wraps(reading.read)
def read(path: str | os.PathLike[str], **options: Any) -> Histories:
    layout = options.get("layout")
    if layout is not None and str(layout).lower() not in reading.LAYOUTS:
        offers = registry().offers["reader"].items()
        options["readers"] = {name: partial(_read_with, name, offer.build) for name, offer in offers}
    return reading.read(path, **options)


def _read_with(layout: str, reader: Callable[..., Any], path: Any, /, **options: Any) -> Histories:
    signature = inspect.signature(reader)
    try:
        signature.bind(path, **options)
    except TypeError as error:
        known = list(signature.parameters)[1:]
        stray = next((name for name in options if name not in known), None)
        fault = f"has no option {stray!r}. {nearest(stray, known)}" if stray else f"is {error}. Give it."
        raise DataError(f"The reader {layout!r} {fault}") from None
    data = reader(path, **options)
    if not isinstance(data, Histories):
        raise PluginError(f"The reader {layout!r} gives a {type(data).__name__}, not me.Histories.")
    return data
