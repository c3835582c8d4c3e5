"""One column of one group: its summary, and its estimator."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from quantest.core.arrays import Floats
from quantest.core.batch import COUNT, FAILED, REPLICATION
from quantest.core.column_info import ColumnInfo
from quantest.core.interval import Interval, IntervalRequest
from quantest.core.units import is_rate
from quantest.engine.failures import Failures, favors_high_values
from quantest.engine.standing import Standing
from quantest.errors import SourceError
from quantest.methods.base import Estimator, EstimatorConfig
from quantest.methods.shared.order import WindowEstimator
from quantest.request.options import Request
from quantest.result import Column
from quantest.stages import build_estimator
from quantest.stages.spooled import SharedSpool, Spooled
from quantest.stages.warmup import StartDropper
from quantest.stats.buffers import Thinned
from quantest.stats.dependence import DependenceMonitor
from quantest.stats.moments import Moments
from quantest.window.window import Storage

_FEW_VALUES = 4096  # Fewer wait for more, since each feed costs as much as so many values do.
_MOST_COUNTED = 1 << 53  # Beyond this a float cannot count.
Unpaired = tuple[Floats, Floats | None]  # Values, and their replications


class Series:
    """Feeds one column of one group to its estimator, and keeps its count, range and failures."""

    def __init__(
        self,
        name: str,
        group: str | None,
        request: Request,
        config: EstimatorConfig,
        *,
        paired: bool = False,
        spool: SharedSpool | None = None,
    ) -> None:
        self.name = name
        self.group = group
        self.config = config
        self.unit: str | None = None
        self.mixed_units = False
        self.standing = Standing(name, request)
        self.benchmark: tuple[str, ...] | None = None  # Which one of a tool's it belongs to
        self.benchmark_index: int | None = None
        self.is_rate = False  # More is better.
        self.failures = Failures(request.reading.failed)
        self.needs_worst_case = False  # A pass will have to be checked against the failed rows.
        self.worst: Series | None = None  # The same rows, with each failed one at its worst
        self.paired = paired
        self._unpaired: list[Unpaired] = []
        self.n = 0
        self.missing = 0
        self.low, self.high = math.inf, -math.inf
        build = partial(build_estimator, request.method)
        self.estimator: Estimator
        if spool is None:
            self.estimator = build(config)
        else:
            roomy = replace(config, storage=replace(config.storage, room=Storage().room))
            self.estimator = Spooled(spool, partial(build, roomy), partial(build, config))
        self.dependence = (
            DependenceMonitor(config.storage.room)
            if request.method.assumes_independence and not config.counted
            else None
        )
        self.moments = Moments() if request.moments else None
        self.sketch = Thinned(request.sketch_size) if request.sketch_size else None
        self._request = request
        self._waiting: list[tuple[Floats, Mapping[str, Floats]]] = []
        self._waiting_values, self._most_waiting = 0, max(_FEW_VALUES, config.storage.room // 16)
        counts = {"warmup_each": request.warmup_each, "warmup": request.warmup}
        self._droppers = {
            name: StartDropper(count, each=name == "warmup_each")
            for name, count in counts.items()
            if count
        }

    def set_info(self, info: ColumnInfo, unit: str | None) -> None:
        """Take the direction, identity and role from ``info``. The values are in ``unit``."""
        is_declared = info.is_rate is not None
        self.is_rate = bool(info.is_rate) if is_declared else is_rate(self.name, unit, self.group)
        self.benchmark, self.benchmark_index = info.benchmark_id, info.benchmark_index
        self.standing.main = info.is_main

    def add(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        """Take rows, less any warm-up. A few values wait for more, since each feed has a cost."""
        values, extras = self._apply_failures(values, extras)
        if self.paired and values.size:
            self._unpaired.append((values.copy(), extras.get(REPLICATION)))
        for dropper in self._droppers.values():
            values, extras = dropper.rest(values, extras)
        if FAILED in extras:
            values, extras = self._count_failures(values, extras)
        if COUNT in extras:
            self._add_counted(values, extras)
            return
        may_wait = extras.keys() == {REPLICATION} or (self.group is not None and not extras)
        if self.n and may_wait and values.size < self._most_waiting:
            self._waiting.append((values.copy(), extras))
            self._waiting_values += values.size
            if self._waiting_values >= self._most_waiting:
                self.flush()
        else:
            self.flush()
            self._add(values, extras)

    @property
    def row_count(self) -> int:
        """Every row after the warm-up: used, missing, or failed and left out."""
        return self.n + self.missing + self.failures.left_out

    @property
    def failed_share(self) -> float:
        return (self.failures.failed + self.missing) / max(1, self.row_count)

    @property
    def worst_value(self) -> float:
        """The value of a failed row: the end that the limits on this series guard against."""
        limits = (each for each in self._request.assertions if not each.contrast)
        sides = {favors_high_values(each) for each in limits if self.standing.is_subject_of(each)}
        return -math.inf if (sides.pop() if len(sides) == 1 else self.is_rate) else math.inf

    def _apply_failures(
        self, values: Floats, extras: Mapping[str, Floats]
    ) -> tuple[Floats, Mapping[str, Floats]]:
        """Give failed rows the values that --failed says. A dropped one keeps its pair's place."""
        policy = self.failures.policy
        is_marked = extras[FAILED] > 0 if FAILED in extras else np.False_
        if policy == "drop":
            return np.where(is_marked, math.nan, values) if is_marked.any() else values, extras
        # A clock or a status code beside the measures has no worst value.
        is_worst = policy == "worst" and (self.unit or not self.standing.secondary)
        if not (is_worst or self.needs_worst_case) or not values.size:
            return values, extras
        has_failed = is_marked.any() or math.isnan(values.min())
        is_failed = is_marked | np.isnan(values) if has_failed else is_marked
        worst_values = np.where(is_failed, self.worst_value, values) if has_failed else values
        if is_worst:
            marks = {FAILED: np.asarray(is_failed, np.float64)} if has_failed else {}
            return worst_values, {**extras, **marks}
        if has_failed and self.worst is None:
            self.worst = self._fork()
        if self.worst is not None:
            self.worst.add(worst_values, {n: each for n, each in extras.items() if n != FAILED})
        return values, extras

    def _fork(self) -> Series:
        """Copy the series as it is before its first failed row, so a healthy run pays nothing."""
        shared = self._request, self.config, self.config.replication_names, self._unpaired
        fork = copy.deepcopy(self, {id(each): each for each in shared})
        fork.needs_worst_case = fork.paired = False
        return fork

    def _count_failures(
        self, values: Floats, extras: Mapping[str, Floats]
    ) -> tuple[Floats, Mapping[str, Floats]]:
        """Count the marked rows, and return all rows but the marked ones that have no value."""
        is_failed = extras[FAILED] > 0
        is_left_out = is_failed & np.isnan(values)
        self.failures.count_rows(is_failed, is_left_out, extras.get(COUNT))
        kept = ~is_left_out if is_left_out.any() else slice(None)
        return values[kept], {name: each[kept] for name, each in extras.items() if name != FAILED}

    def _add_counted(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        """Check the counts of a histogram's rows, and feed them."""
        counts, missing = extras[COUNT], np.isnan(values)
        whole = (counts >= 0) & (counts == np.floor(counts))
        if not whole.all() or self.n + self.missing + counts.sum() >= _MOST_COUNTED:
            bad = counts[whole.argmin()]
            what = (
                "The counts add up to over 2^53"
                if whole.all()
                else f"A count is {'missing' if math.isnan(bad) else f'{bad:g}'}"
            )
            raise SourceError(
                f"{what}. --counts takes how often each value occurred: a whole number from 0."
            )
        self.missing += int(counts[missing].sum())
        if (kept := (counts > 0) & ~missing).any():
            values, extras = values[kept], {name: column[kept] for name, column in extras.items()}
            self.estimator.feed(values, extras)
            self.note(int(extras[COUNT].sum()), float(values.min()), float(values.max()))
            if self.moments is not None:
                self.moments.add_counted(values, extras[COUNT])

    def sketched(self) -> Floats | None:
        """Return evenly thinned values, if they are kept for a plot."""
        if self.sketch is None:
            return None
        spread_evenly = getattr(self._rows, "spread_evenly", None)
        size = self._request.sketch_size
        return spread_evenly(size) if spread_evenly and self.n else self.sketch.values

    @property
    def window_keeper(self) -> WindowEstimator | None:
        """What holds the estimator's window, if it has one that takes every value as it comes."""
        return self._rows if isinstance(self._rows, WindowEstimator) else None

    @property
    def _rows(self) -> object:
        return getattr(self.estimator, "rows", self.estimator)

    def take_unpaired(self) -> list[Unpaired]:
        """Return the rows since the last call, with missing values and any warm-up."""
        rows, self._unpaired = self._unpaired, []
        return rows

    def flush(self) -> None:
        """Feed the values that have been waiting for more."""
        if self.worst is not None:
            self.worst.flush()
        if self._waiting:
            values, extras = zip(*self._waiting, strict=True)
            self._waiting, self._waiting_values = [], 0
            joined = {name: np.concatenate([each[name] for each in extras]) for name in extras[0]}
            self._add(np.concatenate(values), joined)

    def _add(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        """Feed the values that are not missing to the estimator, and to all else that listens."""
        if not values.size:
            return
        if (keeper := self.window_keeper) is not None:
            low, high = keeper.window.survey(values)
        else:
            low, high = float(values.min()), float(values.max())
        if math.isnan(low):
            present = ~np.isnan(values)
            self.missing += values.size - int(np.count_nonzero(present))
            self._add(values[present], {name: column[present] for name, column in extras.items()})
            return
        self.estimator.feed(values, extras)
        self.note(values.size, low, high)
        for listener in (self.standing, self.dependence, self.moments, self.sketch):
            if listener is not None:
                listener.add(values)

    def note(self, count: int, low: float, high: float) -> None:
        self.n += count
        self.low, self.high = min(self.low, low), max(self.high, high)

    def intervals(self, asked: IntervalRequest) -> Sequence[Interval]:
        """Compute each statistic's interval, with a smaller α if the run may stop on its width."""
        share = self._request.method.width_share
        asked = asked.for_width_stopping(
            share(self._request.settings) if callable(share) else share
        )
        intervals = self.estimator.intervals(asked)
        for name, dropper in self._droppers.items():
            intervals = [each.after_dropping(name, dropper.count) for each in intervals]
        return intervals

    def summary(self, source: str | None) -> Column:
        """Return the column as a result holds it."""
        low, high = (self.low, self.high) if self.n else (math.nan, math.nan)
        moments: dict[str, Any] = self.moments.summary() if self.moments else {}
        return Column(
            self.name,
            self.n,
            self.missing,
            low,
            high,
            **moments,
            group=self.group,
            source=source,
            unit=self.unit,
            main=self.standing.main,
            label=self.benchmark[0] if self.benchmark else None,
            role=self.standing.role,
            failed=self.failures.failed if self.failures.has_marks else None,
            _is_rate=self.is_rate,
        )
