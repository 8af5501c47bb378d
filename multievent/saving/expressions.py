"""Sympy expressions as a list of nodes of fixed kinds. No text is ever parsed."""

import keyword
from typing import Any

import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair

from multievent import limits
from multievent.definition import symbols
from multievent.definition.symbols import LINKS, Parameter
from multievent.saving.archive import require

_CONSTANTS = {
    **{name: getattr(symbols, name) for name in ("INTERVAL", "MARKED", "REST", "SOJOURN")},
    **{name: getattr(sp, name) for name in ("pi", "E", "EulerGamma", "oo", "true", "false")},
    "-oo": -sp.oo,
}
# The work in these does not grow with the size of a number that they are given.
_CHEAP_NAMES = (
    "Add Mul Abs Min Max log sign floor ceiling Heaviside Piecewise Eq Ne Lt Le Gt Ge And Or Not ITE"
)
_COSTLY_NAMES = """Pow Mod Sum Product Tuple KroneckerDelta exp sin cos tan cot asin acos atan atan2 sinh cosh tanh coth
sech asinh acosh atanh erf erfc erfinv erfcinv gamma loggamma polygamma lowergamma uppergamma beta betainc
betainc_regularized factorial binomial RisingFactorial FallingFactorial harmonic zeta polylog LambertW Ei expint
besseli besselj besselk bessely hyper"""
_CHEAP, _COSTLY = _CHEAP_NAMES.split(), _COSTLY_NAMES.split()
OPERATIONS = {
    **{name: getattr(sp, name) for name in (*_CHEAP, *_COSTLY)},
    "Piece": ExprCondPair,
    "remaining": symbols.remaining,
    "next_occasion": symbols.next_occasion,
}
_CONSTANT_NAMES = {value: name for name, value in _CONSTANTS.items()}
_OPERATION_NAMES = {kind: name for name, kind in OPERATIONS.items()}
_ASSUMPTIONS = ("integer", "real", "positive", "nonnegative")
_DEEPEST = 150


class Unsavable(Exception):
    """Something that is not plain data. The message names it."""


class NodeWriter:
    """`nodes` holds each distinct subexpression once, after its arguments."""

    def __init__(self) -> None:
        self.nodes: list[list[Any]] = []
        self._numbers: dict[Any, int] = {}

    def add(self, expression: sp.Basic) -> int:
        key = (type(expression), expression)
        if key not in self._numbers:
            self.nodes.append(self._node(expression))
            self._numbers[key] = len(self.nodes) - 1
        return self._numbers[key]

    def _node(self, node: Any) -> list[Any]:
        if isinstance(node, Parameter):
            labels = [list(pair) for pair in node.labels]
            return ["Parameter", node.family, labels, node.domain, node.link, node.across]
        if node.is_Rational:
            return ["Rational", int(node.p), int(node.q)]
        if node.is_Float:
            return ["Float", float(node)]
        if node in _CONSTANT_NAMES:
            return [_CONSTANT_NAMES[node]]
        if node.is_Symbol:
            return ["Symbol", node.name, [fact for fact in _ASSUMPTIONS if node.assumptions0.get(fact)]]
        name = "Tuple" if isinstance(node, sp.Tuple) else _OPERATION_NAMES.get(type(node))
        if name is None:
            raise Unsavable(f"sympy's {type(node).__name__}")
        return [name, *map(self.add, node.args)]


def read_nodes(nodes: list[list[Any]]) -> list[sp.Basic]:
    built: list[sp.Basic] = []
    costs: list[float] = []
    depths: list[int] = []
    for kind, *parts in nodes:
        if kind not in OPERATIONS:
            built.append(leaf := _leaf(kind, parts))
            costs.append(max(leaf.p.bit_length(), leaf.q.bit_length()) if leaf.is_Rational else 1)
            depths.append(0)
            continue
        require(
            all(type(k) is int and 0 <= k < len(built) for k in parts), "arguments that are earlier nodes"
        )
        arguments = [built[k] for k in parts]
        costs.append(_cost(kind, arguments, 1 + sum(costs[k] for k in parts)))
        depths.append(1 + max((depths[k] for k in parts), default=0))
        remedy = "The file does not hold a real model."
        limits.require_within(costs[-1], limits.OPERATIONS, "operations in one expression", remedy)
        limits.require_within(depths[-1], _DEEPEST, "levels in one expression", remedy)
        if kind in ("Sum", "Product"):
            require(all(_is_index(limit[0]) for limit in arguments[1:]), "a plain name for an index")
        built.append(OPERATIONS[kind](*arguments))
    return built


def _is_index(symbol: sp.Symbol) -> bool:
    """Sympy writes the name of an index, unlike any other, into the functions that it generates."""
    return symbol.name.isidentifier() and "__" not in symbol.name and not keyword.iskeyword(symbol.name)


def _cost(kind: str, arguments: list[Any], size: float) -> float:
    """Sympy works out powers and factorials of numbers exactly, so these are priced before they are built."""
    if kind not in _COSTLY:
        return size
    priced = arguments[1:] if kind == "Pow" else arguments
    numbers = [abs(complex(x)) for x in priced if isinstance(x, sp.Expr) and x.is_number and x.is_finite]
    return size * max([1.0, *numbers])


def _leaf(kind: str, parts: list[Any]) -> Any:
    if kind == "Rational":
        require([type(part) for part in parts] == [int, int] and parts[1] > 0, "two whole numbers")
        return sp.Rational(*parts)
    if kind == "Float":
        return sp.Float(float(*parts))
    if kind == "Symbol":
        require(isinstance(parts[0], str) and set(parts[1]) <= set(_ASSUMPTIONS), "a symbol")
        return sp.Symbol(parts[0], **dict.fromkeys(parts[1], True))
    if kind == "Parameter":
        family, labels, domain, link, across = parts
        require(isinstance(family, str) and link in (None, *LINKS[domain]), "a parameter")
        require(across in (None, "time", "visit"), "across to be time or visit")
        require(all(type(k) is str and isinstance(x, str | int | float) for k, x in labels), "plain labels")
        return Parameter(family, tuple(map(tuple, labels)), domain, link, across)
    require(kind in _CONSTANTS, f"a known kind of node, not {kind!r}")
    return _CONSTANTS[kind]
