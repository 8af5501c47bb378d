"""A user's Python file, and the object in it that a command needs."""

import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from multievent.cli.console import lacks_memory
from multievent.cli.parsing import UsageError
from multievent.errors import MultieventError, nearest

_REFERENCE = re.compile(r"(?P<path>.+\.py)(?::(?P<name>[^:/\\]+))?", re.IGNORECASE)


def split_reference(text: str) -> tuple[Path, str | None] | None:
    """The two parts of `model.py:name`; None if the text names no Python file."""
    found = _REFERENCE.fullmatch(text)
    return found and (Path(found["path"]), found["name"])


def run_script(path: Path) -> dict[str, Any]:
    """The file's globals. It can import its neighbours, and its `__main__` block does not run."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}. Check the name and the folder.") from None
    if b"\0" in source:
        raise UsageError(f"{path} is not Python in UTF-8. Save it again as UTF-8, not as UTF-16 or Unicode.")
    sys.path.append(str(path.resolve().parent))
    # Workers cannot import a module of this name, so its functions travel to them by value.
    module = type(sys)("_multievent_script")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    try:
        with blaming(path):
            exec(compile(source, str(path), "exec"), vars(module))
    finally:
        del sys.modules[module.__name__]
    return vars(module)


def named(namespace: dict[str, Any], name: str, path: Path) -> Any:
    if name not in namespace:
        public = [key for key, item in namespace.items() if key[0] != "_" and type(item) is not type(sys)]
        raise UsageError(f"{path} defines no {name!r}. {nearest(name, public)}")
    return namespace[name]


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Whatever goes wrong in the file's own code is reported with its line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        if isinstance(error, SyntaxError) and error.filename == str(path):
            raise UsageError(f"{path}, line {error.lineno}: {type(error).__name__}: {error.msg}") from error
        if not lines or lacks_memory(error):
            raise
        kind = "" if isinstance(error, MultieventError) else f"{type(error).__name__}: "
        raise UsageError(f"{path}, line {lines[-1]}: {kind}{error}") from error
