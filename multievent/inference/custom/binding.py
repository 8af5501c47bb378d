"""Lays a plugin's likelihood and simulator on a definition, as the one term of a model without states."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multievent.compiler.groups import Group
from multievent.compiler.problem import Problem
from multievent.data.histories import Histories
from multievent.definition.definition import Definition, define
from multievent.definition.extras import Derived, Term
from multievent.definition.priors import Prior
from multievent.definition.symbols import Parameter, positive
from multievent.errors import FormulaError, ModelError, ValuesError
from multievent.inference.custom.whole import Summation, WholeNumber, interpolated

SUBJECT = " subject"  # no parameter can have this name
FREE, POPULATION = "free", "population"


class Summed(NamedTuple):
    prior: Prior | None


# What becomes of the whole number: it is FREE, is given, is the design's POPULATION, or is summed out.
Role = str | int | Summed


@dataclass(frozen=True)
class Recipe:
    """The arguments of `CustomModel`."""

    parameters: tuple[Parameter, ...]
    loglik: Callable[..., Any]
    simulate: Callable[..., Histories] | None
    prepare: Callable[[Histories], Any] | None
    check: Callable[..., None] | None
    by_occasion: Mapping[str, slice]
    whole: WholeNumber | None
    each_group: bool
    name: str
    derived: Mapping[str, Any] = field(default_factory=dict)

    def definition(self, role: Role) -> Definition:
        if role not in self._definitions:
            self._definitions[role] = Binding(self, role).definition()
        return self._definitions[role]

    @cached_property
    def _definitions(self) -> dict[Role, Definition]:
        return {}


class Subject:
    """One group's histories, and what is made of them once. A design's are never prepared."""

    def __init__(self, binding: "Binding", histories: Histories, observed: bool) -> None:
        self._binding, self.histories, self.observed = binding, histories, observed

    @cached_property
    def data(self) -> Any:
        prepare = self._binding.recipe.prepare
        return self.histories if prepare is None else prepare(self.histories)

    @cached_property
    def least(self) -> int:
        return int(self._binding.whole.least(self.histories)) if self.observed else 0

    @cached_property
    def summation(self) -> Summation:
        binding = self._binding
        prior = binding.role.prior if isinstance(binding.role, Summed) else None
        return Summation(binding.whole, binding.checked_loglik, self.data, self.least, prior)


@dataclass(frozen=True)
class Binding:
    recipe: Recipe
    role: Role

    @property
    def whole(self) -> WholeNumber:
        if self.recipe.whole is None:
            raise ModelError("The model has no whole-number parameter.")
        return self.recipe.whole

    def definition(self) -> Definition:
        recipe, derived = self.recipe, dict(self.recipe.derived)
        if recipe.whole is not None and not isinstance(self.role, Summed):
            derived = {recipe.whole.name: Derived(self._count), **derived}
        term = Term(self.loglik, self._quantities, recipe.name, recipe.each_group, None, self._parameters)
        stateless = {
            "states": ["any"],
            "events": ["0", "1"],
            "initial": [1],
            "transition": [[1]],
            "event": [[1, 0]],
        }
        definition = define(**stateless, condition="none", derived=derived, terms=[term])  # type: ignore[arg-type]
        return replace(definition, own_likelihood=True, simulator=self._simulate)

    def loglik(self, **values: Any) -> Any:
        subject = values.pop(SUBJECT)
        if self.recipe.whole is None:
            return self.checked_loglik(subject.data, **values)
        if isinstance(self.role, Summed):
            return subject.summation(values)
        excess = values.pop(self.whole.excess, None)

        def at(numbers: np.ndarray) -> Any:
            return self.checked_loglik(subject.data, **values, **{self.whole.name: numbers})

        if excess is not None:
            return interpolated(at, subject.least, excess)
        number = self._number(subject)
        return at(np.array([max(number, subject.least)]))[0] - (np.inf if number < subject.least else 0.0)

    def checked_loglik(self, data: Any, /, **values: Any) -> Any:
        result = self.recipe.loglik(data, **values)
        shape = () if self.recipe.whole is None else values[self.whole.name].shape
        if result is None or getattr(result, "shape", ()) != shape:
            wanted = f"one number for each value in the array {self.whole.name}" if shape else "one number"
            raise ModelError(f"The model's loglik must return {wanted}. Sum over animals and occasions.")
        return result

    @property
    def _parameters(self) -> tuple[Parameter, ...]:
        free = self.recipe.whole is not None and self.role == FREE
        return (*self.recipe.parameters, *([positive(self.whole.excess)] if free else []))

    def _subject(self, group: Group) -> Subject:
        return Subject(self, group.data, group._source.roster.observed)

    def _quantities(self, group: Group) -> dict[str, Any]:
        occasions = [(period, visit) for period, size in enumerate(group.periods) for visit in range(size)]
        quantities: dict[str, Any] = {SUBJECT: self._subject(group)}
        for symbol in self._parameters:
            name, varies = symbol.family, set(group.varies(symbol))
            by_time = name in self.recipe.by_occasion
            refused = {"age", "Age", "cohort", "Cohort"}
            if not by_time:
                refused |= {"time", "Time", "visit", *group.data.schedule.occasion_covariates}
            for variable in sorted(varies & refused):
                raise FormulaError(
                    f"This model's likelihood cannot let {name} vary by {variable}. Leave that out."
                )
            if by_time:
                value: Any = [group.value(symbol, *at) for at in occasions[self.recipe.by_occasion[name]]]
                value = value or np.zeros(0)
            else:
                value = group.value(symbol)
            quantities[name] = [*quantities.get(name, []), value] if symbol.labels else value
        return quantities

    def _count(self, group: Group) -> Any:
        if group._stratum:  # groups that the formulas tell apart still have one whole number between them
            return None
        subject = Subject(self, group._source.roster.data, group._source.roster.observed)
        if self.role != FREE:
            return group.headcount(self._number(subject))
        return group.headcount(subject.least + group.value(self._parameters[-1]), at_least=subject.least)

    def _number(self, subject: Subject) -> int:
        if isinstance(self.role, int):
            return self.role
        if subject.observed:
            raise ValuesError(
                f"No value is given for {self.whole.name}. Add it, as in {{{self.whole.name!r}: 250}}."
            )
        return len(subject.histories)

    def _simulate(self, problem: Problem, slots: np.ndarray, generator: np.random.Generator) -> Histories:
        if self.recipe.simulate is None:
            raise ModelError("The model has no simulator. Give CustomModel a simulate= function.")
        parts = []
        for values in arguments_at(problem, slots):
            subject = values.pop(SUBJECT)
            if self.recipe.whole is not None:
                excess = values.pop(self.whole.excess, None)
                if excess is None and isinstance(self.role, Summed):
                    excess = drawn(subject.summation.distribution(values)[1], generator)
                    excess += subject.summation.least - subject.least
                number = self._number(subject) if excess is None else subject.least + round(float(excess))
                values[self.whole.name] = number
            part = self.recipe.simulate(generator, subject.histories, **values)
            if not isinstance(part, Histories):
                raise ModelError(f"The model's simulate must return me.Histories, not {type(part).__name__}.")
            parts.append(_in_group(part, subject.histories) if self.recipe.each_group else part)
        return parts[0] if len(parts) == 1 else _stacked(parts)


def arguments_at(problem: Problem, slots: np.ndarray) -> list[dict[str, Any]]:
    """What each group's likelihood is called with, at these values of the program's slots."""
    return [term.arguments(slots[problem.program.index[term.slots]]) for term in problem.terms]


def run_check(recipe: Recipe, problem: Problem) -> None:
    """At neutral values of whatever is free, so that only what is fixed can be at fault."""
    if recipe.check is not None and problem.observed:
        for values in arguments_at(problem, problem.likelihood.values(problem.free.centre)[0]):
            names = {symbol.family for symbol in recipe.parameters}
            recipe.check(values[SUBJECT].data, **{name: values[name] for name in names})


def drawn(chances: np.ndarray, generator: np.random.Generator) -> int:
    """A position; the first one past the end for the probability that is not listed."""
    return int(np.searchsorted(chances.cumsum(), generator.random()))


def _in_group(part: Histories, group: Histories) -> Histories:
    """With the covariates that all the group's animals share."""
    shared = {
        name: np.repeat(column.to_numpy()[:1], part.n_records)
        for name, column in group.covariates.items()
        if name not in part.covariates and column.nunique(dropna=False) == 1
    }
    return part.with_covariates(shared)


def _stacked(parts: list[Histories]) -> Histories:
    codes = list(dict.fromkeys(code for part in parts for code in part.codes))
    recoded = [np.array([*map(codes.index, part.codes), -1])[part.events] for part in parts]
    return Histories.from_arrays(
        np.concatenate(recoded),
        codes,
        np.concatenate([part.counts for part in parts]),
        np.concatenate([part.lost for part in parts]),
        pd.concat([part.covariates for part in parts]),
        parts[0].schedule,
    )
