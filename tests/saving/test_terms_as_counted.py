"""The files in terms/ were written by release 0.1.0, which counted both a and b. Never write them again."""

from pathlib import Path

import autograd.numpy as np
import pytest
import sympy as sp

import multievent as me

FUNCTIONS = {
    "product": lambda a, b: 18 * np.log(a * b) + 22 * np.log(1 - a * b),
    "spelt_out": lambda a, b: 18 * np.log(a) + 18 * np.log(b) + 22 * np.log(1 - a * b),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_rank_that_was_assumed_stays_as_it_was_saved_with_a_warning(name, tmp_path):
    model = me.load_model("cjs").with_term(me.Term(FUNCTIONS[name], {x: sp.Symbol(x) for x in "ab"}))
    path = Path(__file__).parent / "terms" / f"{name}.mev"
    for _ in range(2):
        with pytest.warns(me.MultieventWarning, match="counted more parameters"):
            fit = me.load(path, model=model)
        assert (fit.rank, fit.aic) == (4, pytest.approx(fit.neg2loglik + 8))
        assert "rank is exact" not in str(fit)
        fit.save(path := tmp_path / "again.mev")
    assert model.fit(fit.data, starts=1).rank == 3
