"""An extra term's share of the rank. Each expected rank follows from the counts that the term stands for."""

import autograd.numpy as anp
import numpy as np
import pytest
import sympy as sp
from autograd.scipy import special, stats

import multievent as me

pytestmark = pytest.mark.filterwarnings("error")

a, b, c, phi, p = sp.symbols("a b c phi p")
CJS = me.load_model("cjs")
BY_TIME = CJS.constrain(phi="~ time", p="~ time")
DATA = CJS.simulate(me.Design(4, 300), {"phi": 0.7, "p": 0.6}, seed=1)
EXACT, NUMERICAL = "modular arithmetic", "numerical"
log = anp.log


def binomial(chance, yes=18, no=22):
    return yes * log(chance) + no * log(1 - chance)


def branching(chance):
    return binomial(chance) if chance < 2 else 0.0


# A function of a and b, what it adds to the rank, and how that is found.
TERMS = {
    "one count in a product": (lambda a, b: binomial(a * b), 1, EXACT),
    "two counts": (lambda a, b: binomial(a) + binomial(b, 5, 9), 2, EXACT),
    "three counts": (lambda a, b: binomial(a) + binomial(b) + binomial(a * b, 8, 32), 2, EXACT),
    "a sum": (lambda a, b: 45 * log(a + b) - 50 * (a + b), 1, EXACT),
    "a share": (lambda a, b: binomial(a / (a + b)), 1, EXACT),
    "a mixture": (lambda a, b: binomial(a * b + (1 - a) * 0.3), 1, EXACT),
    "a measured ratio": (lambda a, b: -50 * (log(a / b) - 0.2) ** 2, 1, EXACT),
    "one is ignored": (lambda a, b: binomial(a), 1, EXACT),
    "one has no weight": (lambda a, b: binomial(a) + binomial(b, 0, 0), 1, EXACT),
    "one cancels": (lambda a, b: binomial(a) + log(b) - log(b), 1, EXACT),
    "a constant": (lambda a, b: 3.0, 0, EXACT),
    "a slope": (lambda a, b: -30 * a, 1, EXACT),
    "no failures": (lambda a, b: 9 * log(a) + 3 * log(b), 2, EXACT),
    "a multinomial": (lambda a, b: 9 * log(a) + 5 * log(b) + 7 * log(1 - a - b), 2, EXACT),
    "Poisson counts": (
        lambda a, b: anp.sum(np.array([9, 4]) * log(anp.array([a, b])) - 20 * anp.array([a, b])),
        2,
        EXACT,
    ),
    "a gamma function": (lambda a, b: 68 * a * b - special.gammaln(30 * a * b + 1), 1, EXACT),
    "a product in disguise": (lambda a, b: 18 * log(a) + 18 * log(b) + 22 * log(1 - a * b), 1, NUMERICAL),
    "a square in disguise": (lambda a, b: -99 * (a**2 + 2 * a * b + b**2) + 198 * a + 198 * b, 1, NUMERICAL),
    "two counts in one log": (lambda a, b: log(a**8 * (1 - a) ** 9 * b**5 * (1 - b) ** 4), 2, NUMERICAL),
    "a peak in two": (lambda a, b: -9 * log(1 + 30 * ((a - 0.4) ** 2 + (b - 0.6) ** 2)), 2, NUMERICAL),
    "a branch on a product": (lambda a, b: branching(a * b), 1, NUMERICAL),
    "a branch on one": (lambda a, b: branching(a), 1, NUMERICAL),
    "a library's density": (lambda a, b: stats.norm.logpdf(0.3, a * b, 0.05), 1, EXACT),
    "a library's densities": (
        lambda a, b: stats.norm.logpdf([0.3, 0.6], anp.array([a, b]), 0.05).sum(),
        2,
        NUMERICAL,
    ),
    "an appended cell": (
        lambda a, b: np.array([9.0, 5, 7]) @ log(anp.append(anp.stack([a, b]), 1 - a - b)),
        2,
        EXACT,
    ),
    "numpy's numbers": (
        lambda a, b: np.float64(4) * anp.log1p(-a * b) + np.int64(3) * anp.sqrt(a * b),
        1,
        EXACT,
    ),
}


@pytest.mark.parametrize("name", TERMS)
def test_the_share_of_a_term_in_new_parameters(name):
    function, share, method = TERMS[name]
    model = CJS.with_term(me.Term(function, {"a": a, "b": b}))
    report, fit = model.identifiability(me.Design(4)), model.fit(DATA, starts=1)
    assert (report.rank, fit.rank, report.method) == (2 + share, 2 + share, method)
    assert ("rank is exact" in " ".join(str(report).split())) == (method == EXACT)
    assert fit.aic == pytest.approx(fit.neg2loglik + 2 * (2 + share))
    assert (fit.estimates("b").status[0] == "redundant") == (share < 2)


def last(group):
    return {"a": group.value(phi, 2), "b": group.value(p, 3)}


