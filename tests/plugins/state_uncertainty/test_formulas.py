"""The formulas that Kendall (2004) prints, and closed forms for the other models, at random values."""

import numpy as np
import pytest

import multievent as me
from tests.plugins.state_uncertainty.support import chance, estimates, random_probabilities

STATES = ("breeder", "nonbreeder")


@pytest.fixture(params=range(2))
def draw(request):
    return random_probabilities(request.param)


def same(value):
    return pytest.approx(value, rel=1e-11)


def by_state_and_time(table, states):
    return lambda state, time: table[states.index(state), time]


def leaving(table, states):
    return lambda origin, time: table[states.index(origin), time]


def by_visit(table):
    return lambda time, visit: table[time, visit]


def fixed_at(model, family, table):
    for time, visit in np.ndindex(table[1:, 1:].shape):
        model = model.fix(family, table[time + 1, visit + 1], time=time + 1, visit=visit + 1)
    return model


def test_two_observable_states(draw):
    S, move, p = draw(2, 4), draw(2, 4), draw(2, 4)
    A, U = 0, 1
    values = {"S": by_state_and_time(S, "AU"), "psi": leaving(move, "AU"), "p": by_state_and_time(p, "AU")}
    model, stay = me.load_model("multistate", states=["A", "U"]), 1 - move
    assert chance(model, "AAA", values) == same(
        S[A, 1] * stay[A, 1] * p[A, 2] * S[A, 2] * stay[A, 2] * p[A, 3]
    )
    unseen = (
        stay[A, 1] * (1 - p[A, 2]) * S[A, 2] * stay[A, 2] + move[A, 1] * (1 - p[U, 2]) * S[U, 2] * move[U, 2]
    )
    assert chance(model, "A0A", values) == same(S[A, 1] * unseen * p[A, 3])


def test_an_unobservable_state(draw):
    S, p, leave, stay_away = draw(2, 4), draw(4), draw(4), draw(4)
    values = {"S": by_state_and_time(S, ["available", "away"]), "p": lambda time: p[time]}
    values |= {"leave": lambda time: leave[time], "stay_away": lambda time: stay_away[time]}
    model = me.load_model("robust_design", survival_by_state=True)
    unseen = (1 - leave[1]) * (1 - p[2]) * S[0, 2] * (1 - leave[2]) + leave[1] * S[1, 2] * (1 - stay_away[2])
    with pytest.warns(me.MultieventWarning, match="periods="):
        assert chance(model, "101", values) == same(S[0, 1] * unseen * p[3])


def test_manatees_between_periods(draw):
    """The paper's last term of NC has psi at time 2, a misprint for time 1."""
    S, move, p, delta, a = draw(2, 3), draw(2, 3), draw(2, 3), draw(3), draw()
    C, N = 0, 1
    values = {"S": by_state_and_time(S, STATES), "psi": leaving(move, STATES), "a": a}
    values |= {"p": by_state_and_time(p, STATES), "delta": lambda time: delta[time]}
    model = me.load_model("misclassified_breeding")

    def given_first(history):
        return chance(model, history, values) / chance(model, history[0] + ".", values)

    with_calf, calf_missed = p[C] * delta, p[C] * (1 - delta)
    pi = (1 - a) * p[N, 1] / ((1 - a) * p[N, 1] + a * calf_missed[1])
    assert given_first("CC") == same(S[C, 1] * (1 - move[C, 1]) * with_calf[2])
    assert given_first("CN") == same(S[C, 1] * ((1 - move[C, 1]) * calf_missed[2] + move[C, 1] * p[N, 2]))
    assert given_first("NC") == same(
        pi * S[N, 1] * move[N, 1] * with_calf[2] + (1 - pi) * S[C, 1] * (1 - move[C, 1]) * with_calf[2]
    )


def test_manatees_within_a_period(draw):
    p, delta, a = draw(2, 3, 3), draw(3, 3), draw(3)
    values = {"S": 0.9, "psi": 0.3, "a": lambda time: a[time], "delta": by_visit(delta)}
    values["p"] = lambda state, time, visit: p[STATES.index(state), time, visit]
    model, (C, N), d = me.load_model("misclassified_breeding"), p[:, 2, 1:], delta[2, 1:]
    seen = a[2] * (1 - np.prod(1 - C)) + (1 - a[2]) * (1 - np.prod(1 - N))
    twice_alone = a[2] * np.prod(C * (1 - d)) + (1 - a[2]) * np.prod(N)
    assert chance(model, "00NN", values, periods=[2, 2]) == same(twice_alone / seen)
    assert chance(model, "00CC", values, periods=[2, 2]) == same(a[2] * np.prod(C * d) / seen)


