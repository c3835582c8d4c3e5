"""Robbins–Monro recursions for one quantile, in several independent sections at once.

    x ← x − (C / i)·(1{S ≤ x} − p)

Values come as arrays by [step, section]. The best gain C is 1/f, the inverse of the density at
the quantile.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from quantest.core.arrays import Floats, Ints
from quantest.stats.ranks import equal_tail_ranks

_BOUND_MISSES = 1e-6  # A pilot with 16 values in the tail then bounds both sides.
_STAGE_GROWTH = 1.5  # Each stage is half as long as all before it.
# Too high a gain costs little variance, and one below half the best stalls the recursion.
_GAIN_MARGIN = 1.1
_ROWS_JOINED = 64  # Into one, so that NumPy works along a long row
_OFF_COURSE = 8  # Standard deviations of a stage's count.


@dataclass(frozen=True)
class Start:
    """For each section: a first value, a gain and bounds."""

    values: Floats
    gains: Floats
    lowest: Floats
    highest: Floats


@np.errstate(all="ignore")
def start_from_three(first: Floats) -> Start:
    """Start from the middle of three values, with the density of the paper's (7.1)."""
    low, middle, high = np.sort(first, axis=0)
    density = (1 / (4 * (middle - low)) + 1 / (4 * (high - middle))) / 2
    unbounded = np.full(middle.size, np.inf)
    return Start(middle, 1 / density, -unbounded, unbounded)


@np.errstate(all="ignore")
def start_from_pilot(pilot: Floats, p: float) -> Start:
    """Return a start, a gain and bounds from the order statistics of each section's pilot."""
    steps = len(pilot)
    beyond = np.full(pilot.shape[1], np.inf)
    ordered = np.vstack([-beyond, np.sort(pilot, axis=0), beyond])  # Row r holds rank r.

    def at(level: float) -> Floats:
        rank, part = divmod((steps + 1 / 3) * level + 1 / 3, 1)  # As often too high as too low.
        below, above = ordered[int(rank) : int(rank) + 2]
        return np.asarray(below + part * (above - below))

    half_band = _band(p, steps)
    gains = (at(p + half_band) - at(p - half_band)) / (2 * half_band)
    lowest, highest = ordered[list(equal_tail_ranks(steps, p, _BOUND_MISSES, _BOUND_MISSES))]
    return Start(at(p), gains, lowest, highest)


def _band(p: float, count: int) -> float:
    """Return half the share of ``count`` values from which the density is estimated."""
    tail = min(p, 1 - p)
    return tail * min(0.5, math.pow(count * tail, -1 / 5))


class Recursion(Protocol):
    """Follows one quantile in each section, from rows of values by [step, section]."""

    def advance(self, rows: Floats) -> None: ...

    @property
    def estimates(self) -> Floats:
        """Each section's, and last the one from all of them."""

    @property
    def off_course(self) -> bool:
        """Whether the latest values plainly contradict the estimate."""


class FixedGain:
    """Formula (7.2), one value at a time, with i counted from 1. The sections are averaged."""

    off_course = False  # A poor gain lags by nature, so that shows nothing.

    def __init__(self, start: Start, p: float) -> None:
        self._values = start.values.copy()
        self._start = start
        self._p = p
        self._steps = 0

    @property
    @np.errstate(all="ignore")
    def estimates(self) -> Floats:
        return np.append(self._values, self._values.mean())

    def advance(self, rows: Floats) -> None:
        """Take a Robbins–Monro step for each row, in each section, within that section's limits."""
        start, p = self._start, self._p
        limits = zip(
            start.gains.tolist(), start.lowest.tolist(), start.highest.tolist(), strict=True
        )
        for section, (gain, lowest, highest) in enumerate(limits):
            x = float(self._values[section])
            for i, value in enumerate(rows[:, section].tolist(), self._steps + 1):
                x -= gain / i * ((value <= x) - p)
                x = lowest if x < lowest else highest if x > highest else x
            self._values[section] = x
        self._steps += len(rows)


