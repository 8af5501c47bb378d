"""Files of format 1, which every later release must open. Never write them again, nor change these figures.

Release 0.1.0 saved them, from simulated data, and printed the figures before it did. fit.mev is jolly_seber with
phi ~ scale(rain) and p ~ sex. posterior.mev is cjs with phi ~ rain and p ~ beta(3, 2), in two short chains.
"""

from pathlib import Path

import pytest

import multievent as me
from multievent.registry import registry

pytestmark = pytest.mark.filterwarnings("error::multievent.errors.MultieventWarning")
FOLDER = Path(__file__).parent / "format1"
COLUMNS = ["estimate", "se", "lower", "upper"]
PRESENT = [146.4123, 160.8801, 173.0849, 179.0516, 185.8463]


def test_fit():
    fit = me.load(FOLDER / "fit.mev")
    assert (type(fit), fit.rank, fit.converged, len(fit.data)) == (me.Fit, 5, True, 294)
    assert [fit.neg2loglik, fit.aicc] == pytest.approx([1681.397300, 1691.517300], abs=1e-6)
    slope = fit.coefficients.set_index("term").loc["scale(rain)", COLUMNS]
    assert list(slope) == pytest.approx([-0.038777, 0.207892, -0.446239, 0.368684], abs=1e-6)
    assert list(fit.estimates("present")["estimate"]) == pytest.approx(PRESENT, abs=1e-4)
    predicted = fit.predict("phi", rain=5).loc[0, COLUMNS]
    assert list(predicted) == pytest.approx([0.706941, 0.084621, 0.519994, 0.843053], abs=1e-6)


def test_fit_without_its_plugin(monkeypatch, tmp_path):
    monkeypatch.delitem(registry().offers["model"], "jolly_seber")
    with pytest.warns(me.MultieventWarning, match="plugin is missing"):
        fit = me.load(FOLDER / "fit.mev")
    assert list(fit.estimates("present")["estimate"]) == pytest.approx(PRESENT, abs=1e-4)
    assert fit.predict("phi", rain=5)["estimate"].item() == pytest.approx(0.706941, abs=1e-6)
    assert "369.16" in str(fit)
    fit.report(tmp_path / "report.html")
    assert "369.16" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_posterior():
    posterior = me.load(FOLDER / "posterior.mev")
    assert (type(posterior), posterior.draws("p").shape) == (me.Posterior, (2, 100, 1))
    assert list(posterior.priors["prior"]) == ["uniform(0, 1)", "normal(0, 2)", "beta(3, 2)"]
    detection = posterior.estimates("p").loc[0, COLUMNS]
    assert list(detection) == pytest.approx([0.53262, 0.052193, 0.43626, 0.636172], abs=1e-6)
    predicted = posterior.predict("phi", rain=5).loc[0, COLUMNS]
    assert list(predicted) == pytest.approx([0.700855, 0.123562, 0.41657, 0.909142], abs=1e-6)
