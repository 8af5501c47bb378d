"""The expected-value method: a fit to the expected data gives large-sample bias, precision and power."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from multievent.compiler import quantities
from multievent.errors import FitError, MultieventError
from multievent.inference.uncertainty import quantile
from multievent.parallel import task_seed
from multievent.simulation.expected import each_source, enlarged, expected_histories
from multievent.simulation.performance import null_value
from multievent.simulation.replicates import WITHHELD, rows_of, transformed
from multievent.simulation.scenarios import Analysis, Case, arguments_of
from multievent.simulation.truths import COEFFICIENTS, Truths

COLUMNS = (
    *("analysis", "quantity", "level", "truth", "estimate", "bias", "bias_mcse", "relative_bias"),
    *("se", "cv", "power", "status", "released", "releases_needed", "method"),
)
EXACT = "expected counts"
Target = float | Mapping[str, float] | None


@dataclass(frozen=True, eq=False)
class Planner:
    """Called with a scenario, it gives rows like `COLUMNS`. `se` and `cv` are the targets."""

    quantities: Sequence[str] | None
    null: Mapping[str, float]
    level: float
    se: Target
    cv: Target
    animals: int
    seed: int

    def __call__(self, case: Case) -> list[list[Any]]:
        data, problem, free = case.model._realise(case.design, case.values, task_seed(self.seed))
        _require_expectation(case, problem)
        truths, rows = Truths(case, data, problem, free), []
        listed = [expected_histories(problem, source) for source in problem.sources]
        releases = float(sum(source.roster.counts.sum() for source in problem.sources))
        for name, analysis in case.analyses.items():
            try:
                if any(item is None for item in listed) or _is_random(analysis):
                    data, times = self._large_sample(case, analysis, problem)
                else:
                    data, times = transformed(case, analysis, case.model._unpack(listed), 0), 0
                fit = analysis.model.fit(data, seed=self.seed, workers=1, **analysis.options)
            except MultieventError as error:
                raise type(error)(
                    f"In the analysis {name!r}{f' of {case}' * bool(case.scenario)}: {error}"
                ) from None
            method = f"one simulation of {releases * times:,.0f} animals" if times else EXACT
            for row in rows_of(fit, analysis, truths, self.quantities, self.level):
                figures = self._figures(fit, row, times, releases)
                rows.append([(figures | {"analysis": name, "method": method})[c] for c in COLUMNS])
        return rows

    def _large_sample(self, case: Case, analysis: Analysis, problem: Any) -> tuple[Any, int]:
        """Weighted to the size of the design, so that its standard errors are the design's."""
        design, times = enlarged(problem, case.design, self.animals)
        seed = task_seed(self.seed, case.scenario)
        data = transformed(
            case, analysis, case.model.simulate(design, case.values, seed=seed), task_seed(seed, 0)
        )
        return each_source(lambda part: part.replace(counts=part.counts / times), data), times

    def _figures(self, fit: Any, row: list[Any], times: int, releases: float) -> dict[str, Any]:
        quantity, level, truth, estimate, se, _, _, status = row
        cv = se / abs(estimate) if estimate else math.nan
        if status == "redundant" or (status != WITHHELD and not fit.converged):
            estimate, status = math.nan, status if fit.converged else "not converged"
        distance, reach = abs(estimate - null_value(self.null, quantity)) / se, quantile(self.level)
        shortfall = np.fmax(se / _target(self.se, quantity), cv / _target(self.cv, quantity))
        needed = (
            releases * shortfall**2
            if status != WITHHELD and _grows_with_releases(fit, quantity)
            else math.nan
        )
        return {
            "quantity": quantity,
            "level": level,
            "truth": truth,
            "estimate": estimate,
            "bias": estimate - truth,
            "bias_mcse": se / math.sqrt(times) if times else 0.0,
            "relative_bias": (estimate - truth) / abs(truth) if truth else math.nan,
            "se": se,
            "cv": cv,
            "power": NormalDist().cdf(distance - reach) + NormalDist().cdf(-distance - reach),
            "status": status,
            "released": releases,
            "releases_needed": float(np.ceil(needed)),
        }


def _target(given: Target, quantity: str) -> float:
    value = given.get(quantity) if isinstance(given, Mapping) else given
    return math.nan if value is None else float(value)


def _grows_with_releases(fit: Any, quantity: str) -> bool:
    """Not so where auxiliary data or a few random effects bound the precision, nor for a count of animals."""
    problem = fit._problem
    if problem.terms or problem.free.effects:
        return False
    return quantity == COEFFICIENTS or not np.ndim(quantities.query(problem, quantity).floor)


def _is_random(analysis: Analysis) -> bool:
    """A random change must meet the animals one by one, not in weighted histories."""
    arguments = arguments_of(analysis.transform, 1) if analysis.transform else []
    return any(argument.name == "rng" or argument.kind is argument.VAR_KEYWORD for argument in arguments)


def _require_expectation(case: Case, problem: Any) -> None:
    models = [case.model, *(analysis.model for analysis in case.analyses.values())]
    if any(definition.own_likelihood for model in models for definition in model._definitions.values()):
        raise FitError("A model with its own likelihood has no histories to list or weight. Use me.study.")
    if problem.size > problem.free.n_fixed_effects:
        raise FitError(
            "A random effect that animals share does not average out in a large sample. Give the family a "
            "value for each level, or use me.study."
        )
    if any(analysis.method != "fit" for analysis in case.analyses.values()):
        raise FitError("The expected-value method fits by likelihood. For method='sample', use me.study.")
