"""Classifies the rows that --where has kept: used, failed, structure, or invalid.

Files, frames, samplers and commands all come through here. A row without a value stays NaN, and
the engine counts it as failed too.
"""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from quantest.core.arrays import Bools, Floats
from quantest.core.source_options import ReadOptions, Selection
from quantest.errors import SourceError
from quantest.reading.columns import quote_text
from quantest.reading.expressions import list_columns
from quantest.reading.keys import encode_keys
from quantest.reading.numbers import is_failure_word, is_missing, parse_number
from quantest.reading.quantities import parse_quantity
from quantest.reading.rows import Column, SkippedLines, SkipReason
from quantest.reading.selection.cells import BadCells
from quantest.reading.selection.ledger import Ledger
from quantest.reading.selection.loading import LoadedRows

_NO_ERROR_WORDS = ("false", "f", "no", "ok", "success", "<nil>")
_MAX_SUMMED_COLUMNS = 8  # Enough to tell a row of totals
_TOTAL_TOLERANCE = 1e-4  # A spreadsheet saves its cells rounded as they are shown.

# The failed rows by the column that marks them. Those of a tool and of --failed-when are under "".
type FailureMarks = dict[str, Bools]


@dataclass
class RowClasses:
    """By column, the rows that have failed and those to leave out.

    ``error`` is to be raised once the other rows have been used.
    """

    failed: dict[str, Bools] = field(default_factory=dict)
    excluded: dict[str, Bools] = field(default_factory=dict)
    error: SourceError | None = None


class RowClassifier:
    """Classifies the rows of one input, and counts in ``ledger`` those that it skips."""

    def __init__(
        self, label: str, selection: Selection, options: ReadOptions, ledger: Ledger
    ) -> None:
        self.row_count = 0  # Apart from totals
        self._label, self._options, self._ledger = label, options, ledger
        self._requests_all = bool(selection.columns or options.judges_all)
        self._sums: defaultdict[str, float] = defaultdict(float)

    def accept_rows(self, rows: LoadedRows, columns: Mapping[str, Floats]) -> bool:
        """Count ``rows``, unless they are one row that holds the sum of a column."""
        source = rows.source
        if source.may_be_total and self.row_count > 1 and self._has_total(columns):
            line_number = _get_line_number(rows, 0, source.row_count)
            self._ledger.count_lines(
                SkippedLines(SkipReason.TEXT, 1, line_number, "a row of totals")
            )
            return False
        self.row_count += source.row_count
        if source.schema.is_untyped and len(source.schema.names) > 1:
            for name, values in list(columns.items())[:_MAX_SUMMED_COLUMNS]:
                with np.errstate(all="ignore"):
                    total = values.sum()
                    self._sums[name] += float(np.nansum(values) if np.isnan(total) else total)
        return True

    def classify_rows(
        self,
        rows: LoadedRows,
        columns: Mapping[str, Floats],
        marks: FailureMarks,
        bad_cells: Mapping[str, BadCells],
    ) -> RowClasses:
        """Classify each row of each of ``columns``. ``bad_cells`` go by the input's columns."""
        classes = RowClasses(_assign_failures(rows, marks, columns))
        for name in columns:
            if (is_absent := _find_absent_rows(rows, name, classes.failed)) is not None:
                classes.excluded[name] = is_absent
        fatal = [
            (operand, bad)
            for operand, bad in bad_cells.items()
            if not self._tolerate_bad_cells(rows, list(columns), operand, bad, classes)
        ]
        if fatal:
            operand, bad = min(fatal, key=lambda pair: pair[1].row)
            classes.error = self._build_cell_error(rows, operand, bad)
            for name, values in columns.items():
                _add_flags(classes.excluded, [name], np.arange(values.size) >= bad.row)
        return classes

    def _has_total(self, columns: Mapping[str, Floats]) -> bool:
        return any(
            total and math.isclose(columns[name][0], total, rel_tol=_TOTAL_TOLERANCE)
            for name, total in self._sums.items()
            if name in columns
        )

    def _tolerate_bad_cells(
        self, rows: LoadedRows, names: list[str], operand: str, bad: BadCells, classes: RowClasses
    ) -> bool:
        """Update ``classes`` for the bad cells of ``operand``, if anything says how they count.

        A word in a row that is marked as failed, or in a column that nobody asked for, is missing.
        """
        options, expressions, failed = self._options, rows.plan.values, classes.failed
        affected = [name for name in names if operand in list_columns(expressions[name])]
        if affected and _is_word(bad.text):
            is_requested = (
                self._requests_all or len(expressions) == 1 or operand in options.asserted
            )
            is_marked = all(name in failed and failed[name][bad.mask].all() for name in affected)
            if is_marked or not (is_requested or options.skip_bad):
                return True
            if options.failed:
                _add_flags(failed, affected, bad.mask)
                return True
        if options.skip_bad:
            line_number, count = _get_line_number(rows, bad.row, bad.mask.size), int(bad.mask.sum())
            self._ledger.count_lines(SkippedLines(SkipReason.INVALID, count, line_number, bad.text))
            if not options.paired:  # A row that is dropped would shift the pairs.
                _add_flags(classes.excluded, affected or names, bad.mask)
        return options.skip_bad

    def _build_cell_error(self, rows: LoadedRows, operand: str, bad: BadCells) -> SourceError:
        line_number = _get_line_number(rows, bad.row, bad.mask.size)
        location = f"{self._label}, line {line_number:,}" if line_number else self._label
        column = f" in the column {quote_text(operand)}" if len(rows.plan.schema.names) > 1 else ""
        hint = "Say how it counts with --failed worst or --failed drop, or"
        return SourceError(
            f"{location}: {quote_text(bad.text)}{column} {bad.problem} "
            f"{hint if _is_word(bad.text) else 'Otherwise'} skip it with --skip-bad."
        )


