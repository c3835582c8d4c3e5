"""Tests the outer bound of splitting against values for which one input was pushed far out.

Splitting climbs level by level, so it misses a catastrophe that gives no sign at milder levels.
The pushes are an importance sample that meets it, if it hangs on one input.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from quantest.core.arrays import Floats
from quantest.core.interval import Interval
from quantest.core.pilot import Pushes
from quantest.core.statistic import Statistic
from quantest.result import Notice
from quantest.warning_codes import WarningCode

_FALSE_ALARMS = 1e-3  # At most, where the bound is true
_STAKES = 2.0 ** -np.arange(1, 13)  # Shares of the capital, from a half to about one in all pushes


def checked(interval: Interval, statistic: Statistic, pushes: Pushes) -> Interval:
    """Return the interval, with its outer side open if the pushes refute that bound."""
    sign = statistic.sign
    if statistic.is_probability:
        value, chance = statistic.threshold, interval.upper
    else:
        value, chance = interval.upper if sign > 0 else interval.lower, statistic.tail
    beyond = sign * pushes.values > sign * value
    if not (0 < chance < 1 and _mean_exceeds(pushes.weights * beyond, chance)):
        return interval
    notice = Notice(
        WarningCode.HIDDEN_TAIL,
        f"Pushing one input alone gets beyond {value:.6g} more often than splitting found. So "
        f"there is a way into the tail that it missed, and {statistic.name} has no outer bound. "
        "Try --set scheme=importance, or run that way as a model of its own.",
    )
    # The inner bound may yet settle a verdict, once the runs are enough to trust it.
    return opened(interval, statistic, notice, cannot_converge=interval.trust_factor <= 1)


def opened(
    interval: Interval, statistic: Statistic, notice: Notice, *, cannot_converge: bool
) -> Interval:
    """Keep only the bound that holds when a part of the tail is missed."""
    if statistic.is_probability:
        interval = replace(interval, upper=1.0)
    elif statistic.sign > 0:
        interval = replace(interval, upper=math.inf)
    else:
        interval = replace(interval, lower=-math.inf)
    return replace(
        interval,
        effective_n=0.0,
        rank_error=math.inf,
        cannot_converge=cannot_converge,
        notices=(notice,),
    )


def _mean_exceeds(terms: Floats, limit: float) -> bool:
    """Test by betting that terms of at least 0 have a mean above the limit.

    If they do not, a bettor who stakes a fixed share on each cannot expect to gain. That holds
    however skewed they are, so one large weight raises no false alarm.
    """
    log_capitals = np.log1p(np.outer(_STAKES, terms / limit - 1)).sum(axis=1)
    return bool(logsumexp(log_capitals) > math.log(_STAKES.size / _FALSE_ALARMS))
