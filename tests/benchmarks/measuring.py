"""Timing, ratios with their spread, and the workloads that several benchmarks share."""

import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import multievent as me

ALL_BY_TIME = {"S": "~ state:time", "p": "~ state:time", "psi": "~ origin:destination:time"}


def seconds(work, repeats=5, calls=1):
    """Wall time of one call, for each repeat."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        for _ in range(calls):
            work()
        times.append((time.perf_counter() - began) / calls)
    return np.array(times)


def shown(times):
    middle = float(np.median(times))
    scale, unit = (1e6, "us") if middle < 1e-3 else (1e3, "ms") if middle < 1 else (1, "s")
    return f"{middle * scale:.3g} {unit}"


def ratio(above, below):
    """Of the medians, and from the least to the most favourable pair of repeats."""
    above, below = np.atleast_1d(above), np.atleast_1d(below)
    least, most = above.min() / below.max(), above.max() / below.min()
    return f"{np.median(above) / np.median(below):.3g} ({least:.3g} to {most:.3g})"


def peak_megabytes():
    import resource

    # Unlike ru_maxrss, this mark is not inherited from the parent process.
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def in_a_new_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def whole_fit(model, data):
    """One start, with standard errors and the verdict on identifiability."""
    fit = model.fit(data, starts=1)
    assert fit.converged and fit.rank and fit.coefficients.se.notna().any()
    return fit


def reference_file(name):
    default = Path(__file__).resolve().parents[3] / "shared" / "data"
    path = Path(os.environ.get("MULTIEVENT_REFERENCE_DATA", default)) / name
    if not path.exists():
        print(f"{name} is absent, so its rows are skipped: set MULTIEVENT_REFERENCE_DATA")
    return path if path.exists() else None


def spread_over(animals, occasions):
    return [animals // (occasions - 1) + (k < animals % (occasions - 1)) for k in range(occasions - 1)]


def cjs_with_covariate(animals, occasions):
    model = me.load_model("cjs").constrain(phi="~ x")
    design = me.Design(
        occasions, spread_over(animals, occasions), covariates={"x": lambda r, n: r.normal(size=n)}
    )
    data = model.simulate(design, {"phi": me.Coefficients(Intercept=1.0, x=0.5), "p": 0.4}, seed=1)
    return model, data.replace(states=None)


def multistate_by_time(animals, occasions, states=5):
    model = me.load_model("multistate", states=range(1, states + 1))
    data = model.simulate(
        me.Design(occasions, spread_over(animals, occasions)), {"S": 0.8, "p": 0.5, "psi": 0.08}, seed=1
    )
    return model.constrain(**ALL_BY_TIME), data.replace(states=None)


def geese():
    path = reference_file("geese.inp")
    return path and (me.load_model("multistate", states=[1, 2, 3]).constrain(**ALL_BY_TIME), me.read(path))
