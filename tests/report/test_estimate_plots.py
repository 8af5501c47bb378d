import io
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from scipy import special, stats

import multievent as me
from tests.report.cases import (
    HOSTILE,
    bars,
    cjs,
    data,
    drawn,
    fitted,
    hostile,
    legend,
    points,
    posterior,
    stopover,
)


def band_at(ax, x, series=0):
    corners = drawn(ax, "band")[series].get_paths()[0].vertices
    heights = corners[np.isclose(corners[:, 0], x), 1]
    return heights.min(), heights.max()


def test_a_redundant_value_has_a_cross_and_no_bar_line_or_band(ax):
    fit = fitted(phi="~ time", p="~ time")
    table = fit.estimates("phi")
    assert fit.plot("phi", ax=ax) is ax
    assert points(ax, "estimable") == pytest.approx(table[["time", "estimate"]][:4].to_numpy())
    assert bars(ax) == pytest.approx(table[["time", "lower", "upper"]][:4].to_numpy())
    assert points(ax, "redundant")[:, 0].tolist() == [5]
    ax.clear()
    fit.plot("phi", interval="band", ax=ax)
    (band,) = drawn(ax, "band")
    assert band.get_paths()[0].vertices[:, 0].max() == 4


def test_a_band_breaks_at_a_fixed_value_and_collapsed_rows_are_spread(ax):
    fit = cjs().constrain(p="~ sex").fix("p", 0.5, time=4).fit(data(), starts=1)
    fit.plot("p", "time", interval="band", ax=ax)
    spans = [sorted({*band.get_paths()[0].vertices[:, 0]}) for band in drawn(ax, "band")]
    assert spans == [[2, 3], [5, 6]] * 2
    assert points(ax, "fixed").tolist() == [[4, 0.5]] * 2
    assert legend(ax) == ["f", "m", "fixed"]


def test_a_boundary_value_has_no_interval(ax):
    fit = cjs().fit(me.Histories(["111", "110", "100"], counts=[10, 5, 5]), starts=1)
    fit.plot("p", ax=ax)
    assert points(ax, "boundary")[:, 1] == pytest.approx([1], abs=1e-3)
    assert not len(bars(ax)) and not len(points(ax, "estimable"))


def test_a_covariate_gives_the_logistic_curve_with_its_band(ax):
    fit = fitted(phi="~ mass")
    fit.plot("phi", level=0.9, ax=ax)
    mass, curve = points(ax, "estimable").T
    beta, covariance = fit.coefficients["estimate"][:2].to_numpy(), fit.covariance.to_numpy()[:2, :2]
    assert (mass[0], mass[-1]) == (data().covariates["mass"].min(), data().covariates["mass"].max())
    assert curve == pytest.approx(special.expit(beta[0] + beta[1] * mass))
    row = np.array([1, mass[7]])
    limits = stats.norm.interval(0.9, row @ beta, np.sqrt(row @ covariance @ row))
    assert band_at(ax, mass[7]) == pytest.approx(special.expit(limits))


def test_at_holds_a_covariate_and_chooses_a_level(ax):
    fit = fitted(phi="~ mass + sex + Time")
    fit.plot("phi", at={"mass": 40, "sex": "m"}, ax=ax)
    beta = fit.coefficients["estimate"].to_numpy()
    time, curve = points(ax, "estimable").T
    assert time.tolist() == [0, 1, 2, 3, 4]
    assert curve == pytest.approx(special.expit(beta[0] + 40 * beta[1] + beta[2] + beta[3] * time))
    assert "mass = 40, sex = m" in ax.get_title("left")


def test_a_covariate_of_the_occasions_can_be_drawn_over_time(ax):
    fit = fitted(p="~ rain")
    fit.plot("p", "time", ax=ax)
    intercept, slope = fit.coefficients["estimate"][1:]
    expected = special.expit(intercept + slope * np.array([5, 2, 9, 3, 4]))
    assert points(ax, "estimable") == pytest.approx(np.column_stack([range(2, 7), expected]))
    assert ax.get_legend() is None


def test_many_curves_give_way_to_time(ax):
    assert fitted(phi="~ mass + sex + time").plot("phi", ax=ax).get_xlabel() == "time"
    assert legend(ax) == ["f", "m"]


def test_ages_that_share_their_values_make_one_series(ax):
    fitted(phi="~ I(Age > 0) + time").plot("phi", ax=ax)
    assert legend(ax) == ["0", "1..4"]
    assert [len(line.get_xdata()) for line in drawn(ax, "estimable")] == [5, 4]


def test_a_posterior_shows_no_interval_that_is_only_its_priors(ax):
    posterior().plot("phi", ax=ax)
    limits = np.quantile(posterior().draws("phi"), [0.025, 0.975], axis=(0, 1)).T
    assert bars(ax)[:, 1:] == pytest.approx(limits[:4])
    assert points(ax, "redundant")[:, 0].tolist() == [5]
    assert ax.get_title("left").startswith("NOT CONVERGED; posterior means")


def test_traces_are_the_chains(ax):
    posterior().plot_trace("p", 1, ax=ax)
    assert np.array([line.get_ydata() for line in drawn(ax, "chain")]) == pytest.approx(
        posterior().draws("p")[..., 1]
    )
    with pytest.raises(me.FitError, match="no row 9"):
        posterior().plot_trace("p", 9, ax=ax)


