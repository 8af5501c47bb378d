"""Whether a name in a formula could mean something else in the data than it is taken to."""

import re

from multievent.data.columns import numbered_names
from multievent.data.histories import Histories
from multievent.definition.symbols import BUILT_IN_VARIABLES
from multievent.errors import FormulaError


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
