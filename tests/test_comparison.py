import pickle

import numpy as np
import pytest
from scipy import stats

import multievent as me

CJS = me.load_model("cjs")
S = me.probability("S")
FATES = me.Model(["alive", "dead"], ["0", "1"], [1, 0], [[S, 1 - S], [0, 1]], [[0, 1], [1, 0]])


@pytest.fixture(scope="module")
def data():
    simulated = CJS.simulate(me.Design(5, releases=60), {"phi": [0.7, 0.55, 0.6, 0.7], "p": 0.7}, seed=1)
    site = np.arange(simulated.n_records) % 4
    mass = np.random.default_rng(0).normal(size=len(site))
    covariates = {
        "site": np.array(list("abcd"))[site],
        "region": np.where(site < 2, "east", "west"),
        "mass": mass,
    }
    return simulated.with_covariates(covariates, occasion_covariates={"flood": [0, 1, 1, 0]})


@pytest.fixture(scope="module")
def fits(data):
    terms = ["1", "flood", "time", "site", "region", "mass", "I(Age > 0)"]
    return {term: CJS.constrain(phi=f"~ {term}").fit(data, starts=1) for term in terms}


def among(fits, *names, **options):
    return me.compare({name: fits[name] for name in names}, **options)


def test_the_dipper_table_matches_mark(reference_data):
    """MARK's table, as RMark's collect.models() prints it. It counts 12 parameters where the rank is 11."""
    dipper = me.read(reference_data / "dipper.inp", groups={"sex": ["male", "female"]})
    dipper = dipper.with_covariates(occasion_covariates={"flood": [0, 1, 1, 0, 0, 0]})
    grid = me.fit_grid(
        CJS, dipper, phi=["~ 1", "~ flood", "~ time"], p=["~ 1", "~ time"], starts=1, workers=1
    )
    table = grid.table.loc[["phi(~flood) p(~1)", "phi(~1) p(~1)", "phi(~time) p(~1)", "phi(~1) p(~time)"]]
    weights = np.array([0.8951028662, 0.0850930418, 0.0177741183, 0.0016531844])
    assert table["rank"].tolist() == [3, 2, 7, 7] and grid["rank"]["phi(~time) p(~time)"] == 11
    assert table["aicc"].tolist() == pytest.approx([666.1596, 670.8660, 673.9980, 678.7481], abs=2e-4)
    assert (table["weight"] / table["weight"].sum()).tolist() == pytest.approx(weights / weights.sum(), 1e-4)


def test_criteria_and_weights_follow_their_definitions(fits):
    comparison = me.compare(fits, c_hat=1.7)
    table, n = comparison.table, fits["1"].sample_size
    k = table["rank"]
    qaicc = table["neg2loglik"] / 1.7 + 2 * k + 2 * k * (k + 1) / (n - k - 1)
    assert comparison["qaicc"].tolist() == pytest.approx(qaicc.tolist()) and qaicc.is_monotonic_increasing
    assert table["weight"].tolist() == pytest.approx((np.exp(-qaicc / 2) / np.exp(-qaicc / 2).sum()).tolist())
    assert len(comparison) == 7 and comparison.best.c_hat == 1.7 and "QAICc" in str(comparison)
    by_aic = me.compare(fits, criterion="AIC")
    assert by_aic["delta"].tolist() == pytest.approx((by_aic["aic"] - by_aic["aic"].min()).tolist())
    assert str(pickle.loads(pickle.dumps(comparison))) == str(comparison)


def test_the_likelihood_ratio_of_two_binomials_is_the_g_test():
    data = me.Histories(["11", "10"] * 2, [30, 10, 22, 25], {"sex": list("ffmm")})
    pair = [FATES.fit(data), FATES.constrain(S="~ sex").fit(data)]
    g = stats.chi2_contingency([[30, 10], [22, 25]], correction=False, lambda_="log-likelihood")
    assert me.compare(pair).likelihood_ratio("S(~1)", "S(~sex)") == pytest.approx((g.statistic, 1, g.pvalue))
    assert me.compare(pair, c_hat=2).likelihood_ratio(*pair).statistic == pytest.approx(g.statistic / 2)
    with pytest.raises(me.FitError, match="simpler model first"):
        me.compare(pair).likelihood_ratio(*pair[::-1])


