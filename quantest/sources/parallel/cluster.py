"""Opens a pool on a Dask cluster: the user's, or one that is started for this run."""

import logging
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib import import_module
from typing import Any

from quantest.errors import UsageError
from quantest.sources.parallel.pool import Job, Pool
from quantest.sources.parallel.serialization import JobHandle
from quantest.sources.processes.tracker import ProcessTracker
from quantest.sources.runtime.import_scope import get_host_path

_LOOPBACK = "127.0.0.1"
_CLOSE_SECONDS = 5  # For the scheduler. Its workers have been terminated by then.
_LOGGER_NAMES = ("distributed", "distributed.client", "distributed.gc")  # Each has its own level.

_logging_lock = threading.Lock()
_silenced_run_count = 0
_host_log_levels = ExitStack()


@contextmanager
def open_cluster_pool(job: Job, address: str, worker_count: int | None) -> Iterator[Pool]:
    """Connect to the cluster at ``address``, or start ``worker_count`` workers if it is "local"."""
    try:
        comm = import_module("distributed").comm
        if address != "local":
            comm.get_address_host(address)
    except ImportError:
        raise UsageError("--cluster needs Dask: pip install 'quantest[cluster]'.") from None
    except (ValueError, TypeError) as error:
        raise UsageError(
            f"--cluster takes local or an address such as tcp://host:8786, not {address!r}: {error}"
        ) from None
    from quantest.sources.parallel.dispatcher import Dispatcher

    handle = JobHandle(job, is_local=address == "local")
    handle.serialize()
    with _suppress_dask_logs(), ExitStack() as stack:
        scheduler = address
        if handle.is_local:
            scheduler = stack.enter_context(_start_local_cluster(worker_count))
        with closing(Dispatcher(handle, scheduler, address)) as dispatcher:
            yield Pool(dispatcher.submit, dispatcher.count_threads)


@contextmanager
def _suppress_dask_logs() -> Iterator[None]:
    """Silence Dask, which logs each connection, and a traceback for each one that is lost.

    Runs may overlap in threads, so the first changes the levels and the last restores them.
    """
    global _silenced_run_count
    with _logging_lock:
        if not _silenced_run_count:
            for logger in map(logging.getLogger, _LOGGER_NAMES):
                _host_log_levels.callback(logger.setLevel, logger.level)
                logger.setLevel(logging.CRITICAL)
        _silenced_run_count += 1
    try:
        yield
    finally:
        with _logging_lock:
            _silenced_run_count -= 1
            if not _silenced_run_count:
                _host_log_levels.close()


@contextmanager
def _start_local_cluster(worker_count: int | None) -> Iterator[str]:
    """Start a scheduler in this process and workers in a session. Yield the scheduler's address."""
    import distributed
    from dask.system import CPU_COUNT

    cluster: Any = distributed.LocalCluster(  # type: ignore[no-untyped-call]
        n_workers=0,
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=False,  # Dask's own way is not safe when runs overlap.
    )
    try:
        with ExitStack() as reaper, ProcessTracker() as tracker:
            nannies = tracker.start(
                [
                    *(sys.executable, "-m", "distributed.cli.dask_worker"),
                    cluster.scheduler_address,
                    f"--nworkers={worker_count or CPU_COUNT}",
                    f"--host={_LOOPBACK}",
                    f"--dashboard-address={_LOOPBACK}:0",
                    f"--local-directory={tracker.directory.name}",
                    *("--nthreads=1", "--memory-limit=0", "--no-dashboard"),
                ],
                stdin=subprocess.DEVNULL,
                stdout=2,
                env={
                    **os.environ,
                    "PYTHONPATH": os.pathsep.join(get_host_path()),
                    "PYTHONUNBUFFERED": "1",
                    "DASK_LOGGING__DISTRIBUTED": "critical",
                    "DASK_DISTRIBUTED__WORKER__DAEMON": "False",  # A sampler may start processes.
                },
            )
            reaper.callback(nannies.wait)
            yield cluster.scheduler_address
    finally:
        with suppress(TimeoutError):
            cluster.close(timeout=_CLOSE_SECONDS)
