"""formulaic's algebra, with a power of terms whose cost does not grow with the exponent."""

from collections.abc import Iterable

from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet, Term


class _Resolver(DefaultOperatorResolver):
    @property
    def operators(self) -> list[Operator]:
        return [
            Operator(
                x.symbol, arity=2, precedence=x.precedence, associativity=x.associativity, to_terms=_power
            )
            if x.symbol in ("^", "**")
            else x
            for x in super().operators
        ]


def _power(terms: OrderedSet[Term], exponent: Iterable[Term]) -> OrderedSet[Term]:
    """The same terms in the same order as formulaic, which lists every product before it drops the repeats."""
    text = str(next(iter(exponent), ""))
    if not text.isdecimal() or not int(text):
        raise ValueError("a power of terms is a whole number above 0. Arithmetic goes inside I(...).")
    found = terms
    for _ in range(min(int(text) - 1, len(terms))):
        found = OrderedSet(product * term for product in found for term in terms)
    return found


PARSER = DefaultFormulaParser(operator_resolver=_Resolver())
