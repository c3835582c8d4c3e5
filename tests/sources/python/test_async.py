"""Samplers and timed functions whose results must be awaited."""

import asyncio
import gc
import os
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

import quantest
from quantest import SourceError, UsageError
from tests.helpers import codes, verdict


def plain(rng):
    return rng.random()


async def uniform(rng):
    await asyncio.sleep(0)
    return rng.random()


async def uniforms(n, rng):
    await asyncio.sleep(0)
    return rng.random(n)


async def from_global_state():
    await asyncio.sleep(0)
    return random.random()


async def forgets_to_await(rng):
    return uniform(rng)


async def process(rng):
    while True:
        yield await uniform(rng)


def plain_process(rng):
    while True:
        yield rng.random()


async def echo(value):
    return value


class Model:
    async def __call__(self, rng):
        return await uniform(rng)


class Awaitable:
    def __init__(self, rng):
        self.rng = rng

    def __await__(self):
        return uniform(self.rng).__await__()


# Each asynchronous sampler, and the plain one that makes the same draws
EQUIVALENTS = {
    "async def": (uniform, plain),
    "lambda": (lambda rng: uniform(rng), plain),
    "partial": (partial(uniform), plain),
    "callable object": (Model(), plain),
    "own awaitable": (lambda rng: Awaitable(rng), plain),
    "nested coroutine": (forgets_to_await, plain),
    "task": (lambda rng: asyncio.create_task(echo(rng.random())), plain),
    "gather": (
        lambda rng: asyncio.gather(echo(rng.random()), uniform(rng)),
        lambda rng: [rng.random(), rng.random()],
    ),
    "batch size": (uniforms, lambda n, rng: rng.random(n)),
    "global state": (from_global_state, random.random),
    "seed": (lambda seed: echo(seed), lambda seed: seed),
    "generator": (process, plain_process),
    "returned generator": (lambda rng: process(rng), lambda rng: plain_process(rng)),
    "own asyncio.run": (lambda rng: asyncio.run(uniform(rng)), plain),
}
# As for a coroutine that was never awaited
pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")


def run_in_running_loop(job):
    """Do a job as a notebook's cell does: in a task, without yielding to the loop."""

    async def cell():
        loop, task = asyncio.get_running_loop(), asyncio.current_task()
        try:
            return job()
        finally:
            await asyncio.sleep(0)
            assert (asyncio.get_running_loop(), asyncio.current_task()) == (loop, task)

    return asyncio.run(cell())


HOSTS = pytest.mark.parametrize(
    "host", [lambda job: job(), run_in_running_loop], ids=["script", "running loop"]
)


def estimate_median(sampler, **options):
    result = quantest.estimate(sampler, **{"n": 200, "p": 0.5, "seed": 1, **options})
    return result.quantiles[0].estimate, result.quantiles[0].upper, codes(result)


@pytest.mark.slow
@pytest.mark.parametrize("name", EQUIVALENTS)
def test_an_asynchronous_sampler_gives_what_its_synchronous_equivalent_does(name):
    sampler, equivalent = EQUIVALENTS[name]
    assert estimate_median(sampler) == estimate_median(equivalent)
    if name != "own asyncio.run":
        assert run_in_running_loop(lambda: estimate_median(sampler)) == estimate_median(equivalent)


@pytest.mark.slow
@HOSTS
@pytest.mark.parametrize("name", ["async def", "gather", "batch size"])
def test_workers_give_the_same(name, host):
    sampler, equivalent = EQUIVALENTS[name]
    estimate_median(sampler, n=1)  # The coordinator has a loop when the workers start.
    assert host(lambda: estimate_median(sampler, jobs=2)) == estimate_median(equivalent)


def test_threads_give_the_same():
    with ThreadPoolExecutor(2) as executor:
        assert estimate_median(uniform, executor=executor) == estimate_median(plain)


def test_chains_give_the_same():
    assert estimate_median(process, chains=2) == estimate_median(plain_process, chains=2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["async def", "batch size"])
@pytest.mark.parametrize("method", ["rare", "sobol"])
def test_steering_gives_the_same(name, method):
    sampler, equivalent = EQUIVALENTS[name]
    options = {"method": method, "p": 0.99, "n": 600}
    assert estimate_median(sampler, **options) == estimate_median(equivalent, **options)


def test_all_calls_of_a_comparison_share_one_loop():
    loops = set()

    async def side(rng, shift=0):
        loops.add(asyncio.get_running_loop())
        return shift + await uniform(rng)

    async def stream(rng):
        while True:
            yield await side(rng)

    result = quantest.compare(side, partial(side, shift=5), stream, n=100, p=0.5, seed=1)
    assert len(loops) == 1
    assert [round(row.estimate - 0.5) for row in result.quantiles] == [0, 5, 0]


