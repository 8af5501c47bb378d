"""The functions of the parameters whose gradients make the rows of a rank."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from multievent.compiler.network import SINK, START
from multievent.compiler.problem import Problem
from multievent.compiler.source import Source
from multievent.identifiability.tracing import Core
from multievent.kernels import chains
from multievent.kernels.modular import Network

_GOLDEN_SHARE = 0.618


class Probe(NamedTuple):
    """A randomly weighted sum over some histories of a source or, without a source, one core of a term."""

    source: Source | None
    network: Network | None = None
    features: np.ndarray = np.zeros(0)
    entry: int | None = None  # the only one whose histories count
    core: Core | None = None

    def open_edges(self) -> np.ndarray:
        assert self.network is not None
        edges = np.ones(len(self.network.source), bool)
        if self.entry is not None:
            edges[np.delete(np.flatnonzero(self.network.source == START), self.entry)] = False
        return edges


class Shares(NamedTuple):
    """What the extra terms add to the histories: at most their `probes`, and as much unless some are `doubted`."""

    probes: Sequence[Probe] = ()
    doubted: Sequence[str] = ()  # names of terms
    declared: Sequence[
        str
    ] = ()  # a sentence for each term whose `informs` leaves out something that it reads


def history_probe(source: Source, record: int, features: np.ndarray) -> Probe:
    structure = source.structure
    steps = np.empty(2 * source.schedule.n_occasions + 1, np.int32)
    steps[0] = structure.entries[structure.records.entry[record]].reciprocal
    length = 1 + chains.chain(structure.timetable, structure.records, record, steps[1:])
    vectors = np.arange(1, length + 2, dtype=np.int32)
    vectors[0], vectors[-1] = START, SINK
    return Probe(source, Network(vectors[:-1], vectors[1:], steps[:length], length + 1), features)


def features_of(problem: Problem, source: Source, records: np.ndarray) -> np.ndarray:
    """[record, feature of the program]. An individual random effect stands as a covariate of no special value."""
    origins = problem.program.origin[problem.program.features].tolist()
    matrix = np.ascontiguousarray(source.features.matrix(origins, records).T)
    for node in set(source.features.nodes.values()) & set(origins):
        matrix[:, origins.index(node)] = np.sin(records + node * _GOLDEN_SHARE)
    return matrix


def scattered(n: int, first: int, most: int = 8192) -> Iterator[np.ndarray]:
    """All of range(n) in growing batches, each spread over the whole, since files tend to be sorted."""
    stride = next(k for k in range(int(n * _GOLDEN_SHARE) or 1, 2 * n + 2) if math.gcd(k, n) == 1)
    low, size = 0, first
    while low < n:
        yield np.arange(low, min(low + size, n)) * stride % n
        low, size = low + size, max(min(2 * size, most), size)


def animal_probes(problem: Problem, source: Source) -> Iterator[Probe]:
    """All the histories that each distinct animal could have."""
    if not source.features.leaves:
        return
    entries, met = source.structure.records.entry, set()
    for records in scattered(len(entries), 64):
        for entry, features in zip(
            entries[records].tolist(), features_of(problem, source, records), strict=True
        ):
            if (key := (entry, features.tobytes())) not in met:
                met.add(key)
                yield Probe(source, source.network, features, entry)


def imagined_probe(problem: Problem, source: Source, generator: np.random.Generator) -> Probe:
    """All histories, for an animal whose covariates are unrelated to any others."""
    return Probe(source, source.network, generator.uniform(-1, 1, len(problem.program.features)))
