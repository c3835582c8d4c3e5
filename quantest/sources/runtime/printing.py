"""Redirects what a sampler prints to stderr, without affecting the host's other threads."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TextIO

_stderr: ContextVar[TextIO | None] = ContextVar("stderr", default=None)


@dataclass
class _StdoutProxy:
    """Forwards to stderr in the context of a sampler, and to ``stdout`` elsewhere."""

    stdout: TextIO

    def __getattr__(self, name: str) -> Any:
        return getattr(_stderr.get() or self.stdout, name)


@contextmanager
def redirect_prints() -> Iterator[None]:
    """Send what this thread prints in the block to stderr.

    Only the main thread replaces ``sys.stdout``, since two threads would restore it out of order.
    """
    with _stderr.set(_stderr.get() or sys.stderr):
        if threading.current_thread() is threading.main_thread():
            with redirect_stdout(_StdoutProxy(sys.stdout)):
                yield
        else:
            yield
