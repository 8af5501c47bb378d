"""Closed and POPAN fits against Program MARK's book, marked 1.3.0 and an independent likelihood."""

import numpy as np
import pytest

import multievent as me
from tests.plugins.classic.published import assert_coefficients, assert_estimates, record

FILES = {"simple_closed1": "simple_closed1.inp", "edwards": "edwardsandeberhardt.inp"}
CLOSED = [
    ("simple_closed1/closed/M0", -498.40619, 349.98172),
    ("simple_closed1/closed/Mt", -542.73315, 349.28606),
    ("simple_closed1/closed/Mb", -507.87788, 360.36986),
    ("simple_closed1/huggins/M0", 2777.04318, 350.57898),
    ("simple_closed1/huggins/Mt", 2732.77699, 349.88152),
    ("simple_closed1/huggins/Mb", 2766.94391, 361.49181),
    ("edwards/closed/M0", 375.59414, 96.25877),
    ("edwards/closed/Mt", 316.03297, 95.07807),
    ("edwards/closed/Mb", 375.53219, 93.89185),
    ("edwards/huggins/M0", 883.40042, 97.15929),
    ("edwards/huggins/Mt", 823.88534, 95.97187),
    ("edwards/huggins/Mb", 883.39739, 96.59594),
]
POPAN = [  # as marked prints them, with the constant that MARK has too
    ("pent(.)N(.)", "1", "1", 705.56563),
    ("pent(.)N(sex)", "1", "sex", 733.99001),
    ("pent(t)N(.)", "time", "1", 702.70539),
]


def assert_fit(fit, neg2loglik, abundance=None):
    assert fit.converged
    assert fit.neg2loglik == pytest.approx(neg2loglik, abs=0.002)
    if abundance:
        assert fit.estimates("abundance")["estimate"].item() == pytest.approx(abundance, abs=1e-3)


@pytest.mark.parametrize("name, neg2loglik, abundance", CLOSED, ids=[case[0] for case in CLOSED])
def test_closed(reference_data, name, neg2loglik, abundance):
    study, form, kind = name.split("/")
    likelihood = "full" if form == "closed" else "conditional"
    model = me.load_model("closed", behaviour=kind == "Mb", likelihood=likelihood)
    fit = model.constrain(p="~ time" if kind == "Mt" else "~ 1").fit(me.read(reference_data / FILES[study]))
    assert_fit(fit, neg2loglik, abundance)
    published = record(reference_data, name)
    assert fit.n_parameters == published["n_parameters"]
    assert_estimates(fit, published)


def test_trends_in_capture_and_recapture(reference_data):
    model = me.load_model("closed", behaviour=True, likelihood="full").constrain(p="~ Time", c="~ Time")
    fit = model.fit(me.read(reference_data / FILES["edwards"]))
    assert_fit(fit, 354.00742)
    terms = [("p", "Intercept"), ("p", "Time"), ("c", "Intercept"), ("c", "Time"), ("f0", "Intercept")]
    published = record(reference_data, "edwards/closed/p(T)c(T)")["estimates"]
    assert_coefficients(fit, dict(zip(terms, published, strict=True)))


def test_two_classes(reference_data):
    fit = me.load_model("closed", classes=2).fit(me.read(reference_data / "mixed_closed1.inp"))
    assert_fit(fit, 21756.40325, 1996.27364)
    p, share = fit.estimates("p"), fit.estimates("share")
    low, high = np.argsort(p["estimate"])
    found = np.array([share.loc[low], p.loc[low], p.loc[high]])[:, 1:3].astype(float)
    assert found[:, 0] == pytest.approx([0.3933252, 0.2495569, 0.7535428], abs=1e-3)
    assert found[:, 1] == pytest.approx([0.0128926, 0.0081565, 0.0051899], rel=0.02)


def test_logit_normal_detection(reference_data):
    model = me.load_model("closed").constrain(p="~ (1 | individual)")
    fit = model.fit(me.read(reference_data / "mixed_closed1.inp"), starts=1)
    assert_fit(fit, 21944.6975)
    published = record(reference_data, "mixed_closed1/huggins/logit-normal")
    assert_estimates(fit, published, {"sigma": ("sd_p_individual", {})})


@pytest.mark.parametrize("name, entry, f0, neg2loglik", POPAN, ids=[case[0] for case in POPAN])
def test_popan(reference_data, name, entry, f0, neg2loglik):
    model = me.load_model("jolly_seber", likelihood="full").constrain(entry=f"~ {entry}", f0=f"~ {f0}")
    fit = model.fit(me.read(reference_data / "dipper.csv"))
    assert_fit(fit, neg2loglik, 294 + fit.estimates("f0")["estimate"].sum())
    assert_estimates(fit, record(reference_data, f"dipper/popan/phi(.)p(.){name}"))
