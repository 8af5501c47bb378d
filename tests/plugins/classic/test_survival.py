"""The survival models against direct sums, and their options."""

import itertools
import re

import numpy as np
import pytest
from scipy.special import expit

import multievent as me
from multievent.diagnostics.goodness import advice

HISTORIES = ["".join(h) for h in itertools.product("01", repeat=4) if "1" in h] + ["11.1", "1.01", "01.0"]


def cjs_probability(history, phi, p):
    """A sum over the last occasion alive. `p` takes the occasion, from 0, and the event before it."""
    first, end, total = history.index("1"), len(history) - 1, 0
    for last in range(history.rindex("1"), end + 1):
        chance = phi ** (last - first) * (1 - phi if last < end else 1)
        for t in range(first + 1, last + 1):
            seen = p(t, history[t - 1] == "1")
            chance *= {"1": seen, "0": 1 - seen, ".": 1}[history[t]]
        total += chance
    return total


def test_classes_and_a_trap_effect_combine():
    model = me.load_model("cjs", trap_effect=True, classes=3)
    shares, phi = [0.2, 0.3, 0.5], [0.9, 0.6, 0.7]
    p = np.array([[0.1, 0.3], [0.5, 0.4], [0.8, 0.9]])
    values = {
        "pi": dict(enumerate(shares[:2], start=1)),
        "phi": dict(enumerate(phi, start=1)),
        "p": lambda mixture, previous: p[mixture - 1, int(previous == "seen")],
    }
    expected = [
        sum(shares[k] * cjs_probability(h, phi[k], lambda t, seen, k=k: p[k, int(seen)]) for k in range(3))
        for h in HISTORIES
    ]
    found = model.constrain(phi="~ mixture").loglik(me.Histories(HISTORIES), values)
    assert found == pytest.approx(np.log(expected).sum(), abs=1e-9)


def test_a_trap_effect_can_be_additive_with_time():
    model = me.load_model("cjs", trap_effect=True).constrain(p="~ time + previous")
    by_time = [None, -0.5, 0.2, 0.6]
    values = {"phi": 0.8, "p": lambda time, previous: expit(by_time[time - 1] + 0.7 * (previous == "seen"))}
    counts = [
        1e5 * cjs_probability(h, 0.8, lambda t, seen: expit(by_time[t] + 0.7 * seen)) for h in HISTORIES[:15]
    ]
    data = me.Histories(HISTORIES[:15], np.round(counts))
    fit = model.fit(data, starts=1)
    assert (fit.n_parameters, fit.rank) == (5, 5)
    assert fit.coefficients["estimate"].iloc[-1] == pytest.approx(0.7, abs=0.005)
    assert fit.neg2loglik == pytest.approx(-2 * model.loglik(data, values), abs=0.01)


def test_parameters_and_defaults():
    assert me.load_model("cjs", trap_effect=True).parameters == ["phi", "p"]
    assert me.load_model("cjs", classes=2).formulas["phi"] == "~ 1"
    assert "state" in me.load_model("multistate", states=[1, 2]).formulas["S"]


@pytest.mark.parametrize("states", [["A"], ["A", "B"]])
def test_an_unobservable_state_leaves_the_default_model_estimable(states):
    model = me.load_model("multistate", states=states, unobservable="away")
    values = {"S": 0.85, "p": 0.7, "psi": lambda destination: 0.15 if destination == "away" else 0.1}
    fit = model.fit(model.simulate(me.Design(8, 3000), values, seed=1), start=values, starts=1)
    assert fit.rank == fit.n_parameters
    survival = fit.estimates("S").iloc[0]
    assert abs(survival["estimate"] - 0.85) < 3 * survival["se"] < 0.15


@pytest.mark.parametrize(
    "name, options, message",
    [
        ("cjs", {"trap_effect": "no"}, "True or False"),
        ("cjs", {"classes": 0}, "whole number"),
        ("cjs", {"classes": 2.5}, "whole number"),
        ("cjs", {"classes": True}, "whole number"),
        ("closed", {"behaviour": [1]}, "True or False"),
        ("closed", {"behavior": True}, "behaviour"),
        ("closed", {"likelihood": "huggins"}, "'conditional' or 'full'"),
        ("jolly_seber", {"likelihood": None}, "'conditional' or 'full'"),
        ("multistate", {"states": 3}, "must list"),
        ("multistate", {"states": "ABC"}, "must list"),
        ("multistate", {"states": []}, "must list"),
        ("multistate", {"states": [0, 1]}, "not seen"),
        ("multistate", {"states": [1, "1"]}, "twice"),
        ("multistate", {"states": [1], "unobservable": ["dead"]}, "own last state"),
        ("multistate", {"states": [1], "unobservable": [1]}, "Every state"),
        ("uncertain_state", {"states": [1, 2], "unknown": 2}, "none of states"),
        ("uncertain_state", {"states": [1, 2], "unknown": [3, 4]}, "one code"),
        ("uncertain_state", {"states": [1, 2], "unknown": 0}, "not seen"),
    ],
)
def test_a_bad_option_is_refused(name, options, message):
    with pytest.raises(me.ModelError, match=message):
        me.load_model(name, **options)


def advised_calls():
    texts = " ".join(item.model for item in (*advice._ADVICE.values(), advice._BOTH))
    return sorted(
        set(re.findall(r'me\.load_model\("(?:cjs|multistate)"[^)]*\)(?:\.constrain\(\w+="[^"]*"\))?', texts))
    )


@pytest.mark.parametrize("call", advised_calls())
def test_a_model_advised_by_the_goodness_of_fit_tests_fits(call):
    call = call.replace("states=...", "states=[1, 2]").replace("unobservable=...", "unobservable=['away']")
    truth, values = me.load_model("cjs"), {"phi": 0.8, "p": 0.5}
    if "multistate" in call:
        truth, values = me.load_model("multistate", states=[1, 2]), {"S": 0.8, "p": 0.5, "psi": 0.2}
    data = truth.simulate(me.Design(6, 150), values, seed=3)
    fit = eval(call, {"me": me}).fit(data, starts=2)
    assert fit.converged
    assert fit.neg2loglik < -2 * truth.loglik(data, values)
