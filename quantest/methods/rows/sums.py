"""What a bound needs to know of a statistic that is a mean of terms."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from quantest.core.arrays import Bools, Floats, Ints
from quantest.core.interval import Influence
from quantest.methods.rows.errors import Errors
from quantest.stats.tail_shape import MOST_FITTED, TailShape, tail_shape
from quantest.window.window import segment_length


@dataclass(frozen=True)
class StoredRows:
    """Rows that are all in memory. They are in the order they were made, unless counted."""

    values: Floats
    weights: Floats | None = None
    counts: Ints | None = None
    clusters: Ints | None = None


@dataclass(frozen=True)
class RowTerms:
    """A term for each stored row. The statistic is ``offset`` plus ``scale`` times their mean."""

    terms: Floats
    offset: float = 0.0
    scale: float = 1.0
    tailed: Floats | None = None  # What has the terms' tails, if the terms show too little of them
    of_events: bool = False  # As for ``Sums``


@dataclass(frozen=True)
class Sums:
    """A statistic's estimate, and its errors. A positive error raises the statistic."""

    estimate: float
    deviation: float  # Of one term, on the statistic's scale
    skewness: float  # Of the estimate, if the values are independent
    errors: Errors
    present: Bools | None = None  # Which clusters the errors by replication are those of
    tails: Mapping[int, TailShape] = field(default_factory=dict)  # By sign
    weights: Floats | None = None
    skipped: int = 0  # A warm-up
    excess: float = 0.0  # How much further out the estimate may lie than the sample's own
    of_events: bool = False  # Every term is 0 or 1 and has no weight, so their mean is a share.

    @property
    def n(self) -> int:
        return self.errors.n

    @property
    def varies(self) -> bool:
        return 0 < self.deviation < math.inf

    def influence(
        self, risks: tuple[float, float], *, tau: float, step: float = 0.0
    ) -> Influence | None:
        """Return the errors on the statistic's scale, each in its place, for a paired contrast."""
        errors, spacing = self.errors, self.deviation / self.n
        if self.present is not None:
            length, placed = 0, np.zeros(self.present.size)
            placed[self.present] = errors.clusters[0]
        elif errors.segments:
            length = errors.length
            placed = np.append(np.zeros(self.skipped // length), errors.segments[0])
        else:
            return None
        return Influence(spacing * placed, length, spacing, 1.0, step, risks, tau)


def skewness_of_sum(errors: Floats, counts: Floats | float = 1.0) -> float:
    """Return the skewness of the sum of independent parts with these errors."""
    squares = counts * errors * errors
    total = float(squares.sum())
    return float((squares * errors).sum()) / total**1.5 if 0 < total < 1e200 else 0.0


def with_parts(
    sums: Sums, segments: Floats | None, length: int, clusters: Floats | None, sizes: Ints | None
) -> Sums:
    """Add the errors by segment and by cluster. ``sizes`` are the clusters'."""
    present = None if sizes is None else sizes > 0
    errors = Errors(
        sums.n,
        [segments] if sums.varies and segments is not None else [],
        length,
        [clusters[present]] if sums.varies and clusters is not None else [],
        0 if present is None else int(present.sum()),
    )
    return replace(sums, errors=errors, present=present)


def stored_sums(rows: StoredRows, found: RowTerms, signs: Sequence[int] = ()) -> Sums:
    """Sum the terms of stored rows. ``signs`` names the tails whose shapes are wanted."""
    terms = math.copysign(1, found.scale) * found.terms
    if rows.weights is not None:
        terms *= rows.weights
    counts = np.ones(terms.size) if rows.counts is None else rows.counts.astype(np.float64)
    n = int(counts.sum())
    # Rounding in the mean of equal terms would pass for spread.
    mean = float(terms[0]) if terms.min() == terms.max() else float((counts * terms).sum()) / n
    errors = terms - mean
    deviation = math.sqrt(float((counts * errors * errors).sum()) / n)
    errors /= deviation or 1.0
    judged = terms if found.tailed is None else found.tailed
    tails = {sign: _shape(sign * judged, counts) for sign in signs}
    if rows.weights is not None:
        factors = rows.weights, math.copysign(1, found.scale) * found.terms
        tails = {sign: _of_product(shape, sign, *factors) for sign, shape in tails.items()}
    sums = Sums(
        found.offset + abs(found.scale) * mean,
        abs(found.scale) * deviation if math.isfinite(mean) else math.inf,
        skewness_of_sum(errors, counts),
        Errors(n),
        tails=tails,
        weights=rows.weights,
        of_events=found.of_events,
    )
    segments, length = None, 0
    if rows.counts is None:
        length = segment_length(n)
        segments = np.add.reduceat(errors, np.arange(0, n, length))
    if rows.clusters is None:
        return with_parts(sums, segments, length, None, None)
    clusters = np.bincount(rows.clusters, counts * errors).astype(np.float64)
    return with_parts(sums, segments, length, clusters, np.bincount(rows.clusters))


def _of_product(fitted: TailShape, sign: int, weights: Floats, terms: Floats) -> TailShape:
    """Return the shape of weighted terms, which is at most the sum of the two factors' shapes.

    A product of light tails looks heavy for a long way, so a fit to it alone often overrates it.
    """
    if not fitted.is_heavy:
        return fitted
    once = np.ones(weights.size)
    factors = _shape(weights, once), _shape(sign * terms, once)
    return replace(fitted, shape=min(fitted.shape, sum(max(0.0, each.shape) for each in factors)))


def _shape(values: Floats, counts: Floats) -> TailShape:
    """Fit the upper tail of values that each occur so many times."""
    top = values.argpartition(max(0, values.size - MOST_FITTED - 1))[-MOST_FITTED - 1 :]
    top = top[values[top].argsort()[::-1]]
    ends = counts[top].cumsum()
    largest = values[top[ends.searchsorted(np.arange(min(ends[-1], MOST_FITTED + 1)), "right")]]
    return tail_shape(largest, counts.sum())
