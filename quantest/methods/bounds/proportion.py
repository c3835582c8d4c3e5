"""A probability's bounds: Clopper and Pearson's, for as many values as the rows are worth."""

import math
from dataclasses import replace

from quantest.core.interval import Interval, IntervalRequest
from quantest.core.statistic import Statistic
from quantest.core.stopping import FEWEST_FOR_JUMPS
from quantest.core.targets import default_rank_error
from quantest.methods.bounds.effective import t_over_z
from quantest.methods.bounds.ranks import FEWEST_SCRAMBLED, LEAST_SCRAMBLED_VARIANCE
from quantest.methods.bounds.student import student_interval
from quantest.methods.bounds.weighted import POISSON_TAIL
from quantest.methods.designs.kinds import Design, Independent, Scrambled
from quantest.methods.rows.sums import Sums
from quantest.result import Notice
from quantest.stats.proportion import exact_bounds, sequence_bounds
from quantest.warning_codes import WarningCode

_SURE_OF_EVENTS = 20  # Effective ones. With fewer, their own τ is too low as often as not.
_LEAST_FREEDOM = 5  # Few events have fewer, which the binomial bounds allow for already.
_SMALLEST_ERROR = 1e-5  # Of the default target, which must end for a probability of zero
_FEWEST_FLAGS = 20  # A shorter column of counts may hold only 0s and 1s by chance.
_TAKEN_FOR_FLAGS = Notice(
    WarningCode.LOW_EFFECTIVE_SAMPLE,
    "The values are all 0 or all 1, so their mean is bounded as the chance of a 1. If the column "
    "can hold other values, one rare value could move its mean by any amount.",
)


def proportion_interval(
    sums: Sums, design: Design, median: Interval, request: IntervalRequest
) -> Interval:
    """Bound the share of values that are events. Few events borrow the τ of the ``median``."""
    n, share, spread = sums.n, sums.estimate, design.spread(sums.errors)
    events, rarer, tau = round(n * share), n * min(share, 1 - share), spread.factor
    method, clusters = design.name, sums.errors.cluster_count
    if isinstance(design, Independent) and design.uses_sequence(peeking=request.peeking):
        method, (lower, upper) = "anytime", sequence_bounds(events, n, request.overall_alpha)
    elif isinstance(design, Independent):
        method, (lower, upper) = "binomial", exact_bounds(events, n, request.tails)
    else:
        if isinstance(design, Scrambled):
            least = LEAST_SCRAMBLED_VARIANCE * clusters / rarer if rarer >= FEWEST_SCRAMBLED else 1
            tau = max(tau, least)
        if rarer < _SURE_OF_EVENTS * tau:
            tau = max(tau, median.n / median.effective_n)
        least_freedom = min(_LEAST_FREEDOM, max(1, clusters - 1) if clusters else math.inf)
        freedom = max(spread.freedom, least_freedom) if rarer else math.inf
        each = tau * t_over_z(freedom, request) ** 2  # So many values count as one.
        lower, upper = exact_bounds(events / each, n / each, request.tails)
    found = Interval(share, lower, upper, n, n / tau, method, exact=True, notices=spread.notices)
    return _with_targets(found, request)


def as_proportion(of_mean: Interval, of_share: Interval, request: IntervalRequest) -> Interval:
    """Give the mean of a column of 0s and 1s a probability's bounds, but keep a mean's targets."""
    found = replace(
        of_mean,
        lower=of_share.lower,
        upper=of_share.upper,
        effective_n=of_share.effective_n,
        method=of_share.method,
    )
    if 0 < found.estimate < 1:
        return replace(found, trust_factor=_FEWEST_FLAGS / found.n, notices=of_share.notices)
    # Constant values may not be flags at all. Only many, with no more to come, are taken for such.
    if found.n >= FEWEST_FOR_JUMPS and not request.can_wait:
        return replace(found, trust_factor=0.0, cannot_converge=False, notices=(_TAKEN_FOR_FLAGS,))
    return of_mean


def weighted_proportion(
    statistic: Statistic, sums: Sums, design: Design, request: IntervalRequest
) -> Interval:
    """Bound a mean of weights by Student's interval and the binomial one of like precision."""
    found = student_interval(statistic, sums, design, request)
    share = min(1.0, max(0.0, found.estimate))
    rarer = min(share, 1 - share)
    if not sums.varies or not rarer:  # Where no draw came, nothing is known.
        lower, upper = (found.lower, found.upper) if sums.varies else (0.0, 1.0)
        return _with_targets(
            replace(found, estimate=share, lower=lower, upper=upper, effective_n=0), request
        )
    worth = found.effective_n * (share / sums.deviation) * ((1 - share) / sums.deviation)
    scale = max(1.0, POISSON_TAIL / rarer)
    tails = request.tails if share == rarer else request.tails[::-1]
    low, high = (end / scale for end in exact_bounds(worth * rarer, worth / scale, tails))
    lower, upper = (low, high) if share == rarer else (1 - high, 1 - low)
    # Student's bar is too long towards zero when it gets there, and the binomial one never does.
    lower = min(lower, found.lower) if found.lower > 0 else lower
    upper = max(upper, found.upper) if found.upper < 1 or share == rarer else upper
    details = {
        **found.details,
        "effective_tail_draws": 1 / ((sums.deviation / rarer) ** 2 + 1) * sums.n,
    }
    found = replace(
        found, estimate=share, lower=lower, upper=upper, effective_n=worth, details=details
    )
    return _with_targets(found, request)


def _with_targets(found: Interval, request: IntervalRequest) -> Interval:
    """Keep the bounds between 0 and 1, and measure the rank error as the longer error bar."""
    lower = min(1.0, max(0.0, found.lower)) if request.tails[0] else 0.0
    upper = min(1.0, max(0.0, found.upper)) if request.tails[1] else 1.0
    bars = (found.estimate - lower, upper - found.estimate)
    error = max(bar for bar, tail in zip(bars, request.tails, strict=True) if tail)
    wanted = max(_SMALLEST_ERROR, default_rank_error(found.estimate))
    return replace(found, lower=lower, upper=upper, rank_error=error, default_error=wanted)
