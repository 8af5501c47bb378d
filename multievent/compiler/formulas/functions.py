"""The functions that a formula may call: R's, beside formulaic's and Python's own."""

import builtins
import math
from collections.abc import Callable, Mapping
from functools import cache, reduce
from typing import Any

import numpy as np
import pandas as pd

from multievent import limits
from multievent.compiler.formulas import operators
from multievent.compiler.formulas.operators import Value, kind_of, members, plain
from multievent.compiler.variables import natural_order
from multievent.definition.constraints import level_key
from multievent.errors import nearest

_LONGEST_SEQUENCE = 100_000
_INSTEAD = {
    "interaction": "Write a:b.",
    "paste": "Write a:b.",
    "paste0": "Write a:b.",
    "ordered": "Write factor(x), or poly(x, 2) for a trend.",
    "is.na": "Fill the gaps in the data, and mark them in a covariate of their own.",
    **dict.fromkeys(
        ["cumsum", "diff", "rank", "rev", "sort", "order", "length", "ave"],
        "Work it out beforehand, and give it as a covariate.",
    ),
}


def c(*items: Value) -> Value:
    listed = members(items)
    if any(isinstance(item, pd.Series) for item in listed):
        raise ValueError("c() lists values, not variables. Join conditions with |.")
    return listed if any(isinstance(item, str) for item in listed) else np.array(listed)


def seq(start: float, to: float, by: float | None = None, length_out: int | None = None) -> np.ndarray:
    if np.ndim(start) or np.ndim(to):
        raise ValueError("a range such as 2:4 takes numbers. An interaction such as a:b goes outside I(...).")
    step = by if by is not None else 1 if to >= start else -1
    size = length_out or math.floor((to - start) / step + 1e-10) + 1
    limits.require_within(size, _LONGEST_SEQUENCE, "numbers in a sequence", "Compare with its ends instead.")
    return np.linspace(start, to, size) if length_out else start + step * np.arange(size)


def coded(
    data: Value, contrasts: Value = None, *, levels: Value = None, spans_intercept: bool = True
) -> pd.Series:
    """formulaic's C()."""
    column = (
        pd.Series(data).astype(pd.CategoricalDtype(ordered=None)) if levels is None else factor(data, levels)
    )
    column.attrs = {"contrasts": contrasts, "spans_intercept": spans_intercept, "listed": levels is not None}
    return column


def rounded(level: Value) -> Value:
    """As in R, numbers that agree to 15 digits are one level."""
    return float(f"{level:.15g}") if isinstance(level, float) else level


def factor(x: Value, levels: Value = None, labels: Value = None) -> pd.Series:
    """A value that is none of the `levels` is a gap."""
    column = pd.Series(x)
    if levels is not None:
        chosen = members(levels)
    elif isinstance(column.dtype, pd.CategoricalDtype):
        chosen = list(column.cat.categories)
    else:
        found = sorted(set(map(rounded, column.dropna().unique().tolist())), key=natural_order)
        chosen = [int(x) if isinstance(x, float) and x.is_integer() else x for x in found]
    names = chosen if labels is None else members(labels)
    if len(names) != len(chosen):
        raise ValueError(f"factor() has {len(chosen)} levels, but {len(names)} labels.")
    name_of = dict(zip((level_key(rounded(level)) for level in chosen), names, strict=True))
    codes, found = pd.factorize(column)
    named = np.array([*(name_of.get(level_key(rounded(level))) for level in found), None], object)
    return pd.Series(pd.Categorical(named[codes], list(dict.fromkeys(names))))


def relevel(x: Value, ref: Value) -> pd.Series:
    """As in R, a number is the level's place, from 1."""
    levels = list((column := factor(x)).cat.categories)
    keys = [level_key(level) for level in levels]
    if isinstance(ref, str):
        ref = {"TRUE": "1", "FALSE": "0"}.get(ref, ref) if ref not in keys else ref
        if ref not in keys:
            raise ValueError(f"relevel() finds no level {ref!r}. {nearest(ref, keys)}")
        ref = keys.index(ref) + 1
    elif ref not in range(1, len(levels) + 1):
        raise ValueError(f"relevel() has no level in place {ref}. To name one, quote it: ref='{ref}'.")
    first = levels.pop(int(ref) - 1)
    return column.cat.reorder_categories([first, *levels])


