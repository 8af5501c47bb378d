"""Distributions of the number of occasions (1, 2, ...) that an animal stays in a state."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from multievent.definition.matrices import expression, trial_point
from multievent.definition.series import Series
from multievent.definition.symbols import SOJOURN, positive, probability
from multievent.errors import ModelError


@dataclass(frozen=True)
class Sojourn:
    """`pmf` is P(stay = me.SOJOURN), and `mean` the mean stay."""

    name: str
    arguments: tuple[sp.Expr, ...]
    pmf: sp.Expr
    mean: sp.Expr
    longest: int | None = None

    def __str__(self) -> str:
        if self.name == "free":
            return f"free({self.longest})"
        return f"{self.name}({', '.join(map(str, self.arguments))})" if self.arguments else str(self.pmf)


def geometric(stay: Any = None) -> Sojourn:
    """Stays on with probability `stay` at each occasion: the Markov model."""
    stay = _argument(stay, "stay", "probability")
    return Sojourn("geometric", (stay,), stay ** (SOJOURN - 1) * (1 - stay), 1 / (1 - stay))


def poisson(extra: Any = None) -> Sojourn:
    """One occasion plus a Poisson count with mean `extra`."""
    extra, count = _argument(extra, "extra", "positive"), SOJOURN - 1
    return Sojourn("poisson", (extra,), sp.exp(-extra) * extra**count / sp.factorial(count), 1 + extra)


def negative_binomial(extra: Any = None, size: Any = None) -> Sojourn:
    """One occasion plus a count with mean `extra` and variance extra + extra^2 / size."""
    extra, size = _argument(extra, "extra", "positive"), _argument(size, "size", "positive")
    count = SOJOURN - 1
    ways = sp.binomial(count + size - 1, count)
    pmf = ways * (size / (size + extra)) ** size * (extra / (size + extra)) ** count
    return Sojourn("negative_binomial", (extra, size), pmf, 1 + extra)


def binomial(trials: int, prob: Any = None) -> Sojourn:
    """One occasion plus a binomial count. `trials` is a known whole number."""
    trials, count = _whole(trials, "trials", 0), SOJOURN - 1
    prob = _argument(prob, "prob", "probability")
    within = sp.binomial(trials, count) * prob**count * (1 - prob) ** (trials - count)
    pmf = sp.Piecewise((within, count <= trials), (0, True))
    return Sojourn("binomial", (sp.Integer(trials), prob), pmf, 1 + trials * prob, trials + 1)


def weibull(scale: Any = None, shape: Any = None) -> Sojourn:
    """A Weibull time rounded up: P(stay > u) = exp(-(u / scale)^shape)."""
    scale, shape = _argument(scale, "scale", "positive"), _argument(shape, "shape", "positive")
    beyond = sp.exp(-((SOJOURN / scale) ** shape))
    reaches = sp.Piecewise((1, SOJOURN < 2), (beyond.xreplace({SOJOURN: SOJOURN - 1}), True))
    return Sojourn("weibull", (scale, shape), reaches - beyond, 1 + sp.Sum(beyond, (SOJOURN, 1, sp.oo)))


def free(longest: int, *, name: str = "stay") -> Sojourn:
    """One probability for each `length` of stay below `longest`, which takes the rest."""
    longest = _whole(longest, "longest", 1)
    shares: list[sp.Expr] = [probability(name, length=length) for length in range(1, longest)]
    shares.append(1 - sp.Add(*shares))
    pieces = [(share, sp.Eq(SOJOURN, length)) for length, share in enumerate(shares, start=1)]
    mean = sp.Add(*(length * share for length, share in enumerate(shares, start=1)))
    return Sojourn("free", tuple(shares), sp.Piecewise(*pieces, (0, True)), mean, longest)


def as_sojourn(given: Any, place: str = "The sojourn") -> Sojourn:
    """A ready distribution as it is, or an expression in `me.SOJOURN` once it is checked."""
    if isinstance(given, Sojourn):
        return given
    if isinstance(given, str):
        raise ModelError(
            f"{place} is the text {given!r}. Write me.sojourn.named({given!r}), or an expression."
        )
    pmf = expression(given, place)
    pmf = pmf.replace(sp.KroneckerDelta, lambda i, j: sp.Piecewise((1, sp.Eq(i, j)), (0, True)))
    if SOJOURN not in pmf.free_symbols:
        raise ModelError(
            f"{place} is {pmf}, which is not a distribution. Use one from me.sojourn, or write "
            "P(stay = u) with me.SOJOURN for u."
        )
    _require_distribution(pmf, place)
    return Sojourn("expression", (), pmf, sp.Sum(SOJOURN * pmf, (SOJOURN, 1, sp.oo)))


def _require_distribution(pmf: sp.Expr, place: str) -> None:
    symbols = sorted(pmf.free_symbols - {SOJOURN}, key=str)
    series = Series(pmf, SOJOURN, symbols)
    for seed in range(2):
        point = trial_point(symbols, seed)
        at = "".join(f", {symbol} = {value:.3g}" for symbol, value in point.items())
        problem = (
            f"{place} is not a distribution over stays of 1, 2, ... occasions{at and ' (at' + at[1:] + ')'}"
        )
        for length in range(1, 21):
            value = pmf.xreplace({SOJOURN: sp.Integer(length)}).evalf(subs=point)
            if not (value.is_real and value > -1e-12):
                raise ModelError(f"{problem}: P(stay = {length}) is {value:.4}. Correct the expression.")
        try:
            log_total, _, error = series.log_sum(1, list(point.values()))
        except (NameError, TypeError, ValueError) as fault:
            raise ModelError(
                f"{place} cannot be evaluated ({fault}). Write it with other functions."
            ) from fault
        with np.errstate(over="ignore"):
            total = np.exp(log_total)
        if not -1e-8 - min(10 * error, 0.02) <= total - 1 <= 1e-8:
            raise ModelError(
                f"{problem}: it sums to {total:.6g}, not to 1. Correct its normalising constant."
            )


def _argument(given: Any, name: str, domain: str) -> sp.Expr:
    make = probability if domain == "probability" else positive
    if given is None or isinstance(given, str):
        return make(given or name)
    # A plain symbol would be a probability, which would silently cap a mean stay.
    if type(given) is sp.Symbol and domain == "positive":
        return positive(given.name)
    value = expression(given, f"The sojourn's {name}")
    lowest_is_allowed = name not in ("size", "scale", "shape")
    if value.is_number and not (
        (value >= 0 if lowest_is_allowed else value > 0) and (domain == "positive" or value <= 1)
    ):
        raise ModelError(f"The sojourn's {name} is {float(value):g}, but it must be a {domain} value.")
    return value


def _whole(given: Any, name: str, least: int) -> int:
    if not isinstance(given, int | np.integer | sp.Integer) or not least <= given <= 100_000:
        raise ModelError(f"The sojourn's {name} is {given!r}. Give a whole number from {least} to 100,000.")
    return int(given)
