"""The workers of a Dask cluster."""

import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any

from multievent.errors import MultieventWarning
from multievent.parallel.worker import ParallelError, Results, pack, run_in_worker

if TYPE_CHECKING:
    from distributed import Client

CONNECT_SECONDS = 20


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


@contextmanager
def _warnings_kept_on() -> Iterator[None]:
    """Workers may be threads of this process. Two that are inside `catch_warnings` at once, as pandas often is,
    leave its filter in force for good."""
    before = list(warnings.filters)
    try:
        yield
    finally:
        for entry in list(warnings.filters):
            action, message, category, module, _ = entry
            blanket = (
                action == "ignore" and not message and not module and issubclass(MultieventWarning, category)
            )
            if blanket and entry not in before:
                warnings.filters.remove(entry)  # type: ignore[attr-defined]


def run_on_cluster(function: Callable, tasks: list, workers: "str | Client") -> Results:
    job, packed = uuid.uuid4().hex, [pack(task) for task in tasks]
    with _cluster_client(workers) as client, _warnings_kept_on():
        import distributed

        # Submitted, not scattered: the scheduler can then restore it when the worker that held it dies.
        source = client.submit(bytes, pack(function), key=f"multievent-function-{job}")
        keys = [f"multievent-{job}-{index}" for index in range(len(tasks))]
        futures = client.map(run_in_worker, packed, key=keys, job=job, source=source)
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
