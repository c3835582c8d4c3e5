import os
import random
import socket
import subprocess
import sys

import pytest

import quantest
from quantest import SourceError, UsageError
from quantest.sources.parallel import dask_worker, dispatcher

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def address():
    dask_worker.isolate_dask_generator()  # The scheduler shares this process with our samplers.
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        yield cluster.scheduler_address


@pytest.mark.parametrize(
    ("sampler", "n"), [("numpy.random:standard_normal", 3e6), ("random:random", 500)]
)
def test_a_cluster_gives_the_result_of_any_jobs(sampler, n, address, get_seeded_fields):
    one, two, many = (
        get_seeded_fields(quantest.estimate(sampler, n=n, seed=1, **where))
        for where in ({"jobs": 1}, {"jobs": 2}, {"cluster": address})
    )
    assert one == two == many


def test_dasks_own_draws_are_not_taken_from_the_sampler(address):
    def sizing():
        import dask.sizeof

        dask.sizeof.sizeof(list(range(99)))  # As a worker's other thread may at any time
        return random.random()

    remote = quantest.estimate(sizing, n=5, seed=1, cluster=address)
    assert remote.quantiles == quantest.estimate(random.random, n=5, seed=1).quantiles


def test_a_file_and_its_sibling_module_reach_workers_that_lack_them(
    address, model, get_seeded_fields
):
    model("from random import random\ndef noise():\n    return random()\n", "neighbour.py")
    model("import neighbour\ndef loss(shift):\n    return shift + neighbour.noise()\n")
    options = {"n": 100, "seed": 1, "args": {"shift": 3}}
    remote = quantest.estimate("model.py:loss", cluster=address, **options)
    assert get_seeded_fields(remote) == get_seeded_fields(
        quantest.estimate("model.py:loss", **options)
    )


def test_commands_run_on_the_workers(address, uniform_command, draw_columns):
    values = draw_columns(None, 60, cmd=uniform_command, cluster=address)["value"]
    assert values.tolist() == draw_columns(None, 60, cmd=uniform_command)["value"].tolist()


def test_a_command_that_nobody_waits_for_is_ended(address, sh, tmp_path, wait_until):
    ended = tmp_path / "ended"
    script = f"trap 'touch {ended}; exit' TERM; kill -INT {os.getpid()}; sleep 600 & wait"
    with pytest.raises(KeyboardInterrupt):
        quantest.estimate(cmd=sh(script), cluster=address, n=1)
    wait_until(ended.exists)


def test_a_workers_error_shows_the_users_traceback(address):
    with pytest.raises(SourceError, match="ZeroDivisionError"):
        quantest.estimate(lambda: 1 / 0, cluster=address)


def test_an_unreachable_cluster(monkeypatch):
    monkeypatch.setattr(dispatcher, "_CONNECT_SECONDS", 0.3)
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
    with pytest.raises(SourceError, match="Cannot reach a Dask scheduler"):
        quantest.estimate("random:random", cluster=f"tcp://127.0.0.1:{port}")


def test_a_malformed_address():
    with pytest.raises(UsageError, match="tcp://host:8786"):
        quantest.estimate("random:random", cluster="127.0.0.1:port")


def test_without_dask(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(UsageError, match=r"quantest\[cluster\]"):
        quantest.estimate("random:random", cluster="local")


def test_tls_without_certificates_leaves_no_client_open():
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tls://127.0.0.1:{server.getsockname()[1]}"
        command = [sys.executable, "-m", "quantest", "run", "random:random", "--cluster", address]
        ended = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (ended.returncode, "TLS" in ended.stderr) == (4, True)
    assert "Traceback" not in ended.stderr
