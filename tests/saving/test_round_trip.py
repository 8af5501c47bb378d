"""A loaded result is the original, digit for digit."""

import datetime
from dataclasses import fields
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import multievent as me
from multievent.compiler import basis
from multievent.errors import held_warnings
from multievent.registry import registry
from multievent.saving.archive import Archive, pack
from multievent.saving.models import built_model, model_fields
from multievent.saving.values import Decoder, Encoder
from tests.saving.support import assert_same, birds, p, phi, plain_fit, reloaded, survival
from tests.test_builtin_models import CASES

pytestmark = pytest.mark.filterwarnings("error::multievent.errors.MultieventWarning")
QUICK = {"starts": 1, "workers": 1}


def through_a_file(value, folder):
    encode = Encoder()
    document = {"value": encode(value), "expressions": encode.expressions.nodes}
    (folder / "value").write_bytes(pack(document, encode.arrays))
    archive = Archive(folder / "value")
    return Decoder(archive)(archive.document["value"])


def test_fit_predicts_profiles_decodes_and_compares(tmp_path):
    fit = plain_fit().with_c_hat(1.3)
    loaded = reloaded(fit, tmp_path)
    assert_same(loaded, fit)
    for ask in (
        lambda x: x.predict("life", mass=[80, 130], rain=2),
        lambda x: x.profile("p"),
        lambda x: x.decode(),
        lambda x: x.optima,
        lambda x: x.data.covariates,
        lambda x: x.data.states,
    ):
        pd.testing.assert_frame_equal(ask(loaded), ask(fit))
    other = survival().fit(birds(), **QUICK).with_c_hat(1.3)
    assert str(me.compare([loaded, other])) == str(me.compare([fit, other]))


def test_saving_is_repeatable_and_a_loaded_fit_gives_the_same_file(tmp_path):
    reloaded(plain_fit(), tmp_path).save(tmp_path / "again.mev")
    assert (tmp_path / "again.mev").read_bytes() == (tmp_path / "result.mev").read_bytes()


@pytest.mark.parametrize("grouping", ["time", "individual"])
def test_random_effects(tmp_path, grouping):
    model = survival().constrain(p=f"~ (1 | {grouping})").fix(f"sd_p_{grouping}", 0.5)
    fit = model.fix("phi", 0.8, time=2).fit(birds(), nodes=15, **QUICK)
    loaded = reloaded(fit, tmp_path)
    assert_same(loaded, fit)
    assert loaded._problem.n_nodes == 15


def test_joint_model_gets_each_plugins_functions_back(tmp_path):
    joint = me.Joint(open=me.load_model("jolly_seber"), marked=survival())
    entrants = me.load_model("jolly_seber").simulate(
        me.Design(4, 150), {"phi": 0.7, "p": 0.5, "entry": 0.2}, seed=3
    )
    fit = joint.fit({"open": entrants, "marked": birds()}, **QUICK)
    assert_same(reloaded(fit, tmp_path), fit)


def test_posterior(tmp_path):
    model = survival().constrain(phi="~ rain").with_priors({"p": me.priors.beta(3, 2)})
    priors = {"phi.rain": me.priors.normal(0, 0.5, upper=2)}
    posterior = model.sample(birds(), priors=priors, chains=2, draws=60, warmup=80, workers=1)
    loaded = reloaded(posterior, tmp_path)
    assert_same(loaded, posterior)
    assert np.array_equal(loaded.draws("phi"), posterior.draws("phi"))
    assert loaded._statistics.keys() == posterior._statistics.keys()


def test_draws_from_the_prior_of_a_design(tmp_path):
    posterior = survival().sample(me.Design(4, 10), chains=1, draws=30, warmup=30, workers=1)
    assert_same(reloaded(posterior, tmp_path), posterior)


def test_own_likelihood_with_a_whole_number(tmp_path):
    model = me.load_model("hair_snare", retention=0.6)
    data = model.simulate(me.Design(4, 60), {"p": 0.5, "c": 0.4, "rate": 1.0, "success": 0.8}, seed=1)
    for result in (model.fit(data, **QUICK), model.sample(data, chains=1, draws=50, workers=1)):
        loaded = reloaded(result, tmp_path)
        assert_same(loaded, result)
        assert dict(loaded.data.extras) == dict(data.extras)