def test_a_variance_is_tested_against_the_boundary_mixture():
    data = me.Histories(["11", "10"] * 3, [30, 10, 22, 25, 12, 20], {"site": list("aabbcc")})
    pair = [FATES.fit(data), FATES.constrain(S="~ (1 | site)").fit(data)]
    test = me.compare(pair).likelihood_ratio(*pair)
    assert test.p_value == pytest.approx(stats.norm.sf(np.sqrt(test.statistic)))
    pair[0] = pair[1].model.constrain(sd_S_site=2.0).fit(data)
    test = me.compare(pair).likelihood_ratio(*pair)
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1))


def test_analysis_of_deviance(fits):
    constant, flood, time = (fits[name].neg2loglik for name in ("1", "flood", "time"))
    f = (constant - flood) / ((flood - time) / 2)
    expected = (f, 1, 2, stats.f.sf(f, 1, 2), (constant - flood) / (constant - time))
    assert me.compare(fits).analysis_of_deviance("1", "flood", "time") == pytest.approx(expected)


def averaged(comparison, rows):
    estimates, errors = np.array([[row["estimate"], row["se"]] for row in rows.values()], float).T
    weights = comparison["weight"][list(rows)].to_numpy()
    mean = weights @ estimates
    return mean, np.sqrt(weights @ (errors**2 + (estimates - mean) ** 2))


def test_averages_match_rows_through_the_study_and_not_by_their_labels(fits):
    comparison = among(fits, "1", "flood", "time", "site", "region", c_hat=1.5)
    table, own = comparison.estimates("phi"), {n: fit.estimates("phi") for n, fit in comparison.fits.items()}
    assert len(table) == 16
    for row in table.itertuples():
        site = "abcd".index(row.site)
        places = {
            "1": 0,
            "flood": int(row.time in (2, 3)),
            "time": row.time - 1,
            "site": site,
            "region": site // 2,
        }
        expected = averaged(comparison, {name: own[name].iloc[k] for name, k in places.items()})
        assert (row.estimate, row.se) == pytest.approx(expected)


def test_only_possible_ages_are_averaged(fits):
    table = among(fits, "time", "I(Age > 0)").estimates("phi")
    assert set(zip(table["time"], table["age"], strict=True)) == {
        (t, a) for t in range(1, 5) for a in range(t)
    }


def test_predictions_are_averaged(fits):
    comparison = among(fits, "mass", "time")
    row = comparison.predict("phi", mass=[-1, 1], time=2).iloc[1]
    rows = {
        "mass": fits["mass"].predict("phi", mass=1).iloc[0],
        "time": fits["time"].estimates("phi").iloc[1],
    }
    assert (row["estimate"], row["se"]) == pytest.approx(averaged(comparison, rows))
    with pytest.raises(me.FitError, match="where to predict"):
        comparison.estimates("phi")


def test_abundance_is_averaged_and_one_model_gives_its_own_table():
    closed = me.load_model("closed")
    data = closed.simulate(me.Design(4, releases=90), {"p": 0.35}, seed=1)
    comparison = me.fit_grid(closed, data, p=["~ 1", "~ time"], workers=1)
    rows = {name: fit.estimates("abundance").iloc[0] for name, fit in comparison.fits.items()}
    row = comparison.estimates("abundance").iloc[0]
    assert (row["estimate"], row["se"]) == pytest.approx(averaged(comparison, rows))
    for name in ("abundance", "p"):
        alone, own = me.compare([comparison.best]).estimates(name), comparison.best.estimates(name)
        assert alone[["lower", "upper"]].to_numpy() == pytest.approx(own[["lower", "upper"]].to_numpy())


