"""Profile-likelihood intervals, for any function of the coefficients.

The maximum of log L - stiffness (g - aim)^2 / 2 lies exactly on the profile of g, whatever the aim. So the
ordinary optimiser traces the profile, and a root finder moves the aim until the deviance is at its cut-off.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multievent.compiler.queries import Query
from multievent.errors import FitError, warn
from multievent.inference.estimate import Estimate
from multievent.inference.optimise import Optimum, climb, evaluate, polish
from multievent.inference.random_effects import ITERATIONS, Marginal
from multievent.inference.targets import Request, Scale, one_row, query_of_coefficients
from multievent.inference.uncertainty import quantile
from multievent.progress import progress_bar

_STIFFNESS = 10.0  # times the likelihood's own curvature
_MOST_STRIDES = 40
_HARDEST_PULL = 1e7
_BETTER_FIT = 0.005
_CLOSE_ENOUGH = 2e-3  # in the root of the deviance


def profile(
    fit: Estimate,
    name: str,
    *,
    level: float = 0.95,
    rows: int | Sequence[int] | None = None,
    by: str | Sequence[str] = (),
    effects: bool = True,
    at: Any = None,
) -> pd.DataFrame:
    """The table of `estimates`, with the limits at which the deviance rises by c-hat times chi-square(1).

    `rows` picks rows of that table by position. `at` is a table of covariates, as for `predict`.
    """
    query = _profiled_query(fit, Request(name, by, effects, at))
    table = (
        fit.estimates(name, level=level, by=by, effects=effects) if at is None else fit._table(query, level)
    )
    chosen = _positions(rows, len(table), name)
    table.loc[chosen, ["lower", "upper"]] = profile_limits(fit, query, table, chosen, level)
    return table.iloc[chosen]


def profile_curve(
    fit: Estimate,
    name: str,
    row: int = 0,
    *,
    level: float = 0.99,
    points: int = 41,
    by: str | Sequence[str] = (),
    effects: bool = True,
    at: Any = None,
) -> pd.DataFrame:
    """`value` and `deviance`, the rise in -2 log L over c-hat, across the interval at `level`.

    A redundant value has a curve too: it is flat.
    """
    query = _profiled_query(fit, Request(name, by, effects, at))
    (row,) = _positions([row], len(query), name)
    entry = fit._table(query, level).iloc[row]
    if entry["status"] == "fixed" or np.isnan(entry["estimate"]):
        raise FitError(f"Row {row} of {name} is fixed, or has no value in this study, so it has no profile.")
    path = _Path(fit, Marginal(fit._problem), one_row(fit._problem, query, row), entry["se"], fit._optimum)
    ends = [path.limit(side, quantile(level)) for side in (-1, 1)]
    found = [spot.value for spot in path.spots]
    far = 10 * max(abs(path.peak.value), 1)
    ends = [
        end if np.isfinite(end) else np.clip(end, max(min(found), -far), min(max(found), far)) for end in ends
    ]
    values = sorted(np.linspace(ends[0], ends[1], points), key=lambda x: abs(x - path.peak.value))
    spots = [path.peak, *(path.through(value) for value in values)]
    curve = pd.DataFrame({"value": [s.value for s in spots], "deviance": [s.root**2 for s in spots]})
    return curve.sort_values("value", ignore_index=True)


def profile_limits(
    fit: Estimate, query: Query, table: pd.DataFrame, rows: Sequence[int], level: float
) -> np.ndarray:
    """[row, side]. A local optimum that is within the cut-off stretches the interval to include it."""
    cut, marginal = quantile(level), Marginal(fit._problem)
    peaks = [
        item.optimum
        for item in fit._found
        if item.optimum.converged and 2 * (fit._optimum.loglik - item.optimum.loglik) < fit.c_hat * cut**2
    ]
    limits = np.full((len(rows), 2), np.nan)
    with progress_bar("Profiling", len(rows)) as advance:
        for k, row in enumerate(rows):
            if table["status"].iloc[row] in ("estimable", "boundary"):
                own = one_row(fit._problem, query, row)
                paths = [_Path(fit, marginal, own, table["se"].iloc[row], peak) for peak in peaks]
                ends = np.array([[path.limit(side, cut) for side in (-1, 1)] for path in paths])
                limits[k] = ends[:, 0].min(), ends[:, 1].max()
                if np.isnan(limits[k]).any():
                    message = f"The profile of {query.name}, row {row}, could not be followed to a limit."
                    warn(f"{message} Use bootstrap().")
            advance()
    return limits


def _profiled_query(fit: Estimate, request: Request) -> Query:
    query = query_of_coefficients(fit, request, "profile")
    if query.variances is not None:
        raise FitError(
            f"{request.name} is a Horvitz-Thompson estimate. It also varies with the number of animals seen, which "
            "the conditional likelihood leaves out, so a profile would be too narrow. Use estimates() or "
            "bootstrap(), or fit the full likelihood."
        )
    return query


def _positions(rows: Any, size: int, name: str) -> list[int]:
    chosen = range(size) if rows is None else [rows] if np.ndim(rows) == 0 else list(rows)
    for row in chosen:
        if isinstance(row, bool) or not (isinstance(row, Integral) and -size <= int(row) < size):
            raise FitError(f"{name} has no row {row!r}. Its {size} rows are counted from 0.")
    return list(dict.fromkeys(int(row) % size for row in chosen))


class _Spot(NamedTuple):
    """A point of the profile. `root` is the square root of its deviance."""

    aim: float
    position: float
    value: float
    root: float
    free: np.ndarray
    converged: bool = True


class _Path:
    """The profile of one value, outwards from one peak."""

    def __init__(self, fit: Estimate, marginal: Marginal, query: Query, se: float, peak: Optimum) -> None:
        self._fit, self._marginal, self._query, self._scale = fit, marginal, query, Scale.of(query)
        self._weights = query.weights.toarray()[0]
        self._to_free = query.evaluator.inputs.matrix[:, : marginal.size].T.tocsr()
        self._no_effects = np.zeros(fit._problem.size - marginal.size)
        # An estimate with a whole number in it lies a little below the peak of the smooth likelihood.
        top = climb(marginal.surface, evaluate(marginal.surface, peak.free[: marginal.size]), ITERATIONS)
        self._height = max(top.loglik, fit._optimum.loglik)
        self.peak = self._spot(None, top.free, top.loglik)
        self.spots = [self.peak]
        slope = self._scale.forward(self.peak.value)[1]
        if self._scale.link != "identity":
            self._unit = min(se * slope, 1.0) if se > 0 else 1.0
        else:
            self._unit = se if se > 0 else 0.1 * max(abs(self.peak.value), 1.0)
        self._stiffness = _STIFFNESS * fit.c_hat / self._unit**2

    def limit(self, side: int, cut: float) -> float:
        """NaN if the optimiser fails there."""
        inner = self.peak
        for spot in self._outwards(side, cut):
            if spot.root > cut:
                return self._crossing(inner, spot, cut)
            inner = spot
        reached = inner.value
        if self._scale.is_end(inner.position, side) or abs(reached - self.peak.value) > 1e6 * (
            self._unit + abs(self.peak.value)
        ):
            return self._scale.high if side > 0 else self._scale.low
        return reached if inner.converged else np.nan

    def through(self, value: float) -> _Spot:
        """A point of the profile at about this value."""
        position = self._scale.forward(value)[0]
        known = sorted(self.spots, key=lambda spot: spot.position)
        pull = np.interp(position, [s.position for s in known], [s.aim - s.position for s in known])
        return self._solve(position + float(pull))

    def _outwards(self, side: int, cut: float) -> Iterator[_Spot]:
        """Ends at the end of the range, or where the value can go no further."""
        spot, aim, stride = self.peak, self.peak.aim, 0.6 * cut * self._unit
        for _ in range(_MOST_STRIDES):
            if self._scale.is_end(spot.position, side):
                return
            aim += side * stride
            reached = self._solve(aim)
            if abs(reached.position - spot.position) > 1e-7 * self._unit or reached.root > cut:
                spot, stride = reached, stride * (2 if reached.root < 0.5 * cut else 1.2)
                yield spot
            elif stride > _HARDEST_PULL * self._unit:
                return
            else:  # on a boundary, nothing moves until the pull outweighs the likelihood's slope
                stride *= 30

    def _crossing(self, inner: _Spot, outer: _Spot, cut: float) -> float:
        from scipy.optimize import brentq

        known = {inner.aim: inner, outer.aim: outer}

        def excess(aim: float) -> float:
            if aim not in known:
                known[aim] = self._solve(aim)
            gap = min(known[aim].root, 10 * cut) - cut
            return gap if abs(gap) > 1e-6 else 0.0

        aim = brentq(excess, inner.aim, outer.aim, xtol=1e-11 * self._unit, disp=False)
        spot = known[aim]
        if abs(spot.root - cut) < _CLOSE_ENOUGH:
            return spot.value if spot.converged else np.nan
        # The profile has a kink or a cliff here, which a stiffer pull can approach more closely.
        if self._stiffness * self._unit**2 > 1e5 * self._fit.c_hat:
            return np.nan
        self._stiffness *= 30
        self.spots = [self.peak]
        return self.limit(int(np.sign(outer.aim - inner.aim)), cut)

    def _solve(self, aim: float) -> _Spot:
        marginal = self._marginal
        surface = replace(marginal.surface, function=lambda free: self._pulled(free, aim), gradients=None)
        inside = (s for s in self.spots if (s.aim - aim) * (self.peak.aim - aim) >= 0)
        warm = min(inside, key=lambda spot: abs(spot.aim - aim)).free
        starts = [evaluate(surface, free) for free in np.unique([warm, marginal.responsive(warm)], axis=0)]
        best = max((climb(surface, point, ITERATIONS) for point in starts), key=lambda point: point.loglik)
        end = polish(surface, best, ITERATIONS)
        spot = self._spot(aim, end.free, marginal.surface.function(end.free)[0], end.converged)
        self.spots.append(spot)
        return spot

    def _pulled(self, free: np.ndarray, aim: float) -> tuple[float, np.ndarray]:
        loglik, gradient = self._marginal.surface.function(free)
        values, slopes = self._query.evaluator.by_inputs(np.append(free, self._no_effects))
        if not (np.isfinite(values).all() and np.isfinite(slopes.data).all() and loglik > -np.inf):
            return -np.inf, np.zeros(len(free))
        position, slope = self._scale.forward(float(self._weights @ values))
        pull = self._stiffness * (position - aim)
        by_inputs = np.bincount(
            slopes.indices, slopes.data * np.repeat(self._weights, np.diff(slopes.indptr)), slopes.shape[1]
        )
        return loglik - pull * (position - aim) / 2, gradient - pull * slope * (self._to_free @ by_inputs)

    def _spot(self, aim: float | None, free: np.ndarray, loglik: float, converged: bool = True) -> _Spot:
        drop = self._height - loglik
        if drop < -_BETTER_FIT:
            raise FitError(
                f"The profile of {self._query.name} found -2 log L = {-2 * loglik:.3f}, lower than the fit's "
                f"{self._fit.neg2loglik:.3f}: the fit is a local optimum. Fit again with more starts=."
            )
        value = float(self._query.values(np.append(free, self._no_effects))[0])
        position = self._scale.forward(value)[0]
        root = float(np.sqrt(2 * max(drop, 0) / self._fit.c_hat))
        return _Spot(position if aim is None else aim, position, value, root, free, converged)
