"""Bounds that hold in every stretch of a run, from a test of each limit that could be set.

``p99 < 1000`` says that under 1% of the values exceed 1000. The test counts them in each quarter of
the run, and allows for how they cluster. So a ramp that moves the body of a load test does not hide
its tail. A bound is the nearest limit that passes, so that a verdict and its interval agree.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy.special import betainc

from quantest.core.arrays import Bools, Floats, Ints
from quantest.core.interval import Ends, Interval, IntervalRequest
from quantest.core.statistic import Statistic
from quantest.methods.base import EstimatorConfig
from quantest.methods.bounds.stretches import spanning_parts, spanning_quantile
from quantest.methods.designs.finding import Finding
from quantest.methods.designs.kinds import Replicated, Serial
from quantest.stats.dependence import midranks
from quantest.stats.drift import STRETCHES, keeps_rising
from quantest.stats.longrun import lag_one
from quantest.stats.proportion import exact_bounds

# The verdicts suite shows what these settings pass, and that they pass nothing at the truth.
_PARTS, _STRETCHES, _BATCH_COUNTS = 64, 4, (32, 8)
_CAUTION = 1.5  # On τ, which so few batches measure roughly
# A limit that hardly any value reaches shows no clusters, so those of so many extremes count.
_EXTREMES = 30
# Extremes that lie in fewer parts may be one excursion, which says nothing of the next. Without
# this rule, M/M/1 at load 0.95 passes wrongly in 10% of runs.
_FEWEST_PARTS_REACHED = 10
_EVERY_RANK_UP_TO, _RANK_STEP = 256, 1.02  # Of the limits that are tried
# A busy machine slows all calls for a while. Unchanged benchmarks move by a factor of up to 2
# between two runs, which this much on each side allows for.
_SLOW_SPELL = 1.5
# Extremes that do not recur, as at the peak of a load that goes up in stages, pass no test. But a
# limit is still plain if it lies beyond every stretch by so many times the span of them all. With
# 2, short runs of a slow process passed wrongly in up to 4% of runs, and with 1 in 15%.
_SPANS_BEYOND = 3.0
# That takes values that scatter about a moving level. A queue's waits follow each other more
# closely than this correlation of neighbouring ranks, and may yet climb to any height.
_SMOOTH = 0.9
_MOST_REPLICATIONS = 8  # Of timings. More give a useful interval by their own scatter.
_OPEN = Ends(-math.inf, math.inf)


def judged_run(finding: Finding, request: IntervalRequest) -> Floats | None:
    """Return the values of one long run, evenly thinned, if it is to be bounded throughout."""
    rows, snapshot = finding.tally.rows, finding.tally.snapshot
    if not (rows.config.is_judged_throughout and rows.has_order):
        return None
    if not isinstance(finding.design, Serial):
        return None
    sample = rows.sample()
    sample = sample[sample.size * snapshot.skipped // rows.n :]
    return sample if sample.size >= _PARTS else None


def judged_timings(finding: Finding, request: IntervalRequest) -> list[Floats]:
    """Return the runs of a benchmark, if they are too few or too short to be judged otherwise.

    One run that is too short to count by parts gives its two halves.
    """
    rows, design = finding.tally.rows, finding.design
    if request.can_wait or not (rows.config.are_timings and rows.has_order):
        return []
    runs = []
    if isinstance(design, Serial) and rows.n < _PARTS:
        runs = np.array_split(rows.sample(), 2)
    elif isinstance(design, Replicated) and design.count <= _MOST_REPLICATIONS:
        values, numbers = rows.labelled_sample() or (np.empty(0), np.empty(0))
        runs = [values[numbers == number] for number in np.unique(numbers)]
        if len(runs) < design.count:  # The thinned sample missed a short one.
            return []
    return runs if all(run.size and run.min() >= 0 for run in runs) else []


def quantile_of_every_run(
    runs: Sequence[Floats], level: Fraction, request: IntervalRequest
) -> Ends:
    """Return bounds that take in each run's own, for timings of too few runs to show a variance."""
    return _with_slow_spells(spanning_parts(runs, level, request))


