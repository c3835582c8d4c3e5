"""Raw floats and NumPy's .npy format, streamed."""

import io
import math
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantest.errors import SourceError
from quantest.reading.byte_stream import CHUNK_BYTES, ByteStream
from quantest.reading.context import FormatContext
from quantest.reading.rows import FormatItems, RowBatch, Schema
from quantest.reading.values import chains
from quantest.reading.values.tables import as_table

_MAGIC = b"\x93NUMPY"
_MAX_HEADER_BYTES = 1 << 19  # Enough for the names of 10,000 fields
_STRIPE_BYTES = 1 << 23  # Read at a time from a file that is stored by column


def read_raw_floats(stream: ByteStream, context: FormatContext) -> FormatItems:
    """Read the little-endian floats that --binary names."""
    kind = context.options.binary
    if re.match(rb"[-+.,;\d \t\r\n]{8}", stream.peek()):
        raise SourceError(f"{stream.label} is text, not raw floats. Drop --binary.")
    yield from map(_build_batch, _iter_arrays(stream, np.dtype(f"<{kind}"), math.inf))
    if remainder := stream.read_chunk():
        raise SourceError(
            f"{stream.label} ends with {len(remainder)} stray bytes, so it is truncated or is not "
            f"{kind}."
        )


def read_batches(stream: ByteStream, context: FormatContext) -> FormatItems:
    """Read one array, or several that were saved to the same stream."""
    label = stream.label
    while stream.peek():
        shape, is_column_major, dtype, header_size = _read_header(stream)
        row_count, width = (shape or (1,))[0], math.prod(shape[1:])
        if (axis := context.options.chain_axis) is not None:
            size = math.prod(shape) * dtype.itemsize
            if len(data := stream.read_exactly(size + 1)) != size:
                raise SourceError(
                    f"{label} does not hold exactly one array of its shape {shape}. It is "
                    "truncated, or has several. Save each array of chains in a file of its own."
                )
            array = np.frombuffer(data, dtype).reshape(shape, order="F" if is_column_major else "C")
            yield from chains.read_array_chains(array, axis, context)
            return
        yield from chains.check_table_shape(shape, label)
        if dtype.itemsize * width > CHUNK_BYTES:
            raise SourceError(f"{label} has rows that exceed the limit of {CHUNK_BYTES:,} bytes.")
        if is_column_major and row_count > 1 and width > 1:
            offset = header_size if stream.file else 0
            yield from _read_column_major(stream, offset, (row_count, width), dtype)
            return
        stream.file, read_count = None, 0  # A later array does not start where the file does.
        for values in _iter_arrays(stream, np.dtype((dtype, shape[1:])), row_count if width else 0):
            read_count += len(values)
            yield _build_batch(values)
        if width and read_count < row_count:
            raise SourceError(f"{label} is truncated: it has {read_count:,} of {row_count:,} rows.")


def _build_batch(values: NDArray[Any]) -> RowBatch:
    table = as_table(values)
    numeric = frozenset(name for name, column in table.items() if column.dtype.kind == "f")
    return RowBatch(Schema(tuple(table), numeric), table, len(values))


def _iter_arrays(
    stream: ByteStream, row_type: np.dtype[Any], limit: float
) -> Iterator[NDArray[Any]]:
    """Yield arrays of whole rows as they come, up to ``limit`` rows. Push back the bytes left."""
    data = b""
    while limit and (chunk := stream.read_chunk()):
        data += chunk
        if count := int(min(limit, len(data) // row_type.itemsize)):
            yield np.frombuffer(data, row_type, count)
        data, limit = data[count * row_type.itemsize :], limit - count
    stream.push_back(data)


def _read_header(stream: ByteStream) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    """Return an array's shape, whether it is column-major, its type, and its header's size."""
    damaged = f"{stream.label} is a damaged .npy file"
    magic = stream.read_exactly(len(_MAGIC) + 2)
    is_version_1 = magic == _MAGIC + b"\1\0"
    length = stream.read_exactly(2 if is_version_1 else 4)
    if not magic.startswith(_MAGIC) or int.from_bytes(length, "little") > _MAX_HEADER_BYTES:
        raise SourceError(f"{damaged}: it has bytes that belong to no array.")
    text = stream.read_exactly(int.from_bytes(length, "little"))
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
    try:
        # Version 3.0 is 2.0 in UTF-8, and has no public reader. Its names are Python literals.
        escaped = text.decode().encode("ascii", "backslashreplace") if magic[6] == 3 else text
        header = io.BytesIO(len(escaped).to_bytes(len(length), "little") + escaped)
        with warnings.catch_warnings(action="ignore"):
            shape, is_column_major, dtype = read_header(header, len(escaped))
    except Exception as error:  # NumPy passes on whatever Python's own parser raises.
        raise SourceError(f"{damaged}: {error!r:.200}") from None
    if dtype.hasobject:
        raise SourceError(
            f"{stream.label} holds pickled objects, which are never loaded. "
            "Save it with dtype=float."
        )
    if min(shape, default=0) < 0 or not dtype.itemsize:
        raise SourceError(f"{damaged}: it has the shape {shape} of {dtype}.")
    return shape, is_column_major, dtype, len(magic + length + text)


def _read_column_major(
    stream: ByteStream, offset: int, shape: tuple[int, int], dtype: np.dtype[Any]
) -> Iterator[RowBatch]:
    """Read an array that is stored by column from ``offset`` on, a stripe of rows at a time."""
    row_count, width = shape
    with stream.open_seekable() as file:
        if file.seek(0, io.SEEK_END) != offset + row_count * width * dtype.itemsize:
            raise SourceError(
                f"{stream.label} is a damaged .npy file: its size is not its shape's."
            )
        step = _STRIPE_BYTES // (width * dtype.itemsize)
        for first_row in range(0, row_count, step):
            stripe = np.empty((width, min(step, row_count - first_row)), dtype)
            for index, column in enumerate(stripe):
                file.seek(offset + (index * row_count + first_row) * dtype.itemsize)
                column[:] = np.frombuffer(file.read(column.nbytes), dtype)
            yield _build_batch(stripe.T)
