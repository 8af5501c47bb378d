"""All that knows nutpie: whether it is there, whether it works, and its names for things."""

import inspect
from collections.abc import Callable
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from multievent.errors import FitError

if TYPE_CHECKING:
    from multievent.inference.bayes.prior import Density

# The mass matrix learns every direction whose variance is this many times larger or smaller than the rest.
_CORRELATIONS_ABOVE = 2.0
# With more numbers than this, the warm-up is too short to tell such directions from noise.
_MOST_CORRELATED = 60
# nutpie's name for each statistic that is kept, by ArviZ's.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "n_steps": "n_steps",
    "tree_depth": "depth",
    "reached_max_treedepth": "maxdepth_reached",
    "step_size": "step_size",
    "acceptance_rate": "mean_tree_accept",
}
REINSTALL = (
    "Go back to a version that is known to work: run `python -m pip uninstall nutpie`, and then "
    '`python -m pip install "nutpie<0.17"`.'
)


class SamplerError(FitError):
    """A fault of the installation, which no other model or data set would escape."""


def require_sampler() -> None:
    """Does not import it, which takes seconds that only the chains' processes need spend."""
    if find_spec("nutpie") is None:
        raise SamplerError(
            "Sampling needs the package nutpie, which is not installed; all else works without it. Run "
            "`python -m pip install --only-binary nutpie nutpie`. If pip finds no version, as with Python 3.15 "
            "or Windows on Arm, install multievent in Python 3.11 to 3.14 (on Windows, its x64 build)."
        )


class Settings(NamedTuple):
    draws: int
    warmup: int
    target_accept: float
    correlations: bool  # without them the mass matrix is diagonal


def launch(
    density: "Density", record: Callable[[np.ndarray], None], start: np.ndarray, seed: int, settings: Settings
) -> Any:
    """Starts one chain in the background. `record` gets each point, those of the warm-up too."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    def expand(point: np.ndarray) -> dict[str, np.ndarray]:
        record(point.copy())
        return {"first": np.zeros(1)}

    model = from_pyfunc(
        len(start),
        lambda: density,
        lambda *seeds: expand,
        *([np.dtype(float)], [(1,)], ["first"]),
        make_initial_point_fn=lambda seed: start.copy(),
    )
    return nutpie.sample(
        model,
        draws=settings.draws,
        tune=settings.warmup,
        chains=1,
        cores=1,
        seed=seed,
        target_accept=settings.target_accept,
        progress_bar=False,
        blocking=False,
        return_raw_trace=True,
        **(_adaptation(nutpie.sample) if settings.correlations and len(start) <= _MOST_CORRELATED else {}),
    )


def _adaptation(sample: Callable[..., Any]) -> dict[str, Any]:
    renamed = "adaptation" in inspect.signature(sample).parameters
    choice = {"adaptation": "low_rank"} if renamed else {"low_rank_modified_mass_matrix": True}
    return {**choice, "mass_matrix_eigval_cutoff": _CORRELATIONS_ABOVE}


def statistics_of(trace: Any, draws: int) -> dict[str, np.ndarray]:
    """Those that nutpie gives for every one of the last `draws`."""
    table = trace.get_arrow_trace()[1][0]
    columns = {
        ours: table.column(theirs).to_pylist()[-draws:]
        for ours, theirs in STATISTICS.items()
        if theirs in table.column_names
    }
    return {name: np.array(values) for name, values in columns.items() if None not in values}


def standard_normal(point: np.ndarray) -> tuple[float, np.ndarray]:
    return -0.5 * float(point @ point), -point


def try_sampler(size: int, settings: Settings) -> None:
    """A few draws from a normal distribution. What fails here is nutpie's fault, and after it the model's."""
    require_sampler()
    short, points = settings._replace(draws=4, warmup=20), list[np.ndarray]()
    try:
        trace = launch(standard_normal, points.append, np.ones(size), 0, short).wait()
        statistics = statistics_of(trace, short.draws)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in nutpie is no Exception
        raise _broken(f"fails with {type(error).__name__}: {error}") from error
    if len(points) != short.warmup + short.draws:
        raise _broken(f"gave {len(points)} points for {short.warmup + short.draws} iterations")
    if "diverging" not in statistics:
        raise _broken("does not say which draws diverged, so no posterior could be trusted")


def _broken(how: str) -> SamplerError:
    return SamplerError(f"The sampler, the package nutpie, {how}. The model is not the cause. {REINSTALL}")
