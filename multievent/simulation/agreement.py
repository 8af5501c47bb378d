"""Whether replicates that another release stored belong to this study.

The fingerprint of a model may change with the code behind it, so across releases a match proves much and a
mismatch nothing. What is left is the evidence of the rows: what they estimate, and the truths that they carry.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from multievent.compiler import quantities
from multievent.compiler.predictions import individual_covariates
from multievent.compiler.problem import Problem
from multievent.errors import MultieventError, held_warnings
from multievent.simulation.performance import Results
from multievent.simulation.replicates import FAILED, Outcome, Runner, known_names, level_text
from multievent.simulation.scenarios import Analysis, arguments_of
from multievent.simulation.truths import COEFFICIENTS, Labels, Truths, records

Key = tuple[str, str]  # a quantity and a level
_VARIABLE = re.compile(r"(?:^|, )([^\W\d]\w*)=(?!=)")
_DATA_SETS = (1, 2)  # what differs between two is the luck of the draw, and no evidence


class _Foreseen(NamedTuple):
    """The rows that an analysis would give for one data set, as far as they are known without a fit."""

    free: set[Key]
    truths: dict[Key, float]


def other_analyses(runner: Runner, finished: Results) -> Iterator[str]:
    for (scenario, _), outcomes in finished.items():
        if set(outcomes) != set(analyses := runner.cases[scenario].analyses):
            yield f"its analyses are {list(outcomes)}, not {list(analyses)}"


def contradictions(runner: Runner, finished: Results, same_fits: bool) -> Iterator[str]:
    """What the stored rows show that this study would not give. Nothing is fitted."""
    for scenario, case in enumerate(runner.cases):
        own = [outcomes for task, outcomes in finished.items() if task[0] == scenario]
        foreseen = _foreseen(runner, scenario) if own else {}
        for name, analysis in case.analyses.items():
            stored = [outcomes[name] for outcomes in own if outcomes[name]["outcome"] != FAILED]
            place = f"in the analysis {name!r}" + f" of {case}" * bool(case.scenario)
            expected = foreseen[name] if len(foreseen.get(name, ())) == len(_DATA_SETS) else []
            if not same_fits:
                yield from (
                    f"{place}, {x}" for x in _other_fit(analysis, stored, expected, runner.quantities)
                )
            yield from (f"{place}, {x}" for x in _other_truths(analysis, stored, expected))


def _other_fit(
    analysis: Analysis, stored: list[Outcome], foreseen: list[_Foreseen], asked: Sequence[str] | None
) -> Iterator[str]:
    if any(("rhat" in outcome) != (analysis.method == "sample") for outcome in stored):
        yield f"the method was not {analysis.method!r}"
    model, names = analysis.model, {row[0] for outcome in stored for row in outcome["rows"]}
    wholly_fixed = set(model.parameters) - set(model.formulas)
    for name in sorted(names - ({*known_names(model), COEFFICIENTS} - wholly_fixed)):
        yield f"{name} was estimated"
    if stored and foreseen and analysis.transform is None:  # which may change occasions and covariates
        compared = {name for name in model.parameters if asked is None or name in asked}
        compared |= names & {COEFFICIENTS}
        then = [_traits({(row[0], row[1]) for row in outcome["rows"]}, compared) for outcome in stored]
        now = [_traits(part.free, compared) for part in foreseen]
        yield from (f"it has {x}" for x in sorted(set.intersection(*then) - set.union(*now)))
        yield from (f"it lacks {x}" for x in sorted(set.intersection(*now) - set.union(*then)))


def _other_truths(analysis: Analysis, stored: list[Outcome], foreseen: list[_Foreseen]) -> Iterator[str]:
    for name, level, truth, *_ in (row for outcome in stored for row in outcome["rows"] if foreseen):
        first, *others = (part.truths.get((name, level)) for part in foreseen)
        if first is None or not all(x is not None and _same(x, first) for x in others):
            continue
        # A later release may know a truth that an earlier one lacked.
        if not _same(truth, first) and (name in analysis.truths or not math.isnan(truth)):
            yield f"the truth of {name}{f' ({level})' * bool(level)} was {truth:g}, not {first:g}"


def _same(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-6, abs_tol=1e-9) or (math.isnan(one) and math.isnan(other))


def _traits(keys: set[Key], compared: set[str]) -> set[str]:
    """What does not depend on how a release words or pools its rows."""
    traits = set()
    for name, level in keys:
        if name == COEFFICIENTS and name in compared:
            traits.add(f"the coefficient {level!r}")
        elif name in compared:
            traits |= {f"estimates of {name}", *(f"{name} by {x}" for x in _VARIABLE.findall(level))}
    return traits


def _foreseen(runner: Runner, scenario: int) -> dict[str, list[_Foreseen]]:
    case = runner.cases[scenario]
    found: dict[str, list[_Foreseen]] = {name: [] for name in case.analyses}
    for replicate in _DATA_SETS:
        with held_warnings(), suppress(MultieventError):  # a replicate may fail
            data, *generated = runner.simulate(scenario, replicate)
            truths = Truths(case, data, *generated)
            for name, analysis in case.analyses.items():
                with suppress(MultieventError):  # the model may fit only the transformed data
                    found[name].append(_rows(analysis, analysis.model._compile(data), truths))
    return found


def _rows(analysis: Analysis, problem: Problem, truths: Truths) -> _Foreseen:
    coefficients = [{"parameter": family, "term": term} for family, term in problem.free.user_scale()[0]]
    tables: dict[str, list[Labels]] = {COEFFICIENTS: list(coefficients)}
    free = {(COEFFICIENTS, level_text(COEFFICIENTS, row)) for row in coefficients}
    for name in (*problem.specifications, *quantities.derived_names(problem)):
        with suppress(MultieventError):  # the study need not have asked for it
            if not individual_covariates(problem, name):
                query = quantities.query(problem, name)
                tables[name] = rows = records(query.labels)
                free |= {
                    (name, level_text(name, row))
                    for row, fixed in zip(rows, query.fixed, strict=True)
                    if not fixed
                }
    known: dict[Key, float] = {}
    for name, rows in tables.items():
        if not _reads_the_data(analysis.truths, name):
            with suppress(MultieventError):
                known |= zip(
                    [(name, level_text(name, row)) for row in rows],
                    truths.of(analysis, name, rows),
                    strict=True,
                )
    return _Foreseen(free, known)


def _reads_the_data(truths: Mapping[str, object], name: str) -> bool:
    given = truths.get(name)
    return callable(given) and any(x.name == "data" or x.kind is x.VAR_KEYWORD for x in arguments_of(given))
