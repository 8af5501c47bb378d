"""The forward and backward passes in scaled numbers, for chances that differ by more than floats can hold."""

import numpy as np

from multievent.kernels import scaled
from multievent.kernels.chains import NONE, Forest, Operators, Records, Timetable, chain
from multievent.kernels.jit import kernel
from multievent.kernels.lanes import DONE, IMPOSSIBLE, Bundle
from multievent.kernels.operations import Tape
from multievent.kernels.scaled import of, over, plus, times
from multievent.kernels.vectors import WIDTH


@kernel
def _forward_backward(
    operators: Operators,
    forest: Forest,
    numbers: np.ndarray,
    weight: float,
    bars: np.ndarray,
    n_states: int,
    height: int,
) -> float:
    """As `forward.forward_backward`, but `bars` gets the gradient times `weight`."""
    starts, rows, columns, slots = operators
    alpha, beta = np.zeros((2, height + 2, n_states), np.complex128)
    path = np.zeros(height + 2, np.int32)
    loglik, level, n_nodes = 0.0, 0, len(forest.depth)
    for node in range(n_nodes + 1):
        depth = forest.depth[node] if node < n_nodes else 0
        while level > depth:
            for i in range(starts[path[level]], starts[path[level] + 1]):
                onward, slot, row = beta[level, columns[i]], slots[i], rows[i]
                if onward.real != 0:
                    bars[slot] = plus(bars[slot], times(alpha[level - 1, row], onward))
                    beta[level - 1, row] = plus(beta[level - 1, row], times(numbers[slot], onward))
            level -= 1
        if node == n_nodes:
            break
        if depth == 0:
            alpha[0] = 0.0
            alpha[0, forest.origin[node]] = 1.0
        level += 1
        path[level], alpha[level], beta[level], total = forest.operator[node], 0.0, 0.0, of(0.0)
        for i in range(starts[path[level]], starts[path[level] + 1]):
            mass = times(alpha[depth, rows[i]], numbers[slots[i]])
            alpha[level, columns[i]], total = plus(alpha[level, columns[i]], mass), plus(total, mass)
        if not 0 < total.real < np.inf:
            alpha[level] = 0.0
            if forest.counts[node] > 0:
                return -np.inf
        elif forest.counts[node] > 0:
            loglik += forest.counts[node] * scaled.log(total)
            beta[level] = over(of(weight * forest.counts[node]), total)
    return loglik


@kernel
def _divide_by(slot: int, count: float, numbers: np.ndarray, bars: np.ndarray) -> float:
    """The log of a denominator. Takes `count` times its gradient from `bars`."""
    if count != 0:
        bars[slot] = plus(bars[slot], over(of(-count), numbers[slot]))
    return scaled.log(numbers[slot])


@kernel
def pooled(
    tape: Tape,
    operators: Operators,
    forest: Forest,
    denominators: np.ndarray,
    entered: np.ndarray,
    values: np.ndarray,
    adjoints: np.ndarray,
    n_states: int,
    height: int,
) -> float:
    """The log-likelihood, conditioning included. Adds its gradient to `adjoints`, at the tape's leaves."""
    numbers, computed = scaled.evaluated(tape, np.concatenate((operators.slots, denominators)), values)
    bars = np.zeros_like(numbers)
    loglik = _forward_backward(operators, forest, numbers, 1.0, bars, n_states, height)
    for k, slot in enumerate(denominators):
        loglik -= entered[k] * _divide_by(slot, entered[k], numbers, bars)
    scaled.hand_down(tape, computed, numbers, bars, adjoints)
    return loglik if loglik < np.inf else -np.inf


@kernel
def lanes(
    tape: Tape,
    operators: Operators,
    timetable: Timetable,
    records: Records,
    bundle: Bundle,
    n_states: int,
    values: np.ndarray,
    weights: np.ndarray,
    logs: np.ndarray,
    adjoints: np.ndarray,
    blocks: np.ndarray,
) -> int:
    """As `lanes.run_bundle`, for the blocks that it left. The gradient is added to `adjoints`, at the leaves."""
    numbers, shared = scaled.evaluated(tape, bundle.shared, values)
    bars, steps = np.zeros_like(numbers), np.empty(2 * records.events.shape[1], np.int32)
    for lane, record in enumerate(bundle.records):
        if not blocks[lane // WIDTH]:
            continue
        for k, slot in enumerate(bundle.feature_slots):
            numbers[slot] = of(bundle.features[lane // WIDTH, k, lane % WIDTH])
        scaled.run(tape, bundle.computed, numbers)
        for i in bundle.checked:
            if not scaled.rounded(numbers[i]) >= -1e-12:
                return IMPOSSIBLE
        path = steps[: chain(timetable, records, record, steps)]
        path = path[path != NONE]
        depth, count = np.arange(len(path)).astype(np.int32), np.zeros(len(path))
        count[-1] = 1.0
        forest = Forest(depth, path, np.zeros(len(path), np.int32), count)
        above, below = (weights[0, lane], weights[1, lane]) if len(adjoints) else (0.0, 0.0)
        logs[0, lane] = _forward_backward(operators, forest, numbers, above, bars, n_states, len(path))
        logs[1, lane] = _divide_by(bundle.denominator, below, numbers, bars)
        scaled.reverse(tape, bundle.computed, numbers, bars)
    scaled.hand_down(tape, shared, numbers, bars, adjoints)
    return DONE
