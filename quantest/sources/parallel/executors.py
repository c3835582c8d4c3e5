"""A pool on the caller's ``concurrent.futures`` executor, which stays open after the run."""

import os
from collections.abc import Iterator
from concurrent import futures
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any

from quantest.errors import SourceError
from quantest.sources.parallel.pool import Job, Pool
from quantest.sources.parallel.serialization import JobHandle
from quantest.sources.runtime.printing import redirect_prints

_CANCEL_SECONDS = 1.0  # For running tasks to see the cancellation. Ctrl-C must not wait longer.


@contextmanager
def open_executor_pool(job: Job, executor: Executor, worker_count: int | None) -> Iterator[Pool]:
    """Use ``executor`` as a pool, and cancel this run's tasks at the end."""
    count = worker_count or getattr(executor, "_max_workers", None) or os.cpu_count() or 1
    handle, unfinished = JobHandle(job), set[Future[Any]]()

    def submit(task: object) -> Future[Any]:
        try:
            future = executor.submit(JobHandle.run_task, handle, task)
        except Exception as error:
            raise SourceError(f"The executor accepts no more tasks: {error}") from error
        unfinished.add(future)
        future.add_done_callback(unfinished.discard)
        return future

    with redirect_prints():  # The workers may be threads of this process.
        try:
            yield Pool(submit, lambda: count)
        finally:
            handle.is_cancelled = True
            futures.wait([f for f in unfinished.copy() if not f.cancel()], _CANCEL_SECONDS)
