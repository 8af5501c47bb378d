"""Derived quantities and their standard errors against direct sums and finite differences."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import multievent as me
from tests.plugins.stopover import direct
from tests.plugins.stopover.direct import LENGTHS

OCCASIONS = 7
TIME = np.arange(OCCASIONS - 1)
UNEQUAL = np.array([1, 2, 1, 0.5, 3, 1.5])


def markov(intercept, slope=0, intervals=1):
    return direct.markov_stays((expit(intercept + slope * TIME) ** intervals)[1:], OCCASIONS)


def poisson(intercept, slope=0):
    """Those that arrive on the last occasion are given the stays of those that came just before."""
    extra = np.exp(intercept + slope * np.minimum(TIME + 1, OCCASIONS - 2))
    return stats.poisson(extra[:, None]).pmf(LENGTHS - 1)


CASES = {
    "constant": (None, {"stay": "~ 1"}, [0.8], markov, None),
    "by time": (None, {"stay": "~ Time"}, [2, -0.4], markov, None),
    "unequal intervals": (None, {"stay": "~ 1"}, [0.8], lambda x: markov(x, 0, UNEQUAL), UNEQUAL),
    "poisson": ("poisson", {"extra": "~ 1"}, [0.7], poisson, None),
    "poisson by arrival": ("poisson", {"extra": "~ Time"}, [1.3, -0.25], poisson, None),
}


def set_up(case, animals):
    sojourn, formula, residence, stays, intervals = CASES[case]
    model = me.load_model("stopover", sojourn=sojourn, trap_effect=True).constrain(
        arrival="~ Time", **formula
    )
    values = {
        "arrival": me.Coefficients(Intercept=-1.2, Time=0.4),
        next(iter(formula)): me.Coefficients(zip(["Intercept", "Time"], residence, strict=False)),
        "p": expit(-0.3),
        "c": 0.65,
    }

    def derived(coefficients, n_seen):
        arrival = [*expit(coefficients[0] + coefficients[1] * TIME[:-1]), 1]
        return direct.derived(n_seen, arrival, stays(*coefficients[2:-2]), expit(coefficients[-2]), intervals)

    truth = derived(np.array([-1.2, 0.4, *residence, -0.3, 0]), 1)
    scale = animals / truth["abundance"]
    truth |= {name: truth[name] * scale for name in ("abundance", "present", "animal_days")}
    return model, me.Design(OCCASIONS, animals, intervals=intervals), values, derived, truth


@pytest.mark.filterwarnings("ignore:The intervals are unequal")
@pytest.mark.parametrize("case", CASES)
def test_estimates_and_errors_match_direct_sums(case):
    model, design, values, derived, _ = set_up(case, 800)
    data = model.simulate(design, values, seed=1)
    fit, n_seen = model.fit(data, starts=1), len(data)
    assert list(fit.coefficients["parameter"][-2:]) == ["p", "c"]
    centre, covariance = fit.coefficients["estimate"].to_numpy(), fit.covariance.to_numpy()
    expected = derived(centre, n_seen)
    shifted = [(derived(centre + h, n_seen), derived(centre - h, n_seen)) for h in 1e-5 * np.eye(len(centre))]
    for name, value in expected.items():
        slopes = np.array([(up[name] - down[name]) / 2e-5 for up, down in shifted])
        variance = np.einsum("ik,ij,jk->k", slopes, covariance, slopes)
        if name not in ("duration", "stay_distribution"):  # the number seen is itself binomial
            variance += value**2 * (1 - n_seen / expected["abundance"]) / n_seen
        table = fit.estimates(name)
        assert table["estimate"].to_numpy() == pytest.approx(value, rel=1e-8), name
        assert table["se"].to_numpy() == pytest.approx(np.sqrt(variance), rel=1e-4), name


def test_the_naive_duration_counts_both_ends_in_each_group():
    histories, sex = ["01000", "01010", "00111", "0.110", "01001"], ["f", "f", "f", "m", "m"]
    data = me.Histories(histories, [2, 1, 5, 3, 2], {"sex": sex})
    table = me.load_model("stopover").constrain(p="~ sex").fit(data, starts=1).estimates("naive_duration")
    assert dict(zip(table["sex"], table["estimate"], strict=True)) == pytest.approx(
        {"f": 20 / 8, "m": 14 / 5}
    )


def test_a_duration_that_rests_on_a_confounded_last_interval_has_no_interval():
    model, design, values, *_ = set_up("constant", 2000)
    data = model.simulate(design, values, seed=1)
    fit = me.load_model("stopover").constrain(stay="~ time", p="~ time").fit(data, starts=1)
    duration = fit.estimates("duration").iloc[0]
    assert duration["status"] != "estimable"
    assert np.isnan(duration["se"])


def test_a_duration_is_on_the_boundary_if_nobody_leaves_at_the_end():
    histories = [f"{number:05b}" for number in range(1, 16)]
    data = me.Histories(histories, [1 if history.endswith("10") else 10 for history in histories])
    fit = me.load_model("stopover").constrain(stay="~ time").fit(data, starts=1)
    assert fit.estimates("duration")["status"].item() == "boundary"


def test_residence_by_time_since_first_capture_withholds_what_it_would_falsify():
    model, design, values, *_ = set_up("constant", 200)
    fit = model.constrain(stay="~ Age").fit(model.simulate(design, values, seed=1), starts=1)
    with pytest.warns(me.MultieventWarning, match="use sojourn="):
        assert fit.estimates("duration").empty


@pytest.mark.slow
@pytest.mark.parametrize("case", ["by time", "poisson"])
def test_intervals_cover_the_truth(case):
    model, design, values, _, truth = set_up(case, 1000)
    fits = [model.fit(model.simulate(design, values, seed=seed), starts=1) for seed in range(300)]
    for name, true in truth.items():
        tables = [fit.estimates(name) for fit in fits]
        coverage = np.mean([(t["lower"] <= true) & (true <= t["upper"]) for t in tables], axis=0)
        print(case, name, coverage.round(3))
        # A share near its largest possible value has next to no slope, which the delta method relies on.
        assert (coverage.mean() if name == "stay_distribution" else coverage) == pytest.approx(0.95, abs=0.04)
