"""The symbols that go into matrices: parameters, and the markers that the engine fills in."""

import keyword
from collections.abc import Hashable
from typing import Any

import sympy as sp

from multievent.errors import ModelError, nearest

LINKS = {
    "probability": ("logit", "mlogit", "log", "identity", "loglog", "cloglog", "probit"),
    "positive": ("log", "identity"),
    "real": ("identity",),
}
BUILT_IN_VARIABLES = ("time", "Time", "age", "Age", "cohort", "Cohort", "visit", "recoveries_only", "source")
_RESERVED_LABELS = (*BUILT_IN_VARIABLES, "individual", "estimate", "se", "lower", "upper", "status")
_LINK_SPELLINGS = {"multinomial": "mlogit", "multinomiallogit": "mlogit", "complementaryloglog": "cloglog"}
_INTERNED: dict[str, "Parameter"] = {}


class Marker(sp.Symbol):
    """A symbol that is no parameter."""


REST = Marker("REST")
INTERVAL = Marker("INTERVAL")
MARKED = Marker("MARKED")  # 1 once the animal has been caught in an earlier period, else 0
SOJOURN = Marker("SOJOURN", integer=True, positive=True)


class remaining(sp.Function):
    """The sum of a parameter made with `across=` over this interval and all later ones."""

    nargs = 1


class next_occasion(sp.Function):
    """An expression as it stands at the occasion that ends the interval, not the one that starts it."""

    nargs = 1


class Parameter(sp.Symbol):
    """One member of a family. Two with the same name and labels are the same value."""

    __slots__ = ("family", "labels", "domain", "link", "across", "_identity")
    family: str
    labels: tuple[tuple[str, Hashable], ...]
    domain: str
    link: str | None
    across: str | None

    def __new__(
        cls,
        family: str,
        labels: tuple[tuple[str, Hashable], ...] = (),
        domain: str = "probability",
        link: str | None = None,
        across: str | None = None,
    ) -> "Parameter":
        # One object for each, since sympy is slow to compare two that are only equal.
        key = repr((family, labels, domain, link, across))
        if (known := _INTERNED.get(key)) is not None:
            return known
        name = f"{family}[{','.join(str(level) for _, level in labels)}]" if labels else family
        symbol = sp.Symbol.__xnew__(cls, name)
        symbol.family, symbol.labels, symbol.domain = family, labels, domain
        symbol.link, symbol.across = link, across
        symbol._identity = repr((family, sorted((k, str(v)) for k, v in labels), domain, link, across))
        return _INTERNED.setdefault(key, symbol)

    def _hashable_content(self) -> tuple[str]:
        return (self._identity,)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return Parameter, (self.family, self.labels, self.domain, self.link, self.across)


def probability(name: str, link: str | None = None, *, across: str | None = None, **labels: Any) -> Parameter:
    """A parameter between 0 and 1.

    Without a `link` it takes the logit, or the multinomial logit where it shares a row with its
    complement. With `across="time"` (or `"visit"`) its values over the intervals of the study (or of
    one period) share a multinomial logit, as entry probabilities do: see `remaining`.
    """
    if across not in (None, "time", "visit"):
        raise ModelError(f"across={across!r} for {name!r} is unknown. {nearest(across, ['time', 'visit'])}")
    if across and link is not None:
        raise ModelError(f"{name!r} has across=, which sets its link: leave link= out.")
    return _parameter(name, labels, "probability", link, across)


def positive(name: str, link: str | None = None, **labels: Any) -> Parameter:
    """A parameter above 0, on the log link."""
    return _parameter(name, labels, "positive", link)


def real(name: str, **labels: Any) -> Parameter:
    """A parameter that may take any value."""
    return _parameter(name, labels, "real", None)


def checked_link(link: str, name: str, domain: str) -> str:
    spelling = "".join(filter(str.isalpha, str(link).lower()))
    spelling = _LINK_SPELLINGS.get(spelling, spelling)
    if spelling not in LINKS[domain]:
        raise ModelError(f"{name!r} cannot take the link {link!r}. {nearest(link, LINKS[domain])}")
    return spelling


def _parameter(
    name: str, labels: dict[str, Any], domain: str, link: str | None, across: str | None = None
) -> Parameter:
    if not isinstance(name, str) or not name:
        raise ModelError(f"A parameter's name must be text, not {name!r}.")
    for label in labels:
        if label in _RESERVED_LABELS or keyword.iskeyword(label):
            raise ModelError(
                f"{name!r} cannot have a label called {label!r}, which has a meaning of its own in formulas "
                "or tables. Choose another name; to vary by time or age, give a formula."
            )
    levels = tuple((label, _plain(level)) for label, level in labels.items())
    return Parameter(name, levels, domain, None if link is None else checked_link(link, name, domain), across)


def _plain(level: Any) -> Hashable:
    level = level.item() if hasattr(level, "item") else level
    return level if isinstance(level, str | int | float) else str(level)
