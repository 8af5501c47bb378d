"""Checks on a finished posterior: whether the data fight a prior, and whether its arithmetic was fine enough."""

from typing import NamedTuple

import numpy as np

from multievent.compiler.problem import Problem
from multievent.definition.priors import untruncated
from multievent.inference.bayes.prior import LogPrior, quantiles
from multievent.inference.quadrature import dimensions
from multievent.inference.random_effects import recompiled
from multievent.inference.rounding import Noise, noise_at

# Mean distance from a bound over its sd: 1.73 for a flat density, 1.32 for a half normal, 1 for an exponential.
_PRESSED = 1.15
_NEAR = 0.08
_FAR_TAIL = 1e-3
_DRAWS_CHECKED = 30
# An error in the log-likelihood that varies this much moves no mean by more than as many standard deviations.
_HARMLESS_ERROR = 0.05


def conflicts(prior: LogPrior, free_draws: np.ndarray) -> list[str]:
    """Where the draws pile up against a bound that a prior sets, or lie far out in its tail."""
    found = {}
    for family, anchor, values in prior.anchored(free_draws.reshape(-1, prior.size)) if prior.size else ():
        lowest, middle, highest = quantiles(anchor.prior, np.array([_FAR_TAIL, 0.5, 1 - _FAR_TAIL]))
        place, spread = f"{family} ({anchor.target})", np.ptp(quantiles(anchor.prior, np.array([0.05, 0.95])))
        for bound in set(anchor.prior.support) - {-np.inf, np.inf, *anchor.limits}:
            distance = np.abs(values - bound)
            if distance.mean() < min(_PRESSED * distance.std(), _NEAR * spread):
                found[place] = (
                    f"The prior {anchor.prior} on {place} excludes what the data favour: the draws pile up at "
                    f"{bound:g}. Move that bound, unless it is a fact."
                )
        median, density = np.median(values), untruncated(anchor.prior).pdf
        flat = anchor.prior.kind in ("uniform", "log_uniform")
        if not (flat or lowest < median < highest) and density(median) < 0.05 * density(middle):
            found[place] = (
                f"The prior {anchor.prior} on {place} conflicts with the data: the posterior, near {median:.3g}, "
                "lies far out in its tail and is drawn in by it. Check its scale, or widen it."
            )
    return list(found.values())


def check_rounding(problem: Problem, free_draws: np.ndarray) -> Noise | None:
    flat = free_draws.reshape(free_draws.shape[0] * free_draws.shape[1], problem.size)
    return noise_at(problem, flat[:: -(-len(flat) // _DRAWS_CHECKED)]) if problem.observed else None


class NodeCheck(NamedTuple):
    """`error` is the standard deviation, over draws, of what a finer quadrature adds to the log-likelihood."""

    nodes: int
    finer: Problem
    error: float

    @property
    def enough(self) -> bool:
        return self.error < _HARMLESS_ERROR

    def __str__(self) -> str:
        return (
            f"Individual random effects are integrated out with {self.nodes} nodes; {self.finer.n_nodes} would "
            f"change the shape of the log posterior by {self.error:.2g}."
        ) + " Give sample() more nodes=, or a narrower prior for the standard deviation." * (not self.enough)


def check_nodes(problem: Problem, free_draws: np.ndarray) -> NodeCheck | None:
    if not (dimensions(problem) and problem.observed and problem.size):
        return None
    nodes, flat = problem.n_nodes, free_draws.reshape(-1, problem.size)
    finer = recompiled(
        problem, nodes=max(2 * nodes - 1 if dimensions(problem) == 1 else 3 * nodes // 2, nodes + 2)
    )
    # The error grows with the standard deviations, so the draws are spread over their range.
    deviations = [e.sd for s in problem.specifications.values() for e in s.effects if e.individual]
    spans = [problem.free.blocks[name].span for name in deviations if name in problem.free.blocks]
    order = np.argsort(sum((flat[:, span].max(axis=1) for span in spans), np.zeros(len(flat))))
    chosen = flat[order[((np.arange(_DRAWS_CHECKED) + 0.9) / _DRAWS_CHECKED * len(flat)).astype(int)]]
    coarse, fine = (
        np.array([p.likelihood.value_and_gradient(x)[0] for x in chosen]) for p in (problem, finer)
    )
    return NodeCheck(nodes, finer, float(np.std(fine - coarse)))
