"""The forward pass over a forest, with the backward pass as its adjoint.

The walk is depth first and goes back as it leaves each branch, so it holds one path at a time.
"""

import math

import numpy as np

from multievent.kernels.chains import Forest, Operators
from multievent.kernels.jit import kernel

RESCALE_BELOW = 1e-60
# Past these, a state or a cell that underflowed to zero on the way could matter.
LARGEST_SAFE_ADJOINT, LARGEST_SAFE_TOTAL = 1e180, 1e20
# Two cells that underflow hide each other from the adjoints, but only a history so improbable can lean on them.
FAINT_CELL, FAINT_LOG = 1e-200, -400.0


@kernel
def forward_backward(
    operators: Operators, forest: Forest, values: np.ndarray, adjoints: np.ndarray, n_states: int, height: int
) -> float:
    """The sum of count * log P. Adds its gradient to `adjoints`. NaN asks for `careful.pooled`."""
    starts, rows, columns, slots = operators
    depths, applied, origins, counts = forest
    # Entry level * n + s is state s at a level of the path. Unsigned indices spare numba's test for negative ones.
    n, index = np.uint64(n_states), np.uint64
    alpha, beta = np.zeros((height + 2) * n_states), np.zeros((height + 2) * n_states)
    log_scale, scale, path = np.zeros(height + 2), np.ones(height + 2), np.zeros(height + 2, np.int32)
    loglik, lowest, level, origin = 0.0, 0.0, 0, 0
    for node in range(len(depths) + 1):
        depth = depths[node] if node < len(depths) else 0
        while level > depth:
            here, parent, operator = index(level) * n, index(level - 1) * n, index(path[level])
            if scale[level] != 1:
                for s in range(here, here + n):
                    beta[s] *= scale[level]
                    if beta[s] > LARGEST_SAFE_ADJOINT:
                        return np.nan
            for i in range(index(starts[operator]), index(starts[operator + index(1)])):
                onward, slot, row = beta[here + index(columns[i])], index(slots[i]), parent + index(rows[i])
                adjoints[slot] += alpha[row] * onward
                beta[row] += values[slot] * onward
            level -= 1
        if node == len(depths):
            break
        if depth == 0:
            alpha[origin] = 0.0
            origin = origins[node]
            alpha[origin] = 1.0
        level += 1
        here, parent, operator = index(level) * n, index(depth) * n, index(applied[node])
        path[level], total = operator, 0.0
        for s in range(here, here + n):
            alpha[s] = 0.0
        for i in range(index(starts[operator]), index(starts[operator + index(1)])):
            mass = alpha[parent + index(rows[i])] * values[index(slots[i])]
            alpha[here + index(columns[i])] += mass
            total += mass
        log_scale[level], scale[level] = log_scale[depth], 1.0
        if not RESCALE_BELOW <= total <= LARGEST_SAFE_TOTAL:
            if not 1 / LARGEST_SAFE_ADJOINT <= total <= LARGEST_SAFE_TOTAL:
                return np.nan
            scale[level] = 1 / total
            log_scale[level] += math.log(total)
            lowest = min(lowest, log_scale[level])
            for s in range(here, here + n):
                alpha[s] *= scale[level]
            total = 1.0
        weight = counts[node]
        if weight != 0:
            loglik += weight * (math.log(total) + log_scale[level])
            weight /= total
        for s in range(here, here + n):
            beta[s] = weight
    if lowest < FAINT_LOG:
        for slot in slots:
            if abs(values[slot]) < FAINT_CELL:
                return np.nan
    return loglik


@kernel
def divide_by(slots: np.ndarray, counts: np.ndarray, values: np.ndarray, adjoints: np.ndarray) -> float:
    """Minus the sum of count * log(value), for the denominators of conditioning. NaN is as above."""
    loglik = 0.0
    for k in range(len(slots)):
        if not values[slots[k]] * LARGEST_SAFE_ADJOINT >= 1:
            return np.nan
        loglik -= counts[k] * math.log(values[slots[k]])
        adjoints[slots[k]] -= counts[k] / values[slots[k]]
    return loglik
