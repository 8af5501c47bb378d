"""The one way in which independent tasks run: here, on local cores, or on a Dask cluster."""

import atexit
import hashlib
import json
import os
import signal
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import as_completed
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

from multievent.errors import MultieventError, ValuesError
from multievent.progress import progress_bar, silenced

if TYPE_CHECKING:
    from distributed import Client

Workers: TypeAlias = "int | str | Client | None"
Task = TypeVar("Task")
Result = TypeVar("Result")
_Results: TypeAlias = Generator[tuple[int, Any], None, None]

IDLE_SECONDS = 60
CONNECT_SECONDS = 20
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class ParallelError(MultieventError):
    """Workers that cannot be had, work that cannot be sent to them, or a worker that died."""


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

    An exception in a task is raised here. It cancels the remaining work, as do Ctrl-C and closing or
    dropping the iterator.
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
        return 1 if _worker.running else _usable_cores()
    if not setting.isdecimal() or int(setting) < 1:
        raise ParallelError(f"MULTIEVENT_THREADS is {setting!r}. Set it to 1 or more, or unset it.")
    return int(setting)


def task_seed(
    seed: int | np.random.SeedSequence | np.random.Generator | None, *keys: object
) -> np.random.SeedSequence:
    """A stream that depends only on `seed` and `keys`, in any process and on any run.

    Keys are numbers, text, None, and sequences or mappings of these. A `seed` of None draws a fresh one.
    """
    if isinstance(seed, np.random.Generator):
        seed = int(seed.integers(2**63))
    if not isinstance(seed, np.random.SeedSequence):
        if seed is not None and not (_is_whole(seed) and seed >= 0):
            raise ValuesError(f"seed must be a whole number, 0 or more, not {seed!r}.")
        seed = np.random.SeedSequence(None if seed is None else int(seed))
    digest = hashlib.sha256(json.dumps(_canonical(keys), sort_keys=True).encode()).digest()
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, int.from_bytes(digest, "little")))


def _canonical(key: object) -> object:
    if isinstance(key, np.ndarray | np.generic):
        key = key.tolist()
    if key is None or isinstance(key, str | int):
        return key
    if isinstance(key, Real):
        return int(float(key)) if float(key).is_integer() else float(key)
    if isinstance(key, Mapping):
        return {json.dumps(_canonical(name)): _canonical(value) for name, value in key.items()}
    if isinstance(key, list | tuple):
        return [_canonical(item) for item in key]
    raise ValuesError(f"A seed cannot depend on a {type(key).__name__}. Use numbers or text.")


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


@cache
def _usable_cores() -> int:
    from joblib import cpu_count  # Unlike os.cpu_count, it heeds affinity and container quotas.

    return int(cpu_count())


def _check_workers(workers: Any) -> None:
    distributed = sys.modules.get("distributed")
    if not (
        workers is None
        or (_is_whole(workers) and workers >= 1)
        or (isinstance(workers, str) and ":" in workers)
        or (distributed is not None and isinstance(workers, distributed.Client))
    ):
        raise ParallelError(
            f"workers={workers!r} is not understood. Give a number of processes (1 or more), None for all "
            "cores, a Dask client, or a scheduler's address in the form 'tcp://HOST:PORT'."
        )


def _with_progress(results: _Results, description: str | None, total: int) -> _Results:
    with progress_bar(description, total) as advance, closing(results):
        for result in results:
            advance()
            yield result


_kept_serial = ContextVar("kept_serial", default=False)


def _dispatch(function: Callable, tasks: list, workers: Any) -> _Results:
    if not tasks or _worker.running or _kept_serial.get() or workers == 1:
        return _run_here(function, tasks, keep_serial=True)
    if workers is not None and not _is_whole(workers):
        return _run_on_cluster(function, tasks, workers)
    processes = min(len(tasks), int(workers or _usable_cores()))
    if processes == 1:
        return _run_here(function, tasks, keep_serial=False)
    return _run_on_cores(function, tasks, processes)


def _run_here(function: Callable, tasks: list, *, keep_serial: bool) -> _Results:
    for index, task in enumerate(tasks):
        token = _kept_serial.set(keep_serial)
        try:
            result = function(task)
        finally:
            _kept_serial.reset(token)
        yield index, result


def _pack(work: object) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(work)
    except Exception as error:
        raise ParallelError(
            f"The work cannot be sent to other processes ({error}). Keep open files, locks and "
            "connections out of it, or use workers=1."
        ) from error


