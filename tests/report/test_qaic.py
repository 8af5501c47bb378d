"""With a c-hat, QAICc stands wherever AICc does."""

import pytest

import multievent as me
from tests.saving.support import birds, forged, survival


@pytest.fixture(scope="module")
def fit():
    return survival().fit(birds(), starts=1).with_c_hat(2.5)


def test_the_figures_follow_their_definition(fit):
    qaic = fit.neg2loglik / 2.5 + 4
    assert (fit.qaic, fit.qaicc) == pytest.approx((qaic, qaic + 12 / (fit.sample_size - 3)))
    assert me.compare([fit])[["qaic", "qaicc"]].to_numpy().tolist() == [[fit.qaic, fit.qaicc]]
    plain = fit.with_c_hat(1)
    assert plain.qaicc == plain.aicc and "QAIC" not in str(plain)


def test_every_summary_shows_them(fit, tmp_path):
    fit.report(tmp_path / "report.html")
    for text in (str(fit), fit._repr_html_(), (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert f"QAICc {fit.qaicc:.2f}" in text


def test_tables_alone_have_them_also_from_an_older_file(fit, tmp_path):
    def older(document):
        document["model"] = None
        del document["tables"]["qaic"], document["tables"]["qaicc"]
        document["tables"]["summary"] = "AICc only"

    fit.save(tmp_path / "fit.mev")
    with pytest.warns(me.MultieventWarning, match="Only the saved tables"):
        tables = me.load(forged(tmp_path / "fit.mev", older))
    assert (tables.qaic, tables.qaicc) == (fit.qaic, fit.qaicc) and f"QAICc {fit.qaicc:.2f}" in str(tables)
