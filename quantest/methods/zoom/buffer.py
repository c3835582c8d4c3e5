"""Chen and Kelton's buffer: the values between two bounds, and counts of the rest."""

import math
from fractions import Fraction

import numpy as np

from quantest.core.arrays import Floats
from quantest.core.levels import quantile_rank
from quantest.stats.buffers import Buffer


class ZoomBuffer:
    """Keeps the values strictly between two bounds, and counts the rest.

    Values equal to a bound are only counted, so an atom cannot fill the buffer. ``tied`` says that
    a bound is known to be such an atom.
    """

    def __init__(self, level: Fraction, lower: float, upper: float, *, tied: bool = False) -> None:
        self.level = level
        self.lower, self.upper = lower, upper
        self.tied = tied
        self.n = self.below = self.above = 0
        self.low, self.high = math.inf, -math.inf
        self._on_lower = 0
        self._between = Buffer()
        self._just_below, self._just_above = -math.inf, math.inf

    @property
    def held(self) -> int:
        return self._between.size

    @property
    def side(self) -> int:
        """−1 or 1 if the sample quantile lies below or above the bounds, otherwise 0."""
        rank = quantile_rank(self.n, self.level)
        return (rank > self.n - self.above) - (rank <= self.below)

    def fill(self, values: Floats, capacity: int) -> int:
        """Take values until ``capacity`` are held, and say how many were taken."""
        over, under = values > self.lower, values < self.upper
        places = (over & under).nonzero()[0][: capacity - self.held]
        if self.held + places.size >= capacity:
            end = int(places[-1]) + 1
            values, over = values[:end], over[:end]
        self._between.extend(values.take(places))
        below, above = values < self.lower, values > self.upper
        newly_below = int(np.count_nonzero(below))
        self._on_lower += values.size - int(np.count_nonzero(over)) - newly_below
        self.below += newly_below
        self.above += int(np.count_nonzero(above))
        self.n += values.size
        self.low = min(self.low, float(values.min()))
        self.high = max(self.high, float(values.max()))
        if self.tied:
            self._just_below = float(values.max(where=below, initial=self._just_below))
            self._just_above = float(values.min(where=above, initial=self._just_above))
        return values.size

    def at(self, rank: int) -> float:
        """Return the value of a rank, or the nearer bound if it lies outside them."""
        place = rank - self.below - self._on_lower - 1
        if not 0 <= place < self.held:
            return self.lower if place < 0 else self.upper
        return float(np.partition(self._between.values, place)[place])

    def counts(self, value: float) -> tuple[int, int]:
        """Return how many values are less than, and at most, a value within the bounds."""
        between, under = self._between.values, self.below + self._on_lower
        less = self.below if value == self.lower else under + np.count_nonzero(between < value)
        if value == self.upper:
            return int(less), self.n - self.above
        return int(less), under + int(np.count_nonzero(between <= value))

    def quantile(self) -> float:
        """Return the sample quantile, or the nearer bound if it has left the buffer."""
        return self.at(quantile_rank(self.n, self.level))

    def extrapolated(self) -> float:
        """Return the sample quantile.

        Outside the bounds, the buffer's own density carries it on.
        """
        rank, side = quantile_rank(self.n, self.level), self.side
        if not side:
            return self.at(rank)
        between = self._between.values
        if self.tied or between.size < 2:
            nearest = self._just_above if side > 0 else self._just_below
            return min(self.high, max(self.low, nearest))
        spacing = (float(between.max()) - float(between.min())) / (between.size - 1)
        if side > 0:
            return min(self.high, self.upper + spacing * (rank - self.n + self.above))
        return max(self.low, self.lower - spacing * (self.below + 1 - rank))

    def bounds_for(self, delta: float) -> tuple[float, float]:
        """Return the paper's (5) and (6): ranks ⌊n(p − δ)⌋ and ⌈n(p + δ)⌉.

        A bound never moves out.
        """
        p = float(self.level)
        first, last = math.floor(self.n * (p - delta)), math.ceil(self.n * (p + delta))
        return (
            self.at(first) if first >= 1 else self.lower,
            self.at(last) if last <= self.n else self.upper,
        )

    def narrow(self, delta: float) -> None:
        """Move the bounds in to p ± δ, and count the values that then lie outside."""
        lower, upper = self.bounds_for(delta)
        (below, through_lower), (under_upper, through) = self.counts(lower), self.counts(upper)
        between = self._between.values
        kept = between[(between > lower) & (between < upper)]
        self._between.size = 0
        self._between.extend(kept)
        self.lower, self.upper = lower, upper
        self.below, self._on_lower, self.above = below, through_lower - below, self.n - through
        self.tied = max(self._on_lower, through - under_upper) > max(1, self.held // 10)