class _Worker:
    """What a process knows while it runs tasks for another. A Dask worker may run several, in threads."""

    def __init__(self) -> None:
        self.running = 0
        self._lock = threading.Lock()
        self._restrictions = ExitStack()
        self._loaded = threading.local()

    def load(self, job: str, source: bytes | Path) -> Callable:
        import cloudpickle

        if getattr(self._loaded, "job", None) != job:
            packed = source.read_bytes() if isinstance(source, Path) else source
            self._loaded.function = cloudpickle.loads(packed)
            self._loaded.job = job
        return self._loaded.function

    @contextmanager
    def restricted(self, *, limit_blas: bool) -> Iterator[None]:
        from threadpoolctl import threadpool_limits

        with self._lock:
            if not self.running:
                self._restrictions.enter_context(silenced())
                if limit_blas:
                    self._restrictions.enter_context(threadpool_limits(1))
            self.running += 1
        try:
            yield
        finally:
            with self._lock:
                self.running -= 1
                if not self.running:
                    self._restrictions.close()


_worker = _Worker()


def _run_in_worker(task: bytes, job: str, source: bytes | Path) -> Any:
    import cloudpickle

    function = _worker.load(job, source)
    # Local workers, which read the function from a file, were started with BLAS already limited.
    with _worker.restricted(limit_blas=not isinstance(source, Path)):
        return function(cloudpickle.loads(task))


# A pool that finished its work waits IDLE_SECONDS for more, which spares the next call the imports.
_idle_pools: list[tuple[object, Any]] = []


@atexit.register
def _close_idle_pools() -> None:
    """A pool that is left for the interpreter to collect complains as the modules go."""
    while _idle_pools:
        _idle_pools.pop()[1].shutdown(kill_workers=True)


def _start_worker() -> None:
    """Ctrl-C reaches every process of the terminal; only the parent should answer it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


@contextmanager
def _local_pool(processes: int) -> Iterator[Any]:
    from joblib.externals.loky import ProcessPoolExecutor

    inherited = (processes, os.getcwd(), list(sys.path), dict(os.environ))
    previous, pool = _idle_pools.pop() if _idle_pools else (None, None)
    if pool is not None and not (previous == inherited and _responds(pool)):
        pool.shutdown(kill_workers=True)
        pool = None
    # The pool replaces a worker that has idled or grown, and no task is lost. Its own thread would warn of that.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs were given", UserWarning)
    if pool is None:
        limits = dict.fromkeys(_THREAD_VARIABLES, "1")
        pool = ProcessPoolExecutor(processes, timeout=IDLE_SECONDS, initializer=_start_worker, env=limits)
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    _idle_pools.append((inherited, pool))


def _responds(pool: Any) -> bool:
    try:
        return bool(pool.submit(os.getpid).result())
    except RuntimeError:  # A worker was killed while the pool was idle.
        return False


def _run_on_cores(function: Callable, tasks: list, processes: int) -> _Results:
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    job, packed = uuid.uuid4().hex, [_pack(task) for task in tasks]
    try:
        with TemporaryDirectory(prefix="multievent-") as folder:
            source = Path(folder) / "function"
            source.write_bytes(_pack(function))
            with _local_pool(processes) as pool:
                indices = {pool.submit(_run_in_worker, task, job, source): i for i, task in enumerate(packed)}
                for future in as_completed(indices):
                    yield indices.pop(future), future.result()
    except TerminatedWorkerError as error:
        raise ParallelError(
            "A worker process died, most often for lack of memory. Use fewer workers, or workers=1 to see "
            "the fault in this process."
        ) from error


@contextmanager
def _cluster_client(workers: "str | Client") -> Iterator["Client"]:
    if not isinstance(workers, str):
        if workers.status != "running":
            raise ParallelError(f"The Dask client is {workers.status}. Connect a new one.")
        yield workers
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ParallelError("A cluster needs Dask. Run: pip install 'multievent[cluster]'") from error
    try:
        client = Client(workers, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ParallelError(
            f"No Dask scheduler answers at {workers!r}. Check the address that `dask scheduler` printed."
        ) from error
    with closing(client):
        yield client


def _run_on_cluster(function: Callable, tasks: list, workers: "str | Client") -> _Results:
    job, packed = uuid.uuid4().hex, [_pack(task) for task in tasks]
    with _cluster_client(workers) as client:
        import distributed

        # Submitted, not scattered: the scheduler can then restore it when the worker that held it dies.
        source = client.submit(bytes, _pack(function), key=f"multievent-function-{job}")
        keys = [f"multievent-{job}-{index}" for index in range(len(tasks))]
        futures = client.map(_run_in_worker, packed, key=keys, job=job, source=source)
        indices = {future: index for index, future in enumerate(futures)}
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield indices.pop(future), _cluster_result(future)
                future.release()
        finally:
            if client.status == "running":
                client.cancel([*indices, source])


def _cluster_result(future: Any) -> Any:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker as error:
        raise ParallelError(
            "Every Dask worker that tried one of the tasks died, most often for lack of memory. Give the "
            "workers more, or use workers=1 to see the fault in this process."
        ) from error
    except CancelledError as error:
        raise ParallelError("The Dask scheduler was lost, or cancelled the work. See its log.") from error
