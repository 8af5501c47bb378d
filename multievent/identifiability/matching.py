"""Finds free numbers at which a model's values equal given ones: a mirror image, or those of a simpler model."""

import zlib
from collections.abc import Callable

import numpy as np
from scipy import sparse

from multievent.compiler.features import Features
from multievent.compiler.queries import Cells, Evaluator

_STEPS, _LONGEST_STEP = 100, 3.0
_EXACT, _STALLED = 1e-9, 1e-4
Function = Callable[[np.ndarray], np.ndarray]


class Animals(Features):
    """A study's animals, each with individual effects that are the same in every model."""

    def __init__(self, features: Features) -> None:
        vars(self).update(vars(features))

    def column(self, slot: int) -> np.ndarray:
        if slot in self.leaves:
            return super().column(slot)
        effect = next(name for name, node in self.nodes.items() if node == slot)
        return np.random.default_rng(zlib.crc32(str(effect).encode())).uniform(-1.5, 1.5, self.n)

    def cells(self, slot: int, records: np.ndarray) -> Cells:
        return Cells(slot, self, records) if self.leaves or self.nodes else Cells(slot)


def some_of(records: np.ndarray, most: int) -> np.ndarray:
    return records if len(records) <= most else np.random.default_rng(0).choice(records, most, replace=False)


def matched(
    evaluator: Evaluator, target: np.ndarray, start: np.ndarray, n_moving: int, floor: float = 1.0
) -> np.ndarray:
    """Where the cells come nearest to `target`, in proportion to their size above `floor`. A NaN there is free."""
    known = np.isfinite(target)
    wanted = np.arcsinh(target[known] / floor)

    def slopes(free: np.ndarray) -> sparse.csr_array:
        values, by_input = evaluator.by_inputs(free)
        scale = sparse.diags_array(1 / np.hypot(values[known], floor))
        return scale @ (by_input[known] @ evaluator.inputs.matrix[:, :n_moving])

    return nearest_root(
        lambda free: np.arcsinh(evaluator.values(free)[known] / floor) - wanted, slopes, start
    )


def nearest_root(
    miss: Function, slopes: Callable[[np.ndarray], np.ndarray | sparse.csr_array], start: np.ndarray
) -> np.ndarray:
    """Least squares in the first numbers: as many as `slopes` has columns.

    The damping shrinks with the miss, so that a root on a ridge, or at the far end of a link, is reached too.
    """
    point, damping = np.array(start, float), 1e-2
    with np.errstate(all="ignore"):
        now = miss(point)
        for _ in range(_STEPS):
            if not np.abs(now).max(initial=0) > _EXACT:
                break
            jacobian = slopes(point)
            normal, pull, size = jacobian.T @ jacobian, jacobian.T @ now, now @ now
            normal = sparse.csr_array(normal).toarray()
            if not (np.isfinite(normal).all() and pull.any()):
                break
            for _ in range(12):
                step = np.linalg.solve(normal + np.diag(damping * size + 1e-12 * normal.diagonal()), -pull)
                reach = np.abs(step) / np.maximum(np.abs(point[: len(step)]), 1)
                trial = point.copy()
                trial[: len(step)] += step / max(1, reach.max() / _LONGEST_STEP)
                if (then := miss(trial)) @ then < size:
                    break
                damping *= 10
            else:
                break
            point, now, damping = trial, then, max(damping / 10, 1e-8)
            if now @ now > size * (1 - _STALLED):
                break
    return point
