"""Messages, warnings and exit codes."""

import os
import sys
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Any

import typer

from multievent.cli.parsing import UsageError
from multievent.cli.wording import DATA_FLAGS, RUN_FLAGS, in_command_words
from multievent.errors import ModelError, MultieventError

FAILED, UNCONVERGED, INTERRUPTED, PIPE_CLOSED = 1, 3, 130, 141


def remark(text: str) -> None:
    """For the person, apart from the results."""
    print(text, file=sys.stderr, flush=True)


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """A command whose foreseen failures end in one message. A bug keeps its traceback."""

    @wraps(command)
    def run(**given: Any) -> None:
        for stream in (sys.stdout, sys.stderr):
            with suppress(AttributeError):  # A narrow code page must not cost the user a result.
                stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                command(**given)
            sys.stdout.flush()
        except MultieventError as error:
            remark(f"Error: {_message(error)}")
            raise typer.Exit(FAILED) from None
        except KeyboardInterrupt:
            remark("Interrupted.")
            raise typer.Exit(INTERRUPTED) from None
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes again on exit.
            raise typer.Exit(PIPE_CLOSED) from None

    return run


@contextmanager
def options_named(options: Collection[str], flag: str, flags: Collection[str] = ()) -> Iterator[None]:
    """Within the block, a message that names one of these arguments means that part of `flag`."""
    try:
        yield
    except UsageError:
        raise
    except MultieventError as error:
        raise UsageError(in_command_words(str(error), flags, options=options, flag=flag)) from error


def _message(error: MultieventError) -> str:
    if isinstance(error, UsageError):
        return str(error)
    # A model has an event= too, which is not the reader's.
    return in_command_words(
        str(error), RUN_FLAGS if isinstance(error, ModelError) else RUN_FLAGS | DATA_FLAGS
    )


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    remark(f"Warning: {in_command_words(' '.join(str(message).split()), RUN_FLAGS | DATA_FLAGS)}")
