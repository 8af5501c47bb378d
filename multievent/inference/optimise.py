"""Climbs from one start to a maximum: quasi-Newton steps, then Newton's until nothing is left to gain."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from multievent.blas import one_blas_thread

Function = Callable[[np.ndarray], tuple[float, np.ndarray]]

GAIN_TOLERANCE = 1e-8
_STEP = 1e-4
_LEAST_DAMPING = 1e-7
_LONGEST_STEP = 5.0
_ONLY_ROUNDING = 30.0  # beyond this on a link, even the sign of the gradient may be noise
_SATURATED = 7.0
_MOST_NEWTON_STEPS, _STALL_STEPS = 300, 10
_DOUBTFUL = (2e-5, 1e-2)  # curvatures
_POINTS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Surface:
    """A log-likelihood with its gradient, and the bounds of its free numbers."""

    function: Function
    low: np.ndarray
    high: np.ndarray
    linear: np.ndarray  # on the identity link: such a number has no natural size, and never saturates
    gradients: Callable[[np.ndarray], np.ndarray] | None = None  # at many points, where that is much quicker

    def units(self, point: np.ndarray) -> np.ndarray:
        """How far each number must move to matter: a logit, or its own size."""
        return np.where(self.linear, np.maximum(np.abs(point), 1.0), 1.0)

    def held(self, point: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The numbers that press against a bound."""
        return ((point <= self.low + 1e-10) & (gradient <= 0)) | (
            (point >= self.high - 1e-10) & (gradient >= 0)
        )


class Point(NamedTuple):
    free: np.ndarray
    loglik: float
    gradient: np.ndarray


class Optimum(NamedTuple):
    free: np.ndarray
    loglik: float
    hessian: np.ndarray  # of minus the log-likelihood; NaN where it cannot be had
    held: np.ndarray
    converged: bool
    message: str


def evaluate(surface: Surface, free: np.ndarray) -> Point:
    free = np.clip(free, surface.low, surface.high)
    return Point(free, *surface.function(free))


