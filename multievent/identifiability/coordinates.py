"""The coordinates of a verdict: the coefficients on the user's scale, where a design is made of decimals."""

from typing import NamedTuple

import numpy as np

from multievent.compiler.coefficients import Block
from multievent.compiler.problem import Problem
from multievent.compiler.program import Program


class Design(NamedTuple):
    """A program's inputs are `offset` plus this matrix times the coefficients."""

    rows: np.ndarray
    columns: np.ndarray
    entries: np.ndarray
    offset: np.ndarray


def is_deviation(block: Block) -> bool:
    return "effect" in block.specification.family.places


def exact_columns(problem: Problem) -> np.ndarray:
    """Which coefficients an exact verdict covers: all but those of the variances of random effects."""
    covered = np.ones(problem.free.n_fixed_effects, bool)
    for block in filter(is_deviation, problem.free.blocks.values()):
        covered[block.span] = False
    return covered


def design_of(problem: Problem, program: Program, offset: np.ndarray) -> Design:
    """The standard normals of shared random effects stand as known numbers, of no special value."""
    offset, first = offset.copy(), program.inputs.start
    place = {slot: k for k, slot in enumerate(program.origin[program.inputs].tolist())}
    triplets = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    for block in (block for block in problem.free.blocks.values() if block.span.stop > block.span.start):
        specification = block.specification
        rows = [row for row in specification.rows.values() if row.inputs[0] in place]
        parts = block.parts
        if program is not problem.program and (new := [row for row in rows if row.inputs[0] not in parts]):
            extra = specification.columns.context_parts([row.values for row in new])
            parts = parts | {r.inputs[0]: x for r, x in zip(new, extra, strict=True) if np.isfinite(x).all()}
        if rows := [row for row in rows if row.inputs[0] in parts]:
            matrix = block.rows_for(np.array([parts[row.inputs[0]] for row in rows]))[:, block.basis.kept]
            places = program.index[[slot for row in rows for slot in row.inputs]].astype(int) - first
            i, j = np.nonzero(matrix)
            triplets.append((places[i], block.span.start + j, matrix[i, j]))
    for effect in problem.free.effects:
        for slot in place.keys() & set(effect.effect.levels.values()):
            offset[place[slot]] = np.random.default_rng(slot).normal()
    places, columns, entries = (np.concatenate(part) for part in zip(*triplets, strict=True))
    return Design(places, columns, entries, offset)


def free_inputs(block: Block) -> list[int]:
    """The block's inputs if the formula leaves each free of the others, and else none."""
    specification = block.specification
    plain = len(specification.columns.products) == 1 and not specification.effects
    return list(block.parts) if plain and len(block.parts) == block.span.stop - block.span.start else []
