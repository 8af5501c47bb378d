"""However a file was saved, it reads as the clean one does."""

import pytest

from multievent.errors import MultieventWarning
from tests.data.support import rows

EXPECTED = [("0110", 3, "mâle", 12.5), ("1001", -1, "femelle", 9.25), ("1100", 2, "mâle", 11.0)]
FILES = {
    "inp": "0110 3 0 12.5;\n1001 0 -1 9.25;\n/* é */ 1100 2 0 11;\n",
    "ch": "ch,freq,sex,mass\n0110,3,mâle,12.5\n1001,-1,femelle,9.25\n1100,2,mâle,11\n",
    "wide": "t1,t2,t3,t4,sex,mass,freq\n0,1,1,0,mâle,12.5,3\n1,0,0,1,femelle,9.25,-1\n1,1,0,0,mâle,11,2\n",
    "headed": "H: S: $COV:sex COV:mass\n0110 3 mâle 12.5\n1001 -1 femelle 9.25\n1100 2 mâle 11\n",
}
OPTIONS = {"inp": {"groups": {"sex": ["mâle", "femelle"]}, "covariates": ["mass"]}}
ANY_FILE = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "old mac": lambda text: text.replace("\n", "\r"),
    "blank rows": lambda text: "\n" + text.replace("\n", "\n \n"),
    "stray spaces": lambda text: " " + text.replace("\n", " \t\n ").replace(",", " , "),
    "hard spaces": lambda text: text.replace(" ", "\xa0"),
    "tabs": lambda text: text.replace(" ", "\t").replace(",", "\t"),
    "blanks": lambda text: text.replace(",", "   "),
    "title": lambda text: "Dippers of the Alps, 1981 to 1987\n\n" + text,
    "title of four words": lambda text: "Dippers of the Alps\n" + text,
    "remark": lambda text: "# saved in May\n" + text,
    "full width": lambda text: text.replace("9.25", "９．２５"),
    "true minus": lambda text: text.replace("-", "−"),
}
TABLES = {
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "stated separator": lambda text: "sep=|\n" + text.replace(",", "|"),
    "quotes": lambda text: "\n".join('"' + line.replace(",", '","') + '"' for line in text.split()),
    "capitals": lambda text: text.split()[0].upper() + text[text.index("\n") :],
    "trailing separators": lambda text: text.replace("\n", ",,\n") + ",,,,,\n",
    "padded title": lambda text: "Dippers" + "," * text.split()[0].count(",") + "\n" + text,
    "repeated header": lambda text: text + text.split()[0],
}


@pytest.mark.parametrize("form", ANY_FILE)
@pytest.mark.parametrize("kind", FILES)
def test_any_file(read_text, kind, form):
    assert rows(read_text(ANY_FILE[form](FILES[kind]), **OPTIONS.get(kind, {}))) == EXPECTED


@pytest.mark.parametrize("form", TABLES)
@pytest.mark.parametrize("kind", ["ch", "wide"])
def test_tables(read_text, kind, form):
    assert rows(read_text(TABLES[form](FILES[kind]))) == EXPECTED


@pytest.mark.parametrize("encoding", ["cp1252", "mac_roman", "cp850"])
def test_a_code_page_is_announced_unless_it_is_given(read_text, recwarn, encoding):
    content = FILES["ch"].encode(encoding)
    assert rows(read_text(content, encoding=encoding)) == EXPECTED
    assert not recwarn
    with pytest.warns(MultieventWarning, match="mâle.*encoding="):
        assert rows(read_text(content)) == EXPECTED


@pytest.mark.parametrize(
    "days",
    [
        ("2020-05-03", "2020-05-13"),
        ("2020/5/3 08:15", "2020/5/13 17:00"),
        ("03.05.2020", "13.05.2020"),
        ("5/3/20", "5/13/20"),
        ("3 May 2020", "13-May-2020"),
        ("20200503", "20200513"),
        ("43954", "43964"),
    ],
)
def test_dates(read_text, days):
    data = read_text(f"Ring,Date\nb,{days[1]}\na,{days[0]}\na,{days[1]}\n")
    assert data.occasions == ("2020-05-03", "2020-05-13")
    assert rows(data) == [("01", 1), ("11", 1)]
