"""CJS, Arnason-Schwarz and tag-loss fits against marked 1.3.0 and Program MARK; multievent ones against E-SURGE."""

import numpy as np
import pytest
import sympy as sp

import multievent as me
from tests.plugins.classic.published import assert_coefficients, assert_estimates, record

FILES = {
    "aa": ("aa.inp", {"groups": {"g": ["poor", "good"]}}),
    "age": ("age.inp", {}),
    "capsid": ("capsid.inp", {}),
    "dipper": (
        "dipper.inp",
        {"groups": {"g": ["male", "female"]}, "occasion_covariates": {"flood": [0, 1, 1, 0, 0, 0]}},
    ),
    "indcov1": ("indcov1.inp", {"covariates": ["m", "m2"]}),
    "interval": ("interval.inp", {"intervals": [7, 5] * 3, "occasion_covariates": {"season": [0, 1] * 3}}),
    "missing_occasion": ("missing_occasion_interval.inp", {"intervals": [1, 1, 2, 1]}),
    "wolf": ("wolf.inp", {}),
}
YOUNG = "I(Age == 0)"
CJS = [
    ("aa/cjs/phi(.)p(.)", "1", "1", 372.85329),
    ("aa/cjs/phi(g*t)p(g*t)", "g * time", "g * time", 339.70545),
    ("aa/cjs/phi(g)p(.)", "g", "1", 367.40507),
    ("aa/cjs/phi(g)p(g)", "g", "g", 365.79403),
    ("aa/cjs/phi(g)p(t)", "g", "time", 350.87048),
    ("aa/cjs/phi(t)p(t)", "time", "time", 354.94455),
    ("age/cjs/phi(.)p(.)", "1", "1", 5414.13501),
    ("age/cjs/phi(age2:t/.)p(.)", "I(1.0 * (Age == 0)):time", "1", 5034.45417),
    ("age/cjs/phi(age2:t/t)p(.)", f"{YOUNG} * time", "1", 5027.65264),
    ("age/cjs/phi(age2:t/t)p(t)", f"{YOUNG} * time", "time", 5023.18269),
    ("age/cjs/phi(age2)p(.)", YOUNG, "1", 5163.59489),
    ("age/cjs/phi(t)p(t)", "time", "time", 5279.55777),
    ("capsid/cjs/phi(.)p(.)", "1", "1", 4800.57263),
    ("capsid/cjs/phi(t)p(t)", "time", "time", 4737.93566),
    ("dipper/cjs/phi(.)p(.)", "1", "1", 666.83766),
    ("dipper/cjs/phi(flood)p(.)", "flood", "1", 660.10277),
    ("dipper/cjs/phi(sex+t)p(.)", "g + time", "1", 659.64914),
    ("dipper/cjs/phi(sex*t)p(sex*t)", "g * time", "g * time", 653.95108),
    ("dipper/cjs/phi(sex)p(sex)", "g", "g", 666.15181),
    ("dipper/cjs/phi(t)p(.)", "time", "1", 659.73009),
    ("dipper/cjs/phi(t)p(t)", "time", "time", 656.95021),
    ("indcov1/cjs/phi(.)p(.)", "1", "1", 10162.69248),
    ("indcov1/cjs/phi(m+m2)p(.)", "I(m / 100) + I(m2 / 10000)", "1", 10114.004),
    ("indcov1/cjs/phi(m)p(.)", "I(m / 100)", "1", 10145.43234),
    ("indcov1/cjs/phi(t)p(.)", "time", "1", 10156.67772),
    ("interval/cjs/phi(.)p(.)", "1", "1", 2123.45735),
    ("interval/cjs/phi(season)p(.)", "season", "1", 2123.45228),
    ("missing_occasion/cjs/phi(.)p(.)", "1", "1", 5684.44638),
    ("missing_occasion/cjs/phi(t)p(.)", "time", "1", 5674.92257),
    ("wolf/cjs/phi(.)p(.)", "1", "1", 1386.07379),
    ("wolf/cjs/phi(.)p(td)", "1", "previous", 1335.49522),
    ("wolf/cjs/phi(age2)p(.)", YOUNG, "1", 1339.58134),
    ("wolf/cjs/phi(age2)p(td)", YOUNG, "previous", 1291.72507),
]
ARNASON_SCHWARZ = [
    ("S(.)p(.)psi(.)", "1", "1", 76558.15571),
    ("S(s)p(s)psi(s,s)", "state", "origin:destination", 73693.26736),
    ("S(s*t)p(s*t)psi(s,s)", "state:time", "origin:destination", 73536.29227),
    ("S(s*t)p(s*t)psi(s,s*t)", "state:time", "origin:destination:time", 73420.90119),
]


