"""One level of the stochastic method. It sees only block extremes, and speaks of those."""

import math
from dataclasses import replace

import numpy as np

from quantest.core.arrays import Floats
from quantest.core.interval import Interval, IntervalRequest
from quantest.core.levels import label
from quantest.core.wording import row_notice
from quantest.errors import UsageError
from quantest.methods import binomial
from quantest.methods.base import Estimator, EstimatorConfig
from quantest.methods.shared.fallback import (
    NOT_SMOOTH,
    BinomialFallback,
    Fit,
    problem_notice,
    snapshot_of,
)
from quantest.methods.shared.sectioned import t_fit
from quantest.methods.shared.smoothness import FEWEST_IN_TAIL, smooth_slope
from quantest.methods.stochastic import recursions
from quantest.result import Notice
from quantest.stats.blocks import Transform
from quantest.stats.inverses import t_quantile
from quantest.stats.ranks import rank_error
from quantest.stats.sections import Scatter, sample_quantiles
from quantest.warning_codes import WarningCode
from quantest.window.window import Storage

_NAME = "stochastic"
_PILOT_IN_TAIL = 16  # For each section.
_MOST_KEPT = 1 << 23  # Extremes in a pilot: 64 MB
_WINDOW_ROOM = 1 << 13  # The smallest room that any column gets
_NEAR_THE_MEDIAN = 0.25  # From this tail on, the middle of three values is a fair start.
_FIRST_FEW = 32  # Ties among these may have spoilt the start.
# A table may have hundreds of rows, and some would pass a lower limit by chance.
_GLARING_SKEWNESS = 2.2

_OFF_COURSE = (
    "{row} of the later values lies far from that of the first, and the stochastic method cannot "
    "follow it: its estimate is wrong. Use --method auto."
)
_ONE_SECTION = Notice(
    WarningCode.NO_INTERVAL, "One section gives an estimate alone. Use more sections for bounds."
)


