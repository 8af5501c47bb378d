"""Draws from the posterior of a plugin's own likelihood, and then of its whole number."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from multievent.compiler.problem import Problem
from multievent.inference.bayes.chains import Plan
from multievent.inference.bayes.prior import LogPrior
from multievent.inference.bayes.sampling import draw_posterior
from multievent.inference.custom import importance
from multievent.inference.custom.binding import SUBJECT, drawn
from multievent.inference.custom.whole import Distribution
from multievent.inference.starts import free_numbers_at
from multievent.kernels.tape import all_probabilities
from multievent.parallel import task_seed


class Sample(NamedTuple):
    free: np.ndarray  # [chain, draw, number]
    statistics: Mapping[str, np.ndarray]
    numbers: np.ndarray | None  # [chain, draw] of the whole number
    distribution: Distribution | None
    notes: tuple[str, ...]


class _Weigher:
    """Evaluates the likelihood without its gradient. In the same pass it draws a whole number that is summed out,
    and averages that number's distribution, which is far smoother than a histogram of its draws."""

    def __init__(self, problem: Problem, summed: bool, generator: np.random.Generator) -> None:
        self._likelihood, self._generator = problem.likelihood, generator
        self._terms = [term.renumbered(problem.program.index) for term in problem.terms]
        self._checked = problem.checked
        self._summation = problem.terms[0].data[SUBJECT].summation if summed else None
        self._chances, self._numbers, self._total = np.zeros(0), np.zeros(0), 0.0

    def weigh(self, free: np.ndarray, offsets: np.ndarray, by_likelihood: bool = True) -> np.ndarray:
        """The log weight of each row of `free`: its offset, plus its log-likelihood."""
        self._chances, self._numbers, self._total = np.zeros(0), np.zeros(len(free)), 0.0
        logs = np.full(len(free), -np.inf)
        with np.errstate(all="ignore"):
            for k in np.flatnonzero(offsets > -np.inf).tolist():
                loglik, chances = self._evaluate(free[k])
                if math.isfinite(loglik):
                    logs[k] = offsets[k] + loglik * by_likelihood
                    if chances is not None:
                        self._record(k, math.exp(min(logs[k], 300)), chances)
        return logs

    def whole_number(self, chosen: np.ndarray) -> tuple[np.ndarray | None, Distribution | None]:
        if self._summation is None:
            return None, None
        least = self._summation.least
        return least + self._numbers[chosen], Distribution(least, self._chances / self._total)

    def _evaluate(self, free: np.ndarray) -> tuple[float, np.ndarray | None]:
        slots = self._likelihood.values(free)[0]
        if not all_probabilities(slots, self._checked):
            return -np.inf, None
        arguments = [term.arguments(slots[term.slots]) for term in self._terms]
        if self._summation is None:
            return sum(
                float(t.term.loglik(**own)) for t, own in zip(self._terms, arguments, strict=True)
            ), None
        del arguments[0][SUBJECT]
        return self._summation.distribution(arguments[0])

    def _record(self, row: int, weight: float, chances: np.ndarray) -> None:
        if len(chances) > len(self._chances):
            self._chances = np.pad(self._chances, (0, len(chances) - len(self._chances)))
        self._chances[: len(chances)] += weight * chances
        self._total += weight
        self._numbers[row] = drawn(chances, self._generator)


def draw(
    problem: Problem,
    prior: LogPrior,
    start: Mapping[str, Any] | None,
    plan: Plan,
    summed: bool,
    short_cut: bool,
) -> Sample:
    plan = replace(plan, seed=task_seed(plan.seed))
    generator = np.random.default_rng(task_seed(plan.seed, "own likelihood"))
    weigher, notes = _Weigher(problem, summed, generator), list[str]()
    if short_cut and problem.observed and 0 < problem.size <= importance.MOST_NUMBERS:
        if (found := _resampled(problem, prior, start, plan, weigher, generator)) is not None:
            note = (
                f"Drawn by importance resampling from a fitted t distribution: {len(found.points):,} points, "
                f"worth {found.effective:,.0f} independent ones. method='nuts' runs NUTS instead."
            )
            free = prior.to_free(found.points)[found.chosen]
            return Sample(free, {}, *weigher.whole_number(found.chosen), (note,))
        notes.append("Importance resampling failed its checks, so the draws come from NUTS.")
    free, statistics = draw_posterior(problem, prior, start, plan)
    rows = np.arange(plan.chains * plan.draws)
    if summed:
        weigher.weigh(free.reshape(len(rows), problem.size), np.zeros(len(rows)), by_likelihood=False)
    return Sample(free, statistics, *weigher.whole_number(rows.reshape(free.shape[:2])), tuple(notes))


def _resampled(
    problem: Problem,
    prior: LogPrior,
    start: Mapping[str, Any] | None,
    plan: Plan,
    weigher: _Weigher,
    generator: np.random.Generator,
) -> importance.Resampled | None:
    density = prior.with_likelihood(problem.likelihood.value_and_gradient)
    centre = prior.centre()
    if start is not None:
        centre = prior.from_free(free_numbers_at(problem, start, prior.to_free(centre)))
    if (proposal := importance.peak_of(density, centre, generator)) is None:
        return None
    flat = np.zeros(problem.size)
    log_prior = prior.with_likelihood(lambda free: (0.0, flat))

    def weigh(points: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        return weigher.weigh(prior.to_free(points), offsets + [log_prior(point)[0] for point in points])

    return importance.resample(weigh, proposal, (plan.chains, plan.draws), generator)
