"""From a file's bytes to tidy text: the one place that knows encodings and line ends."""

import codecs
import os
import re
from itertools import pairwise

from multievent import limits
from multievent.data.reading.notes import warn
from multievent.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = ("cp1252", "mac_roman", "cp850")
_WINDOWS = [*(f"cp{number}" for number in range(1250, 1258)), "cp932", "gb18030", "cp949", "cp950"]
_USUAL_SIGNS = "\xa0°µ±²³×–—‘’“”«»€£§©…"
_CONTROLS = [chr(point) for point in (*range(9), *range(14, 32))]
_TIDY = {
    **dict.fromkeys(("\r\r\n", "\r\n", "\r", "\f", "\v", "\x85", "\u2028", "\u2029"), "\n"),
    **dict.fromkeys("\xa0\u202f\u2009\u3000", " "),
    **dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060", ""),
    **{chr(0xFEE0 + ord(sign)): sign for sign in "0123456789.+-"},  # numbers typed in full width
}
COMMENT = re.compile(r"/\*(.*?)(\*/|\Z)", re.DOTALL)


def load_bytes(path: str | os.PathLike[str]) -> bytes:
    remedy = "Pool equal histories into counts, or split the study."
    try:
        with open(os.path.expanduser(path), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            limits.require_within(size, limits.FILE_BYTES, "bytes in one file", remedy)
            content = file.read() if size else file.read(limits.FILE_BYTES + 1)  # a pipe has no size
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"The file cannot be opened: {reason}. Check its name and folder.") from None
    limits.require_within(len(content), limits.FILE_BYTES, "bytes in one file", remedy)
    return content


def decode_text(content: bytes, encoding: str | None = None) -> str:
    """The text, with every line ending in a newline alone and no invisible characters."""
    encoding = encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise DataError(f"encoding={encoding!r} is not known. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        if encoding:
            raise DataError(
                f"The file is not valid {encoding} ({error}). Save it again as UTF-8, or give encoding=."
            ) from None
        _refuse_binary(content[:4096].rstrip(b"\x1a\0").decode("latin-1"))
        text = _decode_legacy(content.removeprefix(codecs.BOM_UTF8))
    text = tidy(text.rstrip("\x1a\0\r\n"))
    _refuse_binary(text)
    if not text or text.isspace():
        raise DataError("The file is empty.")
    return text


def tidy(text: str) -> str:
    if text.isascii() and text.isprintable():
        return text
    for old, new in _TIDY.items():
        text = text.replace(old, new)
    return text


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:2000]
    for encoding, high, low in (
        ("utf-16-le", start[1::2], start[::2]),
        ("utf-16-be", start[::2], start[1::2]),
    ):
        if high.count(0) > len(high) / 2 > low.count(0):
            return encoding
    return None


def _refuse_binary(text: str) -> None:
    if places := [place for control in _CONTROLS if (place := text.find(control)) >= 0]:
        raise DataError(
            f"This is not plain text: line {line_at(text, min(places))} holds a control character. Unpack "
            "the file if it is compressed, or export it as CSV."
        )


def _decode_legacy(content: bytes) -> str:
    """No file says which code page it is in, so the choice is announced wherever it can matter."""
    lines = [line for line in content.splitlines() if not line.isascii()]
    sample = b"\n".join(dict.fromkeys(lines[:2000]))[:100_000]
    as_utf8 = sample.decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", as_utf8)) >= as_utf8.count("\ufffd") > 0:
        whole = content.decode("utf-8", "replace")
        line = line_at(whole, whole.find("\ufffd"))
        raise DataError(
            f"The file is UTF-8 except at line {line}. Type that line's accents again, or name the "
            "file's code page with encoding=."
        )
    encoding = next((name for name in _WESTERN if _reads_well(sample.decode(name, "replace"))), None)
    if encoding is None:
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_WINDOWS).best()
        encoding = best.encoding if best else _WESTERN[0]
    try:
        text = content.decode(encoding)
    except UnicodeError:
        raise DataError("The file is not UTF-8. Name its code page, such as encoding='cp1250'.") from None
    data = COMMENT.sub(" ", text).replace("\xa0", " ")
    if word := re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", data):
        warn(
            f"The file is not UTF-8 and was read as {encoding}, which gives {word[0]!r}. If that is "
            "misspelt, name the code page with encoding=."
        )
    return text


def _reads_well(text: str) -> bool:
    """Whether the accented characters stand as they do in Western words."""
    if re.search(r"[^\x00-\x7f\xa0]{4}|[ƒˆ]", text):
        return False
    if not all(sign.isascii() or sign.isalpha() or sign in _USUAL_SIGNS for sign in set(text)):
        return False
    return not any(a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(text))


def line_at(text: str, place: int) -> int:
    return text.count("\n", 0, place) + 1


def blank_comments(text: str, mark: str = " ", pattern: re.Pattern[str] = COMMENT) -> tuple[str, list[str]]:
    """The text with a mark for each /* comment */, on the same lines as before; and the comments."""
    comments = []

    def blank(match: re.Match[str]) -> str:
        comment = match[1]
        if not match[2] or ("/*" in comment and ";" in comment.rpartition("/*")[0] and "\n" in comment):
            raise DataError(f"The comment at line {line_at(text, match.start())} is never closed. Add */.")
        comments.append(comment)
        return mark + "\n" * comment.count("\n")

    return pattern.sub(blank, text) if "/*" in text else text, comments


def require_few_rows(rows: int) -> None:
    limits.require_within(rows, limits.ANIMALS, "records of animals", "Pool equal histories into counts.")