def test_the_share_of_true_nonbreeders(draw):
    C, N, delta, a = draw(4)
    model = me.load_model("misclassified_breeding").constrain(S=0.9, psi=0.3, a=a, delta=delta, p=C)
    fit = model.fix("p", N, state="nonbreeder").fit(me.Histories(["CN0.", "0NC."], periods=[2, 2]))
    missed = C * (1 - delta)
    right = (1 - a) * np.array([1 - (1 - N) ** 2, N])
    wrong = a * np.array([missed**2 + 2 * missed * (1 - C), missed])
    assert estimates(fit, "pi") == same(right / (right + wrong))
    assert estimates(fit, "p_star") == same([1 - (1 - C) ** 2, C, 1 - (1 - N) ** 2, N])


@pytest.mark.parametrize("behaviour", [False, True])
@pytest.mark.parametrize("design", ["closed", "open", "gateway"])
def test_p_star_and_abundance(draw, design, behaviour):
    visits = 2 if design == "gateway" else 3
    p, stay, entry, S_within = draw(3, visits + 1), draw(3, visits), draw(3, visits) / 2, draw()
    model = me.load_model("robust_design", design=design, behaviour=behaviour)
    model = fixed_at(
        model.constrain(S=0.8, leave=0.2, stay_away=0.4, **({"c": 0.3} if behaviour else {})), "p", p
    )
    expected = 1 - np.prod(1 - p[1:, 1:], axis=1)
    if design == "gateway":
        model, expected = model.constrain(S_within=S_within), p[1:, 1] + (1 - p[1:, 1]) * S_within * p[1:, 2]
    if design == "open":
        model = fixed_at(fixed_at(model, "stay", stay), "entry", entry)
        theta = 1 - entry[1:, 1:].sum(axis=1)
        expected = theta * p[1:, 1]
        for j in range(1, visits):
            theta = theta * (1 - p[1:, j]) * stay[1:, j] + entry[1:, j]
            expected += theta * p[1:, j + 1]
    once, never = "1".ljust(visits, "0"), "0" * visits
    fit = model.fit(me.Histories([once + never, once + once, never + once], [5, 3, 4], periods=[visits] * 2))
    assert estimates(fit, "p_star") == same(expected)
    assert estimates(fit, "abundance") == same(np.array([8, 7]) / expected)


def test_the_gateway_models_a_missed_entry(draw):
    p, S, S_within, leave, stay_away = draw(3), *draw(4)
    values = {
        "p": lambda visit: p[visit],
        "S": S,
        "S_within": S_within,
        "leave": leave,
        "stay_away": stay_away,
    }
    first = (1 - p[1]) * S_within * p[2] / (p[1] + (1 - p[1]) * S_within * p[2])
    missed = (1 - leave) * (1 - p[1]) * S_within * (1 - p[2]) * (1 - leave)
    for length, survival_away in ((None, S_within), (0.25, S**0.25)):
        model = me.load_model("robust_design", design="gateway", period_length=length)
        between = S * (missed + leave * survival_away * (1 - stay_away)) * S
        assert chance(model, "01001.", values, periods=[2] * 3) == same(first * between * p[1])


def test_recapture_has_its_own_probability_only_within_a_period(draw):
    p, c, S, leave = draw(3, 5), draw(3, 5), *draw(2)
    model = me.load_model("robust_design", emigration="random", behaviour=True)
    values = {"p": by_visit(p), "c": by_visit(c), "S": S, "leave": leave}
    first = (1 - p[1, 1]) * p[1, 2] * (1 - c[1, 3]) * c[1, 4] / (1 - np.prod(1 - p[1, 1:]))
    second = S * (1 - leave) * p[2, 1] * (1 - c[2, 2]) * (1 - c[2, 3])
    assert chance(model, "0101100", values, periods=[4, 3]) == same(first * second)


@pytest.mark.filterwarnings("ignore:The intervals are unequal")
def test_recoveries_come_from_anywhere_and_are_labelled_by_their_interval(draw):
    S, r, F, leave, p = draw(3), draw(3), *draw(3)
    model = me.load_model("robust_design", emigration="random", recoveries=True)
    values = {"S": lambda time: S[time], "r": lambda time: r[time], "F": F, "leave": leave, "p": p}
    first = p * p / (1 - (1 - p) ** 2)
    unseen = 1 - F**2 * (1 - leave) * (1 - (1 - p) ** 2)
    expected = first * S[1] ** 2 * unseen * (1 - S[2]) * r[2]
    assert chance(model, "110020", values, periods=[2] * 3, intervals=[2, 1]) == same(expected)
    assert chance(model, "10100001", values, periods=[2, 2], intervals=[2, 1], layout="ldld") == same(
        expected
    )
    never_again = first * ((1 - S[1]) * (1 - r[1]) + S[1])
    assert chance(model, "1010", values, periods=[2], layout="ldld") == same(never_again)


