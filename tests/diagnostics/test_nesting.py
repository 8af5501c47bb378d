"""A test of two models warns if, and only if, the first is no special case of the second."""

from functools import cache

import numpy as np
import pytest

import multievent as me
from multievent.diagnostics.nesting import objection

pytestmark = pytest.mark.filterwarnings("error::multievent.errors.MultieventWarning")
CJS, CLOSED, FULL = me.load_model("cjs"), me.load_model("closed"), me.load_model("closed", likelihood="full")
TRAP, RESPONSE = me.load_model("cjs", trap_effect=True), me.load_model("closed", behaviour=True)
TWO, THREE = (me.load_model("cjs", classes=n) for n in (2, 3))
SITES, POPAN = me.load_model("multistate", states=[1, 2, 3]), me.load_model("jolly_seber")


@cache
def study(states=False):
    model, values = (SITES, {"S": 0.8, "psi": 0.2}) if states else (CJS, {"phi": [0.8, 0.6, 0.7, 0.8, 0.6]})
    data = model.simulate(me.Design(6, 60), {**values, "p": 0.55}, seed=1)
    generator, site = np.random.default_rng(0), np.arange(data.n_records) % 4
    return data.with_covariates(
        site=np.array(list("abcd"))[site],
        region=np.where(site < 2, "east", "west"),
        sex=generator.choice(["f", "m"], len(site)),
        mass=generator.normal(500, 30, len(site)),
        size=generator.integers(1, 6, len(site)),
        occasion_covariates={"rain": [3.0, 1.0, 4.0, 1.5, 9.0, 2.0], "year": list("uvwxyz")},
    )


def phi(formula, link=None, **more):
    model = CJS.constrain(phi=formula, **more)
    return model.with_links(phi=link) if link else model


def reason(reduced, general):
    data = study("psi" in general.parameters)
    return objection(reduced._compile(data), general._compile(data))