def find_failure_marks(rows: LoadedRows, meets_failed_when: Bools | None) -> FailureMarks:
    """Collect the marks of the input's own columns, of its tool, and of --failed-when."""
    marks = {
        name: _find_failures(rows.keys[name], rule)
        for name, rule in rows.plan.failure_columns.items()
        if name in rows.keys
    }
    if (name := rows.plan.schema.roles.failed) is not None and name in rows.keys:
        marks[""] = np.asarray(rows.keys[name])
    if meets_failed_when is not None:
        _add_flags(marks, [""], meets_failed_when)
    return marks


def _find_failures(column: Column, rule: str) -> Bools:
    """Return which cells mark a failure, under ``rule``, a group of ``FAILURE_COLUMN``."""

    def is_failure(text: str) -> bool:
        if is_missing(text := text.strip().lower()):
            return False
        if rule == "http_status":  # As in 503, 503 Service Unavailable or timeout
            return re.match(r"[45]\d\d(\.0+)?(\s|$)", text) is not None or is_failure_word(text)
        if rule == "error":  # A quantity is a measured error, and no message.
            return parse_quantity(text) is None and text not in _NO_ERROR_WORDS
        if rule == "success":
            return parse_number(text) == 0 or text in ("false", "f", "no", "n")
        return parse_number(text) != 0 and text not in ("0:0", "false")  # Slurm adds the signal.

    if rule == "error" and isinstance(column, np.ndarray) and column.dtype.kind in "fiu":
        return np.zeros(column.size, np.bool_)
    return encode_keys(column).test_cells(is_failure)


def _assign_failures(
    rows: LoadedRows, marks: FailureMarks, columns: Mapping[str, Floats]
) -> dict[str, Bools]:
    """Return, for each of ``columns``, the rows that any of ``marks`` flags."""
    failed: dict[str, Bools] = {}
    for marker, flags in marks.items():
        # A column of marks is no failed value itself, and a healthy generic one says nothing.
        for name in (name for name in columns if name != marker):
            own = rows.broadcast_cells(flags, marker, name, columns[name].size)
            if own.size == columns[name].size and (not marker or own.any()):
                _add_flags(failed, [name], own)
    return failed


def _find_absent_rows(rows: LoadedRows, name: str, failed: Mapping[str, Bools]) -> Bools | None:
    """Return the records of another kind, which lack the column and did not fail."""
    is_absent = ~failed.get(name, np.False_)
    for column in list_columns(rows.plan.values[name]):
        if column in rows.numbers and column not in rows.source.absent:
            return None
        is_absent = is_absent & rows.source.absent.get(column, np.True_)
    return np.asarray(is_absent) if is_absent.ndim else None


def _add_flags(flags_by_name: dict[str, Bools], names: list[str], flags: Bools) -> None:
    for name in names:
        flags_by_name[name] = flags_by_name[name] | flags if name in flags_by_name else flags


def _is_word(text: str) -> bool:
    return not re.search(r"\d", text[:2])


def _get_line_number(rows: LoadedRows, index: int, column_size: int) -> int:
    """Return the line of the cell at ``index`` of a column, or 0 if that is unknown."""
    line_numbers = rows.source.line_numbers
    is_known = line_numbers is not None and line_numbers.size == column_size
    return int(line_numbers[index]) if line_numbers is not None and is_known else 0
