"""Messages, warnings and exit codes."""

import _thread
import errno
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

from multievent.cli import streams, wording
from multievent.cli.parsing import UsageError
from multievent.cli.wording import DATA_FLAGS, RUN_FLAGS, in_command_words
from multievent.errors import ModelError, MultieventError, PluginError

FAILED, UNCONVERGED, INTERRUPTED, PIPE_CLOSED = 1, 3, 130, 141
_NO_MEMORY = (
    "There is not enough memory. Close other programs, or make the job smaller: pool dates into fewer "
    "occasions, or use fewer states, animals, draws or workers."
)
# How Python, the loader and LLVM say so where they raise no MemoryError.
_SIGNS_OF_NO_MEMORY = (
    *("can't start new thread", "failed to map segment", "cannot map zero-fill"),
    *("allocate memory", "paging file is too small", "bad_alloc", "MemoryError"),
)


def remark(text: str) -> None:
    """For the person, apart from the results."""
    print(text, file=sys.stderr, flush=True)


def exit_code(run: Callable[[], object]) -> int | str | None:
    """Runs a whole command line. Foreseen failures end in one message; a bug keeps its traceback."""
    with streams.steadied(), _interrupts() as interrupted:
        try:
            code = _finish(run)
        except KeyboardInterrupt:
            code = INTERRUPTED
        except Exception as error:
            if not interrupted.is_set():  # Libraries turn Ctrl-C into errors of their own.
                if (message := foreseen(error)) is None:
                    raise
                remark(f"Error: {message}")
            code = FAILED
        if interrupted.is_set() or code == INTERRUPTED:
            remark("Interrupted.")
            return INTERRUPTED
        return code


def _finish(run: Callable[[], object]) -> int | str | None:
    code = None
    try:
        run()
    except SystemExit as stop:
        code = stop.code or 0
    return code if code == INTERRUPTED or streams.require_printed() else code or PIPE_CLOSED


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """A command whose warnings and errors speak of its own options."""

    @wraps(command)
    def run(**given: Any) -> None:
        with wording.of_command(command), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            try:
                command(**given)
            except (MultieventError, OSError) as error:  # typer would pass over a broken pipe in silence
                raise UsageError(foreseen(error)) from error

    return run


def foreseen(error: BaseException) -> str | None:
    """The message for a fault of the input or the machine. None for a bug."""
    if isinstance(error, UsageError):
        return str(error)
    if isinstance(error, MultieventError):
        # A model has an event= too, which is not the reader's.
        flags = RUN_FLAGS if isinstance(error, ModelError) else RUN_FLAGS | DATA_FLAGS
        return _reworded(error, flags)
    if lacks_memory(error):
        return _NO_MEMORY
    if isinstance(error, UnicodeEncodeError) and error.reason == "surrogates not allowed":
        return f"{error.object[:40]!a} is not text in the shell's encoding. Type it again, without accents if need be."
    if isinstance(error, OSError):
        place = f" ({error.filename})" if error.filename else ""
        return (
            f"The system refused: {error.strerror or error}{place}. Check the names of the files, and that there "
            "is room on the disk and in the folder for temporary files."
        )
    return None


def _reworded(error: MultieventError, flags: Collection[str]) -> str:
    if isinstance(error, PluginError) and lacks_memory(error):
        return _NO_MEMORY
    return in_command_words(str(error), flags)


def lacks_memory(error: BaseException | None) -> bool:
    seen = set()
    while error is not None and id(error) not in seen:
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            return True
        if any(sign in str(error) for sign in _SIGNS_OF_NO_MEMORY):
            return True
        seen.add(id(error))
        error = error.__cause__ or error.__context__
    return False


@contextmanager
def options_named(options: Collection[str], flag: str, flags: Collection[str] = ()) -> Iterator[None]:
    """Within the block, a message that names one of these arguments means that part of `flag`."""
    with wording.of_options(options, flag):
        try:
            yield
        except UsageError:
            raise
        except MultieventError as error:
            raise UsageError(_reworded(error, flags)) from error


@contextmanager
def _interrupts() -> Iterator[threading.Event]:
    """Notes Ctrl-C, and sends it again if it lands in a finaliser or a callback, where Python drops it."""
    pressed = threading.Event()
    hook, handler = sys.unraisablehook, signal.getsignal(signal.SIGINT)
    if handler is not signal.default_int_handler or threading.current_thread() is not threading.main_thread():
        yield pressed
        return

    def note(*_: object) -> None:
        pressed.set()
        raise KeyboardInterrupt

    def again(dropped: "sys.UnraisableHookArgs") -> None:
        if isinstance(dropped.exc_value, KeyboardInterrupt):
            repeats.append(threading.Timer(0.02, _interrupt))
            repeats[-1].start()
        elif not (pressed.is_set() or isinstance(dropped.exc_value, MemoryError)):
            hook(dropped)

    repeats: list[threading.Timer] = []
    sys.unraisablehook, of_threads = again, threading.excepthook
    # A pool's own threads may stumble when its workers are stopped.
    threading.excepthook = lambda failure: None if pressed.is_set() else of_threads(failure)
    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        for timer in repeats:
            timer.cancel()
        signal.signal(signal.SIGINT, handler)
        sys.unraisablehook, threading.excepthook = hook, of_threads


def _interrupt() -> None:
    if sys.platform == "win32":
        _thread.interrupt_main()
    else:  # Only a real signal ends a wait.
        os.kill(os.getpid(), signal.SIGINT)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    remark(f"Warning: {in_command_words(' '.join(str(message).split()), RUN_FLAGS | DATA_FLAGS)}")
