"""Expected shortfall. At the quantile q it is q + E(X − q)⁺/(1 − p), with ties too."""

import math
from dataclasses import replace

import numpy as np

from quantest.core.arrays import Floats
from quantest.core.interval import Interval, IntervalRequest
from quantest.core.statistic import Statistic
from quantest.core.wording import restated
from quantest.methods.bounds.student import student_interval
from quantest.methods.designs.kinds import Design
from quantest.methods.rows.sums import RowTerms, StoredRows, Sums
from quantest.methods.statistics.mean import Mean
from quantest.methods.statistics.totals import Accumulator, Block, PlacedValues, Terms, Totals
from quantest.result import Notice
from quantest.warning_codes import WarningCode

_RANK_DEVIATIONS = 8  # Of the quantile's rank, on each side of which values are kept
_POWERS = 4  # The count, sum, squares and cubes


class Shortfall(Mean):
    """The mean of the values beyond a quantile. Its terms are their excesses over that."""

    needs_quantile = True

    def __init__(self, statistic: Statistic) -> None:
        super().__init__(statistic)
        self.tails = (statistic.sign,)

    def accumulator(self, room: int) -> Accumulator:
        return Excesses(self.statistic, room)

    def row_terms(self, rows: StoredRows, quantile: float) -> RowTerms:
        sign = self.statistic.sign
        excesses = (sign * (rows.values - quantile)).clip(0)
        tailed = rows.values if rows.weights is None else None
        return RowTerms(excesses, quantile, sign / self.statistic.tail, tailed)

    def bound(
        self, sums: Sums, design: Design, guide: Interval | None, request: IntervalRequest
    ) -> Interval:
        """Return Student's interval, kept beyond the quantile's, and exact only if that is."""
        assert guide is not None
        weighted = sums.weights is not None  # Its guide then counts the draws in the tail.
        tail = None if weighted else self.statistic.tail
        found = student_interval(self.statistic, sums, design, request, tail=tail)
        if math.isfinite(sums.deviation):
            found = self._beyond_its_quantile(found, sums, guide)
        if sums.varies and not found.notices:  # It is no surer than its quantile.
            found = found.warned(*self._from_guide(guide, WarningCode.LOW_EFFECTIVE_SAMPLE))
        if weighted:
            found = replace(found, rank_error=guide.rank_error, effective_n=guide.effective_n)
            return found if guide.effective_n else guide
        if guide.exact and not sums.excess:
            return found
        found = replace(found, exact=False)
        if guide.exact and not sums.excess > sums.deviation / math.sqrt(found.effective_n) / 100:
            return found
        stuck = found.cannot_converge or guide.cannot_converge
        return replace(found, cannot_converge=stuck).warned(self._inexact())

    def within_range(self, spanning: Interval, guide: Interval | None) -> Interval:
        """Take the quantile's inner bound, since each stretch's shortfall errs outward."""
        assert guide is not None
        if self.statistic.sign > 0:
            return replace(spanning, lower=guide.lower)
        return replace(spanning, upper=guide.upper)

    def _beyond_its_quantile(self, found: Interval, sums: Sums, guide: Interval) -> Interval:
        """Move each bound beyond the quantile's, as a shortfall lies beyond it."""
        statistic = self.statistic
        outer = max if statistic.sign > 0 else min
        lower, upper = outer(found.lower, guide.lower), outer(found.upper, guide.upper)
        if not sums.deviation:  # No value lies beyond the quantile, so only that is known.
            lower, upper = guide.lower, guide.upper
            if few := self._from_guide(guide, WarningCode.TOO_FEW_SAMPLES):
                found = replace(found, notices=few, trust_factor=guide.trust_factor)
        return replace(found, lower=min(lower, found.estimate), upper=max(upper, found.estimate))

    def _from_guide(self, guide: Interval, code: WarningCode) -> tuple[Notice, ...]:
        """Return the quantile's warnings of one kind, said of this shortfall."""
        own = (each for each in guide.notices if each.code is code)
        return tuple(restated(each, self.statistic.name) for each in own)

    def _inexact(self) -> Notice:
        return Notice(
            WarningCode.INEXACT,
            f"{self.statistic.name} moved out of the values kept in memory, so its estimate is "
            "approximate. Save the values and run on the file, or drop an unusual start with "
            "--warmup.",
        )


