"""Hands the tables of a sampler, or of data in memory, to the selector."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from quantest.core.arrays import Ints
from quantest.core.batch import LONE_COLUMN, Batch, Replications
from quantest.core.column_info import ColumnInfoTable
from quantest.core.source_options import ReadOptions, Selection
from quantest.diagnostics import DiagnosticLog
from quantest.errors import SourceError
from quantest.reading.rows import RowBatch, Schema
from quantest.reading.values.tables import JoinedCalls, Table, concatenate_tables, count_rows

if TYPE_CHECKING:
    from quantest.reading.selection.planner import Planner
    from quantest.reading.selection.selector import Selector

# A sampler that gives so many has most likely forgotten to return its value.
_MAX_LEADING_NONES = 100
_NO_OPTIONS = ReadOptions()


class TableSelector:
    """Gives one table after another the same columns and whole rows, and then selects from it.

    Attributes
    ----------
    undecided_columns
        The columns that have held only None so far, which numbers would bring in.
    column_info
        What is known about the columns, such as their units.
    """

    def __init__(
        self,
        selection: Selection,
        known_columns: Sequence[str] = (),
        *,
        label: str = "The sampler",
        options: ReadOptions = _NO_OPTIONS,
        diagnostics: DiagnosticLog | None = None,
    ) -> None:
        """``known_columns`` held numbers before the run was resumed."""
        self.undecided_columns: list[str] = []
        self.column_info: ColumnInfoTable = {}
        self._selection, self._known_columns, self._label = selection, known_columns, label
        self._diagnostics = DiagnosticLog() if diagnostics is None else diagnostics
        # The other options are for files and commands, which may be compared with this source.
        self._options = ReadOptions(
            unit=options.unit,
            failed=options.failed,
            asserted=options.asserted,
            judges_all=options.judges_all,
        )
        self._names: dict[str, None] = {}
        self._blank_rows: Table = {}
        # Columns that, while they are floats, are a batch as they stand
        self._plain_columns = (
            [LONE_COLUMN] if selection == Selection() and not known_columns else None
        )

    def select(self, table: Table) -> Batch:
        """Select from ``table``. Its calls are numbered from 0, unless --replicate-by is given."""
        if not isinstance(table, JoinedCalls):
            return self._select_table(table, {})
        batch, lengths = self._select_table(table, table.lengths), table.lengths
        if self._selection.replicate_by is None and not table.calls:
            return replace(batch, replications=None)
        if batch.replications is not None:
            return batch
        numbers = {
            name: _number_calls(lengths.get(name, []), c.size) for name, c in batch.columns.items()
        }
        return replace(batch, replications=Replications(numbers))

    def select_rows(self, rows: RowBatch) -> Iterator[Batch]:
        """Select from rows that have a schema already."""
        from quantest.reading.selection.loading import merge_rows

        selector = self._stages[1]
        self.column_info = selector.column_info
        return selector.select_rows(merge_rows([selector.prepare_rows(rows)()]))

    def finish(self) -> None:
        """At the end of data in memory, check that what the options asked for was there."""
        if self._plain_columns is None:
            self._stages[1].finish(is_whole_input=True)

    @cached_property
    def _stages(self) -> tuple[Planner, Selector]:
        """The planner and the selector, which plain floats need not wait for to be imported."""
        from quantest.reading.selection.ledger import Ledger
        from quantest.reading.selection.planner import Planner
        from quantest.reading.selection.selector import Selector

        settings = (
            self._label,
            self._selection,
            self._options,
            Ledger(self._diagnostics, self._options),
        )
        planner = Planner(*settings, known_numeric=self._known_columns)
        return planner, Selector(*settings, planner)

    def _select_table(self, table: Table, lengths: Mapping[str, list[int]]) -> Batch:
        """Select from one table. ``lengths`` has each call's number of values in a column."""
        if list(table) == self._plain_columns and all(
            c.dtype == np.float64 for c in table.values()
        ):
            if not self._names and count_rows(table):
                self._names = dict.fromkeys(table)
            return Batch(table)
        self._plain_columns = None
        if not count_rows(table) or not (table := self._complete_table(table)):
            return Batch()
        planner = self._stages[0]
        schema = Schema(tuple(table), is_extensible=True, has_exact_keys=True)
        rows = RowBatch(schema, table, count_rows(table), call_lengths=lengths)
        plan = planner.get_plan(rows)
        planner.check_names()
        unused = [name for name in table if name not in (*plan.number_columns, *plan.key_columns)]
        blank = [name for name in unused if _is_blank(table[name])]
        if not self._selection.columns:
            self.undecided_columns = [name for name in blank if not planner.types.samples.get(name)]
        if not plan.values:
            if blank:
                return self._defer_rows(table)
            name, column = next(iter(table.items()))
            raise SourceError(f"Got no numbers: {name!r} starts with {column[:1].tolist()}.")
        if plan.needs_alignment:
            names = [name for name in (*plan.number_columns, *plan.key_columns) if name in table]
            rows = _align_columns(rows, {name: table[name] for name in names})
        [batch] = list(self.select_rows(rows)) or [Batch()]
        is_unchanged = list(batch.columns) == list(table) and not (plan.key_columns or batch.info)
        self._plain_columns = list(table) if is_unchanged and not plan.needs_alignment else None
        return batch

    def _complete_table(self, table: Table) -> Table:
        """Add the columns seen before, and the deferred rows. A bare None is a missing row."""
        row_count = count_rows(table)
        if (
            LONE_COLUMN in table
            and LONE_COLUMN not in self._names
            and _is_blank(table[LONE_COLUMN])
        ):
            table = {name: column for name, column in table.items() if name != LONE_COLUMN}
        if not table and not self._names:
            self._defer_rows({LONE_COLUMN: np.full(row_count, None)})
            return {}
        if list(table) != list(self._names):
            self._names.update(dict.fromkeys([*table, *self._known_columns]))
            table = {n: table[n] if n in table else np.full(row_count, None) for n in self._names}
        if self._blank_rows:
            table, self._blank_rows = concatenate_tables([self._blank_rows, table]), {}
            return self._complete_table(table)
        return table

    def _defer_rows(self, table: Table) -> Batch:
        """Keep rows that hold only None until later ones show which columns are numbers."""
        self._blank_rows = concatenate_tables([self._blank_rows, table])
        if (row_count := count_rows(self._blank_rows)) >= _MAX_LEADING_NONES:
            raise SourceError(
                f"Got only None in the first {row_count:,} rows. Return the value, or use "
                "--measure time to sample how long each call takes."
            )
        return Batch()


