import numpy as np
import pytest

import multievent as me
from multievent.diagnostics.forecasts import Pasts
from tests.diagnostics import bootstrap_studies as studies


def run(study, seed=0, replicates=19, **options):
    model, data = study(seed)
    return model.fit(data, starts=1).goodness_of_fit(replicates=replicates, **{"workers": 1, **options})


def test_the_statistic_is_pearsons_on_the_rows_at_risk():
    data = me.Histories(["110", "111", "100", "101", "1.1"], [10, 20, 25, 5, 7])
    pasts, group = Pasts(data.schedule, data.codes, True), np.zeros(5, int)
    model = pasts.tally(data.events, np.array([10.0, 10, 20, 10, 0]), group)
    cells = pasts.cells(pasts.tally(data.events, data.counts, group), [model])
    by_hand = (30 - 24) ** 2 / (60 * 0.24) + (20 - 15) ** 2 / (30 * 0.25) + (12 - 37 / 3) ** 2 / (37 * 2 / 9)
    assert cells.pearson() == pytest.approx(by_hand)


def test_transients_are_found_and_shown():
    test = run(studies.transients)
    assert test.p_value == 1 / 20 and test.c_hat > 2 and test.failed == 0
    latest = test.table[test.table["last_seen"] == "1 ago"].set_index("captures")["residual"]
    assert latest["1"] < -2 and latest["2"] > 2
    assert "c-hat" in str(test)


@pytest.mark.parametrize("study", [studies.losses, studies.covariate, studies.sparse])
def test_a_true_model_passes(study):
    test = run(study)
    assert test.p_value > 0.05 and 0.3 < test.c_hat < 1.8


def test_by_finds_a_group_that_the_model_ignores():
    def study(seed):
        data = studies.plain(seed, releases=100)[1]
        data = data.with_covariates(sex=np.resize(["f", "m"], data.n_records))
        values = {"phi": {"f": 0.8, "m": 0.5}, "p": 0.9}
        return studies.CJS, studies.CJS.constrain(phi="~ sex").simulate(data, values, seed=1)

    test = run(study, by="sex")
    assert test.p_value == 1 / 20 and test.table.groupby("sex")["residual"].sum()["m"] < -4
    with pytest.raises(me.FitError, match="Did you mean 'sex'"):
        run(study, by="sexe")


def test_a_seed_repeats_whatever_the_workers():
    assert run(studies.plain).simulated.tolist() == run(studies.plain, workers=2).simulated.tolist()


def test_an_unconverged_fit_is_refused():
    model, data = studies.plain(0)
    with pytest.raises(me.FitError, match="not converged"):
        model.fit(data, starts=1, max_iterations=1).goodness_of_fit()


@pytest.mark.slow
@pytest.mark.parametrize(("study", "c_hat"), [(studies.losses, 1), (studies.sparse, 1), (studies.pairs, 2)])
def test_c_hat_and_size(study, c_hat):
    tests = [run(study, seed) for seed in range(40)]
    assert np.mean([test.c_hat for test in tests]) == pytest.approx(c_hat, rel=0.2)
    assert c_hat > 1 or np.mean([test.p_value for test in tests]) == pytest.approx(0.525, abs=0.13)
