"""Means, probabilities and expected shortfall, against their closed forms."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import quantest
from calibration import processes, replications
from calibration.harness import Z_95, Row, percent, repeat
from calibration.suites.decisions import shown

LEVEL = 0.975


@dataclass(frozen=True)
class Law:
    """A sampler, its values' mean, and E(X − x)⁺ with the quantile function to put into it."""

    name: str
    sampler: Callable[..., Any]
    mean: float
    quantile: Callable[[float], float]
    excess: Callable[[float], float]

    def shortfall(self, level: float = LEVEL) -> float:
        return self.quantile(level) + self.excess(self.quantile(level)) / (1 - level)


def _excess(law: Any, x: float) -> float:
    return float(law.expect(lambda value: value - x, lb=x))


def known(name: str, sampler: Callable[..., Any], law: Any) -> Law:
    return Law(name, sampler, float(law.mean()), law.ppf, partial(_excess, law))


def _drawn(name: str, law: Any, method: str, *parameters: float) -> Law:
    return known(name, partial(processes.blocks, method, parameters), law)


def _atom_quantile(chance: float, scale: float, p: float) -> float:
    return max(0.0, scale * math.log(chance / (1 - p)))


def _atom_excess(chance: float, scale: float, x: float) -> float:
    return chance * scale * math.exp(-x / scale)


def sometimes_exponential(name: str, sampler: Any, chance: float, scale: float) -> Law:
    """Zero, but with this chance exponential."""
    quantile, excess = (partial(each, chance, scale) for each in (_atom_quantile, _atom_excess))
    return Law(name, sampler, chance * scale, quantile, excess)


def _rare_loss(size: int, rng: np.random.Generator) -> Any:
    return (rng.random(size) < 0.01) * rng.standard_exponential(size)


def _cache(size: int, rng: np.random.Generator) -> Any:
    return rng.random(size) + 100 * (rng.random(size) < 0.05)


def _queue(load: float) -> Law:
    process = processes.mm1(load)
    return sometimes_exponential(process.name, process.sampler, load, 1 / (1 - load))


def _replicated(process: processes.Process, spread: float, scale: float = 1.0) -> Law:
    return known(process.name, process.sampler, stats.lognorm(spread, scale=scale))


def pareto(index: float) -> Law:
    return _drawn(f"Pareto {index}", stats.lomax(index), "pareto", index)


NORMAL = _drawn("normal", stats.norm(), "standard_normal")
EXPONENTIAL = _drawn("exponential", stats.expon(), "standard_exponential")
LOGNORMAL = _drawn("lognormal", stats.lognorm(1), "lognormal")
STUDENT = _drawn("t(4)", stats.t(4), "standard_t", 4)
POISSON = _drawn("Poisson(2)", stats.poisson(2), "poisson", 2)
RARE_LOSS = sometimes_exponential("zero 99% of the time", _rare_loss, 0.01, 1.0)
SERIES = known("AR(1) 0.9", processes.ar1(0.9).sampler, stats.norm())
QUEUE = _queue(0.8)
SHARED = _replicated(replications.shared(2000), math.sqrt(0.29))
STARTS = _replicated(replications.start(50), math.sqrt(0.0034), 100)
GAMMA = _drawn("gamma(0.1)", stats.gamma(0.1), "gamma", 0.1)
CACHE = known(
    "5% miss a cache", _cache, stats.rv_histogram(([95, 0, 5], [0, 1, 100, 101]), density=False)
)


@dataclass(frozen=True)
class Cell:
    """``statistic`` is "mean", "es", or the true probability of ``above``."""

    law: Law
    statistic: str | float
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def row(self) -> str:
        named = {"mean": "mean", "es": f"es{100 * LEVEL:g}"}.get(self.statistic)
        return named or f"above, at {self.statistic:g}"

    @property
    def name(self) -> str:
        return f"{self.law.name} | {self.row} | {shown(self.options)}"

    def asked(self) -> tuple[dict[str, Any], float]:
        """The keyword, and the truth."""
        if self.statistic == "mean":
            return {"mean": True}, self.law.mean
        if self.statistic == "es":
            return {"es": LEVEL}, self.law.shortfall()
        return {"above": float(self.law.quantile(1 - self.statistic))}, self.statistic


@dataclass(frozen=True)
class Measured:
    runs: int
    covered: float
    bounded: float
    silent: float  # Missed with no warning
    mean_n: float


