"""Tells an estimate at a finite boundary from one that is only where the search stopped on its way to infinity."""

import numpy as np

from multievent.compiler.queries import Query
from multievent.inference.estimate import Estimate
from multievent.inference.uncertainty import far_out

_FAR = 4.0  # for a number without a link
_NO_LOSS = 1e-3  # in log L


def runs_off(fit: Estimate, query: Query, status: np.ndarray) -> np.ndarray:
    """Further out along the flat directions, a value with a finite limit settles, and the others do not."""
    (low, high), suspect = query.range, np.isin(status, ["boundary", "redundant"])
    if not suspect.any() or high - low < np.inf:
        return np.zeros(len(query), bool)
    problem, free, flat = fit._problem, fit._optimum.free, fit._uncertainty.flat
    outward, far = free - problem.free.centre, far_out(problem, free)
    for block in problem.free.blocks.values():
        if block.specification.link == "identity":
            far[block.span] = np.abs(outward[block.span]) > _FAR
    direction = flat @ np.linalg.lstsq(flat, outward * far)[0]

    def moved(share: float) -> np.ndarray:
        return np.clip(free + share * direction, *problem.free.bounds)

    with np.errstate(all="ignore"):
        here, near, beyond = (query.values(moved(share)) for share in (0, 0.25, 0.5))
        first, second = near - here, beyond - near
        growing = (np.abs(first) > 1e-3 + 1e-6 * np.abs(here)) & (second / first > 0.7)
    growing |= np.isinf([near, beyond]).any(axis=0)
    if (growing & (status == "redundant")).any():
        # On a ridge the way back is as good as the way on.
        back, top, on = (problem.likelihood.value_and_gradient(moved(share))[0] for share in (-1, 0, 0.25))
        growing &= (status == "boundary") | (back < top - _NO_LOSS < on)
    return suspect & (growing | np.isinf(here))
