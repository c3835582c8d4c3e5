"""A quantile's confidence sequence as ranks, and the n that it is tuned for."""

import math
from fractions import Fraction

from quantest.core.interval import IntervalRequest
from quantest.methods.base import EstimatorConfig
from quantest.methods.shared.order import Ranks
from quantest.stats.sequence import (
    anytime_ranks,
    early_tuning,
    fewest_to_bound,
    tuning_for_rank_error,
)

# A width's n hangs on the unknown density, and a guess that is too high costs the most.
_UNDERSHOOT = 10


def _tuning_for_target(config: EstimatorConfig, level: Fraction) -> float:
    """Return the n to be tightest at. It must not depend on the values."""
    if config.samples is not None:
        return config.samples
    p, target = float(level), config.target
    guesses = [early_tuning(p)] if target.has_width or not target else []
    if error := target.rank_error_at(level):
        guesses.append(tuning_for_rank_error(p, error, config.alpha))
    if target.rel_width:
        # The rank error that this width would be for exponential values.
        error = target.rel_width / 2 * (p - 1) * math.log1p(-p)
        guesses.append(tuning_for_rank_error(p, error, config.alpha) / _UNDERSHOOT)
    return max(guesses)


def sequence_ranks(n: int, level: Fraction, tuning: float, request: IntervalRequest) -> Ranks:
    """Return the sequence's ranks at n. One side alone is that side of both, so errs less."""
    p, alpha = float(level), request.overall_alpha
    low, high = anytime_ranks(n, p, tuning, alpha)
    error = max(p - (low - 1) / n, high / n - p)
    lower = 0 if request.side == "upper" else low
    upper = n + 1 if request.side == "lower" else high
    needed = 0
    if low < 1 and request.side != "upper":
        needed = fewest_to_bound(p, tuning, alpha, upper=False)
    if high > n and request.side != "lower":
        needed = max(needed, fewest_to_bound(p, tuning, alpha, upper=True))
    details = {"tuned_for": round(tuning)}
    return Ranks(lower, upper, "anytime", n, error, needed or None, details=details)


def tuning_of(config: EstimatorConfig, level: Fraction, request: IntervalRequest) -> float:
    """Return the n that the anytime method is tuned for: as set, or else from the target."""
    if given := config.settings["tuned_for"]:
        return float(given)
    tuning = _tuning_for_target(config, level)
    return min(tuning, early_tuning(float(level))) if request.peeking else tuning
