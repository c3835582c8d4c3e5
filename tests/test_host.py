"""A run neither hangs nor leaves a trace in the program that called it."""

import asyncio
import contextlib
import io
import os
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import quantest
from quantest.core import halting
from quantest.methods import registry
from quantest.sources.memory import MemorySource
from quantest.sources.runtime.global_state import serialize_random_states
from quantest.window.window import Storage, Window

DRAWS = {
    "normal": lambda n, rng: rng.normal(size=n),
    "tied": lambda n, rng: rng.poisson(2, n),
    "heavy": lambda n, rng: rng.standard_cauchy(n),
    "global states": lambda n, rng: np.random.exponential(size=n) + random.random() / 1e6,
}
NEEDS = {"control": {"controls": {"c": "uniform"}}, "weighted": {"weights": "w"}}


def host_state():
    handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    return sys.stdout, sys.stderr, handlers, blocked, serialize_random_states()


@pytest.mark.slow
@pytest.mark.parametrize("method", registry.NAMES)
@settings(max_examples=4)
@given(
    law=st.sampled_from(list(DRAWS)),
    n=st.sampled_from([1, 7, 300, 2001, 10093]),
    p=st.sampled_from([0.001, 0.099, 0.5, 0.9, 0.999]),
    confidence=st.sampled_from([0.5, 0.95, 0.9999]),
    seed=st.integers(0, 2**32),
)
def test_bounds_are_in_order_and_the_host_is_untouched(method, law, n, p, confidence, seed):
    law = "normal" if law == "global states" and registry.load(method).steers else law

    def sampler(n, rng):
        return {"x": DRAWS[law](n, rng), "c": rng.random(n), "w": np.ones(n)}

    def run(_=None):
        options = {"n": n, "p": p, "confidence": confidence, "seed": seed, "max_time": 200}
        if registry.load(method).steers:  # Its pilot counts.
            options |= {"n": n + 12_000, "p": min(max(p, 0.1), 0.99)}
        result = quantest.estimate(
            sampler, method=method, column="x", **NEEDS.get(method, {}), **options
        )
        return result.to_dict()["quantiles"], result.quantiles[0]

    before = host_state()
    rows, row = run()
    assert row.lower <= row.upper
    assert host_state() == before
    with ThreadPoolExecutor(2) as pool:
        others = pool.map(run, range(2))
        assert [run()[0], *(other for other, _ in others)] == [rows] * 3
    assert host_state() == before


@pytest.mark.slow
def test_samplers_on_the_global_states_repeat_in_threads():
    def sampler():
        time.sleep(0)
        return random.random() + np.random.random()

    def run(seed):
        return quantest.estimate(sampler, n=600, seed=seed).quantiles

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(4))) == list(map(run, range(4)))


@pytest.mark.parametrize("run_is_in_main", [True, False])
def test_another_threads_prints_stay_on_stdout(run_is_in_main, monkeypatch):
    monkeypatch.setattr(sys, "stdout", out := io.StringIO())
    drawing, printed = threading.Event(), threading.Event()

    def sampler(rng):
        drawing.set()
        printed.wait()
        return rng.random()

    def host():
        drawing.wait()
        print("host")
        printed.set()

    jobs = [host, lambda: quantest.estimate(sampler, n=3)]
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(jobs[not run_is_in_main])
        jobs[run_is_in_main]()
        other.result()
    assert (out.getvalue(), sys.stdout) == ("host\n", out)


@pytest.mark.slow
def test_samplers_that_wait_for_each_other_do_not_hang():
    both = threading.Barrier(2)

    def sampler(rng):
        both.wait(60)
        return rng.random()

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda _: quantest.estimate(sampler, n=1).n, range(2))) == [1, 1]


def test_a_run_inside_a_sampler_leaves_its_draws_alone():
    def outer():
        first = random.random()
        with ThreadPoolExecutor(2) as pool:
            quantest.estimate(random.random, n=5, executor=pool)
        quantest.estimate(random.random, n=5)
        return first + random.random()

    def plain():
        return random.random() + random.random()

    nested, alone = (quantest.estimate(each, n=8, seed=1).quantiles for each in (outer, plain))
    assert nested == alone


