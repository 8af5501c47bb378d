"""How every kernel is compiled: once for all models, cached on disk, and free of the GIL."""

import hashlib
import multiprocessing
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba import extending
from numba.core import event


def kernel(function: Callable[..., Any]) -> Any:
    """Division by zero gives infinity or NaN, which callers read as an impossible point."""
    try:
        compiled: Any = numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # numba found no folder that it may write to
        return numba.njit(nogil=True, error_model="numpy")(function)
    # numba watches only a function's own file, but a kernel has those that it calls compiled into it.
    with suppress(AttributeError):
        compiled._cache._cache_file._source_stamp = _fingerprint()
    return compiled


@cache
def _fingerprint() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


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
