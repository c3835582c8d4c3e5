"""The changes that a comparison shows: which contrast stands for each, and in what order."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

from quantest.core.units import convertible
from quantest.report.focus import Contrast, Finding, Focus, verdict_of
from quantest.report.rounding import UNBOUNDED, Shown, rounded_change
from quantest.report.units import Unit
from quantest.result import AnyRow, Range, Verdict

_AS_A_FACTOR = 2  # From this ratio on, "8.2×" reads better than "+720%".
_MOST_DIGITS = 4  # Nobody needs a change like 99.8002%, however sure it is.
_WORST_FIRST: tuple[Verdict | None, ...] = ("fail", "undecided", None, "pass")


class Direction(Enum):
    """Where a change's interval lies, compared with no change."""

    DOWN = auto()
    UP = auto()
    UNCLEAR = auto()  # It holds no change.
    UNKNOWN = auto()  # It holds no change, but only because it is open.


@dataclass(frozen=True)
class Change:
    """One contrast of two rows.

    ``found`` is a ratio if ``relative``, and otherwise a difference in the values' own unit.
    """

    before: AnyRow
    after: AnyRow
    kind: str  # A field of ``Difference``
    found: Range
    relative: bool
    unit: Unit
    is_rate: bool
    findings: Sequence[Finding]  # Of the assertions on this contrast
    verdict: Verdict | None  # Of those, and of the ones on the second side's own row

    @property
    def neutral(self) -> float:
        """The value that means no change."""
        return 1.0 if self.relative else 0.0

    @property
    def by_pair(self) -> bool:
        return self.kind.startswith("pair_")

    @property
    def direction(self) -> Direction:
        if self.found.lower > self.neutral:
            return Direction.UP
        if self.found.upper < self.neutral:
            return Direction.DOWN
        is_bounded = math.isfinite(self.found.upper - self.found.lower)
        return Direction.UNCLEAR if is_bounded else Direction.UNKNOWN

    @property
    def words(self) -> tuple[str, str]:
        """What a fall and a rise are called."""
        if convertible(self.unit.own or "", "s"):
            return "faster", "slower"
        return "lower", "higher"

    @property
    def harm(self) -> float:
        """The estimated change as a share of A's value, positive where it is for the worse."""
        size = self.found.estimate - self.neutral
        if not self.relative and self.before.estimate:
            size /= abs(self.before.estimate)
        if self.findings:
            assertion = self.findings[0].assertion.on_ratio(is_rate=self.is_rate)
            less_is_worse = not assertion.is_upper_limit
        else:
            less_is_worse = self.is_rate
        return 0.0 if math.isnan(size) else -size if less_is_worse else size

    @cached_property
    def limits(self) -> dict[str, float]:
        """Each assertion's limit on the scale of ``found``, if it has one there."""
        assertions = (each.assertion.on_ratio(is_rate=self.is_rate) for each in self.findings)
        in_unit = (each.in_unit(self.unit.own) for each in assertions)
        return {each.text: each.limit for each in in_unit if each}

    @property
    def is_factor(self) -> bool:
        return self.relative and self.found.estimate >= _AS_A_FACTOR

    def amounts(self, *, negated: bool = False) -> Shown:
        """Write the estimate and its bounds as percentages, as factors, or with their unit."""
        ends = [
            self._scaled(end) for end in (self.found.estimate, self.found.lower, self.found.upper)
        ]
        marks = [*self.limits.values(), *((0.0, 1.0) if self.is_factor else ())]
        if self.relative and not self.is_factor:
            marks.append(0.0)  # Nothing that is left may read as −100%.
        limits = [self._scaled(mark) for mark in marks]
        if negated:
            ends, limits = [-ends[0], -ends[2], -ends[1]], [-limit for limit in limits]
        return Shown(*map(self._with_unit, rounded_change(Range(*ends), limits, _MOST_DIGITS)))

    def cells(self) -> tuple[str, str]:
        """Write the signed estimate, and its interval."""
        estimate, lower, upper = (a if self.is_factor else _signed(a) for a in self.amounts())
        return estimate, interval_text(lower, upper)

    def _scaled(self, value: float) -> float:
        """Convert a contrast to the number that is shown: a percentage, factor or amount."""
        if not self.relative:
            return self.unit.value(value)
        # Rounding takes off what the subtraction adds, so that 1.05 is 5% and not just over it.
        return value if self.is_factor else round(100 * (value - 1), 11)

    def _with_unit(self, number: str) -> str:
        if number in (UNBOUNDED, "-", "inf", "-inf"):
            return number
        if not self.relative:
            return self.unit.after(number)
        return f"{number}×" if self.is_factor else f"{number}%"


def interval_text(lower: str, upper: str) -> str:
    """Join two bounds, as in "3 to 5", or "at least 3" if one side is open."""
    if upper == UNBOUNDED:
        return UNBOUNDED if lower == UNBOUNDED else f"at least {lower}"
    return f"at most {upper}" if lower == UNBOUNDED else f"{lower} to {upper}"


def _signed(amount: str) -> str:
    is_positive = amount[0].isdigit() and any(digit in amount for digit in "123456789")
    return f"+{amount}" if is_positive else amount


def severity(change: Change) -> tuple[int, float]:
    """Sort failures first, and then the largest changes for the worse."""
    return _WORST_FIRST.index(change.verdict), -change.harm


def changes_of(focus: Focus) -> list[Change]:
    """List the changes to show, in the result's order."""
    return [change for contrast in focus.contrasts for change in _changes(focus, contrast)]


def _changes(focus: Focus, contrast: Contrast) -> Iterator[Change]:
    """Yield a change for each kind of contrast that is named, or else for the plainest."""
    before, after = contrast.before, contrast.after
    findings = focus.findings(after)
    named = (*(each.assertion for each in findings), *focus.stats(before))
    kinds = [kind for kind in dict.fromkeys(each.contrast for each in named) if kind]
    is_rate = focus.column(before)._is_rate
    for kind in kinds or [_plainest(focus, contrast)]:
        found: Range | None = getattr(contrast.difference, kind)
        if found is None:
            continue
        relative = not kind.endswith("diff")
        if relative and found.lower == 0 < min(before.estimate, after.estimate):
            found = Range(found.estimate, -math.inf, found.upper)  # Zero is no news for a ratio.
        own = [each for each in findings if each.assertion.contrast == kind]
        verdict = verdict_of([*own, *focus.own_findings(after)])
        unit = focus.unit(before, before.estimate, after.estimate)
        yield Change(before, after, kind, found, relative, unit, is_rate, own, verdict)


def _plainest(focus: Focus, contrast: Contrast) -> str:
    """Choose a contrast where none is named: the ratio, unless A may be zero or negative."""
    difference = contrast.difference
    timed_in_pairs = focus.result.measure and difference.p == 0.5 and difference.pair_ratio
    ratio, diff = ("pair_ratio", "pair_diff") if timed_in_pairs else ("ratio", "diff")
    by_ratio, by_diff = getattr(difference, ratio), getattr(difference, diff)
    positive = 0 < contrast.before.estimate < math.inf and 0 <= by_ratio.estimate < math.inf
    loses_a_bound = math.isinf(by_ratio.upper) and math.isfinite(by_diff.upper - by_diff.lower)
    return ratio if positive and not loses_a_bound else diff
