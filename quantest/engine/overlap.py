"""Takes in one large batch on a second core while the sampler draws the next.

NumPy lets go of the interpreter lock on both sides. Batches are still taken one at a time and in
order, so no result changes.
"""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from quantest.core.batch import Batch

_WORTH_A_THREAD = 1 << 16  # Values in a batch


class Overlap:
    """Runs ``take`` on one batch at a time, in a thread of its own."""

    def __init__(self, take: Callable[[Batch], None]) -> None:
        self._take = take
        self._has_second_core = (
            not hasattr(os, "sched_getaffinity") or len(os.sched_getaffinity(0)) > 1
        )
        self._pool: ThreadPoolExecutor | None = None
        self._running: Future[None] | None = None

    def offer(self, batch: Batch) -> bool:
        """Start taking the batch, if that pays."""
        plain = not batch.extras and batch.groups is None and self._has_second_core
        if not plain or batch.rows * len(batch.columns) < _WORTH_A_THREAD:
            return False
        own = batch.copy()
        self.settle()
        self._pool = self._pool or ThreadPoolExecutor(1, "quantest-feed")
        self._running = self._pool.submit(self._take, own)
        return True

    def settle(self) -> None:
        running, self._running = self._running, None
        if running is not None:
            running.result()

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()
        self.settle()
