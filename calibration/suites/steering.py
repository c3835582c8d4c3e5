"""rare and sobol: their coverage, and the calls that they save."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import quantest
from calibration import steered
from calibration.harness import Z_95, Cell, Row, measure, percent, repeat
from calibration.processes import Process

FAR = 0.999999


def _rare(process: Process, p: float = FAR, runs: int = 100, **options: Any) -> Cell:
    return Cell(process, p, {"method": "rare", **options}, runs)


RARE = (
    _rare(steered.normal_sum(10)),
    _rare(steered.normal_sum(100)),
    _rare(steered.FOUR_BRANCHES),
    _rare(steered.LOGNORMAL_SUM),
    _rare(steered.CLAIMS),
    _rare(steered.VALUE_AT_RISK),
    _rare(steered.TRUSS, 0.000001),
    _rare(steered.EXPONENTIAL_SUM),
    _rare(steered.LARGEST),
    _rare(steered.SQUARES),
)
FURTHER = (
    _rare(steered.normal_sum(10), rel_width=0.012),
    _rare(steered.normal_sum(10), 0.999999999),
    _rare(steered.HIDDEN),
    _rare(steered.SHOCK),
)
SPLITTING = tuple(
    _rare(process, runs=40, settings={"scheme": "splitting"})
    for process in (steered.normal_sum(10), steered.FOUR_BRANCHES, steered.LOGNORMAL_SUM)
)
SOBOL = tuple(
    Cell(process, p, {"method": "sobol", "rel_width": width}, 300)
    for process, widths in (
        (steered.NETWORK, (0.01, 0.04)),
        (steered.VALUE_AT_RISK, (0.015, 0.06)),
        (steered.RAIL, (0.001, 0.004)),
    )
    for p, width in zip((0.95, 0.99), widths, strict=True)
)
_AUTO_RUNS = 10  # Its n hardly varies.


def _one_run(cell: Cell, seed: int) -> tuple[float, float, int]:
    result = quantest.estimate(cell.process.sampler, p=cell.p, seed=seed, **cell.options)
    return result.quantiles[0].lower, result.quantiles[0].upper, result.n


def row(cell: Cell, runs: int) -> Row:
    """Measure a cell. rare's saving is the plain draws that its width takes, over its calls."""
    name = f"{cell.process.name} {cell.p} {cell.description}"
    found = repeat(partial(_one_run, cell), min(runs, cell.runs or runs), name)
    lower, upper, n = np.array(found).T
    if cell.options["method"] == "rare":
        plain = Z_95**2 * cell.process.variance(cell.p) / ((upper - lower) / 2) ** 2
        saving = np.median(plain / n)
    else:
        auto = replace(cell, options={**cell.options, "method": "auto"})
        saving = measure(auto, _AUTO_RUNS).mean_n / n.mean()
    return {
        "model": cell.process.name,
        "p": cell.p,
        "options": cell.description,
        "runs": n.size,
        "covered": percent(np.mean((lower <= cell.truth) & (cell.truth <= upper))),
        "bounded": percent(np.mean(np.isfinite(upper - lower))),
        "median_n": round(np.median(n)),
        "largest_n": round(n.max()),
        "saving": round(float(saving), 1),
    }


def tables(runs: int) -> dict[str, Iterable[Row]]:
    groups = {"rare": RARE, "rare_further": FURTHER, "rare_splitting": SPLITTING, "sobol": SOBOL}
    return {stem: (row(cell, runs) for cell in cells) for stem, cells in groups.items()}