def cut(
    x: Value,
    breaks: Value,
    labels: Value = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
) -> pd.Series:
    """A value outside the breaks is a gap."""
    ends, values = np.sort(np.array(members(breaks), float)), np.asarray(x, float)
    if len(ends) < 2 or not (np.diff(ends) > 0).all():
        raise ValueError(f"cut() needs two or more breaks that differ, not {ends.tolist()}.")
    codes = np.searchsorted(ends, values, "left" if right else "right") - 1
    if include_lowest:
        codes[values == ends[0 if right else -1]] = 0 if right else len(ends) - 2
    codes[(codes > len(ends) - 2) | np.isnan(values)] = -1
    if labels is False:
        return pd.Series(codes + 1).where(codes >= 0)
    if labels is None:
        shown = ([f"{end:.{digits}g}".replace("inf", "Inf") for end in ends] for digits in range(dig_lab, 18))
        texts = next(texts for texts in shown if len(set(texts)) == len(ends))
        labels = [f"{'[('[right]}{a},{b}{')]'[right]}" for a, b in zip(texts, texts[1:], strict=False)]
        if include_lowest:
            labels[0 if right else -1] = f"[{labels[0 if right else -1][1:-1]}]"
    return factor(codes, range(len(ends) - 1), labels)


def even_breaks(x: Value, n: int) -> np.ndarray:
    """Those of R's cut(x, n), whose ends reach a little beyond the data."""
    if not n >= 2:
        raise ValueError("cut() needs a list of breaks, or a number of intervals from 2.")
    low, high = float(np.min(x)), float(np.max(x))
    ends = seq(low, high, length_out=int(n) + 1)
    ends[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
    return ends


def ifelse(test: Value, yes: Value, no: Value) -> Value:
    test, yes, no = operators.condition(test), plain(yes), plain(no)
    if not np.ndim(test):
        return yes if test else no
    test, kinds = pd.Series(test), {kind_of(yes), kind_of(no)}
    if "text" in kinds:
        yes, no = as_character(yes), as_character(no)
    elif kinds != {"condition"} or np.any(pd.isna(yes) | pd.isna(no)):
        yes, no = operators.counted(yes), operators.counted(no)
    chosen = pd.Series(np.where(test.fillna(False).to_numpy(bool), yes, no))
    return chosen.mask(test.isna()) if test.hasnans else chosen


def as_character(x: Value) -> Value:
    if not np.ndim(x):
        return str(x).upper() if isinstance(x, bool | np.bool_) else level_key(rounded(x))
    codes, levels = pd.factorize(np.asarray(x, object))
    return pd.Series(np.array([*map(as_character, levels), None], object)[codes], dtype=object)


def as_numeric(x: Value) -> Value:
    x = plain(x)
    return operators.numbers_in(x) if kind_of(x) == "text" else operators.counted(x)


def _extreme(choose: np.ufunc) -> Callable[..., Value]:
    def extreme(*items: Value, na_rm: bool = False) -> Value:
        return reduce(choose, map(operators.counted, items))

    return extreme


def _summary(statistic: Callable[[np.ndarray], Value], several: bool = False) -> Callable[..., Value]:
    """Gaps never reach a summary, so `na_rm` changes nothing."""

    def summary(x: Value, *more: Value, na_rm: bool = False) -> Value:
        if more and not several:
            raise ValueError("a summary such as mean() takes one variable. For each row, write (a + b) / 2.")
        return statistic(np.concatenate([np.ravel(operators.counted(item)) for item in (x, *more)]))

    return summary


def quantile(x: Value, probs: Value = (0, 0.25, 0.5, 0.75, 1), na_rm: bool = False) -> Value:
    return np.quantile(np.asarray(x, float), probs)


def _range(*items: Value, na_rm: bool = False) -> Value:
    """Python's for whole numbers; R's for a variable."""
    if any(map(np.ndim, items)):
        return _summary(lambda x: np.array([x.min(), x.max()]), several=True)(*items)
    limits.require_within(
        len(range(*items)), _LONGEST_SEQUENCE, "numbers in a range", "Compare with its ends."
    )
    return range(*items)


def as_bs_takes(options: dict[str, Value]) -> dict[str, Value]:
    """R's arguments of bs(), in formulaic's terms."""
    options = {{"intercept": "include_intercept"}.get(key, key): value for key, value in options.items()}
    if options.get("knots") is not None:
        options["knots"] = members(options["knots"])
    if "boundary_knots" in options:
        options["lower_bound"], options["upper_bound"] = options.pop("boundary_knots")
    return options


def _round(x: Value, digits: int = 0, *, ndigits: int | None = None) -> Value:
    return (
        np.round(x, digits if ndigits is None else ndigits) if np.ndim(x) or digits or ndigits else round(x)
    )


def _log(x: Value, base: float | None = None) -> Value:
    return np.log(x) if base is None else np.log(x) / np.log(base)


# Each needs numbers, so a label whose levels are numbers counts as one in it.
OF_NUMBERS: dict[str, Callable[..., Value]] = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "floor", "trunc", "sign", "log1p", "expm1")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "ceiling": np.ceil,
    "log": _log,
    "exp10": lambda x: 10.0**x,
    "round": _round,
    "plogis": lambda x, location=0, scale=1: np.exp(-np.logaddexp(0, (location - x) / scale)),
    "qlogis": lambda x: np.log(x / (1 - x)),
    "cut": cut,
    "even_breaks": even_breaks,
    "pmin": _extreme(np.minimum),
    "pmax": _extreme(np.maximum),
    "min": _summary(np.min, several=True),
    "max": _summary(np.max, several=True),
    "sum": _summary(np.sum, several=True),
    "mean": _summary(np.mean),
    "median": _summary(np.median),
    "var": _summary(lambda x: np.var(x, ddof=1)),
    "sd": _summary(lambda x: np.std(x, ddof=1)),
    "IQR": _summary(lambda x: np.ptp(np.quantile(x, [0.25, 0.75]))),
    "mad": _summary(lambda x: 1.4826 * np.median(np.abs(x - np.median(x)))),
    "quantile": quantile,
    "range": _range,
}
# Each takes a label as the text that it is.
OF_LEVELS: dict[str, Callable[..., Value]] = {
    "C": coded,
    "I": lambda x: x,
    "factor": factor,
    "as.factor": lambda x: factor(x),
    "relevel": relevel,
    "as.character": as_character,
    "as.numeric": as_numeric,
    "as.integer": lambda x: np.trunc(as_numeric(x)),
}
OTHERS: dict[str, Value] = {
    "c": c,
    "seq": seq,
    "ifelse": ifelse,
    "as.logical": operators.condition,
    "xor": lambda x, y: operators.condition(x) ^ operators.condition(y),
}


@cache
def first_namespace() -> Mapping[str, Any]:
    """What release 0.1.0 offered."""
    from formulaic.transforms import TRANSFORMS

    from multievent.compiler.formulas.splines import ns

    return {**TRANSFORMS, "ns": ns}


def named(name: str) -> Value:
    """A function or a constant."""
    constants = {"TRUE": True, "T": True, "FALSE": False, "F": False, "Inf": math.inf, "pi": math.pi}
    spaces = (constants, OF_NUMBERS, OF_LEVELS, OTHERS, first_namespace())
    for space in (*spaces, vars(builtins)):
        if name in space:
            return space[name]
    known = [name for space in spaces[1:] for name in space]
    raise ValueError(f"{name}() is no function of formulas. {_INSTEAD.get(name) or nearest(name, known, 12)}")
