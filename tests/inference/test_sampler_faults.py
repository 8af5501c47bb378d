"""A sampler that is missing, broken or changed is named as the cause."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

import multievent as me
from multievent.cli import main
from multievent.inference.bayes import sampler

CJS = me.load_model("cjs")
DESIGN, VALUES = me.Design(4, releases=60), {"phi": 0.8, "p": 0.6}
DATA = CJS.simulate(DESIGN, VALUES, seed=1)
SHORT = {"chains": 1, "draws": 20, "warmup": 20}


def study(**options):
    fits = {"bayes": me.Analysis(CJS, method="sample", options=SHORT)}
    return me.study(CJS, DESIGN, VALUES, fits=fits, workers=1, **{"replicates": 1} | options)


@pytest.fixture
def nutpie():
    return pytest.importorskip("nutpie")


def test_every_way_to_sample_says_what_is_missing(monkeypatch, tmp_path, capsys):
    monkeypatch.setitem(sys.modules, "nutpie", None)
    for attempt in [
        lambda: CJS.sample(DATA),
        lambda: CJS.sample(DESIGN),
        lambda: me.load_model("hair_snare").sample(DATA),
        lambda: study(store=tmp_path / "store"),
    ]:
        with pytest.raises(me.FitError, match="needs the package nutpie.*pip install"):
            attempt()
    assert not list(tmp_path.glob("store/*"))
    DATA.write(tmp_path / "birds.csv")
    with pytest.raises(SystemExit) as stop:
        main(["fit", "cjs", str(tmp_path / "birds.csv"), "--bayes"])
    assert stop.value.code and "pip install --only-binary nutpie nutpie" in " ".join(
        capsys.readouterr().err.split()
    )


def test_a_finished_store_needs_no_sampler_and_keeps_no_trace_of_its_lack(nutpie, monkeypatch, tmp_path):
    first = study(store=tmp_path).outcomes
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "nutpie", None)
        assert study(store=tmp_path).outcomes.equals(first)
        with pytest.raises(me.FitError, match="needs the package nutpie"):
            study(store=tmp_path, replicates=2)
    assert "failed" not in set(study(store=tmp_path, replicates=2).outcomes["outcome"])


def test_a_sampler_that_cannot_be_imported_is_named(monkeypatch, tmp_path):
    (tmp_path / "nutpie.py").write_text("raise ImportError('DLL load failed')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "nutpie", raising=False)
    for attempt in (lambda: CJS.sample(DATA, **SHORT, workers=1), study):
        with pytest.raises(me.FitError, match="nutpie, fails with ImportError: DLL load failed") as caught:
            attempt()
        assert "prior" not in str(caught.value)


class Panic(BaseException):
    pass


def panic(**_):
    raise Panic("index out of bounds")


@pytest.mark.parametrize(
    "sample",
    [
        lambda model: None,
        lambda model, **_: SimpleNamespace(wait=panic),
        lambda model, **_: SimpleNamespace(wait=lambda **_: "a trace of another kind"),
    ],
)
def test_a_sampler_that_fails_is_not_blamed_on_the_priors(nutpie, monkeypatch, sample):
    monkeypatch.setattr(nutpie, "sample", sample)
    with pytest.raises(me.FitError, match="nutpie, fails with") as caught:
        CJS.sample(DATA, **SHORT, workers=1)
    assert "prior" not in str(caught.value)


@pytest.mark.filterwarnings("error::multievent.errors.MultieventWarning")
@pytest.mark.parametrize("phi", ["~ 1", "~ 1 + (1 | time)"], ids=["low rank", "diagonal"])
def test_the_installed_sampler_gives_every_statistic(nutpie, phi):
    found = CJS.constrain(phi=phi).sample(DATA, **SHORT, workers=1).to_arviz()["sample_stats"]
    assert set(found.data_vars) == set(sampler.STATISTICS) and found["diverging"].dtype == bool


def test_a_renamed_statistic_is_missed(nutpie, monkeypatch):
    monkeypatch.setitem(sampler.STATISTICS, "energy", "renamed")
    with pytest.warns(me.MultieventWarning, match="no longer gives energy"):
        CJS.sample(DATA, **SHORT, workers=1)
    monkeypatch.setitem(sampler.STATISTICS, "diverging", "renamed")
    with pytest.raises(me.FitError, match="does not say which draws diverged"):
        CJS.sample(DATA, **SHORT, workers=1)


def test_a_stored_posterior_without_divergences_is_not_converged():
    draws = np.random.default_rng(0).normal(size=(4, 500, 2))
    posterior = me.Posterior(CJS, CJS._compile(DATA), draws, None, {"energy": draws[:, :, 0]})
    assert not posterior.converged and "did not record which draws" in " ".join(str(posterior).split())
