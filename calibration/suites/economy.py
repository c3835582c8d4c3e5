"""What the default method's safety costs in values."""

from collections.abc import Iterable, Iterator
from functools import partial
from statistics import fmean

import quantest
from calibration import processes
from calibration.harness import Cell, Row, repeat, table
from calibration.suites.auto import INDEPENDENT, cells

_COST_RUNS = 200  # A ratio on the same values hardly varies.


def _both_counts(cell: Cell, seed: int) -> list[int]:
    run = partial(quantest.estimate, cell.process.sampler, p=cell.p, seed=seed, **cell.options)
    return [run(method=method).n for method in ("auto", "binomial")]


def _counts(cell: Cell, runs: int, *, parallel: bool = True) -> list[list[int]]:
    name = f"{cell.process.name} {cell.p} {cell.description}"
    return repeat(partial(_both_counts, cell), runs, name, parallel=parallel)


def cost_over_binomial(cell: Cell, runs: int, *, parallel: bool = True) -> float:
    """Return the mean n of auto over that of binomial, on the same values."""
    auto, binomial = map(fmean, zip(*_counts(cell, runs, parallel=parallel), strict=True))
    return auto / binomial


def costs(chosen: Iterable[Cell], runs: int) -> Iterator[Row]:
    for cell in chosen:
        counts = _counts(cell, min(runs, _COST_RUNS))
        auto, binomial = map(fmean, zip(*counts, strict=True))
        yield {
            "process": cell.process.name,
            "p": cell.p,
            "options": cell.description,
            "runs": len(counts),
            "n_over_binomial": round(auto / binomial, 2),
        }


def tables(runs: int) -> dict[str, Iterator[Row]]:
    queue = [Cell(processes.mm1(0.8), p, {"rel_width": 0.04}) for p in (0.5, 0.9)]
    return {"economy": costs(cells(INDEPENDENT), runs), "economy_queue": table(queue, runs)}
