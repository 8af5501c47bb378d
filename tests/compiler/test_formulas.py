import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import optimize, special, stats

import multievent as me

p = sp.Symbol("p")
# With one state that never changes, a fit is a binomial regression.
COINS = me.Model(["in"], ["0", "1"], [1], [[1]], [[1 - p, p]], condition="none")
CJS = me.load_model("cjs")
RAIN = np.array([3.0, 1.0, 4.0, 1.0, 6.0])
INVERSES = {
    "logit": special.expit,
    "probit": stats.norm.cdf,
    "cloglog": lambda x: 1 - np.exp(-np.exp(x)),
    "loglog": lambda x: np.exp(-np.exp(-x)),
    "log": np.exp,
    "identity": lambda x: x,
}


@pytest.fixture(scope="module")
def coins():
    random = np.random.default_rng(1)
    mass, effort = random.uniform(10, 20, 300), random.uniform(0, 1, (300, 5))
    sex, gear = random.choice(["f", "m"], 300), random.choice(["net", "trap"], (300, 5))
    events = random.random((300, 5)) < 0.1 + 0.01 * mass[:, None] + 0.2 * effort + 0.02 * RAIN
    covariates = {"mass": mass, "sex": sex, "effort": effort, "gear": gear}
    data = me.Histories(events.astype(int), covariates=covariates, occasion_covariates={"rain": RAIN})
    long = pd.DataFrame(
        {"mass": mass.repeat(5), "sex": sex.repeat(5), "effort": effort.ravel(), "gear": gear.ravel()}
    )
    return data, long.assign(rain=np.tile(RAIN, 300), Time=np.tile(np.arange(5), 300), y=events.ravel())


def regression(design, y, inverse, start):
    def cost(beta):
        chance = np.clip(inverse(design @ beta), 1e-12, 1 - 1e-12)
        return -np.log(np.where(y, chance, 1 - chance)).sum()

    best = optimize.minimize(cost, start, method="BFGS")
    steps = 1e-4 * np.eye(len(start))
    x = best.x
    hessian = [
        [cost(x + i + j) - cost(x + i - j) - cost(x - i + j) + cost(x - i - j) for i in steps] for j in steps
    ]
    return best, np.linalg.inv(np.array(hessian) / 4e-8)


@pytest.mark.parametrize("link", INVERSES)
def test_every_link_gives_the_regression(coins, link):
    data, long = coins
    fit = COINS.constrain(p="~ mass + effort + rain").with_links(p=link).fit(data, starts=2)
    design = np.column_stack([np.ones(1500), long.mass, long.effort, long.rain])
    best, covariance = regression(
        design, long.y, INVERSES[link], [{"log": -1, "identity": 0.4}.get(link, 0), 0, 0, 0]
    )
    assert fit.neg2loglik == pytest.approx(2 * best.fun, abs=1e-5)
    np.testing.assert_allclose(fit.coefficients.estimate, best.x, atol=1e-4)
    np.testing.assert_allclose(fit.coefficients.se, np.sqrt(np.diag(covariance)), rtol=1e-3)
    row = np.array([1, 21, 0.5, 7])
    reach = 1.959964 * np.sqrt(row @ covariance @ row)
    predicted = fit.predict("p", mass=21, effort=0.5, rain=7)[["lower", "estimate", "upper"]]
    np.testing.assert_allclose(
        predicted.iloc[0], INVERSES[link](row @ best.x + [-reach, 0, reach]), atol=2e-4
    )


