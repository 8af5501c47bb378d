"""Formulas against columns worked out beforehand. With one state that never changes, a fit is a regression."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import special

import multievent as me

pytestmark = pytest.mark.filterwarnings("error::multievent.errors.MultieventWarning")
p = sp.Symbol("p")
COINS = me.Model(["in"], ["0", "1"], [1], [[1]], [[1 - p, p]], condition="none")
CJS = me.load_model("cjs")
N, T = 60, 7
RAIN, FLOOD = np.array([3, 1, 4, 1, 6, 2, 9.0]), np.array([0, 1, 1, 0, 0, 1, 0])


def _coins():
    random = np.random.default_rng(1)
    covariates = {
        "mass": random.uniform(10, 20, N).round(2),
        "sex": random.choice(["F", "M"], N),
        "chick": random.integers(0, 2, N),
        "size": random.choice([1, 2, 3], N, p=[0.6, 0.3, 0.1]),
        "site": random.choice([str(k) for k in range(1, 12)], N),
        "marked_at": random.choice(["0", "2"], N),
        "big": random.random(N) < 0.5,
        "c": random.integers(0, 3, N),
        "wing.length": random.uniform(1, 2, N),
        "Treatment": random.choice(["a", "b"], N),
    }
    events = (random.random((N, T)) < 0.5) * 1
    data = me.Histories(events, covariates=covariates, occasion_covariates={"rain": RAIN, "flood": FLOOD})
    long = pd.DataFrame({name: np.repeat(values, T) for name, values in covariates.items()})
    clock = np.tile(np.arange(T), N)
    return data, long.assign(t=clock, rain=RAIN[clock], flood=FLOOD[clock], y=events.ravel())


DATA, LONG = _coins()
SITE, MASS = LONG.site.astype(int), DATA.covariates.mass.to_numpy()


def regression(columns):
    design = np.column_stack([np.ones(N * T), *columns]).astype(float)
    beta = np.zeros(design.shape[1])
    for _ in range(25):
        chance = special.expit(design @ beta)
        beta += np.linalg.solve(design.T * (chance * (1 - chance)) @ design, design.T @ (LONG.y - chance))
    return beta, special.expit(design @ beta)


MEANINGS = {
    "Time %in% sex": lambda d: [d.t * (d.sex == "F"), d.t * (d.sex == "M")],
    "factor(0.1 * chick + 0.1 * (3 - chick + flood))": lambda d: [d.flood],
    "I(as.character(big) == 'TRUE') + plogis(mass, 15, 2)": lambda d: [
        d.big,
        special.expit((d.mass - 15) / 2),
    ],
    "I((chick | flood) == 0) + I(chick | flood == 0)": lambda d: [
        (d.chick | d.flood) == 0,
        d.chick | (d.flood == 0),
    ],
    "bs(Time, degree = 1, knots = 2)": lambda d: [
        np.interp(d.t, [0, 2, 6], y) for y in ([0, 1, 0], [0, 0, 1])
    ],
    "I(Time == 0 & chick)": lambda d: [(d.t == 0) & (d.chick == 1)],
    "I(Time > 2 | chick == 1 & sex == 'F')": lambda d: [(d.t > 2) | ((d.chick == 1) & (d.sex == "F"))],
    "I(!chick && Time > 1)": lambda d: [(d.chick == 0) & (d.t > 1)],
    "I(!Time > 2) + I(~chick)": lambda d: [d.t <= 2, 1 - d.chick],
    "I(chick * !flood) + I(size & Time)": lambda d: [d.chick * (1 - d.flood), d.t > 0],
    "I(time %in% c(2, 3)) + I(!time %in% 2:5)": lambda d: [d.t.isin([1, 2]), d.t.isin([0, 5, 6])],
    "I(time %in% c('2', '5')) + I(time == '3')": lambda d: [d.t.isin([1, 4]), d.t == 2],
    "I(2 * Time %% 3) + I(-Time^2 %/% 5L)": lambda d: [2 * (d.t % 3), (-(d.t**2)) // 5],
    "I(2^-Time) + I((time + 2000)^6 / 1e18 - 64)": lambda d: [0.5**d.t, (d.t + 2001.0) ** 6 / 1e18 - 64],
    "I(big == TRUE) + I(big + (flood | chick))": lambda d: [d.big, d.big * 1 + (d.flood | d.chick)],
    "I(1 < Time < 4) + I(1 if Time in [0, 5] else 0)": lambda d: [d.t.isin([2, 3]), d.t.isin([0, 5])],
    "factor(pmin(Time, 2)) + pmax(mass, 15)": lambda d: [d.t == 1, d.t > 1, d.mass.clip(15)],
    "factor(Time > 2, labels = c('late', 'early'))": lambda d: [d.t > 2],
    "factor(size, levels = c(3, 1, 2))": lambda d: [d["size"] == 1, d["size"] == 2],
    "factor(size, 1:3, c('a', 'b', 'b'))": lambda d: [d["size"] > 1],
    "relevel(as.factor(size), ref = '2')": lambda d: [d["size"] == 1, d["size"] == 3],
    "relevel(factor(c), ref = 2)": lambda d: [d.c == 0, d.c == 2],
    "cut(Time, c(0, 1, 2, 99), right = FALSE)": lambda d: [d.t == 1, d.t > 1],
    "cut(Time, c(0, 1, 3, Inf), include.lowest = T)": lambda d: [d.t.isin([2, 3]), d.t > 3],
    "cut(Time, 3)": lambda d: [d.t.isin([3, 4]), d.t > 4],
    "cut(mass, seq(10, 20, by = 5), labels = FALSE)": lambda d: [1 + (d.mass > 15)],
    "ifelse(Time > 0, log(Time, 10), -1)": lambda d: [np.log10(d.t.replace(0, 0.1))],
    "ifelse(sex == 'F', 'f', ifelse(chick, 'young', 'old'))": lambda d: [
        (d.sex == "M") & (d.chick == k) for k in (0, 1)
    ],
    "as.numeric(time) + as.numeric(as.character(marked_at))": lambda d: [d.t + 1, 2 * (d.marked_at == "2")],
    "I(site <= 3) + site.isin([1, 10]) + I(site == 5)": lambda d: [SITE <= 3, SITE.isin([1, 10]), SITE == 5],
    "I(Time + marked_at < 3) + log(site)": lambda d: [d.t + 2 * (d.marked_at == "2") < 3, np.log(SITE)],
    "site.between(2, 5) + np.minimum(site, 4)": lambda d: [SITE.between(2, 5), SITE.clip(upper=4)],
    "I(site + marked_at == '10') + site.str.len()": lambda d: [
        (SITE == 1) & (d.marked_at == "0"),
        1 + (SITE > 9),
    ],
    "I(c %in% c(1, 2)) + I(wing.length^2) + I(Treatment == 'a')": lambda d: [
        *(d.c > 0, d["wing.length"] ** 2, d.Treatment == "a")
    ],
    "I(mass / np.ptp(mass)) + I(rain - mean(rain))": lambda d: [d.mass / np.ptp(MASS), d.rain - RAIN.mean()],
    "I(mass > quantile(mass, 0.3)) + I(rain > rain.median())": lambda d: [
        *(d.mass > np.quantile(MASS, 0.3), d.rain > 3)
    ],
    "I(mass * (rain - mean(rain)))": lambda d: [d.mass * (d.rain - RAIN.mean())],
    "I(size - mean(size[sex == 'F']))": lambda d: [d["size"] - d["size"][d.sex == "F"].mean()],
    "I(np.array([1, 5, 2, 7, 3, 3, 9])[Time])": lambda d: [np.array([1, 5, 2, 7, 3, 3, 9])[d.t]],
    "sex.map({'F': 1, 'M': 3}) + exp10(wing.length - 2)": lambda d: [
        *(1 + 2 * (d.sex == "M"), 10 ** (d["wing.length"] - 2))
    ],
}


@pytest.mark.parametrize("formula", MEANINGS)
def test_a_formula_gives_the_regression_on_its_columns_and_predicts_each_row_alone(formula):
    beta, chances = regression(MEANINGS[formula](LONG))
    fit = COINS.constrain(p=f"~ {formula}").fit(DATA, starts=1)
    np.testing.assert_allclose(fit.coefficients.estimate, beta, atol=1e-4)
    assert fit.coefficients.term.is_unique
    cases = LONG.drop(columns=["y", "t", "rain", "flood"]).assign(time=LONG.t + 1)
    for row in (10, 201):
        assert fit.predict("p", cases.iloc[[row]]).estimate.item() == pytest.approx(chances[row], abs=1e-5)


def test_levels_are_named_as_in_r():
    """The labels are those that R 4 prints."""
    for formula, levels in {
        "cut(Time, c(0, 1, 3, Inf), include.lowest=TRUE, right=FALSE)": ["[0,1)", "[1,3)", "[3,Inf]"],
        "cut(Time, 3)": ["(-0.006,2]", "(2,4]", "(4,6.01]"],
        "factor(site)": [str(k) for k in range(1, 12)],
    }.items():
        terms = COINS.constrain(p=f"~ 0 + {formula}").identifiability(DATA).coefficients.term
        assert terms.tolist() == [f"{formula}[{level}]" for level in levels]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        *((f, "depends on which other rows") for f in ("np.cumsum(flood)", "mass.rank()", "lag(rain)")),
        *((f, "depends on which other rows") for f in ("rain.shift(1, fill_value=0)", "I(mass - mass[0])")),
        ("mass.clip(upper=mass.nlargest(2).iloc[-1])", "nlargest.2. depends on which other rows"),
        ("I(rain.rolling(2, min_periods=1).mean())", "depends on which other rows"),
        ("I(mass - mass.groupby(sex).transform('mean'))", "depends on which other rows"),
        ("I(Time * c(1, 2, 3, 4, 5, 6, 7))", "depends on which other rows"),
        ("I(rain - rain.diff().max())", "depends on which other rows"),
        ("cumsum(rain)", "give it as a covariate"),
        ("I(Time %in% size)", "takes a list"),
        ("min(Time, 2)", "pmin"),
        ("time %in% c(2, 3)", "inside I"),
        ("Time > 2", "inside I"),
        ("I(Time = 2)", "Write =="),
        ("I(sex == F)", "in quotes"),
        ("I(if (Time > 2) 1 else 0)", "ifelse"),
        ("I(c(1, 5, 9)[size])", "R would count from 1"),
        ("interaction(sex, time)", "a:b"),
        ("cut(Time, c(0, 2, 9))", "no level at Time = 0"),
        ("cut(mass, c(12, 15, 20))", r"no usable value for animal \d+ .*where mass = 1[01]"),
        ("factor(size, levels = 1:2)", "no level at size = 3"),
        ("relevel(factor(size), 7)", "quote it"),
        *((f"as.numeric({x})", "as the codes") for x in ("sex", "marked_at", "factor(Time)", "age")),
        *((f, "orders numbers as text") for f in ("I(site <= '3')", "site.between('1', '3')")),
        ("I(sex < 3)", "orders text against a number"),
        ("I(log(Time - 2) > 0)", "not finite"),
        ("elapsed(time)", r"none of elapsed\(Time\)"),
    ],
)
def test_what_would_mean_something_else_is_refused(formula, message):
    with pytest.raises(me.FormulaError, match=message):
        COINS.constrain(p=f"~ {formula}").fit(DATA)


def test_the_codes_of_time_start_where_the_parameter_does():
    data = me.Histories(["1111", "1011", "0110"])
    values = {"phi": me.Coefficients({"Intercept": 0, "as.numeric(time)": 1}), "p": 0.5}
    assert CJS.constrain(phi="~ as.numeric(time)").loglik(data, values) == pytest.approx(
        CJS.loglik(data, values | {"phi": list(special.expit([1, 2, 3]))})
    )
    with pytest.raises(me.FormulaError, match=r"which start \[2, 3, 4\]"):
        CJS.constrain(p="~ as.numeric(time)").fit(data)


def test_occasions_are_not_ordered_by_the_alphabet():
    data = me.Histories(["1111", "1011"], occasions=["Jan", "Feb", "Mar", "Apr"])
    with pytest.raises(me.FormulaError, match="by the alphabet"):
        COINS.constrain(p="~ I(time > 'Feb')").fit(data)


def test_numbered_states():
    model = me.load_model("multistate", states=list(range(1, 12))).constrain(p=0.6, psi=0.03)
    data = model.simulate(me.Design(3, 55), {"S": 0.7}, seed=1)
    right = model.loglik(data, {"S": lambda state: special.expit(1.0 * (int(state) <= 3))})
    for term in ("I(state <= 3)", "state.isin([1, 2, 3])", "I(state %in% 1:3)", "I(state - 1 < 3)"):
        values = {"S": me.Coefficients({"Intercept": 0, term: 1})}
        assert model.constrain(S=f"~ {term}").loglik(data, values) == pytest.approx(right)


@pytest.mark.parametrize("formula", ["scale(size)", "poly(size + Time, 2)", "I(mass - mean(mass * Time))"])
def test_what_is_learnt_depends_neither_on_order_nor_on_other_parts_of_the_model(formula):
    model = COINS.constrain(p=f"~ {formula}")
    plain = model.fit(DATA, starts=1).coefficients
    values = {"p": me.Coefficients(zip(plain.term, plain.estimate, strict=True))}
    shuffled = DATA.take(np.random.default_rng(0).permutation(N))
    assert model.loglik(shuffled, values) == pytest.approx(model.loglik(DATA, values), abs=1e-9)
    if formula == "scale(size)":  # fixing by it makes it a group
        chances = special.expit(
            plain.estimate[0] + plain.estimate[1] * (3 - LONG["size"].mean()) / LONG["size"][::T].std()
        )
        assert model.fix("p", chances, size=3).loglik(DATA, values) == pytest.approx(
            model.loglik(DATA, values)
        )


@pytest.mark.parametrize(
    ("formula", "message", "redundant"),
    [
        ("rain + time", r"cannot tell rain, .* from time\[T.7\]", {"rain", "Intercept", "time[T.2]"}),
        ("flood + time", r"cannot tell flood, .* from time\[T.6\]", {"flood", "time[T.2]"}),
        ("0 + I(Time > 2)", r"write factor\(I\(Time > 2\)\)", set()),
        ("time + rain", "rain adds nothing", set()),
        ("Time + mass + I(Time + mass)", "cannot tell Time, mass|adds nothing", {"Time", "mass"}),
        ("sex + I(sex == 'M')", "adds nothing", set()),
        ("I(time > 9):mass", r"I\(time > 9\):mass adds nothing", set()),
    ],
)
def test_aliased_terms_are_named_and_absorbed_slopes_are_redundant(formula, message, redundant):
    with pytest.warns(me.MultieventWarning, match=message) as caught:
        fit = COINS.constrain(p=f"~ {formula}").fit(DATA, starts=1)
    assert " ".join(str(caught[0].message).split()[:4]) in " ".join(str(fit).split())
    for table in (fit.coefficients, fit.identifiability.coefficients):
        found = set(table.term[table.status == "redundant"])
        assert found >= redundant if redundant else not found
    assert fit.coefficients.query("status == 'redundant'").se.isna().all()
    assert set(fit.estimates("p").status) == {"estimable"} or formula.startswith("0 +")


@pytest.mark.parametrize("formula", ["time * age", "C(Age == 0):time", "I(Age == 0):time", "cr(Time, df=3)"])
def test_empty_cells_and_reference_levels_are_no_fault(formula):
    data = CJS.simulate(me.Design(5, 400), {"phi": 0.7, "p": 0.6}, seed=1)
    fit = CJS.constrain(phi=f"~ {formula}", p=0.6).fit(data, starts=1)
    assert "redundant" not in set(fit.coefficients.status)
    assert ("repeat other columns" in str(fit)) == (formula != "I(Age == 0):time")


def with_columns(names, **more):
    frame = pd.DataFrame({"ch": ["11111", "10101"], **{name: [k, -k] for k, name in enumerate(names)}})
    return me.Histories.from_frame(frame).with_covariates(**more)


@pytest.mark.parametrize(
    ("variable", "data", "message"),
    [
        (
            "age",
            with_columns(["age1", "age2", "age3", "age4"]),
            "as the built-in variable, not as the columns",
        ),
        (
            "w",
            with_columns(["w1", "w2", "w3", "w4"], w=[1, 2]),
            "as the covariate of animals, not as the col",
        ),
        (
            "w",
            with_columns(["w1", "w2", "w3", "w4"], occasion_covariates={"w": [1, 2, 3, 4]}),
            "as the covariate of occasions, not as the columns",
        ),
        (
            "w",
            with_columns([f"w_{k}" for k in range(7)]),
            "reads w_1 at the first occasion, and leaves out w_0, w_6",
        ),
    ],
)
def test_a_shadowed_covariate_is_named(variable, data, message):
    with pytest.warns(me.MultieventWarning, match=message):
        CJS.constrain(phi=f"~ {variable}").identifiability(data)


@pytest.mark.parametrize("n", [4, 5])
def test_columns_numbered_from_zero(n):
    data = with_columns([f"w{k}" for k in range(n)])
    with pytest.raises(me.FormulaError, match="numbered from 0"):
        CJS.constrain(phi="~ w").fit(data)
    named = me.Histories(["11111"], covariates=data.covariates[:1], occasions=range(5))
    value = CJS.constrain(phi="~ w", p=1).loglik(named, {"phi": me.Coefficients(Intercept=0, w=1)})
    assert value == pytest.approx(special.log_expit(np.arange(4)).sum())


def rings(n, occasions):
    history = "1" * occasions
    return me.Histories([history] * n, covariates={"ring": [f"K{k}" for k in range(n)]})


@pytest.mark.parametrize(
    ("formula", "data"),
    [
        ("time * age * cohort * ring", rings(3000, 10)),
        ("ring", rings(10_001, 3)),
        ("time:ring", rings(3000, 20)),
        ("poly(Time, 2) * time * age * C(Time + Age)", rings(1, 150)),
    ],
)
def test_columns_are_counted_before_they_are_built(formula, data):
    with pytest.raises(me.LimitError, match="in phi ~"):
        CJS.constrain(phi=f"~ {formula}").fit(data)


def test_a_level_for_each_animal_is_questioned():
    for formula in ("ring", "factor(ring)"):
        with pytest.warns(me.MultieventWarning, match="has 30 levels for 30 animals"):
            CJS.constrain(phi=f"~ {formula}").identifiability(rings(30, 3))
    sizes = DATA.with_covariates(size=pd.Categorical(DATA.covariates["size"]))
    with pytest.warns(me.MultieventWarning, match=r"factor\(size\)"):
        COINS.constrain(p="~ size").identifiability(sizes)


YEARS = np.array([2001, 2002, 2003, 2009, 2010, 2010.5])
UNEQUAL = me.Histories(
    ["".join(h) for h in itertools.product("01", repeat=6) if "1" in h[:5]], intervals=np.diff(YEARS)
)


@pytest.mark.parametrize(
    ("term", "value"),
    [
        ("elapsed(Time)", lambda now, first: now - 2001),
        ("elapsed(Age)", lambda now, first: now - first),
        ("elapsed(Cohort)", lambda now, first: first - 2001),
        ("I(elapsed(Age) < 1.5)", lambda now, first: now - first < 1.5),
    ],
)
def test_elapsed_time(term, value):
    def chance(Time, Cohort):
        return special.expit(-1 + 0.2 * value(YEARS[Time], YEARS[Cohort]))

    values = {"phi": 0.9, "p": me.Coefficients({"Intercept": -1, term: 0.2})}
    assert CJS.constrain(p=f"~ {term}").loglik(UNEQUAL, values) == pytest.approx(
        CJS.loglik(UNEQUAL, {"phi": 0.9, "p": chance})
    )


def test_predictions_in_elapsed_time():
    fit = CJS.constrain(p="~ elapsed(Time)").fit(UNEQUAL, starts=1)
    table, (intercept, slope) = fit.estimates("p"), fit.coefficients.query("parameter == 'p'").estimate
    assert table["elapsed(Time)"].tolist() == [1, 2, 8, 9, 9.5]
    for where in ({"time": [2, 4]}, {"Time": [1, 3]}, {"elapsed(Time)": [1, 8]}):
        want = special.expit(intercept + np.array([1, 8]) * slope)
        assert fit.predict("p", where).estimate.tolist() == pytest.approx(want)
    with pytest.raises(me.FitError, match="does not say what elapsed"):
        fit.predict("p", Time=2.5)


@pytest.mark.parametrize(
    ("formula", "intervals", "warns"),
    [
        *(
            (f, [1, 1, 6, 1, 1], True)
            for f in ("Time", "Age", "Cohort", "I(Age < 3)", "C(Age)", "poly(Time, 2)")
        ),
        *((f, [1, 1, 6, 1, 1], False) for f in ("I(Age > 0)", "C(Time)", "time", "elapsed(Time)")),
        ("Time + I(Time^2)", [2, 2, 2, 2, 2], False),
        ("Time + I(Time^2)", [1, 1, 1, 1, 6], False),  # no survival starts after the long interval
    ],
)
def test_counters_warn_only_where_elapsed_time_would_be_another_model(formula, intervals, warns):
    data = me.Histories(UNEQUAL.events, intervals=intervals)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        CJS.constrain(phi=f"~ {formula}").identifiability(data)
    assert ["elapsed(" in str(warning.message) for warning in caught] == [True] * warns


def test_elapsed_time_runs_on_between_sources():
    data = {
        "early": me.Histories(["11"], occasions=[2001, 2002]),
        "late": me.Histories(["111"], occasions=[2009, 2010, 2011]),
    }
    joint = me.Joint(early=CJS, late=CJS).constrain(p=1.0)
    value = joint.constrain(phi="~ 0 + elapsed(Time)").loglik(
        data, {"phi": me.Coefficients({"elapsed(Time)": 0.1})}
    )
    assert value == pytest.approx(special.log_expit([0, 0.8, 0.9]).sum())
    with pytest.warns(me.MultieventWarning, match=r"elapsed\(Time\)"):
        joint.constrain(phi="~ Time").identifiability(data)
    data["late"] = me.Histories(["111"], occasions=["x", "y", "z"])
    with pytest.raises(me.FormulaError, match="time between the sources"):
        joint.constrain(phi="~ elapsed(Time)").fit(data)


@pytest.mark.parametrize(
    "formula", ["I(time %in% 2:4 & !chick) + cut(wing.length, 3)", "I(mass / max(mass))"]
)
def test_r_forms_are_saved(formula, tmp_path):
    fit = COINS.constrain(p=f"~ {formula}").fit(DATA, starts=1)
    fit.save(tmp_path / "fit.mev")
    pd.testing.assert_frame_equal(me.load(tmp_path / "fit.mev").estimates("p"), fit.estimates("p"))
