"""Checks formulas, fixed values and given values against the data, and settles how each family varies."""

import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from multievent.compiler.formulas.columns import Columns, FeatureFactor
from multievent.compiler.formulas.naming import doubts_about, doubts_about_levels
from multievent.compiler.formulas.parsing import Formula, default_formula, parse
from multievent.compiler.formulas.scope import Scope, Study
from multievent.compiler.given import Coefficients, Given, by_family
from multievent.compiler.links import DEFAULT_LINKS
from multievent.compiler.predictors import RandomEffect, Specification
from multievent.compiler.variables import ELAPSED
from multievent.definition.constraints import LAST, Constraints, Fixed, level_key
from multievent.definition.definition import Family
from multievent.definition.symbols import BUILT_IN_VARIABLES, positive
from multievent.errors import FormulaError, ValuesError, nearest

# A numeric covariate with more values than this is run in lanes, since its animals share little work.
_MOST_SHARED_LEVELS = 24


def formula_of(family: Family, constraints: Constraints, covariates: frozenset[str] = frozenset()) -> Formula:
    if (text := constraints.formulas.get(family.name)) is None:
        return default_formula(family.labels)
    return parse(family.name, text, covariates, family.name in constraints.first_reading)


def sd_name(family: str, grouping: Sequence[str]) -> str:
    return "_".join(["sd", family, *grouping])


def with_deviations(families: Mapping[str, Family], constraints: Constraints) -> dict[str, Family]:
    """The families, and then one for the standard deviation of each random effect."""
    names = [sd_name(f.name, g) for f in families.values() for g in formula_of(f, constraints).random]
    return {**families, **{name: Family(name, (positive(name),), frozenset({"effect"})) for name in names}}


