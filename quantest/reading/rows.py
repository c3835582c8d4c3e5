"""What every format yields: batches of rows with a schema, and the lines that are no rows."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantest.core.arrays import Bools, Ints
from quantest.diagnostics import Diagnostic
from quantest.reading.text_columns import CodedColumn, TextColumn

MAX_COLUMNS = 10_000  # Each costs an estimator. A wider table is nearly always transposed.
MAX_EXACT_INTEGER = 1 << 53  # From here on, a 64-bit float skips integers.
_STRIPE_ROW_COUNT = 512  # So many rows of a wide table fit the processor's cache.

# An array may hold numbers, durations, timestamps, text, or Python objects of several types.
type Column = NDArray[Any] | CodedColumn | TextColumn


@dataclass(frozen=True)
class Roles:
    """The part that each column plays, where a format or a tool's adapter knows it.

    Attributes
    ----------
    values
        The columns to estimate if --column names none. None stands for every numeric column.
    main
        A regular expression for the names of a tool's main measures.
    measure
        The column that says what each row measures, where one column holds all values.
    group, scope
        The columns with each row's benchmark, and with what tells two of one name apart.
    scope_is_path
        Two benchmarks of one name are both reported as ``scope/name``.
    has_arbitrary_names
        A benchmark is named by its command, so two files that share no name are matched by place.
    secondary
        Flags the rows that sum up other rows. They are never pooled with those.
    unit, replication, count, failed
        The columns with each row's unit, replication, number of values and failure flag.
    """

    values: tuple[str, ...] | None = None
    main: str | None = None
    measure: str | None = None
    group: str | None = None
    scope: str | None = None
    scope_is_path: bool = False
    has_arbitrary_names: bool = False
    secondary: str | None = None
    unit: str | None = None
    replication: str | None = None
    count: str | None = None
    failed: str | None = None


@dataclass(frozen=True)
class Schema:
    """The columns that an input has, whether or not they are read.

    Attributes
    ----------
    names
        Every column that an option may name, in order.
    numeric
        The columns that are known to hold numbers. The selector inspects the cells of the others.
    excluded
        The columns that are read only if an option names them, such as an index.
    aliases, families
        Other spellings of one column, and names for several, such as theta for each theta[i].
    units, rates
        By column or measure: its fixed unit, and whether more is better.
    is_untyped
        Only its spelling tells a cell's type, as in a CSV file.
    is_extensible
        Later rows may bring further columns, as JSON records do.
    has_header
        False for a table whose columns go by their numbers.
    has_exact_keys
        The text is Python's own, so padding in a key is intended.
    has_free_units
        The user chose each number with --match, so a unit such as kB or m is no error.
    decimal
        The decimal mark, if the first rows show it.
    point_may_group
        While ``decimal`` is unknown, 1.234 may as well be 1234.
    """

    names: tuple[str, ...]
    numeric: frozenset[str] = frozenset()
    excluded: frozenset[str] = frozenset()
    roles: Roles = Roles()
    aliases: Mapping[str, str] = field(default_factory=dict)
    families: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    rates: Mapping[str, bool] = field(default_factory=dict)
    is_untyped: bool = False
    is_extensible: bool = False
    has_header: bool = True
    has_exact_keys: bool = False
    has_free_units: bool = False
    decimal: str | None = None
    point_may_group: bool = False


@dataclass(frozen=True)
class RowBatch:
    """Consecutive rows. A column of the schema that ``columns`` lacks is absent from all of them.

    Attributes
    ----------
    line_numbers
        The line of each row, for messages.
    absent
        By column, the rows that lack it, as a JSON record of another kind lacks a key.
    may_be_total
        This is one last row, which is no data if it holds the sum of those above it.
    call_numbers, call_lengths
        For a sampler: the call that gave each row, or by column how many cells each call gave.
    """

    schema: Schema
    columns: Mapping[str, Column]
    row_count: int
    line_numbers: Ints | None = None
    absent: Mapping[str, Bools] = field(default_factory=dict)
    may_be_total: bool = False
    call_numbers: Ints | None = None
    call_lengths: Mapping[str, list[int]] = field(default_factory=dict)


class SkipReason(StrEnum):
    """Why a line is no row. Each value is the ``message_id`` of the diagnostic that counts it."""

    PREAMBLE = "preamble"
    TEXT = "text-lines"
    INVALID = "invalid-lines"
    COMMENTED_ROW = "commented-rows"
    UNREAD_TABLE = "unread-table"
    ERROR_LINE = "error-line"
    UNMATCHED = "unmatched-lines"
    FAILED_BENCHMARK = "failed-benchmark"
    SETUP = "setup-rows"
    WARM_UP = "warm-up-rows"
    MATCHED = "matched-lines"
    SEARCHED = "searched-lines"


class SkippedLines(NamedTuple):
    """``line_count`` lines that gave no value, with the number and text of the first."""

    reason: SkipReason
    line_count: int
    line_number: int = 0
    text: str = ""


# A callable stands for work that must run in the main thread, where a signal can interrupt it.
type FormatItem = RowBatch | SkippedLines | Diagnostic | Callable[[], Iterator[FormatItem]]
type FormatItems = Iterator[FormatItem]


class LazyColumns(Mapping[str, Column]):
    """Columns that ``load_column`` builds on access, so that unused ones cost nothing."""

    def __init__(self, names: Collection[str], load_column: Callable[[str], Column]) -> None:
        self._names, self._load_column = names, load_column

    def __getitem__(self, name: str) -> Column:
        if name not in self._names:
            raise KeyError(name)
        return self._load_column(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def take_rows(rows: RowBatch, indices: Ints) -> RowBatch:
    """Return the rows at ``indices``. A column that is used must have ``rows.row_count`` cells."""
    return RowBatch(
        rows.schema,
        LazyColumns(rows.columns, lambda name: rows.columns[name][indices]),
        indices.size,
        None if rows.line_numbers is None else rows.line_numbers[indices],
        {name: mask[indices] for name, mask in rows.absent.items() if mask.size == rows.row_count},
    )


def has_long_numbers(numbers: NDArray[Any]) -> bool:
    """Return whether any of ``numbers`` is so large that floats skip integers there."""
    largest = max(float(numbers.max(initial=0)), -float(numbers.min(initial=0)))
    if np.isnan(largest):
        largest = np.fmax.reduce(np.abs(numbers), axis=None, initial=0)
    return largest >= MAX_EXACT_INTEGER


def transpose_matrix(matrix: NDArray[Any]) -> NDArray[Any]:
    """Return the columns of ``matrix`` as contiguous rows."""
    if matrix.flags.f_contiguous:
        return matrix.T
    columns = np.empty(matrix.shape[::-1], matrix.dtype)
    for start in range(0, len(matrix), _STRIPE_ROW_COUNT):
        stripe = slice(start, start + _STRIPE_ROW_COUNT)
        columns[:, stripe] = matrix[stripe].T
    return columns
