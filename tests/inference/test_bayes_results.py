"""What a posterior says of itself, and how sampling fails."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import autograd.numpy as anp
import numpy as np
import pytest
import sympy as sp
from scipy import signal as filters
from scipy import special

import multievent as me
from multievent.inference.bayes import chains, quantities, statistics

P = me.priors
CJS = me.load_model("cjs")
DATA = CJS.simulate(me.Design(4, releases=60), {"phi": 0.8, "p": 0.6}, seed=1)
SHORT = {"chains": 2, "draws": 200, "warmup": 100, "workers": 1}
phi, p = sp.symbols("phi p")


@pytest.fixture(scope="module")
def by_time():
    return (
        CJS.constrain(phi="~ time", p="~ time")
        .derive(both=phi * me.next_occasion(p))
        .sample(DATA, **SHORT | {"draws": 500})
    )


@pytest.mark.parametrize("length", [501, 40])
def test_diagnostics_equal_those_of_arviz(length):
    import arviz

    noise = np.random.default_rng(0).normal(size=(4, length, 4))
    draws = np.dstack(
        [filters.lfilter([1], [1, -r], noise[:, :, k]) for k, r in enumerate([0, 0.9, -0.5, 0.3])]
    )
    draws[0, :, 1] += 1
    draws[:, :, 3] = np.round(3 * draws[:, :, 3])
    for ours, theirs in [
        (statistics.rhat, arviz.rhat),
        (statistics.ess_bulk, arviz.ess),
        (statistics.ess_tail, lambda x: arviz.ess(x, method="tail", prob=(0.05, 0.95))),
        (statistics.mcse, arviz.mcse),
    ]:
        assert ours(draws) == pytest.approx(
            [np.asarray(theirs(draws[:, :, k])).item() for k in range(4)], rel=1e-6
        )


def test_each_fault_denies_convergence():
    problem = CJS._compile(DATA)
    good = np.random.default_rng(0).normal(size=(4, 500, 2))
    one_divergence, apart, stuck = (
        np.arange(2000).reshape(4, 500) == 7,
        good + [[[0, 0.6]], [[0, 0]], [[0, 0]], [[0, 0]]],
        good * [1, 0],
    )
    assert me.Posterior(CJS, problem, good).converged
    for arguments, fault in [
        ((good, None, {"diverging": one_divergence}), "1 of the draws diverged"),
        ((apart,), "R-hat is"),
        ((stuck,), "R-hat is nan"),
        ((good[:, :60],), "effective sample size"),
        ((good, None, None, {"N": np.round(10 * apart[:, :, 1])}), "for N"),
    ]:
        posterior = me.Posterior(CJS, problem, *arguments)
        text = " ".join(str(posterior).split())
        assert not posterior.converged and "NOT CONVERGED" in text and fault in text


def test_redundant_values_are_marked_with_their_overlap(by_time):
    table = by_time.estimates("phi")
    assert list(table["status"]) == ["estimable", "estimable", "redundant"]
    assert table["overlap"][2] > table["overlap"][:2].max() + 0.1
    assert set(by_time.estimates("both")["status"]) == {"estimable"}
    assert list(by_time.coefficients["status"]).count("redundant") == 2
    assert "each value  uniform(0, 1)  default" in str(by_time) and "redundant: the data" in str(by_time)


@pytest.mark.filterwarnings("error:Estimated shape")
def test_arviz_gets_named_dimensions_and_each_animals_likelihood(by_time):
    import arviz

    result = by_time.to_arviz()
    assert list(result.posterior["p_time"].values) == [2, 3, 4]
    assert (result.posterior["phi"].sel(phi_time=2).values == by_time.draws("phi")[:, :, 1]).all()
    values = {name: list(by_time.draws(name)[1, 5]) for name in ("phi", "p")}
    pointwise = result.log_likelihood["history"].values[1, 5]
    assert len(pointwise) == len(DATA)
    assert pointwise.sum() == pytest.approx(by_time.model.loglik(DATA, values))
    first_seen = DATA.events[3].argmax()
    assert first_seen == 0 and pointwise[3] == pytest.approx(by_time.model.loglik(DATA.take([3]), values))
    loo = arviz.loo(result, pointwise=True)
    assert -2 * float(loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd) == pytest.approx(
        by_time.model.fit(DATA, starts=1).aic, abs=2.5
    )
    thinned = by_time.to_arviz(thin=10)
    assert thinned.posterior.sizes["draw"] == thinned.log_likelihood.sizes["draw"] == 50


def test_a_predictive_check_finds_heterogeneity_and_passes_the_truth():
    design = me.Design(6, releases=100)
    shy, bold = (CJS.simulate(design, {"phi": 0.9, "p": p}, seed=1) for p in (0.15, 0.9))
    mixed = me.Histories([*shy.to_frame().iloc[:, 0], *bold.to_frame().iloc[:, 0]])
    checks = [
        CJS.sample(data, **SHORT).predictive_check(replicates=60).set_index("statistic")
        for data in (bold, mixed)
    ]
    assert checks[0].loc["overall", "p_value"] > 0.05
    assert checks[1].loc["overall", "p_value"] == checks[1].loc["animals seen 5+x", "p_value"] == 0
    assert checks[1].loc["animals seen 1x", "observed"] == ((mixed.events > 0).sum(axis=1) == 1).sum()


def test_a_predictive_check_takes_a_statistic_of_ones_own(by_time):
    row = by_time.predictive_check(lambda data: {"animals": len(data)}, replicates=20).iloc[0]
    assert list(row) == ["animals", len(DATA), len(DATA), len(DATA), len(DATA), 0.5]
    with pytest.raises(me.FitError, match="must return a number"):
        by_time.predictive_check(lambda data: "many")


def test_covariates_are_predicted_and_long_tables_summarised_in_parts(monkeypatch):
    data = DATA.with_covariates({"mass": np.linspace(900, 1100, DATA.n_records)[::-1]})
    posterior = CJS.constrain(phi="~ mass").sample(data, **SHORT)
    intercept, slope = (
        posterior.to_arviz(log_likelihood=False)
        .posterior["coefficients"]
        .sel(coefficients_term=f"phi.{term}")
        .values
        for term in ("Intercept", "mass")
    )
    assert posterior.predict("phi", mass=[950])["estimate"][0] == pytest.approx(
        special.expit(intercept + 950 * slope).mean()
    )
    monkeypatch.setattr(quantities, "_NUMBERS_AT_ONCE", 4000 * 100)
    table = posterior.estimates("phi")
    assert len(table) > 100
    assert list(table["estimate"]) == pytest.approx(
        [special.expit(intercept + mass * slope).mean() for mass in table["mass"]]
    )


def test_too_few_nodes_deny_convergence():
    model = me.Model(["here"], ["0", "1"], [1], [[1]], [[1 - p, p]], condition="none").constrain(
        p="~ 1 + (1 | individual)"
    )
    data = me.Histories(["1" * k + "0" * (6 - k) for k in range(7)], counts=[30, 15, 10, 8, 10, 15, 30])
    options = SHORT | {"chains": 1, "draws": 100, "warmup": 60}
    assert "more nodes=" in " ".join(model.sample(data, nodes=3, **options)._faults)
    assert model.sample(data, **options)._node_check.enough


def test_a_model_without_free_numbers_has_a_posterior():
    posterior = CJS.constrain(phi=0.8, p=0.5).sample(DATA, **SHORT)
    assert posterior.converged and posterior.draws("phi").shape == (2, 200, 1) and "fixed" in str(posterior)
    idle = me.Posterior(CJS, CJS.constrain(phi=0.0)._compile(me.Design(3, releases=5)), np.zeros((2, 200, 0)))
    assert idle.estimates("p").empty and "p does not act" in str(idle)


def test_a_seed_repeats_the_draws_whatever_the_workers():
    here, there, other = (
        CJS.sample(DATA, **SHORT | options).draws("phi")
        for options in ({"seed": 3}, {"seed": 3, "workers": 2}, {"seed": 4})
    )
    assert (here == there).all() and not (here == other).any() and not (here[0] == here[1]).any()


def test_the_bar_moves_while_a_chain_runs(monkeypatch):
    steps = []

    @contextmanager
    def bar(description, total):
        yield steps.append

    def slow_normal(point):
        time.sleep(0.001)
        return -0.5 * point @ point, -point

    monkeypatch.setattr(chains, "progress_bar", bar)
    monkeypatch.setattr(chains, "_POLL_SECONDS", 0.02)
    chains.run_chains(lambda: slow_normal, [np.ones(1)], chains.Plan(1, 50, 50, workers=1))
    assert np.count_nonzero(steps) > 2 and sum(steps) <= 100


@pytest.mark.parametrize(
    "options",
    [{"chains": 0}, {"draws": 10.5}, {"warmup": 0}, {"target_accept": 1}, {"seed": -1}, {"nodes": 1}],
)
def test_bad_options_are_named(options):
    with pytest.raises(me.ValuesError, match=next(iter(options))):
        CJS.sample(DATA, **options)


# A row of the transition is no distribution unless phi <= stay.
thrive, stay = (me.probability(name, "logit") for name in ("phi", "stay"))
NESTED = me.Model(
    ["well", "ill", "dead"],
    ["0", "1"],
    [1, 0, 0],
    [[thrive, stay - thrive, 1 - stay], [0, 0, 1], [0, 0, 1]],
    [[1 - p, p], [1 - p / 2, p / 2], [1, 0]],
)


def test_an_impossible_start_is_explained():
    with pytest.raises(
        me.ValuesError, match=r"phi \(value\) the value 0.3, which its prior uniform\(0.5, 1\) rules out"
    ):
        CJS.sample(DATA, priors={"phi": P.uniform(0.5, 1)}, start={"phi": 0.3})
    with pytest.raises(me.FitError, match="impossible at start="):
        NESTED.sample(DATA, start={"phi": 0.9, "stay": 0.2})
    with pytest.raises(me.DataError, match="impossible at"):
        CJS.constrain(p=1.0).sample(DATA)


def test_priors_that_exclude_the_data_are_named():
    with pytest.raises(me.FitError, match=r"priors exclude the data.*stay uniform\(0, 0.4\)"):
        NESTED.sample(DATA, priors={"phi": P.uniform(0.6, 1), "stay": P.uniform(0, 0.4)})
    with pytest.warns(me.MultieventWarning, match="pile up at 0.3"):
        assert "pile up" in " ".join(str(CJS.sample(DATA, priors={"p": P.uniform(0, 0.3)}, **SHORT)).split())
    with pytest.warns(me.MultieventWarning, match="far out in its tail"):
        CJS.sample(DATA, priors={"p.intercept": P.normal(-4, 0.3)}, **SHORT)


@pytest.mark.filterwarnings("error::multievent.errors.MultieventWarning")
def test_the_end_of_a_parameters_range_is_no_conflict():
    posterior = CJS.sample(me.Histories(["111"], counts=[500]), priors={"phi": P.uniform(0.5, 1)}, **SHORT)
    assert posterior.estimates("phi")["lower"][0] > 0.99


def with_trouble(trouble):
    """A model that calls `trouble` once its chain is under way."""
    calls = []

    def loglik(phi):
        calls.append(None)
        if len(calls) == 100:
            trouble()
        return 0 * anp.sum(phi)

    return CJS.with_term(me.Term(loglik, {"phi": phi}))


def test_an_error_in_a_chain_is_explained():
    with pytest.raises(me.FitError, match="Chain 1 stopped after .* ZeroDivisionError") as caught:
        with_trouble(lambda: 1 / 0).sample(DATA, **SHORT)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


SCRIPT = """
import multiprocessing, os, signal, sys
import multievent as me
from tests.inference.test_bayes_results import DATA, with_trouble
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
fate, workers = sys.argv[1], int(sys.argv[2])
def trouble():
    os.write(1, f"{os.getpid()}\\n".encode())
    if fate == "dies":
        os._exit(1)
