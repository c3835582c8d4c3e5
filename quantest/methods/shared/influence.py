"""What each part of a stream adds to the error of a sample quantile (Bahadur's representation)."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from quantest.core.arrays import Bools, Ints
from quantest.core.interval import Influence
from quantest.window.snapshot import Snapshot
from quantest.window.window import segment_length

# In binomial standard deviations. Paired sides use the same ranks, so their slopes err together.
_SLOPE_REACH = 3.0


def influences(
    snapshot: Snapshot,
    centres: Ints,
    taus: Sequence[float],
    risks: tuple[float, float],
    clusters: tuple[Snapshot, Bools] | None,
) -> Iterator[Influence | None]:
    """Yield an influence for each rank, or None where the window holds too little for one.

    ``clusters`` holds the counts by replication, and says which replications have a value.
    """
    n = snapshot.n
    length = 0 if clusters else segment_length(n + snapshot.skipped)
    parts, present = clusters or (snapshot, None)
    estimates, above = snapshot.bracket(centres)
    usable = (estimates == above) & parts.holds(estimates) & (parts.n == n)
    counts = zip(*parts.segment_counts(estimates), strict=True)
    for place, (below, through) in enumerate(counts):
        centre, estimate = int(centres[place]), float(estimates[place])
        reach = math.ceil(_SLOPE_REACH * math.sqrt(centre * (n + 1 - centre) / n))
        ranks = np.clip([centre - reach, centre + reach, below.sum(), through.sum() + 1], 1, n)
        lows, highs = (side.tolist() for side in snapshot.bracket(ranks))
        spacing = (highs[1] - lows[0]) / max(1, int(ranks[1] - ranks[0]))
        if not (usable[place] and 0 < spacing < math.inf):
            yield None
            continue
        tied = through.sum() - below.sum() > 1
        middle = (below + through) / 2
        errors = spacing * (parts.lengths * (middle.sum() / n) - middle)
        if present is None:
            placed = np.append(np.zeros(snapshot.skipped // length), errors)
        else:
            placed = np.zeros(present.size)
            placed[present] = errors
        step = max(estimate - lows[2], highs[3] - estimate) if tied else 0.0
        yield Influence(
            placed, length, spacing, centre / n * (1 - centre / n), step, risks, taus[place]
        )
