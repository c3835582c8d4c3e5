"""``--block R``: give a method the maxima of blocks of R values, or below the median the minima."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from quantest.core.arrays import Floats
from quantest.core.interval import Interval, IntervalRequest
from quantest.methods.base import EstimatorConfig, Method
from quantest.methods.shared.maxima import check_block, restate, unfilled
from quantest.result import Notice
from quantest.stats.blocks import Blocks, Transform
from quantest.stats.dependence import DependenceMonitor
from quantest.warning_codes import WarningCode

_PLAINLY_DEPENDENT = 1e-5  # A p-value. A false alarm takes all bounds away, so it must be rare.
_DEPENDENT = Notice(
    WarningCode.DEPENDENT,
    "Each value depends on those before it, so block maxima point to the wrong quantile and no "
    "bounds are given. Drop --block.",
)


class _Side:
    """The levels on one side of the median, which share their blocks and an estimator."""

    def __init__(
        self, method: Method, config: EstimatorConfig, transforms: Sequence[Transform]
    ) -> None:
        self._transforms = transforms
        self._blocks = Blocks(transforms[0].size, upper=transforms[0].upper)
        self._estimator = method.build(_about_blocks(config, transforms))

    def feed(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        """Feed the extremes of the blocks that these values finish.

        ``extras`` has a row for each.
        """
        if (extremes := self._blocks.add(values)).size:
            self._estimator.feed(extremes, extras)

    def intervals(self, request: IntervalRequest) -> dict[Fraction, Interval]:
        pairs = zip(self._estimator.intervals(request), self._transforms, strict=True)
        return {transform.level: restate(interval, transform) for interval, transform in pairs}


def _about_blocks(config: EstimatorConfig, transforms: Sequence[Transform]) -> EstimatorConfig:
    """Restate a run's levels, target and length as those of the extremes of its blocks."""
    target = config.target
    errors = [t.block_error(error) for t in transforms if (error := target.rank_error_at(t.level))]
    return replace(
        config,
        levels=tuple(transform.block_level for transform in transforms),
        target=replace(target, rank_error=min(errors, default=None), by_default=False),
        samples=config.samples and config.samples // transforms[0].size,
        block=None,
    )


class Blocked:
    """Gives a method block extremes, and restates its intervals for the user's levels."""

    def __init__(self, method: Method, size: int, config: EstimatorConfig) -> None:
        self._transforms = [Transform(level, size) for level in config.levels]
        for transform in self._transforms:
            check_block(transform, f"--block {size}", config.samples)
        sides = ([t for t in self._transforms if t.upper == upper] for upper in (False, True))
        self._sides = [_Side(method, config, side) for side in sides if side]
        self._method = method.name
        self._size = size
        # A method that allows for dependence still cannot undo what it does to a maximum.
        self._dependence = DependenceMonitor(config.storage.room)

    def feed(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        # A block belongs to the replication of its last value.
        lasts = slice((-self._dependence.n - 1) % self._size, None, self._size)
        self._dependence.add(values)
        for side in self._sides:
            side.feed(values, {name: column[lasts] for name, column in extras.items()})

    def intervals(self, request: IntervalRequest) -> list[Interval]:
        """Bound each level from the extremes of blocks, unless the values are dependent."""
        if (n := self._dependence.n) < self._size:
            return [unfilled(transform, self._method, n) for transform in self._transforms]
        found = {p: row for side in self._sides for p, row in side.intervals(request).items()}
        intervals = [found[transform.level] for transform in self._transforms]
        if self._size == 1 or not self._is_dependent(found):
            return intervals
        return [interval.unbounded(_DEPENDENT, cannot_converge=True) for interval in intervals]

    def _is_dependent(self, intervals: Mapping[Fraction, Interval]) -> bool:
        estimates = [interval.estimate for interval in intervals.values()]
        clustering = self._dependence.overall_pvalue(estimates, list(intervals))
        return min(clustering, self._dependence.opening.alternation_pvalue) < _PLAINLY_DEPENDENT
