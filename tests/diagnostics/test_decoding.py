"""Decoding against a list of every path, weighed by formulas written here from the definitions."""

import itertools
import math
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy.special import expit, logit
from scipy.stats import chi2, poisson

import multievent as me
from multievent.diagnostics import decoding

S, p, q, c, move, back, pi = sp.symbols("S p q c move back pi")
VALUES = {"S": 0.8, "p": 0.6, "q": 0.25, "move": 0.3, "back": 0.45, "pi": 0.35}


def transition(S, move, back, **_):
    return [[S * (1 - move), S * move, 1 - S], [S * back, S * (1 - back), 1 - S], [0, 0, 1]]


def event(p, q, **_):
    return [[1 - p, p], [1 - q, q], [1, 0]]


def hidden_classes(**options):
    parts = {"initial": [pi, 1 - pi, 0], "transition": transition(S, move, back), "event": event(p, q)}
    return me.Model(["A", "B", "dead"], ["0", "1"], **(parts | options))


def fixed(model, data, **values):
    return model.constrain(**(VALUES | values)).fit(data)


def weigh(history, first, initial, moves, emits, last=None):
    """P(path, history) for every path. `moves(t)` leads from t; `emits(t, previous event)` is at t."""
    weights = {}
    last = len(history) - 1 if last is None else last
    for path in itertools.product(range(len(initial)), repeat=last + 1 - first):
        weight = initial[path[0]]
        for t, state in enumerate(path, first):
            if t > first:
                weight *= moves(t - 1)[path[t - 1 - first]][state]
            if history[t] != ".":
                weight *= emits(t, history[t - 1] if t > first else "0")[state][int(history[t])]
        weights[path] = weight
    return weights


def plain(history, values=VALUES, *, first=None, last=None, among="caught"):
    initial = np.array([values["pi"], 1 - values["pi"], 0])
    if among == "caught":
        initial = initial / [values["p"], values["q"], 1]
    first = history.index("1") if first is None else first
    return weigh(history, first, initial, lambda t: transition(**values), lambda *_: event(**values), last)


def normalised(weights):
    total = sum(weights.values())
    return {path: weight / total for path, weight in weights.items()}


def mixed(parts, shares):
    return {path: sum(s * part[path] for s, part in zip(shares, parts, strict=True)) for path in parts[0]}


def check(result, expected, *, source=None, tolerance=1e-10):
    """All three tables, against the weights of each record's paths."""
    tables = [
        decoding.state_probabilities(result),
        decoding.decode(result),
        decoding.sample_paths(result, draws=2000, seed=1),
    ]
    smoothed, best, sampled = (table[source] if source else table for table in tables)
    states = list(smoothed.columns)
    for record, weights in enumerate(map(normalised, expected)):
        marginals = np.zeros((len(next(iter(weights))), len(states)))
        for path, weight in weights.items():
            marginals[np.arange(len(path)), path] += weight
        np.testing.assert_allclose(smoothed.loc[record], marginals, atol=tolerance)
        row = best.loc[record].drop("probability").dropna()
        assert list(row.index) == list(smoothed.loc[record].index)
        assert weights[tuple(map(states.index, row))] == pytest.approx(max(weights.values()), abs=tolerance)
        assert best.loc[record, "probability"] == pytest.approx(max(weights.values()), abs=tolerance)
        drawn = sampled.xs(record, level="animal").dropna(axis="columns")
        counts = pd.Series(list(zip(*(drawn[t].cat.codes for t in drawn), strict=True))).value_counts()
        assert all(weights[path] > 0 for path in counts.index)
        common = [path for path, weight in weights.items() if weight * len(drawn) >= 5]
        misfit = sum(
            (counts.get(k, 0) - len(drawn) * weights[k]) ** 2 / (len(drawn) * weights[k]) for k in common
        )
        assert misfit < chi2.isf(1e-5, len(common))


HISTORIES = ["10100", "01001", "1.0..", "00110", "00001", "11111"]


@pytest.mark.parametrize("among", ["caught", "population"])
def test_conditional_on_first_capture(among):
    fit = fixed(hidden_classes(initial_among=among), me.Histories(HISTORIES))
    check(fit, [plain(history, among=among) for history in HISTORIES])


@pytest.mark.parametrize(("condition", "extra"), [("seen", [".0100"]), ("none", ["00000", "....."])])
def test_histories_that_start_at_the_first_occasion(condition, extra):
    fit = fixed(hidden_classes(condition=condition), me.Histories(HISTORIES + extra))
    check(fit, [plain(history, first=0, among="population") for history in HISTORIES + extra])


