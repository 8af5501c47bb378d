"""The public data sets read as their descriptions say."""

import pytest

from multievent.data.gepat import read_pattern
from multievent.data.reading import read
from multievent.errors import DataError
from tests.data.support import animals

pytestmark = pytest.mark.filterwarnings("error::multievent.errors.MultieventWarning")

# Options, occasions, codes and animals. The animals were summed from the files with awk.
FILES = {
    "aa.inp": ({"groups": {"colony": ["poor", "good"]}}, 8, "0 1", 128),
    "age.inp": ({}, 7, "0 1", 2100),
    "all-geese-2sites.txt": ({}, 6, "0 1 2", 17827),
    "allgeese.csv": ({"count": -1}, 6, "0 1 2 3", 21435),
    "brownadt.inp": ({}, 10, "0 1 2", 6835),
    "capsid.inp": ({"intervals": [3, 4] * 6}, 13, "0 1", 1189),
    "dipper.inp": ({}, 7, "0 1", 294),
    "dupuis.txt": ({}, 7, "0 1 2", 32),
    "edwardsandeberhardt.inp": ({}, 18, "0 1", 76),
    "hair_snare.csv": ({}, 6, "0 1 2 3 4 5", 214),
    "hofi_2000.txt": ({}, 13, "0 1 2 3", 265),
    "indcov1.inp": ({"covariates": ["mass", "mass2"]}, 8, "0 1", 3499),
    "interval.inp": ({"intervals": [7, 5] * 3}, 7, "0 1", 600),
    "ld1.inp": ({"layout": "ldld", "groups": {"marked": ["young", "adult"]}}, 9, "0 1 2", 23727),
    "MeadowVoles.csv": ({"periods": [5] * 6}, 30, "0 1", 171),
    "missing_occasion_dot.inp": ({}, 6, "0 1", 2000),
    "missing_occasion_interval.inp": ({"intervals": [1, 1, 2, 1]}, 5, "0 1", 2000),
    "mixed_closed1.inp": ({}, 9, "0 1", 1937),
    "ms_rdsimple1.inp": ({"periods": [3] * 5}, 15, "0 1", 2860),
    "newt-stopover.txt": ({}, 12, "0 1", 713),
    "Paradise_shelduck.csv": ({"layout": "ldld"}, 7, "0 2 A B C", 6681),
    "random.inp": ({}, 20, "0 1", 500),
    "simple_closed1.inp": ({}, 6, "0 1", 339),
    "stork.csv": ({}, 16, "0 1 2", 691),
    "tagloss.csv": ({}, 6, "0 ++ +- -+ --", 1000),
    "titis.csv": ({}, 7, "0 1 2", 1013),
    "titis2.txt": ({}, 7, "0 1 2 3", 1013),
    "wolf.inp": ({}, 35, "0 1", 160),
}


@pytest.mark.parametrize("name", FILES)
def test_each_file(reference_data, name):
    options, *expected = FILES[name]
    data = read(reference_data / name, **options)
    assert [data.n_occasions, " ".join(data.codes), len(data)] == expected


def test_the_three_geese_files_agree(reference_data):
    mark = animals(read(reference_data / "geese.inp"))
    assert animals(read(reference_data / "geese.txt")) == mark
    assert animals(read(reference_data / "allgeese.csv", count=-1)) == mark


def test_the_three_dipper_files_agree(reference_data):
    mark = animals(read(reference_data / "dipper.inp", groups={"sex": ["male", "female"]}))
    table = read(reference_data / "dipper.csv")
    assert animals(table.with_covariates(sex=table.covariates.sex.str.lower())) == mark
    assert animals(read(reference_data / "ed.txt")) == mark


@pytest.mark.parametrize(
    ("name", "argument"), [("allgeese.csv", "count="), ("indcov1.inp", "covariates="), ("ld1.inp", "groups=")]
)
def test_ambiguous_files_ask(reference_data, name, argument):
    with pytest.raises(DataError, match=argument):
        read(reference_data / name)


def test_names_losses_and_covariates(reference_data):
    assert read(reference_data / "stork.csv").occasions == tuple(range(1986, 2002))
    assert read(reference_data / "MeadowVoles.csv").lost.sum() == 10
    assert set(read(reference_data / "newt-stopover.txt").covariates.sex) == {"female", "male"}


def test_the_ruff_pattern(reference_data):
    pattern = read_pattern(reference_data / "July_13_gepat_no_t.pat")
    assert (pattern.n_states, pattern.n_events, len(pattern.transition)) == (5, 2, 2)
