"""Buffers a sampler's single outputs into tables, at close to the sampler's own speed."""

import array
import math
import time
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, filterfalse, islice
from operator import itemgetter
from typing import Any

import numpy as np

from quantest.core.halting import HEARTBEAT_SECONDS
from quantest.reading.rows import has_long_numbers
from quantest.reading.values.tables import (
    JoinedCalls,
    Table,
    as_column,
    as_record,
    as_table,
    concatenate_tables,
    copy_table,
    count_rows,
)


@dataclass(frozen=True)
class FailedCall:
    """The output of a call that raised an exception under ``--failed``."""

    message: str


# A table or a failure, and whether it is the last of its batch
type Tables = Generator[tuple[Table | FailedCall, bool]]

_NUMBER_TYPES = frozenset({float, int, bool, np.float64, np.float32, np.int64, np.int32, np.bool_})
_FIELD_TYPES = _NUMBER_TYPES | {str}
_MAX_TABLE_ROWS = 1 << 17  # 1 MB of floats
# A stride of outputs that takes less is lengthened, so that the clock is read less often.
_MIN_STRIDE_SECONDS = 0.002
_TIME_SLICE_SECONDS = 0.001  # Of one timed side, so that a slow period affects all sides


class _OutputBuffer:
    """Outputs that will become one table, or one between each two failures."""

    def __init__(self, *, separates_calls: bool) -> None:
        self.row_count = 0
        self._separates_calls = separates_calls
        self._tables: list[Table] = []
        self._records: list[dict[Any, Any]] = []
        self._finished: list[Table | FailedCall] = []

    def add(self, output: Any, row_limit: float) -> None:
        """Add one output. Its arrays are copied unless it brings the rows to the ``row_limit``."""
        if not self._separates_calls and _classify_output(output) is dict:
            if self._records and output.keys() != self._records[0].keys():
                self._stack_records()
            self._records.append(output.copy())
            self.row_count += 1
            return
        if type(output) is FailedCall:
            self._finish_table()
            self._finished.append(output)
            self.row_count += 1
            return
        table = as_table(None if type(output) is dict and not output else as_record(output))
        self._stack_records()
        self.row_count += count_rows(table)
        self._tables.append(table if self.row_count >= row_limit else copy_table(table))

    def add_numbers(self, outputs: list[Any]) -> None:
        """Add outputs that are probably all plain numbers."""
        if not outputs:
            return
        try:
            # Floats are the usual case, and ``array`` reads them twice as fast.
            are_floats = isinstance(outputs[0], float)
            values = np.asarray(array.array("d", outputs) if are_floats else outputs)
        except TypeError, ValueError, OverflowError:
            values = np.array(None)
        is_numeric = values.ndim == 1 and values.dtype.kind in "fiub"
        if is_numeric and values.dtype.kind == "f" and has_long_numbers(values):
            values = as_column(outputs)
        for output in [values] if is_numeric else outputs:
            self.add(output, row_limit=0)  # It is too late to copy them.

    def add_records(self, outputs: list[Any]) -> None:
        """Add outputs that are probably all dicts of plain fields, with the same keys."""
        keys = list(outputs[0]) if set(map(type, outputs)) == {dict} else []
        fields = {}
        if keys and set(map(len, outputs)) == {len(keys)}:
            with suppress(KeyError):
                fields = {str(key): list(map(itemgetter(key), outputs)) for key in keys}
        types = {name: set(map(type, values)) for name, values in fields.items()}
        if fields and all(map(_FIELD_TYPES.issuperset, types.values())):
            self._stack_records()
            self._tables.append(
                {
                    name: np.fromiter(values, np.float64)
                    if types[name] == {float}
                    else as_column(values)
                    for name, values in fields.items()
                }
            )
            self.row_count += len(outputs)
            return
        for output in outputs:
            self.add(output, row_limit=0)

    def flush(self, *, is_last: bool) -> Tables:
        """Yield and remove all outputs, as at least one table or failure."""
        self._finish_table()
        *earlier, latest = self._finished or [{}]
        self._finished, self.row_count = [], 0
        for item in earlier:
            yield item, False
        yield latest, is_last

    def _finish_table(self) -> None:
        self._stack_records()
        tables, self._tables = self._tables, []
        # A ragged table has a label beside arrays, which must be matched call by call.
        is_ragged = any(len({column.size for column in table.values()}) > 1 for table in tables)
        if tables and (self._separates_calls or is_ragged):
            self._finished.append(JoinedCalls.from_tables(tables, numbered=self._separates_calls))
        elif tables:
            self._finished.append(concatenate_tables(tables))

    def _stack_records(self) -> None:
        """Convert the buffered dicts to a table."""
        records, self._records = self._records, []
        if records:
            self._tables.append({str(k): as_column([r[k] for r in records]) for k in records[0]})


