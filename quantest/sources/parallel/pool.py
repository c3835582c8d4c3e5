"""The interface of every kind of worker, and the queue that keeps their results in order."""

from collections import deque
from collections.abc import Callable
from concurrent import futures
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, Protocol

from quantest.core.halting import HEARTBEAT_SECONDS
from quantest.errors import QuantestError, SourceError
from quantest.sources.runtime.loader import Target

MAX_ATTEMPTS = 3  # One lost worker may be an accident. Three mean that the task kills them.
_MAX_RESULTS_PER_WORKER = 8  # The results that may wait behind a slow task


class Job(Protocol):
    """What all tasks of a run share. It is sent to each worker once."""

    label: str

    @property
    def target(self) -> Target | None:
        """The user's Python object, if the job holds one."""

    def run_task(self, task: Any, is_cancelled: Callable[[], bool]) -> Any:
        """Run ``task`` in a worker, and stop early if ``is_cancelled`` returns True."""


class TaskLostError(SourceError):
    """A task has no result, and can be retried. The message is for its last attempt."""


@dataclass
class Pool:
    """Workers that hold a job. ``count_workers`` raises if the pool has broken."""

    submit: Callable[[Any], Future[Any]]
    count_workers: Callable[[], int]


@dataclass
class _Entry[Task]:
    task: Task
    future: Future[Any]
    attempt_count: int = 1

    @property
    def needs_retry(self) -> bool:
        future = self.future
        may_retry = future.done() and not future.cancelled() and self.attempt_count < MAX_ATTEMPTS
        return may_retry and isinstance(future.exception(), TaskLostError)


@dataclass
class OrderedQueue[Task]:
    """Keeps ``pool`` busy with the tasks from ``plan_task``, and returns results in that order.

    ``plan_task`` returns None while no task is due. With 2 ``tasks_per_worker``, one waits at each
    worker, which hides the round trip.
    """

    pool: Pool
    label: str
    plan_task: Callable[[], Task | None]
    tasks_per_worker: int = 2
    entries: deque[_Entry[Task]] = field(default_factory=deque)

    def poll(self, timeout: float = HEARTBEAT_SECONDS) -> tuple[Task, Any] | None:
        """Return the earliest task with its result, or None if it is not done in ``timeout`` s."""
        unfinished = self._submit_tasks()
        head = self.entries[0]
        if not head.future.done():
            futures.wait(unfinished, timeout, futures.FIRST_COMPLETED)
        if not head.future.done() or head.needs_retry:
            return None
        self.entries.popleft()
        try:
            return head.task, head.future.result()
        except QuantestError:
            raise
        except Exception as error:
            raise SourceError(f"The workers could not run {self.label}: {error!r}") from error

    def clear(self) -> None:
        """Discard every task that has been submitted."""
        while self.entries:
            self.entries.pop().future.cancel()

    def _submit_tasks(self) -> list[Future[Any]]:
        """Submit retries and then new tasks, and return the futures that are unfinished."""
        worker_count = self.pool.count_workers()
        for entry in self.entries:
            if entry.needs_retry:
                entry.future = self.pool.submit(entry.task)
                entry.attempt_count += 1
        unfinished = [entry.future for entry in self.entries if not entry.future.done()]
        while (
            len(unfinished) < self.tasks_per_worker * worker_count
            and len(self.entries) < _MAX_RESULTS_PER_WORKER * worker_count
            and (task := self.plan_task()) is not None
        ):
            unfinished.append(self.pool.submit(task))
            self.entries.append(_Entry(task, unfinished[-1]))
        return unfinished
