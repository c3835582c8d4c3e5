"""The timing gate on real commands: how often it decides rightly, and from how many pairs."""

import json
import shutil
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os import cpu_count
from pathlib import Path
from statistics import median

RUNS = 50
SECONDS, SLOWDOWN = 0.005, 1.15
ASSERTION = "pair_ratio(p50) < 1.05"
# Busy and idle in turn, for a random 0.05 to 0.5 s
_LOAD = """
import random, time
while True:
    end = time.monotonic() + random.uniform(0.05, 0.5)
    while time.monotonic() < end:
        pass
    time.sleep(random.uniform(0.05, 0.5))
"""


def _awk(loops: float) -> str:
    return f"awk 'BEGIN {{ for (i = 0; i < {round(loops)}; i++) sum += i }}'"


def _commands() -> tuple[str, str]:
    """A loop that takes about 5 ms with its start-up, and one that takes 15% longer."""
    import quantest

    loops = 100_000
    timed = quantest.compare(cmd=[_awk(0), _awk(loops)], measure="time", n=100, p=0.5)
    start, whole = (row.estimate for row in timed.quantiles)
    each = (whole - start) / loops
    return _awk((SECONDS - start) / each), _awk((SLOWDOWN * SECONDS - start) / each)


@contextmanager
def _loaded(processes: int) -> Iterator[None]:
    with ExitStack() as stack:
        for _ in range(processes):
            stack.callback(
                stack.enter_context(subprocess.Popen([sys.executable, "-c", _LOAD])).kill
            )
        yield


def _hyperfine(commands: list[str], runs: int, scratch: Path) -> float:
    """The ratio of its medians. It times all of one command's runs, and then all of the other's."""
    report = scratch / "hyperfine.json"
    words = ["hyperfine", "-N", "--runs", str(runs), "--export-json", str(report), *commands]
    subprocess.run(words, check=True, capture_output=True)
    a, b = json.loads(report.read_text())["results"]
    return float(b["median"] / a["median"])


def _span(ratios: list[float]) -> str:
    return f"{median(ratios):.3f} ({min(ratios):.2f} to {max(ratios):.2f})"


def _row(commands: list[str], scratch: Path) -> str:
    import quantest

    results, peer = [], []
    for seed in range(RUNS):
        results.append(
            quantest.compare(cmd=commands, measure="time", assertions=ASSERTION, seed=seed)
        )
        if shutil.which("hyperfine"):
            peer.append(_hyperfine(commands, results[-1].n // 2, scratch))
    verdicts = Counter(result.assertions[0].verdict for result in results)
    pairs = [result.n // 2 for result in results]
    cells = [
        f"{1000 * median(result.quantiles[0].estimate for result in results):.1f}",
        *(str(verdicts[each]) for each in ("pass", "fail", "undecided")),
        f"{median(pairs):.0f} ({max(pairs)})",
        _span([result.differences[0].pair_ratio.estimate for result in results]),
        *((_span(peer), str(sum(ratio < 1.05 for ratio in peer))) if peer else ("", "")),
    ]
    return " | ".join(cells)


def notes(scratch: Path) -> Iterator[str]:
    usual, slower = _commands()
    yield (
        "| Machine | B | A, ms | Pass | Fail | Undecided | Pairs: median (most) | pair_ratio "
        "| hyperfine's ratio | It is under 1.05 |"
    )
    yield "|---|---|" + "--:|" * 8
    for machine, processes in (("Idle", 0), ("Loaded on and off", cpu_count() or 1)):
        with _loaded(processes):
            for name, other in (("The same", usual), ("15% slower", slower)):
                yield f"| {machine} | {name} | {_row([usual, other], scratch)} |"
