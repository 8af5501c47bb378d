"""How an estimator performs over replicates, with the Monte Carlo error of each figure."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from multievent.simulation.replicates import DONE, FAILED, MIXING, ROW, UNCONVERGED, Outcome
from multievent.simulation.scenarios import Case
from multievent.simulation.truths import COEFFICIENTS

Results = Mapping[tuple[int, int], Mapping[str, Outcome]]
MEASURES = ("bias", "relative_bias", "rmse", "coverage", "width", "power")
COUNTS = ("replicates", "used", "failed", "unconverged", "unestimated", "no_interval")
SUMMARY = (
    *("analysis", "quantity", "level", "truth", "mean", "sd", "mean_se"),
    *(name + suffix for name in MEASURES for suffix in ("", "_mcse")),
    *COUNTS,
)
ESTIMATES = ("replicate", "analysis", "outcome", *ROW)
OUTCOMES = ("replicate", "analysis", "outcome", "aic", "message")


def _each(cases: Sequence[Case], results: Results) -> Iterator[tuple[Case, int, str, Outcome]]:
    for scenario, replicate in sorted(results):
        for name in cases[scenario].analyses:
            yield cases[scenario], replicate, name, results[scenario, replicate][name]


def frame(
    cases: Sequence[Case], rows: Sequence[tuple[Case, Sequence[Any]]], columns: Sequence[str]
) -> pd.DataFrame:
    """Each row behind the columns of its scenario."""
    names = list(cases[0].scenario)
    listed = [[*(case.scenario[name] for name in names), *row] for case, row in rows]
    return pd.DataFrame(listed, columns=[*names, *columns])


def outcomes_table(cases: Sequence[Case], results: Results) -> pd.DataFrame:
    rows = [
        (case, [replicate, name, found["outcome"], found["aic"], found.get("message", "")])
        for case, replicate, name, found in _each(cases, results)
    ]
    table, ends = frame(cases, rows, OUTCOMES), [found for *_, found in _each(cases, results)]
    sampled = [name for name in MIXING if any(name in found for found in ends)]
    return table.assign(**{name: [float(found.get(name, "nan")) for found in ends] for name in sampled})


def estimates_table(cases: Sequence[Case], results: Results) -> pd.DataFrame:
    rows = [
        (case, [replicate, name, found["outcome"], *row])
        for case, replicate, name, found in _each(cases, results)
        for row in found["rows"]
    ]
    return frame(cases, rows, ESTIMATES)


def summary_table(
    cases: Sequence[Case], results: Results, null: Mapping[str, float], unconverged: bool
) -> pd.DataFrame:
    gathered: dict[tuple[Case, str], list[Outcome]] = {}
    for case, _, name, found in _each(cases, results):
        gathered.setdefault((case, name), []).append(found)
    rows = [
        (case, [{"analysis": name, **figures}[column] for column in SUMMARY])
        for (case, name), outcomes in gathered.items()
        for figures in _summaries(outcomes, null, (DONE, UNCONVERGED) if unconverged else (DONE,))
    ]
    return frame(cases, rows, SUMMARY)


def null_value(null: Mapping[str, float], quantity: str) -> float:
    return float(null.get(quantity, 0.0 if quantity == COEFFICIENTS else math.nan))


def _summaries(
    outcomes: list[Outcome], null: Mapping[str, float], kept: Sequence[str]
) -> Iterator[dict[str, Any]]:
    usable: dict[tuple[str, str], list[list[float]]] = {}
    for found in outcomes:
        for quantity, level, *figures, status in found["rows"]:
            rows = usable.setdefault((quantity, level), [])
            if found["outcome"] in kept and status != "redundant" and math.isfinite(figures[1]):
                rows.append(figures)
    ends = [found["outcome"] for found in outcomes]
    counts = {"replicates": len(ends), "failed": ends.count(FAILED), "unconverged": ends.count(UNCONVERGED)}
    # An analysis that always fails still has its row.
    for (quantity, level), rows in (usable or {("", ""): []}).items():
        figures = _measures(np.array(rows).reshape(-1, 5), null_value(null, quantity))
        left_out = {"used": len(rows), "unestimated": sum(map(ends.count, kept)) - len(rows)}
        yield {"quantity": quantity, "level": level} | figures | counts | left_out


def _measures(rows: np.ndarray, null: float) -> dict[str, float]:
    truth, estimate, se, lower, upper = rows.T
    error, bounded = estimate - truth, ~np.isnan(lower) & ~np.isnan(upper)
    true = float(truth[0]) if len(set(truth)) == 1 else _mean(truth)[0]
    squared, squared_error = _mean(error**2)
    rmse, bias = math.sqrt(squared), _mean(error)
    covered = np.where(np.isnan(truth), np.nan, (lower <= truth) & (truth <= upper))
    rejected = np.where(np.isnan(null), np.nan, (null < lower) | (upper < null))
    measures = {
        "bias": bias,
        "relative_bias": (bias[0] / abs(true), bias[1] / abs(true)) if true else (math.nan, math.nan),
        "rmse": (rmse, squared_error / (2 * rmse) if rmse else squared_error),
        "coverage": _share(covered[bounded]),
        "width": _mean((upper - lower)[bounded]),
        "power": _share(rejected[bounded]),
    }
    mean, mean_error = _mean(estimate)
    figures = {"truth": true, "mean": mean, "sd": mean_error * math.sqrt(len(rows))}
    figures |= {"mean_se": _mean(se[~np.isnan(se)])[0], "no_interval": int((~bounded).sum())}
    for name, (value, uncertainty) in measures.items():
        figures |= {name: value, f"{name}_mcse": uncertainty}
    return figures


def _mean(values: np.ndarray) -> tuple[float, float]:
    """With its standard error."""
    if not len(values):
        return math.nan, math.nan
    known = len(values) > 1 and np.isfinite(values).all()
    return float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values)) if known else math.nan


def _share(flags: np.ndarray) -> tuple[float, float]:
    share = _mean(flags)[0]
    return share, math.sqrt(share * (1 - share) / max(len(flags), 1))
