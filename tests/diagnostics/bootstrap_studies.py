"""Simulated studies, each with the model to be tested on it."""

import numpy as np

import multievent as me

CJS = me.load_model("cjs")


def plain(seed, releases=60, occasions=6, p=0.5):
    return CJS, CJS.simulate(me.Design(occasions, releases=releases), {"phi": 0.7, "p": p}, seed=seed)


def sparse(seed):
    return plain(seed, releases=6, occasions=14, p=0.25)


def losses(seed):
    data, generator = plain(seed, releases=100)[1], np.random.default_rng(seed)
    removed = (data.events > 0) & (generator.random(data.events.shape) < 0.25)
    later = np.cumsum(removed, axis=1) - removed > 0
    return CJS, data.replace(events=np.where(later, 0, data.events), lost=removed.any(axis=1))


def covariate(seed):
    model, data = CJS.constrain(p="~ mass"), plain(seed)[1]
    data = data.with_covariates(mass=np.random.default_rng(seed).normal(size=data.n_records))
    return model, model.simulate(
        data, {"phi": 0.8, "p": me.Coefficients(Intercept=0, mass=1.5)}, seed=seed + 1
    )


def transients(seed):
    values = {"phi": me.Coefficients({"Intercept": 0, "I(Age > 0)": 1.4}), "p": 0.6}
    return CJS, CJS.constrain(phi="~ I(Age > 0)").simulate(me.Design(6, releases=150), values, seed=seed)


def heterogeneous(seed):
    closed, values = me.load_model("closed"), {"p": 0.3, "sd_p_individual": 1.0}
    return closed, closed.constrain(p="~ (1 | individual)").simulate(
        me.Design(6, releases=300), values, seed=seed
    )


def pairs(seed):
    model, data = plain(seed)
    return model, data.replace(counts=2 * data.counts)