def test_a_loss_on_capture_ends_the_path_but_dots_do_not():
    fit = fixed(hidden_classes(), me.Histories(["10100", "101..", "10100"], counts=[-1, 1, 3]))
    check(fit, [plain("10100", last=2), plain("101.."), plain("10100")])
    assert fit.decode().loc[0, [4, 5]].isna().all()


def test_first_order_events():
    model = hidden_classes(event={"0": event(p, q), "1": event(c, q)}, initial_among="population")
    expected = [
        weigh(
            history,
            history.index("1"),
            [0.35, 0.65, 0],
            lambda t: transition(**VALUES),
            lambda t, previous: event(0.9 if previous == "1" else 0.6, 0.25),
        )
        for history in [*HISTORIES, "1.100"]
    ]
    check(fixed(model, me.Histories([*HISTORIES, "1.100"]), c=0.9), expected)


def test_a_robust_design_starts_and_ends_with_whole_periods():
    histories, periods = ["010010", "000100", "101000"], [2, 3, 1]
    fit = fixed(hidden_classes(), me.Histories(histories, counts=[1, 1, -1], periods=periods))

    def moves(t):
        return transition(**VALUES) if t in (1, 4) else np.eye(3)

    def paths(history, first, visits, last):
        initial = [0.35 / (1 - 0.4**visits), 0.65 / (1 - 0.75**visits), 0]
        return weigh(history, first, initial, moves, lambda *_: event(**VALUES), last)

    check(fit, [paths(histories[0], 0, 2, 5), paths(histories[1], 2, 3, 5), paths(histories[2], 0, 2, 4)])


def test_semi_markov_stays_that_recur():
    stays = [poisson(1.3, loc=1), poisson(0.6, loc=1)]
    model = me.Model(
        ["A", "B"],
        ["0", "1"],
        [0.35, 0.65],
        [[0, 1], [1, 0]],
        [[0.4, 0.6], [0.75, 0.25]],
        sojourn={"A": me.sojourn.poisson(me.positive("a")), "B": me.sojourn.poisson(me.positive("b"))},
        condition="none",
    )
    histories, expected = ["1010011", "0000000", "110.1..", "0111110"], []
    for history in histories:
        weights = weigh(history, 0, [0.35, 0.65], lambda t: np.ones((2, 2)), lambda *_: event(**VALUES))
        for path in weights:
            *whole, (state, length) = [(state, len(list(run))) for state, run in itertools.groupby(path)]
            weights[path] *= math.prod(stays[s].pmf(n) for s, n in whole) * stays[state].sf(length - 1)
        expected.append(weights)
    check(model.constrain(a=1.3, b=0.6).fit(me.Histories(histories)), expected)


def result_at(model, data, values):
    """A result at given coefficients, which need be no maximum."""
    problem = model._compile(data, values)
    return SimpleNamespace(
        model=model,
        converged=True,
        _problem=problem,
        _optimum=SimpleNamespace(free=np.zeros(problem.size), held=np.zeros(problem.size, bool)),
        _uncertainty=SimpleNamespace(flat=np.zeros((problem.size, 0))),
    )


def test_covariates_of_animals_and_of_occasions_and_age():
    generator, histories = np.random.default_rng(2), [*HISTORIES, "10100"]
    mass, effort = generator.normal(size=7), generator.normal(size=(7, 5))
    data = me.Histories(histories, covariates={"mass": mass, "effort": effort})
    model = hidden_classes(initial_among="population").constrain(S="~ mass + Age", p="~ effort")
    given = {"S": {"Intercept": 1, "mass": 0.8, "Age": -0.3}, "p": {"Intercept": 0.2, "effort": -1}}
    expected = [
        weigh(
            history,
            history.index("1"),
            [0.35, 0.65, 0],
            lambda t, i=i, h=history: transition(
                expit(1 + 0.8 * mass[i] - 0.3 * (t - h.index("1"))), 0.3, 0.45
            ),
            lambda t, _, i=i: event(expit(0.2 - effort[i, t]), 0.25),
        )
        for i, history in enumerate(histories)
    ]
    check(result_at(model, data, VALUES | given), expected)


@pytest.mark.parametrize("among", ["caught", "population"])
def test_an_individual_effect_is_summed_out_before_paths_are_compared(among):
    model = hidden_classes(initial_among=among).constrain(p="~ (1 | individual)")
    grid = np.linspace(-8, 8, 65)
    expected = [
        mixed(
            [plain(history, VALUES | {"p": expit(logit(0.6) + 1.5 * z)}, among=among) for z in grid],
            np.exp(-(grid**2) / 2),
        )
        for history in HISTORIES
    ]
    result = result_at(model, me.Histories(HISTORIES), VALUES | {"sd_p_individual": 1.5})
    check(result, expected, tolerance=1e-7)


