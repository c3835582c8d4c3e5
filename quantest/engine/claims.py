"""What assertions speak of: rows, and contrasts of two rows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from quantest.core.interval import Ends, Interval
from quantest.core.statistic import Statistic
from quantest.core.stopping import FEWEST_FOR_JUMPS
from quantest.core.targets import Target
from quantest.engine.comparison import Member
from quantest.engine.series import Series
from quantest.request.assertions import Assertion
from quantest.result import Range, Verdict
from quantest.stats import contrast
from quantest.stats.paired import paired_contrast

_RATIOS = ("ratio", "pair_ratio")
BLIND_GROWTH = 1.5  # Between checks, when nothing tells how far off the target is
_SHARE_OF_THE_WAY = 0.6  # On a log scale. A width is noisy, so the whole way would often overshoot.
_MOST_GROWTH = 4.0  # An early width can be far too large.

# A contrast is too near its limit to matter once its interval is narrower than this share of the
# margin that the limit allows, and than this share of the values. A limit of no change allows none.
_SHARE_OF_MARGIN, _SHARE_OF_VALUES, _WITHOUT_MARGIN = 0.5, 0.02, 0.01
# Times the default target's n. Ties, or values near zero, may never get that narrow.
_MOST_TIMES_DEFAULT = 400
_FEWEST_IN_TAIL = 20  # Effective values, for a contrast that does without the sides' own bounds


def speaks_of(assertion: Assertion, series: Series) -> bool:
    """Say whether an assertion is about a series."""
    return series.standing.is_subject_of(assertion)


@dataclass(frozen=True)
class Row:
    """One statistic of one series, and how many times the present n its target takes."""

    member: Member
    statistic: Statistic
    interval: Interval
    sample_size_factor: float

    @property
    def safe_growth(self) -> float:
        """By how much n can grow before the target might be met."""
        interval = self.interval
        tied = interval.estimate in (interval.lower, interval.upper) and not interval.needed
        # Between ties a width does not shrink smoothly: it jumps, at any time.
        if math.isinf(self.sample_size_factor) or (
            tied and self.sample_size_factor > interval.trust_factor
        ):
            return min(BLIND_GROWTH, self.sample_size_factor)
        return float(min(_MOST_GROWTH, self.sample_size_factor**_SHARE_OF_THE_WAY))


@dataclass(frozen=True, eq=False)
class Claim:
    """An interval that an assertion may speak of. ``rows`` are the one or two that it is about.

    ``basis`` holds the intervals that must be trusted for its ``range`` to be. ``throughout`` is as
    for an ``Interval``.
    """

    contrast: str | None
    rows: tuple[Row, ...]
    range: Range
    basis: tuple[Interval, ...]
    least_trust_factor: float = 0.0
    throughout: Ends | None = None

    @property
    def shown(self) -> Range:
        """The range with the nearer of its two kinds of bound on each side."""
        found = self.range
        if self.throughout is None:
            return found
        lower, upper = self.throughout.within(Ends(found.lower, found.upper))
        return Range(found.estimate, min(lower, found.estimate), max(upper, found.estimate))

    @property
    def trust_factor(self) -> float:
        return max(self.least_trust_factor, *(each.trust_factor for each in self.basis))

    @property
    def is_infinite(self) -> bool:
        """Whether it is a mean or a shortfall of values of which some are infinite."""
        row, estimate = self.rows[0], self.range.estimate
        is_a_mean = self.contrast is None and row.statistic.is_moved_by_rare_values
        extremes = row.member.series.low, row.member.series.high
        return is_a_mean and math.isinf(estimate) and estimate in extremes

    @property
    def _cannot_be_negative(self) -> bool:
        is_difference = self.contrast is not None and self.contrast not in _RATIOS
        return not is_difference and all(row.member.series.low >= 0 for row in self.rows)

    def is_subject_of(self, assertion: Assertion) -> bool:
        """Say whether an assertion is about this statistic or contrast, of these series."""
        first = self.rows[0]
        same = (self.contrast, first.statistic) == (assertion.contrast, assertion.statistic)
        named = self.rows if assertion.column else [first]
        return same and any(speaks_of(assertion, row.member.series) for row in named)

    def verdict(self, assertion: Assertion, *, sequential: bool) -> Verdict:
        """Judge the claim by its range, or else by the bounds that hold throughout the run.

        A range that its method does not yet trust would give wrong verdicts too often. A run that
        can wait does so. Otherwise the limit must lie well outside it: see ``_stretched``.
        """
        if math.isnan(estimate := self.range.estimate):
            return "undecided"
        if self.is_infinite and assertion.verdict(estimate, estimate) == "fail":
            return "fail"
        verdict: Verdict = "undecided"
        if self.trust_factor <= 1 or not sequential:
            verdict = assertion.verdict(*self._stretched())
        if verdict == "undecided" and self.throughout is not None:
            return assertion.verdict(*_around(self.range.estimate, self.throughout))
        return verdict

    def taking_in(self, assertion: Assertion, shown: Range) -> Range:
        """Widen the range of an undecided claim, if only a lack of trust kept it from a verdict."""
        if assertion.verdict(shown.lower, shown.upper) == "undecided":
            return shown
        wider = self._stretched()
        if assertion.verdict(*wider) != "undecided":
            wider = Ends(-math.inf, math.inf)
        if self.throughout is not None:
            wider = wider.within(_around(shown.estimate, self.throughout))
        if self._cannot_be_negative and assertion.verdict(0.0, wider.upper) == "undecided":
            wider = wider.within(Ends(0.0, math.inf))
        is_above = (
            assertion.verdict(shown.lower, shown.upper) == "pass"
        ) == assertion.is_upper_limit
        return replace(shown, upper=wider.upper) if is_above else replace(shown, lower=wider.lower)

    def _stretched(self) -> Ends:
        """Return the bounds with their error bars stretched by the factor that n falls short."""
        found, stretch = self.range, self.trust_factor
        if stretch <= 1:
            return Ends(found.lower, found.upper)
        if not math.isfinite(stretch * found.estimate):
            return Ends(-math.inf, math.inf)
        if self.contrast in _RATIOS and found.lower > 0:  # A ratio's bars are factors.
            logs = (math.log(end / found.estimate) for end in (found.lower, found.upper))
            return Ends(*(found.estimate * contrast.exp(stretch * each) for each in logs))
        bars = found.estimate - found.lower, found.upper - found.estimate
        return Ends(found.estimate - stretch * bars[0], found.estimate + stretch * bars[1])

    def sample_size_factor(self, limit: float) -> float:
        """Return how many times n it takes for a contrast to be too near ``limit`` to matter."""
        default, level = Target(by_default=True), self.rows[0].statistic.level
        usual = max(default.sample_size_factor(each, level, "both", 0.0) for each in self.basis)
        width = self.range.upper - self.range.lower
        if not math.isfinite(width):
            return max(usual, self.trust_factor)
        if self.contrast in _RATIOS:
            margin, size = abs(limit - 1), abs(limit)
        else:
            margin, size = abs(limit), max(abs(row.interval.estimate) for row in self.rows)
        allowed = _WITHOUT_MARGIN * size
        if margin:
            allowed = min(_SHARE_OF_MARGIN * margin, _SHARE_OF_VALUES * max(size, margin))
        excess = width / allowed if allowed else math.inf
        return max(self.trust_factor, min(excess * excess, usual * _MOST_TIMES_DEFAULT))


def row_claim(row: Row) -> Claim:
    """Return the claim that one row makes."""
    return Claim(None, (row,), _range(row.interval), (row.interval,), 0.0, row.interval.throughout)


def contrasts(
    a: Row, b: Row, by_pair: dict[str, Interval], *, paired: bool, randomised: bool
) -> Iterator[Claim]:
    """Yield the claims about B against A. ``by_pair`` holds pair_diff and pair_ratio, if any."""
    rows, sides = (a, b), (a.interval, b.interval)
    for kind, combine in (("diff", contrast.difference), ("ratio", contrast.ratio)):
        if paired:
            claim = _paired_claim(kind, a, b, by_pair, randomised=randomised)
        else:
            claim = Claim(kind, rows, combine(*map(_range, sides)), sides)
        if any(side.throughout for side in sides):
            # The worst stretch of each side is set against the best of the other.
            widest = combine(*map(_sure_range, sides), independent=False)
            claim = replace(claim, throughout=Ends(widest.lower, widest.upper))
        yield claim
    size = max(abs(a.interval.estimate), abs(b.interval.estimate))
    for kind, own in by_pair.items():
        tidied = partial(_tidied, size=size if kind == "pair_diff" else 0.0)
        found = Range(*map(tidied, (own.estimate, own.lower, own.upper)))
        throughout = own.throughout and Ends(*map(tidied, own.throughout))
        yield Claim(kind, rows, found, (own,), throughout=throughout)


def _paired_claim(
    kind: str, a: Row, b: Row, by_pair: dict[str, Interval], *, randomised: bool
) -> Claim:
    """Bound the difference or ratio of two paired rows, in the best way that their pairs allow."""
    rows, sides, own = (a, b), (a.interval, b.interval), by_pair.get(f"pair_{kind}")
    if own is not None and kind == "diff" and _is_mean_of_differences(a, b, own):
        return Claim(kind, rows, _range(own), (own,))
    if own is not None and randomised and math.isfinite(own.upper - own.lower):
        too_few = _FEWEST_IN_TAIL / (own.effective_n * a.statistic.tail)
        return Claim(kind, rows, paired_contrast(kind, *sides, randomised=True), (own,), too_few)
    return Claim(kind, rows, paired_contrast(kind, *sides), sides, _doubt(a, by_pair))


def _range(interval: Interval) -> Range:
    return Range(interval.estimate, interval.lower, interval.upper)


def _around(estimate: float, ends: Ends) -> Ends:
    return Ends(min(ends.lower, estimate), max(ends.upper, estimate))


def _sure_range(side: Interval) -> Range:
    """Return the nearest bounds of a side that can be relied on now."""
    ends = side.throughout or Ends(-math.inf, math.inf)
    if side.trust_factor <= 1:
        ends = ends.within(Ends(side.lower, side.upper))
    return Range(side.estimate, *_around(side.estimate, ends))


def _is_mean_of_differences(a: Row, b: Row, differences: Interval) -> bool:
    """Say whether a difference of means is best bounded as the mean of the pairs' differences.

    The two are one number if every value has a partner. A tail that the sides share then drops out.
    """
    whole = a.interval.n == b.interval.n == differences.n
    return a.statistic.kind == "mean" and whole and "standard_error" in differences.details


def _doubt(row: Row, by_pair: dict[str, Interval]) -> float:
    """Return a trust factor for a paired contrast from the pairs' own differences.

    Sides that mostly agree may part rarely and widely, which moves a mean but no quantile.
    """
    if not by_pair or row.statistic.is_quantile:
        return 0.0
    differences = by_pair["pair_diff"]
    if not differences.details.get("standard_error"):
        return FEWEST_FOR_JUMPS / differences.n
    return differences.trust_factor if row.statistic.kind == "mean" else 0.0


def _tidied(value: float, size: float) -> float:
    """Round off a value's last bits. Ties can meet a limit exactly, so 1.1 − 1 must be 0.1."""
    size = max(abs(value), size)
    return round(value, 14 - math.floor(math.log10(size))) if 0 < size < 1e300 else value