def quantile_throughout(
    run: Floats, level: Fraction, config: EstimatorConfig, request: IntervalRequest
) -> Ends:
    """Return the bounds that a quantile keeps in every stretch of the run."""
    sign, share = _tail_of(level)
    inner_risk, outer_risk = request.tails[::sign]
    tail = _Exceedances(sign * run)
    inner = tail.limits[tail.are_more_than(share, inner_risk)].max(initial=-math.inf)
    outer = tail.limits[tail.are_fewer_than(share, outer_risk)].min(initial=math.inf)
    found = Ends(*(float(sign * end) for end in (inner, outer)[::sign]))
    if config.are_timings and run.min() >= 0:
        found = found.within(_with_slow_spells(_span_of_timings(run, level, request)))
    elif math.isinf(found.upper if sign > 0 else found.lower):
        found = found.within(_far_beyond_every_stretch(run, level, request))

    def moves_towards(sign: int) -> bool:
        levels = (0.5, float(level if sign > 0 else 1 - level))
        return any(keeps_rising(sign * run, p, sensitive=request.can_wait) for p in levels)

    return _open_ahead_of_trend(found, moves_towards)


def with_bursts(
    steady: Interval, run: Floats, level: Fraction, request: IntervalRequest
) -> Interval:
    """Move a quantile's outer bound past any limit that a few bursts of values make doubtful.

    Its τ was measured at the estimate. Values further out may cluster far more, as in an outage.
    """
    sign, share = _tail_of(level)
    outer = sign * (steady.upper if sign > 0 else steady.lower)
    if math.isinf(outer):
        return steady
    clear = _Exceedances(sign * run).clear_from(share, request.tails[sign > 0])
    bound = sign * max(outer, clear)
    return replace(steady, upper=bound) if sign > 0 else replace(steady, lower=bound)


def _span_of_timings(run: Floats, level: Fraction, request: IntervalRequest) -> Ends:
    """Return bounds that span every stretch, or else the run's extremes once it is long enough.

    A slow spell passes for strong dependence, and can leave its stretch open however long the run.
    It is long enough when each stretch would have a bound if its values were independent.
    """
    span = spanning_quantile(run, level, request)
    if math.isfinite(span.upper - span.lower):
        return span
    if_independent = spanning_parts(np.array_split(run, STRETCHES), level, request)
    lower, upper = min(if_independent.lower, run.min()), max(if_independent.upper, run.max())
    return span.within(Ends(float(lower), float(upper)))


def _with_slow_spells(span: Ends) -> Ends:
    return Ends(span.lower / _SLOW_SPELL, span.upper * _SLOW_SPELL)


def _tail_of(level: Fraction) -> tuple[int, float]:
    """Return the sign of a level's nearer tail, and the share of values in it."""
    return (1, float(1 - level)) if 2 * level >= 1 else (-1, float(level))


def _far_beyond_every_stretch(run: Floats, level: Fraction, request: IntervalRequest) -> Ends:
    """Return bounds far outside the range that a quantile takes over the run's stretches.

    They are open if each value follows the last so closely that the run could wander anywhere.
    """
    if lag_one(midranks(run)) > _SMOOTH:
        return _OPEN
    both_sides = replace(request, side="both", alpha=2 * max(request.tails))
    span = spanning_quantile(run, level, both_sides, in_steps=True)
    margin = _SPANS_BEYOND * (span.upper - span.lower)
    if not 0 < margin < math.inf:  # A quantile that has stayed on one tied value shows no scale.
        return _OPEN
    lower_risk, upper_risk = request.tails
    return Ends(
        span.lower - margin if lower_risk else -math.inf,
        span.upper + margin if upper_risk else math.inf,
    )


def share_throughout(run: Floats, statistic: Statistic, request: IntervalRequest) -> Ends:
    """Return the bounds that a probability keeps in every stretch of the run."""
    values, limit = statistic.sign * run, statistic.sign * statistic.threshold
    if 2 * np.count_nonzero(values > limit) <= values.size:
        found = _Exceedances(values, limit).share_bounds(request.tails)
    else:  # The other values are the rare ones.
        others = _Exceedances(-values, math.nextafter(-limit, -math.inf))
        lower, upper = others.share_bounds(request.tails[::-1])
        found = Ends(1 - upper, 1 - lower)
    return _open_ahead_of_trend(
        found, lambda sign: keeps_rising(sign * values, 0.5, sensitive=request.can_wait)
    )


def _open_ahead_of_trend(found: Ends, moves_towards: Callable[[int], bool]) -> Ends:
    """Open the side that the values move towards. A leak passes any limit in the end."""
    return Ends(
        -math.inf if moves_towards(-1) else found.lower,
        math.inf if moves_towards(1) else found.upper,
    )


