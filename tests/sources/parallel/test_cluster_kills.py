"""QUANTEST_KILL_RUNS=200 makes the long version."""

import os
from contextlib import contextmanager

import pytest

import quantest

pytestmark = pytest.mark.slow

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

RUNS = int(os.environ.get("QUANTEST_KILL_RUNS", "2"))

KILLER = """
import os, signal

def loss(n, rng, size, flag):
    if n >= size and not os.path.exists(flag):
        open(flag, "w").close()
        os.kill(os.getpid(), signal.SIGKILL)
    return rng.exponential(size=n)
"""


@pytest.fixture(autouse=True)
def quick_restarts():
    """A worker that is forked with its imports done starts many times faster."""
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        modules = ["distributed", "quantest.sources.python.worker"]
        distributed.utils.get_mp_context().set_forkserver_preload(modules)
        yield


@contextmanager
def start_two_workers():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def has_all_workers(client):
    """Dask's nanny sometimes fails to replace a worker."""
    try:
        client.wait_for_workers(2, timeout=20)
    except TimeoutError:
        return False
    return True


@pytest.mark.timeout(120 + 60 * RUNS)
def test_a_worker_killed_midway_changes_nothing(model, tmp_path, get_seeded_fields):
    model(KILLER)
    seeds = list(range(RUNS))
    while seeds:
        with start_two_workers() as client:
            while seeds and has_all_workers(client):
                seed = seeds.pop()
                flag = tmp_path / f"killed-{seed}"
                args = {"size": 256 >> seed % 5, "flag": str(flag)}
                options = {"n": 20_000, "seed": seed, "args": args}
                remote = quantest.estimate(
                    "model.py:loss", cluster=client.scheduler.address, **options
                )
                assert flag.exists()
                assert get_seeded_fields(remote) == get_seeded_fields(
                    quantest.estimate("model.py:loss", **options)
                )
