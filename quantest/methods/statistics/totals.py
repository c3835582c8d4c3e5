"""Sums of a stream's values by segment and by replication, and its largest values."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from quantest.core.arrays import Floats, Ints
from quantest.methods.rows.replications import CLUSTERS
from quantest.stats.tail_shape import MOST_FITTED
from quantest.window.window import SEGMENTS, piece_starts, segment_length


@dataclass(frozen=True)
class PlacedValues:
    """Some values, their places in the stream, and their replications' clusters if it has any."""

    values: Floats
    places: Ints
    clusters: Ints | None

    def where(self, chosen: np.ndarray) -> PlacedValues:
        clusters = None if self.clusters is None else self.clusters[chosen]
        return PlacedValues(self.values[chosen], self.places[chosen], clusters)

    def __deepcopy__(self, _memo: object) -> PlacedValues:
        return self  # Its arrays never change.

    @staticmethod
    def joined(parts: list[PlacedValues]) -> PlacedValues:
        clusters = [part.clusters for part in parts if part.clusters is not None]
        return PlacedValues(
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.places for part in parts]),
            np.concatenate(clusters) if clusters else None,
        )


@dataclass(frozen=True)
class Block:
    """Consecutive values from place ``start`` on."""

    values: Floats
    start: int
    clusters: Ints | None

    @property
    def end(self) -> int:
        return self.start + self.values.size

    def beyond(self, threshold: float, sign: int) -> PlacedValues:
        """Return ``sign`` times the values, wherever that exceeds the threshold."""
        marks = self.values > threshold if sign > 0 else self.values < -threshold
        chosen = marks.nonzero()[0]
        clusters = None if self.clusters is None else self.clusters[chosen]
        return PlacedValues(sign * self.values[chosen], self.start + chosen, clusters)


@dataclass(frozen=True)
class Terms:
    """A stream's summed terms. The statistic is ``offset`` plus ``scale`` times their mean."""

    sums: Floats  # A row by segment, and one by cluster
    squares: Floats  # By segment
    cubes: float
    offset: float = 0.0
    scale: float = 1.0
    # Where the quantile has left the values kept: its distance, and the counts beyond their edge
    missed: tuple[float, Floats] | None = None
    of_events: bool = False  # As for ``Sums``


class Accumulator(Protocol):
    """Sums one statistic's terms in bounded memory."""

    def add(self, block: Block) -> None:
        """Take the next values."""

    def terms(self, n: int, quantile: float) -> Terms:
        """Return the sums of the n values so far. ``quantile`` is that at the statistic's level."""


class Totals:
    """Sums of terms by segment and by cluster.

    The segments are those of a window of the same stream, so a warm-up is a number of them.
    """

    def __init__(self) -> None:
        self.by_segment, self.by_cluster = np.zeros(SEGMENTS), np.zeros(CLUSTERS)
        self._length = 1

    def add_block(self, block: Block, terms: Floats) -> None:
        """Add a term for each of a block's values."""
        self.reach(block.end)
        starts, first = (
            piece_starts(block.start, terms.size, self._length),
            block.start // self._length,
        )
        self.by_segment[first : first + starts.size] += np.add.reduceat(terms, starts)
        if block.clusters is not None:
            self.by_cluster += np.bincount(block.clusters, terms, CLUSTERS)

    def add_rows(self, rows: PlacedValues, terms: Floats | None, n: int) -> None:
        """Add a term for each row, or with no ``terms`` count them. n is the stream's length."""
        self.reach(n)
        self.by_segment += np.bincount(rows.places // self._length, terms, SEGMENTS)
        if rows.clusters is not None:
            self.by_cluster += np.bincount(rows.clusters, terms, CLUSTERS)

    def reach(self, n: int) -> None:
        """Merge the segments in pairs until they span n values."""
        while self._length < segment_length(n):
            merged = self.by_segment[::2] + self.by_segment[1::2]
            self.by_segment = np.append(merged, np.zeros(SEGMENTS // 2))
            self._length *= 2

    def both(self, n: int) -> Floats:
        """Return a row of sums by segment, and one by cluster."""
        self.reach(n)
        return np.array([self.by_segment, self.by_cluster])


class Extremes:
    """The largest values, or with ``sign`` −1 the negatives of the smallest."""

    def __init__(self, sign: int) -> None:
        self._sign, self._floor = sign, -math.inf
        self._parts: list[PlacedValues] = []
        self._held = 0

    def add(self, block: Block) -> None:
        """Keep a block's most extreme values, and drop the mildest when too many are held."""
        if (rows := block.beyond(self._floor, self._sign)).values.size:
            self._parts.append(rows)
            self._held += rows.values.size
        if self._held > 2 * MOST_FITTED:
            rows = PlacedValues.joined(self._parts)
            top = rows.values.argpartition(-MOST_FITTED - 1)[-MOST_FITTED - 1 :]
            self._parts, self._held = [rows.where(top)], top.size
            self._floor = float(rows.values[top[0]])

    def after(self, skipped: int) -> Floats:
        """Return the extremes after the first ``skipped`` values, in falling order."""
        kept = [part.values[part.places >= skipped] for part in self._parts]
        return np.sort(np.concatenate([np.empty(0), *kept]))[: -MOST_FITTED - 2 : -1]
