"""The distinct values of each family and derived quantity, with names that a reader knows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from multievent.compiler import quantities
from multievent.compiler.levels import with_state_names
from multievent.compiler.problem import Problem
from multievent.compiler.queries import Cells, Evaluator, Query
from multievent.compiler.tables import Place
from multievent.identifiability.probes import scattered

_ANIMALS_TRIED = 64


def value_name(name: str, labels: Mapping[str, Any]) -> str:
    """As in `phi[time=6]`."""
    shown = [f"{label}={level}" for label, level in labels.items() if not np.all(pd.isna(level))]
    return f"{name}[{', '.join(shown)}]" if shown else name


@dataclass(frozen=True, eq=False)
class Values:
    """A value that differs between animals has one name, and a row of the query for each of a few of them."""

    parameter: str
    is_derived: bool
    names: list[str]
    query: Query
    owner: np.ndarray  # the name of each row
    slots: list[int | None]  # None unless the value is one slot of the tape, the same for all animals

    def all(self, by_row: np.ndarray) -> np.ndarray:
        return np.bincount(self.owner, ~by_row, len(self.names)) == 0


def values_of(problem: Problem, derived: bool) -> list[Values]:
    """Of the families, or of the derived quantities. Random effects are set to zero."""
    names = quantities.derived_names(problem) if derived else list(problem.specifications)
    return [values for name in names if (values := _values(problem, name)).names]


def _values(problem: Problem, name: str) -> Values:
    derived = quantities.quantity(problem, name)
    if derived is not None and derived.is_function:
        return _computed(problem, quantities.query(problem, name, effects=False))
    places = quantities.places_of(quantities.sites_of(problem, name), False)
    query = quantities.table_of(problem, name, places, by_animal=False)
    names, firsts = (
        _names(name, with_state_names(query.labels, query.state_names)),
        query.weights.indices.tolist(),
    )
    individual, owner = query.evaluator.individual[firsts], np.arange(len(names))
    slots = [None if own else places[k].slot for k, own in zip(firsts, individual, strict=True)]
    if individual.any():
        cells = [_few_animals(places[k], query.evaluator, k) for k in firsts]
        owner = np.repeat(owner, [part.size for part in cells])
        rows = {
            "labels": pd.DataFrame(index=range(len(owner))),
            "weights": sparse.eye_array(len(owner)).tocsr(),
        }
        query = replace(query, evaluator=Evaluator(problem, cells), **rows)
    return Values(name, derived is not None, names, query, owner, slots)


def _computed(problem: Problem, query: Query) -> Values:
    """Its table may list animal by animal, with columns for their covariates."""
    measured = {name for source in problem.sources for name in source.features.covariates}
    shown = [c for c in query.labels if not {c, str(c).rstrip("0123456789")} & measured]
    labels, owner = with_state_names(query.labels[shown], query.state_names), np.zeros(len(query), int)
    if shown:
        owner = labels.astype(str).groupby(shown, sort=False, dropna=False).ngroup().to_numpy()
    names = _names(query.name, labels.iloc[np.unique(owner, return_index=True)[1]])
    return Values(query.name, True, names, query, owner, [None] * len(names))


def _names(name: str, labels: pd.DataFrame) -> list[str]:
    columns = {str(column): labels[column].tolist() for column in labels}
    return [value_name(name, {c: x[row] for c, x in columns.items()}) for row in range(len(labels))]


def _few_animals(place: Place, evaluator: Evaluator, k: int) -> Cells:
    """A spread of those without a gap, and those with the extremes of each covariate that the value reads."""
    program = evaluator.program
    leaves = program.origin[np.intersect1d(program.needed(evaluator.slots[k : k + 1]), program.features)]
    columns = np.array([place.features.column(leaf)[place.records] for leaf in leaves.tolist()])
    if not columns.size or not (known := np.isfinite(columns).all(axis=0)).any():
        return Cells(place.slot)
    records, columns = place.records[known], columns[:, known]
    chosen = [next(scattered(len(records), _ANIMALS_TRIED)), columns.argmin(axis=1), columns.argmax(axis=1)]
    return Cells(place.slot, place.features, records[np.unique(np.concatenate(chosen))])


def idle_values(problem: Problem) -> list[str]:
    """Families, and single members of families, that bear on no history at any time."""
    idle = []
    for name, specification in problem.specifications.items():
        present = {site.expression for site in quantities.sites_of(problem, name)}
        missing = [member for member in specification.family.members if member not in present]
        if not specification.is_fixed:
            idle += [value_name(name, dict(member.labels)) for member in missing] if present else [name]
    return idle
