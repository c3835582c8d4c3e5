"""The maximum transformation (Goodman, Lewis and Robbins, 1971, section V).

The p-quantile of independent values is the pᴿ-quantile of the maxima of blocks of R. Below the
median it is the (1 − (1 − p)ᴿ)-quantile of their minima.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from quantest.core.arrays import Floats

# NumPy reduces short rows slowly, so up to this size a block is taken one place at a time.
_SHORT_BLOCK = 24


@dataclass(frozen=True)
class Transform:
    """One level, as blocks of ``size`` turn it."""

    level: Fraction
    size: int

    @cached_property
    def upper(self) -> bool:
        return self.level >= Fraction(1, 2)

    @cached_property
    def tail(self) -> float:
        return float(min(self.level, 1 - self.level))

    @cached_property
    def clear(self) -> float:
        """The chance that a block holds no value from the tail."""
        return math.exp(self.size * math.log1p(-self.tail))

    @cached_property
    def block_level(self) -> Fraction:
        if self.size == 1:
            return self.level
        # Rounding restores a short power such as 0.9² = 0.81, whose ranks must be exact.
        hit = -math.expm1(self.size * math.log1p(-self.tail))
        clear = Fraction(f"{self.clear:.14g}") if hit > 0.5 else 1 - Fraction(f"{hit:.14g}")
        return clear if self.upper else 1 - clear

    @property
    def variance_factor(self) -> float:
        """g of formula (6.2): the variance of an estimate from blocks over one from all values."""
        if self.size == 1:
            return 1.0
        odds = math.expm1(-self.size * math.log1p(-self.tail))
        return odds * (1 - self.tail) / (self.size * self.tail)

    def rank_error(self, block_error: float) -> float:
        """Return the rank error at ``level`` that one at ``block_level`` implies."""
        if self.size == 1 or math.isinf(block_error):
            return block_error
        if block_error >= self.clear:
            return 1 - self.tail
        # The root is concave, so the error toward the median is the larger.
        return (self.tail - 1) * math.expm1(math.log1p(-block_error / self.clear) / self.size)

    def block_error(self, rank_error: float) -> float:
        """Return the rank error at ``block_level`` that gives this one at ``level``."""
        return self.clear * (1 - max(0.0, 1 - rank_error / (1 - self.tail)) ** self.size)


def median_block(level: Fraction) -> int:
    """Return a block size that takes ``level`` near 1/2. The sizes divide one another."""
    ideal = math.log(0.5) / math.log1p(-float(min(level, 1 - level)))
    decade = 10 ** max(0, math.floor(math.log10(ideal / 7)))
    ladder = (1, 2, 3, 4, 28, *(decade * size for size in (7, 14, 35, 70)))
    return min(ladder, key=lambda size: abs(math.log(size / ideal)))


class Blocks:
    """The maxima, or minima, of consecutive blocks of a stream."""

    def __init__(self, size: int, *, upper: bool) -> None:
        self.size = size
        self._pick = np.maximum if upper else np.minimum
        self._open_count = 0  # Values in the unfinished block.
        self._open_extreme = math.nan

    def add(self, values: Floats) -> Floats:
        """Return the extremes of the blocks that these values finish, in a new array."""
        size = self.size
        head = min(values.size, -self._open_count % size)
        whole = (values.size - head) // size
        finishes = int(self._open_count + head == size)
        extremes = np.empty(finishes + whole)
        self._open(values[:head])
        extremes[:finishes] = self._open_extreme
        rows, out = values[head : head + whole * size].reshape(whole, size), extremes[finishes:]
        if size > _SHORT_BLOCK:
            self._pick.reduce(rows, axis=1, out=out)
        elif whole:
            self._pick(rows[:, 0], rows[:, -1], out=out)
            for place in range(1, size - 1):
                self._pick(out, rows[:, place], out=out)
        self._open(values[head + whole * size :])
        return extremes

    def _open(self, values: Floats) -> None:
        if values.size:
            earlier = self._open_extreme if self._open_count else values[0]
            self._open_extreme = float(self._pick.reduce(values, initial=earlier))
            self._open_count = (self._open_count + values.size) % self.size


class NestedBlocks:
    """Blocks of several sizes. Each is made from the largest other that divides it.

    Only the outermost blocks see ``add``'s values. Their extremes wait for ``drain``, so that
    the many small steps inside are taken seldom.
    """

    def __init__(self, sizes: Iterable[int], *, upper: bool) -> None:
        self.waiting = 0
        self._outer: dict[int, tuple[Blocks, list[Floats]]] = {}
        self._inner: dict[int, tuple[Blocks, int]] = {}
        for size in sorted(set(sizes)):
            divisors = [other for other in (*self._outer, *self._inner) if size % other == 0]
            if parent := max(divisors, default=0):
                self._inner[size] = Blocks(size // parent, upper=upper), parent
            else:
                self._outer[size] = Blocks(size, upper=upper), []

    def add(self, values: Floats) -> None:
        for blocks, pieces in self._outer.values():
            if (extremes := blocks.add(values)).size:
                pieces.append(extremes)
                self.waiting += extremes.size

    def drain(self) -> dict[int, Floats]:
        """Return by size the extremes of the blocks finished since the last call."""
        extremes = {}
        for size, (_, pieces) in self._outer.items():
            extremes[size] = np.concatenate(pieces or [np.empty(0)])
            pieces.clear()
        for size, (blocks, parent) in self._inner.items():
            extremes[size] = blocks.add(extremes[parent])
        self.waiting = 0
        return extremes
