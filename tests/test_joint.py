"""Several sources of data in one likelihood."""

import pickle

import numpy as np
import pytest
import sympy as sp

import multievent as me

phi, p = sp.symbols("phi p")
CAPTURES = me.Model(["alive", "dead"], ["0", "1"], [1, 0], [[phi, 1 - phi], [0, 1]], [[1 - p, p], [1, 0]])
RADIOS = me.Model(["alive", "dead"], ["0", "L"], [1, 0], [[phi, 1 - phi], [0, 1]], [[0, 1], [1, 0]])
JOINT = me.Joint(captures=CAPTURES, radios=RADIOS)
TRUTH = {"phi": 0.7, "p": 0.5}


def fitted(model, data):
    return model.fit(data, starts=1, workers=1)


def column(fit, name, column="estimate"):
    return fit.estimates(name)[column].to_numpy()


@pytest.fixture(scope="module")
def data():
    return JOINT.simulate({"captures": me.Design(5, 300), "radios": me.Design(3, 60)}, TRUTH, seed=1)


def test_the_likelihood_is_the_sum_of_the_sources(data):
    parts = CAPTURES.loglik(data["captures"], TRUTH) + RADIOS.loglik(data["radios"], {"phi": 0.7})
    assert JOINT.loglik(data, TRUTH) == pytest.approx(parts, rel=1e-12)
    assert JOINT.loglik(dict(reversed(data.items())), TRUTH) == pytest.approx(parts, rel=1e-12)


def test_known_fates_pool_into_one_binomial():
    north, south = me.Histories(["LL", "L0"], [30, 10]), me.Histories(["LLL", "LL0", "L00"], [5, 7, 8])
    fit = fitted(me.Joint(north=RADIOS, south=RADIOS), {"north": north, "south": south})
    survived, trials = 30 + 10 + 7, 40 + 20 + 12
    assert column(fit, "phi") == pytest.approx([survived / trials], abs=1e-7)
    assert column(fit, "phi", "se") == pytest.approx(
        [(survived * (trials - survived) / trials**3) ** 0.5], rel=1e-4
    )


def test_splitting_a_data_set_changes_nothing(data):
    whole, model = data["captures"], CAPTURES.constrain(phi="~ time")
    even = np.arange(whole.n_records) % 2 == 0
    one, two = (
        fitted(model, whole),
        fitted(me.Joint(a=model, b=model), {"a": whole.take(even), "b": whole.take(~even)}),
    )
    assert (two.neg2loglik, two.rank, two.aicc) == pytest.approx(
        (one.neg2loglik, one.rank, one.aicc), abs=1e-6
    )
    for part in ("estimate", "se"):
        assert column(two, "phi", part) == pytest.approx(column(one, "phi", part), abs=1e-5)


def test_a_formula_in_source_separates_the_fits(data):
    fit = fitted(JOINT.constrain(phi="~ source"), data)
    apart = [fitted(CAPTURES, data["captures"]), fitted(RADIOS, data["radios"])]
    assert fit.neg2loglik == pytest.approx(sum(part.neg2loglik for part in apart), abs=1e-6)
    assert list(column(fit, "phi", "source")) == ["captures", "radios"]
    assert column(fit, "phi") == pytest.approx([column(part, "phi")[0] for part in apart], abs=1e-5)


def test_a_value_that_one_model_fixes_is_fixed_there_only(data):
    radios = data["radios"].replace(codes=("0", "1"))
    fit = fitted(me.Joint(captures=CAPTURES, radios=CAPTURES.constrain(p=1)), {**data, "radios": radios})
    assert fit.neg2loglik == pytest.approx(fitted(JOINT, data).neg2loglik, abs=1e-6)
    assert list(column(fit, "p", "status")) == ["estimable", "fixed"]


def test_a_value_that_every_model_fixes_need_not_be_given(data):
    both = me.Joint(captures=CAPTURES.constrain(phi=0.7), radios=RADIOS.constrain(phi=0.6))
    parts = CAPTURES.loglik(data["captures"], TRUTH) + RADIOS.loglik(data["radios"], {"phi": 0.6})
    assert both.loglik(data, {"p": 0.5}) == pytest.approx(parts)
    assert fitted(both, data).rank == 1


