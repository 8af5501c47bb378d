"""The files in `uncorrected` were saved by release 0.1.0, which printed these figures. Never write them again."""

from pathlib import Path

import pytest

import multievent as me

FOLDER = Path(__file__).parent / "uncorrected"
FIGURES = {
    "losses": (648.3904906, "abundance", [82.6686763, 129.5142596]),
    "effect": (1144.9972390, "abundance", [148.2208163, 246.0465551]),
    "release": (1111.0658046, "p", [0.4755645, 0.4298955, 0.4314760]),
    "entrants": (753.5572083, "entrants", [11.7127470] * 3),
}


def opened(path):
    with pytest.warns(me.MultieventWarning, match="saved before a correction"):
        return me.load(path)


@pytest.mark.parametrize("name", FIGURES)
def test_a_result_opens_whole_as_it_was_fitted_and_can_be_saved_again(name, tmp_path):
    neg2loglik, quantity, values = FIGURES[name]
    first = opened(FOLDER / f"{name}.mev")
    first.save(tmp_path / "again.mev")
    for fit in (first, opened(tmp_path / "again.mev")):
        assert type(fit) is me.Fit and str(fit).count("saved before a correction") == 1
        assert fit.neg2loglik == pytest.approx(neg2loglik, abs=1e-6)
        assert list(fit.estimates(quantity, level=0.8)["estimate"]) == pytest.approx(values, abs=1e-6)


def test_its_model_fits_as_it_does_now():
    old = opened(FOLDER / "losses.mev")
    with pytest.warns(me.MultieventWarning, match="abundance is withheld"):
        new = old.model.fit(old.data, starts=1)
    assert me.compare({"old": old, "new": new})["delta"].max() < 1e-6
