import itertools
import pickle

import numpy as np
import pytest
import sympy as sp

import multievent as me
from multievent.identifiability import verdict
from tests.identifiability import cases
from tests.identifiability.cases import by_time, cjs, p, phi


@pytest.fixture(scope="module")
def data():
    return cjs().simulate(me.Design(5, 300), {"phi": 0.7, "p": 0.6}, seed=1)


@pytest.fixture(scope="module")
def fit(data):
    return by_time(cjs()).derive(both=phi * me.next_occasion(p)).fit(data, starts=1)


def test_the_dipper(reference_data):
    """Of the 98 birds released on occasion 6, 52 were caught on 7, so the last product is a binomial share."""
    fit = by_time(cjs()).fit(me.read(reference_data / "dipper.csv"), starts=1)
    assert (fit.n_parameters, fit.rank) == (12, 11)
    (row,) = fit.combinations.itertuples()
    assert row.combination == "p[time=7]*phi[time=6]"
    assert row.estimate == pytest.approx(0.5306, abs=5e-5)
    assert row.se == pytest.approx(np.sqrt(52 * 46 / 98**3), rel=1e-3)
    assert "p[time=7]*phi[time=6] = 0.5306 (SE 0.0504)" in str(fit)


def test_a_redundant_model_has_the_errors_of_its_identified_form(fit, data):
    identified = by_time(cjs()).fix("p", 1, time=5).fit(data, starts=1)
    assert (fit.rank, fit.aic) == (identified.rank, pytest.approx(identified.aic))
    columns, expected = ["estimate", "se", "lower", "upper"], identified.estimates("phi")
    np.testing.assert_allclose(fit.estimates("phi")[columns][:3], expected[columns][:3], rtol=1e-3)
    np.testing.assert_allclose(fit.combinations[columns], expected[columns][3:], rtol=1e-3)
    np.testing.assert_allclose(fit.estimates("both")[columns][3:], expected[columns][3:], rtol=1e-3)


def test_a_redundant_value_has_no_error_in_any_table(fit):
    for table in (fit.estimates("phi"), fit.predict("phi", time=[3, 4]), fit.coefficients):
        assert table.status.iloc[-1] == "redundant"
        assert table.se.isna().equals(table.status == "redundant")


def test_the_verdict_does_not_rest_on_convergence(data):
    rough = by_time(cjs()).fit(data, starts=1, max_iterations=1)
    assert (rough.rank, rough.estimates("p").status.iloc[-1]) == (7, "redundant")


def test_a_fit_can_be_pickled_after_its_verdict(fit):
    assert fit.identifiability.rank == 7
    assert pickle.loads(pickle.dumps(fit)).identifiability.redundant == ["phi[time=4]", "p[time=5]"]


def _never_missed():
    return me.Histories(
        ["1111", "1110", "1100", "1000", "0111", "0110", "0011", "0010"], counts=[9, 4, 6, 9] * 2
    )


@pytest.mark.parametrize("link", ["logit", "identity"])
def test_a_boundary_estimate_counts(link):
    model = cjs().with_links(p=link).derive(scaled=10 * p - 5, both=phi * p)
    fit = model.fit(_never_missed(), starts=1)
    assert (fit.rank, fit.identifiability.boundary, fit.identifiability.redundant) == (2, ["p"], [])
    assert fit.estimates("scaled").status.item() == "boundary"
    assert fit.estimates("both").se.item() == pytest.approx(fit.estimates("phi").se.item(), rel=1e-3)


def test_near_redundancy_is_reported_apart():
    """Counts in proportion to random emigration, where the Markovian model loses a rank."""
    model, values = cases.emigration(), {"S": 0.8, "e": 0.3, "r": 0.7, "p": 0.6}
    histories = ["1" + "".join(rest) for rest in itertools.product("01", repeat=4)]
    counts = [round(2000 * np.exp(model.loglik(me.Histories([h]), values))) for h in histories]
    fit = model.fit(me.Histories(histories, counts=counts), starts=1, start=values)
    assert (fit.rank, fit.identifiability.redundant) == (4, [])
    assert fit.identifiability.nearly_redundant == ["e", "r", "p"]
    assert "nearly" in str(fit)


