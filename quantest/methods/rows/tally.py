"""What every way of holding rows can tell, and its counts at the estimates of one check."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Protocol

from quantest.core.arrays import Bools, Floats, Ints
from quantest.core.interval import IntervalRequest
from quantest.methods.base import EstimatorConfig
from quantest.methods.rows.errors import Errors, count_errors
from quantest.methods.rows.tails import TailCounts
from quantest.methods.shared.order import centre_ranks
from quantest.stats.dependence import DependenceMonitor
from quantest.window.snapshot import Snapshot


@dataclass(frozen=True)
class ClusterCounts:
    """The counts of ``TailCounts`` by replication, for the clusters that hold a value."""

    lengths: Ints
    counts: list[list[Ints]]
    parts: tuple[Snapshot, Bools] | None = None  # For pairs: see ``shared.influence``.


class Rows(Protocol):
    """The rows of one column. ``OrderedRows`` and ``Histogram`` are the two kinds."""

    config: EstimatorConfig
    has_order: bool

    @property
    def n(self) -> int:
        """The number of values."""

    @property
    def replications(self) -> int:
        """The number of replications with a value, or 0 if they are not numbered."""

    @property
    def interleaved(self) -> bool:
        """Whether the replications take turns, and so grow longer and not more numerous."""

    @property
    def order(self) -> DependenceMonitor:
        """The tests of the values' order."""

    def feed(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        """Take values, as ``Estimator.feed`` does."""

    def snapshot(self, dropped: int, *, recover: bool) -> Snapshot:
        """Return the order statistics of the values after the first ``dropped`` segments."""

    def cluster_counts(self, snapshot: Snapshot, estimates: Floats) -> ClusterCounts:
        """Count the values on each side of the estimates, by replication."""

    def sample(self) -> Floats:
        """Return values from all over the run, evenly thinned and in order."""

    def labelled_sample(self) -> tuple[Floats, Floats] | None:
        """Return a sample and its replications, if the order within those says anything."""


class Tally:
    """The rows at one check, counted at each level's estimate. Nothing is counted until asked."""

    def __init__(
        self, rows: Rows, levels: Sequence[Fraction], request: IntervalRequest, dropped: int = 0
    ) -> None:
        self.rows, self.levels = rows, levels
        self.snapshot = rows.snapshot(dropped, recover=not request.display_only)

    @cached_property
    def estimates(self) -> Floats:
        centres = centre_ranks(self.snapshot.n, self.levels)
        return self.snapshot.guess(centres, *self.snapshot.bracket(centres))

    @cached_property
    def by_segment(self) -> TailCounts:
        return TailCounts.at(self.snapshot, self.estimates)

    @cached_property
    def by_cluster(self) -> ClusterCounts:
        return self.rows.cluster_counts(self.snapshot, self.estimates)

    def errors(self, level: Fraction, *, by_replication: bool) -> Errors:
        """Return the errors of the count below a level's estimate (Bahadur's representation)."""
        place, n, lengths = self.levels.index(level), self.snapshot.n, self.snapshot.lengths
        segments = []
        if self.rows.has_order:
            segments = [count_errors(side, lengths) for side in self.by_segment.counts[place]]
        if not by_replication:
            return Errors(n, segments, int(lengths[0]), of_counts=True)
        sizes = self.by_cluster.lengths
        thinning = n / int(sizes.sum())  # Over 1 if the estimate has left the window
        clusters = [thinning * count_errors(side, sizes) for side in self.by_cluster.counts[place]]
        return Errors(n, segments, int(lengths[0]), clusters, sizes.size, of_counts=True)
