"""What a model may carry beside its matrices: derived quantities and extra likelihood terms."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import sympy as sp

from multievent.errors import ModelError, nearest

_SCALES = ("identity", "log", "logit")


@dataclass(frozen=True)
class Derived:
    """A quantity computed from the parameters, and reported with an interval.

    `value` is a sympy expression, or a function of a `Group` that returns a quantity. With `labels`, it is
    a mapping from their levels to expressions, or a function that returns such a mapping of quantities.
    `scale` is where the interval is made;
    by default it follows from the values that the quantity can take.
    """

    value: Any
    labels: Sequence[str] = ()
    scale: str | None = None

    def __post_init__(self) -> None:
        if self.scale is not None and self.scale not in _SCALES:
            raise ModelError(f"scale={self.scale!r} is unknown. {nearest(self.scale, _SCALES)}")
        object.__setattr__(
            self, "labels", (self.labels,) if isinstance(self.labels, str) else tuple(self.labels)
        )

    @property
    def is_function(self) -> bool:
        return callable(self.value) and not isinstance(self.value, sp.Basic)

    def expressions(self) -> list[tuple[dict[str, Any], sp.Expr]]:
        """Each expression with its labels; none for a function."""
        if not isinstance(self.value, Mapping):
            return [] if self.is_function else [({}, self.value)]
        return [(self.labelled(key), expression) for key, expression in self.value.items()]

    def labelled(self, key: Any) -> dict[str, Any]:
        levels = key if isinstance(key, tuple) else (key,)
        if len(levels) != len(self.labels):
            raise ModelError(
                f"The key {key!r} of a derived quantity must give a level for each of its labels=."
            )
        return dict(zip(self.labels, levels, strict=True))


@dataclass(frozen=True)
class Term:
    """A log-likelihood that is added to that of the histories.

    `quantities` maps names to sympy expressions, or is a function of a `Group` that returns such a
    mapping, with quantities, lists of them, or plain data. `loglik` takes these by name and is written
    with `autograd.numpy`. With `each_group` it is summed over the groups that the formulas tell apart.
    `informs` names the quantities beyond which the verdict on identifiability is to count nothing that the
    function tells. `parameters` lists any that a function uses and no matrix holds. `constant` gives, from a
    `Group`, a number that is added by convention alone, such as the log of a multinomial coefficient. Fits that
    differ in it can be compared, and a result saved without it still opens.
    """

    loglik: Callable[..., Any]
    quantities: Mapping[str, Any] | Callable[[Any], Mapping[str, Any]]
    name: str = "extra term"
    each_group: bool = False
    informs: Sequence[str] | None = None
    parameters: Sequence[sp.Symbol] = ()
    constant: Callable[[Any], float] | None = None

    def constant_for(self, group: Any) -> float:
        value = 0.0 if self.constant is None else self.constant(group) if callable(self.constant) else None
        if not isinstance(value, Real) or not math.isfinite(value):
            raise ModelError(
                f"constant= of the term {self.name!r} must be a function of a group that returns a finite number, "
                "which depends on no parameter."
            )
        return float(value)
