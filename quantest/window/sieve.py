"""Counts values between and on a set of edges, and keeps those in chosen stretches."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from quantest.core.arrays import Bools, Floats, Ints
from quantest.stats.selection import CHUNK, Buckets

# These choose between ways that give the same counts, and change only the speed. With more edges
# than this, a look-up table beats a comparison with each.
_COMPARE_UP_TO_EDGES = 10
_SEARCH_BELOW = 512  # Values. For fewer, a binary search beats the table.
_WORTH_TWO_STEPS = 1 << 15  # Values. From so many on, it pays to make a shortlist first.
_RARE = 1 / 150  # A cell with a smaller share of the values joins the shortlist.
_LOOP_UP_TO_PIECES = 16  # So few are counted fastest one by one.
_TINY_PIECE = 16  # Values. Shorter pieces are counted fastest from the marks' places.
_SHORT = 1 / 16  # A shortlist with a larger share of the values saves nothing.

Visit = Callable[[Floats], None]


class Sieve:
    """Sorted, distinct ``edges`` cut the line into cells.

    Cell 2i + 1 is edge i itself, so ties there cost one count. Cell 2i is the open stretch below
    edge i, and its values are kept if ``keeps[i]``.
    """

    def __init__(self, edges: Floats, keeps: Bools | None = None) -> None:
        self.edges = edges
        self.cells = 2 * edges.size + 1
        self.kept_cells: Bools = np.zeros(self.cells, np.bool_)
        if keeps is not None:
            self.kept_cells[::2] = keeps
        self._near_cells = self.kept_cells.copy()  # The kept stretches with their own edges
        self._near_cells[1::2] = self.kept_cells[:-1:2] | self.kept_cells[2::2]
        self._shortlist: Bools | None = None  # Learnt from the last call. It changes only speed.

    def __reduce__(self) -> tuple[type[Sieve], tuple[Floats, Bools]]:
        return Sieve, (self.edges, self.kept_cells[::2])  # The look-up table stays behind.

    def cell_of(self, values: Floats) -> Ints:
        return self.edges.searchsorted(values, "left") + self.edges.searchsorted(values, "right")

    def sift(self, values: Floats, starts: Ints, visit: Visit | None = None) -> tuple[Ints, Floats]:
        """Return counts by [piece, cell] for pieces that begin at ``starts``, and the values kept.

        ``visit`` is shown each chunk while it is in the cache. A NaN spoils only the answer.
        """
        if self.edges.size > _COMPARE_UP_TO_EDGES:
            return self._sift_by_table(values, starts, visit)
        shortlist = self._shortlist
        if shortlist is None or values.size < _WORTH_TWO_STEPS:
            counts, kept = self._compare(values, starts, self.kept_cells, visit)
        else:
            # A comparison or two a window finds the few values that need a closer look.
            counts, listed = self._compare(values, starts, shortlist, visit)
            sizes = counts[:, shortlist].sum(axis=1)
            counts[:, shortlist] = 0
            listed_counts, kept = self._compare(listed, sizes.cumsum() - sizes, self.kept_cells)
            counts += listed_counts
        if values.size >= _WORTH_TWO_STEPS:
            shares = counts.sum(axis=0) / values.size
            shortlist = self._near_cells | (shares < _RARE)
            self._shortlist = shortlist if shares[shortlist].sum() < _SHORT else None
        return counts, kept

    def _compare(
        self, values: Floats, starts: Ints, taken: Bools, visit: Visit | None = None
    ) -> tuple[Ints, Floats]:
        """Return counts, and the values in the ``taken`` cells, whose neighbours share a count."""
        cells = (~(taken[:-1] & taken[1:])).nonzero()[0].tolist()
        tests = [
            (np.less_equal if c % 2 else np.less, self.edges[c // 2], taken[c] or taken[c + 1])
            for c in cells
        ]
        through = np.zeros((len(cells) + 1, starts.size), np.int64)
        found = [np.empty(0)]
        for chunk, first, inner in _chunks(values, starts, visit):
            # The marks are nested, so each one flips whether the values under it are taken.
            flips: Bools | None = None
            for row, (test, edge, flipping) in enumerate(tests):
                under = test(chunk, edge)
                if inner is None:
                    through[row, first] += np.count_nonzero(under)
                else:
                    through[row, first : first + inner.size] += _count_by_piece(under, inner)
                if flipping:
                    flips = under if flips is None else np.logical_xor(flips, under, out=flips)
            if flips is not None:
                found.append(chunk.take((~flips if taken[-1] else flips).nonzero()[0]))
            elif taken[-1]:
                found.append(chunk)
        through[-1] = piece_lengths(starts, values.size)
        through[1:] -= through[:-1].copy()
        counts = np.zeros((starts.size, self.cells), np.int64)
        counts[:, [*cells, -1]] = through.T
        return counts, np.concatenate(found)

    def _sift_by_table(
        self, values: Floats, starts: Ints, visit: Visit | None
    ) -> tuple[Ints, Floats]:
        """Sift as ``sift`` does, by looking up each value's cell."""
        counts = np.zeros((starts.size, 2 * self.cells), np.int64)
        kept = [np.empty(0)]
        for chunk, first, inner in _chunks(values, starts, visit):
            if values.size < _SEARCH_BELOW:
                codes = self.cell_of(chunk)
                kept.append(chunk[self.kept_cells[codes]])
            else:
                codes, survivors = self._look_up(chunk)
                kept.append(survivors)
            bounds = [0] if inner is None else inner.tolist()
            for piece, (a, b) in enumerate(pairwise([*bounds, chunk.size]), first):
                counts[piece] += np.bincount(codes[a:b], minlength=2 * self.cells)
        return counts[:, : self.cells] + counts[:, self.cells :], np.concatenate(kept)

    @cached_property
    def _table(self) -> tuple[Buckets, Ints]:
        """Buckets, and a code for each, such that one comparison finds all that need more work.

        The code is the bucket's cell, plus ``cells`` if that is kept. A bucket that holds an edge
        has twice ``cells`` plus the number of edges below it.
        """
        buckets = Buckets(self.edges, 15)
        edges_in = np.bincount(buckets.of(self.edges), minlength=buckets.count)
        below = edges_in.cumsum() - edges_in
        plain = 2 * below + self.cells * self.kept_cells[2 * below]
        return buckets, np.where(edges_in, 2 * self.cells + below, plain)

    def _look_up(self, values: Floats) -> tuple[Ints, Floats]:
        """Return each value's cell, perhaps plus ``cells``; and the values kept."""
        buckets, code_of_bucket = self._table
        codes = code_of_bucket.take(buckets.of(values), mode="clip")
        listed = (codes >= self.cells).nonzero()[0]
        index = codes.take(listed) - 2 * self.cells
        near = (index >= 0).nonzero()[0]
        candidates, index = values.take(listed), index.take(near)
        near_values, edge = candidates.take(near), self.edges.take(index)
        near_cells = 2 * index + (near_values >= edge) + (near_values > edge)
        crowded = (near_values >= self.edges.take(index + 1, mode="clip")).nonzero()[0]
        near_cells[crowded] = self.cell_of(near_values.take(crowded))
        codes[listed.take(near)] = near_cells
        keep = np.ones(listed.size, np.bool_)
        keep[near] = self.kept_cells.take(near_cells)
        return codes, candidates.compress(keep)


