"""Sends tasks to the Dask workers that hold the job, and detects tasks that are lost.

All communication is on the event loop's thread, so a silent cluster never blocks the run.
"""

import asyncio
import time
from collections.abc import Iterable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import distributed

from quantest.errors import SourceError
from quantest.sources.parallel import dask_worker
from quantest.sources.parallel.pool import MAX_ATTEMPTS, TaskLostError
from quantest.sources.parallel.serialization import JobHandle
from quantest.sources.runtime.event_loop import get_event_loop
from quantest.version import __version__

_CONNECT_SECONDS = 5.0  # A mistyped address should fail while the user is still watching.
_WORKER_TIMEOUT_SECONDS = 120.0  # Without any worker. A batch queue may be slow to start the first.
_WORKER_POLL_SECONDS = 0.25  # A worker that joins gets tasks after at most so long.
_TASK_POLL_SECONDS = 10.0  # That poll asks every worker, and tasks are seldom lost.
_CLOSE_SECONDS = 0.5  # For each step of closing. Ctrl-C must not wait for a silent cluster.
_MAX_MISSED_POLLS = 3  # A task in transit to a worker misses a poll too.
_MAX_CONCURRENT_UPLOADS = 4  # The scheduler holds a copy of the job for each.

# As text, since a function of ours needs quantest, and its bytecode needs our Python version.
_VERSION_EXPRESSION = "__import__('quantest').__version__"


@dataclass
class _SubmittedTask:
    future: Any  # Dask's
    allowed_workers: set[str]
    lost: asyncio.Future[None] = field(default_factory=asyncio.Future)
    missed_polls: int = 0