@HOSTS
@pytest.mark.parametrize(
    "wrap",
    [lambda f: f, lambda f: lambda: f(), lambda f: lambda: asyncio.gather(f())],
    ids=["async def", "lambda", "gather"],
)
def test_the_wait_is_timed_and_the_loop_is_not(wrap, host, monkeypatch):
    now = [0.0]
    submit = asyncio.BaseEventLoop.create_task

    def submit_slowly(loop, coroutine, **keywords):
        if coroutine.__name__ != "handler":
            now[0] += 1000
        return submit(loop, coroutine, **keywords)

    async def handler():
        await asyncio.sleep(0)
        now[0] += 20

    monkeypatch.setattr(asyncio.BaseEventLoop, "create_task", submit_slowly)
    monkeypatch.setattr("quantest.sources.python.sampler.get_clock", lambda _: lambda: now[0])
    result = host(lambda: quantest.estimate(wrap(handler), measure="time", n=20, p=0.5))
    assert (result.columns[0].min, result.columns[0].max) == (20, 20)


@pytest.mark.slow
def test_a_slow_handler_fails_its_limit():
    result = quantest.estimate(lambda: asyncio.sleep(0.02), measure="time", assertions="p95 < 5ms")
    assert verdict(result) == "fail"


def test_a_timed_function_that_is_only_sometimes_asynchronous_is_awaited():
    waits = iter([None, None, 0.01])
    result = quantest.estimate(
        lambda: (wait := next(waits)) and asyncio.sleep(wait), measure="time", n=3, p=0.5
    )
    assert result.columns[0].max >= 0.01


@pytest.mark.parametrize("sampler", [process, lambda rng: process(rng)], ids=["own", "returned"])
def test_an_asynchronous_generator_is_not_timed(sampler):
    with pytest.raises(UsageError, match="generator"):
        quantest.estimate(sampler, measure="time", n=5)


def test_a_generator_runs_in_one_task_and_is_closed(caplog):
    tasks, closed = set(), []

    async def stream(rng):
        try:
            async with asyncio.TaskGroup():
                while True:
                    tasks.add(asyncio.current_task())
                    yield rng.random()
        finally:
            closed.append(await echo(True))

    assert quantest.estimate(stream, n=50).n == 50
    assert len(tasks) == 1 and closed == [True]
    tasks.clear()
    gc.collect()  # asyncio logs a task's unseen error when the task is freed.
    assert not caplog.records


def test_an_asynchronous_iterator_is_read_to_its_end():
    async def three():
        for value in (3, 1, 2):
            yield value

    result = quantest.estimate(three(), p=0.5)
    assert (result.n, result.stop, result.quantiles[0].estimate) == (3, "end-of-input", 2)


async def sleep_forever():
    await asyncio.sleep(1000)


async def blocks():
    time.sleep(1000)


def create_hanging_sampler(count, hang, cleaned_up):
    calls = iter(range(count, -1, -1))

    async def sampler(rng):
        if not next(calls):
            try:
                await hang()
            finally:
                cleaned_up.append(await echo(True))
        return rng.random()

    return sampler


@pytest.mark.slow
@HOSTS
@pytest.mark.parametrize(("hang", "expected_cleanup"), [(sleep_forever, [True]), (blocks, [])])
def test_the_time_limit_ends_a_call_that_hangs(hang, expected_cleanup, host):
    cleaned_up = []
    estimate_median(uniform, n=1)  # The imports must not use up the time.
    result = host(
        lambda: quantest.estimate(create_hanging_sampler(2, hang, cleaned_up), max_time=0.3)
    )
    assert (result.stop, result.n, cleaned_up) == ("max-time", 2, expected_cleanup)
    assert estimate_median(uniform) == estimate_median(plain)  # Later runs are not blocked.


@HOSTS
def test_ctrl_c_gives_the_result_so_far(host):
    async def interrupted():
        asyncio.get_running_loop().call_soon(os.kill, os.getpid(), signal.SIGINT)
        await sleep_forever()

    def run():
        with pytest.raises(quantest.Interrupted) as caught:
            quantest.estimate(create_hanging_sampler(5, interrupted, cleaned_up))
        return caught.value.result

    cleaned_up = []
    assert (host(run).n, cleaned_up) == (5, [True])


@pytest.mark.parametrize("error", [ValueError, asyncio.CancelledError])
def test_a_failure_shows_the_samplers_own_frames(error):
    async def broken():
        await asyncio.sleep(0)
        raise error

    with pytest.raises(SourceError, match="in broken") as caught:
        quantest.estimate(broken)
    assert "base_events" not in str(caught.value)


def test_a_sampler_may_start_a_run_of_its_own():
    async def outer(seed):
        return estimate_median(uniform, n=5, seed=seed)[0]

    assert estimate_median(outer, n=5) == estimate_median(
        lambda seed: estimate_median(plain, n=5, seed=seed)[0], n=5
    )


def test_the_cpu_clock_does_not_run_while_a_handler_waits():
    result = quantest.estimate(lambda: asyncio.sleep(0.2), measure="cpu", n=1)
    assert result.columns[0].max < 0.2


@pytest.mark.slow
def test_a_task_that_is_left_behind_is_cancelled_at_exit_in_silence():
    code = """
import asyncio, quantest
kept = []
async def background():
    try:
        await asyncio.sleep(1000)
    finally:
        print("cancelled")
async def sampler():
    kept.append(asyncio.create_task(background()))
    return await asyncio.to_thread(len, kept)
quantest.estimate(sampler, n=1)
"""
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", code], capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("cancelled\n", "")
