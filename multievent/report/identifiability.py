"""Chooses between the exact verdict and one that needs a fit."""

from typing import Any

import numpy as np

from multievent.compiler.given import Coefficients
from multievent.compiler.problem import Problem
from multievent.identifiability.coordinates import exact_columns
from multievent.identifiability.point import Point
from multievent.identifiability.report import Identifiability, examine
from multievent.identifiability.verdict import has_own_likelihood, require_size, verdict_at, verdict_of
from multievent.inference.findings import NumericalVerdict

_TYPICAL = {"probability": 0.6, "positive": 1.0, "real": 0.0}


def identifiability_of(model: Any, study: Any) -> Identifiability:
    """An own likelihood, a random effect or an unproved term needs a fit: to the data, or to simulated ones."""
    problem = model._compile(study)
    own = has_own_likelihood(problem)
    if not own and exact_columns(problem).all():
        exact = examine(problem)
        if not exact.needs_hessian:
            return Identifiability(exact)
    if not own:
        require_size(problem)
    if problem.observed:
        return Identifiability(model.fit(study)._verdict)
    fit = model.fit(model.simulate(study, _typical_values(problem), seed=0), starts=2)
    # The exact part is about all that the design could give, and not about this one sample.
    known = verdict_of(fit._problem) if own else verdict_at(Point(fit._problem, 0), observed=False)
    verdict = NumericalVerdict(known, fit._optimum.free, fit._uncertainty)
    verdict.reason += ". It rests on a fit to data that were simulated from this design"
    return Identifiability(verdict, of_design=True)


def _typical_values(problem: Problem) -> dict[str, Any]:
    """Coefficients near the centre and of no special kind, so that no two values are equal by accident."""
    names, matrix = problem.free.user_scale()
    numbers = matrix @ (problem.free.centre + np.random.default_rng(0).uniform(-0.4, 0.4, problem.size))
    values: dict[str, Any] = {
        name: _TYPICAL[specification.family.domain]
        for name, specification in problem.specifications.items()
        if not specification.is_fixed
    }
    for family in problem.free.blocks:
        values[family] = Coefficients(
            {t: float(x) for (f, t), x in zip(names, numbers, strict=True) if f == family}
        )
    return values
