"""What a stream's segments show at its estimates: their counts, a warm-up, or drift."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from quantest.core.arrays import Floats, Ints
from quantest.stats.dependence import midranks
from quantest.stats.drift import FEWEST_TO_SEE_DRIFT, moves, plainly_drifts, wanders
from quantest.stats.long_memory import memory_exponent
from quantest.stats.longrun import pooled, residuals
from quantest.stats.warmup import WARN_GAIN, warm_up_length
from quantest.window.snapshot import Snapshot

_RANK_BATCHES = 100  # So that a warm-up is found to 1% of the run
_FEWEST_BATCHES, _LONG_BATCH = 25, 20  # A short run has fewer, since noise hides a warm-up.
_LEVELS_TESTED = 3  # More would only add false alarms and time.
_FEWEST_TO_SEE_MEMORY = 4096  # In shorter segments, a few short memories together pass for it.


@dataclass(frozen=True)
class TailCounts:
    """For each level, by segment: the counts that the estimate's error hangs on.

    With ties at the estimate these are two, of values below it and of values up to it.
    """

    snapshot: Snapshot
    estimates: Floats
    counts: list[list[Ints]]

    @classmethod
    def at(cls, snapshot: Snapshot, estimates: Floats) -> TailCounts:
        both = zip(*snapshot.segment_counts(estimates), strict=True)
        counts = [telling_sides(below, through, snapshot.n) for below, through in both]
        return cls(snapshot, estimates, counts)

    @cached_property
    def _ranks(self) -> Floats:
        return midranks(self.snapshot.thinned)

    def warm_up(self, gain: float) -> int:
        """Return how many segments at the start are unlike the rest."""
        lengths = self.snapshot.lengths
        errors = [residuals(side, lengths) for sides in self.counts for side in sides]
        found = max((warm_up_length(series, gain) for series in errors), default=0)
        n = self._ranks.size
        if (size := max(n // _RANK_BATCHES, min(_LONG_BATCH, n // _FEWEST_BATCHES))) > 1:
            # A warm-up may fill a tail, or hardly move a count. It cannot hide from the ranks.
            batches = pooled(self._ranks - self._ranks.mean(), size)
            cut = warm_up_length(batches, gain if found else WARN_GAIN)
            found = max(found, cut * lengths.size // batches.size)
        return found

    def drifts(self) -> bool:
        """Say whether the ranks, or the counts at a central level, wander from end to end."""
        snapshot = self.snapshot
        if snapshot.n + snapshot.skipped < FEWEST_TO_SEE_DRIFT:
            return plainly_drifts(self._ranks)
        central = [c for sides in self.counts for c in sides if 0.1 < c.sum() / snapshot.n < 0.9]
        shares = (counts / snapshot.lengths for counts in central[:: 1 + len(central) // 3])
        return wanders(self._ranks) or any(map(wanders, shares))

    def moves(self) -> bool:
        """Say whether the ranks or any tail's counts have a slope or a step, however slight."""
        shares = (
            side / self.snapshot.lengths for sides in self.counts[:_LEVELS_TESTED] for side in sides
        )
        return moves(self._ranks) or any(map(moves, shares))

    def memory_exponent(self) -> float:
        """Return the exponent of long memory: at the median, where it shows best."""
        snapshot = self.snapshot
        if snapshot.n < _FEWEST_TO_SEE_MEMORY:
            return 0.0
        middle = np.sort(snapshot.thinned)[[snapshot.thinned.size // 2]]
        tails = TailCounts.at(snapshot, middle) if snapshot.holds(middle).all() else self
        sides = (side for sides in tails.counts[:_LEVELS_TESTED] for side in sides[:1])
        return max((memory_exponent(residuals(s, snapshot.lengths)) for s in sides), default=0.0)


def telling_sides(below: Ints, through: Ints, n: int) -> list[Ints]:
    """Choose from the counts below an estimate, and up to it, those that its error hangs on."""
    fewer, more = int(below.sum()), int(through.sum())
    sides = (
        [(below, fewer), (through, more)] if more - fewer > 1 or more == n else [(through, more)]
    )
    return [side for side, total in sides if 0 < total < n]
