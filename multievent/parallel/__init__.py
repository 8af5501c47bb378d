"""The one way in which independent tasks run: here, on local cores, or on a Dask cluster."""

import multiprocessing
import os
import sys
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from functools import cache
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from multievent.errors import warn
from multievent.parallel.cluster import run_on_cluster
from multievent.parallel.local import run_on_cores
from multievent.parallel.seeds import is_whole, task_seed
from multievent.parallel.worker import ParallelError, Results, as_worker, flagged, in_worker, kept_serial
from multievent.progress import progress_bar

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["ParallelError", "Workers", "map_tasks", "run_tasks", "task_seed", "thread_count"]

Workers: TypeAlias = "int | str | Client | None"
Task = TypeVar("Task")
Result = TypeVar("Result")


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    workers: Workers = None,
    progress: str | None = None,
) -> Generator[tuple[int, Result], None, None]:
    """Yield (index, function(task)) as each task finishes.

    `workers` is None for all local cores, a number of local processes (1 runs in this process), a Dask
    client, or the address of a Dask scheduler. `progress` labels a progress bar. Put what the tasks share
    into `function`, which reaches each worker once. Calls made from within a task run serially.

    A task's warnings and its exception arrive here. An exception cancels the remaining work, as do Ctrl-C
    and closing or dropping the iterator.
    """
    _check_workers(workers)
    listed = list(tasks)
    return _with_progress(_dispatch(function, listed, workers), progress, len(listed))


def map_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    workers: Workers = None,
    progress: str | None = None,
) -> list[Result]:
    """The results of `run_tasks`, in the order of the tasks."""
    with closing(run_tasks(function, tasks, workers=workers, progress=progress)) as results:
        finished = dict(results)
    return [finished[index] for index in range(len(finished))]


def thread_count() -> int:
    """How many threads a kernel may use: MULTIEVENT_THREADS if set, else 1 in a worker, else every core."""
    setting = os.environ.get("MULTIEVENT_THREADS", "").strip()
    if not setting:
        return 1 if in_worker.get() else _usable_cores()
    if not setting.isdecimal() or int(setting) < 1:
        raise ParallelError(f"MULTIEVENT_THREADS is {setting!r}. Set it to 1 or more, or unset it.")
    return int(setting)


@cache
def _usable_cores() -> int:
    from joblib import cpu_count  # Unlike os.cpu_count, it heeds affinity and container quotas.

    return int(cpu_count())


def _check_workers(workers: Any) -> None:
    distributed = sys.modules.get("distributed")
    if not (
        workers is None
        or (is_whole(workers) and workers >= 1)
        or (isinstance(workers, str) and ":" in workers)
        or (distributed is not None and isinstance(workers, distributed.Client))
    ):
        raise ParallelError(
            f"workers={workers!r} is not understood. Give a number of processes (1 or more), None for all "
            "cores, a Dask client, or a scheduler's address in the form 'tcp://HOST:PORT'."
        )


def _with_progress(results: Results, description: str | None, total: int) -> Results:
    with progress_bar(description, total) as advance, closing(results):
        for result in results:
            advance()
            yield result


def _dispatch(function: Callable, tasks: list, workers: Any) -> Results:
    if not tasks or in_worker.get() or kept_serial.get() or workers == 1:
        return _run_here(flagged(kept_serial)(function), tasks)
    if workers is not None and not is_whole(workers):
        return _with_warnings(run_on_cluster(function, tasks, workers))
    processes = min(len(tasks), int(workers or _usable_cores()))
    if processes == 1:
        return _run_here(function, tasks)
    if multiprocessing.current_process().daemon:  # Such as a worker of a Pool, which may have no children.
        return _run_here(as_worker()(function), tasks)
    return _with_warnings(run_on_cores(function, tasks, processes))


def _run_here(function: Callable, tasks: list) -> Results:
    for index, task in enumerate(tasks):
        yield index, function(task)


def _with_warnings(results: Results) -> Results:
    with closing(results):
        for index, (result, raised) in results:
            for message, category in raised:
                warn(message, category)
            yield index, result
