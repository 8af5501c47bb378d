"""Standard errors by the delta method, intervals on the link scale, and the status of each value."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd
from scipy import sparse

from multievent.compiler.links import from_link, slope, to_link
from multievent.compiler.queries import Query
from multievent.errors import FitError

# A direction is flat if its standard error would pass 100 logits, or if rounding could explain its curvature.
_FLAT_CURVATURE, _FLAT_SHARE = 1e-4, 1e-9
_FLAT_LOADING = 1e-3
_NEAR_LIMIT = 1e-3
_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """`root @ root.T` is the covariance of the free numbers along the directions where the likelihood bends."""

    root: np.ndarray
    flat: np.ndarray  # [free number, direction]: the others
    units: np.ndarray
    available: bool = True
    n_held: int = 0  # the last flat directions are numbers that press against a bound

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
        return cls(directions[:, firm] / np.sqrt(bends[firm]), flat, units, n_held=int(held.sum()))

    @classmethod
    def unavailable(cls, size: int) -> "Uncertainty":
        return cls(np.zeros((size, 0)), np.zeros((size, 0)), np.ones(size), False)

    def variance(self, jacobian: sparse.csr_array) -> np.ndarray:
        return _squared_lengths(jacobian, self.root) if self.available else np.full(jacobian.shape[0], np.nan)

    @property
    def n_unheld(self) -> int:
        """The number of flat directions that no bound explains."""
        return self.flat.shape[1] - self.n_held

    def is_flat(self, jacobian: sparse.csr_array, held: bool = True) -> np.ndarray:
        """Which rows change along a direction that the likelihood does not resist."""
        whole = jacobian.power(2) @ self.units**2
        directions = self.flat if held else self.flat[:, : self.n_unheld]
        return _squared_lengths(jacobian, directions) > _FLAT_LOADING**2 * whole


def _squared_lengths(jacobian: sparse.csr_array, directions: np.ndarray) -> np.ndarray:
    if jacobian.shape[0] <= _ROWS_AT_ONCE:
        return ((jacobian @ directions) ** 2).sum(axis=1)
    starts = range(0, jacobian.shape[0], _ROWS_AT_ONCE)
    return np.concatenate(
        [_squared_lengths(jacobian[low : low + _ROWS_AT_ONCE], directions) for low in starts]
    )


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
    flat, (low, high), above = uncertainty.is_flat(jacobian), query.range, values - query.floor
    at_limit = (above <= low) | (above >= high)
    near_limit = (above < low + _NEAR_LIMIT) | (above > high - _NEAR_LIMIT)
    near_limit |= (query.link == "log") & (above > 1e3 * np.maximum(query.floor, 1)) & (high == np.inf)
    variance = uncertainty.variance(jacobian)
    adrift = uncertainty.is_flat(jacobian, held=False) if uncertainty.n_held else flat
    boundary = at_limit | (flat & near_limit) | (flat & ~adrift & (variance == 0))
    status = np.select(
        [query.fixed, undetermined | np.logical_not(identified), boundary, adrift],
        ["fixed", "redundant", "boundary", "redundant"],
        "estimable",
    )
    se = np.sqrt(c_hat * (variance + query.sampling_variance(free)))
    se = np.where((status == "estimable") & (se > 0), se, np.nan)
    with np.errstate(all="ignore"):
        spread = se / slope(query.link, above)
        if np.ndim(query.floor) and query.link == "log":  # the log-normal interval for the animals never seen
            spread = np.sqrt(np.log1p(spread**2))
        centre, reach = to_link(query.link, above), quantile(level) * spread
        lower, upper = (
            query.floor + np.clip(from_link(query.link, centre + r), low, high) for r in (-reach, reach)
        )
    estimate = np.where(undetermined, np.nan, values)
    return query.labels.assign(estimate=estimate, se=se, lower=lower, upper=upper, status=status)
