"""Opens, as they were fitted, the results whose likelihood or counts of animals have since been corrected."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from multievent.compiler.counts import withheld
from multievent.compiler.problem import Problem
from multievent.errors import DataError, ModelError
from multievent.fittable import Fittable
from multievent.saving.basis import Conversion
from multievent.saving.checks import constant_left_out, same_values, values_at

NOTE = (
    "This result was saved before a correction to the treatment of losses on capture and of random effects, "
    "and opens as it was fitted. The correction changes its likelihood or its counts of animals, so fit the model "
    "again before you report or compare them."
)


def as_fitted(
    model: Fittable, compiled: Callable[[Fittable], Problem], basis: Any, checks: Mapping[str, Any]
) -> Problem:
    """The present reading of the model, unless the earlier one gives more of the saved numbers back."""

    def agreement(problem: Problem) -> int:
        try:
            point = Conversion(basis, problem).free(checks["point"])
            constant_left_out(problem, point, checks["loglik"])
        except ModelError:
            return -1
        return sum(same_values(values_at(problem, name, point), x) for name, x in checks["derived"].items())

    definitions = {name: replace(own, uncorrected=True) for name, own in model._definitions.items()}
    earlier = model._with(_definitions=definitions)
    try:
        problem = compiled(model)
    except DataError:
        return compiled(earlier)
    has_effects = any(specification.effects for specification in problem.specifications.values())
    concerned = has_effects or withheld(problem) or any(s.roster.data.lost.any() for s in problem.sources)
    if not concerned or (now := agreement(problem)) == len(checks["derived"]):
        return problem
    return other if agreement(other := compiled(earlier)) > now else problem


def is_uncorrected(problem: Problem) -> bool:
    return any(source.definition.uncorrected for source in problem.sources)
