import math

import pytest

import multievent as me

# Two live states. Survival, then movement; detection, then whether the state is recorded.
UNCERTAIN = """3
1
1 2 initial
i *
2
3 3 survival
s - *
- s *
- - *
3 3 movement
* m -
m * -
- - *
2
3 3 detection
* p -
* - p
* - -
3 4 assignment
* - - -
- d - *
- - d *
"""


@pytest.fixture
def pattern(tmp_path):
    def read(text, **options):
        (path := tmp_path / "birds.pat").write_text(text)
        return me.read_pattern(path, **options)

    return read


def test_a_history_has_esurges_probability(pattern):
    model = pattern(UNCERTAIN, states=["A", "B", "gone"], events=["0", "a", "b", "u"])
    values = {
        "i": 0.3,
        "s": {"A": 0.9, "B": 0.6},
        "m": {"A": 0.2, "B": 0.1},
        "p": {"A": 0.5, "B": 0.4},
        "d": 0.7,
    }
    # Detection on the first occasion is 1, but the state may go unrecorded.
    to_b = 0.3 * 0.9 * 0.2 + 0.7 * 0.6 * 0.9
    assert model.loglik(me.Histories(["ub"]), values) == pytest.approx(math.log(0.3 * to_b * 0.4 * 0.7))


def test_equal_letters_are_not_equal_values(pattern):
    model = pattern(UNCERTAIN)
    assert (model.states, model.events) == (("1", "2", "dead"), ("0", "1", "2", "3"))
    assert model.identifiability(me.Design(5)).n_parameters == 9
    assert model.constrain(s="~ 1").identifiability(me.Design(5)).n_parameters == 8


def test_a_letter_in_several_steps_is_several_families(pattern):
    model = pattern(UNCERTAIN.replace("* m -\nm * -", "* s -\ns * -").replace("i *", "p *"))
    assert set(model.parameters) == {"p_initial", "s_transition1", "s_transition2", "p_event1", "d"}


def test_an_initial_state_in_steps(pattern):
    model = pattern(UNCERTAIN.replace("1\n1 2 initial\ni *", "2\n1 2\ni *\n2 2\n* -\nj *"))
    values = {"i": 0.5, "j": 0.4, "s": 1, "m": 0, "p": 1, "d": 1}
    assert model.loglik(me.Histories(["11"]), values) == pytest.approx(math.log(0.5 + 0.5 * 0.4))


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (UNCERTAIN, {"states": ["A", "B"]}, "birds.pat: The pattern has 3 states"),
        (UNCERTAIN, {"events": "0abu"}, "The pattern has 4 events"),
        (UNCERTAIN.replace("- s *", "- s -"), {}, "Row 2 of the step at line 6 has no"),
        (UNCERTAIN.replace("i *", "p *").replace("- d - *", "- p_initial - *"), {}, "called p_initial"),
    ],
)
def test_faults_name_the_place(pattern, text, options, words):
    with pytest.raises(me.ModelError, match=words):
        pattern(text, **options)


def test_the_ruff_pattern_is_simulated_and_fitted(reference_data):
    model = me.read_pattern(reference_data / "July_13_gepat_no_t.pat")
    assert (len(model.states), len(model.events)) == (5, 2)
    # Two hidden classes, states 1-2 and 3-4, in each of which p depends on the last capture.
    model = model.constrain(p="~ origin", s="~ 1", i=0.5)
    values = {"s": 0.8, "p": {"1": 0.9, "2": 0.7, "3": 0.4, "4": 0.2}}
    me.testing.check_model(model, me.Design(10, 2000), values)
