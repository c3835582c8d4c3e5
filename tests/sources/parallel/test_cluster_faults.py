"""Clusters that lose batches, fall silent, or have workers that are not fit."""

import asyncio
import logging
import os
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

import quantest
from quantest import SourceError
from quantest.sources.parallel import cluster as clusters
from quantest.sources.parallel import dask_worker, dispatcher
from quantest.sources.parallel.serialization import JobHandle

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")

UNIFORM = {"n": 40, "p": 0.5, "seed": 1}


def uniform(n, rng):
    return rng.random(n)


def create_local_cluster(workers, processes):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=processes,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )


@pytest.fixture
def cluster():
    """Its one worker is in this process, where a test can reach into it."""
    with create_local_cluster(1, processes=False) as cluster:
        yield cluster


@pytest.fixture
def frequent_polls(monkeypatch):
    monkeypatch.setattr(dispatcher, "_TASK_POLL_SECONDS", 0.1)


@pytest.fixture
def sent(cluster):
    """What the worker is told to compute. It ignores the first `sent.ignored` of them."""

    class Sent(list):
        ignored = 0

    sent, handlers = Sent(), cluster.workers[0].stream_handlers
    compute = handlers["compute-task"]

    def receive(**message):
        sent.append(message)
        if len(sent) > sent.ignored:
            compute(**message)

    handlers["compute-task"] = receive
    return sent


@pytest.fixture
def join(cluster, tmp_path):
    """Starts a worker whose `import quantest` runs this text."""
    with ExitStack() as stack:

        def start(name, text):
            (directory := tmp_path / name).mkdir()
            (directory / "quantest.py").write_text(text)
            worker = subprocess.Popen(
                [
                    *(sys.executable, "-m", "distributed.cli.dask_worker"),
                    *(cluster.scheduler_address, "--name", name, "--no-nanny", "--nthreads", "1"),
                    *("--host", "127.0.0.1", "--no-dashboard"),
                    *("--dashboard-address", "127.0.0.1:0"),
                ],
                cwd=directory,
            )
            stack.enter_context(worker)
            stack.callback(worker.kill)

        yield start


def test_a_batch_that_only_the_scheduler_thinks_is_running(
    cluster, sent, frequent_polls, get_seeded_fields
):
    sent.ignored = 1
    remote = quantest.estimate(uniform, cluster=cluster.scheduler_address, **UNIFORM)
    assert get_seeded_fields(remote) == get_seeded_fields(quantest.estimate(uniform, **UNIFORM))
    assert not any(message["who_has"] for message in sent), "a batch depends on a task"


def test_a_batch_that_is_always_lost_is_an_error(cluster, sent, frequent_polls):
    sent.ignored = float("inf")
    with pytest.raises(SourceError, match="3 times, and no worker was running it"):
        quantest.estimate(uniform, cluster=cluster.scheduler_address, **UNIFORM)


@pytest.mark.parametrize("answers", [True, False])
def test_a_long_batch_and_one_behind_it_are_not_taken_for_lost(answers, cluster, sent, monkeypatch):
    monkeypatch.setattr(dispatcher, "_TASK_POLL_SECONDS", 0.2)
    worker, polls = cluster.workers[0], []
    run, worker.enough = worker.handlers["run"], threading.Event()

    async def intercept_poll(comm, **message):
        if b"list_held_tasks" in message["function"]:
            polls.append(message)
            if len(polls) > 2 * dispatcher._MAX_MISSED_POLLS:
                worker.enough.set()
            if not answers:
                return comm.abort()
        return await run(comm, **message)

    def slow():
        return float(distributed.get_worker().enough.wait())

    worker.handlers["run"] = intercept_poll
    try:
        quantest.estimate(slow, n=2, batch_size=1, cluster=cluster.scheduler_address)
    finally:
        worker.enough.set()
    assert len(sent) == 2


def test_the_job_is_sent_once_and_is_not_left_behind(cluster, sent, monkeypatch):
    transfers, reduce = [], JobHandle.__reduce__
    monkeypatch.setattr(JobHandle, "__reduce__", lambda self: transfers.append(1) or reduce(self))
    monkeypatch.setattr(dispatcher, "_CLOSE_SECONDS", 60)
    monkeypatch.setattr(dask_worker, "_handles", {})
    quantest.estimate("random:random", batch_size=1, cluster=cluster.scheduler_address, **UNIFORM)
    assert len(sent) > len(transfers) == 1
    assert not dask_worker._handles


