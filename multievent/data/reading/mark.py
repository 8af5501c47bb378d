"""MARK's .inp files: encounter histories and recovery matrices."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from multievent import limits
from multievent.data.codes import Coded, encode_strings
from multievent.data.histories import line_of
from multievent.data.reading.grid import Grid, Row, pieces
from multievent.data.reading.notes import few, note, warn
from multievent.data.reading.options import Options, Records
from multievent.data.reading.table import Table
from multievent.data.reading.text import COMMENT, blank_comments, require_few_rows
from multievent.data.reading.values import NUMBER, Column, whole_if_possible
from multievent.errors import DataError

_COMMENT_MARK = "\x01"  # decoded text has no control characters of its own
_MATRIX = re.compile(r"recovery\s+matrix(?:\s+group\s*=\s*([0-9]{1,6}))?", re.IGNORECASE)
_SUMMARY = re.compile(r"(nest survival|known fate) group", re.IGNORECASE)
_MOST_TITLES = 30
_NOT_FOR_MARK = ("history", "when", "event", "header", "missing", "dayfirst", "yearfirst")


def _opening(text: str) -> str:
    return COMMENT.sub(" ", text[: 2**22]).lstrip()


def is_mark(text: str) -> bool:
    """Whether semicolons end records here, rather than separate cells."""
    start = _opening(text)
    if ";" not in start:
        return False
    if re.search(r"^\s*recovery\s+matrix\s*(group\s*=|;\s*\n\s*\d+\s)", start[:4096], re.I | re.M):
        return True
    ended = [line.rstrip().endswith(";") for line in start.split("\n", 200)[:200] if ";" in line]
    records = [tokens for piece in start.split(";", 200)[:-1] if (tokens := piece.split(None, 2))]
    counted = [len(tokens) > 1 and bool(NUMBER.fullmatch(tokens[1])) for tokens in records]
    if records and all(len(tokens) > 2 and len(tokens[0]) == len(tokens[1]) == 1 for tokens in records):
        return False  # a column for each occasion
    return 2 * sum(ended) >= len(ended) > 0 and 2 * sum(counted) >= len(counted) > 0


def read_mark(text: str, options: Options) -> Records:
    return read_grid(*split_records(text), options)


def split_records(text: str, titled: bool = True) -> tuple[Grid, list[str]]:
    """The records, and the name in front of each. `titled`: lines of prose may stand above them."""
    text, comments = blank_comments(text, _COMMENT_MARK)
    require_few_rows(text.count(";"))
    if titled:
        text, titles = _without_title(text)
        if titles:
            note(f"Passed over as a title: line{'s' * (len(titles) > 1)} {few(titles)}.")
    names: list[str] = []
    return Grid.of(_records(text.replace('"', " "), comments, names)), names


def holds_matrices(grid: Grid) -> bool:
    return bool(_MATRIX.match(" ".join(grid.row(0))))


def read_grid(grid: Grid, names: list[str], options: Options) -> Records:
    options.refuse("a MARK file", *_NOT_FOR_MARK)
    if not len(grid):
        raise DataError("The file holds no records.")
    if holds_matrices(grid):
        return _read_matrices(grid, options)
    if summary := _SUMMARY.match(" ".join(grid.row(0))):
        raise DataError(
            f"Line {grid.lines[0]} starts MARK's {summary[1].lower()} records, which are not capture histories. "
            "Write a history of live-dead pairs for each animal, and give layout='ldld'."
        )
    _check_widths(grid, options)
    table = Table.of(grid, None, range(grid.widths[0]), options)
    coded = encode_strings(table.columns[0].text().tolist(), line_of(grid.lines))
    records = counts_and_covariates(coded, table.columns[1:], grid.lines, options)
    if options.animal is not False and any(names):
        records.names = np.array(names, object)
        note("The comments in front of histories name the animals. If they do not, give animal=False.")
    return records


def _without_title(text: str) -> tuple[str, list[int]]:
    """Blank the lines of prose above the first record, and give their numbers."""
    *top, rest = text.split("\n", _MOST_TITLES)
    titles = []
    last_record = text[-(2**16) :].rpartition(";")[0].rpartition(";")[2].replace(_COMMENT_MARK, " ").split()
    for number, line in enumerate(top):
        words = line.replace(_COMMENT_MARK, " ").split()
        if not words:
            continue
        if words[0][0] != "#":
            prose = not all(NUMBER.fullmatch(word.rstrip(";")) for word in words[1:])
            like_a_history = bool(last_record) and len(words[0]) == len(last_record[0]) and not prose
            lettered = sum(map(str.isalpha, words[0])) > len(words[0]) / 2 and "0" not in words[0]
            if not lettered or like_a_history or words[-1].endswith(";") or _MATRIX.match(line.lstrip()):
                break
        top[number] = _COMMENT_MARK * line.count(_COMMENT_MARK)
        titles.append(number + 1)
    return "\n".join([*top, rest]) if titles else text, titles


def _records(text: str, comments: Sequence[str], names: list[str]) -> Iterator[Row]:
    """Each record's line and tokens. A comment in front of a history, on its line, is the animal's name."""
    line, used, last = 1, 0, None
    for piece in pieces(text, ";"):
        body = piece.lstrip(" \t\n\x01")
        lead = piece[: len(piece) - len(body)]
        name = ""
        if comments:
            if lead.rstrip(" \t").endswith(_COMMENT_MARK):
                name = comments[used + lead.count(_COMMENT_MARK) - 1].strip()
            used += piece.count(_COMMENT_MARK)
            body = body.replace(_COMMENT_MARK, " ")
        tokens = body.split()
        last = line + lead.count("\n") if tokens else None
        if last:
            names.append(name)
            yield last, tokens
        line += piece.count("\n")
    if last:
        raise DataError(
            f"The record at line {last} does not end with ';'. Add it, unless the file is cut short."
        )


def _check_widths(grid: Grid, options: Options) -> None:
    width = grid.usual_width()
    wrong = np.flatnonzero(grid.widths != width)
    row = int(wrong[0]) if len(wrong) else 0
    tokens, line = grid.row(row), grid.lines[row]
    if not len(wrong):
        stated = 1 + max(options.n_groups, 1) + len(options.covariate_names)
        steps = range(2, width // 2 + 1) if width != stated and len(grid) == 1 else ()
        joined = (n for n in steps if not width % n and len({len(token) for token in tokens[::n]}) == 1)
        if len(tokens[0]) < 2 or not (width := next(joined, 0)):
            return
    if len(tokens) > width and len(tokens[width]) == len(tokens[0]):
        raise DataError(
            f"The record at line {line} ({' '.join(tokens[:width])[:60]}) runs on into the next one: "
            "a ';' is missing at its end."
        )
    raise DataError(
        f"The record at line {line} ({' '.join(tokens)[:60]}) has {len(tokens) - 1} values after its "
        f"history, but others have {width - 1}. Every record needs the same counts and covariates, then "
        "';'. Put any other text inside /* */."
    )


def counts_and_covariates(
    coded: Coded, columns: Sequence[Column], lines: np.ndarray | None, options: Options
) -> Records:
    """The unnamed columns after a history: one count for each group, then covariates."""
    names, columns = options.covariate_names, list(columns)
    n_counts = len(columns) - len(names)
    if options.count is not None and options.count is not False:
        if options.count not in (*range(1, len(columns) + 1), *range(-len(columns), 0)):
            raise DataError(f"count={options.count!r} is not the position of a column after the history.")
        if options.n_groups > 1:
            raise DataError("groups= already says which columns are counts. Leave out count=.")
        columns.insert(0, columns.pop(int(options.count) - (int(options.count) > 0)))
    stated = options.n_groups or {None: None, False: 0}.get(options.count, 1)  # type: ignore[arg-type]
    if n_counts < (0 if not columns or stated == 0 else 1) or stated not in (None, n_counts):
        raise DataError(
            f"Each record has {len(columns)} values after its history, but the arguments describe "
            f"{(1 if stated is None else stated)} counts and {len(names)} covariates. groups= needs one "
            "level for each count column, and covariates= one name for each column after those."
        )
    groups = options.group_levels
    if n_counts > 1 and not groups:
        _require_one_group_each(columns[:n_counts])
        groups = {"group": [str(number + 1) for number in range(n_counts)]}
    counts = [column.counts() for column in columns[:n_counts]] or [np.ones(len(coded[0]))]
    if names and n_counts and not groups and not counts[0].all() and _one_group_each(columns).all():
        warn(
            f"Records with a count of 0 hold no animals, but {names[0]!r} looks like their count in another "
            "group. If it is, give groups= one level for each count column."
        )
    _note_columns(n_counts, groups, names, guessed=n_counts > 1 and not options.n_groups)
    covariates = {name: column.typed() for name, column in zip(names, columns[n_counts:], strict=True)}
    return Records(coded, np.column_stack(counts), lines, covariates, groups)


def _note_columns(n_counts: int, groups: dict[str, list[str]], names: list[str], guessed: bool) -> None:
    levels = "; ".join(f"{name} {few(column, 12)}" for name, column in groups.items())
    if guessed:
        note(
            f"The {n_counts} columns after the history are counts of {levels}, since each record has animals in "
            "just one. groups= names them, and covariates= makes some of them covariates."
        )
    elif n_counts > 1:
        note(f"The {n_counts} columns after the history are counts of {levels}.")
    elif n_counts:
        note("One column counts the animals" + f", all of {levels}" * bool(groups) + ".")
    if names:
        note(
            f"The last column{'s are the covariates' if names[1:] else ' is the covariate'} {few(names, 12)}."
        )


def _one_group_each(columns: Sequence[Column]) -> np.ndarray:
    """For each row, whether it has exactly one count that is not 0."""
    try:
        values = np.column_stack([column.numbers() for column in columns])
    except DataError:
        return np.zeros(1, bool)
    return ((values != 0).sum(axis=1) == 1) & (values == np.round(values)).all(axis=1)


def _require_one_group_each(columns: Sequence[Column]) -> None:
    clear = _one_group_each(columns)
    if not clear.all():
        raise DataError(
            f"The file does not say whether the {len(columns)} columns after each history are groups or "
            f"covariates (see {columns[0].place(int(np.argmin(clear)))}). Give one level for each count "
            "column, as in groups={'sex': ['male', 'female']}, and name the rest, as in covariates=['mass']."
        )


def _read_matrices(grid: Grid, options: Options) -> Records:
    options.refuse("a recovery matrix", "covariates", "count")
    starts = {row: match for row in range(len(grid)) if (match := _MATRIX.fullmatch(" ".join(grid.row(row))))}
    numbers = [int(match[1] or 1) for match in starts.values()]
    if 0 not in starts or sorted(numbers) != list(range(1, len(numbers) + 1)):
        raise DataError(
            f"At line {grid.lines[0]}, each matrix must start with 'recovery matrix group=1;', 'recovery "
            "matrix group=2;' and so on, each once."
        )
    if options.n_groups not in (0, len(numbers)):
        raise DataError(f"groups= has {options.n_groups} levels, but there are {len(numbers)} matrices.")
    ends = [*list(starts)[1:], len(grid)]
    blocks = [_matrix(grid.take(slice(start, end))) for start, end in zip(starts, ends, strict=True)]
    years = {n_years for n_years, _ in blocks}
    if len(years) > 1:
        raise DataError(f"The recovery matrices cover different numbers of years: {sorted(years)}.")
    cells = np.concatenate([found for _, found in blocks])
    group = np.repeat(numbers, [len(found) for _, found in blocks]) - 1
    n_years = years.pop()
    limits.require_within(len(cells) * n_years, limits.FILE_BYTES // 4, "encounters", "Pool the years.")
    cohort, year, animals, lines = cells.T
    pairs, rows = np.zeros((len(cells), 2 * n_years), np.int16), np.arange(len(cells))
    pairs[rows, 2 * cohort] = 1
    pairs[rows[year >= 0], 2 * year[year >= 0] + 1] = 1
    counts = np.zeros((len(cells), len(numbers)))
    counts[rows, group] = animals
    unnamed = {"group": [str(number) for number in sorted(numbers)]} if len(numbers) > 1 else {}
    note(
        f"{'The recovery matrix is' if len(numbers) == 1 else f'{len(numbers)} recovery matrices are'} read as "
        f"live-dead histories: {n_years} years give {n_years + 1} occasions."
    )
    return Records((pairs, ("0", "1")), counts, lines, groups=options.group_levels or unnamed)


def is_recovery_matrix(text: str) -> bool:
    return bool(_MATRIX.match(_without_title(_opening(text))[0].lstrip()))


def _matrix(grid: Grid) -> tuple[int, np.ndarray]:
    """The number of years, and rows of cohort, year of recovery (-1 for never), animals and line."""
    if len(grid) < 3:
        raise DataError(
            f"The recovery matrix at line {grid.lines[0]} needs cohorts, then the numbers released."
        )
    *cohorts, released = (_whole_numbers(grid.row(row), grid.lines[row]) for row in range(1, len(grid)))
    n_years = len(cohorts[0])
    limits.require_within(n_years, limits.OCCASIONS, "occasions", "Pool the years.")
    for cohort, recovered in enumerate(cohorts):
        if len(recovered) != n_years - cohort:
            raise DataError(
                f"The cohort at line {grid.lines[cohort + 1]} has {len(recovered)} values, but needs "
                f"{n_years - cohort}: one for each year from its release on. Check each row's ';'."
            )
    if len(released) != len(cohorts):
        raise DataError(
            f"Line {grid.lines[-1]} must give the numbers released in the {len(cohorts)} cohorts, but has "
            f"{len(released)} values. Check it, and the ';' of the row before."
        )
    cells = []
    for cohort, (recovered, total) in enumerate(zip(cohorts, released, strict=True)):
        line = grid.lines[cohort + 1]
        if sum(recovered) > total:
            raise DataError(
                f"The cohort at line {line} has {sum(recovered)} recoveries of only {total} released. "
                "Correct the row, or the numbers released."
            )
        cells += [(cohort, cohort + lag, animals, line) for lag, animals in enumerate(recovered) if animals]
        cells.append((cohort, -1, total - sum(recovered), line))
    return n_years, whole_if_possible(np.array(cells, float))


def _whole_numbers(tokens: Sequence[str], line: int) -> list[int]:
    for token in tokens:
        if not re.fullmatch(r"[0-9]{1,12}", token):
            raise DataError(f"At line {line}, {token[:40]!r} is not a number of animals. Correct it.")
    return [int(token) for token in tokens]
