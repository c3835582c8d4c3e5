import multiprocessing
import os
import random
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import quantest
from quantest import SourceError, UsageError


def yield_thread(value):
    time.sleep(0)
    return value


@pytest.fixture
def threads():
    with ThreadPoolExecutor(4) as executor:
        yield executor


@pytest.fixture
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as executor:
        executor.submit(int).result()  # The workers now lack whatever the test defines.
        yield executor


@pytest.mark.slow
@pytest.mark.parametrize(
    "sampler",
    [
        lambda rng: yield_thread(rng.random()),
        lambda: yield_thread(random.random()) + np.random.random(),
        lambda rng: yield_thread(random.random()) if rng.random() < 0.01 else rng.random(),
    ],
    ids=["own generator", "global states", "global states rarely"],
)
def test_threads_give_the_same_numbers(sampler, threads, draw_columns):
    stdout, state = sys.stdout, random.getstate()
    values = draw_columns(sampler, 1500, executor=threads)["value"]
    assert values.tolist() == draw_columns(sampler, 1500)["value"].tolist()
    assert (sys.stdout, random.getstate()) == (stdout, state)


def test_threads_that_leave_the_global_states_alone_overlap(threads):
    inside, together = [], threading.Event()

    def sampler(rng):
        inside.append(None)
        time.sleep(0.005)
        if len(inside) > 1:
            together.set()
        inside.pop()
        return rng.random()

    quantest.estimate(sampler, n=60, executor=threads)
    assert together.is_set()


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["random:random", np.random.random, lambda: random.random()])
def test_processes_give_the_same_numbers(sampler, processes, draw_columns):
    values = draw_columns(sampler, 500, executor=processes)["value"]
    assert values.tolist() == draw_columns(sampler, 500)["value"].tolist()


def test_a_file_that_cannot_be_pickled_is_sent_as_text(processes, model, draw_columns):
    model(
        "import threading\nLOCK = threading.Lock()\n"
        "def loss(rng):\n    with LOCK:\n        return rng.random()\n"
    )
    values = draw_columns("model.py:loss", 50, executor=processes)["value"]
    assert values.tolist() == draw_columns("model.py:loss", 50)["value"].tolist()


def test_a_closure_that_will_not_pickle(processes):
    lock = threading.Lock()
    with pytest.raises(UsageError, match="cannot be sent"):
        quantest.estimate(lambda: lock.locked(), executor=processes)


def test_a_broken_executor_is_an_error(processes):
    with pytest.raises(SourceError, match="terminated abruptly"):
        quantest.estimate(lambda: os._exit(1), executor=processes)


def test_commands_run_on_an_executor(threads, uniform_command, draw_columns):
    values = draw_columns(None, 60, cmd=uniform_command, executor=threads)["value"]
    assert values.tolist() == draw_columns(None, 60, cmd=uniform_command)["value"].tolist()
