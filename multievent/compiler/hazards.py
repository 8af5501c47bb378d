"""A stay as a chain of hazards. No form subtracts numbers that are close, so the far tail keeps its digits."""

from collections.abc import Callable

import sympy as sp

from multievent.compiler.expressions import as_template
from multievent.compiler.foreign import Hazards
from multievent.compiler.tape import ONE, ZERO, Tape
from multievent.definition.sojourn import Sojourn
from multievent.kernels import tape as ops

Chances = list[tuple[int, int]]


def hazards(tape: Tape, sojourn: Sojourn, slot_of: Callable[[sp.Expr], int], n: int) -> Chances:
    """The chances of leaving and of staying on, after 1, 2, ..., n occasions in the state."""
    if n == 0:
        return []
    if sojourn.name == "expression":
        template, leaves = as_template(sojourn.pmf)
        outputs = tape.call(Hazards(template, len(leaves), n), [slot_of(leaf) for leaf in leaves])
        return list(zip(outputs[:n], outputs[n:], strict=True))
    return _FORMS[sojourn.name](tape, n, *map(slot_of, sojourn.arguments))[:n]


def _geometric(tape: Tape, n: int, stay: int) -> Chances:
    return [(tape.subtract(ONE, stay), stay)] * n


def _backwards(tape: Tape, last: int, ratios: list[tuple[int, int]]) -> Chances:
    """From the hazard after the last ratio, where ratios[k] is P(k + 1) / P(k) as a fraction."""
    chances, leave = [], last
    for above, below in reversed(ratios):
        leave = tape.multiply(leave, below)
        total = tape.add(leave, above)
        leave = tape.divide(leave, total)
        chances.append((leave, tape.divide(above, total)))
    return chances[::-1]


def _count(tape: Tape, n: int, mean: int, size: int | None = None) -> Chances:
    dispersion = ZERO if size is None else tape.divide(ONE, size)
    base = tape.divide(mean, tape.add(ONE, tape.multiply(mean, dispersion)))
    ratios = [
        (
            tape.multiply(base, tape.add(ONE, tape.multiply(tape.constant(k), dispersion))),
            tape.constant(k + 1),
        )
        for k in range(n)
    ]
    return _backwards(tape, tape.apply(ops.COUNT_HAZARD, mean, dispersion, float(n)), ratios)


def _binomial(tape: Tape, n: int, trials: int, success: int) -> Chances:
    size, failure = int(tape.constants[trials]), tape.subtract(ONE, success)
    ratios = [
        (tape.multiply(tape.constant(size - k), success), tape.multiply(tape.constant(k + 1), failure))
        for k in range(size)
    ]
    return [*_backwards(tape, ONE, ratios), (ONE, ZERO)]


def _weibull(tape: Tape, n: int, scale: int, shape: int) -> Chances:
    chances, before = [], ZERO
    for length in range(1, n + 1):
        cumulative = tape.exp(tape.multiply(shape, tape.log(tape.divide(tape.constant(length), scale))))
        change, before = tape.subtract(before, cumulative), cumulative
        chances.append((tape.negate(tape.apply(ops.EXPM1, change)), tape.exp(change)))
    return chances


def _free(tape: Tape, n: int, *shares: int) -> Chances:
    chances, beyond = [], ZERO
    for share in reversed(shares):
        reached = tape.add(share, beyond)
        chances.append(
            (tape.divide(share, reached), tape.divide(beyond, reached)) if reached else (ONE, ZERO)
        )
        beyond = reached
    return chances[::-1]


_FORMS: dict[str, Callable[..., Chances]] = {
    "geometric": _geometric,
    "poisson": _count,
    "negative_binomial": _count,
    "binomial": _binomial,
    "weibull": _weibull,
    "free": _free,
}
