"""Checks formulas, fixed values and given values against the data, and settles how each family varies."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from multievent.compiler.columns import Columns, FeatureFactor
from multievent.compiler.formulas import Factor, Formula, default_formula, parse
from multievent.compiler.given import Coefficients, Given, by_family
from multievent.compiler.links import DEFAULT_LINKS
from multievent.compiler.predictors import RandomEffect, Specification
from multievent.compiler.variables import Covariates, LevelOrder
from multievent.definition.constraints import LAST, Constraints, Fixed, level_key
from multievent.definition.definition import Family
from multievent.definition.symbols import BUILT_IN_VARIABLES, positive
from multievent.errors import FormulaError, ValuesError, nearest

# A numeric covariate with more values than this is run in lanes, since its animals share little work.
_MOST_SHARED_LEVELS = 24


def formula_of(family: Family, constraints: Constraints) -> Formula:
    text = constraints.formulas.get(family.name)
    return default_formula(family.labels) if text is None else parse(family.name, text)


def sd_name(family: str, grouping: Sequence[str]) -> str:
    return "_".join(["sd", family, *grouping])


def with_deviations(families: Mapping[str, Family], constraints: Constraints) -> dict[str, Family]:
    """The families, and then one for the standard deviation of each random effect."""
    names = [sd_name(f.name, g) for f in families.values() for g in formula_of(f, constraints).random]
    return {**families, **{name: Family(name, (positive(name),), frozenset({"effect"})) for name in names}}


class Specifier:
    def __init__(
        self, families: Mapping[str, Family], constraints: Constraints, studies: list[Covariates]
    ) -> None:
        self.families = with_deviations(families, constraints)
        self.order = LevelOrder([study.roster for study in studies])
        self._constraints, self._studies = constraints, studies
        self._schedules = [study.roster.data.schedule for study in studies]
        self._formulas = {name: formula_of(family, constraints) for name, family in self.families.items()}
        self._occasion_covariates = [name for s in self._schedules for name in s.occasion_covariates]
        self._known = [
            *BUILT_IN_VARIABLES,
            *self._occasion_covariates,
            *(n for s in studies for n in s.names()),
        ]
        for name, family in self.families.items():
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
            if not self._columns(name):
                known = [known for study in self._studies for known in study.names()]
                raise FormulaError(
                    f"with_groups names {name!r}, no covariate of animals. {nearest(name, known)}"
                )
            discrete.append(name)
        for name, formula in self._formulas.items():
            discrete += [variable for rule in self._constraints.rules(name) for variable, _ in rule.where]
            discrete += formula.grouping + [v for f in formula.factors if f.categorical for v in f.variables]
        factors = [(name, factor) for name, formula in formulas.items() for factor in formula.factors]
        used = [v for _, factor in factors for v in factor.variables]
        learning = {v for _, factor in factors if factor.stateful for v in factor.variables}
        features = [
            v for v in dict.fromkeys(used) if lanes and v not in discrete and self._is_feature(v, learning)
        ]
        encoders = {
            factor: FeatureFactor(
                factor, name, formulas[name].text, self._sample(factor, self.families[name])
            )
            for factor, name in {f: n for n, f in factors}.items()
            if set(factor.variables) & set(features)
        }
        if keep_groups:
            used += [v for formula in self._formulas.values() for v in formula.variables]
        strata = [v for v in dict.fromkeys([*used, *discrete]) if v not in features and self._columns(v)]
        specifications = {
            name: self._specification(name, encoders, supplied.get(name)) for name in self.families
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
                supplied[name] = Given(family, value, formula.variables, self._known, self.levels, self.order)
        return supplied

    def _specification(
        self, name: str, encoders: Mapping[Factor, FeatureFactor], supplied: Given | Coefficients | None
    ) -> Specification:
        family, formula = self.families[name], self._formulas[name]
        link = self._constraints.link(family)
        # The initial row belongs to every occasion, so its basis must not depend on when animals were caught.
        times = (self.levels("Time") or []) if family.places == {"initial"} else []
        columns = Columns(name, formula, family.labels, encoders, self.order, times)
        key = supplied.variables if isinstance(supplied, Given) else columns.variables
        learns = (v for factor in formula.factors if factor.stateful for v in factor.variables)
        if not isinstance(supplied, Given) and set(learns) & set(self._occasion_covariates):
            key = tuple(dict.fromkeys([*key, "time"]))  # so that scale(x) counts each occasion once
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

    def _check(self, family: Family, formula: Formula, rules: list[Fixed]) -> None:
        places = [
            (f"The formula {family.name} {formula.text}", v) for v in formula.variables + formula.grouping
        ]
        places += [(f"The fixed value {rule}", name) for rule in rules for name, _ in rule.where]
        for place, name in places:
            in_data = bool(self._columns(name)) or name in self._occasion_covariates
            if name not in (*family.labels, *self._known) and not in_data:
                raise FormulaError(
                    f"{place} uses {name!r}, which is no label of {family.name}, no covariate and no built-in "
                    f"variable. {nearest(name, [*family.labels, *self._known])}"
                )
            if in_data and name in (*family.labels, *BUILT_IN_VARIABLES):
                raise FormulaError(
                    f"{place} uses {name!r}, which is a covariate in the data and also "
                    f"{'a label' if name in family.labels else 'a built-in variable'}. Rename the covariate."
                )
        for rule in rules:
            for name, levels in rule.where:
                known = None if name in (*family.labels, "recoveries_only") else self.levels(name)
                allowed = {*map(level_key, known or levels), *([LAST] if name in ("time", "visit") else [])}
                for level in levels:
                    if level_key(level) not in allowed:
                        raise FormulaError(
                            f"The fixed value {rule} names a {name} that the study lacks. {nearest(level, known or ())}"
                        )

    def _columns(self, name: str) -> list[np.ndarray]:
        return [column for study in self._studies if (column := study.get(name)) is not None]

    def _is_feature(self, name: str, learning: set[str]) -> bool:
        columns = self._columns(name)
        if any(column.ndim == 2 for column in columns):
            return True
        if not columns or any(column.dtype.kind not in "iuf" for column in columns):
            return False
        return name in learning or len(pd.unique(np.concatenate(columns))) > _MOST_SHARED_LEVELS

    def levels(self, name: str) -> list[Any] | None:
        """In the order in which a user meets them. None for a covariate that is a measurement."""
        if name in ("time", "cohort"):
            return self.order.sorted(name, (time for schedule in self._schedules for time in schedule.times))
        if name in ("Time", "age", "Age", "Cohort"):
            return list(range(len(self.levels("time") or ())))
        if name == "visit":
            return list(range(1, 1 + max(max(schedule.periods) for schedule in self._schedules)))
        columns = [s.occasion_covariates[name] for s in self._schedules if name in s.occasion_covariates]
        columns += [column.ravel() for column in self._columns(name)]
        levels = pd.unique(np.concatenate(columns)).tolist() if columns else []
        levels = [level for level in levels if not pd.isna(level)]
        if levels and not isinstance(levels[0], str):
            return sorted(levels) if len(levels) <= 10_000 else None
        return levels or None

    def _sample(self, factor: Factor, family: Family) -> dict[str, Any]:
        """The data that a factor learns from: each animal counts once, however the records are pooled."""
        frames = []
        for study in self._studies:
            columns = {name: column for name in factor.variables if (column := study.get(name)) is not None}
            if not columns:
                continue
            width = max(column.shape[1] if column.ndim == 2 else 1 for column in columns.values())
            counts = study.roster.counts
            repeats = np.ceil(counts).astype(int) if factor.stateful else np.ones(len(counts), int)
            if factor.is_name and columns[factor.text].dtype.kind in "biuf":
                return {factor.text: columns[factor.text][:1]}
            spread = {n: np.broadcast_to(c.reshape(len(c), -1), (len(c), width)) for n, c in columns.items()}
            frames.append(pd.DataFrame({n: np.repeat(c, repeats, axis=0).ravel() for n, c in spread.items()}))
        frame = pd.concat(frames, ignore_index=True).dropna()
        sample: dict[str, Any] = {name: frame[name].to_numpy() for name in frame}
        for name in set(factor.variables) - set(sample):
            levels = family.levels(name) if name in family.labels else self.levels(name) or [0]
            sample[name] = np.resize(np.array(levels), len(frame))
        return sample
