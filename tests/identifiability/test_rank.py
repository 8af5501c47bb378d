"""Links, covariates and data, against closed forms and against the Jacobian of `loglik` in floating point."""

import itertools

import numpy as np
import pytest
import sympy as sp

import multievent as me
from multievent.identifiability import verdict
from multievent.identifiability.point import Point
from multievent.kernels import residues
from multievent.kernels.modular import PRIME
from tests.identifiability import cases
from tests.identifiability.cases import by_time, cjs, p, phi

MODULAR, BALLS = "modular arithmetic", "ball arithmetic"


def rank_in_floats(model, histories, **options):
    """From the engine's floating-point gradient of each history, which shares no arithmetic with the verdict."""
    problem = model._compile(me.Histories(histories, **options))
    free = problem.free.centre + np.random.default_rng(0).uniform(-0.6, 0, problem.size)
    base = problem.likelihood.value_and_gradient(free)[1]
    rows = []
    for doubled in np.eye(len(histories), dtype=int) + 1:
        other = model._compile(me.Histories(histories, counts=doubled, **options))
        rows.append(other.likelihood.value_and_gradient(free)[1] - base)
    return np.linalg.matrix_rank(np.array(rows), tol=1e-9)


def every_history(occasions):
    return ["".join(history) for history in itertools.product("01", repeat=occasions)][1:]


def scaled_cjs(survival):
    return me.Model(
        ["alive", "dead"], ["0", "1"], [1, 0], [[survival, me.REST], [0, 1]], [[me.REST, p], [1, 0]]
    )


def stopover(stay):
    arrival = sp.Symbol("arrival")
    moves, events = [[me.REST, arrival, 0], [0, 0, 1], [0, 0, 1]], [[1, 0], [me.REST, p], [1, 0]]
    states = ["waiting", "here", "gone"]
    return me.Model(
        states, ["0", "1"], [me.REST, arrival, 0], moves, events, sojourn={"here": stay}, condition="seen"
    )


def test_decimals_are_read_exactly():
    for number, (above, below) in {0.1 + 0.2: (3, 10), -12.5: (-25, 2), 3e20: (3 * 10**20, 1)}.items():
        assert residues.read(number) == tuple(above * pow(below, -1, m) % m for m in (PRIME, residues.ORDER))


def test_an_additive_formula_does_not_free_its_values():
    shares = [me.probability("w", kind=k) for k in "ab"]
    chances = [me.probability("p", kind=k) for k in "abc"]
    events = [[me.REST, chance] for chance in chances]
    model = me.Model(list("abc"), ["0", "1"], [*shares, me.REST], sp.eye(3), events, condition="seen")
    model = model.constrain(p="~ kind + time")
    report = model.identifiability(me.Design(4))
    assert (report.n_parameters, report.rank) == (8, 6)
    assert rank_in_floats(model, every_history(4)) == 6


@pytest.mark.parametrize(
    ("link", "rank", "method"),
    [
        ("logit", 8, MODULAR),
        ("log", 7, MODULAR),
        ("identity", 8, MODULAR),
        ("probit", 8, BALLS),
        ("cloglog", 8, BALLS),
    ],
)
def test_only_the_log_link_keeps_the_last_product_in_an_additive_model(link, rank, method):
    model, design = cases.two_groups(link)
    report = model.identifiability(design)
    assert (report.rank, report.method) == (rank, method)


@pytest.mark.parametrize("link", ["probit", "loglog", "cloglog", "identity", "log"])
def test_a_link_changes_nothing_where_each_value_is_free(link):
    report = by_time(cjs()).with_links(phi=link, p=link).identifiability(me.Design(5))
    assert (report.rank, report.redundant, report.method) == (7, ["phi[time=4]", "p[time=5]"], MODULAR)


def test_fractional_intervals():
    model, design = by_time(scaled_cjs(phi**me.INTERVAL)), me.Design(4, intervals=[0.5, 1.5, 0.25])
    report = model.identifiability(design)
    last_survival, last_detection = sp.symbols(["phi[time=3]", "p[time=4]"], cls=sp.Symbol)
    assert (report.rank, report.method) == (5, MODULAR)
    assert report.combinations == [last_survival ** sp.Rational(1, 4) * last_detection]
    linked = model.constrain(phi="~ Time").identifiability(design)
    assert (linked.n_parameters, linked.rank, linked.method) == (5, 5, BALLS)


