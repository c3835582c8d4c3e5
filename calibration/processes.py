"""Processes whose quantiles, and the variance of their sample quantiles, are known."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import signal, special, stats

CHUNK = 1 << 13


@dataclass(frozen=True)
class Process:
    """``variance(p)`` is n times the variance of the sample quantile; 0 at an atom."""

    name: str
    sampler: Callable[..., Any] | None
    quantile: Callable[[float], float]
    variance: Callable[[float], float]


def draw(method: str, parameters: tuple[float, ...], rng: np.random.Generator, size: int) -> Any:
    return getattr(rng, method)(*parameters, size=size)


def blocks(method: str, parameters: tuple[float, ...], rng: np.random.Generator) -> Iterator[Any]:
    while True:
        yield draw(method, parameters, rng, CHUNK)


def _independent_variance(law: Any, p: float) -> float:
    return p * (1 - p) / law.pdf(law.ppf(p)) ** 2 if hasattr(law, "pdf") else 0.0


def _independent(name: str, law: Any, method: str, *parameters: float) -> Process:
    sampler = partial(blocks, method, parameters)
    return Process(name, sampler, law.ppf, partial(_independent_variance, law))


NORMAL = _independent("normal", stats.norm(), "standard_normal")
EXPONENTIAL = _independent("exponential", stats.expon(), "standard_exponential")
LOGNORMAL = _independent("lognormal", stats.lognorm(1), "lognormal")
HEAVY = _independent("s/(1+s)", stats.lomax(1), "pareto", 1)
POISSON = _independent("Poisson(2)", stats.poisson(2), "poisson", 2)


def _ar1_values(phi: float, rng: np.random.Generator) -> Iterator[Any]:
    state = [phi * rng.standard_normal()]
    while True:
        noise = rng.standard_normal(CHUNK)
        values, state = signal.lfilter([math.sqrt(1 - phi**2)], [1, -phi], noise, zi=state)
        yield values


def _ar1_variance(phi: float, p: float) -> float:
    z = stats.norm.ppf(p)
    correlations = phi ** np.arange(1, 40 / (1 - phi))
    both_below = p - 2 * special.owens_t(z, np.sqrt((1 - correlations) / (1 + correlations)))
    return float((p * (1 - p) + 2 * (both_below - p * p).sum()) / stats.norm.pdf(z) ** 2)


def ar1(phi: float) -> Process:
    """Stationary, with a standard normal marginal."""
    sampler, variance = partial(_ar1_values, phi), partial(_ar1_variance, phi)
    return Process(f"AR(1) {phi}", sampler, stats.norm.ppf, variance)


def _mm1_waits(load: float, waiting: int, rng: np.random.Generator) -> Iterator[Any]:
    wait = rng.gamma(waiting) if waiting else 0.0
    while True:
        walk = np.cumsum(rng.standard_exponential(CHUNK) - rng.standard_exponential(CHUNK) / load)
        waits = walk - np.minimum(np.minimum.accumulate(walk), -wait)
        wait = waits[-1]
        yield waits


def _mm1_quantile(load: float, p: float) -> float:
    return max(0.0, math.log(load / (1 - p)) / (1 - load))


def _mm1_variance(load: float, p: float) -> float:
    if p <= 1 - load:
        return 0.0
    first = (-2 + p * (3 - load) + 2 * load) * (1 + load) / (1 - p)
    return (first - 4 * load * math.log(load / (1 - p))) / (1 - load) ** 4


def mm1(load: float, waiting: int = 0) -> Process:
    """Waits in the queue, at service rate 1, with ``waiting`` customers there at the start."""
    name = f"M/M/1 {load}" + (f", {waiting} waiting" if waiting else "")
    sampler = partial(_mm1_waits, load, waiting)
    return Process(name, sampler, partial(_mm1_quantile, load), partial(_mm1_variance, load))


def _mapped(sampler: Any, scale: float, shift: float, rng: np.random.Generator) -> Iterator[Any]:
    for values in sampler(rng=rng):
        yield values * scale + shift


def _mapped_quantile(quantile: Any, scale: float, shift: float, p: float) -> float:
    return float(quantile(p)) * scale + shift


def moved(process: Process, scale: float = 1, shift: float = 0) -> Process:
    """``scale`` times the process, plus ``shift``. Its variance is not used here."""
    name = process.name
    if scale != 1:
        name += f" × {scale:g}"
    if shift:
        name += f" + {shift:g}"
    sampler = partial(_mapped, process.sampler, scale, shift)
    quantile = partial(_mapped_quantile, process.quantile, scale, shift)
    return Process(name, sampler, quantile, process.variance)