def test_a_later_constraint_on_the_joint_model_wins(data):
    joint = me.Joint(captures=CAPTURES, radios=RADIOS.constrain(phi=0.6))
    assert joint.fix("phi", 0.7, source="radios").loglik(data, TRUTH) == pytest.approx(
        JOINT.loglik(data, TRUTH)
    )


def test_sources_meet_by_the_names_of_their_occasions():
    early = me.Histories(["LLL", "LL0", "L00"], [6, 2, 2], occasions=[2001, 2002, 2003])
    late = me.Histories(["LLL", "LL0", "L00"], [1, 3, 8], occasions=[2002, 2003, 2004])
    joint, both = me.Joint(early=RADIOS, late=RADIOS), {"early": early, "late": late}
    fit = fitted(joint.constrain(phi="~ time"), both)
    assert list(column(fit, "phi", "time")) == [2001, 2002, 2003]
    assert column(fit, "phi") == pytest.approx([8 / 10, 10 / 20, 1 / 4], abs=1e-6)
    trend = np.diff(np.log(1 / column(fitted(joint.constrain(phi="~ Time"), both), "phi") - 1))
    assert trend == pytest.approx([trend[0]] * 2, abs=1e-8)


def test_sources_cannot_disagree_on_an_occasion_covariate_unnoticed():
    wet = me.Histories(["LLL", "LL0", "L00"], [6, 2, 2], occasion_covariates={"rain": [1.0, 2.0]})
    bare = me.Histories(["LLL", "LL0", "L00"], [1, 3, 8])
    with pytest.raises(me.FormulaError, match="'b'.*'rain'"):
        fitted(me.Joint(a=RADIOS, b=RADIOS).constrain(phi="~ rain"), {"a": wet, "b": bare})


def test_an_individual_covariate_is_shared_or_belongs_to_one_source():
    design = me.Design(4, 80, covariates={"mass": lambda generator, n: generator.normal(size=n)})
    joint = JOINT.constrain(phi="~ mass")
    values = {"phi": {"Intercept": 0.8, "mass": 1.0}, "p": 0.5}
    both = joint.simulate({"captures": design, "radios": design}, values, seed=2)
    assert not np.allclose(both["captures"].covariates.mass, both["radios"].covariates.mass)
    parts = CAPTURES.constrain(phi="~ mass").loglik(both["captures"], values)
    parts += RADIOS.constrain(phi="~ mass").loglik(both["radios"], {"phi": values["phi"]})
    assert joint.loglik(both, values) == pytest.approx(parts, rel=1e-12)
    both["radios"] = me.Histories(["LLLL", "L000"], [5, 3])
    assert fitted(JOINT.constrain(p="~ mass"), both).rank == 3
    with pytest.raises(me.FormulaError, match="'radios'.*'mass'"):
        fitted(joint, both)


def test_a_robust_design_joins_a_source_with_one_visit():
    designs = {"captures": me.Design(periods=[3, 2, 3], releases=2000), "radios": me.Design(3, 500)}
    joint, truth = JOINT.constrain(phi="~ time"), {"phi": [0.8, 0.6], "p": 0.4}
    fit = fitted(joint, joint.simulate(designs, truth, seed=3))
    assert np.all(np.abs(column(fit, "phi") - truth["phi"]) < 4 * column(fit, "phi", "se"))
    assert fit.data["captures"].periods == (3, 2, 3)


def test_labels_share_a_row_across_sources_of_different_shapes():
    rings = me.load_model("multistate", states=["A"], unobservable=["U"])
    radios = me.load_model("multistate", states=["A", "U"]).constrain(p=1)
    joint = me.Joint(rings=rings, radios=radios).constrain(S="~ state")
    truth = {"S": {"A": 0.85, "U": 0.7}, "psi": {("A", "U"): 0.3, ("U", "A"): 0.5}, "p": 0.5}
    both = joint.simulate(dict.fromkeys(["rings", "radios"], me.Design(5, 2000)), truth, seed=4)
    fit = fitted(joint, both)
    assert fit.rank == 5
    for name, expected in (("S", [0.85, 0.7]), ("psi", [0.3, 0.5]), ("fidelity", [0.7, 0.5])):
        assert np.all(np.abs(column(fit, name) - expected) < 4 * column(fit, name, "se"))


