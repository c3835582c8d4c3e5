"""The chance of a value beyond a threshold: its term is 1 for such a value, and else 0."""

from dataclasses import replace

import numpy as np

from quantest.core.interval import Interval, IntervalRequest
from quantest.core.statistic import Statistic
from quantest.methods.bounds.proportion import proportion_interval, weighted_proportion
from quantest.methods.designs.kinds import Design
from quantest.methods.rows.sums import RowTerms, StoredRows, Sums
from quantest.methods.statistics.mean import Mean
from quantest.methods.statistics.totals import Accumulator, Block, Terms, Totals


class Probability(Mean):
    """The share of values beyond a threshold, which needs no assumption on the tail."""

    def __init__(self, statistic: Statistic) -> None:
        super().__init__(statistic)
        self.tails = ()

    def accumulator(self, room: int) -> Accumulator:
        return Events(self.statistic)

    def row_terms(self, rows: StoredRows, quantile: float) -> RowTerms:
        """Mark the rows beyond the threshold, or the others if their weights vary less."""
        sign, weights = self.statistic.sign, rows.weights
        terms = (sign * rows.values > sign * self.statistic.threshold).astype(np.float64)
        if weights is not None and ((1 - terms) * weights).std() < (terms * weights).std():
            return RowTerms(1 - terms, 1.0, -1.0)  # The draws were tilted to the other side.
        return RowTerms(terms, of_events=weights is None)

    def bound(
        self, sums: Sums, design: Design, guide: Interval | None, request: IntervalRequest
    ) -> Interval:
        if guide is None:
            return weighted_proportion(self.statistic, sums, design, request)
        return proportion_interval(sums, design, guide, request)

    def within_range(self, spanning: Interval, guide: Interval | None) -> Interval:
        return replace(spanning, lower=max(0.0, spanning.lower), upper=min(1.0, spanning.upper))


class Events:
    """Counts the values beyond the threshold."""

    def __init__(self, statistic: Statistic) -> None:
        self._sign, self._threshold = statistic.sign, statistic.sign * statistic.threshold
        self._counts = Totals()

    def add(self, block: Block) -> None:
        self._counts.add_rows(block.beyond(self._threshold, self._sign), None, block.end)

    def terms(self, n: int, quantile: float) -> Terms:
        counts = self._counts.both(n)
        return Terms(counts, counts[0], float(counts[0].sum()), of_events=True)
