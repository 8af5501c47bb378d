"""Counts of animals are right, against exact expected data, or are withheld with the reason."""

import itertools
import math
import warnings

import numpy as np
import pytest
from scipy.special import expit

import multievent as me

Z, W = np.polynomial.hermite_e.hermegauss(40)
W = W / W.sum()
phi, p, c, pi = (me.probability(name) for name in ("phi", "p", "c", "pi"))
ROBUST = me.load_model("robust_design", emigration="none")
INDIVIDUAL = "~ (1 | individual)"


def expected(periods, detection, survival=1.0, loss=0.0, after_loss="0"):
    """The histories of 1,000 animals, all there at the start. `detection` may be given at each node."""
    ends, rows = np.cumsum(periods), {}
    for events in itertools.product((0, 1), repeat=ends[-1]):
        if not any(events):
            continue
        alive, dead, last = 1.0 + 0 * Z, 0.0, max(np.flatnonzero(events))
        for t, event in enumerate(events):
            if t in ends:
                alive, dead = alive * survival, dead + alive * (1 - survival)
            alive, dead = alive * (detection if event else 1 - detection), dead * (not event)
            if t == last and loss:
                text = "".join(map(str, events[: t + 1])).ljust(ends[-1], after_loss)
                rows[text, True] = -1000 * loss * (W @ alive)
            alive = alive * (1 - loss * event)
        rows["".join(map(str, events)), False] = 1000 * W @ (alive + dead)
    return me.Histories([text for text, _ in rows], list(rows.values()), periods=periods)


def fitted(model, data):
    return model.fit(data, starts=1, workers=1)


def values(fit, name):
    return fit.estimates(name)["estimate"].to_numpy()


def by_period(group):
    return {t: group.horvitz_thompson(group.seen_in(k, "alive"), period=k) for k, t in enumerate(group.times)}


