"""The names that tables show in place of the codes of states."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

from multievent.definition.symbols import Parameter
from multievent.errors import ModelError, nearest


class StateNames(NamedTuple):
    """`labels` are those, such as `origin`, whose levels are states."""

    by_code: Mapping[str, str] = {}
    labels: frozenset[str] = frozenset()

    @classmethod
    def of(
        cls, by_code: Mapping[str, str], states: Iterable[str], members: Iterable[Parameter]
    ) -> "StateNames":
        pairs = {(label, str(level)) for member in members for label, level in member.labels}
        others = {label for label, level in pairs if level not in (*states, *by_code)}
        return cls(by_code, frozenset({"state", *(label for label, _ in pairs)} - others if by_code else ()))

    def name(self, label: Hashable, level: Any) -> Any:
        return self.by_code.get(str(level), level) if label in self.labels else level

    def code(self, label: Hashable, level: Any) -> Any:
        """A name selects as its code does."""
        if label not in self.labels or not isinstance(level, str):
            return level
        return next((code for code, name in self.by_code.items() if name == level), level)

    def joined(self, other: "StateNames") -> "StateNames":
        for code in self.by_code.keys() & other.by_code.keys():
            if self.by_code[code] != other.by_code[code]:
                raise ModelError(
                    f"The models call state {code} {self.by_code[code]!r} and {other.by_code[code]!r}. "
                    "Give it one name."
                )
        return StateNames({**self.by_code, **other.by_code}, self.labels | other.labels)


def checked_names(given: Any, codes: Iterable[str]) -> dict[str, str]:
    """`codes` are the model's states, and the levels of its labels."""
    if not isinstance(given, Mapping):
        raise ModelError(f"state_names must map codes to names, as in {{'1': 'north'}}, not {given!r}.")
    names, codes = {str(code): str(name) for code, name in given.items()}, list(codes)
    for code, name in names.items():
        if code not in codes:
            raise ModelError(
                f"state_names has {code!r}, which is no state of the model. {nearest(code, codes)}"
            )
        if not name or list(names.values()).count(name) > 1 or (name != code and name in codes):
            raise ModelError(
                f"State {code} cannot be called {name!r}. Give each state a name that is no other's name or code."
            )
    return names
