"""Rows in the order they were made, held in a window that grows like √n."""

from collections.abc import Mapping

from quantest.core.arrays import Floats
from quantest.core.batch import REPLICATION
from quantest.methods.base import EstimatorConfig
from quantest.methods.rows.replications import ReplicationCounts
from quantest.methods.rows.tails import TailCounts
from quantest.methods.rows.tally import ClusterCounts
from quantest.methods.shared.order import WindowEstimator
from quantest.stats.buffers import Thinned
from quantest.stats.dependence import DependenceMonitor
from quantest.window.snapshot import Snapshot

_FEWEST_TO_TRUST_WINDOW = 30  # Before that, later replications may move the quantile out of it.


class OrderedRows(WindowEstimator):
    """Implements ``Rows``. The order and the replications are followed only if they are wanted."""

    has_order = True

    def __init__(self, config: EstimatorConfig, *, order: bool, replications: bool) -> None:
        super().__init__(config)
        room = config.storage.room
        self.dependence = DependenceMonitor(room) if order else None
        self._counts = ReplicationCounts(room) if replications else None
        # The window holds too little of a drifting run to bound its stretches.
        self._sample = Thinned(room) if config.allow_drift or config.is_judged_throughout else None
        self.needs_only_window = self._counts is None and self._sample is None

    @property
    def n(self) -> int:
        return self.window.n

    @property
    def replications(self) -> int:
        return 0 if self._counts is None else self._counts.count

    @property
    def interleaved(self) -> bool:
        return self._counts is not None and self._counts.interleaved

    @property
    def order(self) -> DependenceMonitor:
        assert self.dependence is not None
        return self.dependence

    def feed(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        """Pass values to the window, and to whatever watches their order and replications."""
        if self._counts is not None and self.window.sieve is None:
            self.window.expect_wandering = self._counts.count < _FEWEST_TO_TRUST_WINDOW
        self.window.add(values)
        if self.dependence is not None:
            self.dependence.add(values)
        if self._sample is not None:
            self._sample.add(values)
        if self._counts is not None:
            self._counts.add(values, extras[REPLICATION], self.window.sieve)

    def snapshot(self, dropped: int, *, recover: bool) -> Snapshot:
        return self.window.snapshot(dropped, recover=recover)

    def cluster_counts(self, snapshot: Snapshot, estimates: Floats) -> ClusterCounts:
        assert self._counts is not None
        exact = snapshot.holds(estimates).all()
        clusters = self._counts.snapshot() if exact else self._counts.sampled_snapshot()
        counts = TailCounts.at(clusters, estimates).counts
        return ClusterCounts(clusters.lengths, counts, (clusters, self._counts.present))

    def sample(self) -> Floats:
        return (self._sample or self.window.thinned).values

    def labelled_sample(self) -> tuple[Floats, Floats] | None:
        assert self._counts is not None
        return self._counts.sample.values, self._counts.sample_numbers.values
