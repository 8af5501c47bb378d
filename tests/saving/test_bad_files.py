"""Damaged, foreign, newer and forged files, and writes that fail."""

import io
import os
import pickle

import numpy as np
import pytest

import multievent as me
from multievent.saving import archive
from multievent.saving.formulas import objection
from tests.saving.support import forged, members_of, plain_fit


@pytest.fixture
def saved(tmp_path):
    plain_fit().save(tmp_path / "fit.mev")
    return tmp_path / "fit.mev"


def resealed(path, members):
    path.write_bytes(archive.seal(members_of(path) | members))
    return path


def test_any_truncation_or_changed_bit_is_caught(saved):
    content = saved.read_bytes()
    for place in [*range(60), *range(60, len(content), 997), *range(len(content) - 70, len(content))]:
        flipped = content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]
        for damaged in (content[:place], flipped, content + b"\n"):
            saved.write_bytes(damaged)
            with pytest.raises(me.DataError, match="damaged"):
                me.load(saved)


def test_other_files(tmp_path):
    (tmp_path / "pickled").write_bytes(pickle.dumps({"a": 1}))
    np.savez(tmp_path / "arrays.npz", a=[1])
    for name in ("pickled", "arrays.npz"):
        with pytest.raises(me.DataError, match="not a saved result"):
            me.load(tmp_path / name)
    for path in (tmp_path, tmp_path / "absent"):
        with pytest.raises(me.DataError, match="Cannot read"):
            me.load(path)


def test_a_newer_format(saved):
    with pytest.raises(me.DataError, match="format 3, from a newer version"):
        me.load(resealed(saved, {"multievent-format": b"3", "result.json": b"anything"}))


def test_sizes_are_refused_before_unpacking(saved, monkeypatch):
    monkeypatch.setattr(archive, "UNPACKED_BYTES", 10**6)
    with pytest.raises(me.LimitError, match="unpacked bytes"):
        me.load(resealed(saved, {"arrays/0.npy": bytes(2 * 10**6)}))


@pytest.mark.parametrize("stop", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_an_interrupted_write_leaves_the_earlier_file(saved, monkeypatch, stop):
    before = saved.read_bytes()

    def fail(descriptor):
        raise stop

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(stop)):
        plain_fit().with_c_hat(2).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


class Trap:
    def __init__(self, folder):
        self.folder = folder

    def __reduce__(self):
        return os.mkdir, (str(self.folder),)


def test_a_pickled_array_is_not_unpickled(saved):
    np.save(stream := io.BytesIO(), np.array([Trap(saved.parent / "ran")]), allow_pickle=True)
    with pytest.raises(me.DataError, match="array of numbers"):
        me.load(resealed(saved, {"arrays/0.npy": stream.getvalue()}))
    assert not (saved.parent / "ran").exists()


def test_code_in_a_forged_file_is_not_run(saved, monkeypatch):
    monkeypatch.chdir(saved.parent)
    code = "__import__('os').mkdir('ran')"

    def in_a_formula(document):
        document["model"]["formulas"]["phi"] = f"~ I({code} or rain)"

    def in_a_cell(document):
        document["model"]["sources"]["data"]["matrices"]["transition"][0][0][0] = code

    def in_a_derived_quantity(document):
        document["model"]["sources"]["data"]["derived"]["life"]["value"] = code

    for change in (in_a_formula, in_a_cell, in_a_derived_quantity):
        with pytest.warns(me.MultieventWarning, match="Only the saved tables"):
            me.load(forged(saved, change))
    index = [["Symbol", f"k in [{code}] for k", []], ["Rational", 1, 1], ["Tuple", 0, 1, 1], ["Sum", 0, 2]]
    for nodes in ([["sympify", code]], [["exp", code]], [["Rational", code, 1]], [["Float", code]], index):
        with pytest.raises(me.DataError, match="expected|float"):
            me.load(forged(saved, lambda document, nodes=nodes: document.update(expressions=nodes)))
    assert not (saved.parent / "ran").exists()