def _one_run(sampler: Any, options: Any, truth: float, seed: int) -> tuple[bool, bool, bool, int]:
    result = quantest.estimate(sampler, seed=seed, **options)
    [row] = result.statistics
    covered = row.lower <= truth <= row.upper
    return covered, row.upper - row.lower < math.inf, not (covered or result.warnings), result.n


def measure(cell: Cell, runs: int, *, parallel: bool = True) -> Measured:
    asked, truth = cell.asked()
    run = partial(_one_run, cell.law.sampler, {**asked, **cell.options}, truth)
    results = repeat(run, runs, cell.name, parallel=parallel)
    return Measured(len(results), *np.mean(results, axis=0))


def _widths(law: Law, *widths: float) -> Iterator[Cell]:
    """A loose and a tight one for the mean, then for the shortfall."""
    for statistic, width in zip(("mean", "mean", "es", "es"), widths, strict=True):
        yield Cell(law, statistic, {"width": width})


MAIN = (
    *_widths(NORMAL, 1, 0.05, 1, 0.08),
    *_widths(EXPONENTIAL, 1, 0.05, 2, 0.3),
    *_widths(LOGNORMAL, 1, 0.1, 5, 1),
    *_widths(STUDENT, 1, 0.05, 2, 0.4),
    *_widths(POISSON, 1, 0.05, 2, 0.2),
    *_widths(RARE_LOSS, 0.01, 0.003, 0.4, 0.12),
    *_widths(SERIES, 1, 0.1, 1, 0.2),
    *_widths(QUEUE, 3, 0.6, 15, 4),
    *_widths(SHARED, 0.5, 0.15, 1.5, 0.5),
)
OTHERS = (
    *(
        Cell(law, each, {"rel_width": 0.5})
        for law in (GAMMA, CACHE, STARTS)
        for each in ("mean", "es")
    ),
    *(Cell(law, "mean", {"n": n}) for law in (NORMAL, EXPONENTIAL, LOGNORMAL) for n in (30, 300)),
    *(Cell(law, "es", {"n": 2000}) for law in (NORMAL, STUDENT, LOGNORMAL)),
    Cell(STARTS, "mean", {"replications": 5}),
    Cell(NORMAL, "mean"),
)
HEAVY = tuple(
    Cell(pareto(index), statistic, options)
    for index in (1.5, 2.2)
    for statistic in ("mean", "es")
    for options in (
        {"n": 2000},
        {"rel_width": 0.5, "max_samples": 20_000},
        {"rel_width": 0.1, "max_samples": 200_000},
    )
)
PROBABILITIES = (
    *(Cell(law, 0.1, {"rel_width": width}) for law in (QUEUE, SHARED) for width in (1, 0.4)),
    *(Cell(QUEUE, 0.001, options) for options in ({"width": 0.01}, {"rel_width": 1.5})),
    *(Cell(SHARED, 0.001, options) for options in ({"width": 0.01}, {"rel_width": 1})),
)


def ideal_n(cell: Cell) -> float | None:
    """For normal values, from the variance of one value's term."""
    if cell.law is not NORMAL or "width" not in cell.options:
        return None
    q = stats.norm.ppf(LEVEL)
    second = stats.norm.expect(lambda x: (x - q) ** 2, lb=q) - NORMAL.excess(q) ** 2
    variance = 1.0 if cell.statistic == "mean" else second / (1 - LEVEL) ** 2
    return Z_95**2 * variance / (cell.options["width"] / 2) ** 2


def table(cells: Sequence[Cell], runs: int) -> Iterator[Row]:
    for cell in cells:
        found, ideal = measure(cell, runs), ideal_n(cell)
        yield {
            "process": cell.law.name,
            "row": cell.row,
            "options": shown(cell.options),
            "runs": found.runs,
            "covered": percent(found.covered),
            "bounded": percent(found.bounded),
            "missed_unwarned": percent(found.silent),
            "mean_n": round(found.mean_n),
            "n_over_ideal": round(found.mean_n / ideal, 2) if ideal else "",
        }


def tables(runs: int) -> dict[str, Iterator[Row]]:
    return {
        "means": table((*MAIN, *OTHERS), runs),
        "means_heavy": table(HEAVY, runs),
        "probabilities": table(PROBABILITIES, runs),
    }
