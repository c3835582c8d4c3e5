"""The protocol between a method and the loop.

A method takes batches and gives intervals. It never draws, prints or exits. Its answers depend
on the values and their order alone: not on how they were batched, nor on how often it was asked.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Protocol

from quantest.core import stopping
from quantest.core.arrays import Floats
from quantest.core.interval import Interval, IntervalRequest
from quantest.core.pilot import Pilot
from quantest.core.statistic import Statistic
from quantest.core.targets import Target
from quantest.errors import UsageError
from quantest.window.window import Storage


@dataclass(frozen=True)
class EstimatorConfig:
    """What is asked of one column. It is fixed before sampling starts."""

    levels: tuple[Fraction, ...]
    settings: Mapping[str, Any] = field(default_factory=dict)
    means: tuple[Statistic, ...] = ()  # All that are not quantiles. See ``methods.statistics``.
    target: Target = field(default_factory=Target)
    alpha: float = 0.05  # Only for planning: intervals take theirs from the request.
    seed: int = 0
    samples: int | None = None  # -n
    block: int | None = None  # --block
    drop_warm_up: bool = False  # --warmup auto
    extras: Mapping[str, object] = field(default_factory=dict)  # Further columns, and their SPECs
    live: bool = False  # The values come from a sampler or command, in the order they are made.
    separate_calls: bool = False  # They come from many calls of a function, not one long run.
    timed: bool = False  # --measure
    is_benchmark: bool = False  # The values are the times or rates of one benchmark of a tool.
    of_pairs: bool = False  # Each value is the difference or the ratio of a pair.
    judged: bool = False  # A verdict or a comparison may rest on the intervals.
    allow_drift: bool = False
    replicated: bool = False  # ``feed`` gets each value's replication, as the extra REPLICATION.
    replication_names: Sequence[str] | None = None  # By number. Calls and starts have none.
    chains: bool = False  # The replications are long runs of one process.
    find_warm_up_each: bool = False  # --warmup-each auto
    counted: bool = False  # ``feed`` gets how many values each stands for, as the extra COUNT.
    pilot: Pilot | None = None  # Of a sampler that is steered into its tails
    storage: Storage = field(default_factory=Storage)

    @property
    def are_timings(self) -> bool:
        """Whether the values time the same work repeatedly, so that only a machine moves them."""
        return (self.timed or self.is_benchmark) and not self.of_pairs

    @property
    def is_judged_throughout(self) -> bool:
        """Whether bounds that hold in every stretch of the run may decide a verdict.

        A model's sampler must settle instead, since its own steady state is what was asked about.
        """
        return self.judged and (self.timed or self.allow_drift or not self.live)


class Estimator(Protocol):
    """The state of one method on one column."""

    def feed(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        """Take at least one value, none NaN. Copy what you keep: samplers reuse their arrays.

        ``extras`` holds the further columns, row for row, with any NaN left in.
        Raise ``SourceError`` for values that the method cannot accept.
        """

    def intervals(self, request: IntervalRequest) -> Sequence[Interval]:
        """Return an interval for each level and then each mean. ``feed`` comes first."""


EstimatorFactory = Callable[[EstimatorConfig], Estimator]


@dataclass(frozen=True)
class Setting:
    """A ``--set`` key. ``parse`` takes the key's name and the value given."""

    name: str
    default: Any
    parse: Callable[[str, Any], Any]
    help: str


@dataclass(frozen=True)
class Method:
    """``build`` is called once before sampling, and raises ``UsageError`` for a bad config."""

    name: str
    summary: str
    assumes: str
    guarantee: str
    memory: str
    choose_when: str
    build: EstimatorFactory
    settings: tuple[Setting, ...] = ()
    assumes_independence: bool = True  # The loop warns when values are plainly dependent.
    self_stopping: bool = False  # It has a rank-error target even on a file.
    finds_warm_up: bool = False  # It serves --warmup auto itself.
    # Its share of α while a run stops on a width, or a function of its settings that gives that
    width_share: float | Callable[[Mapping[str, Any]], float] = stopping.ESTIMATED_SPREAD
    uses_replications: bool = False  # Checks then wait for the end of a call or start.
    needs_replications: bool = False  # Even a call that returns one value is then numbered.
    means: Collection[str] = ()  # The kinds of statistic that it gives after the quantiles
    steers: bool = False  # It chooses the sampler's inputs: by splitting, if its draws are tilted.
    note: str | None = None  # A line for every report
    takes_counts: bool = False  # It needs no order, so it serves --counts.
    allows_drift: bool = False  # It serves --allow-drift.
    dependence_advice: str = "Use --method auto: it allows for this."
    tilted_draws: bool = False  # The values come from another distribution than the one asked of.

    def resolve(self, given: Mapping[str, object]) -> dict[str, Any]:
        """Check the settings that were given, and fill in the defaults of the rest."""
        known = {setting.name: setting for setting in self.settings}
        for key in given:
            if key not in known:
                has = f"Its settings are {', '.join(known)}." if known else "It has none."
                raise UsageError(f"The {self.name} method has no setting {key!r}. {has}")
        return {
            name: setting.parse(f"--set {name}", given[name]) if name in given else setting.default
            for name, setting in known.items()
        }
