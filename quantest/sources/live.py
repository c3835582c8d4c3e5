"""A sampler or command as a source: drawn, perhaps recorded, and checked for copies."""

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace

from quantest.core.batch import LONE_COLUMN, Batch
from quantest.core.column_info import ColumnInfo, ColumnInfoTable
from quantest.errors import UsageError
from quantest.sources.base import Source
from quantest.sources.duplicates.batches import BatchScreen
from quantest.sources.failures import FailureFiller
from quantest.sources.producer import CallKind, Producer
from quantest.sources.replications import ReplicationCounter
from quantest.sources.seeding import Randomness
from quantest.warning_codes import WarningCode

_IN_SECONDS: ColumnInfoTable = {(LONE_COLUMN, None): ColumnInfo(unit="s")}


class LiveSource(Source):
    """Turns the parts of ``producer`` into batches. ``row_limit`` is the value of -n."""

    live = True

    def __init__(self, producer: Producer, row_limit: int | None) -> None:
        drawing = producer.drawing
        self.label, self.diagnostics = producer.label, producer.diagnostics
        self.fast, self.paired = not producer.is_command, drawing.paired
        self.can_be_steered = producer.can_be_steered
        self._producer, self._row_limit = producer, row_limit or math.inf
        if drawing.replications and producer.is_continuing and not drawing.is_chain:
            raise UsageError(
                f"{self.label} is one continuing process, so it has no calls to count. "
                f"For independent copies of it use --chains {drawing.replications}."
            )
        self._record = None
        if drawing.record:
            from quantest.sources.record.resuming import Record

            self._record = Record(drawing.record, producer)
            self.seed = producer.drawing.seed

    def read_batches(self) -> Generator[Batch]:
        """Yield what is replayed and drawn, numbered by replication and screened for copies."""
        producer, drawing = self._producer, self._producer.drawing
        filler = FailureFiller(producer)
        if self._record:
            parts = self._record.iter_parts(self._row_limit, filler.fill_failures)
        else:
            parts = producer.iter_parts(0, self._row_limit, self.condensing)
            if producer.reading.failed or producer.is_command:
                parts = filler.fill_failures(parts)
        counter, has_rows = ReplicationCounter(drawing.replications or math.inf), False
        screen = BatchScreen(producer, min(self._row_limit, counter.limit) == math.inf)
        may_repeat = drawing.measure or drawing.steering or producer.is_continuing
        # Labelled rows have their replications, and a continuing process has none.
        counts_calls = producer.selection.replicate_by is None and not producer.is_continuing
        with closing(parts):
            for part in parts:
                batch, kind = part.batch, producer.call_kind
                if batch.rows and not has_rows:
                    has_rows = True
                    self._inspect_first_batch(batch)
                # Single values need no numbers, and a vectorised sampler's arrays are arbitrary.
                has_long_calls = kind in (CallKind.SEQUENCE, CallKind.STREAM)
                if counts_calls and (has_long_calls or drawing.number_every_call):
                    batch = counter.assign_numbers(part, kind)
                elif counts_calls and part.call_count:  # An occasional sequence among single rows
                    batch = replace(batch, replications=None)
                if drawing.measure:
                    batch = replace(batch, info=_IN_SECONDS)
                yield from [batch] if may_repeat else screen.screen_part(part._replace(batch=batch))
                if counter.finished_count >= counter.limit:
                    return

    def _inspect_first_batch(self, batch: Batch) -> None:
        """Set the attributes that only the first call reveals."""
        kind, drawing = self._producer.call_kind, self._producer.drawing
        self.separate_calls = kind is not CallKind.STREAM
        if drawing.is_chain and self.separate_calls:
            raise UsageError(
                f"--chains needs a generator function, or a command that runs on, but {self.label} "
                "returns. Its calls are replications already: drop --chains, or use --replications."
            )
        # A generator's first batch is its first output alone.
        yields_arrays = not self.separate_calls and self.fast and batch.rows > 1
        self.gives_arrays = yields_arrays or kind in (CallKind.ARRAY, CallKind.SEQUENCE)
        self.rows_a_call = (drawing.batch_size or 0) if kind is CallKind.ARRAY else 0
        if self._producer.profile.randomness == Randomness.OWN:
            self._producer.report(WarningCode.UNSEEDED, "unseeded")
