"""Hands out the columns of a table: the animal, the count, the covariates."""

from collections.abc import Collection, Mapping
from typing import Any

from multievent.data.reading.notes import few, note
from multievent.data.reading.options import Options, listed
from multievent.data.reading.table import Table
from multievent.data.reading.values import Column
from multievent.errors import DataError


class Roles:
    """Each column has at most one."""

    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.header = table, table.header or []
        self.free = table.kept
        self.covariates = {self.claim(name, "covariates"): name for name in options.covariate_names}
        by_name = () if isinstance(options.groups, Mapping) else listed(options.groups)
        self.factors = {self.claim(name, "groups"): str(name) for name in by_name}

    def claim(self, key: Any, argument: str) -> int:
        place = self.table.find(key, argument)
        if place not in self.free:
            raise DataError(f"{argument}={key!r} is a column that another argument already uses.")
        self.free.remove(place)
        return place

    def named(self, names: Collection[str]) -> list[int]:
        return [place for place in self.table.named(names) if place in self.free]

    def choose(self, key: Any, argument: str, names: Collection[str], first: bool = False) -> Column | None:
        """The column that the argument gives, or else the one with a usual name. False means none."""
        if key is None:
            found = self.named(names)
            if len(found) > 1 and not first:
                raise self.ask(found, argument)
            key = found[0] if found else False
        return None if key is False else self.table.columns[self.claim(key, argument)]

    def ask(self, rivals: Collection[int], argument: str) -> DataError:
        names = few([self.table.columns[place].name for place in rivals], 8)
        what = "occasion" if argument == "when" else argument
        return DataError(f"The columns {names} could each be the {what}. Choose with {argument}=.")

    def key(self, column: Column) -> str | None:
        """How an argument names this column."""
        return next((name for name in self.header if name and repr(name) == column.name), None)

    @property
    def others(self) -> list[Column]:
        return [self.table.columns[place] for place in sorted([*self.free, *self.covariates, *self.factors])]

    def rest(self) -> dict[str, Any]:
        """Every column that has no other role, as a covariate."""
        found: dict[str, Any] = {}
        for place in sorted([*self.free, *self.covariates, *self.factors]):
            name = self.covariates.get(place) or self.factors.get(place) or self.header[place]
            column = self.table.columns[place]
            if not name or name in found:
                problem = f"repeats the name {name!r}" if name else "has values but no name"
                raise DataError(
                    f"Column {place + 1} {problem}. Give it a name of its own in the header, or leave it out "
                    f"with drop=[{place}]."
                )
            found[name] = column.labels() if place in self.factors else column.typed()
        if found:
            note(f"Covariates: {few([repr(name) for name in found], 12)}.")
        return found
