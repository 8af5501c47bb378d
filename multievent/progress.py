"""Progress bars that appear only when somebody is watching and the work is slow."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib.util import find_spec
from typing import Any

DELAY_SECONDS = 1.0

_silencers: list[None] = []


@contextmanager
def silenced() -> Iterator[None]:
    """Show no new bar in this process for the length of the block."""
    _silencers.append(None)
    try:
        yield
    finally:
        _silencers.pop()


@contextmanager
def progress_bar(description: str | None, total: int | None) -> Iterator[Callable[..., None]]:
    """Yield `advance(steps=1)`, which moves a bar on stderr.

    The bar appears after about a second, at a terminal or in a notebook, and is erased at the end.
    There is none inside a worker, inside another bar, or when `description` is None.
    """
    with ExitStack() as stack:
        bar = None
        if description is not None and (_at_terminal() or _in_notebook()):
            stack.enter_context(silenced())
            if len(_silencers) == 1:  # Counted after joining, so that two threads cannot both draw.
                bar = stack.enter_context(closing(_DelayedBar(description, total)))
        yield bar.advance if bar else lambda steps=1: None


def _at_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # No stderr at all, or a closed one.
        return False


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class _DelayedBar:
    """Counts from the start, and draws once a timer has run out."""

    def __init__(self, description: str, total: int | None) -> None:
        self._description, self._total = description, total
        self._done = 0
        self._display: Any = None
        self._lock = threading.Lock()
        self._timer = threading.Timer(DELAY_SECONDS, self._show)
        self._timer.daemon = True
        self._timer.start()

    def advance(self, steps: int = 1) -> None:
        with self._lock:
            self._done += steps
            if self._display is not None:
                self._display.update(self._task, completed=self._done)

    def close(self) -> None:
        self._timer.cancel()
        self._timer.join()
        if self._display is not None:
            self._display.stop()

    def _show(self) -> None:
        display = _rich_display()
        with self._lock:
            self._task = display.add_task(self._description, total=self._total, completed=self._done)
            display.start()
            self._display = display


def _rich_display() -> Any:
    from rich import progress
    from rich.console import Console

    if _in_notebook() and find_spec("ipywidgets") is None:
        # rich draws in a notebook only through ipywidgets, but a notebook also understands terminal codes.
        console = Console(stderr=True, force_jupyter=False, force_terminal=True)
    else:
        console = Console(stderr=True)
    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )
