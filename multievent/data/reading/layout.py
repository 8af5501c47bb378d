"""Whether a table has a row for each encounter; and if so, which columns are the animal and the time."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from multievent.data.codes import row_numbers
from multievent.data.reading import occasions, timeline, vocabulary
from multievent.data.reading.notes import few, quietly, warn
from multievent.data.reading.options import Options, plain
from multievent.data.reading.roles import Roles
from multievent.data.reading.table import Table
from multievent.data.reading.times import is_clock
from multievent.data.reading.values import Column, is_gap
from multievent.errors import DataError

_TAG = re.compile(r"(?=.*[0-9])(?=.*[^\W\d_])[\w./-]+(?: [\w./-]+)?|[0-9][0-9 .-]{3,}[0-9]")
_DECIMAL = re.compile(r"-?[0-9]{0,4}[.,][0-9]{1,8}")
_HOURS = re.compile(r"\W+|[0-2]?[0-9][0-5][0-9]|0")
_ANIMAL = vocabulary.ANIMAL | {"tag"}


def holds_tags(column: Column) -> bool:
    """Whether the cells have the shape of rings: letters with digits, or long numbers."""
    measured = column.mostly(_DECIMAL.fullmatch) or column.mostly(is_clock)
    other = measured or column.holds_times() or occasions.surely_histories(column)
    return column.mostly(_TAG.fullmatch) and not other


def _revisits(animal: Column, time: Column) -> int:
    """How often an animal comes again at another time."""
    pairs = row_numbers([animal.index, time.index], len(animal.index))
    return int(pairs.max(initial=-1)) + 1 - len(animal.values)


def is_long(table: Table, options: Options) -> bool:
    if options.layout == "long" or options.when is not None or options.event is not None:
        return True
    if options.layout == "wide" or options.history is not None or table.named(vocabulary.HISTORY):
        return False
    if table.header is None:
        return False
    given = options.animal is not None and options.animal is not False
    animals = [table.find(options.animal, "animal")] if given else table.named(vocabulary.ANIMAL)
    rest = [place for place in table.kept if place not in animals]
    named = table.named(vocabulary.WHEN)
    timed = [place for place in rest if place in named or table.columns[place].holds_times()]
    repeated = [place for place in animals if len(table.columns[place].values) < table.n_rows]
    unknown = [
        table.columns[k] for k in rest if k not in timed and plain(table.header[k]) not in vocabulary.KNOWN
    ]
    tags = [table.columns[k] for k in repeated] or [
        column
        for column in unknown
        if max(10, table.n_rows / 20) <= len(column.values) and holds_tags(column)
    ]
    revisited = any(20 * _revisits(tag, table.columns[k]) > table.n_rows for tag in tags for k in timed)
    if occasions.numbered_series(table, rest):
        if revisited and repeated:
            raise DataError(
                f"The table has numbered columns like occasions, but its animals come again at other times in "
                f"column {table.columns[timed[0]].name}. Give layout='long' if each row is one encounter, or "
                "layout='wide' if each row is a whole history."
            )
        return False
    if revisited or (named and repeated):
        return True
    if any(map(occasions.surely_histories, unknown)):
        return False
    coded = [column for column in unknown if occasions.holds_codes(column)]
    if timed and not animals and not any("0" in occasions.codes_in(column) for column in coded):
        return True
    possible = bool(named or repeated or (timed and not animals))
    return possible and (len(coded) < 2 or bool(named and table.named(vocabulary.EVENT)))


def choose_animal_and_time(roles: Roles, options: Options) -> tuple[Column, Column]:
    """A usual name settles it only where the cells agree."""
    table = roles.table
    animal = roles.choose(options.animal, "animal", ())
    when = _given_time(roles, options)
    refused = options.animal is False or options.when is False
    if refused or not table.n_rows or len(roles.free) < (animal is None) + (when is None):
        raise _undecided(roles)
    animals = [] if animal else roles.named(_ANIMAL)
    timed = [] if when else _times(roles, animals, options)
    if animal is None:
        time = when or (table.columns[timed[0]] if timed else None)
        animal = table.columns[roles.claim(_animal(roles, animals, timed, time), "animal")]
    if when is None:
        when = table.columns[roles.claim(_time(roles, timed, animal, options), "when")]
    elif not when.holds_times():
        for other in (table.columns[place] for place in roles.free):
            if other.holds_times() and _disagree(when, other, animal, options):
                raise DataError(
                    f"Column {when.name} puts an animal's encounters in another order than {other.name} does, as "
                    "visits that are numbered anew each year would. Number them through the whole study, and give "
                    f"periods=; or if they are meant to be pooled, give drop=[{other.name}]."
                )
    if table.n_rows >= 10 and len(animal.values) == table.n_rows:
        warn(
            f"No name in column {animal.name} comes twice. If another column names the animals, give animal=."
        )
    return animal, when


def _undecided(roles: Roles) -> DataError:
    columns = [roles.table.columns[place] for place in roles.table.kept]
    likely = {
        "animal": [column.name for column in columns if holds_tags(column) and len(column.values) > 1],
        "time": [column.name for column in columns if column.holds_times()],
    }
    hints = "".join(f" The {role} could be in {few(names)}." for role, names in likely.items() if names)
    return DataError(
        "A table with one row for each encounter needs rows, a column for the animal and one for the "
        "occasion or date. Name them with animal= and when=, and the event's with event=. If each row is a "
        f"whole history, name its columns with history=.{hints}"
    )


def _given_time(roles: Roles, options: Options) -> Column | None:
    if not isinstance(options.when, list | tuple):
        return roles.choose(options.when, "when", ())
    if len(options.when) != 3:
        raise DataError("when= names one column, or three: the year, the month and the day.")
    parts = [roles.table.columns[roles.claim(key, "when")] for key in options.when]
    by_name = [
        [part for part in parts if re.search(unit, part.name.casefold())] for unit in vocabulary.DATE_PARTS
    ]
    if sorted(map(id, sum(by_name, []))) == sorted(map(id, parts)) and all(by_name):
        parts = sum(by_name, [])
    elif any(part.holds_times() for part in parts[1:]):
        raise DataError("when= names the year first, then the month, then the day. Put them in that order.")
    index = row_numbers([part.index for part in parts], roles.table.n_rows)
    days = []
    for row in np.unique(index, return_index=True)[1]:
        year, month, day = (part.values[part.index[row]] for part in parts)
        name = vocabulary.MONTHS.get(month.lstrip("0"), month) if len(year) <= 2 else month
        text = f"{year}-{month}-{day}" if name.isdecimal() else f"{day} {name} {year.zfill(2)}"
        days.append("" if any(map(is_gap, (year, month, day))) else text)
    return parts[0].with_cells(days, index, name=", ".join(part.name for part in parts), original=None)


def _times(roles: Roles, animals: Sequence[int], options: Options) -> list[int]:
    """Those with a usual name first."""
    columns = roles.table.columns
    named = roles.named({"occasion"}) or roles.named(vocabulary.WHEN)
    named = [place for place in named if not columns[place].mostly(is_clock)] or named[1:]
    others = [k for k in roles.free if k not in named and k not in animals and columns[k].holds_times()]
    if any(
        columns[place].holds_dates() for place in (*named, *others)
    ):  # beside dates, `time` is that of the day
        named = [
            k for k in named if plain(roles.header[k]) != "time" or not columns[k].mostly(_HOURS.fullmatch)
        ]
    if options.has_seasons:
        dated = [k for k in (*named, *others) if columns[k].holds_dates()]
        return dated or [*named, *others]
    return [*named, *others]


def _animal(roles: Roles, named: list[int], timed: list[int], time: Column | None) -> int:
    columns, n_rows = roles.table.columns, roles.table.n_rows
    others = [k for k in roles.free if k not in named and k not in timed and roles.header and roles.header[k]]
    if len(named) > 1:  # one of them may number the rows
        named = [place for place in named if len(columns[place].values) < n_rows] or named
    if len(named) > 1:
        raise roles.ask(named, "animal")
    if not named:
        possible = [k for k in others if not columns[k].mostly(_DECIMAL.fullmatch)]
        possible = [k for k in possible if len(columns[k].values) < n_rows] or possible
        most = max((len(columns[k].values) for k in possible), default=0)
        possible = [k for k in possible if 4 * len(columns[k].values) >= most]
        if len(possible) != 1 or (len(others) > 1 and not holds_tags(columns[possible[0]])):
            raise _undecided(roles)
        return possible[0]
    own = columns[named[0]]
    for place in others:
        rival = columns[place]
        # A column `id` may number the rows, and a column `name` may hold the species or the ringer.
        numbers_rows = len(own.values) == n_rows >= 5
        too_few = len(rival.values) >= max(3 * len(own.values), 10) and not holds_tags(own)
        if (numbers_rows or too_few) and time and holds_tags(rival) and _revisits(rival, time):
            raise roles.ask([named[0], place], "animal")
    return named[0]


def _time(roles: Roles, timed: list[int], animal: Column, options: Options) -> int:
    columns = roles.table.columns
    timed = [place for place in timed if place in roles.free]
    named = [place for place in timed if place in roles.named(vocabulary.WHEN)]
    # A year of birth or of ringing is the same on all rows of an animal.
    moving = [k for k in timed if len(timed) == 1 or _revisits(animal, columns[k])]
    rivals = [place for place in moving if place not in named]
    if len(named) == 1 and not (named[0] not in moving and rivals):
        if rivals := [k for k in rivals if _disagree(columns[named[0]], columns[k], animal, options)]:
            raise roles.ask([*named, *rivals], "when")
        return named[0]
    found = [*named, *rivals] or timed or (roles.free if len(roles.free) == 1 else [])
    if len(found) != 1:
        raise roles.ask(found, "when") if found else _undecided(roles)
    return found[0]


def _disagree(named: Column, other: Column, animal: Column, options: Options) -> bool:
    """Whether an animal's encounters come in another order by one column, as they do by month or by visit."""
    try:
        with quietly():
            keys = [timeline.moments(column, replace(options, occasions=None)) for column in (named, other)]
    except DataError:
        return False
    if isinstance(keys[0][0], str) or isinstance(keys[1][0], str):
        return False
    own, rival = (
        np.unique(np.array(key, object), return_inverse=True)[1][column.index]
        for key, column in zip(keys, (named, other), strict=True)
    )
    order = np.lexsort((own, rival, animal.index))
    later = (np.diff(animal.index[order].astype(np.int64)) == 0) & (np.diff(rival[order]) > 0)
    return bool((np.diff(own[order])[later] < 0).sum() > 0.1 * later.sum())
