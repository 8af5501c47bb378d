"""One definition laid over one data set or design. A problem has one source, or several that share parameters."""

import copy
import itertools
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sympy as sp

from multievent.compiler.features import Features
from multievent.compiler.groups import Group
from multievent.compiler.matrices import Matrices
from multievent.compiler.network import all_histories
from multievent.compiler.predictors import Effects, Specification
from multievent.compiler.resolver import Resolver
from multievent.compiler.structure import classes, lay_out
from multievent.compiler.tape import Tape
from multievent.compiler.variables import AGE, COHORT, Covariates, LevelOrder, Variables
from multievent.definition.definition import Definition, can_be_seen_again, parameters_of
from multievent.definition.matrices import cells
from multievent.definition.symbols import INTERVAL, Parameter
from multievent.errors import DataError, FormulaError, warn
from multievent.kernels import chains
from multievent.kernels.modular import Network


class Flock(NamedTuple):
    """The records that share an entry and a track, and so meet the same operators."""

    entry: int
    track: int
    records: np.ndarray


def split(number: np.ndarray) -> list[np.ndarray]:
    """The positions of each class in turn."""
    small = number.astype(np.uint16) if number.max(initial=0) < 2**16 else number  # numpy then sorts by radix
    return np.split(np.argsort(small, kind="stable"), np.cumsum(np.bincount(number))[:-1])


