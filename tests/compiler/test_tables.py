"""A table's rows, columns and intervals follow from the structure of the model."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import special

import multievent as me

pytestmark = pytest.mark.filterwarnings("error::multievent.errors.MultieventWarning")
CJS = me.load_model("cjs")
phi, p = me.probability("phi"), me.probability("p")
FIGURES = ["estimate", "se", "lower", "upper"]


@pytest.fixture(scope="module")
def birds():
    covariates = {"mass": lambda random, n: random.normal(20, 2, n)}
    design = me.Design(6, 60, groups={"sex": ["F", "M"], "marked_at": ["0", "2"]}, covariates=covariates)
    return CJS.simulate(design, {"phi": [0.8, 0.6, 0.7, 0.5, 0.75], "p": {"F": 0.5, "M": 0.7}}, seed=1)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: 1 - x**60,
        lambda x: 1 - sp.exp(-200 * x),
        lambda x: sp.Max(x, 0.52),
        lambda x: 1 + x / 10**15,
    ],
)
def test_rows_that_are_alike_only_at_some_values_stay_apart(birds, function):
    fit = CJS.constrain(phi="~ time").derive(x=function(phi)).fit(birds, starts=1)
    table = fit.estimates("x")
    assert table.time.tolist() == [1, 2, 3, 4, 5]
    assert table.estimate.tolist() == pytest.approx(
        [float(function(x)) for x in fit.estimates("phi").estimate]
    )


def test_the_chance_of_being_seen_on_many_visits_differs_by_sex():
    model = me.load_model("robust_design", emigration="none").constrain(p="~ sex")
    design = me.Design(periods=[60] * 2, releases=40, groups={"sex": ["F", "M"]})
    fit = model.fit(model.simulate(design, {"S": 0.8, "p": {"F": 0.01, "M": 0.04}}, seed=1), starts=1)
    by_sex = fit.estimates("p_star").groupby("sex").estimate.first()
    assert by_sex.tolist() == pytest.approx(1 - (1 - fit.estimates("p").estimate) ** 60)


def test_rows_that_are_the_same_function_merge(birds):
    odds = p / (1 - p)
    model = CJS.constrain(phi="~ I(cos(pi * Time / 2))", p="~ sex + Time")
    fit = model.derive(ratio=me.next_occasion(odds) / odds, special=sp.erf(phi)).fit(birds, starts=1)
    slope = fit.coefficients.set_index("term").estimate["Time"]
    assert fit.estimates("ratio").estimate.tolist() == pytest.approx([np.exp(slope)])
    for name in ("phi", "special"):
        assert fit.estimates(name).Time.tolist() == ["0, 4", "1, 3", 2]


def test_a_condition_has_a_column_and_long_labels_are_shortened():
    design = me.Design(13, 30, groups={"marked_at": [str(age) for age in range(12)]})
    data = CJS.simulate(design, {"phi": 0.7, "p": 0.6}, seed=1)
    model = CJS.constrain(phi="~ I(Age + marked_at < 9)")
    fit = model.fit(data, starts=1)
    table, condition = fit.estimates("phi"), "I(Age + marked_at < 9)"
    assert list(table.columns[:4]) == ["Age", "marked_at", condition, "estimate"]
    intercept, slope = fit.coefficients.estimate[:2]
    assert table.estimate.tolist() == pytest.approx(special.expit(intercept + slope * table[condition]))
    assert table[["Age", "marked_at"]].map(len).max(axis=None) <= 50
    values = {"phi": table, "p": fit.estimates("p")}
    assert -2 * CJS.loglik(data, values) == pytest.approx(fit.neg2loglik)
    assert fit.predict("phi", Age=[1, 7], marked_at=2)[condition].tolist() == [True, False]
    assert condition not in fit.plot("phi", "Age").get_legend().get_title().get_text()


def test_conditions_on_classes_and_on_animals(birds):
    classes, heavy = "cut(Age, c(0, 1, 9), right=FALSE)", "I(mass > 20)"
    fit = CJS.constrain(phi=f"~ {classes} + {heavy}").derive(death=1 - phi).fit(birds, starts=1)
    for table in (fit.estimates("phi"), fit.estimates("death"), fit.predict("phi", mass=[19, 21])):
        assert table[heavy].tolist() == (table.mass > 20).tolist()
        assert table[classes].tolist() == ["[0,1)" if age == 0 else "[1,9)" for age in table.Age]


def test_states_have_names_in_tables_and_codes_everywhere(tmp_path):
    plain = me.load_model("multistate", states=[1, 2, 3], unobservable=[])
    named = me.load_model("multistate", states={1: "north", 2: "south", 3: "east"})
    values = {"S": {"1": 0.8, "2": 0.6, "3": 0.6}, "p": 0.6, "psi": 0.2}
    data = plain.simulate(me.Design(4, 150), values, seed=1)
    right = plain.constrain(S="~ I(state == 1)").fix("p", 0.6, state=2).fit(data, starts=1)
    for formula, state in (("~ I(state == 1)", 2), ("~ I(state %in% c('north'))", "south")):
        fit = named.constrain(S=formula).fix("p", 0.6, state=state).fit(data, starts=1)
        assert fit.neg2loglik == pytest.approx(right.neg2loglik)
    fit.save(tmp_path / "fit.mev")
    for result in (fit, me.load(tmp_path / "fit.mev")):
        assert result.estimates("S").state.tolist() == ["north", "south, east"]
        assert result.estimates("fidelity").state.tolist() == ["north", "south", "east"]
        assert result.estimates("psi").destination[:2].tolist() == ["south", "east"]
    for state in (3, "east"):
        row = fit.predict("p", state=state)
        assert (row.state.item(), row.estimate.item()) == (
            "east",
            pytest.approx(right.estimates("p").estimate[2]),
        )
    tables = {name: fit.estimates(name) for name in ("S", "p", "psi")}
    assert -2 * named.loglik(data, tables) == pytest.approx(fit.neg2loglik)
    by_name = values | {"S": {"north": 0.8, "south": 0.6, "east": 0.6}}
    assert named.loglik(data, by_name) == pytest.approx(plain.loglik(data, values))
    assert "p[state=north]" in fit.identifiability.estimable
    assert list(fit.state_probabilities().columns) == ["north", "south", "east", "dead"]
    assert me.compare([fit]).estimates("p").state.tolist() == ["north", "south", "east"]
    study = me.study(named, me.Design(4, 90), values, replicates=1, quantities="S", workers=1).table
    assert dict(zip(study.level, study.truth, strict=True))["state=north"] == 0.8


def test_states_that_are_pairs_name_their_sites():
    model = me.load_model("memory", states={"1": "north", "2": "south"})
    assert "p[state=south]" in model.identifiability(me.Design(4)).estimable


@pytest.mark.parametrize("names", [{"1": "a", "2": "a"}, {"1": "2", "2": "b"}, {"1": "dead", "2": "b"}])
def test_a_name_must_be_a_states_own(names):
    with pytest.raises(me.ModelError, match="cannot be called"):
        me.load_model("multistate", states=names)


@pytest.fixture(scope="module")
def sites():
    design = me.Design(5, 40, groups={"site": ["1", "2", "3", "4"]})
    truth = {"phi": lambda site, time: special.expit(int(site) - 2 + time % 2), "p": 0.7}
    return CJS.simulate(design, truth, seed=1)


def test_a_prediction_has_the_effects_whose_levels_it_names(sites):
    fit = CJS.constrain(phi="~ (1 | site) + (1 | time)").fit(sites, starts=1)
    table = fit.estimates("phi")
    both = fit.predict("phi", table[["site", "time"]].astype({"site": int}))
    np.testing.assert_allclose(both[FIGURES], table[FIGURES])
    logits = special.logit(table.pivot(index="site", columns="time", values="estimate"))
    for name, margin in (("site", logits[1]), ("time", logits.loc["1"])):
        alone = special.logit(fit.predict("phi", {name: margin.index}).estimate)
        assert np.diff(alone) == pytest.approx(np.diff(margin)) and np.ptp(alone) > 0.3
    assert fit.predict("phi").estimate.item() == pytest.approx(
        fit.estimates("phi", effects=False).estimate.item()
    )


def test_a_prediction_has_the_effects_whose_levels_it_lists(sites):
    fit = CJS.constrain(phi="~ site + (1 | site:time)").fit(sites, starts=1)
    table = fit.estimates("phi").query("time == 2")
    np.testing.assert_allclose(fit.predict("phi", time=2)[FIGURES], table[FIGURES])


def test_a_counter_selects_the_level_that_it_counts(birds):
    fit = CJS.constrain(phi="~ time").fit(birds, starts=1)
    assert fit.predict("phi", Time=2).estimate.tolist() == [fit.estimates("phi").estimate[2]]


def movers(to_c, **formulas):
    model = me.load_model("multistate", states=["A", "B", "C"]).constrain(S=1, p=1, **formulas)
    return model, me.Histories(["AA", "AB", "AC"], counts=[3, 14, to_c])


def test_an_interval_is_a_share_of_what_the_fixed_cells_leave():
    """3 of the 6 that did not go to B went to C, so the logit of that share is 0 with variance 4 / 6."""
    model, data = movers(3)
    fit = model.fix("psi", 0.7, origin="A", destination="B").fit(data)
    want = 0.3 * special.expit(np.array([-1.959964, 1.959964]) * np.sqrt(4 / 6))
    tables = fit.estimates("psi").query("destination == 'C'"), fit.estimates("fidelity")
    for table in (*tables, fit.predict("psi", origin="A", destination="C")):
        assert table[["lower", "upper"]].iloc[0].tolist() == pytest.approx(want, abs=1e-5)
    averaged = me.compare([fit]).estimates("psi").query("origin == 'A' and destination == 'C'")
    assert averaged[["lower", "upper"]].iloc[0].tolist() == pytest.approx(want, abs=1e-5)


def test_a_profile_ends_where_the_share_does():
    model, _ = movers(3)
    fit = model.fix("psi", 0.7, origin="A", destination="B").fit(me.Histories(["AB", "AC"], counts=[14, 6]))
    row = fit.profile("psi").query("origin == 'A' and destination == 'C'")
    assert row.status.item() == "boundary"
    assert [row.lower.item(), row.upper.item()] == pytest.approx(
        [0.3 * np.exp(-3.841459 / 12), 0.3], abs=1e-3
    )


def test_shares_that_are_equal_split_their_row():
    model, _ = movers(3, psi="~ 1")
    row = model.fit(me.Histories(["AA", "AB", "AC"], counts=[1, 7, 7])).estimates("psi").iloc[0]
    assert (row.estimate, row.upper) == pytest.approx((7 / 15, 0.5))


def test_a_derived_interval_keeps_to_its_range():
    derived = {"life": 1 / (1 - phi), "half": phi / 2, "gap": phi - (1 - phi), "rare": 3 * (phi * p) ** 20}
    few = CJS.derive(**derived).constrain(p=1)
    low = few.fit(me.Histories(["11", "10"], counts=[1, 9]))
    high = few.fit(me.Histories(["11", "10"], counts=[9, 1]))
    assert low.estimates("life").lower.item() == 1 and low.estimates("gap").lower.item() == -1
    assert high.estimates("half").upper.item() == 0.5 and high.estimates("gap").upper.item() == 1


def test_a_product_that_passes_one_only_in_a_corner_is_no_probability():
    chances = [me.probability(f"a{k}") for k in range(12)]
    shares = [x / 12 for x in chances]
    model = me.Model(["in"], list(range(13)), [1], [[1]], [[me.REST, *shares]], condition="none")
    data = me.Histories(np.arange(13)[:, None], counts=[12, *[99] * 12])
    row = (
        model.derive(x=3 * sp.Mul(*chances))
        .with_links(**{x.name: "logit" for x in chances})
        .fit(data, starts=1)
    )
    row = row.estimates("x").iloc[0]
    assert (row.estimate, row.status) == (pytest.approx(3 * 0.99**12, abs=1e-3), "estimable")


def test_separation_leaves_the_gap_open():
    x = np.r_[np.linspace(-2, -0.5, 15), np.linspace(0.5, 2, 15)]
    data = me.Histories(["10"] * 15 + ["11"] * 15, covariates={"x": x})
    fit = CJS.constrain(phi="~ x", p=1).derive(death=1 - phi).fit(data)
    for name in ("phi", "death"):
        table = fit.predict(name, x=[-3, -0.5, -0.45, 0, 0.3, 0.49, 0.5, 1.234])
        assert table.status.tolist() == ["boundary"] * 2 + ["redundant"] * 4 + ["boundary"] * 2
    assert set(fit.estimates("phi").status) == {"boundary"}


def test_a_plain_boundary_is_predicted_as_one():
    data = me.Histories(["11", "11", "10"], counts=[20, 10, 10], covariates={"sex": ["F", "M", "M"]})
    fit = CJS.constrain(phi="~ sex", p=1).fit(data)
    pd.testing.assert_frame_equal(fit.predict("phi", sex=["F", "M"]), fit.estimates("phi"))
    assert fit.estimates("phi").status.tolist() == ["boundary", "estimable"]


def test_separation_with_a_tie():
    x = np.repeat([5.0, 10, 15, 15, 20, 25], 5)
    data = me.Histories(["10"] * 15 + ["11"] * 15, covariates={"x": x})
    table = CJS.constrain(phi="~ scale(x)", p=1).fit(data).predict("phi", x=[5, 14.9, 15, 15.1, 25])
    assert table.status.tolist() == ["boundary", "redundant", "estimable", "redundant", "boundary"]


def test_the_range_of_a_function_that_reads_a_parameter_twice():
    derived = {"spread": phi * (1 - phi), "share": phi / (1 + phi)}
    fit = CJS.derive(**derived).constrain(p=1).fit(me.Histories(["11", "10"], counts=[4, 1]))
    assert [fit.estimates(name).upper.item() for name in derived] == pytest.approx([0.25, 0.5])


@pytest.mark.parametrize("name", ["status", "se", "estimate", "value", "median"])
def test_a_covariate_with_the_name_of_a_figure(birds, name):
    data = birds.with_covariates({name: birds.covariates.sex})
    model = CJS.constrain(p=f"~ {name}")
    fit = model.fit(data, starts=1)
    for table in (fit.estimates("p"), me.compare([fit]).estimates("p")):
        assert table.iloc[:, 0].tolist() == ["F", "M"] and set(table.status) == {"estimable"}
        assert -2 * model.loglik(data, {"phi": fit.estimates("phi"), "p": table}) == pytest.approx(
            fit.neg2loglik
        )


def test_a_list_of_values_is_in_the_order_of_the_table():
    sites = me.load_model("multistate", states=["A", "B"]).constrain(psi=0.2, p=0.6)
    mass = {"mass": lambda random, n: random.integers(0, 30, n)}
    for model, name, design, values in (
        (sites.constrain(S="~ time + state"), "S", me.Design(4, 60), {"S": 0.7}),
        (CJS.constrain(phi="~ mass + time", p=0.6), "phi", me.Design(3, 300, covariates=mass), {"phi": 0.7}),
    ):
        fit = model.fit(data := model.simulate(design, values, seed=1), starts=1)
        assert -2 * model.loglik(data, {name: list(fit.estimates(name).estimate)}) == pytest.approx(
            fit.neg2loglik
        )


def test_names_of_states_inside_expressions():
    model = me.load_model("multistate", states={"A": "north", "B": "south", "C": "east"}).constrain(
        psi=0.2, p=0.6
    )
    data = model.simulate(me.Design(3, 90, groups={"home": ["north", "west"]}), {"S": 0.7}, seed=1)
    for by_name, by_code in {
        "ifelse(state == 'east', 'north', as.character(state))": "I(state == 'B')",
        "I(as.character(state) == 'north' & home == 'north')": "I(state == 'A' & home != 'west')",
        "state.map({'north': 1, 'south': 0, 'east': 0})": "I(state == 'A')",
    }.items():
        named, coded = (
            model.constrain(S=f"~ {formula}").fit(data, starts=1) for formula in (by_name, by_code)
        )
        assert (named.rank, named.neg2loglik) == (2, pytest.approx(coded.neg2loglik))


def _measured_birds():
    design = me.Design(5, 30, covariates={"x": lambda random, n: random.normal(size=n)})
    return me.load_model("cjs").simulate(design, {"phi": 0.7, "p": 0.6}, seed=1)


def test_a_table_by_animal_keeps_the_levels_of_a_merged_row():
    fit = me.load_model("cjs").constrain(p="~ x").fix("p", 0.6, time=[2, 4]).fit(_measured_birds(), starts=1)
    assert {cell.levels for cell in fit.estimates("p")["time"]} == {(2, 4), (3, 5)}


def test_a_table_does_not_depend_on_what_was_asked_before():
    first = me.load_model("cjs").derive(first=lambda group: group.value(me.probability("p"), 0))
    fit = first.constrain(p="~ (1 | time)").fit(_measured_birds(), starts=1)
    fit.estimates("first")
    assert list(fit.estimates("p")["time"]) == [2, 3, 4, 5]


def test_a_sum_that_algebra_has_rewritten_keeps_its_range():
    psi = me.probability("psi", origin="A", destination="B")
    model = me.load_model("multistate", states=["A", "B", "C"]).derive(odds=psi / (1.25 - psi))
    data = model.simulate(me.Design(4, 24), {"S": 0.8, "p": 0.6, "psi": 0.3}, seed=2)
    upper = model.fit(data, starts=1).estimates("odds", level=0.999999999)["upper"].iloc[0]
    assert upper == pytest.approx(1 / 0.25)