def buffer_outputs(
    outputs: Iterator[Any],
    count: float,
    boundary: float = math.inf,
    *,
    separates_calls: bool = False,
    is_time_sliced: bool = False,
) -> Tables:
    """Yield tables of ``count`` outputs, which is infinite for a continuing process.

    A table ends after a heartbeat, and at row ``boundary``. Those of a continuing process grow with
    the rows so far, so that a slow one does not run far past a check. Buffered outputs are yielded
    before any exception is raised.

    Parameters
    ----------
    separates_calls
        Each table keeps the number of rows that each output gave.
    is_time_sliced
        A table ends within a millisecond or one output, for sides that are timed alternately.
    """
    buffer, is_endless = _OutputBuffer(separates_calls=separates_calls), count == math.inf
    total_rows, stride, expected_type = 0, 1, None
    try:
        while count:
            row_limit: float = min(
                _MAX_TABLE_ROWS, 1 + total_rows // 32 if is_endless else math.inf
            )
            if total_rows < boundary:
                row_limit = min(row_limit, boundary - total_rows)
            if is_time_sliced and not total_rows:  # The first call has used up the slice.
                row_limit = 1
            now = time.monotonic()
            deadline = now + (_TIME_SLICE_SECONDS if is_time_sliced else HEARTBEAT_SECONDS)
            while count and (row_count := buffer.row_count) < row_limit and now < deadline:
                requested = int(min(stride, count, row_limit - row_count))
                # An output may be refilled by the next, so only a lone one can go uncopied.
                copy_limit = row_limit if requested == 1 else math.inf
                received, latest = _pull_outputs(
                    islice(outputs, requested), buffer, copy_limit, expected_type
                )
                expected_type = None if separates_calls else _classify_output(latest)
                count = count - received if received == requested else 0
                start, now = now, time.monotonic()
                if is_time_sliced or buffer.row_count - row_count != received:
                    stride = 1  # The rows of a longer stride could not be predicted.
                elif now - start < _MIN_STRIDE_SECONDS:
                    stride = min(8 * stride, _MAX_TABLE_ROWS)
                elif now - start > HEARTBEAT_SECONDS / 2:
                    stride = max(1, stride // 4)
                if is_endless and buffer.row_count == row_count:
                    break  # The limit on empty outputs must see this one.
            total_rows += buffer.row_count
            yield from buffer.flush(is_last=not count)
    except GeneratorExit:
        raise
    except BaseException:
        yield from buffer.flush(is_last=False)
        raise


def _classify_output(output: Any) -> type | None:
    """Return ``float`` for a plain number, ``dict`` for a dict of plain fields, and else None."""
    if type(output) is dict and output and _FIELD_TYPES.issuperset(map(type, output.values())):
        return dict
    return float if type(output) in _NUMBER_TYPES else None


def _pull_outputs(
    outputs: Iterator[Any], buffer: _OutputBuffer, row_limit: float, expected_type: type | None
) -> tuple[int, Any]:
    """Add ``outputs`` to ``buffer``, and return their number and the last of them."""
    received: list[Any] = []
    if expected_type is None:
        for output in outputs:
            buffer.add(output, row_limit)
            received.append(output)
    else:
        try:  # The outputs before an exception stay in the list.
            (list.extend if expected_type is float else _extend_with_copies)(received, outputs)
        finally:
            (buffer.add_numbers if expected_type is float else buffer.add_records)(received)
    return len(received), received[-1] if received else None


def _extend_with_copies(received: list[Any], outputs: Iterator[Any]) -> None:
    """Append ``outputs`` to ``received``, copying each dict, since a sampler may reuse it.

    A Python loop would add 20% to a quick sampler's time.
    """
    latest: deque[Any] = deque(maxlen=1)
    try:
        received.extend(map(dict.copy, filterfalse(latest.append, outputs)))
    except TypeError:
        if not latest or isinstance(latest[0], dict):
            raise  # The sampler raised it.
        received.extend(o.copy() if type(o) is dict else o for o in chain(latest, outputs))
