"""Which slots of the tape are the same function of the coefficients.

The test is exact arithmetic modulo a large prime at a random point, so it sees through algebra, and nothing
rounds or saturates. Functions that are neither rational nor exponential count as unrelated, which can only keep
two slots apart.
"""

import math

import numpy as np

from multievent.compiler.network import residue
from multievent.compiler.problem import Problem
from multievent.compiler.program import Program
from multievent.kernels import residues
from multievent.kernels import tape as ops
from multievent.kernels.modular import PRIME
from multievent.kernels.residues import ORDER

_PRIMITIVE_ROOT = 37


def blank_state(program: Program, salt: np.ndarray, preset: np.ndarray) -> residues.Residues:
    """With the constants in place. `salt` tells apart the foreign functions."""
    n = len(program.code)
    values, exponents, tangents = np.zeros((3, n), np.int64)
    for slot, constant in enumerate(program.constants):
        values[slot] = residue(constant)
        divides = math.gcd(constant.denominator, ORDER) == 1
        exponent = constant.numerator * pow(constant.denominator, -1, ORDER) if divides else values[slot]
        exponents[slot] = exponent % ORDER
    salt = np.where(program.code == ops.FOREIGN, salt, program.code + 32 * program.immediate).astype(np.int64)
    base, partials = pow(_PRIMITIVE_ROOT, (PRIME - 1) // ORDER, PRIME), np.zeros((n, 2), np.int64)
    return residues.Residues(*program.tape[:3], salt, preset, base, values, exponents, partials, tangents)


def signatures(problem: Problem, slots: list[int]) -> list[int]:
    """Equal for slots that are the same function, and otherwise but for a chance of about one in the prime."""
    program, generator = Program(problem.tape, slots, lanes=False), np.random.default_rng(0)
    salt, functions = np.zeros(len(program.code), np.int64), dict[object, int]()
    for call in program.calls:
        for k in np.flatnonzero(call.outputs >= 0).tolist():
            salt[call.outputs[k]] = functions.setdefault((call.function, k), len(functions))
    state = blank_state(program, salt, np.full(len(salt), -1))
    offset, design = problem.free.design(program.origin[program.inputs])
    values, exponents = state.values[program.inputs], state.exponents[program.inputs]
    values[:], exponents[:] = residues.read_all(offset)
    rows, columns, (entries, powers) = (
        design.row.astype(int),
        design.col.astype(int),
        residues.read_all(design.data),
    )
    residues.multiply(rows, columns, entries, generator.integers(1, PRIME, design.shape[1]), values)
    residues.multiply_exponents(
        rows, columns, powers, generator.integers(1, ORDER, design.shape[1]), exponents
    )
    for numbers, modulus in ((state.values, PRIME), (state.exponents, ORDER)):
        numbers[program.features] = generator.integers(1, modulus, len(program.features))
    residues.evaluate(state, np.flatnonzero(program.code > ops.FEATURE).astype(np.int32))
    return state.values[program.index[np.array(slots, int)]].tolist()