class QuantileTracker:
    """Keeps the first extremes, and then follows the quantile by a recursion or a window."""

    def __init__(self, transform: Transform, config: EstimatorConfig) -> None:
        settings = config.settings
        self._config = config
        self._level = transform.block_level
        self._sections: int = settings["sections"]
        self._fixed = settings["gain"] == "fixed"
        tail = float(min(self._level, 1 - self._level))
        self._from_three = self._fixed and settings["block"] != 1 and tail >= _NEAR_THE_MEDIAN
        self._pilot_steps = 3 if self._from_three else math.ceil(_PILOT_IN_TAIL / tail)
        self._to_keep = math.ceil(max(FEWEST_IN_TAIL, 2 * _PILOT_IN_TAIL * self._sections) / tail)
        if self._to_keep > _MOST_KEPT:
            raise UsageError(
                f"With blocks of {transform.size:,}, {label(transform.level)} needs a pilot of "
                f"{self._to_keep:,} of them, and at most {_MOST_KEPT:,} are kept. "
                "Use --set block=auto, fewer sections, or a less extreme level."
            )
        self._count = 0
        self._kept: Floats | None = np.empty(0)
        self._undealt = np.empty(0)  # Too few for one more step of every section.
        self._recursion: recursions.Recursion | None = None
        self._slope = math.nan
        self._ordered: Estimator | None = None  # Takes over where there is no density to follow.

    def add(self, extremes: Floats) -> None:
        """Take more block extremes.

        The first are also kept, to check that a recursion suits them.
        """
        self._count += extremes.size
        if self._kept is not None:
            self._kept = np.concatenate([self._kept, extremes])
            if self._count >= self._to_keep:
                extremes = self._stop_keeping(self._kept, extremes)
        if self._ordered is not None:
            self._ordered.feed(extremes, {})
        else:
            self._deal(extremes)

    def _stop_keeping(self, kept: Floats, latest: Floats) -> Floats:
        """Stop keeping extremes. Returns those that whatever goes on has yet to see."""
        self._kept = None
        if slope := smooth_slope(kept[: self._to_keep], float(self._level)):
            self._slope = slope
            return latest
        storage = Storage(_WINDOW_ROOM)
        self._ordered = binomial.METHOD.build(
            replace(self._config, levels=(self._level,), storage=storage)
        )
        return kept

    def _deal(self, extremes: Floats) -> None:
        """Deal values to the sections in turn, and start the recursion once its pilot is full."""
        if self._undealt.size:
            extremes = np.concatenate([self._undealt, extremes])
        steps = extremes.size // self._sections
        if self._recursion is None and steps < self._pilot_steps:
            self._undealt = extremes
            return
        rows = extremes[: steps * self._sections].reshape(steps, self._sections)
        self._undealt = extremes[rows.size :].copy()
        if self._recursion is None:
            self._recursion = self._started(rows[: self._pilot_steps])
            rows = rows[self._pilot_steps :]
        self._recursion.advance(rows)

    def _started(self, pilot: Floats) -> recursions.Recursion:
        """Start the recursion that the settings ask for, from the pilot's values."""
        p = float(self._level)

        def begin() -> recursions.Recursion:
            if not self._fixed:
                return recursions.AdaptiveGain(pilot, p)
            if self._from_three:
                return recursions.FixedGain(recursions.start_from_three(pilot), p)
            return recursions.FixedGain(recursions.start_from_pilot(pilot, p), p)

        if self._config.settings["jackknife"]:
            return recursions.Jackknifed(begin(), begin(), begin())
        return begin()

    def interval(self, request: IntervalRequest) -> Interval:
        """Return the interval of the extremes, from whatever is following them now."""
        if self._ordered is not None:
            [interval] = self._ordered.intervals(request)
            interval = replace(interval, notices=(*interval.notices, self._not_smooth))
        elif self._sections == 1:
            interval = self._lone_estimate()
        elif self._kept is not None:
            fallback = BinomialFallback(_NAME, snapshot_of(self._kept), [self._level], request)
            fit = self._fit(request) if self._recursion else Fit(fallback.estimates[0])
            [interval] = fallback.check([fit], [self._to_keep])
        else:
            interval = self._followed(request)
        if self._is_off_course():
            drift = row_notice(WarningCode.NOT_STATIONARY, _OFF_COURSE, label(self._level))
            interval = interval.drifting(drift, cannot_converge=True)
        if self._sections > 1:
            return interval
        notices = (*interval.notices, _ONE_SECTION)
        return replace(interval, lower=-math.inf, upper=math.inf, notices=notices)

    def _is_off_course(self) -> bool:
        if self._ordered is not None or not (self._recursion and self._recursion.off_course):
            return False
        # An atom at the quantile throws the recursion too, but that is no drift.
        return self._kept is None or np.unique(self._kept).size == self._kept.size

    @property
    def _not_smooth(self) -> Notice:
        return problem_notice(self._level, NOT_SMOOTH, "order statistics are used instead")

    def _lone_estimate(self) -> Interval:
        """Give an estimate with no bounds, from the values kept if the recursion is stuck."""
        n, kept = self._count, self._kept
        estimate = float(self._recursion.estimates[-1]) if self._recursion else math.nan
        # Tied starting values give a gain of zero, and infinite ones no number at all.
        stuck = kept is not None and len(set(kept[:_FIRST_FEW].tolist())) < min(n, _FIRST_FEW)
        notices: tuple[Notice, ...] = ()
        if kept is not None and (stuck or not math.isfinite(estimate)):
            [estimate] = sample_quantiles(kept, [self._level]).tolist()
            notices = (self._not_smooth,) if self._recursion else ()
        return Interval(estimate, -math.inf, math.inf, n, n, _NAME, False, notices=notices)

    def _fit(self, request: IntervalRequest) -> Fit:
        assert self._recursion is not None
        estimates = self._recursion.estimates
        spread = Scatter.of(estimates[:-1])
        fit = t_fit(float(estimates[-1]), spread, request)
        return fit if abs(spread.skewness) > _GLARING_SKEWNESS else replace(fit, problem=None)

    def _followed(self, request: IntervalRequest) -> Interval:
        """Return Student's interval from the sections' recursions alone."""
        fit = self._fit(request)
        n = self._count - self._undealt.size
        problem = fit.problem and problem_notice(
            self._level, fit.problem, "that interval is in doubt"
        )
        # The measured error is noisy, and no recursion does better than the sample quantile.
        t = -t_quantile(self._sections - 1, request.overall_alpha / 2)
        measured = t * fit.details["standard_error"] / self._slope
        return Interval(
            fit.estimate,
            fit.lower,
            fit.upper,
            n,
            n,
            _NAME,
            exact=False,
            rank_error=max(measured, rank_error(n, self._level, request.overall_alpha)),
            details=fit.details,
            notices=(problem,) if problem else (),
        )
