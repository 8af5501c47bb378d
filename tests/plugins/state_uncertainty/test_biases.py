"""The biases that Kendall (2004) states, when the simple model is fitted."""

import numpy as np
import pytest

import multievent as me
from tests.plugins.state_uncertainty.support import estimates


def cjs_fit(data):
    return me.load_model("cjs").fit(data.collapse(), starts=1, workers=1)


def z(fit, name, truth):
    return (estimates(fit, name)[0] - truth) / estimates(fit, name, "se")[0]


def emigrating(leave, stay_away):
    values = {"S": 0.8, "p": 0.6, "leave": leave, "stay_away": stay_away}
    return cjs_fit(me.load_model("robust_design").simulate(me.Design(6, 30_000), values, seed=1))


@pytest.mark.parametrize(("leave", "stay_away", "survival_bias"), [(0.2, 0.7, -1), (0.6, 0.1, 1)])
def test_markovian_emigration_lowers_detection_and_moves_survival(leave, stay_away, survival_bias):
    fit = emigrating(leave, stay_away)
    assert z(fit, "p", 0.6) < -10
    assert survival_bias * z(fit, "phi", 0.8) > 4


def test_random_emigration_leaves_survival_alone_and_multiplies_detection():
    fit = emigrating(0.3, 0.3)
    assert abs(z(fit, "phi", 0.8)) < 4 and abs(z(fit, "p", 0.7 * 0.6)) < 4


def test_permanent_emigration_gives_survival_times_fidelity():
    """So fidelity is apparent over true survival. The paper prints the ratio upside down."""
    assert abs(z(emigrating(0.15, 1), "phi", 0.8 * 0.85)) < 4


@pytest.fixture(scope="module")
def sightings():
    values = {"phi": 0.7, "p": 0.6, "delta": 0.3, "pi": 0.5}
    return me.load_model("unknown_sex").simulate(me.Design(7, 2000), values, seed=1)


def back_dated(data, code):
    sex = data.codes.index(code)
    return np.where((data.events == sex).any(axis=1, keepdims=True) & (data.events > 0), sex, data.events)


@pytest.mark.parametrize("code", ["M", "F"])
def test_back_dating_sex_makes_survival_too_high(sightings, code):
    sexed = sightings.take((sightings.events == sightings.codes.index(code)).any(axis=1))
    assert z(cjs_fit(sexed.replace(events=np.minimum(sexed.events, 1), codes=("0", "1"))), "phi", 0.7) > 10


def test_the_mixture_has_no_such_bias_and_warns_of_back_dated_data(sightings, recwarn):
    model = me.load_model("unknown_sex")
    fit = model.fit(sightings, starts=1, workers=1)
    assert np.all(np.abs(estimates(fit, "phi") - 0.7) < 4 * estimates(fit, "phi", "se"))
    assert not recwarn
    copied = sightings.replace(events=back_dated(sightings, "M"))
    with pytest.warns(me.MultieventWarning, match="copied"):
        model.fit(copied.replace(events=back_dated(copied, "F")), starts=1, workers=1)
