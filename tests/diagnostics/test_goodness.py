import numpy as np
import pandas as pd
import pytest
from scipy import stats

from multievent.data.histories import Histories
from multievent.diagnostics.goodness import goodness_of_fit
from multievent.errors import DataError, LimitError
from tests.diagnostics.goodness_simulation import simulate


def strings(data):
    return [data.history(record) for record in range(data.n_records)]


def assert_same_tests(data, other, **options):
    pd.testing.assert_frame_equal(goodness_of_fit(data, **options).tests, goodness_of_fit(other).tests)


def test_a_true_cjs_model_is_rejected_at_about_the_nominal_rate():
    results = [goodness_of_fit(simulate(seed, 1500)) for seed in range(200)]
    rejections = sum(result.p_value < 0.05 for result in results)
    assert stats.binom.ppf(0.005, 200, 0.05) <= rejections <= stats.binom.ppf(0.995, 200, 0.05)
    assert np.mean([result.c_hat for result in results]) == pytest.approx(1, abs=0.07)


@pytest.mark.slow
def test_a_true_multistate_model_is_rejected_at_about_the_nominal_rate():
    results = [goodness_of_fit(simulate(seed, 4000, 6, states=2)) for seed in range(200)]
    assert sum(result.p_value < 0.05 for result in results) <= stats.binom.ppf(0.995, 200, 0.05)
    assert np.mean([result.c_hat for result in results]) == pytest.approx(1, abs=0.07)


def test_transients_are_found_by_3sr_alone():
    tables = [goodness_of_fit(simulate(seed, 1500, transients=0.3)).tests for seed in range(20)]
    assert all(table.at["3.SR", "p_value"] < 0.05 and table.at["3.SR", "signed"] > 2 for table in tables)
    assert sum(table.at["2.CT", "p_value"] < 0.05 for table in tables) <= 4


@pytest.mark.parametrize(
    ("fault", "test", "suggests", "model"),
    [
        ({"transients": 0.3}, "3.SR", "Transients", "I(Age > 0)"),
        ({"after_capture": 0.75}, "2.CT", "Trap-happiness", "trap_effect=True"),
        ({"after_capture": 0.25}, "2.CT", "Trap-shyness", "trap_effect=True"),
        ({"states": 2, "transients": 0.3}, "3G.SR", "Transients", "I(Age > 0)"),
        ({"states": 3, "memory": 0.4}, "WBWA", "Memory", '"memory"'),
        ({"states": 2, "after_capture": 0.75}, "M.ITEC", "trap dependence", "unobservable"),
    ],
)
def test_a_fault_is_named_with_a_model_to_try(fault, test, suggests, model):
    result = goodness_of_fit(simulate(1, 6000, **fault))
    assert result.tests.drop("overall")["c_hat"].idxmax() == test
    advice = result.advice.set_index("test").loc[test]
    assert suggests in advice["suggests"] and model in advice["model"]
    assert suggests in repr(result) and suggests in result._repr_html_()


def test_a_fault_in_one_group_of_many_is_still_named():
    parts = [strings(simulate(seed, 400, transients=0.35 * (seed == 0))) for seed in range(16)]
    sites = np.repeat(list("abcdefghijklmnop"), 400)
    result = goodness_of_fit(Histories(sum(parts, []), covariates={"site": sites}))
    assert result.tests.loc["3.SR", ["p_value", "signed_p_value"]].min() > 0.05
    assert ["3.SR", "a"] in result.advice[["test", "group"]].to_numpy().tolist()


def test_3sr_by_hand_counts_a_loss_as_seen_but_not_as_released():
    data = Histories(["111", "110", "011", "010", "110", "011"], counts=[20, 10, 12, 30, -50, -3])
    expected = stats.chi2_contingency([[20, 10], [15, 30]], correction=False)
    result = goodness_of_fit(data)
    assert (result.statistic, result.df) == (pytest.approx(expected.statistic), 1)
    assert result.p_value == pytest.approx(expected.pvalue)


@pytest.mark.parametrize("states", [1, 3])
def test_results_repeat_exactly_however_records_are_ordered_or_pooled(states):
    data = simulate(2, 2000, 6, states=states)
    other = data.take(np.arange(2000)[::-1]).collapse()
    pd.testing.assert_frame_equal(
        goodness_of_fit(data).components, goodness_of_fit(other).components, check_exact=True
    )


