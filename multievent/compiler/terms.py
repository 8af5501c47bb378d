"""Extra likelihood terms: their quantities come from the tape, and autograd differentiates the rest."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from multievent.compiler.groups import Group, Quantity, slot_of
from multievent.compiler.source import Source
from multievent.definition.extras import Term
from multievent.errors import DataError, FormulaError, ModelError, nearest


@dataclass(frozen=True, eq=False)
class BoundTerm:
    """A term for one group. `slots` holds all its quantities, and `layout` says where each name's are."""

    term: Term
    slots: np.ndarray
    layout: Mapping[str, np.ndarray]
    data: Mapping[str, Any]
    constant: float = 0.0

    @property
    def informed(self) -> np.ndarray:
        """The slots beyond which the term is declared to tell nothing."""
        names = self.layout if self.term.informs is None else self.term.informs
        return self.slots[np.concatenate([np.zeros(0, int), *(self.layout[name].ravel() for name in names)])]

    def renumbered(self, index: np.ndarray) -> "BoundTerm":
        return replace(self, slots=index[self.slots])

    def arguments(self, quantities: Any) -> dict[str, Any]:
        return {**self.data, **{name: quantities[places] for name, places in self.layout.items()}}

    def loglik(self, quantities: Any) -> Any:
        # Touching the argument keeps autograd from warning about a term that is constant.
        return self.term.loglik(**self.arguments(quantities)) + 0 * quantities[:0].sum()

    def add(self, values: np.ndarray, adjoints: np.ndarray) -> float:
        from autograd import value_and_grad

        with np.errstate(all="ignore"):
            value, gradient = value_and_grad(self.loglik)(values[self.slots])
            np.add.at(adjoints, self.slots, gradient)
        return float(value) + self.constant


def bind_terms(source: Source) -> list[BoundTerm]:
    bound = []
    for term in source.definition.terms:
        groups = source.groups()
        versions = [_bind(term, group, source) for group, _ in groups]
        if any(group.read_detection for group, _ in groups) and len(_patterns(source)) > len(groups):
            raise DataError(
                f"The term {term.name!r} needs one chance of being seen for each group, but animals differ in "
                "which occasions are '.'. Use the conditional likelihood."
            )
        if term.each_group:
            bound += versions
        elif any(not np.array_equal(version.slots, versions[0].slots) for version in versions):
            raise _varies(term, "group")
        else:
            bound.append(_bind(term, Group(source, np.arange(len(source.stratum)), None), source))
    return bound


def _patterns(source: Source) -> set[bytes]:
    rows = np.column_stack([source.stratum, np.packbits(source.roster.unsampled(), axis=1)])
    return {row.tobytes() for row in rows}


def _varies(term: Term, variable: str) -> FormulaError:
    return FormulaError(
        f"The term {term.name!r} needs one value of each of its quantities, but they vary by {variable}. "
        "Give them a simpler formula, or give the term a function that says which value it means."
    )


def _bind(term: Term, group: Group, source: Source) -> BoundTerm:
    tape, group.in_likelihood = source.resolver.tape, True
    if callable(term.quantities):
        quantities = term.quantities(group)
    else:
        quantities = {name: _constant(term, group, source, item) for name, item in term.quantities.items()}
    slots: list[int] = []
    layout, data = {}, {}
    for name, item in quantities.items():
        items = np.array(item if isinstance(item, list | tuple | Quantity) else None, object)
        if any(isinstance(part, Quantity) for part in items.flat):
            layout[name] = len(slots) + np.arange(items.size).reshape(items.shape)
            slots += [slot_of(tape, part) for part in items.flat]
        else:
            data[name] = item
    for name in set(term.informs or ()) - set(layout):
        raise ModelError(
            f"The term {term.name!r} informs {name!r}, no quantity of it. {nearest(name, layout)}"
        )
    return BoundTerm(term, np.array(slots, np.int32), layout, data, term.constant_for(group))


def _constant(term: Term, group: Group, source: Source, item: Any) -> Any:
    if not isinstance(item, sp.Expr):
        return item
    for name in group.varies(item):
        if name not in source.variables.strata[0]:
            raise _varies(term, name)
    return group.value(item)
