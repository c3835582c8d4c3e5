"""Runs one process to its end: collects its output, enforces its timeout, and measures it."""

import os
import select
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from quantest.core.halting import HEARTBEAT_SECONDS
from quantest.sources.processes.tracker import ProcessTracker, describe_exit
from quantest.sources.processes.tree import terminate_processes

_CHUNK_BYTES = 1 << 16  # The capacity of a Linux pipe
_POLL_SECONDS = 0.002
_LINGER_SECONDS = 1.0  # How long a silent process that a command left behind may hold its output


@dataclass
class CommandProcess:
    """One process, whose standard output is appended to ``output`` unless that is None.

    Attributes
    ----------
    max_unread_bytes
        Reading pauses while ``output`` is longer. The pause does not count towards ``timeout``.
    is_cancelled
        Polled to end the process early. None if ``tracker`` will end it.
    left_running
        The process exited while another that it had started still held its output.
    """

    tracker: ProcessTracker
    timeout: float | None
    is_cancelled: Callable[[], bool] | None
    output: bytearray | None = None
    max_unread_bytes: float = float("inf")
    measures_cpu: bool = False
    seconds: float = 0.0
    left_running: bool = False
    _has_timed_out: bool = False

    def run(self, words: list[str], **options: Any) -> str | None:
        """Run ``words`` with the ``Popen`` ``options``. Return how it failed, or None."""
        # A progress display relays stderr, which would otherwise overwrite it.
        get_relay = getattr(sys.stderr, "for_commands", None)
        stderr = get_relay and get_relay()
        stdout = subprocess.DEVNULL if self.output is None else subprocess.PIPE
        finished = threading.Event()
        start = time.perf_counter()
        self._deadline = start + (self.timeout or float("inf"))
        with self.tracker.start(
            words, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr, bufsize=0, **options
        ) as process:
            if self.timeout or self.is_cancelled:
                threading.Thread(target=self._watch, args=(process.pid, finished)).start()
            if self.output is not None:
                self._read_output(process, self.output)
            if self.measures_cpu and sys.platform != "win32":
                _, status, usage = os.wait4(process.pid, 0)
                process.returncode = os.waitstatus_to_exitcode(status)
                self.seconds = round(usage.ru_utime + usage.ru_stime, 6)
            else:
                process.wait()  # Without a timeout, since polling would blur the duration.
                self.seconds = time.perf_counter() - start
        finished.set()
        self.tracker.release(process.pid)
        if self._has_timed_out:
            return f"timed out after {self.timeout:g} s"
        return describe_exit(process.returncode) if process.returncode else None

    def _watch(self, pid: int, finished: threading.Event) -> None:
        """Terminate the process at its deadline or on cancellation, unless it has ``finished``."""
        while not finished.wait(min(HEARTBEAT_SECONDS, self._deadline - time.perf_counter())):
            self._has_timed_out = time.perf_counter() >= self._deadline
            if self._has_timed_out or (self.is_cancelled and self.is_cancelled()):
                terminate_processes([pid], [pid])
                return

    def _read_output(self, process: Any, output: bytearray) -> None:
        """Read until the end of file, or until only a leftover process holds the pipe."""
        os.set_blocking(process.stdout.fileno(), False)
        active_at = time.perf_counter()
        while not self.tracker.is_closed:
            if len(output) > self.max_unread_bytes:
                deadline, paused_at = self._deadline, time.perf_counter()
                self._deadline = float("inf")
                time.sleep(_POLL_SECONDS)
                self._deadline = deadline + time.perf_counter() - paused_at
                continue
            status = None if _wait_until_readable(process.stdout) else process.poll()
            chunk = process.stdout.read(_CHUNK_BYTES)  # None if the pipe is empty
            if chunk == b"":
                return
            if chunk or status is None:
                output += chunk or b""
                active_at = time.perf_counter()
            elif status or time.perf_counter() - active_at > _LINGER_SECONDS:
                self.left_running = not status
                return
            if not chunk:
                time.sleep(_POLL_SECONDS)


def _wait_until_readable(pipe: Any) -> bool:
    """Wait up to a heartbeat for data or the end of file. Windows cannot wait for a pipe."""
    if sys.platform == "win32":
        return False
    poller = select.poll()
    poller.register(pipe, select.POLLIN)
    return bool(poller.poll(1000 * HEARTBEAT_SECONDS))