class AdaptiveGain:
    """The recursion in stages, with the gain estimated again after each.

    Within a stage x stands still, so its steps add up to one count of the values below x. The
    pilot counts for as many steps as it has values. A mean of m sections would have m times the
    bias of one long recursion, so one more runs on all the values. The count in a band around
    that one sets the gain for all.
    """

    def __init__(self, pilot: Floats, p: float) -> None:
        own, pooled = start_from_pilot(pilot, p), start_from_pilot(pilot.reshape(-1, 1), p)
        self._p = p
        self._steps, self._sections = pilot.shape
        self._values = np.append(own.values, pooled.values)
        self._lowest = np.append(own.lowest, pooled.lowest)
        self._highest = np.append(own.highest, pooled.highest)
        self._gain = float(pooled.gains[0])
        self._last_stage_off = False
        self._begin_stage()

    @property
    @np.errstate(all="ignore")
    def estimates(self) -> Floats:
        below = np.append(self._below, self._all_below / self._sections)
        excess = below - self._p * (self._steps - self._stage_start)
        moved = self._values - _GAIN_MARGIN * self._gain / self._steps * excess
        return np.asarray(np.minimum(np.maximum(moved, self._lowest), self._highest))

    @property
    def off_course(self) -> bool:
        return self._last_stage_off or self._is_stage_off()

    def _is_stage_off(self) -> bool:
        count, p = (self._steps - self._stage_start) * self._sections, self._p
        allowed = _OFF_COURSE * (1 + math.sqrt(count * p * (1 - p)))
        return bool(abs(self._all_below - p * count) > allowed)

    def advance(self, rows: Floats) -> None:
        while len(rows):
            room = self._stage_end - self._steps
            self._count(rows[:room])
            rows = rows[room:]
            if self._steps == self._stage_end:
                self._end_stage()

    def _count(self, rows: Floats) -> None:
        self._steps += len(rows)
        self._below += _count_at_or_below(rows, self._values[:-1])
        centre, half = float(self._values[-1]), self._gain * self._half_band
        low, middle, high = (np.count_nonzero(rows <= centre + x) for x in (-half, 0, half))
        self._all_below += int(middle)
        self._inside += int(high - low)

    def _begin_stage(self) -> None:
        self._stage_start, self._stage_end = self._steps, math.ceil(self._steps * _STAGE_GROWTH)
        self._below = np.zeros(self._sections, np.int64)
        self._all_below = self._inside = 0
        self._half_band = _band(self._p, self._steps * self._sections)

    def _end_stage(self) -> None:
        # The band would hold this many if the gain were right. The past weighs as much again.
        expected = 2 * self._half_band * (self._steps - self._stage_start) * self._sections
        self._gain *= 2 * expected / (expected + self._inside)
        self._values = self.estimates
        self._last_stage_off = self._is_stage_off()
        self._begin_stage()


def _count_at_or_below(rows: Floats, limits: Floats) -> Ints:
    """Count by column. NumPy is slow along short rows, so many are first joined into one."""
    joined = len(rows) - len(rows) % _ROWS_JOINED
    counts: Ints = (rows[joined:] <= limits).sum(axis=0)
    if joined:
        long_limits = limits[None].repeat(_ROWS_JOINED, axis=0).ravel()
        below = rows[:joined].reshape(-1, long_limits.size) <= long_limits
        counts += below.sum(axis=0, dtype=np.int32).reshape(-1, limits.size).sum(axis=0)
    return counts


class Jackknifed:
    """Formula (3.8): twice the whole, less the mean of two halves that take alternate values."""

    def __init__(self, whole: Recursion, first: Recursion, second: Recursion) -> None:
        self._whole = whole
        self._halves = first, second

    @property
    @np.errstate(all="ignore")
    def estimates(self) -> Floats:
        first, second = self._halves
        return 2 * self._whole.estimates - (first.estimates + second.estimates) / 2

    @property
    def off_course(self) -> bool:
        return self._whole.off_course

    def advance(self, rows: Floats) -> None:
        self._whole.advance(rows)
        first, second = self._halves
        first.advance(rows[::2])
        second.advance(rows[1::2])
        if len(rows) % 2:
            self._halves = second, first
