"""Starts child processes, and ensures that none outlives the run."""

import os
import signal
import subprocess
import sys
import threading
import time
import weakref
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from io import IOBase
from tempfile import TemporaryDirectory
from typing import Any, Self

from quantest.sources.processes import guard
from quantest.sources.processes.tree import terminate_processes

# A scan of all processes costs as much as a trivial command, so quick commands share one.
_SCAN_INTERVAL_SECONDS = 0.05
# Ctrl-C must reach only quantest, which then ends its children in order.
_DETACHED: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}

# Held while a process starts. A new process briefly shares every open file, and Linux refuses to
# execute a file that is open for writing, so copying a program must hold this lock too.
spawn_lock = threading.RLock()
# A fork closes these pipes. Their other end would not see the end of file while it held them.
private_pipes: weakref.WeakSet[Any] = weakref.WeakSet[IOBase]()


class ProcessTracker:
    """Owns child processes, each in its own session, and a temporary ``directory``.

    Leaving the ``with`` block removes them all. If quantest is killed, a guard process does so.
    """

    def __enter__(self) -> Self:
        self.is_closed = False
        self._running: set[int] = set()
        self._exited: list[int] = []  # Their sessions may still have members.
        self._scanned_at = 0.0
        self.directory = TemporaryDirectory(prefix="quantest-", ignore_cleanup_errors=True)
        self._guard: Any
        self._guard = subprocess.Popen(
            [sys.executable, "-I", "-S", guard.__file__, self.directory.name, *map(str, sys.path)],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            **_DETACHED,
        )
        private_pipes.add(self._guard.stdin)
        self._guard.stdout.readline()  # Its start would slow the first timed invocation.
        return self

    def __exit__(self, *_: object) -> None:
        with self._guard:
            self.terminate_all()
            self.directory.cleanup()
            self._guard.kill()

    def start(self, arguments: Sequence[str], **options: Any) -> Any:
        """Start and register a process. ``options`` are those of ``subprocess.Popen``."""
        with spawn_lock:
            if self.is_closed:
                raise CancelledError
            process = subprocess.Popen(arguments, **_DETACHED, **options)
            self.register(process.pid)
        return process

    def register(self, pid: int) -> None:
        with spawn_lock:
            self._running.add(pid)
            self._update_guard()

    def release(self, pid: int) -> None:
        """Forget process ``pid``, which has been waited for, and end what it left running."""
        with spawn_lock:
            self._running.discard(pid)
            self._exited.append(pid)
            self._update_guard()
            if self.is_closed or time.monotonic() - self._scanned_at < _SCAN_INTERVAL_SECONDS:
                return
            session_ids, self._exited, self._scanned_at = self._exited, [], time.monotonic()
        terminate_processes((), session_ids)

    def terminate_all(self) -> None:
        """End every process, and refuse to start more. Whoever started one must wait for it."""
        with spawn_lock:
            self.is_closed = True
            running = self._running.copy()
        terminate_processes(running, {*running, *self._exited})

    def _update_guard(self) -> None:
        with suppress(OSError, ValueError):
            self._guard.stdin.write(f"{' '.join(map(str, self._running))}\n".encode())


def describe_exit(status: int) -> str:
    """Describe a ``returncode``, as in "exited with status 3" or "was killed by SIGSEGV"."""
    if status >= 0:
        return f"exited with status {status}"
    with suppress(ValueError):
        return f"was killed by {signal.Signals(-status).name}"
    return f"was killed by signal {-status}"


def _reset_after_fork() -> None:
    spawn_lock._at_fork_reinit()  # type: ignore[attr-defined]
    for pipe in list(private_pipes):
        getattr(pipe, "raw", pipe).close()  # The buffer is the parent's to flush.


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_after_fork)
