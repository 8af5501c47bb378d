"""Runs chains of NUTS with nutpie, each as one task."""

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

from multievent.errors import FitError, MultieventError, ValuesError, warn
from multievent.inference.bayes import sampler
from multievent.inference.bayes.prior import Density
from multievent.parallel import map_tasks, task_seed
from multievent.progress import progress_bar

_POLL_SECONDS = 0.2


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
        sampler.require_sampler()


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
    settings = sampler.Settings(int(plan.draws), int(plan.warmup), float(plan.target_accept), correlations)
    with _watched(len(tasks), plan.warmup + plan.draws) as folder:
        runner = _Runner(make_density, settings, folder)
        try:
            results = map_tasks(runner, tasks, workers=plan.workers)
        except KeyboardInterrupt:
            raise KeyboardInterrupt(
                "Sampling was interrupted. Every chain has stopped; no draws are kept."
            ) from None
    given = [name for name in sampler.STATISTICS if all(name in own for _, own in results)]
    if missing := [name for name in sampler.STATISTICS if name not in given]:
        warn(
            f"The sampler, the package nutpie, no longer gives {', '.join(missing)}, which to_arviz() will "
            f"lack. {sampler.REINSTALL}"
        )
    statistics = {name: np.stack([own[name] for _, own in results]) for name in given}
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
                    count = max(int((folder / str(chain)).read_bytes()), shown[chain])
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
    settings: sampler.Settings
    folder: Path

    def __call__(self, task: tuple[int, np.ndarray, int]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        number, start, seed = task
        sampler.try_sampler(len(start), self.settings)
        chain, draws = _Chain(self.make_density()), self.settings.draws
        try:
            running = sampler.launch(
                chain.log_density, chain.points.append, np.array(start, float), seed, self.settings
            )
            trace = self._wait(running, chain, self.folder / str(number))
        except (MultieventError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in nutpie is no Exception
            raise FitError(
                f"Chain {number + 1} stopped after {len(chain.points)} iterations, with {type(error).__name__}: "
                f"{error}. If the model has a term or a function of your own, check it at extreme values; "
                "otherwise try narrower priors or another start=."
            ) from error
        return np.array(chain.points[-draws:]), sampler.statistics_of(trace, draws)

    def _wait(self, running: Any, chain: "_Chain", counter: Path) -> Any:
        """nutpie's own waiting would turn Ctrl-C into a short chain."""
        try:
            while True:
                trace = None
                with suppress(TimeoutError):
                    trace = running.wait(timeout=_POLL_SECONDS)
                with suppress(OSError):  # a worker on another machine has no such folder
                    counter.write_text(str(len(chain.points)), "ascii")
                if chain.failure is not None:
                    raise chain.failure
                if trace is not None:
                    return trace
        except BaseException as error:
            failure, chain.failure = chain.failure, error
            with suppress(Exception):
                running.cancel()
            if failure is not None and failure is not error:  # the cause of whatever nutpie made of it
                raise failure from None
            raise


class _Chain:
    """What nutpie calls. An exception must not reach it, so it is kept for the waiting thread."""

    def __init__(self, density: Density) -> None:
        self._density = density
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
        return sampler.standard_normal(point)