def test_a_value_that_is_redundant_in_a_model_with_weight_stays_redundant(data, fits):
    table = me.compare([fits["1"], CJS.constrain(phi="~ time", p="~ time").fit(data)]).estimates("phi")
    assert table["status"].tolist() == ["estimable"] * 3 + ["redundant"] and np.isnan(table["se"][3])


def test_an_unconverged_fit_is_marked_and_has_no_weight(data, fits):
    stuck = CJS.constrain(phi="~ time").fit(data, starts=1, max_iterations=1)
    comparison = me.compare({"<b>&": stuck, "plain": fits["1"]})
    assert comparison["weight"].fillna(-1).to_dict() == {"plain": 1, "<b>&": -1}
    assert "NOT CONVERGED" in str(comparison) and "&lt;b&gt;&amp;" in comparison._repr_html_()
    with pytest.raises(me.FitError, match="not converged"):
        comparison.likelihood_ratio("plain", "<b>&")


def test_different_likelihoods_are_refused(data, fits):
    closed, full = (
        me.load_model("closed", likelihood=kind).fit(data, starts=1) for kind in ("conditional", "full")
    )
    fewer = CJS.fit(data.take(range(1, data.n_records)), starts=1)
    for pair, message in [
        ([fits["1"], fewer], "different data"),
        ([fits["1"], closed], "conditioning"),
        ([closed, full], "full and a conditional"),
        ([fits["1"], fits["time"].with_c_hat(2)], "c-hat"),
        ([fits["1"], CJS], "not a Model"),
        ([], "list of fits"),
    ]:
        with pytest.raises(me.FitError, match=message):
            me.compare(pair)
    assert list(me.compare([fits["1"], CJS.fit(data.collapse(), starts=1)])["rank"]) == [2, 2]


def test_a_modelled_first_event_is_not_compared_with_a_given_one():
    a, p = me.probability("a"), me.probability("p")
    parts = (np.eye(2, dtype=int).tolist(), [[1 - p, p, 0], [1 - p, 0, p]])
    data = me.Histories(["110", "202", "100", "022"])
    starts = ([a, 1 - a], {"1": [1, 0], "2": [0, 1]})
    with pytest.raises(me.FitError, match="on the event then"):
        me.compare(
            [me.Model(["A", "B"], ["0", "1", "2"], start, *parts).fit(data, starts=1) for start in starts]
        )


def test_a_grid_in_processes_gives_the_fits_made_one_by_one(data, fits):
    comparison = me.fit_grid(CJS, data, phi=["~ 1", "~ time"], p=["~ 1", 0.7], starts=1, workers=2)
    assert len(comparison) == 4 and comparison["rank"]["phi(~1) p(=0.7)"] == 1
    own = comparison.fits["phi(~time) p(~1)"].estimates("phi")
    assert own["se"].tolist() == pytest.approx(fits["time"].estimates("phi")["se"].tolist())
    with pytest.raises(me.FormulaError, match=r"phi\(~weight\).*'weight'"):
        me.fit_grid(CJS, data, phi=["~ 1", "~ weight"], workers=1)


def test_full_likelihoods_with_different_groups_are_refused():
    design = me.Design(4, 100, groups={"sex": ["f", "m"]})
    full = me.load_model("closed", likelihood="full")
    data = full.simulate(design, {"p": {"f": 0.2, "m": 0.5}}, seed=2)
    by_sex = full.constrain(f0="~ sex")
    pooled, equal, unequal = (m.fit(data, starts=1) for m in (full, by_sex, by_sex.constrain(p="~ sex")))
    assert me.compare([equal, unequal]).best is unequal
    with pytest.raises(me.FitError, match=r"different groups.*with_groups\('sex'\)"):
        me.compare([pooled, unequal])
    assert len(me.compare([full.with_groups("sex").fit(data, starts=1), unequal])) == 2
