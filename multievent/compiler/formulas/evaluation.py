"""Works out the code of one factor.

A value on one row never depends on the rows beside it. So whatever looks at a whole column, be it a mean, a
spline's knots or a factor's levels, is learnt once and kept; and every other step must give the same for a row
alone as in company.
"""

import ast
import operator
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from multievent.compiler.formulas import functions, operators
from multievent.compiler.formulas.operators import (
    Operation,
    Value,
    is_number,
    kind_of,
    members,
    numbers_in,
    plain,
)
from multievent.compiler.formulas.parsing import SUMMARIES, TRANSFORMS, Factor
from multievent.compiler.formulas.scope import Scope
from multievent.compiler.formulas.syntax import called

Rows = Mapping[str, pd.Series]
Sampler = Callable[[Sequence[str], bool], pd.DataFrame]  # by variables, and whether it is for a summary
_Steps = dict[ast.AST, Value]
_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.FloorDiv: "floordiv"}
_ARITHMETIC |= {ast.Mod: "mod", ast.Pow: "pow"}
_COMPARISONS = {ast.Eq: "eq", ast.NotEq: "ne", ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"}
_OPERATIONS: dict[type, Operation] = {
    kind: getattr(operator, name)
    for kind, name in (*_ARITHMETIC.items(), *_COMPARISONS.items(), (ast.And, "and_"), (ast.Or, "or_"))
}
# Methods and functions of pandas and numpy that order two values.
_ORDERINGS = {"lt", "le", "gt", "ge", "less", "less_equal", "greater", "greater_equal", "between", "clip"}
_ORDERINGS |= {"minimum", "maximum", "fmin", "fmax", "pmin", "pmax"}
_SPREAD_ROWS, _LONE_ROWS = 12, 3


class Evaluation:
    """The first call learns, from `sample` or from its own rows. Later calls repeat what was learnt."""

    def __init__(self, factor: Factor, scope: Scope, sample: Sampler) -> None:
        assert factor.tree is not None
        self._factor, self._tree, self._scope = factor, factor.tree, scope
        self._sample: Sampler | None = sample
        self._learnt: dict[Any, Any] = {}

    def __call__(self, frame: pd.DataFrame) -> Value:
        rows, steps = _rows(frame[list(self._factor.variables)]), _Steps()
        with np.errstate(all="ignore"):
            if self._scope.first_reading:
                return self._as_first_read(frame)
            value = self._value(self._tree, rows, steps)
            if self._sample is not None and rows:
                self._require_row_wise(frame, steps)
        self._sample = None
        if isinstance(value, Mapping) or (rows and np.ndim(value) and len(value) == len(frame)):
            return value
        if rows or np.ndim(value):
            raise ValueError(
                f"{self._factor.text} has no value for each row. For the least or the greatest on each, write "
                "pmin() or pmax(); a condition goes inside I(...)."
            )
        return pd.Series(value, range(len(frame)))

    def _as_first_read(self, frame: pd.DataFrame) -> Value:
        """Plain Python, on whichever rows are at hand."""
        from formulaic.utils.stateful_transforms import stateful_eval

        def evaluated(rows: pd.DataFrame) -> Value:
            names = {**functions.first_namespace(), **dict(rows.items())}
            return stateful_eval(self._factor.text, names, None, self._learnt, None)

        if self._sample is not None and self._factor.stateful:
            evaluated(self._sample(self._factor.variables, False))
        self._sample = None
        return evaluated(frame)

    def _value(self, node: ast.expr, rows: Rows, steps: _Steps) -> Value:
        if self._factor.is_summary(node):
            return self._summary(node)
        steps[node] = value = self._step(node, rows, steps)
        return value

    def _step(self, node: ast.expr, rows: Rows, steps: _Steps) -> Value:
        def of(part: ast.expr | None) -> Value:
            return None if part is None else self._value(part, rows, steps)

        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                return rows[name] if name in rows else functions.named(name)
            case ast.List(items) | ast.Set(items):
                return [of(item) for item in items]
            case ast.Tuple(items):
                return tuple(of(item) for item in items)
            case ast.Dict(keys, values):
                return {of(key): of(value) for key, value in zip(keys, values, strict=True)}
            case ast.Slice(lower, upper, step):
                return slice(of(lower), of(upper), of(step))
            case ast.Attribute(owner, name):
                return getattr(self._owner(owner, name, rows, steps), name)
            case ast.Subscript(owner, place):
                if isinstance(getattr(owner, "func", None), ast.Name) and np.ndim(of(owner)) == 1:
                    raise ValueError(
                        f"in {ast.unparse(node)}, R would count from 1 and Python from 0. Use ifelse(), or ask "
                        "for one value, as in quantile(x, 0.25)."
                    )
                return of(owner)[of(place)]
            case ast.UnaryOp(ast.Not(), operand):
                return operators.negated(of(operand))
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                value = operators.counted(self._number(operand, of(operand)))
                return -value if isinstance(sign, ast.USub) else value
            case ast.BoolOp(joint, parts):
                return reduce(lambda a, b: operators.logical(_OPERATIONS[type(joint)], a, b), map(of, parts))
            case ast.BinOp(left, symbol, right) if type(symbol) in _OPERATIONS:
                a, b = of(left), of(right)
                if not isinstance(symbol, ast.Add) or {kind_of(a), kind_of(b)} != {"text"}:
                    a, b = self._number(left, a), self._number(right, b)
                return operators.arithmetic(_OPERATIONS[type(symbol)], a, b)
            case ast.Compare(first, symbols, others):
                sides = [(part, of(part)) for part in (first, *others)]
                return reduce(operator.and_, map(self._compared, symbols, sides, sides[1:]))
            case ast.Call():
                return self._call(node, rows, steps)
        code = compile(ast.fix_missing_locations(ast.Expression(node)), "formula", "eval")
        return eval(code, {**functions.first_namespace(), **rows})

    def _owner(self, node: ast.expr, attribute: str, rows: Rows, steps: _Steps) -> Value:
        """A covariate may be called np, and still leave np.log its meaning."""
        module = functions.first_namespace().get(getattr(node, "id", ""))
        is_module = getattr(node, "id", "") in ("np", "contr") and hasattr(module, attribute)
        return module if is_module else self._value(node, rows, steps)

    def _is_label(self, node: ast.expr, value: Value) -> bool:
        return isinstance(node, ast.Name) and isinstance(value, pd.Series) and kind_of(value) == "text"

    def _number(self, node: ast.expr, value: Value) -> Value:
        """A label whose levels are all numbers, as those numbers. Anything else stays as it is."""
        if not self._is_label(node, value):
            return value
        if (key := (node, "numbered")) not in self._learnt:
            levels = self._scope.levels(getattr(node, "id", "")) or value
            self._learnt[key] = not numbers_in(levels).hasnans
        return numbers_in(value) if self._learnt[key] else value

    def _coded(self, beside: Sequence[tuple[ast.expr, Value]], value: Value) -> Value:
        """Names of states as their codes, where they are set beside text that comes from a label."""
        names = self._scope.family.state_names
        read = [
            n
            for node, other in beside
            if names.by_code and kind_of(plain(other)) == "text"
            for n in self._factor.reads(node)
        ]
        if not (labels := [name for name in read if name in names.labels]):
            return value
        if isinstance(value, Mapping):
            return {self._coded(beside, key): item for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self._coded(beside, item) for item in value]
        is_taken = isinstance(value, str) and any(value in self._scope.levels(name) for name in read)
        return value if is_taken else names.code(labels[0], value)

    def _compared(
        self, symbol: ast.cmpop, left: tuple[ast.expr, Value], right: tuple[ast.expr, Value]
    ) -> Value:
        (left_node, a), (right_node, b) = left, right
        a, b = self._coded([right], a), self._coded([left], b)
        if isinstance(symbol, ast.In | ast.NotIn):
            return operators.is_in(a, b) ^ isinstance(symbol, ast.NotIn)
        if kind_of(a) != "text" or kind_of(b) != "text":
            a, b = self._number(left_node, a), self._number(right_node, b)
        result = operators.compare(operation := _OPERATIONS[type(symbol)], a, b)
        if kind_of(a) == kind_of(b) == "text" and {"time", "cohort"} & {
            getattr(n, "id", "") for n in (left_node, right_node)
        }:
            places = {level: place for place, level in enumerate(self._scope.levels("time"))}
            one, other = (
                pd.Series(side).map(places) if np.ndim(side) else places.get(side) for side in (a, b)
            )
            if not np.any(pd.isna(one) | pd.isna(other)) and np.any(operation(one, other) != result):
                raise ValueError(
                    "it orders occasions by the alphabet, not by time. Use Time, or list them with %in%."
                )
        return result

    def _call(self, node: ast.Call, rows: Rows, steps: _Steps) -> Value:
        name, parts = called(node), list(node.args)
        options = {str(option.arg): self._value(option.value, rows, steps) for option in node.keywords}
        values = [self._value(part, rows, steps) for part in parts]
        if isinstance(node.func, ast.Attribute):
            owner = self._owner(node.func.value, name, rows, steps)
            if isinstance(owner, pd.Series):  # a method, as a function of its column
                function, parts, values = (
                    getattr(pd.Series, name),
                    [node.func.value, *parts],
                    [owner, *values],
                )
            else:
                function = getattr(owner, name)
        else:
            function = functions.named(name) if name else self._value(node.func, rows, steps)
        beside, unlabelled = list(zip(parts, values, strict=True)), 2 if name == "factor" else len(values)
        values[:unlabelled] = [self._coded(beside, value) for value in values[:unlabelled]]
        options |= {key: self._coded(beside, options[key]) for key in options.keys() - {"labels"}}
        if name == "isin" and len(values) == 2 and not options:
            return operators.is_in(*values)
        if function in functions.OF_LEVELS.values() and values:
            values[0] = self._with_levels(node, values[0], len(values) > 1 or "levels" in options)
        elif self._takes_numbers(name, function, parts, values, options):
            values = list(map(self._number, parts, values))
        if name in _ORDERINGS and values and kind_of(values[0]) == "text":
            for bound in (*values[1:], *options.values()):
                for operation in (operator.lt, operator.le) if kind_of(bound) == "text" else ():
                    operators.require_one_order(operation, values[0], bound)
        if name == "bs":
            options = functions.as_bs_takes(options)
        if name in TRANSFORMS:
            if (sample := self._sample) is not None and node not in self._learnt:
                self._learnt[node] = {}
                self._call(node, _rows(sample(self._factor.reads(node), False)), {})
            options["_state"] = self._learnt[node]
        return function(*values, **options)

    def _takes_numbers(
        self,
        name: str,
        function: Value,
        parts: list[ast.expr],
        values: list[Value],
        options: dict[str, Value],
    ) -> bool:
        """Whether a call needs numbers, or sets a label beside a number and no text."""
        labels = list(map(self._is_label, parts, values))
        if not any(labels):
            return False
        others = [value for value, is_label in zip(values, labels, strict=True) if not is_label]
        if name in (*functions.OF_NUMBERS, *SUMMARIES, *TRANSFORMS) or isinstance(function, np.ufunc):
            text = [value for value in values if kind_of(value) == "text"]
            return len(text) == 1 or any(map(is_number, values))
        listed = (
            x
            for value in (*others, *options.values())
            for x in (members(value) if np.size(value) < 1000 else [value])
        )
        kinds = set(map(kind_of, listed))
        return "text" not in kinds and bool(kinds & {"integer", "number"})

    def _with_levels(self, node: ast.Call, value: Value, has_levels: bool) -> Value:
        """The first argument of a function of factors, with the levels that it had when it was learnt."""
        name, variable = called(node), getattr(node.args[0], "id", "")
        is_factor = isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)
        if name in ("as.numeric", "as.integer"):
            if node not in self._learnt and (is_factor or (variable and self._scope.is_factor(variable))):
                levels = list(value.cat.categories) if is_factor else self._scope.levels(variable)
                if variable in ("time", "age", "cohort"):  # RMark's levels start where the parameter does
                    levels = levels[min(map(levels.index, set(value))) :]
                if (numbers_in(levels) != np.arange(1, len(levels) + 1)).any():
                    raise ValueError(
                        f"R reads {ast.unparse(node)} as the codes 1, 2, ... of the levels, which start "
                        f"{levels[:3]}. For the levels' own numbers, write as.numeric(as.character(x)); for a "
                        "trend, Time or Age; for 0 and 1, a condition such as I(sex == 'F')."
                    )
            self._learnt[node] = True
        elif (name in ("factor", "as.factor") and not has_levels) or (name == "relevel" and not is_factor):
            if node not in self._learnt:
                levels = list(functions.factor(value).cat.remove_unused_categories().cat.categories)
                self._learnt[node] = self._scope.study.order.sorted(variable, levels) if variable else levels
            return functions.factor(value, self._learnt[node])
        return value

    def _summary(self, node: ast.expr) -> Value:
        if node not in self._learnt:
            assert self._sample is not None
            sample = self._sample(self._factor.reads(node), True)
            shuffled = np.random.default_rng(0).permutation(len(sample))
            orders = (slice(None), slice(None, None, -1), shuffled, np.append(shuffled, 0))
            value, *others, longer = (np.asarray(self._step(node, _rows(sample.iloc[k]), {})) for k in orders)
            if value.shape != longer.shape or not all(_same(value, other) for other in others):
                raise self._across_rows(node)
            self._learnt[node] = value[()]
        return self._learnt[node]

    def _require_row_wise(self, frame: pd.DataFrame, steps: _Steps) -> None:
        """Works out a few rows again: alone, and out of order with repeats."""
        frame, n = frame[list(self._factor.variables)], len(frame)
        numeric = [column.to_numpy() for _, column in frame.items() if is_number(column)]
        spread = np.linspace(0, n - 1, _SPREAD_ROWS).astype(int)
        ends = np.array([k for column in numeric for k in (column.argmin(), column.argmax())], int)
        mixed = np.random.default_rng(0).permutation(np.concatenate([spread, spread, ends, ends]))
        for chosen in (mixed, *np.unique([*ends, *spread[:: _SPREAD_ROWS // _LONE_ROWS], n - 1])[:, None]):
            again = _Steps()
            with suppress(Exception):  # the step that fails is then missing
                self._value(self._tree, _rows(frame.iloc[chosen]), again)
            for node, value in steps.items():  # the innermost come first
                judged = kind_of(value) != "other" or node is self._tree
                if judged and (node not in again or not _agrees(value, again[node], n, chosen)):
                    raise self._across_rows(node)

    def _across_rows(self, node: ast.AST) -> ValueError:
        return ValueError(
            f"{ast.unparse(node)} depends on which other rows are worked out with it, and in which order, so it "
            "would differ between a fit and a prediction. Work it out beforehand, and give it as a covariate. "
            "Summaries such as mean(x), max(x) and quantile(x, 0.9) are allowed."
        )


def _rows(frame: pd.DataFrame) -> Rows:
    return dict(frame.reset_index(drop=True).items())  # type: ignore[arg-type]


def _agrees(whole: Value, part: Value, n: int, chosen: np.ndarray) -> bool:
    """Whether a step gave the same for some rows as it did for them among all `n`, or reads no rows."""
    if isinstance(whole, Mapping):
        columns = [key for key in whole if not str(key).startswith("__")]
        return isinstance(part, Mapping) and all(_agrees(whole[k], part.get(k), n, chosen) for k in columns)
    whole, part = np.asarray(whole), np.asarray(part)
    if whole.shape == part.shape and len(chosen) != n:
        return _same(whole, part)
    axes = [axis for axis, size in enumerate(whole.shape) if size == n]
    return any(_same(whole.take(chosen, axis), part) for axis in axes) or _same(whole, part)


def _same(one: np.ndarray, other: np.ndarray) -> bool:
    if one.shape != other.shape or (pd.isna(one) != pd.isna(other)).any():
        return False
    one, other = one[~pd.isna(one)], other[~pd.isna(other)]
    if one.dtype.kind == "f" and other.dtype.kind in "iuf":
        return np.allclose(one, other, rtol=1e-9, atol=1e-12)
    return bool((one.astype(np.dtype(object)) == other.astype(np.dtype(object))).all())
