"""R's natural spline, which formulaic lacks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from formulaic.utils.stateful_transforms import stateful_transform
from scipy.interpolate import BSpline


@stateful_transform
def ns(
    x: Any,
    df: int | None = None,
    knots: float | Sequence[float] | None = None,
    boundary_knots: Sequence[float] | None = None,
    _state: Any = None,
) -> dict[int, np.ndarray]:
    """A natural cubic spline, in the basis of R's `splines::ns`. It is linear beyond its boundary knots."""
    x = np.asarray(x, float)
    if "knots" not in _state:
        low, high = (x.min(), x.max()) if boundary_knots is None else boundary_knots
        inner = np.quantile(x, np.linspace(0, 1, (df or 1) + 1)[1:-1]) if knots is None else np.ravel(knots)
        if not (low < high and np.all((low < inner) & (inner < high))):
            raise ValueError(f"the knots of ns() must lie strictly between {low:g} and {high:g}.")
        _state["knots"] = [float(knot) for knot in (*[low] * 4, *np.sort(inner), *[high] * 4)]
    all_knots = np.array(_state["knots"])
    splines = BSpline(all_knots, np.eye(len(all_knots) - 4)[:, 1:], 3)
    inside = np.clip(x, all_knots[0], all_knots[-1])
    basis = splines(inside) + (x - inside)[:, None] * splines(inside, 1)
    unbent = np.linalg.qr(splines(all_knots[[0, -1]], 2).T, mode="complete")[0][:, 2:]
    return dict(enumerate((basis @ unbent).T, start=1))
