"""Writing files safely: whole or not at all, and with text that stays text in a spreadsheet."""

import csv
import errno
import io
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from multievent.errors import MultieventError

_FORMULA_STARTS = ("=", "+", "-", "@", "'")
_REMEDIES = {
    **dict.fromkeys(
        (errno.ENOSPC, errno.EDQUOT, errno.EFBIG), "Make room, or choose a file on another disk."
    ),
    **dict.fromkeys((errno.ENOENT, errno.ENOTDIR), "Choose a file in a folder that exists."),
    **dict.fromkeys(
        (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY),
        "Close the file in other programs, or choose a folder that you may write to.",
    ),
    errno.ENAMETOOLONG: "Choose a shorter name.",
    errno.EISDIR: "A folder has that name: choose another.",
    errno.EEXIST: "A file has that name: choose another.",
}


class WriteError(MultieventError, OSError):
    """A file that cannot be written."""


def write_atomically(path: str | os.PathLike[str], content: bytes | str) -> None:
    """Replace the file in one step, so that a failure leaves the old one. Text is written as UTF-8."""
    # A file's name that is no valid text, as in a report's title, holds surrogates.
    payload = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    with writing(path):
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device must not be replaced
            Path(path).write_bytes(payload)
        else:
            _replace(Path(os.path.realpath(path)), payload)


def append_whole(path: Path, content: bytes) -> None:
    """Add to the end of the file, which a failure leaves as it was."""
    with writing(path), path.open("ab", buffering=0) as file:
        size = file.tell()
        try:
            while content:
                content = content[file.write(content) :]
        except OSError:
            with suppress(OSError):
                file.truncate(size)
            raise


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    """Within the block, the system's refusal becomes an error that names this file and the remedy."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path) or not os.fspath(path):
        raise WriteError(f"Cannot write {path!r}. Give the path of a file.")
    try:
        yield
    except OSError as error:
        code = errno.EISDIR if error.errno == errno.EACCES and os.path.isdir(path) else error.errno  # Windows
        remedy = _REMEDIES.get(code or 0, "Choose another name or folder.")
        raise WriteError(f"Cannot write {os.fspath(path)}: {error.strerror or error}. {remedy}") from error


def _replace(target: Path, payload: bytes) -> None:
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            file.write(payload)
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):  # There is no old file, or the disk has no modes.
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()


def needs_protection(text: str) -> bool:
    """Whether a spreadsheet would run this text as a formula, or swallow its first character."""
    return text.startswith(("\t", "\r")) or text.lstrip().startswith(_FORMULA_STARTS)


def protect(value: Any) -> Any:
    """Text behind the apostrophe that marks it as text, where it needs one. Numbers are left alone."""
    return f"'{value}" if isinstance(value, str) and needs_protection(value) else value


def csv_text(frame: pd.DataFrame) -> str:
    """The frame's columns, without its index, as CSV in which no label can act as a formula."""
    columns = [
        [protect(value) for value in column.astype(object).where(column.notna(), "")]
        for _, column in frame.items()
    ]
    return delimited([protect(name) for name in frame.columns], columns)


def delimited(header: Sequence[Any], columns: Sequence[Sequence[Any]], separator: str = ",") -> str:
    text = io.StringIO()
    # The csv module quotes only the line breaks that its own terminator holds.
    breaks = any(isinstance(cell, str) and "\r" in cell for cells in (header, *columns) for cell in cells)
    writer = csv.writer(text, delimiter=separator, lineterminator="\r\n" if breaks else "\n")
    writer.writerow(header)
    writer.writerows(zip(*columns, strict=True))
    return text.getvalue()
