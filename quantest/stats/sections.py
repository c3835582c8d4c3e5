"""Quantiles of consecutive sections, and the t interval from a few independent estimates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from quantest.core.arrays import Floats
from quantest.core.levels import quantile_rank
from quantest.stats.inverses import t_quantile
from quantest.stats.selection import Selector

# In standard errors. Normal estimates pass both limits all but a few times in a thousand.
_SKEWED, _HEAVY = 3.3, 5.0
# Skewness moves a t statistic by skewness / √m, and kurtosis by kurtosis / m.
_HARMLESS = 0.1
_DISTINCT_SHARE = 0.75  # A smooth density gives no ties, and rounding only a few.


def sample_quantiles(values: Floats, levels: Sequence[Fraction]) -> Floats:
    """Return the values of rank ⌈np⌉. ``values`` is left as it is."""
    places = np.array([quantile_rank(values.size, level) - 1 for level in levels], np.int64)
    return Selector(values).at(places)


def section_quantiles(values: Floats, levels: Sequence[Fraction], sections: int) -> Floats:
    """Return quantiles by [section, level], of consecutive sections of near equal length."""
    return np.array([sample_quantiles(part, levels) for part in np.array_split(values, sections)])


@np.errstate(invalid="ignore", over="ignore")
def pseudovalues(values: Floats, levels: Sequence[Fraction], sections: int) -> Floats:
    """Return m·Q − (m − 1)·Qᵢ by [section, level], where Qᵢ leaves out section i."""
    whole = sample_quantiles(values, levels)
    parts = np.array_split(values, sections)
    others = (np.concatenate(parts[:i] + parts[i + 1 :]) for i in range(sections))
    without = np.array([sample_quantiles(rest, levels) for rest in others])
    return np.asarray(whole + (sections - 1) * (whole - without))


def are_tied(estimates: Sequence[float]) -> bool:
    """Say whether so many are equal that their spread is no standard error."""
    return len(set(estimates)) <= _DISTINCT_SHARE * len(estimates)


def t_bounds(
    centre: float, error: float, freedom: float, tails: tuple[float, float]
) -> tuple[float, float]:
    """Return centre ∓ t·error. A tail of 0, or a figure that is not finite, opens a side."""
    if not (math.isfinite(centre) and math.isfinite(error) and freedom > 0):
        return -math.inf, math.inf
    down, up = (-t_quantile(freedom, tail) * error if tail else math.inf for tail in tails)
    return centre - down, centre + up


@dataclass(frozen=True)
class Scatter:
    """Independent estimates of one number. ``error`` is the standard error of their mean.

    Skewness and excess kurtosis are the plain moment ratios, and 0 where they are undefined.
    """

    count: int
    mean: float
    error: float
    skewness: float = 0.0
    kurtosis: float = 0.0

    @classmethod
    @np.errstate(invalid="ignore", over="ignore")
    def of(cls, estimates: Floats) -> Scatter:
        """Compute some estimates' mean, its standard error, and their skewness and kurtosis."""
        m = estimates.size
        # Measured from one of them, equal estimates have exactly no spread.
        offsets = estimates - estimates[0]
        mean, scale = float(estimates[0] + offsets.mean()), float(np.abs(offsets).max())
        if m < 2 or not math.isfinite(mean + scale):
            return cls(m, mean, math.inf)
        if not scale:
            return cls(m, mean, 0.0)
        scaled = (offsets - offsets.mean()) / scale  # So that no power overflows.
        second, third, fourth = (float((scaled**power).mean()) for power in (2, 3, 4))
        error = scale * math.sqrt(second / (m - 1))
        return cls(m, mean, error, third / second**1.5, fourth / second**2 - 3)

    @property
    def looks_normal(self) -> bool:
        """False if skewness or kurtosis is both beyond chance and enough to harm a t interval."""
        m = self.count
        if m < 4:
            return True
        skewness_sd = math.sqrt(6 * (m - 2) / ((m + 1) * (m + 3)))
        kurtosis_sd = math.sqrt(24 * m * (m - 2) * (m - 3) / ((m + 1) ** 2 * (m + 3) * (m + 5)))
        skewed = abs(self.skewness) > max(_SKEWED * skewness_sd, _HARMLESS * math.sqrt(m))
        heavy = self.kurtosis > max(_HEAVY * kurtosis_sd - 6 / (m + 1), _HARMLESS * m)
        return not (skewed or heavy)
