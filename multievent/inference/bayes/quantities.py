"""The draws of a table's rows, from draws of the free numbers."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from multievent.compiler.problem import Problem
from multievent.compiler.queries import Cells, Evaluator, Query
from multievent.kernels.posterior import outputs_at

# The draws of a long table are summarised in parts of about this many numbers.
_NUMBERS_AT_ONCE = 4_000_000


def in_parts(problem: Problem, query: Query, n_draws: int) -> Iterator[Query]:
    size = max(_NUMBERS_AT_ONCE // n_draws, 1)
    if len(query) <= size or query.variances is not None:
        yield query
        return
    starts, floor = query.evaluator.starts, np.broadcast_to(query.floor, len(query))
    for low in range(0, len(query), size):
        rows = slice(low, low + size)
        used = np.unique(query.weights[rows].indices)
        owners = np.searchsorted(starts, used, side="right") - 1
        cells = [
            _narrowed(query.evaluator.cells[k], used[owners == k] - starts[k]) for k in np.unique(owners)
        ]
        weights, labels = query.weights[rows][:, used], query.labels.iloc[rows]
        yield replace(
            query, labels=labels, evaluator=Evaluator(problem, cells), weights=weights, floor=floor[rows]
        )


def _narrowed(cells: Cells, chosen: np.ndarray) -> Cells:
    return cells if cells.records is None else cells._replace(records=cells.records[chosen])


def draws_of(query: Query, free: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """[..., row] from [..., number]. A count of animals includes the chance in how many were missed."""
    flat = free.reshape(int(np.prod(free.shape[:-1])), free.shape[-1])
    with np.errstate(all="ignore"):
        values = _rows_at(query, query.evaluator, flat)
        if query.variances is not None:
            values = query.floor + _missed(
                values - query.floor, _rows_at(query, query.variances, flat), generator
            )
    return values.reshape(*free.shape[:-1], len(query))


def _rows_at(query: Query, evaluator: Evaluator, points: np.ndarray) -> np.ndarray:
    program = evaluator.program
    if program.calls or evaluator.individual.any():
        return np.array([query.weights @ evaluator.values(point) for point in points]).reshape(
            len(points), len(query)
        )
    inputs = np.ascontiguousarray((evaluator.inputs.matrix @ points.T).T + evaluator.inputs.offset)
    slots = outputs_at(
        program.tape, program.shared, program.blank, program.inputs.start, inputs, evaluator.slots
    )
    owners = np.repeat(np.arange(len(evaluator.slots)), np.diff(evaluator.starts))
    weights = query.weights
    by_slot = sparse.csr_array(
        (weights.data, owners[weights.indices], weights.indptr), (len(query), slots.shape[1])
    )
    return (by_slot @ slots.T).T


def _missed(mean: np.ndarray, variance: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Negative binomial with this mean and variance: exact for equal detection, under the prior 1 / N.

    Where the variance is below the mean, as for a share of a count, a gamma distribution stands in.
    """
    random = (mean > 0) & (variance > 0) & np.isfinite(variance)
    excess = np.where(random, variance / mean - 1, 1.0)
    counted = random & (excess > -1e-9) & (variance < 1e24)
    scale = np.where(counted, np.maximum(excess, 1e-12), excess + 1)
    intensity = generator.gamma(np.where(random, mean / scale, 1.0), scale)
    counts = generator.poisson(np.where(counted, intensity, 0.0))
    return np.where(counted, counts, np.where(random, intensity, np.maximum(mean, 0)))
