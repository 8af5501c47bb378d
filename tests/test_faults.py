"""Faults that users of other programs have met. Those of files are in tests/data."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import multievent as me

CJS = me.load_model("cjs")
VALUES = {"phi": 0.8, "p": 0.5}
THREE = me.load_model("multistate", states=["A", "B", "C"])
MOVES = {"S": 0.8, "p": 0.6, "psi": 0.2}


@pytest.fixture(scope="module")
def birds():
    design = me.Design(
        5, 150, groups={"sex": ["m", "f"]}, covariates={"grams": lambda r, n: r.normal(500, 60, n)}
    )
    return CJS.simulate(design, {"phi": lambda grams: 1 / (1 + np.exp(4 - grams / 100)), "p": 0.6}, seed=1)


def test_an_unknown_code():
    data = me.Histories(["110", "171"], names=["Ada", "Bo"])
    with pytest.raises(me.DataError, match=r"'7' at occasion 2 of animal Bo .* allows 0, 1, 2"):
        me.load_model("multistate", states=[1, 2]).fit(data)


def test_an_impossible_history():
    model = me.load_model("multistate", states=[1, 2]).fix("psi", 0, origin=2)
    with pytest.raises(me.DataError, match=r"animal 2 \(history 1201\) impossible at occasion 4"):
        model.fit(me.Histories(["1120", "1201"]))
    assert model.loglik(me.Histories(["1201"]), MOVES) == -np.inf


def test_an_animal_never_seen_where_all_must_have_been():
    p = sp.Symbol("p")
    closed = me.Model(["in"], ["0", "1"], [1], [[1]], [[1 - p, p]], condition="seen")
    with pytest.raises(me.DataError, match=r"Animal 2 \(history 000\) was never seen.*condition='none'"):
        closed.fit(me.Histories(["101", "000"]))


@pytest.mark.parametrize("n", [5, 40])
def test_a_covariate_with_a_gap(n):
    mass = np.arange(float(n))
    mass[3] = np.nan
    data = me.Histories(["110", "101", "100", "111", "011"] * (n // 5), covariates={"mass": mass})
    assert CJS.fit(data).converged
    with pytest.raises(me.DataError, match="'mass' has no usable value for animal 4"):
        CJS.constrain(phi="~ mass").fit(data)


def test_a_misspelt_name(birds):
    with pytest.raises(me.FormulaError, match="'sx'.*Did you mean 'sex'"):
        CJS.constrain(phi="~ sx").fit(birds)
    with pytest.raises(me.ModelError, match="Did you mean 'phi'"):
        CJS.constrain(Phi="~ sex")
    with pytest.raises(me.ValuesError, match="Did you mean 'phi'"):
        CJS.loglik(birds, {"pih": 0.5, "p": 0.5})
    with pytest.raises(me.PluginError, match="Did you mean 'cjs'"):
        me.load_model("CJS")
    with pytest.raises(me.ModelError, match="Did you mean 'states'"):
        me.load_model("multistate", state=[1, 2])


def test_first_capture_is_conditioned_on():
    assert np.exp(CJS.loglik(me.Histories(["11"]), VALUES)) == pytest.approx(0.4)


def test_an_animal_first_seen_on_the_last_occasion():
    before, after = me.Histories(["110", "101"]), me.Histories(["110", "101", "001"])
    assert CJS.loglik(after, VALUES) == CJS.loglik(before, VALUES)
    uncertain, values = (
        me.load_model("uncertain_state", states=[1, 2], unknown=3),
        MOVES | {"pi": 0.3, "delta": 0.9},
    )
    assert uncertain.loglik(after, values) - uncertain.loglik(before, values) == pytest.approx(np.log(0.27))


def test_detection_has_no_value_on_the_first_occasion():
    fit = CJS.constrain(p="~ time").fit(me.Histories(["111", "110", "101", "100", "011", "010"]))
    assert fit.estimates("p").time.tolist() == [2, 3]


def test_free_destinations_share_what_a_fixed_one_leaves():
    shares = [me.probability("psi", to=k) for k in range(1, 4)]
    model = me.Model(
        ["a"], range(4), [1], [[1]], [[me.REST, *shares]], condition="none", derived={"rest": 1 - sum(shares)}
    )
    fit = model.fix("psi", 0.2, to=2).fit(me.Histories(["0", "1", "2", "3"], [10, 20, 500, 10]))
    np.testing.assert_allclose(fit.estimates("psi").estimate, [0.4, 0.2, 0.2], rtol=1e-5)
    assert fit.estimates("rest").estimate[0] == pytest.approx(0.2, rel=1e-5)
    with pytest.raises(me.FormulaError, match="add up to more"):
        model.fix("psi", 0.6, to=[1, 2]).fit(me.Histories(["1"]))


@pytest.mark.parametrize(
    "formula", ["~ origin:destination", "~ 0 + origin:destination", "~ origin*destination"]
)
def test_an_interaction_of_labels(formula):
    data = THREE.simulate(me.Design(4, 300), MOVES, seed=1)
    fit = THREE.constrain(psi=formula).fit(data, starts=1)
    assert (fit.coefficients.parameter == "psi").sum() == 6
    assert fit.neg2loglik == pytest.approx(THREE.fit(data, starts=1).neg2loglik, abs=1e-6)


def test_eleven_states_renamed_and_reordered():
    numbers, letters = [str(k) for k in range(1, 12)], list("kjihgfedcba")
    model = me.load_model("multistate", states=numbers).constrain(psi="~ 1", p="~ 1")
    data = model.simulate(
        me.Design(4, 550),
        {"S": dict(zip(numbers, np.linspace(0.4, 0.8, 11), strict=True)), "p": 0.7, "psi": 0.02},
        seed=1,
    )
    first = model.fit(data, starts=1)
    other = me.load_model("multistate", states=sorted(letters)).constrain(psi="~ 1", p="~ 1")
    second = other.fit(data.replace(codes=["0", *letters]), starts=1)
    assert second.neg2loglik == pytest.approx(first.neg2loglik, abs=1e-6)
    assert first.estimates("S").state.tolist() == numbers
    np.testing.assert_allclose(second.estimates("S").estimate[::-1], first.estimates("S").estimate, atol=1e-5)


def test_a_whole_family_fixed_and_everything_fixed(birds):
    fit = CJS.constrain(p=0.6).fit(birds)
    assert (fit.rank, fit.estimates("p").status[0], fit.converged) == (1, "fixed", True)
    evaluation = CJS.constrain(**VALUES).fit(birds)
    assert evaluation.rank == 0 and evaluation.aicc == evaluation.neg2loglik
    assert evaluation.neg2loglik == pytest.approx(-2 * CJS.loglik(birds, VALUES))
    assert "evaluation" in str(evaluation)


def test_equal_histories_in_two_groups(birds):
    plain = birds.replace(covariates=birds.covariates[["sex"]])
    model = CJS.constrain(phi="~ sex")
    assert plain.collapse().n_records < 70
    assert model.fit(plain.collapse()).neg2loglik == pytest.approx(model.fit(plain).neg2loglik, abs=1e-7)


@pytest.mark.parametrize("unit", [1e-3, 1e6])
def test_a_covariate_in_other_units(birds, unit):
    converted = birds.with_covariates(other=birds.covariates.grams * unit)
    grams = CJS.constrain(phi="~ grams + I(grams**2)").fit(birds, starts=1).predict("phi", grams=[400, 600])
    other = CJS.constrain(phi="~ other + I(other**2)").fit(converted, starts=1)
    predicted = other.predict("phi", other=[400 * unit, 600 * unit])
    np.testing.assert_allclose(predicted[["estimate", "se"]], grams[["estimate", "se"]], rtol=1e-4)


def test_a_long_interval_in_a_model_with_movement():
    with pytest.warns(me.MultieventWarning, match=r"movement \(psi\) is not scaled.*'\.'"):
        THREE.loglik(me.Histories(["ABC"], intervals=[1, 2]), MOVES)


def test_unequal_intervals_that_a_model_ignores(recwarn):
    phi, p = sp.symbols("phi p")
    data = me.Histories(["111"], intervals=[1, 2.5])
    assert CJS.loglik(data, VALUES) == pytest.approx(np.log(0.8**3.5 / 4))
    assert not recwarn
    with pytest.warns(me.MultieventWarning, match="never uses me.INTERVAL"):
        me.Model(["a", "d"], ["0", "1"], [1, 0], [[phi, 1 - phi], [0, 1]], [[1 - p, p], [1, 0]]).loglik(
            data, VALUES
        )


def test_an_optimiser_that_stops_early(birds):
    fit = CJS.constrain(phi="~ time", p="~ time").fit(birds, max_iterations=1, starts=1)
    assert not fit.converged and "NOT CONVERGED" in str(fit)
    assert fit.estimates("phi")[["se", "lower", "upper"]].isna().all(axis=None)


def test_a_singular_hessian_gives_no_intervals():
    fit = CJS.fit(me.Histories(["11", "10"], [30, 70]))
    for name in ("phi", "p"):
        assert fit.estimates(name).status[0] == "redundant"
        assert fit.estimates(name)[["se", "lower", "upper"]].isna().all(axis=None)


def test_several_optima():
    x = me.real("x")
    chance = 0.5 / (1 + (x**2 - 1) ** 2 + (x - 1) ** 2 / 20)
    fit = me.Model(["a"], ["0", "1"], [1], [[1]], [[me.REST, chance]], condition="none").fit(
        me.Histories(["1"], [50])
    )
    assert fit.estimates("x").estimate[0] == pytest.approx(1, abs=1e-4)
    assert len(fit.optima) == 2 and fit.optima.neg2loglik.is_monotonic_increasing
    assert f"{fit.optima.neg2loglik[1]:.2f}" in str(fit)


def test_a_history_of_two_thousand_occasions():
    assert CJS.loglik(me.Histories(["10" * 1000]), VALUES) == pytest.approx(1998 * np.log(0.4) + np.log(0.6))


@pytest.mark.parametrize(
    ("values", "accepted"),
    [
        (MOVES, True),
        (MOVES | {"S": {"A": 0.5, "B": 0.6, "C": [0.7, 0.8]}}, True),
        (MOVES | {"p": 1}, True),
        (MOVES | {"psi": 0.6}, False),
        (MOVES | {"p": 1.2}, False),
        (MOVES | {"S": {"A": 0.5}}, False),
        (MOVES | {"S": [0.5] * 7}, False),
        (MOVES | {"S": "high"}, False),
        (MOVES | {"q": 0.5}, False),
        ({"S": 0.5, "p": 0.5}, False),
    ],
)
def test_simulate_and_loglik_agree_about_values(values, accepted):
    design = me.Design(3, 30)
    data = THREE.simulate(design, MOVES | {"p": 1}, seed=1)
    for call in (lambda: THREE.simulate(design, values), lambda: THREE.loglik(data, values)):
        if accepted:
            assert call()
        else:
            with pytest.raises(me.ValuesError):
                call()


def test_live_detection_on_the_occasion_that_holds_only_recoveries(recwarn):
    data = me.Histories(["1010", "1000"], layout="ldld")
    assert CJS.fix("p", 0, recoveries_only=1).loglik(data, VALUES) == pytest.approx(np.log(0.4 * 0.6))
    assert not recwarn
    with pytest.warns(me.MultieventWarning, match="recoveries_only=1"):
        CJS.loglik(data, VALUES)


def test_a_study_invents_no_truth_for_a_value_that_was_not_given():
    full = me.load_model("closed", likelihood="full")
    table = me.study(full, me.Design(5, 100), {"p": 0.3}, replicates=2, workers=1).table
    assert table.set_index("quantity").truth.to_dict() == pytest.approx(
        {"p": 0.3, "f0": np.nan, "abundance": 100}, nan_ok=True
    )


def test_labelled_covariates_are_read_by_their_labels():
    rain = {2003: 3.0, 2000: 9.0, 2001: 1.0, 2002: 2.0}
    for given in (rain, pd.Series(rain), pd.Series([1.0, 2, 3], index=[7, 5, 6])):
        data = me.Histories(["1111"], occasions=range(2001, 2005), occasion_covariates={"rain": given})
        np.testing.assert_array_equal(data.schedule.occasion_covariates["rain"], [1, 2, 3, np.nan])
    with pytest.raises(me.DataError, match="no value for occasion 2002"):
        data.with_covariates(occasion_covariates={"rain": {2001: 1, 2003: 3}})
    named = me.Histories(["11", "10", "01"], names=list("abc"))
    assert named.with_covariates(w=pd.Series([3, 1, 2], index=list("cab"))).covariates.w.tolist() == [1, 2, 3]


def test_numbered_groups_are_a_factor():
    assert (
        CJS.constrain(phi="~ site").identifiability(me.Design(4, groups={"site": [1, 2, 3]})).n_parameters
        == 4
    )


def test_a_group_never_seen_again_has_no_survival_estimate():
    histories, counts = (
        ["1100", "1010", "1110", "1000", "0110", "0101", "1000", "0100"],
        [10, 5, 8, 20, 9, 4, 15, 15],
    )
    fit = CJS.constrain(phi="~ g", p="~ g").fit(me.Histories(histories, counts, {"g": list("aaaaaabb")}))
    assert fit.estimates("phi").status.tolist() == ["estimable", "redundant"]