def test_balls_see_a_relation_that_residues_lose():
    a, b = me.positive("a"), me.positive("b")
    # One function, written two ways: gamma(a + 1) / gamma(a) is a.
    hidden = me.Model(
        ["alive", "dead"],
        ["0", "1"],
        [1, 0],
        [[sp.exp(-b * sp.exp(sp.loggamma(a + 1) - sp.loggamma(a))), me.REST], [0, 1]],
        [[me.REST, 1 / (1 + a * b)], [1, 0]],
        derived={"product": a * b, "total": a + b},
    )
    for study in (me.Design(4), me.Histories(every_history(4))):
        report = hidden.identifiability(study)
        assert (report.rank, report.method, report.model_deficiency) == (1, BALLS, 1)
        assert report._verdict.span.null.dimension == 0
        assert dict(zip(report.table.name, report.table.status, strict=True)) == {
            "a": "redundant",
            "b": "redundant",
            "product": "estimable",
            "total": "redundant",
        }


def _poisson(mean):
    return sp.exp(-mean) * mean ** (me.SOJOURN - 1) / sp.factorial(me.SOJOURN - 1)


@pytest.mark.parametrize(
    ("stay", "deficiency"),
    [
        (me.sojourn.poisson(), 0),
        (me.sojourn.negative_binomial(), 0),
        (me.sojourn.weibull(), 0),
        (me.sojourn.poisson(me.positive("a") * me.positive("b")), 1),
        (_poisson(me.positive("a") + me.positive("b")), 1),
    ],
)
def test_sojourns(stay, deficiency):
    report = stopover(stay).identifiability(me.Design(4))
    assert (report.deficiency, report.method) == (deficiency, BALLS)
    assert report.rank == rank_in_floats(stopover(stay), every_history(4))


@pytest.mark.parametrize("seed", range(8))
def test_the_rank_for_data_is_that_of_the_observed_histories(seed):
    generator = np.random.default_rng(seed)
    histories = ["1" + "".join(generator.choice(list("001."), 4)) for _ in range(3 + seed)] + [
        "01011",
        "11111",
    ]
    model = by_time(cases.emigration(), "S", "p") if seed % 2 else by_time(cjs())
    report = model.identifiability(me.Histories(histories))
    assert report.rank == rank_in_floats(model, histories)


def test_redundancy_from_the_data_is_told_from_that_of_the_model():
    report = by_time(cjs()).identifiability(cases.gap())
    assert (report.deficiency, report.model_deficiency, report.data_deficiency) == (2, 1, 1)
    causes = report.table.query("status == 'redundant'").groupby("cause")["name"].apply(set).to_dict()
    assert causes == {
        "model": {"phi[time=4]", "p[time=5]"},
        "data": {"phi[time=2]", "phi[time=3]", "p[time=3]"},
    }
    assert "These data lose 1 more" in " ".join(str(report).split())


def test_one_rare_history_among_thousands_is_found():
    model = cjs().constrain(phi="~ 1", p="~ 1")
    assert model.identifiability(me.Histories(["010"] * 6000)).rank == 1
    assert model.identifiability(me.Histories(["010"] * 3000 + ["101"] + ["010"] * 2999)).rank == 2


def test_an_individual_covariate_separates_the_last_product_except_on_the_log_link():
    design = me.Design(4, covariates={"mass": lambda generator, n: generator.normal(size=n)})
    model = by_time(cjs()).constrain(phi="~ time + mass")
    assert model.identifiability(design).deficiency == 0
    report = model.with_links(phi="log").identifiability(design)
    assert (report.deficiency, report.redundant) == (1, ["phi[time=3]", "p[time=4]"])


