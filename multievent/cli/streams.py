"""Standard output and error that carry any label, and whose failure does not stop the work."""

import errno
import io
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, TextIO

from multievent.cli.parsing import UsageError

_READER_LEFT = (errno.EPIPE, errno.EINVAL) if os.name == "nt" else (errno.EPIPE,)


class Outlet(io.RawIOBase):
    """Passes bytes on. The first failure is kept in place of being raised, and nothing is written after it."""

    def __init__(self, target: IO[bytes] | None) -> None:
        self._target = target
        self.name = getattr(target, "name", "")
        self.failure: OSError | None = None

    def write(self, content: Any) -> int:
        rest = memoryview(content)
        try:
            while rest and self.failure is None:
                if self._target is None:
                    raise OSError(errno.EBADF, "it is closed")
                if (taken := self._target.write(rest)) is None:  # a full pipe that does not block
                    time.sleep(0.01)
                rest = rest[taken or 0 :]
        except OSError as error:
            self.failure = error
        return len(content)

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return self._target is not None and self._target.isatty()

    def fileno(self) -> int:
        return super().fileno() if self._target is None else self._target.fileno()


@contextmanager
def steadied() -> Iterator[None]:
    """Within the block, printing never raises, and what is redirected is UTF-8 with its line ends as written."""
    _occupy_closed_descriptors()
    before = sys.stdout, sys.stderr
    sys.stdout, sys.stderr = ours = _steady(before[0]), _steady(before[1])
    try:
        yield
    finally:
        for stream in ours:
            with suppress(ValueError):  # The user's script has closed it.
                stream.flush()
        sys.stdout, sys.stderr = before


def require_printed() -> bool:
    """Refuses output that did not arrive. False if its reader just went away, as `head` does once it has enough."""
    sys.stdout.flush()
    outlet = getattr(sys.stdout, "buffer", None)
    if not isinstance(outlet, Outlet) or outlet.failure is None:
        return True
    if outlet.failure.errno in _READER_LEFT:
        return False
    raise UsageError(
        f"Cannot write to standard output: {outlet.failure.strerror}. What it holds is incomplete: send it "
        "somewhere else."
    )


def _steady(stream: TextIO | None) -> TextIO:
    if stream is None:
        outlet = Outlet(None)
    elif hasattr(stream, "buffer"):
        stream.flush()
        outlet = Outlet(getattr(stream.buffer, "raw", stream.buffer))
    else:
        return stream  # It takes text, as a notebook's does.
    encoding, newline = (stream.encoding, None) if stream and outlet.isatty() else ("utf-8", "\n")
    return io.TextIOWrapper(outlet, encoding, "backslashreplace", newline, line_buffering=True)


def _occupy_closed_descriptors() -> None:
    """Or the next file to be opened would take that number, and with it what libraries and workers print."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
