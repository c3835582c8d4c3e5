"""One source on its way into its series: a series for each column of each group."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from quantest.core.arrays import Floats, Ints
from quantest.core.batch import COUNT, FAILED, REPLICATION, Batch
from quantest.core.column_info import ColumnInfo, ColumnInfoTable, get_column_info
from quantest.core.halting import check_halt
from quantest.core.source_options import parallel_flag
from quantest.engine.condensing import CondensedRows, WindowCondensing
from quantest.engine.overlap import Overlap
from quantest.engine.replications import ReplicationWatch
from quantest.engine.series import Series
from quantest.engine.units import Units
from quantest.errors import SourceError
from quantest.methods.base import EstimatorConfig
from quantest.request.assertions import check_columns
from quantest.request.keywords import MOST_CHAINS
from quantest.request.options import Request
from quantest.sources.base import Source
from quantest.stages.spooled import SharedSpool
from quantest.window.window import SPOOL_VALUES, Storage

MAX_SERIES = 10_000  # With the smallest room each, so many take about a gigabyte.
_SHARED_ROOM = 1 << 23  # Values that all series together keep whole: 64 MB
# Of one series. The smallest still holds the stretch that dependence is tested on.
_LARGEST_ROOM, _SMALLEST_ROOM = 1 << 20, 1 << 13
_GROUPS_EXPECTED = 32  # Later groups need room too, and their number is not known.
_SPOOLED_COLUMNS = 512  # So many windows would take more memory than the rest of the run.
_GIVE_UP_AFTER_MISSING = 10_000  # A sampler that has given only NaN for so long is broken.


class Stream:
    """Takes a source's batches, and feeds each column of each group to its ``Series``.

    ``spool_all`` is for a second reading, after the first lost a rank.
    """

    def __init__(
        self,
        source: Source,
        request: Request,
        config: EstimatorConfig,
        units: Units,
        *,
        spool_all: bool = False,
    ) -> None:
        self.source = source
        self.rows = 0
        self.spent = 0  # Those of them that a pilot took
        self._dropped = 0  # Those of them that --failed drop leaves out
        self.ended = False
        self.keyed = False  # Its rows have a group or a count, so even the last may be news.
        self.by_measure = False  # Its rows name their column.
        self._column_info: ColumnInfoTable = {}
        self._units = units
        self._spool = SharedSpool()
        self.series: dict[tuple[str, str | None], Series] = {}
        self._request = request
        self._config = config
        self._spool_all = spool_all
        source.condensing = self._condensing = WindowCondensing(self.series, request)
        self._batches = source.iter_batches()
        self._unused: Batch | None = None
        self.replications = ReplicationWatch(uses_replications=request.method.uses_replications)
        self._overlap = Overlap(self._take)
        # Workers' tasks are planned from the series, a timed call must have the machine alone, and
        # pairs are made from the rows at once.
        drawing = request.drawing
        self._may_overlap = source.fast and not (
            parallel_flag(drawing) or drawing.measure or request.paired
        )

    @property
    def values(self) -> int:
        """Its rows, or what they stand for if they have counts."""
        if not any(series.config.counted for series in self.series.values()):
            return self.rows - self._dropped
        totals: Counter[str] = Counter()
        for series in self.series.values():
            totals["" if self.by_measure else series.name] += series.n + series.missing
        return max(totals.values())

    def is_before(self, check: float) -> bool:
        """Say whether more must be fed before a check at so many rows."""
        return not self.ended and (self.rows < check or self.replications.holds_check(self.rows))

    def wait_for_first_start(self) -> bool:
        """Put off a stop inside a first start, which may be one of many. Say if that was done."""
        return not self.ended and self.replications.wait_for_first_start(self.rows)

    def advance(self, check: float, limit: float) -> None:
        """Feed one batch, or as much of it as leads up to the check. Never pass ``limit`` rows."""
        batch, self._unused = self._unused, None
        if batch is None:
            batch = next(self._batches, None)
        if batch is None:
            self.ended = True
            return
        self.rows, self.spent = self.rows + batch.spent, self.spent + batch.spent
        if batch.pilot is not None:
            self._config = replace(self._config, pilot=batch.pilot)
        if batch.spent:
            return
        batch, self._unused = self.replications.cut(batch, self.rows, check, limit)
        self._feed(batch)

    def settle(self) -> None:
        """Wait until the series have taken every row fed so far, and review their standing."""
        self._overlap.settle()
        has_units = any(series.unit for series in self.series.values())
        for (name, group), series in self.series.items():
            series.flush()
            info = get_column_info(self._column_info, name, group)
            series.group = info.group_label or group
            series.standing.main = series.standing.main if info.is_main is None else info.is_main
            is_aside = series.unit is None or series.standing.main is False
            series.standing.beside_units = has_units and is_aside
        if len({name for name, _ in self.series}) > 1:
            self._assign_roles()

    def _assign_roles(self) -> None:
        """Set each column's role. It has one only beside a measurement, and in all groups."""
        seeming = {series: series.standing.seeming_role() for series in self.series.values()}
        measured = {series.name for series, role in seeming.items() if role is None and series.n}
        for series, role in seeming.items():
            series.standing.role = role if measured and series.name not in measured else None

    def close(self) -> None:
        """Stop the source, and wait for any batch that is still being taken."""
        try:
            self._batches.close()
        finally:
            self._overlap.close()

    def read_again(self) -> Stream:
        """Read the same rows into a new stream, which spools them all."""
        again = Stream(self.source, self._request, self._config, self._units, spool_all=True)
        try:
            while not again.ended and (again.rows < self.rows or self.ended):
                check_halt()
                again.advance(math.inf, math.inf if self.ended else self.rows)
        finally:
            again.close()
        return again

    @property
    def has_values(self) -> bool:
        if not any(series.n for series in self.series.values()):
            self.settle()
        return any(series.n for series in self.series.values())

    def _feed(self, batch: Batch) -> None:
        """Hand a batch to the series, on the second core if that pays."""
        if not batch.rows:
            return
        first = not self.series
        self._column_info = batch.info
        self.by_measure |= batch.groups is not None and batch.groups.measures is not None
        self.keyed |= batch.groups is not None or COUNT in batch.extras
        known = all((name, None) in self.series for name in batch.columns)
        if not (self._may_overlap and known and self._overlap.offer(batch)):
            self._overlap.settle()
            self._take(batch)
        if batch.replications is not None:
            self.replications.note(batch.replications, self.rows)
        self.rows += batch.rows
        if self._request.reading.failed == "drop":
            self._dropped += min(int(np.sum(batch.failed.get(n, 0))) for n in batch.columns)
        if first and not self.by_measure:
            names = dict.fromkeys([*batch.columns, *(name for name, _ in batch.info)])
            check_columns(self._request.named_rows, list(names))
        if self.source.live:
            self._check_for_values()

    def _check_for_values(self) -> None:
        """Give up on a live source whose rows are all missing, long after any warm-up."""
        request, watch = self._request, self.replications
        starts = min(watch.count, MOST_CHAINS) if watch.are_labelled else 1
        dropped = (request.warmup + request.warmup_each * starts) * len(self.series)
        if self.rows - self.spent >= _GIVE_UP_AFTER_MISSING + dropped and not self.has_values:
            why = "NaN or dropped by --warmup-each" if request.warmup_each else "NaN"
            raise SourceError(
                f"The first {self.rows:,} values of {self.source.label} are all {why}."
            )

    def _take(self, batch: Batch) -> None:
        """Hand each column of a batch, or each group of each column, to its series."""
        if isinstance(batch.condensed, CondensedRows):
            self._condensing.absorb(batch.condensed)
        elif batch.groups is None:
            for name, values in batch.columns.items():
                self._add(name, None, batch, values, self._extras(batch, name))
        else:
            self._feed_groups(batch)

    def _feed_groups(self, batch: Batch) -> None:
        """Sort a batch's rows into their groups, and hand each group to its series."""
        assert batch.groups is not None
        codes, names = batch.groups.codes, batch.groups.names
        sizes, every = np.bincount(codes), {n: self._extras(batch, n) for n in batch.columns}
        members = np.split(_stable_order(codes, len(names)), sizes.cumsum()[:-1])
        for code in sorted(sizes.nonzero()[0].tolist(), key=lambda code: members[code][0]):
            rows = members[code]
            for name, column in batch.columns.items():
                extras = {key: extra.take(rows) for key, extra in every[name].items()}
                if (measures := batch.groups.measures) is None:
                    self._add(name, names[code] or None, batch, column.take(rows), extras)
                else:
                    self._add(measures[code], names[code] or None, batch, column.take(rows), extras)

    def _add(
        self,
        name: str,
        group: str | None,
        batch: Batch,
        values: Floats,
        extras: Mapping[str, Floats],
    ) -> None:
        """Add values to the series of a column and group, in that series' unit."""
        info = get_column_info(batch.info, name, group)
        if (series := self.series.get((name, group))) is None:
            series = self.series[name, group] = self._new_series(name, group, batch, info)
            if (count := info.leading_missing_count) and values.size:
                others = {
                    key: each[:1].repeat(count) for key, each in extras.items() if key != FAILED
                }
                series.add(np.full(count, math.nan), others)
        series.add(self._units.convert_values(values, series, info), extras)

    def _extras(self, batch: Batch, column: str) -> Mapping[str, Floats]:
        """Gather the weights, counts, marks of failure and replications that go with a column."""
        extras = batch.extras
        if self._request.counts is not None:
            extras = {COUNT: extras[self._request.counts]}
        if column in batch.failed:
            extras = {**extras, FAILED: batch.failed[column].astype(np.float64)}
        if batch.replications is None:
            return extras
        return {**extras, REPLICATION: batch.replications.numbers[column].astype(np.float64)}

    def _new_series(self, name: str, group: str | None, batch: Batch, info: ColumnInfo) -> Series:
        """Make the series for a column or group that this batch is the first to hold."""
        if len(self.series) >= MAX_SERIES:
            raise SourceError(
                f"There are more than {MAX_SERIES:,} columns and groups. "
                "Choose some with --column or --where."
            )
        groups = max(_GROUPS_EXPECTED, len(batch.groups.names)) if batch.groups else 1
        series_unit = self._units.choose_unit(name, info, batch.info)
        unit = series_unit or self._request.reading.unit
        config = replace(
            self._config,
            means=tuple(each.in_unit(unit) or each for each in self._config.means),
            live=self.source.live,
            is_benchmark=info.benchmark_id is not None,
            separate_calls=self.source.separate_calls,
            replicated=batch.replications is not None,
            replication_names=batch.replications.names if batch.replications else None,
            counted=self._request.counts is not None or COUNT in batch.extras,
            storage=self._storage(len(batch.columns) * groups),
        )
        paired, spool = self._request.paired and not self._spool_all, self._spool_for(batch)
        series = Series(name, group, self._request, config, paired=paired, spool=spool)
        series.unit = series_unit
        series.set_info(info, unit)
        is_judged = any(each.has_worst_case for each in self._request.assertions)
        has_policy = self._request.reading.failed is not None
        series.needs_worst_case = is_judged and not (has_policy or series.standing.secondary)
        return series

    def _spool_for(self, batch: Batch) -> SharedSpool | None:
        plain = not (batch.extras or batch.groups or batch.replications or self.source.live)
        wide = len(batch.columns) >= _SPOOLED_COLUMNS
        return self._spool if plain and wide else None

    def _storage(self, expected: int) -> Storage:
        share = _SHARED_ROOM >> (max(expected, len(self.series)) - 1).bit_length()
        room = min(_LARGEST_ROOM, max(_SMALLEST_ROOM, share))
        if self.source.rereadable:
            return Storage(room, math.inf if self._spool_all else 0, rereadable=True)
        return Storage(room, SPOOL_VALUES / expected, frugal=self.source.fast)


def _stable_order(codes: Ints, count: int) -> Ints:
    """Order rows by their codes, which are under ``count``, and then by their places.

    Sorting keys that hold both takes half the time of a stable ``argsort``.
    """
    bits = codes.size.bit_length()
    keys = codes.astype(np.min_scalar_type(count << bits)) << bits
    keys |= np.arange(codes.size, dtype=keys.dtype)
    keys.sort()
    return np.asarray(keys & (1 << bits) - 1, np.int64)
