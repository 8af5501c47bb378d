"""From the command's options to histories, or to a design."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import multievent as me
from multievent.cli import parsing
from multievent.cli.console import options_named, remark
from multievent.cli.options import DesignOptions, FileOptions, StudyOptions, chosen
from multievent.cli.parsing import UsageError
from multievent.cli.wording import DATA_FLAGS
from multievent.errors import nearest

# The names are those of numpy's Generator, and the numbers its first arguments.
_DISTRIBUTIONS = {
    "normal": 2,
    "uniform": 2,
    "lognormal": 2,
    "gamma": 2,
    "beta": 2,
    "binomial": 2,
    "poisson": 1,
}


def read_data(path: str, study: StudyOptions, file: FileOptions) -> Any:
    options = _schedule(study) | chosen(
        groups=_groups(study.groups),
        covariates=study.covariates and [name for text in study.covariates for name in parsing.words(text)],
        missing=file.missing,
        header=file.header,
        decimal=file.decimal,
        dayfirst=file.dayfirst,
        yearfirst=file.yearfirst,
        encoding=file.encoding,
        season_start=file.season_start,
        season_end=file.season_end,
        century=file.century,
        drop=file.drop and [_column(word) for text in file.drop for word in parsing.words(text)],
        repeats=_repeats(file.repeats),
        skip=_skipped(file.skip),
        skip_lines=file.skip_lines and parsing.numbers(",".join(file.skip_lines), "--skip-lines"),
        relabel=_relabelled(file.relabel),
        tidy_names=file.tidy_names,
        join_rows=file.join_rows,
    )
    for name in ("count", "animal", "when", "event", "sheet"):
        if (text := getattr(file, name)) is not None:
            options[name] = _column(text)
    if file.when is not None and file.when.count(",") == 2:
        options["when"] = [_column(word) for word in parsing.words(file.when)]
    if file.history is not None:
        columns = [_column(word) for word in parsing.words(file.history)]
        options["history"] = columns[0] if len(columns) == 1 else columns
    extra = parsing.pairs(file.read_option, "--read-option", "name=1,2,3")
    if extra and study.layout is None:
        raise UsageError("--read-option is for a plugin's reader. Name that with --layout.")
    for name in extra.keys() & {"path", "readers"}:
        raise UsageError(f"--read-option cannot set {name!r}. Leave it out.")
    if study.occasions is not None and study.occasions.isdigit() and study.occasions != "1":
        raise UsageError(
            "With a data file, --occasions gives the occasions' names, as in 2001..2007. Their number comes "
            "from the file."
        )
    options = parsing.once_each([*options.items(), *extra.items()], "The command")
    with options_named(_own_options(study.layout), "--read-option", DATA_FLAGS):
        data = me.read(path, **options)
    if file.notes:
        remark(f"{data}\n")
    return data


def _own_options(layout: str | None) -> set[str]:
    """Those of a plugin's reader that the command has no option for."""
    if layout is None:
        return set()
    from multievent.registry import registry

    reader = registry().offers["reader"].get(layout)
    return set(inspect.signature(reader.build).parameters) - DATA_FLAGS if reader else set()


def read_sources(paths: Sequence[str], study: StudyOptions, file: FileOptions) -> Any:
    """One data set, or for a joint model a mapping from `source=path` arguments."""
    if len(paths) == 1:
        return read_data(paths[0], study, file)
    if not all("=" in path for path in paths):
        raise UsageError(
            f"Give one data file, not {' '.join(paths)}. Put a formula or a name with spaces in quotes. "
            "A joint model takes SOURCE=FILE for each of its sources."
        )
    return parsing.pairs(paths, "DATA", "captures=birds.inp", lambda path: read_data(path, study, file))


