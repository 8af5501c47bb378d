"""Parses a formula into factors, terms and random effects. formulaic does the algebra of terms."""

import ast
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache

from multievent.compiler.formulas import syntax
from multievent.compiler.formulas.syntax import NAME, QUOTED_NAME, TEXT, called
from multievent.compiler.variables import ELAPSED
from multievent.errors import FormulaError, MultieventError

# These learn from the data, and repeat what they have learnt in a prediction.
TRANSFORMS = {"scale", "center", "standardize", "bs", "ns", "cr", "cs", "cc", "poly"}
_STATISTICS = {"mean", "median", "min", "max", "sum", "std", "var", "quantile", "percentile"}
SUMMARIES = {*_STATISTICS, *(f"nan{name}" for name in _STATISTICS)}
SUMMARIES |= {"amin", "amax", "average", "ptp", "sd", "range", "IQR", "mad", "even_breaks"}
# What these names mean where no covariate has them.
CONSTANTS = ("TRUE", "FALSE", "T", "F", "Inf", "pi", "int", "float", "str", "bool")
CONTRASTS = ("Treatment", "Sum", "Poly", "Helmert", "Diff")
_MODULES = ("np", "contr")
_FACTOR_MAKERS = ("C", "factor", "as.factor", "relevel")

_RANDOM_EFFECT = re.compile(r"(^|[+~])\s*\(([^()|]*)\|([^()|]*)\)")
_START = re.compile(
    rf"(?P<code>(?:{NAME}|{QUOTED_NAME}\.{NAME})\s*(?=[(\[])|(?={{))|{TEXT}|{QUOTED_NAME}|{NAME}"
)
_BRACKET = re.compile(rf"{TEXT}|{QUOTED_NAME}|(?P<opens>[(\[{{])|(?P<closes>[)\]}}])")
_SEQUEL = re.compile(rf"(?:\.{NAME})?(?=[(\[])")
_STAND_IN = re.compile(r"__code(\d+)__")


@dataclass(frozen=True)
class Factor:
    """A variable, or code that is worked out from some. `text` is how the names of coefficients show it."""

    text: str
    variables: tuple[str, ...]
    tree: ast.expr | None = field(default=None, compare=False)  # None for a variable
    meaning: str = ""  # tells apart what one text could mean

    @property
    def is_name(self) -> bool:
        return self.tree is None

    @property
    def stateful(self) -> bool:
        return any(called(node) in TRANSFORMS for node in self._nodes)

    @property
    def summarises(self) -> bool:
        return any(self.is_summary(node) for node in self._nodes)

    @property
    def compares(self) -> bool:
        return any(isinstance(node, ast.Compare) for node in self._nodes)

    @property
    def categorical(self) -> bool:
        """Whether it only makes a factor of a variable, as C(x) does."""
        node = self.tree
        while isinstance(node, ast.Call) and called(node) in _FACTOR_MAKERS and node.args:
            node = node.args[0]
        return node is not self.tree and isinstance(node, ast.Name)

    def reads(self, node: ast.AST) -> tuple[str, ...]:
        """The variables in a part of its code."""
        return _variables(node, self.variables)

    def is_summary(self, node: ast.AST) -> bool:
        by_row = any(option.arg == "axis" for option in getattr(node, "keywords", ()))
        return called(node) in SUMMARIES and not by_row and bool(self.reads(node))

    @property
    def _nodes(self) -> list[ast.AST]:
        return [] if self.tree is None else list(ast.walk(self.tree))


@dataclass(frozen=True)
class Formula:
    text: str
    terms: tuple[tuple[Factor, ...], ...]  # the intercept has no factor
    random: tuple[tuple[str, ...], ...] = ()  # the grouping variables of each random effect
    first_reading: bool = False  # as release 0.1.0 read it, for the results that it saved

    @property
    def factors(self) -> list[Factor]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for factor in self.factors for name in factor.variables))

    @property
    def grouping(self) -> list[str]:
        return [name for names in self.random for name in names if name != "individual"]


def default_formula(labels: tuple[str, ...]) -> Formula:
    """One value for each combination of labels."""
    text = f"~ 0 + {':'.join(labels)}" if labels else "~ 1"
    return Formula(text, (tuple(Factor(label, (label,)) for label in labels),))


@contextmanager
def blamed_on(family: str, text: str) -> Iterator[None]:
    """A formula is code, so anything may go wrong in it."""
    try:
        yield
    except MultieventError:
        raise
    except Exception as error:
        reason = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).strip()
        raise FormulaError(f"The formula {family} {text} cannot be used. Correct it: {reason}") from error


@lru_cache(maxsize=1024)
def parse(
    family: str, text: str, covariates: frozenset[str] = frozenset(), first_reading: bool = False
) -> Formula:
    """`covariates` are the names in the data, which come before any other meaning of a name."""
    with blamed_on(family, text):
        algebra, random, codes = taken_apart(text)
        if algebra.replace(" ", "") == "~1":
            return Formula(text, ((),), random, first_reading)
        factors = _told_apart([_factor(code, covariates, first_reading) for code in codes], codes)
        algebra = algebra if first_reading else _nesting_as_in_r(algebra)
        # Equal factors get one stand-in, so that the algebra cancels them.
        algebra = _STAND_IN.sub(lambda match: f"__code{factors.index(factors[int(match[1])])}__", algebra)
        try:
            terms = _terms(algebra, factors)
        except Exception as error:
            raise ValueError(_restored(str(error), codes)) from error
    return Formula(text, terms, random, first_reading)


