"""Python values as named columns."""

import copy
import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantest.core.batch import LONE_COLUMN
from quantest.core.halting import check_halt, in_chunks, with_halt_checks
from quantest.errors import SourceError
from quantest.reading.rows import MAX_COLUMNS, MAX_EXACT_INTEGER, has_long_numbers, transpose_matrix

# Columns as they came: numbers of any type, or text.
type Table = dict[str, NDArray[Any]]

_ARRAY_ITEMS = 1 << 18  # Converted at a time, so that a signal is heard
_MAX_RECORD_LABELS = 100  # A longer Series is a column of values, whatever its labels.
_SHAPES = "a number, a sequence, an (n, k) array, a dict of those, or a data frame"


class JoinedCalls(dict[str, NDArray[Any]]):
    """The tables of several calls as one, with the number of values that each gave a column."""

    calls: int  # 0 if they are only the outputs of one process
    lengths: dict[str, list[int]]

    @classmethod
    def from_tables(cls, tables: Sequence[Table], *, numbered: bool) -> JoinedCalls:
        """Join the tables of several outputs. With ``numbered``, each is a call of its own."""
        filled = [table for table in tables if count_rows(table)]  # [] names no column.
        joined = cls(concatenate_tables(filled))
        joined.calls = len(tables) if numbered else 0
        joined.lengths = {
            name: [t[name].size if name in t else count_rows(t) for t in tables] for name in joined
        }
        return joined


def as_table(output: object) -> Table:
    """Turn a number, sequence, array, dict, record or frame into named columns."""
    if type(output) is np.ndarray and output.ndim == 1 and output.dtype.names is None:
        return {LONE_COLUMN: output}
    if is_lazy_frame(output):
        output = _collect_query(output)
    if (fields := _get_fields(output)) is not None:
        return _flatten_fields(fields)
    if isinstance(output, tuple) and all(getattr(part, "ndim", 0) == 1 for part in output):
        return {
            str(i): _convert_to_array(part) for i, part in enumerate(output, 1)
        }  # return waits, sizes
    if (
        isinstance(output, list | tuple)
        and output
        and _get_fields(as_record(output[0])) is not None
    ):
        runs = in_chunks(as_table(as_record(record)) for record in output)
        return concatenate_tables([concatenate_tables(run) for run in runs])
    if isinstance(output, str | bytes):
        raise SourceError(f"Got {output!r:.60} where {_SHAPES} was expected.")
    array = _convert_to_array(output)
    if array.ndim > 2:
        raise SourceError(f"Got an array of shape {array.shape} where {_SHAPES} was expected.")
    if array.ndim < 2 or array.shape[1] == 1:
        return {LONE_COLUMN: array.reshape(-1)}
    if array.shape[1] > MAX_COLUMNS:
        raise SourceError(f"Got an array of shape {array.shape}. Rows are draws: transpose it.")
    return {str(i): column for i, column in enumerate(transpose_matrix(array), 1)}


def is_lazy_frame(data: object) -> bool:
    """Return whether this is a query that Polars has yet to run."""
    return hasattr(type(data), "collect") and hasattr(type(data), "collect_schema")


def _collect_query(query: Any) -> Any:
    try:
        return query.collect()
    except Exception as error:  # Polars has exceptions of its own, and the query may call anything.
        raise SourceError(f"Collecting the {type(query).__name__} failed: {error}") from None


def get_index_levels(data: Any, requested: Iterable[str]) -> Table:
    """Return as columns those named levels of a pandas index that an option asks for."""
    index, folded = getattr(data, "index", None), {name.casefold() for name in requested}
    names = (name for name in getattr(index, "names", ()) if isinstance(name, str))
    return {
        name: np.asarray(data.index.get_level_values(name))
        for name in names
        if name.casefold() in folded
    }


def as_record(output: Any) -> Any:
    """Turn a pandas Series with a few text labels into a dict. Return anything else as it is."""
    if not (hasattr(output, "iloc") and output.ndim == 1 and 1 < len(output) <= _MAX_RECORD_LABELS):
        return output
    named = all(isinstance(label, str) for label in output.index) and output.index.is_unique
    return dict(output.items()) if named else output


