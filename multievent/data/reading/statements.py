"""The syntax of a MARK or RELEASE job: its procs, and the statements that stand among the records."""

import re
from dataclasses import dataclass, field

from multievent.data.reading.notes import warn
from multievent.data.reading.text import COMMENT, line_at
from multievent.errors import DataError

_ENDS = 2**16  # a job shows what it is within so many characters of its start or its end
_WORDS = r"proc\s++(?:title|chmatrix|estimate|stop|surviv|lmread|simulate)\b|glabel\s*+\("
_SIGN = re.compile(rf"^[ \t]*+(?:input ---\s*+)?(?:{_WORDS})", re.IGNORECASE | re.MULTILINE)
_ECHO = re.compile(r"^[ \t]*+INPUT ---", re.MULTILINE)
_PROC = re.compile(r"[;\n][ \t]*+proc\s++([a-z]\w*)", re.IGNORECASE)
_STATEMENT = re.compile(
    r";\s*+((time\s++intervals?|icovariates?|strata|events)(?![^\s=;])|([a-z]++)\s*+(?:\(([^();]*+)\)\s*+)?(?==))"
    r"\s*+=?([^;]*+)",
    re.IGNORECASE,
)
_SETTING = re.compile(r"([a-z]\w*+)(?:\s*+=\s*+([^\s=]++))?|\S+", re.IGNORECASE)
_MODEL = re.compile(r"\{([^{};]*+)\}")


@dataclass(frozen=True)
class Statement:
    name: str  # in lower case
    number: str  # the 2 of glabel(2)
    value: str
    line: int

    def fault(self, complaint: str) -> DataError:
        return DataError(f"The statement {self.name!r} at line {self.line} {complaint}")


@dataclass
class Job:
    records: str = ""  # all else is blank, so that the records keep their lines
    line: int | None = None  # of proc chmatrix
    settings: dict[str, str] = field(default_factory=dict)  # of proc chmatrix, by name in lower case
    statements: list[Statement] = field(default_factory=list)
    later: list[str] = field(default_factory=list)  # the procs after the records
    models: list[str] = field(default_factory=list)


def is_job(text: str) -> bool:
    ends = f"{text[:_ENDS]} {text[-_ENDS:]}".lower()
    return ";" in ends and bool(re.search(_WORDS, ends) and _SIGN.search(_masked(text)))


def _masked(text: str) -> str:
    """Without comments and quotes, and with every other character in its place."""
    return COMMENT.sub(lambda comment: _blank(comment[0]), text).replace('"', " ")


def _blank(text: str) -> str:
    return "\n".join(" " * len(line) for line in text.split("\n"))


def split_job(text: str) -> Job:
    text = "\n" + text  # so that the first proc follows a line's end, as the others do
    code = _masked(text)
    if _ECHO.search(code, 0, _ENDS):
        raise DataError(
            "This is the output of MARK or RELEASE, which need not list the histories. Read the job that made "
            "it: RMark's has the same name, with .inp."
        )
    procs = [(proc[1].lower(), proc.start() + 1) for proc in _PROC.finditer(code)]
    ends = [*(place for _, place in procs[1:]), len(code)]
    job = Job()
    start = _records_start(code, procs, ends, job)
    later = [(name, place, end) for (name, place), end in zip(procs, ends, strict=False) if place >= start]
    stop = later[0][1] if later else len(code)
    job.later = [name for name, _, _ in later]
    job.models = [" ".join(model.split()) for model in _MODEL.findall(code, stop)]
    for name, place, end in later:
        if name in ("title", "stop") and ";" in code[place:end].partition(";")[2]:
            warn(
                f"What follows 'proc {name}' at line {_line(code, place)} is passed over. If it holds records, "
                "remove that statement."
            )
    line, done = _line(code, start), start
    kept = ["\n" * (line - 1)]
    section = ";" + code[start:stop]
    for found in _STATEMENT.finditer(section):
        first, last = start + found.start(1) - 1, min(start + found.end(), stop)
        line += code.count("\n", done, first)
        name = " ".join((found[2] or found[3]).lower().split())
        job.statements.append(Statement(name, (found[4] or "").strip(), found[5].strip(), line))
        kept += [text[done:first], ";", "\n" * code.count("\n", first, last)]
        line, done = line + len(kept[-1]), last
    job.records = "".join([*kept, text[done:stop]])
    return job


def _line(code: str, place: int) -> int:
    return line_at(code, place) - 1


def _records_start(code: str, procs: list[tuple[str, int]], ends: list[int], job: Job) -> int:
    """The end of proc chmatrix, which goes into the job; or else the end of the title."""
    matrices = [number for number, (name, _) in enumerate(procs) if name == "chmatrix"]
    if len(matrices) > 1:
        lines = " and ".join(str(_line(code, procs[number][1])) for number in matrices[:2])
        raise DataError(
            f"The job has more than one 'proc chmatrix' (lines {lines}), each with its own data. Save each "
            "with its records as a file of its own."
        )
    start = 1
    if procs and procs[0][0] == "title" and ";" not in code[: procs[0][1]]:
        title = code[procs[0][1] : ends[0]]
        # Only before a proc can a title of several lines be told from one that lacks its semicolon.
        first, sign, _ = (title if matrices else title.partition("\n")[0]).partition(";")
        start = procs[0][1] + len(first + sign)
    if not matrices:
        return start
    place, end = procs[matrices[0]][1], ends[matrices[0]]
    job.line = _line(code, place)
    if (stray := code.find(";", start, place)) >= 0:
        raise DataError(
            f"Line {_line(code, stray)} stands before 'proc chmatrix', where only the title can. Move it below, "
            "or put it inside /* */."
        )
    statement, sign, _ = code[place:end].partition(";")
    for setting in list(_SETTING.finditer(statement))[2:]:
        if not setting[1] or setting[1].lower() in job.settings:
            raise DataError(
                f"'proc chmatrix' at line {job.line} has a stray {setting[0][:40]!r}. Give each option once, "
                "as in occasions=7, and end them with ';'."
            )
        job.settings[setting[1].lower()] = setting[2] or ""
    return place + len(statement + sign)
