import base64
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import autograd.numpy as anp
import pytest
from matplotlib.image import imread

import multievent as me
from multievent.report.html import figures
from tests.report.cases import HOSTILE, cjs, data, fitted, hostile, p, posterior, stopover

SECTIONS = ["data", "model", "estimates", "identifiability", "convergence", "plots", "versions"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)
        self.text = " ".join(" ".join(self.texts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]

    @property
    def pictures(self):
        return {image["alt"]: base64.b64decode(image["src"].partition(",")[2]) for image in self.all("img")}


def report(result, folder):
    result.report(folder / "report.html")
    return Page((folder / "report.html").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def hostile_report(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    hostile().report(path)
    return path


def test_a_report_has_every_part_and_needs_nothing_else(tmp_path):
    page = report(stopover(), tmp_path)
    assert [section["id"] for section in page.all("section")] == SECTIONS
    assert {"State diagram", "present", "Stays", "Decoded histories"} <= page.pictures.keys()
    assert "could not" not in page.text
    for expected in (
        f"{stopover().neg2loglik:.2f}",
        "poisson(extra)",
        "Choquet",
        f"multievent {me.__version__}",
    ):
        assert expected in page.text
    addresses = [own[key] for _, own in page.tags for key in ("src", "href") if key in own]
    assert all(address.startswith(("data:", "#")) for address in addresses)
    assert not page.all("script") and not page.all("link")


def test_labels_stay_text(hostile_report):
    for page in (Page(hostile_report.read_text(encoding="utf-8")), Page(hostile()._repr_html_())):
        assert set(HOSTILE) <= set(page.texts)
        assert "</title><script>alert(1)</script>, by maximum likelihood" in page.texts
        assert not (page.all("script") or page.all("b") or page.all("i"))
    pictures = Page(hostile_report.read_text(encoding="utf-8")).pictures
    for title in ("State diagram", "phi", "Decoded histories"):
        assert set(HOSTILE[::2]) <= set(ElementTree.fromstring(pictures[title]).itertext())


@pytest.mark.parametrize(
    "result", [lambda: fitted(phi="~ time + mass", p="~ time"), posterior], ids=["fit", "posterior"]
)
def test_a_notebook_says_all_that_the_text_says(result):
    words = set(Page(result()._repr_html_()).text.split())
    assert set(str(result()).split()) - {"priors"} <= words


def test_a_posterior_has_priors_traces_and_its_warning(tmp_path):
    page = report(posterior(), tmp_path)
    assert page.text.index("NOT CONVERGED") < page.text.index("Estimates")
    for expected in ("Priors", f"R-hat {posterior().rhat:.3f}", "10 parameters, rank 9", "nutpie"):
        assert expected in page.text
    assert sum(title.startswith("Draws of") for title in page.pictures) == 2
    assert "could not" not in page.text


def test_a_joint_fit_has_each_source(tmp_path):
    fit = me.Joint(rings=cjs(), radios=cjs()).fit({"rings": data(), "radios": data()}, starts=1)
    titles = {
        "State diagram (rings)",
        "State diagram (radios)",
        "Decoded histories of rings",
        "Decoded histories of radios",
    }
    assert report(fit, tmp_path).pictures.keys() == titles


def test_a_custom_model_has_no_matrices(tmp_path):
    def loglik(data, p):
        return anp.sum(data.counts @ anp.log(data.events * p + (1 - data.events) * (1 - p)))

    fit = me.CustomModel([p], loglik, by_occasion=["p"]).constrain(p="~ time").fit(data(), starts=1)
    page = report(fit, tmp_path)
    assert list(page.pictures) == ["p"] and "no matrices" in page.text
    with pytest.raises(me.FitError, match="no stays"):
        fit.plot_stays()
    with pytest.raises(me.FitError, match="no hidden states"):
        fit.plot_histories()


def test_a_plot_that_fails_is_owned_up_to_and_cautions_are_shown(tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "plot", lambda *_, ax: 1 / 0)
    page = report(fitted(phi="~ time", p="~ time"), tmp_path)
    assert "phi This plot could not be made. ZeroDivisionError" in page.text
    assert "The states at occasion 6 depend on values that the data do not determine" in page.text


def test_a_failed_write_leaves_the_earlier_report(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "report.html").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(me.MultieventError, match="No space left"):
        fitted().report(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("report.html", "earlier")]


def test_chromium_shows_the_report(hostile_report, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("chromium is not on PATH")
    quiet = ("gpu", "quic", "background-networking", "component-update", "sync")
    command = [
        *(browser, "--headless", "--no-first-run", *(f"--disable-{feature}" for feature in quiet)),
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
        *(f"--user-data-dir={tmp_path / 'profile'}", "--enable-logging=stderr", "--window-size=900,4200"),
        *(f"--screenshot={tmp_path / 'page.png'}", "--dump-dom", hostile_report.as_uri()),
    ]
    run = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180, check=True)
    page = Page(run.stdout)
    assert [section["id"] for section in page.all("section")] == SECTIONS
    assert set(HOSTILE) <= set(page.texts) and not page.all("script") and not page.all("b")
    assert not re.search("CONSOLE|Content Security Policy", run.stderr)
    # Only the plot of phi has this green, and only the decoded histories this blue.
    pixels = (255 * imread(tmp_path / "page.png")[..., :3]).round()
    for colour in ((0x00, 0x9E, 0x73), (0x56, 0xB4, 0xE9)):
        assert (pixels == colour).all(axis=2).sum() > 50
