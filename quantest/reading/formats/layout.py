"""The shape of one table in delimited text, and which records of a block have that shape."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from quantest.core.arrays import Bools
from quantest.reading.columns import find_named_column, is_positional
from quantest.reading.context import ColumnRequest
from quantest.reading.formats.dialect import Dialect, build_column_names
from quantest.reading.formats.fields import NO_DELIMITER, SPACE, Fields, split_record
from quantest.reading.formats.line_kinds import (
    NUMBER,
    WORD,
    classify_cell,
    classify_cells,
    has_total_label,
    is_blank,
    is_comment,
    is_row_like,
)
from quantest.reading.numbers import is_failure_word
from quantest.reading.rows import SkipReason
from quantest.reading.text_columns import TextColumn, are_digits, build_byte_table

_IS_NUMBER_PREFIX = build_byte_table(b"+-.$")
_MAX_CHECKED_VALUES = 32  # Of one line, to tell a row from text


class _LineKind(Enum):
    ROW = auto()
    IGNORED = auto()  # A blank line or a comment
    COMMENTED_ROW = auto()
    TEXT = auto()


class RecordClasses(NamedTuple):
    """Which records are rows, and the indices of the text lines and of the commented-out rows."""

    is_row: Bools
    text_indices: list[int]
    commented_indices: list[int]


@dataclass(frozen=True, eq=False)
class Layout:
    """One table. ``field_indices`` has the field of each column of the dialect's schema.

    ``skip_reason`` is set for a further table whose rows are not read.
    """

    dialect: Dialect
    header: Sequence[str]
    width: int | None
    value_indices: Sequence[int]
    field_indices: dict[str, int]
    skip_reason: SkipReason | None = None

    @classmethod
    def from_dialect(cls, dialect: Dialect) -> Layout:
        """Return the layout of the first table."""
        is_numbered = dialect.width is None and not dialect.is_list
        field_indices = {
            name: int(name) - (int(name) > 0) if is_numbered else index
            for index, name in enumerate(dialect.schema.names)
        }
        return cls(dialect, dialect.header, dialect.width, dialect.value_indices, field_indices)

    @property
    def delimiter(self) -> str:
        return SPACE if self.dialect.is_list else self.dialect.delimiter

    def classify_records(self, fields: Fields, *, keeps_blanks: bool) -> RecordClasses:
        """Classify each record. With ``keeps_blanks``, a blank line is a missing value."""
        records, counts = fields.records, fields.counts
        is_row = counts > 0 if self.width is None else counts == self.width
        if self.width and self.delimiter not in (SPACE, NO_DELIMITER) and not is_row.all():
            is_last_empty = records.data[records.ends - 1] == ord(self.delimiter)
            is_row |= (counts == self.width + 1) & is_last_empty
        if self.value_indices:
            is_row &= _find_values(fields.get_column(self.value_indices[0], slice(None)))
        if fields.has_hash:
            is_row &= records.data[records.starts] != ord("#")
        kinds = {}
        for index in np.flatnonzero(~is_row).tolist():
            kinds[index] = self._classify_line(fields.get_record(index), keeps_blanks=keeps_blanks)
            is_row[index] = kinds[index] is _LineKind.ROW
        # Totals have the shape of rows. Those that end a run of rows are left for the gap to judge.
        ends = [index for index, kind in kinds.items() if kind is _LineKind.TEXT]
        for end in (*ends, is_row.size) if self.width != 1 else ():
            for index in reversed(range(end)):
                is_total = is_row[index] and self.may_be_total(fields.get_record(index))
                if is_total:
                    is_row[index], kinds[index] = False, _LineKind.TEXT
                elif is_row[index] or kinds[index] is _LineKind.TEXT:
                    break
        return RecordClasses(
            is_row,
            sorted(index for index, kind in kinds.items() if kind is _LineKind.TEXT),
            [index for index, kind in kinds.items() if kind is _LineKind.COMMENTED_ROW],
        )

    def has_width(self, line: str) -> bool:
        """Return whether ``line`` has the fields of a row, apart from empty ones at its end."""
        cells = split_record(line, self.delimiter)
        return self.width is None or (len(cells) >= self.width and not any(cells[self.width :]))

    def may_be_total(self, line: str) -> bool:
        """Return whether the row ``line`` could sum up the table, going by its first cells."""
        cells = split_record(line, self.delimiter)
        if has_total_label(cells):
            return not self.dialect.has_total_labels
        if not cells[0]:
            return not self.dialect.has_empty_labels
        is_label = classify_cell(cells[0]) == WORD and not is_failure_word(cells[0])
        return is_label and 0 in self.value_indices

    def may_be_damaged_row(self, line: str) -> bool:
        """Return whether ``line``, which directly follows the rows, is more like them than text."""
        if self.delimiter in (SPACE, NO_DELIMITER) and not self.dialect.is_list:
            return is_row_like(line, SPACE)
        kinds = classify_cells(split_record(line, self.delimiter))
        return (
            2 * kinds.count(NUMBER) >= len(kinds)
            if self.dialect.is_list
            else self.has_width(line) or NUMBER in kinds
        )

    def is_new_header(self, line: str, next_line: str, *, follows_row: bool) -> bool:
        """Return whether ``line`` heads a further table, whose first row is ``next_line``."""
        cells, row = split_record(line, self.delimiter), split_record(next_line, self.delimiter)
        if len(cells) != len(row) or len(cells) < 2 or NUMBER not in classify_cells(row):
            return False
        if cells[0].endswith(":") and is_failure_word(cells[0][:-1]):
            return False
        if classify_cells(cells).strip("m") != WORD * len(list(filter(None, cells))):
            return False
        # Among rows of its own width, a line of words is more likely a message or a bad row.
        is_message = follows_row or any(is_failure_word(cell.rstrip(":")) for cell in cells)
        return not (self.has_width(line) and is_message) or not set(self.header).isdisjoint(cells)

    def build_next_layout(self, line: str, next_line: str, request: ColumnRequest) -> Layout:
        """Return the layout of the table under the header ``line``. ``self`` is the first table.

        That table continues this one if it has the requested columns, this one's first column,
        and mostly the same names. Otherwise it is unread if it may hold values that were asked for.
        """
        header, schema = split_record(line, self.delimiter), self.dialect.schema
        names = build_column_names(header, len(header))
        kinds = classify_cells(split_record(next_line, self.delimiter))
        value_indices = [index for index, kind in enumerate(kinds) if kind == NUMBER]
        shared = {name: index for index, name in enumerate(names) if name in self.field_indices}
        requested = {find_named_column(name, schema.names, {}) for name in request.names} - {None}
        values = set(schema.numeric) if request.reads_all else requested
        is_similar = schema.names[0] in shared and 2 * len(shared) > len({*names, *schema.names})
        skip_reason: SkipReason | None = SkipReason.TEXT
        is_by_number = any(map(is_positional, request.names))
        if is_similar and shared.keys() >= values | requested and not is_by_number:
            skip_reason = None
        elif values & shared.keys() or self.has_width(line):
            is_alike = set(value_indices) == set(self.value_indices) or not schema.has_header
            skip_reason = (
                SkipReason.UNREAD_TABLE if values & shared.keys() or is_alike else skip_reason
            )
        return Layout(self.dialect, header, len(header), value_indices, shared, skip_reason)

    def _classify_line(self, line: str, *, keeps_blanks: bool) -> _LineKind:
        """Classify a line that is not plainly a row."""
        if is_blank(line):
            is_missing_value = self.width == 1 and (keeps_blanks or line == '""')
            return _LineKind.ROW if is_missing_value else _LineKind.IGNORED
        cells = split_record(line, self.delimiter)
        indices = self.value_indices[:_MAX_CHECKED_VALUES]
        values = [cells[index] for index in indices if -len(cells) <= index < len(cells)]
        word_count = sum(classify_cell(v) == WORD and not is_failure_word(v) for v in values)
        is_row = self.has_width(line) and 2 * word_count <= len(values)
        if is_comment(line):
            is_row &= len(cells) > 1 and cells[0].strip("#")[:1] not in ("", " ") and bool(values)
            return _LineKind.COMMENTED_ROW if is_row else _LineKind.IGNORED
        return _LineKind.ROW if is_row and cells != self.header else _LineKind.TEXT


def _find_values(column: TextColumn) -> Bools:
    """Return which cells start as a number does, or spell a value or a missing one otherwise."""
    data, starts = column.data, column.starts
    is_value = are_digits(data.take(starts))
    if not is_value.all():
        has_prefix = _IS_NUMBER_PREFIX.take(data.take(starts))
        is_value |= has_prefix & are_digits(data.take(starts + 1, mode="clip"))
        others = column[~is_value].to_coded()
        is_value[~is_value] = others.test_cells(lambda cell: cell and classify_cell(cell) != WORD)
    return is_value
