"""What a user would keep beside the frozen files: own models, and the calls that made the stores."""

from pathlib import Path

import autograd.numpy as np

import multievent as me

FROZEN = Path(__file__).parent / "0.1.0"
phi, p = me.probability("phi"), me.probability("p")


def survival(**options):
    return me.Model(
        ["alive", "dead"], [0, 1], [1, 0], [[phi, 1 - phi], [0, 1]], [[1 - p, p], [1, 0]], **options
    )


def with_a_trial():
    trial = me.Term(lambda p: 14 * np.log(p) + 11 * np.log(1 - p), {"p": p}, name="trial")
    two_years = me.Derived(lambda group: group.value(phi) * group.value(phi, 1))
    return survival(terms=[trial], derived={"two_years": two_years}).constrain(phi="~ rain")


def cjs(**formulas):
    return me.load_model("cjs").constrain(**formulas)


# The results that open whole only with model=.
OWN_MODELS = {
    "own_term": with_a_trial,
    "cumsum": lambda: cjs(phi="~ np.cumsum(rain)"),
    "ptp": lambda: cjs(phi="~ I(mass / np.ptp(mass))"),
}


def opened(name):
    return me.load(FROZEN / "results" / f"{name}.mev", model=OWN_MODELS.get(name, lambda: None)())


def half_or_lost(data, rng):
    if rng.random() < 0.25:
        raise ValueError("the notebook was lost")
    return data.take(rng.random(data.n_records) < 0.5)


def grid_study():
    """Four scenarios, two analyses, and replicates that failed."""
    return {
        "model": cjs(),
        "design": lambda releases: me.Design(4, releases),
        "values": {"phi": 0.8},
        "scenarios": {"p": [0.4, 0.7], "releases": [30, 60]},
        "fits": {
            "whole": me.Analysis(cjs(p="~ time"), options={"starts": 1}),
            "half": me.Analysis(cjs(), transform=half_or_lost, options={"starts": 1}),
        },
        "null": {"phi": 0.7},
        "replicates": 3,
        "seed": 11,
    }


def mixed_study():
    """Histories as the design, truths that are drawn anew for each replicate, and a posterior."""
    animals = me.Histories(["1000", "0100", "0010"] * 2, [25] * 6, {"sex": ["f"] * 3 + ["m"] * 3})
    chains = {"chains": 2, "draws": 60, "warmup": 80}
    return {
        "model": cjs(phi="~ (1 | time)", p="~ sex"),
        "design": animals,
        "values": lambda seen: {"phi": 0.7, "sd_phi_time": 0.5, "p": {"f": seen[0], "m": seen[1]}},
        "scenarios": [{"seen": (0.5, 0.7), "site": "north"}, {"seen": (0.6, 0.6), "site": None}],
        "fits": {
            "yearly": me.Analysis(cjs(phi="~ time", p="~ sex"), options={"starts": 1}),
            "bayes": me.Analysis(
                lambda site: cjs(p="~ sex") if site else None, method="sample", options=chains
            ),
        },
        "quantities": ["phi", "p"],
        "level": 0.9,
        "replicates": 2,
        "seed": 12,
    }


STUDIES = {"grid": grid_study, "mixed": mixed_study}
