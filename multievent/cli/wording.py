"""The engine's messages name Python arguments and calls. Here they are put in the command's words."""

import ast
import inspect
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, fields
from functools import cache
from importlib import import_module

import multievent as me
from multievent.cli import spelling
from multievent.cli.options import DesignOptions, FileOptions, StudyOptions
from multievent.cli.shells import quoted

DATA_FLAGS = frozenset(
    {field.name for group in (StudyOptions, FileOptions, DesignOptions) for field in fields(group)}
    | {"format", "by", "recode"}
)
RUN_FLAGS = frozenset(
    {"starts", "start", "seed", "max_iterations", "nodes", "workers", "c_hat"}
    | {"chains", "draws", "warmup", "target_accept", "priors", "replicates", "store"}
)
_RENAMED = {"priors": "prior"}

_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_PART = re.compile(
    rf"""(?P<option>(?<!\S)--[a-z-]+\s+[a-z_]+=)  # in the command's words already
    | (?<![\w'"])(?:{_TEXT})(?!\w)  # the user's own text
    | (?<=[\w)])\[[^\[\]]*\]  # a value's labels
    | (?<![^\s(])(?P<argument>[a-z_]+)=(?!=)
    | (?<![\w./\\])(?:(?P<package>me\.)|(?:model|fit|data)?\.)?(?P<call>\w+(?:\.\w+)*)(?(package)|(?=\())
    | (?P<lead>\b(?:such\s+as|as\s+in)\s+|(?<=[\]}}])\s+or\s+)(?=[\[{{]|range\()""",
    re.VERBOSE,
)
_SCALAR = re.compile(
    rf"{_TEXT}|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?(?!\w)|(?:True|False|None|nan|-?inf)\b|\.\.\.|(?![^\s,.;:)?])"
)
_BRACKET = re.compile(rf"{_TEXT}|[][(){{}}]")
_AND_MORE = re.compile(r",\s*(?:\.\.\.|…)\s*(?=[\])}]+$)")
_PHRASES = {
    r"Add (each|it), as in \{'([^']+)': ([\d.]+)\}": r"Add \1, as in --value \2=\3",
    r"Give\s+(?:fit|sample)\(\)\s+more": "Give more",
    r"or None to let (?:the fit|sample\(\)) choose": "or left out",
    r"Load it with (me\.)?read_pattern(\(\))?": "Give it as the model",
    r"\s\.failures lists": " The file of --json lists",
    r"See \.failures": "See the failures in the file of --json",
}
# Calls that an option stands for, where they are named without arguments.
_CALLS = {"fix": "fix", "constrain": "formula", "with_links": "link", "sample": "bayes"}


@dataclass
class _Context:
    """The options of the command that is running, and the arguments that one of them passes on."""

    flags: Mapping[str, spelling.Flag] | None = None
    options: Mapping[str, str] = field(default_factory=dict)


_now = _Context()


@contextmanager
def of_command(command: Callable[..., None]) -> Iterator[None]:
    """Within the block, no message names an option that this command lacks."""
    before, _now.flags = _now.flags, spelling.flags_of(command)
    try:
        yield
    finally:
        _now.flags = before


@contextmanager
def of_options(options: Collection[str], flag: str) -> Iterator[None]:
    """Within the block, these arguments are given through `flag`."""
    before, _now.options = _now.options, dict.fromkeys(options, flag)
    try:
        yield
    finally:
        _now.options = before


def in_command_words(message: str, flags: Collection[str] = RUN_FLAGS) -> str:
    """`flags` are the arguments that mean an option here. What has no option is said to be Python."""
    for phrase, words in _PHRASES.items():
        message = re.sub(phrase, words, message)
    return _Rewording(message, flags).result()