class _Exceedances:
    """Counts the values over each of many ``limits``, as effective counts by quarter of the run."""

    def __init__(self, values: Floats, limit: float | None = None) -> None:
        """Count the values over one ``limit``, or with none over many of their own."""
        ordered = np.sort(values)
        # Just under the most extreme values, unless that takes in all of them, as a tie may
        extreme = max(math.nextafter(ordered[-_EXTREMES], -math.inf), ordered[0])
        tried = ordered[-1 - _ranks_from_top(values.size)] if limit is None else np.array([limit])
        limits = np.unique(np.append(tried, extreme))
        parts = np.arange(values.size) * _PARTS // values.size
        sizes, counts = np.bincount(parts), _counts_over(limits, values, parts)
        of_extremes = int(limits.searchsorted(extreme))
        inflations = _inflations(counts, sizes, _BATCH_COUNTS)
        each = _CAUTION * np.maximum(inflations, inflations[of_extremes])[:, None]
        rows = limits.searchsorted(np.unique(tried))
        self.limits = limits[rows]
        self._events = (_summed(counts, _STRETCHES) / each)[rows]
        self._trials = (_summed(sizes[None], _STRETCHES) / each)[rows]
        self._counts, self._inflations = (
            counts.sum(axis=1)[rows],
            _inflations(counts[rows], sizes, [_PARTS]),
        )
        self._n = values.size
        self._recur = np.count_nonzero(counts[of_extremes]) >= _FEWEST_PARTS_REACHED

    def are_fewer_than(self, share: float, risk: float) -> Bools:
        """Say for each limit whether the exact upper bound is under ``share`` in every quarter."""
        others = self._trials - self._events
        return self._always(betainc(others, self._events + 1, 1 - share) < risk, others > 0)

    def are_more_than(self, share: float, risk: float) -> Bools:
        """Say for each limit whether the exact lower bound is over ``share`` in every quarter."""
        others = self._trials - self._events
        return self._always(betainc(self._events, others + 1, share) < risk, self._events > 0)

    def clear_from(self, share: float, risk: float) -> float:
        """Return the least limit from which on the whole run plainly has under ``share`` beyond.

        Each limit's counts are worth what their own τ says. Nothing exceeds the last limit.
        """
        events, trials = self._counts / self._inflations, self._n / self._inflations
        is_clear = betainc(trials - events, events + 1, 1 - share) < risk
        doubtful = np.flatnonzero(~is_clear[:-1])
        return float(self.limits[doubtful[-1] + 1]) if doubtful.size else -math.inf

    def share_bounds(self, tails: tuple[float, float]) -> Ends:
        """Return the widest bounds of any quarter on the share over the first limit."""
        if not self._recur:
            return _OPEN
        quarters = zip(self._events[0].tolist(), self._trials[0].tolist(), strict=True)
        lowers, uppers = zip(*(exact_bounds(*each, tails) for each in quarters), strict=True)
        return Ends(min(lowers), max(uppers))

    def _always(self, significant: Bools, possible: Bools) -> Bools:
        return np.asarray((significant & possible).all(axis=1) & self._recur)


def _ranks_from_top(n: int) -> Ints:
    steps = max(0, math.ceil(math.log(n / _EVERY_RANK_UP_TO, _RANK_STEP)))
    sparse = (_EVERY_RANK_UP_TO * _RANK_STEP ** np.arange(steps + 1)).astype(np.int64)
    return np.minimum(np.append(np.arange(_EVERY_RANK_UP_TO), sparse), n - 1)


def _counts_over(limits: Floats, values: Floats, parts: Ints) -> Ints:
    """Return the counts of values over each limit, by [limit, part]. The limits must rise."""
    cells = limits.searchsorted(values) * _PARTS + parts
    by_cell = np.bincount(cells, minlength=(limits.size + 1) * _PARTS).reshape(-1, _PARTS)
    return np.asarray(by_cell[::-1].cumsum(axis=0)[::-1][1:])


def _summed(counts: Ints, groups: int) -> Ints:
    """Join the parts of each row into so many consecutive groups."""
    return np.asarray(counts.reshape(len(counts), groups, -1).sum(axis=2))


def _inflations(counts: Ints, sizes: Ints, batch_counts: Sequence[int]) -> Floats:
    """Return τ for each row of counts, as the largest that batch means show. It is at least 1."""
    n = sizes.sum()
    shares = counts.sum(axis=1, keepdims=True) / n
    binomial = np.maximum(n * shares * (1 - shares), 1 / n)[:, 0]
    found = np.ones(len(counts))
    for batches in batch_counts:
        errors = _summed(counts, batches) - shares * _summed(sizes[None], batches)
        found = np.maximum(found, (errors**2).sum(axis=1) * batches / (batches - 1) / binomial)
    return found