def test_a_change_of_the_engines_basis_is_undone(tmp_path, monkeypatch):
    fit = plain_fit()
    fit.save(tmp_path / "fit.mev")
    usual = basis.spanning_rows

    def other_rows(matrix):
        return usual(matrix * np.linspace(1, 30, len(matrix))[:, None] ** 3)

    monkeypatch.setattr(basis, "spanning_rows", other_rows)
    loaded = me.load(tmp_path / "fit.mev")
    assert not np.allclose(loaded._optimum.free, fit._optimum.free)
    pd.testing.assert_frame_equal(loaded.coefficients, fit.coefficients, rtol=1e-6)
    pd.testing.assert_frame_equal(loaded.estimates("life"), fit.estimates("life"), rtol=1e-6)


@pytest.mark.parametrize(
    "name", ["closed", "jolly_seber", "memory", "misclassified_breeding", "robust_design", "stopover"]
)
def test_matrices_of_plugins(tmp_path, name):
    model = me.load_model(name)
    rebuilt = built_model(through_a_file(model_fields(model), tmp_path), {"data": model}, {"data": {}}, ())
    for field in fields(model._definition):
        assert getattr(rebuilt._definition, field.name) == getattr(model._definition, field.name), field.name
    assert (rebuilt._constraints, rebuilt._origin) == (model._constraints, model._origin)


def test_expressions_and_sojourns(tmp_path):
    u, k, stays = me.SOJOURN, sp.Symbol("k", integer=True), me.sojourn
    values = [
        *(
            stays.poisson(),
            stays.negative_binomial(),
            stays.weibull(),
            stays.free(4),
            stays.binomial(100_000),
        ),
        stays.named(u * p**2 * (1 - p) ** (u - 1)),
        sp.Sum(phi**k / sp.factorial(k), (k, 0, 5)) * sp.Max(phi, p) / sp.sqrt(2 * sp.pi),
        me.next_occasion(me.positive("rate", site=2, kind="a")) ** me.INTERVAL,
        sp.Matrix([[phi, me.REST]]),
    ]
    assert through_a_file(values, tmp_path) == values


def test_plain_values_keep_their_types(tmp_path):
    values = [
        *(None, True, 10**30, 0.1, -np.inf, "\u00e9\ud800<b>", (1, [2.0]), {(1, "a"): {3}}, {"$array": 0}),
        *(Fraction(1, 3), datetime.date(2020, 2, 29), pd.Timestamp("2020-01-01 10:00"), pd.Period("2020-03")),
        *(me.priors.half_normal(2), me.Coefficients(a=1.0)),
    ]
    loaded = through_a_file(values, tmp_path)
    assert loaded == values
    assert list(map(type, loaded)) == list(map(type, values))


def test_tables_keep_their_types_and_order_of_categories(tmp_path):
    table = pd.DataFrame(
        {
            "text": ["=1+1", None, "0011"],
            "mixed": pd.Series([1, True, 1.0], dtype=object),
            "ordered": pd.Categorical(["old", None, "young"], ["young", "unused", "old"], ordered=True),
            "binned": pd.cut([1, 5, 9], [0, 4, 10]),
            "gaps": pd.array([1, None, 3], "Int64"),
            "when": pd.to_datetime(["2020-01-01", None, "2021-05-06"]),
            7: np.array([1, np.nan, np.inf], np.float32),
        }
    )
    for frame in (table, table.set_index("text"), table.iloc[:0]):
        pd.testing.assert_frame_equal(through_a_file(frame, tmp_path), frame, check_exact=True)
    assert list(map(type, through_a_file(table, tmp_path)["mixed"])) == [int, bool, float]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=[case.name for case in CASES])
def test_every_built_in_model(tmp_path, monkeypatch, case):
    model = me.load_model(case.name, **case.options)
    with held_warnings():
        fit = model.fit(model.simulate(case.design, case.values, seed=1), **QUICK)
    assert_same(reloaded(fit, tmp_path), fit)
    monkeypatch.delitem(registry().offers["model"], case.name)
    with held_warnings():
        bare = me.load(tmp_path / "result.mev")
    assert isinstance(bare, me.Fit) == (not model._definitions["data"].terms)
    assert str(bare).startswith(str(fit))
