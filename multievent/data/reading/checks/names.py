"""Names that make two animals of one, or one of several."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import accumulate, combinations

import numpy as np
import pandas as pd

from multievent.data.codes import MISSING_WORDS
from multievent.data.reading.notes import few, note, warn
from multievent.data.reading.options import Options
from multievent.data.reading.values import Column

_SIGNS = re.compile(r"[^\w\n]+|_")
_NO_SIGNS = {point: None for point in range(128) if _SIGNS.match(chr(point))}
_LEADING_ZEROS = re.compile(r"0(?<![0-9]0)0*(?=[0-9])")
_POINT_ZERO = re.compile(r"[.,](?<=[0-9][.,])0+$", re.MULTILINE)
_SCIENTIFIC = re.compile(r"\n[0-9](?:[.,][0-9]+)?[Ee]\+[0-9]+(?=\n)")
_NO_RING = re.compile(
    r"\n(?:[\W_]+?|none|null|na|nan|missing|lost|unread(?:able)?|illegible|unk(?:nown)?|inconnue?|unbekannt"
    r"|(?:un|not ?|non[- ]?)(?:ring|band|mark|tagg|identifi)ed|no[-_ ]?(?:ring|band|mark|tag|id)|unberingt"
    r"|ohne ring|sans bague|non[- ]?bagu[eé]e?|sin (?:anilla|marca)|ongeringd)(?=\n)"
)
_MAYBE_NO_RING = re.compile(r"\n(?:0+|-1|-?9{2,}|x+|u|ub|ur|um|nr|nb|new)(?=\n)")
_MOST_SPELLINGS = 20


def examined_names(column: Column, options: Options, one_row_each: bool, key: str | None) -> np.ndarray:
    """Each row's name, tidied if that is asked. `key` is the column's name, where `skip=` can use one."""
    column = column.with_cells(column.distinct_text(), column.index)
    doubtful = _rounded(column, key) | _placeholders(column, key)
    if options.tidy_names is not False:
        column = _spellings(column, doubtful, options)
    if one_row_each and options.join_rows is None and len(column.values) < len(column.index):
        _repeated(column, doubtful)
    return np.array(column.values, object)[column.index]


def look_individual(names: np.ndarray, counts: np.ndarray) -> bool:
    """Comments in a MARK file may as well name a cohort or a site."""
    single = names[(np.abs(counts).sum(axis=1) == 1) & (names != "")]
    return len(pd.unique(single[:10_000])) >= 0.7 * min(len(names), 10_000)


def _examples(column: Column, values: Sequence[str]) -> str:
    shown = [f"{value[:40]!r} ({column.places(column.rows_of(value), 3)})" for value in values[:4]]
    return few(shown, 4, len(values))


def _set_aside(column: Column, values: Sequence[str], key: str | None) -> str:
    if key is None or any("," in value for value in values):
        return "skip_lines="
    return f"skip={{{key!r}: {list(dict.fromkeys(value or 'NA' for value in values[:12]))}}}"


def _rounded(column: Column, key: str | None) -> set[str]:
    """A spreadsheet shows six digits of a long number, and keeps fifteen."""
    text = f"\n{column.joined}\n"
    found = [match[1:] for match in _SCIENTIFIC.findall(text)] if "+" in text else []
    if max(map(len, column.values), default=0) >= 12:
        long = [value for value in column.values if len(value) >= 12 and value.isdigit()]
        for kept in (6, 15):
            longer = [value for value in long if len(value) > kept]
            cut = [value for value in longer if not value[kept:].strip("0")]
            by_chance = sum(10.0 ** -min(len(value) - kept, 9) for value in longer)
            found += cut if len(cut) > 4 * by_chance + 2 * (kept == 15) else []
    if found := [value for value in dict.fromkeys(found) if value not in column.meant]:
        warn(
            f"In column {column.name}, a spreadsheet seems to have rounded the tags {_examples(column, found)}, "
            "so different animals may share one. Format the column as text and enter the tags again, from the "
            f"original file; or set the rows aside with {_set_aside(column, found, key)}."
        )
    return set(found)


def _placeholders(column: Column, key: str | None) -> set[str]:
    text = "\n" + column.joined.casefold() + "\n"
    sure = {match[1:] for match in _NO_RING.findall(text)}
    maybe = {match[1:] for match in _MAYBE_NO_RING.findall(text)}
    sample = column.values[:: len(column.values) // 200 + 1]
    numbered = sum(any(map(str.isdigit, value)) for value in sample) >= 0.7 * len(sample)
    rows = np.bincount(column.index, minlength=len(column.values))
    busiest = column.values[int(rows.argmax())] if len(rows) else ""
    found = [value for value in column.values if value.casefold() in sure | maybe] if sure or maybe else []
    found = [x for x in found if x.casefold() in sure or (numbered and _stands_out(x, column.values))]
    if numbered and not any(map(str.isdigit, busiest)) and (rows == rows.max(initial=2)).sum() == 1:
        found.append(busiest)  # in any language: the one name without a number, on more rows than any other
    found += MISSING_WORDS.intersection(column.values) if key is not None else ()
    found = [x for x in dict.fromkeys(found) if x not in column.meant and (key is not None or x)]
    if found:
        warn(
            f"In column {column.name}, {_examples(column, found)} may stand for no name at all. An animal "
            f"without a mark cannot be known again: set such rows aside with {_set_aside(column, found, key)}."
        )
    return {"", *found}


def _stands_out(value: str, names: Sequence[str]) -> bool:
    """0 and 999 are names like any other, where numbers near them are."""
    if not value.isdigit() or len(value) > 18:
        return True
    near = {f"{int(value) + step:0{len(value)}d}" for step in range(-30, 10) if step}
    return near.isdisjoint(names)


def _spellings(column: Column, doubtful: set[str], options: Options) -> Column:
    groups = [[name for name in group if name not in doubtful | column.meant] for group in _alike(column)]
    groups = [group for group in groups if any(_may_be_one(*pair) for pair in combinations(group, 2))]
    if groups and options.tidy_names:
        rows = Counter(dict(zip(column.values, np.bincount(column.index).tolist(), strict=True)))
        # 112 could be 1-12 or 11-2, which are two animals.
        clear = [all(_may_be_one(*pair) for pair in combinations(group, 2)) for group in groups]
        merged = [group for group, is_clear in zip(groups, clear, strict=True) if is_clear]
        groups = [group for group, is_clear in zip(groups, clear, strict=True) if not is_clear]
        usual = {name: max(group, key=rows.__getitem__) for group in merged for name in group}
        changes = [f"{old!r} as {new!r}" for old, new in usual.items() if old != new]
        note(f"Names are read in their most frequent spelling: {few(changes) or 'none changes'}.")
        column = column.with_cells([usual.get(name, name) for name in column.values], column.index)
    if groups:
        shown = "; ".join(_examples(column, group) for group in groups[:3])
        more = f"; and {len(groups) - 3:,} more such" * (len(groups) > 3)
        remedy = "say which is which with relabel=" if options.tidy_names else "give tidy_names=True"
        warn(
            f"In column {column.name}, some names differ only in letter case, spacing, punctuation or leading "
            f"zeros, and are read as different animals: {shown}{more}. If they are the same animal, {remedy}; "
            "if not, give tidy_names=False."
        )
    return column


def _without_signs(text: str) -> str:
    return text.translate(_NO_SIGNS) if text.isascii() else _SIGNS.sub("", text)


def _alike(column: Column) -> Iterator[list[str]]:
    """Sets of names that are equal once all that is left out. The whole column is one text, for speed."""
    text = _POINT_ZERO.sub("", unicodedata.normalize("NFKC", column.joined).casefold())
    forms = {_LEADING_ZEROS.sub("", _without_signs(text))}  # 1231-04567 is 123104567
    if re.search(r"0(?<=[0-9][\W_]0)(?<!\n0)", text):
        forms.add(_without_signs(_LEADING_ZEROS.sub("", text)))  # 1-02 is 1-2
    together = None
    for form in forms - {column.joined}:
        keys = form.split("\n")
        if len(keys) == len(column.values) and len(set(keys)) < len(keys):
            own = pd.factorize(np.array(keys, object))[0]
            together = (
                own if together is None else pd.Series(together).groupby(own).transform("min").to_numpy()
            )
    if together is not None:
        found: dict[int, list[str]] = {}
        for place in np.flatnonzero(np.bincount(together)[together] > 1):
            found.setdefault(together[place], []).append(column.values[place])
        yield from (group[:_MOST_SPELLINGS] for group in found.values())


def _may_be_one(first: str, second: str) -> bool:
    """Not where the signs stand in different places, as in 1-12 and 11-2, or in colour rings RB-G and R-BG."""
    parts = [
        re.findall(r"[0-9]+|[^\W0-9_]+", _POINT_ZERO.sub("", unicodedata.normalize("NFKC", name).casefold()))
        for name in (first, second)
    ]
    if [part.lstrip("0") for part in parts[0]] == [part.lstrip("0") for part in parts[1]]:
        return bool(parts[0])
    # Counted from the end, where leading zeros change nothing.
    one, other = (set(accumulate(len(part) for part in own[:0:-1])) for own in parts)
    return one < other or other < one


def _repeated(column: Column, doubtful: set[str]) -> None:
    twice = np.flatnonzero(np.bincount(column.index) > 1)
    if names := [name for place in twice if (name := column.values[place]) not in doubtful]:
        warn(
            f"In column {column.name}, each row is read as another animal, but some names stand on several: "
            f"{_examples(column, names)}. If they are the same animal, give join_rows=True; if not, "
            "give join_rows=False."
        )
