"""A prior distribution as plain data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from math import exp, inf, isfinite, log
from numbers import Real
from typing import Any, NamedTuple

from multievent.errors import ValuesError, nearest


class _Kind(NamedTuple):
    parameters: tuple[str, ...]
    positive: tuple[str, ...]
    support: tuple[float, float] | None  # None: between its two parameters
    in_scipy: Callable[..., Any]


KINDS = {
    "uniform": _Kind(("lower", "upper"), (), None, lambda s, a, b: s.uniform(a, b - a)),
    "normal": _Kind(("mean", "sd"), ("sd",), (-inf, inf), lambda s, m, sd: s.norm(m, sd)),
    "beta": _Kind(("a", "b"), ("a", "b"), (0, 1), lambda s, a, b: s.beta(a, b)),
    "logistic": _Kind(("location", "scale"), ("scale",), (-inf, inf), lambda s, m, w: s.logistic(m, w)),
    "student_t": _Kind(
        ("df", "location", "scale"), ("df", "scale"), (-inf, inf), lambda s, df, m, w: s.t(df, m, w)
    ),
    "gamma": _Kind(("shape", "rate"), ("shape", "rate"), (0, inf), lambda s, k, r: s.gamma(k, scale=1 / r)),
    "inverse_gamma": _Kind(
        ("shape", "scale"), ("shape", "scale"), (0, inf), lambda s, k, w: s.invgamma(k, scale=w)
    ),
    "log_normal": _Kind(("mean", "sd"), ("sd",), (0, inf), lambda s, m, sd: s.lognorm(sd, scale=exp(m))),
    "log_uniform": _Kind(("lower", "upper"), ("lower",), None, lambda s, a, b: s.loguniform(a, b)),
    "dirichlet": _Kind(
        ("concentration", "rest"), ("concentration", "rest"), (0, 1), lambda s, a, b: s.beta(a, b)
    ),
}


@dataclass(frozen=True, repr=False)
class Prior:
    """Made by the functions of `me.priors`. `Prior(**prior.to_dict())` gives it back."""

    kind: str
    parameters: tuple[float, ...]
    lower: float = -inf
    upper: float = inf

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ValuesError(f"There is no prior called {self.kind!r}. {nearest(self.kind, KINDS)}")
        kind = KINDS[self.kind]
        if len(self.parameters) != len(kind.parameters):
            raise ValuesError(f"A {self.kind} prior needs {' and '.join(kind.parameters)}.")
        for name, value in zip(kind.parameters, self.parameters, strict=True):
            if not (isinstance(value, Real) and isfinite(value) and (value > 0 or name not in kind.positive)):
                above = " above 0" * (name in kind.positive)
                raise ValuesError(
                    f"In a {self.kind} prior, {name} must be a finite number{above}, not {value!r}."
                )
        if not (isinstance(self.lower, Real) and isinstance(self.upper, Real)):
            raise ValuesError(
                f"The bounds of a {self.kind} prior must be numbers. Leave out one that is not needed."
            )
        numbers = {"lower": float(self.lower), "upper": float(self.upper)}
        vars(self).update(numbers, parameters=tuple(map(float, self.parameters)))
        if not (self.lower < self.upper and self.support[0] < self.support[1]):
            raise ValuesError(
                f"The prior {self} allows no value. Its lower bound must be below its upper one."
            )
        if kind.support is None:  # truncating it only moves its own bounds
            vars(self).update(parameters=self.support, lower=-inf, upper=inf)

    @property
    def support(self) -> tuple[float, float]:
        low, high = KINDS[self.kind].support or self.parameters
        return max(float(low), self.lower), min(float(high), self.upper)

    def to_dict(self) -> dict[str, Any]:
        """Fit for strict JSON: an infinite bound is left out."""
        return {"kind": self.kind, "parameters": list(self.parameters), **self._bounds()}

    def __repr__(self) -> str:
        name, numbers, bounds = self.kind, [f"{x:g}" for x in self.parameters], self._bounds()
        half: dict[object, str] = {("normal", 0): "half_normal", ("student_t", 1, 0): "half_cauchy"}
        if self.lower == 0 and (key := (name, *self.parameters[:-1])) in half:
            name, numbers = half[key], numbers[-1:]
            del bounds["lower"]
        if name == "dirichlet":
            numbers = numbers[:1] + [f"rest={numbers[1]}"] * (numbers[0] != numbers[1])
        return f"{name}({', '.join([*numbers, *(f'{side}={x:g}' for side, x in bounds.items())])})"

    def _bounds(self) -> dict[str, float]:
        return {side: x for side, x in (("lower", self.lower), ("upper", self.upper)) if abs(x) != inf}


@lru_cache(256)
def untruncated(prior: Prior) -> Any:
    """The frozen scipy distribution."""
    from scipy import stats

    return KINDS[prior.kind].in_scipy(stats, *prior.parameters)


def as_prior(given: Any, place: str) -> Prior:
    """From a `Prior`, its dictionary, or a frozen scipy distribution."""
    if isinstance(given, Prior):
        return given
    if isinstance(given, Mapping) and {"kind", "parameters"} <= set(given) <= set(Prior.__annotations__):
        return Prior(**given)
    if hasattr(getattr(given, "dist", None), "name") and (prior := _from_scipy(given)) is not None:
        return prior
    what = f"scipy's {given.dist.name} with these arguments" if hasattr(given, "dist") else repr(given)
    raise ValuesError(
        f"The prior for {place} cannot be {what}. Use one from me.priors, such as me.priors.beta(2, 2). "
        "To fix a value, use constrain() or fix()."
    )


def _from_scipy(frozen: Any) -> Prior | None:
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1, **dict(zip(names, frozen.args, strict=False)), **frozen.kwds}
    *shapes, at, scale = (given[name] for name in names)
    if not all(isinstance(x, Real) for x in (*shapes, at, scale)) or not scale > 0:
        return None
    anywhere = {
        "uniform": ("uniform", (at, at + scale)),
        "logistic": ("logistic", (at, scale)),
        "t": ("student_t", (*shapes, at, scale)),
        **dict.fromkeys(["norm", "halfnorm", "truncnorm"], ("normal", (at, scale))),
        **dict.fromkeys(["cauchy", "halfcauchy"], ("student_t", (1, at, scale))),
    }
    from_zero = {
        "expon": ("gamma", (1, 1 / scale)),
        "gamma": ("gamma", (*shapes, 1 / scale)),
        "invgamma": ("inverse_gamma", (*shapes, scale)),
        "lognorm": ("log_normal", (log(scale), *shapes)),
        **dict.fromkeys(["loguniform", "reciprocal"], ("log_uniform", tuple(x * scale for x in shapes))),
        **({"beta": ("beta", tuple(shapes))} if scale == 1 else {}),
    }
    known = (anywhere | (from_zero if at == 0 else {})).get(frozen.dist.name)
    if known is None:
        return None
    prior, (low, high) = Prior(*known), frozen.support()
    return replace(prior, lower=low, upper=high) if frozen.dist.name.startswith(("half", "trunc")) else prior
