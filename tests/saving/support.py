"""Small results, and a way to forge files whose digest is valid."""

import json
import zipfile
from functools import cache

import numpy as np
import pandas as pd

import multievent as me
from multievent.saving.archive import seal

phi, p = me.probability("phi"), me.probability("p")


def survival(**options):
    return me.Model(
        ["alive", "dead"], [0, 1], [1, 0], [[phi, 1 - phi], [0, 1]], [[1 - p, p], [1, 0]], **options
    )


@cache
def birds():
    data = survival().simulate(me.Design(5, 40), {"phi": 0.75, "p": 0.6}, seed=1)
    generator = np.random.default_rng(2)
    sex = pd.Categorical(generator.choice(["male", "female"], data.n_records), ["male", "female"])
    mass = generator.normal(100, 10, data.n_records).round(1)
    return data.with_covariates(sex=sex, mass=mass, occasion_covariates={"rain": [3.0, 1.0, 4.0, 1.5, 9.0]})


@cache
def plain_fit():
    model = survival(derived={"life": 1 / (1 - phi)}).constrain(phi="~ scale(mass) + rain", p="~ sex")
    return model.fit(birds(), starts=1, workers=1)


def reloaded(result, folder, **options):
    result.save(folder / "result.mev")
    return me.load(folder / "result.mev", **options)


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def forged(path, change):
    """A sealed copy, after `change` has altered its document in place."""
    members = members_of(path)
    change(document := json.loads(members["result.json"]))
    (copy := path.with_name("forged.mev")).write_bytes(
        seal(members | {"result.json": json.dumps(document).encode()})
    )
    return copy


def assert_same(loaded, original):
    assert type(loaded) is type(original)
    assert str(loaded) == str(original)
    assert str(loaded.model) == str(original.model)
    pd.testing.assert_frame_equal(loaded.coefficients, original.coefficients, check_exact=True)
    for name in original.names:
        tables = (result.estimates(name, level=0.8) for result in (loaded, original))
        pd.testing.assert_frame_equal(*tables, check_exact=True)
