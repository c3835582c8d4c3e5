"""Sums a stream's terms in blocks of a fixed length, so that no rounding depends on its batches."""

import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np

from quantest.core.arrays import Floats
from quantest.core.batch import REPLICATION
from quantest.methods.rows.errors import Errors
from quantest.methods.rows.replications import CLUSTERS
from quantest.methods.rows.sums import Sums, with_parts
from quantest.methods.statistics.mean import Mean
from quantest.methods.statistics.shortfall import Excesses
from quantest.methods.statistics.totals import Block, Extremes, Terms
from quantest.stats.buffers import Buffer
from quantest.stats.tail_shape import TailShape, tail_shape
from quantest.window.sieve import piece_lengths
from quantest.window.window import Window, segment_length

_SHORTEST_BLOCK = 1 << 11  # Each block has a fixed cost, which shorter ones would not repay.


class Summed:
    """The sums of the whole blocks so far."""

    def __init__(self, means: Sequence[Mean], room: int) -> None:
        self.n = 0
        self._room = room
        self._accumulators = {each.statistic: each.accumulator(room) for each in means}
        self._extremes = {(m.term, sign): Extremes(sign) for m in means for sign in m.tails}
        self._shapes: dict[tuple[Extremes, int], TailShape] = {}
        self._sizes = np.zeros(CLUSTERS, np.int64)

    @np.errstate(all="ignore")
    def add(self, values: Floats, numbers: Floats | None) -> None:
        """Add one block of values, and their replications' ``numbers`` if they have any."""
        clusters = None if numbers is None else numbers.astype(np.int64) % CLUSTERS
        block = Block(values, self.n, clusters)
        for accumulator in self._accumulators.values():
            accumulator.add(block)
        for (term, _), extremes in self._extremes.items():
            extremes.add(Block(term(values), self.n, None))
        if clusters is not None:
            self._sizes += np.bincount(clusters, minlength=CLUSTERS)
        self.n, self._shapes = block.end, {}

    def sums(
        self,
        mean: Mean,
        quantile: float,
        skipped: int,
        spooled: Window | None,
        *,
        by_replication: bool,
    ) -> Sums:
        """Return the sums after the first ``skipped`` values. A window may have ``spooled`` all."""
        terms = self._accumulators[mean.statistic].terms(self.n, quantile)
        if terms.missed and spooled is not None and spooled.spooling and not by_replication:
            again, start = Excesses(mean.statistic, self._room, quantile), 0
            for values in spooled.spooled():
                again.add(Block(values, start, None))
                start += values.size
            terms = again.terms(self.n, quantile) if start == self.n else terms
        tails = {sign: self._shape(self._extremes[mean.term, sign], skipped) for sign in mean.tails}
        return replace(self._standardised(terms, skipped, by_replication), tails=tails)

    def _standardised(self, terms: Terms, skipped: int, by_replication: bool) -> Sums:
        """Turn raw sums into an estimate, and errors in standard deviations of a term."""
        length, n = segment_length(self.n), self.n - skipped
        used = slice(skipped // length, -(-self.n // length))
        lengths = piece_lengths(np.arange(0, self.n, length), self.n)[used]
        mean = terms.sums[0, used].sum() / n
        variance = terms.squares[used].sum() / n - mean * mean
        deviation = math.inf if math.isnan(variance) else math.sqrt(max(0.0, variance))
        unit = np.copysign(deviation or 1.0, terms.scale)
        # The cubes take in any warm-up, but only independent values need them, and drop none.
        skewness = (terms.cubes / n - 3 * mean * variance - mean**3) / unit**3 / math.sqrt(n)
        excess = 0.0
        if terms.missed is not None:
            distance, counts = terms.missed
            excess = distance * abs(float(counts[used].sum()) * abs(terms.scale) / n - 1)
        sums = Sums(
            float(terms.offset + terms.scale * mean),
            abs(terms.scale) * deviation if math.isfinite(mean) else math.inf,
            float(skewness) if math.isfinite(skewness) else 0.0,
            Errors(n),
            skipped=skipped,
            excess=excess,
            of_events=terms.of_events,
        )
        segments = (terms.sums[0, used] - lengths * mean) / unit
        if not by_replication:
            return with_parts(sums, segments, length, None, None)
        clusters = (terms.sums[1] - self._sizes * mean) / unit
        return with_parts(sums, segments, length, clusters, self._sizes)

    def _shape(self, extremes: Extremes, skipped: int) -> TailShape:
        if (extremes, skipped) not in self._shapes:
            self._shapes[extremes, skipped] = tail_shape(extremes.after(skipped), self.n - skipped)
        return self._shapes[extremes, skipped]


class Streamed:
    """Holds values back until they fill a block."""

    def __init__(self, means: Sequence[Mean], room: int) -> None:
        self._summed = Summed(means, room)
        self._length = max(_SHORTEST_BLOCK, room // 16)
        self._values, self._numbers = Buffer(), Buffer()

    def add(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        """Sum values in blocks of one length, so that batch sizes change no rounding."""
        numbers, start = extras.get(REPLICATION), 0
        while start < values.size:
            part = slice(start, start := start + self._length - self._values.size)
            if values[part].size == self._length:
                self._summed.add(values[part], None if numbers is None else numbers[part])
                continue
            self._values.extend(values[part])
            if numbers is not None:
                self._numbers.extend(numbers[part])
            if self._values.size == self._length:
                self._add_waiting(self._summed)
                self._values.size = self._numbers.size = 0

    def so_far(self) -> Summed:
        """Return the sums with the unfinished block added."""
        if not self._values.size:
            return self._summed
        self._add_waiting(summed := deepcopy(self._summed))
        return summed

    def _add_waiting(self, summed: Summed) -> None:
        summed.add(self._values.values, self._numbers.values if self._numbers.size else None)
