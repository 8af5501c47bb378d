"""The joint live-dead model in NumPyro, with the states summed out. The model is in `nuts_worker.py`."""

import importlib.util
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .histories import distinct, first_seen, last_seen
from .live_dead import GOOSE_BOUNDS, Bounds, checked_events, named_draws, prior_arrays
from .results import Posterior
from .rscript import HERE, execute

NAME = "NumPyro"


def available() -> bool:
    return all(importlib.util.find_spec(name) for name in ("numpyro", "jax"))


def live_dead(
    histories: np.ndarray,
    counts: np.ndarray | None = None,
    *,
    sd_upper: float | Mapping[str, float],
    bounds: Bounds = GOOSE_BOUNDS,
    chains: int = 4,
    warmup: int = 1000,
    draws: int = 1000,
    target_accept: float = 0.8,
    pooled: bool = False,
    cores: int = 1,
    seed: int = 0,
) -> Posterior:
    """Sample by NUTS over the distinct histories, non-centred, in float64, `cores` chains at a time.

    `pooled` passes over the cells of the m-array instead: the same posterior, with less work.
    """
    rows, ends, counts = distinct(checked_events(histories), counts, pooled=pooled)
    released = rows[np.arange(len(rows)), first_seen(rows)] == 1  # pooling leaves recoveries on their own
    with tempfile.TemporaryDirectory() as folder:
        np.savez(
            Path(folder) / "given.npz",
            masks=_masks(rows[released], ends[released]),
            counts=counts[released],
            settings=[chains, warmup, draws, cores, seed],
            target_accept=target_accept,
            **prior_arrays(bounds, sd_upper),
        )
        execute(
            [sys.executable, str(HERE / "nuts_worker.py")],
            folder=folder,
            JAX_PLATFORMS="cpu",
            JAX_ENABLE_X64="1",
            JAX_CPU_ENABLE_ASYNC_DISPATCH="0",
            PJRT_NPROC=str(cores),
            XLA_FLAGS="--xla_cpu_multi_thread_eigen=false",
        )
        with np.load(Path(folder) / "result.npz") as out:
            return Posterior.from_draws(
                named_draws(out["mean"], out["sd"]),
                divergences=int(out["diverging"].sum()),
                **{name: float(out[name]) for name in ("compile_seconds", "seconds", "cpu_seconds")},
            )


def _masks(rows: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """What each interval holds for each history, as an array of intervals by kinds by histories."""
    arrival, events = np.arange(1, rows.shape[1])[:, None], rows.T[1:]
    released = arrival == first_seen(rows) + 1
    followed = arrival <= ends
    never_again = followed & (arrival > last_seen(rows))
    kinds = [released, events == 1, followed & (events == 0), events == 2, never_again, ~followed]
    return np.stack(kinds, axis=1).astype(float)
