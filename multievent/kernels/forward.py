"""The forward pass over a forest, with the backward pass as its adjoint.

The walk is depth first and goes back as it leaves each branch, so it holds one path at a time.
"""

import math

import numpy as np

from multievent.kernels.chains import Forest, Operators
from multievent.kernels.jit import kernel

RESCALE_BELOW = 1e-60
# Past this, a state that underflowed to zero on the way could matter.
LARGEST_SAFE_ADJOINT = 1e240


@kernel
def forward_backward(
    operators: Operators, forest: Forest, values: np.ndarray, adjoints: np.ndarray, n_states: int, height: int
) -> float:
    """The sum of count * log P. Adds its gradient to `adjoints`. NaN asks for `forward_backward_in_logs`."""
    starts, rows, columns, slots = operators
    depths, applied, origins, counts = forest
    # Entry level * n + s is state s at a level of the path. Unsigned indices spare numba's test for negative ones.
    n, index = np.uint64(n_states), np.uint64
    alpha, beta = np.zeros((height + 2) * n_states), np.zeros((height + 2) * n_states)
    log_scale, scale, path = np.zeros(height + 2), np.ones(height + 2), np.zeros(height + 2, np.int32)
    loglik, level, origin = 0.0, 0, 0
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
        if total < RESCALE_BELOW:
            if total * LARGEST_SAFE_ADJOINT < 1:
                return np.nan
            scale[level] = 1 / total
            log_scale[level] += math.log(total)
            for s in range(here, here + n):
                alpha[s] *= scale[level]
            total = 1.0
        weight = counts[node]
        if weight != 0:
            loglik += weight * (math.log(total) + log_scale[level])
            weight /= total
        for s in range(here, here + n):
            beta[s] = weight
    return loglik


@kernel
def forward_backward_in_logs(
    operators: Operators, forest: Forest, values: np.ndarray, adjoints: np.ndarray, n_states: int, height: int
) -> float:
    """The same, slowly, for states whose chances differ by more than floating point can hold."""
    starts, rows, columns, slots = operators
    alpha, beta = np.full((height + 2, n_states), -np.inf), np.full((height + 2, n_states), -np.inf)
    path = np.zeros(height + 2, np.int32)
    loglik, level, n_nodes = 0.0, 0, len(forest.depth)
    for node in range(n_nodes + 1):
        depth = forest.depth[node] if node < n_nodes else 0
        while level > depth:
            for i in range(starts[path[level]], starts[path[level] + 1]):
                onward = beta[level, columns[i]]
                adjoints[slots[i]] += math.exp(min(alpha[level - 1, rows[i]] + onward, 700.0))
                if values[slots[i]] > 0:
                    through = math.log(values[slots[i]]) + onward
                    beta[level - 1, rows[i]] = np.logaddexp(beta[level - 1, rows[i]], through)
            level -= 1
        if node == n_nodes:
            break
        if depth == 0:
            alpha[0] = -np.inf
            alpha[0, forest.origin[node]] = 0.0
        level += 1
        path[level] = forest.operator[node]
        alpha[level] = total = -np.inf
        for i in range(starts[path[level]], starts[path[level] + 1]):
            if values[slots[i]] < -1e-12 and alpha[depth, rows[i]] > -np.inf:
                return -np.inf
            if values[slots[i]] > 0:
                mass = alpha[depth, rows[i]] + math.log(values[slots[i]])
                alpha[level, columns[i]] = np.logaddexp(alpha[level, columns[i]], mass)
                total = np.logaddexp(total, mass)
        count = forest.counts[node]
        beta[level] = -np.inf
        if count > 0:
            if total == -np.inf:
                return -np.inf
            loglik += count * total
            beta[level] = math.log(count) - total
    return loglik


@kernel
def divide_by(slots: np.ndarray, counts: np.ndarray, values: np.ndarray, adjoints: np.ndarray) -> float:
    """Minus the sum of count * log(value), for the denominators of conditioning."""
    loglik = 0.0
    for k in range(len(slots)):
        if not values[slots[k]] > 0:
            return -np.inf
        loglik -= counts[k] * math.log(values[slots[k]])
        adjoints[slots[k]] -= counts[k] / values[slots[k]]
    return loglik
