"""What a reader decides, and what looks wrong, on the way to `data.notes`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from multievent import errors

_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)


@contextmanager
def taking_notes() -> Iterator[list[str]]:
    notes: list[str] = []
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


@contextmanager
def quietly() -> Iterator[None]:
    """For a reading that is only tried."""
    with taking_notes(), errors.held_warnings():
        yield


def note(text: str) -> None:
    """A decision that a sound file needs too."""
    if (notes := _NOTES.get()) is not None and text not in notes:
        notes.append(text)


def warn(text: str) -> None:
    """Something that looks wrong."""
    note(text)
    errors.warn(text)


def few(items: Sequence[object], most: int = 5, total: int | None = None) -> str:
    """The first items in words, and how many more there are."""
    shown, more = [str(item) for item in items[:most]], (len(items) if total is None else total) - most
    if more > 0:
        return f"{', '.join(shown)} and {more:,} more"
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