class Excesses:
    """Sums the excesses over a quantile that is known only at a check.

    So the values near the quantile are kept, and those beyond them are summed.
    """

    def __init__(self, statistic: Statistic, room: int, at: float | None = None) -> None:
        """Start with no values. ``at`` is the quantile, if that is known already."""
        self._sign, self._tail, self._room = statistic.sign, statistic.tail, room
        self._low, self._high = (-math.inf, math.inf) if at is None else (self._sign * at,) * 2
        self._centre = 0.0 if at is None else self._low
        self._near: list[PlacedValues] = []
        self._held = self._beyond = 0
        self._powers = [Totals() for _ in range(_POWERS)]

    def add(self, block: Block) -> None:
        self._sort(block.beyond(self._low, self._sign), block.end)
        reach = self._room // 32 + int(_RANK_DEVIATIONS * math.sqrt(block.end * self._tail))
        if self._held > 4 * reach:
            self._narrow(block.end, reach)

    def _sort(self, rows: PlacedValues, n: int) -> None:
        """Keep the rows near the quantile, and only add up the powers of those far beyond it."""
        is_far = rows.values >= self._high
        self._near.append(rows.where(~is_far))
        self._held += self._near[-1].values.size
        if (far := rows.where(is_far)).values.size:
            self._beyond += far.values.size
            _add_powers(self._powers, far, far.values - self._centre, n)
        if len(self._near) > 64:
            self._near = [PlacedValues.joined(self._near)]

    def _narrow(self, n: int, reach: int) -> None:
        """Keep only the rows within ``reach`` ranks of the quantile of ``n`` values."""
        rows = PlacedValues.joined(self._near)
        ordered = np.sort(rows.values)
        place = min(max(0, ordered.size + self._beyond - int(n * self._tail)), ordered.size - 1)
        if not self._beyond:
            self._centre = float(ordered[place])
        self._low = float(ordered[place - reach]) if place >= reach else self._low
        self._high = float(ordered[place + reach]) if place + reach < ordered.size else self._high
        self._near, self._held = [], 0
        self._sort(rows.where(rows.values > self._low), n)

    def terms(self, n: int, quantile: float) -> Terms:
        """Sum the excesses over the quantile, or over the nearest value kept if it has moved."""
        wanted = self._sign * quantile
        edge = min(max(wanted, self._low), self._high)
        rows = PlacedValues.joined(self._near)
        rows = rows.where(rows.values > edge)
        near = [Totals() for _ in range(_POWERS)]
        _add_powers(near, rows, rows.values - edge, n)
        # The far values were summed about the centre, which the binomial theorem moves to the edge.
        far, shift = (
            [each.both(n) for each in self._powers],
            self._centre - edge if self._beyond else 0.0,
        )
        counts, sums, squares, cubes = (
            near[power].both(n)
            + sum(
                math.comb(power, k) * np.float64(shift) ** (power - k) * far[k]
                for k in range(power + 1)
            )
            for power in range(_POWERS)
        )
        missed = None if edge == wanted else (abs(edge - wanted), counts[0])
        offset, scale = self._sign * edge, self._sign / self._tail
        return Terms(sums, squares[0], float(cubes[0].sum()), offset, scale, missed)


def _add_powers(powers: list[Totals], rows: PlacedValues, distances: Floats, n: int) -> None:
    squares = distances * distances
    for totals, terms in zip(powers, (None, distances, squares, squares * distances), strict=True):
        totals.add_rows(rows, terms, n)
