"""The container: a zip of one JSON document and numeric arrays, sealed by a digest.

Every format keeps the first member and the digest as they are here, so that any release can tell a newer
file from a damaged one.
"""

import hashlib
import io
import json
import math
import os
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np

from multievent import limits
from multievent.errors import DataError, LimitError

FORMAT = 2
NUMERIC_KINDS = "biufMm"
UNPACKED_BYTES = 2**32
DOCUMENT_BYTES = 2**28
_MARK, _DOCUMENT = "multievent-format", "result.json"
_MARK_AT = 30  # where a zip has its first member's name
_DIGEST_LENGTH = 64
_TOO_LARGE = "A saved result cannot be that large: save fewer draws, or pool the histories."


def pack(document: Any, arrays: Sequence[np.ndarray]) -> bytes:
    members = {_MARK: str(FORMAT).encode(), _DOCUMENT: json.dumps(document, allow_nan=False).encode()}
    for number, array in enumerate(arrays):
        np.lib.format.write_array(buffer := io.BytesIO(), array.copy("C"), (1, 0), allow_pickle=False)
        members[f"arrays/{number}.npy"] = buffer.getvalue()
    _require_sizes(len(members[_DOCUMENT]), sum(map(len, members.values())))
    content = seal(members)
    limits.require_within(len(content), limits.FILE_BYTES, "bytes", _TOO_LARGE)
    return content


def seal(members: dict[str, bytes]) -> bytes:
    """A zip without dates, whose comment is the digest of every byte before it."""
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            method = zipfile.ZIP_STORED if name == _MARK else zipfile.ZIP_DEFLATED
            archive.writestr(zipfile.ZipInfo(name), content, method)
        archive.comment = bytes(_DIGEST_LENGTH)
    body = buffer.getvalue()[:-_DIGEST_LENGTH]
    return body + _digest(body)


class Archive:
    """A file that is known to be whole, and of a format that this release reads."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path, self.content = os.fspath(path), _sealed_content(path)
        self._taken: set[int] = set()
        with self.parsing():
            self._zip = zipfile.ZipFile(io.BytesIO(self.content))
            self.format = number = int(self._read(_MARK, 9))
            require(number >= 1, "a format number")
        if number > FORMAT:
            raise DataError(
                f"{self.path} has format {number}, from a newer version of multievent. This one reads up to "
                f"format {FORMAT}. Upgrade multievent."
            )
        with self.parsing():
            unpacked = sum(member.file_size for member in self._zip.infolist())
            _require_sizes(self._zip.getinfo(_DOCUMENT).file_size, unpacked)
            self.document = json.loads(self._read(_DOCUMENT), parse_constant=_refuse_constant)

    def array(self, number: int) -> np.ndarray:
        """Each can be taken once, so that a small file cannot multiply a large array."""
        require(type(number) is int and number not in self._taken, "one use of each array")
        self._taken.add(number)
        stream = io.BytesIO(self._read(f"arrays/{number}.npy"))
        require(np.lib.format.read_magic(stream) == (1, 0), "version 1.0 of .npy")
        shape, by_column, dtype = np.lib.format.read_array_header_1_0(stream)
        require(dtype.kind in NUMERIC_KINDS and not by_column, "an array of numbers")
        require(math.prod(max(side, 1) for side in shape) <= UNPACKED_BYTES, "a smaller array")
        return np.frombuffer(stream.read(), dtype).reshape(shape).astype(dtype.newbyteorder("="))

    @contextmanager
    def parsing(self) -> Iterator[None]:
        """Anyone can seal a file, so anything may be wrong inside it."""
        try:
            yield
        except LimitError:
            raise
        except Exception as error:
            raise DataError(
                f"{self.path} is damaged: it does not follow the format of a saved result "
                f"({type(error).__name__}: {str(error)[:200]}). Use another copy, or save the result again."
            ) from error

    def _read(self, name: str, most: int = UNPACKED_BYTES) -> bytes:
        member = self._zip.getinfo(name)
        require(member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED), "deflated members")
        with self._zip.open(member) as stream:
            return stream.read(min(member.file_size, most))  # never more than it declares


def require(condition: Any, what: str) -> None:
    if not condition:
        raise ValueError(f"expected {what}")


def _sealed_content(path: str | os.PathLike[str]) -> bytes:
    name = os.fspath(path)
    try:
        with open(path, "rb") as file:
            start = file.read(_MARK_AT + len(_MARK))
            if not start.startswith(b"PK\x03\x04") or start[_MARK_AT:] != _MARK.encode():
                raise DataError(
                    f"{name} is not a saved result, or its start is damaged. me.load opens what save() wrote; "
                    "me.read opens data."
                )
            limits.require_within(os.fstat(file.fileno()).st_size, limits.FILE_BYTES, "bytes", _TOO_LARGE)
            content = start + file.read(limits.FILE_BYTES)
    except OSError as error:
        raise DataError(f"Cannot read {name}: {error.strerror}. Give the path of a saved result.") from error
    if _digest(content[:-_DIGEST_LENGTH]) != content[-_DIGEST_LENGTH:]:
        raise DataError(
            f"{name} is damaged: it was truncated or altered after it was saved. Use another copy, or save the "
            "result again."
        )
    return content


def _require_sizes(document: int, unpacked: int) -> None:
    limits.require_within(document, DOCUMENT_BYTES, "bytes of JSON", _TOO_LARGE)
    limits.require_within(unpacked, UNPACKED_BYTES, "unpacked bytes", _TOO_LARGE)


def _digest(body: bytes) -> bytes:
    return hashlib.sha256(body).hexdigest().encode()


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not strict JSON")
