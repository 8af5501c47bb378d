"""The exact verdict on a compiled problem: its rank, and whether any function of its parameters is estimable."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from multievent import limits
from multievent.compiler.problem import Problem
from multievent.compiler.queries import Query
from multievent.errors import LimitError
from multievent.identifiability import probes, rank
from multievent.identifiability.coordinates import exact_columns
from multievent.identifiability.point import Point
from multievent.identifiability.probes import Probe, Shares
from multievent.identifiability.rank import Span
from multievent.identifiability.tracing import bare_cores

if TYPE_CHECKING:
    from multievent.identifiability.balls import BallSpan

MODULAR, BALLS, NUMERICAL = "modular arithmetic", "ball arithmetic", "numerical"
MOST_COEFFICIENTS, MOST_STEPS = 3_000, 10**10
MOST_BALL_COEFFICIENTS, MOST_BALL_STEPS = 300, 2 * 10**7
_MOST_BITS = 2**14
_NO_SHARES = Shares()
_REMEDY = (
    "Check the same model on fewer occasions, states or groups. A fit still runs, with a numerical rank."
)


class Verdict:
    """`method` says how it was reached. A numerical one knows nothing yet: a fit's Hessian has to decide.

    The variances of random effects are taken as known, and counted as estimable.
    """

    method = NUMERICAL
    basis = "the Hessian at an estimate"  # of a numerical one
    deficiency = 0
    blames_data = False  # for whatever it finds beyond its exact part
    exact: "ExactVerdict | None" = None  # the part of it that is exact

    def __init__(self, problem: Problem, reason: str = "") -> None:
        self.problem, self.reason = problem, reason
        self.n_parameters = problem.free.n_fixed_effects

    @property
    def rank(self) -> int:
        return self.n_parameters - self.deficiency

    @property
    def needs_hessian(self) -> bool:
        return self.method == NUMERICAL or bool(self.reason) or not exact_columns(self.problem).all()

    @property
    def estimable_coefficients(self) -> np.ndarray:
        return np.ones(self.n_parameters, bool)

    def estimable(self, query: Query) -> np.ndarray:
        """For each row. One that reads a parameter where it does not act is not."""
        determined = self.unchanged(query)
        if query.evaluator.inputs.undetermined.nnz:
            shift = np.random.default_rng(0).uniform(-0.2, 0, self.problem.size)
            determined &= ~query.linearise(self.problem.free.centre + shift).undetermined
        return determined

    def unchanged(self, query: Query) -> np.ndarray:
        """Which rows are the same for all the parameter values nearby that fit equally well."""
        return np.ones(len(query), bool)


class ExactVerdict(Verdict):
    """For the histories observed or, without `observed`, for all that the study could have given.

    With a `reason`, its rank is only an upper bound.
    """

    def __init__(
        self, point: Point, observed: bool, shares: Shares = _NO_SHARES, widest: Span | None = None
    ) -> None:
        names = " and ".join(map(repr, shares.doubted))
        super().__init__(point.problem, names and f"no proof was found of how much the term {names} tells")
        self.point, self.observed, self.shares, self._widest = point, observed, shares, widest
        self.exact = self
        self.method = MODULAR if point.is_faithful else BALLS
        if not point.is_faithful:
            require_size(self.problem, MOST_BALL_COEFFICIENTS, MOST_BALL_STEPS, "in ball arithmetic")
        told = shares.probes
        self.span = (
            rank.data_span(point, told, self.widest)
            if observed
            else rank.design_span(point, told, self.widest())
        )
        # Residues bound the rank from above, and balls from below. Balls are kept only if the two differ.
        self.balls = None if point.is_faithful else self._lower_rank()
        self.deficiency = self.span.null.dimension if self.balls is None else len(self.balls.basis)

    @property
    def caveats(self) -> list[str]:
        """What the rank rests on, beside proof."""
        calls = [call.function for call in self.problem.program.calls] if self.method == BALLS else []
        sentences = {
            "That it is no higher is checked at two precisions.": self.balls is not None,
            "A special function is trusted to its spare digits, without error bounds.": bool(calls),
            "It holds on one side of a kink in a cell.": any(function.has_kink for function in calls),
        }
        return [*self.shares.declared, *(sentence for sentence, applies in sentences.items() if applies)]

    def widest(self) -> Span:
        self._widest = self._widest or rank.widest_span(self.point, self.shares.probes)
        return self._widest

    @cached_property
    def structural(self) -> "ExactVerdict":
        """The verdict had every possible history been observed."""
        if not self.observed or self.deficiency == 0:
            return self
        if self.balls is None and self.deficiency == self.widest().null.dimension:
            return self
        return ExactVerdict(self.point, False, self.shares, self._widest)

    @property
    def estimable_coefficients(self) -> np.ndarray:
        if self.balls is None:
            return self.span.null.direction == 0
        moved = [j for vector in self.balls.basis for j, x in vector.items() if not x.contains(0)]
        return ~np.isin(np.arange(self.n_parameters), moved)

    def unchanged(self, query: Query) -> np.ndarray:
        if self.deficiency == 0:
            return super().unchanged(query)
        if self.balls is not None:
            return self.balls.unchanged(query)
        return self.point.unchanged(query, self.span.null.direction)

    def span_at(self, seed: int) -> Span:
        """The null space at another point. It moves the same coefficients, and the same histories pin it down."""
        span = Span(Point(self.problem, seed, self.point.design), ~self.estimable_coefficients)
        for probe in self.span.witnesses:
            if span.null.dimension > self.deficiency:
                span.add(probe)
        return span

    @property
    def steps_for_a_point(self) -> int:
        """Roughly, the work of `span_at`."""
        moving = int((~self.estimable_coefficients).sum())
        passes = self.rank * len(self.problem.program.code) // 4 if self.observed else 0
        return max(passes, steps_of(self.problem) * moving // self.n_parameters) + moving**3 // 3 + 1

    def _lower_rank(self) -> "BallSpan | None":
        """None once balls prove the rank that residues gave. A lower one must hold at two precisions."""
        from multievent.identifiability.balls import BallSpan

        bits, earlier, floor = 256 + 4 * self.n_parameters, None, self.span.null.dimension
        if any(source.definition.sojourn for source in self.problem.sources):
            bits += 8 * max(source.schedule.n_periods for source in self.problem.sources)  # for the far tail
        while bits <= _MOST_BITS:
            balls = BallSpan(self.problem, self.point.design, bits)
            for probe in self.span.witnesses:
                balls.add(probe)
            if len(balls.basis) > floor and balls.is_sharp:  # else only more digits can help
                self._add_the_rest(balls)
            if len(balls.basis) == floor:
                return None
            if balls.is_sharp and len(balls.basis) == earlier:
                return balls
            bits, earlier = 2 * bits, len(balls.basis)
        raise LimitError(f"Ball arithmetic cannot settle the rank within {_MOST_BITS:,} bits. {_REMEDY}")

    def _add_the_rest(self, balls: "BallSpan") -> None:
        floor = self._design_deficiency if self.observed else self.span.null.dimension
        for count, probe in enumerate(self._probes()):
            if len(balls.basis) <= floor:
                return
            steps = count * len(self.problem.program.code)
            limits.require_within(steps, MOST_BALL_STEPS, "steps in ball arithmetic", _REMEDY)
            while balls.add(probe) and not self.observed:
                pass

    @cached_property
    def _design_deficiency(self) -> int:
        return ExactVerdict(self.point, False, self.shares, self._widest).deficiency

    def _probes(self) -> Iterator[Probe]:
        problem = self.problem
        yield from self.shares.probes
        for source in problem.sources:
            if self.observed:
                for records in probes.scattered(len(source.stratum), 64) if source.roster.observed else ():
                    for record, own in zip(
                        records, probes.features_of(problem, source, records), strict=True
                    ):
                        yield probes.history_probe(source, int(record), own)
            elif source.features.leaves:
                yield from probes.animal_probes(problem, source)
            else:
                yield probes.imagined_probe(problem, source, self.point.generator)


def require_size(
    problem: Problem,
    coefficients: int = MOST_COEFFICIENTS,
    steps: int = MOST_STEPS,
    how: str = "for an exact rank",
) -> None:
    limits.require_within(problem.free.n_fixed_effects, coefficients, f"coefficients {how}", _REMEDY)
    limits.require_within(steps_of(problem), steps, f"steps {how}", _REMEDY)


def steps_of(problem: Problem) -> int:
    """Each coefficient takes one pass over the tape and over all histories."""
    one_pass = len(problem.program.code)
    for source in problem.sources:
        cells = np.append(np.diff(source.structure.operators.starts), source.structure.n_states)
        one_pass += int(cells[source.network.operator].sum())
    return problem.free.n_fixed_effects * one_pass


def exact_verdict(problem: Problem, seed: int = 0) -> ExactVerdict:
    require_size(problem)
    return verdict_at(Point(problem, seed), problem.observed)


def verdict_at(point: Point, observed: bool) -> ExactVerdict:
    """The histories first, and then what extra terms tell of the rest."""
    histories = ExactVerdict(point, observed)
    if not (point.problem.terms and histories.deficiency):
        return histories
    from multievent.identifiability.shares import shares_of

    # Where residues missed a part of the null space, every direction counts as open.
    null = histories.span.null if histories.balls is None else Span(point).null
    shares = shares_of(point, null.basis)
    return histories if shares == _NO_SHARES else ExactVerdict(point, observed, shares)


def assumed_verdict(problem: Problem) -> ExactVerdict:
    """With each term taken to pin down all that it informs."""
    require_size(problem)
    told = [core for term in problem.terms for core in bare_cores(problem.program.index[term.informed])]
    sentence = "Extra terms are assumed to tell all their quantities."
    shares = Shares([Probe(None, core=core) for core in told], declared=[sentence])
    return ExactVerdict(Point(problem, 0), problem.observed, shares)


def has_own_likelihood(problem: Problem) -> bool:
    return any(source.definition.own_likelihood for source in problem.sources)


def verdict_of(problem: Problem) -> Verdict:
    """For the problem's data or, if it has none, its design. It is worked out once, and kept on the problem."""
    known = vars(problem).get("_verdict")
    if known is None or known.problem is not problem:  # a copy may hold other data
        adopt(known := _best_verdict(problem))
    return known


def adopt(verdict: Verdict) -> None:
    vars(verdict.problem)["_verdict"] = verdict


def _best_verdict(problem: Problem) -> Verdict:
    if has_own_likelihood(problem):
        return Verdict(problem, "the model supplies its own likelihood")
    try:
        return exact_verdict(problem)
    except LimitError:
        return Verdict(problem, "the model is past the size for an exact rank")