class _Rewording:
    def __init__(self, message: str, flags: Collection[str]) -> None:
        self._message, self._names = message, flags
        self._last: str | None = None  # the argument that an example without a name belongs to

    def result(self) -> str:
        pieces, done, place = [], 0, 0
        while found := _PART.search(self._message, place):
            reword = self._argument if found["argument"] else self._call if found["call"] else self._example
            if (found["argument"] or found["call"] or found["lead"]) and (new := reword(found)):
                pieces += [self._message[done : found.start()], new[0]]
                done = new[1]
            place = max(done, found.end())
        return "".join([*pieces, self._message[done:]])

    def _argument(self, found: re.Match[str]) -> tuple[str, int] | None:
        name, text = found["argument"], self._value_at(found.end())
        if text is None:
            return None
        end, (value, more) = found.end() + len(text), _read(text)
        self._last = name
        if (typed := self._typed(name, value)) is not None:
            return typed + " and so on" * more, end
        if not re.fullmatch(r"[-\d.e]+", text) and _is_python_argument(name):  # time=3 is a label
            return self._marked(found.start(), end)
        return None

    def _example(self, found: re.Match[str]) -> tuple[str, int] | None:
        text = self._value_at(found.end())
        if text and self._last and (typed := self._typed(self._last, _read(text)[0])):
            return found["lead"] + typed, found.end() + len(text)
        return None

    def _call(self, found: re.Match[str]) -> tuple[str, int] | None:
        name, end = found["call"], _closed(self._message, found.end())
        if not _is_python_call(name.partition(".")[0]):
            return None
        if name == "load_model" and self._message.startswith(".constrain(", end):
            end = _closed(self._message, end + len(".constrain"))
        with suppress(SyntaxError, ValueError, TypeError, LookupError):
            source = " ".join(self._message[found.start("call") : end].split())
            if typed := self._typed_call(ast.parse(source, mode="eval").body):
                return typed, end
        return self._marked(found.start(), end)

    def _typed_call(self, node: ast.expr) -> str | None:
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "priors":
            return node.attr
        if not isinstance(node, ast.Call):
            return None
        name = ast.unparse(node.func)
        named = {str(item.arg): ast.literal_eval(item.value) for item in node.keywords}
        if name == "read" and named:
            typed = [self._typed(key, value, DATA_FLAGS) for key, value in named.items()]
            return None if None in typed else " ".join(map(str, typed))
        given = [ast.literal_eval(item) for item in node.args]
        if isinstance(node.func, ast.Attribute) and name.startswith("load_model("):
            formulas = [f"--formula {quoted(f'{family} {text}')}" for family, text in named.items()]
            return " ".join([str(self._typed_call(node.func.value)), *formulas])
        if name == "load_model":
            return " ".join([given[0], *(spelling.part("--option", *item) for item in named.items())])
        if name == "load" and given:
            return f"`multievent study {quoted(given[0])}`"
        if name.startswith("priors."):
            return quoted(ast.unparse(node).removeprefix("priors."))
        if name in _CALLS and ... not in given and (flag := _flag(_CALLS[name])):
            if name == "fix" and given:
                settings = {given[0]: given[1], **named}
                return f"--fix {quoted(' '.join(f'{k}={spelling.plain(v)}' for k, v in settings.items()))}"
            return None if given or named else flag.name
        return None

    def _typed(self, name: str, value: object, names: Collection[str] = ()) -> str | None:
        if name in _now.options:
            return spelling.part(_now.options[name], name, value)
        flag = _flag(_RENAMED.get(name, name)) if name in (names or self._names) else None
        return flag and flag.typed(value)

    def _marked(self, start: int, end: int) -> tuple[str, int]:
        return f"{self._message[start:end]} (in Python)", end

    def _value_at(self, place: int) -> str | None:
        """The literal that starts here, which may be empty. None for a bare word, as in the label sex=F."""
        opening = place + len("range") * self._message.startswith("range(", place)
        if (end := _closed(self._message, opening)) > opening:
            return self._message[place:end]
        found = _SCALAR.match(self._message, place)
        return found and found[0]


def _closed(text: str, place: int) -> int:
    """The end of the brackets that open here; or this place, if there are none."""
    depth = 0
    for found in _BRACKET.finditer(text, place) if text.startswith(("[", "(", "{"), place) else ():
        depth += (found[0] in "[({") - (found[0] in "])}")
        if depth == 0:
            return found.end()
    return place


def _read(text: str) -> tuple[object, bool]:
    """A literal's value, or `...` where it only holds a place; and whether it ends in `, ...`."""
    text, cuts = _AND_MORE.subn("", re.sub(r"\s*\n\s*", " ", text))
    if ends := re.fullmatch(r"range\((\d+),\s*(\d+)\)", text):
        return spelling.Verbatim(f"{ends[1]}..{int(ends[2]) - 1}"), False
    if text in ("nan", "inf", "-inf"):
        return float(text), False
    try:
        value = ast.literal_eval(text)
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
        return ..., False
    return (..., False) if _holds_a_gap(value) else (value, cuts > 0)


def _holds_a_gap(value: object) -> bool:
    if isinstance(value, dict):
        return _holds_a_gap([*value, *value.values()])
    return any(map(_holds_a_gap, value)) if isinstance(value, list | tuple | set) else value is ...


def _flag(name: str) -> spelling.Flag | None:
    if _now.flags is not None:
        return _now.flags.get(name)
    shared = spelling.flags_of(StudyOptions, FileOptions, DesignOptions)
    return shared.get(name, spelling.Flag("--" + name.replace("_", "-")))


@cache
def _is_python_call(name: str) -> bool:
    """As against a function of formulas, or a word before a bracket."""
    return name in dir(me) or any(name in dir(owner) for owner in _owners())


@cache
def _is_python_argument(name: str) -> bool:
    """As against a covariate, in a label such as chick=True."""
    if name in DATA_FLAGS | RUN_FLAGS:
        return True
    members = (inspect.getattr_static(owner, member) for owner in _owners() for member in dir(owner))
    return any(name in inspect.signature(x).parameters for x in members if inspect.isfunction(x)) or any(
        name in inspect.signature(x).parameters for x in (me.study, me.Analysis, me.CustomModel)
    )


def _owners() -> Iterator[type]:
    """One at a time, since each takes a while to import."""
    yield me.Histories
    yield me.Model
    yield me.Fit
    yield me.Posterior
    yield import_module("multievent.studies").Study
