"""Quantile functions, each checked against its distribution function.

Libraries' inverses are sometimes wrong: SciPy 1.17's ``betaincinv`` is, for a shape of 1000.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

from scipy import special

_RELATIVE_ERROR = 1e-6  # Of a tail's chance. Far less would change no printed digit.


def checked_quantile(cdf: Callable[[float], Any], p: float, guess: float) -> float:
    """Return ``guess`` if ``cdf`` reaches p there, or else find that place by bisection."""
    if not 0 < p < 1:
        return guess
    slack = _RELATIVE_ERROR * min(p, 1 - p) + math.ulp(p)
    start = guess if math.isfinite(guess) else 0.0
    step = 1e-12 * abs(start) or 1e-300
    if cdf(start - step) <= p + slack and cdf(start + step) >= p - slack:
        return start
    while (cdf(start - step) >= p or cdf(start + step) < p) and math.isfinite(step):
        step *= 4
    low, high = start - step, start + step
    while low < (middle := low / 2 + high / 2) < high:
        low, high = (middle, high) if cdf(middle) < p else (low, middle)
    return high if math.isfinite(step) else math.copysign(math.inf, p - 0.5)


@lru_cache(256)  # A check asks for the same few again and again.
def normal_quantile(p: float) -> float:
    return checked_quantile(special.ndtr, p, float(special.ndtri(p)))


def t_quantile(freedom: float, p: float) -> float:
    return checked_quantile(partial(special.stdtr, freedom), p, float(special.stdtrit(freedom, p)))


def beta_quantile(a: float, b: float, p: float) -> float:
    def cdf(x: float) -> float:
        return float(special.betainc(a, b, min(1.0, max(0.0, x))))

    return checked_quantile(cdf, p, float(special.betaincinv(a, b, p)))
