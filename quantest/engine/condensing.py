"""Condensing for estimators that keep a window.

The coordinator lends a worker the window's sieve. The window only ever narrows, so what an older
sieve kept is enough, and the result is the one that the raw values would give.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from quantest.core.arrays import Floats, Ints
from quantest.core.batch import Batch
from quantest.core.schedule import next_check
from quantest.engine.series import Series
from quantest.request.options import Request
from quantest.stats.buffers import Buffer
from quantest.stats.dependence import DependenceMonitor
from quantest.window.sieve import Sieve
from quantest.window.window import piece_starts, segment_length


@dataclass(frozen=True)
class ColumnPlan:
    """What to keep of one column's values from place ``start`` on."""

    start: int
    sieve: Sieve
    segment: int
    stride: int
    excerpt: int  # How many of the first values the dependence tests want whole.


@dataclass(frozen=True)
class CondensedColumn:
    """What a worker kept of one column, by its ``plan``."""

    plan: ColumnPlan
    counts: Ints
    kept: Floats
    thinned: Floats
    excerpt: Floats
    extremes: tuple[float, float]


@dataclass(frozen=True)
class CondensedRows:
    """What a worker sends in place of so many ``rows``."""

    rows: int
    columns: Mapping[str, CondensedColumn]


class _ColumnCondenser:
    """Sifts one column's values in a worker."""

    def __init__(self, plan: ColumnPlan, rows: int) -> None:
        self.n = 0
        self._plan = plan
        pieces = piece_starts(plan.start, rows, plan.segment).size
        self._counts = np.zeros((pieces, plan.sieve.cells), np.int64)
        self._kept, self._thinned, self._excerpt = Buffer(), Buffer(), Buffer()
        self._low, self._high = math.inf, -math.inf

    def add(self, values: Floats) -> bool:
        """Take values, and say whether they were usable. A NaN would shift the places."""
        low = float(values.min())
        if math.isnan(low):
            return False
        self._low, self._high = min(self._low, low), max(self._high, float(values.max()))
        plan, place = self._plan, self._plan.start + self.n
        counts, kept = plan.sieve.sift(values, piece_starts(place, values.size, plan.segment))
        first = place // plan.segment - plan.start // plan.segment
        self._counts[first : first + len(counts)] += counts
        self._kept.extend(kept)
        self._thinned.extend(values[-place % plan.stride :: plan.stride])
        self._excerpt.extend(values[: max(0, plan.excerpt - self.n)])
        self.n += values.size
        return True

    def finish(self) -> CondensedColumn:
        arrays = (buffer.values.copy() for buffer in (self._kept, self._thinned, self._excerpt))
        kept, thinned, excerpt = arrays
        extremes = self._low, self._high
        return CondensedColumn(self._plan, self._counts, kept, thinned, excerpt, extremes)


@dataclass(frozen=True)
class WindowCondenser:
    """Implements ``Condenser``, with a plan for each column."""

    rows: int
    plans: Mapping[str, ColumnPlan]

    def condense(self, batches: Iterable[Batch]) -> CondensedRows | None:
        """Summarise a worker's batches, or return None if they are not the rows planned."""
        columns = {name: _ColumnCondenser(plan, self.rows) for name, plan in self.plans.items()}
        for batch in filter(lambda batch: batch.rows, batches):
            if batch.columns.keys() != columns.keys():
                return None
            for name, values in batch.columns.items():
                column = columns[name]
                if not 0 < values.size <= self.rows - column.n or not column.add(values):
                    return None
        if any(column.n != self.rows for column in columns.values()):
            return None
        return CondensedRows(self.rows, {name: column.finish() for name, column in columns.items()})


class WindowCondensing:
    """Implements ``Condensing`` for the series of one stream."""

    def __init__(self, series: Mapping[tuple[str, str | None], Series], request: Request) -> None:
        self._series = series
        self._request = request

    def room(self, start: int) -> int:
        check = next_check(start, batch_size=self._request.drawing.batch_size)
        return int(min(check, self._request.limit(live=True)[0]) - start)

    def offer(self, start: int, rows: int) -> WindowCondenser | None:
        """Plan how to condense these rows, unless some series needs all its values."""
        request = self._request
        if rows > self.room(start) or not self._series:
            return None
        plans = {}
        for (name, group), series in self._series.items():
            estimator = series.window_keeper
            needs_values = (
                request.warmup_each
                or group is not None
                or series.missing
                or series.failures.failed
                or series.moments
                or series.sketch
                or series.paired
                or request.reading.unit
            )
            if needs_values or estimator is None:
                return None
            window, place = estimator.window, start - request.warmup
            if window.sieve is None or window.spooling or not estimator.needs_only_window:
                return None
            wanted = [dependence.wanted(place, rows) for dependence in _monitors(series)]
            excerpt = max(wanted, default=0)
            if 2 * excerpt > rows:
                return None
            length = segment_length(place + rows)
            plans[name] = ColumnPlan(place, window.sieve, length, window.thinned.stride, excerpt)
        return WindowCondenser(rows, plans)

    def accepts(self, condensed: CondensedRows) -> bool:
        return len(condensed.columns) == len(self._series) and all(
            self._series[name, None].n == column.plan.start and not self._series[name, None].worst
            for name, column in condensed.columns.items()
        )

    def absorb(self, condensed: CondensedRows) -> None:
        """Bring every series to where the raw rows would have brought it."""
        for name, column in condensed.columns.items():
            series, plan = self._series[name, None], column.plan
            assert series.window_keeper is not None
            window = series.window_keeper.window
            window.thinned.add_thinned(column.thinned, plan.stride, condensed.rows)
            window.add_sifted(plan.sieve, column.counts, column.kept, plan.segment, column.extremes)
            for dependence in _monitors(series):
                dependence.add(column.excerpt)
                dependence.skip(condensed.rows - column.excerpt.size)
            series.note(condensed.rows, *column.extremes)


def _monitors(series: Series) -> list[DependenceMonitor]:
    own = None if series.window_keeper is None else series.window_keeper.dependence
    return [dependence for dependence in (series.dependence, own) if dependence is not None]
