"""Runs blocking iterators on threads, so that the main thread can hear signals and time limits."""

import os
import queue
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

from quantest.core.halting import HEARTBEAT_SECONDS

WORKER_COUNT = min(4, os.process_cpu_count() or 1)  # More would wait for the estimators.
_JOIN_TIMEOUT_SECONDS = 0.5  # A library call that outlasts this is abandoned.


def iter_in_thread[Item](
    items: Iterable[Item], cancellation: threading.Event | None = None
) -> Generator[Item | None]:
    """Advance ``items`` on a thread, a few items ahead. Yield None after each idle heartbeat.

    Closing the generator sets ``cancellation``, which is to end any wait inside ``items``.
    """
    ready: queue.Queue[Item] = queue.Queue(WORKER_COUNT)
    errors: list[BaseException] = []

    def fill_queue() -> None:
        try:
            with suppress(queue.ShutDown):
                for item in items:
                    ready.put(item)
        except BaseException as error:
            errors.append(error)
        finally:
            if isinstance(items, Generator):
                items.close()
            ready.shutdown()

    thread = threading.Thread(target=fill_queue, name="quantest-reader", daemon=True)
    thread.start()
    try:
        while True:
            try:
                yield ready.get(timeout=HEARTBEAT_SECONDS)
            except queue.Empty:
                yield None
            except queue.ShutDown:
                break
        if errors:
            raise errors.pop()
    finally:
        if cancellation is not None:
            cancellation.set()
        ready.shutdown(immediate=True)
        thread.join(_JOIN_TIMEOUT_SECONDS)


def map_in_threads[Item, Result](
    function: Callable[[Item], Result], items: Iterable[Item]
) -> Generator[Result]:
    """Yield ``function`` of each item in order, computed ahead of time on several cores."""
    with ThreadPoolExecutor(WORKER_COUNT) as pool:
        submitted = (pool.submit(function, item) for item in items)
        with closing(iter_in_thread(submitted)) as futures:
            yield from (future.result() for future in futures if future is not None)
