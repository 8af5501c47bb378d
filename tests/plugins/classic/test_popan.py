"""POPAN's constant and its groups: in the likelihood, in tables of models, and in files saved without it."""

import math
import warnings
from collections import Counter
from functools import cache

import numpy as np
import pytest

import multievent as me
import multievent_classic
from multievent.registry import Offer, registry
from tests.plugins.classic.test_abundance import open_probability
from tests.saving.support import assert_same, forged, reloaded

POPAN = me.load_model("jolly_seber", likelihood="full")
QUICK = {"starts": 1, "workers": 1}


@cache
def birds():
    design = me.Design(4, 90, groups={"sex": ["f", "m"]})
    return POPAN.simulate(design, {"phi": 0.8, "p": 0.5, "entry": 0.2}, seed=3)


def direct(groups, f0, phi, p, entry):
    """Each group is a list of histories and counts. A negative count is lost on its last capture."""

    def chance(history, lost=False):
        if not lost:
            return open_probability(history, [1 - 3 * entry, *[entry] * 3], [phi] * 3, p)
        history = history[: history.rindex("1") + 1]
        return open_probability(history, [1 - 3 * entry, *[entry] * 3], [phi] * (len(history) - 1), p)

    total = 0
    for group in groups:
        firsts = Counter()
        for history, n in group:
            firsts[history.index("1")] += abs(n)
            total += abs(n) * math.log(chance(history, n < 0))
        total += f0 * math.log(chance("0000")) + math.lgamma(firsts.total() + f0 + 1) - math.lgamma(f0 + 1)
        total -= sum(math.lgamma(u + 1) for u in firsts.values())
    return total


def test_first_captures_are_counted_by_group_with_losses_and_fractions():
    females = [("1100", 4), ("1000", -2), ("0110", 2.5), ("0101", -3), ("0001", 6)]
    males = [("1011", 7), ("0010", 3.25), ("0011", 2)]
    histories, counts = zip(*females, *males, strict=True)
    data = me.Histories(histories, counts, {"sex": list("fffffmmm")})
    values = {"f0": 5.5, "phi": 0.7, "p": 0.4, "entry": 0.2}
    assert POPAN.loglik(data, values) == pytest.approx(direct([females + males], **values))
    assert POPAN.with_groups("sex").loglik(data, values) == pytest.approx(direct([females, males], **values))


def test_a_grid_keeps_the_groups_in_its_null_model(tmp_path):
    with pytest.warns(me.MultieventWarning, match="same number never seen"):
        grid = me.fit_grid(POPAN, birds(), phi=["~ 1", "~ sex"], **QUICK)
    null, frame = grid.fits["phi(~1)"], birds().to_frame()
    values = {name: null.estimates(name)["estimate"].item() for name in POPAN.parameters}
    groups = [list(zip(own["ch"], own["freq"], strict=True)) for _, own in frame.groupby("sex")]
    assert null.neg2loglik == pytest.approx(-2 * direct(groups, **values))
    assert null.estimates("abundance")["estimate"].item() == pytest.approx(len(birds()) + 2 * values["f0"])
    assert grid.likelihood_ratio("phi(~1)", "phi(~sex)").df == 1
    assert "by sex" in str(grid) and "by sex" in str(null) and "by sex" in str(null.model)
    assert_same(loaded := reloaded(null, tmp_path), null)
    assert loaded.model.fit(birds(), **QUICK).neg2loglik == pytest.approx(null.neg2loglik)
    assert me.Joint(a=null.model).loglik({"a": birds()}, values) == pytest.approx(-null.neg2loglik / 2)


def test_groups_that_mean_nothing_are_refused():
    with pytest.raises(me.FormulaError, match="'sez', no covariate.*sex"):
        POPAN.with_groups("sez").fit(birds())
    with pytest.raises(me.FormulaError, match="names of covariates"):
        POPAN.with_groups(["sex"])
    with pytest.raises(me.ModelError, match="likelihood='full'"):
        me.load_model("jolly_seber").with_groups("sex")


def test_a_closed_population_is_compared_with_an_open_one_on_one_constant():
    closed = me.load_model("closed", likelihood="full").fit(birds(), **QUICK)
    same = POPAN.constrain(phi=1, entry=0).fit(birds(), **QUICK)
    table = me.compare({"closed": closed, "open": same})
    assert same.neg2loglik > closed.neg2loglik + 100
    assert table["neg2loglik"].tolist() == pytest.approx([same.neg2loglik] * 2)
    assert "Aligned" in str(table) and "'closed'" in str(table)


@pytest.fixture
def without_constant(monkeypatch):
    """Runs an action on the model as it was before it had the constant."""

    def run(action):
        def build(**options):
            model = multievent_classic.jolly_seber(**options)
            (term,) = model._definition.terms
            vars(term)["constant"] = None
            return model

        with monkeypatch.context() as patch:
            patch.setitem(registry().offers["model"], "jolly_seber", Offer("multievent_classic", build))
            return action(me.load_model("jolly_seber", likelihood="full"))

    return run


def test_a_fit_saved_without_the_constant_keeps_its_numbers(without_constant, tmp_path):
    old = loaded = without_constant(lambda model: model.fit(birds(), **QUICK))
    new, by_time = (POPAN.constrain(p=p).fit(birds(), **QUICK) for p in ("~ 1", "~ Time"))
    for _ in range(2):
        with pytest.warns(me.MultieventWarning, match=f"{new.neg2loglik - old.neg2loglik:.4f} higher"):
            loaded = reloaded(loaded, tmp_path)
        assert type(loaded) is me.Fit and loaded.optima.equals(old.optima)
        assert (loaded.neg2loglik, loaded.aicc) == (old.neg2loglik, old.aicc)
    ends = [fit.profile("phi")[["lower", "upper"]].to_numpy() for fit in (loaded, new)]
    assert ends[0] == pytest.approx(ends[1], abs=1e-4)
    table = me.compare({"old": loaded, "new": new, "trend": by_time}, c_hat=1.5)
    assert table["qaicc"]["old"] == pytest.approx(new.with_c_hat(1.5).qaicc) and "'old' are shown" in str(
        table
    )
    assert table.likelihood_ratio("old", "trend") == pytest.approx(
        table.likelihood_ratio("new", "trend"), 1e-4
    )
    assert me.compare([loaded])["aic"].item() == old.aic


def test_a_posterior_saved_without_the_constant_opens(without_constant, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        old = loaded = without_constant(lambda m: m.sample(birds(), chains=1, draws=20, warmup=20, workers=1))
    for _ in range(2):
        with pytest.warns(me.MultieventWarning, match="draws do not depend on it"):
            loaded = reloaded(loaded, tmp_path)
        assert type(loaded) is me.Posterior and np.array_equal(loaded.draws("phi"), old.draws("phi"))


def test_no_other_change_in_the_likelihood_is_accepted(without_constant, tmp_path):
    without_constant(lambda model: model.fit(birds(), **QUICK)).save(tmp_path / "old.mev")

    def change(document):
        document["checks"]["loglik"] += 0.001

    with pytest.warns(me.MultieventWarning, match="Only the saved tables"):
        assert not isinstance(me.load(forged(tmp_path / "old.mev", change)), me.Fit)


@pytest.mark.parametrize("constant", [3.0, lambda group: math.inf, lambda group: group.seen()])
def test_a_constant_must_be_a_number(constant):
    term = me.Term(lambda q: -q, {"q": me.probability("p")}, constant=constant)
    with pytest.raises(me.ModelError, match="constant= of the term"):
        me.load_model("closed").with_term(term).loglik(birds(), {"p": 0.5})
