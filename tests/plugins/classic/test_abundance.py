"""Closed and Jolly-Seber models against direct sums and textbook formulas."""

import itertools
import pickle

import numpy as np
import pytest
from scipy.special import expit, gammaln

import multievent as me

HISTORIES = ["".join(h) for h in itertools.product("01", repeat=4) if "1" in h]


def closed_probability(history, p, c):
    chances = [c if "1" in history[:t] else p for t in range(len(history))]
    return np.prod([{"1": q, "0": 1 - q, ".": 1}[event] for event, q in zip(history, chances, strict=True)])


def open_probability(history, entry, phi, p):
    """A sum over the first and the last occasion alive."""
    total = 0
    for first, last in itertools.combinations_with_replacement(range(len(history)), 2):
        if "1" not in history[:first] + history[last + 1 :]:
            survival = np.prod(phi[first:last]) * (1 - phi[last] if last < len(phi) else 1)
            total += entry[first] * survival * closed_probability(history[first : last + 1], p, p)
    return total


def test_the_response_is_permanent_and_a_dot_catches_nobody():
    histories = [*HISTORIES, ".101", "0.10", "1.01", "..1."]

    def mixed(history):
        return 0.3 * closed_probability(history, 0.2, 0.5) + 0.7 * closed_probability(history, 0.6, 0.1)

    expected = sum(np.log(mixed(h) / (1 - mixed(h.replace("1", "0")))) for h in histories)
    values = {"pi": 0.3, "p": {1: 0.2, 2: 0.6}, "c": {1: 0.5, 2: 0.1}}
    found = me.load_model("closed", behaviour=True, classes=2).loglik(me.Histories(histories), values)
    assert found == pytest.approx(expected, abs=1e-9)


def test_simulated_histories_show_the_response():
    data = me.load_model("closed", behaviour=True).simulate(
        me.Design(4, 40_000), {"p": 0.3, "c": 0.7}, seed=1
    )
    counts = data.to_frame().groupby("ch")["freq"].sum()[HISTORIES]
    expected = 40_000 * np.array([closed_probability(h, 0.3, 0.7) for h in HISTORIES])
    assert np.abs((counts - expected) / np.sqrt(expected)).max() < 4


@pytest.mark.parametrize("likelihood", ["conditional", "full"])
def test_the_open_likelihood_with_unequal_intervals(likelihood):
    entry, intervals, f0 = [0.4, 0.1, 0.3, 0.2], np.array([1, 2, 0.5]), 6.5
    seen, never = (
        np.array([open_probability(h, entry, 0.7**intervals, 0.4) for h in some])
        for some in (HISTORIES, ["0000"])
    )
    expected = np.log(seen / (1 - never)).sum()
    values = {"entry": entry[1:], "phi": 0.7, "p": 0.4}
    if likelihood == "full":
        expected = np.log(seen).sum() + f0 * np.log(never[0]) + gammaln(15 + f0 + 1) - gammaln(f0 + 1)
        expected -= gammaln(np.array([8, 4, 2, 1]) + 1).sum()  # the first captures on each occasion
        values["f0"] = f0
    model = me.load_model("jolly_seber", likelihood=likelihood).constrain(entry="~ time")
    assert model.loglik(me.Histories(HISTORIES, intervals=intervals), values) == pytest.approx(
        expected, abs=1e-9
    )


def test_two_occasions_give_lincoln_and_petersen():
    data = me.Histories(["11", "10", "01"], [30, 70, 50])
    found = me.load_model("closed").constrain(p="~ time").fit(data, starts=1).estimates("abundance").iloc[0]
    assert found["estimate"] == pytest.approx(100 * 80 / 30)
    assert found["se"] == pytest.approx(np.sqrt(100 * 80 * 70 * 50 / 30**3), rel=1e-4)


def test_huggins_abundance_and_variance_with_a_covariate():
    model = me.load_model("closed").constrain(p="~ mass")
    design = me.Design(5, 300, covariates={"mass": lambda generator, n: generator.normal(size=n)})
    data = model.simulate(design, {"p": me.Coefficients(Intercept=-0.8, mass=0.7)}, seed=2)
    fit = model.fit(data, starts=1)
    rows = np.column_stack([np.ones(len(data)), data.covariates["mass"]])
    p = expit(rows @ fit.coefficients["estimate"])
    seen = 1 - (1 - p) ** 5
    slope = -(5 * p * (1 - seen) / seen**2) @ rows
    variance = ((1 - seen) / seen**2).sum() + slope @ fit.covariance.to_numpy() @ slope
    found = fit.estimates("abundance").iloc[0]
    assert [found["estimate"], found["se"] ** 2] == pytest.approx([(1 / seen).sum(), variance], rel=1e-6)
    assert found["lower"] > len(data)


