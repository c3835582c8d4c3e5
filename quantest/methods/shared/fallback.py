"""Keeps a large-sample interval honest.

Each needs many values in the tail and a smooth density at the quantile. Where either is missing,
the interval is widened to take in the binomial one, which needs neither, and a warning says so.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from quantest.core.arrays import Floats
from quantest.core.interval import Interval, IntervalRequest
from quantest.core.levels import label
from quantest.core.wording import row_notice
from quantest.methods.shared.order import binomial_ranks, centre_ranks, read_intervals
from quantest.methods.shared.smoothness import rough_at
from quantest.result import Notice
from quantest.stats.inverses import normal_quantile
from quantest.warning_codes import WarningCode
from quantest.window.sieve import KEEP_ALL
from quantest.window.snapshot import Snapshot

_Z_SQUARED = 3.8415  # Of a two-sided 95% interval, for which the rank variances were calibrated

NOT_NORMAL = "has section estimates too skewed or heavy-tailed for a t interval"
NOT_SMOOTH = "has no smooth density (ties, a gap, infinite values or a very steep tail)"
_WIDENED = "its interval is widened to take in the binomial one"


@dataclass(frozen=True)
class Fit:
    """A method's own answer for one level. ``problem`` completes a warning that names the level."""

    estimate: float
    lower: float = -math.inf
    upper: float = math.inf
    details: Mapping[str, Any] = field(default_factory=dict)
    problem: str | None = None


def snapshot_of(values: Floats) -> Snapshot:
    """Return a snapshot in which every value is kept."""
    return Snapshot(
        KEEP_ALL,
        np.array([[values.size]]),
        values,
        skipped=0,
        extremes=(-math.inf, math.inf),
        thinned=values,
        spool=None,
        may_recover=False,
    )


def values_to_trust(
    levels: Sequence[Fraction], rank_variance: float, request: IntervalRequest
) -> list[int]:
    """Return each n at which n·p·(1 − p) reaches ``rank_variance``, or more above 95%."""
    stretch = max(1.0, normal_quantile(max(request.tails)) ** 2 / _Z_SQUARED)
    return [math.ceil(rank_variance * stretch / float(p * (1 - p))) for p in levels]


class BinomialFallback:
    """Holds the binomial intervals of one check, and checks a method's fits against them."""

    def __init__(
        self, method: str, snapshot: Snapshot, levels: Sequence[Fraction], request: IntervalRequest
    ) -> None:
        self._method = method
        self._snapshot = snapshot
        self._levels = levels
        self._request = request
        n = snapshot.n
        self._safe = read_intervals(
            snapshot, levels, [binomial_ranks(n, level, request) for level in levels], request
        )
        self.estimates = [interval.estimate for interval in self._safe]
        self.centres = centre_ranks(n, levels)
        self.rank_deviations: Floats = np.sqrt([n * float(p * (1 - p)) for p in levels])

    def check(self, fits: Sequence[Fit], needed: Sequence[int]) -> list[Interval]:
        """Turn fits into intervals. ``needed`` is the n from which each may stand alone."""
        rough = rough_at(self._snapshot, self.centres, self.rank_deviations).tolist()
        rows = zip(
            self._levels, fits, self._safe, needed, rough, self._ranks_off(fits), strict=True
        )
        return [self._checked(*row) for row in rows]

    def _checked(
        self, level: Fraction, fit: Fit, safe: Interval, needed: int, rough: bool, ranks_off: int
    ) -> Interval:
        """Widen one fit to take in the ``safe`` interval, if it cannot stand alone."""
        n, request = safe.n, self._request
        estimate, lower, upper = fit.estimate, fit.lower, fit.upper
        asked = (bound for bound, tail in zip((lower, upper), request.tails, strict=True) if tail)
        short = n < needed and not rough
        is_open_for_no_reason = not short and not all(map(math.isfinite, asked))
        problem = NOT_SMOOTH if rough or is_open_for_no_reason else fit.problem
        if rough or not math.isfinite(estimate):
            estimate, ranks_off = safe.estimate, 0
        if problem or short:
            lower = min(lower, safe.lower) if math.isfinite(lower) else safe.lower
            upper = max(upper, safe.upper) if math.isfinite(upper) else safe.upper
        details, notices = dict(fit.details), safe.notices
        changed = (estimate, lower, upper) != (fit.estimate, fit.lower, fit.upper)
        if changed:
            details["unwidened"] = {"lower": fit.lower, "upper": fit.upper}
        if not any(notice.code is WarningCode.TOO_FEW_SAMPLES for notice in notices):
            if short:
                notices += (self._short_notice(level, n, needed),)
            if problem and (changed or fit.problem):
                notices += (problem_notice(level, problem, _WIDENED),)
        return replace(
            safe,
            estimate=estimate,
            lower=lower,
            upper=upper,
            method=self._method,
            exact=safe.exact and estimate == safe.estimate,
            rank_error=safe.rank_error + ranks_off / n,
            trust_factor=needed / n if request.can_wait else 0.0,
            details=details,
            notices=notices,
        )

    def _ranks_off(self, fits: Sequence[Fit]) -> list[int]:
        """Return how many ranks from the sample quantile each estimate lies."""
        estimates = np.array([fit.estimate for fit in fits])
        estimates = np.where(np.isfinite(estimates), estimates, self.estimates)
        if np.array_equal(estimates, self.estimates):
            return [0] * len(fits)
        below, through = (side.sum(axis=1) for side in self._snapshot.segment_counts(estimates))
        return list(map(int, np.maximum(below + 1 - self.centres, self.centres - through).clip(0)))

    def _short_notice(self, level: Fraction, n: int, needed: int) -> Notice:
        """Word the warning that a method has too few values, so its interval was widened."""
        return row_notice(
            WarningCode.LOW_EFFECTIVE_SAMPLE,
            f"{{row}} has {{n:value}}, and the {self._method} method needs {{needed}}, "
            f"so {_WIDENED}. Use more values, or --method auto.",
            label(level),
            n=n,
            needed=needed,
        )


def problem_notice(level: Fraction, problem: str, outcome: str) -> Notice:
    """Word a ``problem`` of a level's shape, such as ``NOT_SMOOTH``, and what was done about it."""
    template = f"{{row}} {problem}, so {outcome}. --method auto needs no such shape."
    return row_notice(WarningCode.NOT_NORMAL, template, label(level))