def as_column(items: Sequence[Any]) -> NDArray[Any]:
    """Make an array of Python items, keeping them as objects where NumPy would change one.

    NumPy would turn a number beside text into text, a flag into 1.0, and round a long integer.
    """
    if len(items) > _ARRAY_ITEMS:
        parts = []
        for start in range(0, len(items), _ARRAY_ITEMS):
            parts.append(as_column(items[start : start + _ARRAY_ITEMS]))
            check_halt()
        return _join_arrays(parts)
    array = np.asarray(items)
    if array.dtype.kind == "U":
        return np.array(items, object)
    if array.dtype.kind == "f" and not _is_below_exact_limit(array):
        # A flag beside a NaN would become 1.0, and a long integer would be rounded unnoticed.
        objects = np.array(items, object)
        kinds = set(map(type, objects.flat))
        long = not kinds.isdisjoint({int, np.int64, np.uint64}) and has_long_numbers(array)
        if long or not kinds.isdisjoint({bool, np.bool_}):
            return objects
    return array


def _is_below_exact_limit(floats: NDArray[Any]) -> bool:
    """Return whether every float is below 2^53 in size, and none is NaN."""
    return float(np.abs(floats).max(initial=0)) < MAX_EXACT_INTEGER


def count_rows(table: Table) -> int:
    return max((column.size for column in table.values()), default=0)


def concatenate_tables(tables: Sequence[Table]) -> Table:
    """Put tables end to end. A column that some of them lack is missing in their rows."""
    if len(tables) == 1:
        return tables[0]
    names = dict.fromkeys(name for table in tables for name in table)
    return {
        name: _join_arrays([t[name] if name in t else np.full(count_rows(t), None) for t in tables])
        for name in names
    }


def _join_arrays(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Put arrays end to end, as objects if one type could not hold them all unchanged."""
    parts = [part for part in parts if part.size] or parts[:1]
    kinds = {part.dtype.kind for part in parts}
    # NumPy would turn numbers that meet text into text, and flags and long integers into floats.
    alike = len(kinds) == 1 or (
        kinds <= set("fiu") and not any(has_long_numbers(p) for p in parts if p.dtype.kind != "f")
    )
    if "m" in kinds and len({part.dtype for part in parts}) > 1:  # A cast may lose their unit.
        parts, alike = [np.array(list(part), object) for part in parts], False
    return np.concatenate(parts, dtype=None if alike else object)


def copy_table(table: Table) -> Table:
    """Copy a table and its arrays, since a sampler may fill the same array again."""
    own = copy.copy(table)
    own.update({name: column.copy() for name, column in table.items()})
    return own


def is_one_row(output: object) -> bool:
    """Return whether an output is a number or a record of numbers, and not a sequence."""
    if isinstance(output, np.ndarray):
        return output.ndim == 0
    if (fields := _get_fields(output)) is not None:
        return all(map(is_one_row, fields.values()))
    return isinstance(output, str) or not isinstance(output, Iterable)


def _get_fields(output: Any) -> Mapping[Any, Any] | None:
    """Return the named parts of a dict, named tuple, dataclass or frame, or None if it has none."""
    if isinstance(output, Mapping):
        return output
    if hasattr(output, "_asdict"):
        return dict(output._asdict())
    if dataclasses.is_dataclass(output):
        return {field.name: getattr(output, field.name) for field in dataclasses.fields(output)}
    names = getattr(getattr(output, "dtype", None), "names", None)
    for attribute in ("column_names", "columns"):  # Arrow tables; pandas and Polars frames
        names = getattr(output, attribute, None) if names is None else names
    return None if names is None else {name: output[name] for name in names}


def _flatten_fields(fields: Mapping[Any, Any]) -> Table:
    """Make columns of named parts. Those of a nested part get dotted names."""
    table: Table = {}
    for key, value in fields.items():
        if value is None or isinstance(value, str | bytes):
            table[str(key)] = np.array([value], object)
            continue
        inner = as_table(value)
        is_single = list(inner) == [LONE_COLUMN]
        table.update({str(key) if is_single else f"{key}.{name}": c for name, c in inner.items()})
    return table


def _convert_to_array(values: Any) -> NDArray[Any]:
    """Convert any sequence or iterable to an array, with NaN for masked values."""
    if isinstance(values, np.ma.MaskedArray):
        return np.asarray(np.ma.filled(values.astype(np.float64), np.nan))
    if isinstance(values, Iterable) and not hasattr(values, "__getitem__"):
        values = list(with_halt_checks(values))
    try:
        return as_column(values) if isinstance(values, list | tuple) else np.asarray(values)
    except (ValueError, TypeError) as error:
        raise SourceError(f"Got a {type(values).__name__} that is not {_SHAPES}: {error}") from None
