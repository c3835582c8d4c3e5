"""Turns loaded rows into batches: it filters, groups, evaluates and then classifies them."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from quantest.core.arrays import Floats
from quantest.core.batch import LONE_COLUMN, Batch, Groups, ReplicationNames, Replications
from quantest.core.source_options import NO_TOOL, ReadOptions, Selection
from quantest.diagnostics import Diagnostic
from quantest.errors import SourceError
from quantest.reading.columns import quote_text
from quantest.reading.expressions import ColumnReference, list_columns
from quantest.reading.keys import encode_keys
from quantest.reading.rows import RowBatch
from quantest.reading.selection import checks
from quantest.reading.selection.accounting import RowClassifier, find_failure_marks
from quantest.reading.selection.cells import CellParser
from quantest.reading.selection.evaluation import Evaluator
from quantest.reading.selection.filtering import RowFilter
from quantest.reading.selection.groups import BenchmarkNames, Grouping
from quantest.reading.selection.ledger import Ledger
from quantest.reading.selection.loading import LoadedRows, load_rows
from quantest.reading.selection.planner import Planner
from quantest.reading.selection.pooling import pool_columns, split_by_presence
from quantest.reading.selection.series_catalog import SeriesCatalog
from quantest.reading.selection.unit_columns import RowUnits
from quantest.warning_codes import WarningCode


class Selector:
    """Applies the options to the rows of one input. ``column_info`` covers every series so far."""

    def __init__(
        self,
        label: str,
        selection: Selection,
        options: ReadOptions,
        ledger: Ledger,
        planner: Planner,
        benchmarks: BenchmarkNames | None = None,
    ) -> None:
        self._label, self._selection, self._options = label, selection, options
        self._ledger, self._planner = ledger, planner
        benchmarks = benchmarks or BenchmarkNames()
        self._filter, self._grouping = RowFilter(label, options), Grouping(label, benchmarks)
        self._cells, self._row_units = CellParser(options), RowUnits(options)
        self._classifier = RowClassifier(label, selection, options, ledger)
        self._replications = ReplicationNames()
        keys = (*selection.by, *(condition.key for condition in selection.where))
        self._mixtures = checks.MixtureCheck(has_metric_key=any(map(checks.is_metric_key, keys)))
        self._catalog = SeriesCatalog(
            self._cells,
            self._row_units,
            self._grouping,
            benchmarks,
            has_named_columns=bool(selection.columns or options.flatten),
        )
        self.column_info = self._catalog.column_info

    @property
    def group_count(self) -> int:
        return len(self._grouping.codes)

    @property
    def is_plain(self) -> bool:
        """Whether the input so far is bare numbers with a decimal point."""
        plan = self._planner.plan
        is_list = (
            plan is not None and plan.schema.is_untyped and plan.schema.names == (LONE_COLUMN,)
        )
        return is_list and not self.column_info and self._cells.mark == "."

    def prepare_rows(self, rows: RowBatch) -> Callable[[], LoadedRows]:
        """Plan for ``rows``, and return the stateless call that loads them for ``select_rows``."""
        plan, first_row = self._planner.get_plan(rows), self._planner.row_count
        self._planner.count_rows(rows.row_count)
        self._cells.mark = self._cells.mark or rows.schema.decimal
        is_pooled = self._selection.pools_groups or self._options.tool == NO_TOOL
        is_sampled = plan.label_columns and not (is_pooled or self._mixtures.is_full)
        indices = checks.choose_sample_indices(first_row, rows.row_count if is_sampled else 0)
        return partial(load_rows, rows, plan, self._cells.mark, indices)

    def select_rows(self, rows: LoadedRows) -> Iterator[Batch]:
        """Yield the batches of ``rows``. At a bad value, yield the rows ahead of it and raise."""
        rows = self._filter.filter_rows(rows)
        plan, row_count = rows.plan, rows.source.row_count
        if not row_count:
            return
        groups = self._grouping.encode_rows(rows)
        evaluator = Evaluator(
            rows, self._cells, partial(self._row_units.convert_column, rows, groups)
        )
        operands = {
            name: evaluator.evaluate(expression)
            for name, expression in plan.values.items()
            if not rows.numbers.keys().isdisjoint(list_columns(expression))
        }
        columns = {name: operand.values for name, operand in operands.items()}
        extras = {n: evaluator.evaluate(ColumnReference(c)).values for n, c in plan.extras.items()}
        if not self._classifier.accept_rows(rows, columns):
            return
        units = {name: None if each.is_named_unit else each.unit for name, each in operands.items()}
        self._catalog.add_rows(row_count, units, groups, self._planner.types)
        marks = find_failure_marks(
            rows, self._filter.find_failed_rows(rows) if plan.failed_when else None
        )
        if any(flags.any() for flags in marks.values()):  # A failed record may have no value.
            columns |= {n: np.full(row_count, np.nan) for n in plan.values if n not in columns}
            if not columns:
                self._catalog.early_failure_count += int(np.any([*marks.values()], axis=0).sum())
        if not columns:
            return
        classes = self._classifier.classify_rows(rows, columns, marks, evaluator.bad_cells)
        self._check_values(rows, columns, groups)
        self._catalog.update(plan)
        replications = self._get_replications(rows, columns)
        batch = Batch(columns, extras, groups, replications, classes.failed, self.column_info)
        for part in split_by_presence(batch, classes.excluded):
            yield pool_columns(part) if self._options.flatten else part
        if classes.error is not None:
            raise classes.error

    def finish(self, *, is_whole_input: bool) -> None:
        """At the end of an input, check that what the options asked for was there."""
        self._planner.check_names()
        self._report_samples(is_final=True)
        if is_whole_input:
            self._planner.check_values()
        if (plan := self._planner.plan) and plan.measures and is_whole_input:
            self._filter.check_measures(plan)
        problem = not self._classifier.row_count and self._filter.explain_no_rows(self._selection)
        if problem:
            if is_whole_input:
                raise SourceError(problem)
            self._ledger.report(
                Diagnostic(WarningCode.SKIPPED_LINES, "no-rows", {"problem": problem})
            )
        elif self._selection.where:
            self._ledger.discard("no-rows")

    def _check_values(
        self, rows: LoadedRows, columns: Mapping[str, Floats], groups: Groups | None
    ) -> None:
        """Check for unlike rows, and for integers that have been rounded."""
        self._mixtures.add_samples(rows.samples, columns, groups.codes if groups else None)
        self._report_samples(is_final=False)
        if name := rows.loses_precision or self._cells.rounded_column:
            code, parameters = WarningCode.PRECISION_LOSS, {"name": quote_text(name)}
            self._ledger.report(Diagnostic(code, "rounded-integers", parameters))

    def _report_samples(self, *, is_final: bool) -> None:
        if diagnostic := self._mixtures.check_samples(self._label, is_final=is_final):
            self._ledger.report(diagnostic)

    def _get_replications(
        self, rows: LoadedRows, columns: Mapping[str, Floats]
    ) -> Replications | None:
        """Number each row's replication, by its label or by the sampler's call."""
        name, calls = rows.plan.replicate_by, rows.source.call_numbers
        if name is None:
            return None if calls is None else Replications(dict.fromkeys(columns, calls))
        keys = encode_keys(rows.keys.get(name, np.full(rows.source.row_count, np.nan)))
        numbers = self._replications.numbers(
            keys.codes, lambda code: f"{name.lstrip('\0')} {keys.texts[code]}"
        )
        return Replications(dict.fromkeys(columns, numbers), names=self._replications.names)
