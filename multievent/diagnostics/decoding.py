"""What a fit or a posterior says about each animal's hidden states, in the user's state names."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from multievent import limits
from multievent.compiler.passes import operators_in
from multievent.compiler.problem import Problem
from multievent.compiler.source import Source, gauss_hermite
from multievent.compiler.structure import classes
from multievent.compiler.tape import ONE
from multievent.errors import DataError, FitError, nearest, warn
from multievent.kernels import decode as kernels
from multievent.parallel import task_seed

_MOST_NUMBERS = 250_000_000  # in one array
_EFFORT = 20_000_000  # the terms that the search for one best path may add up, after its first path
_NUDGE, _SLOPE = 1e-3, 1e-3  # a probability is undetermined if it has this slope along a flat direction
_FEWER = "Ask for fewer animals= or draws=."


def state_probabilities(result: Any, *, animals: Any = None, draws: int | None = 1000) -> Any:
    """P(state | the whole history): a row for each animal and occasion, and a column for each state.

    An animal is known by its name or, where the data have none, by the position of its record, from 0.
    `animals` chooses some. A posterior is averaged over at most `draws` evenly spaced draws; None takes all.
    """
    tables = []
    for decoder in _decoders(result, animals, draws):
        probabilities = decoder.smoothed()
        decoder.warn_if_undetermined()
        rows, occasions = np.nonzero(decoder.span)
        index = pd.MultiIndex(
            [decoder.labels, decoder.occasions], [rows, occasions], names=["animal", "occasion"]
        )
        tables.append(pd.DataFrame(probabilities[decoder.unit[rows], occasions], index, list(decoder.states)))
    return result.model._unpack(tables)


def decode(result: Any, *, animals: Any = None, draws: int | None = 1000) -> Any:
    """Each animal's most likely path, with a column for each occasion, and its `probability` given the history.

    Individual random effects and a posterior's draws are summed out before paths are compared.
    `animals` and `draws` are as for `state_probabilities`.
    """
    tables = []
    for decoder in _decoders(result, animals, draws):
        paths, chances, proven = (part[decoder.unit] for part in decoder.best())
        decoder.warn_if_undetermined()
        if not proven.all():
            warn(
                f"For {(~proven).sum():,} of the histories, the first being that of animal "
                f"{decoder.labels[proven.argmin()]}, there are too many likely paths to compare them all. Each "
                "shows the best path found, with its exact probability. Use state_probabilities() for these."
            )
        tables.append(decoder.table(paths, decoder.labels).assign(probability=chances))
    return result.model._unpack(tables)


def sample_paths(result: Any, *, animals: Any = None, draws: int = 100, seed: Any = None) -> Any:
    """Paths drawn given the histories: a row for each draw and animal, and a column for each occasion.

    Animals that share a record have paths of their own, numbered by `copy`. From a posterior, `draw` is the
    position among its draws, and all the animals of one draw share its parameters.
    """
    if draws is None:
        raise FitError("draws= is the number of paths for each animal. Give a whole number, such as 100.")
    generator, tables = np.random.default_rng(task_seed(seed)), []
    for decoder in _decoders(result, animals, draws):
        numbers = decoder.draw_numbers
        if _is_posterior(result) and len(numbers) < draws:
            raise FitError(f"The posterior has {len(numbers):,} draws. Ask for no more draws= than that.")
        counts = decoder.whole_counts()
        paths = decoder.sampled(counts, draws, generator)
        decoder.warn_if_undetermined()
        numbers = numbers if _is_posterior(result) else np.arange(draws if len(paths) else 0)
        animal = np.repeat(np.arange(len(counts)), counts)
        copy = np.arange(len(animal)) - (np.cumsum(counts) - counts)[animal]
        index = pd.MultiIndex(
            [numbers, decoder.labels, np.arange(counts.max(initial=0))],
            [np.repeat(np.arange(len(numbers)), len(animal)), np.tile(animal, draws), np.tile(copy, draws)],
            names=["draw", "animal", "copy"],
        )
        tables.append(decoder.table(paths, index))
    return result.model._unpack(tables)


class _Parameters:
    """The program's values at a fit's estimate, or at some of a posterior's draws."""

    def __init__(self, result: Any, draws: int | None) -> None:
        self.problem: Problem = result._problem
        program, size = self.problem.program, self.problem.size
        free = np.asarray(result._free_draws if _is_posterior(result) else result._optimum.free, float)
        available = int(np.prod(free.shape[:-1]))
        kept = min(draws or available, available)
        self.numbers = np.arange(kept) * available // kept
        self._free = free.reshape(available, size)[self.numbers]
        self._flat, self.guarded = np.zeros((size, 0)), self.problem.guarded
        if not _is_posterior(result):  # a value that is held at its bound is known, though it counts as flat
            self._flat = result._uncertainty.flat * ~result._optimum.held[:, None]
        # States are predicted also where the likelihood stops, so formulas are carried on to there.
        self._map = self.problem.free.map(program.origin[program.inputs], extrapolate=True)
        limits.require_within(
            kept * len(program.code), _MOST_NUMBERS, "parameter values", "Use fewer draws=."
        )

    @cached_property
    def values(self) -> np.ndarray:
        values, guarded = self._at(self._free, 0.0), self.guarded
        if not (values[:, guarded[guarded < self.problem.program.n_shared]] >= -1e-9).all():
            raise FitError(
                "At these estimates a cell of a matrix is negative, so the states have no probabilities. Use a "
                "model whose rows stay distributions, or a simpler formula."
            )
        return values

    @cached_property
    def nudged(self) -> list[np.ndarray]:
        """Values on either side of one draw, along what the data leave open; none if they leave nothing."""
        generator, unknown = np.random.default_rng(0), self._map.undetermined
        if not (self._flat.size or unknown.nnz):
            return []
        along, idle = (
            matrix @ (generator.uniform(0.5, 1.5, matrix.shape[1]) * _NUDGE)
            for matrix in (self._flat, unknown)
        )
        return [self._at(self._free[:1] + side * along, side * idle) for side in (-0.5, 0.5)]

    def _at(self, free: np.ndarray, shift: np.ndarray | float) -> np.ndarray:
        program = self.problem.program
        values = np.tile(program.blank, (len(free), 1))
        values[:, program.inputs] = self._map.offset + shift + (self._map.matrix @ free.T).T
        for row in values:
            program.run(row)
        return values


