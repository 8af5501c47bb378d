"""Standard errors by the delta method, intervals on the link scale, and the status of each value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
import pandas as pd
from scipy import sparse

from multievent.compiler.levels import with_figures
from multievent.compiler.links import from_link, slope, to_link
from multievent.compiler.problem import Problem
from multievent.compiler.queries import Query
from multievent.errors import FitError
from multievent.inference.optimise import Optimum

# A direction is flat if its standard error would pass 100 logits, or if rounding could explain its curvature.
_FLAT_CURVATURE, _FLAT_SHARE = 1e-4, 1e-9
_TOO_STEEP = 1e100
_FLAT_LOADING, _SATURATED_LOADING = 1e-3, 0.05
_NEAR_LIMIT, _TAIL, _HUGE = 1e-3, 0.02, 1e5
_NO_LOSS = 0.01  # in log L
_UNDERFLOW = 1e-100
_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """`root @ root.T` is the covariance of the free numbers along the directions where the likelihood bends."""

    root: np.ndarray
    flat: np.ndarray  # [free number, direction]: the others
    units: np.ndarray
    adrift: np.ndarray  # the flat directions that remain if boundary estimates are taken as known
    n_held: int = 0  # the last flat directions are numbers that press against a bound
    available: bool = True
    loose: np.ndarray | None = None  # far out on their link, yet as good in the middle of it

    @classmethod
    def from_hessian(
        cls, hessian: np.ndarray, held: np.ndarray, units: np.ndarray, deficiency: int = 0
    ) -> "Uncertainty":
        """`held` numbers count as flat. So do `deficiency` directions in all, whatever rounding has bent them."""
        inner = hessian[np.ix_(~held, ~held)] * np.outer(units[~held], units[~held])
        if not np.isfinite(inner).all():
            return cls.unavailable(len(held))
        bends, vectors = np.linalg.eigh(inner)
        directions = np.zeros((len(held), len(bends)))
        directions[~held] = units[~held, None] * vectors
        firm = bends > _FLAT_CURVATURE + _FLAT_SHARE * bends.max(initial=0)
        firm[: max(deficiency - held.sum(), 0)] = False
        flat = np.hstack([directions[:, ~firm], np.diag(units)[:, held]])
        root = directions[:, firm] / np.sqrt(bends[firm])
        return cls(root, flat, units, directions[:, ~firm], int(held.sum()))

    @classmethod
    def at(cls, optimum: Optimum, units: np.ndarray, far_out: np.ndarray, deficiency: int) -> "Uncertainty":
        """A number that is `far_out` on its link, and free to go further, is a boundary estimate."""
        whole = cls.from_hessian(optimum.hessian, optimum.held, units, deficiency)
        saturated = far_out & (np.linalg.norm(whole.adrift, axis=1) > _SATURATED_LOADING)
        if not saturated.any():
            return whole
        return replace(
            whole, adrift=cls.from_hessian(optimum.hessian, optimum.held | saturated, units).adrift
        )

    @classmethod
    def unavailable(cls, size: int) -> "Uncertainty":
        none = np.zeros((size, 0))
        return cls(none, none, np.ones(size), none, available=False)

    def variance(self, jacobian: sparse.csr_array) -> np.ndarray:
        return _squared_lengths(jacobian, self.root) if self.available else np.full(jacobian.shape[0], np.nan)

    def is_flat(self, jacobian: sparse.csr_array, held: bool = True) -> np.ndarray:
        """Which rows change along a direction that the likelihood does not resist."""
        return self._changes(jacobian, self.flat[:, : self.flat.shape[1] - (0 if held else self.n_held)])

    def is_adrift(self, jacobian: sparse.csr_array) -> np.ndarray:
        """The same, where no boundary estimate is the cause."""
        return self._changes(jacobian, self.adrift)

    def is_loose(self, jacobian: sparse.csr_array) -> np.ndarray:
        loose = np.flatnonzero([] if self.loose is None else self.loose)
        return self._changes(jacobian, 1.0 * (np.arange(len(self.units))[:, None] == loose))

    def _changes(self, jacobian: sparse.csr_array, directions: np.ndarray) -> np.ndarray:
        if not directions.shape[1]:
            return np.zeros(jacobian.shape[0], bool)
        # Only a row's direction counts, and squares overflow.
        if not (np.abs(jacobian.data) < _TOO_STEEP).all():
            jacobian = jacobian.copy()
            jacobian.data = np.nan_to_num(jacobian.data)
            jacobian.data /= np.repeat(abs(jacobian).max(axis=1).toarray().clip(1), np.diff(jacobian.indptr))
        return _squared_lengths(jacobian, directions) > _FLAT_LOADING**2 * (jacobian.power(2) @ self.units**2)


def _squared_lengths(jacobian: sparse.csr_array, directions: np.ndarray) -> np.ndarray:
    if jacobian.shape[0] <= _ROWS_AT_ONCE:
        with np.errstate(over="ignore"):
            return ((jacobian @ directions) ** 2).sum(axis=1)
    starts = range(0, jacobian.shape[0], _ROWS_AT_ONCE)
    return np.concatenate(
        [_squared_lengths(jacobian[low : low + _ROWS_AT_ONCE], directions) for low in starts]
    )


def far_out(problem: Problem, free: np.ndarray) -> np.ndarray:
    """Which free numbers are deep in a tail of their link. A positive number, such as a count, may well be large."""
    far = np.zeros(len(free), bool)
    for block in problem.free.blocks.values():
        if block.specification.link != "identity":
            values = from_link(block.specification.link, free[block.span])
            is_probability = block.specification.family.domain == "probability"
            far[block.span] = (values < _TAIL) | (values > (1 - _TAIL if is_probability else _HUGE))
    return far


def loose_numbers(problem: Problem, optimum: Optimum) -> np.ndarray:
    """Where only a product is known to be zero, each factor runs to a boundary that means nothing."""
    loose, centre = np.zeros(problem.size, bool), problem.free.centre
    if problem.size == problem.free.n_fixed_effects:
        for k in np.flatnonzero(far_out(problem, optimum.free)):
            moved = np.where(np.arange(problem.size) == k, centre, optimum.free)
            loose[k] = problem.likelihood.value_and_gradient(moved)[0] > optimum.loglik - _NO_LOSS
    return loose


def quantile(level: float) -> float:
    if not (isinstance(level, float | np.floating) and 0 < level < 1):
        raise FitError(f"level={level!r} must lie between 0 and 1, as in 0.95.")
    return NormalDist().inv_cdf(0.5 + level / 2)


def estimates_table(
    query: Query,
    free: np.ndarray,
    uncertainty: Uncertainty,
    level: float,
    c_hat: float,
    identified: np.ndarray | bool = True,
) -> pd.DataFrame:
    """`identified` is the verdict on each row. The Hessian can take a standard error away, but never grant one."""
    values, jacobian, undetermined = query.linearise(free)
    undetermined |= ~np.isfinite(values)
    least, most, whole = query.limits
    flat, (low, high), above = uncertainty.is_flat(jacobian), query.range, (values - query.floor) / whole
    at_limit = (above <= low + _UNDERFLOW * (query.link != "identity")) | (above >= high)
    near_limit = (values < least + _NEAR_LIMIT * whole) | (values > most - _NEAR_LIMIT * whole)
    near_limit |= (query.link == "log") & (above > 1e3 * np.maximum(query.floor, 1)) & (high == np.inf)
    variance = uncertainty.variance(jacobian)
    adrift = flat & uncertainty.is_adrift(jacobian)
    # A value that reads a number at a bound, and others too, has a standard error from the others.
    unmeasured = (variance == 0) | uncertainty.is_flat(jacobian, held=False)
    # So close to a limit, the slope of a link may round to zero.
    boundary = (
        at_limit
        | (near_limit & (flat | (variance == 0) & (query.variances is None)))
        | (flat & unmeasured & ~adrift)
    )
    status = np.select(
        [
            query.fixed,
            undetermined | np.logical_not(identified) | (flat & uncertainty.is_loose(jacobian)),
            boundary,
            adrift,
        ],
        ["fixed", "redundant", "boundary", "redundant"],
        "estimable",
    )
    se = np.sqrt(c_hat * (variance + query.sampling_variance(free)))
    se = np.where((status == "estimable") & (se > 0), se, np.nan)
    lower, upper = interval(values, se, quantile(level), query.link, query.floor, query.limits)
    estimate = np.where(undetermined, np.nan, values)
    return with_figures(query.shown, estimate=estimate, se=se, lower=lower, upper=upper, status=status)


def interval(
    values: np.ndarray,
    se: np.ndarray,
    cut: float,
    link: str,
    floor: np.ndarray | float,
    limits: Sequence[np.ndarray],
) -> list[np.ndarray]:
    """Made on the link's scale. `floor` and `limits` are as in a `Query`."""
    least, most, whole = limits
    with np.errstate(all="ignore"):
        above = (values - floor) / whole
        spread = se / whole / slope(link, above)
        if np.ndim(floor) and link == "log":  # the log-normal interval for the animals never seen
            spread = np.sqrt(np.log1p(spread**2))
        ends = (from_link(link, to_link(link, above) + side * cut * spread) for side in (-1, 1))
        return [np.clip(floor + whole * end, np.fmin(least, values), np.fmax(most, values)) for end in ends]
