"""Schedules the invocations of a command, and turns their output into parts, in order."""

import math
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from quantest.core.batch import LONE_COLUMN, Batch
from quantest.core.halting import HEARTBEAT_SECONDS
from quantest.errors import QuantestError, SourceError
from quantest.reading.reader import StreamReader
from quantest.reading.values.table_selector import TableSelector
from quantest.sources import empty_limit
from quantest.sources.command.invocation import MAX_OUTPUT_BYTES, Invocation
from quantest.sources.parallel.pool import OrderedQueue, Pool
from quantest.sources.producer import HEARTBEAT, BatchPart, Parts, Producer
from quantest.warning_codes import WarningCode

_ENDLESS_ROWS = 64  # A first invocation that is still running after so many may never end.
_QUICK_SECONDS = 0.02  # A shorter invocation runs while the previous one's output is parsed.
_STREAM_POLL_SECONDS = 0.005


class InvocationReader:
    """Reads the invocations of ``producer`` from ``first_index`` on, which run in ``pool``."""

    def __init__(self, producer: Producer, pool: Pool, first_index: int, row_limit: float) -> None:
        self._producer, self._row_limit = producer, row_limit
        self._queue = OrderedQueue(pool, producer.label, self._plan_invocation, tasks_per_worker=1)
        self._cursor, self._index = producer.create_cursor(first_index), first_index
        self._row_count = self._finished_count = 0
        self._finished: Invocation | None = None  # The one that is being read, once it has ended
        self._reader = StreamReader(
            producer.label, producer.selection, producer.reading, producer.diagnostics
        )
        hint = "It should print numbers on its standard output; or use --measure time."
        if producer.selection.where or producer.reading.match:
            hint = f"Check {'--where' if producer.selection.where else '--match'}."
        self._empty_limit = empty_limit.EmptySourceLimit(producer.label, hint)

    def iter_parts(self) -> Parts:
        drawing = self._producer.drawing
        # Running ahead would disturb a timed command, or the other side of a comparison.
        may_run_ahead = not (drawing.measure or drawing.is_compared)
        while True:
            row_count = 0
            for part in self._read_invocation():
                row_count += part.batch.rows or part.failure is not None
                work = part.is_last * empty_limit.BATCH_WORK
                self._empty_limit.update(work, row_count if part.is_last else part.batch.rows)
                if not self._index and (drawing.jobs or 1) > 1:
                    self._check_parallelism(0 if part.is_last else row_count)
                yield part
            assert self._finished is not None
            is_quick = may_run_ahead and self._finished.seconds < _QUICK_SECONDS
            self._queue.tasks_per_worker = 1 + is_quick
            self._row_count += row_count
            self._finished_count += 1
            self._index += 1

    def _plan_invocation(self) -> Invocation | None:
        """Return the next invocation, unless those under way should already give enough rows."""
        cursor, entries = self._cursor, self._queue.entries
        if self._producer.profile.vectorised:
            expected_rows: float = sum(entry.task.size for entry in entries)
        else:
            rows_each = self._row_count / self._finished_count if self._finished_count else 1
            expected_rows = len(entries) * rows_each
        if entries and (
            self._row_count + expected_rows >= self._row_limit
            or cursor.index >= (self._producer.drawing.replications or math.inf)
        ):
            return None
        invocation = Invocation(cursor.index, cursor.size)
        cursor.advance()
        return invocation

    def _read_invocation(self) -> Parts:
        """Yield the parts of the earliest unread invocation."""
        self._finished = None
        output = bytearray(self._poll(HEARTBEAT_SECONDS))
        while not (self._finished or self._can_stream(output)):
            yield HEARTBEAT
            output += self._poll(_STREAM_POLL_SECONDS if output else HEARTBEAT_SECONDS)
        data = bytes(output)
        if self._producer.drawing.measure and not self._failure:
            yield BatchPart(self._index, self._create_duration_batch(), is_last=True)
            return
        if not self._failure or self._can_stream(output):
            is_complete = self._finished and not self._failure
            chunks = data if is_complete else self._iter_chunks(data)
            try:
                with closing(self._reader.read_batches(chunks)) as batches:
                    yield from (BatchPart(self._index, batch) for batch in batches)
            except SourceError:
                if not self._failure:
                    raise
            data = b""
        if self._failure:
            yield from self._handle_failure(data)
        else:
            yield BatchPart(self._index, Batch(), is_last=True)

    @property
    def _failure(self) -> str | None:
        return self._finished.failure if self._finished else None

    def _poll(self, timeout: float) -> bytes:
        """Wait up to ``timeout`` for the invocation to end, and return its new output."""
        if (result := self._queue.poll(timeout)) is None:
            return self._queue.entries[0].task.take_output()
        finished: Invocation = result[1]
        self._finished = finished
        if finished.left_running:
            self._producer.report(WarningCode.LEFT_RUNNING, "left_running")
        return finished.take_output()

    def _can_stream(self, output: bytearray) -> bool:
        """Return whether ``output`` may be used before the invocation is known to succeed.

        With --failed or --record it is held back, unless the command may never end.
        """
        producer = self._producer
        tolerates_failures = bool(producer.reading.failed)
        may_be_endless = not (self._index or producer.profile.vectorised)
        if producer.drawing.result_file or "{output}" in producer.label:
            return False
        if may_be_endless and tolerates_failures:
            return output.count(b"\n") >= _ENDLESS_ROWS
        is_held = tolerates_failures or (producer.drawing.record and not may_be_endless)
        return len(output) > (MAX_OUTPUT_BYTES if is_held else 0)

    def _iter_chunks(self, chunk: bytes) -> Iterator[bytes]:
        """Yield ``chunk`` and the further output as it comes, and raise if the invocation fails."""
        while True:
            yield chunk
            self._empty_limit.update(len(chunk) * empty_limit.BYTE_WORK)
            if self._finished:
                break
            chunk = self._poll(_STREAM_POLL_SECONDS if chunk else HEARTBEAT_SECONDS)
        if self._failure:  # The reader then drops an unfinished last line.
            raise SourceError(self._failure)

    def _create_duration_batch(self) -> Batch:
        assert self._finished is not None
        table = {LONE_COLUMN: np.array([self._finished.seconds])}
        return TableSelector(self._producer.selection).select(table)

    def _handle_failure(self, output: bytes) -> Parts:
        """Raise for a failed invocation. With --failed, yield it with any values that it has."""
        assert self._finished is not None
        policy, batches = self._producer.reading.failed, []
        if policy is None:
            self._finished.keep_directory()
            raise SourceError(
                f"{self._failure}\nTo count such a run as a failed row and go on, give --failed."
            )
        if self._producer.drawing.measure:
            batches = [self._create_duration_batch()]
        elif policy == "keep" and output:
            with suppress(QuantestError):
                batches = [batch for batch in self._reader.read_batches(output) if batch.rows]
        for index, batch in enumerate(batches or [Batch()], 1):
            marks = {name: np.full(values.size, True) for name, values in batch.columns.items()}
            is_last = index >= len(batches)
            yield BatchPart(self._index, replace(batch, failed=marks), is_last, 0, self._failure)

    def _check_parallelism(self, unfinished_rows: int) -> None:
        """Warn while all values have come from a first invocation that does not seem to end."""
        self._producer.diagnostics.discard("source.not_parallel")
        if unfinished_rows >= _ENDLESS_ROWS and not self._producer.profile.vectorised:
            self._producer.report(WarningCode.NOT_PARALLEL, "not_parallel")
