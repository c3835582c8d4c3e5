"""What can be said of values that drift: how far they moved, and bounds that span the run."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np

from quantest.core.arrays import Floats
from quantest.core.interval import Ends, Interval, IntervalRequest
from quantest.core.levels import label, quantile_rank
from quantest.core.wording import row_notice
from quantest.methods.base import EstimatorConfig
from quantest.methods.bounds.effective import effective_ranks
from quantest.methods.designs.kinds import Inflation
from quantest.methods.rows.sums import Sums
from quantest.result import Notice
from quantest.stats.dependence import midranks
from quantest.stats.drift import STRETCHES, detrended
from quantest.stats.inverses import t_quantile
from quantest.stats.longrun import long_run_variance, pooled, variance_of_sum
from quantest.stats.proportion import exact_bounds
from quantest.stats.sections import sample_quantiles
from quantest.warning_codes import WarningCode

_STRETCH_COUNTS = (STRETCHES, 5, 3, 2)  # The most that leaves each stretch a bound is used.
_SEGMENTS = 128  # Of one stretch, to measure its τ
_SHORTEST_STRETCH = 8  # Segments
_DRIFT = "The values drift, or settle too slowly to tell"
_SHOWN_PARTS = 5  # The warning speaks of fifths.
_FEWEST_BEYOND = 2  # In a part, for its quantile to be worth showing


def drift_notice(sample: Floats, levels: Sequence[Fraction], config: EstimatorConfig) -> Notice:
    """Word how far a quantile moved. ``sample`` is the run, evenly thinned."""
    parts = np.array_split(sample, min(_SHOWN_PARTS, sample.size))
    seen = [p for p in levels if parts[-1].size * min(p, 1 - p) >= _FEWEST_BEYOND]
    level = seen[0] if seen else Fraction(1, 2)
    course = [float(sample_quantiles(part, [level])[0]) for part in parts]
    symptom = f"{_DRIFT}: {{row}} {_movement(course)}."
    spans = config.allow_drift or config.is_judged_throughout
    template = f"{symptom} {_outcome('quantile', config, spans=spans)}"
    if not seen:  # It speaks of the median, whatever the row.
        return Notice(WarningCode.NOT_STATIONARY, template.format(row=label(level)))
    return row_notice(WarningCode.NOT_STATIONARY, template, label(level))


def terms_drift_notice(name: str, config: EstimatorConfig) -> Notice:
    """Word the drift of a statistic's own terms, where no quantile showed it."""
    outcome = _outcome(name, config, spans=config.allow_drift)
    return Notice(WarningCode.NOT_STATIONARY, f"{_DRIFT}. {outcome}")


def _movement(course: Sequence[float]) -> str:
    """Say in words how a statistic moved over the fifths of the run."""
    first, last, low, high = course[0], course[-1], min(course), max(course)
    if low == high:
        return f"stayed at {low:.4g}, but other levels moved"
    if 2 * abs(last - first) < high - low:
        return f"moved between {' and '.join(_told_apart(low, high))} over the fifths of the run"
    has_a_percentage = 0 < first < math.inf and last > 0 and abs(last / first - 1) >= 0.01
    change = f" ({last / first - 1:+,.0%})" if has_a_percentage else ""
    start, end = _told_apart(first, last)
    return f"moved from {start} in the first fifth of the run to {end} in the last{change}"


def _outcome(name: str, config: EstimatorConfig, *, spans: bool) -> str:
    """Say in words what drift means for the bounds, and what to try."""
    if spans:
        return "Any bounds span every stretch of the run, and say nothing of later values."
    cure = "Use"
    if config.timed:
        cure = "If the machine is busy, try --measure cpu. Or use"
    elif config.live:
        cure = "Check that the model is stable (a queue's load below 1), or use"
    return (
        f"So there is no steady {name} to bound. {cure} --allow-drift for bounds that span every "
        "stretch of the run."
    )


def _told_apart(one: float, other: float) -> tuple[str, str]:
    texts = ((f"{one:.{digits}g}", f"{other:.{digits}g}") for digits in (4, 8, 17))
    return next((each for each in texts if each[0] != each[1]), (f"{one:.4g}",) * 2)


