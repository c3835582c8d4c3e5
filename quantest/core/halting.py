"""Ctrl-C, SIGTERM and the time limit.

A signal only sets a flag, which the loop reads between batches, so an estimate is never left
half updated. The user's own code cannot be asked to poll, so inside ``interruptible()`` the
signal raises ``Halt`` instead. So does a second signal, anywhere.
"""

import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import chain, islice
from operator import length_hint
from types import FrameType
from typing import Any

from quantest.result import Stop

# A source that is waiting yields an empty batch this often, so that the loop can stop it.
HEARTBEAT_SECONDS = 0.1
# How long the last result may take once the run is told to end.
_GRACE_SECONDS = 1.0
_TICK_SECONDS = 0.5  # Of CPU time
CHUNK_ITEMS = 1 << 12  # A few milliseconds of work in Python


class Halt(BaseException):
    """Unwinds a source at once. Sources clean up in ``finally`` and never catch it."""


class _ThreadState(threading.local):
    """The run that this thread is in, and whether a signal may raise ``Halt`` there now."""

    in_user_code = False
    watch: StopSignals | None = None
    mask: Iterable[int] = ()


_state = _ThreadState()


def halt_pending() -> bool:
    """Say whether a signal or the time limit is ending the run in this thread."""
    return _state.watch is not None and _state.watch.reason is not None


def check_halt() -> None:
    """Raise ``Halt`` if the run is ending. This is for long work that yields no heartbeat."""
    if halt_pending():
        raise Halt


def in_chunks[Item](items: Iterable[Item]) -> Iterator[list[Item]]:
    """Yield a few thousand items at a time, and check for a halt between chunks."""
    remaining = iter(items)
    while chunk := list(islice(remaining, CHUNK_ITEMS)):
        yield chunk
        if len(chunk) == CHUNK_ITEMS:
            check_halt()


def with_halt_checks[Item](items: Iterable[Item]) -> Iterable[Item]:
    """Return the same items, with a check for a halt every few thousand."""
    if type(items) in (list, dict) and length_hint(items) < CHUNK_ITEMS:
        return items
    return chain.from_iterable(in_chunks(items))


def halt_overdue() -> bool:
    """Say whether even the result so far should now do without anything slow."""
    return _state.watch is not None and _state.watch.seconds > _state.watch.ends + _GRACE_SECONDS


@contextmanager
def interruptible() -> Iterator[None]:
    """Mark a stretch that may block for long and is safe to abandon."""
    outer, _state.in_user_code = _state.in_user_code, True
    try:
        check_halt()
        yield
    finally:
        _state.in_user_code = outer


