"""How a task is packed, and how it runs in any kind of worker."""

import threading
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeAlias

from multievent.blas import one_blas_thread
from multievent.errors import Caution, MultieventError, held_warnings
from multievent.progress import silenced

Results: TypeAlias = Generator[tuple[int, Any], None, None]

# Each thread has its own: the threads of a Dask worker may share a process with the user's.
kept_serial = ContextVar("kept_serial", default=False)
in_worker = ContextVar("in_worker", default=False)
_loaded = threading.local()


class ParallelError(MultieventError):
    """Workers that cannot be had, work that cannot be sent to them, or a worker that died."""


@contextmanager
def flagged(flag: ContextVar[bool]) -> Iterator[None]:
    token = flag.set(True)
    try:
        yield
    finally:
        flag.reset(token)


@contextmanager
def as_worker() -> Iterator[None]:
    with flagged(in_worker), silenced(), one_blas_thread():
        yield


def pack(work: object) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(work)
    except Exception as error:
        raise ParallelError(
            f"The work cannot be sent to other processes ({error}). Keep open files, locks and "
            "connections out of it, or use workers=1."
        ) from error


def run_in_worker(task: bytes, job: str, source: bytes | Path) -> tuple[Any, list[Caution]]:
    import cloudpickle

    if getattr(_loaded, "job", None) != job:  # loky would send the data, and load them, with every task.
        _loaded.function = cloudpickle.loads(source.read_bytes() if isinstance(source, Path) else source)
        _loaded.job = job
    with as_worker(), held_warnings() as raised:
        return _loaded.function(cloudpickle.loads(task)), raised
