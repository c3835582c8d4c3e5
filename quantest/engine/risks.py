"""The chance of a miss that each end of each row's interval is allowed.

A row that no assertion speaks of keeps the confidence asked for. A run passes only if every claim
does, so one wrong pass is no likelier for there being many. But it fails if any claim does, so the
ends that can fail a claim share the risk among them.
"""

from collections import defaultdict
from typing import NamedTuple

from quantest.core.interval import IntervalRequest
from quantest.core.statistic import Statistic
from quantest.engine.claims import speaks_of
from quantest.engine.comparison import Comparison, Match
from quantest.engine.series import Series
from quantest.request.assertions import Assertion
from quantest.request.options import Request


class Risk(NamedTuple):
    """``peeking`` says that a verdict on this end may stop the run at any check."""

    alpha: float
    peeking: bool


class Risks:
    """Shares out α among the rows of one check."""

    def __init__(self, comparison: Comparison, request: Request, *, sequential: bool) -> None:
        self._request, self._sequential = request, sequential
        series = [member.series for member in comparison.members if member.series.n]
        # For each row that is spoken of: True if it has an upper limit, and False if a lower one
        self._limits: defaultdict[tuple[Series, Statistic], set[bool]] = defaultdict(set)
        claims = 0
        for assertion in request.assertions:
            if assertion.contrast:
                claims += sum(self._note_contrast(assertion, each) for each in comparison.matches)
            else:
                claims += sum(self._note_row(assertion, each) for each in series)
        joint_rows = 1
        if request.joint:
            reported = (
                request.reports(s, each.name) for each in series for s in request.statistics
            )
            joint_rows = sum(reported)
        sharing, alpha = max(1, joint_rows, len(comparison.labels) - 1), 1 - request.confidence
        self.plain = Risk(alpha / sharing, peeking=False)
        self._of_a_pass = Risk(alpha / sharing, peeking=sequential)
        self._of_a_failure = Risk(alpha / max(sharing, claims), peeking=sequential)

    def is_asserted(self, series: Series, statistic: Statistic) -> bool:
        return bool(self._limits) and (series, statistic) in self._limits

    def of_ends(self, series: Series, statistic: Statistic) -> tuple[Risk, Risk]:
        """Return the risks of a row's lower and upper bound."""
        if not self.is_asserted(series, statistic):
            return self.plain, self.plain
        limits = self._limits[series, statistic]
        return (
            self._of_a_failure if True in limits else self._of_a_pass,
            self._of_a_failure if False in limits else self._of_a_pass,
        )

    def interval_request(self, risk: Risk) -> IntervalRequest:
        """Return what to ask of a method for bounds with this risk."""
        request = self._request
        on_width = self._sequential and not risk.peeking and request.target.has_width
        return IntervalRequest(
            risk.alpha, risk.alpha, request.side, self._sequential, risk.peeking, on_width
        )

    def _note_row(self, assertion: Assertion, series: Series) -> bool:
        if spoken_of := speaks_of(assertion, series):
            self._limits[series, assertion.statistic].add(assertion.is_upper_limit)
        return spoken_of

    def _note_contrast(self, assertion: Assertion, match: Match) -> bool:
        """Note the limits that a contrast puts on its sides, and say if it puts any.

        An upper limit on B against A is an upper limit on B, and a lower one on A.
        """
        a, b, statistic = match.a.series, match.b.series, assertion.statistic
        if not (speaks_of(assertion, a) or (assertion.column and speaks_of(assertion, b))):
            return False
        is_upper = assertion.on_ratio(is_rate=a.is_rate).is_upper_limit
        if not assertion.by_pair:
            self._limits[a, statistic].add(not is_upper)
            self._limits[b, statistic].add(is_upper)
        if match.pairs is not None:
            kind = "pair_ratio" if assertion.is_ratio else "pair_diff"
            self._limits[match.pairs.contrasts[kind], statistic].add(is_upper)
        return True
