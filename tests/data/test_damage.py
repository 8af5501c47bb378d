"""A damaged file gives well-formed data or one of the package's errors, never another exception."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from multievent.data.gepat import read_pattern
from multievent.data.reading import read
from multievent.errors import MultieventError
from tests.data.test_gepat import TWO_SITES
from tests.data.test_saved_forms import FILES, OPTIONS

pytestmark = pytest.mark.filterwarnings("ignore::multievent.errors.MultieventWarning")

NOTE = '/* multievent:{"occasions":[1,2,3],"varying":["w"],"covariates":["w1","w2"],"groups":{"s":["a"]}} */'
SAMPLES = [
    *((text, OPTIONS.get(kind, {})) for kind, text in FILES.items()),
    ("0 1 1 0\n1 0 0 1\n1 2 0 0\n", {}),
    ("0;1;1;0;12\n1;0;0;0;-3\n", {"count": -1, "layout": "ldld"}),
    ("2 4\n$\n$\n1 1 0 5\n0 1 1 -2\n", {}),
    ("recovery matrix group=1;\n3 1;\n2;\n10 5;\n", {}),
    ('id,date,event,w\na,2020-05-13,1,"2,5"\na,2020-05-14,2,3\nb,2020-05-14,1,4\n', {}),
    (f"{NOTE}\n110 1 2 3;\n011 2 4 5;\n", {}),
]
SCRAPS = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"#$',-./019:;AE\xe9\xff"),
    b"",
    b"/*",
    b"*/",
    b"NA",
    b"9" * 30,
]
EDITS = st.lists(st.tuples(st.integers(0, 400), st.integers(0, 12), st.sampled_from(SCRAPS)), max_size=4)


def damaged(text, edits):
    content = text.encode()
    for place, length, scrap in edits:
        start = place % (len(content) + 1)
        content = content[:start] + scrap + content[start + length :]
    return content


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged") / "study"


@settings(max_examples=500)
@given(sample=st.sampled_from(SAMPLES), edits=EDITS)
def test_histories(path, sample, edits):
    path.write_bytes(damaged(sample[0], edits))
    try:
        data = read(path, **sample[1])
    except MultieventError as error:
        assert str(error).startswith(str(path))
    else:
        assert ((data.events >= -1) & (data.events < len(data.codes))).all()
        assert (data.counts > 0).all() and len(data.covariates) == data.n_records


@settings(max_examples=100)
@given(edits=EDITS)
def test_patterns(path, edits):
    path.write_bytes(damaged(TWO_SITES, edits))
    try:
        pattern = read_pattern(path)
    except MultieventError as error:
        assert str(error).startswith(str(path))
    else:
        assert pattern.initial[-1].shape[1] == pattern.n_states - 1
