"""A sampler can neither end the process with status 0, nor keep it alive beyond --max-time."""

import platform

import pytest

import quantest

pytestmark = pytest.mark.slow

IS_GLIBC = platform.libc_ver()[0] == "glibc"
C_EXIT = pytest.param(
    "ctypes.CDLL(None).exit(0)", marks=pytest.mark.skipif(not IS_GLIBC, reason="needs glibc")
)


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("statement", ["sys.exit(0)", "os._exit(0)", C_EXIT])
def test_an_exit_with_status_0_is_a_source_error(statement, jobs, model, cli):
    model(f"import ctypes, os, sys\ndef draw(rng): {statement}")
    process = cli("run", "model.py:draw", "--assert", "p50 < 1", "--jobs", jobs)
    assert (process.code, "model.py:draw" in process.err) == (4, True)


def test_an_exit_during_the_import_is_a_source_error(model, cli):
    assert cli("run", model("import os\nos._exit(0)") + ":draw").code == 4


def test_max_time_ends_a_slow_import(model):
    with pytest.raises(quantest.SourceError, match="imported at --max-time"):
        quantest.estimate(model("import time\ntime.sleep(1000)") + ":draw", max_time=0.2)


@pytest.mark.parametrize(
    "statement",
    [
        "threading.Thread(target=threading.Event().wait).start()",
        "concurrent.futures.ThreadPoolExecutor().submit(time.sleep, 1000)",
        "multiprocessing.Process(target=time.sleep, args=[1000]).start()",
    ],
)
def test_lingering_work_does_not_keep_the_process_alive(statement, model, cli):
    model(
        f"import atexit, concurrent.futures, multiprocessing, threading, time\n{statement}\n"
        "atexit.register(print, 'exit handler')\n"
        "def draw(rng): return rng.random()\n"
    )
    process = cli("run", "model.py:draw", "-n", 99, "--assert", "p50 > 2", "--max-time", 30)
    assert (process.code, "FAIL" in process.out, "exit handler" in process.err) == (1, True, True)
