"""Compiles definitions, formulas and studies into one problem, which every later step works on."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, reduce
from typing import Any

import numpy as np

from multievent.compiler.basis import spanning_rows
from multievent.compiler.cautions import cautions_of, notes_of
from multievent.compiler.coefficients import FreeNumbers, InputMap
from multievent.compiler.counts import missed_after_loss, withheld
from multievent.compiler.formulas.scope import Study
from multievent.compiler.likelihood import Likelihood, Part
from multievent.compiler.network import acting_slots, selecting_slots
from multievent.compiler.passes import LanePass, PooledPass, operators_in
from multievent.compiler.predictors import Predictor
from multievent.compiler.program import Program
from multievent.compiler.roster import roster_of
from multievent.compiler.source import Source
from multievent.compiler.specifications import Specifier
from multievent.compiler.tails import TailedPass, has_long_tails
from multievent.compiler.tape import Tape
from multievent.compiler.terms import bind_terms
from multievent.compiler.variables import Covariates
from multievent.data.design import Design
from multievent.data.histories import Histories
from multievent.definition.constraints import Constraints
from multievent.definition.definition import Definition, Family, check_families
from multievent.definition.naming import StateNames
from multievent.errors import DataError, FormulaError, ValuesError, warn
from multievent.kernels import tape as ops

DEFAULT_NODES = 61
Studies = Mapping[str, tuple[Definition, Histories | Design]]


def merged_families(definitions: list[Definition]) -> Mapping[str, Family]:
    """Sources share a parameter by its name."""
    if len(definitions) == 1:
        return definitions[0].families
    merged: dict[str, Family] = {}
    for family in (family for definition in definitions for family in definition.families.values()):
        earlier = merged.get(family.name, family)
        members = tuple(dict.fromkeys([*earlier.members, *family.members]))
        names = earlier.state_names.joined(family.state_names)
        merged[family.name] = Family(
            family.name, members, earlier.places | family.places, earlier.states, names
        )
    check_families(merged.values())
    return merged


class Problem:
    """`studies` names each source's definition and its data or design.

    With `values`, the families named there take those values and have no free numbers. `n_nodes` is the
    size of the quadrature for an individual random effect. `seed` draws a design's random covariates. With
    `warns`, doubts about covariates are raised before the work; `warn` raises all others.
    """

    def __init__(
        self,
        studies: Studies,
        constraints: Constraints,
        values: Mapping[str, Any] | None = None,
        *,
        n_nodes: int = DEFAULT_NODES,
        seed: Any = 0,
        lanes: bool = True,
        warns: bool = False,
    ) -> None:
        self.studies, self.constraints, self.n_nodes = dict(studies), constraints, n_nodes
        self._arguments = (values, {"n_nodes": n_nodes, "seed": seed, "lanes": lanes})
        generator = np.random.default_rng(seed)
        covariates = []
        for name, (definition, data) in studies.items():
            with self.naming(name):
                covariates.append(Covariates(roster_of(definition, data, generator)))
        families = merged_families([definition for definition, _ in studies.values()])
        from_capture = all(definition.condition == "first_capture" for definition, _ in studies.values())
        study = Study(dict(zip(studies, covariates, strict=True)), from_capture)
        self.state_names = reduce(StateNames.joined, (f.state_names for f in families.values()), StateNames())
        self.specifier = Specifier(families, constraints, study)
        self._record(covariates, values, lanes, warns)
        if not self.program.fits_lanes:
            self._record(covariates, values, lanes=False)  # each animal then has matrices of its own
        if not self.program.fits_lanes:
            raise FormulaError(
                "An individual random effect cannot pass through a sojourn written as an expression, or through "
                "a special function. Use a distribution from me.sojourn, and exp, log and powers in cells."
            )
        self._refuse_terms_by_animal()
        passes = [(operators_in(self.program, s), s.network, s.structure.n_states) for s in self.sources]
        read = np.concatenate([np.zeros(0, int), *(self.program.index[term.slots] for term in self.terms)])
        for source in self.sources:
            # A design stands for a population, and how many of it are seen is no part of the likelihood.
            if values is not None and source.definition.condition == "seen" and not source.roster.observed:
                read = np.append(read, self.program.index[[e.denominator for e in source.structure.entries]])
        self.acting = acting_slots(self.program, passes, read)
        for source in (s for s in self.sources if s.features.nodes and not s.definition.uncorrected):
            slots = (
                [entry.denominator for entry in source.structure.entries],
                [*source.features.nodes.values()],
            )
            self.acting |= selecting_slots(self.program, *(self.program.index[own] for own in slots))
        self._spans: dict[Any, np.ndarray] = {}
        self.check_gaps()
        shared_out = {
            m.family for s in self.sources for simplex in s.definition.simplexes for m, _ in simplex.weights
        }
        self.free = FreeNumbers(
            list(self.specifications.values()), self.acts, self._spanning_features, shared_out
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return _compile_again, (self.studies, self.constraints, *self._arguments)

    @property
    def size(self) -> int:
        """The number of free numbers, the standard normals of shared random effects included."""
        return self.free.size

    @property
    def observed(self) -> bool:
        return any(source.roster.observed for source in self.sources)

    @contextmanager
    def naming(self, source: str) -> Iterator[None]:
        """With several sources, a complaint about data says which."""
        try:
            yield
        except DataError as error:
            if len(self.studies) == 1:
                raise
            raise DataError(f"In the source {source!r}: {error}") from None

    def require_possible(self) -> None:
        """Names the first history that no values could give."""
        for source in self.sources:
            if source.roster.observed:
                with self.naming(source.name):
                    source.require_possible()

    @cached_property
    def cautions(self) -> list[str]:
        """Where a formula may not mean what its author thinks."""
        blocks = self.free.blocks.values()
        return [*self.specifier.cautions, *(text for b in blocks for text in cautions_of(b, self.sources))]

    @property
    def notes(self) -> list[str]:
        """What a summary says of the formulas and the data."""
        reasons = " ".join(withheld(self).values())
        losses = (
            missed_after_loss(source.roster) for source in self.sources if source.roster.missed_after_loss
        )
        dropped = (note for block in self.free.blocks.values() for note in notes_of(block))
        return [*self.cautions, *dropped, *(note for note in losses if note not in reasons)]

    def warn(self) -> None:
        """About things that are allowed, but seldom meant."""
        for source in self.sources:
            source.warn_about_intervals()
            source.warn_about_last_occasion()
        for caution in self.cautions[len(self.specifier.cautions) :]:
            warn(caution)
        for specification in self.specifications.values():
            for rule in specification.rules:
                if rule.where and not rule.built_in and rule not in specification.rules_used:
                    warn(
                        f"The fixed value {rule} has no effect: the parameter does not act there, or a later fix() "
                        "covers it. A transition has the time at which its interval starts."
                    )

    def acts(self, slot: int) -> bool:
        """Whether a slot of the tape bears on the probability of some history that the study could give."""
        index = self.program.index
        return bool(slot < len(index) and index[slot] >= 0 and self.acting[index[slot]])

    @cached_property
    def inputs(self) -> InputMap:
        return self.free.map(self.program.origin[self.program.inputs], extrapolate=False)

    @cached_property
    def guarded(self) -> np.ndarray:
        """The program's slots that are probabilities. Those that read an idle parameter need not be."""
        program = self.program
        idle = np.zeros(len(program.code), bool)
        idle[program.inputs.start + np.unique(self.inputs.undetermined.nonzero()[0])] = True
        slots = program.index[list(self._guards)]
        return slots[~ops.downstream(program.code, program.left, program.right, idle)[slots]]

    @cached_property
    def checked(self) -> np.ndarray:
        """Those of them that make a point impossible if they fall below zero."""
        lenient = [slot for source in self.sources for slot in source.resolver.lenient]
        return self.guarded[~np.isin(self.guarded, self.program.index[lenient])] if lenient else self.guarded

    @cached_property
    def likelihood(self) -> Likelihood:
        """A design has no data, so it adds nothing."""
        for source in self.sources:
            if self.observed and not source.roster.observed:
                raise DataError(
                    f"The source {source.name!r} is a design, or has no animals. Give it histories."
                )
        parts: list[Part] = [
            self.lane_pass(source) if self.is_individual(source) else self._pooled_pass(source)
            for source in self.sources
            if source.roster.observed
        ]
        parts += [term.renumbered(self.program.index) for term in self.terms if self.observed]
        return Likelihood(self.program, self.inputs, self.checked, parts)

    def is_individual(self, source: Source) -> bool:
        """Whether a source's animals differ by covariates or random effects, and so are run in lanes."""
        return bool((self.program.index[source.structure.operators.slots] >= self.program.n_shared).any())

    def _pooled_pass(self, source: Source) -> Part:
        return (TailedPass if has_long_tails(source) else PooledPass)(source, self.program)

    def lane_pass(self, source: Source) -> LanePass:
        return LanePass(source, self.program, self.checked)

    def require_values(self, free: np.ndarray, terms: bool = True) -> np.ndarray:
        """The program's shared slots, once every family has values and they make probabilities.

        Without `terms`, the families that only extra terms read need none.
        """
        missing = [name for name, block in self.free.blocks.items() if block.span.stop > block.span.start]
        missing = [name for name in missing if terms or self.specifications[name].family.places != {"term"}]
        if missing and self._arguments[0] is not None:
            raise ValuesError(
                f"No value is given for {', '.join(missing)}. Add each, as in {{{missing[0]!r}: 0.5}}."
            )
        values, _ = Likelihood(self.program, self.inputs, self.checked, []).values(free)
        for slot in self.guarded[self.guarded < self.program.n_shared].tolist():
            if not values[slot] >= -1e-12:
                raise ValuesError(
                    f"At these values, {self._guards[int(self.program.origin[slot])]} is {values[slot]:.6g}, which is "
                    "no probability. Change the values so that each row is a distribution."
                )
        return values

    def _record(
        self, covariates: list[Covariates], values: Mapping[str, Any] | None, lanes: bool, warns: bool = False
    ) -> None:
        self.tape = Tape()
        by_group = any(
            term.each_group for definition, _ in self.studies.values() for term in definition.terms
        )
        self.specifications, strata, features = self.specifier.specify(values, lanes, by_group)
        for caution in self.specifier.cautions if warns else ():  # at once, since such a model can take long
            warn(caution)
        for effect in (effect for own in self.specifications.values() for effect in own.effects):
            effect.follows_sd = not any(definition.uncorrected for definition, _ in self.studies.values())
        self.sources: list[Source] = []
        for (name, (definition, _)), study in zip(self.studies.items(), covariates, strict=True):
            shared = (self.tape, self.specifications, strata, features, self.n_nodes)
            with self.naming(name):
                self.sources.append(Source(name, definition, study, *shared, self.specifier.order))
        self.terms = [term for source in self.sources for term in bind_terms(source)]
        self._guards = {
            slot: place for source in self.sources for slot, place in source.resolver.guards.items()
        }
        for slot, place in self._guards.items():
            if self.tape.constants.get(slot, 0) < -1e-12:
                raise FormulaError(
                    f"The fixed values make {place} {float(self.tape.constants[slot]):g}. Change them."
                )
        outputs = [*(s.structure.operators.slots for s in self.sources), *(term.slots for term in self.terms)]
        denominators = [entry.denominator for source in self.sources for entry in source.structure.entries]
        self.program = Program(self.tape, np.concatenate([*outputs, denominators, list(self._guards)]))

    def _refuse_terms_by_animal(self) -> None:
        for term in self.terms:
            if (self.program.index[term.slots] >= self.program.n_shared).any():
                raise FormulaError(
                    f"The term {term.term.name!r} needs one value of each quantity for a whole group, so its "
                    "parameters cannot depend on an individual covariate. For abundance, use the conditional "
                    "likelihood."
                )

    @cached_property
    def _readers(self) -> list[list[tuple[np.ndarray, set[int]]]]:
        """For each source, each flock's records and the individual slots of the tape that it reads."""
        program = self.program

        def read(source: Source, flock: Any) -> set[int]:
            slots = program.needed(program.index[source.slots_of(flock)], program.n_shared)
            return set(program.origin[slots[(slots >= program.n_shared) & self.acting[slots]]].tolist())

        return [
            [(f.records, read(s, f)) for f in s.flocks] if s.features.leaves else [] for s in self.sources
        ]

    def records_reading(self, slot: int) -> tuple[Source, np.ndarray]:
        """The animals whose likelihood depends on a slot that reads a feature."""
        for source, flocks in zip(self.sources, self._readers, strict=True):
            if chosen := [records for records, slots in flocks if slot in slots]:
                return source, np.concatenate(chosen)
        return self.sources[0], np.zeros(0, int)

    def check_gaps(self, losses: bool = True) -> None:
        """A gap does no harm in detection on an unsampled occasion, or after a loss on capture.

        But the chance of being seen at all takes no notice of `losses`, and neither does a simulation.
        """
        for specification in self.specifications.values():
            family = specification.family
            for slot in {
                f for p in specification.predictors.values() if self.acts(p.slot) for f in p.features
            }:
                source = next(source for source in self.sources if slot in source.features.leaves)
                if np.isfinite(column := source.features.column(slot)).all():
                    continue
                gaps = (records := self.records_reading(slot)[1])[~np.isfinite(column[records])]
                context, names = source.features.leaves[slot][1], source.features.read_by(slot)
                if any(source.features.covariates[name].ndim == 2 for name in names):
                    period, definition = source.schedule.period_of[context.occasion], source.definition
                    if losses and (definition.condition != "seen" or definition.uncorrected):
                        gaps = gaps[period + family.by_interval <= source.roster.last_period[gaps]]
                    if family.places == {"event"} and definition.condition != "seen":
                        by_visit = any(
                            source.features.covariates[n].shape[1:] == (source.schedule.n_occasions,)
                            for n in names
                        )
                        visits = [context.occasion] if by_visit else source.schedule.period_of == period
                        gaps = gaps[~source.roster.unsampled(gaps)[:, visits].all(axis=1)]
                if len(gaps):
                    raise source.gap(slot, int(gaps.min()))

    def _spanning_features(self, predictor: Predictor) -> np.ndarray:
        """A few real animals' features, with a leading 1, that span those of all who meet the predictor."""
        readers = (
            k for flocks in self._readers for k, (_, slots) in enumerate(flocks) if predictor.slot in slots
        )
        key = (predictor.features, *readers)
        if key not in self._spans:
            source, records = self.records_reading(predictor.slot)
            columns = [
                np.ones(len(records)),
                *(source.features.column(f)[records] for f in predictor.features),
            ]
            matrix = np.column_stack(columns)
            matrix = matrix[np.isfinite(matrix).all(axis=1)]
            if len(matrix):
                centred = matrix - np.append(0, matrix[:, 1:].mean(axis=0))
                matrix = matrix[spanning_rows(centred / np.maximum(np.abs(centred).max(axis=0), 1e-300))]
            self._spans[key] = matrix
        return self._spans[key]


def _compile_again(
    studies: Studies, constraints: Constraints, values: Any, options: dict[str, Any]
) -> Problem:
    return Problem(studies, constraints, values, **options)
