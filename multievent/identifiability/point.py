"""A random point that the formulas can reach, modulo the prime."""

import math
from functools import cached_property

import numpy as np

from multievent.compiler.identity import blank_state
from multievent.compiler.links import inverse_on_tape
from multievent.compiler.problem import Problem
from multievent.compiler.program import Program
from multievent.compiler.queries import Evaluator, Query
from multievent.compiler.tape import ONE
from multievent.identifiability.coordinates import Design, design_of, exact_columns, free_inputs
from multievent.kernels import residues
from multievent.kernels import tape as ops
from multievent.kernels.modular import PRIME
from multievent.kernels.residues import ORDER


class Point:
    """Each coefficient has a random value, and a random exponential that is independent of it."""

    def __init__(self, problem: Problem, seed: int, design: Design | None = None) -> None:
        self.problem, self.generator = problem, np.random.default_rng([seed, 61])
        self.size = problem.free.n_fixed_effects
        self.values, self.exponents = (self.generator.integers(1, m, self.size) for m in (PRIME, ORDER))
        self.presets = self._roots()
        self.design = design or design_of(problem, problem.program, problem.inputs.offset)
        self.likelihood = Run(self, problem.program, self.design)

    def run(self, evaluator: Evaluator) -> "Run":
        program = evaluator.program
        return Run(self, program, design_of(self.problem, program, evaluator.inputs.offset))

    def unchanged(self, query: Query, direction: np.ndarray) -> np.ndarray:
        """Which rows of a query stay as they are along a direction."""
        evaluator, run = query.evaluator, self.run(query.evaluator)
        run.push(direction)
        tangents = np.repeat(run.state.tangents[evaluator.slots], np.diff(evaluator.starts))
        moved = ops.downstream(*run.program.tape[:3], (run.state.tangents != 0) & ~run.is_individual)
        for k in np.flatnonzero(evaluator.individual).tolist():
            own = slice(*evaluator.starts[k : k + 2])
            tangents[own] = run.tangents_by_animal(evaluator, k) if moved[evaluator.slots[k]] else 0
        weights, totals = query.weights.tocoo(), np.zeros(len(query), np.int64)
        entries = residues.read_all(weights.data.astype(float))[0]
        residues.multiply(weights.row.astype(int), weights.col.astype(int), entries, tangents, totals)
        return totals == 0

    @cached_property
    def is_faithful(self) -> bool:
        """Whether the residues obey every relation that the model's real numbers do."""
        problem, program = self.problem, self.problem.program
        code, covered = program.code, np.zeros(len(program.code), bool)
        covered[program.inputs.start + self.design.rows[exact_columns(problem)[self.design.columns]]] = True
        varying = ops.downstream(*program.tape[:3], covered)
        opaque = (code == ops.DIVIDE) | ((code > ops.DIVIDE) & varying)
        opaque[: len(program.constants)] = [math.gcd(c.denominator, ORDER) > 1 for c in program.constants]
        opaque = ops.downstream(*program.tape[:3], opaque)
        doubtful = np.where(np.isin(code, (ops.EXP, ops.EXPM1)), opaque[program.left], code > ops.EXP)
        doubtful &= problem.acting & (self.likelihood.state.preset < 0)
        if doubtful.any():
            doubtful[self._outermost_logs()] = False
            doubtful[program.needed(self._free_values())] = False
        return not doubtful.any()

    def _outermost_logs(self) -> np.ndarray:
        """Those that only a term reads: their slopes are all that a rank needs, and are right."""
        program = self.problem.program
        read = [program.index[source.structure.operators.slots] for source in self.problem.sources]
        logs = np.flatnonzero(program.code == ops.LOG)
        return np.setdiff1d(logs, np.concatenate([program.left, program.right, *read]))

    def _free_values(self) -> np.ndarray:
        """A link is only a change of variable where each value has a coefficient to itself."""
        tape, index = self.problem.tape, self.problem.program.index
        values = [
            inverse_on_tape(tape, block.specification.link, slot)
            for block in self.problem.free.blocks.values()
            if block.specification.link in ("probit", "loglog", "cloglog")
            for slot in free_inputs(block)
        ]
        slots = [*values, *(tape.subtract(ONE, value) for value in values)]
        return np.array([index[slot] for slot in slots if slot < len(index) and index[slot] >= 0], int)

    def _roots(self) -> dict[int, int]:
        """A free value that is raised to fractions is set to u**D, with D their common denominator."""
        program, tape = self.problem.program, self.problem.tape
        powers: dict[int, list[int]] = {}
        for slot in program.origin[program.code == ops.POWER].tolist():
            if tape.right[slot] in tape.constants:
                powers.setdefault(tape.left[slot], []).append(slot)
        presets = {}
        for block in self.problem.free.blocks.values() if powers else ():
            link = block.specification.link
            for predictor in free_inputs(block) if link in ("logit", "log") else ():
                fractions = {
                    slot: tape.constants[tape.right[slot]]
                    for slot in powers.get(inverse_on_tape(tape, link, predictor), ())
                }
                if fractions:
                    degree = math.lcm(*(fraction.denominator for fraction in fractions.values()))
                    root = int(self.generator.integers(2, PRIME))
                    value = pow(root, degree, PRIME)
                    odds = value * pow(1 - value, -1, PRIME) % PRIME
                    presets[tape.exp(predictor)] = value if link == "log" else odds
                    presets |= {slot: pow(root, int(f * degree), PRIME) for slot, f in fractions.items()}
        return presets


