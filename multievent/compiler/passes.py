"""The two ways to run the forward pass: pooled in a forest, or animal by animal in lanes."""

import copy
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Self

import numpy as np

from multievent.compiler.program import Program
from multievent.compiler.source import Flock, Source, gauss_hermite
from multievent.compiler.structure import classes
from multievent.compiler.tape import ONE
from multievent.kernels import careful, chains, forward, lanes
from multievent.kernels import tape as ops
from multievent.kernels.chains import Operators
from multievent.parallel import thread_count

# Sums are taken bundle by bundle, in order, so a result does not depend on the number of threads.
_LANES_IN_A_BUNDLE = 8192
_LANES_WORTH_THREADS = 20_000
_Gradient = tuple[np.ndarray, np.ndarray]  # some slots, and the slopes by them


def operators_in(program: Program, source: Source) -> Operators:
    operators = source.structure.operators
    return operators._replace(slots=program.index[operators.slots])


def revealed_by(operators: Operators) -> np.ndarray:
    """The only state that each operator leaves possible, or -1."""
    revealed = np.full(len(operators.starts) - 1, -1, np.int32)
    filled = np.flatnonzero(np.diff(operators.starts))
    if len(filled):
        lowest, highest = (
            extreme.reduceat(operators.columns, operators.starts[filled])
            for extreme in (np.minimum, np.maximum)
        )
        revealed[filled] = np.where(lowest == highest, lowest, -1)
    return revealed


class Pass:
    """A part of a likelihood that reads the tape itself, where the values that it is given are not enough."""

    tape: ops.Tape

    def on(self, tape: ops.Tape) -> Self:
        """The same pass, with other operations in some slots."""
        other = copy.copy(self)
        other.tape = tape
        return other


class PooledPass(Pass):
    """Equal prefixes are walked once, and histories are cut wherever only one state is possible."""

    def __init__(self, source: Source, program: Program, cut: bool = True) -> None:
        structure, counts = source.structure, source.roster.counts
        self.tape, self.operators, self.n_states = (
            program.tape,
            operators_in(program, source),
            structure.n_states,
        )
        revealed = (
            revealed_by(self.operators) if cut else np.full(len(self.operators.starts) - 1, -1, np.int32)
        )
        self.forest = chains.grow_forest(structure.timetable, structure.records, np.array(counts), revealed)
        self.height = int(self.forest.depth.max()) + 1
        self.denominators = program.index[[entry.denominator for entry in structure.entries]]
        self.entered = np.bincount(structure.records.entry, counts)
        self._conditioned = bool((self.denominators != 1).any())

    def add(self, values: np.ndarray, adjoints: np.ndarray) -> float:
        """The log-likelihood. Adds its gradient to `adjoints`."""
        before = adjoints.copy()
        loglik = forward.forward_backward(
            self.operators, self.forest, values, adjoints, self.n_states, self.height
        )
        if self._conditioned:
            loglik += forward.divide_by(self.denominators, self.entered, values, adjoints)
        if loglik != loglik:
            adjoints[:] = before
            model = (self.tape, self.operators, self.forest, self.denominators, self.entered)
            loglik = careful.pooled(*model, values, adjoints, self.n_states, self.height)
        return loglik


class _Job(NamedTuple):
    bundle: lanes.Bundle
    units: np.ndarray  # each has one lane for each node of the quadrature
    weights: np.ndarray