def test_a_worker_that_has_lost_the_job_gets_it_again(cluster, monkeypatch, get_seeded_fields):
    class EvictingDict(dict):
        asked = 0

        def get(self, token):
            self.asked += 1
            if self.asked == 2:
                self.clear()
            return super().get(token)

    monkeypatch.setattr(dask_worker, "_handles", kept := EvictingDict())
    options = {"batch_size": 4, **UNIFORM}
    remote = quantest.estimate(uniform, cluster=cluster.scheduler_address, **options)
    assert kept.asked > 2
    assert get_seeded_fields(remote) == get_seeded_fields(quantest.estimate(uniform, **options))


def test_the_successor_of_the_only_worker_finishes_the_run(tmp_path, get_seeded_fields):
    def loss(n, rng, flag):
        if not os.path.exists(flag):
            open(flag, "w").close()
            os._exit(1)
        return rng.random(n)

    options = {"args": {"flag": str(tmp_path / "killed")}, **UNIFORM}
    with create_local_cluster(1, processes=True) as cluster, ThreadPoolExecutor(1) as thread:
        run = thread.submit(quantest.estimate, loss, cluster=cluster.scheduler_address, **options)
        while not (run.done() or (tmp_path / "killed").exists()):
            time.sleep(0.02)
        cluster.scale(2)  # The nanny cannot be relied on to start one.
        assert get_seeded_fields(run.result()) == get_seeded_fields(
            quantest.estimate(loss, **options)
        )


def test_incompatible_workers_are_named_and_left_running(
    cluster, join, sent, wait_until, monkeypatch
):
    monkeypatch.setattr(dispatcher, "_CONNECT_SECONDS", 60)
    join("bare", "raise ModuleNotFoundError(\"No module named 'quantest'\")")
    join("old", "__version__ = '0.0.1'")
    wait_until(lambda: len(cluster.scheduler.workers) == 3)
    where = dict(cluster.scheduler.aliases)
    with pytest.raises(SourceError) as caught:
        quantest.estimate(uniform, cluster=cluster.scheduler_address, **UNIFORM)
    assert f"{where['bare']} cannot import it: No module named 'quantest'" in str(caught.value)
    assert f"{where['old']} has quantest 0.0.1" in str(caught.value)
    assert f"{where[0]} " not in str(caught.value)
    with distributed.Client(cluster, set_as_default=False) as client:
        assert len(client.run(os.getpid)) == 3
    assert not sent


def test_an_incompatible_worker_that_joins_later(cluster, join, sent, wait_until):
    with ThreadPoolExecutor(1) as thread:
        endless = {"n": 1e9, "batch_size": 1, "max_time": 100, "p": 0.5}
        run = thread.submit(
            quantest.estimate, "random:random", cluster=cluster.scheduler_address, **endless
        )
        wait_until(lambda: len(sent) > 3)
        join("old", "__version__ = '0.0.1'")
        with pytest.raises(SourceError, match=r"has quantest 0\.0\.1") as caught:
            run.result()
    assert caught.value.result is not None
    assert "old" in cluster.scheduler.aliases


def test_a_server_that_accepts_and_says_nothing(monkeypatch):
    monkeypatch.setattr(dispatcher, "_CONNECT_SECONDS", 0.3)
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(SourceError, match="Cannot reach a Dask scheduler"):
            quantest.estimate(uniform, cluster=address)


def test_a_scheduler_that_stops_answering(cluster, monkeypatch):
    monkeypatch.setattr(dispatcher, "_WORKER_TIMEOUT_SECONDS", 0.3)
    is_unfrozen = threading.Event()

    async def freeze(**_):
        while not is_unfrozen.is_set():
            await asyncio.sleep(0.02)

    cluster.scheduler.handlers.update(ncores=freeze, broadcast=freeze)
    try:
        with pytest.raises(SourceError, match="was lost"):
            quantest.estimate(uniform, cluster=cluster.scheduler_address)
    finally:
        is_unfrozen.set()


def test_a_cluster_without_workers(monkeypatch):
    monkeypatch.setattr(dispatcher, "_WORKER_TIMEOUT_SECONDS", 1)
    with (
        create_local_cluster(0, False) as cluster,
        pytest.raises(SourceError, match="has had no worker"),
    ):
        quantest.estimate(uniform, cluster=cluster.scheduler_address)


def test_overlapping_runs_leave_the_hosts_log_levels(caplog):
    caplog.set_level(logging.INFO, "distributed")
    logger = logging.getLogger("distributed")
    with ExitStack() as first, ExitStack() as second:
        first.enter_context(clusters._suppress_dask_logs())
        second.enter_context(clusters._suppress_dask_logs())
        first.close()
        assert logger.level == logging.CRITICAL
    assert logger.level == logging.INFO
