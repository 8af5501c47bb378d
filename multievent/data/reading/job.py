"""MARK's and RELEASE's jobs: what their statements say of the records."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from multievent import limits
from multievent.data.reading.grid import Grid
from multievent.data.reading.mark import holds_matrices, read_grid, split_records
from multievent.data.reading.notes import few, note, warn
from multievent.data.reading.options import Options, Records
from multievent.data.reading.statements import Job, Statement, split_job
from multievent.errors import DataError

# MARK's data types by the value of etype=. The first pattern that fits decides.
_REFUSED = {
    "nest": "nest survival, whose records are days and a fate",
    r"\w*mr(within|across)?": "mark-resight, whose likelihood also needs the counts of unmarked animals",
    r"\w*2sp\w*": "occupancy by two species, with two characters for each visit",
    "occupr(poisson|negbin)": "repeated counts, with two digits for each visit",
    r"\w*multscalocc": "occupancy at several scales, whose occasions are samples within visits",
    r"density\w*": "density with telemetry, whose records also count locations",
}
_KINDS = {
    "barker": r"barker\w*|rdbark\w*",
    "known": "known",
    "pairs": r"(pm|re)?dead|both|brownie|burnhamldre|mslivedead|msld",
    "sites": r"\w*occ\w*",
    "uncertain": r"\w*misclass|rdmsopenmcseas|hidmarkov",  # codes other than the strata are events
    "live": r"live|cjs\w*|multistrata|popan|jolly|prad\w*|linkbark\w*|robust|closed|hetclosed|fullhet|hug\w*"
    r"|\w*rdms\w*|ordpdms|rd(full)?het|rdhf?het|rdhuggins\w*|rdpd\w*",
}
_MEANINGS = {
    "known": "These are known fates: after a 1 the animal was followed to the next occasion, and a 0 means "
    "that it was not followed further, not that it was missed.",
    "sites": "These are occupancy data: each record is a site, and counts as an animal here.",
}
_PAIRED = ("barker", "known", "pairs")
_ROOM = 300  # the hist= of jobs that reserve room, and do not count
_SYNONYMS = {"time intervals": "time interval", "icovariate": "icovariates"}
_USED = ("glabel", "time interval", "icovariates", "strata")
_OF_MODELS = ("events", "slabel")


def read_job(text: str, options: Options) -> tuple[Records, Options]:
    """The records, and the caller's options with what the job's statements add to them."""
    job = split_job(text)
    said = _by_name(job.statements)
    kind = _kind(job.settings.get("etype", ""))
    grid, names = split_records(job.records, titled=job.line is None)
    if not len(grid):
        raise DataError("This MARK job holds no records. Read the file from which it takes its histories.")
    note("The file is a MARK job" + (f" with etype={job.settings['etype']}." if kind else "."))
    matrices = holds_matrices(grid)
    options = _with_columns(options, job, said, None if matrices else grid)
    records = read_grid(grid, names, options)
    if not matrices:
        _check_number_of_records(job, len(grid))
    options = _with_layout(options, job, kind, records, matrices)
    if "strata" in said and kind not in ("uncertain", "unknown"):
        _check_strata(job, said["strata"], records, options.ldld)
    if "time interval" in said:
        width = records.coded[0].shape[1]
        options = _with_times(options, said["time interval"], width // 2 + 1 if options.ldld else width)
    if kind in _MEANINGS:
        note(_MEANINGS[kind])
    if procs := [name for name in dict.fromkeys(job.later) if name not in ("title", "stop")]:
        note(f"The job's models are passed over: {few(job.models or [f'proc {x}' for x in procs], 3)}.")
    return records, options


def _by_name(statements: Sequence[Statement]) -> dict[str, Statement]:
    found: dict[str, Statement] = {}
    for statement in statements:
        name = _SYNONYMS.get(statement.name, statement.name)
        key = f"{name}({statement.number.lstrip('0')})" if name == "glabel" else name
        if name not in _USED:
            if name not in _OF_MODELS or "\n" in statement.value:
                warn(f"The statement {name!r} at line {statement.line} is not known, and is passed over.")
        elif found.setdefault(key, statement) is not statement:
            raise statement.fault(f"repeats that of line {found[key].line}. Keep one.")
    return found


def _kind(etype: str) -> str:
    for pattern, what in _REFUSED.items():
        if re.fullmatch(pattern, etype[:40], re.IGNORECASE):
            raise DataError(
                f"This MARK job has etype={etype}: {what}. Only jobs of capture histories can be read; for "
                "a likelihood of your own, see me.CustomModel."
            )
    fitting = (kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, etype[:40], re.IGNORECASE))
    return next(fitting, "unknown" if etype else "")


def _announced(job: Job, name: str) -> int | None:
    if name not in job.settings:
        return None
    if not re.fullmatch(r"[0-9]{1,12}", job.settings[name]):
        raise DataError(
            f"At line {job.line}, {name}={job.settings[name][:40]} is not a whole number. Correct it."
        )
    return int(job.settings[name])


def _with_columns(options: Options, job: Job, said: dict[str, Statement], grid: Grid | None) -> Options:
    """The groups and the covariates. `grid` is None for recovery matrices, which have no such columns."""
    labels = [statement for statement in said.values() if statement.name == "glabel"]
    n_groups, n_covariates = _announced(job, "groups"), _announced(job, "icovar")
    limits.require_within(
        max(n_groups or 0, n_covariates or 0), 10 * limits.OCCASIONS, "columns", f"Check line {job.line}."
    )
    names = [f"Var{number + 1}" for number in range(n_covariates or 0)]  # as MARK calls them
    if statement := said.get("icovariates"):
        names = statement.value.replace(",", " ").split()
        if options.covariates is None and (
            n_covariates not in (None, len(names)) or len(set(names)) < len(names)
        ):
            wanted = "each covariate" if n_covariates is None else f"each of icovar={n_covariates} covariates"
            raise statement.fault(f"lists {few(names)}. Give {wanted} a name of its own, then ';'.")
    levels = _levels(labels, n_groups)
    is_own = options.groups is None and options.covariates is None and options.count is None
    if is_own and grid is not None and n_groups and grid.usual_width() != 1 + n_groups + len(names):
        row = int(np.argmax(grid.widths == grid.usual_width()))
        raise DataError(
            f"Line {job.line} announces groups={n_groups} and {len(names)} covariates, but the record at line "
            f"{grid.lines[row]} has {grid.widths[row] - 1} values after its history. Check its ';', and correct "
            "the statements or give groups= and covariates=."
        )
    if options.covariates is None:
        options = replace(options, covariates=names or None)
    elif names and names != options.covariate_names:
        note(f"covariates= replaces the job's names, {few(names)}.")
    if options.groups is not None:
        _compare_levels(options.group_levels, levels if labels else [])
    elif len(levels) > 1 or (levels and not re.fullmatch(r"(group ?)?1", levels[0], re.IGNORECASE)):
        options = replace(options, groups=levels)
    elif levels and options.count is None and grid is not None:
        options = replace(options, count=1)  # one group: no other column can be a count
    return options


def _levels(labels: Sequence[Statement], n_groups: int | None) -> list[str]:
    """A level for each group. One without a label has its number."""
    by_number = {}
    for label in labels:
        most = len(labels) if n_groups is None else n_groups
        if not re.fullmatch(r"[0-9]{1,9}", label.number) or not 1 <= int(label.number) <= most:
            raise label.fault(f"is for group {label.number[:20]!r}. Number the groups from 1 to {most}.")
        if "\n" in label.value:
            raise label.fault("runs on into the next line. End it with ';'.")
        by_number[int(label.number)] = " ".join(label.value.split())
    levels = [by_number.get(number) or str(number) for number in range(1, (n_groups or len(labels)) + 1)]
    if len(set(levels)) < len(levels):
        note(
            f"Several groups are labelled {Counter(levels).most_common(1)[0][0]!r}, so all get their numbers."
        )
        levels = [f"{level} ({number})" for number, level in enumerate(levels, start=1)]
    return levels


def _compare_levels(given: dict[str, list[str]], labels: list[str]) -> None:
    """RMark joins a group's factors with dots, and writes each level after its factor's name."""

    def is_in(level: str, label: str) -> bool:
        return f"{level.casefold()}." in f"{label.casefold()}."

    if labels and list(given.values()) != [labels]:
        note(f"groups= replaces the job's labels, {few(labels)}.")
    for name, levels in given.items():
        odd = [
            (level, label) for level, label in zip(levels, labels, strict=False) if not is_in(level, label)
        ]
        if odd and all(any(is_in(level, label) for label in labels) for level in set(levels)):
            warn(
                f"groups= gives the {name} {odd[0][0]!r} to the column that the job labels {odd[0][1]!r}. "
                f"List the levels in the job's order: {few(labels)}."
            )


def _check_number_of_records(job: Job, found: int) -> None:
    stated = _announced(job, "hist")
    if stated is None or stated == found or (stated == _ROOM > found and job.later):
        return
    fault = f"Line {job.line} announces hist={stated}, but the job has {found} records"
    if found < stated and not job.later:
        raise DataError(
            f"{fault} and then breaks off. Use a whole copy, or correct hist= if none is missing."
        )
    warn(f"{fault}. All are read. Correct hist= if none is missing or doubled.")


def _with_layout(options: Options, job: Job, kind: str, records: Records, matrices: bool) -> Options:
    events, codes = records.coded
    etype, stated, width = job.settings.get("etype"), _announced(job, "occasions"), events.shape[1]
    if kind == "barker" and "2" in codes:
        row = int((events == codes.index("2")).any(axis=1).argmax())
        raise DataError(
            f"This MARK job has etype={etype}, and a 2 at {_place(records, row)} is a live resighting between "
            "occasions. Live-dead pairs have no place for one. Give it a code of its own on the next occasion, "
            "in a file without statements."
        )
    paired = matrices or kind in _PAIRED
    if stated is not None and width != stated * (1 + paired) and not (options.ldld and width == 2 * stated):
        found = f"cover {width // 2} years" if matrices else f"have {width} characters"
        needed = f", which in live-dead pairs is {2 * stated} characters" * (paired and not matrices)
        pairs = " If they are live-dead pairs, give layout='ldld'." * (not paired and width == 2 * stated)
        raise DataError(
            f"Line {job.line} announces occasions={stated}{needed}, but the records {found}. Correct one or "
            f"the other.{pairs}"
        )
    if options.ldld and not paired and kind:
        note(f"layout='ldld' replaces the layout of etype={etype}.")
    elif kind == "unknown" and not paired:
        warn(f"etype={etype} is not known. Each character of a history is read as an occasion: check that.")
    elif paired and not matrices:
        note(f"The histories are {width // 2} live-dead pairs, which give {width // 2 + 1} occasions.")
    return replace(options, layout="ldld") if paired else options


def _place(records: Records, row: int) -> str:
    return f"record {row + 1}" if records.lines is None else f"line {records.lines[row]}"


def _check_strata(job: Job, statement: Statement, records: Records, paired: bool) -> None:
    strata = statement.value.replace(",", " ").split()
    if any(len(code) > 1 for code in strata) or _announced(job, "strata") not in (None, len(strata)):
        stated = f" of strata={job.settings['strata']}" if "strata" in job.settings else ""
        raise statement.fault(f"lists {few(strata)}. Give one character for each{stated}, then ';'.")
    events, codes = records.coded
    live = events[:, ::2] if paired else events
    seen = [codes[index] for index in np.flatnonzero(np.bincount(live.ravel() + 1)[1:])]
    unseen = [code for code in strata if code not in seen]
    note(f"The strata are {few(strata)}." + f" Nobody was seen in {few(unseen)}." * bool(unseen))
    if strays := [code for code in seen if code not in (*strata, "0")]:
        row = int((live == codes.index(strays[0])).any(axis=1).argmax())
        warn(
            f"The code {strays[0]!r} at {_place(records, row)} is not among the strata of line "
            f"{statement.line}. Correct the history, or list the stratum."
        )


def _with_times(options: Options, statement: Statement, n_occasions: int) -> Options:
    """Zeros join occasions into periods."""
    try:
        periods, intervals = _periods(_lengths(statement, n_occasions, options))
    except DataError:
        if options.intervals is None:
            raise
        note(f"intervals= replaces the job's 'time interval' at line {statement.line}.")
        return options
    shown = " ".join(f"{length:g}" for length in intervals)
    if options.periods is not None:
        given = np.array(options.periods, object).ravel().tolist()
        if periods not in (given, [*given, 1] if options.ldld else given):
            if options.intervals is None and set(intervals) - {1}:
                raise statement.fault("does not fit periods=. Give intervals= too, or leave out periods=.")
            note(f"periods= replaces the job's 'time interval' at line {statement.line}.")
            return options
    if options.intervals is not None:
        given = np.array(options.intervals, object).ravel().tolist()
        if given != intervals:
            note(f"intervals= replaces the job's, {shown or 'which are all 0'}.")
        if options.periods is None and len(given) == n_occasions - 1 and 0 not in given:
            return options  # time passes between all occasions, so there are no periods
    else:
        options = replace(options, intervals=intervals)
        if set(intervals) - {1}:
            note(f"The intervals are the job's: {shown}.")
    if max(periods) > 1 and options.periods is None:
        note(
            f"Zeros among the job's intervals make a robust design, with {few(periods, 30)} visits by period."
        )
        options = replace(options, periods=periods)
    return options


def _lengths(statement: Statement, n_occasions: int, options: Options) -> list[float]:
    lengths = []
    for word in statement.value.split():
        try:
            lengths.append(float(word.replace(options.decimal or ".", ".")))
        except ValueError:
            lengths.append(np.nan)
        if not 0 <= lengths[-1] < np.inf:
            raise statement.fault(f"has {word[:40]!r}, which is no length. Correct it, or give intervals=.")
    if not options.ldld and lengths == [1] * n_occasions:
        return lengths[1:]  # RMark writes one too many for some types in which no time passes
    if len(lengths) != n_occasions - 1:
        each = "after each live-dead pair" if options.ldld else "between each occasion and the next"
        raise statement.fault(
            f"has {len(lengths)} lengths, but needs {n_occasions - 1}: one {each}. Check its ';', or give "
            "intervals=."
        )
    if options.ldld and not lengths[-1]:
        raise statement.fault(
            "ends in 0, which leaves no time for the last deaths. Correct it, or give intervals=."
        )
    return lengths


def _periods(lengths: list[float]) -> tuple[list[int], list[float]]:
    """The visits in each period, and the intervals between periods."""
    ends = [-1, *np.flatnonzero(lengths), len(lengths)]
    return np.diff(ends).tolist(), [length for length in lengths if length]
