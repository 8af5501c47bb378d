"""A posterior's draws, chain by chain."""

from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from multievent.errors import FitError
from multievent.report.plots.series import label_columns
from multievent.report.plots.style import COLOURS, axes, described, finish, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_trace(
    posterior: Any, name: str, row: int | None = None, *, by: Any = (), ax: "Axes | None" = None
) -> "Axes":
    """The draws of one row of `estimates(name)`: by default, the row with the largest R-hat."""
    table = posterior.estimates(name, by=by)
    if row is None and len(table):
        row = int(table["rhat"].fillna(0).to_numpy().argmax())
    if isinstance(row, bool) or not (isinstance(row, Integral) and -len(table) <= row < len(table)):
        raise FitError(f"{name} has no row {row or 0!r}. Its {len(table)} rows are counted from 0.")
    draws, entry = posterior.draws(name, by=by)[:, :, row], table.astype(object).iloc[row]
    ax, entries = axes(ax, (6.8, 2.8)), []
    for k, chain in enumerate(draws):
        (line,) = ax.plot(chain, color=COLOURS[k % len(COLOURS)], linewidth=0.6, alpha=0.75, gid="chain")
        entries.append((line, f"chain {k + 1}"))
    diverged = np.nonzero(posterior._statistics.get("diverging", [[]]))[1]
    if len(diverged):
        (marks,) = ax.plot(diverged, np.full(len(diverged), 0.02), "k|", transform=ax.get_xaxis_transform())
        entries.append((marks, "divergence"))
    legend(ax, entries)
    labels = described({column: entry[column] for column in label_columns(table)})
    mixing = f"R-hat {entry['rhat']:.3f}, effective size {entry['ess']:,.0f}" * bool(
        np.isfinite(entry["rhat"])
    )
    status = entry["status"] * (entry["status"] != "estimable")
    return finish(ax, posterior, "draw", str(name), [labels, status, mixing])
