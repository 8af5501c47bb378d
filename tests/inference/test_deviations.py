"""The standard deviation of a random effect is a family like any other."""

import numpy as np
import pytest
import sympy as sp
from scipy import special

import multievent as me
from multievent.inference.optimise import Surface, evaluate, polish

pytestmark = pytest.mark.filterwarnings("error::multievent.errors.MultieventWarning")
p = sp.Symbol("p")
COINS = me.Model(["in"], ["0", "1"], [1], [[1]], [[1 - p, p]], condition="none")
Z, W = np.polynomial.hermite_e.hermegauss(80)
SD = {"f": 0.3, "m": 1.8}


def chance(heads, sd):
    each = special.expit(sd * Z)
    return W @ (each**heads * (1 - each) ** (4 - heads)) / W.sum()


def test_a_deviation_varies_by_a_group_that_its_parameter_lacks():
    rows = [(heads, sex) for sex in SD for heads in range(5)]
    counts = np.array([1000 * special.comb(4, heads) * chance(heads, SD[sex]) for heads, sex in rows])
    histories = [("1" * heads).ljust(4, "0") for heads, _ in rows]
    data = me.Histories(histories, counts, {"sex": [sex for _, sex in rows]})
    model, values = COINS.constrain(p="~ (1 | individual)"), {"p": 0.5, "sd_p_individual": SD}
    assert model.loglik(data, values) == pytest.approx(
        counts @ np.log([chance(k, SD[sex]) for k, sex in rows])
    )
    for varying in (model.constrain(sd_p_individual="~ sex"), model.fix("sd_p_individual", 0.3, sex="f")):
        fit = varying.fit(data, starts=1)
        assert fit.estimates("sd_p_individual").estimate.tolist() == pytest.approx([0.3, 1.8], abs=1e-3)
        assert fit.estimates("p").estimate.tolist() == pytest.approx([0.5], abs=1e-4)
    drawn = model.simulate(me.Design(4, 5000, groups={"sex": list(SD)}), values, seed=1)
    never = (drawn.events.sum(axis=1) == 0)[drawn.covariates.sex == "m"]
    assert never.mean() == pytest.approx(chance(0, 1.8), abs=0.02)


def test_a_shared_effect_is_scaled_by_each_groups_deviation():
    data = me.Histories(["10", "10", "01"] * 2, [30, 20, 5] * 2, {"sex": list("fffmmm")})
    model = COINS.constrain(p="~ (1 | time)").fix("sd_p_time", 0, sex="f").fix("sd_p_time", 1, sex="m")
    table = model.fit(data, starts=1).estimates("p")
    assert table.groupby("sex").estimate.nunique().to_dict() == {"f": 1, "m": 2}


def test_a_deviation_of_zero_is_left_though_rounding_says_to_stay():
    def function(free):
        variance = np.exp(2 * free)
        return float(-1e4 * (variance[0] - 1) ** 2), -4e4 * (variance - 1) * variance - 1e-45

    surface = Surface(function, np.array([-np.inf]), np.array([np.inf]), np.array([False]))
    optimum = polish(surface, evaluate(surface, np.array([-73.0])), 100)
    assert optimum.converged and optimum.free == pytest.approx([0], abs=1e-5)
