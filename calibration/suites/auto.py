"""The default method, stopping on a loose and a tight width."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from calibration import processes
from calibration.harness import Cell, Row, table
from calibration.processes import Process

LEVELS = (0.05, 0.5, 0.95, 0.99)


def _vectorised(draw: Callable[..., Any], n: int, rng: Any) -> Any:
    return draw(rng, size=n)


# As functions of a batch size, which may stop after fewer values than one continuing run may.
INDEPENDENT = tuple(
    replace(process, sampler=partial(_vectorised, partial(processes.draw, *process.sampler.args)))
    for process in (
        processes.NORMAL,
        processes.EXPONENTIAL,
        processes.LOGNORMAL,
        processes.HEAVY,
        processes.POISSON,
    )
)
DEPENDENT = (
    *(processes.ar1(phi) for phi in (0.3, 0.9, 0.99)),
    *(processes.mm1(load, waiting) for load in (0.75, 0.9) for waiting in (0, 100)),
)


def targets(process: Process, p: float) -> list[dict[str, float]]:
    if not process.variance(p):  # An atom: the tight target asks for a single value.
        return [{"width": 1.0}, {"width": 0.01}]
    if process.quantile(0.05) < 0:
        return [{"width": 0.5}, {"width": 0.1}]
    return [{"rel_width": 0.5}, {"rel_width": 0.1}]


def costed(cell: Cell) -> Cell:
    """With fewer runs if each takes over a million values."""
    slow_tail = cell.p > 0.9 and cell.process.name.startswith("M/M/1 0.9")
    return replace(cell, runs=300) if (cell.ideal_n or 0) > (1e5 if slow_tail else 7e5) else cell


def cells(chosen: tuple[Process, ...]) -> list[Cell]:
    return [
        costed(Cell(process, p, target))
        for process in chosen
        for p in LEVELS
        for target in targets(process, p)
    ]


def tables(runs: int) -> dict[str, Iterator[Row]]:
    return {"auto": table(cells(INDEPENDENT + DEPENDENT), runs)}
