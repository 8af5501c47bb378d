"""Where the optimiser starts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from multievent.compiler.coefficients import given_coefficients
from multievent.compiler.given import Given
from multievent.compiler.likelihood import Likelihood
from multievent.compiler.links import to_link
from multievent.compiler.problem import Problem
from multievent.errors import FormulaError, ValuesError
from multievent.inference.optimise import Point, Surface, evaluate

_INSIDE = 1e-6
_ATTEMPTS = 200
_WORTH_LANES = 16  # free numbers; with fewer, loading the wide kernel costs more than it saves


def surface_of(problem: Problem) -> Surface:
    linear = np.zeros(problem.size, bool)
    for block in problem.free.blocks.values():
        linear[block.span] = block.specification.link == "identity"
    likelihood = problem.likelihood
    wide = likelihood.gradients if likelihood.is_wide and problem.size >= _WORTH_LANES else None
    return Surface(likelihood.value_and_gradient, *problem.free.bounds, linear, wide)


def possible_point(
    surface: Surface, centre: np.ndarray, spread: float, generator: np.random.Generator
) -> Point | None:
    """A random point near the centre, sought ever wider and ever lower if the first is impossible."""
    bounded = np.isfinite(surface.low) | np.isfinite(surface.high)
    for attempt in range(_ATTEMPTS):
        shift = generator.normal(0, max(spread, min(attempt / 10, 2)), len(centre))
        # Small probabilities leave room in their rows.
        shift -= generator.uniform(0, min(attempt / 5, 4))
        inside = centre + np.tanh(shift / 2) * np.minimum(
            np.minimum(centre - surface.low, surface.high - centre), 9
        )
        point = evaluate(surface, np.where(bounded, inside, centre + shift))
        if point.loglik > -np.inf:
            return point
    return None


def free_numbers_at(
    problem: Problem, values: Mapping[str, Any], base: np.ndarray | None = None
) -> np.ndarray:
    """The free numbers that come closest to the values. Families that are left out stay at `base`."""
    free = (problem.free.centre if base is None else base).copy()
    supplied = {name: x for name, x in problem.specifier.read(values).items() if name in problem.free.blocks}
    current = Likelihood(problem.program, problem.inputs, problem.checked, []).values(free)[0]
    index, targets = problem.program.index, []
    for name, given in supplied.items():
        block = problem.free.blocks[name]
        if isinstance(given, Given):
            targets += _targets(problem, given)
        elif len(block.basis.kept):
            free[block.span] = block.design[block.basis.pivots] @ given_coefficients(block, given)
    rests: dict[int, float] = {}
    for _, value, target in targets:
        if value.reference is not None and index[value.reference] < problem.program.n_shared:
            rest = rests.get(value.reference, current[index[value.reference]])
            rests[value.reference] = rest + value.weight * (current[index[value.slot]] - target)
    wanted: dict[str, dict[int, float]] = {}
    for name, value, target in targets:
        specification = problem.specifications[name]
        if value.reference in rests:
            if rests[value.reference] < -1e-9:
                raise ValuesError(f"The values of {name} add up to more than their row holds. Lower them.")
            predictor = np.log(max(target, _INSIDE) / max(rests[value.reference], _INSIDE))
        else:
            low, high = specification.family.range
            predictor = to_link(specification.link, np.clip(target, low + _INSIDE, high - _INSIDE))
        first, *slopes = value.predictor.row.inputs
        wanted.setdefault(name, {}).update({first: float(predictor)} | dict.fromkeys(slopes, 0.0))
    for name, inputs in wanted.items():
        span = problem.free.blocks[name].span
        rows = problem.inputs.matrix[index[list(inputs)] - problem.program.inputs.start][:, span]
        free[span] = np.linalg.lstsq(rows.toarray(), np.array([*inputs.values()]), rcond=None)[0]
    return free


def _targets(problem: Problem, given: Given) -> list[tuple[str, Any, float]]:
    found = [
        (source, member, value)
        for source in problem.sources
        for member in given.family.members
        for value in source.resolver.values.get(member, {}).values()
        if value.predictor is not None and problem.acts(value.predictor.slot)
    ]
    try:
        rows = [
            {n: s.resolver.get(n, member, value.context) for n in given.variables}
            for s, member, value in found
        ]
    except FormulaError:
        raise ValuesError(
            f"The start for {given.family.name} varies by an individual covariate, or by one that no formula uses. "
            "Give one number, or me.Coefficients."
        ) from None
    targets = given.values(rows, [True] * len(rows))
    distinct = {
        value.slot: (given.family.name, value, x) for (*_, value), x in zip(found, targets, strict=True)
    }
    return list(distinct.values())