try:
    with_trouble(trouble).sample(DATA, chains=2, draws=10**6, workers=workers)
except (KeyboardInterrupt, me.MultieventError) as error:
    print(type(error).__name__, error, "left:", len(multiprocessing.active_children()))
"""


@pytest.mark.skipif(os.name != "posix", reason="signals a process group")
@pytest.mark.parametrize(
    ("fate", "workers"),
    [
        ("interrupted", 1),
        pytest.param("interrupted", 2, marks=pytest.mark.slow),
        pytest.param("dies", 2, marks=pytest.mark.slow),
    ],
)
def test_ctrl_c_and_a_dead_chain_leave_no_process(fate, workers, pytestconfig):
    command = [sys.executable, "-c", SCRIPT, fate, str(workers)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen(command, cwd=pytestconfig.rootpath, **options) as child:
        try:
            chain = int(child.stdout.readline())
            if fate == "interrupted":
                os.killpg(child.pid, signal.SIGINT)
            output, errors = child.communicate(timeout=120)
        except BaseException:
            os.killpg(child.pid, signal.SIGKILL)
            raise
    assert ("Sampling was interrupted" if fate == "interrupted" else "A worker process died") in output
    assert "left: 0" in output and "Traceback" not in errors and "panic" not in errors
    with pytest.raises(ProcessLookupError):
        os.kill(chain, 0)