def own(event=None, **options):
    event = event or [[1 - p, p], [1, 0]]
    model = me.Model(["alive", "dead"], ["0", "1"], [1, 0], [[phi, 1 - phi], [0, 1]], event, **options)
    return model.derive(number=me.Derived(by_period, "time"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("after_loss", "0.")
@pytest.mark.parametrize(
    ("model", "name"),
    [
        (ROBUST, "abundance"),
        (me.load_model("jolly_seber").constrain(entry=0.0), "present"),
        (own(), "number"),
    ],
)
def test_an_animal_lost_within_a_period_is_not_missed_on_its_later_visits(model, name, after_loss):
    fit = fitted(model, expected([3, 2, 3], 0.3, 0.8, 0.25, after_loss).end_at_losses())
    stays = 1 - 0.3 * 0.25  # on each visit
    assert values(fit, "p") == pytest.approx([0.3], rel=1e-6)
    assert values(fit, name) == pytest.approx([1000, 800 * stays**3, 640 * stays**5], rel=1e-6)


@pytest.mark.parametrize("after_loss", "0.")
@pytest.mark.parametrize("periods", [[4], [1, 1, 1, 1]])
def test_a_closed_population_with_losses_and_an_individual_effect(periods, after_loss):
    data = expected(periods, expit(-0.5 + Z), loss=0.2, after_loss=after_loss).end_at_losses()
    fit = fitted(me.load_model("closed").constrain(p=INDIVIDUAL), data)
    assert values(fit, "abundance") == pytest.approx([1000], rel=1e-4)


@pytest.mark.parametrize(
    ("model", "name"), [(ROBUST, "abundance"), (me.load_model("closed"), "abundance"), (own(), "number")]
)
def test_misses_after_a_loss_withhold_the_count(model, name):
    data = expected([3, 2, 3], 0.3, 0.8, 0.25)
    with pytest.warns(me.MultieventWarning, match="is withheld.*end_at_losses"):
        fit = fitted(model, data)
    assert values(fit, "p")[0] < 0.29 and name not in fit.names
    with pytest.raises(me.FitError, match="detection is too low"):
        fit.estimates(name)


def test_misses_after_a_loss_are_named_without_a_count():
    data = expected([3, 3], 0.4, 0.8, 0.3)
    fit = fitted(me.load_model("cjs"), data.replace(counts=(10 * data.counts).round()))
    assert "end_at_losses" in str(fit) and "end_at_losses" not in str(fitted(fit.model, data.end_at_losses()))
    row = fit.bootstrap("p", method="parametric", replicates=19, level=0.8, workers=1).iloc[0]
    assert row["lower"] < row["estimate"] < row["upper"]


def test_dots_after_a_loss_stand_where_others_were_not_looked_for():
    values = {"p": 0.3}
    closed, data = me.load_model("closed"), me.Histories(["1..", "10."], [-1, 1])
    assert closed.loglik(data, values) == pytest.approx(math.log(0.3 / 0.51 * 0.21 / 0.51))
    with pytest.warns(me.MultieventWarning, match="only '.' after its loss"):
        closed.loglik(me.Histories(["1..", "10.", "100"], [-1, 1, 1]), values)


def test_replicates_lose_animals_on_the_visit_of_their_capture():
    data = expected([3, 3], 0.4, 0.8, 0.3).end_at_losses()
    fit = fitted(ROBUST, data.replace(counts=(10 * data.counts).round()))
    row = fit.bootstrap("p", method="parametric", replicates=19, level=0.8, workers=1).iloc[0]
    assert row["lower"] < 0.4 < row["upper"]


def test_a_covariate_is_needed_after_a_loss_where_it_is_read():
    data = me.Histories(["100", "110", "011"] * 9, [-1, 1, 1] * 9)
    x = np.random.default_rng(0).normal(size=(27, 3))
    x[0, 1:] = np.nan
    data, values = data.with_covariates(x=x), {"p": me.Coefficients({"Intercept": 0.1, "x": 0.5})}
    with pytest.raises(me.DataError, match="no usable value"):
        me.load_model("closed").constrain(p="~ x").loglik(data, values)
    cjs, values = me.load_model("cjs").constrain(p="~ x"), values | {"phi": 0.8}
    assert np.isfinite(cjs.loglik(data, values))
    with pytest.raises(me.DataError, match="outlive"):
        cjs.simulate(data, values, seed=1)


def test_a_covariate_of_a_period_is_needed_if_any_visit_was_made():
    x = np.random.default_rng(0).normal(size=(30, 2))
    x[0, 1] = np.nan
    data = me.Histories(["10.1"] * 30, periods=[2, 2]).with_covariates(x=x)
    with pytest.raises(me.DataError, match="no usable value"):
        ROBUST.constrain(p="~ x").loglik(data, {"S": 0.8, "p": me.Coefficients({"Intercept": 0.1, "x": 0.5})})


@pytest.mark.filterwarnings("error")
def test_individual_effects_give_the_right_count_where_the_misses_are_modelled():
    detection = expit(-1 + Z)
    one_period = fitted(ROBUST.constrain(p=INDIVIDUAL), expected([5], detection))
    assert values(one_period, "abundance") == pytest.approx([1000], rel=1e-4)
    assert values(one_period, "p_star") == pytest.approx([W @ (1 - (1 - detection) ** 5)], rel=1e-4)
    from_start = fitted(own(condition="seen").constrain(p=INDIVIDUAL), expected([3, 3], detection, 0.8))
    assert values(from_start, "number") == pytest.approx([1000, 800], rel=1e-4)


@pytest.mark.filterwarnings("error")
def test_an_effect_on_survival_alone_withholds_nothing():
    model = ROBUST.constrain(S=INDIVIDUAL).constrain(sd_S_individual=0.5)
    assert values(fitted(model, expected([3, 3], 0.3, 0.8)), "abundance") == pytest.approx(
        [1000, 800], rel=1e-5
    )


def test_a_detection_that_is_written_out_is_averaged_over_the_effect():
    def total(group):
        return group.horvitz_thompson(1 - math.prod(group.value(1 - p, t) for t in range(5)))

    model = me.load_model("closed").constrain(p=INDIVIDUAL).derive(total=total)
    assert values(fitted(model, expected([1] * 5, expit(-1 + Z))), "total") == pytest.approx([1000], rel=1e-4)


@pytest.mark.parametrize("likelihood", ["conditional", "full"])
def test_entrants_are_those_of_all_animals_and_not_of_the_median_one(likelihood):
    model = me.load_model("jolly_seber", likelihood=likelihood).constrain(entry=INDIVIDUAL, phi=1.0)
    model = model.constrain(sd_entry_individual=2.0)
    fit = fitted(model, model.simulate(me.Design(4, 500), {"entry": 0.1, "p": 0.5}, seed=1))
    assert values(fit, "entrants") == pytest.approx(np.diff(values(fit, "present")), rel=1e-9)


TWO_CLASSES = me.Model(["a", "b"], ["0", "1"], [pi, 1 - pi], np.eye(2), [[1 - p, p], [1 - c, c]]).derive(
    number=lambda group: group.horvitz_thompson(group.seen_in(0), period=0)
)


@pytest.mark.parametrize(
    ("model", "periods", "loss", "reason"),
    [
        (own(initial_among="population").constrain(p=INDIVIDUAL), [2, 2], 0, "missed before"),
        (own().constrain(p=INDIVIDUAL), [4], 0, "normal among the animals caught"),
        (own(condition="seen").constrain(p=INDIVIDUAL), [2, 2], 0.1, "no fair sample"),
        (own({"0": [[1 - p, p], [1, 0]], "1": [[1 - c, c], [1, 0]]}), [2, 2], 0, "previous event"),
        (own(condition="seen").constrain(p="~ Age + (1 | individual)"), [2, 2], 0, "caught early"),
        (TWO_CLASSES, [4], 0, "initial describes the animals caught"),
    ],
)
def test_a_users_own_count_is_withheld_with_the_reason(model, periods, loss, reason):
    with pytest.warns(me.MultieventWarning, match=f"number is withheld.*{reason}"):
        fit = fitted(model, expected(periods, expit(-0.5 + Z), loss=loss).end_at_losses())
    with pytest.raises(me.FitError, match=reason):
        fit.estimates("number")


def says_why(text):
    return "abundance is withheld" in " ".join(str(text).split())


def test_every_verb_withholds_it(tmp_path):
    model, truth = ROBUST.constrain(p=INDIVIDUAL), {"S": 0.8, "p": 0.3, "sd_p_individual": 1}
    design = me.Design(periods=[3, 3], releases=100)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        data = model.simulate(design, truth, seed=1)
    with pytest.warns(me.MultieventWarning, match="abundance is withheld"):
        fit = fitted(model, data)
    with pytest.warns(me.MultieventWarning, match="abundance is withheld"):
        posterior = model.sample(data, chains=1, draws=30, warmup=30, nodes=9, workers=1)
    for result in (fit, posterior):
        result.save(tmp_path / "result.mev")
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            loaded = me.load(tmp_path / "result.mev")
        for each in (result, loaded):
            assert "abundance" not in each.names and "p_star" in each.names
            assert says_why(each) and says_why(each._repr_html_())
            with pytest.raises(me.FitError, match="missed before"):
                each.estimates("abundance")
    with pytest.raises(me.FitError, match="missed before"):
        fit.bootstrap("abundance")
    study = me.study(model, design, truth, replicates=1, quantities=["S", "abundance"], workers=1)
    assert says_why(study) and list(study.estimates["status"]) == ["estimable", "withheld"]
    with pytest.warns(me.MultieventWarning, match="abundance is withheld"):
        table = me.expected_values(model, design, truth, quantities=["abundance"], animals=500).table
    assert list(table["status"]) == ["withheld"]
