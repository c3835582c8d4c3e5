"""Confidence sequences: bounds that hold at every n at once (Howard and Ramdas, 2022)."""

import math
from functools import lru_cache

from scipy.special import betaln, ndtr

from quantest.stats.ranks import first_true

# Beyond this the log-beta terms lose the digits that the evidence is made of.
_LARGEST_TUNING = 1e12


def _best_information(alpha: float) -> float:
    """Return the n, in units of the prior's weight, at which a mixture is tightest."""
    twice_log = 2 * math.log(1 / alpha)
    return twice_log + math.log1p(twice_log)


def _prior_weight(tuned_for: float, alpha: float) -> float:
    return max(1.0, min(tuned_for, _LARGEST_TUNING) / _best_information(alpha) - 1)


def log_evidence(k: int, n: int, p: float, tuned_for: float, alpha: float) -> float:
    """Return the mixture's log likelihood ratio against p, with k of n values below."""
    weight = _prior_weight(tuned_for, alpha)
    a, b = weight * p, weight * (1 - p)
    mixture = float(betaln(a + k, b + (n - k)) - betaln(a, b))
    return mixture - k * math.log(p) - (n - k) * math.log1p(-p)


@lru_cache(maxsize=4096)  # Every column and group of a check asks the same.
def anytime_ranks(n: int, p: float, tuned_for: float, alpha: float) -> tuple[int, int]:
    """Return ranks around every count whose evidence is under ln(1/α). 0 and n + 1 are open."""
    centre = round(n * p)
    limit = math.log(1 / alpha)

    def kept(k: int) -> bool:
        return 0 <= k <= n and log_evidence(k, n, p, tuned_for, alpha) < limit

    reach = round(_deviations(n, tuned_for, alpha) * math.sqrt(n * p * (1 - p)))
    lower = first_true(lambda k: k >= centre or kept(k), centre - reach)
    upper = first_true(lambda k: k > centre and not kept(k), centre + reach)
    return lower, upper


@lru_cache(maxsize=4096)
def fewest_to_bound(p: float, tuned_for: float, alpha: float, *, upper: bool) -> int:
    """Return the smallest n at which the sequence has a bound on one side."""

    def bounded(n: int) -> bool:
        return n > 0 and log_evidence(n * upper, n, p, tuned_for, alpha) >= math.log(1 / alpha)

    return first_true(bounded, 1)


def _deviations(n: int, tuned_for: float, alpha: float) -> float:
    """Return the half-width of the normal-mixture sequence at n, in standard errors."""
    information = max(n, 1) / _prior_weight(tuned_for, alpha)
    return math.sqrt((1 + 1 / information) * (2 * math.log(1 / alpha) + math.log1p(information)))


def alpha_of_one_check(n: int, tuned_for: float, alpha: float) -> float:
    """Return the α at which a fixed-n interval is as wide as the sequence is at n."""
    return max(1e-12, 2 * float(ndtr(-_deviations(n, tuned_for, alpha))))


def tuning_for_rank_error(p: float, error: float, alpha: float) -> float:
    """Return about the n at which a sequence that is tuned for it reaches this rank error."""
    deviations = min(math.sqrt(p * (1 - p)) / error, _LARGEST_TUNING)
    return min((1 + _best_information(alpha)) * deviations**2, _LARGEST_TUNING)


def early_tuning(p: float) -> float:
    """Return an n to tune for when none is known: that at which the tail holds 50 values."""
    return 50 / min(p, 1 - p)
