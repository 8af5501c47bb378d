import numpy as np
import pytest

import multievent as me

S, F, r, p = 0.8, 0.7, 0.3, 0.4
VALUES = {"S": S, "F": F, "r": r, "p": p}


def chance(model, history, values=VALUES, **study):
    return np.exp(model.loglik(me.Histories([history], **study), values))


@pytest.mark.parametrize(
    ("history", "expected"),
    [
        ("111", (S * F * p) ** 2),
        ("120", (1 - S) * r),
        ("102", S * (1 - F * p) * (1 - S) * r),  # an emigrant's death is reported too
        ("101", S * F * (1 - p) * S * F * p),
        ("010", 1 - S * F * p - (1 - S) * r),
    ],
)
def test_histories_by_hand(history, expected):
    assert chance(me.load_model("joint_live_dead"), history) == pytest.approx(expected)


def test_the_last_interval_of_pairs_has_recoveries_only():
    found = chance(me.load_model("joint_live_dead"), "1010", layout="ldld")
    assert found == pytest.approx(S * F * p * (1 - (1 - S) * r))


def test_survival_and_fidelity_are_per_unit_of_time():
    found = chance(me.load_model("joint_live_dead"), "112", intervals=[2, 0.5])
    assert found == pytest.approx((S * F) ** 2 * p * (1 - S**0.5) * r)


def test_an_emigrant_keeps_the_rates_of_the_site_that_it_left():
    values = {
        "S": {1: 0.8, 2: 0.5},
        "F": {1: 0.7, 2: 0.9},
        "r": {1: 0.3, 2: 0.1},
        "p": {1: 0.4, 2: 0.6},
        "psi": {(1, 2): 0.25, (2, 1): 0.1},
    }
    model = me.load_model("joint_live_dead", sites=[1, 2])
    at_first, at_second = 0.3 + 0.7 * 0.75 * 0.6, 0.7 * 0.25 * 0.4
    assert chance(model, "10D", values) == pytest.approx(0.8 * (at_first * 0.2 * 0.3 + at_second * 0.5 * 0.1))
    assert chance(model, "12", values) == pytest.approx(0.8 * 0.7 * 0.25 * 0.6)


def test_each_form_derives_the_other():
    data = me.load_model("dead_recovery").simulate(me.Design(6, 500), {"S": 0.6, "r": 0.3}, seed=1)
    seber, brownie = (
        me.load_model("dead_recovery", form=f).fit(data, starts=1) for f in ("seber", "brownie")
    )
    for name in ("S", "r", "f"):
        columns = ["estimate", "se"]
        np.testing.assert_allclose(
            seber.estimates(name)[columns], brownie.estimates(name)[columns], rtol=1e-3
        )


def test_recaptures_are_refused_unless_set_aside():
    values = {"S": S, "r": r}
    with pytest.raises(me.DataError, match="history 1120.*ignore_recaptures"):
        chance(me.load_model("dead_recovery"), "1120", values)
    ignoring = me.load_model("dead_recovery", ignore_recaptures=True)
    assert chance(ignoring, "112", values) == pytest.approx(S * (1 - S) * r)
    with pytest.raises(me.DataError, match="was lost on one"):
        chance(ignoring, "1100", values, counts=[-1])


def test_a_sighting_after_a_death_names_the_animal():
    with pytest.raises(me.DataError, match="121.*impossible at occasion 3"):
        me.load_model("joint_live_dead").fit(me.Histories(["110", "121"]))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("joint_live_dead", {"sites": 3}, "list each site"),
        ("joint_live_dead", {"sites": ["A", "A"]}, "list each site"),
        ("joint_live_dead", {"sites": ["A", "B"], "dead": "B"}, "name of its own"),
        ("joint_live_dead", {"preset": "ducks"}, "simulations, geese"),
        ("dead_recovery", {"form": "burnham"}, "'seber'"),
        ("dead_recovery", {"form": "brownie", "preset": "geese"}, "Seber's form"),
    ],
)
def test_bad_options(name, options, message):
    with pytest.raises(me.ModelError, match=message):
        me.load_model(name, **options)


def test_brownies_form_lets_survival_and_recovery_pass_1_together():
    """Three years of releases, against the closed-form estimates of Brownie et al. 1985, Model 1."""
    histories = ["1200", "1020", "1002", "1000", "0120", "0102", "0100", "0012", "0010"]
    data = me.Histories(histories, counts=[20, 14, 9, 157, 15, 9, 176, 16, 184])
    fit = me.load_model("dead_recovery", form="brownie").constrain(S="~ time", f="~ time").fit(data)
    rows, columns, at_large = np.array([43, 24, 16]), np.array([20, 29, 34]), np.array([43, 47, 34])
    f = rows / 200 * columns / at_large
    survival = (rows * (at_large - columns) / at_large)[:-1] / rows[1:]
    assert fit.converged and survival[0] + f[0] > 1
    np.testing.assert_allclose(fit.estimates("S").estimate, survival, atol=1e-4)
    np.testing.assert_allclose(fit.estimates("f").estimate, f, atol=1e-4)
    with pytest.raises(me.FitError, match="negative"):
        fit.decode()


@pytest.mark.parametrize(
    ("name", "options", "bounds"),
    [
        ("joint_live_dead", {}, {"S": (0.5, 1), "F": (0.5, 1), "r": (0, 0.5), "p": (0, 0.3)}),
        ("joint_live_dead", {"sites": ["A", "B"]}, {"S": (0.5, 1), "p": (0, 0.3)}),
        ("dead_recovery", {}, {"S": (0, 1), "r": (0.1, 0.4)}),
    ],
)
def test_without_data_the_goose_presets_give_the_papers_uniform_priors(name, options, bounds):
    model = me.load_model(name, preset="geese", **options)
    prior = model.sample(me.Design(4), chains=1, draws=1000, warmup=150, workers=1)
    for family, (low, high) in bounds.items():
        scaled = (prior.draws(family, effects=False) - low) / (high - low)
        np.testing.assert_allclose(np.quantile(scaled, [0, 0.25, 0.75, 1]), [0, 0.25, 0.75, 1], atol=0.06)
