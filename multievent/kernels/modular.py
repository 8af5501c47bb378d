"""Exact arithmetic modulo the prime 2^61 - 1: the tape, and sums over all histories."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from multievent.kernels.chains import NONE, Operators
from multievent.kernels.jit import intrinsic, kernel
from multievent.kernels.operations import ADD, DIVIDE, FEATURE, MULTIPLY, SUBTRACT

PRIME = 2**61 - 1


class Network(NamedTuple):
    """Edges in order: vector[target] += weight * vector[source] @ operator.

    Vector 0 starts as state 0 with certainty. The result is the sum of vector 1.
    """

    source: np.ndarray
    target: np.ndarray
    operator: np.ndarray
    n_vectors: int


@intrinsic
def _folded_product(context: Any, x: Any, y: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide, narrow = ir.IntType(128), ir.IntType(64)
        product = builder.mul(builder.zext(arguments[0], wide), builder.zext(arguments[1], wide))
        low = builder.trunc(builder.and_(product, ir.Constant(wide, PRIME)), narrow)
        return builder.add(low, builder.trunc(builder.lshr(product, ir.Constant(wide, 61)), narrow))

    return types.int64(types.int64, types.int64), generate


@kernel
def plus(x: int, y: int) -> int:
    return x + y - PRIME if x + y >= PRIME else x + y


@kernel
def minus(x: int, y: int) -> int:
    return x - y + PRIME if x < y else x - y


@kernel
def times(x: int, y: int) -> int:
    folded = _folded_product(x, y)
    return folded - PRIME if folded >= PRIME else folded


@kernel
def power(x: int, exponent: int) -> int:
    result = 1
    while exponent:
        if exponent & 1:
            result = times(result, x)
        x, exponent = times(x, x), exponent >> 1
    return result


@kernel
def run(
    code: np.ndarray, left: np.ndarray, right: np.ndarray, values: np.ndarray, partials: np.ndarray
) -> None:
    """Works out the four rational operations. Every other slot keeps the value and partials that it has."""
    for i in range(len(code)):
        x, y = values[left[i]], values[right[i]]
        if code[i] == ADD:
            values[i], partials[i, 0], partials[i, 1] = plus(x, y), 1, 1
        elif code[i] == SUBTRACT:
            values[i], partials[i, 0], partials[i, 1] = minus(x, y), 1, PRIME - 1
        elif code[i] == MULTIPLY:
            values[i], partials[i, 0], partials[i, 1] = times(x, y), y, x
        elif code[i] == DIVIDE:
            inverse = power(y, np.int64(PRIME - 2))
            values[i], partials[i, 0] = times(x, inverse), inverse
            partials[i, 1] = minus(np.int64(0), times(values[i], inverse))


@kernel
def reverse(
    code: np.ndarray, left: np.ndarray, right: np.ndarray, partials: np.ndarray, adjoints: np.ndarray
) -> None:
    for i in range(len(code) - 1, -1, -1):
        if code[i] > FEATURE and adjoints[i]:
            adjoints[left[i]] = plus(adjoints[left[i]], times(adjoints[i], partials[i, 0]))
            adjoints[right[i]] = plus(adjoints[right[i]], times(adjoints[i], partials[i, 1]))


@kernel
def forward_backward(
    operators: Operators,
    network: Network,
    weights: np.ndarray,
    values: np.ndarray,
    adjoints: np.ndarray,
    n_states: int,
) -> int:
    """The network's result. Adds its gradient to `adjoints`."""
    starts, rows, columns, slots = operators
    alpha = np.zeros((network.n_vectors, n_states), np.int64)
    beta = np.zeros((network.n_vectors, n_states), np.int64)
    alpha[0, 0], beta[1] = 1, 1
    for edge, operator in enumerate(network.operator):
        source, target, weight = network.source[edge], network.target[edge], weights[edge]
        if operator == NONE:
            for s in range(n_states):
                alpha[target, s] = plus(alpha[target, s], times(weight, alpha[source, s]))
            continue
        for i in range(starts[operator], starts[operator + 1]):
            mass = times(times(weight, alpha[source, rows[i]]), values[slots[i]])
            alpha[target, columns[i]] = plus(alpha[target, columns[i]], mass)
    for edge in range(len(network.operator) - 1, -1, -1):
        source, target, weight = network.source[edge], network.target[edge], weights[edge]
        operator = network.operator[edge]
        if operator == NONE:
            for s in range(n_states):
                beta[source, s] = plus(beta[source, s], times(weight, beta[target, s]))
            continue
        for i in range(starts[operator], starts[operator + 1]):
            onward = times(weight, beta[target, columns[i]])
            adjoints[slots[i]] = plus(adjoints[slots[i]], times(alpha[source, rows[i]], onward))
            beta[source, rows[i]] = plus(beta[source, rows[i]], times(values[slots[i]], onward))
    return beta[0, 0]
