import numpy as np
import pytest
from scipy.special import betaln, gammaln, softmax

import multievent as me
from multievent_hair_snare import presence, subsample
from multievent_hair_snare.histories import identified
from multievent_hair_snare.samples import Samples
from tests.plugins.hair_snare.oracles import enumerated

VALUES = {"p": 0.5, "c": 0.3, "rate": 1.0, "success": 0.8}
TOTALS = {"collected": [191, 154, 142, 152, 134, 131], "genotyped": [133, 109, 106, 106, 92, 90]}


def simulated(size=120, retention=0.6, seed=1, **changes):
    model = me.load_model("hair_snare", retention=retention)
    return model.simulate(me.Design(5, size), VALUES | changes, seed=seed)


def test_loglik_by_time_equals_enumeration():
    matrix, collected, genotyped = [[1, 0, 2], [0, 1, 0]], [3, 2, 3], [2, 1, 2]
    model = me.load_model("hair_snare", collected=collected, genotyped=genotyped, retention=0.6)
    values = {"abundance": 3, "p": [0.2, 0.5, 0.4], "c": [0.7, 0.3], "rate": 1.3, "success": 0.8}
    expected = enumerated(Samples(matrix, collected, genotyped), 3, values["p"], [0, 0.7, 0.3], 1.3, 0.8, 0.6)
    assert model.loglik(me.Histories(["102", "010"]), values) == pytest.approx(expected, abs=1e-10)
    assert model.loglik(me.Histories(["102", "010"]), values | {"abundance": 1}) == -np.inf


def test_reference_data(reference_data):
    """The figures come from a separate implementation of the same likelihood."""
    data, model = me.read(reference_data / "hair_snare.csv"), me.load_model("hair_snare", **TOTALS)
    fit = model.fit(data, starts=1)
    found = [fit.estimates(name)["estimate"].item() for name in ("abundance", "p", "c", "rate", "success")]
    assert found == pytest.approx([240, 0.5169, 0.3374, 1.0138, 0.8412], abs=6e-5)
    assert (fit.converged, fit.rank) == (True, 5)
    posterior = model.sample(data, chains=2)
    assert posterior.converged
    assert posterior.estimates("abundance")[["mode", "hpd_lower", "hpd_upper"]].values.tolist() == [
        [240, 229, 254]
    ]


def test_with_every_sample_identified_all_three_models_agree():
    data = simulated(retention=1, success=1, p=0.3)
    full = me.load_model("hair_snare").fix("success", 1).fit(data, starts=1)
    naive = me.load_model("hair_snare", naive=True).fit(data, starts=1)
    classic = me.load_model("closed", behaviour=True, likelihood="full").fit(presence(data), starts=1)
    for name in ("abundance", "p", "c"):
        ours, theirs = (fit.estimates(name).drop(columns="status").to_numpy() for fit in (full, naive))
        assert ours == pytest.approx(theirs, rel=1e-4)
        assert ours[0, :2] == pytest.approx(classic.estimates(name)[["estimate", "se"]].values[0], rel=0.06)
    with pytest.raises(me.MultieventError, match="terms of their likelihoods"):
        me.compare([full, naive])


def test_naive_posterior_equals_its_closed_form():
    data = simulated()
    seen = identified(data) > 0
    n, waited, sizes = len(seen), seen.argmax(axis=1).sum(), np.arange(len(seen), 5000)
    exact = softmax(gammaln(sizes) - gammaln(sizes - n + 1) + betaln(n + 1, waited + 5 * (sizes - n) + 1))
    found = me.load_model("hair_snare", naive=True).sample(data, chains=2).distribution()
    assert found["abundance"][0] == n
    assert np.abs(found["probability"].cumsum()[:60] - exact.cumsum()[:60]).max() < 0.004


