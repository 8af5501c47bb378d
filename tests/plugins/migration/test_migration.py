"""Against the equations of Fieberg and Conn 2014."""

import numpy as np
import pytest
from scipy.special import expit, logit

import multievent as me

WSI = np.array([86, 124, 126, 61, 195, 159, 50, 46, 45, 153, 45, 58, 42, 108, 45])
PI, THETA = np.array([0.3, 0.25, 0.2, 0.1]), np.array([0.2, 0.9, 0.5, 0.4])
OMEGA = PI / (PI + (1 - PI) * THETA)  # equation 3


def known(model, data, **values):
    for name, by_winter in values.items():
        model = model.constrain(**{name: 0.5})
        for winter, value in enumerate(by_winter, 1):
            model = model.fix(name, value, time=winter)
    return model.fit(data)


def at_capture(fit):
    return fit.state_probabilities()["obligate"].groupby("animal").first().to_numpy()


def test_a_new_capture_is_obligate_by_equation_3():
    data = me.Histories(["1...", "01..", "..1.", "0001"])
    fit = known(me.load_model("mixed_migration"), data, pi=PI, theta=THETA)
    np.testing.assert_allclose(at_capture(fit), OMEGA)
    np.testing.assert_allclose(fit.estimates("population_share").estimate, PI)
    np.testing.assert_allclose(fit.estimates("omega").estimate, OMEGA)
    np.testing.assert_allclose(fit.estimates("migrating").estimate, PI + (1 - PI) * THETA)


@pytest.mark.parametrize(
    ("selection", "share", "omega"), [("yard", "pi", OMEGA), ("ignored", "pi", PI), ("free", "omega", PI)]
)
def test_the_likelihood_by_hand(selection, share, omega):
    always = omega[0] + (1 - omega[0]) * THETA[1] * THETA[3]
    once_not = (1 - omega[1]) * (1 - THETA[2]) * THETA[3]
    model = me.load_model("mixed_migration", selection=selection)
    loglik = model.loglik(me.Histories(["11.1", "0101"]), {share: PI, "theta": THETA})
    assert loglik == pytest.approx(np.log(always * once_not))


@pytest.mark.filterwarnings("ignore:The fixed value pi")
def test_the_cohort_by_equation_5():
    data = me.Histories(["11..", "1101", "0111", "0110"], counts=[2, 1, 3, -1])
    fit = known(me.load_model("mixed_migration"), data, pi=PI, theta=THETA)
    z = {
        "11..": OMEGA[0] / (OMEGA[0] + (1 - OMEGA[0]) * THETA[1]),
        "1101": 0,
        "0111": OMEGA[1] / (OMEGA[1] + (1 - OMEGA[1]) * THETA[2] * THETA[3]),
        "011.": OMEGA[1] / (OMEGA[1] + (1 - OMEGA[1]) * THETA[2]),
    }
    assert fit.estimates("obligate").set_index("history").estimate.to_dict() == pytest.approx(z)
    np.testing.assert_allclose(at_capture(fit), list(z.values()))
    animals = np.array([[2, 1, 0, 0], [2, 1, 3, 1], [0, 1, 3, 1], [0, 1, 3, 0]])
    cohort = animals @ list(z.values()) / animals.sum(axis=1)
    np.testing.assert_allclose(fit.estimates("cohort_share").estimate, cohort)
    np.testing.assert_allclose(fit.estimates("selection_bias").estimate, cohort - PI)


def test_survival_by_strategy():
    model = me.load_model("mixed_migration", survival=True)
    obligate, conditional = OMEGA[0] * 0.9 * 0.1, (1 - OMEGA[0]) * 0.6 * THETA[1] * 0.4
    for history in ("112.", "1120", "1122"):
        values = {"pi": PI, "theta": THETA, "S": {"obligate": 0.9, "conditional": 0.6}}
        assert model.loglik(me.Histories([history]), values) == pytest.approx(np.log(obligate + conditional))


