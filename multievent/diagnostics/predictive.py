"""Posterior predictive checks: the data against replicates of the same animals, each from another draw."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from multievent.data.histories import Histories
from multievent.errors import FitError
from multievent.inference.uncertainty import quantile
from multievent.parallel import task_seed
from multievent.progress import progress_bar
from multievent.simulation.histories import simulate_at
from multievent.simulation.resampling import check_replicates, with_losses

_MOST_ENCOUNTERS = 5


def predictive_check(
    posterior: Any,
    statistic: Callable[[Any], Any] | None = None,
    *,
    replicates: int = 500,
    level: float = 0.95,
    seed: int | None = 0,
) -> pd.DataFrame:
    """Each statistic as observed, its mean and interval over replicates, and the share that are larger.

    `statistic` takes data and gives a number, or a mapping of names to numbers. The default is a set of counts,
    with their Freeman-Tukey distance from the replicates' mean as a first row, `overall`. Ties count half.
    """
    problem, unpack = posterior._problem, posterior.model._unpack
    check_replicates(problem, replicates)
    quantile(level)
    if not problem.observed or any(source.definition.own_likelihood for source in problem.sources):
        raise FitError(
            "A predictive check needs histories, and a model of their states. Use model.simulate instead."
        )

    def measure(by_source: list[Histories]) -> Mapping[str, float]:
        if statistic is None:
            prefixes = [f"{source.name}: " * (len(by_source) > 1) for source in problem.sources]
            return {
                a + b: x
                for a, data in zip(prefixes, by_source, strict=True)
                for b, x in _counts(data).items()
            }
        return _numbers(statistic(unpack(by_source)), getattr(statistic, "__name__", "statistic").strip("<>"))

    observed = measure([source.roster.data for source in problem.sources])
    table = pd.DataFrame([observed, *map(measure, _replicates(posterior, replicates, seed))])
    if statistic is None:
        table = table.fillna(0)
        table = table.loc[:, table.nunique() > 1]
        table.insert(0, "overall", ((table**0.5 - table.mean() ** 0.5) ** 2).sum(axis=1))
    real, drawn = table.iloc[0], table.iloc[1:]
    columns = {
        "observed": real,
        "expected": drawn.mean(),
        "lower": drawn.quantile((1 - level) / 2),
        "upper": drawn.quantile((1 + level) / 2),
        "p_value": (((drawn > real).sum() + (drawn == real).sum() / 2) / drawn.count()).where(real.notna()),
    }
    return pd.DataFrame(columns).rename_axis("statistic").reset_index()


def _replicates(posterior: Any, n: int, seed: int | None) -> Iterator[list[Histories]]:
    """Shared random effects keep their drawn values; individual ones are drawn afresh."""
    problem, generator = posterior._problem, np.random.default_rng(task_seed(seed, "predictive"))
    free = np.concatenate(list(posterior._free_draws))
    with progress_bar("Predictive check", n) as advance:
        for k in generator.choice(len(free), n, replace=n > len(free)):
            drawn = simulate_at(problem, free[k], generator)
            yield [
                with_losses(data, s.roster, generator) for data, s in zip(drawn, problem.sources, strict=True)
            ]
            advance()


def _numbers(result: Any, name: str) -> dict[str, float]:
    try:
        items = result.items() if isinstance(result, Mapping | pd.Series) else [(name, result)]
        return {str(key): float(value) for key, value in items}
    except (TypeError, ValueError):
        raise FitError(
            f"{name} must return a number, or a mapping of names to numbers, not {result!r}."
        ) from None


def _counts(data: Histories) -> dict[str, float]:
    """Chosen to show heterogeneity and transience, trap dependence, and change with time."""
    seen, counts = data.events > 0, data.counts
    so_far = seen.cumsum(axis=1)
    again = seen & (so_far > 1)
    frequencies = np.bincount(np.minimum(so_far[:, -1], _MOST_ENCOUNTERS), counts, _MOST_ENCOUNTERS + 1)
    result = {f"animals seen {k}{'+' * (k == _MOST_ENCOUNTERS)}x": x for k, x in enumerate(frequencies)}
    result["encounters on the very next occasion"] = counts @ (seen[:, 1:] & seen[:, :-1]).sum(axis=1)
    for number, code in enumerate(data.codes[1:], 1) if len(data.codes) > 2 else ():
        result[f"re-encounters as {code}"] = counts @ (again & (data.events == number)).sum(axis=1)
    for title, chosen in (("first encounters", seen & ~again), ("re-encounters", again)):
        result |= {f"{title} at {name}": x for name, x in zip(data.occasions, counts @ chosen, strict=True)}
    return result
