import numpy as np
import pytest

import multievent as me
from multievent.compiler.likelihood import Likelihood
from multievent.compiler.passes import PooledPass
from multievent.compiler.tails import TailedPass

P, C, Q = (me.probability(name) for name in "pcq")


def both_passes(model, data):
    problem = model._compile(data)
    parts = [kind(problem.sources[0], problem.program) for kind in (TailedPass, PooledPass)]
    return problem, [Likelihood(problem.program, problem.inputs, problem.checked, [part]) for part in parts]


def alternating(condition):
    event = {"0": [[1 - P, P], [1 - Q, Q]], "1": [[1 - C, C], [1 - Q, Q]]}
    sojourn = {"in": me.sojourn.poisson()}
    return me.Model(
        ["in", "out"],
        ["0", "1"],
        [1, 0],
        [[0, 1], [Q, 1 - Q]],
        event,
        sojourn=sojourn,
        condition=condition,
    )


@pytest.mark.parametrize("condition", ["first_capture", "seen", "none"])
@pytest.mark.parametrize("periods", [None, [2, 3, 1, 4]])
def test_shared_tails_change_neither_value_nor_gradient(condition, periods):
    generator = np.random.default_rng(0)
    codes = generator.choice(list("01."), (60, 10), p=[0.8, 0.15, 0.05])
    codes[np.arange(60), generator.integers(10, size=60)] = "1"
    histories = ["".join(row) for row in codes] + ["0" * 10] * (condition == "none")
    counts = generator.choice([1, 3, -1], len(histories))
    counts[-1] = 2
    data = me.Histories(
        histories, counts, {"sex": generator.choice(["f", "m"], len(counts))}, periods=periods
    )
    problem, passes = both_passes(alternating(condition).constrain(p="~ time + Age", extra="~ sex"), data)
    point = generator.normal(0, 0.5, problem.size)
    tailed, whole = (np.hstack(likelihood.value_and_gradient(point)) for likelihood in passes)
    assert np.isfinite(whole).all()
    assert tailed == pytest.approx(whole, rel=1e-10, abs=1e-10)


def test_a_tail_that_underflows_is_walked_in_full():
    problem, passes = both_passes(
        alternating("first_capture"), me.Histories(["1" + "0" * 99, "11" + "0" * 98])
    )
    tailed, whole = (
        np.hstack(likelihood.value_and_gradient(np.full(problem.size, 12.0))) for likelihood in passes
    )
    assert -np.inf < whole[0] < -1000
    assert tailed == pytest.approx(whole, rel=1e-10)
