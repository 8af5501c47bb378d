"""Published fits. MARK's are from its book, chapter 16; the geese's estimates are Pradel's (2005)."""

import pytest

import multievent as me
from tests.plugins.state_uncertainty.support import estimates


def fitted(model, data):
    return model.fit(data, starts=1, workers=1)


def by_time(emigration, **formulas):
    return me.load_model("robust_design", emigration=emigration).constrain(
        **{"S": "~ time", "p": "~ time", **formulas}
    )


@pytest.fixture(scope="module")
def simple(reference_data):
    return me.read(reference_data / "ms_rdsimple1.inp", periods=[3] * 5)


def test_mark_markovian(simple):
    last_two_equal = "~ C(Time - (Time == 3))"
    fit = fitted(by_time("markov", leave=last_two_equal, stay_away=last_two_equal), simple)
    assert (fit.neg2loglik, fit.rank) == (pytest.approx(39143.340, abs=1e-3), 14)
    assert estimates(fit, "S") == pytest.approx([0.6910108, 0.7868335, 0.9001962, 0.9232708], abs=1e-5)
    assert estimates(fit, "S", "se") == pytest.approx([0.0107492, 0.0155367, 0.0247884, 0.0304892], abs=1e-5)
    assert estimates(fit, "leave")[:3] == pytest.approx([0.194699, 0.3157268, 0.2939742], abs=1e-5)
    assert estimates(fit, "stay_away")[:2] == pytest.approx([0.1979316, 0.3700688], abs=1e-5)
    assert fit.aicc == pytest.approx(39171.3723, abs=1e-3)


def test_mark_random(simple):
    fit = fitted(by_time("random", leave="~ time"), simple)
    assert (fit.neg2loglik, fit.rank) == (pytest.approx(39153.793, abs=1e-3), 12)
    assert estimates(fit, "S")[:3] == pytest.approx([0.6954807, 0.774202, 0.8784287], abs=1e-5)
    assert estimates(fit, "leave")[:3] == pytest.approx([0.1998747, 0.287712, 0.2918787], abs=1e-5)
    assert estimates(fit, "S", "status")[3] == estimates(fit, "leave", "status")[3] == "redundant"


def test_mark_without_movement(simple):
    fit = fitted(by_time("none"), simple)
    assert (fit.neg2loglik, fit.rank) == (pytest.approx(40010.911, abs=1e-3), 9)
    assert fit.aicc == pytest.approx(40028.9248, abs=1e-3)


def test_mark_with_constant_survival(simple):
    fit = fitted(by_time("markov", S="~ 1", leave="~ time", stay_away="~ time"), simple)
    assert fit.neg2loglik == pytest.approx(39211.278, abs=1e-3)  # an independent likelihood's
    assert estimates(fit, "S") == pytest.approx([0.7597886], abs=1e-5)
    assert estimates(fit, "leave") == pytest.approx([0.2304095, 0.3174525, 0.2225764, 0.1301263], abs=1e-5)
    assert estimates(fit, "stay_away") == pytest.approx([0.2657133, 0.3057709, 0], abs=1e-5)
    assert estimates(fit, "stay_away", "status")[2] == "boundary"


@pytest.mark.parametrize(
    ("emigration", "neg2loglik"), [("none", 2839.0604), ("random", 2816.0994), ("markov", 2814.4292)]
)
def test_voles_with_losses_on_capture(reference_data, emigration, neg2loglik):
    """The figures are an independent likelihood's."""
    with pytest.warns(me.MultieventWarning, match="is withheld"):
        fit = fitted(by_time(emigration), me.read(reference_data / "MeadowVoles.csv", periods=[5] * 6))
    assert fit.neg2loglik == pytest.approx(neg2loglik, abs=2e-4)
    if emigration == "markov":
        assert [*estimates(fit, "leave"), *estimates(fit, "stay_away")] == pytest.approx(
            [0.1016, 0.3461], abs=1e-4
        )


@pytest.mark.parametrize(
    ("emigration", "neg2loglik"), [("none", 2816.5714), ("random", 2793.3267), ("markov", 2791.6649)]
)
def test_voles_whose_histories_end_at_their_losses(reference_data, emigration, neg2loglik):
    """The figures are an independent likelihood's."""
    voles = me.read(reference_data / "MeadowVoles.csv", periods=[5] * 6).end_at_losses()
    fit = fitted(by_time(emigration), voles)
    assert fit.neg2loglik == pytest.approx(neg2loglik, abs=2e-4) and "abundance" in fit.names


def test_geese_with_memory(reference_data):
    """-2 log L and the last two decimals are an independent likelihood's."""
    geese, model = me.read(reference_data / "all-geese-2sites.txt"), me.load_model("memory")
    assert fitted(model, geese).neg2loglik == pytest.approx(58671.5177, abs=2e-4)
    timed = model.constrain(phi="~ previous:origin:destination:time", p="~ state:time", pi="~ state:time")
    fit = fitted(timed, geese)
    assert fit.neg2loglik == pytest.approx(58453.1517, abs=2e-3)
    means = (
        fit.estimates("phi").query("2 <= time <= 4").groupby(["previous", "origin", "destination"]).estimate
    )
    expected = [0.5726, 0.0902, 0.2136, 0.4824, 0.3344, 0.2689, 0.0526, 0.6285]
    assert means.mean().to_numpy() == pytest.approx(expected, abs=2e-4)
