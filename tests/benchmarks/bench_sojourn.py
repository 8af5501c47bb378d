"""The cost of a gradient with a semi-Markov state. Run: python -m tests.benchmarks.bench_sojourn

2,000 trap-happy birds are seen, on 20 and on 200 occasions. The cost may grow as occasions times the longest
stay. A Poisson stay has no bound, so its longest is the study. Each case has a process of its own, whose peak
memory takes in the imports, a whole fit and its printed summary. Birds share the steps that their histories
have in common, far more so in a short study, so the cost of one step is shown too.
"""

import multiprocessing
import resource
import sys
import time

import numpy as np

import multievent as me

BIRDS = 2000
# The options, the values and the longest stay, for a study of some number of occasions.
CASES = {
    "Poisson, mean stay 5": lambda occasions: ({"sojourn": "poisson"}, {"extra": 4}, occasions),
    "Poisson, mean stay a quarter of the study": lambda occasions: (
        {"sojourn": "poisson"},
        {"extra": occasions / 4 - 1},
        occasions,
    ),
    "binomial, stays of up to 10": lambda _: ({"sojourn": "binomial", "longest": 10}, {"prob": 0.45}, 10),
}


def seconds_per_call(function, point):
    function(point)
    rounds = []
    for _ in range(5):
        start, calls = time.process_time(), 0
        while (spent := time.process_time() - start) < 0.15:
            function(point)
            calls += 1
        rounds.append(spent / calls)
    return min(rounds)


def measure(case, occasions):
    options, values, longest = CASES[case](occasions)
    model = me.load_model("stopover", trap_effect=True, **options).constrain(arrival="~ Time")
    values |= {
        "arrival": me.Coefficients(Intercept=-np.log(occasions), Time=4 / occasions),
        "p": 0.3,
        "c": 0.5,
    }
    data = model.simulate(me.Design(occasions, 2 * BIRDS), values, seed=1).take(np.arange(BIRDS))
    fit = model.fit(data, starts=1)
    str(fit)
    likelihood = fit._problem.likelihood
    steps = len(likelihood.parts[0].forest.depth)
    gradient = seconds_per_call(likelihood.value_and_gradient, fit._optimum.free)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    duration = fit.estimates("duration")["estimate"].item()
    print(
        f"  {occasions:3} occasions, {steps:,} steps: gradient "
        f"{1e3 * gradient:.3f} ms, peak {peak:.0f} MB (limit 1,000), duration {duration:.2f}, "
        f"converged {fit.converged}",
        flush=True,
    )
    return gradient, occasions * longest, gradient / steps, longest


def main():
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for case in CASES:
            print(case, flush=True)
            small, large = (np.array(pool.apply(measure, (case, occasions))) for occasions in (20, 200))
            cost, allowed, step, stay = large / small
            print(f"  the cost grows {cost:.1f} times; occasions x longest stay grows {allowed:.0f} times")
            print(f"  a step costs {step:.1f} times as much; the longest stay grows {stay:.0f} times")


if __name__ == "__main__":
    main()
