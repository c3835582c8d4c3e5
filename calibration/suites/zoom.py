"""Chen and Kelton's two experiments beside their figures, and the coverage of zoom's interval."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

import quantest
from calibration import processes
from calibration.harness import Cell, Row, repeat, table
from calibration.processes import Process
from quantest.result import Quantile

PAPER_RUNS = 100


@dataclass(frozen=True)
class Experiment:
    process: Process
    cdf: Callable[[float], float]
    p: float
    rank_error: float
    confidence: float


def _mm1_cdf(wait: float) -> float:
    return 1 - 0.75 * math.exp(-0.25 * wait)


QUEUE = Experiment(processes.mm1(0.75), _mm1_cdf, 0.75, 0.005, 0.95)
AR1 = Experiment(processes.ar1(0.95), ndtr, 0.95, 0.0025, 0.9)


def _run(experiment: Experiment, seed: int) -> Quantile:
    return quantest.estimate(
        experiment.process.sampler,
        method="zoom",
        p=experiment.p,
        rank_error=experiment.rank_error,
        confidence=experiment.confidence,
        seed=seed,
    ).quantiles[0]


def _spread(values: list[float]) -> str:
    return f"{np.median(values):,.0f} ({min(values):,} to {max(values):,})"


def _figures(experiment: Experiment, runs: int) -> dict[str, object]:
    rows = repeat(partial(_run, experiment), runs, f"zoom {experiment.process.name}")
    details = [row.details for row in rows]
    p, truth = experiment.p, experiment.process.quantile(experiment.p)
    errors = np.array([experiment.cdf(row.estimate) - p for row in rows])
    cautious = np.array([experiment.cdf(each["conservative_estimate"]) - p for each in details])
    return {
        "Runs": len(rows),
        "Estimate within ε′": np.count_nonzero(abs(errors) <= experiment.rank_error),
        "Largest rank error": f"{abs(errors).max():.5f}",
        "Mean estimate": f"{np.mean([row.estimate for row in rows]):.4f} (truth {truth:.5f})",
        "Iterations": _spread([len(each["iterations"]) for each in details]),
        "Run length": _spread([each["iterations"][-1]["n"] for each in details]),
        "Replications, with the first": _spread([each["replications"] for each in details]),
        "Ended by rule 6": sum(each["stopped_by"] == "rule 6" for each in details),
        "Restarted": sum(each["restarts"] > 0 for each in details),
        "Interval holds the truth": f"{sum(row.lower <= truth <= row.upper for row in rows)} "
        f"(nominal {experiment.confidence:.0%})",
        "Conservative estimate at or above the truth": np.count_nonzero(cautious >= 0),
        "Its largest rank error": f"{abs(cautious).max():.5f}",
    }


def experiments(runs: int) -> Iterator[Row]:
    # The paper shows one run of the queue, and 100 of the AR(1).
    paper_queue = {
        "Runs": 1,
        "Estimate within ε′": 1,
        "Largest rank error": "0.00010",
        "Mean estimate": 4.3929,
        "Iterations": 26,
        "Run length": "5,450,000",
        "Replications, with the first": 10,
    }
    paper_ar1 = {
        "Runs": 100,
        "Replications, with the first": 10,
        "Conservative estimate at or above the truth": 97,
        "Its largest rank error": "under 0.0006",
    }
    columns = {
        "mm1": _figures(QUEUE, runs),
        "mm1_paper": paper_queue,
        "ar1": _figures(AR1, runs),
        "ar1_paper": paper_ar1,
    }
    for figure in columns["mm1"]:
        yield {"figure": figure, **{name: own.get(figure, "") for name, own in columns.items()}}


def cells() -> list[Cell]:
    def cell(process: Process, p: float, runs: int | None = None, **options: float) -> Cell:
        return Cell(process, p, {"method": "zoom", **options}, runs)

    return [
        cell(processes.NORMAL, 0.5, n=20_000),
        cell(processes.EXPONENTIAL, 0.99, n=20_000),
        cell(processes.EXPONENTIAL, 0.99, n=200_000),
        cell(processes.HEAVY, 0.95, n=20_000),
        cell(processes.POISSON, 0.95, n=20_000),
        cell(processes.ar1(0.9), 0.95, n=200_000),
        cell(processes.mm1(0.75), 0.95, n=200_000),
        cell(processes.NORMAL, 0.5, 300, width=0.02),
        cell(processes.EXPONENTIAL, 0.99, 300, width=0.1),
        cell(processes.HEAVY, 0.95, 300, rel_width=0.05),
        cell(processes.ar1(0.3), 0.5, 100, width=0.01),
    ]


def tables(runs: int) -> dict[str, Iterator[Row]]:
    return {"zoom_paper": experiments(min(runs, PAPER_RUNS)), "zoom": table(cells(), runs)}