@pytest.mark.parametrize("x", ["time", "site"])
def test_labels_are_drawn_as_they_were_written(ax, x):
    hostile().plot("phi", x, ax=ax)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(drawing := io.BytesIO(), format="svg")
    assert set(HOSTILE) <= set(ElementTree.fromstring(drawing.getvalue()).itertext())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "sexx"}, "does not vary by 'sexx'. Did you mean 'sex'"),
        ({"at": {"sex": "x"}}, "no value at sex = 'x'"),
        ({"at": {"colour": 1}}, "does not vary by 'colour'"),
        ({"at": ["sex"]}, "at= maps"),
        ({"interval": "ribbon"}, "interval='ribbon'"),
        ({"level": 95}, "level=95"),
        ({"ax": [1]}, "one matplotlib Axes"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(me.FitError, match=message):
        fitted(phi="~ sex").plot("phi", **options)


def test_a_poisson_stay_has_poisson_probabilities_and_delta_method_intervals(ax):
    fit = stopover()
    extra, se = fit.estimates("extra").loc[0, ["estimate", "se"]]
    fit.plot_stays(longest=5, ax=ax)
    counts = np.arange(5)
    chances = stats.poisson.pmf(counts, extra)
    assert points(ax, "estimable") == pytest.approx(np.column_stack([counts + 1, chances]))
    spread = se * np.abs(counts / extra - 1) / (1 - chances)
    limits = special.expit(stats.norm.interval(0.95, special.logit(chances), spread))
    assert bars(ax)[:, 1:] == pytest.approx(limits.T)


def test_a_stay_at_a_covariate(ax):
    fit = stopover(extra="~ mass")
    fit.plot_stays(at={"mass": 25}, longest=4, ax=ax)
    intercept, slope = fit.coefficients.query("parameter == 'extra'")["estimate"]
    assert points(ax, "estimable")[:, 1] == pytest.approx(
        stats.poisson.pmf(range(4), np.exp(intercept + 25 * slope))
    )
    assert "mass = 25" in ax.get_title("left")


def test_a_markov_stay_follows_survival_from_its_start(ax):
    fit = fitted(phi="~ time", p="~ time")
    _, a, b, c, _ = fit.estimates("phi")["estimate"]
    fit.plot_stays(time=2, ax=ax)
    assert points(ax, "estimable")[:, 1] == pytest.approx([1 - a, a * (1 - b), a * b * (1 - c)])
    assert points(ax, "redundant")[:, 0].tolist() == [4]
    assert "from time 2" in ax.get_title("left")


def test_a_markov_stay_ages_with_the_animal(ax):
    fit = fitted(phi="~ I(Age > 0)")
    young, old = fit.estimates("phi")["estimate"]
    fit.plot_stays("alive", time=3, ax=ax)
    assert points(ax, "estimable")[:, 1] == pytest.approx(
        [1 - young, young * (1 - old), young * old * (1 - old)]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": "dead"}, "no state 'dead' that animals leave"),
        ({"time": 6}, "time=6"),
        ({"longest": 0}, "longest=0"),
    ],
)
def test_bad_requests_for_stays(options, message):
    with pytest.raises(me.FitError, match=message):
        fitted().plot_stays(**options)


def test_a_binomial_profile(ax):
    fit = cjs().constrain(p=1).fit(me.Histories(["11", "10"], counts=[14, 6]), starts=1)
    fit.plot_profile("phi", ax=ax)

    def deviance(x):
        return 2 * (stats.binom.logpmf(14, 20, 0.7) - stats.binom.logpmf(14, 20, x))

    value, height = points(ax, "profile").T
    assert height == pytest.approx(deviance(value), abs=1e-5)
    limits = [segment[0, 0] for segment in drawn(ax, "limits")[0].get_segments()]
    assert deviance(limits) == pytest.approx([stats.chi2.ppf(0.95, 1)] * 2, abs=1e-3)


def test_a_redundant_profile_has_no_limits(ax):
    fitted(phi="~ time", p="~ time").plot_profile("phi", -1, ax=ax)
    assert not drawn(ax, "limits") and not drawn(ax, "estimate")
    assert (points(ax, "profile")[:, 1] < 1e-4).sum() > 10


def test_histories_show_states_under_events(ax):
    study = me.Histories(["10100", "01.10", "11000"], names=["a", "b", "c"])
    fit = cjs().constrain(phi=0.5, p=0.8).fit(study)
    fit.plot_histories(["c", "b"], ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["c", "b"]
    events = {text.get_position(): text.get_text() for text in drawn(ax, "event")}
    assert events == {(0, 0): "1", (1, 0): "1", (1, 1): "1", (2, 1): ".", (3, 1): "1"}
    alive, dead = (patch.get_facecolor()[:3] for patch in ax.get_legend().get_patches())
    assert legend(ax) == ["alive", "dead"]
    expected = [[alive, alive, dead, dead, dead], [(1, 1, 1), alive, alive, alive, dead]]
    assert np.array(drawn(ax, "states")[0].get_array()) == pytest.approx(np.array(expected))
    # Animal b is dead at the last occasion with odds of 0.5 to 0.5 * 0.2.
    assert ax.texts[-1].get_text() == "0.83"


def test_by_default_histories_differ(ax):
    fitted().plot_histories(ax=ax)
    shown = [int(label.get_text()) for label in ax.get_yticklabels()]
    assert len(shown) == len(np.unique(data().events[shown], axis=0)) == 25