NESTED = {
    "covariate in time": (phi("~ rain"), phi("~ time")),
    "age in time by cohort": (phi("~ age"), phi("~ time:cohort")),
    "trend in age and cohort": (phi("~ Time"), phi("~ Age + Cohort")),
    "region in site": (phi("~ region"), phi("~ site")),
    "slope in levels": (phi("~ scale(size)"), phi("~ C(size)")),
    "slope in polynomial": (phi("~ mass"), phi("~ poly(mass, 2) + sex")),
    "fixed in free": (phi(0.7), CJS),
    "fixed on a boundary": (phi(1), phi("~ Time")),
    "one value fixed": (CJS.fix("phi", 1, time=2), phi("~ time")),
    "the same fixed value": (CJS.fix("p", 0.5, time=3), phi("~ time").fix("p", 0.5, time=3)),
    "constant on another link": (phi("~ 1", "cloglog"), phi("~ Time")),
    "trend on another link in time": (phi("~ Time", "probit"), phi("~ time", "identity")),
    "groups on another link": (phi("~ sex", "log"), phi("~ sex + Time")),
    "a redundant value fixed": (CJS, phi("~ time", p="~ time").fix("p", 1, time=me.LAST)),
    "no shared effect": (CJS, phi("~ (1 | time)")),
    "the same shared effect": (phi("~ (1 | year)"), phi("~ rain + (1 | time)")),
    "a shared effect fixed at zero": (phi("~ (1 | site)", sd_phi_site=0), phi("~ time")),
    "no individual effect": (CJS, CJS.constrain(p="~ (1 | individual)")),
    "the same individual effect": (phi("~ (1 | individual)"), phi("~ sex + (1 | individual)")),
    "no trap effect": (phi("~ time"), TRAP.constrain(phi="~ time")),
    "one class in two": (phi("~ sex"), TWO.constrain(phi="~ sex")),
    "two classes in three": (TWO, THREE),
    "the other class fixed": (
        TWO.fix("p", 0.9, mixture=1),
        TWO.constrain(phi="~ Time").fix("p", 0.9, mixture=2),
    ),
    "no response": (CLOSED, RESPONSE),
    "a response by formula": (RESPONSE, CLOSED.constrain(p="~ time + I(Age > 0)")),
    "closed in open": (CLOSED, POPAN.constrain(p="~ Time")),
    "groups of a full likelihood": (FULL.with_groups("sex"), FULL.constrain(f0="~ sex")),
    "movement": (SITES.constrain(psi="~ 1").fix("psi", 0.1, origin=1, destination=2), SITES),
    "entry": (POPAN.constrain(entry="~ Time"), POPAN.constrain(entry="~ time")),
}
NOT_NESTED = {
    "other covariates": (phi("~ sex"), phi("~ time"), "phi ~ sex"),
    "another family": (CJS.constrain(p="~ Time"), phi("~ time"), "p ~ Time"),
    "age in time": (phi("~ Age"), phi("~ time + sex"), "phi ~ Age"),
    "interaction": (phi("~ sex * Time"), phi("~ sex + time"), "cannot give"),
    "a measurement": (phi("~ mass"), phi("~ site"), "mass"),
    "a transformed measurement": (phi("~ log(mass)"), phi("~ mass + time"), "mass"),
    "trend on another link": (phi("~ Time", "probit"), phi("~ Time + sex"), "probit link"),
    "additive on another link": (phi("~ sex + Time", "cloglog"), phi("~ sex + time"), "cloglog link"),
    "fixed in the general one": (CJS, phi("~ time", p=0.5), "p = 0.5"),
    "fixed at another value": (CJS.constrain(p=0.6), phi("~ time", p=0.5), "p = 0.6"),
    "one value fixed there": (CJS, phi("~ time").fix("phi", 0.7, time=2), "time = 2"),
    "one value fixed here": (CJS.fix("phi", 1, time=3), phi("~ Time + sex"), "time = 3"),
    "a shared effect": (phi("~ (1 | time)"), phi("~ time"), "random effect of time"),
    "a shared effect elsewhere": (phi("~ (1 | site)"), phi("~ time", p="~ (1 | site)"), "random effect"),
    "a covariate in a shared effect": (phi("~ rain"), phi("~ sex + (1 | time)"), "rain"),
    "a fixed deviation": (phi("~ (1 | site)"), phi("~ time + (1 | site)", sd_phi_site=1), "sd_phi_site"),
    "an individual effect": (CJS.constrain(p="~ (1 | individual)"), CJS.constrain(p="~ time"), "individual"),
    "a trap effect": (TRAP, CJS.constrain(p="~ time"), "histories"),
    "classes": (TWO, phi("~ time", p="~ time"), "histories"),
    "a covariate in classes": (phi("~ sex"), TWO, "histories"),
    "response and time": (RESPONSE, CLOSED.constrain(p="~ time"), "histories"),
    "numbers by group": (
        FULL.constrain(f0="~ sex"),
        FULL.with_groups("sex").constrain(p="~ time"),
        "f0 ~ sex",
    ),
    "movement": (SITES.constrain(psi="~ destination"), SITES.constrain(psi="~ origin + time"), "psi"),
}


@pytest.mark.parametrize("case", NESTED)
def test_nested_models_draw_no_objection(case):
    assert reason(*NESTED[case]) == ""


@pytest.mark.parametrize("case", NOT_NESTED)
def test_the_objection_names_the_cause(case):
    reduced, general, cause = NOT_NESTED[case]
    assert cause in reason(reduced, general)


def test_both_tests_warn_and_still_answer_however_the_records_are_ordered():
    backwards = study().take(np.arange(study().n_records)[::-1])
    fits = {x: phi(f"~ {x}").fit(study(), starts=1) for x in ("1", "sex", "rain")}
    table = me.compare(fits | {"time": phi("~ time + region").fit(backwards, starts=1)})
    assert (
        table.likelihood_ratio("rain", "time").df
        == table.analysis_of_deviance("1", "rain", "time").residual_df
    )
    with pytest.warns(me.MultieventWarning, match="'sex' is not nested in 'time'") as raised:
        assert table.likelihood_ratio("sex", "time").df == 4
        table.analysis_of_deviance("1", "sex", "time")
    assert [warning.filename for warning in raised] == [__file__] * 2


def test_joint_sources():
    joint, data = me.Joint(a=CJS, b=CJS), {"a": study(), "b": study().take(range(200))}
    by_source, by_time, both = (
        joint.constrain(phi=f"~ {x}")._compile(data) for x in ("source", "time", "source + time")
    )
    assert objection(by_source, by_time) and not objection(by_source, both)