@one_blas_thread()
def climb(
    surface: Surface,
    start: Point,
    iterations: int,
    stop: Callable[[Point], bool] | None = None,
    least_gain: float = 1e-12,
) -> Point:
    """L-BFGS. It ends once `stop` is true of its best point, or a step's relative gain is under `least_gain`."""
    from scipy.optimize import minimize

    best = start
    # The first step is the gradient itself where there are bounds, so it must be of the size of a logit.
    scale = max(float(np.abs(start.gradient).max()), 1.0)

    def cost(free: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best
        loglik, gradient = surface.function(free)
        if loglik == -np.inf:  # a finite wall, from which the line search can back away
            return -best.loglik / scale + float(
                np.abs(best.gradient) @ np.abs(free - best.free)
            ) / scale + 1e-8, gradient
        if loglik > best.loglik:
            best = Point(free.copy(), loglik, gradient)
        return -loglik / scale, gradient / -scale

    def watch(intermediate_result: object) -> None:
        if stop is not None and stop(best):
            raise StopIteration

    bounded = np.isfinite(surface.low).any() or np.isfinite(surface.high).any()
    options = {
        "maxiter": iterations,
        "maxfun": 3 * iterations + 20,
        "ftol": least_gain,
        "gtol": 1e-5 / scale,
        "maxcor": 20,
    }
    bounds = list(zip(surface.low, surface.high, strict=True)) if bounded else None
    minimize(cost, start.free, jac=True, method="L-BFGS-B", bounds=bounds, callback=watch, options=options)
    return best


def hessian(surface: Surface, point: Point) -> np.ndarray:
    """Central differences of the exact gradient; one-sided beside an impossible point."""
    steps = _STEP * surface.units(point.free)
    margin = np.minimum(point.free - surface.low, surface.high - point.free)
    steps = np.where(margin > 1e-10, np.minimum(steps, 1e-3 * margin), 1e-2 * steps)
    sides, spans = [], np.zeros(len(steps))
    for low in range(0, len(steps), _POINTS_AT_ONCE):
        own = slice(low, low + _POINTS_AT_ONCE)
        shifts = np.eye(len(steps[own]), len(steps), low) * steps
        gradients = _gradients(surface, point.free + np.vstack([-shifts, shifts])).reshape(2, len(shifts), -1)
        possible = ~np.isnan(gradients[:, :, :1])
        spans[own] = steps[own] * possible.sum(axis=0)[:, 0]
        sides.append(np.subtract(*np.where(possible, gradients, point.gradient)))
    matrix = np.vstack(sides) / np.where(spans > 0, spans, np.nan)[:, None]
    return (matrix + matrix.T) / 2


def _gradients(surface: Surface, points: np.ndarray) -> np.ndarray:
    if surface.gradients is not None:
        return surface.gradients(points)
    results = map(surface.function, points)
    return np.array([gradient if loglik > -np.inf else gradient * np.nan for loglik, gradient in results])


@one_blas_thread()
def polish(surface: Surface, point: Point, iterations: int) -> Optimum:
    """Damped Newton steps. Converged means: no step, bend or retreat from a boundary would gain anything."""
    tolerance = GAIN_TOLERANCE + 1e-13 * abs(point.loglik)
    curvature, measured_at = hessian(surface, point), point.free
    converged, message = False, "the iteration limit was reached"
    heights: list[float] = []
    for _ in range(min(iterations, _MOST_NEWTON_STEPS) + 1):
        heights.append(point.loglik)
        if np.abs((point.free - measured_at) / surface.units(point.free)).max() > _STEP:
            curvature, measured_at = hessian(surface, point), point.free
        moving = ~surface.held(point.free, point.gradient)
        if np.isnan(curvature[np.ix_(moving, moving)]).any():
            message = "the estimate lies at the edge of the values that make each row a distribution"
            break
        model = _Quadratic(surface, point, curvature, moving)
        # Along a curved ridge that is all but flat, steps go on for ever and gain nothing of consequence.
        stalled = len(heights) > _STALL_STEPS and point.loglik - heights[-_STALL_STEPS - 1] < 1e3 * tolerance
        if model.gain < (1e4 if stalled else 1) * tolerance:
            better = model.bend(tolerance) or _retreat(surface, point, tolerance, iterations)
            converged = better is None
            if converged and (settled := model.settle(tolerance)) is not None:
                point, curvature = settled, hessian(surface, settled)
        else:
            better = model.step() if iterations else None
            if better is None:
                # What rounding hides is of no statistical consequence.
                converged = model.gain < 1e4 * tolerance
                message = (
                    "no step improves the likelihood, though its gradient is not zero"
                    if iterations
                    else message
                )
        if better is None:
            break
        point = better
    else:
        curvature = hessian(surface, point)
    held = surface.held(point.free, point.gradient)
    return Optimum(point.free, point.loglik, curvature, held, converged, "" if converged else message)


class _Quadratic:
    """The likelihood near a point, along the eigenvectors of its Hessian."""

    def __init__(self, surface: Surface, point: Point, curvature: np.ndarray, moving: np.ndarray) -> None:
        self._surface, self._point = surface, point
        units = surface.units(point.free)[moving]
        self._bends, vectors = np.linalg.eigh(curvature[np.ix_(moving, moving)] * np.outer(units, units))
        self._directions = np.zeros((len(moving), len(units)))
        self._directions[moving] = units[:, None] * vectors
        self._slopes = point.gradient @ self._directions
        self._floor = _LEAST_DAMPING + 1e-12 * np.abs(self._bends).max(initial=0)
        self.gain = float(self._slopes @ self._lengths(self._floor)) / 2

    def _lengths(self, damping: float) -> np.ndarray:
        return np.clip(self._slopes / (np.abs(self._bends) + damping), -_LONGEST_STEP, _LONGEST_STEP)

    def _at(self, lengths: np.ndarray) -> Point:
        return evaluate(self._surface, self._point.free + self._directions @ lengths)

    def step(self) -> Point | None:
        for damping in self._floor * 10.0 ** np.arange(18):
            lengths = self._lengths(damping)
            best = self._at(lengths)
            if best.loglik > self._point.loglik + 0.05 * (self._slopes @ lengths):
                # Towards a boundary Newton moves one logit at a time, so try those directions further.
                onward = np.where(np.abs(lengths) > 0.3, lengths, 0.0)
                for stretch in (1, 3, 7) if onward.any() else ():
                    further = self._at(lengths + stretch * onward)
                    if not further.loglik > best.loglik:
                        break
                    best = further
                return best
        return None

    def settle(self, tolerance: float) -> Point | None:
        """Beside a ridge, what is left of the gradient looks like curvature. So step onto it, if in doubt."""
        if not ((np.abs(self._bends) > _DOUBTFUL[0]) & (np.abs(self._bends) < _DOUBTFUL[1])).any():
            return None
        trial = self._at(np.where(self._bends > _DOUBTFUL[1], self._lengths(self._floor), 0.0))
        return trial if trial.loglik > self._point.loglik - tolerance else None

    def bend(self, tolerance: float) -> Point | None:
        """Leaves a saddle, such as the one where two classes of a mixture are equal."""
        if not len(self._bends) or self._bends[0] > -1e3 * self._floor:
            return None
        along = np.arange(len(self._bends)) == 0
        trials = (self._at(size * along) for size in (1.0, -1.0, 0.2, -0.2, 0.03, -0.03))
        return next((trial for trial in trials if trial.loglik > self._point.loglik + 10 * tolerance), None)


def _retreat(surface: Surface, point: Point, tolerance: float, iterations: int) -> Point | None:
    """Far out on a link the gradient vanishes whether or not the boundary is the maximum, so look inside."""
    saturated = np.flatnonzero((np.abs(point.free) > _SATURATED) & ~surface.linear)
    doubtful = (point.gradient * point.free <= 0) | (np.abs(point.free) > _ONLY_ROUNDING)
    inward = [np.array([k]) for k in saturated if doubtful[k]]
    for chosen in [*inward, *([saturated] if len(saturated) > 1 else [])]:
        for depth in (0.5 * _SATURATED, _SATURATED, 1.5 * _SATURATED):
            free = point.free.copy()
            free[chosen] -= np.sign(free[chosen]) * max(np.abs(free[chosen]).min() - depth, 0)
            trial = evaluate(surface, free)
            if trial.loglik > point.loglik + 10 * tolerance:
                return climb(surface, trial, max(iterations, 1))
    return None
