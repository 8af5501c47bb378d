"""The joint prior of a problem's free numbers, on a scale without bounds."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse, special

from multievent.compiler.links import from_link, to_link
from multievent.compiler.problem import Problem
from multievent.definition.priors import Prior, untruncated
from multievent.errors import ValuesError, warn
from multievent.inference.bayes.anchors import Anchor, NoMeaning, anchors_of
from multievent.inference.bayes.designs import FamilyDesign
from multievent.inference.bayes.requests import Request, read_requests
from multievent.inference.bayes.shares import Share, find_shares
from multievent.kernels import priors as ops

Density = Callable[[np.ndarray], tuple[float, np.ndarray]]
_KNEE = 0.12  # a standard deviation below this makes little difference on a link scale
_STANDARD_NORMAL = Anchor(np.ones(1), Prior("normal", (0, 1)), "identity", "", "")


class LogPrior:
    """A *point* is any `size` real numbers. Each gives free numbers that the priors allow.

    Holds plain data only, so it is cheap to send to a worker. `given` is `priors` as it was understood.
    """

    def __init__(
        self, problem: Problem, priors: Any = None, presets: Mapping[str, Any] | None = None
    ) -> None:
        requests = read_requests(presets or {}, priors, problem.specifications)
        self.given = {request.key: request.prior for request in requests if not request.preset}
        self.size, self.notes = problem.size, list[str]()
        blocks = problem.free.blocks.items()
        designs = {name: FamilyDesign(problem, b) for name, b in blocks if b.span.stop > b.span.start}
        for request in (r for r in requests if r.family not in designs and not r.preset):
            raise ValuesError(
                f"There is a prior for {request.key!r}, but {request.family} is fixed or does not act in this study. "
                "Leave the prior out."
            )
        shares = find_shares(problem, designs)
        by_family = {
            name: self._settle(design, [r for r in requests if r.family == name], shares)
            for name, design in designs.items()
        }
        n_normals = problem.size - problem.free.n_fixed_effects
        self._anchors = [anchor for own in by_family.values() for anchor in own] + [
            _STANDARD_NORMAL
        ] * n_normals
        self._families = [name for name, own in by_family.items() for _ in own]
        self._table = np.array([_row(anchor) for anchor in self._anchors]).reshape(self.size, ops.ROW + 1)
        for k, (name, anchor) in enumerate(zip(self._families, self._anchors, strict=False)):
            low, high = anchor.prior.support
            if (
                "effect" in problem.specifications[name].family.places
                and anchor.limits[0] == low < _KNEE < high
            ):
                self._table[k, ops.KNEE] = _unsqueeze(_KNEE, low, high)
        self._check_rows()
        maps = [_maps(designs[name], own) for name, own in by_family.items()]
        self._before, self._after = (
            sparse.csr_array(sparse.block_diag([*(pair[k] for pair in maps), sparse.eye_array(n_normals)]))
            for k in range(2)
        )
        entries = [matrix.tocoo() for matrix in (self._before, self._after)]
        places = np.vstack(
            [np.column_stack([m.row, m.col, np.full(m.nnz, k)]) for k, m in enumerate(entries)]
        )
        self.arrays = self._table, places.astype(np.int64), np.concatenate([m.data for m in entries])

    @property
    def table(self) -> pd.DataFrame:
        """What each prior is on, and whether it was `given`, comes with the `model`, or is a `default`."""
        rows = [
            (n, a.target, str(a.prior), a.origin) for n, a in zip(self._families, self._anchors, strict=False)
        ]
        return pd.DataFrame(list(dict.fromkeys(rows)), columns=["parameter", "on", "prior", "origin"])

    def with_likelihood(self, likelihood: Density) -> Density:
        """The log posterior of a point and its gradient, from the log-likelihood of the free numbers and its."""
        (table, places, weights), free = self.arrays, np.empty(self.size)
        work, forward, backward = np.empty((ops.COUNT + 1, self.size)), ops.forward, ops.backward

        def density(point: np.ndarray) -> tuple[float, np.ndarray]:
            log_prior = forward(table, places, weights, point, free, work)
            if log_prior == -np.inf:
                return log_prior, np.zeros(len(free))
            loglik, slopes = likelihood(free)
            return log_prior + loglik, backward(places, weights, work, slopes)

        return density

    def value_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log prior of a point, Jacobians included, up to a constant."""
        return self.with_likelihood(lambda free: (0.0, np.zeros(self.size)))(np.array(point, float))

    def to_free(self, points: np.ndarray) -> np.ndarray:
        """For one point, or an array of them along its last axis."""
        points = np.array(points, float)
        free, work = np.empty(points.shape), np.empty((ops.COUNT + 1, self.size))
        for index in np.ndindex(points.shape[:-1]):
            ops.forward(*self.arrays, points[index], free[index], work)
        return free

    def from_free(self, free: np.ndarray) -> np.ndarray:
        """The point with these free numbers. An error if the priors rule them out."""
        inner = self._linked(free)
        for k, anchor in enumerate(self._anchors):
            if anchor.prior.kind != "dirichlet":
                x, (low, high) = float(from_link(anchor.link, inner[k])) * anchor.unit, anchor.prior.support
                if not low < x < high:
                    raise ValuesError(
                        f"start= gives {self._families[k]} ({anchor.target}) the value {x:.4g}, which its prior "
                        f"{anchor.prior} rules out. Start inside the prior, or leave start= out."
                    )
                inner[k] = ops.unbend(_unsqueeze(x, low, high), self._table[k, ops.KNEE])
        return np.linalg.solve(self._before.toarray(), inner)

    def anchored(self, free: np.ndarray) -> Iterator[tuple[str, Anchor, np.ndarray]]:
        """Each family's anchors, but for Dirichlet rows, with their x at each row of `free`."""
        for family, anchor, linked in zip(self._families, self._anchors, self._linked(free).T, strict=False):
            if anchor.prior.kind != "dirichlet":
                yield family, anchor, from_link(anchor.link, linked) * anchor.unit

    def _linked(self, free: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self._after.toarray(), free.T).T + self._table[:, ops.SHIFT]

    def draw(self, n: int, generator: np.random.Generator) -> np.ndarray:
        """Independent draws [draw, number] of the free numbers."""
        values, rests = np.empty((self.size, n)), dict[int, np.ndarray]()
        for prior in dict.fromkeys(a.prior for a in self._anchors if a.prior.kind != "dirichlet"):
            own = [k for k, anchor in enumerate(self._anchors) if anchor.prior == prior]
            values[own] = quantiles(prior, generator.uniform(size=(len(own), n)))
        for k, anchor in enumerate(self._anchors):
            if anchor.prior.kind == "dirichlet":
                concentration, rest = anchor.prior.parameters
                below = rests.setdefault(int(self._table[k, ops.ROW]), _log_gamma(rest, n, generator))
                values[k] = _log_gamma(concentration, n, generator) - below
            else:
                values[k] = np.nan_to_num(
                    to_link(anchor.link, values[k] / anchor.unit), posinf=300, neginf=-300
                )
        return (self._after @ (values - self._table[:, ops.SHIFT, None])).T

    def centre(self) -> np.ndarray:
        """A point that no prior finds strange: each neutral value, moved into the bulk of its prior."""
        inner, bulk = np.zeros(self.size), dict[Prior, np.ndarray]()
        for k, anchor in enumerate(self._anchors):
            if anchor.prior.kind != "dirichlet" and anchor is not _STANDARD_NORMAL:
                if anchor.prior not in bulk:
                    bulk[anchor.prior] = quantiles(anchor.prior, np.array([0.05, 0.95]))
                low, high = anchor.prior.support
                neutral = 0.5 * anchor.unit if low >= 0 else 0.0
                x = float(np.clip(neutral, *bulk[anchor.prior]))
                inner[k] = ops.unbend(_unsqueeze(x, low, high), self._table[k, ops.KNEE])
        return np.linalg.solve(self._before.toarray(), np.nan_to_num(inner, posinf=0, neginf=0))

    def _settle(
        self, design: FamilyDesign, requests: list[Request], shares: Mapping[int, Share | None]
    ) -> list[Anchor]:
        """A preset that the user's formula gives no meaning yields to the default, with a warning."""
        try:
            return anchors_of(design, requests, shares)
        except NoMeaning as error:
            anchors = anchors_of(design, [request for request in requests if not request.preset], shares)
            self.notes.append(f"The model's own prior for {requests[0].family} is not used. {error}")
        warn(self.notes[-1])
        return anchors

    def _check_rows(self) -> None:
        for k, anchor in enumerate(self._anchors):
            partners = [self._anchors[j].prior for j in anchor.share.row] if anchor.share else []
            if len({(prior.kind, prior.parameters[-1]) for prior in partners}) > 1:
                raise ValuesError(
                    f"{self._families[k]} shares a row with values whose priors do not go together: "
                    f"{', '.join(dict.fromkeys(map(str, partners)))}. Give each a Dirichlet prior with the same rest=."
                )