def test_covariates_count_as_they_are_and_not_as_they_might_be():
    x = np.linspace(0, 1, 60).round(2)
    model = cjs().constrain(phi="~ x", p="~ y").with_links(phi="log", p="log")

    def rank(y):
        return model.identifiability(me.Design(2, [60], covariates={"x": x, "y": y})).rank

    assert (rank(3 * x + 0.1), rank(x**2)) == (2, 3)


def test_a_single_animal_with_another_covariate_value_counts():
    x = np.linspace(0, 1, 3000).round(3)
    y = np.where(np.arange(3000) == 1234, 5, x)
    data = me.Histories(["10", "11"] * 1500, covariates={"x": x, "y": y})
    assert cjs().constrain(phi="~ x", p="~ y").with_links(phi="log", p="log").identifiability(data).rank == 3


def test_a_term_pins_down_what_it_informs():
    term = me.Term(lambda p: -((p - 0.5) ** 2), {"p": p})
    assert cjs().identifiability(me.Design(2)).rank == 1
    assert cjs().with_term(term).identifiability(me.Design(2)).rank == 2


def test_a_second_source_can_remove_a_redundancy():
    joint = me.Joint(short=by_time(cjs()), long=by_time(cjs()))
    report = joint.identifiability({"short": me.Design(3), "long": me.Design(4)})
    assert (report.rank, report.redundant) == (5, ["phi[time=3]", "p[time=4]"])


def test_fixing_what_the_report_suggests_gives_full_rank():
    model = by_time(cases.emigration())
    for name in model.identifiability(me.Design(6)).could_fix:
        family, time = name.rstrip("]").split("[time=")
        model = model.fix(family, 0.37, time=int(time))
    report = model.identifiability(me.Design(6))
    assert (report.n_parameters, report.rank) == (14, 14)


def test_a_parameter_that_never_acts_is_listed_and_not_counted():
    report = cases.emigration().constrain(e=0).identifiability(me.Design(4))
    assert (report.n_parameters, report.deficiency, report.idle) == (2, 0, ["r"])


def test_many_coefficients_take_the_batched_route_to_the_same_answer(monkeypatch):
    problem = by_time(cases.sites(3, cases.split_moves))._compile(me.Design(4))
    by_row = verdict.ExactVerdict(Point(problem, 0), False)
    monkeypatch.setattr("multievent.identifiability.rank._WORTH_FLINT", 1)
    batched = verdict.ExactVerdict(Point(problem, 0), False)
    assert by_row.rank == batched.rank == len(batched.span.witnesses) == 33
    assert (by_row.estimable_coefficients == batched.estimable_coefficients).all()


def test_a_model_past_the_size_is_refused():
    groups = {"site": [f"s{k}" for k in range(40)]}
    model = cjs().constrain(phi="~ 0 + site:time", p="~ 0 + site:time")
    with pytest.raises(me.LimitError, match="3,120 coefficients for an exact rank.*fit still runs"):
        model.identifiability(me.Design(40, groups=groups))


def test_impossible_data_are_refused():
    with pytest.raises(me.DataError, match="impossible"):
        cjs().constrain(p=1).identifiability(me.Histories(["101", "110"]))


def test_a_swap_must_respect_formulas_and_fixed_values():
    model, design = cases.misclassified(True), me.Design(4)
    assert model.identifiability(design).label_swaps == [(("A", "B"),)]
    assert model.constrain(SA="~ Time").identifiability(design).label_swaps == []
    assert model.constrain(dA=0.9).identifiability(design).label_swaps == []


def test_names_stay_text_in_a_notebook():
    design = me.Design(3, groups={"site": ["<b>north</b>", "south"]})
    page = cjs().constrain(phi="~ time * site", p="~ time * site").identifiability(design)._repr_html_()
    assert "&lt;b&gt;north" in page
    assert "<b>" not in page


def test_a_quantity_that_differs_between_animals_has_one_name():
    model = cjs().constrain(phi="~ mass").derive(odds=lambda group: group.value(phi / (1 - phi)))
    design = me.Design(3, covariates={"mass": lambda generator, n: generator.normal(size=n)})
    assert model.identifiability(design).table.name.tolist() == ["phi", "p", "odds"]
