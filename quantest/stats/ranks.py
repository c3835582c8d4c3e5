"""Distribution-free ranks for independent values.

Ranks count from 1. Rank 0 and rank n + 1 stand for an unbounded side. With N ~ Binomial(n, p),
P(X₍ᵣ₎ ≤ ξₚ ≤ X₍ₛ₎) ≥ P(r ≤ N < s), with equality for continuous values (Briggs and Ying, 2017).
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy.special import betainc, betaincc, betaln

from quantest.core.levels import quantile_rank
from quantest.stats.inverses import beta_quantile, normal_quantile

# An upper tail that equals its bound on paper (n = 1, p = 0.1 at 90%) counts as within it.
_ROUNDING = 1e-12
_REMEMBERED = 4096  # Every column asks the same questions at each check.


def _at_most(k: int, n: int, p: float) -> float:
    return 0.0 if k < 0 else 1.0 if k >= n else float(betaincc(k + 1, n - k, p))


def _above(k: int, n: int, p: float) -> float:
    return 1.0 if k < 0 else 0.0 if k >= n else float(betainc(k + 1, n - k, p))


def first_true(holds: Callable[[int], bool], guess: int) -> int:
    """Return the smallest integer at which a condition that stays true once true holds."""
    low, high, step = guess - 1, guess, 1
    while not holds(high):
        low, high, step = high, high + step, step * 2
    while holds(low):
        low, high, step = low - step, low, step * 2
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


@lru_cache(_REMEMBERED)
def equal_tail_ranks(n: int, p: float, lower_tail: float, upper_tail: float) -> tuple[int, int]:
    """Return ranks that miss with at most these chances. A chance of 0 opens its side."""
    spread = math.sqrt(n * p * (1 - p))
    lower, upper = 0, n + 1
    if lower_tail > 0:
        guess = round(n * p + spread * normal_quantile(lower_tail))
        lower = first_true(lambda k: _at_most(k, n, p) >= lower_tail, guess)
    if upper_tail > 0:
        guess = round(n * p - spread * normal_quantile(upper_tail))
        upper = 1 + first_true(lambda k: _above(k, n, p) <= upper_tail * (1 + _ROUNDING), guess)
    return lower, upper


def shortest_ranks(n: int, p: float, alpha: float) -> tuple[int, int]:
    """Return the nearest two ranks that hold over 1 − α, by the paper's Algorithm 1."""
    mode = min(n, math.floor((n + 1) * p))

    def log_mass(k: int) -> float:
        return float(k * math.log(p) + (n - k) * math.log1p(-p) - betaln(k + 1, n - k + 1))

    def heaviest(width: int) -> int:
        """Sliding up trades count r for count r + width, which pays only up to one point."""
        first, last = max(0, mode + 1 - width), min(mode, n + 1 - width)
        return first_true(
            lambda r: r >= last or (r >= first and log_mass(r) >= log_mass(r + width)),
            mode - width // 2,
        )

    def enough(width: int) -> bool:
        if not 0 < width <= n:
            return width > n
        lower = heaviest(width)
        return _at_most(lower - 1, n, p) + _above(lower + width - 1, n, p) < alpha

    lower, upper = equal_tail_ranks(n, p, alpha / 2, alpha / 2)
    width = first_true(enough, upper - lower)
    return (lower := heaviest(width)), lower + width


@lru_cache(_REMEMBERED)
def fewest_values(p: float, lower_tail: float, upper_tail: float) -> int:
    """Return the smallest n at which each side that has a tail is bounded."""

    def bounded(n: int) -> bool:
        if n < 1:
            return False
        lower, upper = equal_tail_ranks(n, p, lower_tail, upper_tail)
        return (lower_tail == 0 or lower >= 1) and (upper_tail == 0 or upper <= n)

    lower_need = math.log(lower_tail) / math.log1p(-p) if lower_tail else 1
    upper_need = math.log(upper_tail) / math.log(p) if upper_tail else 1
    guess = math.ceil(max(lower_need, upper_need))
    # Beyond 2^53 a float no longer tells one count from the next.
    return guess if guess > 1 << 50 else first_true(bounded, guess)


@lru_cache(_REMEMBERED)
def rank_error(n: int, level: Fraction, alpha: float) -> float:
    """Return the least E such that the sample quantile's own level is within E of p.

    That level follows Beta(k, n + 1 − k), and may be further off with a chance of α.
    """
    k = quantile_rank(n, level)
    p = float(level)
    if p > 0.5:  # Small levels keep their digits.
        k, p = n + 1 - k, float(1 - level)
    a, b = k, n + 1 - k
    below, above = beta_quantile(a, b, alpha / 2), beta_quantile(a, b, 1 - alpha / 2)
    errors = np.linspace(min(p - below, above - p), max(p - below, above - p), 9).clip(0)
    misses = betainc(a, b, (p - errors).clip(0)) + betaincc(a, b, (p + errors).clip(max=1))
    return float(np.interp(-alpha, -misses, errors))


def values_for_rank_error(level: Fraction, error: float, alpha: float) -> int:
    """Return about the fewest independent values whose sample quantile has this rank error."""
    p = float(level)
    guess = math.ceil(normal_quantile(alpha / 2) ** 2 * p * (1 - p) / error**2)
    if guess > 1 << 40:
        return guess
    return first_true(lambda n: n >= 1 and rank_error(n, level, alpha) <= error, guess)
