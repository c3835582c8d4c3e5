"""Worker processes on this machine, each driven by one thread over a pair of pipes.

A worker is a new interpreter, because a fork lacks the threads that the sampler's libraries have
started. ``ProcessPoolExecutor`` would run the host's main script again, and it fails every task
when one worker dies.
"""

import json
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import IO, Any

import cloudpickle
import psutil

from quantest.errors import QuantestError, SourceError, UsageError
from quantest.sources.parallel.pool import MAX_ATTEMPTS, Job, Pool, TaskLostError
from quantest.sources.parallel.serialization import JobHandle
from quantest.sources.processes.tracker import (
    ProcessTracker,
    describe_exit,
    private_pipes,
    spawn_lock,
)
from quantest.sources.processes.tree import terminate_processes
from quantest.sources.runtime.import_scope import get_host_path

_WORKER_SCRIPT = f"""
import json, sys
sys.path[:], sys.argv[:] = json.loads(sys.argv[1])
from {__name__} import serve_tasks
serve_tasks()
"""


def serve_tasks(handle: JobHandle | None = None) -> None:
    """Answer each task on standard input with a result and an error, one of which is None.

    Without a ``handle``, the first message is one. The sampler's own output goes to stderr.
    """
    with open(os.dup(0), "rb") as requests, open(os.dup(1), "wb") as replies, suppress(EOFError):
        private_pipes.update([requests, replies])
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        sys.stdout = sys.stderr = open(2, "w", 1, errors="backslashreplace", closefd=False)  # noqa: SIM115
        handle = handle or pickle.load(requests)
        while True:
            task = pickle.load(requests)
            try:
                _send_message(replies, (handle.run_task(task), None))
            except QuantestError as error:
                _send_message(replies, (None, error))
            except Exception as error:
                message = f"A worker cannot send back what the sampler returned: {error!r}"
                _send_message(replies, (None, SourceError(message)))


def _send_message(pipe: IO[bytes], message: object) -> None:
    pipe.write(cloudpickle.dumps(message))  # A label may be an instance of the sampler's own class.
    pipe.flush()


class _Worker:
    """One worker process. It is forked only if the job of ``handle`` could not be pickled."""

    def __init__(self, handle: JobHandle, tracker: ProcessTracker) -> None:
        self._tracker = tracker
        if handle.payload:
            arguments = json.dumps([get_host_path(), sys.argv], default=str)
            self._process: Any = tracker.start(
                [sys.executable, "-P", "-c", _WORKER_SCRIPT, arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
            )
            self._requests, self._replies = self._process.stdin, self._process.stdout
            with suppress(OSError):  # The first task finds that it has died.
                _send_message(self._requests, handle)
        else:
            self._fork(handle)

    def run_task(self, task: object) -> Any:
        _send_message(self._requests, task)
        return pickle.load(self._replies)

    def close(self) -> int:
        """End the process if it is still running, and return its exit status."""
        terminate_processes([self._process.pid], ())
        for pipe in (self._requests, self._replies):
            with suppress(OSError):
                pipe.close()
        status: int = self._process.wait()
        self._tracker.release(self._process.pid)
        return status

    def _fork(self, handle: JobHandle) -> None:
        with spawn_lock, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            if self._tracker.is_closed:
                raise CancelledError
            parent_end, child_end = socket.socketpair()
            with parent_end, child_end:
                if not (pid := os.fork()):
                    try:
                        os.setsid()
                        signal.signal(signal.SIGTERM, signal.SIG_DFL)
                        os.dup2(child_end.fileno(), 0)
                        os.dup2(0, 1)
                        child_end.close()
                        serve_tasks(handle)
                    finally:
                        os._exit(0)
                self._requests = self._replies = parent_end.makefile("rwb")
            self._process = psutil.Process(pid)
            self._tracker.register(pid)


@contextmanager
def open_subprocess_pool(job: Job, worker_count: int) -> Iterator[Pool]:
    """Start up to ``worker_count`` workers on demand, and end them with all that they started."""
    handle, workers = JobHandle(job, is_local=True), dict[int, _Worker]()
    with suppress(UsageError if hasattr(os, "fork") else ()):  # type: ignore[arg-type]
        handle.serialize()

    def run_in_worker(task: object) -> Any:
        thread_id = threading.get_ident()
        if thread_id not in workers:
            workers[thread_id] = _Worker(handle, tracker)
        try:
            result, error = workers[thread_id].run_task(task)
        except EOFError, OSError, pickle.UnpicklingError:
            raise TaskLostError(
                f"Workers died {MAX_ATTEMPTS} times on the same batch of {job.label}. The last "
                f"{describe_exit(workers.pop(thread_id).close())}."
            ) from None
        if error is not None:
            raise error
        return result

    with ProcessTracker() as tracker:
        threads = ThreadPoolExecutor(worker_count)
        try:
            yield Pool(lambda task: threads.submit(run_in_worker, task), lambda: worker_count)
        finally:
            tracker.terminate_all()
            threads.shutdown(cancel_futures=True)
            for worker in workers.values():
                worker.close()
