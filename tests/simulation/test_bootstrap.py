import numpy as np
import pandas as pd
import pytest
from scipy import stats

import multievent as me
from multievent.inference.random_effects import Marginal
from multievent.simulation.resampling import reweighted, simulated_problem

CJS = me.load_model("cjs")
S = me.probability("S")
FATES = me.Model(["alive", "dead"], ["0", "1"], [1, 0], [[S, 1 - S], [0, 1]], [[0, 1], [1, 0]])


@pytest.mark.parametrize(
    ("method", "c_hat"), [("animals", 1), ("animals", 4), ("parametric", 1), ("parametric", 4)]
)
def test_percentiles_are_those_of_the_binomial(method, c_hat):
    fit = FATES.fit(me.Histories(["11", "10"], [120, 280])).with_c_hat(c_hat)
    row = fit.bootstrap("S", method=method, replicates=150, level=0.8, workers=1).iloc[0]
    n = 400 // c_hat
    se = np.sqrt(0.21 / n)
    assert [row["lower"], row["upper"]] == pytest.approx(
        stats.binom.ppf([0.1, 0.9], n, 0.3) / n, abs=0.45 * se
    )
    assert row["se"] == pytest.approx(se, rel=0.17)
    assert (row["estimate"], row["interval"], row["failed"]) == (pytest.approx(0.3), "percentile", 0)


@pytest.mark.parametrize("formula", ["~ time", "~ mass", "~ (1 | individual)"])
def test_other_counts_give_the_fit_of_the_data_with_those_counts(formula):
    generator = np.random.default_rng(0)
    data = CJS.simulate(me.Design(5, releases=40), {"phi": 0.7, "p": 0.6}, seed=1)
    data = data.with_covariates(mass=generator.normal(size=data.n_records))
    counts, fit = generator.poisson(1, data.n_records), CJS.constrain(phi=formula).fit(data, starts=1)
    optimum = Marginal(fit._problem, reweighted(fit._problem, [counts])).refit(fit._optimum.free)
    direct = fit.model.fit(data.replace(counts=counts), starts=1)
    assert -2 * optimum.loglik == pytest.approx(direct.neg2loglik, abs=1e-5)


def test_replicates_lose_animals_as_the_study_did():
    data = me.Histories(["110", "111", "110", "100", "101"], [-3000, 2000, 1000, 3000, 1000])
    fit = CJS.constrain(phi="~ time", p="~ time").fit(data, starts=1)
    again = (
        simulated_problem(fit._problem, fit._optimum.free, np.random.default_rng(0)).sources[0].roster.data
    )
    assert again.lost.sum() == pytest.approx(3000, rel=0.05)
    assert {again.history(k) for k in np.flatnonzero(again.lost)[:200]} == {"110"}


@pytest.mark.parametrize("method", ["animals", "parametric"])
def test_abundance_keeps_its_sampling_variance(method):
    model = me.load_model("closed")
    fit = model.fit(model.simulate(me.Design(5, releases=600), {"p": 0.45}, seed=1))
    row = fit.bootstrap("abundance", method=method, replicates=100, workers=1).iloc[0]
    assert row["se"] == pytest.approx(fit.estimates("abundance")["se"][0], rel=0.2)
    assert len(fit.data) < row["lower"] < row["estimate"] < row["upper"]


def test_a_boundary_gets_the_profile_and_a_redundant_value_nothing():
    row = FATES.fit(me.Histories(["11"], [15])).bootstrap("S", replicates=40, workers=1).iloc[0]
    assert [row["lower"], row["upper"]] == pytest.approx([np.exp(-3.841459 / 30), 1], abs=1e-5)
    assert row["interval"] == "profile"
    data = CJS.simulate(me.Design(4, releases=200), {"phi": 0.7, "p": 0.6}, seed=1)
    table = CJS.constrain(phi="~ time", p="~ time").fit(data).bootstrap("phi", replicates=40, workers=1)
    assert table["interval"].tolist() == ["percentile", "percentile", "none"]
    assert table["lower"].isna().tolist() == [False, False, True]


def test_replicates_that_lack_a_group_are_counted():
    data = me.Histories(["11", "10"] * 2, [50, 50, 1, 1], {"kind": ["common", "common", "rare", "rare"]})
    with pytest.warns(me.MultieventWarning, match="of 200 replicates"):
        table = FATES.constrain(S="~ kind").fit(data).bootstrap("S", replicates=200, workers=1)
    assert table["failed"].tolist() == [0, pytest.approx(200 * np.exp(-2), abs=14)]


def test_a_seed_repeats_whatever_the_workers():
    fit = CJS.fit(CJS.simulate(me.Design(4, releases=50), {"phi": 0.7, "p": 0.6}, seed=1))
    first, second, third = (
        fit.bootstrap("phi", replicates=40, seed=seed, workers=workers)
        for seed, workers in [(1, 1), (1, 2), (2, 1)]
    )
    pd.testing.assert_frame_equal(first, second)
    assert first["lower"][0] != third["lower"][0]


def test_shared_effects_are_drawn_afresh():
    model = CJS.constrain(phi="~ (1 | time)")
    fit = model.fit(
        model.simulate(me.Design(7, releases=150), {"phi": 0.6, "p": 0.8, "sd_phi_time": 0.8}, seed=1)
    )
    table = fit.bootstrap("phi", effects=False, method="parametric", replicates=40, workers=1)
    assert table["se"][0] == pytest.approx(fit.estimates("phi", effects=False)["se"][0], rel=0.35)
    with pytest.raises(me.FitError, match="parametric"):
        fit.bootstrap("p")


def test_what_cannot_be_drawn_again_is_refused():
    fit = FATES.fit(me.Histories(["11", "10"], [12, 28]))
    for options, message in [
        ({"method": "animal"}, "Did you mean 'animals'"),
        ({"replicates": 2.5}, "whole"),
    ]:
        with pytest.raises(me.FitError, match=message):
            fit.bootstrap("S", **options)
    with pytest.warns(me.MultieventWarning, match="too few"):
        fit.bootstrap("S", replicates=20, workers=1)
    with pytest.raises(me.DataError, match="whole"):
        FATES.fit(me.Histories(["11", "10"], [1.5, 2])).bootstrap("S")
    with pytest.raises(me.FitError, match="never seen.*profile"):
        me.load_model("closed", likelihood="full").fit(me.Histories(["11", "10", "01"])).bootstrap(
            "abundance"
        )
