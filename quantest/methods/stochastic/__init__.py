"""Goodman, Lewis and Robbins (1971): stochastic approximation on block maxima.

Blocks take each level to about 1/2, where a Robbins–Monro recursion follows it well. The maxima
are dealt in turn to independent sections, whose estimates give a t interval. Only the first
thousand or so are kept: to start from, to bound a short run, and to see whether there is a
smooth density to follow.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from quantest.core.arrays import Floats
from quantest.core.interval import Interval, IntervalRequest
from quantest.core.option_values import choice, switch, whole_number
from quantest.errors import UsageError
from quantest.methods.base import EstimatorConfig, Method, Setting
from quantest.methods.shared.maxima import check_block, restate, unfilled
from quantest.methods.shared.sectioned import sections_setting
from quantest.methods.stochastic.tracker import QuantileTracker
from quantest.stats.blocks import NestedBlocks, Transform, median_block

_MOST_WAITING = 1 << 16  # Extremes that are gathered before the recursions take them
_LARGEST_BLOCK = 10**15  # No run fills it, and a float still counts that far.


class Stochastic:
    """Cuts the values into nested blocks, and hands each level's extremes to its tracker."""

    def __init__(self, config: EstimatorConfig) -> None:
        if config.settings["sections"] == 1 and config.target:
            raise UsageError(
                "--set sections=1 gives no interval, so no target can be met. Give -n instead, "
                "or use more sections."
            )
        self._config = config
        self._transforms = [_transform(level, config) for level in config.levels]
        self._trackers = [QuantileTracker(transform, config) for transform in self._transforms]
        self._nests = {
            upper: NestedBlocks((t.size for t in self._transforms if t.upper == upper), upper=upper)
            for upper in (False, True)
        }
        self._most_waiting = min(_MOST_WAITING, config.storage.room // 4)
        self._largest = max(transform.size for transform in self._transforms)
        self._n = 0
        self._low, self._high = math.inf, -math.inf  # Of use only until every block has filled.

    def feed(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        """Take the extremes of each block of values, and pass them on when enough are waiting."""
        if self._n < self._largest:
            self._low = float(np.min(values, initial=self._low))
            self._high = float(np.max(values, initial=self._high))
        self._n += values.size
        for upper, nest in self._nests.items():
            nest.add(values)
            if nest.waiting >= self._most_waiting:
                self._drain(upper)

    def intervals(self, request: IntervalRequest) -> list[Interval]:
        """Bound each level from its tracker, unless not even one of its blocks is full."""
        for upper in self._nests:
            self._drain(upper)
        return [
            restate(tracker.interval(request), t)
            if self._n >= t.size
            else unfilled(t, "stochastic", self._n, self._high if t.upper else self._low)
            for t, tracker in zip(self._transforms, self._trackers, strict=True)
        ]

    def _drain(self, upper: bool) -> None:
        if not self._nests[upper].waiting:
            return
        extremes = self._nests[upper].drain()
        for transform, tracker in zip(self._transforms, self._trackers, strict=True):
            if transform.upper == upper and extremes[transform.size].size:
                tracker.add(extremes[transform.size])


def _transform(level: Fraction, config: EstimatorConfig) -> Transform:
    if (size := config.settings["block"]) == "auto":
        return Transform(level, min(median_block(level), _LARGEST_BLOCK))
    transform = Transform(level, size)
    check_block(transform, f"--set block={size}", config.samples)
    return transform


def _block(name: str, given: object) -> int | str:
    return "auto" if given == "auto" else whole_number(name, given, most=_LARGEST_BLOCK)


METHOD = Method(
    name="stochastic",
    summary="Stochastic approximation on block maxima (Goodman, Lewis and Robbins)",
    assumes="Independent values with a smooth, positive density at the quantile.",
    guarantee="Approximate, from independent sections. A short run is widened to take in the "
    "binomial interval of the maxima, and ties or a gap give that interval instead.",
    memory="Fixed. A level with ties or a gap takes a small window that grows like √n.",
    choose_when="There are many columns and tail levels, and memory must not grow.",
    build=Stochastic,
    settings=(
        Setting(
            "block",
            "auto",
            _block,
            "values in a block; auto: for each level, a nested size that takes it near 0.5; "
            "1: no blocks, with a start and bounds from a pilot",
        ),
        replace(
            sections_setting(16, least=1),
            help="independent recursions behind the t interval; 1 gives no interval",
        ),
        Setting("jackknife", False, switch, "correct the bias from two alternating halves"),
        Setting(
            "gain",
            "adaptive",
            partial(choice, choices=("adaptive", "fixed")),
            "adaptive: estimated again as the run goes on; fixed: the paper's, from the start",
        ),
    ),
)