@pytest.mark.filterwarnings("ignore:.*(adds nothing|cannot tell)")
@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("~ sex * mass", lambda d: [d.sex == "m", d.mass, (d.sex == "m") * d.mass]),
        ("~ mass:time", lambda d: [(d.Time == t) * d.mass for t in range(5)]),
        ("~ I(mass * Time) + np.log(rain)", lambda d: [d.mass * d.Time, np.log(d.rain)]),
        ("~ gear + mass:effort", lambda d: [d.gear == "trap", d.mass * d.effort]),
        ("~ C(mass > 15) + I(time > 2)", lambda d: [d.mass > 15, d.Time > 1]),
        ("~ scale(mass) + scale(rain)", lambda d: [d.mass, d.rain]),
        ("~ Time + I((Time + 1)^2 / 10)", lambda d: [d.Time, d.Time**2]),
        (
            "~ I((Time > 1) + (Time > 3) - (`mass` > 15))",
            lambda d: [1 * (d.Time > 1) + (d.Time > 3) - (d.mass > 15)],
        ),
        ("~ poly(mass, 2)", lambda d: [d.mass / 10, (d.mass / 10) ** 2]),
        (
            "~ mass + I(2 * mass) + time + Time + rain",
            lambda d: [d.mass, *(d.Time == t for t in range(1, 5))],
        ),
    ],
)
def test_covariates_of_animals_of_occasions_and_of_both(coins, formula, columns):
    data, long = coins
    design = np.column_stack([np.ones(1500), *columns(long)]).astype(float)
    best, _ = regression(design, long.y, special.expit, np.zeros(design.shape[1]))
    fit = COINS.constrain(p=formula).fit(data, starts=1)
    assert fit.n_parameters == fit.rank == design.shape[1]
    assert fit.neg2loglik == pytest.approx(2 * best.fun, abs=1e-5)
    cases = long.drop(columns=["y", "Time", "rain"]).assign(time=long.Time + 1)[:12]
    np.testing.assert_allclose(
        fit.predict("p", cases).estimate, special.expit(design[:12] @ best.x), atol=1e-4
    )


def test_scale_counts_each_animal_and_each_occasion_once(coins):
    data, long = coins
    scaled = COINS.constrain(p="~ scale(mass) + scale(rain)").fit(data, starts=1).coefficients.estimate
    plain = COINS.constrain(p="~ mass + rain").fit(data, starts=1).coefficients.estimate
    np.testing.assert_allclose(
        scaled[1:] / plain[1:], [data.covariates.mass.std(), RAIN.std(ddof=1)], rtol=1e-3
    )


def test_a_prediction_that_the_design_cannot_give_has_no_value(coins):
    data, _ = coins
    with pytest.warns(me.MultieventWarning, match="rain adds nothing"):
        fit = COINS.constrain(p="~ time + rain").fit(data, starts=1)
    table = fit.predict("p", time=1, rain=[3.0, 5.0])
    assert table.status.tolist() == ["estimable", "redundant"] and np.isnan(table.estimate[1])


@pytest.mark.parametrize(
    ("where", "message"),
    [({}, "depends on mass"), ({"mas": 1}, "Did you mean 'mass'"), ({"mass": 1, "sex": "x"}, "no sex 'x'")],
)
def test_a_faulty_prediction(coins, where, message):
    with pytest.raises(me.FitError, match=message):
        COINS.constrain(p="~ mass + sex").fit(coins[0], starts=1).predict("p", **where)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("time", "such as '~ time'"),
        ("~ time +* sex", "cannot be used"),
        ("~ (mass | time)", "not supported"),
        ("~ np.log(Time)", "not finite"),
        ("~ nonsense(mass)", "nonsense"),
    ],
)
def test_a_faulty_formula(coins, formula, message):
    with pytest.raises(me.FormulaError, match=message):
        COINS.constrain(p=formula).fit(coins[0])


def test_time_age_and_cohort():
    values = {
        "phi": lambda time, age: 0.5 + (time - 2000) / 20 + age / 100,
        "p": lambda Cohort, Time: 0.1 * (Cohort + Time),
    }
    data = me.Histories(["0111"], occasions=[2001, 2002, 2003, 2004])
    assert CJS.loglik(data, values) == pytest.approx(np.log(0.6 * 0.3 * 0.66 * 0.4))


def test_estimates_have_one_sorted_row_for_each_distinct_value():
    design = me.Design(5, 200, groups={"sex": ["m", "f"]}, occasion_covariates={"flood": [0, 1, 1, 0]})
    data = CJS.simulate(design, {"phi": 0.7, "p": 0.6}, seed=1)
    model = CJS.constrain(phi="~ flood + sex", p="~ I(Age > 1)")
    fit = model.fit(data, starts=1)
    assert fit.estimates("phi")[["flood", "sex"]].values.tolist() == [[0, "f"], [0, "m"], [1, "f"], [1, "m"]]
    assert fit.estimates("p").Age.tolist() == [1, "2..4"]
    at_estimates = {name: fit.estimates(name) for name in ("phi", "p")}
    assert -2 * model.loglik(data, at_estimates) == pytest.approx(fit.neg2loglik)


