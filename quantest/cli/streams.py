"""The process's standard streams, any of which may be closed, full or a broken pipe."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress

from quantest.errors import QuantestError


def reopen_closed_streams() -> None:
    """Open the null device on each closed standard descriptor, so that no file gets its number.

    Standard output is opened read-only. Writing a result to it then fails, and is reported.
    """
    if sys.stdin is None:
        os.set_inheritable(os.open(os.devnull, os.O_RDONLY), True)
    for name, access_mode in (("stdout", os.O_RDONLY), ("stderr", os.O_WRONLY)):
        if getattr(sys, name) is None:
            descriptor = os.open(os.devnull, access_mode)  # The lowest number that is free
            os.set_inheritable(descriptor, True)
            setattr(sys, name, os.fdopen(descriptor, "w", errors="backslashreplace"))


def write_stdout(text: str) -> None:
    """Print a report. A broken pipe, as after ``head`` has exited, is not an error."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
        sys.stdout.flush()
    except BrokenPipeError:
        pass
    except OSError as error:
        raise QuantestError(f"Cannot write the result: {error.strerror}.") from error


def write_stderr_line(line: str) -> None:
    """Print a message. A write error is ignored, so that it costs no result or exit code."""
    with suppress(OSError):
        print(line, file=sys.stderr, flush=True)


def flush_streams() -> None:
    """Flush both output streams, and discard the buffer of one that cannot be written.

    Python would otherwise fail to flush it at shutdown, and replace the exit code with 120.
    """
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextmanager
def redirect_stdout_to_stderr() -> Iterator[None]:
    """Send standard output to standard error, so that only the report is on it.

    The descriptor is redirected, which also covers a sampler's compiled code and child processes.
    """
    sys.stdout.flush()
    saved_descriptor = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):  # In order with the rest, and above a progress display
            yield
    finally:
        sys.stdout.flush()
        _flush_c_streams()
        os.dup2(saved_descriptor, 1)
        os.close(saved_descriptor)


def _flush_c_streams() -> None:
    """Flush the C library's buffers, which Python's own flush does not reach."""
    if os.name == "posix":
        import ctypes

        ctypes.CDLL(None).fflush(None)
