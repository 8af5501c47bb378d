"""Awkward data, bad options, and the things that could go wrong unnoticed."""

import pickle

import numpy as np
import pytest
from scipy import integrate, special, stats

import multievent as me
from multievent_state_uncertainty import from_barker_pairs, multievent_models
from tests.plugins.state_uncertainty.support import chance, estimates

KNOWN = {"S": 0.8, "leave": 0.2, "stay_away": 0.4, "p": 0.5}


def test_periods_that_do_not_add_up():
    with pytest.raises(me.DataError, match="adds up to 7 occasions, but there are 6: period 3"):
        me.Histories(["110101"], periods=[2, 2, 3])


@pytest.mark.parametrize(
    ("name", "options", "history"),
    [
        ("multistate", {"states": ["1", "2"]}, "1012"),
        ("robust_design", {"recoveries": True}, "1002"),
        ("memory", {}, "1021"),
    ],
)
def test_a_history_that_breaks_closure_names_the_animal_and_the_period(name, options, history):
    data = me.Histories(["1101", history], periods=[2, 2], occasions=[2019, 2020], names=["Ada", "Bo"])
    with pytest.raises(me.DataError, match=r"Bo.*period 2020, visit 2.*closure"):
        me.load_model(name, **options).fit(data)


def test_a_loss_ends_the_history_with_its_period():
    lost = me.Histories(["101000"], [-1], periods=[2] * 3)
    expected = 0.25 / 0.75 * 0.8 * 0.8 * 0.25
    assert np.exp(me.load_model("robust_design").loglik(lost, KNOWN)) == pytest.approx(expected)


def test_the_dead_and_the_closing_occasion_are_no_part_of_abundance():
    model = me.load_model("robust_design", recoveries=True).constrain(**KNOWN, r=0.3, F=0.9)
    data = me.Histories(["10110000", "10000010", "00001011"], [6, 3, 9], periods=[2, 2], layout="ldld")
    table = model.fit(data).estimates("abundance")
    assert list(table.time) == [1, 2]
    assert table.estimate.to_numpy() == pytest.approx([9 / 0.75, 12 / 0.75])


def test_a_period_without_fieldwork_has_no_abundance():
    data = me.Histories(["10..1.", "11..0."], [6, 3], periods=[2] * 3)
    table = me.load_model("robust_design").constrain(**KNOWN).fit(data).estimates("abundance")
    assert list(table.time) == [1, 3]
    assert table.estimate.to_numpy() == pytest.approx([9 / 0.75, 6 / 0.5])


def test_an_individual_effect_is_integrated_in_the_denominator_too():
    def mean(function):
        return integrate.quad(lambda z: function(special.expit(z)) * stats.norm.pdf(z), -9, 9)[0]

    model = me.load_model("robust_design", emigration="none").constrain(p="~ (1 | individual)")
    expected = mean(lambda p: p * (1 - p) * 0.8 * p * p) / mean(lambda p: 1 - (1 - p) ** 2)
    values = {"S": 0.8, "p": 0.5, "sd_p_individual": 1}
    assert chance(model, "1011", values, periods=[2, 2]) == pytest.approx(expected, rel=1e-6)


def test_an_open_period_may_have_one_visit_or_no_late_arrivals():
    model, values = me.load_model("robust_design", design="open"), KNOWN | {"stay": 0.7}
    first = 0.5 * 0.7 * 0.5 * (1 - 0.7 * 0.5) / (0.5 + 0.5 * 0.7 * 0.5 + 0.5 * 0.7 * 0.5 * 0.7 * 0.5)
    assert chance(model.constrain(entry=0), "1101", values, periods=[3, 1]) == pytest.approx(
        first * 0.64 * 0.5
    )
    early = model.fix("entry", 0, visit=me.LAST)
    fit = early.fit(early.simulate(me.Design(periods=[4] * 4), values | {"entry": 0.2}, seed=1), starts=1)
    assert fit.converged
    assert list(fit.estimates("entry").query("status == 'fixed'").visit) == [3]


def test_a_gap_before_a_visit_is_refused_with_a_behavioural_response():
    model, values = me.load_model("robust_design", behaviour=True), KNOWN | {"c": 0.3}
    with pytest.raises(me.DataError, match="period 2, visit 1"):
        chance(model, "11.1", values, periods=[2, 2])
    assert chance(model, "11..1.", values, periods=[2] * 3) == pytest.approx(0.2 * 0.64 * 0.76 * 0.5)