class StopSignals:
    """Times one run and listens for the signals that end it."""

    def __init__(self, max_time: float | None, signals: Sequence[int] = (signal.SIGINT,)) -> None:
        self.signal_number: int | None = None
        self.ends = max_time or math.inf  # In seconds from the start
        self._signals = signals
        self._started = time.monotonic()
        self._whole: StopSignals | None = None
        self._alarmed = False
        self._is_alarm_pending = False  # The next SIGINT stands for the time limit.

    def renewed(self) -> StopSignals:
        """Return a watch for one of several runs, which gets the time that is left."""
        part = StopSignals(max(1e-9, self.ends - self.seconds), self._signals)
        part._whole = self
        return part

    def interrupt(self, number: int = signal.SIGINT) -> None:
        self.signal_number = number
        if self._whole is not None:
            self._whole.interrupt(number)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    @property
    def reason(self) -> Stop | None:
        if self.signal_number is not None:
            return "interrupted"
        return "max-time" if self.seconds >= self.ends else None

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Take over the signals, and make this the thread's run, until the block ends."""
        outer = _state.watch, _state.in_user_code  # A sampler may start a run of its own.
        if _state.watch is not None:
            self.ends = min(self.ends, _state.watch.ends + _state.watch._started - self._started)
        _state.watch, _state.in_user_code = self, False
        try:
            with ExitStack() as stack:
                if threading.current_thread() is threading.main_thread():
                    self._take_signals(stack)
                yield
        finally:
            _state.watch, _state.in_user_code = outer
        check_halt()  # If the outer run's time is up, this run's result is of no use to it.

    @contextmanager
    def defer_signals(self) -> Iterator[None]:
        """Record a stop signal in ``signal_number``, so that the block can finish its result.

        A signal inside ``interruptible()``, or a repeated one, ends the block with
        ``KeyboardInterrupt``, unless the block catches ``Halt``.
        """
        try:
            with ExitStack() as stack:
                if threading.current_thread() is threading.main_thread():
                    self._install_stop_handlers(stack)
                yield
        except Halt:
            if self.signal_number is None:  # The time limit of an enclosing run
                raise
            raise KeyboardInterrupt from None

    def _install_stop_handlers(self, stack: ExitStack) -> None:
        """Handle the signals that stop a run, until ``stack`` is closed."""
        for number in self._signals:
            # nohup's SIGHUP stays ignored, but a script may interrupt its background job. A handler
            # set from C could not be put back.
            handler = signal.getsignal(number)
            if handler is not None and (handler != signal.SIG_IGN or number == signal.SIGINT):
                stack.enter_context(_handled(number, self._on_signal))

    def _take_signals(self, stack: ExitStack) -> None:
        """Handle the signals that stop a run, and set an alarm for its time limit."""
        self._install_stop_handlers(stack)
        if self._whole is not None and self._whole.signal_number is not None:
            self.interrupt(self._whole.signal_number)  # It came before these handlers were set.
        if not math.isfinite(self.ends):
            return
        if sys.platform == "win32":
            send_alarm = self._send_alarm_as_interrupt
        elif spare := _spare_signal():
            stack.enter_context(_handled(spare, self._on_alarm))
            send_alarm = partial(signal.pthread_kill, threading.get_ident(), spare)
            self._tick_while_busy(stack)
        else:
            return
        wait = min(self.ends - self.seconds + 0.001, threading.TIMEOUT_MAX)
        alarm = threading.Timer(wait, send_alarm)
        alarm.start()
        stack.callback(alarm.join)
        stack.callback(alarm.cancel)

    def _send_alarm_as_interrupt(self) -> None:
        """Raise SIGINT for the time limit. On Windows no other signal ends a blocking call."""
        self._is_alarm_pending = True
        signal.raise_signal(signal.SIGINT)

    def _tick_while_busy(self, stack: ExitStack) -> None:
        """Check the time limit on a CPU timer too.

        The alarm's thread cannot run while a regular expression holds the interpreter lock.
        """
        if signal.getsignal(signal.SIGVTALRM) == signal.SIG_DFL:
            stack.enter_context(_handled(signal.SIGVTALRM, self._on_alarm))
            stack.callback(signal.signal, signal.SIGVTALRM, signal.SIG_IGN)  # Drops a late tick.
            stack.callback(signal.setitimer, signal.ITIMER_VIRTUAL, 0)
            signal.setitimer(signal.ITIMER_VIRTUAL, _TICK_SECONDS, _TICK_SECONDS)

    def _on_alarm(self, _number: int, _frame: FrameType | None) -> None:
        if _state.in_user_code and self.reason == "max-time" and not self._alarmed:
            self._alarmed = True  # A second would break into the sampler's own clean-up.
            raise Halt

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if self._is_alarm_pending:
            self._is_alarm_pending = False
            self._on_alarm(number, frame)
            return
        repeated = self.signal_number is not None
        self.interrupt(number)
        self.ends = min(self.ends, self.seconds)
        if _state.in_user_code or repeated:
            raise Halt


def _spare_signal() -> int | None:
    """Return a signal that nobody listens for. Only a real signal breaks a blocking call."""
    last = getattr(signal, "SIGRTMAX", 0)
    numbers = range(last - 1, last - 9, -1) if last else [signal.SIGURG]
    return next((number for number in numbers if signal.getsignal(number) == signal.SIG_DFL), None)


_replaced: list[tuple[int, Any]] = []  # The handlers that ours stand in for


@contextmanager
def _handled(number: int, handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    """Give a signal this handler for a while, and then put back the one that it had."""
    _replaced.append(entry := (number, signal.getsignal(number)))
    try:
        signal.signal(number, handler)
        yield
    finally:
        signal.signal(*entry)
        with suppress(ValueError):  # Gone in a fork
            _replaced.remove(entry)


def _before_fork() -> None:
    """Block our signals, which would be lost before the child has its own handlers back."""
    _state.mask = signal.pthread_sigmask(signal.SIG_BLOCK, {number for number, _ in _replaced})


def _after_fork() -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, _state.mask)


def _after_fork_in_child() -> None:
    """Put the old handlers back. Ours would swallow the SIGTERM that ends a worker."""
    while _replaced:
        signal.signal(*_replaced.pop())
    _state.watch = None
    _after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork_in_child
    )
