"""Finds the histories that add to a rank, and narrows a null space by one row at a time, modulo the prime."""

import numpy as np

from multievent.kernels.chains import NONE, Operators, Records, Timetable, chain
from multievent.kernels.jit import kernel
from multievent.kernels.modular import minus, plus, times
from multievent.kernels.residues import Residues, inverse, visit


@kernel
def narrow(basis: np.ndarray, row: np.ndarray) -> bool:
    """Makes the vectors orthogonal to the row. If they were not, the last is left over, to be dropped.

    Vector 0 is a random combination of the others, and stays one.
    """
    columns, products, pivot = np.flatnonzero(row), np.zeros(len(basis), np.int64), 0
    for i in range(len(basis)):
        for j in columns:
            if basis[i, j]:
                products[i] = plus(products[i], times(basis[i, j], row[j]))
        if products[i]:
            pivot = i
    if pivot == 0:
        return False
    columns, scale = np.flatnonzero(basis[pivot]), inverse(products[pivot])
    for i in range(pivot):
        if products[i]:
            factor = times(products[i], scale)
            for j in columns:
                basis[i, j] = minus(basis[i, j], times(factor, basis[pivot, j]))
    for column in range(basis.shape[1]):
        basis[pivot, column] = basis[-1, column]
    return True


@kernel
def _changes(state: Residues, operators: Operators, steps: np.ndarray, work: np.ndarray) -> bool:
    """Whether a product of operators has a tangent. `work` is [before or after, value or tangent, state]."""
    now, then = work[0], work[1]
    now[:] = 0
    now[0, 0] = 1
    for step in steps:
        if step == NONE:
            continue
        then[:] = 0
        for i in range(operators.starts[step], operators.starts[step + 1]):
            row, column, slot = operators.rows[i], operators.columns[i], operators.slots[i]
            if now[0, row] or now[1, row]:
                change = plus(
                    times(now[1, row], state.values[slot]), times(now[0, row], state.tangents[slot])
                )
                then[0, column] = plus(then[0, column], times(now[0, row], state.values[slot]))
                then[1, column] = plus(then[1, column], change)
        now, then = then, now
    total = np.int64(0)
    for tangent in now[1]:
        total = plus(total, tangent)
    return total != 0


@kernel
def first_changed(
    state: Residues,
    operators: Operators,
    timetable: Timetable,
    records: Records,
    reciprocals: np.ndarray,
    n_states: int,
    chosen: np.ndarray,
    leaves: np.ndarray,
    features: np.ndarray,
    individual: np.ndarray,
) -> int:
    """The place of the first chosen record whose probability changes along the tangents, or their number."""
    steps, work = np.empty(2 * records.events.shape[1] + 1, np.int32), np.empty((2, 2, n_states), np.int64)
    for place in range(len(chosen)):
        if len(leaves):
            visit(state, leaves, features[place], individual)
        steps[0] = reciprocals[records.entry[chosen[place]]]
        length = 1 + chain(timetable, records, np.int64(chosen[place]), steps[1:])
        if _changes(state, operators, steps[:length], work):
            return place
    return len(chosen)
