"""Bounds for a probability, from so many events among so many independent trials."""

import math

from scipy.special import expit

from quantest.stats.inverses import beta_quantile
from quantest.stats.sequence import early_tuning, log_evidence

_FURTHEST_LOG_ODDS = 36.0  # A float cannot tell a chance beyond this from 1.
_HALVINGS = 48  # Of that range, which leave 12 digits


def exact_bounds(events: float, n: float, tails: tuple[float, float]) -> tuple[float, float]:
    """Return Clopper and Pearson's (1934) bounds. Effective counts need not be whole."""
    if 2 * events > n:
        lower, upper = exact_bounds(n - events, n, tails[::-1])
        return 1 - upper, 1 - lower
    lower = beta_quantile(events, n - events + 1, tails[0]) if events and tails[0] else 0.0
    upper = beta_quantile(events + 1, n - events, 1 - tails[1]) if tails[1] else 1.0
    return lower, upper


def sequence_bounds(events: int, n: int, alpha: float) -> tuple[float, float]:
    """Return the range of probabilities that a quantile's confidence sequence would keep."""

    def is_kept(log_odds: float) -> bool:
        p = float(expit(log_odds))
        return log_evidence(events, n, p, early_tuning(p), alpha) < math.log(1 / alpha)

    def bound(outside: float) -> float:
        inside = math.log((events + 0.5) / (n - events + 0.5))
        if is_kept(outside):
            return float(outside > 0)
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if is_kept(middle) else (inside, middle)
        return float(expit(outside))

    return bound(-_FURTHEST_LOG_ODDS), bound(_FURTHEST_LOG_ODDS)
