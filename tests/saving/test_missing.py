"""Results whose Python functions are gone or have changed."""

import autograd.numpy as anp
import pandas as pd
import pytest
import sympy as sp

import multievent as me
from multievent.registry import Offer, registry
from tests.saving.support import assert_same, birds, p, phi, reloaded, survival

QUICK = {"starts": 1, "workers": 1}


def with_functions(power=2):
    twice = me.Derived(lambda group: group.value(phi) ** power)
    return survival(derived={"twice": twice}, prepare=lambda data: data.take(range(10, data.n_records)))


def with_term(found=7):
    term = me.Term(lambda q: found * anp.log(q) + (10 - found) * anp.log(1 - q), {"q": p}, "trial")
    return survival(terms=[term])


@pytest.fixture
def plugin(monkeypatch):
    offers = registry().offers["model"]

    def install(build):
        if build is None:
            monkeypatch.delitem(offers, "mine")
        else:
            monkeypatch.setitem(offers, "mine", Offer("my_plugin", build))

    return install


@pytest.mark.filterwarnings("error::multievent.errors.MultieventWarning")
def test_matrices_need_no_plugin(tmp_path, plugin):
    plugin(lambda: survival())
    fit = me.load_model("mine").fit(birds(), **QUICK)
    plugin(None)
    assert_same(reloaded(fit, tmp_path), fit)


@pytest.mark.parametrize("later", [None, lambda power: with_functions(power + 1)])
def test_a_derived_function_falls_back_on_its_table(tmp_path, plugin, later):
    plugin(with_functions)
    fit = me.load_model("mine", power=3).fit(birds(), **QUICK)
    assert_same(reloaded(fit, tmp_path), fit)
    plugin(later)
    with pytest.warns(me.MultieventWarning, match="functions for twice"):
        loaded = me.load(tmp_path / "result.mev")
    assert str(loaded) == str(fit)
    pd.testing.assert_frame_equal(loaded.estimates("twice"), fit.estimates("twice"))
    pd.testing.assert_frame_equal(loaded.estimates("p", level=0.5), fit.estimates("p", level=0.5))
    for ask in (lambda: loaded.estimates("twice", level=0.5), lambda: loaded.profile("twice")):
        with pytest.raises(me.PluginError, match="model="):
            ask()
    with pytest.warns(me.MultieventWarning, match="another c-hat"):
        assert loaded.with_c_hat(2).estimates("twice")["se"].isna().all()
    plugin(with_functions)
    assert_same(reloaded(loaded, tmp_path), fit)


def test_a_missing_function_of_an_individual_covariate_still_prints(tmp_path):
    model = with_functions().constrain(phi="~ mass")
    for result in (
        model.fit(birds(), **QUICK),
        model.sample(birds(), chains=1, draws=20, warmup=40, workers=1),
    ):
        with pytest.warns(me.MultieventWarning, match="twice"):
            loaded = reloaded(result, tmp_path)
        assert "twice" in str(loaded)
        pd.testing.assert_frame_equal(loaded.estimates("twice"), result.estimates("twice"))
    with pytest.raises(me.PluginError, match="prepare"):
        loaded.model.fit(birds().take(range(50)))


@pytest.mark.parametrize("later", [None, lambda: with_term(2)])
def test_without_its_likelihood_a_result_keeps_its_tables(tmp_path, plugin, later):
    plugin(with_term)
    fit = me.load_model("mine").fit(birds(), **QUICK)
    plugin(later)
    with pytest.warns(me.MultieventWarning, match="Only the saved tables"):
        loaded = reloaded(fit, tmp_path)
    for name in ("neg2loglik", "aic", "aicc", "rank", "converged", "names"):
        assert getattr(loaded, name) == getattr(fit, name)
    pd.testing.assert_frame_equal(loaded.estimates("p"), fit.estimates("p"))
    pd.testing.assert_frame_equal(loaded.coefficients, fit.coefficients)
    assert str(loaded).startswith(str(fit))
    assert loaded.data.fingerprint() == birds().fingerprint()
    with pytest.raises(me.PluginError, match="predict needs the model"):
        loaded.predict("phi")


def test_model_supplies_a_users_functions_and_a_wrong_one_is_refused(tmp_path):
    fit = with_term().constrain(p="~ 1", phi="~ time").fit(birds(), **QUICK)
    assert_same(reloaded(fit, tmp_path, model=with_term()), fit)
    for wrong, reason in ((with_term(3), "log-likelihood is now"), (survival(), "term 'trial'")):
        with pytest.raises(me.ModelError, match=reason):
            me.load(tmp_path / "result.mev", model=wrong)


def test_a_formula_off_the_list_needs_the_users_own_model(tmp_path):
    model = survival().constrain(phi="~ np.arcsinh(rain)")
    fit = model.fit(birds(), **QUICK)
    with pytest.warns(me.MultieventWarning, match="arcsinh.. is not on the list"):
        assert_same(reloaded(fit, tmp_path, model=model), fit)
    with pytest.warns(me.MultieventWarning, match="Only the saved tables"):
        assert me.load(tmp_path / "result.mev").aic == fit.aic


def test_data_that_are_not_plain_leave_the_tables(tmp_path):
    fit = survival().fit(birds().replace(extras={"odd": object()}), **QUICK)
    with pytest.warns(me.MultieventWarning, match="data c.* not be saved|data cannot be saved"):
        assert reloaded(fit, tmp_path).aic == fit.aic


def test_a_function_of_sympy_off_the_list_needs_the_users_own_model(tmp_path):
    model = survival(derived={"odd": sp.asec(1 / phi)})
    fit = model.fit(birds(), **QUICK)
    with pytest.warns(me.MultieventWarning, match="because of sympy's asec"):
        assert_same(reloaded(fit, tmp_path, model=model), fit)