def test_a_summary_names_a_label_swap():
    values = {"p1": 0.2, "p2": 0.7, "pi1": 0.4}
    fit = cases.mixture().fit(cases.mixture().simulate(me.Design(6, 500), values, seed=0), starts=2)
    assert "Swapping the labels of '1' and '2'" in str(fit)


def test_past_the_size_a_fit_runs_with_a_numerical_rank(data, monkeypatch):
    monkeypatch.setattr(verdict.require_size, "__defaults__", (5, *verdict.require_size.__defaults__[1:]))
    with pytest.raises(me.LimitError):
        by_time(cjs()).identifiability(data)
    fit = by_time(cjs()).fit(data, starts=1)
    assert (fit.rank, fit.identifiability.method) == (7, "numerical")
    assert fit.identifiability.redundant == ["phi[time=4]", "p[time=5]"]
    assert "The rank is numerical" in str(fit)
    monkeypatch.setattr(verdict.require_size, "__defaults__", (1, *verdict.require_size.__defaults__[1:]))
    assert cjs().fit(_never_missed(), starts=1).rank == 2


def test_the_variance_of_a_random_effect_gets_a_numerical_verdict():
    report = cjs().constrain(phi="~ (1 | time)").identifiability(me.Design(5))
    assert (report.n_parameters, report.rank, report.method) == (3, 3, "numerical")
    assert "simulated" in str(report)


def test_a_variance_that_two_occasions_cannot_tell_is_redundant():
    model = cjs().constrain(phi="~ (1 | individual)", p=0.9)
    report = model.identifiability(me.Histories(["11", "10"], counts=[70, 30]))
    assert (report.rank, set(report.redundant)) == (1, {"phi", "sd_phi_individual"})


def test_a_likelihood_of_the_models_own_gets_a_numerical_verdict():
    from autograd import numpy as anp

    def loglik(data, a, b):
        return 30 * anp.log(a * b) + 70 * anp.log(1 - a * b)

    fit = me.CustomModel(sp.symbols("a b"), loglik).fit(me.Histories(["11", "10"]), starts=1)
    assert (fit.rank, fit.identifiability.method, fit.identifiability.redundant) == (
        1,
        "numerical",
        ["a", "b"],
    )


def test_boundary_estimates_count_though_the_histories_give_only_their_product():
    known_fates = cjs().constrain(phi="~ time", p=1.0)
    data = me.Histories(["1111", "1000"], [15, 5])
    assert known_fates.identifiability(data).rank == 2
    fit = known_fates.fit(data)
    table = fit.estimates("phi")
    assert table.status.tolist() == ["estimable", "boundary", "boundary"]
    assert table.se[0] == pytest.approx(np.sqrt(0.75 * 0.25 / 20), rel=1e-4)
    assert fit.rank == fit.identifiability.rank == 3 and "a boundary" in str(fit.identifiability)


def test_the_end_of_a_ridge_is_no_corner():
    model, data = cjs().constrain(phi="~ time", p=1.0), me.Histories(["1.1", "1.0"], [15, 5])
    fit = model.fit(data, start={"phi": [1 - 1e-6, 0.75]}, starts=1)
    assert fit.rank == 1 and fit.estimates("phi").status.tolist() == ["redundant"] * 2


def test_a_corner_is_told_from_an_empty_occasion():
    """Nobody is caught at occasion 3, so its detection is 0, and the survivals around it are one product."""
    model = by_time(cjs())
    data = model.fix("p", 0, time=3).simulate(
        me.Design(5, [200, 200, 0, 200]), {"phi": 0.8, "p": 0.6}, seed=1
    )
    fit = model.fit(data, starts=1)
    assert fit.rank == 6
    assert fit.estimates("phi").status.tolist() == ["estimable", "redundant", "redundant", "redundant"]
