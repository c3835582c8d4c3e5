"""MCMC draws as rows: a column for each variable and index, and a replication for each chain.

xarray's objects are known by their attributes, so xarray is never imported here.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantest.core.batch import LONE_COLUMN
from quantest.diagnostics import Diagnostic
from quantest.errors import SourceError
from quantest.reading.context import FormatContext
from quantest.reading.rows import (
    MAX_COLUMNS,
    FormatItems,
    Roles,
    RowBatch,
    Schema,
    transpose_matrix,
)
from quantest.warning_codes import WarningCode

_CHAIN, _DRAW = "chain", "draw"
_SHAPES = ("(chains, draws, ...)", "(draws, chains, ...)")  # By --chain-axis
_CHAIN_AXIS_HINT = (
    f"If it holds MCMC chains, use --chain-axis 0 (chain_axis=0) for {_SHAPES[0]}, as NumPyro "
    f"gives, or --chain-axis 1 for {_SHAPES[1]}, as emcee gives."
)
# A sampler on a GPU may run more chains than it takes draws, but seldom with so few draws.
_MIN_DRAWS = 100
# Four chains of 100 draws are the least that anyone runs, and few tables are as wide as that.
_WIDE_ASPECT_RATIO, _MIN_WIDE_COLUMNS = 10, 100
_BATCH_ROW_COUNT = 1 << 17


class _Variable(NamedTuple):
    """An array whose first axes run over the draws, with the labels along each further axis."""

    values: Any
    labels: Sequence[Sequence[object]]

    @property
    def width(self) -> int:
        return math.prod(map(len, self.labels))


def find_posterior(data: object) -> Any | None:
    """Find an xarray object with chains and draws: ``data`` itself, or its ``posterior``."""
    candidates = data, getattr(data, "posterior", None)
    return next((each for each in candidates if _get_draw_dimensions(each)), None)


def read_chains(data: object, context: FormatContext) -> FormatItems | None:
    """Read ``data`` as chains if it names them or --chain-axis does, and otherwise return None."""
    if (posterior := find_posterior(data)) is not None:
        return read_labelled_chains(posterior, context)
    axis = context.options.chain_axis
    return None if axis is None else read_array_chains(data, axis, context)


def check_table_shapes(data: object, label: str) -> Iterator[Diagnostic]:
    """Apply ``check_table_shape`` to each array of ``data``."""
    for name, array in _get_arrays(data).items():
        subject = label if name == LONE_COLUMN else repr(name)
        yield from check_table_shape(getattr(array, "shape", ()), subject)


def check_table_shape(shape: tuple[int, ...], subject: str) -> Iterator[Diagnostic]:
    """Name --chain-axis for an array that does not look like a row for each draw."""
    if len(shape) > 2 or (len(shape) == 2 and shape[1] > MAX_COLUMNS):
        raise SourceError(
            f"{subject} has the shape {shape}, but a table has a row for each draw, and the limit "
            f"is {MAX_COLUMNS:,} columns. {_CHAIN_AXIS_HINT}"
        )
    if len(shape) == 2 and shape[1] >= max(_MIN_WIDE_COLUMNS, _WIDE_ASPECT_RATIO * shape[0]):
        parameters = {"subject": subject, "shape": shape, "hint": _CHAIN_AXIS_HINT}
        yield Diagnostic(WarningCode.GUESSED_FORMAT, "wide-array", parameters)


def read_labelled_chains(posterior: Any, context: FormatContext) -> FormatItems:
    """Read the draws of an xarray Dataset or DataArray."""
    arrays = getattr(posterior, "data_vars", None)
    if arrays is None:
        arrays = {LONE_COLUMN if posterior.name is None else posterior.name: posterior}
    leading, variables = _get_draw_dimensions(posterior), {}
    for name, array in arrays.items():
        if set(leading) <= set(array.dims):  # Anything else is no draw, such as a constant.
            ordered = array.transpose(*leading, ...)
            # With no coordinate, xarray counts from 0.
            labels = [np.asarray(ordered[each]).tolist() for each in ordered.dims[len(leading) :]]
            variables[str(name)] = _Variable(ordered, labels)
    chains, draws = np.asarray(posterior[_CHAIN]), np.asarray(posterior[_DRAW])
    if len(leading) > 1:
        chains, draws = _interleave_chains(chains, draws)
    return _build_batches(variables, chains, draws, context)


def read_array_chains(data: object, axis: int, context: FormatContext) -> FormatItems:
    """Read an array, or a dict of arrays, whose chains lie along ``axis``."""
    if hasattr(data, "columns"):
        raise SourceError(
            f"{context.label} is a table of shape {getattr(data, 'shape', '(rows, columns)')}, "
            "which has no axis of chains. Name the column of chains with --replicate-by."
        )
    variables, first_subject, first_shape = {}, "", ()
    for name, values in _get_arrays(data).items():
        subject = context.label if name == LONE_COLUMN else repr(name)
        array = _convert_to_array(values, subject)
        if array.ndim < 2:
            raise SourceError(
                f"{subject} has the shape {array.shape}, but --chain-axis {axis} needs "
                f"{_SHAPES[axis]}. Keep the chains apart, as NumPyro's group_by_chain=True does."
            )
        first_subject, first_shape = first_subject or subject, first_shape or array.shape
        if array.shape[:2] != first_shape[:2]:
            raise SourceError(
                f"{subject} has the shape {array.shape} and {first_subject} has {first_shape}, but "
                f"every array needs the same chains and draws, as in {_SHAPES[axis]}."
            )
        variables[name] = _Variable(array.swapaxes(1, axis), list(map(range, array.shape[2:])))
    chain_count, draw_count = (first_shape[axis], first_shape[1 - axis]) if variables else (0, 0)
    if chain_count > draw_count > 0:
        problem = (
            f"{first_subject} has the shape {first_shape}, so --chain-axis {axis} makes it "
            f"{chain_count:,} chains of {draw_count:,} draws. If it is {_SHAPES[1 - axis]}, use "
            f"--chain-axis {1 - axis}."
        )
        if draw_count < _MIN_DRAWS and chain_count > 2 * draw_count:
            raise SourceError(
                f"{problem} If the chains are so short, give them as a table with --replicate-by."
            )
        yield Diagnostic(WarningCode.GUESSED_FORMAT, "chain-axis", {"problem": problem})
    keys = _interleave_chains(np.arange(chain_count), np.arange(draw_count))
    yield from _build_batches(variables, *keys, context)


def _get_draw_dimensions(data: Any) -> tuple[object, ...]:
    """Name the dimensions that run over the draws: draw and chain, or one that stacks the two."""
    if not (hasattr(data, "coords") and hasattr(data, "dims")):
        return ()
    if {_CHAIN, _DRAW} <= set(data.dims):
        return _DRAW, _CHAIN
    # ArviZ's extract stacks them. With no other dimension, reading it as a table is right.
    if len(data.dims) > 1 and _CHAIN in data.coords and _DRAW in data.coords:
        return tuple(data[_CHAIN].dims) if data[_CHAIN].dims == data[_DRAW].dims else ()
    return ()


def _interleave_chains(chains: NDArray[Any], draws: NDArray[Any]) -> tuple[Any, Any]:
    """Label rows that take a draw from each chain in turn, so that an early stop has seen all."""
    return np.tile(chains, len(draws)), np.repeat(draws, len(chains))


def _build_batches(
    variables: Mapping[str, _Variable],
    chains: NDArray[Any],
    draws: NDArray[Any],
    context: FormatContext,
) -> Iterator[RowBatch]:
    """Make a row of each draw. ``chains`` and ``draws`` label the rows, and serve only as keys."""
    columns: dict[str, NDArray[Any]] = {}
    families = {}
    for name, variable in _limit_variables(variables, context).items():
        names = _build_column_names(name, variable)
        matrix = np.asarray(variable.values).reshape(chains.size, len(names))
        columns.update(zip(names, transpose_matrix(matrix), strict=True))
        if variable.labels:
            families[name] = tuple(names)
    columns |= {_CHAIN: chains, _DRAW: draws}
    roles = Roles(replication=_CHAIN if (chains != chains[:1]).any() else None)
    keys = frozenset({_CHAIN, _DRAW})
    schema = Schema(tuple(columns), excluded=keys, roles=roles, families=families)
    for start in range(0, chains.size, _BATCH_ROW_COUNT):
        part = {name: column[start : start + _BATCH_ROW_COUNT] for name, column in columns.items()}
        yield RowBatch(schema, part, part[_CHAIN].size)


def _get_arrays(data: object) -> Mapping[str, Any]:
    """Name the arrays of a dict, or the one array that ``data`` is. A frame has none."""
    if isinstance(data, Mapping):
        return {str(name): array for name, array in data.items()}
    return {} if hasattr(data, "columns") else {LONE_COLUMN: data}


def _convert_to_array(values: Any, subject: str) -> Any:
    """Convert nested sequences to an array, with NaN for masked values. Refuse ragged ones."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(np.float64), np.nan)
    try:
        return np.asarray(values)
    except (ValueError, TypeError) as error:
        raise SourceError(
            f"{subject} is no array: {error} Cut the chains to one length, or give them as a "
            "table with --replicate-by."
        ) from None


