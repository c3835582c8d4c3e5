"""NumPy's draws as increasing functions of one standard normal z, with NumPy's parameter names.

Each tail is computed from its own side, or a probability of 1e-12 would keep only four digits.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special
from scipy.special import log_ndtr, ndtr

from quantest.core.arrays import Floats

type _CdfAndSf = tuple[Callable[..., Any], Callable[..., Any]]
_ROOT_HALF = math.sqrt(0.5)
_BELOW_ONE = 1 - 2.0**-53
_MAX_DEVIATIONS = 45  # No count lies further from its mean, even in a geometric tail.
_MAX_TABLE_RADIUS = 4096  # Counts on each side of the mean. So the cached tables stay small.


def _to_exponential(z: Any) -> Any:
    if type(z) is float and z > -1:  # Several times as fast for one number
        return -math.log(math.erfc(z * _ROOT_HALF) / 2 or 5e-324)
    return -log_ndtr(-z)


def _to_uniform(z: Any) -> Any:
    if type(z) is float:
        return min(math.erfc(-z * _ROOT_HALF) / 2, _BELOW_ONE)
    return np.minimum(ndtr(z), _BELOW_ONE)


def _invert_by_tail(
    z: Any, lower: Callable[..., Any], upper: Callable[..., Any], *parameters: Any
) -> Any:
    """Invert a distribution function with ``lower`` for z up to 0, and with ``upper`` beyond."""
    if type(z) is float:
        return (upper if z > 0 else lower)(*parameters, math.erfc(abs(z) * _ROOT_HALF) / 2)
    z, *arrays = np.broadcast_arrays(z, *parameters)
    values, high = np.empty(z.shape), z > 0
    for inverse, chosen in ((lower, ~high), (upper, high)):
        values[chosen] = inverse(*(array[chosen] for array in arrays), ndtr(-np.abs(z[chosen])))
    return values


def _to_gamma(z: Any, shape: Any, scale: Any = 1.0) -> Any:
    # At a shape of 0, NumPy gives 0 and SciPy NaN.
    return scale * _invert_by_tail(z, special.gammaincinv, special.gammainccinv, shape + 1e-300)


def _to_beta(z: Any, a: Any, b: Any) -> Any:
    # SciPy 1.17's inverse is wrong at a shape of exactly 1000.
    a, b = (np.where(np.equal(shape, 1000), 1000 + 1e-9, shape) for shape in (a, b))
    return _invert_by_tail(z, special.betaincinv, special.betainccinv, a, b)


def _to_weibull(z: Any, a: Any) -> Any:
    with np.errstate(divide="ignore", over="ignore"):
        return np.where(np.equal(a, 0), 0.0, _to_exponential(z) ** np.divide(1, a))


def _to_triangular(z: Any, left: Any, mode: Any, right: Any) -> Any:
    rising, falling = (mode - left) * (right - left), (right - mode) * (right - left)
    below = ndtr(z) * (right - left) < mode - left
    return np.where(below, left + np.sqrt(ndtr(z) * rising), right - np.sqrt(ndtr(-z) * falling))


def _to_count(z: Any, functions: _CdfAndSf, mean: Any, variance: Any, *parameters: Any) -> Any:
    """Return the least k at which the CDF reaches Φ(z), from a table or by bisection.

    ``functions`` are the CDF and the survival function.
    """
    radius = _MAX_DEVIATIONS * (variance**0.5 + variance / (mean + 1e-300) + 1)
    if all(isinstance(value, int | float) for value in parameters) and radius < _MAX_TABLE_RADIUS:
        first = max(0, int(mean - radius))
        return first + _tabulate_cutpoints(
            functions, first, int(mean + radius), parameters
        ).searchsorted(z)
    low, high, z = np.broadcast_arrays(np.floor(mean - radius).clip(-1), np.ceil(mean + radius), z)
    # Counted, since beyond 2^53 a gap of more than 1 may have no number in it.
    for _ in range(int(np.max(high - low, initial=0)).bit_length()):
        middle = np.ceil((low + high) / 2)
        reached = np.where(
            z > 0,
            functions[1](middle, *parameters) <= ndtr(-z),
            functions[0](middle, *parameters) >= ndtr(z),
        )
        low, high = (
            np.where(reached, low, middle),
            np.where(reached | (middle == high), middle, high),
        )
    return high.astype(np.int64)


@lru_cache(maxsize=256)
def _tabulate_cutpoints(
    functions: _CdfAndSf, first: int, last: int, parameters: tuple[Any, ...]
) -> Floats:
    counts = np.arange(first, last + 1.0)
    return compute_cutpoints(*(function(counts, *parameters) for function in functions))


def compute_cutpoints(cdf: Floats, sf: Floats) -> Floats:
    """Return the z at which each outcome of a discrete distribution changes to the next."""
    return np.where(cdf < 0.5, special.ndtri(cdf), -special.ndtri(sf))


def _to_binomial(z: Any, n: Any, p: Any) -> Any:
    trials = n // 1  # NumPy truncates.
    return _to_count(z, _BINOMIAL, trials * p, trials * p * (1 - p), trials, p)


def _compute_binomial_cdf(k: Any, n: Any, p: Any) -> Any:
    return np.where(k < n, special.betaincc(k + 1, np.maximum(n - k, 1), p), 1.0)


def _compute_binomial_sf(k: Any, n: Any, p: Any) -> Any:
    return np.where(k < n, special.betainc(k + 1, np.maximum(n - k, 1), p), 0.0)


_POISSON = special.pdtr, special.pdtrc
_BINOMIAL = _compute_binomial_cdf, _compute_binomial_sf
_NEGATIVE_BINOMIAL = (
    lambda k, n, p: special.betainc(n, k + 1, p),
    lambda k, n, p: special.betaincc(n, k + 1, p),
)

DRAWS: dict[str, Callable[..., Any]] = {
    "standard_normal": lambda z: z,
    "normal": lambda z, loc=0.0, scale=1.0: loc + scale * z,
    "lognormal": lambda z, mean=0.0, sigma=1.0: np.exp(mean + sigma * z),
    "random": _to_uniform,
    "uniform": lambda z, low=0.0, high=1.0: low + (high - low) * _to_uniform(z),
    "standard_exponential": _to_exponential,
    "exponential": lambda z, scale=1.0: scale * _to_exponential(z),
    "standard_gamma": lambda z, shape: _to_gamma(z, shape),
    "gamma": _to_gamma,
    "chisquare": lambda z, df: _to_gamma(z, df / 2, 2.0),
    "beta": _to_beta,
    "f": lambda z, dfnum, dfden: (
        dfden / dfnum * _to_beta(z, dfnum / 2, dfden / 2) / _to_beta(-z, dfden / 2, dfnum / 2)
    ),
    "standard_t": lambda z, df: np.copysign(special.stdtrit(df, ndtr(-np.abs(z))), z),
    "standard_cauchy": lambda z: np.copysign(1 / np.tan(np.pi * ndtr(-np.abs(z))), z),
    "pareto": lambda z, a: np.expm1(_to_exponential(z) / a),
    "weibull": _to_weibull,
    "power": lambda z, a: np.exp(log_ndtr(z) / a),
    "rayleigh": lambda z, scale=1.0: scale * np.sqrt(2 * _to_exponential(z)),
    "gumbel": lambda z, loc=0.0, scale=1.0: loc - scale * np.log(_to_exponential(-z)),
    "logistic": lambda z, loc=0.0, scale=1.0: loc + scale * (log_ndtr(z) - log_ndtr(-z)),
    "laplace": lambda z, loc=0.0, scale=1.0: (
        loc + scale * np.copysign(_to_exponential(np.abs(z)) - np.log(2), z)
    ),
    "triangular": _to_triangular,
    "geometric": lambda z, p: (
        np.ceil(_to_exponential(z) / -special.log1p(-p)).clip(1, 2.0**62).astype(np.int64)
    ),
    "poisson": lambda z, lam=1.0: _to_count(z, _POISSON, lam, lam, lam),
    "binomial": _to_binomial,
    "negative_binomial": lambda z, n, p: _to_count(
        z, _NEGATIVE_BINOMIAL, n * (1 - p) / p, n * (1 - p) / p**2, n, p
    ),
}
