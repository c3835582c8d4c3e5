"""Reshapes a batch: splits it where columns lack rows, or pools its columns for --flatten."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantest.core.arrays import Bools
from quantest.core.batch import LONE_COLUMN, Batch
from quantest.core.column_info import ColumnInfo, get_column_info
from quantest.core.units import converted, convertible
from quantest.errors import SourceError


def split_by_presence(batch: Batch, excluded: Mapping[str, Bools]) -> Iterator[Batch]:
    """Yield ``batch`` without the rows that ``excluded`` flags for each column.

    Grouped columns must have one length, so those with different rows go in separate batches.
    """
    if not excluded:
        yield batch
        return
    kept = {name: ~excluded[name] if name in excluded else slice(None) for name in batch.columns}
    parts: dict[bytes, dict[str, Any]] = {}
    for name, rows in kept.items():
        is_aligned = (batch.groups or batch.extras) and not isinstance(rows, slice)
        parts.setdefault(np.asarray(rows).tobytes() if is_aligned else b"", {})[name] = rows
    yield from map(batch.take, parts.values())


def pool_columns(batch: Batch) -> Batch:
    """Make all the columns one, row by row, in the unit of the first that has a unit."""
    infos = {name: get_column_info(batch.info, name) for name in batch.columns}
    units = list(dict.fromkeys(info.unit for info in infos.values() if info.unit))
    if len(batch.columns) < 2 and (LONE_COLUMN in batch.columns or not batch.rows):
        return batch
    if not all(convertible(unit, units[0]) for unit in units):
        raise SourceError(
            f"--flatten cannot pool columns in {' and '.join(units)}. Choose some with --column."
        )
    is_rectangular = len({column.size for column in batch.columns.values()}) == 1

    def pool_arrays(arrays: list[NDArray[Any]]) -> dict[str, NDArray[Any]]:
        return {
            LONE_COLUMN: np.column_stack(arrays).ravel()
            if is_rectangular
            else np.concatenate(arrays)
        }

    columns = [
        converted(column, unit, units[0]) if (unit := infos[name].unit) else column
        for name, column in batch.columns.items()
    ]
    failed = [batch.failed.get(n, np.zeros(c.size, np.bool_)) for n, c in batch.columns.items()]
    is_mixed = len(units) > 1 or any(info.has_mixed_units for info in infos.values())
    groups, replications = batch.groups, batch.replications
    return Batch(
        pool_arrays(columns),
        groups=groups and replace(groups, codes=groups.codes.repeat(len(columns))),
        replications=replications
        and replace(replications, numbers=pool_arrays(list(replications.numbers.values()))),
        failed=pool_arrays(failed) if batch.failed else {},
        info={(LONE_COLUMN, None): ColumnInfo(units[0], is_mixed)} if units else {},
    )
