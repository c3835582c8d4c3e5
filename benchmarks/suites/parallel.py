"""--jobs against one job, and what a batch costs the coordinator."""

import json
import shlex
import subprocess
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from benchmarks.harness import Command, Comparison, python, quantest

_BUSY = """
import time

def value(rng):
    until = time.thread_time() + 0.001
    while time.thread_time() < until:
        pass
    return rng.random()
"""
_STEERED = """
import time

def value(rng):
    total = rng.normal(size=5).sum()
    until = time.thread_time() + 0.001
    while time.thread_time() < until:
        pass
    return total
"""
# A batch of 60 ms is too long to share a task with another, so each one makes a round trip.
_COORDINATOR = """
import sys, time
import quantest

def value(rng):
    time.sleep(0.06)
    return rng.random()

def seconds(batches):
    began = time.process_time()
    quantest.estimate(value, n=batches, batch_size=1, seed=1, jobs={jobs}, cluster={cluster!r})
    return time.process_time() - began

seconds(8)
print((seconds(40 + {batches}) - seconds(40)) / {batches})
"""


def _steered(arguments: str, scratch: Path) -> Iterator[Comparison]:
    alone = quantest(arguments, name="--jobs 1")
    calls = json.loads(subprocess.check_output([*alone.words, "--format", "json"]))["n"]
    loop = (
        f"import sys, numpy; sys.path.insert(0, {str(scratch)!r}); from model import value\n"
        f"rng = numpy.random.default_rng(1)\nfor _ in range({calls}): value(rng)"
    )
    title = f"rare, {calls:,} calls at 1 ms of CPU each"
    yield Comparison(title, alone, (python("bare loop", loop),), "≤ 1.3", repeats=1)
    both = quantest(f"{arguments} --jobs 2")
    yield Comparison(f"{title}, --jobs 2", both, (alone,), "≤ 0.625", repeats=1)


def comparisons(scratch: Path) -> Iterator[Comparison]:
    (scratch / "busy.py").write_text(_BUSY)
    busy = f"run {shlex.quote(str(scratch / 'busy.py'))}:value -n 10000 --seed 1"
    yield Comparison(
        "10,000 values at 1 ms of CPU each, --jobs 2",
        quantest(f"{busy} --jobs 2"),
        (quantest(busy, name="--jobs 1"),),
        "≤ 0.588 (1.7 times faster)",
        repeats=2,
    )
    (scratch / "model.py").write_text(_STEERED)
    rare = f"run {shlex.quote(str(scratch / 'model.py'))}:value --method rare --p 0.999999"
    yield from _steered(f"{rare} -n 10000 --seed 1", scratch)
    loop = Command("shell loop", ("bash", "-c", "for i in $(seq 3000); do /bin/echo $i; done"))
    echo = quantest("run --cmd '/bin/echo {seed}' -n 3000 --seed 1")
    yield Comparison("3,000 runs of /bin/echo", echo, (loop,), "≤ 1.5")
    sleeping = "run --cmd \"sh -c 'sleep 0.2; echo {seed}'\" -n 320 --seed 1"
    yield Comparison(
        "320 runs of a 200 ms command, --jobs 16",
        quantest(f"{sleeping} --jobs 16"),
        (quantest(sleeping, name="--jobs 1"),),
        "≤ 0.083 (12 times faster)",
        repeats=1,
    )


def notes(scratch: Path) -> Iterator[str]:
    yield "| Workers | Coordinator's CPU a batch (ms) | Workers fed, at 1 s a batch |"
    yield "|---|--:|--:|"
    kinds = [("--jobs", None, 16, 2000)]
    if find_spec("distributed"):
        kinds.append(("--cluster local, with its scheduler", "local", 4, 600))
    for name, cluster, jobs, batches in kinds:
        code = _COORDINATOR.format(cluster=cluster, jobs=jobs, batches=batches)
        seconds = float(subprocess.check_output([sys.executable, "-c", code], cwd=scratch))
        yield f"| {name} | {1000 * seconds:.2f} | {1 / seconds:,.0f} |"
