"""A Python sampler through quantest, beside the same sampler with its values thrown away."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks.harness import Command, Comparison, python, quantest

BATCH = 1 << 17
RNG = "import numpy; rng = numpy.random.default_rng(1)"


def _bare_loop(sampler: str, n: float) -> Command:
    loop = f"for _ in range({round(n / BATCH)}): {sampler}({BATCH}, rng)"
    return python("bare loop", f"{RNG}\nfrom benchmarks.samplers import {sampler}\n{loop}")


def _drawing(title: str, sampler: str, n: float, levels: str, goal: str) -> Comparison:
    ours = quantest(f"run benchmarks.samplers:{sampler} -n {n:g} --p {levels} --seed 1")
    return Comparison(title, ours, (_bare_loop(sampler, n),), goal)


def comparisons(scratch: Path) -> Iterator[Comparison]:
    yield _drawing("1e9 exponential, p=0.999", "exponential", 1e9, "0.999", "≤ 1.3, 200 MB")
    further = "--mean --es 0.999 --above 7"
    yield _drawing(
        f"The same with {further}", "exponential", 1e9, f"0.999 {further}", "≤ 1.5, 200 MB"
    )
    yield _drawing(
        "1e8 exponential, 99 levels", "exponential", 1e8, "0.01:0.99:0.01", "≤ 4, 400 MB"
    )
    tied = _drawing("1e9 Poisson (tied), p=0.999", "poisson", 1e9, "0.999", "200 MB")
    yield replace(tied, repeats=1)
    yield _drawing("1e8 Poisson (tied), 99 levels", "poisson", 1e8, "0.01:0.99:0.01", "400 MB")
    free = _drawing("5e8 exponential, pinned to one core", "exponential", 5e8, "0.999", "≤ 1.2")
    ours, bare = (replace(command, one_core=True) for command in (free.ours, *free.peers))
    yield replace(free, ours=ours, peers=(bare,))
    listed = (
        f"{RNG}\nfrom benchmarks.samplers import record\n"
        "rows = [record(rng) for _ in range(10**6)]\n"
        "[numpy.quantile([row[key] for row in rows], [0.5, 0.9, 0.99]) for key in rows[0]]"
    )
    yield Comparison(
        "1e6 calls that return a dict",
        quantest("run benchmarks.samplers:record -n 1e6 --seed 1"),
        (python("a list, then NumPy", listed),),
        "≤ 1.3",
        repeats=5,
    )
    queue = (
        f"{RNG}\nfrom examples.mm1 import CUSTOMERS, waits\n"
        "for _ in zip(range(10**9 // CUSTOMERS), waits(rng)): pass"
    )
    yield Comparison(
        "1e9 M/M/1, steady, 3 levels",
        quantest("run examples/mm1.py:waits -n 1e9 --method steady --seed 1"),
        (python("bare generator", queue),),
        "≤ 1.5, 300 MB",
        repeats=1,
    )
    yield Comparison(
        "Default run, p=0.999",
        quantest("run numpy.random:standard_exponential --p 0.999 --seed 1"),
        (python("import scipy.stats", "import scipy.stats"),),
        "< 1",
        repeats=9,
    )
