"""Decides whether a formula from a file may be compiled: only if all of it is on the lists here."""

import ast
import math
import re
from typing import Any

from multievent.compiler.formulas import functions
from multievent.compiler.formulas.parsing import SUMMARIES, parse, taken_apart
from multievent.compiler.formulas.syntax import called

_CONTRASTS = {"Treatment", "Sum", "Poly", "Helmert", "Diff"}
_CONTRASTS |= {f"contr.{name}" for name in ("treatment", "sum", "poly", "helmert", "diff", "SAS")}
_BASES = {"poly", "bs", "ns", "cr", "cs", "cc"}
_NUMPY = """abs absolute arccos arcsin arctan cbrt ceil clip cos cosh digitize exp exp2 expm1 floor isin isnan log
log10 log1p log2 logical_and logical_not logical_or maximum minimum mod power round sign sin sinh sqrt square tan
tanh where"""
FUNCTIONS = {
    *("center", "scale", "standardize", "exp", "exp2", "log2", "log10"),
    *(*functions.OF_NUMBERS, *functions.OF_LEVELS, *functions.OTHERS),
    *(_BASES | _CONTRASTS | {f"np.{name}" for name in (*_NUMPY.split(), *SUMMARIES)}),
}
METHODS = {"abs", "astype", "between", "clip", "isin", "round"}
METHODS |= {"max", "mean", "median", "min", "quantile", "std", "sum", "var"}
_VALUES = {"np.pi", "np.e", "np.inf", "np.nan", *_CONTRASTS}
_TYPES = {"int", "float", "bool", "str"}
_SYNTAX = (
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.List, ast.Tuple, ast.Load),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr, ast.BitXor),
    *(ast.unaryop, ast.boolop, ast.cmpop),
)
_QUOTED = re.compile(r"""(["'`])[^"'`]*\1""")
_LONGEST, _MOST_TERMS, _MOST_COLUMNS, _HIGHEST_POWER = 20_000, 100_000, 1000, 100_000


class _Refused(Exception):
    pass


def objection(
    family: str, text: str, covariates: frozenset[str] = frozenset(), first_reading: bool = False
) -> str | None:
    """Why a formula is not allowed, or None. Nothing in it is evaluated."""
    try:
        _require(len(text) <= _LONGEST, "it is too long")
        # formulaic pastes a factor's text into code of its own, where a stray quote could end a string.
        _require("\\" not in text and not set("\"'`#") & set(_QUOTED.sub("", text)), "it has nested quotes")
        _require(_count_terms(_algebra(text)) <= _MOST_TERMS, "it has too many terms")
        for factor in parse(family, text, covariates, first_reading).factors:
            if (tree := factor.tree) is not None:
                _check(tree)
                # Plain Python has no limit on the length of one.
                _require(not first_reading or "range" not in map(called, ast.walk(tree)), "it has a range")
                _require(math.prod(map(_power, ast.walk(tree))) <= _HIGHEST_POWER, "its powers are too high")
    except _Refused as refusal:
        return str(refusal)
    except Exception:
        return "it cannot be parsed"
    return None


def _require(condition: Any, reason: str) -> None:
    if not condition:
        raise _Refused(reason)


def _algebra(text: str) -> Any:
    fixed = taken_apart(text)[0]
    if fixed.replace(" ", "") == "~1":
        return None
    from formulaic.parser import DefaultFormulaParser

    return DefaultFormulaParser().get_ast(fixed)


def _count_terms(node: Any) -> float:
    """An upper bound, found without expanding the formula."""
    if not hasattr(node, "operator"):
        return 1
    counts, symbol = [_count_terms(part) for part in node.args], node.operator.symbol
    if symbol in ("**", "^"):
        order = getattr(node.args[1], "token", "")
        _require(order.isdigit() and int(order) <= 20, "it has too many terms")
        return counts[0] ** int(order)
    if symbol in ("+", "-", "~"):
        return sum(counts)
    return math.prod(counts) + (symbol != ":") * sum(counts)


def _check(node: ast.AST) -> None:
    if isinstance(node, ast.Call):
        _check_call(node)
    elif isinstance(node, ast.Constant):
        plain = isinstance(node.value, int | float | str | None)
        _require(plain and not set("\"'`\\") & set(str(node.value)), "it has nested quotes")
    elif isinstance(node, ast.Name):
        _require("__" not in node.id and node.id not in ("np", "contr"), f"{node.id} is not on the list")
    elif isinstance(node, ast.Attribute):
        _require(ast.unparse(node) in _VALUES, f"{ast.unparse(node)} is not on the list")
    else:
        _require(isinstance(node, _SYNTAX), f"Python's {type(node).__name__} is not on the list")
        if isinstance(node, ast.BinOp):
            _require(
                not any(map(_is_sequence, (node.left, node.right))), "it does arithmetic on text or a list"
            )
        for part in ast.iter_child_nodes(node):
            _check(part)


def _check_call(call: ast.Call) -> None:
    name = ast.unparse(call.func)
    if isinstance(call.func, ast.Attribute) and name not in FUNCTIONS and call.func.attr in METHODS:
        _check(call.func.value)
        is_plain_type = not call.keywords and all(ast.unparse(part) in _TYPES for part in call.args)
        _require(call.func.attr != "astype" or is_plain_type, "astype() takes int, float, bool or str")
    else:
        _require(name in FUNCTIONS, f"{name}() is not on the list")
    _require(
        all(k.arg and not k.arg.startswith("_") for k in call.keywords), f"{name}() has a private option"
    )
    if name in _BASES:
        for size in (*call.args[1:], *(k.value for k in call.keywords if k.arg in ("df", "degree"))):
            number = size.value if isinstance(size, ast.Constant) else 0 if _is_sequence(size) else math.inf
            _require(not isinstance(number, int | float) or number <= _MOST_COLUMNS, f"{name}() is too large")
    for part in (*call.args, *(keyword.value for keyword in call.keywords)):
        _check(part)


def _is_sequence(node: ast.AST) -> bool:
    """Whether it may give text or a list, which `*` would repeat."""
    if called(node) in ("as.character", "c"):
        return True
    if isinstance(node, ast.IfExp | ast.BoolOp) or called(node) in ("I", "ifelse"):
        return any(map(_is_sequence, ast.iter_child_nodes(node)))
    return isinstance(node, ast.List | ast.Tuple) or isinstance(getattr(node, "value", None), str)


def _power(node: ast.AST) -> float:
    """A bound on an exponent's whole numbers. Python raises these exactly, however long that takes."""
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow)):
        return 1
    parts = list(ast.walk(node.right))
    if any(isinstance(part, ast.Pow) for part in parts):
        return math.inf
    return math.prod(1 + p.value for p in parts if isinstance(p, ast.Constant) and isinstance(p.value, int))
