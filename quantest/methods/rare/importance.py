"""Far tails from independent draws of a frozen proposal, each with its likelihood ratio.

The intervals are the core's, as for any weighted rows. This adds when they are to be trusted.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from quantest.core.arrays import Floats
from quantest.core.batch import RATIO
from quantest.core.interval import Interval, IntervalRequest
from quantest.core.pilot import NEGLIGIBLE_SHARE, Pilot, Scheme
from quantest.core.statistic import Statistic
from quantest.methods import binomial, weighted
from quantest.methods.base import EstimatorConfig
from quantest.methods.rare.hidden import opened
from quantest.methods.rare.precision import ALPHA_SHARE, DEFAULT_ERROR
from quantest.result import Notice
from quantest.stats.inverses import normal_quantile
from quantest.warning_codes import WarningCode

# Effective draws in the tail. With fewer than the first, the weights' variance is often too low.
# With fewer than the second, it says nothing.
_TRUSTED, _FEWEST_BOUNDED = 100, 8
_FEWEST_DRAWS = 2000  # Before a stop, so that the proposal's guards may meet what its fit missed
_GIVE_UP_AFTER = 200_000  # Draws, about twice what splitting takes
# Of a shortfall's excess, that the furthest draws may hold. A Pareto tail of index 1.5 is at this.
_MOST_AT_THE_EDGE = 0.025
# The other warnings of weighted rows advise a user who chose the weights.
_PASSED_ON = (WarningCode.HEAVY_TAIL, WarningCode.MEMORY_LIMIT)

_Found = Mapping[Statistic, Interval]


class ImportanceSampled:
    """Estimates from the draws that follow a pilot. They are plain if it saw nothing to gain."""

    def __init__(self, config: EstimatorConfig, pilot: Pilot) -> None:
        self._pilot, self._is_steered = pilot, pilot.scheme is Scheme.IMPORTANCE
        self._asked = (*map(Statistic, config.levels), *config.means)
        helpers = (helper for each in config.means for helper in self._helpers(each))
        every = dict.fromkeys([*self._asked, *helpers])
        config = replace(
            config,
            levels=tuple(each.level for each in every if each.is_quantile),
            means=tuple(each for each in every if not each.is_quantile),
            extras={RATIO: None} if self._is_steered else {},
            replicated=False,
        )
        self._estimated = (*map(Statistic, config.levels), *config.means)
        build = weighted.independent_rows if self._is_steered else binomial.METHOD.build
        self._rows = build(config)

    def feed(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        self._rows.feed(values, {RATIO: extras[RATIO]} if self._is_steered else {})

    def intervals(self, request: IntervalRequest) -> list[Interval]:
        """Bound each statistic from the weighted draws, at a cautious share of α."""
        cautious = replace(
            request,
            alpha=request.alpha * ALPHA_SHARE,
            overall_alpha=request.overall_alpha * ALPHA_SHARE,
            stops_on_width=False,  # The share allows for that.
        )
        found = dict(zip(self._estimated, self._rows.intervals(cautious), strict=True))
        intervals = [self._interval(each, found, request) for each in self._asked]
        if request.can_wait and not request.final:
            return [self._paced(each, request) for each in intervals]
        return intervals

    def _helpers(self, statistic: Statistic) -> tuple[Statistic, ...]:
        """Return what else must be estimated to judge a statistic.

        A shortfall needs its quantile and the furthest one. A threshold that the pilot did not
        reach needs the furthest one that it did.
        """
        sign = statistic.sign
        if statistic.kind == "es" and self._is_steered:
            furthest = Fraction(statistic.tail * NEGLIGIBLE_SHARE)
            return Statistic(statistic.level), Statistic(1 - furthest if sign > 0 else furthest)
        reached = self._pilot.reached.get(sign, math.inf)
        if statistic.is_probability and sign * statistic.threshold > reached:
            return (replace(statistic, threshold=sign * reached),)
        return ()

    def _interval(self, statistic: Statistic, found: _Found, request: IntervalRequest) -> Interval:
        """Finish one statistic's interval, leaving it open if the draws do not reach its tail."""
        own, helpers = found[statistic], self._helpers(statistic)
        if helpers and statistic.kind == "es":
            near, far = (found[each].estimate for each in helpers)
            if NEGLIGIBLE_SHARE * abs(far - near) > _MOST_AT_THE_EDGE * abs(own.estimate - near):
                judged = self._judged(statistic, own, request)
                return opened(judged, statistic, _too_heavy(statistic), cannot_converge=True)
        elif helpers and _tail_draws(statistic, own) < _FEWEST_BOUNDED:
            [nearer] = helpers
            bound = self._judged(nearer, found[nearer], request)
            return _out_of_reach(statistic, own.estimate, nearer, bound)
        return self._judged(statistic, own, request)

    def _judged(self, statistic: Statistic, found: Interval, request: IntervalRequest) -> Interval:
        """Give the core's interval this method's target, and say how far it can be trusted."""
        draws = _tail_draws(statistic, found)
        found = replace(
            found,
            method="rare",
            effective_n=found.effective_n * _worth_at_our_alpha(request),
            default_error=DEFAULT_ERROR * _chance(statistic, found),
            details={"effective_tail_draws": draws},
        )
        if not self._is_steered:
            return found
        if self._pilot.is_lost:
            return opened(found, statistic, _lost(statistic), cannot_converge=True)
        trust = _TRUSTED / max(1.0, draws)
        if statistic.kind == "es":  # Its terms may be skewed although the weights are even.
            trust = max(trust, found.trust_factor)
        stuck = found.cannot_converge or (trust > 1 and found.n >= _GIVE_UP_AFTER)
        notices = tuple(each for each in found.notices if each.code in _PASSED_ON)
        found = replace(found, trust_factor=trust, cannot_converge=stuck, notices=notices)
        if draws < _FEWEST_BOUNDED:
            return opened(found, statistic, _few_draws(statistic, draws), cannot_converge=stuck)
        return found.warned(_few_draws(statistic, draws)) if trust > 1 else found

    def _paced(self, found: Interval, request: IntervalRequest) -> Interval:
        """Make a run that can wait draw enough, but not overshoot.

        The run multiplies all its calls by what an interval lacks, though the pilot's do not grow.
        """
        needed = max(found.trust_factor * found.n, _FEWEST_DRAWS)
        trust = (self._pilot.calls + needed) / (self._pilot.calls + found.n)
        if found.n < _FEWEST_DRAWS and not request.display_only:
            # The width of so few draws would ask for far too many.
            found = replace(found.unbounded(), cannot_converge=False)
        return replace(found, trust_factor=trust)


