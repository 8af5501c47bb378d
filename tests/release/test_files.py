"""What release 0.1.0 wrote opens whole and keeps its numbers."""

import hashlib
from contextlib import contextmanager, nullcontext

import pytest

import multievent as me
from tests.release import figures, recipes
from tests.release.recipes import FROZEN

pytestmark = pytest.mark.filterwarnings("error::multievent.errors.MultieventWarning")
RESULTS, DATA = figures.frozen("results.json"), figures.frozen("data.json")
TOLERANCE = 1e-6
# Later releases read these formulas otherwise, or add a constant to the likelihood. They open as they were fitted.
CORRECTED = {
    **dict.fromkeys(["popan", "popan_groups"], "saved without a constant"),
    **dict.fromkeys(
        ["and", "states_ordered", "states_isin", "columns_from_0"], "read as it was in release 0.1.0"
    ),
    **dict.fromkeys(["cumsum", "poly_of_a_sum"], "read as it was in release 0.1.0"),
    "ptp": "predictions were wrong",
    "age_columns": "reads 'age' as the built-in variable",
    "rain_and_time": "cannot tell rain",
}
DIGESTS = {
    "interface": "8206fb0b041e26407497b48d4ceb0cff93badedec3251a5dfa2160bdcf6ffd3d",
    "results": "5ef99b4d0077faf97eb9aaaef56fbc2f2c93c31e9e845a8a728b675e670b24a8",
    "data": "35b55df039c862831e93d7ccae22039070fd01d80953a572948c6e7cd8463a9d",
    "stores": "ba35b6f47d065778d94dcd03948f61945027ec9413ad66c75dc01d4be2e01fc7",
}


@contextmanager
def warnings_of(name):
    with pytest.warns(me.MultieventWarning) if name in CORRECTED else nullcontext() as caught:
        yield
    assert name not in CORRECTED or CORRECTED[name] in str(caught[0].message)


def released(name):
    then = {part: content for part, content in RESULTS[name].items() if part != "predict"}
    if name == "rain_and_time":  # 0.1.0 called the slope estimable, though time absorbs it
        kept = ("rows", "[parameter]", "[term]", "[estimate]")
        then["coefficients"] = {column: then["coefficients"][column] for column in kept}
    return then


def changes(name, result):
    now = figures.of_result(result, RESULTS[name]["predict"])
    return list(figures.differences(released(name), now, TOLERANCE))


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_whole_with_its_numbers_and_keeps_them_when_saved_again(name, tmp_path):
    with warnings_of(name):
        result = recipes.opened(name)
        assert isinstance(result, me.Posterior if "posterior" in name else me.Fit)
        assert changes(name, result) == []
        assert result.model.name in str(result)
        result.save(tmp_path / "again.mev")
        again = me.load(tmp_path / "again.mev", model=recipes.OWN_MODELS.get(name, lambda: None)())
        assert changes(name, again) == []


@pytest.mark.parametrize("name", sorted(set(recipes.OWN_MODELS) - {"ptp"}))
def test_without_its_model_a_result_gives_its_tables(name):
    with pytest.warns(me.MultieventWarning, match="Only the saved tables"):
        tables = me.load(FROZEN / "results" / f"{name}.mev")
    then = RESULTS[name]
    assert (tables.neg2loglik, tables.rank) == (then["numbers"]["neg2loglik"], then["numbers"]["rank"])
    now = figures.of_table(tables.estimates("phi"), figures.FIRST_ROWS)
    assert list(figures.differences(then["estimates"]["phi"], now, 0)) == []


def test_other_numbers_are_noticed():
    found = changes("c_hat", recipes.opened("c_hat").with_c_hat(1.701))
    places = {change.split()[0] for change in found}
    assert places >= {
        "/numbers/c_hat",
        "/coefficients/[se]/0",
        "/estimates/p/[upper]/0",
        "/prediction/[se]/1",
    }


@pytest.mark.parametrize("name", DATA)
def test_written_data_are_read_as_they_were(name):
    now = figures.of_data(me.read(FROZEN / "data" / name))
    assert list(figures.differences(DATA[name], now, 0)) == []


def digest_of(part):
    """Of the names and contents of all the files in a folder, and of the figures that go with them."""
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(FROZEN).as_posix() for path in FROZEN.rglob("*") if path.is_file()):
        if name.startswith(part):
            digest.update(name.encode() + hashlib.sha256((FROZEN / name).read_bytes()).digest())
    return digest.hexdigest()


@pytest.mark.parametrize("part", DIGESTS)
def test_the_files_are_those_that_the_release_wrote(part):
    assert digest_of(part) == DIGESTS[part], "Restore these files from git. They are never written again."
