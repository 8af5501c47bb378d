"""Levels of a factor that look like misspellings of one another."""

import re
import unicodedata
from collections.abc import Mapping
from itertools import combinations

from multievent.data.reading.options import shared_start

_MOST_LEVELS = 100
_WORDS = re.compile(r"[0-9]+(?:[.,][0-9]+)*|[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W\d_]+")


def misspelt(rows: Mapping[str, int]) -> dict[str, str]:
    """Of levels with their numbers of rows: each suspect, and the more frequent level that it resembles."""
    if len(rows) > _MOST_LEVELS:
        return {}
    found: dict[str, str] = {}
    levels = sorted((level for level in rows if len(level) <= 40), key=lambda level: -rows[level])
    bare = {level: _bare(level) for level in levels}
    words = {level: [word.lower() for word in _WORDS.findall(_unaccented(level))] for level in levels}
    numbers = {level: re.sub(r"\D", "", bare[level]) for level in levels}
    for usual, rare in combinations(levels, 2):
        if numbers[usual] == numbers[rare] and rare not in found and usual not in found:
            differing = [pair for pair in zip(words[usual], words[rare], strict=False) if pair[0] != pair[1]]
            one_word = len(differing) == 1 and len(words[usual]) == len(words[rare])
            # Among many levels in capitals, such as colour rings, RGBY and RGYB are both meant.
            prose = len(levels) <= 6 or not (usual.isupper() and rare.isupper())
            if bare[usual] == bare[rare] != "" or (
                one_word and prose and _is_slip(*differing[0], 2 * rows[rare] <= rows[usual])
            ):
                found[rare] = usual
    for short in (level for level in levels if level.isalpha() and len(level) <= 3 and level not in found):
        full = [x for x in levels if x.lower().startswith(short.lower()) and x != short and x not in found]
        if len(full) == 1 and len(full[0]) >= len(short) + 3 and words[full[0]] == [full[0].lower()]:
            usual, rare = sorted([full[0], short], key=lambda level: -rows[level])
            found |= {rare: usual} if full[0][1:].islower() or len(levels) <= 4 else {}
    return found


def _unaccented(level: str) -> str:
    return "".join(sign for sign in unicodedata.normalize("NFKD", level) if not unicodedata.combining(sign))


def _bare(level: str) -> str:
    """Without case, accents and punctuation. A sign at either end, or between digits, means something."""
    text = re.sub(r"(?<=[0-9])[\W_]+(?=[0-9])", "~", _unaccented(level).casefold())
    text = re.sub(r"^0+(?=[0-9]+$)", "", text)
    return re.sub(r"(?<=\w)[-/](?=\w)|[\s_.,;:'’]", "", text)


def _is_slip(usual: str, rare: str, is_rare: bool) -> bool:
    """One letter left out, doubled, swapped with the next, or mistyped inside a word."""
    longest = max(len(usual), len(rare))
    if longest < 4 or not (usual + rare).isalpha():
        return False
    start = len(shared_start([usual, rare]))
    short, long = sorted((usual[start:], rare[start:]), key=len)
    if short == long[1:] or (short[2:] == long[2:] and short[:2] == long[1::-1]):
        return start > 0 and (is_rare or longest >= 5)
    return short[1:] == long[1:] and len(short) == len(long) > 1 and start > 0 and is_rare and longest >= 5
