"""Writing files safely: whole or not at all, and with text that stays text in a spreadsheet."""

import csv
import io
import os
import secrets
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from multievent.errors import MultieventError

_FORMULA_STARTS = ("=", "+", "-", "@", "'")


class WriteError(MultieventError, OSError):
    """A file that cannot be written."""


def write_atomically(path: str | os.PathLike[str], content: bytes | str) -> None:
    """Replace the file in one step, so that a failure leaves the old one. Text is written as UTF-8."""
    payload = content.encode("utf-8") if isinstance(content, str) else content
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device must not be replaced
            Path(path).write_bytes(payload)
        else:
            _replace(Path(os.path.realpath(path)), payload)
    except OSError as error:
        raise WriteError(
            f"Cannot write {os.fspath(path)}: {error.strerror}. Choose a file in a folder that exists and "
            "that you may write to, and close the file in other programs."
        ) from error


def _replace(target: Path, payload: bytes) -> None:
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            file.write(payload)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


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
