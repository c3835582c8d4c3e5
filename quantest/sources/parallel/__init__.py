"""Runs tasks in workers, and takes their results in order: quick tasks are not a random sample."""

from contextlib import AbstractContextManager

from quantest.core.source_options import DrawOptions
from quantest.sources.parallel.executors import open_executor_pool
from quantest.sources.parallel.pool import Job, Pool
from quantest.sources.parallel.subprocesses import open_subprocess_pool


def open_pool(job: Job, drawing: DrawOptions) -> AbstractContextManager[Pool]:
    """Open the workers that ``drawing`` asks for: a cluster, an executor or subprocesses."""
    if drawing.cluster is not None:
        from quantest.sources.parallel.cluster import open_cluster_pool

        return open_cluster_pool(job, drawing.cluster, drawing.jobs)
    if drawing.executor is not None:
        return open_executor_pool(job, drawing.executor, drawing.jobs)
    return open_subprocess_pool(job, drawing.jobs or 1)
