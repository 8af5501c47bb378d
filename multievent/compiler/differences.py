"""Takes the subtraction out of a sum where algebra can, so that a remainder keeps its digits however small it is.

1 - exp(x) / (1 + exp(x)) becomes 1 / (1 + exp(x)). Only identities of rational functions are used, so the exact
rank sees the same function as before.
"""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from multievent.compiler.tape import ONE, ZERO, Tape
from multievent.kernels import tape as ops

Monomial = tuple[int, ...]  # slots, in order
Polynomial = dict[Monomial, Fraction]
Divisor = tuple[tuple[Monomial, Fraction], ...]

_MOST_TERMS, _MOST_SLOTS = 128, 256


class _Ratio(NamedTuple):
    above: Polynomial
    below: Counter[Divisor]


class _TooLarge(Exception):
    pass


def signed_sum(tape: Tape, added: Sequence[int], taken: Sequence[int]) -> int:
    """The sum of `added` less that of `taken`."""
    x, y = tape.sum(added), tape.sum(taken)
    if (y == ZERO and not any(_may_be_negative(tape, slot) for slot in added)) or x == ZERO:
        return tape.subtract(x, y)
    if x == ONE and tape.complement(y) is not None:
        return tape.subtract(x, y)
    try:
        expand = _Expansion(tape)
        rewritten = _difference(tape, expand(x), expand(y))
    except _TooLarge:
        rewritten = None
    if rewritten is not None and rewritten > max(x, y):
        tape.differences.setdefault(rewritten, (x, y))
    return tape.subtract(x, y) if rewritten is None else rewritten


def _may_be_negative(tape: Tape, slot: int) -> bool:
    """Whether it is a multiple of a ratio with a difference above the line, as tanh is."""
    if tape.code[slot] == ops.MULTIPLY:
        slot = tape.right[slot] if tape.left[slot] in tape.constants else tape.left[slot]
    if tape.code[slot] != ops.DIVIDE:
        return False
    above = tape.left[slot]
    return tape.code[above] == ops.SUBTRACT or (
        tape.right[slot] in tape.constants and _may_be_negative(tape, above)
    )


class _Expansion:
    """A slot as a ratio of polynomials in parameters, complements and functions that are not rational."""

    def __init__(self, tape: Tape) -> None:
        self._tape, self._visits = tape, 0
        self._known: dict[int, _Ratio] = {}

    def __call__(self, slot: int) -> _Ratio:
        if slot not in self._known:
            self._visits += 1
            if self._visits > _MOST_SLOTS:
                raise _TooLarge
            self._known[slot] = self._expand(slot)
        return self._known[slot]

    def _expand(self, slot: int) -> _Ratio:
        tape, code = self._tape, self._tape.code[slot]
        if slot in tape.constants:
            return _Ratio({(): tape.constants[slot]} if slot != ZERO else {}, Counter())
        whole = _Ratio({(slot,): Fraction(1)}, Counter())
        if slot in tape.atoms or not ops.ADD <= code <= ops.DIVIDE:
            return whole
        x, y = self(tape.left[slot]), self(tape.right[slot])
        if code == ops.MULTIPLY:
            return _Ratio(_product(x.above, y.above), x.below + y.below)
        if code != ops.DIVIDE:
            return _sum(x, y, 1 if code == ops.ADD else -1)
        if y.above.keys() == {()}:
            return _Ratio(_product(_widened(x.above, y.below), {(): 1 / y.above[()]}), x.below)
        if not _has_one_sign(y.above) or not y.above:  # expanded, it could lose digits that it now has
            return whole
        return _Ratio(_widened(x.above, y.below), x.below + Counter([tuple(sorted(y.above.items()))]))


def _has_one_sign(polynomial: Polynomial) -> bool:
    return len({size > 0 for size in polynomial.values()}) < 2


def _product(first: Polynomial, second: Polynomial) -> Polynomial:
    if len(first) * len(second) > 4 * _MOST_TERMS:
        raise _TooLarge
    product: Polynomial = {}
    for one, x in first.items():
        for other, y in second.items():
            monomial = tuple(sorted(one + other))
            product[monomial] = product.get(monomial, 0) + x * y
    if len(product) > _MOST_TERMS or any(len(monomial) > _MOST_TERMS for monomial in product):
        raise _TooLarge
    return {monomial: size for monomial, size in product.items() if size}


def _widened(polynomial: Polynomial, divisors: Counter[Divisor]) -> Polynomial:
    for divisor in divisors.elements():
        polynomial = _product(polynomial, dict(divisor))
    return polynomial


def _sum(x: _Ratio, y: _Ratio, sign: int) -> _Ratio:
    below = x.below | y.below
    above = dict(_widened(x.above, below - x.below))
    for monomial, size in _widened(y.above, below - y.below).items():
        above[monomial] = above.get(monomial, 0) + sign * size
    return _Ratio({monomial: size for monomial, size in above.items() if size}, below)


def _difference(tape: Tape, x: _Ratio, y: _Ratio) -> int | None:
    """None unless the subtraction goes or, between two ratios, some terms cancel before they can round."""
    above, divisors = _sum(x, y, -1)
    cancels = len(above) < len(_sum(x, y, 1).above) and _has_one_sign(x.above) and _has_one_sign(y.above)
    negative = [] if _has_one_sign(above) else [monomial for monomial, size in above.items() if size < 0]
    taken = {monomial: -above.pop(monomial) for monomial in negative if not _absorb(tape, above, monomial)}
    if taken and not (divisors and cancels):
        return None
    below = ONE
    for divisor in divisors.elements():
        below = tape.multiply(below, _written(tape, dict(divisor)))
    return tape.divide(tape.subtract(_written(tape, above), _written(tape, taken)), below)


def _absorb(tape: Tape, polynomial: Polynomial, negative: Monomial) -> bool:
    """Writes m - m x as m (1 - x), where that complement needs no subtraction."""
    size = -polynomial[negative]
    for monomial in [monomial for monomial, own in polynomial.items() if own >= size]:
        if Counter(monomial) <= Counter(negative):
            rest = tape.complement(
                _multiplied(tape, tuple((Counter(negative) - Counter(monomial)).elements()))
            )
            if rest is not None:
                polynomial[monomial] -= size
                polynomial[(*monomial, rest)] = polynomial.get((*monomial, rest), 0) - polynomial.pop(
                    negative
                )
                return True
    return False


def _multiplied(tape: Tape, monomial: Monomial) -> int:
    product = ONE
    for slot, times in Counter(monomial).items():
        product = tape.multiply(product, tape.power(slot, tape.constant(times)))
    return product


def _written(tape: Tape, polynomial: Polynomial) -> int:
    return tape.sum(
        tape.multiply(tape.constant(size), _multiplied(tape, monomial))
        for monomial, size in sorted(polynomial.items())
    )