def test_groups_are_the_categorical_covariates_unless_named():
    rng = np.random.default_rng(3)
    sex, plot = rng.choice(["f", "m"], 900), rng.integers(3, size=900)
    data = simulate(3, 900).with_covariates(sex=sex, plot=plot, mass=rng.random(900))
    result = goodness_of_fit(data)
    apart = [goodness_of_fit(data.take(sex == level)) for level in "fm"]
    assert result.statistic == pytest.approx(sum(part.statistic for part in apart))
    assert result.groups.at[("m", "overall"), "df"] == apart[1].df
    assert "f, 2" in goodness_of_fit(data, by=["sex", "plot"]).groups.index
    assert goodness_of_fit(data, by="plot").by == ("plot",)
    assert_same_tests(data, simulate(3, 900), by=[])


def test_a_state_that_a_group_never_visits_does_not_stop_its_tests():
    two, three = simulate(4, 2000, 6, states=2), simulate(5, 2000, 6, states=3)
    data = Histories(strings(two) + strings(three), covariates={"g": ["a"] * 2000 + ["b"] * 2000})
    pd.testing.assert_frame_equal(goodness_of_fit(data).groups.loc["a"], goodness_of_fit(two).tests)


def test_codes_without_animals_do_not_make_the_data_multistate():
    data = simulate(6, 500)
    assert_same_tests(Histories([*strings(data), "0220000"], counts=[1] * 500 + [0]), data)


def test_recode_merges_states():
    data = simulate(7, 800, states=2)
    assert_same_tests(data, Histories([row.replace("2", "1") for row in strings(data)]), recode={2: 1})


@pytest.mark.parametrize("states", [1, 2])
def test_an_occasion_that_nobody_sampled_is_left_out(states):
    data = simulate(8, 900, 6, states=states)
    dotted = Histories([f"{row[:3]}.{row[3:]}" for row in strings(data)])
    assert_same_tests(dotted, data)
    assert any("left out: 4" in note for note in goodness_of_fit(dotted).notes)


def test_dots_before_marking_and_after_a_loss_change_nothing():
    rows = strings(simulate(9, 600))
    counts = np.where(np.arange(600) % 9, 1, -1)
    dotted = [row.lstrip("0").rjust(7, ".") for row in rows]
    dotted = [row if n > 0 else row.rstrip("0").ljust(7, ".") for row, n in zip(dotted, counts, strict=True)]
    assert_same_tests(Histories(dotted, counts), Histories(rows, counts))


def test_dots_that_differ_among_marked_animals_need_groups():
    rows = strings(simulate(10, 600))
    dotted = [f"{row[:3]}.{row[4:]}" for row in rows[:300]]
    data = Histories(dotted + rows[300:], covariates={"site": ["a"] * 300 + ["b"] * 300})
    with pytest.raises(DataError, match=r"occasion 4, animal \d+ .* not looked for.*by="):
        goodness_of_fit(data, by=[])
    shortened = goodness_of_fit(Histories([row.replace(".", "") for row in dotted]))
    pd.testing.assert_frame_equal(goodness_of_fit(data).groups.loc["a"], shortened.tests)


def test_a_robust_design_is_tested_by_period():
    data, rng = simulate(11, 600, 5), np.random.default_rng(0)
    visits = np.array([[1, 0], [0, 1], [1, 1]])[rng.integers(3, size=(600, 5))] * data.events[:, :, None]
    robust = Histories(visits.reshape(600, 10), periods=[2] * 5)
    assert_same_tests(robust, data)
    assert "pooled by period" in goodness_of_fit(robust).notes[0]


@pytest.mark.parametrize("names", ["1", "12", "CD"])
@pytest.mark.parametrize("last_interval", [True, False])
def test_live_dead_pairs_are_tested_on_their_live_encounters(names, last_interval):
    spelling = str.maketrans("12"[: len(names)], names)
    rows = [row.translate(spelling) for row in strings(simulate(12, 900, 5, states=len(names)))]
    pairs = []
    for record, row in enumerate(rows):
        last = len(row.rstrip("0")) - 1
        reported = record % 3 == 0 and (last_interval or last < 4)
        pairs.append("".join(code + str(int(reported and at == last)) for at, code in enumerate(row)))
    # A recovered animal was released alive, whatever the sign of its count.
    counts = [-1 if "1" in pair[1::2] and record % 2 else 1 for record, pair in enumerate(pairs)]
    data = Histories(pairs, counts, layout="ldld")
    assert_same_tests(data, Histories(rows))
    assert "recoveries are left out" in goodness_of_fit(data).notes[0]


def test_a_code_that_ends_every_history_is_pointed_out():
    rows = strings(simulate(13, 600))
    with_deaths = Histories([row.replace("10000", "12000") if row.endswith("10000") else row for row in rows])
    assert "recode={'2': '0'}" in " ".join(goodness_of_fit(with_deaths).notes)
    assert_same_tests(with_deaths, Histories(rows), recode={"2": "0"})


