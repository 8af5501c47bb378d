"""What it means for a formula's coefficients that some of its columns were dropped."""

from typing import NamedTuple

import numpy as np

from multievent.compiler.basis import Basis
from multievent.compiler.formulas.columns import Columns, Term

_INVOLVED = 1e-8


class Aliases(NamedTuple):
    """Columns are numbered as in the formula."""

    vanished: list[Term]  # terms that have no column left
    absorbed: np.ndarray  # kept columns whose coefficients depend on which column was dropped
    confounded: list[int]  # the dropped columns behind those
    displaced: list[int]  # other dropped columns, which only make another cell the reference


def aliases_of(columns: Columns, basis: Basis) -> Aliases:
    kept, origins = basis.kept, columns.origins
    standing = {frozenset(origins[k].term) for k in kept}
    vanished = [term for term in columns.formula.terms if term and frozenset(term) not in standing]
    absorbed, confounded, displaced = np.zeros(len(kept), bool), [], []
    repeats = np.setdiff1d(np.flatnonzero(basis.scales), kept).tolist()
    for column in (column for column in repeats if not columns.is_spare(column)):
        weights = np.abs(basis.aliases[:, column]) * basis.scales[kept] / basis.scales[column]
        involved, term = np.flatnonzero(weights > _INVOLVED), set(origins[column].term)
        others = [origins[k] for k in kept[involved]]
        if frozenset(term) not in standing:
            # The model is that without the term, whose effect each number that it repeats has taken over.
            blamed = involved[[any(map(columns.is_number, other.factors)) for other in others]]
        elif any(map(columns.is_slope, term)) or not all(set(other.term) <= term for other in others):
            blamed = involved
        else:
            displaced.append(column)
            continue
        absorbed[blamed] = True
        confounded += [column] * bool(len(blamed))
    return Aliases(vanished, kept[absorbed], confounded, displaced)
