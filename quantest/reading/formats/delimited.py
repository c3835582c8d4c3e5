"""Parses delimited text block by block, and accounts for every line that is no row.

A run of text lines between rows is a gap, and what follows a gap decides what it is. A header or
the end of the input makes it a footer. A further row makes its lines invalid.
"""

import re
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from quantest.core.arrays import Bools, Ints
from quantest.errors import SourceError
from quantest.reading.columns import format_name_list
from quantest.reading.context import FormatContext
from quantest.reading.formats.dialect import (
    Dialect,
    detect_dialect,
    explain_missing_table,
    is_over_head_limit,
    is_unit_row,
)
from quantest.reading.formats.fields import NO_DELIMITER, SPACE, Fields, split_fields, split_record
from quantest.reading.formats.layout import Layout, RecordClasses
from quantest.reading.formats.line_kinds import (
    MAX_TEXT_LINES,
    classify_text_line,
    has_total_label,
    is_blank,
    is_comment,
    iter_preamble,
)
from quantest.reading.rows import (
    FormatItem,
    FormatItems,
    LazyColumns,
    RowBatch,
    SkippedLines,
    SkipReason,
)
from quantest.reading.text_columns import TextColumn
from quantest.reading.text_stream import MAX_HEAD_BYTES, MAX_LINE_BYTES, TextStream

_INLINE_COMMENT = rb"(?<=\S)[ \t]+#(?: .*)?(?=\n)"


class FieldColumns(LazyColumns):
    """The columns of the records ``rows`` of a block. ``indices`` has the field of each name."""

    def __init__(self, fields: Fields, rows: Ints, indices: dict[str, int]) -> None:
        selection = slice(None) if rows.size == fields.counts.size else rows
        super().__init__(indices, lambda name: fields.get_column(indices[name], selection))
        self._fields, self._rows, self._indices = fields, rows, indices

    def interleave(self, names: Sequence[str]) -> TextColumn | None:
        """Return the cells of ``names`` row by row as one column, unless some record lacks one."""
        indices = np.array([self._indices.get(name, -1) for name in names])
        if indices.min() < 0 or indices.max() >= self._fields.counts[self._rows].min():
            return None
        first_indices = self._fields.first_indices[self._rows]
        return self._fields.get_cells((first_indices[:, None] + indices).ravel())


def find_dialect(text: TextStream, context: FormatContext) -> Dialect | None:
    """Return the dialect if the head of ``text`` shows it. Raise if no more text can show one."""
    previous = context.shared_state.get(__name__)
    if len(text.head) > MAX_HEAD_BYTES:
        raise explain_missing_table(text.head, text.label)
    dialect = detect_dialect(text.head or b"\n", context, previous, is_complete=text.is_exhausted)
    context.shared_state[__name__] = previous or dialect
    is_hopeless = text.is_exhausted and context.is_whole_input and text.head.strip()
    if dialect is None and text.head:
        text.check_line_length(text.head, text.first_line_number)
        if is_hopeless or is_over_head_limit(text.head):
            raise explain_missing_table(text.head, text.label)
    return dialect


def read_delimited(text: TextStream, context: FormatContext) -> FormatItems:
    """Wait until ``text`` shows its dialect, and parse it."""
    while (dialect := find_dialect(text, context)) is None:
        if text.is_exhausted:
            return
        text.extend_head()
    yield from DelimitedParser(text, dialect, context).read_batches()


def _is_overlong(record: bytes) -> bool:
    return len(record) > MAX_LINE_BYTES or record.count(b"\n") > MAX_TEXT_LINES


@dataclass
class _Segment:
    """The records from ``start`` to ``end`` of a block, which belong to one table."""

    fields: Fields
    layout: Layout
    is_row: Bools
    start: int
    end: int
    total_indices: list[int] = field(default_factory=list)
    skipped: list[SkippedLines] = field(default_factory=list)


