"""Reads byte streams into batches: a stream, then its format's parser, and then the selector."""

import codecs
import re
import threading
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import BinaryIO

import numpy as np

from quantest.core.batch import LONE_COLUMN, Batch
from quantest.core.halting import interruptible
from quantest.core.source_options import NO_TOOL, ReadOptions, Selection
from quantest.diagnostics import Diagnostic, DiagnosticLog
from quantest.errors import QuantestError, SourceError, UsageError
from quantest.reading.background import WORKER_COUNT, iter_in_thread
from quantest.reading.byte_stream import ByteStream, decompress_stream
from quantest.reading.context import FormatContext, build_request
from quantest.reading.dispatch import TEXT_OPTIONS, read_items, refuse_options
from quantest.reading.formats.fields import NO_DELIMITER, SPACE
from quantest.reading.rows import FormatItem, FormatItems, RowBatch, SkippedLines, SkipReason
from quantest.reading.selection.groups import BenchmarkNames
from quantest.reading.selection.ledger import Ledger
from quantest.reading.selection.loading import WIDE_COLUMN_COUNT, LoadedRows, can_merge, merge_rows
from quantest.reading.selection.planner import Planner
from quantest.reading.selection.selector import Selector

_MAX_BATCH_ROWS = 1 << 20  # A signal is heard only between batches.
_MIN_THREAD_CELLS = 1 << 13  # Fewer are loaded in less time than a thread takes to hand them over.
# A batch has a cost for each column and group, so with many of either, rows wait for more.
_MAX_MERGED_CELLS, _MAX_MERGE_SECONDS = 1 << 21, 0.5
_CELLS_PER_GROUPED_ROW = 8  # About its memory, with its code and their copies
_PLAIN_NUMBER = re.compile(rb"\s*-?\d{1,15}(\.\d+)?([eE][-+]?\d\d?)?\s*")
_DELIMITER_NAMES = {
    "tab": "\t",
    "\\t": "\t",
    "space": SPACE,
    "whitespace": SPACE,
    "none": NO_DELIMITER,
    "comma": ",",
    "semicolon": ";",
    "pipe": "|",
}

type _Loaded = LoadedRows | SkippedLines | Diagnostic | None


@dataclass
class FileSet:
    """What the readers of several files of one source share."""

    benchmarks: BenchmarkNames = field(default_factory=BenchmarkNames)
    note_counts: dict[SkipReason, int] = field(default_factory=dict)


