"""Rows with counts, as in a histogram. Their replications have an order, but their values none."""

from collections.abc import Mapping

import numpy as np

from quantest.core.arrays import Floats, Ints
from quantest.core.batch import COUNT, REPLICATION
from quantest.methods.base import EstimatorConfig
from quantest.methods.rows.replications import CLUSTERS
from quantest.methods.rows.sums import StoredRows
from quantest.methods.rows.tails import telling_sides
from quantest.methods.rows.tally import ClusterCounts
from quantest.stats.dependence import DependenceMonitor
from quantest.window.sieve import Sieve
from quantest.window.snapshot import Snapshot

_FEWEST_TO_MERGE = 1 << 16  # Rows. Merging sorts all that is held, so it waits for a fair number.
_SAMPLED = 1 << 16  # Values, which are plenty to show how far a quantile moved


class Histogram:
    """Implements ``Rows``. Its time and memory grow with the distinct values."""

    has_order = interleaved = False

    def __init__(self, config: EstimatorConfig) -> None:
        self.config = config
        self.n = 0
        self.order = DependenceMonitor()  # It is given nothing, and so finds nothing.
        self._parts: list[tuple[Floats, Ints, Ints]] = []  # Values, clusters and counts
        self._merged = self._held = 0
        self._numbers: set[float] = set()

    @property
    def replications(self) -> int:
        return len(self._numbers) if self.config.replicated else 0

    def feed(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        """Keep values with their counts, and merge equal values when many have piled up."""
        numbers = extras.get(REPLICATION, np.zeros(values.size))
        self._numbers.update(np.unique(numbers).tolist())
        counts = extras[COUNT].astype(np.int64)
        self._parts.append((values.copy(), numbers.astype(np.int64) % CLUSTERS, counts))
        self.n += int(counts.sum())
        self._held += values.size
        if self._held > max(_FEWEST_TO_MERGE, 2 * self._merged):
            self._merge()

    def _merge(self) -> tuple[Floats, Ints, Ints]:
        """Return the values in rising order, with their clusters and counts."""
        if self._held > self._merged:
            values, clusters, counts = map(np.concatenate, zip(*self._parts, strict=True))
            order = np.lexsort((clusters, values))
            values, clusters = values[order], clusters[order]
            new = (values[1:] != values[:-1]) | (clusters[1:] != clusters[:-1])
            starts = np.append(0, np.flatnonzero(new) + 1)
            self._parts = [
                (values[starts], clusters[starts], np.add.reduceat(counts[order], starts))
            ]
            self._merged = self._held = starts.size
        return self._parts[0]

    def stored(self, *, by_replication: bool) -> StoredRows:
        values, clusters, counts = self._merge()
        return StoredRows(values, counts=counts, clusters=clusters if by_replication else None)

    def snapshot(self, dropped: int, *, recover: bool) -> Snapshot:
        """Present the distinct values and their counts as a window's snapshot does."""
        values, _, counts = self._merge()
        starts = np.append(0, np.flatnonzero(values[1:] != values[:-1]) + 1)
        cells = np.zeros((1, 2 * starts.size + 1), np.int64)
        cells[0, 1::2] = np.add.reduceat(counts, starts)
        return Snapshot(
            Sieve(values[starts]),
            cells,
            np.empty(0),
            skipped=0,
            extremes=(values[0], values[-1]),
            thinned=values,
            spool=None,
            may_recover=False,
        )

    def cluster_counts(self, snapshot: Snapshot, estimates: Floats) -> ClusterCounts:
        """Count, in each cluster of replications, all values and those under each estimate."""
        values, clusters, counts = self._merge()
        present = np.bincount(clusters, minlength=CLUSTERS) > 0

        def among_first(rows: int) -> Ints:
            return np.bincount(clusters[:rows], counts[:rows], CLUSTERS)[present].astype(np.int64)

        ends = zip(
            values.searchsorted(estimates), values.searchsorted(estimates, "right"), strict=True
        )
        sides = [telling_sides(among_first(a), among_first(b), self.n) for a, b in ends]
        return ClusterCounts(among_first(values.size), sides)

    def spread_evenly(self, most: int) -> Floats:
        """Return up to so many of the values, at evenly spaced ranks."""
        values, _, counts = self._merge()
        return values[_evenly_spaced(counts, most)]

    def sample(self) -> Floats:
        """Return a sample with the replications in turn, each in a fixed random order."""
        values, clusters, counts = self._merge()
        by_cluster = clusters.argsort(stable=True)
        rows = np.random.default_rng(0).permutation(
            by_cluster[_evenly_spaced(counts[by_cluster], _SAMPLED)]
        )
        return np.asarray(values[rows[clusters[rows].argsort(stable=True)]])

    def labelled_sample(self) -> None:
        return None


def _evenly_spaced(counts: Ints, most: int) -> Ints:
    """Return the rows that hold up to so many evenly spaced ones of the counted values."""
    ends = counts.cumsum()
    size = min(most, int(ends[-1]))
    return np.asarray(ends.searchsorted((np.arange(size) + 0.5) * (ends[-1] / size)))
