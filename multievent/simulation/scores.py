"""Identifiability of a plugin's own likelihood, from the scores of simulated data at a generic point.

Along a redundant direction the score is zero for every data set. A whole number's factorials leave a trace
of information there, so a direction also counts as redundant if its information does not grow with that number.
"""

import math

import numpy as np
from scipy import sparse

from multievent.compiler.problem import Problem
from multievent.compiler.queries import Query
from multievent.data.design import Design
from multievent.errors import FitError
from multievent.identifiability.verdict import Verdict
from multievent.inference.custom.binding import SUBJECT
from multievent.inference.custom.whole import WholeNumber
from multievent.inference.random_effects import recompiled
from multievent.simulation.histories import simulate_at

_SIZES = (100, 1600)
_LEAST_GROWTH = 4.0  # of a sixteenfold population's information
_MOST_TRACE = 0.7  # the factorials give a half at most
_ZERO = 1e-12
_LOADING, _LOOSE_LOADING = 1e-4, 0.1


class ScoreVerdict(Verdict):
    """The columns of `flat` span the changes of the free numbers, at `point`, that data cannot reveal."""

    basis = "the scores of simulated data"

    def __init__(self, problem: Problem, point: np.ndarray, flat: np.ndarray, tolerance: float) -> None:
        super().__init__(problem, "the model supplies its own likelihood")
        self._point, self._flat, self._tolerance, self.deficiency = point, flat, tolerance, flat.shape[1]

    @property
    def estimable_coefficients(self) -> np.ndarray:
        return self._steady(self.problem.free.user_scale()[1])

    def unchanged(self, query: Query) -> np.ndarray:
        return self._steady(query.linearise(self._point).jacobian)

    def _steady(self, jacobian: sparse.csr_array) -> np.ndarray:
        rows = jacobian.toarray()
        return np.linalg.norm(rows @ self._flat, axis=1) <= self._tolerance * np.linalg.norm(rows, axis=1)


def score_verdict(problem: Problem, whole: WholeNumber | None) -> ScoreVerdict:
    generator = np.random.default_rng(0)
    point = _generic_point(problem, generator)
    if whole is None or whole.excess not in problem.free.blocks:
        bends, vectors = np.linalg.eigh(_information(problem, point, generator))
        return ScoreVerdict(problem, point, vectors[:, bends <= _ZERO * bends.max(initial=0)], _LOADING)
    place = problem.free.blocks[whole.excess].span.start
    design = recompiled(problem, {n: (d, Design.like(s.schedule)) for n, (d, s) in problem.studies.items()})
    (before, _), (bends, vectors) = (
        np.linalg.eigh(_information(design, point, generator, whole=(place, size))) for size in _SIZES
    )
    zero = bends <= _ZERO * bends.max()
    stagnant = ~zero & (bends < _LEAST_GROWTH * before) & (bends < _MOST_TRACE)
    point[place] = math.log(
        max(problem.terms[0].data[SUBJECT].least, 1) * 100
    )  # where the excess is the number
    return ScoreVerdict(
        problem, point, vectors[:, zero | stagnant], _LOOSE_LOADING if stagnant.any() else _LOADING
    )


def _generic_point(problem: Problem, generator: np.random.Generator) -> np.ndarray:
    """Its probabilities are low enough to leave some animals unseen, however many occasions there are."""
    centre, (low, high) = problem.free.centre, problem.free.bounds
    point = centre + generator.uniform(-0.3, 0.3, problem.size)
    for block in problem.free.blocks.values():
        if block.specification.family.domain == "probability":
            point[block.span] -= math.log(max(problem.sources[0].schedule.n_occasions / 2, 1))
    return np.where((low < point) & (point < high), point, centre * generator.uniform(0.5, 1, problem.size))


def _information(
    problem: Problem, point: np.ndarray, generator: np.random.Generator, whole: tuple[int, int] | None = None
) -> np.ndarray:
    """`whole` gives the place and the value of a whole number. Its information is that of its logarithm."""
    ((name, (definition, _)),), scores = problem.studies.items(), []
    for _ in range(40 + 2 * problem.size):
        (data,) = simulate_at(problem, _placed(problem, point, whole), generator)
        again = recompiled(problem, {name: (definition, data)})
        if again.size == problem.size and again.observed:
            free = _placed(again, point, whole)
            loglik, score = again.likelihood.value_and_gradient(free)
            if whole is not None:
                score[whole[0]] *= whole[1] / math.exp(free[whole[0]])
            scores += [score] * (loglik > -np.inf)
    if len(scores) < 20 + problem.size:
        raise FitError("Too few simulated data sets have a likelihood. Check that loglik and simulate agree.")
    return np.array(scores).T @ np.array(scores) / len(scores)


def _placed(problem: Problem, point: np.ndarray, whole: tuple[int, int] | None) -> np.ndarray:
    free = point.copy()
    if whole is not None:
        free[whole[0]] = math.log(max(whole[1] - problem.terms[0].data[SUBJECT].least, 1e-6))
    return free
