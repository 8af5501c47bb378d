"""Runs a tape of scalar operations, and its adjoint: in plain floats, and in scaled ones where those fail."""

import numpy as np
from numba.extending import register_jitable

from multievent.kernels import scaled
from multievent.kernels.jit import kernel
from multievent.kernels.operations import (  # noqa: F401  # this module is the front of both
    ADD,
    ARGUMENTS,
    CONSTANT,
    COUNT_HAZARD,
    DIVIDE,
    EXP,
    EXPM1,
    FEATURE,
    FOREIGN,
    INPUT,
    LARGE,
    LOG,
    LOG1P,
    LOG_GAMMA,
    MULTIPLY,
    NORMAL_CDF,
    NUDGED_ADD,
    NUDGED_LOG,
    NUDGED_SUBTRACT,
    ONE,
    POWER,
    SMALL_REST,
    SUBTRACT,
    Tape,
    apply,
    in_range,
    needed,
    partials,
)


# Called from Python, these two compile the scaled kernels only once they are needed.
@register_jitable
def run(
    code: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    immediate: np.ndarray,
    slots: np.ndarray,
    values: np.ndarray,
) -> None:
    """Each slot gets its true value, rounded, even if it reads others that round to zero or infinity."""
    if not _run_in_floats(code, left, right, immediate, slots, values):
        scaled.run_on_floats((code, left, right, immediate), slots, values)


@kernel
def _run_in_floats(
    code: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    immediate: np.ndarray,
    slots: np.ndarray,
    values: np.ndarray,
) -> bool:
    for i in slots:
        operation, x, y = code[i], values[left[i]], values[right[i]]
        if operation == MULTIPLY:
            result = x * y
        elif operation == ADD:
            result = x + y
        else:
            result = apply(operation, x, y, immediate[i])
            if (
                operation == SUBTRACT
                and abs(result) < SMALL_REST
                and left[i] == ONE
                and code[right[i]] == EXP
            ):
                result = -np.expm1(values[left[right[i]]])
        if not in_range(operation, x, y, result):
            return False
        values[i] = result
    return True


@register_jitable
def reverse(
    code: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    immediate: np.ndarray,
    slots: np.ndarray,
    values: np.ndarray,
    adjoints: np.ndarray,
) -> None:
    """Hands each slot's adjoint down to its operands, or on to their leaves, and leaves zero in its place."""
    n_left = _reverse_in_floats(code, left, right, immediate, slots, values, adjoints)
    if n_left:
        scaled.reverse_on_floats((code, left, right, immediate), slots[:n_left], values, adjoints)


@kernel
def _reverse_in_floats(
    code: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    immediate: np.ndarray,
    slots: np.ndarray,
    values: np.ndarray,
    adjoints: np.ndarray,
) -> int:
    """Gives the number of slots that are left."""
    for place in range(len(slots) - 1, -1, -1):
        i = slots[place]
        adjoint = adjoints[i]
        if adjoint != 0:
            operation, x, y = code[i], values[left[i]], values[right[i]]
            if not (abs(adjoint) <= LARGE and in_range(operation, x, y, values[i])):
                return place + 1
            if operation == MULTIPLY:
                by_left, by_right = y, x
            else:
                by_left, by_right = partials(operation, x, y, values[i], immediate[i])
            adjoints[i] = 0
            adjoints[left[i]] += adjoint * by_left
            adjoints[right[i]] += adjoint * by_right
    return 0


@kernel
def downstream(code: np.ndarray, left: np.ndarray, right: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """The marked slots, and all that read them."""
    reached = marked.copy()
    for i in range(len(code)):
        if code[i] > FEATURE and (reached[left[i]] or reached[right[i]]):
            reached[i] = True
    return reached


@kernel
def roundings(code: np.ndarray, left: np.ndarray, right: np.ndarray, immediate: np.ndarray) -> np.ndarray:
    """About how many roundings each slot's relative error comes from, if no difference magnifies them."""
    counts = np.zeros(len(code))
    for i in range(len(code)):
        if code[i] == CONSTANT:
            counts[i] = immediate[i] * 2**20 % 1 != 0
        elif code[i] in (ADD, SUBTRACT):
            counts[i] = 1 + max(counts[left[i]], counts[right[i]])
        elif code[i] > FEATURE:
            counts[i] = min(1 + counts[left[i]] + counts[right[i]], 1e12)
    return counts


@kernel
def all_probabilities(values: np.ndarray, slots: np.ndarray) -> bool:
    """Rows sum to one, so a cell can pass 1 only where another falls below 0."""
    valid = True
    for i in slots:
        valid &= values[i] >= -1e-12
    return valid


@kernel
def has_length(vector: np.ndarray) -> bool:
    """Whether its squared length is finite, as an optimiser needs of a gradient."""
    total = 0.0
    for x in vector:
        total += x * x
    return total < np.inf


@kernel
def multiply(
    starts: np.ndarray, columns: np.ndarray, entries: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    """out += A @ x for a matrix in compressed rows, without the overhead of a call into scipy."""
    for row in range(len(starts) - 1):
        for k in range(starts[row], starts[row + 1]):
            out[row] += entries[k] * x[columns[k]]


def run_cells(
    code: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    immediate: np.ndarray,
    slots: np.ndarray,
    values: np.ndarray,
    feature_slots: np.ndarray,
    features: np.ndarray,
    output: int,
    watched: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """One output for each row of `features`, and its derivatives with respect to the watched slots."""
    tape = (code, left, right, immediate)
    results, gradients, done = _cells_in_floats(tape, slots, values, feature_slots, features, output, watched)
    for row in np.flatnonzero(~done):
        values[feature_slots], adjoints = features[row], np.zeros(len(values))
        adjoints[output] = 1.0
        scaled.run_on_floats(tape, slots, values)
        scaled.reverse_on_floats(tape, slots, values, adjoints)
        results[row], gradients[row] = values[output], adjoints[watched]
    return results, gradients


@kernel
def _cells_in_floats(
    tape: Tape,
    slots: np.ndarray,
    values: np.ndarray,
    feature_slots: np.ndarray,
    features: np.ndarray,
    output: int,
    watched: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    results, gradients = np.empty(len(features)), np.empty((len(features), len(watched)))
    adjoints, done = np.zeros(len(values)), np.zeros(len(features), np.bool_)
    for row in range(len(features)):
        for column, slot in enumerate(feature_slots):
            values[slot] = features[row, column]
        done[row] = _run_in_floats(*tape, slots, values)
        results[row] = values[output]
        if done[row] and len(watched):
            adjoints[output] = 1.0
            if _reverse_in_floats(*tape, slots, values, adjoints):
                done[row], adjoints = False, np.zeros(len(values))
            for column, slot in enumerate(watched):
                gradients[row, column] = adjoints[slot]
                adjoints[slot] = 0.0
    return results, gradients, done
