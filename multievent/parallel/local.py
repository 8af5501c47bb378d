"""Local processes. loky starts and feeds them; each addition here says what loky leaves undone."""

import multiprocessing.util
import os
import signal
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import as_completed
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from multievent.errors import Caution
from multievent.parallel.worker import ParallelError, Results, pack, run_in_worker

IDLE_SECONDS = 60
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def _run_in_own_worker(task: bytes, job: str, source: Path) -> tuple[Any, list[Caution]]:
    """loky brings no warnings back. Here, with the process to ourselves, those of other code can be caught too."""
    with warnings.catch_warnings(record=True) as others:
        result, raised = run_in_worker(task, job, source)
    return result, raised + [(str(other.message), other.category) for other in others]


def _start_worker(parent: int) -> None:
    from joblib.externals.loky import process_executor

    # Ctrl-C reaches every process of the terminal, and would end loky's idle workers with a traceback each.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # loky takes a worker that has grown for a leak, and says so in a warning that only a filter could stop.
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize
    # On Windows, a launcher may stand between the two processes.
    threading.Thread(
        target=_end_with, args=(os.getppid() if os.name == "nt" else parent,), daemon=True
    ).start()


def _end_with(parent: int) -> None:
    """loky's workers outlive a parent that is killed."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


@cache
def _idle_pools(pid: int) -> list[tuple[object, Any]]:
    """loky's own reusable pool is joblib's too: taking it would end the user's workers, or another thread's.

    A forked child cannot use its parent's pools, so each process has its list.
    """
    pools: list[tuple[object, Any]] = []

    def close() -> None:
        while pools:
            pools.pop()[1].shutdown(kill_workers=True)

    # A child of multiprocessing skips atexit and waits for idle workers. Their queues close at priority 10.
    multiprocessing.util.Finalize(None, close, exitpriority=20)
    return pools


@contextmanager
def _local_pool(processes: int) -> Iterator[tuple[Any, Callable[[], None]]]:
    """A pool that no other call is using, and a way to stop it."""
    from joblib.externals.loky import ProcessPoolExecutor

    # loky's workers keep what they started with, and would miss a module in a new folder.
    idle, inherited = _idle_pools(os.getpid()), (processes, os.getcwd(), list(sys.path), dict(os.environ))
    pool = None
    with suppress(IndexError):
        previous, pool = idle.pop()
    if pool is not None and not (previous == inherited and _responds(pool)):
        pool.shutdown(kill_workers=True)
        pool = None
    pool = pool or ProcessPoolExecutor(
        processes,
        timeout=IDLE_SECONDS,
        initializer=_start_worker,
        initargs=(os.getpid(),),
        env=dict.fromkeys(_THREAD_VARIABLES, "1"),
    )
    with ExitStack() as unfinished:
        unfinished.callback(pool.shutdown, kill_workers=True)  # loky would first finish every task.
        yield pool, unfinished.close
        unfinished.pop_all()
    idle.append((inherited, pool))


def _responds(pool: Any) -> bool:
    try:
        return bool(pool.submit(os.getpid).result())
    except RuntimeError:  # A worker that is killed while idle breaks loky's pool.
        return False


@contextmanager
def _interrupts_put_off() -> Iterator[None]:
    """Workers inherit this, so Ctrl-C cannot reach them before they have learnt to ignore it."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing.resource_tracker import ensure_running

    ensure_running()  # loky starts it with the first worker, and it lets interrupts through again.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def run_on_cores(function: Callable, tasks: list, processes: int) -> Results:
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    job, packed = uuid.uuid4().hex, [pack(task) for task in tasks]
    try:
        with TemporaryDirectory(prefix="multievent-") as folder:
            source = Path(folder) / "function"
            source.write_bytes(pack(function))
            with _local_pool(processes) as (pool, stop):
                with _interrupts_put_off():
                    indices = {
                        pool.submit(_run_in_own_worker, x, job, source): i for i, x in enumerate(packed)
                    }
                # loky's hook, which runs after this, would delay the exit.
                if threading.current_thread().daemon:
                    threading._register_atexit(stop)  # type: ignore[attr-defined]
                for future in as_completed(indices):
                    yield indices.pop(future), future.result()
    except TerminatedWorkerError as error:
        raise ParallelError(
            "A worker process died, most often for lack of memory. Use fewer workers, or workers=1 to see "
            "the fault in this process."
        ) from error
