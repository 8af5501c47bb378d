"""Reads the code of one factor, which may mix R and Python, into Python's tree. Operators bind as in R."""

import ast
import re
from collections.abc import Callable, Collection
from typing import NoReturn, TypeVar

from multievent.compiler.formulas.spelling import respelt

TEXT = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
QUOTED_NAME = r"`[^`]*`"
NAME = r"[^\W\d]\w*(?:\.\w+)*"
_NUMBER = r"(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?"
_TOKEN = re.compile(rf"[rRuU]?(?:{TEXT})|{QUOTED_NAME}|{_NUMBER}|{NAME}|%in%|%/?%|\*\*|//|[<>=!]=|&&|\|\||\S")
_DOTTED_FUNCTION = re.compile(r"(as|is)\.\w+")

_CHOICE, _OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SPECIAL, _RANGE, _SIGN, _POWER = range(1, 12)
_COMPARISONS: dict[str, type[ast.cmpop]] = {
    "==": ast.Eq,
    "!=": ast.NotEq,
    "<": ast.Lt,
    "<=": ast.LtE,
    ">": ast.Gt,
    ">=": ast.GtE,
    "in": ast.In,
    "not": ast.NotIn,
}
_ARITHMETIC: dict[str, tuple[int, type[ast.operator]]] = {
    "+": (_SUM, ast.Add),
    "-": (_SUM, ast.Sub),
    "*": (_PRODUCT, ast.Mult),
    "/": (_PRODUCT, ast.Div),
    "//": (_PRODUCT, ast.FloorDiv),
    "%": (_PRODUCT, ast.Mod),
    "%%": (_SPECIAL, ast.Mod),
    "%/%": (_SPECIAL, ast.FloorDiv),
    "**": (_POWER, ast.Pow),
}
_PREFIXES: dict[str, tuple[int, type[ast.unaryop]]] = {
    "!": (_NOT, ast.Not),
    "not": (_NOT, ast.Not),
    "~": (_SIGN, ast.Not),
    "-": (_SIGN, ast.USub),
    "+": (_SIGN, ast.UAdd),
}
_BINDING = {
    "if": _CHOICE,
    **dict.fromkeys(["|", "||", "or"], _OR),
    **dict.fromkeys(["&", "&&", "and"], _AND),
    **dict.fromkeys(_COMPARISONS, _COMPARISON),
    **{symbol: binding for symbol, (binding, _) in _ARITHMETIC.items()},
    "%in%": _SPECIAL,
    ":": _RANGE,
}
_Item = TypeVar("_Item")


def read_as_r(code: str, covariates: Collection[str]) -> ast.expr:
    """A name with a dot in it is a covariate if one is so called, and else an attribute."""
    try:
        return _Parser(code, covariates).whole()
    except SyntaxError:
        # What only Python has, such as a lambda, stands if no operator in it has two readings.
        if set("&|~") & set(code) or (tree := read_as_python(code)) is None:
            raise
        return tree