@pytest.mark.parametrize("selection", ["yard", "ignored", "free"])
def test_derived_probabilities_equal_decoded_ones(selection):
    model = me.load_model("mixed_migration", selection=selection, survival=True)
    study = me.Design(6, 60, groups={"sex": ["f", "m"]}, intervals=[1, 2, 1, 1, 1], unsampled=[4])
    truth = {"pi": 0.3, "theta": 0.5, "S": {"obligate": 0.9, "conditional": 0.7}}
    data = me.load_model("mixed_migration", survival=True).simulate(study, truth, seed=2)
    fit = model.constrain(theta="~ sex + Age", S="~ state + Time").fit(data, starts=1)
    rows = fit.estimates("obligate").itertuples()
    derived = {(sex, row.history): row.estimate for row in rows for sex in row.sex.split(", ")}
    by_animal = [derived[sex, data.history(record)] for record, sex in enumerate(data.covariates.sex)]
    np.testing.assert_allclose(by_animal, at_capture(fit), atol=1e-10)


@pytest.mark.parametrize("formula", ["~ mass", "~ (1 | individual)"])
def test_no_share_is_given_where_animals_with_one_history_differ(formula):
    model = me.load_model("mixed_migration")
    study = me.Design(5, 40, covariates={"mass": lambda generator, n: generator.normal(size=n)})
    fit = model.constrain(theta=formula).fit(
        model.simulate(study, {"pi": 0.3, "theta": 0.5}, seed=1), starts=1
    )
    assert fit.estimates("cohort_share").empty
    assert len(at_capture(fit)) == 200


@pytest.mark.parametrize("recruits", [[60] * 15, [0, 0, 60, 60, 0, *[60] * 8, 0, 0]])
def test_the_spline_is_that_of_r_whatever_the_years_of_capture(recruits):
    rows = np.array([(0, 0), (0.455821, -0.218277), (0.548091, 0.092483), (0.290965, 0.830271)])
    study = me.Design(15, recruits, occasion_covariates={"wsi": WSI})
    truth = {"pi": np.linspace(0.6, 0.1, 15), "theta": 0.5}
    data = me.load_model("mixed_migration").simulate(study, truth, seed=1)
    fit = me.load_model("mixed_migration", preset="paper").constrain(theta="~ 1").fit(data, starts=1)
    intercept, *slopes = fit.coefficients.query("parameter == 'pi'").estimate
    found = logit(fit.predict("pi", Time=[0, 4, 9, 14]).estimate)
    np.testing.assert_allclose(found, intercept + rows @ slopes, atol=1e-5)


def test_the_model_corrects_the_bias_that_the_naive_one_has():
    theta = expit((WSI - 90) / 40)
    study = me.Design(15, 1500, occasion_covariates={"wsi": WSI})
    data = me.load_model("mixed_migration").simulate(study, {"pi": 0.15, "theta": theta}, seed=1)
    right, naive = (
        me.load_model("mixed_migration", selection=selection).constrain(theta="~ wsi").fit(data, starts=1)
        for selection in ("yard", "ignored")
    )
    assert right.estimates("pi").estimate.item() == pytest.approx(0.15, abs=0.01)
    assert naive.estimates("pi").estimate.item() > 0.25
    truly = (data.states == "obligate").sum() / data.states.notna().sum()
    np.testing.assert_allclose(right.estimates("cohort_share").estimate, truly, atol=0.02)


def test_without_data_the_preset_gives_the_papers_priors():
    model = me.load_model("mixed_migration", preset="paper")
    design = me.Design(15, 10, occasion_covariates={"wsi": WSI})
    prior = model.sample(design, chains=1, draws=1500, warmup=200, workers=1)
    table = prior.coefficients.query("parameter != 'sd_theta_time'")
    np.testing.assert_allclose(table.se, np.sqrt(np.where(table.term == "Intercept", 3, 10)), rtol=0.12)
    assert len(table) == 5
    assert prior.estimates("sd_theta_time").estimate.item() == pytest.approx(5, abs=0.4)


def test_bad_input():
    for options in ({"knot": 4}, {"preset": "deer"}, {"preset": "paper", "knot": 1}):
        with pytest.raises(me.ModelError, match="knot"):
            me.load_model("mixed_migration", **options)
    with pytest.raises(me.ModelError, match="yard, ignored, free"):
        me.load_model("mixed_migration", selection="naive")
    with pytest.raises(me.DataError, match="one record for each winter"):
        me.load_model("mixed_migration").fit(me.Histories(["1101"], periods=[2, 2]))