def test_each_source_keeps_its_own_derived_quantities(data):
    joint = me.Joint(captures=CAPTURES.derive(x=phi * p), radios=RADIOS.derive(life=1 / (1 - phi)))
    fit = fitted(joint, data)
    assert column(fit, "x") == pytest.approx(column(fit, "phi") * column(fit, "p"))
    assert column(fit, "life") == pytest.approx(1 / (1 - column(fit, "phi")))
    clash = fitted(me.Joint(captures=CAPTURES.derive(x=phi * p), radios=RADIOS.derive(x=1 - phi)), data)
    assert list(column(clash, "x", "source")) == ["captures", "radios"]
    assert column(clash, "x") == pytest.approx([column(fit, "x")[0], 1 - column(fit, "phi")[0]])


def test_a_second_source_makes_the_last_survival_estimable():
    timed, design = CAPTURES.constrain(phi="~ time", p="~ time"), me.Design(4)
    assert timed.identifiability(design).deficiency == 1
    joint = me.Joint(captures=timed, radios=RADIOS)
    assert joint.identifiability({"captures": design, "radios": design}).deficiency == 0
    assert joint.identifiability({"captures": design, "radios": me.Design(3)}).deficiency == 1


def test_simulation_is_seeded_and_the_sources_are_independent():
    twins, designs = me.Joint(a=CAPTURES, b=CAPTURES), dict.fromkeys("ab", me.Design(4, 50))
    first, again = (twins.simulate(designs, TRUTH, seed=5) for _ in range(2))
    assert np.array_equal(first["b"].events, again["b"].events)
    assert not np.array_equal(first["a"].events, first["b"].events)


def test_it_prints_and_pickles(data):
    for text in (str(JOINT), str(fitted(JOINT, data))):
        assert "captures" in text and "radios" in text
    assert pickle.loads(pickle.dumps(JOINT)).loglik(data, TRUTH) == JOINT.loglik(data, TRUTH)


def test_models_that_cannot_be_joined():
    rate = me.positive("phi")
    other = me.Model(
        ["alive", "dead"], ["0", "L"], [1, 0], [[sp.exp(-rate), me.REST], [0, 1]], [[0, 1], [1, 0]]
    )
    faults = {
        "needs a me.Model": [{}, {"a": CAPTURES, "b": "cjs"}, {"a": JOINT}],
        "share phi": [{"a": CAPTURES.constrain(phi="~ time"), "b": RADIOS.constrain(phi="~ age")}],
        "phi is declared in two ways": [{"a": CAPTURES, "b": other}],
    }
    for message, attempts in faults.items():
        for models in attempts:
            with pytest.raises(me.ModelError, match=message):
                me.Joint(**models)


def test_data_that_do_not_match_the_sources(data):
    for wrong in (data["captures"], {"captures": data["captures"]}, {**data, "rings": data["radios"]}):
        with pytest.raises(me.DataError, match="captures, radios"):
            JOINT.fit(wrong)
    with pytest.raises(me.DataError, match="radios"):
        JOINT.fit({**data, "radios": data["captures"]})
    with pytest.raises(me.DataError, match="radios"):
        JOINT.fit({**data, "radios": me.Histories(["L0L"])})
    with pytest.raises(me.DataError, match="design"):
        JOINT.fit({**data, "radios": me.Design(3)})


@pytest.mark.slow
def test_the_posterior_of_pooled_known_fates_is_a_beta():
    fates = {"north": me.Histories(["LL", "L0"], [30, 10]), "south": me.Histories(["LL", "L0"], [5, 15])}
    joint = me.Joint(north=RADIOS, south=RADIOS)
    posterior = joint.sample(fates, priors={"phi": me.priors.uniform(0, 1)}, chains=2, draws=1500, seed=1)
    assert posterior.estimates("phi").estimate[0] == pytest.approx(36 / 62, abs=0.01)