def assert_optimum(fit, neg2loglik):
    assert fit.converged
    assert fit.neg2loglik == pytest.approx(neg2loglik, abs=0.002)


def column(fit, names, what="estimate"):
    return np.concatenate([fit.estimates(name)[what] for name in names.split()])


@pytest.mark.parametrize("name, phi, p, neg2loglik", CJS, ids=[case[0] for case in CJS])
def test_cjs(reference_data, name, phi, p, neg2loglik):
    file, options = FILES[name.split("/")[0]]
    model = me.load_model("cjs", trap_effect=p == "previous").constrain(phi=f"~ {phi}", p=f"~ {p}")
    fit = model.fit(me.read(reference_data / file, **options))
    assert_optimum(fit, neg2loglik)
    published = record(reference_data, name)
    assert fit.n_parameters == published["n_parameters"]
    assert_estimates(fit, published)
    if "I(m" in phi:
        terms = fit.coefficients.set_index(["parameter", "term"]).index
        assert_coefficients(fit, dict(zip(terms, published["link_scale"], strict=True)))


def test_a_dot_stands_for_a_long_interval(reference_data):
    fit = me.load_model("cjs").fit(me.read(reference_data / "missing_occasion_dot.inp"))
    assert_optimum(fit, 5684.44638)


def test_live_captures_of_live_dead_data(reference_data):
    both = me.read(reference_data / "ld1.inp", layout="ldld", groups={"marked": ["young", "adult"]})
    live = (both.events[:, :-1] == both.codes.index("1")).astype(int)
    model = me.load_model("cjs").constrain(phi="~ I(young * (Age == 0))")
    fit = model.fit(me.Histories(live, both.counts, {"young": (both.covariates["marked"] == "young") * 1}))
    assert_optimum(fit, 52131.171)
    places = {"phi_young": ("phi", {"young": 1, "Age": 0}), "phi_adult": ("phi", {"young": 0, "Age": 0})}
    assert_estimates(fit, record(reference_data, "ld1/live-only/phi(age)p(.)"), places)


@pytest.mark.parametrize("name, by, psi, neg2loglik", ARNASON_SCHWARZ, ids=[c[0] for c in ARNASON_SCHWARZ])
def test_arnason_schwarz(reference_data, name, by, psi, neg2loglik):
    model = me.load_model("multistate", states=[1, 2, 3]).constrain(S=f"~ {by}", p=f"~ {by}", psi=f"~ {psi}")
    fit = model.fit(me.read(reference_data / "geese.inp"))
    assert_optimum(fit, neg2loglik)
    published = record(reference_data, f"geese/arnason-schwarz/{name}")
    assert fit.n_parameters == published["n_parameters"]
    assert_estimates(fit, published)


def tag_loss():
    """Two tags. An animal that has lost both is known again only if it has a permanent mark."""
    phi, tags = sp.Symbol("phi"), ["++", "-+", "+-", "--"]
    first, second, both = (sp.exp(me.real(name)) for name in ("b1", "b2", "b3"))
    odds = [
        [1, first, second, first * second * both, 0],
        [0, 1, 0, second * both, 0],
        [0, 0, 1, first * both, 0],
        [0, 0, 0, 1, 0],
        [0, 0, 0, 0, 1],
    ]
    survival = sp.diag(phi, phi, phi, phi, 1)
    survival[:4, 4] = sp.Matrix([1 - phi] * 4)
    seen = [[me.REST, *(me.probability("p", tags=s) if s == t else 0 for t in tags)] for s in [*tags, "dead"]]
    model = me.Model(
        states=[*tags, "dead"],
        events=["0", *tags],
        initial=[1, 0, 0, 0, 0],
        transition=[survival, sp.Matrix([[sp.S(cell) / sum(row) for cell in row] for row in odds])],
        event=seen,
    )
    return model.constrain(p="~ 1").fix("p", 0, tags="--", perm="no")


