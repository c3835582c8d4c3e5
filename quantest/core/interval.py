"""What the loop asks of a method at a check, and what it gets back."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from quantest.core.arrays import Floats
from quantest.core.statistic import Statistic
from quantest.result import Notice, Side


@dataclass(frozen=True)
class IntervalRequest:
    """One request for intervals.

    ``alpha`` is the chance this check's interval may miss. When the run may stop on a verdict
    (``peeking``), it is already cut down for repeated checks, and ``overall_alpha`` is the chance
    allowed over all of them.
    """

    alpha: float
    overall_alpha: float
    side: Side = "both"
    sequential: bool = False  # The run stops on what it sees, not at a set n or the input's end.
    peeking: bool = False
    stops_on_width: bool = False  # A narrow interval ends the run, and it is not peeking.
    waits_for_replications: bool = True  # False when it seems that no more will come
    exhausted: bool = False  # No more values can come.
    final: bool = False  # The run has ended without this check having been asked for.
    display_only: bool = False  # Only for display: nothing slow is worth doing.
    may_drop_start: bool = True  # False if a slow spell of the machine would pass for a warm-up
    paired: bool = False  # A method that can should give each interval its ``influence``.
    # The rows that a verdict or a contrast rests on. Only these are worth bounding ``throughout``.
    judged: frozenset[Statistic] = frozenset()

    @property
    def can_wait(self) -> bool:
        """Whether the run would draw more values if this check did not satisfy it."""
        return self.sequential and not self.exhausted

    def for_width_stopping(self, share: float) -> IntervalRequest:
        """Return the request at ``share`` of α, if the run stops on a width."""
        return replace(self, alpha=self.overall_alpha * share) if self.stops_on_width else self

    @property
    def tails(self) -> tuple[float, float]:
        """The chances that the lower and the upper bound may miss. 0 leaves that side open."""
        if self.side == "both":
            return self.alpha / 2, self.alpha / 2
        return (self.alpha, 0.0) if self.side == "lower" else (0.0, self.alpha)


class Ends(NamedTuple):
    """A lower and an upper bound."""

    lower: float
    upper: float

    def within(self, other: Ends) -> Ends:
        """Return the nearer of the two bounds on each side."""
        return Ends(max(self.lower, other.lower), min(self.upper, other.upper))


@dataclass(frozen=True)
class Influence:
    """An estimate's error, to first order, as a sum over the parts of its stream.

    The parts are consecutive segments of ``length`` rows or, if that is 0, replications.
    """

    errors: Floats
    length: int
    spacing: float  # How far the estimate moves for each value that crosses it, or adds 1 to it
    variance: float  # Of what one value adds, in those steps
    step: float  # Where values are tied at the estimate, the distance to the next
    risks: tuple[float, float]  # The chances that the interval's lower and upper bound may miss
    tau: float  # How many times the variance of independent values the interval allows for


@dataclass(frozen=True)
class Interval:
    """A method's answer for one level. The estimate is NaN while there is none."""

    estimate: float
    lower: float
    upper: float
    n: int
    effective_n: float
    method: str
    exact: bool
    rank_error: float = math.inf  # The smallest --rank-error that is met now.
    default_error: float | None = None  # The default target's, if the level does not set it
    trust_factor: float = 0.0  # Above 1: how many times n it takes before a run may stop on this.
    needed: int | None = None  # For an unbounded interval: the n that would bound it, if known.
    cannot_converge: bool = False  # More values will not help: the run stops as "unstable".
    details: Mapping[str, Any] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()
    influence: Influence | None = None
    drift: Notice | None = None  # The warning that the values have no steady state, if so
    # Bounds that hold in every stretch of the run. They need neither a steady state nor trust.
    throughout: Ends | None = None

    @property
    def drifts(self) -> bool:
        return self.drift is not None

    def warned(self, *notices: Notice) -> Interval:
        """Return the interval with these warnings added."""
        return replace(self, notices=(*self.notices, *notices)) if notices else self

    def trusted_from(self, trust_factor: float) -> Interval:
        """Return the interval with at least this trust factor."""
        return (
            replace(self, trust_factor=trust_factor) if trust_factor > self.trust_factor else self
        )

    def held_back(self, growth: float) -> Interval:
        """Return an interval that nothing may rest on until n has grown by this factor."""
        return replace(self.trusted_from(growth), throughout=None) if growth > 1 else self

    def up_to(self, other: Interval) -> Interval:
        """Return the interval with the upper bound of another, of the same values at another α."""
        # The warnings of the narrower one would be true of both, but may leave out an open end.
        wider = max(self, other, key=lambda each: each.upper - each.lower)
        is_open = math.isinf(other.upper - self.lower)
        narrower = other if wider is self else self
        throughout = influence = None
        if self.throughout and other.throughout:
            throughout = Ends(self.throughout.lower, other.throughout.upper)
        if self.influence and other.influence:
            influence = replace(
                self.influence, risks=(self.influence.risks[0], other.influence.risks[1])
            )
        return replace(
            wider if is_open else narrower,
            lower=self.lower,
            upper=other.upper,
            rank_error=wider.rank_error,
            trust_factor=max(self.trust_factor, other.trust_factor),
            throughout=throughout,
            influence=influence,
        )

    def unbounded(self, *notices: Notice, cannot_converge: bool = False) -> Interval:
        """Return the estimate alone, which meets no target and settles no verdict."""
        return replace(
            self,
            lower=-math.inf,
            upper=math.inf,
            rank_error=math.inf,
            trust_factor=math.inf,
            cannot_converge=self.cannot_converge or cannot_converge,
            notices=notices,
            throughout=None,
        )

    def drifting(self, drift: Notice, *notices: Notice, cannot_converge: bool) -> Interval:
        """Return the estimate alone with the warning of drift, whichever test found that."""
        return replace(self, drift=drift).unbounded(
            drift, *notices, cannot_converge=cannot_converge
        )

    def after_dropping(self, detail: str, count: int) -> Interval:
        """Return the interval with so many more values counted under a detail such as "warmup"."""
        return replace(self, details={**self.details, detail: self.details.get(detail, 0) + count})
