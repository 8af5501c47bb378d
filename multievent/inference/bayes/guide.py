"""A normal approximation to the likelihood, which tells the sampler where shared random effects will lie.

Without information in the data this is the non-centred form, and with much it is the centred one. It is an exact
change of variables: a poor approximation costs speed, never correctness.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from multievent.compiler.problem import Problem
from multievent.inference.bayes.prior import LogPrior

_MOST_NUMBERS = 400
_ITERATIONS = 60
_STEP = 1e-4
_COEFFICIENT_SPREAD = 2.0


class Guide(NamedTuple):
    """As `kernels.effects` describes."""

    spans: np.ndarray
    axes: np.ndarray
    pulls: np.ndarray
    offsets: np.ndarray
    information: np.ndarray


NO_GUIDE = Guide(np.zeros((0, 3), np.int64), np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0), np.zeros(0))


def guide_for(problem: Problem, prior: LogPrior, start: np.ndarray) -> Guide:
    """`start` is a possible point. The approximation is made at the mode, with standard deviations held."""
    spans, held = _spans(problem), _deviations(problem)
    if not (len(spans) and problem.observed) or problem.size > _MOST_NUMBERS:
        return NO_GUIDE
    free = prior.to_free(_mode(problem, prior, np.where(held, prior.centre(), start), held))
    scales = np.ones(problem.size)
    for low, high, log_sd in spans:
        scales[low:high] = np.exp(free[log_sd]) if log_sd >= 0 else 1
    steps = _STEP * np.eye(problem.size)
    slopes = problem.likelihood.gradients(np.vstack([free, free + steps])) * ~held / scales
    information = (slopes[0] - slopes[1:]) / _STEP * (~held / scales)[:, None]
    if not np.isfinite(information).all():
        return NO_GUIDE
    sizes, axes = linalg.eigh((information + information.T) / 2)
    information = (axes * np.maximum(sizes, 0)) @ axes.T
    return _conditionals(problem, spans, information, free, slopes[0], scales)


def _spans(problem: Problem) -> np.ndarray:
    """None at all if a standard deviation has a formula or a link of its own."""
    spans = []
    for effect, span, _ in problem.free.effects:
        block = problem.free.blocks.get(effect.sd)
        if span.stop > span.start:
            if block is not None and (block.names != ["Intercept"] or block.specification.link != "log"):
                return NO_GUIDE.spans
            spans.append((span.start, span.stop, -1 if block is None else block.span.start))
    return np.array(spans, np.int64).reshape(-1, 3)


def _deviations(problem: Problem) -> np.ndarray:
    held = np.zeros(problem.size, bool)
    for block in problem.free.effects:
        if block.effect.sd in problem.free.blocks:
            held[problem.free.blocks[block.effect.sd].span] = True
    return held


def _mode(problem: Problem, prior: LogPrior, start: np.ndarray, held: np.ndarray) -> np.ndarray:
    density = prior.with_likelihood(problem.likelihood.value_and_gradient)

    def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(point)
        return min(-value, 1e15), -gradient * ~held

    return optimize.minimize(cost, start, jac=True, method="L-BFGS-B", options={"maxiter": _ITERATIONS}).x


def _conditionals(
    problem: Problem,
    spans: np.ndarray,
    information: np.ndarray,
    free: np.ndarray,
    slopes: np.ndarray,
    scales: np.ndarray,
) -> Guide:
    """Each effect given its family's coefficients and earlier effects, with all else integrated out.

    Conditioning on other families would be sharper, but their ridges curve, and a straight pull then misleads.
    """
    first, size, at = spans[0, 0], len(free), free * scales
    family = np.empty(size, object)
    for name, block in problem.free.blocks.items():
        family[block.span] = name
    for effect, span, _ in problem.free.effects:
        family[span] = effect.family
    is_effect = np.arange(size) >= first
    precision = np.where(is_effect, scales, _COEFFICIENT_SPREAD) ** -2.0
    linear = slopes + information @ at
    axes, pulls = np.zeros((size, np.diff(spans[:, :2]).max())), np.zeros((size, size))
    offsets, sizes = np.zeros(size), np.zeros(size)
    for low, high, _ in spans:
        own, kept = slice(low, high), (family == family[low]) & (np.arange(size) < high)
        others = information[np.ix_(~kept, ~kept)] + np.diag(precision[~kept])
        through = np.linalg.solve(others, information[~kept, own]).T
        rows = (information[own] - through @ information[~kept]) * kept
        sizes[own], rotation = linalg.eigh(rows[:, own])
        axes[own, : high - low], pulls[own, :low] = rotation.T, -rotation.T @ rows[:, :low]
        offsets[own] = rotation.T @ (linear[own] - through @ (linear + precision * at * ~is_effect)[~kept])
    return Guide(spans, axes[first:], pulls[first:], offsets[first:], np.maximum(sizes[first:], 0))
