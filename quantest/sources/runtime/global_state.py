"""A lock on the global random states and the active import scope, which all threads share.

Each sampler finds them as it left them, and so does the host program.
"""

import math
import os
import pickle
import random
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from quantest.core.halting import HEARTBEAT_SECONDS, check_halt
from quantest.sources.runtime.import_scope import HOST_SCOPE, ImportScope

# Samplers in two threads may wait for each other, so no wait for the lock is unbounded.
LOCK_TIMEOUT_SECONDS = 30.0


def get_random_states() -> tuple[Any, Any]:
    """Return the global states of ``random`` and ``numpy.random``."""
    return random.getstate(), np.random.get_state(legacy=False)


def serialize_random_states() -> bytes:
    """Return a value that changes whenever anything draws from the global states."""
    return pickle.dumps(get_random_states())


@dataclass(eq=False)
class GlobalState:
    """One owner's version of the global state. Threads that share an instance run concurrently."""

    scope: ImportScope
    random_states: tuple[Any, Any] | None = None

    @contextmanager
    def acquire(self, timeout: float = LOCK_TIMEOUT_SECONDS) -> Iterator[bool]:
        """Install this state for the block, and yield whether the lock was acquired.

        If another owner holds the lock for ``timeout`` seconds, only the scope is installed.
        """
        is_acquired = _lock.acquire(self, timeout)
        try:
            yield is_acquired
        finally:
            _lock.release()

    def close(self) -> None:
        """Restore the host program's state, unless a sampler is running."""
        _lock.restore_host()


# A context variable, so that it follows an asynchronous sampler to the event loop's thread
_held_state: ContextVar[GlobalState | None] = ContextVar("held_state", default=None)


class _StateLock:
    """A first-in, first-out lock that installs the state of its owner."""

    def __init__(self) -> None:
        self._condition = threading.Condition()
        self._host = self._owner = GlobalState(HOST_SCOPE)
        self._waiters: deque[object] = deque()
        self._holder_count = 0
        self._acquired_at = 0.0

    def acquire(self, state: GlobalState, timeout: float) -> bool:
        """Wait for the lock. Return False if another owner has held it for ``timeout`` seconds."""
        with self._condition:
            self._waiters.append(waiter := object())
            try:
                while self._waiters[0] is not waiter or (
                    self._holder_count and self._owner is not state
                ):
                    if self._holder_count and time.monotonic() - self._acquired_at > timeout:
                        state.scope.activate()
                        return False
                    check_halt()
                    self._condition.wait(HEARTBEAT_SECONDS)
            finally:
                self._waiters.remove(waiter)
                self._condition.notify_all()
            self._install(state)
            self._holder_count += 1
            self._acquired_at = time.monotonic()
            _held_state.set(state)
            return True

    def release(self) -> None:
        with self._condition:
            if _held_state.get() is not None:
                self._holder_count -= 1
            _held_state.set(None)
            self._condition.notify_all()

    def restore_host(self) -> None:
        with self._condition:
            if not self._holder_count:
                self._install(self._host)

    def _install(self, state: GlobalState) -> None:
        """Install ``state`` until another is needed: a switch costs more than a small batch."""
        state.scope.activate()
        if self._owner is not state:
            self._owner.random_states, self._owner = get_random_states(), state
            if state.random_states is not None:
                random.setstate(state.random_states[0])
                np.random.set_state(state.random_states[1])


_outer_scope: ContextVar[ImportScope] = ContextVar("outer_scope", default=HOST_SCOPE)


def get_caller_scope() -> ImportScope:
    """Return the scope of the code that started this run: a sampler's, if the run is nested."""
    return _outer_scope.get()


@contextmanager
def release_global_state() -> Iterator[None]:
    """Release any lock of this thread for the block, so that a sampler can start a nested run."""
    if (state := _held_state.get()) is None:
        yield
        return
    _lock.release()
    try:
        with _outer_scope.set(state.scope):
            yield
    finally:
        _lock.acquire(state, math.inf)


def _reset_lock() -> None:
    global _lock
    _lock = _StateLock()
    _held_state.set(None)


_lock = _StateLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_lock)
