"""Questions to a window: the value of a rank, and counts below a value by segment."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from quantest.core.arrays import Bools, Floats, Ints
from quantest.stats.selection import Selector, distinct
from quantest.window.sieve import Sieve
from quantest.window.spool import Spool

# Up to these sizes the fixed cost of a sieve outweighs what it saves. 2^16 would overflow a count.
_SHORT, _FEW_THRESHOLDS = 1 << 14, 8


class Snapshot:
    """The order statistics of a window at one moment.

    Ranks count from 1. Ranks below 1 give ``-inf`` and ranks above ``n`` give ``inf``.
    """

    def __init__(
        self,
        sieve: Sieve,
        counts: Ints,
        kept: Floats,
        *,
        skipped: int,
        extremes: tuple[float, float],
        thinned: Floats,
        spool: Spool | None,
        may_recover: bool,
    ) -> None:
        self.sieve = sieve
        self.counts = counts
        self.lengths: Ints = counts.sum(axis=1)
        self.n = int(self.lengths.sum())
        self.skipped = skipped
        self.thinned = thinned
        self.may_recover = may_recover  # Whether a rank lost now can still be found at the end.
        self._kept = kept
        self._extremes = extremes
        self._spool = spool
        # All of a few values are at hand, so sorting and comparing them outright is quickest.
        self._is_short = not sieve.edges.size and 0 < kept.size == self.n <= _SHORT

    @cached_property
    def _padded(self) -> Floats:
        """The values by rank, from rank 0 to rank n + 1."""
        return np.concatenate([[-np.inf], np.sort(self._kept), [np.inf]])

    @cached_property
    def _selector(self) -> Selector:
        return Selector(self._kept)

    def bracket(self, ranks: Ints) -> tuple[Floats, Floats]:
        """Return values known to enclose each rank. The two are equal where it is exact."""
        if self._is_short:
            values = self._padded.take(ranks, mode="clip")
            return values, values.copy()
        low = np.where(ranks < 1, -np.inf, np.inf)
        high = low.copy()
        inside = ((ranks >= 1) & (ranks <= self.n)).nonzero()[0]
        totals = self.counts.sum(axis=0)
        ends, kept_ends = totals.cumsum(), (totals * self.sieve.kept_cells).cumsum()
        cells = ends.searchsorted(ranks[inside])
        fences = np.concatenate([self._extremes[:1], self.sieve.edges, self._extremes[1:]])
        low[inside], high[inside] = fences[(cells + 1) // 2], fences[cells // 2 + 1]
        kept = self.sieve.kept_cells[cells]
        if kept.any():
            places = kept_ends[cells] - (ends[cells] - ranks[inside]) - 1
            low[inside[kept]] = high[inside[kept]] = self._selector.at(places[kept])
        lost = low != high
        if self._spool is not None and lost.any():
            landmarks = np.concatenate([self.thinned, fences])
            with suppress(TimeoutError):
                low[lost] = high[lost] = self._spool.select(ranks[lost], self.skipped, landmarks)
        return low, high

    def guess(self, ranks: Ints, low: Floats, high: Floats) -> Floats:
        """Return a value that was seen, and that lies near each rank within its bracket."""
        if np.array_equal(low, high):
            return low
        ordered = np.sort(self.thinned)
        guesses = ordered.take((ranks / self.n * ordered.size).astype(np.int64), mode="clip")
        return guesses.clip(low, high)

    def holds(self, values: Floats) -> Bools:
        """Say whether ``segment_counts`` is exact at each value."""
        cells = self.sieve.cell_of(values)
        return np.asarray((cells % 2 == 1) | self.sieve.kept_cells[cells])

    def segment_counts(self, thresholds: Floats) -> tuple[Ints, Ints]:
        """Count the values below, and at or below, by [threshold, segment].

        A threshold between windows is counted at the edge beneath it.
        """
        if self._is_short and thresholds.size <= _FEW_THRESHOLDS:
            starts, column = self.lengths.cumsum() - self.lengths, thresholds[:, None]
            marks = np.concatenate([self._kept < column, self._kept <= column])
            counts = np.add.reduceat(marks.view(np.uint8), starts, axis=1, dtype=np.uint16)
            below, through = counts.astype(np.int64).reshape(2, -1, starts.size)
            return below, through
        sizes = self.counts[:, self.sieve.kept_cells].sum(axis=1)
        sieve = Sieve(distinct(thresholds))
        kept_through = sieve.sift(self._kept, sizes.cumsum() - sizes)[0].cumsum(axis=1)
        on_mark = sieve.cell_of(thresholds)
        counted = self.counts * ~self.sieve.kept_cells
        cells = self.sieve.cell_of(thresholds)
        counted_below = (counted.cumsum(axis=1) - counted)[:, cells]
        below = kept_through[:, on_mark - 1] + counted_below
        through = kept_through[:, on_mark] + counted_below + counted[:, cells] * (cells % 2)
        return below.T, through.T

    def narrowed(self, first: Ints, last: Ints) -> Sieve:
        """Return a sieve that keeps only those of the kept values with ranks in these ranges."""
        low, high = self.bracket(np.concatenate([first, last]))
        lows, highs = np.sort(low[: first.size]), np.sort(high[first.size :])

        def covered(bottoms: Floats, tops: Floats) -> Bools:
            # Sorting the ends apart leaves the union of the ranges as it was.
            begun = lows.searchsorted(bottoms, "right")
            return np.asarray((begun > 0) & (highs[begun - 1] >= tops))

        old = self.sieve.edges
        ends = np.concatenate([low[: first.size][first >= 1], high[first.size :][last <= self.n]])
        edges = np.unique(np.concatenate([old[covered(old, old)], ends[self.holds(ends)]]))
        bottoms, tops = np.append(-np.inf, edges), np.append(edges, np.inf)
        old_stretch = np.append(0, old.searchsorted(edges, "right"))
        within_one = old_stretch == np.append(old.searchsorted(edges, "left"), old.size)
        keeps = covered(bottoms, tops) & within_one & self.sieve.kept_cells[2 * old_stretch]
        # An edge inside a kept stretch would only slow the sieve, unless it holds ties.
        needless = keeps[:-1] & keeps[1:] & ~np.isin(edges, old) & self._untied(edges)
        return Sieve(edges[~needless], keeps[np.append(True, ~needless)])

    def _untied(self, values: Floats) -> Bools:
        ordered = np.sort(self.thinned)
        return np.asarray(ordered.searchsorted(values, "right") - ordered.searchsorted(values) <= 1)
