"""Finds the table in the first lines of a text: its delimiter, its header and its first rows."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple

from quantest.core.units import duration_unit
from quantest.reading.columns import normalize_name
from quantest.reading.formats.fields import NO_DELIMITER, SPACE, split_record
from quantest.reading.formats.line_kinds import (
    MAX_TEXT_LINES,
    MISSING,
    NUMBER,
    QUANTITY,
    WORD,
    classify_cells,
    is_blank,
    is_comment,
)
from quantest.reading.numbers import is_failure_word

DELIMITERS = ("\t", ";", "|", ",", SPACE, NO_DELIMITER)  # In order of preference
SAMPLE_ROW_COUNT = 100  # A table with so many rows, or so many cells, ends the search.
_SAMPLE_CELL_COUNT = 5000
_MAX_HEADER_DISTANCE = 6  # In lines above the first row
_SETTINGS_DISCOUNT = 4  # So many rows that may be settings weigh as much as one other row.


class Line(NamedTuple):
    """A line of the head, which spans ``start`` to ``end`` in bytes, split by one delimiter."""

    start: int
    end: int
    text: str
    cells: Sequence[str] = ()
    kinds: str = ""

    def split(self, delimiter: str) -> Line:
        text = self.text.lstrip("# ") if is_comment(self.text) else self.text
        if delimiter in (SPACE, NO_DELIMITER):
            text = text.partition(" # ")[0]
        cells = split_record(text, delimiter)
        return self._replace(cells=cells, kinds=classify_cells(cells))

    def has_name(self, names: Collection[str]) -> bool:
        """Return whether a cell is one of ``names``, which are case-folded."""
        return any(normalize_name(cell).casefold() in names for cell in self.cells)


@dataclass
class Table:
    """Lines of one width that hold values, and the header above them."""

    delimiter: str
    header: Line | None
    rows: list[Line] = field(default_factory=list)

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    @property
    def is_sampled(self) -> bool:
        """Whether it has enough rows for any question about its layout."""
        row_count = len(self.rows)
        is_large = row_count > 2 and row_count * self.width >= _SAMPLE_CELL_COUNT
        return is_large or row_count >= SAMPLE_ROW_COUNT

    @property
    def may_be_settings(self) -> bool:
        """Whether it resembles a banner: headerless, with distinct labels or no bare number."""
        if self.header is not None:
            return False
        labels = [
            tuple(cell for cell, kind in zip(row.cells, row.kinds, strict=True) if kind == WORD)
            for row in self.rows
        ]
        has_distinct_labels = all(labels) and len(set(labels)) == len(labels)
        return has_distinct_labels or not any(NUMBER in row.kinds for row in self.rows)

    @property
    def min_row_count(self) -> int:
        """The number of rows after which further lines are unlikely to show another table."""
        has_words = WORD in self.rows[0].kinds
        if self.may_be_settings:
            return 32
        if self.header is not None or self.width == 1:
            return 1 + has_words
        return 2 + has_words

    def has_name(self, names: Collection[str]) -> bool:
        return self.header is not None and self.header.has_name(names)

    def get_kinds(self, index: int) -> str:
        """Return the kinds of the cells in the column at ``index``."""
        return "".join(row.kinds[index] for row in self.rows)


def find_tables(
    lines: Iterable[Line], delimiters: Sequence[str], names: Collection[str]
) -> list[Table]:
    """List the tables that each of ``delimiters`` makes of ``lines``, in order of their starts.

    ``names`` are the case-folded column names that the options mention.
    """
    tables: list[Table] = []
    latest: dict[tuple[str, int], Table] = {}
    previous: list[Line] = []
    text_line_count = 0
    for line in lines:
        if is_blank(line.text):
            continue
        for delimiter in () if is_comment(line.text) else delimiters:
            if not _is_row(row := line.split(delimiter), delimiter, len(delimiters) > 1):
                continue
            table = latest.get((delimiter, len(row.cells)))
            failed_count = 0 if table else _count_failed_rows(previous, row, delimiter)
            end = len(previous) - failed_count
            above = previous[max(0, end - _MAX_HEADER_DISTANCE) : end]
            above = [each for each in above if not table or each.start > table.rows[-1].start]
            header = _find_header(above, row, delimiter, names)
            if table is None or (header and _starts_new_table(header, table)):
                tables.append(table := Table(delimiter, header))
                latest[delimiter, len(row.cells)] = table
            if failed_count and not header:  # The data start there.
                table.rows.append(previous[end].split(delimiter))
            table.rows.append(row)
        previous.append(line)
        text_line_count += not is_comment(line.text)
        is_sampled = any(table.is_sampled for table in latest.values())
        if is_sampled or text_line_count > MAX_TEXT_LINES + SAMPLE_ROW_COUNT:
            break
    return tables


def choose_table(tables: Sequence[Table], names: Collection[str], *, prefer_long: bool) -> Table:
    """Choose the table that holds the data.

    It is the first that has one of ``names``, or else the first that is no list of settings.
    With ``prefer_long``, any table that is under half as long as another is taken for such a list.
    """

    def get_weight(table: Table) -> float:
        return len(table.rows) / (_SETTINGS_DISCOUNT if table.may_be_settings else 1)

    def is_data(table: Table) -> bool:
        if table.may_be_settings or get_weight(table) == max_weight:
            return get_weight(table) == max_weight
        if prefer_long:
            return 2 * len(table.rows) > max_weight
        return len(table.rows) >= table.min_row_count

    def rank_reading(table: Table) -> tuple[bool, bool, bool, int]:
        has_header = table.width > 1 and table.header is not None
        has_units = table.width == 1 and QUANTITY in table.get_kinds(0)
        is_complete = 2 * len(table.rows) > max(len(each.rows) for each in readings)
        order = DELIMITERS.index(table.delimiter) if table.delimiter in DELIMITERS else 0
        return is_complete, has_header, has_units, -order

    tables = [table for table in tables if table.has_name(names)] or tables
    max_weight = max(map(get_weight, tables))
    first = next(table for table in tables if table.has_name(names) or is_data(table))
    starts = {row.start for row in first.rows}
    readings = [table for table in tables if any(row.start in starts for row in table.rows)]
    return max(readings, key=rank_reading)


def _is_row(line: Line, delimiter: str, is_guessing: bool) -> bool:
    """Return whether ``line`` holds a value, and shows no sign of another delimiter."""
    if delimiter == NO_DELIMITER:
        return line.kinds != WORD
    if NUMBER not in line.kinds and QUANTITY not in line.kinds:
        return False
    if not is_guessing:
        return True
    words = [cell for cell, kind in zip(line.cells, line.kinds, strict=True) if kind == WORD]
    if delimiter == SPACE:
        is_misread = any(re.fullmatch(r"\||[-+\d.e]+[,;]", word) for word in words)
    else:
        is_misread = any(set(classify_cells(word.split())) == {NUMBER} for word in words)
    return len(line.cells) > 1 and not is_misread


def _count_failed_rows(previous: Sequence[Line], row: Line, delimiter: str) -> int:
    """Count the last of the ``previous`` lines that are like ``row``, but have no values.

    One such line may be a header or a title, and does not count.
    """

    def is_failed_row(line: Line) -> bool:
        if is_comment(line.text) or len((line := line.split(delimiter)).cells) != len(row.cells):
            return False
        return NUMBER not in line.kinds and all(
            own == MISSING or is_failure_word(cell) or kind not in (NUMBER, QUANTITY)
            for cell, own, kind in zip(line.cells, line.kinds, row.kinds, strict=True)
        )

    count = sum(1 for _ in takewhile(is_failed_row, reversed(previous)))
    return count if count > 1 else 0


def _find_header(
    above: Sequence[Line], row: Line, delimiter: str, names: Collection[str]
) -> Line | None:
    """Find the header of ``row`` among the lines ``above`` it."""
    candidates, is_above_text = [], False
    for line in reversed(above):
        line = line.split(delimiter)
        if not is_comment(line.text) and NUMBER in line.kinds and not line.has_name(names):
            continue
        is_adjacent = line.start == above[-1].start or not is_comment(line.text)
        if is_adjacent and _fits_row(line, row, delimiter, names):
            if line.has_name(names) or not is_above_text:
                candidates.append(line)
        elif delimiter == SPACE and not is_comment(line.text):
            is_above_text = True  # Any line of a banner may have as many words as a row has fields.

    def rank_candidate(line: Line) -> tuple[bool, bool, int, int]:
        filled = list(filter(None, line.cells))
        is_units = all(duration_unit(cell) or re.match(r"[(\[%]", cell) for cell in filled)
        is_data = any(
            kind == NUMBER and is_failure_word(cell)
            for cell, kind in zip(line.cells, row.kinds, strict=False)
        )
        is_only_line = len(row.cells) == 1
        # Any title has the width of a single column, but seldom that of a delimited table.
        order = line.start if is_only_line or delimiter == SPACE else -line.start
        is_name = not (is_data or is_comment(line.text) or (is_units and not is_only_line))
        return line.has_name(names), is_name, len(filled), order

    return max(candidates, key=rank_candidate, default=None)


def _fits_row(line: Line, row: Line, delimiter: str, names: Collection[str]) -> bool:
    """Return whether ``line`` could be the header of ``row``."""
    if is_comment(line.text) and not line.has_name(names):
        is_name_list = all(re.fullmatch(r"[^\W\d][^=:]*", cell) for cell in line.cells)
        is_delimited = delimiter not in (SPACE, NO_DELIMITER)
        return is_delimited and is_name_list and len(line.cells) == len(row.cells)
    if (WORD not in line.kinds or line.text.startswith("@ ")) and not line.has_name(names):
        return False  # Grace and GROMACS start their settings with @.
    missing_count = len(row.cells) - len(line.cells)
    if missing_count == 1 and row.cells[-1] and len(line.cells) > 1:  # The rows may have an index.
        return line.has_name(names) or line.text.startswith((" ", '"'))
    surplus = row.cells[len(line.cells) :] or line.cells[len(row.cells) :]
    return not any(surplus) and (len(line.cells) > 1 or not any(row.cells[1:]))


def _starts_new_table(header: Line, table: Table) -> bool:
    """Return whether ``header`` is neither that of ``table`` again, nor a bad row of it."""
    if is_comment(header.text) or (table.header and header.cells == table.header.cells):
        return False
    if table.width == 1:
        return table.may_be_settings
    labels = {cell for row in table.rows for cell in row.cells if cell}
    has_only_numbers = table.header is None and set(table.rows[-1].kinds) <= {NUMBER, MISSING}
    is_bad_row = any(cell in labels or is_failure_word(cell) for cell in header.cells[-1:])
    is_bad_row |= header.cells[0] in labels
    return not (is_bad_row or has_only_numbers)
