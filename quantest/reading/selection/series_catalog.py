"""Gathers what the stages of selection know about each series into its ``ColumnInfo``."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from quantest.core.batch import Groups
from quantest.core.column_info import ColumnInfo
from quantest.reading.expressions import list_columns
from quantest.reading.selection.cells import CellParser
from quantest.reading.selection.column_types import ColumnTypes
from quantest.reading.selection.groups import BenchmarkNames, Grouping
from quantest.reading.selection.plan import Plan
from quantest.reading.selection.unit_columns import RowUnits, SeriesKey


class SeriesCatalog:
    """Describes the series of one input.

    Attributes
    ----------
    column_info
        Every series so far. The batches share this one dict.
    early_failure_count
        The failed records that came before any column had a number.
    """

    def __init__(
        self,
        cells: CellParser,
        row_units: RowUnits,
        grouping: Grouping,
        benchmarks: BenchmarkNames,
        *,
        has_named_columns: bool,
    ) -> None:
        self.column_info: dict[SeriesKey, ColumnInfo] = {}
        self.early_failure_count = 0
        self._cells, self._row_units = cells, row_units
        self._grouping, self._benchmarks = grouping, benchmarks
        self._has_named_columns = has_named_columns
        self._units: dict[str, str | None] = {}  # By reported column
        self._group_row_counts: Counter[str | None] = Counter()
        self._missing_counts: dict[SeriesKey, int] = {}  # Ahead of a column's first number
        self._described_state: object = None

    def add_rows(
        self,
        row_count: int,
        units: Mapping[str, str | None],
        groups: Groups | None,
        types: ColumnTypes,
    ) -> None:
        """Note the ``units`` of some rows' columns. Earlier rows are missing in a late column."""
        for name in types.late.intersection(units).difference(self._units):
            self._missing_counts |= {(name, g): n for g, n in self._group_row_counts.items()}
        self._units |= units
        if types.samples and groups is not None:
            counts = np.bincount(groups.codes).tolist()
            self._group_row_counts.update(dict(zip(groups.names, counts, strict=False)))
        elif types.samples:
            self._group_row_counts[None] += row_count

    def update(self, plan: Plan) -> None:
        """Bring ``column_info`` up to date, if anything that it is made from has changed."""
        grouping, row_units, schema = self._grouping, self._row_units, plan.schema
        mixed_count = len(row_units.mixed_keys) + len(self._cells.mixed_columns)
        state = plan, dict(self._units), len(grouping.codes), len(row_units.units), mixed_count
        if state == self._described_state:
            return
        self._described_state = state
        has_primary = any(group not in grouping.secondary_groups for _, group in grouping.codes)
        for measure, group in grouping.codes or [("", "")]:
            is_secondary = has_primary and group in grouping.secondary_groups
            for name in [measure] if schema.roles.measure else plan.values:
                info = self._describe_series(plan, name, group, is_secondary=is_secondary)
                if info != ColumnInfo() or (schema.is_extensible and not schema.has_exact_keys):
                    self.column_info[name, group or None] = info

    def _describe_series(
        self, plan: Plan, name: str, group: str, *, is_secondary: bool
    ) -> ColumnInfo:
        row_units, benchmarks, roles = self._row_units, self._benchmarks, plan.schema.roles
        unit_key = (name, group) if (name, group) in row_units.units else (name, None)
        has_mixed_operand = any(
            operand in self._cells.mixed_columns or (operand, None) in row_units.mixed_keys
            for operand in ([] if roles.measure else list_columns(plan.values[name]))
        )
        is_main = None
        if roles.main is not None and not self._has_named_columns:
            is_main = re.fullmatch(roles.main, name) is not None and not is_secondary
        is_matched_by_index = roles.has_arbitrary_names and plan.groups_are_benchmarks
        missing_count = self._missing_counts.get((name, group or None), self.early_failure_count)
        return ColumnInfo(
            unit=row_units.units.get(unit_key) or self._units.get(name),
            has_mixed_units=unit_key in row_units.mixed_keys or has_mixed_operand,
            is_rate=plan.schema.rates.get(name, unit_key in row_units.rate_keys or None),
            is_main=is_main,
            benchmark_id=benchmarks.identities.get(group),
            benchmark_index=[*benchmarks.identities].index(group) if is_matched_by_index else None,
            group_label=benchmarks.labels.get(group),
            leading_missing_count=missing_count,
        )