def data_or_design(
    paths: Sequence[str] | None, study: StudyOptions, file: FileOptions, design: DesignOptions
) -> Any:
    if paths:
        _refuse(design, "describes a study without data. Leave it out, or leave out the data file")
        return read_sources(paths, study, file)
    _refuse(file, "describes a data file. Leave it out, or name the file")
    if study.occasions is None and study.periods is None:
        raise UsageError("Describe the study, as in --occasions 7, or name a data file.")
    options = _schedule(study)
    if len(occasions := options.get("occasions", ())) == 1:
        options["occasions"] = occasions[0]
    return me.Design(
        **options,
        **chosen(
            releases=_releases(design.releases),
            groups=parsing.pairs(study.groups, "--groups", "sex=male,female", parsing.words),
            covariates=parsing.pairs(study.covariates, "--covariates", '"mass=normal(50,5)"', _covariate),
            unsampled=design.unsampled and parsing.words(design.unsampled),
        ),
    )


def _refuse(group: Any, why: str) -> None:
    for name in chosen(**asdict(group)):
        raise UsageError(f"--{name.replace('_', '-')} {why}.")


def _schedule(study: StudyOptions) -> dict[str, Any]:
    by_occasion = parsing.pairs(
        study.occasion_covariates, "--occasion-covariates", "flood=0,1,1", parsing.scalars
    )
    return chosen(
        occasions=None if study.occasions is None else parsing.scalars(study.occasions),
        intervals=None if study.intervals is None else parsing.numbers(study.intervals, "--intervals"),
        periods=None if study.periods is None else parsing.numbers(study.periods, "--periods"),
        occasion_covariates=by_occasion or None,
        layout=study.layout,
    )


def _groups(texts: list[str] | None) -> Any:
    if texts and not any("=" in text for text in texts):
        return [name for text in texts for name in parsing.words(text)]
    return parsing.pairs(texts, "--groups", "sex=male,female", parsing.words) or None


def _repeats(texts: list[str] | None) -> str | dict[str, str] | None:
    if texts and len(texts) == 1 and "=" not in texts[0]:
        return texts[0]
    return parsing.pairs(texts, "--repeats", "mass=mean", str) or None


def _skipped(texts: list[str] | None) -> dict[str | int, list[str]] | None:
    found: dict[str | int, list[str]] = {}
    for column, values in (parsing.pair(text, "--skip", "ring=NA") for text in texts or ()):
        found.setdefault(_column(column), []).extend(parsing.words(values))
    return found or None


def _relabelled(texts: list[str] | None) -> dict[str | int, dict[str, str]] | None:
    found: dict[str | int, dict[str, str]] = {}
    for key, new in parsing.pairs(texts, "--relabel", "sex:f=F", str).items():
        column, colon, old = key.partition(":")
        if not colon:
            raise UsageError(f"--relabel {key}={new} must name its column, as in --relabel sex:f=F.")
        found.setdefault(_column(column), {})[old] = new
    return found or None


def _column(text: str) -> Any:
    """A position, a name, or False for none. Quotes make a name of 2001 or of none."""
    found = parsing.value(text) if text.startswith(("'", '"')) else parsing.scalar(text)
    return False if found is None else text if isinstance(found, float) or found is True else found


def _releases(texts: list[str] | None) -> Any:
    def counts(text: str) -> Any:
        found = parsing.numbers(text, "--releases")
        return found[0] if len(found) == 1 else found

    if texts and len(texts) == 1 and "=" not in texts[0]:
        return counts(texts[0])
    return parsing.pairs(texts, "--releases", "A=50", counts) or None


def _covariate(text: str) -> list[Any] | Callable[..., Any]:
    if "(" not in text:
        return parsing.scalars(text)
    name, arguments, keywords = parsing.call(text, "--covariates", "normal(50, 5)")
    if name not in _DISTRIBUTIONS:
        raise UsageError(f"--covariates has no distribution {name!r}. {nearest(name, _DISTRIBUTIONS)}")
    if keywords or len(arguments) != _DISTRIBUTIONS[name]:
        raise UsageError(f"--covariates: {name} takes {_DISTRIBUTIONS[name]} plain number(s), not {text}.")

    def draw(generator: Any, size: int) -> Any:
        try:
            return getattr(generator, name)(*arguments, size=size)
        except (ValueError, TypeError, OverflowError) as error:
            raise UsageError(f"--covariates: {text} cannot be drawn ({error}). Change its numbers.") from None

    return draw