@pytest.mark.parametrize(
    ("function", "share", "method"),
    [
        (lambda a, b: binomial(a * b), 0, EXACT),
        (lambda a, b: binomial(b), 1, EXACT),
        (lambda a, b: -50 * (a / b - 1.1) ** 2, 1, EXACT),
        (lambda a, b: binomial(a, 28, 12) + binomial(b, 24, 16), 1, EXACT),
        (lambda a, b: 5 * log(a) + 5 * log(b), 0, NUMERICAL),
        (lambda a, b: branching(a * b), 0, NUMERICAL),
    ],
)
def test_a_term_on_the_last_survival_and_detection(function, share, method):
    model = BY_TIME.with_term(me.Term(function, last))
    for report in (model.identifiability(me.Design(4)), model.fit(DATA, starts=1).identifiability):
        assert (report.rank, report.method) == (5 + share, method)
        assert report.redundant == ([] if share else ["phi[time=3]", "p[time=4]"])


def test_the_product_that_a_term_tells_is_listed_with_its_standard_error():
    model = CJS.with_term(me.Term(lambda a, b: binomial(a * b), {"a": a, "b": b})).derive(both=a * b)
    fit = model.fit(DATA, starts=1)
    assert fit.identifiability.combinations == [a * b] and fit.identifiability.could_fix == ["b"]
    for row in (fit.combinations.iloc[0], fit.estimates("both").iloc[0]):
        assert (row.estimate, row.se) == pytest.approx((0.45, np.sqrt(0.45 * 0.55 / 40)), rel=1e-3)


def test_terms_are_judged_together():
    def rank(*functions):
        model = CJS
        for function in functions:
            model = model.with_term(me.Term(function, {"a": a, "b": b}))
        return model.identifiability(me.Design(4)).rank

    assert rank(lambda a, b: binomial(a * b), lambda a, b: binomial(b * a, 3, 4)) == 3
    assert rank(lambda a, b: binomial(a * b), lambda a, b: binomial(b)) == 4
    assert rank(lambda a, b: binomial(a) + log(b), lambda a, b: -log(b)) == 3


def test_a_term_for_each_group_with_a_list_of_quantities():
    def quantities(group):
        return {"both": [group.value(a), group.value(b)]}

    term = me.Term(lambda both: binomial(anp.prod(both)), quantities, each_group=True, parameters=[a, b])
    model = CJS.with_term(term).constrain(a="~ sex", b="~ sex")
    report = model.identifiability(me.Design(4, groups={"sex": ["f", "m"]}))
    assert (report.n_parameters, report.rank, report.method) == (6, 4, EXACT)


def test_a_term_is_judged_in_balls_where_the_model_needs_them():
    model = BY_TIME.with_links(phi="cloglog").with_term(me.Term(lambda q: binomial(q), {"q": a**b}))
    report = model.identifiability(me.Design(4))
    assert (report.n_parameters, report.rank, report.method) == (8, 6, "ball arithmetic")


@pytest.mark.parametrize(("informs", "rank", "declared"), [(["a", "b"], 4, 0), (["a"], 3, 1), ([], 2, 1)])
def test_informs_can_only_lower_a_share_and_the_verdict_says_so(informs, rank, declared):
    term = me.Term(lambda a, b, c: binomial(a) + binomial(b), {"a": a, "b": b, "c": c}, informs=informs)
    report = CJS.with_term(term).identifiability(me.Design(4))
    text = " ".join(str(report).split())
    assert (report.rank, "as it declares" in text, "rank is exact" in text) == (rank, declared, not declared)


@pytest.mark.parametrize(
    ("name", "formulas", "rank", "proved"),
    [
        ("closed", {"p": "~ time"}, 6, True),
        ("closed", {"p": "~ sex", "f0": "~ sex"}, 4, True),
        ("jolly_seber", {"p": "~ 1", "entry": "~ time"}, 7, True),
        ("jolly_seber", dict.fromkeys(["phi", "p", "entry"], "~ time"), 12, False),
    ],
)
def test_a_full_likelihood_adds_one_for_each_group(name, formulas, rank, proved):
    design = me.Design(5, groups={"sex": ["f", "m"]} if "f0" in formulas else None)
    report = me.load_model(name, likelihood="full").constrain(**formulas).identifiability(design)
    assert (report.rank, report.method) == (rank, EXACT)
    assert ("rank is exact" in " ".join(str(report).split())) == proved


@pytest.mark.parametrize(
    ("survival", "words"),
    [(sp.Min(a + b / 2, 0.99), "one side of a kink"), (sp.erf(a), "without error bounds")],
)
def test_what_balls_cannot_prove_is_not_called_exact(survival, words):
    model = me.Model(
        ["alive", "dead"], ["0", "1"], [1, 0], [[survival, me.REST], [0, 1]], [[1 - p, p], [1, 0]]
    )
    text = " ".join(str(model.identifiability(me.Design(4))).split())
    assert words in text and "rank is exact" not in text
