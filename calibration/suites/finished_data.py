"""Data that cannot be added to: a few replications or chains, short runs, long memory and drift."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from statistics import fmean
from typing import Any

import numpy as np
from scipy import stats

import quantest
from calibration import processes
from calibration import replications as models
from calibration.harness import Row, percent, repeat
from calibration.processes import Process

Rng = np.random.Generator
CODES = ("not-stationary", "replications-disagree", "long-memory", "warm-up")


@dataclass(frozen=True)
class Case:
    """``truth`` is NaN where there is no steady quantile."""

    name: str
    data: Callable[[Rng], Any]
    p: float
    truth: float
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Shares:
    runs: int
    bounded: float
    covered: float
    missed_unwarned: float
    warned: dict[str, float]


def _first(process: Process, n: int, rng: Rng) -> Any:
    blocks = process.sampler(rng)
    return np.concatenate([next(blocks) for _ in range(-(-n // processes.CHUNK))])[:n]


def short(process: Process, n: int, p: float) -> Case:
    return Case(f"{process.name}, n={n:,}", partial(_first, process, n), p, process.quantile(p))


def _replications(process: Process, count: int, rng: Rng) -> Any:
    return models.labelled(partial(process.sampler, rng), count)


def replicated(process: Process, count: int, p: float = 0.5) -> Case:
    data, options = partial(_replications, process, count), {"replicate_by": "run"}
    return Case(f"{count} of {process.name}", data, p, process.quantile(p), options)


def _chains(phi: float, count: int, n: int, shift: float, interleaved: bool, rng: Rng) -> Any:
    table = models.labelled(partial(_first, processes.ar1(phi), n, rng), count)
    table["value"][-n:] += shift
    return {k: v.reshape(count, n).T.ravel() for k, v in table.items()} if interleaved else table


def chains(
    phi: float, count: int, n: int, p: float, shift: float = 0, *, interleaved: bool = True
) -> Case:
    name = f"{count} AR(1) {phi} chains of {n:,}"
    if not interleaved:
        name += ", end to end"
    if shift:
        name += f", one shifted by {shift:g}"
    data = partial(_chains, phi, count, n, shift, interleaved)
    return Case(name, data, p, math.nan if shift else stats.norm.ppf(p), {"replicate_by": "run"})


def _fractional_noise(hurst: float, n: int, rng: Rng) -> Any:
    """By circulant embedding (Davies and Harte)."""
    k, power = np.arange(n + 1.0), 2 * hurst
    covariances = ((k + 1) ** power - 2 * k**power + np.abs(k - 1) ** power) / 2
    spectrum = np.fft.rfft(np.append(covariances, covariances[-2:0:-1])).real
    return np.fft.irfft(np.sqrt(spectrum) * np.fft.rfft(rng.normal(size=2 * n)))[:n]


def fractional(hurst: float, p: float) -> Case:
    data = partial(_fractional_noise, hurst, 65_536)
    return Case(f"Fractional noise {hurst}, n=65,536", data, p, stats.norm.ppf(p))


def _creep(n: int, noise: float, rng: Rng) -> Any:
    return np.linspace(100, 120, n) * rng.lognormal(0, noise, n)


def _cold_start(n: int, rng: Rng) -> Any:
    return _first(processes.ar1(0.5), n, rng) + 6 * np.exp(-np.arange(n) / (n / 15))


def cases() -> list[Case]:
    ar1, mm1 = processes.ar1, processes.mm1
    return [
        *(replicated(m, r) for m in (models.start(500), models.day(200)) for r in (5, 10, 30)),
        replicated(models.shared(2000), 5),
        replicated(models.start(500), 3),
        replicated(models.FAINT, 5),
        replicated(models.shared(2000), 30, 0.99),
        *(chains(0.9, 4, 1000, p) for p in (0.5, 0.975)),
        chains(0.9, 4, 1000, 0.5, interleaved=False),
        chains(0.5, 4, 250, 0.5),
        chains(0.9, 2, 2000, 0.5),
        *(chains(0.9, 4, 1000, 0.5, 2, interleaved=each) for each in (True, False)),
        short(ar1(0.3), 500, 0.99),
        short(ar1(0.6), 300, 0.95),
        short(ar1(0.6), 2000, 0.99),
        short(ar1(0.9), 1000, 0.95),
        short(mm1(0.5), 2000, 0.95),
        short(mm1(0.8), 5000, 0.9),
        short(mm1(0.5), 500, 0.9),
        short(ar1(0.9), 300, 0.5),
        short(mm1(0.9), 500, 0.5),
        short(mm1(0.8), 65_536, 0.5),
        *(fractional(0.8, p) for p in (0.5, 0.95)),
        fractional(0.7, 0.5),
        Case("M/M/1 2, n=300", partial(_first, mm1(2), 300), 0.5, math.nan),
        Case("Creep of 20%, noise 5%, n=500", partial(_creep, 500, 0.05), 0.5, math.nan),
        *(
            Case(f"A cold start, n={n:,}", partial(_cold_start, n), 0.5, math.nan)
            for n in (500, 5000)
        ),
    ]


def _one_run(case: Case, seed: int) -> tuple[float, float, set[str]]:
    result = quantest.estimate(case.data(np.random.default_rng(seed)), p=case.p, **case.options)
    [row] = result.quantiles
    return row.lower, row.upper, {str(warning.code) for warning in result.warnings}


def measure(case: Case, runs: int, *, parallel: bool = True) -> Shares:
    found = repeat(partial(_one_run, case), runs, f"{case.name} {case.p}", parallel=parallel)
    return Shares(
        runs=len(found),
        bounded=fmean(upper - lower < math.inf for lower, upper, _ in found),
        covered=fmean(lower <= case.truth <= upper for lower, upper, _ in found),
        missed_unwarned=fmean(not (codes or a <= case.truth <= b) for a, b, codes in found),
        warned={code: fmean(code in codes for _, _, codes in found) for code in CODES},
    )


def table(chosen: list[Case], runs: int) -> Iterator[Row]:
    for case in chosen:
        found, is_steady = measure(case, runs), not math.isnan(case.truth)
        yield {
            "data": case.name,
            "p": case.p,
            "runs": found.runs,
            "bounded": percent(found.bounded),
            "covered": percent(found.covered) if is_steady else "",
            "missed_unwarned": percent(found.missed_unwarned) if is_steady else "",
            **{code: percent(share) for code, share in found.warned.items()},
        }


def tables(runs: int) -> dict[str, Iterator[Row]]:
    return {"finished_data": table(cases(), runs)}