@pytest.mark.parametrize("seed", range(3))
def test_the_states_keep_their_names_when_errors_go_both_ways(seed):
    model = me.load_model("unknown_sex", errors=True)
    values = {"phi": {"male": 0.85, "female": 0.6}, "p": 0.7, "delta": 0.7, "error": 0.1, "pi": 0.5}
    fit = model.fit(model.simulate(me.Design(6, 300), values, seed=seed), seed=seed, workers=1)
    assert np.all(estimates(fit, "error") < 0.2)
    assert fit.estimates("phi").set_index("state").estimate.to_dict() == pytest.approx(
        values["phi"], abs=0.06
    )


def test_skipped_breeding_needs_no_chicks():
    model = me.load_model("recruitment", skip=1)
    data = model.simulate(me.Design(7, {"1": 1000}), {"S": 0.9, "p": 0.7, "resume": 0.6}, seed=1)
    fit = model.fit(data, starts=1)
    assert fit.rank == 3 and "resume" in str(fit)
    assert abs(estimates(fit, "resume")[0] - 0.6) < 4 * estimates(fit, "resume", "se")[0]


def test_the_age_at_first_breeding():
    model = me.load_model("recruitment", first_age=2, full_age=4).constrain(S=0.8, p=0.5, accession=0.3)
    table = model.fit(me.Histories(["J0101"])).estimates("first_breeding")
    assert list(table.at_age) == [2, 3, 4]
    assert table.estimate.to_numpy() == pytest.approx([0.3, 0.21, 0.49])


def test_barker_pairs():
    pairs = me.Histories(["101200", "120212", "001001"], [3, 2, 1], {"sex": ["m", "f", "m"]})
    data = from_barker_pairs(pairs, occasions=[2001, 2002, 2004, 2005], intervals=[1, 2, 1])
    assert [data.history(record) for record in range(3)] == ["1130", "1343", "0102"]
    assert (list(data.counts), list(data.covariates.sex)) == ([3, 2, 1], ["m", "f", "m"])
    assert (data.intervals, data.occasions[-1]) == ((1, 2, 1), 2005)
    model, values = (
        me.load_model("resighting", emigration="random"),
        {"S": 0.8, "r": 0.3, "R": 0.4, "R_dying": 0.1},
    )
    only_reports = model.loglik(from_barker_pairs(me.Histories(["12"])), values | {"p": 0.5})
    assert np.exp(only_reports) == pytest.approx(0.8 * 0.4 + 0.2 * 0.7 * 0.1)
    for history, message in (("101", "two characters"), ("1110", "Pair 1"), ("1013", "Pair 2")):
        with pytest.raises(me.DataError, match=message):
            from_barker_pairs(me.Histories([history]))
    with pytest.raises(me.DataError, match="a name for each pair"):
        from_barker_pairs(pairs, occasions=[2001, 2002, 2004])
    with pytest.raises(me.DataError, match="Give intervals= here"):
        from_barker_pairs(me.Histories(["1010"], intervals=[1, 2, 1]))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("robust_design", {"design": "shut"}, "closed, open, gateway"),
        ("robust_design", {"emigration": None}, "markov, random, none"),
        ("robust_design", {"recoveries": "no"}, "False, True"),
        ("robust_design", {"period_length": 0.2}, "leave period_length out"),
        ("robust_design", {"design": "gateway", "period_length": -1}, "above 0"),
        ("robust_design", {"emigration": "none", "survival_by_state": True}, "Allow emigration"),
        ("misclassified_breeding", {"with_calf": "N"}, "all different"),
        ("misclassified_state", {"states": 3}, "List at least 2"),
        ("misclassified_state", {"unknown": 2}, "all different"),
        ("misclassified_state", {"validation": [[46, 4], [9, 41]]}, "map each true state"),
        ("misclassified_state", {"validation": {"1": {"3": 4}}}, "recorded state"),
        ("misclassified_state", {"validation": {"1": {"1": 0.9}}}, "number of animals"),
        ("misclassified_state", {"validation": {}}, "no animals"),
        ("unknown_sex", {"unknown": 0}, "meanings of their own"),
        ("memory", {"states": ["A"]}, "List at least 2"),
        ("recruitment", {"first_age": 4}, "full_age=3 must be a whole number, 4 or more"),
        ("recruitment", {"skip": True}, "whole number"),
        ("recruitment", {"sites": ["A", "B"], "chicks": ["a"]}, "one code for each"),
        ("resighting", {"emigration": "none"}, "markov, permanent, random"),
    ],
)
def test_bad_options(name, options, message):
    with pytest.raises(me.ModelError, match=message):
        me.load_model(name, **options)


def test_models_can_be_sent_to_other_processes():
    validated = me.load_model("misclassified_state", validation={"1": {"1": 9, "2": 1}})
    for model in [validated, *map(me.load_model, multievent_models())]:
        assert str(pickle.loads(pickle.dumps(model))) == str(model)
