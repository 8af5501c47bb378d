import itertools

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import multievent as me
from tests.plugins.stopover import direct
from tests.plugins.stopover.direct import LENGTHS

HISTORIES = ["0" + "".join(h) for h in itertools.product("01", repeat=4) if "1" in h] + ["01.10", "0.1.1"]
ARRIVAL = [0.2, 0.5, 0.4, 1]
SHAPES = [
    ({"sojourn": "geometric"}, {"stay": 0.6}, stats.geom(0.4).pmf(LENGTHS)),
    ({"sojourn": "poisson"}, {"extra": 1.7}, stats.poisson(1.7).pmf(LENGTHS - 1)),
    ({"sojourn": "negative_binomial"}, {"extra": 2, "size": 3}, stats.nbinom(3, 0.6).pmf(LENGTHS - 1)),
    (
        {"sojourn": "weibull"},
        {"scale": 2, "shape": 1.5},
        -np.diff(stats.weibull_min(1.5, 0, 2).sf([0, *LENGTHS])),
    ),
    ({"sojourn": "binomial", "longest": 6}, {"prob": 0.3}, stats.binom(5, 0.3).pmf(LENGTHS - 1)),
    (
        {"sojourn": "free", "longest": 4},
        {"stay": {1: 0.2, 2: 0.4, 3: 0.1}},
        np.pad([0.2, 0.4, 0.1, 0.3], (0, len(LENGTHS) - 4)),
    ),
    ({"sojourn": me.sojourn.poisson("fuel")}, {"fuel": 1.7}, stats.poisson(1.7).pmf(LENGTHS - 1)),
    (
        {"sojourn": -(sp.Symbol("q") ** me.SOJOURN) / (me.SOJOURN * sp.log(1 - sp.Symbol("q")))},
        {"q": 0.7},
        stats.logser(0.7).pmf(LENGTHS),
    ),
]


def direct_loglik(stays, p, c):
    def chance(history):
        return direct.probability(history, ARRIVAL, stays, p, c)

    return sum(np.log(chance(h) / (1 - chance(h.replace("1", "0")))) for h in HISTORIES)


@pytest.mark.parametrize("trap_effect", [False, True])
@pytest.mark.parametrize("options, values, pmf", SHAPES, ids=[str(case[0]["sojourn"]) for case in SHAPES])
def test_each_sojourn_gives_the_direct_sum(options, values, pmf, trap_effect):
    model = me.load_model("stopover", trap_effect=trap_effect, **options)
    values = values | {"arrival": ARRIVAL[:-1], "p": 0.3} | ({"c": 0.8} if trap_effect else {})
    expected = direct_loglik([pmf] * 4, 0.3, values.get("c", 0.3))
    assert model.loglik(me.Histories(HISTORIES), values) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("options, values, pmf", SHAPES, ids=[str(case[0]["sojourn"]) for case in SHAPES])
def test_each_sojourn_gives_its_mean_and_distribution(options, values, pmf):
    model = me.load_model("stopover", **options)
    for name, value in values.items():
        for length, share in value.items() if isinstance(value, dict) else [(None, value)]:
            model = model.fix(name, share, **({"length": length} if length else {}))
    fit = model.fit(me.Histories(HISTORIES), starts=1)
    assert fit.estimates("duration")["estimate"].item() == pytest.approx(pmf @ LENGTHS)
    assert fit.estimates("stay_distribution")["estimate"].tolist() == pytest.approx(pmf[:4])


def test_residence_by_time_gives_the_direct_sum():
    model = me.load_model("stopover", trap_effect=True).constrain(stay="~ time")
    values = {"arrival": ARRIVAL[:-1], "stay": {2: 0.9, 3: 0.5, 4: 0.7}, "p": 0.3, "c": 0.8}
    expected = direct_loglik(direct.markov_stays([0.9, 0.5, 0.7], 5), 0.3, 0.8)
    assert model.loglik(me.Histories(HISTORIES), values) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    "sojourn, neg2loglik, duration, p, c, abundance",
    [
        (None, 2610.2057, 3.6700, 0.4354, None, 407.83),
        ("geometric", 2610.2057, 3.6700, 0.4354, None, 407.83),
        (None, 2609.9961, 3.6871, 0.4228, 0.4410, 413.03),
        ("geometric", 2609.9961, 3.6871, 0.4228, 0.4410, 413.03),
        ("poisson", 2569.2021, 4.3503, 0.4002, None, 357.15),
        ("poisson", 2568.2312, 4.4110, 0.3766, 0.4129, 363.94),
    ],
)
def test_female_marbled_newts(reference_data, sojourn, neg2loglik, duration, p, c, abundance):
    """The data of Guérin et al. 2017. The figures are from an independent sum over arrival and stay."""
    newts = me.read(reference_data / "newt-stopover.txt")
    model = me.load_model("stopover", sojourn=sojourn, trap_effect=c is not None).constrain(arrival="~ Time")
    fit = model.fit(newts.take(newts.covariates["sex"] == "female"))
    assert fit.converged
    assert fit.neg2loglik == pytest.approx(neg2loglik, abs=0.002)
    assert fit.estimates("abundance")["estimate"].item() == pytest.approx(abundance, abs=0.006)
    for name, value in {"duration": duration, "p": p, **({"c": c} if c else {})}.items():
        assert fit.estimates(name)["estimate"].item() == pytest.approx(value, abs=1e-3)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"sojourn": "poison"}, "poisson"),
        ({"sojourn": "free"}, "needs longest="),
        ({"sojourn": "binomial", "longest": 2.5}, "needs longest="),
        ({"sojourn": "poisson", "longest": 5}, "goes only with"),
        ({"sojourn": 1 / me.SOJOURN}, "not a distribution"),
        ({"sojourn": True}, "sympy expression"),
        ({"sojourn": me.sojourn.geometric("p")}, "Rename it"),
        ({"trap_effect": "no"}, "True or False"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(me.ModelError, match=message):
        me.load_model("stopover", **options)


def test_captures_on_the_first_occasion_are_explained():
    with pytest.raises(me.DataError, match=r"3 were caught then, such as animal 2 .*add_empty_occasion=True"):
        me.load_model("stopover").fit(me.Histories(["011", "110"], [5, 3]))


@pytest.mark.parametrize(
    "occasions, added", [(None, 0), ([10, 15, 20, 25], 5), (["a", "before", "c", "d"], "before'")]
)
def test_an_added_occasion_is_like_one_typed_in(occasions, added):
    short = [history[1:] for history in HISTORIES]
    mass = np.random.default_rng(0).normal(size=(len(short), 4))
    columns = {f"mass{t + 1}": mass[:, t] for t in range(4)}
    data = me.Histories(
        short,
        covariates=columns,
        occasions=occasions,
        intervals=[2] * 3,
        occasion_covariates={"wind": [3, 1, 2]},
    )
    typed = me.Histories(
        HISTORIES,
        covariates={"mass": mass[:, [0, 0, 1, 2, 3]]},
        intervals=[2] * 4,
        occasion_covariates={"wind": [3, 3, 1, 2]},
    )
    model = me.load_model("stopover", add_empty_occasion=True).constrain(p="~ mass", stay="~ wind")
    fit, expected = model.fit(data, starts=1), model.fit(typed, starts=1)
    assert fit.neg2loglik == pytest.approx(expected.neg2loglik, abs=1e-6)
    assert fit.estimates("arrival")["time"][0] == added
    assert len(expected.estimates("arrival")) == 4
