"""Splits a block of delimited text into fields, as offsets into the block.

Arrow's CSV reader copies every field, and drops the lines of another width without their numbers.
Offsets keep each line available to be classified, and Arrow converts the cells where they lie.
"""

import csv
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from quantest.core.arrays import Bools, Ints
from quantest.reading.text_columns import (
    RowIndex,
    TextColumn,
    build_byte_table,
    find_bytes,
    find_flags,
)

SPACE = " "  # Any run of spaces and tabs
NO_DELIMITER = "\n"
_QUOTE, _LINE_FEED, _SPACE, _COMMA = b'"\n ,'


@dataclass(frozen=True)
class Fields:
    """The fields of each record of a block. A record is a line, unless quotes hold a line feed.

    Attributes
    ----------
    cells, records
        Every field in order, and every record. An unfinished last record is in neither.
    first_indices, counts
        For each record, the index of its first field in ``cells`` and its number of fields.
    line_offsets
        The number of lines ahead of each record, and then that of all of them.
    has_padding, has_quotes, has_hash
        Whether the block has any space that is no delimiter, any quote, and any #.
    """

    cells: TextColumn
    records: TextColumn
    first_indices: Ints
    counts: Ints
    line_offsets: Ints
    has_padding: bool
    has_quotes: bool
    has_hash: bool

    @cached_property
    def uniform_count(self) -> int:
        """The number of fields if every record has as many, and otherwise 0."""
        is_uniform = self.counts.size and self.counts.min() == self.counts.max()
        return int(self.counts[0]) if is_uniform else 0

    def get_column(self, index: int, rows: RowIndex) -> TextColumn:
        """Return the field at ``index`` of the records ``rows``, empty where a record is too short.

        A negative ``index`` counts from the end of each record.
        """
        if isinstance(rows, slice) and (width := self.uniform_count) > index >= 0:
            return self.get_cells(slice(index, self.counts.size * width, width))
        counts, first_indices = self.counts[rows], self.first_indices[rows]
        indices = first_indices + (index if index >= 0 else counts + index)
        if (is_present := counts > (index if index >= 0 else ~index)).all():
            return self.get_cells(indices)
        starts = self.records.ends[rows].copy()
        ends, present = starts.copy(), self.get_cells(indices[is_present])
        starts[is_present], ends[is_present] = present.starts, present.ends
        return TextColumn(present.block, starts, ends)

    def get_cells(self, indices: RowIndex) -> TextColumn:
        """Return the fields at ``indices``, without their padding and enclosing quotes."""
        column = self.cells[indices]
        if not (self.has_padding or self.has_quotes):
            return column
        # A lookup would copy strided offsets each time.
        data, starts, ends = column.data, column.starts.copy(), column.ends.copy()
        if self.has_padding:
            while (is_padded := (data.take(starts) == _SPACE) & (starts < ends)).any():
                starts += is_padded
            while (is_padded := (data.take(ends - 1) == _SPACE) & (starts < ends)).any():
                ends -= is_padded
        if self.has_quotes:
            is_quoted = (
                (data.take(starts) == _QUOTE)
                & (data.take(ends - 1) == _QUOTE)
                & (ends - starts > 1)
            )
            starts, ends = starts + is_quoted, ends - is_quoted
        return TextColumn(column.block, starts, ends)

    def get_text_from(self, index: int) -> bytes:
        """Return the block from the record at ``index`` on, with any text after the last record."""
        return self.cells.block[self.records.ends[index - 1] + 1 if index else 0 :]

    def get_record(self, index: int) -> str:
        record = self.records.block[self.records.starts[index] : self.records.ends[index]]
        return record.decode(errors="replace")