def _is_blank(column: NDArray[Any]) -> bool:
    return column.dtype.kind == "O" and column.size > 0 and all(cell is None for cell in column)


def _number_calls(lengths: Sequence[int] | Ints, size: int) -> Ints:
    """Number each row's call. Rows that were deferred, or only fill a column, get the first."""
    calls = np.arange(len(lengths)).repeat(lengths) if len(lengths) else np.arange(0)
    return (
        calls if calls.size == size else np.append(np.zeros(size, np.int64), calls)[-size:][:size]
    )


def _align_columns(rows: RowBatch, table: Table) -> RowBatch:
    """Give the columns in ``table`` one length. A lone value stands for every row of its call."""
    call_numbers = None
    if lengths := rows.call_lengths:
        own = {
            n: np.array(lengths[n]) for n, c in table.items() if sum(lengths.get(n, [-1])) == c.size
        }
        sizes = np.array(list(own.values()) or [np.zeros(1, np.int64)])
        call_sizes = np.where(sizes.min(axis=0), sizes.max(axis=0), 0)
        for name, each in own.items():
            table[name] = table[name].repeat(np.where(each == 1, call_sizes, 1).repeat(each))
        call_numbers = _number_calls(call_sizes, count_rows(table))
    row_count = count_rows(table)
    table = {n: np.broadcast_to(c, row_count) if c.size == 1 else c for n, c in table.items()}
    return RowBatch(rows.schema, {**rows.columns, **table}, row_count, call_numbers=call_numbers)
