import pickle

import numpy as np
import pytest
import sympy as sp

import multievent as me

phi, p, a, b, c = sp.symbols("phi p a b c")
CJS = {
    "states": ["alive", "dead"],
    "events": ["0", "1"],
    "initial": [1, 0],
    "transition": sp.Matrix([[phi, 1 - phi], [0, 1]]),
    "event": sp.Matrix([[1 - p, p], [1, 0]]),
}
DATA = me.Histories(["1101", "0110", "1000", "0011"])
VALUES = {"phi": 0.8, "p": 0.5}


def one_state(row):
    return me.Model(["a"], range(len(row)), [1], [[1]], [row], condition="none")


@pytest.mark.parametrize(
    "change",
    [
        {"initial": sp.Matrix([1, 0])},
        {"initial": sp.Matrix([[1, 0]])},
        {"initial": [sp.Matrix([[1]]), sp.Matrix([[1, 0]])]},
        {"initial": {"1": [1, 0]}},
        {"initial": np.array([1.0, 0.0])},
        {"transition": [[phi, me.REST], [0, me.REST]]},
        {
            "transition": [
                sp.Matrix([[phi / 4, 3 * phi / 4, 1 - phi], [0, 0, 1]]),
                sp.Matrix([[1, 0], [1, 0], [0, 1]]),
            ]
        },
        {"event": {"0": CJS["event"], 1: [CJS["event"], sp.eye(2)]}},
        {"event": [[1 - me.probability("p"), p], [1, 0]]},
    ],
)
def test_every_way_to_write_a_model_gives_one_likelihood(change):
    expected = np.log(0.4 * 0.4 * 0.4 * (0.4 * 0.6) * (0.2 + 0.4 * (0.2 + 0.4 * 0.6)) * 0.4)
    assert me.Model(**CJS | change).loglik(DATA, VALUES) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transition": [[phi, 0.99 - phi], [0, 1]]}, "transition, row alive sums to 0.99"),
        ({"transition": [[phi, p], [0, 1]]}, "row alive sums to p \\+ phi.*me.REST"),
        ({"transition": [[phi, 1 - phi]]}, "transition has 1 rows and needs 2"),
        ({"event": [[1 - p, p, 0], [1, 0, 0]]}, "event, row 1 has 3 cells and needs 2"),
        ({"event": [sp.Matrix([[1, 0, 0], [0, 0, 1]]), CJS["event"]]}, "step 2 has 2 rows and needs 3"),
        ({"event": [[me.REST, me.REST], [1, 0]]}, "only one in a row"),
        ({"event": [["1 - p", "p"], [1, 0]]}, "column 1 is '1 - p'.*not text"),
        ({"event": [[1.5, -0.5], [1, 0]]}, "is 1.5"),
        ({"event": [[me.REST, p**me.INTERVAL], [1, 0]]}, "span an interval"),
        ({"event": {"0": CJS["event"]}}, "previous event '1'"),
        ({"event": [[me.REST, me.positive("phi")], [1, 0]]}, "phi is declared in two ways"),
        ({"transition": sp.eye(2)}, "State dead is unreachable"),
        ({"initial": {"2": [1, 0]}}, "no event of the model"),
        ({"initial": {"1": [1, 0]}, "condition": "seen"}, "one row"),
        ({"states": ["alive", "alive"]}, "a name of its own"),
        ({"condition": "first-capture"}, "Did you mean 'first_capture'"),
        ({"derived": {"life": 1 / (1 - sp.Symbol("phy"))}}, "Did you mean 'phi'"),
        ({"derived": {"phi": phi}}, "name of a parameter"),
        ({"sojourn": {"alve": me.sojourn.poisson()}}, "Did you mean 'alive'"),
    ],
)
def test_a_faulty_model_is_refused_when_it_is_built(change, message):
    with pytest.raises(me.ModelError, match=message):
        me.Model(**CJS | change)


def test_rows_of_decimals_and_thirds_are_accepted():
    for row in ([0.1] * 10, [1 / 3] * 3):
        assert one_state(row).loglik(me.Histories(["1"]), {}) == pytest.approx(np.log(row[0]))


@pytest.mark.parametrize(
    "row",
    [
        [1 - a - b, a, b],
        [me.REST, a, b],
        [me.REST, a, a, b],
        [me.REST, a, b, 0.3],
        [me.REST, a, 0.3],
        [1 - c, c * a, c * b, c * (1 - a - b)],
        [1 - c, c * a, c * b, me.REST],
        [1 - c, c * a, c * b, c - c * a - c * b],
    ],
)
def test_a_row_stays_a_distribution_for_any_coefficients(row):
    problem = one_state(row)._compile(me.Histories([str(event) for event in range(len(row))]))
    for free in np.random.default_rng(0).normal(0, 6, (50, problem.size)):
        assert np.isfinite(problem.likelihood.value_and_gradient(free)[0])


def test_a_model_is_immutable_and_can_be_pickled():
    model = me.load_model("multistate", states=["A", "B"])
    with pytest.raises(AttributeError):
        model.name = "other"
    assert model.constrain(S="~ time").formulas["S"] == "~ time" != model.formulas["S"]
    assert str(pickle.loads(pickle.dumps(model))) == str(model)


def test_a_model_prints_with_the_names_of_its_states_and_events():
    model = me.Model(**CJS).constrain(phi="~ time").fix("p", 0, time=3)
    lines = [line.split() for line in str(model).splitlines()]
    assert ["alive", "phi", "1", "-", "phi"] in lines
    assert "p = 0 where time = 3" in str(model)
    assert r"\text{alive} & \phi & 1 - \phi" in model._repr_latex_()


def test_labels_stay_text_in_latex():
    survival = me.probability("s_1", site="}$\\bad")
    latex = me.Model(
        **CJS | {"states": ["<b>&", "50%"], "transition": [[survival, me.REST], [0, 1]]}
    )._repr_latex_()
    assert (
        "<b>" not in latex
        and "\\bad" not in latex
        and r"\text{50}\%" in latex
        and latex.count("$") - latex.count("\\$") == 4
    )