def read_as_python(code: str, backticks: bool = False) -> ast.expr | None:
    """None unless it is Python. With `backticks`, quoted names keep theirs, so the tree can be written out."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match[0][0] != "`":
            return match[0]
        quoted[name := f"_quoted{len(quoted)}"] = match[0] if backticks else match[0][1:-1]
        return f" {name} "

    try:
        tree = ast.parse(respelt(re.sub(f"{TEXT}|{QUOTED_NAME}", stand_in, code)).strip(), mode="eval").body
    except SyntaxError:
        return None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = quoted.get(node.id, node.id)
    return tree


def shown(code: str) -> str:
    """A factor as the names of its coefficients have it. Programs and saved results rely on these names."""
    tree = read_as_python(code, backticks=True)
    if tree is None:
        return " ".join(code.split())
    for node in list(ast.walk(tree)):
        if isinstance(node, ast.BinOp | ast.UnaryOp) and isinstance(node.op, ast.Add | ast.Sub | ast.USub):
            side = "left" if isinstance(node, ast.BinOp) else "operand"
            part = getattr(node, side)
            joined = isinstance(part, ast.BinOp) and isinstance(part.op, ast.BitAnd | ast.BitOr)
            if joined or isinstance(part, ast.Compare):  # conditions that are added up count as 0 or 1
                setattr(node, side, ast.BinOp(ast.Constant(1), ast.Mult(), part))
    return ast.unparse(tree)


def call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def called(node: ast.AST) -> str:
    """The last name of the function or method that a node calls; empty if it is no call."""
    function = node.func if isinstance(node, ast.Call) else None
    return getattr(function, "id", None) or getattr(function, "attr", "")


class _Parser:
    def __init__(self, code: str, covariates: Collection[str]) -> None:
        self._code, self._covariates = code, covariates
        self._tokens = ["", "", *_TOKEN.findall(code)[::-1]]  # the next one is last

    def whole(self) -> ast.expr:
        tree = self._expression()
        self._expect("")
        return tree

    def _expression(self, floor: int = 0, ranges: bool = True) -> ast.expr:
        """As far as operators bind more tightly than `floor`. Without `ranges`, a colon ends it."""
        left = self._operand(ranges)
        while (binding := _BINDING.get(symbol := self._tokens[-1], 0)) > floor and (ranges or symbol != ":"):
            if binding == _COMPARISON:
                left = self._comparison(left, ranges)
                continue
            self._tokens.pop()
            right = self._expression(_SIGN if binding == _POWER else binding, ranges)
            if symbol == "if":
                self._expect("else")
                left = call("ifelse", right, left, self._expression(0, ranges))
            elif symbol == "%in%":
                left = ast.Compare(left, [ast.In()], [right])
            elif symbol == ":":
                left = call("seq", left, right)
            elif symbol in _ARITHMETIC:
                left = ast.BinOp(left, _ARITHMETIC[symbol][1](), right)
            else:
                left = ast.BoolOp(ast.And() if binding == _AND else ast.Or(), [left, right])
        return left

    def _comparison(self, left: ast.expr, ranges: bool) -> ast.expr:
        operators, others = [], []
        while self._tokens[-1] in _COMPARISONS:
            operators.append(_COMPARISONS[symbol := self._tokens.pop()]())
            if symbol == "not":
                self._expect("in")
            others.append(self._expression(_COMPARISON, ranges))
        return ast.Compare(left, operators, others)

    def _operand(self, ranges: bool) -> ast.expr:
        if self._tokens[-1] in _PREFIXES:
            binding, operator = _PREFIXES[self._tokens.pop()]
            return ast.UnaryOp(operator(), self._expression(binding, ranges))
        node = self._atom()
        while self._tokens[-1] in ("(", "[", "."):
            if self._accept("("):
                parts = self._items(self._argument, ")")
                named = [part for part in parts if isinstance(part, ast.keyword)]
                node = ast.Call(node, [part for part in parts if isinstance(part, ast.expr)], named)
            elif self._accept("["):
                places = self._items(self._slice, "]")
                place = places[0] if len(places) == 1 else ast.Tuple(places, ast.Load())
                node = ast.Subscript(node, place, ast.Load())
            else:
                self._tokens.pop()
                node = _with_attributes(node, self._name().split("."))
        return node

    def _atom(self) -> ast.expr:
        token = self._tokens[-1]
        if self._accept("("):
            first = self._expression()
            if self._accept(","):
                return ast.Tuple([first, *self._items(self._expression, ")")], ast.Load())
            self._expect(")")
            return first
        if self._accept("["):
            return ast.List(self._items(self._expression, "]"), ast.Load())
        if self._accept("{"):
            keys, values = zip(*self._items(self._entry, "}"), strict=True)
            return ast.Set(list(keys)) if None in values else ast.Dict(list(keys), list(values))
        if re.fullmatch(QUOTED_NAME, token):
            return ast.Name(self._tokens.pop()[1:-1], ast.Load())
        if re.fullmatch(_NUMBER, token):
            number = self._tokens.pop().removesuffix("L")
            return ast.Constant(int(number) if number.replace("_", "").isdigit() else float(number))
        if re.fullmatch(f"[rRuU]?(?:{TEXT})|True|False|None", token):
            return ast.Constant(ast.literal_eval(respelt(self._tokens.pop())))
        parts = self._name().split(".")
        is_call = self._tokens[-1] == "("
        if is_call and _DOTTED_FUNCTION.fullmatch(token):
            return ast.Name(token, ast.Load())
        lengths = range(len(parts) - is_call, 0, -1)
        length = next((n for n in lengths if ".".join(parts[:n]) in self._covariates), 1)
        return _with_attributes(ast.Name(".".join(parts[:length]), ast.Load()), parts[length:])

    def _argument(self) -> ast.expr | ast.keyword:
        if self._tokens[-2] != "=":
            return self._expression()
        name = self._name()
        self._tokens.pop()
        return ast.keyword(name.lower().replace(".", "_") if "." in name else name, self._expression())

    def _slice(self) -> ast.expr:
        ends: list[ast.expr | None] = []
        while not ends or self._accept(":"):
            ends.append(None if self._tokens[-1] in (":", ",", "]") else self._expression(ranges=False))
        return ends[0] if len(ends) == 1 and ends[0] is not None else ast.Slice(*ends)

    def _entry(self) -> tuple[ast.expr, ast.expr | None]:
        return self._expression(ranges=False), self._expression() if self._accept(":") else None

    def _items(self, item: Callable[[], _Item], closing: str) -> list[_Item]:
        items = []
        while not self._accept(closing):
            items.append(item())
            if self._tokens[-1] != closing:
                self._expect(",")
        return items

    def _name(self) -> str:
        if not re.fullmatch(NAME, self._tokens[-1]) or self._tokens[-1] in _BINDING:
            self._fail()
        return self._tokens.pop()

    def _accept(self, token: str) -> bool:
        if found := self._tokens[-1] == token:
            self._tokens.pop()
        return found

    def _expect(self, token: str) -> None:
        if not self._accept(token):
            self._fail()

    def _fail(self) -> NoReturn:
        token = self._tokens[-1]
        hints = {
            "=": " To compare, write ==.",
            "if": " Write ifelse(test, yes, no).",
            "$": " Name the variable.",
        }
        fault = f"has an unexpected {token!r}" if token else "is unfinished"
        raise SyntaxError(f"{self._code} {fault}.{hints.get(token, '')}")


def _with_attributes(node: ast.expr, names: list[str]) -> ast.expr:
    for name in names:
        node = ast.Attribute(node, name, ast.Load())
    return node
