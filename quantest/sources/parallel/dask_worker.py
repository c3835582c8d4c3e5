"""The functions that run on a Dask worker, once it is known to have this version of quantest."""

import random
import sys
import time
from typing import Any

from quantest.sources.parallel.serialization import JobHandle

_JOB_EXPIRY_SECONDS = 600  # A run that has not polled for so long was killed.
_QUEUED_STATES = ("ready", "constrained")  # Of a task that only lacks a free thread
# Their threads draw from the global state of ``random`` while tasks run.
_MODULES_USING_RANDOM = (
    "dask.sizeof",
    "distributed.utils_comm",
    "distributed.comm.core",
    "distributed.protocol.compression",
)

_handles: dict[str, JobHandle] = {}
_last_poll_times: dict[str, float] = {}


class JobMissingError(Exception):
    """A worker does not hold the run's job. The argument is that worker's address."""


def isolate_dask_generator() -> None:
    """Give Dask a generator of its own, since its draws would shift a seeded sampler's values."""
    generator = random.Random()
    for names in (vars(sys.modules[name]) for name in _MODULES_USING_RANDOM if name in sys.modules):
        if names.get("random") is random:
            names["random"] = generator
        if "randint" in names:
            names["randint"] = generator.randint


def store_job(handle: JobHandle) -> None:
    """Hold a run's job for its tasks, and discard the jobs that have expired."""
    isolate_dask_generator()
    for token, poll_time in _last_poll_times.copy().items():
        if time.monotonic() - poll_time > _JOB_EXPIRY_SECONDS:
            discard_job(token)
    _handles[handle.token], _last_poll_times[handle.token] = handle, time.monotonic()


def discard_job(token: str) -> None:
    _handles.pop(token, None)
    _last_poll_times.pop(token, None)


def run_task(token: str, task: object) -> Any:
    """Run ``task`` of the job that is stored under ``token``."""
    from distributed import get_worker

    worker: Any = get_worker()
    if (handle := _handles.get(token)) is None:
        raise JobMissingError(worker.address)
    state = worker.state.tasks.get(worker.get_current_task())
    # Dask cannot stop a running task, but it marks one that nobody waits for.
    return handle.run_task(task, lambda: getattr(state, "state", None) == "cancelled")


def list_held_tasks(
    token: str, pending: list[str], finished: list[str], dask_worker: Any
) -> list[str]:
    """List the keys that run here, are queued behind one that does, or have their result here."""
    _last_poll_times[token] = time.monotonic()
    tasks, running = dask_worker.state.tasks, dask_worker.active_keys
    queued = {key for key in pending if key in tasks and tasks[key].state in _QUEUED_STATES}
    return [
        *(key for key in pending if key in running or (running and key in queued)),
        *(key for key in finished if key in dask_worker.data),
    ]