def test_degrees_of_freedom_from_empty_rows_are_disclosed():
    one_cohort = simulate(14, 3000, 5, states=2)
    result = goodness_of_fit(one_cohort.take(one_cohort.events[:, 0] > 0))
    assert result.tests.loc["3G.SR", ["statistic", "df"]].tolist() == [0, 6]
    assert f"would be {result.statistic / (result.df - 6):.2f}" in " ".join(result.notes)


@pytest.mark.parametrize("rows", [["1000", "0100", "0000"], ["1.1.", "1.0."], ["1...", "2..."]])
def test_data_that_allow_no_test_do_not_pass_it(rows):
    result = goodness_of_fit(Histories(rows))
    assert result.df == 0 and np.isnan(result.p_value) and np.isnan(result.c_hat)
    assert "No test is possible" in repr(result)


def test_labels_stay_text_in_html():
    data = simulate(15, 400).with_covariates({"<i>": ["<b>&", "=1+1"] * 200})
    page = goodness_of_fit(data)._repr_html_()
    assert "&lt;b&gt;&amp;" in page and "&lt;i&gt;" in page
    assert "<b>" not in page and "<i>" not in page


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (["101"], {}, "me.Histories"),
        (Histories(["101", "110"], counts=[1, 2.5]), {}, "animal 2 .* is 2.5"),
        (Histories(["101"], counts=[0]), {}, "no animals"),
        (Histories(["000"]), {}, "ever seen"),
        (Histories(["11", "10"]), {}, "at least 3 occasions"),
        (Histories(["101"], covariates={"sex": ["f"]}), {"by": "Sex"}, "Did you mean 'sex'"),
        (Histories(["101", "110"], covariates={"sex": ["f", None]}), {}, "animal 2 .* 'sex'"),
        (Histories(["101"] * 30, covariates={"ring": [f"r{n}" for n in range(30)]}), {}, "30 groups"),
        (Histories(["101"]), {"recode": {"7": "1"}}, "names '7'"),
        (Histories(["101"]), {"recode": {"1": "."}}, "Give a state"),
        (Histories(["101"]), {"recode": ["1"]}, "must map"),
        (Histories(["101210"], periods=[2, 2, 2]), {}, "period 2, animal 1 .* more than one code"),
    ],
)
def test_what_cannot_be_tested_is_refused(data, options, message):
    with pytest.raises(DataError, match=message):
        goodness_of_fit(data, **options)


def test_too_many_states_are_refused():
    with pytest.raises(LimitError, match="recode="):
        goodness_of_fit(Histories([[code, 0, code] for code in range(1, 60)]))


def test_a_rejection_among_states_that_look_alike_comes_with_a_caution():
    results = [goodness_of_fit(simulate(seed, 600, states=6, stay=0.1)) for seed in range(12)]
    rejected = [result for result in results if result.tests.at["M.LTEC", "p_value"] < 0.05]
    assert len(rejected) >= 2
    for result in rejected:
        assert result.tests.at["M.LTEC", "cautious_p_value"] > 0.05
        assert result.tests.at["overall", "cautious_p_value"] >= result.p_value
        assert "Perhaps nothing" in result.advice.set_index("test").at["M.LTEC", "suggests"]
        for text in (repr(result), result._repr_html_()):
            assert all(
                part in text
                for part in ("M.LTEC may reject too often", "cautious p", "overall test and c-hat")
            )


@pytest.mark.parametrize(
    "options", [{"states": 2}, {"states": 3, "stay": 0.8}, {"states": 2, "after_capture": 0.75}]
)
def test_states_that_are_told_apart_draw_no_caution(options):
    result = goodness_of_fit(simulate(1, 20_000, **options))
    assert (
        result.tests["cautious_p_value"].isna().all() and "cautious" not in repr(result) and not result.notes
    )


@pytest.mark.slow
@pytest.mark.parametrize(("states", "animals"), [(4, 600), (6, 600), (6, 4000)])
def test_the_m_tests_hold_their_size_where_the_cautious_p_value_is_used(states, animals):
    tables = [goodness_of_fit(simulate(seed, animals, states=states, stay=0.1)).tests for seed in range(100)]
    for test in ("M.ITEC", "M.LTEC"):
        rejections = sum(table.loc[test, ["p_value", "cautious_p_value"]].max() < 0.05 for table in tables)
        assert rejections <= stats.binom.ppf(0.995, 100, 0.05)
