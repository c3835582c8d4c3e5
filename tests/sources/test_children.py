"""However a run ends, nothing that it started is left."""

import json
import os
import signal
import subprocess
import sys

import pytest

import quantest

pytestmark = pytest.mark.slow

# A grandchild in the background, and one in a session of its own where the system has setsid.
SPAWN = "sleep 600 & (command -v setsid >/dev/null && exec setsid sleep 600) & sleep 600"
SOURCES = {
    "command": ["--cmd", f"sh -c '{SPAWN}'"],
    "sampler": ["model.py:stuck"],
}


@pytest.fixture
def start(model, descendants, wait_until):
    model(f"import os\ndef stuck():\n    return os.system({SPAWN!r})\n")

    def started(*arguments):
        process = subprocess.Popen(
            [
                sys.executable,
                "-m",
                "quantest",
                "run",
                "--jobs",
                "2",
                "--format",
                "json",
                *arguments,
            ],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
        )
        wait_until(lambda: len(descendants.list_alive("sleep")) >= 4)
        return process

    return started


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_after_a_signal(source, number, start, descendants):
    process = start(*source)
    (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
    out, err = process.communicate(timeout=60)
    assert (process.returncode, json.loads(out)["stop"], err) == (128 + number, "interrupted", b"")
    assert descendants.list_alive() == []


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_after_sigkill(source, start, descendants, wait_until):
    process = start(*source)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate(timeout=60)
    wait_until(lambda: not descendants.list_alive())


def test_after_ctrl_c_on_a_local_cluster(start, descendants):
    process = start("--cluster", "local", *SOURCES["command"])
    os.killpg(process.pid, signal.SIGINT)
    _, err = process.communicate(timeout=60)
    assert (process.returncode, err, descendants.list_alive()) == (130, b"", [])


def test_after_an_error_in_another_worker(descendants, tmp_path, wait_until, draw_columns):
    first = draw_columns(lambda rng: rng.random(), 1)["value"][0]

    def sampler(rng):
        if rng.random() != first:
            os.system(SPAWN)
        wait_until(lambda: descendants.list_alive("sleep"))
        raise ValueError("no luck")

    with pytest.raises(quantest.SourceError, match="no luck"):
        quantest.estimate(sampler, jobs=2, seed=1)
    assert descendants.list_alive() == []


LEAKY_MODEL = """
import multiprocessing, os, subprocess

def waits():
    os.system("sleep 600 &")
    subprocess.Popen(["sh", "-c", "sleep 600; true"]).wait()

def fails():
    global pool
    pool = multiprocessing.get_context("fork").Pool(1)
    subprocess.Popen(["sleep", "600"], start_new_session=True)
    raise ValueError
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
@pytest.mark.parametrize(("name", "status"), [("waits", 143), ("fails", 4)])
def test_what_a_sampler_leaves_is_ended_but_no_earlier_child(
    name, status, model, descendants, wait_until
):
    run = f"exec {sys.executable} -m quantest run {model(LEAKY_MODEL)}:{name}"
    process = subprocess.Popen(["sh", "-c", f"tail -f /dev/null & {run}"])
    if name == "waits":
        wait_until(lambda: len(descendants.list_alive("sleep")) == 2)
        process.terminate()
    assert process.wait(timeout=60) == status
    assert [each.name() for each in descendants.list_alive()] == ["tail"]
