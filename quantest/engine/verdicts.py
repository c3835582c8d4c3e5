"""The second step of a check: the verdict on each claim, and on each assertion."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from quantest.engine.claims import Claim, Row, speaks_of
from quantest.engine.direction import points_the_wrong_way, sign_problem
from quantest.engine.estimates import Estimates
from quantest.engine.failures import favors_high_values, get_max_failed_share
from quantest.engine.units import contrast_problem, unit_problem
from quantest.errors import UsageError
from quantest.request.assertions import Assertion, joint_verdict
from quantest.result import Judgement, Range, Verdict


@dataclass(frozen=True)
class Ruling:
    """The verdict on one claim. The ``assertion`` has its limit in the claim's own unit."""

    assertion: Assertion
    claim: Claim
    verdict: Verdict
    lacks_precision: bool  # Its own interval leaves it undecided, so no pass was withheld.


class Verdicts:
    """Holds for each assertion the ``rulings`` on its claims, and its verdict in ``overall``."""

    def __init__(self, estimates: Estimates) -> None:
        self._estimates, self._request = estimates, estimates.request
        assertions = self._request.assertions
        self.problem = next(filter(None, self._problems()), None)
        self.rulings = [list(self._rulings(each)) for each in assertions]
        earned = list(map(self._joined, assertions, self.rulings, strict=True))
        withheld = any(each.source.diagnostics.blocks_pass for each in estimates.comparison.streams)
        # More values would not bring a pass.
        self.are_blocked = bool(self.problem) or (withheld and joint_verdict(earned) == "pass")
        self.overall = [self._granted(each, withheld=withheld) for each in earned]

    def undecided(self) -> list[Ruling]:
        return [each for own in self.rulings for each in own if each.verdict == "undecided"]

    def ranges(self) -> dict[Claim, Range]:
        """Return the range to print for each undecided row or contrast.

        A verdict may need more than the usual interval does. The range is then widened to reach the
        limit, so that it does not look like a pass or a failure. An infinite mean that fails a
        limit is printed with infinite bounds.
        """
        failed = (each.claim for own in self.rulings for each in own if each.verdict == "fail")
        found = {c: Range(*[c.range.estimate] * 3) for c in failed if c.is_infinite}
        for each in self.undecided():
            if each.lacks_precision:
                claim = each.claim
                found[claim] = claim.taking_in(each.assertion, found.get(claim, claim.shown))
        return found

    def judgements(self) -> tuple[Judgement, ...]:
        """Return the verdicts as a result holds them. A contrast goes under its second side."""
        found = []
        for assertion, verdict, rulings in zip(
            self._request.assertions, self.overall, self.rulings, strict=True
        ):
            by_series, was_earned = {}, False
            for each in rulings:
                rows = each.claim.rows
                withheld = any(row.member.stream.source.diagnostics.blocks_pass for row in rows)
                own = self._granted(each.verdict, withheld=withheld)
                by_series[rows[-1].member.key] = own
                was_earned |= own == "undecided" and not each.lacks_precision
            verdicts, was_earned = tuple(by_series.items()), was_earned and not self.problem
            found.append(Judgement(assertion.text, verdict, None, verdicts, _withheld=was_earned))
        return tuple(found)

    def _granted(self, verdict: Verdict, *, withheld: bool) -> Verdict:
        return "undecided" if self.problem or (withheld and verdict == "pass") else verdict

    def _rulings(self, assertion: Assertion) -> Iterator[Ruling]:
        """Judge each row or contrast that an assertion speaks of."""
        for claim in self._estimates.claims:
            if claim.is_subject_of(assertion):
                series = claim.rows[0].member.series
                own = assertion.on_ratio(is_rate=series.is_rate)
                own = own.in_unit(series.unit or self._request.reading.unit) or own
                verdict = claim.verdict(own, sequential=self._estimates.sequential)
                is_withheld = verdict == "pass" and not self._may_pass(own, claim)
                ruled = "undecided" if is_withheld else verdict
                yield Ruling(own, claim, ruled, lacks_precision=verdict == "undecided")

    def _may_pass(self, assertion: Assertion, claim: Claim) -> bool:
        """Say whether a pass stands, in view of failed runs and of a rate's direction."""
        first, every = claim.rows[0].member.series, self._request.assertions
        if assertion.is_ratio and points_the_wrong_way(assertion, first, every):
            return False
        if any(map(_is_a_failure, claim.rows)):
            return False  # Such a row is over any lower limit, and equal to another that failed.
        return all(self._survives_failures(assertion, row) for row in claim.rows)

    def _survives_failures(self, assertion: Assertion, row: Row) -> bool:
        """Return whether a pass on ``row`` would stand with its failed rows as the worst values."""
        series = row.member.series
        is_guarded = favors_high_values(assertion) == (series.worst_value < 0)
        is_in_estimate = series.failures.policy == "worst" and (is_guarded or assertion.contrast)
        if not series.failed_share or series.failures.policy in ("drop", "keep") or is_in_estimate:
            return True
        if not (assertion.has_worst_case and is_guarded):
            return series.failed_share < get_max_failed_share(assertion)
        worst, sequential = self._estimates.at_worst(row), self._estimates.sequential
        return worst is not None and worst.verdict(assertion, sequential=sequential) == "pass"

    def _joined(self, assertion: Assertion, rulings: Sequence[Ruling]) -> Verdict:
        """Join an assertion's rulings. A column with no values or no counterpart has not passed."""
        comparison, verdicts = self._estimates.comparison, [each.verdict for each in rulings]
        meant = [member for member in comparison.members if speaks_of(assertion, member.series)]
        if assertion.contrast:
            judged = Counter(row.member.series for each in rulings for row in each.claim.rows)
            due = (m for m in meant if not m.is_added_benchmark or m.series in judged)
            whole = all(judged[m.series] >= comparison.counterparts_due(m) for m in due)
        else:
            is_dropped = self._request.reading.failed in ("drop", "keep")
            due = (m for m in meant if m.series.n or not (is_dropped and m.series.failed_share))
            whole = len(rulings) >= sum(1 for _ in due)
        return joint_verdict(verdicts if whole else [*verdicts, "undecided"])

    def _problems(self) -> Iterator[UsageError | None]:
        """Yield whatever makes a limit or a width unusable on these values."""
        request, comparison = self._request, self._estimates.comparison
        series = [member.series for member in comparison.members if member.series.n]
        asked = request.reading.unit
        for match in comparison.matches:
            yield contrast_problem(match.a.series, match.b.series)
        for claim in self._estimates.claims:
            for assertion in filter(claim.is_subject_of, request.assertions):
                yield sign_problem(assertion, (row.interval.estimate for row in claim.rows))
        for statistic in (each for each in request.means if each.is_probability):
            what = f"the threshold of {statistic.name}"
            for each in (
                each
                for each in series
                if not (each.standing.secondary or each.standing.beside_units)
            ):
                yield unit_problem(what, statistic.unit, each, asked)
        in_units = (a for a in request.assertions if not (a.is_ratio or a.statistic.is_probability))
        for assertion in in_units:
            what = f"the limit in {assertion.text!r}"
            for each in (each for each in series if speaks_of(assertion, each)):
                yield unit_problem(what, assertion.unit, each, asked)
        for each in series if request.target.width is not None else ():
            if not each.standing.secondary:
                yield unit_problem("--width", request.target.width_unit, each, asked)


def _is_a_failure(row: Row) -> bool:
    """Say whether a row's estimate is that of a failed run, which --failed worst made infinite."""
    return row.member.series.failures.failed > 0 and math.isinf(row.interval.estimate)
