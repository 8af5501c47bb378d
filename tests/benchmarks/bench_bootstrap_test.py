"""The size and power of the bootstrap test.

Run `python -m tests.benchmarks.bench_bootstrap_test`.
"""

import numpy as np

from tests.diagnostics import bootstrap_studies as studies

CASES = {
    "true, 25% lost on capture": (studies.losses, 50),
    "true, sparse": (studies.sparse, 50),
    "true, individual covariate": (studies.covariate, 50),
    "every animal counted twice": (studies.pairs, 10),
    "transients": (studies.transients, 10),
    "closed, heterogeneous": (studies.heterogeneous, 10),
}


def report(name):
    study, n_studies = CASES[name]
    fits = (model.fit(data, starts=1) for model, data in map(study, range(n_studies)))
    tests = [fit.goodness_of_fit(replicates=19, seed=k, workers=1) for k, fit in enumerate(fits)]
    p_values, c_hats = np.array([(test.p_value, test.c_hat) for test in tests]).T
    print(
        f"{name}: rejected at 5% in {np.sum(p_values <= 0.05)} of {n_studies}, mean p {p_values.mean():.2f}, "
        f"mean c-hat {c_hats.mean():.2f}",
        flush=True,
    )


def main():
    for name in CASES:
        report(name)


if __name__ == "__main__":
    main()
