"""Time the exact rank, alone and inside a fit. Run: python -m tests.benchmarks.bench_identifiability"""

import multiprocessing
import sys
import time

import numpy as np

import multievent as me
from multievent.identifiability.verdict import verdict_of
from tests.identifiability import cases
from tests.identifiability.symbolic import history_probabilities, symbolic_verdict

SYMPY_SECONDS = 60


def timed(function, *arguments, **options):
    """Processor time, so that other work on the machine does not count."""
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def peak_megabytes():
    try:
        import resource
    except ImportError:
        return float("nan")
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def multistate(n):
    model = me.load_model("multistate", states=list("ABCDEFGHIJ"[:n]))
    return model.constrain(S="~ 0 + state:time", p="~ 0 + state:time", psi="~ 0 + origin:destination:time")


def time_designs():
    for states in (5, 10):
        report, seconds = timed(multistate(states).identifiability, me.Design(20))
        _, printing = timed(str, report)
        print(
            f"{states} states, 20 occasions: {report.n_parameters:,} parameters, "
            f"rank {report.rank:,} in {seconds:.1f} s; "
            f"the report, with {len(report.combinations)} combinations, {printing:.1f} s more; "
            f"peak {peak_megabytes():.0f} MB"
        )


def time_fits():
    normal = {"x": lambda generator, n: generator.normal(size=n)}
    covariate = cases.by_time(cases.cjs()).constrain(phi="~ time + x")
    studies = {
        "5 states, 50,000 animals": (multistate(5), me.Design(20, 2500), {"S": 0.8, "p": 0.5, "psi": 0.1}),
        "1,000,000 animals with a covariate": (
            covariate,
            me.Design(10, 10**5, covariates=normal),
            {"phi": 0.7, "p": 0.5},
        ),
    }
    for name, (model, design, values) in studies.items():
        problem = model._compile(model.simulate(design, values, seed=0))
        problem.likelihood.value_and_gradient(np.zeros(problem.size))
        _, gradient = timed(problem.likelihood.value_and_gradient, np.zeros(problem.size))
        verdict, seconds = timed(verdict_of, problem)
        print(
            f"{name}: rank {verdict.rank} of {verdict.n_parameters} in {seconds:.3f} s, "
            f"or {seconds / max(gradient, 1e-6):,.1f} evaluations of the gradient"
        )


def _symbolic(occasions, results):
    phi, p = cases.phi, cases.p
    matrices = [1, 0], [[phi, 1 - phi], [0, 1]], [[1 - p, p], [1, 0]]
    results.put(
        timed(
            lambda: symbolic_verdict(history_probabilities(*matrices, occasions, "first_capture", [phi, p]))[
                0
            ]
        )
    )


def time_sympy():
    context = multiprocessing.get_context("spawn")
    for occasions in range(3, 20):
        results = context.Queue()
        worker = context.Process(target=_symbolic, args=(occasions, results))
        worker.start()
        worker.join(SYMPY_SECONDS)
        if worker.is_alive():
            worker.kill()
            print(f"sympy, CJS by time on {occasions} occasions: unfinished after {SYMPY_SECONDS} s")
            return
        rank, slow = results.get(timeout=5)
        report, quick = timed(cases.by_time(cases.cjs()).identifiability, me.Design(occasions))
        print(
            f"CJS by time on {occasions} occasions, {report.n_parameters} parameters: "
            f"sympy rank {rank} in {slow:.2f} s, "
            f"ours {report.rank} in {quick:.3f} s, ratio {slow / quick:,.0f}"
        )


def main():
    str(cases.by_time(cases.cjs()).identifiability(cases.gap()))  # imports, and the kernels
    time_designs()
    time_fits()
    time_sympy()


if __name__ == "__main__":
    main()