def taken_apart(text: str) -> tuple[str, tuple[tuple[str, ...], ...], list[str]]:
    """The algebra of the fixed terms, with a stand-in for each piece of code; the random effects; those pieces."""
    algebra, codes, done = "", list[str](), 0
    while (match := _START.search(text, done)) is not None:
        if match["code"] is None:
            algebra, done = algebra + text[done : match.end()], match.end()
            continue
        end = _after_brackets(text, match.end())
        while sequel := _SEQUEL.match(text, end):
            end = _after_brackets(text, sequel.end())
        algebra, done = f"{algebra}{text[done : match.start()]}__code{len(codes)}__", end
        codes.append(text[match.start() : end] if match["code"] else text[match.start() + 1 : end - 1])
    algebra, random = algebra + text[done:], []
    for _, varying, grouping in _RANDOM_EFFECT.findall(algebra):
        names = tuple(name.strip().strip("`") for name in grouping.split(":"))
        alone = "individual" not in names or len(names) == 1
        if varying.strip() != "1" or "" in names or not alone or _STAND_IN.search(grouping):
            raise ValueError(
                f"{_restored(f'({varying}|{grouping})', codes)} is not supported. Write a random effect as "
                "(1 | time), (1 | individual), (1 | site) or (1 | site:time), and a condition inside I(...)."
            )
        random.append(names)
    algebra = _RANDOM_EFFECT.sub(lambda match: "~ 1" if match[1] == "~" else "", algebra)
    return algebra, tuple(dict.fromkeys(random)), codes


def _told_apart(factors: list[Factor], codes: list[str]) -> list[Factor]:
    """A name leaves out brackets that Python would not need, so two factors could get one. These keep theirs."""
    written = dict(zip(factors[::-1], codes[::-1], strict=True))
    names = Counter(factor.text for factor in written)
    return [replace(f, text=" ".join(written[f].split())) if names[f.text] > 1 else f for f in factors]


def _nesting_as_in_r(algebra: str) -> str:
    """R's `b %in% a` is the interaction alone, where formulaic adds `a`."""
    if re.search(r"%in%\s*\(", algebra):
        raise ValueError(
            "%in% between terms takes one variable on its right. Write the interaction, as in a:b:c."
        )
    variable = f"({NAME}|{QUOTED_NAME})"
    return re.sub(rf"{variable}\s*%in%\s*{variable}", r"\2:\1", algebra).replace("%in%", ":")


def _after_brackets(text: str, start: int) -> int:
    depth = 0
    for match in _BRACKET.finditer(text, start):
        depth += bool(match["opens"]) - bool(match["closes"])
        if not depth:
            return match.end()
    raise ValueError(f"a bracket in {text[start:]} is not closed.")


def _restored(text: str, codes: list[str]) -> str:
    return _STAND_IN.sub(lambda match: codes[int(match[1])], text)


def _terms(algebra: str, factors: list[Factor]) -> tuple[tuple[Factor, ...], ...]:
    import formulaic

    from multievent.compiler.formulas.powers import PARSER

    if re.search("[<>=!&]", re.sub(QUOTED_NAME, "", algebra)):
        raise ValueError("a condition goes inside I(...), as in I(Age > 0).")
    parsed = formulaic.Formula(algebra, _parser=PARSER)
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise ValueError("a formula has one part, and a random effect is a term of its own: + (1 | time).")

    def factor(name: str, kind: str) -> Factor:
        if kind == "literal":
            raise ValueError(f"{name} is no variable. To fix a value, give a number in place of the formula.")
        return factors[int(match[1])] if (match := _STAND_IN.fullmatch(name)) else Factor(name, (name,))

    return tuple(
        tuple(factor(part.expr, part.eval_method.value) for part in term.factors if part.expr != "1")
        for term in parsed
    )


def _factor(code: str, covariates: Collection[str], first_reading: bool) -> Factor:
    text = syntax.shown(code)
    if first_reading:
        tree = syntax.read_as_python(text)
        if tree is None:
            raise ValueError(f"{code} is not Python.")
    else:
        tree = _Rewriter().visit(syntax.read_as_r(code, covariates))
    if isinstance(tree, ast.Name) and tree.id in ELAPSED:
        return Factor(tree.id, (tree.id,))
    return Factor(text, _variables(tree, covariates), tree, f"{first_reading} {ast.dump(tree)}")


def _variables(tree: ast.AST, covariates: Collection[str]) -> tuple[str, ...]:
    nodes = list(ast.walk(tree))
    functions = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    owners = {id(node.value) for node in nodes if isinstance(node, ast.Attribute)}
    names = (
        node.id
        for node in nodes
        if isinstance(node, ast.Name)
        and id(node) not in functions
        and not (node.id in _MODULES and id(node) in owners)
        and (node.id in covariates or node.id not in (*CONSTANTS, *CONTRASTS))
    )
    return tuple(dict.fromkeys(names))


class _Rewriter(ast.NodeTransformer):
    """Calls that stand for a variable, or that hide a summary."""

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        name = getattr(node.func, "id", "")
        if name == "elapsed":
            if ast.unparse(node) not in ELAPSED:
                raise ValueError(f"{ast.unparse(node)} is none of {', '.join(ELAPSED)}.")
            return ast.Name(ast.unparse(node), ast.Load())
        if name == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return ast.Name(str(node.args[0].value), ast.Load())
        if name == "I" and node.keywords:
            raise ValueError(f"{ast.unparse(node)} compares with one =. Write ==.")
        if name == "cut" and node.args:
            if len(node.args) > 1 and isinstance(node.args[1], ast.Constant):
                node.args[1] = syntax.call("even_breaks", *node.args[:2])
            for option in node.keywords:
                if option.arg == "breaks" and isinstance(option.value, ast.Constant):
                    option.value = syntax.call("even_breaks", node.args[0], option.value)
        return node