class Run:
    """One program at a point."""

    def __init__(self, point: Point, program: Program, design: Design) -> None:
        self.program, self._size, self._design = program, point.size, design
        n, inputs = len(program.code), program.inputs
        preset = np.full(n, -1)
        for slot, value in point.presets.items():
            if slot < len(program.index) and program.index[slot] >= 0:
                preset[program.index[slot]] = value
        self.state = blank_state(program, program.origin, preset)
        values, exponents = self.state.values, self.state.exponents
        self._entries, powers = residues.read_all(design.entries)
        values[inputs], exponents[inputs] = residues.read_all(design.offset)
        residues.multiply(design.rows, design.columns, self._entries, point.values, values[inputs])
        residues.multiply_exponents(design.rows, design.columns, powers, point.exponents, exponents[inputs])
        self.is_individual = ops.downstream(*program.tape[:3], program.code == ops.FEATURE)
        self.shared, self.individual = (
            np.flatnonzero((program.code > ops.FEATURE) & (self.is_individual == own)).astype(np.int32)
            for own in (False, True)
        )
        residues.evaluate(self.state, self.shared)

    def visit(self, features: np.ndarray) -> None:
        residues.visit(self.state, self.program.features, features, self.individual)

    def push(self, direction: np.ndarray) -> None:
        """Sets the tangents of the shared slots, for a direction among the coefficients."""
        inputs = self.state.tangents[self.program.inputs]
        inputs[:] = 0
        residues.multiply(self._design.rows, self._design.columns, self._entries, direction, inputs)
        residues.push(self.state, self.shared)

    def pull(self, adjoints: np.ndarray) -> np.ndarray:
        """The gradient, with respect to the coefficients, of a weighted sum of slots."""
        residues.pull(self.state, adjoints)
        gradient, inputs = np.zeros(self._size, np.int64), adjoints[self.program.inputs]
        residues.multiply(self._design.columns, self._design.rows, self._entries, inputs, gradient)
        return gradient

    def tangents_by_animal(self, evaluator: Evaluator, k: int) -> np.ndarray:
        slot, program = int(evaluator.slots[k]), self.program
        slots = program.needed(np.array([slot]))
        leaves = slots[program.code[slots] == ops.FEATURE]
        computed = slots[(program.code[slots] > ops.FEATURE) & self.is_individual[slots]]
        return residues.tangents_by_animal(
            self.state, leaves, cell_features(evaluator, k, leaves), computed, slot
        )


def cell_features(evaluator: Evaluator, k: int, leaves: np.ndarray) -> np.ndarray:
    """[animal, leaf] for one of an evaluator's cells."""
    features, records = evaluator.cells[k].features, evaluator.cells[k].records
    if features is None or records is None:
        return np.zeros((1, len(leaves)))
    return np.ascontiguousarray(features.matrix(evaluator.program.origin[leaves].tolist(), records).T)
