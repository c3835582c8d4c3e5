"""Exact order statistics of a stream in bounded memory.

All values are kept until ``room`` is full. After that only a window around each level is kept,
with counts of the rest. Counts are held for each of 256 to 512 consecutive segments of the
stream, which shows how far a rank may wander and lets a method drop the start.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from quantest.core.arrays import Floats, Ints
from quantest.stats.buffers import Buffer, Thinned
from quantest.stats.longrun import long_run_variance, residuals
from quantest.window.sieve import KEEP_ALL, Sieve, Visit, piece_lengths
from quantest.window.snapshot import Snapshot
from quantest.window.spool import Spool

SEGMENTS = 512  # Enough to measure a variance along the run, and few enough to count cheaply
SPOOL_VALUES = 1 << 29  # 4 GiB
# Of the rank, on each side. A steady quantile strays so far once in millions.
_STANDARD_DEVIATIONS = 5.5
_SPARE_RANKS = 32  # For a far tail, where that deviation is only a few ranks
_MOST_ROOMS = 5  # What the windows of correlated values may take, in times the room
_LONGEST_STEP = 1 << 20  # Values between two looks at whether to narrow
_SIFTED_AT_ONCE = 1 << 16  # Values, which then stay in the processor's cache
_THIN_CELL = 0.25  # Of a tail's count. A cell with more is too thick to stand for the quantile.
_Sifted = tuple[Ints, Floats, int]  # Counts by piece, the values kept, and a piece's length


@dataclass(frozen=True)
class Storage:
    """``room`` values are kept whole, and up to ``spool`` more go to a temporary file.

    A ``frugal`` store starts that file only if the stream already wanders too far for windows.
    A ``rereadable`` stream needs none: its owner reads it again if a rank is lost.
    """

    room: int = 1 << 20
    spool: float = 0
    frugal: bool = False
    rereadable: bool = False


def segment_length(n: int) -> int:
    """Return the power of two that cuts n values into at most ``SEGMENTS`` segments."""
    return 1 << (max(0, n - 1) // SEGMENTS).bit_length()


def piece_starts(start: int, count: int, length: int) -> Ints:
    """Return where segments of ``length`` begin in the next ``count`` values."""
    starts = np.arange(-(start % length), count, length)
    starts[:1] = 0
    return starts


class Window:
    """Takes a stream's values, and keeps those near each of the ``levels``."""

    def __init__(self, levels: Sequence[float], storage: Storage) -> None:
        self.n = 0
        self.thinned = Thinned()
        self.sieve: Sieve | None = None  # None while every value is kept.
        self.expect_wandering = False  # Even a frugal store then starts its spool.
        self._levels = np.array(levels, dtype=np.float64)
        self._storage = storage
        self._kept = Buffer(storage.room + storage.room // 2)  # A step past full
        self._counts = np.empty((0, 0), np.int64)
        self._length = 1
        self._narrow_above = storage.room
        self._spool: Spool | None = None
        self._extremes = (math.inf, -math.inf)
        self._surveyed: tuple[Floats, tuple[float, float], _Sifted | None] | None = None

    @property
    def held(self) -> int:
        return self._kept.size

    @property
    def spooling(self) -> bool:
        return self._spool is not None and self._spool.complete

    def spooled(self) -> Iterator[Floats]:
        """Yield every value again, unless the run is told to end first."""
        assert self._spool is not None
        with suppress(TimeoutError):
            yield from self._spool.chunks(0)

    def survey(self, values: Floats) -> tuple[float, float]:
        """Return the minimum and maximum, which are NaN if any value is.

        Reading a large batch from memory is most of the cost of taking it. So it is sifted in the
        same sweep, for the next ``add`` to use if that is given these very values.
        """
        sifted = None
        if self.sieve is None or values.size > self._room_in_step():
            extremes = float(values.min()), float(values.max())
        else:
            ends: list[float] = []
            sifted = self._sift(values, lambda chunk: ends.extend((chunk.min(), chunk.max())))
            extremes = float(np.min(ends)), float(np.max(ends))
        self._surveyed = values, extremes, sifted
        return extremes

    def add(self, values: Floats) -> None:
        """Take values, none of them NaN."""
        if not values.size:
            return
        if self._surveyed is None or self._surveyed[0] is not values:
            self.survey(values)
        assert self._surveyed is not None
        (_, extremes, sifted), self._surveyed = self._surveyed, None
        self._widen(extremes)
        while values.size:
            room = self._room_in_step()
            self._add_piece(values[:room], sifted)
            if values.size >= room:
                self._narrow_if_full()
            values = values[room:]

    def _room_in_step(self) -> int:
        """Return the values up to the next narrowing, which no batching may move."""
        step = max(1, self._storage.room // 2, min(_LONGEST_STEP, 32 * segment_length(self.n + 1)))
        return step - self.n % step

    def _sift(self, values: Floats, visit: Visit | None = None) -> _Sifted:
        assert self.sieve is not None
        length = segment_length(self.n + values.size)
        starts = piece_starts(self.n, values.size, length)
        return *self.sieve.sift(values, starts, visit), length

    def add_sifted(
        self, sieve: Sieve, counts: Ints, kept: Floats, length: int, extremes: tuple[float, float]
    ) -> None:
        """Take what an earlier ``sieve`` of this window made of pieces of ``length`` values."""
        assert self.sieve is not None
        self._widen(extremes)
        if sieve is not self.sieve:
            counts, kept = resift(sieve, self.sieve, counts, kept)
        self._tally(counts, kept, length)
        self._narrow_if_full()

    def snapshot(self, dropped: int = 0, *, recover: bool = True) -> Snapshot:
        """Return the values after the first ``dropped`` segments.

        It is valid until the next ``add``.
        """
        length = segment_length(self.n)
        skip = dropped * length
        if self.sieve is None:
            sieve = KEEP_ALL
            counts = piece_lengths(np.arange(0, self.n, length), self.n)[:, None]
        else:
            sieve, counts = self.sieve, self._counts[: -(-self.n // length)]
        first_kept = int(counts[:dropped, sieve.kept_cells].sum())
        return Snapshot(
            sieve,
            counts[dropped:],
            self._kept.values[first_kept:],
            skipped=skip,
            extremes=self._extremes,
            thinned=self.thinned.values[-(-skip // self.thinned.stride) :],
            spool=self._spool if recover and self.spooling else None,
            may_recover=self.spooling or self._storage.rereadable,
        )

    def _widen(self, extremes: tuple[float, float]) -> None:
        self._extremes = min(self._extremes[0], extremes[0]), max(self._extremes[1], extremes[1])

    def _add_piece(self, values: Floats, sifted: _Sifted | None) -> None:
        """Keep all of these values while there is no sieve, and after that only those it keeps."""
        self.thinned.add(values)
        if self.sieve is None:
            self._kept.extend(values)
            self.n += values.size
            return
        if self._spool is not None:
            self._spool.write(values)
        self._tally(*(sifted or self._sift(values)))

    def _tally(self, counts: Ints, kept: Floats, length: int) -> None:
        """Add sifted values: their ``counts`` by segment of this ``length``, and those ``kept``.

        When the segments run out, each two neighbours become one.
        """
        end = self.n + int(counts.sum())
        while end > SEGMENTS * self._length:
            self._counts[: SEGMENTS // 2] = self._counts[::2] + self._counts[1::2]
            self._counts[SEGMENTS // 2 :] = 0
            self._length *= 2
        first = self.n // length
        if length == self._length:
            self._counts[first : first + len(counts)] += counts
        else:
            segments = np.arange(first, first + len(counts)) // (self._length // length)
            np.add.at(self._counts, segments, counts)
        self._kept.extend(kept)
        self.n = end

    def _narrow_if_full(self) -> None:
        """If too many values are kept, keep only those within reach of each quantile."""
        if self._kept.size <= self._narrow_above:
            return
        whole = self.snapshot(recover=False)
        centres = np.ceil(self._levels * self.n).astype(np.int64).clip(1, self.n)
        independent = np.sqrt(self.n * self._levels * (1 - self._levels))
        wander = np.maximum(independent, _rank_deviations(whole, centres))
        if self.sieve is None:
            self._start_spool(independent, wander)
        reach = self._reach(independent, wander)
        sieve = whole.narrowed(centres - reach, centres + reach)
        self._refill(whole, sieve)
        self._narrow_above = max(self._storage.room // 2, int(1.75 * self._kept.size))

    def _reach(self, independent: Floats, wander: Floats) -> Ints:
        """Return how many ranks to keep on each side of each level."""
        room = self._storage.room
        reach = _STANDARD_DEVIATIONS * wander
        affordable = max(_MOST_ROOMS * room / 2, _STANDARD_DEVIATIONS * float(independent.sum()))
        reach *= min(1.0, affordable / float(reach.sum()))
        return np.maximum(reach + _SPARE_RANKS, room / (16 * reach.size)).astype(np.int64)

    def _start_spool(self, independent: Floats, wander: Floats) -> None:
        """Begin to copy the values to disk, if the quantiles may wander out of their windows."""
        storage = self._storage
        # Windows grow like √n: would they still fit a stream a hundred times as long?
        cramped = 10 * 2 * _STANDARD_DEVIATIONS * wander.sum() > _MOST_ROOMS * storage.room
        wandering = cramped and wander.sum() > 1.5 * independent.sum()
        if storage.spool and (wandering or self.expect_wandering or not storage.frugal):
            self._spool = Spool(storage.spool)
            self._spool.write(self._kept.values)

    def _refill(self, whole: Snapshot, sieve: Sieve) -> None:
        """Sift the kept values again, a few segments at a time, compacting them in place."""
        counts = np.zeros((SEGMENTS, sieve.cells), np.int64)
        ends = whole.counts[:, whole.sieve.kept_cells].sum(axis=1).cumsum()
        values, begin = self._kept.values, 0
        self._kept.size = 0
        step = max(1, len(ends) * _SIFTED_AT_ONCE // values.size)
        for first in range(0, len(ends), step):
            rows = slice(first, min(first + step, len(ends)))
            end = int(ends[rows][-1])
            counts[rows], kept = resift(whole.sieve, sieve, whole.counts[rows], values[begin:end])
            self._kept.extend(kept)
            begin = end
        self.sieve, self._counts, self._length = sieve, counts, segment_length(self.n)


def _rank_deviations(whole: Snapshot, centres: Ints) -> Floats:
    """Estimate the standard deviation of each quantile's rank, allowing for dependence."""
    # The counts at a thin cell's edges vary as those inside it do, and are there for free.
    totals = whole.counts.sum(axis=0)
    cells = totals.cumsum().searchsorted(centres)
    through = whole.counts.cumsum(axis=1).T[cells]
    below = through - whole.counts.T[cells]
    thick = totals[cells] > _THIN_CELL * np.minimum(centres, whole.n - centres)
    if (inside := thick & (cells % 2 == 0)).any():
        below[inside], through[inside] = whole.segment_counts(whole.bracket(centres[inside])[0])
    variances = [
        max(long_run_variance(residuals(c, whole.lengths)).total for c in sides)
        for sides in zip(below, through, strict=True)
    ]
    return np.sqrt(variances)


def resift(old: Sieve, new: Sieve, counts: Ints, kept: Floats) -> tuple[Ints, Floats]:
    """Return counts and kept values as the narrower sieve would have made them."""
    sizes = counts[:, old.kept_cells].sum(axis=1)
    moved, survivors = new.sift(kept, sizes.cumsum() - sizes)
    # An open stretch lands just above its lower edge, and an edge lands where its value does.
    lands = np.zeros(old.cells, np.int64)
    lands[1::2] = new.cell_of(old.edges)
    lands[2::2] = 2 * new.edges.searchsorted(old.edges, "right")
    counted = ~old.kept_cells
    np.add.at(moved.T, lands[counted], counts.T[counted])
    return moved, survivors