class Dispatcher:
    """A client of the Dask scheduler at ``address``. Error messages call that cluster ``name``."""

    def __init__(self, handle: JobHandle, address: str, name: str) -> None:
        self._handle, self._address, self._name = handle, address, name
        # In two steps, so that a client whose constructor fails can still be closed.
        self._client: Any = object.__new__(distributed.Client)
        self._uploads: dict[str, asyncio.Task[str | None]] = {}
        self._thread_counts: dict[str, int] = {}  # Of the workers that hold the job
        self._tasks: dict[str, _SubmittedTask] = {}
        self._upload_slots = asyncio.Semaphore(_MAX_CONCURRENT_UPLOADS)
        self._loop, self._is_closed = get_event_loop(), False
        self._monitor = asyncio.run_coroutine_threadsafe(self._monitor_cluster(), self._loop)

    def count_threads(self) -> int:
        """Return the number of usable threads, or raise whatever has broken the cluster."""
        try:
            if self._monitor.done():
                self._monitor.result()
            if self._thread_counts and self._client.status != "running":
                raise OSError
        except OSError:
            raise SourceError(
                f"The connection to the cluster {self._name} was lost. Check its scheduler."
            ) from None
        except SourceError:
            raise
        except Exception as error:  # As for tls:// without certificates
            raise SourceError(f"Cannot use the cluster {self._name}: {error}") from None
        return sum(self._thread_counts.values()) or 1

    def submit(self, task: object) -> Future[Any]:
        return asyncio.run_coroutine_threadsafe(self._run_task(task), self._loop)

    def close(self) -> None:
        self._monitor.cancel()
        with suppress(TimeoutError):
            closing = asyncio.run_coroutine_threadsafe(self._disconnect(), self._loop)
            closing.result(3 * _CLOSE_SECONDS)

    async def _disconnect(self) -> None:
        """Remove this run's tasks and its job from the cluster, and close the client."""
        self._thread_counts, self._is_closed = {}, True
        self._mark_lost(self._tasks.values())
        for upload in self._uploads.values():
            upload.cancel()
        with suppress(Exception):
            async with asyncio.timeout(_CLOSE_SECONDS):
                await self._call_workers(self._uploads, dask_worker.discard_job, self._handle.token)
        with suppress(Exception):
            await self._client.close(timeout=_CLOSE_SECONDS)
        self._client.status = "closed"  # Or it tries again when it is garbage collected.

    async def _monitor_cluster(self) -> None:
        """Connect, and then poll the workers and the tasks until that fails or is cancelled."""
        try:
            self._client.__init__(
                self._address, timeout=_CONNECT_SECONDS, set_as_default=False, asynchronous=True
            )
            # Dask's own timeout does not cover its handshake.
            await asyncio.wait_for(self._client, _CONNECT_SECONDS)
        except OSError:
            raise SourceError(
                f"Cannot reach a Dask scheduler at {self._address} within {_CONNECT_SECONDS:g} s. "
                "Check the address that `dask scheduler` printed, or use --cluster local."
            ) from None
        await asyncio.gather(self._poll_workers(), self._poll_tasks())

    async def _call_workers(self, workers: Iterable[str], *call: Any) -> list[Any]:
        """Return each worker's result or exception. Unlike a task, this cannot kill a worker."""
        answers = await self._client.run(*call, workers=list(workers), on_error="return")
        return list(answers.values())

    async def _run_task(self, task: object) -> Any:
        """Run ``task`` on a worker that holds the job, and return its result."""
        while not self._thread_counts:
            if self._is_closed:
                raise asyncio.CancelledError
            await asyncio.sleep(_WORKER_POLL_SECONDS / 10)
        workers = list(self._thread_counts)
        future = self._client.submit(
            dask_worker.run_task, self._handle.token, task, workers=workers, pure=False
        )
        submitted = self._tasks[future.key] = _SubmittedTask(future, set(workers))
        fetch = asyncio.ensure_future(future)  # Never cancelled: Dask fetches several as one.
        fetch.add_done_callback(lambda _: fetch.cancelled() or fetch.exception())  # Not logged
        try:
            await asyncio.wait([fetch, submitted.lost], return_when=asyncio.FIRST_COMPLETED)
            if fetch.done():
                return fetch.result()
        except dask_worker.JobMissingError as error:  # It was restarted at the same address.
            if self._thread_counts.pop(error.args[0], None):
                self._uploads.pop(error.args[0], None)
        finally:
            del self._tasks[future.key]
            future.release()
        raise TaskLostError(
            f"The same batch was sent to the cluster {MAX_ATTEMPTS} times, and no worker was "
            "running it. Look in the workers' logs for a crash, or a pause for lack of memory."
        )

    def _mark_lost(self, tasks: Iterable[_SubmittedTask]) -> None:
        for task in tasks:
            if not task.lost.done():
                task.lost.set_result(None)

    async def _poll_workers(self) -> None:
        """Keep the list of workers up to date, and fail if it has long been empty."""
        last_available = time.monotonic()
        while not self._is_closed:
            threads = await asyncio.wait_for(self._client.nthreads(), _WORKER_TIMEOUT_SECONDS)
            await self._update_workers(threads)
            if self._thread_counts:
                last_available = time.monotonic()
            elif time.monotonic() - last_available > _WORKER_TIMEOUT_SECONDS:
                raise SourceError(
                    f"The cluster {self._name} has had no worker that answers for "
                    f"{_WORKER_TIMEOUT_SECONDS:g} s. Start some with: dask worker {self._address}"
                )
            await asyncio.sleep(_WORKER_POLL_SECONDS)

    async def _update_workers(self, threads: dict[str, int]) -> None:
        """Send the job to new workers, and mark as lost the tasks whose workers have all left."""
        for worker in self._uploads.keys() - threads:
            self._uploads.pop(worker).cancel()
        new = {w: asyncio.create_task(self._upload_job(w)) for w in threads.keys() - self._uploads}
        if new:
            self._uploads |= new
            await asyncio.wait(new.values(), timeout=_CONNECT_SECONDS)
        faults = {w: upload.result() for w, upload in self._uploads.items() if upload.done()}
        if lines := [f"\n  {w} {fault}" for w, fault in sorted(faults.items()) if fault]:
            raise SourceError(
                f"Every worker of the cluster {self._name} needs quantest {__version__}:"
                f"{''.join(lines)}\nInstall that version there, and restart them."
            )
        self._thread_counts = {worker: threads[worker] for worker in faults}
        # Dask moves a dead worker's task by itself, but only to another allowed worker.
        self._mark_lost(t for t in self._tasks.values() if t.allowed_workers.isdisjoint(threads))

    async def _upload_job(self, worker: str) -> str | None:
        """Send the job to ``worker``, or return why it cannot run the job."""
        while True:
            [answer] = await self._call_workers([worker], eval, _VERSION_EXPRESSION, {})
            if answer == __version__:
                async with self._upload_slots:
                    [answer] = await self._call_workers(
                        [worker], dask_worker.store_job, self._handle
                    )
            if answer is None:
                return None
            if not isinstance(answer, Exception):
                return f"has quantest {answer}"
            if not isinstance(answer, OSError):
                return f"cannot import it: {answer}"
            await asyncio.sleep(_WORKER_POLL_SECONDS)  # It is busy, or dead and not yet removed.

    async def _poll_tasks(self) -> None:
        """Mark a task as lost when no worker reports it in ``_MAX_MISSED_POLLS`` polls in a row.

        The workers are asked, since the scheduler's view can be wrong.
        """
        while not self._is_closed:
            await asyncio.sleep(_TASK_POLL_SECONDS)
            tasks = self._tasks.copy()
            pending = [key for key, task in tasks.items() if not task.future.done()]
            call = (
                dask_worker.list_held_tasks,
                self._handle.token,
                pending,
                [*tasks.keys() - pending],
            )
            # No answer proves nothing: a long task may hold the GIL. Dask removes a frozen worker.
            with suppress(OSError):
                held_keys = set()
                request = self._call_workers(self._thread_counts, *call)
                for answer in await asyncio.wait_for(request, _WORKER_TIMEOUT_SECONDS):
                    if isinstance(answer, Exception):
                        raise answer
                    held_keys.update(answer)
                for key, task in tasks.items():
                    task.missed_polls = 0 if key in held_keys else task.missed_polls + 1
                self._mark_lost(t for t in tasks.values() if t.missed_polls >= _MAX_MISSED_POLLS)
