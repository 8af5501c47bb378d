"""Parses a formula into factors, terms and random effects. formulaic does the algebra."""

import ast
import builtins
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from multievent.errors import FormulaError, MultieventError

RANDOM_EFFECT = re.compile(r"(^|[+~])\s*\(([^()|]*)\|([^()|]*)\)")
QUOTED_NAME = re.compile(r"`([^`]*)`")
_STATEFUL = {"scale", "center", "standardize", "bs", "ns", "cr", "cs", "cc", "poly"}
# These would be worked out on whichever rows are at hand, and again, differently, in a prediction.
_SUMMARIES = {"mean", "std", "var", "median", "sum", "average", "nanmean", "nanstd", "quantile", "min", "max"}


@dataclass(frozen=True)
class Factor:
    text: str
    variables: tuple[str, ...]
    is_name: bool
    stateful: bool = False  # it learns from the data, as scale(x) does
    categorical: bool = False  # C(x)


@dataclass(frozen=True)
class Formula:
    text: str
    terms: tuple[tuple[Factor, ...], ...]  # the intercept has no factor
    random: tuple[tuple[str, ...], ...] = ()  # the grouping variables of each random effect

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
    return Formula(text, (tuple(Factor(label, (label,), True) for label in labels),))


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
def parse(family: str, text: str) -> Formula:
    random = []
    for _, varying, grouping in RANDOM_EFFECT.findall(text):
        names = tuple(name.strip().strip("`") for name in grouping.split(":"))
        if varying.strip() != "1" or "" in names or ("individual" in names and len(names) > 1):
            raise FormulaError(
                f"({varying}|{grouping}) in the formula for {family} is not supported. Write a random effect as "
                "(1 | time), (1 | individual), (1 | site) or (1 | site:time)."
            )
        random.append(names)
    fixed = RANDOM_EFFECT.sub(lambda match: "~ 1" if match[1] == "~" else "", text)
    if fixed.replace(" ", "") == "~1":
        return Formula(text, ((),), tuple(dict.fromkeys(random)))
    import formulaic

    with blamed_on(family, text):
        parsed: Any = formulaic.Formula(fixed)
        if not isinstance(parsed, formulaic.SimpleFormula):
            raise ValueError(
                "a formula has one part, and a random effect is a term of its own: + (1 | time)."
            )
        terms = tuple(
            tuple(_factor(factor) for factor in term.factors if factor.expr != "1") for term in parsed
        )
    return Formula(text, terms, tuple(dict.fromkeys(random)))


def _counting_conditions(text: str, tree: ast.Expression, quoted: list[str]) -> str:
    """numpy reads the sum of two conditions as "or", where a formula means 0, 1 or 2."""
    changed = False
    for node in list(ast.walk(tree)):
        if isinstance(node, ast.BinOp | ast.UnaryOp) and isinstance(node.op, ast.Add | ast.Sub | ast.USub):
            for side in ("left", "operand"):
                part = getattr(node, side, None)
                joined = isinstance(part, ast.BinOp) and isinstance(part.op, ast.BitAnd | ast.BitOr)
                if part is not None and (joined or isinstance(part, ast.Compare)):
                    setattr(node, side, ast.BinOp(ast.Constant(1), ast.Mult(), part))
                    changed = True
    names = iter(quoted)
    return re.sub("_quoted", lambda _: f"`{next(names)}`", ast.unparse(tree)) if changed else text


def _factor(factor: Any) -> Factor:
    if factor.eval_method.value == "lookup":
        return Factor(factor.expr, (factor.expr,), True)
    if factor.eval_method.value == "literal":
        raise ValueError(
            f"{factor.expr} is no variable. To fix a value, give a number in place of the formula."
        )
    quoted = QUOTED_NAME.findall(factor.expr)
    tree = ast.parse(QUOTED_NAME.sub("_quoted", factor.expr).strip(), mode="eval")
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    called = {getattr(call.func, "id", None) or getattr(call.func, "attr", "") for call in calls}
    if summaries := called & _SUMMARIES:
        raise ValueError(
            f"{summaries.pop()}() in {factor.expr} would differ between a fit and a prediction. Use center(x), "
            "scale(x), np.minimum(x, 3) or np.maximum(x, 3), or write the number out."
        )
    not_data = {id(call.func) for call in calls}
    names = [node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and id(node) not in not_data]
    ignored = {"np", "contr", "_quoted", "Treatment", "Sum", "Poly", "Helmert", "Diff"}
    variables = [
        n for n in names if n not in ignored and getattr(builtins, n, None) not in (int, float, str, bool)
    ]
    categorical = isinstance(tree.body, ast.Call) and getattr(tree.body.func, "id", "") == "C"
    is_plain_factor = categorical and isinstance(tree.body.args[0], ast.Name)  # type: ignore[attr-defined]
    return Factor(
        _counting_conditions(factor.expr, tree, quoted),
        tuple(dict.fromkeys([*variables, *quoted])),
        False,
        bool(called & _STATEFUL),
        is_plain_factor,
    )
