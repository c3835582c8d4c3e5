"""Keeps the rows that --where and a tool's --column choose, and finds those of --failed-when."""

import numpy as np

from quantest.core.arrays import Bools
from quantest.core.source_options import ReadOptions, Selection
from quantest.errors import SourceError, UsageError
from quantest.reading.columns import format_name_list
from quantest.reading.expressions import list_columns
from quantest.reading.keys import encode_keys
from quantest.reading.selection.cells import CellParser
from quantest.reading.selection.evaluation import Evaluator
from quantest.reading.selection.loading import LoadedRows
from quantest.reading.selection.plan import Plan

_MAX_EXAMPLES = 8  # Of the keys that were filtered out, for a message


class RowFilter:
    """Evaluates the conditions. It has its own ``CellParser``, since it also sees unwanted rows."""

    def __init__(self, label: str, options: ReadOptions) -> None:
        self._label, self._cells, self._skips_bad = label, CellParser(options), options.skip_bad
        self._measures: dict[str, None] = {}
        self._examples: dict[str, None] | None = None  # None until a row has been tested

    def filter_rows(self, rows: LoadedRows) -> LoadedRows:
        """Return the rows that meet every --where, and are of a measure that --column names."""
        plan, masks = rows.plan, []
        self._check_alignment(rows)
        if plan.measures:
            measures = encode_keys(rows.keys[str(plan.schema.roles.measure)])
            self._measures.update(dict.fromkeys(filter(None, measures.texts)))
            requested = {name.casefold() for name in plan.measures}
            masks.append(measures.test_cells(lambda name: name.casefold() in requested))
        if plan.where:
            masks += self._test_conditions(rows)
            self._collect_examples(rows)
        return (
            rows
            if not masks or (is_kept := np.logical_and.reduce(masks)).all()
            else rows.take(is_kept)
        )

    def find_failed_rows(self, rows: LoadedRows) -> Bools:
        """Return the rows that meet any --failed-when, or have a word where it expects a number."""
        evaluator = self._build_evaluator(rows)
        masks = list(map(evaluator.test_condition, rows.plan.failed_when))
        masks += (bad.mask for bad in evaluator.bad_cells.values())
        return np.asarray(np.logical_or.reduce(masks))

    def check_measures(self, plan: Plan) -> None:
        """Raise if --column names a measure that no row has had."""
        known = {name.casefold() for name in self._measures}
        for name in (name for name in plan.measures if name.casefold() not in known):
            raise UsageError(
                f"{self._label} has no measure {name!r}. "
                f"It has {format_name_list(self._measures)}. "
                "To read the file as plain data, use --from none."
            )

    def explain_no_rows(self, selection: Selection) -> str | None:
        """Describe the --where that has dropped every row, if there were any."""
        if self._examples is None:
            return None
        conditions = " and ".join(map(repr, map(str, selection.where)))
        examples = f" Its rows have {format_name_list(self._examples)}." if self._examples else ""
        return f"No row of {self._label} meets --where {conditions}.{examples}"

    def _test_conditions(self, rows: LoadedRows) -> list[Bools]:
        """Test each --where. Raise for a bad cell in a row that the equalities would keep."""
        evaluator, conditions = self._build_evaluator(rows), rows.plan.where
        masks = list(map(evaluator.test_condition, conditions))
        equalities = [m for m, each in zip(masks, conditions, strict=True) if each.right is None]
        for name, bad in () if self._skips_bad else evaluator.bad_cells.items():
            if np.logical_and.reduce([bad.mask, *equalities]).any():
                raise SourceError(
                    f"{self._label}: --where compares the column {name!r}, in which {bad.text!r} "
                    f"{bad.problem} To leave such rows out, use --skip-bad."
                )
        return masks

    def _build_evaluator(self, rows: LoadedRows) -> Evaluator:
        self._cells.mark = self._cells.mark or rows.plan.schema.decimal
        return Evaluator(rows, self._cells)

    def _collect_examples(self, rows: LoadedRows) -> None:
        if self._examples is None:
            self._examples = {}
            for name in (
                n for each in rows.plan.where for n in list_columns(each.left) if n in rows.keys
            ):
                keys = list(dict.fromkeys(encode_keys(rows.keys[name][:1000]).tolist()))
                self._examples |= {f"{name}={key}": None for key in keys[:_MAX_EXAMPLES]}

    def _check_alignment(self, rows: LoadedRows) -> None:
        """Raise if columns that are combined row by row have different lengths."""
        plan, row_count = rows.plan, rows.source.row_count
        optional = {*plan.failure_columns, *plan.unit_columns.values()}
        for name, column in (
            (*rows.numbers.items(), *rows.keys.items()) if plan.needs_alignment else ()
        ):
            if column.size != row_count and (name in rows.numbers or name not in optional):
                raise SourceError(
                    f"The column {name!r} has {column.size:,} values where another has "
                    f"{row_count:,}, so their rows cannot be matched. Choose some with --column."
                )