def posterior_of(model, data, draws):
    """A stand-in whose draws are these values, each as often as the others."""
    problem = model._compile(data)
    free = np.zeros((len(draws), problem.size))
    for name, block in problem.free.blocks.items():
        free[:, block.span] = logit([[values[name]] for values in draws])
    every = np.repeat(free[:, None], 1000 // len(draws) * 2, axis=1)
    return SimpleNamespace(model=model, converged=True, _problem=problem, _free_draws=every)


def random_draws(seed, n):
    generator = np.random.default_rng(seed)
    return [dict(zip(VALUES, generator.uniform(0.05, 0.95, 6), strict=True)) for _ in range(n)]


@pytest.mark.parametrize("seed", range(4))
def test_a_posterior_is_the_mean_over_its_draws(seed):
    draws = random_draws(seed, 4)
    expected = [mixed([normalised(plain(h, values)) for values in draws], [1] * 4) for h in HISTORIES]
    check(posterior_of(hidden_classes(), me.Histories(HISTORIES), draws), expected)


def test_the_best_path_of_a_mixture_may_be_the_best_of_no_draw():
    model = me.Model(
        ["A", "B", "C"],
        ["0", "1"],
        [me.probability("a", link="logit"), me.probability("b", link="logit"), me.REST],
        np.eye(3, dtype=int).tolist(),
        [[0.9, 0.1], [0.8, 0.2], [0.7, 0.3]],
    )
    draws = [{"a": 0.55, "b": 0.05}, {"a": 0.05, "b": 0.55}]
    best = decoding.decode(posterior_of(model, me.Histories(["1100", "0001"]), draws))
    assert best.loc[1, [4, "probability"]].tolist() == ["C", pytest.approx(0.4)]


def test_the_search_goes_past_its_first_path_and_says_so_if_cut_short(monkeypatch):
    history = "1001110001"
    draws = [VALUES | {"p": x, "q": 1 - x, "S": 0.97, "back": 0.3} for x in np.linspace(0.2, 0.8, 50)]
    result = posterior_of(hidden_classes(), me.Histories([history]), draws)
    lives = np.array(list(itertools.product([0, 1], repeat=10)))  # seen last of all, so never dead
    chances = []
    for values in draws:
        moves, emits = np.array(transition(**values)), np.array(event(**values))
        weights = np.array([0.35, 0.65])[lives[:, 0]] * moves[lives[:, :-1], lives[:, 1:]].prod(axis=1)
        weights *= emits[lives[:, 1:], list(map(int, history[1:]))].prod(axis=1)
        chances.append(weights / weights.sum())
    best = np.mean(chances, axis=0).max()
    assert decoding.decode(result).probability.item() == pytest.approx(best)
    monkeypatch.setattr(decoding, "_EFFORT", 0)
    with pytest.warns(me.MultieventWarning, match="too many likely paths"):
        assert decoding.decode(result).probability.item() < best - 1e-4


def test_a_real_posterior_and_a_shared_random_effect():
    cjs = me.load_model("cjs").constrain(phi="~ (1 | time)")
    data = me.Histories(["110", "101", "111", "100", "010", "011"], counts=[9, 4, 6, 12, 7, 5])
    posterior = cjs.sample(data, chains=2, draws=50, warmup=50, workers=1)
    phi, p = posterior.draws("phi")[..., 1].ravel(), posterior.draws("p").ravel()
    with pytest.warns(me.MultieventWarning, match="not converged"):
        found = posterior.state_probabilities().loc[(0, 3), "alive"]
    assert found == pytest.approx(np.mean(phi * (1 - p) / (1 - phi * p)))
    fit = cjs.constrain(sd_phi_time=1).fit(data, starts=1)
    phi, p = fit.estimates("phi").estimate[1], fit.estimates("p").estimate[0]
    assert fit.state_probabilities().loc[(0, 3), "alive"] == pytest.approx(phi * (1 - p) / (1 - phi * p))


def test_several_sources_each_get_a_table():
    joint = me.Joint(traps=hidden_classes(), cameras=hidden_classes(condition="none")).constrain(**VALUES)
    fit = joint.fit({"traps": me.Histories(HISTORIES), "cameras": me.Histories(["000", "010"])})
    check(fit, [plain(history) for history in HISTORIES], source="traps")
    check(fit, [plain(h, first=0, among="population") for h in ["000", "010"]], source="cameras")
    chosen = fit.decode(animals={"cameras": [1]})
    assert (len(chosen["traps"]), list(chosen["cameras"].index)) == (0, [1])
    with pytest.raises(me.FitError, match="maps a source"):
        fit.decode(animals=[1])


def test_an_animal_unseen_for_two_thousand_occasions_was_alive_all_along():
    data = me.Histories(["1" + "0" * 1995 + "1000"])
    fit = me.load_model("cjs").constrain(phi=0.5, p=0.8).fit(data)
    alive = fit.state_probabilities()["alive"].to_numpy()
    never_again = [1.0]
    for _ in range(3):
        never_again.append(0.5 + 0.1 * never_again[-1])
    assert (alive[:1997] == 1).all()
    np.testing.assert_allclose(
        alive[1997:], [0.1**k * never_again[3 - k] / never_again[3] for k in (1, 2, 3)]
    )
    assert fit.decode().iloc[0, :-1].tolist() == ["alive"] * 1997 + ["dead"] * 3
    assert (fit.sample_paths(draws=3, seed=0).iloc[:, :1997] == "alive").all(axis=None)


def test_probabilities_are_calibrated_against_simulated_truth():
    model = hidden_classes().constrain(**VALUES)
    data = model.simulate(me.Design(8, 2500), {}, seed=3)
    chance = model.fit(data).state_probabilities()["A"].unstack().to_numpy()
    truth = (data.states == "A").to_numpy()
    for low in (0.1, 0.3, 0.5):
        chosen = (chance >= low) & (chance < low + 0.2)
        assert truth[chosen].mean() == pytest.approx(chance[chosen].mean(), abs=0.02)


def test_labels_are_the_users_own():
    data = me.Histories(["110", "011", "100"], [2, 0, 1], occasions=[2001, 2002, 2003], names=["x", "y", "z"])
    fit = fixed(hidden_classes(), data)
    assert list(fit.decode().index) == ["x", "z"]
    assert list(fit.decode().columns) == [2001, 2002, 2003, "probability"]
    pd.testing.assert_frame_equal(fit.decode(animals=["z", "x"]), fit.decode().loc[["z", "x"]])
    assert fit.state_probabilities(animals="z").index[0] == ("z", 2001)
    paths = fit.sample_paths(draws=2, seed=4)
    assert list(paths.index[:4]) == [(0, "x", 0), (0, "x", 1), (0, "z", 0), (1, "x", 0)]
    pd.testing.assert_frame_equal(paths, fit.sample_paths(draws=2, seed=4))


def test_states_that_rest_on_confounded_values_get_a_warning():
    cjs = me.load_model("cjs")
    data = cjs.simulate(me.Design(5, 200), {"phi": 0.7, "p": 0.6}, seed=1)
    confounded = cjs.constrain(phi="~ time", p="~ time").fit(data, starts=1)
    for method in (confounded.state_probabilities, confounded.decode, confounded.sample_paths):
        with pytest.warns(me.MultieventWarning, match="at occasion 5 depend"):
            method()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cjs.constrain(phi="~ time").fit(data, starts=1).state_probabilities()


def test_an_estimate_at_its_bound_is_no_cause_for_a_warning():
    model = me.load_model("cjs").with_links(p="identity")
    fit = model.fit(me.Histories(["111", "110", "100"], counts=[20, 10, 15]), starts=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fit.state_probabilities().loc[(1, 3), "dead"] == pytest.approx(1)


def test_past_the_last_fieldwork_a_trend_is_carried_on_and_a_free_value_is_flagged():
    cjs = me.load_model("cjs")
    data = cjs.simulate(me.Design(5, 200, unsampled=[5]), {"phi": [0.9, 0.7, 0.5, 0.3], "p": 0.7}, seed=1)
    trend = cjs.constrain(phi="~ Time").fit(data, starts=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        alive = trend.state_probabilities()["alive"].loc[len(data) - 1]
    intercept, slope = trend.coefficients.query("parameter == 'phi'").estimate
    assert alive.tolist() == pytest.approx([1, expit(intercept + 3 * slope)])
    with pytest.warns(me.MultieventWarning, match="at occasion 5 depend"):
        cjs.constrain(phi="~ time").fit(data, starts=1).state_probabilities()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"animals": [9]}, me.DataError, "no animal '9'"),
        ({"animals": [True, False]}, me.DataError, "not true and false"),
        ({"draws": 0}, me.FitError, "whole number"),
        ({"draws": 2.5}, me.FitError, "whole number"),
        ({"draws": 10**9}, me.LimitError, "fewer"),
    ],
)
def test_bad_requests(options, error, message):
    with pytest.raises(error, match=message):
        fixed(hidden_classes(), me.Histories(HISTORIES)).sample_paths(**options)


def test_paths_need_whole_animals_and_enough_draws():
    with pytest.raises(me.DataError, match="no whole number"):
        fixed(hidden_classes(), me.Histories(["110"], counts=[1.5])).sample_paths()
    with pytest.raises(me.FitError, match="has 2,000 draws"):
        decoding.sample_paths(posterior_of(hidden_classes(), me.Histories(["110"]), [VALUES]), draws=2001)
