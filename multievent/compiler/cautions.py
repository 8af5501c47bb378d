"""Where a formula that can be fitted may not be the model that its author means."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from multievent.compiler.basis import basis_of
from multievent.compiler.coefficients import Block
from multievent.compiler.formulas.columns import Columns, Term
from multievent.compiler.formulas.encoding import Encoding, materialise
from multievent.compiler.formulas.parsing import Factor
from multievent.compiler.source import Source
from multievent.compiler.variables import ELAPSED
from multievent.errors import FormulaError

_ANIMALS_COMPARED = 30


def cautions_of(block: Block, sources: Sequence[Source]) -> Iterator[str]:
    columns = block.specification.columns
    if columns.formula.first_reading:
        yield (
            f"{columns.family} {columns.formula.text} is read as it was in release 0.1.0, which fitted it. That is "
            "not what it means now, and the changelog says why. To correct it, give the formula to constrain() "
            "again, and fit."
        )
        return
    yield from _about_aliases(block)
    yield from _about_conditions(block)
    yield from _about_counters(block, sources)


def notes_of(block: Block) -> list[str]:
    """The columns that were dropped without harm."""
    columns, displaced = block.specification.columns, block.aliases.displaced
    note = f"In {columns.family} {columns.formula.text}, these repeat other columns, and are dropped:"
    return [f"{note} {_listed(columns, displaced)}."] * bool(displaced)


def _listed(columns: Columns, chosen: Sequence[int] | np.ndarray, most: int = 5) -> str:
    names = [columns.names[column] for column in chosen]
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def _about_aliases(block: Block) -> Iterator[str]:
    columns, aliases = block.specification.columns, block.aliases
    for term in aliases.vanished:
        yield (
            f"{_shown(term)} adds nothing to the formula for {columns.family}, so it is dropped: it is constant "
            f"where {columns.family} acts, or repeats other terms.{_levels_read(columns, term)}"
        )
    if aliases.confounded:
        slopes_first = sorted(
            aliases.absorbed, key=lambda k: not any(map(columns.is_number, columns.origins[k].factors))
        )
        yield (
            f"In {columns.family} {columns.formula.text}, the study cannot tell {_listed(columns, slopes_first)} "
            f"from {_listed(columns, aliases.confounded)}, which is dropped, so these coefficients are redundant. "
            f"The values of {columns.family} are not affected. To estimate them, leave a term out, or make a factor "
            "random, as in (1 | time)."
        )


def _shown(term: Term) -> str:
    return ":".join(factor.text for factor in term)


def _levels_read(columns: Columns, term: Term) -> str:
    """A condition that is never met is often a misspelt level."""
    names = [name for factor in term if not factor.is_name for name in factor.variables]
    names = [name for name in names if columns.scope.is_factor(name)]
    levels = columns.scope.levels(names[0]) if names else []
    return f" The levels of {names[0]} start {levels[:5]}." if levels else ""


def _about_conditions(block: Block) -> Iterator[str]:
    """R gives a condition two columns where there is no intercept."""
    columns = block.specification.columns
    alone = [term[0] for term in columns.formula.terms if len(term) == 1 and term[0] in columns.encodings]
    conditions = [factor.text for factor in alone if columns.encodings[factor].is_condition]
    if conditions and not block.design.any(axis=1).all():
        yield (
            f"In {columns.family} {columns.formula.text}, a condition is the number 0 or 1, so nothing is estimated "
            f"where {conditions[0]} is false. For a value on each side, as in R, write factor({conditions[0]})."
        )


def _about_counters(block: Block, sources: Sequence[Source]) -> Iterator[str]:
    columns = block.specification.columns
    counters = [name for name in columns.formula.variables if name in ELAPSED.values()]
    lengths = {length for source in sources for length in source.schedule.intervals}
    if not counters or (len(lengths) < 2 and len(sources) < 2):
        return
    try:
        counting, timing = _both_clocks(block, sources, counters)
    except FormulaError:  # the sources do not say how far apart they are
        return
    factors = [factor for factor in columns.formula.factors if set(factor.variables) & set(counters)]
    try:
        one, other = (_design(columns, factors, frame) for frame in (counting, timing))
        same = len({len(basis_of(matrix).kept) for matrix in (one, other, np.hstack([one, other]))}) == 1
    except Exception:  # the code was written for whole numbers
        same = False
    if not same:
        yield (
            f"In {columns.family} {columns.formula.text}, {' and '.join(counters)} count{'s' * (len(counters) < 2)} "
            "occasions, but the intervals between them are unequal. For the time that has passed, as in RMark, "
            f"write {' and '.join(f'elapsed({name})' for name in counters)}."
        )


def _both_clocks(
    block: Block, sources: Sequence[Source], counters: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The places where a family acts, for a few animals: with the counters, and with elapsed time in their place."""
    columns, family = block.specification.columns, block.specification.family
    names = [n for f in columns.formula.factors if set(f.variables) & set(counters) for n in f.variables]
    animals = columns.scope.study.animals(names, each=False).drop_duplicates()
    if len(animals.columns):
        spread = np.unique(np.linspace(0, len(animals) - 1, _ANIMALS_COMPARED).astype(int))
        animals = animals.sort_values(list(animals)).iloc[spread]
    names = [*dict.fromkeys(n for n in names if n not in animals), *(f"elapsed({name})" for name in counters)]
    rows = set()
    for source in sources:
        resolver, schedule = source.resolver, source.schedule
        end = schedule.period_starts[schedule.n_periods - family.by_interval]
        contexts = [
            context for track in source.structure.contexts for context in track if context.occasion < end
        ]
        for member in (member for member in family.members if member in resolver.values):
            for context in contexts:
                value = resolver.values[member].get(resolver.key(member, context))
                if value and value.predictor and value.predictor.row.inputs[0] in block.parts:
                    rows.add(tuple(resolver.get(name, member, context) for name in names))
    frame = animals.merge(pd.DataFrame(list(rows), columns=names).dropna(), how="cross")
    return frame, frame.assign(**{name: frame[f"elapsed({name})"] for name in counters})


def _design(columns: Columns, factors: list[Factor], frame: pd.DataFrame) -> np.ndarray:
    values = {}
    for k, factor in enumerate(factors):
        values[f"x{k}"], gaps = Encoding(factor, columns.scope, lambda *_: frame, frame)(frame)
        if gaps.any():
            raise ValueError
    return np.asarray_chkfinite(materialise([[], *([key] for key in values)], values, len(frame)), float)
