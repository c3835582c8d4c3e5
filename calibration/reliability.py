"""Reliability problems, each with its chance of failure, which is a margin under 0.

Those named RP are from TNO's black-box reliability challenge (2019), and so are their chances.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

ROOT_TWO = math.sqrt(2)


@dataclass(frozen=True)
class Problem:
    """0 is the quantile of ``margin`` at the level ``chance``. ``runs`` caps a costly cell."""

    name: str
    margin: Callable[..., Any]
    inputs: int
    chance: float
    runs: int = 100


def rp22(n: int, rng: np.random.Generator) -> Any:
    a, b = rng.normal(size=(2, n))
    return 2.5 - (a + b) / ROOT_TWO + 0.1 * (a - b) ** 2


def rp25(n: int, rng: np.random.Generator) -> Any:
    a, b = rng.normal(size=(2, n))
    return np.maximum(a**2 - 8 * b + 16, -16 * a + b + 32)


def rp31(n: int, rng: np.random.Generator) -> Any:
    a, b = rng.normal(size=(2, n))
    return 2 - b + 256 * a**4


def rp54(n: int, rng: np.random.Generator) -> Any:
    return rng.exponential(size=(n, 20)).sum(axis=1) - 8.951


def rp57(n: int, rng: np.random.Generator) -> Any:
    a, b = rng.normal(size=(2, n))
    return np.minimum(
        np.maximum(-(a**2) + b**3 + 3, 2 - a - 8 * b), (a + 3) ** 2 + (b + 3) ** 2 - 4
    )


def rp63(n: int, rng: np.random.Generator) -> Any:
    x = rng.normal(size=(n, 100))
    return 0.1 * np.square(x[:, 1:]).sum(axis=1) - 4.5 - x[:, 0]


def rp75(n: int, rng: np.random.Generator) -> Any:
    a, b = rng.normal(size=(2, n))
    return 3 - a * b


def rp107(n: int, rng: np.random.Generator) -> Any:
    return 5 * math.sqrt(10) - rng.normal(size=(n, 10)).sum(axis=1)


def rp110(n: int, rng: np.random.Generator) -> Any:
    a, b = rng.normal(size=(2, n))
    first = np.where(a <= 3.5, 0.85 - 0.1 * a, 4 - a)
    return np.minimum(first, np.where(b <= 2, 2.3 - b, 0.5 - 0.1 * b))


def rp111(n: int, rng: np.random.Generator) -> Any:
    a, b = rng.normal(size=(2, n))
    return 12.5 - np.abs(a * b)


def weakest_link(n: int, rng: np.random.Generator) -> Any:
    """A chain of 20 links with Weibull strengths, under a fixed load."""
    return rng.weibull(6, (n, 20)).min(axis=1) - 0.08


def two_of_three(n: int, rng: np.random.Generator) -> Any:
    """The life of a system that needs two of its three pumps, less its mission."""
    return np.median(rng.exponential(1000, (n, 3)), axis=1) - 1


def fatigue(n: int, rng: np.random.Generator) -> Any:
    """A lognormal life, less the cycles that a product of five lognormal factors asks for."""
    return rng.lognormal(3, 0.5, n) - rng.lognormal(0, 0.2, (n, 5)).prod(axis=1)


def resonance(n: int, rng: np.random.Generator) -> Any:
    """A limit on the amplitude of six modes, which may be passed in any direction."""
    return 6 - np.linalg.norm(rng.normal(size=(n, 6)), axis=1)


def storms(n: int, rng: np.random.Generator) -> Any:
    """A reserve, less the damage of a Poisson number of storms."""
    counts = rng.poisson(2, n)
    damage = rng.gamma(2, 1, (n, counts.max()))
    return 30 - (damage * (np.arange(counts.max()) < counts[:, None])).sum(axis=1)


def paretos(n: int, rng: np.random.Generator) -> Any:
    """A reserve, less 50 claims with a heavy tail."""
    return 1200 - rng.pareto(2.5, (n, 50)).sum(axis=1)


def _paretos_chance() -> float:
    """Compute it by Asmussen and Kroese's conditioning on all claims but the largest."""
    others = np.random.default_rng(1).pareto(2.5, (20_000, 49))
    needed = np.maximum(others.max(axis=1), 1200 - others.sum(axis=1))
    return float(50 * stats.lomax(2.5).sf(needed).mean())


def ways(count: int, inputs: int, n: int, rng: np.random.Generator) -> Any:
    """A system with ``count`` ways to fail, each the sum of ``inputs`` normals of its own."""
    return 5 - rng.normal(size=(n, count, inputs)).sum(axis=2).max(axis=1) / math.sqrt(inputs)


def hidden(inputs: int, n: int, rng: np.random.Generator) -> Any:
    """Of 50 inputs, so many make a way to fail that does nothing until their sum is far out."""
    z = rng.normal(size=(n, 50))
    sudden = 10 * (z[:, :inputs].sum(axis=1) / math.sqrt(inputs) - 4.2)
    return 5.5 - np.maximum(sudden, z[:, inputs:].sum(axis=1) / math.sqrt(50 - inputs))


def _any_of(*deviations: float) -> float:
    return float(-np.expm1(stats.norm.logcdf(deviations).sum()))


_COUNTS = np.arange(1, 60)
_PUMP_FAILS = -math.expm1(-0.001)

# The settings were fixed on these.
TUNING = (
    Problem("RP22", rp22, 2, 4.207e-3),
    Problem("RP31", rp31, 2, 3.227e-3),
    Problem("RP63", rp63, 100, 3.769e-4),
    Problem("RP107", rp107, 10, 2.867e-7),
    Problem("RP110", rp110, 2, 3.196e-5),
    Problem("weakest of 20 links", weakest_link, 20, -math.expm1(-20 * 0.08**6)),
    Problem("two pumps of three", two_of_three, 3, float(stats.binom.sf(1, 3, _PUMP_FAILS))),
)
# These played no part in that.
HELD_OUT = (
    Problem("RP25", rp25, 2, 4.149e-5),
    Problem("RP54", rp54, 20, 9.906e-4),
    Problem("RP57", rp57, 2, 2.821e-2),
    Problem("RP75", rp75, 2, 9.819e-3),
    Problem("RP111", rp111, 2, 8.035e-7),
    Problem("fatigue", fatigue, 6, float(stats.norm.sf(3 / math.sqrt(0.45)))),
    Problem("resonance", resonance, 6, float(stats.chi(6).sf(6))),
    Problem(
        "storms", storms, 15, float(stats.poisson.pmf(_COUNTS, 2) @ stats.gamma.sf(30, 2 * _COUNTS))
    ),
)
CHALLENGE = tuple(each for each in (*TUNING, *HELD_OUT) if each.name.startswith("RP"))
# Each is hard in a way of its own, and was in view while the search was designed.
HARD = (
    Problem("sum of 50 Paretos", paretos, 50, _paretos_chance()),
    Problem("4 ways of 5 inputs", partial(ways, 4, 5), 20, _any_of(*[5] * 4), runs=20),
    Problem("hidden in 1 of 50 inputs", partial(hidden, 1), 50, _any_of(5.5, 4.75)),
)
BEYOND_IT = Problem("hidden in 25 of 50 inputs", partial(hidden, 25), 50, _any_of(5.5, 4.75), 10)
