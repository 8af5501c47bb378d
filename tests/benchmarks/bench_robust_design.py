"""A closed robust design of 20 periods and 10,000 animals: time and peak memory against the number of visits.

A period of k visits has 2^k possible histories. The cost should follow k. Each size runs in its own process.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import multievent as me

PERIODS, ANIMALS = 20, 10_000
VISITS = (5, 10, 20, 40)
TRUTH = {"S": 0.85, "leave": 0.2, "stay_away": 0.5, "p": 0.3}
MODELS = {"constant": {}, "S and p by time": {"S": "~ time", "p": "~ time"}}


def peak_megabytes():
    try:
        import resource
    except ImportError:
        return float("nan")
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure(visits, formulas):
    """Process seconds for the default fit with its standard errors, once the kernels are loaded."""
    model = me.load_model("robust_design")
    str(model.fit(model.simulate(me.Design(periods=[2] * 5), TRUTH, seed=0), starts=1))
    data = model.simulate(me.Design(periods=[visits] * PERIODS, releases=ANIMALS // PERIODS), TRUTH, seed=1)
    began = time.process_time()
    fit = model.constrain(**formulas).fit(data, workers=1)
    leave = fit.estimates("leave").iloc[0]
    seconds = time.process_time() - began
    assert fit.converged and abs(leave.estimate - TRUTH["leave"]) < 4 * leave.se
    return seconds, peak_megabytes()


def main():
    print(f"{'model':16} {'visits':>6} {'seconds':>8} {'peak MB':>8} {'x visits':>9} {'x time':>7}")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name, formulas in MODELS.items():
            results = {visits: pool.submit(measure, visits, formulas).result() for visits in VISITS}
            for visits, (seconds, megabytes) in results.items():
                ratios = f"{visits / VISITS[0]:9.1f} {seconds / results[VISITS[0]][0]:7.1f}"
                print(f"{name:16} {visits:6} {seconds:8.2f} {megabytes:8.0f} {ratios}")


if __name__ == "__main__":
    main()