def test_gaps_are_allowed_where_a_covariate_is_not_read():
    effort = np.array([[np.nan, 1, 2], [np.nan, np.nan, 1], [np.nan, np.nan, 3], [np.nan, 2, np.nan]])
    histories, values = ["111", "011", "1.1", "110"], {"phi": 0.8, "p": {"Intercept": 0.0, "effort": 0.5}}
    model = CJS.constrain(p="~ effort")
    value = model.loglik(me.Histories(histories, [1, 1, 1, -1], {"effort": effort}), values)
    assert value == pytest.approx(
        6 * np.log(0.8) + np.log(special.expit(0.5 * np.array([1, 2, 1, 3, 2]))).sum()
    )
    with pytest.raises(me.DataError, match="'effort' has no usable value for animal 4.*occasion 3"):
        model.loglik(me.Histories(histories, covariates={"effort": effort}), values)


def test_fixing_at_an_occasion_that_the_study_lacks():
    with pytest.raises(me.FormulaError, match="names a time that the study lacks"):
        CJS.fix("p", 0, time=9).fit(me.Histories(["101"]))


def test_detection_fixed_at_zero_where_animals_are_released():
    assert CJS.fix("p", 0, time=2).loglik(
        me.Histories(["011", "101"]), {"phi": 0.8, "p": 0.5}
    ) == pytest.approx(np.log(0.4 * 0.32))


def test_a_fixed_value_that_never_applies_gets_a_warning():
    with pytest.warns(me.MultieventWarning, match="phi = 1 where time = 3 has no effect"):
        CJS.fix("phi", 1, time=3).fit(me.Histories(["101", "110"]))


def test_slopes_in_huge_units_stay_apart_in_a_table(coins):
    data = coins[0].with_covariates(huge=coins[0].covariates.mass * 1e14)
    table = COINS.constrain(p="~ huge:time").fit(data, starts=1).predict("p", huge=1.5e15)
    assert table.time.tolist() == [1, 2, 3, 4, 5] and table.estimate.nunique() == 5


def test_a_chequered_pattern_of_equal_values_keeps_its_labels(coins, tmp_path):
    model = COINS.constrain(p="~ I((sex == 'f') == (Time < 2))")
    fit = model.fit(coins[0], starts=1)
    fit.save(tmp_path / "fit.mev")
    for table in (fit.estimates("p"), me.load(tmp_path / "fit.mev").estimates("p")):
        assert table[["sex", "Time"]].values.tolist() == [["f; m", "0, 1; 2..4"], ["f; m", "2..4; 0, 1"]]
        assert -2 * model.loglik(coins[0], {"p": table}) == pytest.approx(fit.neg2loglik)
    averaged = me.compare([fit]).estimates("p")
    same = (averaged.sex == "f") == (averaged.time < 3)
    np.testing.assert_allclose(averaged.estimate, np.where(same, *table.estimate))
    study = me.study(
        model, me.Design(5, 50, groups={"sex": ["f", "m"]}), {"p": table}, replicates=2, workers=1
    )
    assert study.table.query("quantity == 'p'").truth.tolist() == pytest.approx(table.estimate.tolist())
    drawn = {y for line in fit.plot("p", "Time").lines for y in line.get_ydata()}
    assert set(table.estimate) <= drawn


@pytest.mark.parametrize("link", INVERSES)
def test_a_given_value_passes_through_its_link_under_a_random_effect(link):
    model = COINS.constrain(p="~ (1 | individual)").with_links(p=link)
    value = model.loglik(me.Histories(["110"]), {"p": 0.3, "sd_p_individual": 1e-7})
    assert value == pytest.approx(np.log(0.3 * 0.3 * 0.7))


def test_a_condition_that_matches_nothing_gets_a_warning(coins):
    with pytest.warns(me.MultieventWarning, match=r"I\(sex == 'F'\) adds nothing.*start \['[fm]', '[fm]'\]"):
        COINS.constrain(p="~ I(sex == 'F')").fit(coins[0], starts=1)
