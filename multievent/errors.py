"""The package's exceptions and warnings. Every message names the place and the remedy."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches


class MultieventError(Exception):
    """The root of every error that the package raises on purpose."""


class ModelError(MultieventError, ValueError):
    """Matrices, parameters or options that do not make a model."""


class FormulaError(ModelError):
    """A formula or a fixed value that cannot be applied."""


class ValuesError(MultieventError, ValueError):
    """Parameter values that are missing, out of range or of the wrong shape."""


class DataError(MultieventError, ValueError):
    """Data that are malformed, ambiguous, or impossible under the model."""


class LimitError(MultieventError):
    """Input beyond a documented limit on size."""


class FitError(MultieventError):
    """A fit or a sampler that cannot run, or a question that its result cannot answer."""


class PluginError(MultieventError):
    """A plugin that is missing or broken."""


class MultieventWarning(UserWarning):
    """The root of the package's warnings."""


Caution = tuple[str, type[Warning]]
_held: ContextVar[list[Caution] | None] = ContextVar("held_warnings", default=None)


def warn(message: str, category: type[Warning] = MultieventWarning) -> None:
    """Warn at the user's line. Unlike `warnings.warn`, it keeps quiet in a study's replicates and trial runs."""
    if (held := _held.get()) is not None:
        held.append((message, category))
        return
    frame, depth, outermost = inspect.currentframe(), 1, 1
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith(("multievent.", "multievent_")):
            outermost = depth
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=outermost + 1)


@contextmanager
def held_warnings() -> Iterator[list[Caution]]:
    """List what this thread gives to `warn`, and show none of it.

    `warnings.catch_warnings` acts on the whole process, and two threads in it can leave its filters in force.
    """
    held: list[Caution] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def nearest(name: object, known: Iterable[object], most: int = 20) -> str:
    """The end of a message about an unknown name: the closest known one, and the choices."""
    names = list(dict.fromkeys(str(item) for item in known))
    if not names:
        return "There are none to choose from."
    by_lower_case = {item.lower(): item for item in reversed(names)}
    close = get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    guess = f"Did you mean {by_lower_case[close[0]]!r}? " if close else ""
    return f"{guess}Choose from: {', '.join(names[:most])}{', ...' if len(names) > most else ''}."