def test_simulated_data_bring_their_own_totals_and_real_ones_must_agree():
    data, other = simulated(), {"collected": [900] * 5, "genotyped": [800] * 5}
    values = VALUES | {"abundance": 120}
    assert me.load_model("hair_snare", **other).loglik(data, values) == me.load_model("hair_snare").loglik(
        data, values
    )
    real = data.replace(extras={name: data.extras[name] for name in other})
    with pytest.raises(me.DataError, match="differs from the data's own totals"):
        me.load_model("hair_snare", **other).loglik(real, values)


def test_without_a_retention_simulation_keeps_the_share_genotyped():
    again = me.load_model("hair_snare").simulate(
        simulated(retention=0.3), VALUES | {"abundance": 2000}, seed=0
    )
    assert sum(again.extras["genotyped"]) / sum(again.extras["collected"]) == pytest.approx(0.3, abs=0.06)


def test_subsampling_thins_what_was_genotyped():
    data = simulated(2000, retention=1)
    fewer = subsample(data, 0.25, seed=0)
    assert fewer.extras["collected"] == data.extras["collected"]
    assert sum(fewer.extras["genotyped"]) / sum(data.extras["genotyped"]) == pytest.approx(0.25, abs=0.02)
    assert identified(fewer).sum() / sum(fewer.extras["genotyped"]) == pytest.approx(0.8, abs=0.03)
    assert subsample(data, 1, seed=0).fingerprint() == data.fingerprint()


@pytest.mark.parametrize(
    ("histories", "options", "message"),
    [
        (
            ["12", "03"],
            {"collected": [4, 6], "genotyped": [4, 4]},
            "occasion 2, 5 samples were identified but only 4",
        ),
        (
            ["12", "03"],
            {"collected": [3, 6], "genotyped": [4, 5]},
            "occasion 1, 4 samples were genotyped but only 3",
        ),
        (["12", "03"], {"collected": [4, 6, 1], "genotyped": [4, 5, 1]}, "3 totals for 2 occasions"),
        (["12", "03"], {"collected": [4, 6]}, "both collected= and genotyped="),
        (["12", "03"], {}, "collected on each occasion is not known"),
        (["1A", "03"], {"collected": [4, 6], "genotyped": [4, 5]}, "occasion 2, animal 1"),
        (["11", ".3"], {"collected": [4, 6], "genotyped": [4, 5]}, "occasion 1, animal 2"),
        (["11"], {"retention": 1.5}, "between 0 and 1"),
    ],
)
def test_bad_input_names_its_place(histories, options, message):
    with pytest.raises(me.MultieventError, match=message):
        me.load_model("hair_snare", **options).fit(me.Histories(histories))


def test_messages_use_the_names_of_occasions():
    model = me.load_model("hair_snare", collected=[4, 6], genotyped=[4, 4])
    with pytest.raises(me.DataError, match="occasion June"):
        model.fit(me.Histories(["12", "03"], occasions=["May", "June"]))


def test_mb2_says_why_failed_samples_rule_it_out():
    model = me.load_model("hair_snare").fix("success", 1)
    for analyse in (model.fit, model.sample):
        with pytest.raises(me.DataError, match="occasion 1.*failed"):
            analyse(simulated())


def test_a_study_shows_the_naive_bias_of_scenario_16():
    """The paper has -13% for Mb and 0 for the right model."""
    right = me.load_model("hair_snare", retention=0.5).fix("success", 1)
    models = {"right": right, "naive": me.load_model("hair_snare", naive=True)}
    fits = {
        name: me.Analysis(model, method="sample", point="mode", interval="hpd", options={"chains": 1})
        for name, model in models.items()
    }
    values = {"p": 0.7, "c": 0.3, "rate": 1}
    table = me.study(
        right, me.Design(6, 250), values, fits=fits, quantities="abundance", replicates=4, workers=1
    ).table
    assert table["truth"].tolist() == [250, 250]
    assert table["relative_bias"].tolist() == pytest.approx([0, -0.13], abs=0.045)
    assert table["coverage"][1] == 0