@pytest.mark.parametrize("likelihood", ["conditional", "full"])
def test_numbers_present_follow_entry_survival_and_losses(likelihood):
    data = me.Histories([*HISTORIES, "1000", "1100", "0110"], [*range(20, 5, -1), -4, -3, -2])
    fit = me.load_model("jolly_seber", likelihood=likelihood).constrain(entry="~ time").fit(data, starts=1)
    total, phi, entry = (fit.estimates(name)["estimate"].to_numpy() for name in ("abundance", "phi", "entry"))
    present = [total[0] * (1 - entry.sum())]
    for lost, share in zip([4, 3, 2], entry, strict=True):
        present.append((present[-1] - lost) * phi[0] + total[0] * share)
    assert fit.estimates("present")["estimate"].tolist() == pytest.approx(present)
    assert fit.estimates("entrants")["estimate"].tolist() == pytest.approx(total * entry)


def test_numbers_present_are_withheld_if_marking_changes_survival():
    fit = me.load_model("jolly_seber").constrain(phi="~ I(Age > 0)").fit(me.Histories(HISTORIES), starts=1)
    with pytest.warns(me.MultieventWarning, match="time since first capture"):
        assert fit.estimates("present").empty


def grouped():
    covariates = {"sex": ["f", "m"] * 30, "mass": np.linspace(0, 1, 60)}
    return me.Histories(HISTORIES * 4, covariates=covariates)


def test_groups_that_share_f0_are_pointed_out():
    model = me.load_model("closed", likelihood="full").constrain(p="~ sex")
    with pytest.warns(me.MultieventWarning, match=r"f0 ~ C\(sex\)"):
        model.fit(grouped(), starts=1)
    by_sex = model.constrain(f0="~ C(sex)").fit(grouped(), starts=1)
    females = grouped().take(np.arange(0, 60, 2))
    alone = me.load_model("closed", likelihood="full").fit(females, starts=1).estimates("abundance")
    assert by_sex.estimates("abundance", by="sex")["estimate"][0] == pytest.approx(alone["estimate"][0])


@pytest.mark.parametrize("name", ["closed", "jolly_seber"])
@pytest.mark.parametrize(
    "formulas, message",
    [({"p": "~ mass"}, "individual covariate"), ({"f0": "~ time"}, "cannot vary by time")],
)
def test_the_full_likelihood_refuses_what_it_cannot_know(name, formulas, message):
    with pytest.raises(me.FormulaError, match=message):
        me.load_model(name, likelihood="full").constrain(**formulas).fit(grouped(), starts=1)


def test_a_response_needs_plain_occasions():
    with pytest.raises(me.DataError, match="without periods="):
        me.load_model("closed", behaviour=True).fit(me.Histories(HISTORIES, periods=[2, 2]))


def test_a_model_survives_the_trip_to_another_process():
    model, data = me.load_model("closed", behaviour=True, likelihood="full"), me.Histories(HISTORIES)
    values = {"p": 0.3, "c": 0.5, "f0": 4}
    assert pickle.loads(pickle.dumps(model)).loglik(data, values) == model.loglik(data, values)


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["conditional", "full"])
def test_intervals_cover_the_truth(likelihood):
    entry, n = [0.3, 0.2, 0.2, 0.1, 0.1, 0.1], 600
    present = n * np.convolve(entry, 0.75 ** np.arange(6))[:6]
    cases = {
        "closed": ({"behaviour": True}, {}, {"p": 0.3, "c": 0.5}, {"abundance": [n]}),
        "jolly_seber": (
            {},
            {"entry": "~ time"},
            {"phi": 0.75, "p": 0.45, "entry": entry[1:]},
            {"abundance": [n], "present": present, "entrants": n * np.array(entry[1:])},
        ),
    }
    for name, (options, formulas, values, truths) in cases.items():
        truth = me.load_model(name, **options).constrain(**formulas)
        model = me.load_model(name, likelihood=likelihood, **options).constrain(**formulas)
        fits = [model.fit(truth.simulate(me.Design(6, n), values, seed=s), starts=1) for s in range(300)]
        for quantity, true in truths.items():
            tables = [fit.estimates(quantity) for fit in fits]
            coverage = np.mean([(t["lower"] <= true) & (true <= t["upper"]) for t in tables], axis=0)
            print(name, likelihood, quantity, coverage.round(3))
            assert coverage == pytest.approx(0.95, abs=0.04)


def test_a_number_never_seen_that_runs_off_keeps_its_digits():
    fit = me.load_model("closed", likelihood="full").fit(me.Histories(["100", "010", "001"], [10, 10, 10]))
    # Without recaptures the supremum is that of three Poisson counts of 10.
    assert fit.neg2loglik == pytest.approx(-2 * (30 * np.log(10) - 30), abs=1e-4)
    assert fit.estimates("abundance").se.isna().all()
