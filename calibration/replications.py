"""Samplers whose every call is one replication, and the quantiles of their pooled values."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import optimize, signal, stats

from calibration.processes import Process


def no_variance(p: float) -> float:
    return 0.0


def _lognormal(
    scale: float, between: float, within: float, lengths: tuple[int, int], rng: np.random.Generator
) -> Any:
    size = lengths[0] if lengths[0] == lengths[1] else rng.integers(*lengths)
    return scale * np.exp(between * rng.normal() + within * rng.normal(size=size))


def lognormal(
    name: str, between: float, within: float, lengths: tuple[int, int], scale: float = 1.0
) -> Process:
    """scale · exp(between · Z₀ + within · Z), with Z₀ drawn once a call."""
    law = stats.lognorm(math.hypot(between, within), scale=scale)
    return Process(name, partial(_lognormal, scale, between, within, lengths), law.ppf, no_variance)


def start(m: int) -> Process:
    """A benchmark whose process starts differ by 3%."""
    return lognormal(f"start({m})", 0.03, 0.05, (m, m), scale=100)


def shared(m: int) -> Process:
    return lognormal(f"shared({m})", 0.2, 0.5, (m, m))


def _day(m: int, rng: np.random.Generator) -> Any:
    others = rng.poisson(m - 1)
    steps = rng.standard_exponential(others) - rng.standard_exponential(others) / 0.8
    walk = np.append(0.0, steps.cumsum())
    return walk - np.minimum.accumulate(walk)


@cache
def _customers_found(m: int) -> Any:
    """The law of the number that an arrival finds, pooled over a day's customers."""
    found, pooled = np.eye(1, 400)[0], np.zeros(400)
    served = 1 / 1.8  # The chance that a service ends before the next arrival
    for later in stats.poisson.sf(np.arange(-1, 3 * m), m - 1):
        pooled += later * found / m
        present = np.append(0.0, found[:-1])
        found = signal.lfilter([1 - served], [1, -served], present[::-1])[::-1]
        found[0] = 1 - found[1:].sum()
    return pooled


def _day_quantile(m: int, p: float) -> float:
    """A customer who finds k others waits for k services."""
    found = _customers_found(m)
    if p <= found[0]:
        return 0.0
    ahead = np.arange(1, found.size)
    return optimize.brentq(lambda x: found[1:] @ stats.gamma.sf(x, ahead) - (1 - p), 0, 400)


def day(m: int) -> Process:
    """An M/M/1 queue's waits at load 0.8, started empty, for 1 + Poisson(m − 1) customers."""
    return Process(f"day({m})", partial(_day, m), partial(_day_quantile, m), no_variance)


def _bad_days(rng: np.random.Generator) -> Any:
    return rng.standard_exponential(300) * (3 if rng.random() < 0.2 else 1)


def _bad_days_quantile(p: float) -> float:
    return optimize.brentq(lambda x: 0.8 * math.exp(-x) + 0.2 * math.exp(-x / 3) - (1 - p), 0, 99)


def _demand(rng: np.random.Generator) -> Any:
    return rng.poisson(rng.gamma(20, 0.5), 100)


def _sized(n: int, rng: np.random.Generator) -> Any:
    return _lognormal(1.0, 0.2, 0.5, (n, n), rng)


BAD_DAYS = Process("one day in five is bad", _bad_days, _bad_days_quantile, no_variance)
DEMAND = Process("tied counts, a rate a day", _demand, stats.nbinom(20, 2 / 3).ppf, no_variance)
VECTORISED = Process("shared(n), vectorised", _sized, shared(1).quantile, no_variance)
FAINT = lognormal("faint(1000)", 0.02, 0.5, (1000, 1000))
UNEVEN = lognormal("shared(1 to 1000)", 0.2, 0.5, (1, 1001))
INDEPENDENT = lognormal("independent(1000)", 0.0, 0.5, (1000, 1000))


def labelled(parts: Callable[[], Any], count: int) -> dict[str, Any]:
    """``count`` replications, one after another, as a table for ``replicate_by="run"``."""
    values = [parts() for _ in range(count)]
    runs = np.arange(count).repeat([each.size for each in values])
    return {"value": np.concatenate(values), "run": runs}
