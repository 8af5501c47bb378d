"""The formulas, links and fixed values laid over a definition."""

import math
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from multievent.definition.definition import Family
from multievent.definition.symbols import checked_link
from multievent.errors import FormulaError, nearest

LAST = "<last>"
_CARET = re.compile(r"""("[^"]*"|'[^']*'|`[^`]*`)|\^""")


@dataclass(frozen=True)
class Fixed:
    """A value that holds wherever every variable of `where` has one of the levels listed."""

    family: str
    value: float
    where: tuple[tuple[str, tuple[Hashable, ...]], ...] = ()

    built_in: bool = field(default=False, compare=False)  # a plugin's, which need not apply to every study

    def __str__(self) -> str:
        places = ", ".join(f"{name} = {' or '.join(map(str, levels))}" for name, levels in self.where)
        return f"{self.family} = {self.value:g}" + (f" where {places}" if places else "")


@dataclass(frozen=True)
class Constraints:
    formulas: Mapping[str, str] = field(default_factory=dict)
    fixed: tuple[Fixed, ...] = ()
    links: Mapping[str, str] = field(default_factory=dict)
    groups: tuple[str, ...] = ()  # covariates that tell animals apart, whether or not a formula uses them
    first_reading: frozenset[str] = frozenset()  # families whose formulas mean what they did in release 0.1.0

    def rules(self, family: str) -> list[Fixed]:
        """In order of precedence: the latest first, and a whole family's value last."""
        return sorted((rule for rule in self.fixed[::-1] if rule.family == family), key=lambda r: not r.where)

    def is_fixed(self, family: str) -> bool:
        return any(rule.family == family and not rule.where for rule in self.fixed)

    def link(self, family: Family) -> str | None:
        return self.links.get(family.name, family.members[0].link)

    def with_formula(self, family: Family, formula: str) -> "Constraints":
        left, tilde, right = formula.partition("~")
        if not tilde or left.strip() not in ("", family.name) or not right.strip():
            raise FormulaError(
                f"{formula!r} is no formula for {family.name}. Write one such as '~ time', or give a number."
            )
        # In R a caret is a power. Python would quietly make it an exclusive or.
        right = _CARET.sub(lambda match: match[1] or "**", right)
        formulas = {**self.formulas, family.name: f"~ {right.strip()}"}
        fixed, first_reading = self._without(family.name, ()), self.first_reading - {family.name}
        return replace(self, formulas=formulas, fixed=fixed, first_reading=first_reading)

    def with_fixed(self, family: Family, value: Any, where: Mapping[str, Any]) -> "Constraints":
        low, high = family.range
        if not isinstance(value, Real) or not math.isfinite(value) or not low <= float(value) <= high:
            raise FormulaError(
                f"{family.name} cannot be fixed at {value!r}. Give a number in [{low:g}, {high:g}], "
                "or a formula such as '~ time'."
            )
        places = tuple((name, _levels(family, name, levels)) for name, levels in where.items())
        rule = Fixed(family.name, float(value), places)
        formulas = {name: text for name, text in self.formulas.items() if places or name != family.name}
        return replace(self, formulas=formulas, fixed=(*self._without(family.name, places), rule))

    def with_link(self, family: Family, link: str) -> "Constraints":
        if family.members[0].across:
            raise FormulaError(
                f"{family.name} is a multinomial logit across occasions: it takes no other link."
            )
        return replace(
            self, links={**self.links, family.name: checked_link(link, family.name, family.domain)}
        )

    def as_built_in(self) -> "Constraints":
        return replace(self, fixed=tuple(replace(rule, built_in=True) for rule in self.fixed))

    def _without(self, family: str, where: tuple[Any, ...]) -> tuple[Fixed, ...]:
        return tuple(rule for rule in self.fixed if (rule.family, rule.where) != (family, where))


def level_key(level: Any) -> str:
    """Levels match by their text, so that 4, 4.0 and "4" are one occasion."""
    if isinstance(level, bool | np.bool_) or (isinstance(level, float) and level.is_integer()):
        return str(int(level))
    return str(level)


def _levels(family: Family, name: str, given: Any) -> tuple[Hashable, ...]:
    listed = list(given) if isinstance(given, list | tuple | set | range | np.ndarray) else [given]
    levels = tuple(level.item() if isinstance(level, np.generic) else level for level in listed)
    levels = tuple(family.state_names.code(name, level) for level in levels)
    if not levels:
        raise FormulaError(f"fix({family.name!r}, ...) lists no level of {name}. Give at least one.")
    if name in family.labels:
        known = [level_key(level) for level in family.levels(name)]
        for level in levels:
            if level_key(level) not in known:
                raise FormulaError(f"{family.name} has no {name} {level!r}. {nearest(level, known)}")
    return levels
