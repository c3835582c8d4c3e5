"""What a source knows about a column beyond its values."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class ColumnInfo:
    """The metadata of one column, or of one group of it.

    Attributes
    ----------
    unit
        The unit of the values in the batch.
    has_mixed_units
        The input had several units, which were converted to ``unit``.
    is_rate
        True if the input declares that more is better, False if it declares that less is, and
        None to infer that from the unit and the name.
    is_main
        Whether it is a tool's main measure. None if no tool's adapter read it.
    benchmark_id
        The name and then the qualifiers by which a comparison matches a benchmark.
    benchmark_index
        Its place in the file, if a comparison may go by that when the sides share no name.
    group_label
        The name to report for the group, if that differs from its name in the batch.
    leading_missing_count
        The rows that came before the column was known to hold numbers. They have no value.
    """

    unit: str | None = None
    has_mixed_units: bool = False
    is_rate: bool | None = None
    is_main: bool | None = None
    benchmark_id: tuple[str, ...] | None = None
    benchmark_index: int | None = None
    group_label: str | None = None
    leading_missing_count: int = 0


# Keyed by (column, group). The entry (column, None) covers each group that has none of its own.
type ColumnInfoTable = Mapping[tuple[str, str | None], ColumnInfo]

_NO_INFO = ColumnInfo()


def get_column_info(table: ColumnInfoTable, column: str, group: str | None = None) -> ColumnInfo:
    return table.get((column, group)) or table.get((column, None), _NO_INFO)
