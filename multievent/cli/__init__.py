"""The command `multievent`: a thin layer over the public interface.

Nothing here imports the engine before a command needs it, so that `--help` answers at once.
"""

import atexit
import gc
import signal
import sys
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

import multievent as me
from multievent.cli import catalogue, checking, fitting, scaffolding, simulating, studying
from multievent.cli.console import exit_code, guarded
from multievent.cli.options import FileOptions, spread
from multievent.cli.shells import as_meant
from multievent.cli.spelling import flags_of

__all__ = ["main"]

_COMMANDS: dict[str, Callable[..., None]] = {
    "models": catalogue.models,
    "fit": fitting.fit,
    "simulate": simulating.simulate,
    "check": checking.check,
    "gof": checking.gof,
    "study": studying.study,
    "new-plugin": scaffolding.new_plugin,
}


def main(arguments: Sequence[str] | None = None) -> None:
    """Runs the command with these arguments, by default those of the process, and exits."""
    if arguments is None:
        _spare_the_collector()
    code = exit_code(lambda: _run(sys.argv[1:] if arguments is None else arguments))
    if arguments is None:  # A late Ctrl-C would break into Python's own tidying up with a traceback.
        atexit.register(signal.signal, signal.SIGINT, signal.SIG_DFL)
    if code is not None:
        raise SystemExit(code)


def _run(arguments: Sequence[str]) -> None:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,  # Formulas and labels hold square brackets.
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_top)
    for name, command in _COMMANDS.items():
        app.command(name)(guarded(spread(command)))
    by_position = [flag.name for flag in flags_of(FileOptions).values() if flag.takes_positions]
    # Given a list, typer does not take the ? of --ignore or the * of a formula for a pattern of files on Windows.
    app(as_meant(arguments, by_position), prog_name="multievent")


def _spare_the_collector() -> None:
    """Imports make a great many objects and hardly any garbage. Searching them slows a short run."""
    gc.set_threshold(100_000, 10, 10)
    atexit.register(gc.freeze)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"multievent {me.__version__}")
        raise typer.Exit


def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Hidden Markov capture-recapture models.

    \b
    multievent models
    multievent fit cjs birds.inp --groups sex=male,female --formula "phi ~ sex"
    """
