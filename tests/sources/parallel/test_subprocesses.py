import ctypes
import importlib
import os
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import quantest
from quantest import SourceError

SAMPLERS = {
    "vectorised": (lambda n, rng: rng.exponential(size=n), {"rel_width": 0.03}),
    "global state": (lambda: random.random() + np.random.random(), {"n": 3001}),
    "seed": (lambda seed: seed, {"n": 300}),
    "own count": (lambda rng: rng.random(rng.integers(9)), {"n": 5000}),
    "optional size": (lambda size=None: np.random.random(size), {"n": 5000, "batch_size": 70}),
    "model's own n": (lambda rng, n=5: rng.random(n).sum(), {"n": 500}),
    "wide": (lambda n, rng: rng.random((n, 3)), {"n": 1.3e6, "p": 0.5}),
    "filtered": (
        lambda n, rng: {"x": rng.random(n), "k": rng.integers(3, size=n), "g": rng.random(n) < 0.5},
        {"n": 5000, "where": "k=1", "by": "g"},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("sampler", "options"), SAMPLERS.values(), ids=SAMPLERS)
def test_one_seed_gives_one_result_for_any_jobs(sampler, options, get_seeded_fields):
    before = psutil.Process().children()
    one, *others = (quantest.estimate(sampler, seed=1, jobs=j, **options) for j in (1, 2, 5))
    assert [get_seeded_fields(other) for other in others] == [get_seeded_fields(one)] * 2
    assert psutil.Process().children() == before


def test_quick_batches_do_not_come_first(draw_columns):
    def sampler(rng):
        time.sleep(seconds := rng.choice([0, 0.02]))
        return seconds + rng.random() / 1000

    assert (
        draw_columns(sampler, 20, jobs=4)["value"].tolist()
        == draw_columns(sampler, 20)["value"].tolist()
    )


def test_workers_share_the_work_and_draw_no_more_than_n(tmp_path):
    def sampler(rng):
        with open(tmp_path / str(os.getpid()), "a") as log:
            log.write(".")
        return rng.random()

    quantest.estimate(sampler, n=100, jobs=3)
    calls = [len(path.read_text()) for path in tmp_path.iterdir()]
    assert (len(calls), sum(calls)) == (3, 100)


def test_a_killed_workers_batch_is_drawn_again(tmp_path, get_seeded_fields):
    coordinator = os.getpid()

    def sampler(n, rng):
        if n >= 256 and os.getpid() != coordinator and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return rng.random(n)

    one, two = (quantest.estimate(sampler, seed=1, jobs=jobs) for jobs in (1, 2))
    assert get_seeded_fields(two) == get_seeded_fields(one)
    assert (tmp_path / "killed").exists()


def test_a_batch_that_always_kills_its_worker_is_an_error():
    with pytest.raises(SourceError, match=r"died 3 times.*status 9") as caught:
        quantest.estimate(lambda n, rng: os._exit(9) if n > 16 else rng.random(n), jobs=2)
    assert 0 < caught.value.result.n <= 512


def test_an_error_comes_at_the_same_row_for_any_jobs(get_seeded_fields):
    def draw_or_raise(rng):
        return value if (value := rng.random()) > 0.001 else 1 / 0

    results = []
    for jobs in (1, 3):
        with pytest.raises(SourceError, match=r"(?s)in draw_or_raise.*ZeroDivisionError") as caught:
            quantest.estimate(draw_or_raise, seed=1, jobs=jobs)
        results.append(get_seeded_fields(caught.value.result))
    assert results[0] == results[1]


def test_output_that_cannot_be_pickled():
    with pytest.raises(SourceError, match="cannot send back"):
        quantest.estimate(lambda: {"x": 1, "lock": threading.Lock()}, jobs=2)


THREADED_MODEL = """
from concurrent.futures import ThreadPoolExecutor
executor = ThreadPoolExecutor(1)
executor.submit(int).result()
def draw(rng): return executor.submit(rng.random).result()
"""


@pytest.mark.slow
@pytest.mark.parametrize("is_named", [True, False])
def test_a_module_that_has_started_a_thread(is_named, model, draw_columns):
    sampler = f"{model(THREADED_MODEL)}:draw"
    if not is_named:
        sys.path.insert(0, os.getcwd())
        sampler = importlib.import_module("model").draw
    assert (
        draw_columns(sampler, 40, jobs=2)["value"].tolist()
        == draw_columns(sampler, 40)["value"].tolist()
    )


@pytest.mark.slow
def test_a_closure_over_a_lock_and_a_thread_pool(draw_columns):
    lock, executor = threading.Lock(), ThreadPoolExecutor(1)

    def sampler(rng):
        with lock:
            return executor.submit(rng.random).result()

    with executor:
        expected = draw_columns(sampler, 40)["value"].tolist()
        assert draw_columns(sampler, 40, jobs=2)["value"].tolist() == expected


def test_a_closure_that_cannot_be_pickled_is_forked(draw_columns):
    pointer = ctypes.pointer(ctypes.c_int(7))
    values = draw_columns(lambda rng: pointer[0] + rng.random(), 40, jobs=2)["value"]
    assert (set(np.floor(values)), np.unique(values).size) == ({7}, 40)


@pytest.mark.slow
def test_a_script_needs_no_main_guard(model):
    call = "quantest.estimate(lambda rng: shift + rng.random(), n=50, jobs=2)"
    script = model(f"import quantest\nshift = 7\nprint(int({call}['p50'].estimate))")
    assert subprocess.check_output([sys.executable, script], text=True) == "7\n"


@pytest.mark.slow
def test_a_label_may_be_an_instance_of_the_samplers_own_class(model, get_seeded_fields):
    model(
        "import enum\nWard = enum.Enum('Ward', 'A B')\n"
        "def draw(rng): return {'x': rng.random(), 'ward': Ward(int(rng.integers(1, 3)))}"
    )
    serial, parallel = (
        quantest.estimate("model.py:draw", by="ward", n=50, seed=1, jobs=jobs) for jobs in (1, 2)
    )
    assert get_seeded_fields(parallel) == get_seeded_fields(serial)
