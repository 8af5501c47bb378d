"""The table that summarises draws."""

from typing import Any

import numpy as np
import pandas as pd

from multievent.inference.bayes import statistics
from multievent.inference.uncertainty import quantile


def summary_table(
    draws: np.ndarray, status: np.ndarray, level: float, prior: np.ndarray | None
) -> pd.DataFrame:
    """From draws [chain, draw, row] of the posterior and [draw, row] of the prior."""
    quantile(level)
    ordered = np.sort(statistics.pooled(draws), axis=0).astype(float)
    fixed, rows = status == "fixed", range(len(status))
    with np.errstate(all="ignore"):
        lower, median, upper = np.quantile(ordered, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
        hpd_lower, hpd_upper = statistics.shortest_interval(ordered, level)
        table = {
            "estimate": np.where(fixed, median, ordered.mean(axis=0)),
            "se": np.where(fixed, 0.0, ordered.std(axis=0, ddof=1)),
            "lower": lower,
            "upper": upper,
            "status": status,
            "median": median,
            "mode": np.array([statistics.mode(ordered[:, k]) for k in rows]),
            "hpd_lower": hpd_lower,
            "hpd_upper": hpd_upper,
        }
        checks: dict[str, Any] = {
            "rhat": statistics.rhat(draws),
            "ess": statistics.ess_bulk(draws),
            "ess_tail": statistics.ess_tail(draws),
            "mcse": statistics.mcse(draws),
            "overlap": [
                np.nan if prior is None else statistics.overlap(ordered[:, k], prior[:, k]) for k in rows
            ],
        }
    return pd.DataFrame(table | {name: np.where(fixed, np.nan, figures) for name, figures in checks.items()})
