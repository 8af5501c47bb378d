"""Small simulated studies that several tests of plots and reports share."""

from functools import cache

import numpy as np
import sympy as sp

import multievent as me

HOSTILE = ["<b>&", "=1+1", "$\\oops$", "_50%"]
phi, p = sp.symbols("phi p")


def cjs(states=("alive", "dead"), **options):
    return me.Model(states, ["0", "1"], [1, 0], [[phi, me.REST], [0, 1]], [[1 - p, p], [1, 0]], **options)


@cache
def data():
    design = me.Design(
        6,
        60,
        groups={"sex": ["f", "m"]},
        covariates={"mass": lambda generator, n: generator.normal(50, 5, n)},
        occasion_covariates={"rain": [1.0, 5, 2, 9, 3, 4]},
    )
    return cjs().simulate(design, {"phi": 0.7, "p": 0.6}, seed=1)


@cache
def fitted(**formulas):
    return cjs().constrain(**formulas).fit(data(), starts=1)


@cache
def hostile():
    model = cjs(HOSTILE[::2], name="</title><script>alert(1)</script>", citation="<i>Nobody</i> & co")
    study = model.simulate(me.Design(4, 40, groups={"site": HOSTILE}), {"phi": 0.7, "p": 0.6}, seed=2)
    return model.constrain(phi="~ site + time").fit(study, starts=1)


@cache
def stopover(**formulas):
    model = me.load_model("stopover", sojourn="poisson").constrain(arrival="~ 1")
    design = me.Design(8, 200, covariates={"mass": lambda generator, n: generator.normal(20, 3, n)})
    study = model.simulate(design, {"extra": 1.5, "p": 0.6, "arrival": 0.4}, seed=1)
    return model.constrain(**formulas).fit(study, starts=1)


@cache
def posterior():
    model = cjs().constrain(phi="~ time", p="~ time")
    return model.sample(data(), chains=2, draws=60, warmup=80, workers=1)


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def points(ax, gid):
    """Rows of x and y."""
    found = np.vstack([np.zeros((0, 2)), *(line.get_xydata() for line in drawn(ax, gid))])
    return found[np.isfinite(found).all(axis=1)]


def bars(ax):
    """Rows of x, lower and upper."""
    segments = [segment for bar in drawn(ax, "bars") for segment in bar.get_segments()]
    return np.array([[x, lower, upper] for (x, lower), (_, upper) in segments]).reshape(-1, 3)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]