def test_an_outer_time_limit_ends_an_inner_run():
    def outer():
        return quantest.estimate(DRAWS["normal"], n=1e12).n

    with pytest.raises(quantest.SourceError, match="before --max-time"):
        quantest.estimate(outer, max_time=0.2)


def test_a_sampler_may_point_stderr_at_stdout(capsys):
    def sampler(rng):
        with contextlib.redirect_stderr(sys.stdout):
            print("note", file=sys.stderr)
        return rng.random()

    quantest.estimate(sampler, n=1)
    assert capsys.readouterr() == ("", "note\n")


def test_max_time_breaks_a_call_without_waking_asyncios_handler():
    async def host():
        heard = []
        asyncio.get_running_loop().add_signal_handler(signal.SIGINT, heard.append, "SIGINT")
        with pytest.raises(quantest.SourceError, match="before --max-time"):
            quantest.estimate(lambda: time.sleep(1000), max_time=0.1)
        await asyncio.sleep(0.05)
        return heard

    assert asyncio.run(host()) == []


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")  # The child takes no lock.
def test_a_forked_child_gets_the_hosts_handlers():
    ours = signal.getsignal(signal.SIGINT)

    def sampler():
        if not (child := os.fork()):
            blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [])
            os._exit(signal.getsignal(signal.SIGINT) is not ours or signal.SIGINT in blocked)
        return os.waitpid(child, 0)[1]

    assert quantest.estimate(sampler, n=2).columns[0].max == 0


@pytest.mark.slow
def test_a_sampler_with_a_process_pool(cli, tmp_path):
    (tmp_path / "model.py").write_text(
        "import multiprocessing, time\n"
        "def loss(rng):\n"
        "    with multiprocessing.get_context('fork').Pool(2) as pool:\n"
        "        pool.apply_async(time.sleep, [1000])\n"
        "        return pool.apply(abs, [rng.normal()])\n"
    )
    done = cli("run", "model.py:loss", "-n", 20, "--format", "json", timeout=60)
    assert (done.json["n"], done.err) == (20, "")


def late_step():
    """The median leaves the window that the first half chose."""
    return np.random.default_rng(1).normal(size=4_000_000) + np.repeat([0, 3], 2_000_000)


def test_a_signal_ends_the_second_reading(monkeypatch):
    readings, batches = [], MemorySource.read_batches

    def counted(self):
        readings.append(0)
        for batch in batches(self):
            readings[-1] += 1
            if readings[1:] == [1]:
                signal.raise_signal(signal.SIGINT)
            yield batch

    monkeypatch.setattr(MemorySource, "read_batches", counted)
    with pytest.raises(quantest.Interrupted) as raised:
        quantest.estimate(late_step(), p=0.5, method="binomial")
    assert readings[1] == 1
    assert not raised.value.result.quantiles[0].exact


def test_an_overdue_run_does_not_search_its_spool(monkeypatch):
    values = late_step()
    window = Window([0.5], Storage(spool=values.size))
    window.add(values)
    rank = np.array([values.size // 2])
    with halting.StopSignals(200).listening():
        exact, also = window.snapshot().bracket(rank)
        monkeypatch.setattr(halting, "_GRACE_SECONDS", -1e9)
        low, high = window.snapshot().bracket(rank)
    assert low < exact == also < high


def run_main(setup, *arguments):
    code = f"import quantest.cli, quantest.api\n{setup}\nquantest.cli.main()"
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "code"), [("KeyError", 70), ("GeneratorExit", 70), ("KeyboardInterrupt", 130)]
)
def test_a_fault_of_our_own_is_no_failed_assertion(fault, code):
    done = run_main(f"def plan(**_): raise {fault}\nquantest.api.plan = plan", "plan")
    assert done.returncode == code
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("path", [r"C:\x.csv", "C:/data/x.csv"])
def test_a_missing_windows_path_is_no_module(path):
    with pytest.raises(quantest.UsageError, match="There is no file"):
        quantest.estimate(path)
