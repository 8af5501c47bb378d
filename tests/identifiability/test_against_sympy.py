import random

import pytest
import sympy as sp

import multievent as me
from tests.identifiability.symbolic import history_probabilities, symbolic_verdict


def tiny_model(seed):
    """Cells are products of a few shared symbols, so that many of these models are redundant."""
    choose = random.Random(seed)
    a, b, c, d = symbols = sp.symbols("a b c d")

    def chance():
        x, y = choose.sample(symbols, 2)
        return choose.choice([x, x, x * y, x * (1 - y), sp.Rational(1, 3)])

    stay, other, seen, rare, share = (chance() for _ in range(5))
    rare = choose.choice([rare, seen, 0])
    matrices = (
        choose.choice([[1, 0], [share, 1 - share]]),
        [[stay, 1 - stay], choose.choice([[0, 1], [other, 1 - other]])],
        [[1 - seen, seen], [1 - rare, rare]],
    )
    condition, occasions = choose.choice(
        [("first_capture", 2), ("seen", 2), ("none", 2), ("first_capture", 3)]
    )
    model = me.Model(["x", "y"], ["0", "1"], *matrices, condition=condition, **_among(condition))
    by_time = [s for s in (a, b) if occasions == 2 and str(s) in model.parameters and choose.random() < 0.4]
    model = model.constrain(**{str(s): "~ time" for s in by_time})
    return model, occasions, history_probabilities(*matrices, occasions, condition, by_time)


def _among(condition):
    return {"initial_among": "population"} if condition == "first_capture" else {}


@pytest.mark.parametrize(
    "seed", [*range(14), *(pytest.param(k, marks=pytest.mark.slow) for k in range(14, 60))]
)
def test_rank_and_estimable_values_equal_the_symbolic_ones(seed):
    model, occasions, probabilities = tiny_model(seed)
    report = model.identifiability(me.Design(occasions))
    assert (report.rank, set(report.estimable)) == symbolic_verdict(probabilities)
