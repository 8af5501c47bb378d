"""The tape and its adjoint in vector lanes. Slot i lives in row `local[i]`."""

import math

import numpy as np

from multievent.kernels import operations as ops
from multievent.kernels.jit import kernel
from multievent.kernels.operations import LARGE, Tape
from multievent.kernels.vectors import WIDTH, add_to, all_between, everywhere, load, store


@kernel
def run(tape: Tape, slots: np.ndarray, local: np.ndarray, value: np.ndarray) -> bool:
    """False as soon as a lane leaves `operations.in_range`. The rows that it only reads must be in range."""
    code, left, right, immediate = tape
    for slot in slots:
        i, x, y, operation = local[slot], local[left[slot]], local[right[slot]], code[slot]
        if operation == ops.MULTIPLY:
            store(value, i, load(value, x) * load(value, y))
        elif operation == ops.ADD:
            store(value, i, load(value, x) + load(value, y))
            continue
        elif operation == ops.SUBTRACT:
            store(value, i, load(value, x) - load(value, y))
            is_rest = left[slot] == ops.ONE and code[right[slot]] == ops.EXP
            if is_rest and not all_between(load(value, i), ops.SMALL_REST, 1.0):
                for lane in range(WIDTH):
                    if abs(value[i, lane]) < ops.SMALL_REST:
                        value[i, lane] = -np.expm1(value[local[left[right[slot]]], lane])
            continue
        elif operation == ops.DIVIDE:
            if not all_between(load(value, y) * load(value, y), LARGE**-2, np.inf):
                return False
            store(value, i, load(value, x) / load(value, y))
        elif all_between(load(value, x), value[x, 0], value[x, 0]) and all_between(
            load(value, y), value[y, 0], value[y, 0]
        ):
            store(value, i, everywhere(ops.apply(operation, value[x, 0], value[y, 0], immediate[slot])))
            if not ops.in_range(operation, value[x, 0], value[y, 0], value[i, 0]):
                return False
        elif operation == ops.EXP:
            for lane in range(WIDTH):
                value[i, lane] = math.exp(value[x, lane])
        else:
            for lane in range(WIDTH):
                value[i, lane] = ops.apply(operation, value[x, lane], value[y, lane], immediate[slot])
                if not ops.in_range(operation, value[x, lane], value[y, lane], value[i, lane]):
                    return False
        if not all_between(load(value, i), -LARGE, LARGE):
            return False
    return True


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
        elif operation == ops.DIVIDE:
            share = adjoint / load(value, y)
            add_to(bar, x, share)
            add_to(bar, y, zero - share * load(value, i))
        elif operation == ops.EXP:
            add_to(bar, x, adjoint * load(value, i))
        elif operation == ops.POWER and code[right[slot]] == ops.CONSTANT:
            add_to(bar, x, adjoint * load(value, y) * load(value, i) / load(value, x))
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
        valid &= all_between(load(value, local[slot]), -1e-12, np.inf)
    return valid