def _chance(statistic: Statistic, found: Interval) -> float:
    return found.estimate if statistic.is_probability else statistic.tail


def _tail_draws(statistic: Statistic, found: Interval) -> float:
    """Return how many plain draws would lie in the tail, of as many as are equally precise."""
    return found.effective_n * _chance(statistic, found)


def _worth_at_our_alpha(request: IntervalRequest) -> float:
    """Return the share of the plain draws that give as narrow an interval at the whole α."""
    tail = request.overall_alpha / 2
    return (normal_quantile(tail) / normal_quantile(tail * ALPHA_SHARE)) ** 2


def _out_of_reach(
    statistic: Statistic, estimate: float, nearer: Statistic, bound: Interval
) -> Interval:
    """Bound the chance beyond a threshold that too few draws met, by that of a nearer one."""
    notice = Notice(
        WarningCode.STALLED,
        f"The draws got little further than {nearer.threshold:.6g}, so {statistic.name} is only "
        f"known to be at most {bound.upper:.2g}. The search ends with its budget, or at a chance "
        "of 1e-15.",
    )
    return replace(
        bound,
        estimate=estimate,
        lower=0.0,
        rank_error=math.inf,
        cannot_converge=bound.cannot_converge or bound.trust_factor <= 1,
        notices=(notice,),
    )


def _few_draws(statistic: Statistic, draws: float) -> Notice:
    return Notice(
        WarningCode.LOW_EFFECTIVE_SAMPLE,
        f"{statistic.name} rests on about {draws:.0f} effective draws in its tail, too few to be "
        "sure of its interval. Allow more values.",
    )


def _too_heavy(statistic: Statistic) -> Notice:
    return Notice(
        WarningCode.HEAVY_TAIL,
        f"The tail is so heavy that {statistic.name} hangs on values further out than the draws "
        "go, so it has no outer bound. A quantile would have one: ask for it with --p.",
    )


def _lost(statistic: Statistic) -> Notice:
    return Notice(
        WarningCode.STALLED,
        f"Importance sampling found no draws that cover the tail, so {statistic.name} has no outer "
        "bound. To let splitting try, allow 100,000 values, and drop --es and --set scheme.",
    )