def _row(anchor: Anchor) -> list[float]:
    prior, share = anchor.prior, anchor.share
    support = (-np.inf, np.inf) if prior.kind == "dirichlet" else prior.support
    link = ops.LINKS.index("logit" if anchor.link == "mlogit" else anchor.link)
    in_row = (np.log(share.weight), share.row[0]) if share else (0, 0)
    return [
        ops.KINDS.index(prior.kind),
        *(*prior.parameters, 0)[:3],
        *support,
        link,
        anchor.unit,
        np.nan,
        *in_row,
    ]


def _maps(design: FamilyDesign, anchors: list[Anchor]) -> tuple[sparse.csr_array, sparse.csr_array]:
    """From a family's part of a point to what is squeezed, and from its anchors to its free numbers.

    The first undoes the units and the correlations of unbounded coefficients.
    """
    weights = np.array([anchor.weights for anchor in anchors])
    sizes = np.abs(weights).max(axis=1)
    before, after = np.eye(len(anchors)), linalg.inv(weights / sizes[:, None]) / sizes
    plain = [
        k for k, a in enumerate(anchors) if a.link == "identity" and a.prior.support == (-np.inf, np.inf)
    ]
    if plain:
        before[np.ix_(plain, plain)] = design.well_scaled(
            design.block.basis.to_coefficients @ after[:, plain]
        )
    return sparse.csr_array(before), sparse.csr_array(after)


def _unsqueeze(x: float, low: float, high: float) -> float:
    if np.isfinite(low) and np.isfinite(high):
        return float(special.logit((x - low) / (high - low)))
    return float(np.log(x - low) if np.isfinite(low) else -np.log(high - x) if np.isfinite(high) else x)


def quantiles(prior: Prior, shares: np.ndarray) -> np.ndarray:
    whole, (low, high) = untruncated(prior), prior.support
    if whole.cdf(low) > 0.5:  # the upper tail keeps its digits only when counted from above
        return whole.isf(whole.sf(low) + shares * (whole.sf(high) - whole.sf(low)))
    return whole.ppf(whole.cdf(low) + shares * (whole.cdf(high) - whole.cdf(low)))


def _log_gamma(shape: float, n: int, generator: np.random.Generator) -> np.ndarray:
    """Does not underflow for a small shape."""
    return np.log(generator.gamma(shape + 1, size=n)) - generator.exponential(size=n) / shape
