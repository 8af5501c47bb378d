"""The Laplace approximation over standard normals, and its gradient, from a likelihood's gradient alone.

With f = log L - u'u / 2, its mode u and H = -f_uu there, the marginal is f - log det(H) / 2. Where
inv(H) = sum of vv', the gradient of log det(H) is minus the sum of the second differences of f's gradient
along each v. Effects that share no animal are moved at once, so hundreds of sites cost as few sweeps as one.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from multievent.compiler.likelihood import Likelihood
from multievent.inference.optimise import Function

_STEP = 1e-4
_BEND_STEP = 0.02  # in conditional standard deviations
_SETTLED = 1e-20  # twice the gain of one more Newton step
_SETTLED_BY_ROUNDING = 1e-12
_STEPS_FOR_A_HESSIAN, _MOST_HESSIANS = 30, 12
_MOST_HUB_TRIALS = 24
_STEPS_WORTH_A_BATCH = 8


class Layout(NamedTuple):
    """`order` lists the effects block by block, then the hubs. Given the hubs, blocks share no animal.

    `block` and the rows of `sweeps` follow `order`. A column of `sweeps` moves a hub, or one effect of each block.
    """

    order: np.ndarray
    block: np.ndarray
    sweeps: np.ndarray


def layout_of(function: Function, point: np.ndarray, n_fixed: int) -> Layout:
    """Finds which effects meet, by moving each in turn from a point where nothing is special."""
    value, gradient = function(point)
    base, size = gradient[n_fixed:], len(point) - n_fixed
    meets = np.eye(size, dtype=bool) | (value == -np.inf)
    for k in range(size):
        moved = point.copy()
        moved[n_fixed + k] += 0.1
        meets[k] |= np.abs(function(moved)[1][n_fixed:] - base) > 1e-12 * (1 + np.abs(base))
    graph = sparse.csr_array(meets | meets.T)
    degrees = np.diff(graph.indptr)
    cuts = np.unique(degrees)[::-1]
    cuts = cuts[np.unique(np.linspace(0, len(cuts) - 1, _MOST_HUB_TRIALS).astype(int))]
    return min((_layout(graph, degrees > cut) for cut in cuts), key=lambda layout: layout.sweeps.shape[1])


def _layout(graph: sparse.csr_array, is_hub: np.ndarray) -> Layout:
    from scipy.sparse.csgraph import connected_components

    local, hubs = np.flatnonzero(~is_hub), np.flatnonzero(is_hub)
    block = connected_components(graph[local][:, local], directed=False)[1]
    local, block = local[np.argsort(block, kind="stable")], np.sort(block)
    place = np.arange(len(block)) - np.searchsorted(block, block)
    sweep = np.append(place, place.max() + 1 + np.arange(len(hubs)))
    sweeps = (sweep[:, None] == np.arange(sweep.max() + 1)).astype(float)
    return Layout(np.append(local, hubs), block, sweeps)


class Laplace:
    """The marginal log-likelihood of the first `n_fixed` free numbers. It remembers its last modes."""

    def __init__(self, likelihood: Likelihood, n_fixed: int, layout: Layout) -> None:
        self._likelihood, self._n_fixed, self._layout = likelihood, n_fixed, layout
        self._places = n_fixed + layout.order
        self._normals, self._inverse = np.zeros(len(layout.order)), np.eye(len(layout.order))

    def __call__(self, fixed: np.ndarray) -> tuple[float, np.ndarray]:
        impossible = -np.inf, np.zeros(self._n_fixed)
        point = self.with_modes(fixed)
        if point is None:
            return impossible
        try:
            root = linalg.cholesky(self._precision(point))
        except (linalg.LinAlgError, ValueError):
            return impossible
        self._inverse = linalg.cho_solve((root, False), np.eye(len(root)))
        value, gradient = self._joint(point)
        if self._n_fixed:
            directions = linalg.solve_triangular(root, self._layout.sweeps).T * _BEND_STEP
            bends = (self._either_side(point, directions) - gradient).sum(axis=(0, 1))
            gradient = gradient + bends / (2 * _BEND_STEP**2)
            shift = self._inverse @ gradient[self._places]  # the modes move with the fixed numbers
            if (size := np.abs(shift).max()) > 0:
                gradient = gradient + size * self._slopes(point, shift[None] / size)[0]
        value -= np.log(np.diag(root)).sum()
        return (float(value), gradient[: self._n_fixed]) if np.isfinite(gradient).all() else impossible

    def with_modes(self, fixed: np.ndarray) -> np.ndarray | None:
        """All free numbers, with the effects at their conditional modes; None if these cannot be found."""
        point = np.append(fixed, np.zeros(len(self._normals)))
        remembered = self._moved(point, self._normals)
        inverse = self._inverse
        if self._joint(remembered)[0] >= self._joint(point)[0]:
            point = remembered
        if self._joint(point)[0] == -np.inf:
            return None
        for _ in range(_MOST_HESSIANS):
            point, settled = self._ascend(point, inverse)
            if settled:
                self._normals = point[self._places]
                return point
            precision = self._precision(point)
            if not np.isfinite(precision).all():
                break
            bends, vectors = np.linalg.eigh(precision)
            inverse = vectors / np.maximum(np.abs(bends), 0.1) @ vectors.T
        return None

    def joint_precision(self, point: np.ndarray, marginal: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Its inverse has the marginal's covariance for the fixed numbers, and passes that on to the modes."""
        n, places = self._n_fixed, self._places
        crossed = np.zeros((len(places), n))
        for k, step in enumerate(np.eye(n, len(point)) * _STEP * units[:, None]):
            below, above = (self._joint(point + sign * step)[1][places] for sign in (-1, 1))
            crossed[:, k] = np.nan_to_num(below - above) / (2 * step[k])
        precision = self._precision(point)
        whole = np.empty((len(point), len(point)))
        whole[:n, :n] = marginal + crossed.T @ np.linalg.solve(precision, crossed)
        whole[places, :n], whole[:n, places] = crossed, crossed.T
        whole[np.ix_(places, places)] = precision
        return whole

    def _joint(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._likelihood.value_and_gradient(point)
        if value == -np.inf:
            return value, np.full(len(point), np.nan)
        normals = point[self._n_fixed :]
        gradient[self._n_fixed :] -= normals
        return value - normals @ normals / 2, gradient

    def _moved(self, point: np.ndarray, step: np.ndarray) -> np.ndarray:
        moved = point.copy()
        moved[self._places] += step
        return moved

    def _either_side(self, point: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The gradient of f, as [side, step, free number]."""
        points = np.tile(point, (2 * len(steps), 1))
        points[:, self._places] += np.vstack([-steps, steps])
        if len(steps) < _STEPS_WORTH_A_BATCH:
            gradients = np.array([self._joint(moved)[1] for moved in points])
        else:
            gradients = self._likelihood.gradients(points)
            gradients[:, self._n_fixed :] -= points[:, self._n_fixed :]
        return gradients.reshape(2, len(steps), -1)

    def _slopes(self, point: np.ndarray, directions: np.ndarray) -> np.ndarray:
        below, above = self._either_side(point, _STEP * directions)
        return (above - below) / (2 * _STEP)

    def _precision(self, point: np.ndarray) -> np.ndarray:
        _, block, sweeps = self._layout
        changes = -self._slopes(point, sweeps.T).T[self._places]
        matrix, n_local = changes[:, sweeps.argmax(axis=1)], len(block)
        matrix[:n_local, :n_local] *= block[:, None] == block
        matrix[n_local:, :n_local] = matrix[:n_local, n_local:].T
        return (matrix + matrix.T) / 2

    def _ascend(self, point: np.ndarray, inverse: np.ndarray) -> tuple[np.ndarray, bool]:
        """BFGS that ends on the gradient, since log det(H) needs the mode to more digits than f can show."""
        value, gradient = self._joint(point)
        slope, gain = gradient[self._places], np.inf
        for _ in range(_STEPS_FOR_A_HESSIAN):
            step = inverse @ slope
            before, gain = gain, step @ slope
            if gain < _SETTLED or before < gain < _SETTLED_BY_ROUNDING * 1e-4:
                return point, True
            step /= max(np.abs(step).max() / 2, 1)
            for _ in range(25):
                reached, gradient = self._joint(self._moved(point, step))
                if reached >= value - 1e-12 * (1 + abs(value)):
                    break
                step /= 4
            else:
                break
            change = slope - gradient[self._places]
            point, value, slope = self._moved(point, step), reached, gradient[self._places]
            if (bend := step @ change) > 0:
                pulled = inverse @ change / bend
                half = np.outer(step, (1 + change @ pulled) / (2 * bend) * step - pulled)
                inverse = inverse + half + half.T
        return point, bool(gain < _SETTLED_BY_ROUNDING)