class DelimitedParser:
    """Yields the rows of the table that ``dialect`` describes, and of those that continue it."""

    def __init__(self, text: TextStream, dialect: Dialect, context: FormatContext) -> None:
        self._text, self._dialect, self._context = text, dialect, context
        self._layout = self._first_layout = Layout.from_dialect(dialect)
        self._delimiter = self._layout.delimiter
        self._layouts = {tuple(dialect.header): self._layout}  # By the cells of their headers
        self._line_number = self._get_head_line_number(dialect.data_start)  # Of the next block
        self._header_line_number = self._line_number - 1 if dialect.header else -1
        self._follows_blank = False  # The previous block ended with a blank line or a comment.

    def read_batches(self) -> FormatItems:
        """Yield the rows and the skipped lines, in order."""
        text, dialect = self._text, self._dialect
        yield from iter_preamble(text.head[: dialect.preamble_end], text.first_line_number)
        if unread := dialect.unread_lines:
            line_number = self._get_head_line_number(unread[0].start)
            yield SkippedLines(SkipReason.UNREAD_TABLE, len(unread), line_number, unread[0].text)
        remainder = b""
        for fields in map(self._split_block, self._iter_blocks()):
            block = remainder + fields.cells.block
            text.check_line_length(block, self._line_number)
            fields = split_fields(block, self._delimiter) if remainder else fields
            remainder = yield from self._parse_block(fields, is_last=False)
        while remainder:
            fields = split_fields(remainder, self._delimiter)
            remainder = yield from self._parse_block(fields, is_last=True)

    def _get_head_line_number(self, offset: int) -> int:
        return self._text.first_line_number + self._text.head.count(b"\n", 0, offset)

    def _get_line_number(self, fields: Fields, index: int) -> int:
        return self._line_number + int(fields.line_offsets[index])

    def _iter_blocks(self) -> Iterator[bytes]:
        """Yield the blocks of rows. A list's overlong line is broken between two of its values."""
        remainder = b""
        for block in self._text.iter_blocks(self._dialect.data_start):
            block, remainder = remainder + block, b""
            if self._dialect.is_list and not block.endswith(b"\n"):
                end = max(block.rfind(each.encode()) for each in (SPACE, self._dialect.delimiter))
                block, remainder = (block[:end] + b"\n", block[end:]) if end > 0 else (block, b"")
            yield block

    def _split_block(self, block: bytes) -> Fields:
        """Delete the text that is no part of any field, and split the rest."""
        dialect = self._dialect
        if dialect.noise_pattern:
            block = re.sub(dialect.noise_pattern.encode(), b"", block)
        if self._delimiter in (SPACE, NO_DELIMITER) and b"#" in block:
            block = re.sub(_INLINE_COMMENT, b"", block)
        if dialect.is_list and dialect.delimiter != SPACE:
            delimiter = dialect.delimiter.encode()
            block = block.replace(2 * delimiter, b" NaN ").replace(delimiter, b" ")
        return split_fields(block, self._delimiter)

    def _parse_block(self, fields: Fields, *, is_last: bool) -> Generator[FormatItem, None, bytes]:
        """Parse the records of a block, and return the text that has to wait for the next."""
        classes: dict[Layout, RecordClasses] = {}
        is_last |= _is_overlong(fields.get_text_from(fields.counts.size))  # An open quote
        start, layout = 0, None
        while layout is not self._layout:
            layout = self._layout
            if layout not in classes:
                keeps_blanks = self._context.options.paired
                classes[layout] = layout.classify_records(fields, keeps_blanks=keeps_blanks)
            segment = _Segment(fields, layout, classes[layout].is_row, start, fields.counts.size)
            try:
                self._resolve_gaps(segment, classes[layout].text_indices, is_last=is_last)
            except SourceError:
                yield from self._emit_segment(segment, ())
                raise
            yield from self._emit_segment(segment, classes[layout].commented_indices)
            start = segment.end
        self._line_number = self._get_line_number(fields, start)
        if start:
            last_line = fields.get_record(start - 1)
            self._follows_blank = is_blank(last_line) or is_comment(last_line)
        remainder = fields.get_text_from(start)
        if remainder and start == fields.counts.size and is_last:
            line, _, remainder = remainder.partition(b"\n")
            problem = (
                f"has a quote that is not closed within the limit of {MAX_TEXT_LINES:,} lines."
            )
            yield self._context.reject_line(self._line_number, line.decode(), problem)
            self._line_number += 1
        return remainder

    def _resolve_gaps(self, segment: _Segment, text_indices: list[int], *, is_last: bool) -> None:
        """Judge each gap, and end ``segment`` early at another table or at a gap that is open."""
        if not (indices := [index for index in text_indices if index >= segment.start]):
            return
        row_indices = np.append(-1, np.flatnonzero(segment.is_row))
        previous_rows = row_indices[row_indices.searchsorted(indices) - 1].tolist()
        for previous_row, pairs in groupby(
            zip(previous_rows, indices, strict=True), lambda p: p[0]
        ):
            gap, first = [index for _, index in pairs], max(previous_row + 1, segment.start)
            first -= not first and self._follows_blank
            while (header := self._find_header(segment, gap, first)) is not None:
                self._resolve_footer(segment, gap[: gap.index(header) + 1], first, is_last=False)
                self._header_line_number = self._get_line_number(segment.fields, header)
                gap, first = gap[gap.index(header) + 1 :], header + 1
                if self._layout is not segment.layout:
                    segment.end = first
                    return
            is_open = previous_row == row_indices[-1]
            if is_open and is_last:
                self._resolve_footer(segment, gap, first, is_last=True)
            elif is_open and gap and segment.end - first <= MAX_TEXT_LINES:
                segment.end = max(first, 0)
            else:
                self._resolve_interruption(segment, gap)

    def _find_header(self, segment: _Segment, gap: list[int], first: int) -> int | None:
        """Return the first line of ``gap`` that is a header, and make its table the current one."""
        fields = segment.fields
        for index in gap:
            line = fields.get_record(index)
            cells = tuple(split_record(line, self._delimiter))
            following = map(fields.get_record, range(index + 1, min(index + 3, fields.counts.size)))
            next_line = next((each for each in following if not is_blank(each)), "")
            if cells not in self._layouts:
                if not segment.layout.is_new_header(line, next_line, follows_row=index == first):
                    continue
                request = self._context.request
                self._layouts[cells] = self._first_layout.build_next_layout(
                    line, next_line, request
                )
            self._layout = self._layouts[cells]
            return index
        return None

    def _resolve_footer(
        self, segment: _Segment, gap: list[int], first: int, *, is_last: bool
    ) -> None:
        """Judge text that no row of the table follows. ``first`` is the record after the rows."""
        layout = segment.layout
        for index in gap:
            line = segment.fields.get_record(index)
            is_header = index == gap[-1] and not is_last
            follows_rows = index == first and not (is_header or layout.skip_reason)
            if has_total_label(split_record(line, self._delimiter)):
                self._skip_line(segment, index, SkipReason.TEXT)
            elif follows_rows and layout.has_width(line) and layout.may_be_damaged_row(line):
                first += 1
                if layout.may_be_total(line):
                    segment.total_indices.append(index)
                else:
                    segment.is_row[index] = True
            elif follows_rows and is_last and layout.may_be_damaged_row(line):
                self._resolve_interruption(segment, [index])
            else:
                self._skip_line(segment, index, SkipReason.TEXT if is_header else None)

    def _resolve_interruption(self, segment: _Segment, gap: list[int]) -> None:
        """Judge text between rows. A line of the right width is a row with a bad value."""
        layout = segment.layout
        for index in gap:
            line = segment.fields.get_record(index)
            line_number = self._get_line_number(segment.fields, index)
            if line_number == self._header_line_number + 1 and is_unit_row(line, self._delimiter):
                self._skip_line(segment, index, SkipReason.PREAMBLE)
            elif layout.skip_reason:
                self._skip_line(segment, index, None)
            elif layout.has_width(line) and len(gap) <= MAX_TEXT_LINES:
                segment.is_row[index] = True
            else:
                field_count = len(split_record(line, self._delimiter))
                problem = f"has the width {field_count}, but the table has {layout.width} fields."
                if len(gap) > MAX_TEXT_LINES:
                    problem = f"starts more text than the limit of {MAX_TEXT_LINES:,} lines."
                elif layout.header:
                    problem += f" Its columns are {format_name_list(layout.header)}."
                else:
                    problem += " If the lines list values of one quantity, use --flatten."
                end, segment.end = segment.end, index  # An error keeps the rows ahead of it.
                segment.skipped.append(self._context.reject_line(line_number, line, problem))
                segment.end = end

    def _skip_line(self, segment: _Segment, index: int, reason: SkipReason | None) -> None:
        """Count a line as skipped. With no ``reason``, its text shows whether it is unread."""
        line_number = self._get_line_number(segment.fields, index)
        skipped = classify_text_line(line_number, segment.fields.get_record(index), self._delimiter)
        is_other_table = segment.layout.skip_reason and skipped.reason is SkipReason.UNREAD_TABLE
        if is_other_table and not self._first_layout.has_width(skipped.text):
            reason = segment.layout.skip_reason
        segment.skipped.append(skipped._replace(reason=reason or skipped.reason))

    def _emit_segment(self, segment: _Segment, commented_indices: Sequence[int]) -> FormatItems:
        """Yield the rows of ``segment``, and then the lines that it skips."""
        fields, start, end = segment.fields, segment.start, segment.end
        rows = np.flatnonzero(segment.is_row[start:end]) + start
        if rows.size and (reason := segment.layout.skip_reason):
            line_number = self._get_line_number(fields, int(rows[0]))
            yield SkippedLines(reason, rows.size, line_number, fields.get_record(int(rows[0])))
            rows = rows[:0]
        parts = np.split(rows, rows.searchsorted(segment.total_indices))
        for part, total_index in zip(parts, [*segment.total_indices, None], strict=True):
            if part.size:
                yield self._build_batch(segment, part)
            if total_index is not None:
                yield replace(
                    self._build_batch(segment, np.array([total_index])), may_be_total=True
                )
        for index in (index for index in commented_indices if start <= index < end):
            self._skip_line(segment, index, SkipReason.COMMENTED_ROW)
        yield from segment.skipped

    def _build_batch(self, segment: _Segment, rows: Ints) -> RowBatch:
        fields, schema = segment.fields, self._dialect.schema
        offsets = (
            fields.line_offsets[:-1]
            if rows.size == fields.counts.size
            else fields.line_offsets[rows]
        )
        line_numbers = offsets + self._line_number
        if not self._dialect.is_list:
            columns = FieldColumns(fields, rows, segment.layout.field_indices)
            return RowBatch(schema, columns, rows.size, line_numbers)
        is_row = np.zeros(fields.counts.size, np.bool_)
        is_row[rows] = True
        cells = fields.get_cells(np.flatnonzero(is_row.repeat(fields.counts)))
        line_numbers = line_numbers.repeat(fields.counts[rows])
        return RowBatch(schema, {schema.names[0]: cells}, cells.size, line_numbers)
