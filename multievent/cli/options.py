"""The groups of options that several commands share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from functools import wraps
from typing import Annotated, Any

import typer

Many = list[str] | None


def flag(metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


def switch(names: str, help: str) -> Any:
    return typer.Option(names, help=help, show_default=False)


def argument(metavar: str, help: str) -> Any:
    return typer.Argument(metavar=metavar, help=help, show_default=False)


ModelName = Annotated[
    str, argument("MODEL", "A name from `multievent models`, FILE.py, FILE.py:NAME or a GEPAT FILE.pat.")
]
Seed = Annotated[int | None, flag("N", "The same seed gives the same result.", "--seed")]
Workers = Annotated[
    str | None, flag("N|ADDRESS", "Processes to use, or the address of a Dask scheduler.", "--workers")
]
CsvFile = Annotated[str | None, flag("FILE", "Write the table as CSV; - prints it.", "--csv")]
JsonFile = Annotated[str | None, flag("FILE", "Write the results as JSON; - prints them.", "--json")]


@dataclass(frozen=True)
class ModelOptions:
    option: Annotated[Many, flag("NAME=VALUE", "An option of the model: states=1,2,3.", "--option")] = None
    formula: Annotated[Many, flag("TEXT", 'A formula for one parameter: "phi ~ sex + time".')] = None
    fix: Annotated[Many, flag("NAME=VALUE", 'Fix a parameter, or part of it: p=1, "p=0 time=4".')] = None
    link: Annotated[Many, flag("NAME=LINK", "Another link for a parameter: phi=cloglog.")] = None


@dataclass(frozen=True)
class StudyOptions:
    """What `read` and `Design` both take."""

    groups: Annotated[Many, flag("NAME=LEVELS", "A level for each count column or group: sex=M,F.")] = None
    covariates: Annotated[
        Many, flag("NAMES", 'The columns after the counts: mass,wing. Without a file: "mass=normal(50,5)".')
    ] = None
    occasions: Annotated[
        str | None, flag("NAMES", "The occasions' names: 2001..2007. Without a file, also their number.")
    ] = None
    intervals: Annotated[str | None, flag("NUMBERS", "The time between occasions: 1,1,2.")] = None
    periods: Annotated[str | None, flag("NUMBERS", "The visits in each primary period: 2,2,4.")] = None
    occasion_covariates: Annotated[
        Many, flag("NAME=VALUES", "A value for each occasion or interval: flood=0,1,1.")
    ] = None
    layout: Annotated[str | None, flag("NAME", "ldld, wide, long, or the name of a plugin's reader.")] = None


@dataclass(frozen=True)
class FileOptions:
    count: Annotated[str | None, flag("COLUMN", "The count column, by name or position from 0; or none.")] = (
        None
    )
    history: Annotated[str | None, flag("COLUMNS", "The column of histories, or those of the occasions.")] = (
        None
    )
    animal: Annotated[str | None, flag("COLUMN", "The column of animals' names, or none.")] = None
    when: Annotated[
        str | None, flag("COLUMN", "A long table's occasions or dates; or three: year,month,day.")
    ] = None
    event: Annotated[str | None, flag("COLUMN", "In a long table, the column of events, or none.")] = None
    missing: Annotated[str | None, flag("0|.", "What an empty cell or NA in a history means.")] = None
    header: Annotated[bool | None, switch("--header/--no-header", "Whether the table has a header.")] = None
    decimal: Annotated[str | None, flag(".|,", "The decimal mark.")] = None
    dayfirst: Annotated[
        bool | None, switch("--dayfirst/--no-dayfirst", "Whether 01/02/2024 is in February.")
    ] = None
    yearfirst: Annotated[
        bool | None, switch("--yearfirst/--no-yearfirst", "Whether 21-05-14 is in 2021.")
    ] = None
    encoding: Annotated[str | None, flag("NAME", "The file's code page, such as cp1252.")] = None
    sheet: Annotated[str | None, flag("NAME", "The sheet of a workbook, by name or position from 0.")] = None
    season_start: Annotated[str | None, flag("MM-DD", "Pool dates into years that begin on this day.")] = None
    season_end: Annotated[str | None, flag("MM-DD", "Set aside the dates after this day of each year.")] = (
        None
    )
    century: Annotated[int | None, flag("YEAR", "The century of the first year of two digits: 1900.")] = None
    drop: Annotated[Many, flag("COLUMNS", "Leave columns out.")] = None
    repeats: Annotated[
        Many, flag("RULE", "For several values on one occasion: first, last or mean; or mass=mean.")
    ] = None
    skip: Annotated[Many, flag("COLUMN=VALUES", "Set aside the rows with these values: ring=NA,none.")] = None
    skip_lines: Annotated[Many, flag("NUMBERS", "Set aside these lines of the file: 2,58.")] = None
    relabel: Annotated[Many, flag("COLUMN:OLD=NEW", "Read one value as another: sex:f=F.")] = None
    tidy_names: Annotated[
        bool | None, switch("--tidy-names/--no-tidy-names", "Whether AB-012 and ab12 are one animal.")
    ] = None
    join_rows: Annotated[
        bool | None, switch("--join-rows/--no-join-rows", "Whether histories of one name are one animal.")
    ] = None
    notes: Annotated[
        bool | None, switch("--notes", "Show the data as they were read, with the reader's notes.")
    ] = None
    read_option: Annotated[Many, flag("NAME=VALUE", "An option of a plugin's reader.")] = None


@dataclass(frozen=True)
class DesignOptions:
    releases: Annotated[
        Many,
        flag("NUMBERS", "Animals first caught on each occasion: 100; 50,80,80; or by first event, A=50."),
    ] = None
    unsampled: Annotated[str | None, flag("NAMES", "Occasions without fieldwork: 3,4.")] = None


def spread(command: Callable[..., None]) -> Callable[..., None]:
    """Shows each dataclass among a command's parameters to typer as one option for each field."""
    parameters = inspect.signature(command).parameters
    groups = {name: p.annotation for name, p in parameters.items() if is_dataclass(p.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}  # type: ignore[arg-type]

    @wraps(command)
    def gathered(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field: given.pop(field) for field in members[name]})  # type: ignore[operator]
        command(**given)

    flat = [
        field.replace(kind=field.KEYWORD_ONLY)
        for name, parameter in parameters.items()
        for field in members.get(name, {name: parameter}).values()
    ]
    gathered.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    gathered.__annotations__ = {field.name: field.annotation for field in flat}
    return gathered


def chosen(**options: Any) -> dict[str, Any]:
    """The options that were given, so that the engine keeps its own defaults for the others."""
    return {name: value for name, value in options.items() if value is not None}
