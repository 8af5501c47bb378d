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
    alpha, beta = np.zeros((height + 2, n_states)), np.zeros((height + 2, n_states))
    log_scale, scale, path = np.zeros(height + 2), np.ones(height + 2), np.zeros(height + 2, np.int32)
    loglik, level, origin, n_nodes = 0.0, 0, 0, len(forest.depth)
    for node in range(n_nodes + 1):
        depth = forest.depth[node] if node < n_nodes else 0
        while level > depth:
            if scale[level] != 1:
                for s in range(n_states):
                    beta[level, s] *= scale[level]
                    if beta[level, s] > LARGEST_SAFE_ADJOINT:
                        return np.nan
            for i in range(starts[path[level]], starts[path[level] + 1]):
                onward = beta[level, columns[i]]
                adjoints[slots[i]] += alpha[level - 1, rows[i]] * onward
                beta[level - 1, rows[i]] += values[slots[i]] * onward
            level -= 1
        if node == n_nodes:
            break
        if depth == 0:
            alpha[0, origin] = 0.0
            origin = forest.origin[node]
            alpha[0, origin] = 1.0
        level += 1
        path[level] = forest.operator[node]
        for s in range(n_states):
            alpha[level, s] = 0.0
        total = 0.0
        for i in range(starts[path[level]], starts[path[level] + 1]):
            mass = alpha[depth, rows[i]] * values[slots[i]]
            alpha[level, columns[i]] += mass
            total += mass
        log_scale[level], scale[level] = log_scale[depth], 1.0
        if total < RESCALE_BELOW:
            if total * LARGEST_SAFE_ADJOINT < 1:
                return np.nan
            scale[level] = 1 / total
            log_scale[level] += math.log(total)
            for s in range(n_states):
                alpha[level, s] *= scale[level]
            total = 1.0
        count = forest.count[node]
        if count != 0:
            loglik += count * (math.log(total) + log_scale[level])
        for s in range(n_states):
            beta[level, s] = count / total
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
        count = forest.count[node]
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