class StreamReader:
    """Reads one file, or the output of each invocation of one command.

    ``whole`` says that one stream is the whole input. A lone line of numbers is then a list of
    values rather than a row, and text without any value is an error that says why.
    """

    def __init__(
        self,
        label: str,
        selection: Selection,
        options: ReadOptions,
        diagnostics: DiagnosticLog,
        *,
        whole: bool = False,
        file_set: FileSet | None = None,
    ) -> None:
        options = _validate_options(options, selection)
        self._context = FormatContext(label, options, build_request(selection), whole)
        if options.match:
            from quantest.reading.formats.patterns import compile_patterns

            compile_patterns(self._context)
        origin, file_set = label if file_set else None, file_set or FileSet()
        self._ledger = Ledger(diagnostics, options, origin, file_set.note_counts)
        planner = Planner(label, selection, options, self._ledger, checks_tables=whole)
        self._selector = Selector(
            label, selection, options, self._ledger, planner, file_set.benchmarks
        )
        self._has_default_options = selection == Selection() and options.given().keys() <= {
            "tool",
            "failed",
        }

    def read_batches(
        self, data: bytes | Iterator[bytes], file: BinaryIO | None = None
    ) -> Generator[Batch]:
        """Yield the batches of one stream, and an empty one on each idle heartbeat.

        ``data`` is either all the bytes, or chunks that are empty while their producer is idle.
        Those are consumed on another thread. ``file`` holds the same bytes, and saves a copy of
        the formats that cannot be streamed.
        """
        is_plain = self._has_default_options and self._selector.is_plain
        if is_plain and isinstance(data, bytes) and _PLAIN_NUMBER.fullmatch(data):
            yield Batch({LONE_COLUMN: np.array([float(data)])})  # The usual output of a command
            return
        cancellation = threading.Event()
        items: Generator[FormatItem | None] = self._iter_items(data, file, cancellation)
        if not isinstance(data, bytes):
            items = iter_in_thread(items, cancellation)
        with closing(items), ThreadPoolExecutor(WORKER_COUNT) as pool:
            for batch in self._select_batches(self._load_ahead(_expand_items(items), pool)):
                while batch.rows > _MAX_BATCH_ROWS:
                    first, batch = batch.split(_MAX_BATCH_ROWS)
                    yield first
                yield batch
        self._selector.finish(is_whole_input=self._context.is_whole_input)

    def _iter_items(
        self, data: bytes | Iterator[bytes], file: BinaryIO | None, cancellation: threading.Event
    ) -> Generator[FormatItem]:
        """Yield what the format finds in ``data``, until that ends or ``cancellation`` is set."""
        label, is_complete = self._context.label, isinstance(data, bytes)
        chunks = (
            [data]
            if isinstance(data, bytes)
            else takewhile(lambda _: not cancellation.is_set(), data)
        )
        raw = stream = ByteStream(filter(None, chunks), label, file)
        try:
            stream = decompress_stream(raw)
            context = replace(self._context, cancellation=cancellation)
            yield from read_items(stream, context, uses_threads=not is_complete)
        except QuantestError as error:  # A failure of the stream explains whatever it has led to.
            raise stream.error or error from None
        except OSError as error:
            raise SourceError(f"Cannot read {label}: {error.strerror or error}.") from None
        if stream.error is not None:
            raise stream.error

    def _load_ahead(
        self, items: Iterable[RowBatch | SkippedLines | Diagnostic | None], pool: ThreadPoolExecutor
    ) -> Iterator[_Loaded]:
        """Yield ``items`` in order with their rows loaded, the large batches ahead in ``pool``."""
        pending: deque[Future[LoadedRows] | _Loaded] = deque()

        def drain(max_pending: int) -> Iterator[_Loaded]:
            while pending:
                is_future = isinstance(first := pending[0], Future)
                if is_future and len(pending) <= max_pending and not first.done():  # type: ignore[union-attr]
                    return
                pending.popleft()
                yield first.result() if isinstance(first, Future) else first

        try:
            for item in items:
                if isinstance(item, RowBatch):
                    load = self._selector.prepare_rows(item)
                    is_large = item.row_count * len(item.schema.names) >= _MIN_THREAD_CELLS
                    pending.append(pool.submit(load) if is_large else load())
                else:
                    pending.append(item)
                yield from drain(0 if item is None else WORKER_COUNT)
        except SourceError:
            yield from drain(0)
            raise
        yield from drain(0)

    def _select_batches(self, items: Iterator[_Loaded]) -> Iterator[Batch]:
        """Select from the rows among ``items``, merged where that pays, and count all the rest."""
        parts: list[LoadedRows] = []
        cell_count, deadline = 0, 0.0

        def flush() -> Iterator[Batch]:
            ready, parts[:] = parts[:], []
            return self._selector.select_rows(merge_rows(ready)) if ready else iter(())

        try:
            for item in items:
                if parts and not (isinstance(item, LoadedRows) and can_merge(parts[-1], item)):
                    yield from flush()
                if isinstance(item, SkippedLines):
                    self._ledger.count_lines(item)
                elif isinstance(item, Diagnostic):
                    self._ledger.report(item)
                elif item is not None:
                    if not parts:
                        cell_count, deadline = 0, time.monotonic() + _MAX_MERGE_SECONDS
                    parts.append(item)
                    width = len(item.plan.number_columns)
                    cell_count += item.source.row_count * max(width, _CELLS_PER_GROUPED_ROW)
                    has_many_series = max(width, self._selector.group_count) >= WIDE_COLUMN_COUNT
                    if (
                        not has_many_series
                        or cell_count >= _MAX_MERGED_CELLS
                        or time.monotonic() > deadline
                    ):
                        yield from flush()
                yield Batch()
        except SourceError:
            yield from flush()
            raise
        yield from flush()


def _expand_items(
    items: Iterable[FormatItem | None],
) -> Iterator[RowBatch | SkippedLines | Diagnostic | None]:
    """Yield ``items``, with each callable replaced by what it gives when run in this thread."""
    for item in items:
        if not callable(item):
            yield item
            continue
        deferred: FormatItems = item()
        while True:
            with interruptible():
                inner = next(deferred, None)
            if inner is None:
                break
            yield from _expand_items([inner])


def _validate_options(options: ReadOptions, selection: Selection) -> ReadOptions:
    """Refuse options that exclude each other, and turn the delimiter's name into a character."""
    if options.binary:
        refuse_options(options, (*TEXT_OPTIONS, "sheet"), "--binary reads raw floats")
    if options.match:
        refuse_options(options, ("delimiter", "header"), "--match reads whole lines")
    if options.tool not in (None, NO_TOOL):
        refuse_options(options, ("match", "binary"), f"--from {options.tool} says how to read")
    if options.flatten and selection.extras:
        raise UsageError(
            "--flatten leaves no column for --control, --weights or --counts. Drop one."
        )
    try:
        "".encode(codecs.lookup(options.encoding or "utf-8").name)
    except LookupError, ValueError:
        raise UsageError(
            f"--encoding {options.encoding!r} is no text encoding. Try utf-8 or cp1252."
        ) from None
    if options.delimiter is None:
        return options
    delimiter = _DELIMITER_NAMES.get(options.delimiter.lower(), options.delimiter)
    if len(delimiter.encode()) != 1 or delimiter.isalnum() or delimiter in '"#.+-\r\0':
        raise UsageError(
            f"--delimiter {options.delimiter!r} cannot separate numbers. Give one ASCII character "
            "that is no part of a number, quote or comment, or one of tab, space and none."
        )
    return replace(options, delimiter=delimiter)