def _build_column_names(name: str, variable: _Variable) -> list[str]:
    """Name the columns of ``variable``, as in theta[2] or w[0, 1]."""
    if not variable.labels:
        return [name]
    if name == LONE_COLUMN and len(variable.labels) == 1 and isinstance(variable.labels[0], range):
        return [str(number) for number in range(1, variable.width + 1)]  # As in any bare array
    indices = itertools.product(*variable.labels)
    names = [f"{name}[{', '.join(map(str, index))}]" for index in indices]
    if len(set(names)) < len(names):  # Labels that repeat would hide each other's columns.
        counted = [range(len(labels)) for labels in variable.labels]
        return _build_column_names(name, _Variable(variable.values, counted))
    return names


def _limit_variables(
    variables: Mapping[str, _Variable], context: FormatContext
) -> Mapping[str, _Variable]:
    """Where there are too many columns, keep only the variables that the options mention."""
    if (width := sum(each.width for each in variables.values())) <= MAX_COLUMNS:
        return variables
    mentioned = " ".join(context.request.names).casefold()
    kept = {name: each for name, each in variables.items() if name.casefold() in mentioned}
    if kept and sum(each.width for each in kept.values()) <= MAX_COLUMNS:
        return kept
    widest = max(variables, key=lambda name: variables[name].width)
    raise SourceError(
        f"{context.label} has {width:,} parameters, and the limit is {MAX_COLUMNS:,}. {widest!r} "
        f"has {variables[widest].width:,}. Choose variables with --column, or give a slice."
    )
