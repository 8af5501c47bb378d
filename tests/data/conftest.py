import pytest

from multievent.data.reading import read


@pytest.fixture
def read_text(tmp_path):
    """Read this text, or these bytes, from a file whose name says nothing of its format."""

    def reader(content, **options):
        path = tmp_path / "study.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(path, **options)

    return reader
