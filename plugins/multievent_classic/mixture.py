"""Pledger's finite mixtures: each animal belongs for life to one of a few hidden classes."""

from dataclasses import dataclass
from typing import Any

import multievent as me


@dataclass(frozen=True)
class Mixture:
    """With one class there is no label and no `pi`."""

    size: int

    @property
    def labels(self) -> list[dict[str, Any]]:
        return [{"mixture": k} for k in range(1, self.size + 1)] if self.size > 1 else [{}]

    @property
    def shares(self) -> list[Any]:
        free = [me.probability("pi", **label) for label in self.labels[:-1]]
        return [*free, 1 - sum(free)]

    @property
    def derived(self) -> dict[str, me.Derived]:
        """`pi` leaves out the last class. `share` has them all."""
        by_class = dict(enumerate(self.shares, start=1))
        return {"share": me.Derived(by_class, "mixture", "logit")} if self.size > 1 else {}

    def states(self, name: str) -> list[str]:
        return [f"{name} {k}" for k in range(1, self.size + 1)] if self.size > 1 else [name]

    def family(self, name: str, **labels: Any) -> list[Any]:
        """One probability for each class."""
        return [me.probability(name, **own, **labels) for own in self.labels]


def diagonal(cells: list[Any]) -> list[list[Any]]:
    return [[cell if i == j else 0 for j in range(len(cells))] for i, cell in enumerate(cells)]
