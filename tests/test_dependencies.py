"""One short path through each dependency. `.ci/versions` runs these on the lowest and the newest versions."""

import json
import os
import subprocess
import sys
from importlib import metadata
from importlib.util import find_spec

import autograd.numpy as anp
import numpy as np
import openpyxl
import pytest
import sympy as sp
from packaging.requirements import Requirement
from scipy import stats

import multievent as me

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::multievent.errors.MultieventWarning")]
CJS = me.load_model("cjs")
DESIGN = me.Design(5, 80, covariates={"mass": lambda rng, n: rng.normal(50, 5, n)})
VALUES = {"phi": 0.8, "p": 0.6}
# With p = 1, 30 of 40 animals survive: a binomial.
KNOWN, SURVIVORS = CJS.constrain(p=1.0), me.Histories(["11", "10"], counts=[30, 10])
# Asked of the markers, so that a sampler which should be there cannot be passed over.
SAMPLES = find_spec("nutpie") or any(
    needed.name == "nutpie" and (needed.marker is None or needed.marker.evaluate())
    for needed in map(Requirement, metadata.requires("multievent"))
)


@pytest.fixture(scope="module")
def birds():
    return CJS.simulate(DESIGN, VALUES, seed=1)


def command(folder, *arguments):
    options = {"cwd": folder, "capture_output": True, "encoding": "utf-8"}
    return subprocess.run([sys.executable, "-m", "multievent.cli", *arguments], **options)


def test_a_workbook_and_an_old_encoding_are_read(tmp_path):
    sites = ["Великий Новгород", "Нижний Тагил", "Набережные Челны"]
    rows = [["ch", "site"], *zip(["101", "011", "110"], sites, strict=True)]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "birds.xlsx")
    assert list(me.read(tmp_path / "birds.xlsx").covariates["site"]) == sites
    (tmp_path / "birds.csv").write_text("\n".join(map(",".join, rows)), encoding="cp1251")
    with pytest.warns(me.MultieventWarning, match="1251"):
        assert list(me.read(tmp_path / "birds.csv").covariates["site"]) == sites


def test_a_fit_with_a_term_of_its_own_has_the_binomial_figures():
    more = me.Term(lambda phi: anp.sum(40 * anp.log(phi) + 20 * anp.log(1 - phi)), {"phi": sp.Symbol("phi")})
    row = KNOWN.with_term(more).fit(SURVIVORS).estimates("phi").iloc[0]
    assert [row.estimate, row.se] == pytest.approx([0.7, np.sqrt(0.7 * 0.3 / 100)], rel=1e-4)


def test_a_formula_a_plot_and_a_report(birds, tmp_path):
    fit = CJS.constrain(phi="~ scale(mass)", p="~ time").fit(birds, starts=1)
    row = fit.predict("phi", mass=[50]).iloc[0]
    assert fit.converged and abs(row.estimate - 0.8) < 3 * row.se < 0.15
    fit.plot("phi").figure.savefig(tmp_path / "phi.png")
    assert (tmp_path / "phi.png").read_bytes().startswith(b"\x89PNG")
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "image/svg+xml" in page and f"{fit.neg2loglik:.2f}" in page
    assert 0 < me.goodness_of_fit(birds).c_hat < 5


def test_the_last_survival_and_detection_are_confounded():
    verdict = CJS.constrain(phi="~ time", p="~ time").identifiability(me.Design(5))
    assert (verdict.n_parameters, verdict.rank) == (8, 7)


def test_a_sample_is_the_beta_posterior_or_says_what_is_missing():
    if not SAMPLES:
        with pytest.raises(me.FitError, match="needs the package nutpie"):
            KNOWN.sample(SURVIVORS)
        return
    posterior = KNOWN.sample(SURVIVORS, priors={"phi": me.priors.beta(2, 2)}, chains=2, draws=1500, workers=2)
    row, exact = posterior.estimates("phi").iloc[0], stats.beta(32, 12)
    assert posterior.converged and abs(row.estimate - exact.mean()) < 4 * row.mcse
    assert row.se == pytest.approx(exact.std(), rel=0.1)


def test_a_saved_posterior_goes_to_arviz():
    import arviz

    posterior = me.load(os.path.join(os.path.dirname(__file__), "release/0.1.0/results/posterior.mev"))
    table = arviz.summary(posterior.to_arviz(), var_names=["p"], round_to=6)
    assert list(table["mean"]) == pytest.approx(list(posterior.estimates("p")["estimate"]), abs=1e-5)


def test_a_study_is_the_same_in_processes_and_on_dask():
    from distributed import Client

    def estimates(workers):
        return me.study(CJS, me.Design(4, 60), VALUES, replicates=4, workers=workers).table["bias"]

    alone = estimates(1)
    assert alone.notna().all() and estimates(2).equals(alone)
    with Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        assert estimates(client).equals(alone)


def test_the_command_fits_helps_and_refuses(tmp_path):
    SURVIVORS.write(tmp_path / "birds.inp")
    done = command(tmp_path, "fit", "cjs", "birds.inp", "--fix", "p=1", "--json", "fit.json")
    assert done.returncode == 0, done.stderr
    found = json.loads((tmp_path / "fit.json").read_text(encoding="utf-8"))
    assert found["neg2loglik"] == pytest.approx(-2 * (30 * np.log(0.75) + 10 * np.log(0.25)))
    assert "--formula" in command(tmp_path, "fit", "--help").stdout
    refused = command(tmp_path, "fit", "cjs", "birds.inp", "--formul", "x")
    assert refused.returncode == 2 and "--formula" in refused.stderr and "Traceback" not in refused.stderr
