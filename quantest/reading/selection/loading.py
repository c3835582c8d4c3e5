"""Converts the columns that a plan needs from text to arrays. It is stateless, so threads do it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantest.core.arrays import Bools, Floats, Ints
from quantest.errors import SourceError
from quantest.reading.keys import encode_keys, format_key, is_null
from quantest.reading.numbers import is_missing, is_rounded
from quantest.reading.quantities import parse_timestamp
from quantest.reading.rows import (
    MAX_EXACT_INTEGER,
    Column,
    RowBatch,
    has_long_numbers,
    transpose_matrix,
)
from quantest.reading.selection.plan import Plan
from quantest.reading.text_columns import (
    CodedColumn,
    RowIndex,
    TextColumn,
    are_digits,
)

WIDE_COLUMN_COUNT = 32  # From so many columns on, a block has too few rows to convert each alone.
PLAIN_TEMPLATE = "1"
_MAX_CHECKED_LONG_NUMBERS = 64  # Of a batch, for digits that a float has lost
_FRACTIONS = {".": r"(?:\.[0-9]+)?", ",": "(?:,[0-9]+)?", None: ""}


@dataclass(frozen=True)
class FactoredColumn:
    """Cells as a number times a template: 850us is 850 times 1us, and NA is 1 times NA.

    A column has few distinct templates, so the grammar need only run once for each.
    """

    factors: Floats
    templates: CodedColumn

    @property
    def size(self) -> int:
        return self.factors.size

    def __getitem__(self, rows: RowIndex) -> FactoredColumn:
        return FactoredColumn(self.factors[rows], self.templates[rows])

    def get_cell(self, row: int) -> str:
        template, factor = self.templates.get_cell(row), self.factors[row]
        return template if factor == 1 else template.replace("1", format_key(factor), 1)


type NumberColumn = NDArray[Any] | FactoredColumn


@dataclass(frozen=True)
class LoadedRows:
    """The columns of some rows that ``plan`` needs.

    Attributes
    ----------
    source
        The rows as the format gave them, but without their columns.
    interleaved
        For a wide table, in place of ``numbers``: all their cells, row by row.
    samples
        A few of the rows, by their index, with the cells of the plan's label columns.
    loses_precision
        The name of a column in which a float has lost digits, if there is one.
    """

    plan: Plan
    source: RowBatch
    numbers: Mapping[str, NumberColumn]
    keys: Mapping[str, Column]
    interleaved: NumberColumn | None = None
    samples: Mapping[int, Mapping[str, str]] = field(default_factory=dict)
    loses_precision: str | None = None

    def broadcast_cells(
        self, cells: NDArray[Any], source: str, target: str, size: int
    ) -> NDArray[Any]:
        """Repeat the one cell that each call gave ``source`` for each value of ``target``."""
        lengths = self.source.call_lengths
        if cells.size == size or not (cells.size == 1 or {*lengths.get(source, [0])} == {1}):
            return cells
        return cells.repeat(size if cells.size == 1 else lengths.get(target, 1))

    def take(self, is_kept: Bools) -> LoadedRows:
        """Return the rows that ``is_kept`` flags."""
        source, indices = self.source, np.flatnonzero(is_kept)
        source = replace(
            source,
            row_count=indices.size,
            line_numbers=None if source.line_numbers is None else source.line_numbers[indices],
            call_numbers=None if source.call_numbers is None else source.call_numbers[indices],
            absent={
                name: mask[indices]
                for name, mask in source.absent.items()
                if mask.size == is_kept.size
            },
        )
        return replace(
            self,
            source=source,
            numbers={name: column[indices] for name, column in self.numbers.items()},
            keys={n: c[indices] for n, c in self.keys.items() if c.size == is_kept.size},
            samples={
                int(indices.searchsorted(i)): s for i, s in self.samples.items() if is_kept[i]
            },
        )


def load_rows(rows: RowBatch, plan: Plan, mark: str | None, sample_indices: Ints) -> LoadedRows:
    """Convert the columns of ``rows``, whose text has the decimal ``mark``."""
    columns, names = rows.columns, plan.number_columns
    interleave = getattr(columns, "interleave", None)
    is_wide = len(names) >= WIDE_COLUMN_COUNT and interleave and not plan.tick_columns
    cells = interleave(names) if is_wide and interleave else None
    numbers, loses_precision = {}, None
    for name in [names[0]] if cells else (name for name in names if name in columns):
        column = cells or columns[name]
        ticks = _load_ticks(column) if name in plan.tick_columns else None
        numbers[name] = _load_numbers(column, mark) if ticks is None else ticks
        if ticks is None and _loses_precision(column, numbers[name]):
            loses_precision = name
    keys = {name: columns[name] for name in plan.key_columns if name in columns}
    labels = {
        name: encode_keys(column[sample_indices]).tolist()
        for name in (plan.label_columns if sample_indices.size else ())
        if name in columns and (column := columns[name]).size == rows.row_count
    }
    samples = (dict(zip(labels, row, strict=True)) for row in zip(*labels.values(), strict=True))
    return LoadedRows(
        plan,
        replace(rows, columns={}),
        {} if cells else numbers,
        {name: c.to_coded() if isinstance(c, TextColumn) else c for name, c in keys.items()},
        numbers[names[0]] if cells else None,
        dict(zip(sample_indices.tolist(), samples, strict=False)),
        loses_precision,
    )


def can_merge(first: LoadedRows, second: LoadedRows) -> bool:
    """Return whether both have the same columns, each with a cell for every row."""

    def get_shape(rows: LoadedRows) -> object:
        source = rows.source
        columns = (*rows.numbers.values(), *rows.keys.values())
        if source.may_be_total or source.absent or any(c.size != source.row_count for c in columns):
            return object()
        types = [getattr(each, "dtype", None) for each in columns]
        return rows.plan, list(rows.numbers), list(rows.keys), types, source.line_numbers is None

    return get_shape(first) == get_shape(second)


def merge_rows(parts: Sequence[LoadedRows]) -> LoadedRows:
    """Put ``parts`` end to end, and split the cells of a wide table into their columns."""
    merged = first = parts[0]
    if len(parts) > 1:
        offsets = np.cumsum([0, *(part.source.row_count for part in parts)]).tolist()
        line_numbers = _concatenate([part.source.line_numbers for part in parts])
        merged = LoadedRows(
            first.plan,
            replace(first.source, row_count=offsets[-1], line_numbers=line_numbers),
            {name: _concatenate([part.numbers[name] for part in parts]) for name in first.numbers},
            {name: _concatenate([part.keys[name] for part in parts]) for name in first.keys},
            _concatenate([part.interleaved for part in parts]),
            {
                offset + index: sample
                for offset, part in zip(offsets, parts, strict=False)
                for index, sample in part.samples.items()
            },
            next(filter(None, (part.loses_precision for part in parts)), None),
        )
    if (cells := merged.interleaved) is None:
        return merged
    names = first.plan.number_columns
    columns: Any = (cells[index :: len(names)] for index in range(len(names)))
    if isinstance(cells, np.ndarray):
        columns = transpose_matrix(cells.reshape(-1, len(names)))
    return replace(merged, numbers=dict(zip(names, columns, strict=True)), interleaved=None)


def _concatenate(parts: Sequence[Any]) -> Any:
    """Join columns of one type. Plain numbers are factored if any of ``parts`` is."""
    if any(isinstance(part, FactoredColumn) for part in parts):
        parts = [_factor_plain(each) if isinstance(each, np.ndarray) else each for each in parts]
        templates = CodedColumn.concatenate([part.templates for part in parts])
        return FactoredColumn(np.concatenate([part.factors for part in parts]), templates)
    if isinstance(parts[0], CodedColumn):
        return CodedColumn.concatenate(parts)
    return None if parts[0] is None else np.concatenate(parts)


def _factor_plain(values: Floats, template: str = PLAIN_TEMPLATE) -> FactoredColumn:
    return FactoredColumn(values, CodedColumn(np.zeros(values.size, np.int64), [template]))


def _load_numbers(column: Column, mark: str | None) -> NumberColumn:
    """Convert ``column`` to floats, or to factors and templates if it is more than numbers."""
    if isinstance(column, TextColumn):
        values = column.to_floats(mark)
        return _factor_text(column, mark) if values is None else values
    if isinstance(column, CodedColumn):
        return FactoredColumn(np.ones(column.size), column)
    if column.dtype.kind == "m":
        return _factor_plain(_convert_to_seconds(column), "1s")
    if column.dtype.kind in "fiub":
        with np.errstate(invalid="ignore", over="ignore"):  # A signalling NaN is only missing.
            return column.astype(np.float64, copy=False)
    cells = column.tolist() if column.dtype.kind != "M" else column.astype(str).tolist()
    if set(map(type, cells)) <= {float, int, bool, type(None)} and not _has_huge_integer(cells):
        return np.array(cells, np.float64)
    factors, templates = zip(*map(_factor_object, cells), strict=True)
    return FactoredColumn(np.array(factors), CodedColumn.from_texts(templates))


def _has_huge_integer(cells: list[Any]) -> bool:
    return any(cell.bit_length() > 1023 for cell in cells if type(cell) is int)


def _factor_text(column: TextColumn, mark: str | None) -> FactoredColumn:
    """Split the one plain number out of each cell that has one. Other cells are all template."""
    ends_with_digit = are_digits(column.data.take(column.ends - 1)) & (column.starts < column.ends)
    factors, codes = np.ones(column.size), np.zeros(column.size, np.int64)
    plain = column[ends_with_digit].to_floats(mark)
    is_other = ~ends_with_digit if plain is not None else np.ones(column.size, np.bool_)
    factors[~is_other] = 1.0 if plain is None else plain
    others = column[is_other]
    if not others.is_large:
        templates = others.to_coded()
    else:
        pattern = rf"^[^0-9.,]*(?P<number>[0-9]+{_FRACTIONS[mark]}(?:[eE][-+]?[0-9]+)?)[^0-9.,]*$"
        [numbers] = others.search(pattern)
        has_number = numbers.starts >= 0
        factors[np.flatnonzero(is_other)[has_number]] = numbers[has_number].to_floats(mark)
        split_starts, split_ends = np.where(has_number, [numbers.starts, numbers.ends], others.ends)
        prefixes = TextColumn(others.block, others.starts, split_starts).to_coded()
        suffixes = TextColumn(others.block, split_ends, others.ends).to_coded()
        combined = (prefixes.codes * len(suffixes.texts) + suffixes.codes) * 2 + has_number
        distinct, inverse = np.unique(combined, return_inverse=True)
        pairs = ((*divmod(code // 2, len(suffixes.texts)), code % 2) for code in distinct.tolist())
        texts = [prefixes.texts[p] + PLAIN_TEMPLATE * n + suffixes.texts[s] for p, s, n in pairs]
        templates = CodedColumn(inverse, texts)
    codes[is_other] = templates.codes + 1
    return FactoredColumn(factors, CodedColumn(codes, [PLAIN_TEMPLATE, *templates.texts]))


def _factor_object(cell: Any) -> tuple[float, str]:
    """Return the factor and the template of a Python object."""
    if isinstance(cell, str) or is_null(cell):
        return 1.0, cell if isinstance(cell, str) else ""
    if type(cell) is np.timedelta64 or hasattr(cell, "total_seconds"):
        return float(_convert_to_seconds(cell)), "1s"
    try:
        return (1.0, repr(cell)) if isinstance(cell, bytes) else (float(cell), PLAIN_TEMPLATE)
    except OverflowError:
        return math.copysign(math.inf, 1 if cell > 0 else -1), PLAIN_TEMPLATE
    except TypeError, ValueError:
        return 1.0, f"{cell!r:.80}"


def _convert_to_seconds(duration: Any) -> Any:
    """Convert a duration, or an array of them, to seconds."""
    if hasattr(duration, "to_timedelta64"):  # pandas' total_seconds drops the nanoseconds.
        duration = duration.to_timedelta64()
    if hasattr(duration, "total_seconds"):
        return duration.total_seconds()
    try:
        return duration / np.timedelta64(1, "s")
    except TypeError, OverflowError:
        raise SourceError(
            f"Got {duration.dtype}, a unit that cannot be converted to seconds. Convert it with "
            ".astype(float) for counts, or with .astype('timedelta64[s]')."
        ) from None


def _load_ticks(column: Column) -> NDArray[Any] | None:
    """Convert timestamps to ``datetime64``, and long integers to exact ones. Else return None."""
    if isinstance(column, np.ndarray) and column.dtype.kind != "O" and column.dtype.kind != "U":
        is_long = column.dtype.kind in "iu" and has_long_numbers(column)
        return (
            column.astype("M8[ns]")
            if column.dtype.kind == "M"
            else column.astype(object)
            if is_long
            else None
        )
    head = (cell for cell in column[:100].tolist() if not is_missing(format_key(cell)))
    first = next(head, "")
    if parse_timestamp(first) is not None:
        nanoseconds = map(parse_timestamp, column.tolist())
        not_a_time = np.iinfo(np.int64).min
        ticks = [
            each if each is not None and abs(each) < -not_a_time else not_a_time
            for each in nanoseconds
        ]
        return np.array(ticks, np.int64).view("M8[ns]")
    if str(first).isdecimal() and int(str(first)[:30]) >= MAX_EXACT_INTEGER:
        cells = map(str, column.tolist())
        return np.array(
            [int(c) if c.isdecimal() and len(c) < 30 else math.nan for c in cells], object
        )
    return None


def _loses_precision(column: Column, numbers: NumberColumn) -> bool:
    """Return whether ``numbers`` lost digits of the first long integers in ``column``."""
    values = numbers if isinstance(numbers, np.ndarray) else numbers.factors
    if values is column or not has_long_numbers(values):
        return False
    long_indices = np.flatnonzero(np.abs(values) >= MAX_EXACT_INTEGER)[:_MAX_CHECKED_LONG_NUMBERS]
    cells = column[long_indices].tolist()
    return any(is_rounded(str(cell)) for cell in cells if not isinstance(cell, float))
