"""The profile likelihood of one value."""

from typing import TYPE_CHECKING, Any

import numpy as np

from multievent.errors import FitError
from multievent.inference.profile import profile, profile_curve
from multievent.inference.uncertainty import quantile
from multievent.report.plots.series import label_columns
from multievent.report.plots.style import COLOURS, GREY, axes, described, finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_profile(
    fit: Any,
    name: str,
    row: int = 0,
    *,
    level: float = 0.95,
    by: Any = (),
    effects: bool = True,
    at: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The rise in deviance around one row of `estimates(name)`, with the cut-off and the limits at `level`.

    The options are those of `profile`. A redundant value has a flat curve, and no limits.
    """
    if np.ndim(row) or row is None:
        raise FitError(f"row={row!r} must be the position of one row of estimates({name!r}), from 0.")
    cut, request = quantile(level) ** 2, {"by": by, "effects": effects, "at": at}
    curve = profile_curve(fit, name, row, level=1 - (1 - level) / 5, **request)
    table = profile(fit, name, rows=row, level=level, **request)
    entry = table.astype(object).iloc[0]
    ax = axes(ax)
    ax.plot(curve["value"], curve["deviance"], color=COLOURS[0], linewidth=1.8, gid="profile")
    ax.axhline(cut, color=GREY, linestyle="--", linewidth=0.9, gid="cut-off")
    verdict = "redundant: other values fit equally well"
    if entry["status"] != "redundant":
        limits = [entry[side] for side in ("lower", "upper") if np.isfinite(entry[side])]
        ax.vlines(limits, 0, cut, color=COLOURS[1], linewidth=1.1, gid="limits")
        ax.plot(entry["estimate"], 0, "o", color=COLOURS[0], gid="estimate")
        ends = ("not found" if np.isnan(entry[side]) else f"{entry[side]:.5g}" for side in ("lower", "upper"))
        verdict = f"estimate {entry['estimate']:.5g}, {100 * level:g}% limits {' to '.join(ends)}"
    ax.set_ylim(-0.03 * cut, 1.9 * cut)
    labels = described({column: entry[column] for column in label_columns(table)})
    rise = "rise in −2 log L" + f" / {fit.c_hat:g}" * (fit.c_hat != 1)
    return finish(ax, fit, f"{name} ({labels})" if labels else str(name), rise, [verdict])