KEEP_ALL = Sieve(np.empty(0), np.ones(1, np.bool_))


def piece_lengths(starts: Ints, total: int) -> Ints:
    lengths = total - starts
    lengths[:-1] -= lengths[1:]
    return lengths


def _chunks(
    values: Floats, starts: Ints, visit: Visit | None
) -> Iterator[tuple[Floats, int, Ints | None]]:
    """Yield each chunk, the piece it begins in, and where its pieces begin if it has several."""
    begins = np.arange(0, values.size, CHUNK)
    firsts = starts.searchsorted(begins, "right") - 1
    ends = starts.searchsorted(np.minimum(begins + CHUNK, values.size))
    for begin, first, end in zip(begins.tolist(), firsts.tolist(), ends.tolist(), strict=True):
        chunk = values[begin : begin + CHUNK]
        if visit is not None:
            visit(chunk)
        yield chunk, first, np.maximum(starts[first:end] - begin, 0) if end > first + 1 else None


def _count_by_piece(marks: Bools, starts: Ints) -> Ints:
    """Count the true marks in each piece of an array. The pieces begin at ``starts``."""
    if starts.size <= _LOOP_UP_TO_PIECES:
        bounds = pairwise([*starts.tolist(), marks.size])
        return np.array([np.count_nonzero(marks[a:b]) for a, b in bounds], np.int64)
    if marks.size < _TINY_PIECE * starts.size:
        return piece_lengths((marked := marks.nonzero()[0]).searchsorted(starts), marked.size)
    counts = np.zeros(starts.size, np.int64)
    filled = piece_lengths(starts, marks.size) > 0  # reduceat mishandles empty pieces.
    # A piece with a neighbour in its chunk is shorter than 2^16, and short sums are fast.
    counts[filled] = np.add.reduceat(marks.view(np.uint8), starts[filled], dtype=np.uint16)
    return counts
