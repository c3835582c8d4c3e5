"""Counts below any value in the window, for each replication, in bounded memory."""

import numpy as np
from numpy.typing import NDArray

from quantest.core.arrays import Bools, Floats, Ints
from quantest.stats.buffers import Buffer, Thinned
from quantest.window.sieve import KEEP_ALL, Sieve
from quantest.window.snapshot import Snapshot
from quantest.window.window import resift

# Replication r is counted in cluster r mod CLUSTERS. Unions of independent sets are independent.
CLUSTERS = 512
_USUAL_DRAWS = 1 << 14  # Of all chains. So many are kept whole, for an R-hat that is not sampled.
_SAMPLE_THINNING = 11  # Interleaved chains of a number that this divides would be sampled unevenly.


class ReplicationCounts:
    """Counts each replication's values by the cells of a window's sieve, as that narrows."""

    def __init__(self, room: int) -> None:
        self._begun = 0
        self.interleaved = False
        most = max(room // 8, min(room, _USUAL_DRAWS))
        self.sample = Thinned(most, _SAMPLE_THINNING)
        self.sample_numbers = Thinned(most, _SAMPLE_THINNING)
        self._highest = -1.0
        self._sieve = KEEP_ALL
        self._counts = np.zeros((CLUSTERS, 1), np.int64)
        self._kept = Buffer()
        self._clusters = Buffer()  # Of the kept values

    @property
    def count(self) -> int:
        """Of replications with a value."""
        return max(self._begun, int(np.count_nonzero(self.present)))

    @property
    def present(self) -> Bools:
        """Which clusters hold a value."""
        return np.asarray(self._counts.any(axis=1))

    def add(self, values: Floats, numbers: Floats, sieve: Sieve | None) -> None:
        """Take values and their replications' ``numbers``, under the window's ``sieve``."""
        if sieve is not None and sieve is not self._sieve:
            self._narrow(sieve)
        self.sample.add(values)
        self.sample_numbers.add(numbers)
        starts = _run_starts(numbers)
        self._count_new(numbers[starts])
        clusters = _clusters_of(numbers[starts])
        if starts.size > CLUSTERS:
            clusters = _clusters_of(numbers)
            order = clusters.argsort(stable=True)
            values, starts = values[order], _run_starts(clusters[order])
            clusters = clusters[order[starts]]
        counts, kept = self._sieve.sift(values, starts)
        np.add.at(self._counts, clusters, counts)
        self._kept.extend(kept)
        self._clusters.extend(self._labels(clusters, counts))

    def snapshot(self) -> Snapshot:
        """Return a snapshot whose segments are the clusters that hold a value."""
        return Snapshot(
            self._sieve,
            self._counts[self.present],
            self._sorted_by_cluster(),
            skipped=0,
            extremes=(-np.inf, np.inf),
            thinned=self.sample.values,
            spool=None,
            may_recover=False,
        )

    def sampled_snapshot(self) -> Snapshot:
        """Return a snapshot of a thinned sample, for a rank that was lost."""
        sampled = ReplicationCounts(8 * self.sample.values.size)
        sampled.add(self.sample.values, self.sample_numbers.values, None)
        return sampled.snapshot()

    def _count_new(self, numbers: Floats) -> None:
        """Numbers are given out in order of first appearance."""
        highest = np.maximum.accumulate(np.append(self._highest, numbers))
        self._begun += int(np.count_nonzero(numbers > highest[:-1]))
        self.interleaved |= bool((numbers < highest[:-1]).any())
        self._highest = float(highest[-1])

    def _narrow(self, sieve: Sieve) -> None:
        self._counts, kept = resift(self._sieve, sieve, self._counts, self._sorted_by_cluster())
        self._sieve, self._kept, self._clusters = sieve, Buffer(), Buffer()
        self._kept.extend(kept)
        self._clusters.extend(self._labels(np.arange(CLUSTERS), self._counts))

    def _labels(self, clusters: NDArray[np.integer], counts: Ints) -> Floats:
        return clusters.astype(np.float64).repeat(counts[:, self._sieve.kept_cells].sum(axis=1))

    def _sorted_by_cluster(self) -> Floats:
        kept, clusters = self._kept.values, self._clusters.values
        if (clusters[1:] < clusters[:-1]).any():
            order = clusters.astype(np.uint16).argsort(stable=True)  # A radix sort
            kept[:], clusters[:] = kept[order], clusters[order]
        return kept


def _clusters_of(numbers: Floats) -> NDArray[np.uint16]:
    return (numbers.astype(np.int64) % CLUSTERS).astype(np.uint16)


def _run_starts(labels: NDArray[np.number]) -> Ints:
    return np.append(0, np.flatnonzero(labels[1:] != labels[:-1]) + 1)
