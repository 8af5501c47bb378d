"""Reads what a laboratory returns: a row for each sample, with its occasion and its animal or its fate."""

import os
import re
from collections.abc import Hashable, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

import multievent as me
from multievent_hair_snare.histories import histories_of
from multievent_hair_snare.samples import Samples

_COLUMNS = {
    "when": ("occasion", "session", "week", "check", "period", "visit"),
    "animal": (
        "animal",
        "individual",
        "animalid",
        "individualid",
        "bear",
        "bearid",
        "genotype",
        "result",
        "id",
    ),
    "status": ("status", "outcome", "fate"),
    "sample": ("sample", "sampleid", "sampleno", "samplenumber"),
}
_FAILED = ("failed", "fail", "failure", "noamplification", "notamplified")
_STORED = ("notgenotyped", "ungenotyped", "notsent", "notselected", "notanalysed", "notanalyzed", "stored")
_IDENTIFIED = ("identified", "ok", "success", "successful")
_BLANK = ("", "na", "nan", "null", "none")
# Words that are surely no animal's name, but do not say whether the sample was tried.
_DOUBTFUL = re.compile(
    r"^(0|x|unk|unknown|unid\w*|mix|mixed|mixture|bomb\w*|inadequate|missing|lost|pending|discard\w*|genotyped|"
    r"(no|not|non|un)(id|dna|result|data|run|tested|done|match|target|geno\w*|amp\w*|extract\w*))$|fail|^notgeno"
)
_MOST_OCCASIONS = 1000


def read_samples(
    path: str | os.PathLike[str],
    *,
    when: str | None = None,
    animal: str | None = None,
    status: str | None = None,
    failed: str | Sequence[str] = (),
    not_genotyped: str | Sequence[str] = (),
    occasions: Sequence[Hashable] | None = None,
    occasion_covariates: Any = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    **others: Any,
) -> me.Histories:
    """`when`, `animal` and `status` name columns. A sample without an animal says "failed" or "not genotyped",
    in either of the last two; `failed` and `not_genotyped` add the laboratory's own words, or "" for a blank."""
    for name in others:
        raise me.DataError(
            f"layout='hair_snare' has no option {name!r}. It takes when, animal, status, failed, not_genotyped, "
            "occasions, occasion_covariates, encoding and sheet."
        )
    table = me.read_table(path, header=True, encoding=encoding, sheet=sheet)
    try:
        if table.empty:
            raise me.DataError("The file has a header but no samples.")
        _refuse_repeats(_column(table, "sample", None))
        times, names = _column(table, "when", when), _column(table, "animal", animal)
        fates = _fates(names, _column(table, "status", status), _listed(failed), _listed(not_genotyped))
        occasion, labels = _occasions(times, occasions)
        return _tabulated(occasion, labels, names, fates, occasion_covariates)
    except me.DataError as error:
        raise me.DataError(f"{os.fspath(path)}: {error}") from None


def _plain(text: object) -> str:
    return "".join(filter(str.isalnum, str(text).casefold()))


def _listed(words: str | Sequence[str]) -> list[str]:
    return [str(word).strip().casefold() for word in (words if isinstance(words, list | tuple) else [words])]


def _column(table: pd.DataFrame, role: str, given: str | None) -> pd.Series:
    """Blank for an optional column that is absent."""
    wanted = _COLUMNS[role] if given is None else (_plain(given),)
    found = [place for place, name in enumerate(table.columns) if _plain(name) in wanted]
    if len(found) > 1:  # a bare "id" beside a better name is the sample's
        found = [place for place in found if _plain(table.columns[place]) != "id"]
    if len(found) == 1:
        return table.iloc[:, found[0]]
    if given is None and (role == "sample" or (role == "status" and not found)):
        return pd.Series("", table.index)
    problem = "Several columns" if found else "No column"
    raise me.DataError(
        f"{problem} can be the {_COLUMNS[role][0]}. Name it with {role}=, from: {', '.join(map(str, table.columns))}."
    )


def _refuse_repeats(samples: pd.Series) -> None:
    for line, name in samples[samples.duplicated() & (samples != "")].head(1).items():
        raise me.DataError(
            f"Line {line} repeats the sample {name!r} of line {samples.index[samples == name][0]}. Give each sample "
            "one row; if the numbers start again on each occasion, rename that column."
        )


