"""Whether a covariate in a formula could be something else than it is taken for."""

import re
from collections.abc import Iterator

from multievent.compiler.formulas.columns import Columns
from multievent.data.columns import numbered_names
from multievent.data.histories import Histories
from multievent.definition.symbols import BUILT_IN_VARIABLES
from multievent.errors import FormulaError

_FEWEST_ODD_LEVELS = 10


def doubts_about(name: str, data: Histories, place: str) -> list[str]:
    schedule, present = data.schedule, [str(column) for column in data.covariates]
    wanted = numbered_names(data.covariates, name, schedule)
    # A model's `prepare` may have made a table of them.
    series = [column for column in wanted if column in present and name not in data.varying_covariates]
    meanings = [  # the first that there is wins
        (name in present, "the covariate of animals"),
        (name in BUILT_IN_VARIABLES, "the built-in variable"),
        (name in schedule.occasion_covariates, "the covariate of occasions"),
        (name in data.varying_covariates, "the covariate of animals and occasions"),
        (bool(series) and len(series) >= schedule.n_periods - 1, f"the columns {', '.join(series[:2])}, ..."),
    ]
    found = [meaning for is_there, meaning in meanings if is_there]
    if len(found) > 1:
        return [f"{place} reads {name!r} as {found[0]}, not as {found[1]}. If you meant that, rename it."]
    if not series or any(is_there for is_there, _ in meanings[:-1]):
        return []
    stem = re.match(rf"{re.escape(name)}[_.]?", wanted[0])[0]  # type: ignore[index]
    if wanted[0] != f"{stem}1":  # by the occasions' own names, which leave no doubt
        return []
    others = [c for c in present if re.fullmatch(rf"{re.escape(stem)}\d+", c) and c not in wanted]
    remedy = (
        f"Name the columns {stem}1 to {wanted[-1]}, one for each occasion, and drop or rename any others."
    )
    if any(int(column[len(stem) :]) == 0 for column in others) and wanted[-1] not in present:
        raise FormulaError(
            f"{place} uses {name!r}, whose columns are numbered from 0, so the first occasion could be {stem}0 or "
            f"{stem}1. {remedy}"
        )
    reading = f"{place} reads {stem}1 at the first occasion, and leaves out {', '.join(others[:3])}."
    return [f"{reading} {remedy}"] * bool(others)


def doubts_about_levels(columns: Columns) -> Iterator[str]:
    scope = columns.scope
    for factor in (f for f in columns.formula.factors if scope.of_animals(f.variables)):
        name, encoding = factor.variables[0], columns.encodings.get(factor)
        if encoding is None and (factor.categorical or (factor.is_name and scope.is_factor(name))):
            n_levels = len(scope.distinct([name]))
        else:
            n_levels = len(encoding and encoding.levels or ())
        if n_levels >= max(_FEWEST_ODD_LEVELS, scope.study.n_animals / 2):
            yield (
                f"In the formula for {columns.family}, {factor.text} has {n_levels:,} levels for "
                f"{scope.study.n_animals:,.0f} animals, and each level gets a coefficient. If it names the animals, "
                "write (1 | individual). If it is a measurement, give it as numbers."
            )
        elif (
            factor.is_name
            and scope.study.order.is_categorical(name)
            and len(scope.levels(name)) > 2 > n_levels
        ):
            yield (
                f"In the formula for {columns.family}, {name} has one slope, though it is a Categorical: its "
                f"levels are numbers. Write factor({name}) for a value at each, or I({name}) for the slope."
            )
