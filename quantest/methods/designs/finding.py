"""The choice of a design, as a value that statistics and bounds can read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

from quantest.core.interval import Interval
from quantest.methods.designs.kinds import Design, Replicated, Scrambled, Serial
from quantest.methods.rows.errors import Errors
from quantest.methods.rows.tally import Tally
from quantest.result import Notice


@dataclass(frozen=True)
class Finding:
    """What a check found of the rows: the design for some levels, and what limits its use."""

    design: Design
    tally: Tally  # Of the rows to use, which leaves out a warm-up that was dropped
    levels: Sequence[Fraction]
    # Designs to turn to if a statistic's own errors need one, though the quantiles' did not
    fallbacks: Sequence[Replicated | Serial] = ()
    drifts: bool = False  # There is no steady state, and so no variance.
    notices: tuple[Notice, ...] = ()  # About the values, whatever the statistic
    trust_factor: float = 0.0  # As an interval's
    stuck: bool = False  # Chains have disagreed for so long that more values will not help.
    details: Mapping[str, float] = field(default_factory=dict)  # For every statistic's interval

    @property
    def by_replication(self) -> bool:
        """Whether the replications, and not the segments, are the parts of the run."""
        designs = (self.design, *self.fallbacks)
        return any(isinstance(each, Replicated | Scrambled) for each in designs)

    def design_for(self, errors: Errors) -> Design:
        """Return the design for a statistic with these errors."""
        return next((each for each in self.fallbacks if each.is_needed(errors)), self.design)

    def applied(self, interval: Interval) -> Interval:
        """Add to an interval what holds for every statistic of these rows."""
        if not (self.details or self.notices or self.trust_factor or self.stuck):
            return interval
        return replace(
            interval,
            trust_factor=max(interval.trust_factor, self.trust_factor),
            cannot_converge=interval.cannot_converge or self.stuck,
            details={**interval.details, **self.details},
            notices=(*self.notices, *interval.notices),
        )
