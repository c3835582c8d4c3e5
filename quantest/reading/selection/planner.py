"""Keeps the plan of one input up to date, as its schema grows and its columns show their types."""

from collections.abc import Iterable

from quantest.core.source_options import NO_TOOL, ReadOptions, Selection
from quantest.diagnostics import Diagnostic
from quantest.errors import SourceError
from quantest.reading.columns import format_name_list, quote_text
from quantest.reading.quantities import explain_bad_cell
from quantest.reading.rows import RowBatch
from quantest.reading.selection import checks
from quantest.reading.selection.column_types import ColumnTypes
from quantest.reading.selection.ledger import Ledger
from quantest.reading.selection.plan import Plan, build_missing_column_error, build_plan
from quantest.reading.selection.unit_columns import find_unit_columns
from quantest.warning_codes import WarningCode

MAX_SEARCHED_RECORDS = 100_000  # A name that none of so many JSON records has is a wrong name.


class Planner:
    """Returns the plan for each batch of rows. ``plan`` is the latest.

    ``checks_tables`` says that the rows are a file's, which may hold summaries and no samples.
    """

    def __init__(
        self,
        label: str,
        selection: Selection,
        options: ReadOptions,
        ledger: Ledger,
        *,
        known_numeric: Iterable[str] = (),
        checks_tables: bool = False,
    ) -> None:
        self.plan: Plan | None = None
        self.types = ColumnTypes(options, known_numeric)
        self.row_count = 0
        self._label, self._selection, self._options, self._ledger = (
            label,
            selection,
            options,
            ledger,
        )
        self._checks_tables = checks_tables and options.tool != NO_TOOL
        self._unit_columns: dict[str, str] = {}
        self._unresolved: set[str] | None = None  # In every schema so far

    def get_plan(self, rows: RowBatch) -> Plan:
        """Return the plan for ``rows``, made anew if they have other columns than those before."""
        schema, previous = rows.schema, self.plan
        reads_all = not self._selection.columns and schema.roles.values is None
        has_new_numbers = reads_all and self.types.update(rows)
        if (
            previous is None
            or has_new_numbers
            or (schema is not previous.schema and schema != previous.schema)
        ):
            if previous and schema.names != previous.schema.names and not schema.is_extensible:
                raise SourceError(
                    f"{self._label} first gave the columns "
                    f"{format_name_list(previous.schema.names)}, "
                    f"and then {format_name_list(schema.names)}. If it prints a varying number of "
                    "values of one quantity, use --flatten."
                )
            self.plan = self._build_plan(rows)
            if reads_all:
                self._report_left_out(self.plan)
            if self._checks_tables and schema.roles.values is None and not self.row_count:
                is_named = bool(self._selection.columns or self._options.asserted)
                checks.check_first_rows(rows, self.plan, self._label, has_named_column=is_named)
        assert self.plan is not None
        return self.plan

    def count_rows(self, row_count: int) -> None:
        """Add to the rows seen, and give up on a name that none of very many has had."""
        self.row_count += row_count
        if self._unresolved and self.row_count > MAX_SEARCHED_RECORDS:
            self.check_names()

    def check_names(self) -> None:
        """Raise if an option names a column that no record has had.

        A key that marks failures is absent from a healthy run, so that is only a warning.
        """
        if self.plan is None:
            return
        failure_keys = {condition.key for condition in self._selection.failed_when}
        for name in sorted((self._unresolved or set()) - failure_keys):
            raise build_missing_column_error(name, self.plan.schema, self._options)
        if self._unresolved:
            parameters = {"names": format_name_list(sorted(self._unresolved))}
            self._ledger.report(
                Diagnostic(WarningCode.FAILED_RUNS, "unknown-failure-key", parameters)
            )

    def check_values(self) -> None:
        """Raise if no column has turned out to hold numbers."""
        if self.plan is not None and not self.plan.values:
            hints = (
                f" {quote_text(text)} {explain_bad_cell(text)}"
                for text in self.types.samples.values()
                if text[:1].isdigit()
            )
            raise SourceError(
                f"{self._label} has no column of numbers that the options leave to estimate. Its "
                f"columns are {format_name_list(self.plan.schema.names)}.{next(hints, '')}"
            )

    def _build_plan(self, rows: RowBatch) -> Plan:
        schema, selection, options = rows.schema, self._selection, self._options
        plan = build_plan(schema, selection, options, self.types.numeric, self._unit_columns)
        numeric = {*schema.numeric, *self.types.numeric, *plan.number_columns}
        if schema.roles.main is None and (found := find_unit_columns(rows, numeric)):
            self._unit_columns = found | self._unit_columns
            plan = build_plan(schema, selection, options, self.types.numeric, self._unit_columns)
        self._unresolved = {*plan.unresolved} & (
            {*plan.unresolved} if self._unresolved is None else self._unresolved
        )
        return plan

    def _report_left_out(self, plan: Plan) -> None:
        """Name each column that is neither estimated nor used by an option."""
        used, samples = {*plan.number_columns, *plan.key_columns}, self.types.samples
        if not plan.schema.is_extensible:
            used |= plan.schema.excluded  # An index, or the numbers of chains and draws
        unused = (name for name in plan.schema.names if name not in used)
        names = [name for name in unused if not name.isdecimal() or samples.get(name)]
        if names:
            self._ledger.report(
                Diagnostic(None, "left-out-columns", {"names": format_name_list(names)})
            )
        else:
            self._ledger.discard("left-out-columns")
