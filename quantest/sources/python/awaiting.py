"""Makes or times one call of a sampler, and awaits its output if that is awaitable."""

import inspect
import re
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from types import AsyncGeneratorType
from typing import Any

from quantest.errors import SourceError, UsageError

type Call = Callable[[], Any]
type Clock = Callable[[], float]

# asyncio's messages for a task or future that is created outside the loop that awaits it
_OUTSIDE_LOOP_MESSAGE = re.compile(r"no (running|current) event loop|to a different loop")


class EventLoopRequiredError(SourceError):
    """A call failed because it was made outside the event loop. The next is made inside."""


class Awaiter:
    """Makes a sampler's calls: directly at first, and in the event loop once one has needed it.

    Only a call shows that ``lambda: handler()`` is asynchronous, and a function that calls
    ``asyncio.run`` itself must not find a loop running.
    """

    is_async = False

    def call(self, function: Call) -> Any:
        """Call ``function``, and return its awaited output."""
        if self.is_async:
            return _run_in_event_loop(function)
        try:
            output = function()
            if not _is_awaitable(output):
                return output
            self.is_async = True
            return _run_in_event_loop(lambda: output)
        except RuntimeError as error:
            if not _OUTSIDE_LOOP_MESSAGE.search(str(error)):
                raise
            self.is_async = True
            # The frames of the failed call hold coroutines that were never awaited.
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                traceback.clear_frames(error.__traceback__)
            raise EventLoopRequiredError(
                "The sampler creates tasks or futures, which need a running event loop. Define it "
                "with async def, and await them."
            ) from error


def _is_awaitable(output: object) -> bool:
    return hasattr(output, "__await__") and inspect.isawaitable(output)  # The first is faster.


def _run_in_event_loop(function: Call) -> Any:
    from quantest.sources.runtime.event_loop import run_coroutine  # Most runs need no asyncio.

    return run_coroutine(_await_output(function))


async def _await_output(function: Call) -> Any:
    import asyncio

    output = function()
    if asyncio.isfuture(output) and output.get_loop() is not asyncio.get_running_loop():
        output.cancel()  # A notebook's loop would run its tasks later.
        output.add_done_callback(lambda future: future.cancelled() or future.exception())
        raise RuntimeError("The future belongs to a different loop.")
    if _is_awaitable(output):
        output = await output
    while inspect.iscoroutine(output):  # An async wrapper may return one without awaiting it.
        output = await output
    return output


def time_call(function: Call, clock: Clock) -> Any:
    """Return the duration of one call, or a coroutine that awaits its output and returns that."""
    start = clock()
    output = function()
    if _is_awaitable(output):
        return _time_awaitable(output, clock, clock() - start)
    if type(output) is AsyncGeneratorType:
        raise UsageError(
            "--measure times calls, but the function returns an asynchronous generator. Name an "
            "async function that reads it to its end."
        )
    del output  # Freeing the result is part of the call's cost, as in timeit.
    return clock() - start


async def _time_awaitable(output: object, clock: Clock, call_seconds: float) -> float:
    start = clock()
    await _await_output(lambda: output)
    return call_seconds + clock() - start


def get_clock(measure: str) -> Clock:
    """Return the clock of ``--measure time`` or ``--measure cpu``."""
    return _read_cpu_clock if measure == "cpu" else time.perf_counter


def _read_cpu_clock() -> float:
    """Return the CPU time of this process, and of the children that it has waited for."""
    if sys.platform == "win32":
        return time.process_time()
    import resource

    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime
