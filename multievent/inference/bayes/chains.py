"""Runs chains of NUTS with nutpie, each as one task."""

import inspect
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import copy_context
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from multievent.errors import FitError, MultieventError, ValuesError
from multievent.inference.bayes.prior import Density
from multievent.parallel import map_tasks, task_seed
from multievent.progress import progress_bar

_POLL_SECONDS = 0.2
# The mass matrix learns every direction whose variance is this many times larger or smaller than the rest.
_CORRELATIONS_ABOVE = 2.0
# With more numbers than this, the warm-up is too short to tell such directions from noise.
_MOST_CORRELATED = 60
# nutpie's name for each statistic that is kept, by ArviZ's.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "n_steps": "n_steps",
    "tree_depth": "depth",
    "reached_max_treedepth": "maxdepth_reached",
    "step_size": "step_size",
    "acceptance_rate": "mean_tree_accept",
}


@dataclass(frozen=True)
class Plan:
    chains: int = 4
    draws: int = 1000
    warmup: int = 400
    seed: Any = 0
    target_accept: float = 0.9
    workers: Any = None

    def __post_init__(self) -> None:
        for name, least in (("chains", 1), ("draws", 4), ("warmup", 20)):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
                raise ValuesError(f"{name}={value!r} must be a whole number, {least} or more.")
        if not (isinstance(self.target_accept, Real) and 0 < self.target_accept < 1):
            raise ValuesError(f"target_accept={self.target_accept!r} must lie between 0 and 1, as 0.95 does.")


class Chains(NamedTuple):
    points: np.ndarray  # [chain, draw, number]
    statistics: dict[str, np.ndarray]  # each [chain, draw]


def run_chains(
    make_density: Callable[[], Density], starts: Sequence[np.ndarray], plan: Plan, correlations: bool = True
) -> Chains:
    """One chain from each start. `make_density` is called in the chain's process, and gives a log density.

    Without `correlations` the mass matrix is diagonal.
    """
    seed = task_seed(plan.seed)
    tasks = [
        (k, start, int(task_seed(seed, "chain", k).generate_state(1)[0])) for k, start in enumerate(starts)
    ]
    with _watched(len(tasks), plan.warmup + plan.draws) as folder:
        runner = _Runner(
            make_density, int(plan.draws), int(plan.warmup), float(plan.target_accept), folder, correlations
        )
        try:
            results = map_tasks(runner, tasks, workers=plan.workers)
        except KeyboardInterrupt:
            raise KeyboardInterrupt(
                "Sampling was interrupted. Every chain has stopped; no draws are kept."
            ) from None
    statistics = {name: np.stack([own[name] for _, own in results]) for name in results[0][1]}
    return Chains(np.stack([points for points, _ in results]), statistics)


@contextmanager
def _watched(n_chains: int, length: int) -> Iterator[Path]:
    """Each chain keeps its count of draws in a file, from which a thread moves the bar."""
    finished = threading.Event()

    def watch(folder: Path, advance: Callable[..., None]) -> None:
        shown = [0] * n_chains
        while not finished.wait(_POLL_SECONDS):
            for chain in range(n_chains):
                with suppress(OSError, ValueError):  # not yet there, or being written
                    count = max(int((folder / str(chain)).read_text()), shown[chain])
                    advance(count - shown[chain])
                    shown[chain] = count

    with (
        TemporaryDirectory(prefix="multievent-", ignore_cleanup_errors=True) as name,
        progress_bar("Sampling", n_chains * length) as advance,
    ):
        watcher = threading.Thread(target=watch, args=(Path(name), advance), daemon=True)
        watcher.start()
        try:
            yield Path(name)
        finally:
            finished.set()
            watcher.join()


@dataclass(frozen=True)
class _Runner:
    make_density: Callable[[], Density]
    draws: int
    warmup: int
    target_accept: float
    folder: Path
    correlations: bool

    def __call__(self, task: tuple[int, np.ndarray, int]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        number, start, seed = task
        chain = _Chain(self.make_density(), start)
        try:
            table = self._wait(self._launch(chain, seed), chain, self.folder / str(number))
        except (MultieventError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in nutpie is no Exception
            raise FitError(
                f"Chain {number + 1} stopped after {len(chain.points)} iterations, with {type(error).__name__}: "
                f"{error}. If the model has a term or a function of your own, check it at extreme values; "
                "otherwise try narrower priors or another start=."
            ) from error
        kept = {ours: theirs for ours, theirs in _STATISTICS.items() if theirs in table.column_names}
        statistics = {
            ours: np.array(table.column(theirs).to_pylist()[-self.draws :]) for ours, theirs in kept.items()
        }
        return np.array(chain.points[-self.draws :]), statistics

    def _launch(self, chain: "_Chain", seed: int) -> Any:
        import nutpie
        from nutpie.compiled_pyfunc import from_pyfunc

        model = from_pyfunc(
            len(chain.start),
            lambda: chain.log_density,
            lambda *seeds: chain.record,
            *([np.dtype(float)], [(1,)], ["first"]),
            make_initial_point_fn=lambda seed: chain.start.copy(),
        )
        return nutpie.sample(
            model,
            draws=self.draws,
            tune=self.warmup,
            chains=1,
            cores=1,
            seed=seed,
            target_accept=self.target_accept,
            progress_bar=False,
            blocking=False,
            return_raw_trace=True,
            **(_adaptation(len(chain.start), nutpie.sample) if self.correlations else {}),
        )

    def _wait(self, sampler: Any, chain: "_Chain", counter: Path) -> Any:
        """nutpie's own waiting would turn Ctrl-C into a short chain."""
        try:
            while True:
                trace = None
                with suppress(TimeoutError):
                    trace = sampler.wait(timeout=_POLL_SECONDS)
                with suppress(OSError):  # a worker on another machine has no such folder
                    counter.write_text(str(len(chain.points)))
                if chain.failure is not None:
                    raise chain.failure
                if trace is not None:
                    return trace.get_arrow_trace()[1][0]
        except BaseException as error:
            failure, chain.failure = chain.failure, error
            with suppress(Exception):
                sampler.cancel()
            if failure is not None and failure is not error:  # the cause of whatever nutpie made of it
                raise failure from None
            raise


def _adaptation(size: int, sample: Callable[..., Any]) -> dict[str, Any]:
    if size > _MOST_CORRELATED:
        return {}
    renamed = "adaptation" in inspect.signature(sample).parameters
    choice = {"adaptation": "low_rank"} if renamed else {"low_rank_modified_mass_matrix": True}
    return {**choice, "mass_matrix_eigval_cutoff": _CORRELATIONS_ABOVE}


class _Chain:
    """What nutpie calls. An exception must not reach it, so it is kept for the waiting thread."""

    def __init__(self, density: Density, start: np.ndarray) -> None:
        self._density, self.start = density, np.array(start, float)
        self.points: list[np.ndarray] = []
        self.failure: BaseException | None = None
        self._context = copy_context()  # nutpie's thread must know that it is in a worker, or in a study

    def log_density(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        if self.failure is None:
            try:
                return self._context.run(self._density, point)
            except BaseException as error:
                self.failure = error
        # Something harmless until the chain is stopped: minus infinity where it stands would make nutpie panic.
        return -0.5 * float(point @ point), -point

    def record(self, point: np.ndarray) -> dict[str, np.ndarray]:
        self.points.append(point.copy())
        return {"first": np.zeros(1)}
