"""One target for each parser. Each may accept its input or raise the package's own error, and nothing else."""

import io
import json
import warnings
import zipfile
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path

import multievent as me
from tests.fuzz import mutations, seeds
from tests.fuzz.mutations import split_head, with_head

TESTS = Path(__file__).resolve().parents[1]


class ForeignWarning(Exception):
    pass


def attempt(target, content, folder):
    """Whether the input is accepted."""
    accepted = False
    with warnings.catch_warnings(record=True) as caught, suppress(me.MultieventError):
        warnings.simplefilter("always")
        target.run(content, folder)
        accepted = True
    for warning in caught:
        if not issubclass(warning.category, me.MultieventWarning):
            raise ForeignWarning(f"{warning.message!r} in {warning.filename}, line {warning.lineno}")
    return accepted


class Text:
    """What a user types."""

    def __init__(self, parse, examples, words=()):
        self.parse, self.examples, self.words = parse, examples, words

    def seeds(self):
        return [example.encode() for example in self.examples]

    @cached_property
    def tokens(self):
        return mutations.tokens_of(self.seeds(), self.words)

    def mutate(self, content, generator, by_bytes):
        return mutations.changed_text(content, self.tokens, generator, by_bytes)

    def run(self, content, folder):
        self.parse(content.decode(errors="replace"))


class File(Text):
    """A line of arguments, then the content of a file."""

    def __init__(self, parse, examples, options, words=(), pack=bytes):
        super().__init__(parse, examples, words)
        self.options, self.pack = options, pack

    def seeds(self):
        return [with_head(*example) for example in self.examples]

    def mutate(self, content, generator, by_bytes):
        options, rest = split_head(content)
        if generator.random() < 0.15:
            return with_head(mutations.changed_options(options, self.options, generator), rest)
        return with_head(options, super().mutate(rest, generator, by_bytes))

    def run(self, content, folder):
        options, rest = split_head(content)
        (folder / "input").write_bytes(self.pack(rest))
        str(self.parse(folder / "input", **options))


class Saved:
    """The name of something saved, then a list of edits to its JSON. The digest would stop changed bytes."""

    def __init__(self, names, unpack, pack):
        self.names, self.unpack, self.pack = names, unpack, pack
        self.tokens = mutations.tokens_of([formula.encode() for formula in seeds.FORMULAS])

    def seeds(self):
        return [with_head(name, "[]") for name in self.names]

    def mutate(self, content, generator, by_bytes):
        name, rest = split_head(content or self.seeds()[0])
        edits = json.loads(rest)[: generator.randrange(3)]
        edit = mutations.random_edit(
            mutations.edited(self.unpack(name), edits),
            generator,
            lambda text: mutations.changed_text(text, self.tokens, generator, by_bytes),
        )
        return with_head(name, json.dumps([*edits, edit]))

    def run(self, content, folder):
        name, rest = split_head(content or self.seeds()[0])
        str(me.load(self.pack(name, mutations.edited(self.unpack(name), json.loads(rest)), folder)))


@cache
def _members(name):
    with zipfile.ZipFile(TESTS / name) as archive:
        return {member: archive.read(member) for member in archive.namelist()}


def _write_result(name, document, folder):
    from multievent.saving.archive import seal

    (folder / "input").write_bytes(seal(_members(name) | {"result.json": json.dumps(document).encode()}))
    return folder / "input"


def _read_store(name):
    lines = (TESTS / name / "replicates.jsonl").read_bytes().splitlines()
    return {
        "study": json.loads((TESTS / name / "study.json").read_bytes()),
        "lines": [*map(json.loads, lines)],
    }


def _write_store(name, document, folder):
    lines = document.get("lines")
    lines = lines if isinstance(lines, list) else [lines]
    (folder / "study.json").write_text(json.dumps(document.get("study")))
    (folder / "replicates.jsonl").write_text("".join(f"{json.dumps(line)}\n" for line in lines))
    return folder


def _workbook(cells):
    """A workbook with one sheet. Its checksums would stop changed bytes."""
    schemas = "http://schemas.openxmlformats.org"
    kinds = f"{schemas}/officeDocument/2006/relationships"

    def link(kind, target):
        return (
            f'<Relationships><Relationship Id="r1" Type="{kinds}/{kind}" Target="{target}"/></Relationships>'
        )

    styles = "".join(f'<xf numFmtId="{number}"/>' for number in (0, 22, 46))
    parts = {
        "_rels/.rels": link("officeDocument", "xl/workbook.xml"),
        "xl/_rels/workbook.xml.rels": link("worksheet", "worksheets/sheet1.xml"),
        "xl/workbook.xml": f'<workbook xmlns:r="{kinds}"><sheets><sheet name="birds" r:id="r1"/></sheets></workbook>',
        "xl/styles.xml": f"<styleSheet><cellXfs>{styles}</cellXfs></styleSheet>",
        "xl/worksheets/sheet1.xml": b"<worksheet><sheetData>" + cells + b"</sheetData></worksheet>",
    }
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(zipfile.ZipInfo(name), part)
    return buffer.getvalue()


@cache
def _birds():
    covariates = {"sex": [*"FMFMF"], "mass": [18.5, 25, 21, 19, 23], "body.size": [1, 2, 2, 3, 1]}
    histories = ["1101", "0110", "1010", "1111", "0011"]
    return me.Histories(histories, 3, covariates, occasion_covariates={"rain": [3, 0, 4, 1]})


def _formula(text):
    """A formula is code. All are parsed, but only those that a saved file may hold are worked out."""
    from multievent.compiler.formulas.parsing import parse
    from multievent.saving.formulas import objection

    names = frozenset([*_birds().covariates, "rain"])
    parse("phi", text, names)
    if reason := objection("phi", text, names):
        raise me.FormulaError(reason)
    me.load_model("cjs").constrain(phi=text)._compile(_birds())


def _values(text):
    from multievent.cli import parsing, values

    def settings():
        given = values.values_from(text.split("\n"), "--value")
        for rule in filter(callable, given.values()):
            for level in (2, 3, "F"):
                rule(**dict.fromkeys(rule.__signature__.parameters, level))
        values.unused(given, "--value")

    readings = [
        settings,
        lambda: parsing.value(text),
        lambda: parsing.numbers(text, "--intervals"),
        lambda: parsing.pairs(text.split("\n"), "--option", "a=1"),
        lambda: parsing.call(text, "--prior", "beta(2, 2)"),
    ]
    for reading in readings:
        with suppress(me.MultieventError):
            reading()
    parsing.value(text)


def _read(path, **options):
    return me.read(path, **options)


TARGETS = {
    "tables": File(_read, seeds.TABLES, seeds.READ_OPTIONS),
    "mark": File(_read, seeds.MARK, seeds.READ_OPTIONS, seeds.MARK_WORDS),
    "workbooks": File(_read, seeds.SHEETS, seeds.READ_OPTIONS, seeds.SHEET_WORDS, _workbook),
    "samples": File(
        lambda path, **options: me.read(path, layout="hair_snare", **options),
        seeds.SAMPLES,
        seeds.SAMPLE_OPTIONS,
    ),
    "patterns": File(
        lambda path, **options: me.read_pattern(path, **options), seeds.PATTERNS, seeds.PATTERN_OPTIONS
    ),
    "formulas": Text(_formula, seeds.FORMULAS, seeds.FORMULA_WORDS.split()),
    "values": Text(_values, seeds.VALUES),
    "results": Saved(seeds.RESULTS, lambda name: json.loads(_members(name)["result.json"]), _write_result),
    "stores": Saved(seeds.STORES, _read_store, _write_store),
}
