"""How every kernel is compiled: once for all models, cached on disk, and free of the GIL."""

import multiprocessing
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba import extending
from numba.core import caching, event

from multievent.kernels.fingerprint import fingerprint, sources


def kernel(function: Callable[..., Any]) -> Any:
    """Compiles a function with numba at its first call, and keeps the code on disk for later runs.

    Use it in place of `numba.njit(cache=True)`. It compiles again after a change in anything that the function
    calls or reads, in whatever file, and it works where nothing can be written. The GIL is released. Division
    by zero gives infinity or NaN, which callers read as an impossible point.
    """
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    # numba found no folder that it may write to, or it is a later numba whose cache is built otherwise.
    with suppress(RuntimeError, AttributeError):
        compiled._cache = _Cache(function)
    return compiled


class _Cache(caching.FunctionCache):
    """The fingerprint is in the files' names. numba writes its index before the code, so under one name a second
    process, or the run after a failed write, would take the old code for the new."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._function, self._stem = function, self._impl.filename_base
        self._open = type(self._cache_file)
        sources(str(function.__module__))  # now, since the files may be edited before the first call

    def load_overload(self, signature: object, context: object) -> object:
        # Not before, since a kernel may call one that is defined after it.
        stamp = fingerprint(self._function)
        self._current = f"{self._stem}-{stamp[:12]}"
        self._cache_file = self._open(self.cache_path, self._current, stamp)
        with suppress(OSError):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(OSError):  # a full disk costs only the next run's time
            super().save_overload(signature, compiled)
            for path in Path(self.cache_path).glob(f"{self._stem}[-.]*"):
                if not path.name.startswith(self._current):
                    path.unlink()


def intrinsic(function: Callable[..., Any]) -> Any:
    """Kernels call it without its first argument, which a type checker cannot know."""
    return extending.intrinsic(function)


class _Notice(event.Listener):
    """Says why a first run pauses. numba sends this event only when its cache has nothing."""

    told = False

    def on_start(self, started: Any) -> None:
        module = str(started.data["dispatcher"].py_func.__module__)
        if self.told or not module.startswith("multievent") or multiprocessing.parent_process():
            return
        self.told = True
        kept = started.data["dispatcher"].stats.cache_path
        print(
            "multievent: compiling kernels, which takes some seconds. "
            + (
                "They are kept for later runs."
                if kept
                else "To keep them, set NUMBA_CACHE_DIR to a writable folder."
            ),
            file=sys.stderr,
            flush=True,
        )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