def test_a_death_inside_the_gateway_can_be_reported(draw):
    S, S_within, r, F, p = draw(5)
    model = me.load_model("robust_design", design="gateway", emigration="none", recoveries=True)
    values = {"S": S, "S_within": S_within, "r": r, "F": F, "p": p}
    dies = 1 - S_within + S_within * (1 - p) * (1 - S)
    assert chance(model, "1020", values, periods=[2, 2]) == same(p * dies * r / (p + (1 - p) * S_within * p))


def test_validation_adds_binomial_terms(draw):
    errors = draw(2) / 2
    values = {"S": 0.8, "psi": 0.2, "p": 0.6, "pi": 0.5, "error": lambda state: errors[int(state) - 1]}
    data = me.Histories(["120", "211"])
    validated = me.load_model("misclassified_state", validation={1: {1: 46, 2: 4}, 2: {1: 0, 2: 41}})
    added = validated.loglik(data, values) - me.load_model("misclassified_state").loglik(data, values)
    assert added == same(46 * np.log(1 - errors[0]) + 4 * np.log(errors[0]) + 41 * np.log(1 - errors[1]))


def test_an_animal_never_sexed_is_a_mixture(draw):
    (phi, p, delta, error), pi, sexes = draw(4, 2), draw(), ("male", "female")
    tables = {"phi": phi, "p": p, "delta": delta, "error": error}
    values = {name: dict(zip(sexes, x, strict=True)) for name, x in tables.items()} | {"pi": pi}
    start = np.array([pi, 1 - pi]) * (1 - delta) * phi * p
    with_errors = me.load_model("unknown_sex", errors=True)
    assert chance(with_errors, "UF", values) == same((start * delta) @ [error[0], 1 - error[1]])
    del values["error"]
    assert chance(me.load_model("unknown_sex"), "UU", values) == same(start @ (1 - delta))
    assert chance(me.load_model("unknown_sex"), "UF", values) == same(start[1] * delta[1])


def test_memory_of_the_site_before(draw):
    phi, p, pi = draw(3, 3, 3) / 2, draw(3), draw(3)
    values = {"p": lambda state: p[int(state)], "pi": lambda state: pi[int(state)]}
    values["phi"] = lambda previous, origin, destination: phi[int(previous), int(origin), int(destination)]
    first = pi[2] * phi[1, 2] + (1 - pi[2]) * phi[2, 2]
    expected = sum(first[k] * (1 - p[k]) * phi[2, k, 1] for k in (1, 2)) * p[1]
    assert chance(me.load_model("memory"), "201", values) == same(expected)


def test_recruitment_and_skipping(draw):
    young, S, p, start, resume = draw(5)
    values = {"S": {"chick": young, "adult": S}, "p": p, "accession": start}
    model = me.load_model("recruitment", first_age=2, full_age=3)
    assert chance(model, "J100", values) == 0
    assert chance(model, "J001", values) == same(young * S * S * (start * (1 - p) + 1 - start) * p)
    model, values = me.load_model("recruitment", first_age=2, skip=1), values | {"resume": resume}
    assert chance(model, "1100", values) == 0
    assert chance(model, "J001", values) == same(young * S * S * (1 - start) * p)
    assert chance(model, "10001", values) == same(S**4 * ((1 - resume) ** 2 + resume * (1 - p)) * resume * p)


def test_a_chick_recruits_where_it_settled(draw):
    young, S, dispersal, psi, start, p = *draw(4), draw(2), draw(2)
    values = {"S": {"chick": young, "adult": S}, "dispersal": dispersal, "psi": psi}
    values |= {"accession": {"A": start[0], "B": start[1]}, "p": {"A": p[0], "B": p[1]}}
    model = me.load_model("recruitment", sites=["A", "B"], chicks=["a", "b"], full_age=2)
    at_home = (1 - dispersal) * start[0] * (1 - p[0]) * psi
    settled = dispersal * (1 - start[1] + start[1] * (1 - p[1]) * (1 - psi))
    assert chance(model, "a0B", values) == same(young * S * (at_home + settled) * p[1])


def test_resightings_and_recoveries(draw):
    values = dict(zip(["S", "p", "r", "R", "R_dying", "F", "F_return"], draw(7), strict=True))
    S, p, r, R, R_dying, F, F_return = values.values()
    model = me.load_model("resighting")
    assert chance(model, "142", values) == same(S * R * F * p * (1 - S) * r)
    assert chance(model, "13", values) == same(S * R * (1 - F * p) + (1 - S) * (1 - r) * R_dying)
    assert chance(model, "131", values) == same(
        S * R * (F * (1 - p) * F + (1 - F) * F_return) * S * (1 - R) * p
    )
