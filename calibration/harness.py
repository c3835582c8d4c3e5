"""One way to measure any method: run it many times, and count how often it holds the truth."""

import math
import os
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from statistics import fmean
from typing import Any

import quantest
from calibration.processes import Process

Z_95 = 1.959964
Row = dict[str, object]  # Of a CSV file

seconds_a_cell: float | None = None  # Set by --seconds
_FEWEST_RUNS = 50  # A cell is not cut short of these, since fewer would say nothing.


@dataclass(frozen=True)
class Cell:
    """``options`` are keywords of ``quantest.estimate``. ``runs`` caps a costly cell."""

    process: Process
    p: float
    options: Mapping[str, Any] = field(default_factory=dict)
    runs: int | None = None

    @property
    def truth(self) -> float:
        return float(self.process.quantile(self.p))

    @property
    def ideal_n(self) -> float | None:
        """The n at which an interval with the true variance would just meet the width."""
        width = self.options.get("width") or self.options.get("rel_width", 0) * abs(self.truth)
        variance = self.process.variance(self.p) if width else 0
        return Z_95**2 * variance / (width / 2) ** 2 if variance else None

    @property
    def description(self) -> str:
        settings = {**self.options, **self.options.get("settings", {})}
        hidden = ("settings", "controls", "weights", "cmd")
        return ", ".join(
            f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}"
            for key, value in settings.items()
            if key not in hidden
        )


@dataclass(frozen=True)
class Coverage:
    cell: Cell
    runs: int
    covered: float
    mean_n: float
    bounded: float  # The share of runs whose interval is finite.

    @property
    def standard_error(self) -> float:
        return math.sqrt(self.covered * (1 - self.covered) / self.runs)


def repeat[T](run: Callable[[int], T], runs: int, name: str, *, parallel: bool = True) -> list[T]:
    """Return ``run(seed)`` for seeds fixed by ``name``. It must pickle if ``parallel``.

    With ``seconds_a_cell``, a costly cell gets only the first of those seeds.
    """
    seeds = range((first := zlib.crc32(name.encode()) << 20), first + runs)
    workers = int(os.environ.get("CALIBRATION_WORKERS", os.cpu_count() or 1))
    if not parallel or workers == 1:
        return _within_time(map(run, seeds))
    with ProcessPoolExecutor(workers) as pool:
        results = _within_time(pool.map(run, seeds, chunksize=max(1, runs // (32 * workers))))
        pool.shutdown(cancel_futures=True)
        return results


def _within_time[T](results: Iterable[T]) -> list[T]:
    deadline, taken = time.monotonic() + (seconds_a_cell or math.inf), []
    for result in results:
        taken.append(result)
        if len(taken) % _FEWEST_RUNS == 0 and time.monotonic() > deadline:
            break
    return taken


def _one_run(cell: Cell, seed: int) -> tuple[float, float, int]:
    result = quantest.estimate(cell.process.sampler, p=cell.p, seed=seed, **cell.options)
    return result.quantiles[0].lower, result.quantiles[0].upper, result.n


def measure(cell: Cell, runs: int, *, parallel: bool = True) -> Coverage:
    runs = min(runs, cell.runs or runs)
    name = f"{cell.process.name} {cell.p} {cell.description}"
    results = repeat(partial(_one_run, cell), runs, name, parallel=parallel)
    truth = cell.truth
    return Coverage(
        cell,
        len(results),
        covered=fmean(lower <= truth <= upper for lower, upper, _ in results),
        mean_n=fmean(n for _, _, n in results),
        bounded=fmean(upper - lower < math.inf for lower, upper, _ in results),
    )


def tolerance(share: float, runs: int) -> float:
    """Three Monte Carlo standard errors of a share, for tests."""
    return 3 * math.sqrt(share * (1 - share) / runs)


def percent(share: float) -> float:
    return round(100 * float(share), 1)


def table(cells: Iterable[Cell], runs: int) -> Iterator[Row]:
    """Yield the coverage of each cell, and the values that it takes."""
    for cell in cells:
        found = measure(cell, runs)
        yield {
            "process": cell.process.name,
            "p": cell.p,
            "options": cell.description,
            "runs": found.runs,
            "covered": percent(found.covered),
            "standard_error": percent(found.standard_error),
            "bounded": percent(found.bounded),
            "mean_n": round(found.mean_n),
            "n_over_ideal": round(found.mean_n / cell.ideal_n, 2) if cell.ideal_n else "",
        }
