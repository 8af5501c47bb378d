import itertools

import matplotlib
import numpy as np
import pytest
import sympy as sp

import multievent as me
from multievent.report.cells import cell_text
from multievent.report.plots.diagram import scene_of
from tests.report.cases import cjs, drawn

MODELS = {
    "cjs": {},
    "closed": {},
    "joint_live_dead": {},
    "memory": {},
    "recruitment": {},
    "stopover": {"sojourn": "weibull"},
    "multistate": {"states": list("ABCDEFGHI")},
}


def texts(ax, gid):
    return [text.get_text() for text in drawn(ax, gid)]


def test_each_arrow_joins_its_states_and_bears_its_cell():
    a, b = sp.symbols("a b")
    model = me.Model(
        ["x", "y", "z"], ["0", "1"], [1, 0, 0], [[0, a, 1 - a], [b, 1 - b, 0], [0, 0, 1]], [[0.5, 0.5]] * 3
    )
    scene = scene_of(model._definition)

    def state_at(point):
        (name,) = (box.text for box in scene.states if box.holds(point, 0.1))
        return name

    arrows = {(state_at(arrow.points[0]), state_at(arrow.points[-1])): arrow.text for arrow in scene.arrows}
    assert arrows == {
        ("x", "y"): "a",
        ("x", "z"): "1 − a",
        ("y", "x"): "b",
        ("y", "y"): "1 − b",
        ("z", "z"): "",
    }


@pytest.mark.parametrize("steps", [True, False])
@pytest.mark.parametrize("name", MODELS)
def test_no_text_hides_a_state_and_no_arrow_crosses_one(name, steps):
    scene = scene_of(me.load_model(name, **MODELS[name])._definition, steps)
    for one, other in itertools.combinations(scene.states, 2):
        assert (np.abs(one.centre - other.centre) > one.half + other.half).any()
    lines = np.vstack([*(label.spine for label in scene.labels), *(a.points[1:] for a in scene.arrows)])
    assert not any(box.holds(lines).any() for box in scene.states)


def test_steps_stand_side_by_side_or_are_multiplied(ax):
    model = me.load_model("multistate", states=["A", "B"])
    model.plot(ax=ax)
    assert texts(ax, "state") == ["A", "B", "dead"] * 3
    assert {"step 1", "step 2", "ψ[A,B]", "1 − S[B]^Δt"} <= {*texts(ax, "label")}
    ax.clear()
    model.plot(steps=False, ax=ax)
    assert texts(ax, "state") == ["A", "B", "dead"]
    assert "S[A]^Δt·ψ[A,B]" in texts(ax, "label")


def test_a_sojourn_is_named_and_missing_labels_are_owned_up_to(ax):
    me.load_model("stopover", sojourn="poisson").plot(ax=ax)
    assert "present\nstay ~ poisson(extra)" in texts(ax, "state")
    ax.clear()
    me.load_model("multistate", states=list("ABCDEF")).plot(ax=ax)
    assert "too many arrows to label" in texts(ax, "notes")[0]


def test_a_figure_of_its_own_holds_all_the_text():
    matplotlib.use("Agg")
    from matplotlib import pyplot

    ax = cjs(["$\\oops$", "a rather long name for the dead"]).plot()
    ax.figure.canvas.draw()
    for text in (text for text in ax.texts if text.get_text()):
        assert all(ax.figure.bbox.contains(*corner) for corner in text.get_window_extent().corners())
    pyplot.close(ax.figure)


def test_a_joint_model_needs_a_source(ax):
    joint = me.Joint(rings=cjs(), radios=cjs(["on", "off"]))
    assert texts(joint.plot(source="radios", ax=ax), "state") == ["on", "off"]
    with pytest.raises(me.ModelError, match="Say which source"):
        joint.plot(ax=ax)
    with pytest.raises(me.ModelError, match="within a period"):
        cjs().plot(within=True, ax=ax)


def test_the_text_of_a_cell_is_the_same_expression():
    a, b, c = sp.symbols("a b c")
    for cell in [
        1 - a - b,
        -a - b,
        a * (1 - b) ** c,
        (a - 1) / (b + c),
        sp.exp(-a * b) - sp.Rational(1, 4),
        a - b * (c - 1),
    ]:
        text = cell_text(cell).replace("−", "-").replace("·", "*")
        assert sp.simplify(sp.sympify(text, rational=True) - cell) == 0
    assert cell_text(1 - me.probability("phi", site="a-b*")) == "1 − φ[a-b*]"