class _Decoder:
    """Some records of one source. A unit is a set of them that must have the same answer."""

    def __init__(self, parameters: _Parameters, source: Source, animals: Any) -> None:
        self._parameters, self._source, self._problem = parameters, source, parameters.problem
        structure, schedule, program = source.structure, source.schedule, self._problem.program
        self.states, self.draw_numbers = source.definition.shown_states, parameters.numbers
        self._records, self.labels = chosen_animals(source, animals)
        names = range(1, schedule.n_occasions + 1) if schedule.robust else schedule.times
        self.occasions = pd.Index(list(names), tupleize_cols=False)
        ends = source.roster.last_occasion
        self._layout = kernels.Layout(
            *(operators_in(program, source), structure.timetable, structure.records),
            *(ends.astype(np.int64), structure.owner, int(program.index[ONE])),
        )
        events, entry, track = (part[self._records] for part in structure.records)
        occasion, last = np.arange(schedule.n_occasions), ends[self._records]
        self.span = (occasion >= structure.timetable.entry_occasion[entry, None]) & (
            occasion <= last[:, None]
        )
        if source.features.leaves:
            self.unit = firsts = np.arange(len(self._records))
        else:
            self.unit, firsts = classes(entry, track, last, *events.T)
        self._units = self._records[firsts]
        self._quadrature = gauss_hermite(source.n_nodes, len(source.features.nodes))

    def smoothed(self, values: np.ndarray | None = None) -> np.ndarray:
        """[unit, occasion, state]"""
        probabilities = _array((len(self._units), len(self.occasions), len(self.states)), 0.0)
        for rows, batch in self._batches(self._units, self._parameters.values if values is None else values):
            self._require_possible(kernels.smooth(self._layout, batch, rows, probabilities))
        # Rounding aside, each row sums to 1 already; this makes a certain state exactly 1.
        totals = probabilities.sum(axis=2, keepdims=True)
        return np.divide(probabilities, totals, out=probabilities, where=totals > 0)

    def best(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each unit's path, its probability, and whether it is known to be the best."""
        n, chains = len(self._units), len(self.draw_numbers) * len(self._quadrature[1])
        if chains > 1:
            moves = 2 * chains * kernels.most_edges(self._layout, self._units)
            limits.require_within(
                moves, _MOST_NUMBERS, "moves to compare for one animal", "Use fewer draws=."
            )
        found = _array((n, len(self.occasions)), np.int16(-1)), np.empty(n), np.empty(n, bool)
        for rows, batch in self._batches(self._units, self._parameters.values):
            effort = _EFFORT if chains > 1 else np.iinfo(np.int64).max
            self._require_possible(kernels.best_paths(self._layout, batch, rows, effort, *found))
        return found

    def sampled(self, counts: np.ndarray, draws: int, generator: np.random.Generator) -> np.ndarray:
        """[draw and animal, occasion]"""
        values, starts = self._parameters.values, np.cumsum(counts) - counts
        shape = (len(values), draws // len(values), int(counts.sum()), len(self.occasions))
        paths = _array(shape, np.int16(-1))
        for rows, batch in self._batches(self._records, values):
            self._require_possible(
                kernels.sample(self._layout, batch, starts[rows], counts[rows], paths, generator)
            )
        return paths.reshape(-1, len(self.occasions))

    def whole_counts(self) -> np.ndarray:
        counts = self._source.roster.counts[self._records]
        if (counts % 1).any():
            raise DataError(
                f"The count of {self._source.roster.describe(self._records[(counts % 1).argmax()])} is no whole "
                "number, so its animals cannot each have a path. Use state_probabilities()."
            )
        return counts.astype(np.int64)

    def table(self, paths: np.ndarray, index: pd.Index) -> pd.DataFrame:
        columns = (pd.Categorical.from_codes(column, self.states) for column in paths.T)
        return pd.DataFrame(dict(enumerate(columns)), index).set_axis(self.occasions, axis="columns")

    def warn_if_undetermined(self) -> None:
        if not self._parameters.nudged:
            return
        below, above = (self.smoothed(values) for values in self._parameters.nudged)
        open_ = self.occasions[(np.abs(above - below) > _SLOPE * _NUDGE).any(axis=(0, 2))]
        if len(open_):
            listed = ", ".join(map(str, open_[:12])) + ", ..." * (len(open_) > 12)
            place = f" of {self._source.name}" * (len(self._problem.sources) > 1)
            warn(
                f"The states at occasion{'s' * (len(open_) > 1)} {listed}{place} depend on values that the data "
                "do not determine: others fit equally well and give other states. Do not report them there, "
                "or constrain the model."
            )

    def _batches(self, records: np.ndarray, values: np.ndarray) -> Iterator[tuple[np.ndarray, kernels.Batch]]:
        """Each with the positions of its records among `records`."""
        source, program, (nodes, weights) = self._source, self._problem.program, self._quadrature
        node_slots = program.index[np.array([*source.features.nodes.values()], int)]
        used = node_slots >= 0
        for rows, read in self._flocks(records):
            own = program.needed(program.index[read], program.n_shared)
            leaves, computed = (np.intersect1d(own, part) for part in (program.features, program.individual))
            features = source.features.matrix(program.origin[leaves].tolist(), records[rows]).T
            checked = np.intersect1d(computed, self._parameters.guarded)
            batch = kernels.Batch(
                *(records[rows], program.tape, values, computed.astype(np.int32), checked.astype(np.int32)),
                *(leaves.astype(np.int32), np.ascontiguousarray(features)),
                *(node_slots[used], np.ascontiguousarray(nodes[:, used]), weights),
            )
            yield rows, batch

    def _flocks(self, records: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Animals with values of their own go flock by flock, each with the slots that it reads."""
        source = self._source
        if not self._problem.is_individual(source):
            return [(np.arange(len(records)), np.zeros(0, int))]
        row_of = np.full(len(source.stratum), -1)
        row_of[records] = np.arange(len(records))
        listed = ((row_of[flock.records], flock) for flock in source.flocks)
        return [(rows[rows >= 0], source.slots_of(flock)) for rows, flock in listed if rows.max() >= 0]

    def _require_possible(self, record: int) -> None:
        if record >= 0:
            raise FitError(
                f"The history of {self._source.roster.describe(record)} is impossible at these parameter "
                "values, or meets a negative cell, so it has no states. Check the values that are fixed, "
                "and that the fit converged."
            )


def _decoders(result: Any, animals: Any, draws: int | None) -> list[_Decoder]:
    if draws is not None and (isinstance(draws, bool) or not isinstance(draws, Integral) or draws < 1):
        raise FitError(f"draws={draws!r} must be a whole number, 1 or more.")
    sources = result._problem.sources
    if any(source.definition.own_likelihood for source in sources):
        raise FitError(f"{result.model.name} has a likelihood of its own, and no hidden states to decode.")
    if not all(source.roster.observed for source in sources):
        raise FitError("A design has no histories to decode. For its true states, use model.simulate().")
    names = [source.name for source in sources]
    if animals is not None and not isinstance(animals, Mapping):
        if len(names) > 1:
            raise FitError(
                f"With several sources, animals= maps a source to its animals: {{{names[0]!r}: [0]}}."
            )
        animals = {names[0]: animals}
    for name in (animals or {}).keys() - set(names):
        raise FitError(f"animals= names {name!r}, which is no source. {nearest(name, names)}")
    if not result.converged:
        warn("This result has not converged, so the states that follow from it cannot be trusted.")
    parameters = _Parameters(result, draws)
    return [_Decoder(parameters, s, None if animals is None else animals.get(s.name, [])) for s in sources]


def chosen_animals(source: Source, animals: Any) -> tuple[np.ndarray, pd.Index]:
    """The roster's records that are asked for, and their labels."""
    roster = source.roster
    names = roster.data.names
    named = names is not None and all(names) and len(set(names)) == len(names)
    labels = pd.Index(names[roster.index] if names is not None and named else roster.index, name="animal")
    if animals is None:
        return np.arange(len(labels)), labels
    given = list(animals) if pd.api.types.is_list_like(animals) else [animals]
    if any(isinstance(animal, bool | np.bool_) for animal in given):
        raise DataError("animals= takes names or positions, not true and false. Use numpy.flatnonzero(mask).")
    wanted = list(dict.fromkeys(map(str, given)))
    records = labels.astype(str).get_indexer(wanted)
    if (records < 0).any():
        stray = wanted[int(records.argmin())]
        remedy = nearest(stray, labels) if named else "Give the position, from 0, of a record with animals."
        raise DataError(f"The data have no animal {stray!r}. {remedy}")
    return records, labels[records]


def _is_posterior(result: Any) -> bool:
    return hasattr(result, "_free_draws")


def _array(shape: tuple[int, ...], fill: Any) -> np.ndarray:
    limits.require_within(float(np.prod(shape, dtype=float)), _MOST_NUMBERS, "cells in one table", _FEWER)
    return np.full(shape, fill)
