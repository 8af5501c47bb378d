"""Maximum likelihood by templates written for one model each, in R's Template Model Builder."""

import hashlib
import os
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np

from . import rscript
from .histories import checked, distinct, first_seen, last_seen
from .results import Optimum

NAME = "TMB"
FRAMEWORK = "CppAD"  # on these models it tapes, fits and differentiates twice sooner than TMBad


def available() -> bool:
    return rscript.package_version("TMB") is not None and shutil.which("make") is not None


def cjs(
    histories: np.ndarray,
    covariate: np.ndarray,
    *,
    cores: int = 1,
    repeats: int = 1,
    closed_form: bool = True,
) -> Optimum:
    """Fit logit(phi) = a + b x with constant p. The coefficients are `phi` (a, b) and `p`.

    `closed_form` sums the probability of never being seen again as a geometric series, in place of the
    usual recursion. That holds only because nothing varies with time.
    """
    histories, covariate = checked(histories, 1), np.asarray(covariate, dtype=float)
    if covariate.shape != (len(histories),) or not np.isfinite(covariate).all():
        raise ValueError("Give one finite covariate value for each animal.")
    first, last = first_seen(histories), last_seen(histories)
    final = histories.shape[1] - 1
    released = first < final
    recaptures = histories.sum() - len(histories)
    data = {
        "covariate": covariate[released],
        "known_alive": (last - first)[released],
        "unseen": (final - last)[released],
        "recaptures": recaptures,
        "misses": (last - first).sum() - recaptures,
        "closed_form": closed_form,
    }
    return _fit("cjs", data, {"phi": np.zeros(2), "p": np.zeros(1)}, released.sum(), cores, repeats)


def multistate(
    histories: np.ndarray,
    counts: np.ndarray | None = None,
    *,
    states: int,
    cores: int = 1,
    repeats: int = 1,
    pooled: bool = False,
) -> Optimum:
    """Fit Arnason-Schwarz with everything by state and time, by a forward pass over distinct histories.

    The coefficients are `S[interval, state]`, `p[interval, state]` (at the interval's end) and
    `psi[interval, origin, other state]`, the log odds of moving against staying. `pooled` passes over the
    cells of the m-array instead: the same likelihood, with far less work.
    """
    rows, ends, counts = distinct(checked(histories, states), counts, pooled=pooled)
    data = {"histories": rows, "first": first_seen(rows), "end": ends, "counts": counts, "states": states}
    shape = (rows.shape[1] - 1, states)
    start = {
        "S": np.full(shape, 0.5),
        "p": np.zeros(shape),
        "psi": np.full((*shape, states - 1), -np.log(states)),
    }
    return _fit("multistate", data, start, counts.sum(), cores, repeats)


def _fit(
    template: str, data: dict, start: dict[str, np.ndarray], releases: float, cores: int, repeats: int
) -> Optimum:
    library, compile_seconds = _compiled(template)
    flat_start = np.concatenate([values.ravel() for values in start.values()])
    out = rscript.run(
        "tmb_fit.R", str(library), start=flat_start, releases=releases, cores=cores, repeats=repeats, **data
    )

    def by_family(flat: np.ndarray) -> dict[str, np.ndarray]:
        parts = np.split(flat, np.cumsum([values.size for values in start.values()])[:-1])
        return {name: part.reshape(start[name].shape) for name, part in zip(start, parts, strict=True)}

    tape, fit, second_derivatives, gradient, cpu = out["times"].reshape(repeats, -1).T
    largest_gradient = float(np.abs(out["gradient"]).max())
    return Optimum(
        neg2loglik=out["neg2loglik"].item(),
        estimates=by_family(out["beta"]),
        se=by_family(_standard_errors(out["hessian"].reshape(flat_start.size, -1), largest_gradient)),
        converged=out["code"].item() == 0,
        largest_gradient=largest_gradient,
        evaluations=int(out["evaluations"].item()),
        compile_seconds=compile_seconds,
        tape_seconds=tape,
        fit_seconds=fit,
        hessian_seconds=second_derivatives,
        gradient_seconds=gradient,
        cpu_seconds=cpu,
    )


def _standard_errors(hessian: np.ndarray, largest_gradient: float) -> np.ndarray:
    """From a generalised inverse; NaN for a coefficient that lies along a flat direction."""
    curvature, directions = np.linalg.eigh(hessian)
    # Just off a ridge, the curvature along it is of the size of the gradient that is left.
    curved = curvature > max(1e-8 * curvature.max(), 5 * largest_gradient)
    variance = directions[:, curved] ** 2 @ (1 / curvature[curved])
    flat_share = (directions[:, ~curved] ** 2).sum(axis=1)
    return np.where(flat_share < 1e-4, np.sqrt(variance), np.nan)


def _compiled(template: str) -> tuple[Path, float]:
    """The template's library in the user's cache, and the time that it took to build, whenever that was."""
    source = rscript.HERE / f"{template}.cpp"
    build = (
        f"stopifnot(TMB::compile('{source.name}', '-O2', framework = '{FRAMEWORK}', "
        "openmp = TRUE, safebounds = FALSE, libtmb = FALSE) == 0)"
    )
    key = hashlib.sha256(f"{source.read_text()}{build}{rscript.package_version('TMB')}".encode()).hexdigest()
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "multievent-peers"
    folder = cache / f"{template}-{key[:16]}"
    if not folder.exists():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            staging = Path(scratch) / "build"
            staging.mkdir()
            shutil.copy(source, staging)
            started = time.perf_counter()
            rscript.execute(["Rscript", "-e", build], folder=staging)
            (staging / "seconds").write_text(str(time.perf_counter() - started))
            if not folder.exists():  # another run may have built it meanwhile
                staging.rename(folder)
    return folder / template, float((folder / "seconds").read_text())
