"""Models for the methods that steer a sampler, each with its exact chance beyond a value."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import integrate, optimize, signal, stats

from calibration.processes import Process
from examples import activity_network, insurer, rail_journey, structure, value_at_risk

ROOT_TWO = math.sqrt(2)


def _quantile(beyond: Callable[[float], float], low: float, high: float, p: float) -> float:
    return optimize.brentq(lambda x: beyond(x) - (1 - p), low, high, xtol=1e-10)


def _variance(beyond: Callable[[float], float], low: float, high: float, p: float) -> float:
    x, step = _quantile(beyond, low, high, p), (high - low) * 1e-4
    return p * (1 - p) / ((beyond(x - step) - beyond(x + step)) / (2 * step)) ** 2


def model(name: str, sampler: Any, beyond: Any, low: float, high: float) -> Process:
    """Its quantiles of interest lie between ``low`` and ``high``."""
    return Process(name, sampler, *(partial(f, beyond, low, high) for f in (_quantile, _variance)))


def _sum(method: str, count: int, n: int, rng: np.random.Generator) -> Any:
    return getattr(rng, method)(size=(n, count)).sum(axis=1)


def normal_sum(count: int) -> Process:
    sampler, law = partial(_sum, "normal", count), stats.norm(0, math.sqrt(count))
    return model(f"sum of {count} normals", sampler, law.sf, 0, 9 * math.sqrt(count))


def _four_branches(n: int, rng: np.random.Generator) -> Any:
    x, y = rng.normal(size=(2, n))
    curved = 3 + 0.1 * (x - y) ** 2 - np.abs(x + y) / ROOT_TWO
    return -np.minimum(curved, 7 / ROOT_TWO - np.abs(x - y))


def _four_branches_beyond(t: float) -> float:
    edge = t / ROOT_TWO + 3.5  # Of (x − y)/√2

    def curved(v: float) -> float:
        return min(1.0, 2 * stats.norm.sf(t + 3 + 0.2 * v * v)) * stats.norm.pdf(v)

    return 2 * stats.norm.sf(edge) + 2 * integrate.quad(curved, 0, edge, epsabs=0)[0]


@cache
def _lognormal_sums() -> tuple[Any, Any]:
    edges = np.arange(0.5, 60_000) * 0.01
    one = total = np.diff(stats.lognorm.cdf(edges, 1), prepend=0)
    for _ in range(9):
        total = signal.fftconvolve(total, one)[: one.size]
    return edges, 1 - total.cumsum()


def _lognormal_sum_beyond(x: float) -> float:
    return float(np.interp(x, *_lognormal_sums()))


def _claims_beyond(x: float) -> float:
    counts = np.arange(1, 80)
    return float(stats.poisson.pmf(counts, 3) @ stats.gamma.sf(x, counts))


def _truss_beyond(load: float) -> float:
    z = np.linspace(-9, 9, 721)
    needed = math.log(load / structure.NOMINAL) - structure.MELT * z
    holds = stats.norm.sf(needed / structure.MEMBER) ** structure.MEMBERS
    return float(integrate.trapezoid(holds * stats.norm.pdf(z), z))


def _hidden(n: int, rng: np.random.Generator) -> Any:
    return np.maximum(rng.normal(size=n), 10 * (rng.normal(size=n) - 4.2))


def _hidden_beyond(x: float) -> float:
    return 1 - stats.norm.cdf(x) * stats.norm.cdf(x / 10 + 4.2)


def _shock(n: int, rng: np.random.Generator) -> Any:
    """A loss with a catastrophe that gives no sign of itself at milder levels."""
    return rng.normal(100, 10, n) + (rng.random(n) < 1e-5) * rng.exponential(200, n)


def _shock_beyond(x: float) -> float:
    struck = stats.exponnorm(20, 100, 10).sf(x)
    return float((1 - 1e-5) * stats.norm(100, 10).sf(x) + 1e-5 * struck)


def _largest(n: int, rng: np.random.Generator) -> Any:
    return rng.normal(size=(n, 5)).max(axis=1)


def _largest_beyond(x: float) -> float:
    return -math.expm1(5 * stats.norm.logcdf(x))


def _squares(n: int, rng: np.random.Generator) -> Any:
    return np.square(rng.normal(size=(n, 20))).sum(axis=1)


def _network_beyond(x: float) -> float:
    """Given design and test, the other three activities each have a deadline of their own."""
    nodes, weights = np.polynomial.legendre.leggauss(60)
    shares = (nodes + 1) / 2
    design = x * shares[:, None]
    test, area = (x - design) * shares, x * (x - design) * np.outer(weights, weights) / 4
    slow, quick = stats.expon(scale=2), stats.expon(scale=1.6)
    done = slow.cdf(x - design - test) * quick.cdf(x - test) * quick.cdf(x - design)
    return 1 - float((area * slow.pdf(design) * slow.pdf(test) * done).sum())


def _duration(n: int, rng: np.random.Generator) -> Any:
    return activity_network.project(n, rng)["duration"]


def _delay(q: float, beta: float) -> Any:
    shape = (2 - q) / (q - 1)
    return stats.lomax(shape, scale=(beta * (2 - q)) ** (-1 / shape) / (beta * (q - 1)))


def _rail_beyond(minutes: float) -> float:
    first, second, leaves = _delay(1.05, 0.6), _delay(1.1, 0.5), np.arange(60, 400, 15)
    return float(
        (first.sf(leaves - 73) - first.sf(leaves - 58)) @ second.sf(minutes - 135 - leaves)
    )


_EXPOSURE = value_at_risk.HOLDINGS * value_at_risk.DAILY_SCALE
_LOSS = stats.t(4, scale=math.sqrt(_EXPOSURE @ value_at_risk.CORRELATION @ _EXPOSURE))

FOUR_BRANCHES = model("four branches", _four_branches, _four_branches_beyond, -2, 6)
LOGNORMAL_SUM = model(
    "sum of 10 lognormals", partial(_sum, "lognormal", 10), _lognormal_sum_beyond, 5, 500
)
CLAIMS = model("yearly claims, a loop", insurer.yearly_claims, _claims_beyond, 1, 60)
VALUE_AT_RISK = model("value at risk", value_at_risk.loss, _LOSS.sf, 0, 1e6)
TRUSS = model("truss", structure.failure_load, _truss_beyond, 100, 400)
HIDDEN = model("max(z₁, 10(z₂ − 4.2))", _hidden, _hidden_beyond, 0, 30)
SHOCK = model("rare shock", _shock, _shock_beyond, 100, 2000)
NETWORK = model("activity network", _duration, _network_beyond, 1, 40)
RAIL = model("rail journey", rail_journey.minutes, _rail_beyond, 195, 300)
# The settings of splitting were chosen on these alone.
EXPONENTIAL_SUM = model(
    "sum of 3 exponentials", partial(_sum, "exponential", 3), stats.gamma(3).sf, 0, 50
)
LARGEST = model("largest of 5 normals", _largest, _largest_beyond, 0, 9)
SQUARES = model("sum of 20 squares", _squares, stats.chi2(20).sf, 0, 200)