def split_fields(block: bytes, delimiter: str) -> Fields:
    """Split ``block``, which ends with a line feed, at each ``delimiter`` outside quotes."""
    data = np.frombuffer(block, np.uint8)
    separators = b" \t\n" if delimiter == SPACE else delimiter.encode() + b"\n"
    # One comparison finds every line feed, tab, space, quote and #, and most often the delimiter.
    flags = data <= (_LINE_FEED if delimiter == SPACE else _COMMA)
    offsets = find_flags(flags if ord(delimiter) <= _COMMA else flags | (data == ord(delimiter)))
    marks = data.take(offsets)
    is_line_feed, symbols = marks == _LINE_FEED, block if delimiter == SPACE else marks.tobytes()
    is_end = is_line_feed | (marks == ord(delimiter))
    if has_quotes := b'"' in symbols:
        quote_states = _find_quote_states(block, separators)
        is_end &= ~quote_states.take(offsets)
    ends = offsets if is_end.all() else offsets[is_end]
    # Record i has the fields from boundaries[i] up to boundaries[i + 1].
    if delimiter == SPACE:
        is_separator = (data <= _SPACE) & ~quote_states if has_quotes else data <= _SPACE
        edges = find_flags(np.diff(is_separator, prepend=True))
        record_ends, starts, ends = ends, edges[:-1:2], edges[1::2]
        boundaries = np.append(0, starts.searchsorted(record_ends))
    elif delimiter == NO_DELIMITER:
        record_ends, starts, boundaries = ends, _get_starts(ends), np.arange(ends.size + 1)
    else:
        last_indices = find_flags(is_line_feed if ends is offsets else is_line_feed[is_end])
        record_ends, starts = ends.take(last_indices), _get_starts(ends)
        boundaries = np.append(0, last_indices + 1)
    line_offsets = np.arange(record_ends.size + 1)
    if has_quotes and np.count_nonzero(is_line_feed) > record_ends.size:
        line_offsets[1:] = offsets[is_line_feed].searchsorted(record_ends) + 1
    record_starts = starts if delimiter == NO_DELIMITER else _get_starts(record_ends)
    return Fields(
        TextColumn(block, starts, ends),
        TextColumn(block, record_starts, record_ends),
        boundaries[:-1],
        np.diff(boundaries),
        line_offsets,
        has_padding=delimiter != SPACE and b" " in symbols,
        has_quotes=has_quotes,
        has_hash=b"#" in symbols,
    )


def split_record(record: str, delimiter: str) -> list[str]:
    """Split one record into stripped, unquoted fields."""
    if '"' not in record:
        cells = record.split(None if delimiter == SPACE else delimiter)
    else:
        record = " ".join(record.split()) if delimiter == SPACE else record.replace("\n", " ")
        separator = "\0" if delimiter == NO_DELIMITER else delimiter
        try:
            cells = next(csv.reader([record], delimiter=separator, skipinitialspace=True))
        except csv.Error:  # A field is longer than the module's limit.
            cells = [record]
    return [cell.strip() for cell in cells]


def _get_starts(ends: Ints) -> Ints:
    """Return where consecutive spans start, if one separator lies between each two."""
    starts = np.empty_like(ends)
    starts[:1] = 0
    np.add(ends[:-1], 1, out=starts[1:])
    return starts


def _find_quote_states(block: bytes, separators: bytes) -> Bools:
    """Return for each byte of ``block`` whether it is inside a quoted field.

    An even run of quotes changes nothing. An odd run that follows a separator toggles the state.
    Any other odd run either closes a field or is literal text, as in 5" disk, so it clears it.
    """
    data, runs = np.frombuffer(block, np.uint8), find_bytes(block, b'"')
    if (is_run_start := np.diff(runs, prepend=-2) != 1).size > np.count_nonzero(is_run_start):
        run_starts = np.flatnonzero(is_run_start)
        runs = runs.take(run_starts[np.diff(run_starts, append=runs.size) % 2 == 1])
    is_separator, previous = build_byte_table(separators), data.take(runs - 1)
    toggles = is_separator.take(previous)
    if b" " in block:
        toggles |= (previous == _SPACE) & is_separator.take(data.take(runs - 2))
    if b"#" in block:  # A comment may hold an unbalanced quote.
        line_starts = np.append(0, find_bytes(block, b"\n") + 1)
        toggles &= data[line_starts[line_starts.searchsorted(runs, "right") - 1]] != ord("#")
    states = np.append(False, toggles)
    if (toggles[1:] & toggles[:-1]).any():
        counts = toggles.cumsum()
        states[1:] = (counts - np.maximum.accumulate(np.where(toggles, 0, counts))) % 2 == 1
    return states.repeat(np.diff(runs, prepend=0, append=len(block)))
