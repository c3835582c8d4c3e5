"""Terminates process trees. It imports nothing from quantest, so that the guard can run it."""

import os
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress

import psutil

_GRACE_SECONDS = 1.0  # Between SIGTERM and SIGKILL: time to remove files, but not to delay Ctrl-C
_POLL_SECONDS = 0.002  # About the duration of a fork or an exit


def get_session_id(pid: int) -> int | None:
    """Return the session of process ``pid``, or None if it has exited or this is Windows."""
    try:
        return os.getsid(pid)
    except OSError, AttributeError:
        return None


def terminate_processes(pids: Collection[int], session_ids: Collection[int]) -> None:
    """End the processes ``pids`` and the members of ``session_ids``, with all their descendants.

    They get SIGTERM, and SIGKILL after ``_GRACE_SECONDS``.
    """

    def find_processes(known: Iterable[psutil.Process]) -> set[psutil.Process]:
        processes = set(known)
        for pid in psutil.pids():
            if pid in pids or get_session_id(pid) in session_ids:
                with suppress(psutil.Error):
                    processes.add(psutil.Process(pid))
        return set(filter(_is_alive, processes))

    # A child that starts while its parent is being killed could escape, so suspend them first.
    tree: set[psutil.Process] = set()
    added = find_processes(())
    while added:
        _apply(psutil.Process.suspend, added)
        time.sleep(_POLL_SECONDS)
        tree |= added
        children: list[psutil.Process] = []
        _apply(lambda parent: children.extend(parent.children(recursive=True)), added)  # noqa: B023
        added = find_processes(children) - tree
    _apply(psutil.Process.terminate, tree)
    _apply(psutil.Process.resume, tree)
    kill_time = time.monotonic() + _GRACE_SECONDS
    while tree and (tree := find_processes(tree)) and time.monotonic() < kill_time + _GRACE_SECONDS:
        if time.monotonic() > kill_time:
            _apply(psutil.Process.kill, tree)
        time.sleep(_POLL_SECONDS)


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _apply(action: Callable[[psutil.Process], object], processes: set[psutil.Process]) -> None:
    """Apply ``action`` in order of PID, since a shell that outlived its child would report that."""
    for process in sorted(processes, key=lambda process: process.pid):
        with suppress(psutil.Error, OSError):
            action(process)