def spanning(
    size: int, bounds_of: Callable[[list[slice]], Sequence[Ends]], request: IntervalRequest
) -> Ends:
    """Return the widest of a quantile's bounds in each stretch of a run of ``size`` rows."""
    bounds = np.array([-math.inf, math.inf])
    for count in (count for count in _STRETCH_COUNTS if 2 * count <= size):
        cuts = [size * place // count for place in range(count + 1)]
        found = np.array(bounds_of([slice(*ends) for ends in pairwise(cuts)]))
        widest = np.array([found[:, 0].min(), found[:, 1].max()])
        bounds = np.where(np.isfinite(bounds), bounds, widest)
        if np.isfinite(bounds[np.array(request.tails) > 0]).all():
            break
    return Ends(*bounds.tolist())


def spanning_quantile(
    run: Floats, level: Fraction, request: IntervalRequest, *, in_steps: bool = False
) -> Ends:
    """Return the widest of a quantile's bounds in each stretch of a run of plain values.

    If the values may move ``in_steps``, each of ten stretches gets the median one's τ. A step
    inside a stretch passes for strong dependence, and would leave it unbounded.
    """

    def bounds_of(stretches: list[slice]) -> list[Ends]:
        inflations = [_stretch_inflation(run[each], level) for each in stretches]
        if in_steps and len(stretches) == STRETCHES:
            typical = sorted(inflations, key=lambda each: each.factor)[(len(inflations) - 1) // 2]
            inflations = [typical] * len(stretches)
        return [
            _stretch_bounds(run[stretch], level, inflation, request)
            for stretch, inflation in zip(stretches, inflations, strict=True)
        ]

    return spanning(run.size, bounds_of, request)


def spanning_parts(parts: Sequence[Floats], level: Fraction, request: IntervalRequest) -> Ends:
    """Return the widest of a quantile's binomial bounds in each of some runs of plain values."""
    found = [_stretch_bounds(part, level, Inflation(), request) for part in parts]
    return Ends(min(each.lower for each in found), max(each.upper for each in found))


def spanned(interval: Interval, ends: Ends) -> Interval:
    """Give an interval of drifting values the bounds that span the run. It meets no rank error."""
    lower, upper = min(ends.lower, interval.estimate), max(ends.upper, interval.estimate)
    return replace(interval, lower=lower, upper=upper, trust_factor=0.0)


def _stretch_inflation(values: Floats, level: Fraction) -> Inflation:
    """Measure τ within one stretch. Its slope is no chance, so that is taken out first."""
    n, p = values.size, float(level)
    level_ranks = detrended(midranks(values))
    below = level_ranks <= np.sort(level_ranks)[quantile_rank(n, level) - 1]
    variance = long_run_variance(pooled(below - below.mean(), max(1, n // _SEGMENTS)))
    return Inflation(max(1.0, variance.total / (n * p * (1 - p))), variance.freedom)


def _stretch_bounds(
    values: Floats, level: Fraction, inflation: Inflation, request: IntervalRequest
) -> Ends:
    """Bound a quantile within one stretch of the run, allowing for its dependence."""
    cluster_size = (inflation.factor + 1) / 2  # If a cluster's length is geometric
    ranks = effective_ranks(
        values.size, level, request, inflation, method="", cluster_size=cluster_size
    )
    ordered = np.concatenate([[-math.inf], np.sort(values), [math.inf]])
    return Ends(float(ordered[ranks.lower]), float(ordered[ranks.upper]))


def spanning_terms(found: Interval, sums: Sums, request: IntervalRequest) -> Interval:
    """Span the bounds of a mean of terms in every stretch. That meets no rank error."""
    errors = sums.errors
    whole = errors.segments[0][: sums.n // errors.length] if errors.segments else np.empty(0)
    if not sums.varies:
        return found
    if (count := min(STRETCHES, whole.size // _SHORTEST_STRETCH)) < 2:
        return found.unbounded()
    ends = [end for end in (found.lower, found.upper) if math.isinf(end)]
    for part in np.array_split(whole, count):
        variance = variance_of_sum(detrended(part - part.mean()), in_order=True)
        bar = -t_quantile(variance.freedom, request.alpha / 2) * math.sqrt(variance.total)
        n = part.size * errors.length
        own = found.estimate + sums.deviation * float(part.sum()) / n
        ends += [own + sign * sums.deviation * bar / n for sign in (-1, 1)]
        if sums.of_events:
            ends += exact_bounds(round(n * own), n, request.tails)
    trust = 0.0 if math.isfinite(found.trust_factor) else math.inf
    return replace(found, lower=min(ends), upper=max(ends), rank_error=math.inf, trust_factor=trust)
