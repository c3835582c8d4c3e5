"""Runs coroutines for synchronous code, on an event loop in a thread of its own.

The loop lasts as long as the process, because clients and locks belong to the loop that first used
them. A notebook's own loop is not involved.
"""

import asyncio
import atexit
import inspect
import os
import threading
from collections.abc import AsyncIterator, Coroutine, Generator
from contextlib import closing, suppress
from queue import Empty, SimpleQueue
from typing import Any

from quantest.core.halting import HEARTBEAT_SECONDS, check_halt

_CLEANUP_SECONDS = 1.0  # For a cancelled task. A command gets as long after SIGTERM.

# Keyed by the thread that waits: None, or a loop's own thread if a sampler starts a nested run
_loops: dict[threading.Thread | None, asyncio.AbstractEventLoop] = {}


class _LoopThread(threading.Thread):
    def __init__(self) -> None:
        super().__init__(name="quantest-event-loop", daemon=True)
        self.loop = asyncio.new_event_loop()

    def run(self) -> None:
        while True:
            with suppress(SystemExit, KeyboardInterrupt):  # The task that raised it keeps it.
                self.loop.run_forever()


def get_event_loop() -> asyncio.AbstractEventLoop:
    """Return the running loop that this thread may wait for, and start it on first use."""
    thread = threading.current_thread()
    key = thread if isinstance(thread, _LoopThread) else None
    if key not in _loops:
        loop_thread = _LoopThread()
        if _loops.setdefault(key, loop_thread.loop) is loop_thread.loop:
            loop_thread.start()
    return _loops[key]


def run_coroutine[Result](coroutine: Coroutine[Any, Any, Result]) -> Result:
    """Run ``coroutine`` to its end, and return its result. Ending the run cancels it."""

    async def yield_result() -> AsyncIterator[Result]:
        yield await coroutine

    with closing(iterate_async(yield_result(), is_owned=False, lookahead=1)) as results:
        [result] = results
    return result


def iterate_async[Item](
    items: AsyncIterator[Item], *, is_owned: bool, lookahead: int = 0
) -> Generator[Item]:
    """Yield ``items``, which are computed at most ``lookahead`` ahead of being requested.

    One task iterates, since a timeout or task group must end in the task that began it. If
    ``is_owned``, closing this generator also closes an asynchronous generator ``items``.
    """
    loop, demand, finished = get_event_loop(), asyncio.Semaphore(lookahead), threading.Event()
    messages = SimpleQueue[list[Item] | BaseException]()  # An empty list is the end.

    async def forward_items() -> None:
        try:
            async for item in items:
                messages.put([item])
                await demand.acquire()
            messages.put([])
        except BaseException as error:
            messages.put(error)
            if is_owned and inspect.isasyncgen(items):
                with suppress(BaseException):  # A task group would take aclose() for an error.
                    await items.athrow(error)

    def start_task() -> None:
        tasks.append(loop.create_task(forward_items()))
        tasks[0].add_done_callback(lambda _: finished.set())

    tasks: list[asyncio.Task[None]] = []
    try:
        loop.call_soon_threadsafe(start_task)
        while message := _receive_message(messages):
            yield message[0]
            if not lookahead:
                loop.call_soon_threadsafe(demand.release)
    except BaseException:
        loop.call_soon_threadsafe(lambda: [task.cancel() for task in tasks])
        if not finished.wait(_CLEANUP_SECONDS):
            _loops.clear()  # A synchronous call blocks the loop, so later runs need a new one.
        raise


def _receive_message[Item](messages: SimpleQueue[list[Item] | BaseException]) -> list[Item]:
    """Wait for the next message, and raise it if it is an exception."""
    while True:
        check_halt()
        with suppress(Empty):
            message = messages.get(timeout=HEARTBEAT_SECONDS)
            break
    if isinstance(message, asyncio.CancelledError):  # No ``except Exception`` would catch it.
        raise RuntimeError("What the sampler awaited was cancelled.") from message
    if isinstance(message, BaseException):
        raise message
    return message


@atexit.register
def _cancel_remaining_tasks() -> None:
    """Cancel the tasks that samplers have left running, and wait for their cleanup."""

    async def cancel_tasks() -> None:
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        await asyncio.gather(*(task for task in tasks if task.cancel()), return_exceptions=True)

    for loop in _loops.values():
        with suppress(TimeoutError):
            asyncio.run_coroutine_threadsafe(cancel_tasks(), loop).result(_CLEANUP_SECONDS)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_loops.clear)
