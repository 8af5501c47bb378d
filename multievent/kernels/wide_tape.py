"""The tape and its adjoint in vector lanes. Slot i lives in row `local[i]`."""

import math

import numpy as np

from multievent.kernels import tape as ops
from multievent.kernels.jit import kernel
from multievent.kernels.vectors import WIDTH, add_to, all_between, everywhere, load, store

Tape = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@kernel
def run(tape: Tape, slots: np.ndarray, local: np.ndarray, value: np.ndarray) -> None:
    code, left, right, immediate = tape
    for slot in slots:
        i, x, y, operation = local[slot], local[left[slot]], local[right[slot]], code[slot]
        if operation == ops.MULTIPLY:
            store(value, i, load(value, x) * load(value, y))
        elif operation == ops.ADD:
            store(value, i, load(value, x) + load(value, y))
        elif operation == ops.SUBTRACT:
            store(value, i, load(value, x) - load(value, y))
        elif operation == ops.DIVIDE:
            store(value, i, load(value, x) / load(value, y))
        elif all_between(load(value, x), value[x, 0], value[x, 0]) and all_between(
            load(value, y), value[y, 0], value[y, 0]
        ):
            store(value, i, everywhere(ops.apply(operation, value[x, 0], value[y, 0], immediate[slot])))
        elif operation == ops.EXP and all_between(load(value, x), ops.LOWEST_EXPONENT, ops.HIGHEST_EXPONENT):
            for lane in range(WIDTH):
                value[i, lane] = math.exp(value[x, lane])
        else:
            for lane in range(WIDTH):
                value[i, lane] = ops.apply(operation, value[x, lane], value[y, lane], immediate[slot])


@kernel
def reverse(tape: Tape, slots: np.ndarray, local: np.ndarray, value: np.ndarray, bar: np.ndarray) -> None:
    """Hands each slot's adjoint down to its operands, and leaves zero in its place."""
    code, left, right, immediate = tape
    zero = everywhere(0.0)
    for place in range(len(slots) - 1, -1, -1):
        slot = slots[place]
        i, x, y, operation = local[slot], local[left[slot]], local[right[slot]], code[slot]
        adjoint = load(bar, i)
        if operation == ops.MULTIPLY:
            add_to(bar, x, adjoint * load(value, y))
            add_to(bar, y, adjoint * load(value, x))
        elif operation in (ops.ADD, ops.SUBTRACT):
            add_to(bar, x, adjoint)
            add_to(bar, y, adjoint if operation == ops.ADD else zero - adjoint)
        elif operation == ops.DIVIDE and all_between(load(value, y), 1e-300, np.inf):
            share = adjoint / load(value, y)
            add_to(bar, x, share)
            add_to(bar, y, zero - share * load(value, i))
        elif operation == ops.EXP and all_between(
            load(value, x), ops.LOWEST_EXPONENT + 1, ops.HIGHEST_EXPONENT - 1
        ):
            add_to(bar, x, adjoint * load(value, i))
        else:
            for lane in range(WIDTH):
                if bar[i, lane] != 0:
                    by_x, by_y = ops.partials(
                        operation, value[x, lane], value[y, lane], value[i, lane], immediate[slot]
                    )
                    bar[x, lane] += bar[i, lane] * by_x
                    bar[y, lane] += bar[i, lane] * by_y
        store(bar, i, zero)


@kernel
def all_probabilities(slots: np.ndarray, local: np.ndarray, value: np.ndarray) -> bool:
    valid = True
    for slot in slots:
        valid &= all_between(load(value, local[slot]), -1e-12, 1e300)
    return valid
