"""One check of the streams: it estimates, judges, and says how far the run is from its end."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from quantest.core.targets import is_open
from quantest.engine.advice import advice, what_may_be_missed
from quantest.engine.claims import Claim, Row, speaks_of
from quantest.engine.comparison import Comparison, Member
from quantest.engine.estimates import Estimates
from quantest.engine.notices import notices_of
from quantest.engine.verdicts import Verdicts
from quantest.request.assertions import joint_verdict
from quantest.request.options import Request
from quantest.result import AnyRow, Difference, Estimate, Judgement, Notice, Quantile, Range, Stop
from quantest.stats.ranks import values_for_rank_error


class Checkpoint:
    """``Estimates`` come first, ``Verdicts`` follow from them, and warnings are worded last."""

    def __init__(
        self,
        comparison: Comparison,
        request: Request,
        *,
        sequential: bool,
        final: bool = False,
        display_only: bool = False,
    ) -> None:
        for stream in comparison.streams:
            stream.settle()
        comparison.update()
        self._comparison, self._request = comparison, request
        self._estimates = Estimates(
            comparison, request, sequential=sequential, final=final, display_only=display_only
        )
        self._verdicts = Verdicts(self._estimates)
        self.rows = self._estimates.rows
        self.problem, self.verdicts = self._verdicts.problem, self._verdicts.overall
        self._aimed_at = [row for row in self.rows if not row.member.series.standing.secondary]

    @property
    def follows_verdict(self) -> bool:
        """Whether an assertion on a contrast sets the target, as it does when none is given."""
        return self._request.target.by_default and any(a.contrast for a in self._request.assertions)

    @property
    def sample_size_factor(self) -> float:
        """About how many times the present n the target takes. It is met at 1 or less."""
        if not all(stream.has_values for stream in self._comparison.streams):
            return math.inf
        counted = self._aimed_at or self.rows
        of_rows = max((row.sample_size_factor for row in counted), default=math.inf)
        if not self.follows_verdict:
            return of_rows
        open_ended = (
            each.claim.sample_size_factor(each.assertion.limit) if each.claim.contrast else of_rows
            for each in self._verdicts.undecided()
        )
        return max(open_ended, default=of_rows)

    @property
    def forecast_factor(self) -> float:
        """Forecast how many times the present n the run will take, for people to plan by."""
        target, factor = self._request.target, self.sample_size_factor
        # The factor of an open interval only says when it will close.
        for row in (row for row in self._aimed_at if is_open(row.interval, self._request.side)):
            interval, level = row.interval, row.statistic.level
            error = target.rank_error_at(level)
            unknown = not row.statistic.is_quantile or not interval.effective_n
            if target.has_width or error is None or unknown:
                return math.inf
            needed = values_for_rank_error(level, error, self._estimates.risks.plain.alpha)
            factor = max(factor, needed / max(1.0, interval.effective_n))
        return factor

    @property
    def decided(self) -> bool:
        return joint_verdict(self.verdicts) != "undecided"

    @property
    def drifts(self) -> bool:
        """Whether a column drifts that should be steady, and that no verdict answers for."""
        return any(row.interval.drifts and self._must_be_steady(row.member) for row in self.rows)

    def _must_be_steady(self, member: Member) -> bool:
        series, alone = member.series, len(member.stream.series) == 1
        if series.standing.role or series.standing.may_drift(series.low, series.high, alone=alone):
            return False
        return not any(speaks_of(each, series) for each in self._request.assertions)

    @property
    def cannot_converge(self) -> bool:
        """Whether more values would bring neither the target nor a verdict."""
        if self._verdicts.are_blocked:
            return True
        if self.follows_verdict and (undecided := self._verdicts.undecided()):
            return any(each.cannot_converge for ruling in undecided for each in ruling.claim.basis)
        stuck = [row for row in self._aimed_at if row.interval.cannot_converge]
        # A mean with no bounds need not cost the other rows their target.
        others_are_done = all(
            row.interval.cannot_converge or row.sample_size_factor <= 1 for row in self._aimed_at
        )
        return any(others_are_done or row.statistic.is_quantile for row in stuck)

    def reported(self, *, as_judged: bool = True) -> tuple[AnyRow, ...]:
        """Return the rows as a result holds them. ``as_judged``, they agree with the verdicts."""
        judged = self._verdicts.ranges() if as_judged else {}
        has_target = bool(self._request.target)
        return tuple(
            _reported(claim.rows[0], judged.get(claim, claim.shown), has_target=has_target)
            for claim in self._estimates.claims
            if claim.contrast is None
        )

    def differences(self) -> tuple[Difference, ...]:
        judged = self._verdicts.ranges()
        return tuple(_difference(claims, judged) for claims in self._estimates.contrasts)

    def judgements(self) -> tuple[Judgement, ...]:
        return self._verdicts.judgements()

    def notices(self) -> Iterator[Notice]:
        return notices_of(self._estimates)

    def advice(self, stop: Stop, seconds: float) -> Iterator[str]:
        """Say what would decide the assertions of a run that ended at this check, after so long."""
        return advice(self._estimates, self._verdicts, stop, seconds)

    def notes(self) -> Iterator[str]:
        return what_may_be_missed(self._estimates)


def _reported(row: Row, found: Range, *, has_target: bool) -> AnyRow:
    """Make a row of the result, with the bounds that were ``found`` for it."""
    series, interval = row.member.series, row.interval
    is_aimed_at = has_target and not series.standing.secondary
    fields: dict[str, Any] = {
        "estimate": float(found.estimate),
        "lower": float(found.lower),
        "upper": float(found.upper),
        "n": interval.n + row.member.stream.spent,
        "effective_n": _rounded(interval.effective_n),
        "method": interval.method,
        "precision_met": bool(row.sample_size_factor <= 1) if is_aimed_at else None,
        "exact": interval.exact,
        "details": interval.details,
        "group": series.group,
        "source": row.member.side,
    }
    if row.statistic.is_quantile:
        return Quantile(series.name, float(row.statistic.level), **fields)
    return Estimate(series.name, row.statistic.name, **fields)


def _difference(claims: Sequence[Claim], judged: Mapping[Claim, Range]) -> Difference:
    """Join the contrasts of the same two rows."""
    a, b = claims[0].rows
    ranges = {claim.contrast: judged.get(claim, claim.shown) for claim in claims}
    return Difference(
        column=a.member.series.name,
        p=float(a.statistic.level) if a.statistic.is_quantile else None,
        statistic=None if a.statistic.is_quantile else a.statistic.name,
        diff=ranges["diff"],
        ratio=ranges["ratio"],
        group=b.member.series.group,
        source=b.member.side or "",
        pair_diff=ranges.get("pair_diff"),
        pair_ratio=ranges.get("pair_ratio"),
        _sides=(a.member.key, b.member.key),
    )


def _rounded(count: float) -> float:
    return round(count) if 10 <= count < math.inf else round(count, 1)