def _fates(names: pd.Series, statuses: pd.Series, failed: list[str], stored: list[str]) -> np.ndarray:
    """For each sample: "identified", "failed" or "stored"."""

    def meaning(word: str) -> str | None:
        for fate, own in (("failed", failed), ("stored", stored)):
            if word.casefold() in own:
                return fate
        return "failed" if _plain(word) in _FAILED else "stored" if _plain(word) in _STORED else None

    def fate(line: int, name: str, status: str) -> str:
        blank, said = _plain(name) in _BLANK, meaning(status) if status else None
        named = meaning(name) if not (blank and status) else None
        if named is None and not blank and not _is_doubtful(_plain(name)):
            if said is None and _plain(status) in (*_IDENTIFIED, *_BLANK):
                return "identified"
            if said is not None:
                raise me.DataError(
                    f"Line {line} has the animal {name!r}, but the status {status!r}. Correct one."
                )
            name = ""
        elif (agreed := named or said) and said in (None, agreed) and _plain(status) not in _IDENTIFIED:
            return agreed
        word = " and ".join(repr(text) for text in (name, status) if text) or "nothing"
        raise me.DataError(
            f"Line {line} has {word} for its sample's fate. Give an animal, 'failed' or 'not genotyped', or say "
            f"what it means with failed={name or status!r} or not_genotyped={name or status!r}."
        )

    known: dict[tuple[str, str], str] = {}
    for line, *pair in zip(names.index, names, statuses, strict=True):
        if (key := (pair[0], pair[1])) not in known:
            known[key] = fate(line, *key)
    return np.array([known[pair] for pair in zip(names, statuses, strict=True)])


def _is_doubtful(word: str) -> bool:
    return bool(_DOUBTFUL.search(word) or get_close_matches(word, ("failed", "notgenotyped"), cutoff=0.85))


def _question_odd_names(animals: pd.Index) -> None:
    """Among names with numbers, a plain word is more likely a laboratory's code for a failure."""
    odd = [name for name in animals if not any(map(str.isdigit, name))]
    if 0 < len(odd) <= len(animals) / 5:
        me.warn(
            f"Taken as animals, though unlike the other names: {', '.join(map(repr, odd[:5]))}. If these are "
            "samples without an animal, list the words in failed= or not_genotyped=."
        )


def _occasions(times: pd.Series, given: Sequence[Hashable] | None) -> tuple[np.ndarray, list[Any]]:
    """Numbered occasions run from the lowest to the highest, with those on which nothing was collected."""
    keys = times.map(_key)
    for line in times.index[times.map(_plain).isin(_BLANK)][:1]:
        raise me.DataError(f"Line {line} has no occasion. Give every sample one.")
    if given is not None:
        labels = list(given) if np.iterable(given) and not isinstance(given, str) else []
        if not labels or len(set(map(_key, labels))) < len(labels):
            raise me.DataError("occasions= must list the name of each occasion once, in order.")
    elif (numbered := keys.map(lambda key: isinstance(key, int))).all():
        if keys.max() - keys.min() >= min(_MOST_OCCASIONS, 2 * keys.nunique() + 2):
            raise me.DataError(
                f"The occasions run from {keys.min()} to {keys.max()}, with most between them empty. Correct them, or "
                "list them in order with occasions=."
            )
        labels = list(range(keys.min(), keys.max() + 1))
    elif times.str.fullmatch(r"\d{4}-\d\d-\d\d").all():
        labels = sorted(set(times))
    else:
        line = times.index[~numbered][0]
        raise me.DataError(
            f"Line {line} has the occasion {times[line]!r}. Number the occasions, or list them in order "
            "with occasions=."
        )
    places = keys.map({_key(label): place for place, label in enumerate(labels)})
    for line in times.index[places.isna()][:1]:
        raise me.DataError(
            f"Line {line} has the occasion {times[line]!r}, which occasions= does not list. Add it."
        )
    return places.to_numpy(int), labels


def _key(label: object) -> int | str:
    """A whole number, however a spreadsheet wrote it; or else the text."""
    number = re.fullmatch(r"\+?([0-9]{1,9})(?:[.,]0{1,2})?|([0-9](?:\.[0-9]+)?[Ee]\+0[0-8])", str(label))
    value = float(number[1] or number[2]) if number else np.nan
    return int(value) if value.is_integer() else str(label)


def _tabulated(
    occasion: np.ndarray, labels: list[Any], names: pd.Series, fates: np.ndarray, covariates: Any
) -> me.Histories:
    named = fates == "identified"
    animal, animals = pd.factorize(names[named])
    spellings: dict[object, str] = {}
    for name in animals:
        if (other := spellings.setdefault(_key("".join(name.casefold().split())), name)) != name:
            line = names.index[names == name][0]
            raise me.DataError(
                f"Line {line} has the animal {name!r}, and another has {other!r}. Spell one animal one way."
            )
    _question_odd_names(animals)
    counts = np.zeros((len(animals), len(labels)), int)
    np.add.at(counts, (animal, occasion[named]), 1)
    collected, genotyped = (
        np.bincount(own, minlength=len(labels)) for own in (occasion, occasion[fates != "stored"])
    )
    schedule = me.Design(labels, occasion_covariates=covariates).schedule
    return histories_of(
        Samples(counts, collected, genotyped, labels), schedule, names=np.array(animals, object)
    )