def gauss_hermite(n_nodes: int, n_effects: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes [node, effect] and weights for independent standard normals."""
    if not n_effects:
        return np.zeros((1, 0)), np.ones(1)
    from scipy.special import roots_hermitenorm

    nodes, weights = roots_hermitenorm(n_nodes)
    grid = np.array(list(itertools.product(range(n_nodes), repeat=n_effects)))
    products = (weights / weights.sum())[grid].prod(axis=1)
    return nodes[grid[products > 1e-20]], products[products > 1e-20]


class Source:
    def __init__(
        self,
        name: str,
        definition: Definition,
        covariates: Covariates,
        tape: Tape,
        specifications: Mapping[str, Specification],
        strata: list[str],
        features: list[str],
        n_nodes: int,
        order: LevelOrder,
    ) -> None:
        self.name, self.definition, self.covariates, self.n_nodes = name, definition, covariates, n_nodes
        self.roster, self.schedule = covariates.roster, covariates.roster.data.schedule
        self.stratum, levels = covariates.strata(strata)
        self.variables = Variables(self.schedule, levels, name, order)
        columns = {feature: column for feature in features if (column := covariates.get(feature)) is not None}
        self.features = Features(tape, columns, len(self.stratum), self.variables)
        self.resolver = Resolver(tape, specifications, definition.simplexes, self.variables, self.features)
        self.matrices = Matrices(definition, self.resolver)
        self.structure = lay_out(self.matrices, self.roster, self.stratum)
        self._variants: dict[object, Matrices] = {}

    @cached_property
    def network(self) -> Network:
        return all_histories(self.structure, self.schedule, self.definition.condition == "none")

    @cached_property
    def flocks(self) -> list[Flock]:
        records = self.structure.records
        number, firsts = classes(records.entry, records.track)
        return [
            Flock(int(records.entry[first]), int(records.track[first]), members)
            for first, members in zip(firsts, split(number), strict=True)
        ]

    def slots_of(self, flock: Flock) -> np.ndarray:
        """The slots of the tape that a flock's likelihood reads."""
        timetable, operators = self.structure.timetable, self.structure.operators
        later = slice(timetable.entry_occasion[flock.entry] + 1, None)
        tables = np.append(timetable.tables[flock.track, later], timetable.entry_table[flock.entry])
        used = np.zeros(len(operators.starts), bool)  # the spare last place takes NONE
        used[timetable.emissions[tables]] = used[timetable.moves[flock.track, later]] = True
        used[timetable.entry_opening[flock.entry]] = True
        read = operators.slots[np.repeat(used[:-1], np.diff(operators.starts))]
        return np.append(read, self.structure.entries[flock.entry].denominator)

    def variant(self, effects: Effects = True, nodes: Mapping[str, float] | None = None) -> Matrices:
        """The same model for an animal with known individual effects (by default none).

        With `nodes`, even empty, it is a copy: what is evaluated there does not become a row of the tables.
        """
        main = self.resolver
        differs = (e.individual or not effects for s in main.specifications.values() for e in s.effects)
        if nodes is None and not any(differs):
            return self.matrices
        key = (effects, *(nodes or {}).items())
        if key not in self._variants:
            parts = (main.tape, main.specifications, main.simplexes, self.variables, self.features)
            self._variants[key] = Matrices(self.definition, Resolver(*parts, effects, nodes or {}))
        return self._variants[key]

    def elsewhere(
        self, strata: list[dict[str, Any]], measured: Mapping[str, np.ndarray], n: int, effects: Effects
    ) -> "Source":
        """The same model for `n` animals with other covariates, on the same tape: a place to predict at."""
        other, main = copy.copy(self), self.resolver
        other.variables = Variables(self.schedule, strata, self.name, self.variables.order)
        other.features = Features(main.tape, measured, n, other.variables)
        other.features.nodes, other._variants = self.features.nodes, {}
        other.resolver = Resolver(
            main.tape, main.specifications, main.simplexes, other.variables, other.features, effects, {}
        )
        other.matrices = Matrices(self.definition, other.resolver)
        return other

    def quadrature(self, effects: Effects = True) -> list[tuple[Matrices, float]]:
        """Variants whose weighted sum integrates over the individual effects."""
        names = [str(name) for name in self.features.nodes]
        nodes, weights = gauss_hermite(self.n_nodes, len(names))
        return [
            (self.variant(effects, dict(zip(names, node, strict=True))), weight)
            for node, weight in zip(nodes.tolist(), weights.tolist(), strict=True)
        ]

    def groups(self, finest: bool = False, effects: Effects = True) -> list[tuple[Group, np.ndarray]]:
        """One for each stratum; or, at the finest, for each pattern of '.' and each cohort that matters."""
        by_cohort = finest and bool(self.matrices.axes & {AGE, COHORT})
        columns = [self.stratum, *([self.roster.cohort] if by_cohort else [])]
        if finest and (unsampled := self.roster.unsampled()).any():
            columns += list(np.packbits(unsampled, axis=1).T)
        return [
            (
                Group(self, records, int(self.roster.cohort[records[0]]) if by_cohort else None, effects),
                records,
            )
            for records in split(classes(*columns)[0])
        ]

    def require_possible(self) -> None:
        structure = self.structure
        record, occasion = chains.first_impossible(
            structure.operators, structure.timetable, structure.records, structure.n_states
        )
        if record >= 0:
            event = structure.records.events[record, occasion]
            within = self.schedule.visit_of[occasion] > 0
            cause = " It may break closure: an animal cannot do that within one period." if within else ""
            raise DataError(
                f"The model makes the history of {self.roster.describe(record)} impossible at "
                f"{self.schedule.describe(occasion)}: no state that it can be in by then gives "
                f"{self.definition.events[max(event, 0)]!r}.{cause} Correct the history, or the cells and fixed "
                "values that rule it out."
            )

    def gap(self, feature: int, record: int) -> DataError | FormulaError:
        """Why an animal has no value of a feature: its covariates have a gap, or the formula gives none."""
        product, context, _ = self.features.leaves[feature]
        read = {name: values[record] for name, values in self.features.read_by(feature).items()}
        for name in (name for name, value in read.items() if pd.isna(value) or value in (np.inf, -np.inf)):
            varying = self.features.covariates[name].ndim == 2
            return self.covariates.gap(name, record, context.occasion if varying else None)
        term = ":".join(own.factor.text for own, _ in product)
        place = ", ".join(f"{name} = {value}" for name, value in read.items())
        return FormulaError(
            f"{term} has no usable value for {self.roster.describe(record)}, where {place}. Shift or recode the "
            "variable, or give breaks and levels that hold every value."
        )

    def warn_about_last_occasion(self) -> None:
        """On the extra occasion of live-dead data nobody was looked for alive."""
        if not self.schedule.ldld or self.definition.own_likelihood:
            return
        timetable, definition = self.structure.timetable, self.definition
        live = can_be_seen_again(definition)
        if None not in definition.initial:
            live &= np.isin(np.arange(len(live)), np.array(list(definition.initial)))
        emissions = timetable.emissions[timetable.tables[:, -1]][:, :, live]
        if np.diff(self.structure.operators.starts)[emissions].any():
            warn(
                "The last occasion of live-dead data holds only recoveries, but this model lets animals be seen "
                "alive there, which biases it. Fix live detection, as in .fix('p', 0, recoveries_only=1)."
            )

    def warn_about_intervals(self) -> None:
        if len(set(self.schedule.intervals)) < 2:
            return
        moving = list(cells(self.definition.transition))
        if not moving and not self.definition.sojourn:
            return
        scaled = {symbol.family for cell in moving for symbol in _scaled(cell)}
        free = (symbol.family for cell in moving for symbol in parameters_of(cell))
        specifications = self.resolver.specifications
        unscaled = [
            name
            for name in dict.fromkeys(free)
            if name not in scaled
            and not specifications[name].is_fixed
            and "time" not in specifications[name].key
        ]
        if not any(cell.has(INTERVAL) for cell in moving):
            message = (
                "The intervals are unequal, but the model never uses me.INTERVAL, so it treats them as equal. "
                "Write phi**me.INTERVAL for survival per unit of time."
            )
        elif unscaled or self.definition.sojourn:
            message = (
                f"The intervals are unequal, but movement ({', '.join(unscaled) or 'the sojourn'}) is not scaled by "
                "their length: it applies once to each interval. If a long interval stands for a skipped "
                "occasion, code that occasion as '.' instead."
            )
        else:
            return
        warn(message)


def _scaled(cell: sp.Expr) -> list[Parameter]:
    """Those in a power or a function with me.INTERVAL, and those that only share out the deaths so scaled."""
    parts = [part for part in cell.atoms(sp.Pow, sp.Function) if part.has(INTERVAL)]
    if any(factor.is_Add and (1 - factor) in parts for factor in sp.Mul.make_args(cell)):
        parts = [cell]
    return [symbol for part in parts or [cell] if part.has(INTERVAL) for symbol in parameters_of(part)]
