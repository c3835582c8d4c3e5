"""Parquet files, of which only the columns needed are read."""

from collections.abc import Iterator
from itertools import chain
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa
from pyarrow import parquet, types

from quantest.errors import SourceError
from quantest.reading.byte_stream import ByteStream
from quantest.reading.columns import FAILURE_COLUMN, lookup
from quantest.reading.context import FormatContext
from quantest.reading.keys import format_key
from quantest.reading.rows import (
    Column,
    FormatItems,
    LazyColumns,
    RowBatch,
    Schema,
    has_long_numbers,
)
from quantest.reading.text_columns import CodedColumn, view_array

# A batch takes about 4 MB, and a very wide one still has some rows.
_BATCH_VALUE_COUNT, _MIN_BATCH_ROWS = 1 << 19, 1024
_MAX_LABEL_COLUMNS = 8  # Read for the first batch of each row group, to check for mixed rows


def read_batches(stream: ByteStream, context: FormatContext) -> FormatItems:
    """Yield the requested columns. The fields of a struct have dotted names."""
    with stream.open_seekable() as file:
        try:
            reader = parquet.ParquetFile(
                file, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True
            )
            yield from _read_row_groups(reader, context)
        except (pa.ArrowException, OSError, UnicodeError, KeyError) as error:
            raise SourceError(f"{stream.label} cannot be read as Parquet: {error!s:.200}") from None


def _read_row_groups(reader: Any, context: FormatContext) -> Iterator[RowBatch]:
    """Yield each row group in batches."""
    kinds = {leaf.name: leaf.type for field in reader.schema_arrow for leaf in _list_leaves(field)}
    uuid_names = {column.path for column in reader.schema if column.logical_type.type == "UUID"}
    names, request = tuple(kinds), context.request
    numeric = frozenset(name for name in names if _is_numeric(kinds[name]))
    indices = frozenset(name for name in names if name.startswith("__index_level_"))
    schema = Schema(names, numeric, excluded=indices)
    requested = {lookup(name, names, {}) for name in request.names}
    for name in (name for name in names if name in requested and types.is_nested(kinds[name])):
        raise SourceError(
            f"The column {name!r} of {context.label} holds {kinds[name]}, not scalars."
        )
    scalars = [name for name in names if not types.is_nested(kinds[name])]
    needed = [
        name
        for name in scalars
        if name in requested
        or (request.reads_all and name in numeric)
        or "unit" in name.lower()
        or FAILURE_COLUMN.fullmatch(name)
    ]
    labels = [name for name in scalars if name not in needed]
    labels = sorted(labels, key=numeric.__contains__)[:_MAX_LABEL_COLUMNS]
    size, row_number = max(_MIN_BATCH_ROWS, _BATCH_VALUE_COUNT // max(1, len(needed))), 1
    for group in range(reader.num_row_groups):
        label_batches = reader.iter_batches(size, [group], labels, use_threads=False)
        first_labels = [next(label_batches, None)] if labels else []
        for batch in reader.iter_batches(size, [group], needed, use_threads=False):
            arrays = dict(
                chain.from_iterable(map(_flatten_batch, filter(None, [batch, *first_labels])))
            )
            columns = _build_columns(arrays, uuid_names)
            yield RowBatch(schema, columns, batch.num_rows, np.arange(batch.num_rows) + row_number)
            row_number, first_labels = row_number + batch.num_rows, []


def _list_leaves(field: Any) -> list[Any]:
    """List the fields that a struct holds at any depth, or ``field`` itself if it is no struct."""
    if not types.is_struct(field.type):
        return [field]
    return [leaf for inner in field.flatten() for leaf in _list_leaves(inner)]


def _flatten_batch(batch: Any) -> Iterator[tuple[str, Any]]:
    table = pa.Table.from_batches([batch])
    while any(map(types.is_struct, table.schema.types)):
        table = table.flatten()
    return ((name, table[name].chunk(0)) for name in table.column_names)


def _is_numeric(kind: Any) -> bool:
    tests = types.is_integer, types.is_floating, types.is_decimal, types.is_duration
    return any(test(kind) for test in tests)


def _build_columns(arrays: dict[str, Any], uuid_names: set[str]) -> LazyColumns:
    return LazyColumns(
        arrays, lambda name: _convert_array(arrays[name], is_uuid=name in uuid_names)
    )


def _convert_array(array: Any, *, is_uuid: bool) -> Column:
    """Convert ``array`` without losing a digit. Whatever is no number or time becomes text."""
    array = getattr(array, "storage", array)
    array = array.dictionary_decode() if types.is_dictionary(array.type) else array
    kind = array.type
    if types.is_duration(kind) or types.is_timestamp(kind):
        ticks = view_array(array.cast("int64"), np.int64, np.iinfo(np.int64).min)  # That is NaT.
        return ticks.view(f"{'m' if types.is_duration(kind) else 'M'}8[{kind.unit}]")
    if types.is_integer(kind):
        integers = view_array(array, str(kind), 0)
        if not array.null_count:
            return integers
        if has_long_numbers(integers):
            return np.array(array.to_pylist(), object)
    if types.is_decimal(kind):  # By way of text, since a direct cast is not correctly rounded.
        array = array.cast("string")
    if _is_numeric(kind):
        floats = array if kind == pa.float64() else array.cast("float64", safe=False)
        return view_array(floats, np.float64, np.nan)
    if "binary" not in str(kind):
        return CodedColumn.from_arrow(array.cast("string").cast("binary"))
    decode = (lambda key: str(UUID(bytes=key))) if is_uuid else format_key
    return CodedColumn.from_arrow(array.cast("binary"), decode)
