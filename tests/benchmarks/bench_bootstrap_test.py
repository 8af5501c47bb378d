"""The size and power of the bootstrap test.

Run `python -m tests.benchmarks.bench_bootstrap_test [STUDIES]`.
"""

import sys

import numpy as np

from tests.diagnostics import bootstrap_studies as studies

CASES = {
    "true, 25% lost on capture": studies.losses,
    "true, sparse": studies.sparse,
    "true, individual covariate": studies.covariate,
    "every animal counted twice": studies.pairs,
    "transients": studies.transients,
    "closed, heterogeneous": studies.heterogeneous,
}


def main(n_studies=50):
    for name, study in CASES.items():
        fits = (model.fit(data, starts=1) for model, data in map(study, range(n_studies)))
        tests = [fit.goodness_of_fit(replicates=19, seed=k, workers=1) for k, fit in enumerate(fits)]
        p_values, c_hats = np.array([(test.p_value, test.c_hat) for test in tests]).T
        print(
            f"{name}: rejected at 5% {np.mean(p_values <= 0.05):.0%}, mean p {p_values.mean():.2f}, "
            f"mean c-hat {c_hats.mean():.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