@pytest.mark.parametrize(
    "nodes",
    [
        [["Rational", 9, 1], ["Pow", 0, 0], ["Pow", 0, 1]],
        [["Rational", 10**9, 1], ["factorial", 0]],
        [["INTERVAL"], *(["beta", k, k] for k in range(60))],
    ],
)
def test_expressions_that_would_take_for_ever(saved, nodes):
    with pytest.raises(me.LimitError, match="operations"):
        me.load(forged(saved, lambda document: document.update(expressions=nodes)))


@pytest.mark.parametrize(
    "change",
    [
        lambda document: document.pop("tables"),
        lambda document: document.update(kind="other"),
        lambda document: document["checks"].update(loglik=float("nan")),
        lambda document: document["checks"].update(loglik={"$module": "os"}),
        lambda document: document["checks"].update(loglik={"$array": 0}),
        lambda document: document["data"]["data"]["given"].update(codes=["0"]),
    ],
)
def test_sealed_nonsense(saved, change):
    with pytest.raises(me.DataError, match="does not follow the format"):
        me.load(forged(saved, change))


@pytest.mark.parametrize(
    "formula",
    [
        *("~ 1", "~ 0 + sex:time", "~ sex * time + (1 | site:time)", "~ (a + b + c)**2 - 1", "~ a / b"),
        *(
            "~ C(Time - (Time == 3))",
            "~ I(state == 'B') + I(mass**2)",
            "~ {mass / 10} + np.log(`wing length`)",
        ),
        *("~ ns(Time, knots=[2, 4]) + bs(x, df=4) + poly(x, 2)", "~ ns(Time, knots=4.5)", "~ I(0.5**Age)"),
        *('~ C(site, contr.treatment(base="b"))', "~ C(x, Sum)", "~ I(site.isin(['a', 'b']).astype(int))"),
        *("~ cut(Age, c(0, 1, Inf), right = FALSE)", "~ I(time %in% 2:4 & !chick)", "~ elapsed(Time)"),
        *("~ relevel(as.factor(x), ref = 'b')", "~ I(x / max(x) - x.mean() + np.percentile(x, 90))"),
        *("~ I((x > 1) & ~(y < -2))", "~ np.sin(2 * np.pi * Time / 12)", "~ `% cover`"),
    ],
)
def test_ordinary_formulas_are_allowed(formula):
    assert objection("phi", formula) is None


@pytest.mark.parametrize(
    "formula",
    [
        *("~ eval('1')", "~ I(open('f'))", "~ np.load('f')", "~ I(x.__class__)", "~ I(np.os)", "~ I(np)"),
        *("~ I(x.to_csv('f'))", "~ I([y for y in x])", "~ I((lambda: 1)())", "~ I(f'{x}')", "~ I(x[0])"),
        *("~ I(y := 1)", "~ Q(x)", "~ scale(x, _state=y)", "~ C(*x)", "~ C(x, **y)", "~ I(__builtins__)"),
        *(
            "~ scale(x, '\"]')",
            "~ I('`' + eval('1') + '`')",
            "~ I(x.astype('U999999999'))",
            "~ I(x",
            "~ a | b",
        ),
        *("~ I(9**9**9)", "~ I(I(9)**I(999999999))", "~ I(((9**99)**99)**99)", "~ I(1 << 999999999)"),
        *(
            "~ I(c('a') * 999999999)",
            "~ I(as.character(1) * 999999999)",
            "~ I(ifelse(1, 'a', 'b') * 999999999)",
        ),
        *("~ I('a' * 999999999)", "~ I(I([1]) * 999999999)", "~ poly(x, 999999999)", "~ bs(x, df=10**4)"),
        *("~ (a + b)**999999999", "~ " + "*".join("abcdefghijklmnopqrstuvwxyz"), "~ I(9**(9 << 99))"),
    ],
)
def test_other_formulas_are_refused(formula):
    assert objection("phi", formula)