@pytest.mark.parametrize("name, neg2loglik", [("dependent", 3643.69828), ("independent", 3901.54164)])
def test_tag_loss_from_matrices(reference_data, name, neg2loglik):
    model = tag_loss() if name == "dependent" else tag_loss().constrain(b3=0)
    fit = model.fit(me.read(reference_data / "tagloss.csv"))
    assert_optimum(fit, neg2loglik)
    published = record(reference_data, f"tagloss/{name}")
    assert_estimates(fit, published, {"p": ("p", {"tags": "++", "perm": "no"})})
    losses = [item for item in published["link_scale"] if item["name"].startswith("tau")]
    assert_coefficients(fit, {(f"b{k}", "Intercept"): item for k, item in enumerate(losses, start=1)})


def test_shearwaters_of_uncertain_state(reference_data):
    """E-SURGE's estimates and standard errors."""
    fit = me.load_model("uncertain_state", states=[1, 2], unknown=3).fit(
        me.read(reference_data / "titis2.txt")
    )
    assert_optimum(fit, 7064.6691)
    estimates = [0.7042, 0.8140, 0.8375, 0.2194, 0.2265, 0.5646, 0.5977, 0.1878, 0.7376]
    errors = [0.0282, 0.0164, 0.0191, 0.0253, 0.0490, 0.0284, 0.0324, 0.0138, 0.0553]
    assert column(fit, "pi S psi p delta") == pytest.approx(estimates, abs=1e-3)
    assert column(fit, "pi S psi p delta", "se") == pytest.approx(errors, rel=0.02)


def test_shearwaters_of_certain_state(reference_data):
    """Gimenez et al. 2012, Table 1."""
    model = me.load_model("uncertain_state", states=[1, 2], unknown=3).constrain(delta=1)
    fit = model.fit(me.read(reference_data / "titis.csv"))
    assert_optimum(fit, 5930.6662)
    assert column(fit, "pi S p") == pytest.approx([0.7038, 0.8010, 0.8488, 0.5971, 0.5625], abs=1e-3)


def test_geese_with_one_detection(reference_data):
    model = me.load_model("multistate", states=[1, 2, 3]).constrain(p="~ 1")
    fit = model.fit(me.read(reference_data / "allgeese.csv", count=-1))
    assert_optimum(fit, 73743.0580)
    assert column(fit, "S p") == pytest.approx([0.6727, 0.6834, 0.6381, 0.4167], abs=1e-3)


def test_the_global_optimum_is_returned_and_the_local_one_listed(reference_data):
    """Dupuis's data, in Gimenez et al. 2005; MARK finds both."""
    model = me.load_model("multistate", states=[1, 2]).constrain(S=1, p="~ 1")
    fit = model.fit(me.read(reference_data / "dupuis.txt"))
    assert_optimum(fit, 408.5309)
    assert column(fit, "psi p") == pytest.approx([0.5993, 0.8442, 0.5833], abs=1e-3)
    assert fit.optima["neg2loglik"][1] == pytest.approx(411.5823, abs=0.002)


def test_house_finches_reach_the_best_known_optimum(reference_data):
    model = me.load_model("uncertain_state", states=[1, 2], unknown=3)
    fit = model.fit(me.read(reference_data / "hofi_2000.txt"))
    assert fit.converged
    assert fit.neg2loglik <= 2221.1451 + 0.002
    assert list(column(fit, "pi S psi p delta", "status")).count("boundary") == 2
