"""A posterior in ArviZ's form."""

from typing import Any

import numpy as np
import pandas as pd

from multievent import limits
from multievent.compiler.levels import with_state_names
from multievent.compiler.predictions import individual_covariates
from multievent.compiler.source import Source
from multievent.errors import DataError, ValuesError
from multievent.inference.bayes.draws import Draws

MOST_POINTWISE = 250_000_000
_RIPPLE = 1e-11
_SAMPLE = ("chain", "draw")


def to_arviz(posterior: Draws, *, log_likelihood: bool = True, thin: int = 1) -> Any:
    """ArviZ's InferenceData or, from ArviZ 1, its DataTree. `thin` keeps every so-manieth draw.

    The log-likelihood has a column for each animal, in the order of the data.
    """
    import arviz
    import xarray

    if not (isinstance(thin, int | np.integer) and thin >= 1):
        raise ValuesError(f"thin={thin!r} must be a whole number, 1 or more.")
    groups = {
        "posterior": _variables(posterior),
        "sample_stats": {
            name: xarray.DataArray(x, dims=_SAMPLE) for name, x in posterior._statistics.items()
        },
    }
    datasets = {
        name: xarray.Dataset(own).isel(draw=slice(None, None, thin)) for name, own in groups.items() if own
    }
    sources = posterior._problem.sources
    if log_likelihood and all(s.roster.observed and not s.definition.own_likelihood for s in sources):
        pointwise = _pointwise(posterior, thin)
        datasets["log_likelihood"] = xarray.Dataset({"history": ((*_SAMPLE, "animal"), pointwise)})
    numbered: dict[str, Any] = {
        name: own.assign_coords(
            {dim: np.arange(size) for dim, size in own.sizes.items() if dim not in own.coords}
        )
        for name, own in datasets.items()
    }
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**numbered)
    return xarray.DataTree.from_dict(numbered)


def _variables(posterior: Draws) -> dict[str, Any]:
    """A quantity that differs from animal to animal is left to its coefficients."""
    problem, variables = posterior._problem, {}
    for name in posterior.names:
        if name in posterior._extra:
            variables[name] = _labelled(name, posterior.draws(name), pd.DataFrame(index=[0]))
        elif not individual_covariates(problem, name) and len(query := posterior._query(name)):
            variables[name] = _labelled(
                name, posterior.draws(name), with_state_names(query.labels, problem.state_names)
            )
    for name in {
        block.effect.family: None for block in problem.free.effects if block.effect.family in variables
    }:
        labels, draws = posterior._query(name, effects=False).labels, posterior.draws(name, effects=False)
        labels = with_state_names(labels, problem.state_names)
        variables.setdefault(f"mean_{name}", _labelled(f"mean_{name}", draws, labels))
    if names := [f"{family}.{term}" for family, term in problem.free.user_scale()[0]]:
        labels = pd.DataFrame({"term": names})
        variables.setdefault("coefficients", _labelled("coefficients", posterior._coefficient_draws, labels))
    return variables


def _labelled(name: str, draws: np.ndarray, labels: pd.DataFrame) -> Any:
    """A dimension for each label if they are fully crossed, else one for all.

    Each bears the quantity's name, since survival and detection do not have the same times.
    """
    import xarray

    if labels.columns.empty and len(labels) == 1:
        return xarray.DataArray(draws[:, :, 0], dims=_SAMPLE)
    labels = labels.astype(
        {column: str for column in labels if labels[column].dtype.kind not in "biuf"}
    ).fillna("")
    levels = {f"{name}_{column}": labels[column].unique().tolist() for column in labels}
    rows = list(labels.itertuples(index=False, name=None))
    if (
        not levels
        or np.prod([len(own) for own in levels.values()]) != len(rows)
        or rows != list(pd.MultiIndex.from_product(list(levels.values())))
    ):
        joined = [", ".join(map(str, row)) for row in rows] or list(map(str, range(len(labels))))
        levels = {"_".join([name, *(map(str, labels) if rows else ["row"])]): joined}
    shaped = draws.reshape(*draws.shape[:2], *map(len, levels.values()))
    return xarray.DataArray(shaped, levels, (*_SAMPLE, *levels))


def _pointwise(posterior: Draws, thin: int) -> np.ndarray:
    problem, free = posterior._problem, posterior._free_draws[:, ::thin]
    passes = [problem.lane_pass(source) for source in problem.sources]
    units = [own.unit_of[_animals(source)] for own, source in zip(passes, problem.sources, strict=True)]
    shape = (*free.shape[:2], sum(map(len, units)))
    remedy = "Give to_arviz() a larger thin=, or log_likelihood=False."
    limits.require_within(np.prod(shape, dtype=float), MOST_POINTWISE, "pointwise log-likelihoods", remedy)
    pointwise = np.empty(shape)
    for index in np.ndindex(shape[:2]):
        values = problem.likelihood.values(free[index])[0]
        pointwise[index] = np.concatenate(
            [own.by_unit(values)[u] for own, u in zip(passes, units, strict=True)]
        )
    # ArviZ calls an animal that tells nothing, such as one released last, very influential: its weights have no tail.
    constant = np.ptp(pointwise, axis=(0, 1)) < _RIPPLE
    pointwise[:, :, constant] -= np.random.default_rng(0).uniform(0, _RIPPLE, (*shape[:2], 1))
    return pointwise


def _animals(source: Source) -> np.ndarray:
    counts = source.roster.counts
    if (counts % 1).any():
        raise DataError(
            "Some counts are not whole numbers, so no animal can be left out. Use log_likelihood=False."
        )
    return np.repeat(np.arange(len(counts)), counts.astype(int))