class LanePass(Pass):
    """A unit is a record or, where no covariate tells them apart, all the records with one history.

    Individual random effects are integrated out of the numerator and of the denominator by quadrature.
    """

    def __init__(self, source: Source, program: Program, checked: np.ndarray) -> None:
        structure = source.structure
        self.tape, self._operators = program.tape, operators_in(program, source)
        self._timetable, self._records, self._n_states = (
            structure.timetable,
            structure.records,
            structure.n_states,
        )
        self._nodes, self._node_weights = gauss_hermite(source.n_nodes, len(source.features.nodes))
        records = structure.records
        if source.features.leaves:
            self.unit_of = firsts = np.arange(len(records.entry))
        else:
            self.unit_of, firsts = classes(records.entry, records.track, *records.events.T)
        self.counts = np.bincount(self.unit_of, source.roster.counts)
        is_first = np.zeros(len(self.unit_of), bool)
        is_first[firsts] = True
        self._jobs = [
            job
            for flock in source.flocks
            for job in self._plan(
                source, program, checked, flock._replace(records=flock.records[is_first[flock.records]])
            )
        ]
        self._threaded = len(firsts) * len(self._nodes) >= _LANES_WORTH_THREADS

    def add(self, values: np.ndarray, adjoints: np.ndarray) -> float:
        loglik = 0.0
        with np.errstate(all="ignore"):
            for job, (each, (slots, slopes)) in zip(self._jobs, self._run_all(values, True), strict=True):
                loglik += float(np.einsum("i,i", self.counts[job.units], each))
                adjoints[slots] += slopes
        return loglik

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        """The log-likelihood of one animal of each unit."""
        logs = np.empty(len(self.counts))
        for job, (each, _) in zip(self._jobs, self._run_all(values, False), strict=True):
            logs[job.units] = each
        return logs

    def _run_all(self, values: np.ndarray, differentiate: bool) -> list[tuple[np.ndarray, _Gradient]]:
        threads = thread_count() if self._threaded else 1
        if threads == 1:
            return [self._run(job, values, differentiate) for job in self._jobs]
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(lambda job: self._run(job, values, differentiate), self._jobs))

    def _run(self, job: _Job, values: np.ndarray, differentiate: bool) -> tuple[np.ndarray, _Gradient]:
        with np.errstate(all="ignore"):
            if len(self._nodes) == 1:
                logs, gradient = self._kernel(job.bundle, values, job.weights, differentiate)
                return logs[0] - logs[1], gradient
            logs, gradient = self._kernel(job.bundle, values, job.weights, False)
            logs = logs.reshape(2, len(job.units), -1)
            top = logs.max(axis=2, keepdims=True)
            shares = np.exp(logs - top) * self._node_weights
            totals = shares.sum(axis=2, keepdims=True)
            if differentiate:
                weights = (shares / totals * self.counts[job.units, None]).reshape(2, -1)
                gradient = self._kernel(job.bundle, values, weights, True)[1]
            integrals = (top + np.log(totals))[:, :, 0]
            return np.where(np.isfinite(integrals[0]), integrals[0] - integrals[1], -np.inf), gradient

    def _kernel(
        self, bundle: lanes.Bundle, values: np.ndarray, weights: np.ndarray, differentiate: bool
    ) -> tuple[np.ndarray, _Gradient]:
        logs, slots = np.empty(weights.shape), bundle.shared if differentiate else bundle.shared[:0]
        slopes, left_out = np.zeros(len(slots)), np.empty(len(bundle.variants), bool)
        model, rest = (self.tape, self._operators, self._timetable), (self._n_states, values, weights, logs)
        status = lanes.run_bundle(*model, bundle, *rest, slopes, left_out)
        if status == lanes.UNFINISHED:
            adjoints = np.zeros(len(values) * differentiate)
            adjoints[slots] = slopes
            status = careful.lanes(*model, self._records, bundle, *rest, adjoints, left_out)
            slots = np.flatnonzero(adjoints)
            slopes = adjoints[slots]
        if status == lanes.IMPOSSIBLE:
            logs[0], logs[1] = -np.inf, 0.0
        return logs, (slots, slopes)

    def _plan(self, source: Source, program: Program, checked: np.ndarray, flock: Flock) -> list[_Job]:
        slots = program.needed(program.index[np.append(source.slots_of(flock), ONE)], program.n_shared)
        shared, individual = slots[slots < program.n_shared], slots[slots >= program.n_shared]
        leaves = individual[program.code[individual] == ops.FEATURE]
        computed = individual[program.code[individual] != ops.FEATURE]
        entry, n_nodes = source.structure.entries[flock.entry], len(self._nodes)
        origins, size, jobs = program.origin[leaves].tolist(), max(_LANES_IN_A_BUNDLE // n_nodes, 1), []
        for low in range(0, len(flock.records), size):
            records = flock.records[low : low + size]
            features = np.repeat(source.features.matrix(origins, records), n_nodes, axis=1)
            for effect, node in enumerate(source.features.nodes.values()):
                if node in origins:
                    features[origins.index(node)] = np.tile(self._nodes[:, effect], len(records))
            variants = self._variants(records, entry.occasion)
            variants = np.repeat(variants, n_nodes, axis=1) if n_nodes > 1 else variants
            bundle = lanes.Bundle(
                *(
                    flock.entry,
                    flock.track,
                    int(program.index[entry.denominator]),
                    np.repeat(records, n_nodes),
                ),
                *(
                    shared,
                    leaves,
                    lanes.in_blocks(features),
                    computed,
                    np.intersect1d(computed, checked).astype(np.int32),
                ),
                lanes.in_blocks(variants),
            )
            units = self.unit_of[records]
            jobs.append(_Job(bundle, units, np.tile(np.repeat(self.counts[units], n_nodes), (2, 1))))
        return jobs

    def _variants(self, records: np.ndarray, first: int) -> np.ndarray:
        events = self._records.events[records, first:].T
        _, n_models, n_events = self._timetable.emissions.shape
        if n_models == 1:
            return events.astype(np.int32)
        previous = np.vstack([np.zeros((1, len(records)), int), np.maximum(events[:-1], 0)])
        return np.where(events < 0, -1, self._timetable.event_after[previous] * n_events + events).astype(
            np.int32
        )
