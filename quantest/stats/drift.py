"""Tests for drift: a trend, a step or a random walk's course from end to end."""

import math

import numpy as np
from scipy.special import fdtrc, stdtr

from quantest.core.arrays import Floats
from quantest.stats.dependence import midranks
from quantest.stats.longrun import lag_one, long_run_variance

FEWEST_TO_SEE_DRIFT = 1000  # Values. They give each of the 256 parts below about four.
# By the number of parts, the lag-1 correlation of their means beyond which a series wanders.
# A stationary one gets there only while it is under some twenty correlation times long.
_WANDERING = {256: 0.92, 32: 0.75}
_TREND_EVIDENCE = 0.001  # A p-value. Drift takes the bounds away, so a false alarm must be rare.
# A short run of a slow process wanders by nature, so there it takes more: the lag-1 correlation of
# its parts' means, or their correlation with time.
_SHORT_PARTS, _SHORT_WANDERING, _SHORT_TREND = 32, 0.94, 0.87
_SLOPE_PARTS, _SLOPE_EVIDENCE = 64, 0.01  # For --allow-drift, where a false alarm costs only width
STRETCHES = 10  # That --allow-drift cuts a run into
_STEP_EVIDENCE = 1e-4  # Taking out the stretches' means takes some of the noise with them.
_LEAK, _STEEP = 0.5, 0.1  # A machine's slow spell is one step, and seldom two of a tenth each.
_LAST_STEP = 0.1  # Of the whole rise. With less, the values have stepped up once and stayed.
_FEWEST_TO_FOLLOW = 5  # Beyond a quantile in each fifth. With fewer, its course is mostly chance.
_ALIKE_DEVIATIONS = 3.1  # One-sided, 1 in 1,000


def wanders(series: Floats) -> bool:
    """Say whether a long series, which may be correlated, wanders from end to end."""
    return series.size >= max(_WANDERING) and any(
        lag_one(_means(series, parts)) > limit for parts, limit in _WANDERING.items()
    )


def has_trend(estimates: Floats, evidence: float = _TREND_EVIDENCE) -> bool:
    """Say whether estimates rise or fall too steadily for chance, by Spearman's test."""
    ranks = midranks(estimates)
    if ranks.size < 5 or ranks.min() == ranks.max():
        return False
    r, freedom = abs(float(np.corrcoef(ranks, np.arange(ranks.size))[0, 1])), ranks.size - 2
    t = r * math.sqrt(freedom / max(1e-12, 1 - r * r))
    return 2 * float(stdtr(freedom, -t)) < evidence


def plainly_drifts(series: Floats) -> bool:
    """Say whether a series that is too short for ``wanders`` drifts beyond doubt."""
    if series.size < _SHORT_PARTS:
        return False
    means = _means(series, _SHORT_PARTS)
    off_line, scatter = float(detrended(means).var()), float(means.var())
    return lag_one(means) > _SHORT_WANDERING or off_line < (1 - _SHORT_TREND**2) * scatter


def keeps_rising(values: Floats, p: float, *, sensitive: bool) -> bool:
    """Say whether the p quantile climbs to the end of the run, as in a leak or a growing queue.

    It must rise through every fifth, or steeply through the last three, and by half in all. A
    ``sensitive`` test is for a run that can go on, and takes any rise through every fifth.
    """
    fifths = np.array_split(values, 5)
    if fifths[-1].size * min(p, 1 - p) < _FEWEST_TO_FOLLOW:
        return False
    course = np.array([np.sort(part)[int(p * part.size)] for part in fifths])
    if not np.isfinite(course).all():
        return bool(course[-1] > course[0])

    def rises_by(share: float, earlier: Floats, later: Floats) -> bool:
        return bool(np.all(later - earlier > share * np.minimum(np.abs(earlier), np.abs(later))))

    still_rises = course[-1] - course[-2] > _LAST_STEP * (course[-1] - course[0])
    is_plain = still_rises and rises_by(_LEAK, course[:1], course[-1:])
    if rises_by(0.0, course[:-1], course[1:]) and (sensitive or is_plain):
        return True
    return rises_by(_STEEP, course[2:4], course[3:]) and rises_by(_LEAK, course[2:3], course[4:])


def moves(series: Floats) -> bool:
    """Say whether a series has a slope or a step, however slight beside its noise."""
    return has_slope(series) or has_step(series)


def has_step(series: Floats) -> bool:
    """Test the stretches' means against the long-run variance within them, by F."""
    if series.size < _SLOPE_PARTS:
        return False
    parts = np.array_split(series, STRETCHES)
    errors = np.concatenate([part - part.mean() for part in parts])
    noise, explained = long_run_variance(errors), float(series.var() - errors.var()) * series.size
    ratio = max(0.0, explained) / (STRETCHES - 1) / max(noise.total / series.size, 1e-20)
    return float(fdtrc(STRETCHES - 1, noise.freedom, ratio)) < _STEP_EVIDENCE


def has_slope(series: Floats, evidence: float = _SLOPE_EVIDENCE) -> bool:
    """Test the least-squares line against the long-run variance around it, by t."""
    if series.size < _SLOPE_PARTS:
        return False
    means = _means(series, _SLOPE_PARTS)
    errors = detrended(means)
    noise, explained = long_run_variance(errors), float(means.var() - errors.var()) * means.size
    t = math.sqrt(max(0.0, explained) / max(noise.total / means.size, 1e-20))
    return 2 * float(stdtr(noise.freedom, -t)) < evidence


def neighbours_are_alike(series: Floats) -> bool:
    """Say whether estimates that should be independent fail von Neumann's test."""
    return lag_one(series) * math.sqrt(series.size) > _ALIKE_DEVIATIONS


def steps_drift(estimates: Floats, *, sensitive: bool) -> bool:
    """Say whether some dozens of estimates that should be independent wander or trend."""
    wandering = neighbours_are_alike(estimates) and lag_one(estimates) > min(_WANDERING.values())
    return wandering or (sensitive and has_trend(estimates))


def detrended(series: Floats) -> Floats:
    """Return the series less its least-squares line."""
    times = np.arange(series.size) - (series.size - 1) / 2
    slope = float(times @ series) / max(float(times @ times), 1e-300)
    return np.asarray(series - series.mean() - slope * times)


def _means(series: Floats, parts: int) -> Floats:
    """Return the means of so many equal parts. The oldest values are left over."""
    return np.asarray(series[series.size % parts :].reshape(parts, -1).mean(axis=1))
