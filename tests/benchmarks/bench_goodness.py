"""Time the goodness-of-fit tests, and measure their size. Run: python -m tests.benchmarks.bench_goodness"""

import os
import time
from pathlib import Path

import numpy as np

from multievent.data.reading import read
from multievent.diagnostics.goodness import goodness_of_fit
from tests.diagnostics.goodness_simulation import simulate


def seconds(data):
    """Processor time, so that other work on the machine does not count."""
    start = time.process_time()
    goodness_of_fit(data)
    return time.process_time() - start


def time_geese():
    default = Path(__file__).resolve().parents[3] / "shared" / "data"
    path = Path(os.environ.get("MULTIEVENT_REFERENCE_DATA", default)) / "geese.inp"
    if not path.is_file():
        print("geese: skipped; set MULTIEVENT_REFERENCE_DATA to the folder of geese.inp")
        return
    geese = read(path)
    print(f"geese: {seconds(geese):.2f} s with first imports, then {seconds(geese):.2f} s")


def time_scaling():
    for states in (1, 3):
        small, large = (seconds(simulate(0, animals, 20, states=states)) for animals in (10**5, 10**6))
        print(
            f"{states} state(s), 20 occasions: 100,000 animals {small:.2f} s, "
            f"1,000,000 animals {large:.2f} s, ratio {large / small:.1f}"
        )


def measure_rejections(replicates=300):
    cases = {
        "true CJS, 150 animals": ("overall", {"animals": 150}),
        "true CJS, 1,500 animals": ("overall", {"animals": 1500}),
        "true model with 2 states, 4,000 animals": ("overall", {"animals": 4000, "states": 2}),
        "true model with 3 states, 20,000 animals": ("M.LTEC", {"animals": 20_000, "states": 3}),
        "30% transients, 1,500 animals": ("3.SR", {"animals": 1500, "transients": 0.3}),
    }
    for name, (test, options) in cases.items():
        rows = [goodness_of_fit(simulate(seed, **options)).tests.loc[test] for seed in range(replicates)]
        rate, c_hat = np.mean([(row["p_value"] < 0.05, row["c_hat"]) for row in rows], axis=0)
        print(f"{name}: {test} rejects {rate:.1%} of {replicates} at 5%, mean c-hat {c_hat:.2f}")


def measure_sizes(replicates=200):
    """Under a true model. `stay` is the chance that an animal does not draw its state anew."""
    designs = [(2, 600, 0.5), (2, 4000, 0.5), (3, 600, 0.1), (3, 20_000, 0.5), (4, 600, 0.5), (4, 4000, 0.85)]
    designs += [(5, 2000, 0.1), (6, 600, 0.5), (6, 4000, 0.5), (6, 20_000, 0.85)]
    for states, animals, stay in designs:
        tables = [
            goodness_of_fit(simulate(seed, animals, states=states, stay=stay)).tests
            for seed in range(replicates)
        ]
        for test in ("M.LTEC", "M.ITEC", "overall"):
            usual, cautious = np.array([t.loc[test, ["p_value", "cautious_p_value"]] for t in tables]).T
            print(
                f"{states} states, {animals:,} animals, stay {stay}: {test} rejects {np.mean(usual < 0.05):.1%}, "
                f"is cautioned in {np.mean(cautious >= 0):.1%}, and then rejects "
                f"{np.mean(np.fmax(usual, cautious) < 0.05):.1%}",
                flush=True,
            )


def main():
    time_geese()
    time_scaling()
    measure_rejections()
    measure_sizes()


if __name__ == "__main__":
    main()
