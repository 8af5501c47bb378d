"""Figures of Program MARK (its book, chapters 8 and 9), of marked 1.3.0, and of independent likelihoods."""

import numpy as np
import pytest

import multievent as me

YOUNG = "~ I((marked == 'young') & (Age == 0))"
# -2 log L, the rank, and each free value with its standard error: adults before young, years in order.
BURNHAM = (
    97644.831,
    6,
    {
        "S": [(0.79491, 0.00403), (0.39156, 0.00706)],
        "p": [(0.51376, 0.00482)],
        "r": [(0.59776, 0.00606)],
        "F": [(0.88119, 0.00527), (0.57731, 0.0138)],
    },
)
BURNHAM_YOUNG = (
    38925.0241,
    5,
    {
        "S": [(0.78001, 0.00842), (0.36651, 0.00712)],
        "p": [(0.4599, 0.01032)],
        "r": [(0.58325, 0.00686)],
        "F": [(0.7727, 0.01164)],
    },
)
DEAD_ONLY = (52164.9048, 3, {"S": [(0.77857, 0.00563), (0.3711, 0.00829)], "r": [(0.57734, 0.00703)]})
SHELDUCK = (
    14581.3988,
    15,
    {
        "S": [(0.56323, 0.02423), (0.50152, 0.02739), (0.55533, 0.01378)],
        "r": [(0.10513, 0.0083), (0.13738, 0.00954), (0.08453, 0.00538)],
        "p": [(0.218, 0.01768), (0.09043, 0.01181), (0.28412, 0.01436)],
        "psi": [
            (0.00672, 0.00679),
            (0.00582, 0.00338),
            (0.0428, 0.01144),
            (0.03692, 0.00942),
            (0.01267, 0.00377),
            (0.04198, 0.01167),
        ],
    },
)
MALLARDS = {
    ("brownie",): (8658.2386, 2, {"S": [(0.63446, 0.01464)], "f": [(0.06984, 0.00262)]}),
    ("brownie", "f"): (
        8635.1609,
        10,
        {
            "S": [(0.63843, 0.01536)],
            "f": [
                (0.0428, 0.01321),
                (0.08923, 0.01013),
                (0.05862, 0.00639),
                (0.07046, 0.00706),
                (0.06151, 0.00578),
                (0.07022, 0.00565),
                (0.07275, 0.00536),
                (0.08203, 0.00596),
                (0.05636, 0.00583),
            ],
        },
    ),
    ("brownie", "S", "f"): (
        8623.7404,
        17,
        {
            "S": [
                (0.57906, 0.11406),
                (0.61095, 0.07809),
                (0.62386, 0.07507),
                (0.84169, 0.10513),
                (0.63849, 0.07355),
                (0.53568, 0.0589),
                (0.58979, 0.07092),
                (0.55938, 0.13633),
            ],
            "f": [
                (0.04329, 0.01339),
                (0.0907, 0.01067),
                (0.05942, 0.00688),
                (0.0714, 0.00839),
                (0.0542, 0.00584),
                (0.06621, 0.00621),
                (0.07718, 0.00644),
                (0.08922, 0.00832),
                (0.06731, 0.01418),
            ],
        },
    ),
    ("brownie", "S"): (
        8647.2177,
        9,
        {
            "S": [
                (0.62514, 0.12051),
                (0.5725, 0.06902),
                (0.63673, 0.06527),
                (0.7291, 0.07613),
                (0.65469, 0.06139),
                (0.57831, 0.05386),
                (0.70277, 0.06536),
                (0.47464, 0.05604),
            ],
            "f": [(0.07037, 0.00265)],
        },
    ),
    ("seber", "S"): (
        8633.3631,
        10,
        {
            "S": [
                (0.73443, 0.07221),
                (0.55909, 0.0395),
                (0.68477, 0.0294),
                (0.65424, 0.02876),
                (0.66544, 0.02716),
                (0.60964, 0.0285),
                (0.59586, 0.03145),
                (0.5336, 0.04423),
                (0.63163, 0.0575),
            ],
            "r": [(0.18431, 0.00773)],
        },
    ),
    ("seber",): (8658.2386, 2, {"S": [(0.63446, 0.01464)], "r": [(0.19106, 0.00609)]}),
}


def agrees(fit, neg2loglik, rank, figures):
    assert fit.converged
    assert fit.neg2loglik == pytest.approx(neg2loglik, abs=0.002)
    assert fit.rank == rank
    for name, pairs in figures.items():
        table = fit.estimates(name).query("status != 'fixed'")
        table = table.sort_values("estimate", ascending=False) if "Age" in table else table
        estimates, errors = np.transpose(pairs)
        np.testing.assert_allclose(table.estimate, estimates, atol=0.001)
        np.testing.assert_allclose(table.se, errors, rtol=0.02)


@pytest.fixture(scope="module")
def two_ages(reference_data):
    return me.read(reference_data / "ld1.inp", layout="ldld", groups={"marked": ["young", "adult"]})


def test_burnham(two_ages):
    agrees(me.load_model("joint_live_dead").constrain(S=YOUNG, F=YOUNG).fit(two_ages, starts=1), *BURNHAM)


def test_burnham_as_one_of_several_sites(two_ages):
    model = me.load_model("joint_live_dead", sites=[1]).constrain(S=YOUNG, F=YOUNG)
    agrees(model.fit(two_ages, starts=1), *BURNHAM)


def test_burnham_for_those_marked_young(two_ages):
    young = two_ages.take(two_ages.covariates.marked == "young")
    agrees(me.load_model("joint_live_dead").constrain(S="~ I(Age == 0)").fit(young, starts=1), *BURNHAM_YOUNG)


def test_seber_with_the_recaptures_set_aside(two_ages):
    model = me.load_model("dead_recovery", ignore_recaptures=True).constrain(S=YOUNG)
    agrees(model.fit(two_ages, starts=1), *DEAD_ONLY)


@pytest.mark.parametrize("case", MALLARDS, ids=" ".join)
def test_mallards(reference_data, case):
    form, *by_year = case
    model = me.load_model("dead_recovery", form=form).constrain(**dict.fromkeys(by_year, "~ time"))
    agrees(model.fit(me.read(reference_data / "brownadt.inp"), starts=1), *MALLARDS[case])


def test_shelducks_at_three_sites(reference_data):
    model = me.load_model("joint_live_dead", sites=["A", "B", "C"]).constrain(F=1).fix("p", 0, time=6)
    agrees(model.fit(me.read(reference_data / "Paradise_shelduck.csv", layout="ldld"), starts=1), *SHELDUCK)


def test_storks(reference_data):
    model, storks = me.load_model("joint_live_dead"), me.read(reference_data / "stork.csv")
    fit = model.fit(storks, starts=1)
    assert fit.neg2loglik == pytest.approx(3369.9600, abs=0.002)
    estimates = [fit.estimates(name).estimate.item() for name in ("S", "F", "r", "p")]
    assert estimates == pytest.approx([0.8107, 0.9300, 0.0438, 0.5420], abs=0.001)
    assert model.constrain(p="~ time").fit(storks, starts=2).neg2loglik == pytest.approx(3318.1285, abs=0.002)
