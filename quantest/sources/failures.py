"""Turns each failed call or invocation into the rows that it would have given, marked as failed."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from quantest.core.batch import Batch, Replications
from quantest.diagnostics import Effect
from quantest.errors import SourceError
from quantest.sources.producer import (
    HEARTBEAT,
    BatchPart,
    CallKind,
    Parts,
    Producer,
    create_groups,
    list_group_keys,
)
from quantest.warning_codes import WarningCode

_MAX_LEADING_FAILURES = 50  # So many without one success mean that the setup is wrong.
_MAX_HELD_ROWS = 1 << 16  # The first invocation that succeeds may never end.


class FailureFiller:
    """Gives a failure the mean number of rows so far, for each column or group.

    A failure names no group, so each group gets its share, rounded up over all failures. Failures
    before the first success wait for it, since the columns are unknown until then.
    """

    def __init__(self, producer: Producer) -> None:
        self._producer, self._cursor = producer, producer.create_cursor(0)
        self._template = Batch()  # The latest batch with rows
        self._held: list[tuple[BatchPart, int]] = []
        # Rows by column, or else by group. A weight counts calls, or requested rows.
        self._good_rows, self._failed_rows = Counter[Any](), Counter[Any]()
        self._good_weight = self._failed_weight = 0
        self._failure_count = self._rows_in_batch = 0

    def fill_failures(self, parts: Parts) -> Parts:
        """Yield ``parts`` in order, with rows in each failure that has none."""
        with closing(parts):
            for part in map(self._detect_empty_invocation, parts):
                weight = self._get_weight(part)
                if part.failure is not None:
                    self._report_failure(part.failure)
                elif part.batch.rows or weight:
                    self._template = part.batch if part.batch.rows else self._template
                    self._good_rows += _count_rows(part.batch)
                    self._good_weight += weight
                if part.failure is None and not self._held:
                    yield part
                    continue
                self._held.append((part.copy(), weight))
                if self._good_rows.total() > (0 if self._good_weight else _MAX_HELD_ROWS):
                    yield from self._release_held()
                else:
                    yield HEARTBEAT

    def _detect_empty_invocation(self, part: BatchPart) -> BatchPart:
        """Treat an invocation that exits 0 without a value, as after Fortran's STOP, as failed."""
        producer = self._producer
        self._rows_in_batch += part.batch.rows
        is_empty = part.is_last and not self._rows_in_batch and part.failure is None
        if part.is_last:
            self._rows_in_batch = 0
        if is_empty and producer.is_command and not producer.selection.where:
            cause = f"Run {part.batch_index + 1:,} exited with status 0, but gave no value"
            if producer.reading.failed:
                return part._replace(failure=cause)
            producer.report(WarningCode.MISSING_VALUES, "no_value", Effect.BLOCKS_PASS, cause=cause)
        return part

    def _get_weight(self, part: BatchPart) -> int:
        """Return how many calls ``part`` completes, or how many rows those were asked for."""
        producer = self._producer
        if producer.call_kind in (CallKind.ROW, CallKind.SEQUENCE):
            return 1 if part.failure else part.call_count or part.batch.rows
        while producer.profile.vectorised and self._cursor.index < part.batch_index:
            self._cursor.advance()
        return part.is_last * (self._cursor.size if producer.profile.vectorised else 1)

    def _report_failure(self, failure: str) -> None:
        self._failure_count += 1
        if self._failure_count == 1:
            self._producer.report(None, "first_failure", cause=failure.splitlines()[-1].rstrip("."))
        if not self._good_rows and self._failure_count >= _MAX_LEADING_FAILURES:
            raise SourceError(f"The first {self._failure_count} runs all failed. {failure}")

    def _release_held(self) -> Iterator[BatchPart]:
        held, self._held = self._held, []
        for part, weight in held:
            if part.failure is not None:
                self._failed_weight += weight
                if not part.batch.rows:
                    is_sequence = self._producer.call_kind is CallKind.SEQUENCE
                    batch = self._create_failed_batch(is_sequence=is_sequence)
                    part = part._replace(batch=batch, call_count=int(is_sequence))
                self._failed_rows += _count_rows(part.batch)
            yield part

    def _create_failed_batch(self, *, is_sequence: bool) -> Batch:
        """Return the rows of NaN that bring each column or group up to its share, at least one."""
        template, good_weight = self._template, self._good_weight or 1
        # A record may number the groups differently, so their order must not matter.
        rows = sorted(self._good_rows.items()) if template.groups else self._good_rows.items()
        deficits = {
            key: count * self._failed_weight / good_weight - self._failed_rows[key]
            for key, count in rows
        }
        counts = {key: max(0, math.ceil(deficit)) for key, deficit in deficits.items()}
        groups = None
        if template.groups is None:
            sizes = {name: count or 1 for name, count in counts.items()}
        else:
            if not any(counts.values()):
                counts[max(deficits, key=deficits.__getitem__)] = 1
            codes = np.arange(len(counts)).repeat(list(counts.values()))
            groups = create_groups(codes, list(counts))
            sizes = dict.fromkeys(template.columns, codes.size)
        replications = template.replications
        if replications and (is_sequence or replications.names):
            # A failure has no label either, so it joins the latest labelled replication.
            number = max(replications.numbers.values(), key=len)[-1] if replications.names else 0
            numbers = {name: np.full(size, number) for name, size in sizes.items()}
            replications = Replications(numbers, names=replications.names)
        else:
            replications = None
        size = max(sizes.values())
        return replace(
            template,
            columns={name: np.full(size, np.nan) for name, size in sizes.items()},
            # Rounded up, since an extra column may hold counts.
            extras={
                name: np.full(size, np.ceil(np.nanmean(v))) for name, v in template.extras.items()
            },
            groups=groups,
            replications=replications,
            failed={name: np.full(size, True) for name, size in sizes.items()},
        )


def _count_rows(batch: Batch) -> Counter[Any]:
    """Count the rows of ``batch`` by group, or by column if it has no groups."""
    if batch.groups is None:
        return Counter({name: values.size for name, values in batch.columns.items()})
    counts = np.bincount(batch.groups.codes).tolist()
    return Counter(dict(zip(list_group_keys(batch.groups), counts, strict=False)))