class Specifier:
    """`cautions` say where a covariate may not be what its user thinks."""

    def __init__(self, families: Mapping[str, Family], constraints: Constraints, study: Study) -> None:
        self.families = with_deviations(families, constraints)
        self.order, self.levels = study.order, study.levels
        self._constraints, self._study = constraints, study
        self._known = [*BUILT_IN_VARIABLES, *study.covariates]
        self.covariates = frozenset(study.covariates)
        self._formulas: dict[str, Formula] = {}
        self.cautions: dict[str, None] = {}
        for name, family in self.families.items():
            self._formulas[name] = formula_of(family, constraints, self.covariates)
            self._check(family, self._formulas[name], constraints.rules(name))

    def specify(
        self, values: Mapping[str, Any] | None, lanes: bool, keep_groups: bool
    ) -> tuple[dict[str, Specification], list[str], list[str]]:
        """Each family's specification, the covariates that make strata, and those that are features."""
        supplied = {} if values is None else self.read(values)
        direct = {name: given for name, given in supplied.items() if isinstance(given, Given)}
        formulas = {name: formula for name, formula in self._formulas.items() if name not in direct}
        discrete = [name for given in direct.values() for name in given.variables]
        for name in self._constraints.groups:
            if not self._study.columns(name):
                known = [known for source in self._study.sources.values() for known in source.names()]
                raise FormulaError(
                    f"with_groups names {name!r}, no covariate of animals. {nearest(name, known)}"
                )
            discrete.append(name)
        for name, formula in self._formulas.items():
            discrete += [variable for rule in self._constraints.rules(name) for variable, _ in rule.where]
            discrete += formula.grouping + [v for f in formula.factors if f.categorical for v in f.variables]
        factors = [factor for formula in formulas.values() for factor in formula.factors]
        used = [v for factor in factors for v in factor.variables]
        learning = {v for factor in factors if factor.stateful for v in factor.variables}
        features = [
            v for v in dict.fromkeys(used) if lanes and v not in discrete and self._is_feature(v, learning)
        ]
        if keep_groups:
            used += [v for formula in self._formulas.values() for v in formula.variables]
        strata = [
            v for v in dict.fromkeys([*used, *discrete]) if v not in features and self._study.columns(v)
        ]
        encoders: dict[Hashable, FeatureFactor] = {}
        specifications = {
            name: self._specification(name, features, encoders, supplied.get(name)) for name in self.families
        }
        return specifications, strata, features

    def read(self, values: Any) -> dict[str, Given | Coefficients]:
        supplied: dict[str, Given | Coefficients] = {}
        for name, value in by_family(values, self.families).items():
            family, formula = self.families[name], self._formulas[name]
            if self._constraints.is_fixed(name):
                rule = self._constraints.rules(name)[-1]
                if np.ndim(value) == 0 and value != rule.value:
                    raise ValuesError(f"{name} is given a value, but the model fixes {rule}. Leave one out.")
            elif isinstance(value, Coefficients):
                supplied[name] = value
            else:
                learning = {v for factor in formula.factors if factor.stateful for v in factor.variables}
                is_measured, others = partial(self._is_feature, learning=learning), [*self._known, *ELAPSED]
                supplied[name] = Given(
                    family, value, formula.variables, others, self.levels, self.order, is_measured
                )
        return supplied

    def _specification(
        self,
        name: str,
        features: list[str],
        encoders: dict[Hashable, FeatureFactor],
        supplied: Given | Coefficients | None,
    ) -> Specification:
        family, formula = self.families[name], self._formulas[name]
        link, scope = self._constraints.link(family), Scope(self._study, family, formula.first_reading)
        own = {}
        for factor in () if isinstance(supplied, Given) else formula.factors:
            if set(factor.variables) & set(features):
                # Families share a feature, unless it depends on where they act.
                shared = formula.first_reading or all(map(self._study.columns, factor.variables))
                if (place := (factor, shared or name)) not in encoders:
                    encoders[place] = FeatureFactor(factor, scope, formula)
                own[factor] = encoders[place]
        columns = Columns(formula, scope, own)
        if isinstance(supplied, Given):
            key = supplied.variables
        else:
            columns.require_likely_size()
            self.cautions |= dict.fromkeys(doubts_about_levels(columns))
            key = tuple(dict.fromkeys([*columns.variables, *self._clocks(formula)]))
        return Specification(
            family,
            link or DEFAULT_LINKS[family.domain],
            family.domain == "probability" and link in (None, "mlogit"),
            self._constraints.rules(name),
            columns,
            key,
            [RandomEffect(name, grouping, sd_name(name, grouping)) for grouping in formula.random],
            supplied if isinstance(supplied, Given) else None,
            supplied if isinstance(supplied, Coefficients) else None,
        )

    def _clocks(self, formula: Formula) -> Iterator[str]:
        """What must tell rows apart so that scale(x) and mean(x) count each occasion once."""
        for factor, schedule in itertools.product(formula.factors, self._study.schedules):
            for name in set(factor.variables) & set(schedule.occasion_covariates):
                summarises = factor.summarises and not formula.first_reading
                yield from ["time"] * (factor.stateful or summarises)
                yield from ["visit"] * (
                    summarises and len(schedule.occasion_covariates[name]) > schedule.n_periods
                )

    def _check(self, family: Family, formula: Formula, rules: list[Fixed]) -> None:
        places = [
            (f"The formula {family.name} {formula.text}", v) for v in formula.variables + formula.grouping
        ]
        places += [(f"The fixed value {rule}", name) for rule in rules for name, _ in rule.where]
        for place, name in places:
            in_data = bool(self._study.columns(name)) or name in self._study.occasion_covariates
            if name not in (*family.labels, *self._known, *ELAPSED) and not in_data:
                raise FormulaError(
                    f"{place} uses {name!r}, which is no label of {family.name}, no covariate and no built-in "
                    f"variable. {nearest(name, [*family.labels, *self._known])}"
                )
            if in_data and name in (*family.labels, *BUILT_IN_VARIABLES):
                raise FormulaError(
                    f"{place} uses {name!r}, which is a covariate in the data and also "
                    f"{'a label' if name in family.labels else 'a built-in variable'}. Rename the covariate."
                )
            for source in () if formula.first_reading else self._study.sources.values():
                self.cautions |= dict.fromkeys(doubts_about(name, source.roster.data, place))
        for rule in rules:
            for name, levels in rule.where:
                known = None if name in (*family.labels, "recoveries_only") else self.levels(name)
                allowed = {*map(level_key, known or levels), *([LAST] if name in ("time", "visit") else [])}
                for level in levels:
                    if level_key(level) not in allowed:
                        raise FormulaError(
                            f"The fixed value {rule} names a {name} that the study lacks. {nearest(level, known or ())}"
                        )

    def _is_feature(self, name: str, learning: set[str]) -> bool:
        columns = self._study.columns(name)
        if any(column.ndim == 2 for column in columns):
            return True
        if not columns or any(column.dtype.kind not in "iuf" for column in columns):
            return False
        return name in learning or len(pd.unique(np.concatenate(columns))) > _MOST_SHARED_LEVELS
