"""Drops the start of a column, or of each of its replications: a given count, or one it finds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from quantest.core.arrays import Bools, Floats, Ints
from quantest.core.batch import MAX_NAMED_REPLICATIONS, REPLICATION
from quantest.core.interval import Interval, IntervalRequest
from quantest.methods.base import Estimator, EstimatorConfig, EstimatorFactory
from quantest.stats.buffers import Buffer
from quantest.stats.dependence import midranks
from quantest.stats.drift import FEWEST_TO_SEE_DRIFT
from quantest.stats.warmup import mser_five

_FIRST_PILOT = 1 << 12  # Values. A pilot doubles from here, up to the room that one column has.
_LONGEST_PILOT = 1 << 20

_Fed = tuple[Floats, Mapping[str, Floats]]  # Values, and their extras


class Positions:
    """Each value's place in its own replication."""

    def __init__(self) -> None:
        self._seen: dict[float, int] = {}

    def of(self, numbers: Floats) -> Ints:
        """Return the place of each of the next rows, given their replications."""
        order = numbers.argsort(stable=True)
        present, starts, sizes = np.unique(numbers[order], return_index=True, return_counts=True)
        before = np.array([self._seen.get(number, 0) for number in present.tolist()], np.int64)
        if len(self._seen) > MAX_NAMED_REPLICATIONS:  # Only calls get here, and none comes back.
            self._seen.clear()
        self._seen.update(zip(present.tolist(), (before + sizes).tolist(), strict=True))
        positions = np.empty(numbers.size, np.int64)
        positions[order] = np.arange(numbers.size) + (before - starts).repeat(sizes)
        return positions


class StartDropper:
    """Drops the first ``count`` values: of the column, or of ``each`` replication."""

    def __init__(self, count: int, *, each: bool = False) -> None:
        self.count = self._left = count
        self._positions = Positions() if each else None

    def rest(self, values: Floats, extras: Mapping[str, Floats]) -> _Fed:
        """Return those of the next rows that are not dropped."""
        if not self._left:
            return values, extras
        kept: slice | Bools = slice(self._left, None)
        if self._positions is not None and REPLICATION in extras:
            kept = self._positions.of(extras[REPLICATION]) >= self.count
        else:
            self._left = max(0, self._left - values.size)
        return values[kept], {name: column[kept] for name, column in extras.items()}


class WarmUpFinder:
    """Holds back a pilot, doubling it until the warm-up is well inside it.

    For ``each`` replication the rule is applied to their mean rank at each position (Welch, 1983),
    since one replication's own start is mostly noise.
    """

    def __init__(self, build: EstimatorFactory, config: EstimatorConfig, *, each: bool) -> None:
        self._build = partial(build, config)
        self._build()  # Refuse a bad config now, not after the pilot.
        self._each = each
        self._pilot = Buffer()
        self._pilot_extras: dict[str, Buffer] = {}
        self._pilot_length = _LONGEST_PILOT if each else _FIRST_PILOT
        self._settled: tuple[Estimator, StartDropper] | None = None

    def feed(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        """Hold values back until the warm-up's length is clear, and then feed all after it."""
        if self._settled:
            estimator, dropper = self._settled
            if (rest := dropper.rest(values, extras))[0].size:
                estimator.feed(*rest)
            return
        self._pilot.extend(values)
        for name, column in extras.items():
            self._pilot_extras.setdefault(name, Buffer()).extend(column)
        while not self._settled and self._pilot.size >= self._pilot_length:
            dropped = self._found(self._pilot_length)
            if 0 < dropped < self._pilot_length / 4 or self._is_last_pilot(dropped):
                self._settled = self._start(dropped)
                self._pilot, self._pilot_extras = Buffer(), {}
            self._pilot_length *= 2

    def _is_last_pilot(self, dropped: int) -> bool:
        # A pilot that lies wholly inside the warm-up shows none, so look some way further.
        return self._pilot_length >= (_LONGEST_PILOT if dropped else _LONGEST_PILOT // 8)

    def _found(self, length: int) -> int:
        """Return the warm-up in a pilot's ranks, which a heavy tail cannot steer."""
        ranks = midranks(self._pilot.values[:length])
        if not (self._each and REPLICATION in self._pilot_extras):
            return mser_five(ranks)
        positions = Positions().of(self._pilot_extras[REPLICATION].values[:length])
        reached = np.bincount(positions)
        return mser_five((np.bincount(positions, ranks) / reached)[2 * reached >= reached[0]])

    def intervals(self, request: IntervalRequest) -> Sequence[Interval]:
        """Compute the intervals without the warm-up, or without the best guess at it so far."""
        estimator, dropper = self._settled or self._start(self._found(self._pilot.size))
        can_wait = request.can_wait and not self._settled
        too_soon = FEWEST_TO_SEE_DRIFT / self._pilot.size if can_wait else 0.0
        return [
            replace(
                interval.after_dropping("warmup_each" if self._each else "warmup", dropper.count),
                trust_factor=max(interval.trust_factor, too_soon),
            )
            for interval in estimator.intervals(request)
        ]

    def _start(self, dropped: int) -> tuple[Estimator, StartDropper]:
        estimator, dropper = self._build(), StartDropper(dropped, each=self._each)
        extras = {name: column.values for name, column in self._pilot_extras.items()}
        estimator.feed(*dropper.rest(self._pilot.values, extras))
        return estimator, dropper
