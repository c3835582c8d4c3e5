"""Values shaped as users have them: load tests, timings, returns, claims and leaks."""

import math
from collections.abc import Iterator
from functools import cache
from itertools import count
from typing import Any

import numpy as np
from scipy import signal

from calibration.processes import CHUNK, Process

Rng = np.random.Generator
_USERS, _TIMEOUT = 50, 2000.0


def first(process: Process, n: int, rng: Rng) -> Any:
    """Return the first n values of a process that yields chunks."""
    blocks = process.sampler(rng)
    return np.concatenate([next(blocks) for _ in range(-(-n // CHUNK))])[:n]


def wander(n: int, memory: float, rng: Rng) -> Any:
    """Return a standard normal AR(1) series that forgets over ``memory`` values."""
    phi = math.exp(-1 / memory)
    noise, start = rng.standard_normal(n), [phi * rng.standard_normal()]
    return signal.lfilter([math.sqrt(1 - phi**2)], [1, -phi], noise, zi=start)[0]


def load_test(rows: int, ramp: float, rng: Rng) -> Any:
    """Return about so many latencies, in whole ms, of 50 users who think for about a second.

    They join evenly over the first ``ramp`` of the run, and leave over the last. Service is
    lognormal, with a median of 20 ms times 1 plus the share of users active. Every 4 to 6 s a pause
    of about 150 ms holds all requests, and 0.3% time out.
    """
    seconds = rows * 1.04 / (_USERS * (1 - ramp))
    places = np.arange(_USERS)[:, None] / _USERS
    starts = rng.uniform(0.54, 1.54, (_USERS, int(1.2 * seconds))).cumsum(axis=1)
    starts += places * ramp * seconds
    starts = np.sort(starts[starts < seconds * (1 - places * ramp)])
    active = np.clip(np.minimum(starts, seconds - starts) / (ramp * seconds), 0, 1)
    latencies = 20 * (1 + active) * rng.lognormal(0, 0.3, starts.size)
    pauses = np.append(-1.0, rng.uniform(4, 6, int(seconds / 4) + 1).cumsum())
    ends = pauses + 0.15 * rng.lognormal(0, 0.25, pauses.size)
    latencies += 1000 * (ends[pauses.searchsorted(starts) - 1] - starts).clip(0)
    return np.where(rng.random(starts.size) < 0.003, _TIMEOUT, latencies.round())


def wandering(n: int, share: float, rng: Rng) -> Any:
    """Return latencies of about 100 ms whose level wanders by this share over the whole run."""
    return 100 * np.exp(share * wander(n, n / 10, rng)) * rng.lognormal(0, 0.1, n)


def slow_spells(n: int, rng: Rng) -> Any:
    """Return timings of 0.35 ms, on a machine that is twice as slow for spells of n/8 calls."""
    is_slow = (rng.random(n) < 8 / n).cumsum() % 2
    preempted = (rng.random(n) < 0.02 * is_slow) * rng.exponential(4, n)
    return 0.35 * (1 + is_slow) * rng.lognormal(0, 0.05, n) + preempted


def daily_cycle(n: int, rng: Rng) -> Any:
    """Return a day and a half of latencies, whose median goes between 35 and 65 ms."""
    phase = np.linspace(0, 3 * math.pi, n) + rng.uniform(0, 2 * math.pi)
    return (50 + 15 * np.sin(phase)) * rng.lognormal(0, 0.4, n)


def deployed(n: int, factor: float, at: float, rng: Rng) -> Any:
    """Return latencies of about 40 ms that change by a factor, once ``at`` of the run is over."""
    return np.where(np.arange(n) < at * n, 40, 40 * factor) * rng.lognormal(0, 0.3, n)


def stages(n: int, rng: Rng) -> Any:
    """Return latencies under a load that goes up in steps and down again."""
    return np.repeat([20, 30, 45, 60, 45, 20], n // 6) * rng.lognormal(0, 0.3, n // 6 * 6)


def cold_cache(n: int, rng: Rng) -> Any:
    """Return latencies that start three times as high as they end."""
    return 30 * (1 + 2 * np.exp(-4 * np.arange(n) / n)) * rng.lognormal(0, 0.3, n)


def leak(n: int, power: float, rng: Rng) -> Any:
    """Return latencies that triple over the run. A higher ``power`` makes most of that late."""
    return 50 * (1 + 2 * np.linspace(0, 1, n) ** power) * rng.lognormal(0, 0.2, n)


def tail_leak(n: int, rng: Rng) -> Any:
    """Return latencies with a steady median, but pauses that grow from 20 ms to 600."""
    pauses = (rng.random(n) < 0.05) * np.linspace(20, 600, n) * rng.uniform(0.7, 1.3, n)
    return 20 * rng.lognormal(0, 0.3, n) + pauses


def outages(n: int, rng: Rng) -> Any:
    """Return exponential values, of which 1.2% are 100 higher, in outages of about 40 values."""
    lengths = rng.geometric(np.tile([0.012 / 0.988 / 40, 1 / 40], n // 500 + 20))
    is_out = np.resize([0, 1], lengths.size).repeat(lengths)[:n]
    return rng.standard_exponential(n) + 100 * is_out


def slow_leak(rng: Rng) -> Iterator[Any]:
    """Yield values that start at 100, and rise by their own noise once in every 250."""
    for start in count(0, 50):
        yield 100 + 0.02 * np.arange(start, start + 50) + rng.normal(0, 5, 50)


def random_walk(rng: Rng) -> Iterator[Any]:
    level = 0.0
    while True:
        level = (values := level + rng.standard_normal(CHUNK).cumsum())[-1]
        yield values


def garch(n: int, rng: Rng, *, alpha: float = 0.08, beta: float = 0.90, paths: int = 1) -> Any:
    """Return GARCH(1,1) returns of variance 1, with t(6) shocks, after 500 to forget the start."""
    shocks = rng.standard_t(6, (n + 500, paths)) * math.sqrt(4 / 6)
    growth, floor = alpha * shocks**2 + beta, 1 - alpha - beta
    # Each variance is floor + growth times the last, and a run is short enough to solve that whole.
    products = growth.cumprod(axis=0)
    variances = products * (1 + floor * (1 / products).cumsum(axis=0))
    return (np.sqrt(variances[:-1]) * shocks[1:])[-n:].squeeze()


@cache
def garch_tail(level: float, alpha: float = 0.08, beta: float = 0.90) -> tuple[float, float]:
    """Return the quantile and shortfall at a low level, from ten million values and symmetry."""
    rng = np.random.default_rng(0)
    sizes = np.abs([garch(2500, rng, alpha=alpha, beta=beta, paths=400) for _ in range(10)])
    quantile = float(np.quantile(sizes, 1 - 2 * level))
    return -quantile, -float(sizes[sizes > quantile].mean())


def rare_jumps(size: int, rng: Rng, *, chance: float = 0.001, factor: float = 200) -> Any:
    """Return lognormal(0, 0.5) values, each multiplied by ``factor`` with this chance."""
    return rng.lognormal(0, 0.5, size) * np.where(rng.random(size) < chance, factor, 1)


def flags(size: int, rng: Rng, *, chance: float) -> Any:
    return (rng.random(size) < chance).astype(float)


def claims(n: int, sigma: float, rng: Rng) -> Any:
    """Return n policies' losses, of which 1% are lognormal and the rest 0."""
    losses = np.zeros(n)
    claimed = np.flatnonzero(rng.random(n) < 0.01)
    losses[claimed] = rng.lognormal(0, sigma, claimed.size)
    return losses
