"""What a statistic hands to a design: the error that each part of the run adds to its estimate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from quantest.core.arrays import Floats, Ints
from quantest.stats.longrun import residuals


@dataclass(frozen=True)
class Errors:
    """The errors of n values by part, in standard deviations of what one value adds.

    So the errors of independent values have a sum whose variance is n. There is usually one series
    of each kind. A tied quantile has one for each side of the tie, and constant values have none.
    """

    n: int
    segments: Sequence[Floats] = ()  # By consecutive segment. Rows with no order have none.
    length: int = 0  # Of a segment
    clusters: Sequence[Floats] = ()  # By replication, in order. See ``rows.replications``.
    cluster_count: int = 0
    of_counts: bool = False  # Binomial bounds allow for a count that few parts hold most of.


def count_errors(counts: Ints, lengths: Ints) -> Floats:
    """Return the errors of counts in parts of these lengths. Some values must not be counted."""
    share = float(counts.sum()) / float(lengths.sum())
    return residuals(counts, lengths) / math.sqrt(share * (1 - share))
