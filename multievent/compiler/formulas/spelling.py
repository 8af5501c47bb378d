"""Typed code in a spelling that Python's parser reads the same way, but without warnings of its own."""

import re

_PIECE = re.compile(
    r"""(?P<prefix>[rbuf]{0,2})(?P<text>(?P<quote>'''|\"\"\"|'|")(?:\\.|[^\\])*?(?P=quote))"""
    r"|#[^\r\n]*|(?:[a-z_]|[^\x00-\x7f])(?:\w|[^\x00-\x7f])*"
    r"|(?P<number>0x[\da-f_]++|0[bo][\d_]++|(?:\d[\d_]*+\.?+|\.\d)[\d_]*+(?:e[-+]?[\d_]++)?+j?+)"
    r"(?P<joined>(?=and|else|for|i[fns]|not|or))?",
    re.IGNORECASE | re.DOTALL,
)
_ESCAPE = re.compile(r"\\([4-7][0-7]{2}|.)", re.DOTALL)
_KNOWN = "\n\r\\'\"abfnrtv01234567x"


def respelt(code: str) -> str:
    """A backslash that escapes nothing, as in 'C:\\data', is doubled; `1if` gets its space."""
    return _PIECE.sub(_piece, code)


def _piece(piece: re.Match[str]) -> str:
    prefix = (piece["prefix"] or "").lower()
    if not piece["text"] or "r" in prefix:
        return piece[0] + " " * (piece["joined"] is not None)

    def escape(found: re.Match[str]) -> str:
        if len(found[1]) > 1:  # an octal number beyond one byte
            return f"\\x{int(found[1], 8) % 256:02x}" if "b" in prefix else chr(int(found[1], 8))
        return found[0] if found[1] in _KNOWN + "NuU" * ("b" not in prefix) else "\\" + found[0]

    return piece["prefix"] + _ESCAPE.sub(escape, piece["text"])
