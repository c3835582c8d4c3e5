"""A sampler as a function of standard normals, with the checks that it is one."""

from collections.abc import AsyncIterator, Callable, Generator, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from quantest.core.arrays import Floats, Ints
from quantest.core.source_options import Selection
from quantest.errors import SourceError, UsageError
from quantest.reading.values.table_selector import TableSelector
from quantest.reading.values.tables import (
    Table,
    as_record,
    as_table,
    concatenate_tables,
    copy_table,
    count_rows,
    is_one_row,
)
from quantest.sources.python.buffering import buffer_outputs
from quantest.sources.python.sampler import Sampler
from quantest.sources.runtime.global_state import serialize_random_states
from quantest.sources.steering.generator import SteeredGenerator
from quantest.sources.steering.inputs import BatchInputs, Layout, MissingBatchAxisError, RowInputs

type Columns = Mapping[str, Floats]
# Long work that yields now and then, so that the run can show its progress or stop
type Steps[Result] = Generator[None, None, Result]

# Primes, so that no axis of the model's own is likely to have that length
_PROBE_ROWS, _VERIFIED_PROBE_ROWS = 37, 11
_TIED_PROBE_ROWS = 1009  # Values that are mostly equal would agree however they were computed.
# Two computations of a value agree within single precision, or this fraction of the IQR.
_RELATIVE_TOLERANCE, _IQR_TOLERANCE = 1e-7, 1e-4
_MAX_LISTED_NAMES = 8
_DEFAULT_HINT = "Build that draw from another of rng's, as scipy.stats' ppf(rng.random()) does"
_HINTS_BY_DRAW = {
    "rng.integers": "For more generators use rng.spawn, and no seed drawn from rng. For a number "
    "in a range of over 2**20, use numpy.floor(rng.uniform(low, high))",
    **dict.fromkeys(
        ("rng.choice", "rng.shuffle", "rng.permutation", "rng.permuted"),
        "To shuffle, or choose with replace=False, use numpy.argsort(rng.random(count))",
    ),
}


@dataclass(frozen=True)
class ModelSpec:
    """How a sampler is steered. ``size_name`` is its batch size parameter, if it is vectorised."""

    columns: tuple[str, ...]
    size_name: str | None
    layout: Layout = field(default_factory=Layout)
    width: int = 0  # The number of normals that one value is likely to take


@dataclass
class Model:
    """Evaluates ``sampler`` at given normals. Each call of it is made inside ``enter_sampler``."""

    sampler: Sampler
    spec: ModelSpec
    rng: np.random.Generator
    enter_sampler: Callable[[], AbstractContextManager[object]] = nullcontext
    call_count: int = 0
    width: int = 0  # The most normals that a value has read
    column_name: str = ""  # Set by ``evaluate_column``

    def __post_init__(self) -> None:
        self._steered = SteeredGenerator(self.rng.spawn(1)[0])
        self._selector = TableSelector(Selection(self.spec.columns))
        self._layout = self.spec.layout.copy()

    def draw_inputs(self, row_count: int) -> Floats:
        """Return unsteered inputs for ``row_count`` values."""
        return self.rng.standard_normal((row_count, self.spec.width))

    def evaluate(self, normals: Floats) -> tuple[Columns, Floats]:
        """Return the outputs, and ``normals`` extended by any more that were read."""
        row_count = len(normals)
        with self.enter_sampler():
            table = (self._evaluate_batch if self.spec.size_name else self._evaluate_rows)(normals)
        self.call_count += row_count
        if self._steered.is_state_exposed:
            raise self._create_error(
                "copies rng or uses rng.bit_generator, which cannot be steered. Draw once and use "
                "the numbers twice, or use rng.spawn"
            )
        columns = self._selector.select(table).columns
        if (sizes := {values.size for values in columns.values()}) != {row_count}:
            raise self._create_error(
                f"gave {max(sizes - {row_count}, default=0):,} values in place of {row_count:,}. "
                "To be steered, it must give one value a call, or as many as its batch size. Have "
                "it return one number for a whole run, such as the longest wait"
            )
        return columns, self._steered.inputs.normals

    def evaluate_column(self, normals: Floats, verified_count: int = 0) -> tuple[Floats, Floats]:
        """Evaluate a sampler of one column, and compute ``verified_count`` of its values again."""
        columns, normals = self.evaluate(normals)
        values = self.get_single_column(columns)
        if verified_count:
            self._verify_rows(normals, columns, self.rng.permutation(len(normals))[:verified_count])
        return values, normals

    def get_single_column(self, columns: Columns) -> Floats:
        """Return the values of the one column that the rare method follows."""
        if len(columns) > 1:
            names = ", ".join(map(repr, list(columns)[:_MAX_LISTED_NAMES]))
            raise UsageError(
                f"The rare method follows one column. Choose it with --column: {names}."
            )
        [(self.column_name, values)] = columns.items()
        if np.isnan(values).any():
            raise SourceError(
                f"{self.sampler.label} gave NaN or None for some inputs, which may be those of the "
                "tail. Return inf or -inf for a run that fails, on the side where it belongs."
            )
        return values

    def probe(self) -> Columns:
        """Complete ``spec`` from a first evaluation, verify that, and return its outputs."""
        if self.sampler.signature.size_has_number:
            self._steered.inputs = RowInputs(self.draw_inputs(1), self.rng)
            with self.enter_sampler():
                output = self.sampler.create_awaited_call(self._steered, 2)()
            if is_one_row(as_record(output)):  # The size is a parameter of the model.
                self.spec = replace(self.spec, size_name=None)
            self.call_count += 2 if self.spec.size_name else 1
        columns, normals = self.evaluate(self.draw_inputs(_PROBE_ROWS))
        self._verify_rows(
            normals, columns, self.rng.permutation(_PROBE_ROWS)[:_VERIFIED_PROBE_ROWS]
        )
        width = self._layout.width if self.spec.size_name else normals.shape[1]
        self.spec = replace(self.spec, layout=self._layout.copy(), width=width)
        if not width:
            drawn = " but ".join(["nothing from its rng", *self._list_unsteered_draws()[:1]])
            raise self._create_error(
                f"draws {drawn}, so there is nothing to steer. Draw from rng, and not from a "
                "generator of its own"
            )
        return columns

    def probe_ties(self, columns: Columns) -> None:
        """If the outputs ``columns`` are mostly equal, verify the extremes of a larger batch."""
        if self.spec.size_name and any(
            np.unique(v).size < _PROBE_ROWS / 2 for v in columns.values()
        ):
            columns, normals = self.evaluate(self.draw_inputs(_TIED_PROBE_ROWS))
            extremes = [np.argsort(values)[[0, 1, -2, -1]] for values in columns.values()]
            self._verify_rows(normals, columns, self.rng.permutation(np.unique(extremes)))

    def _verify_rows(self, normals: Floats, columns: Columns, rows: Ints) -> None:
        """Reject a sampler whose values change when ``rows`` are computed alone, with the cause."""
        correction_count = self._layout.correction_count
        repeated, used_normals = self.evaluate(normals[rows])
        if self._layout.correction_count > correction_count:  # The first call misread an axis.
            columns, normals = self.evaluate(normals)
            repeated, used_normals = self.evaluate(normals[rows])
        if _are_close(repeated, columns, rows):
            return
        # The very same call once more shows what the difference comes from.
        fingerprint, self._steered.unsteered_draws = serialize_random_states(), {}
        is_deterministic = _are_close(self.evaluate(used_normals)[0], repeated, slice(None))
        if draws := self._list_unsteered_draws():
            hint = _HINTS_BY_DRAW.get(draws[0], _DEFAULT_HINT)
            cause = f"calls {' and '.join(draws)} in a way that cannot be steered. {hint}"
        elif serialize_random_states() != fingerprint:
            cause = (
                "draws from the global state of numpy.random or random. Draw from rng instead, and "
                "give SciPy random_state=rng"
            )
        elif not is_deterministic:
            cause = (
                "gives other values for the same draws from rng. Use rng.spawn in place of its "
                "seed or a generator of its own, and keep nothing between calls"
            )
        else:
            cause = (
                "gives values that depend on the others of their batch, or on their position. "
                "Compute each from its own draws from rng, or return one number for a whole run"
            )
            if size_name := self.spec.size_name:
                cause += f". If they are independent, steer one at a time with --arg {size_name}=1"
        raise self._create_error(cause)

    def _list_unsteered_draws(self) -> list[str]:
        """Name the draws that were not steered, except the one that makes the sampler's seed."""
        seed_draw = "rng.integers" if self.sampler.signature.seed else None
        return [name for name in self._steered.unsteered_draws if name != seed_draw]

    def _evaluate_batch(self, normals: Floats) -> Table:
        """Evaluate all rows in one call of a vectorised sampler."""
        self._steered.inputs = BatchInputs(normals, self.rng, self._layout)
        try:
            output = self.sampler.create_awaited_call(self._steered, len(normals))()
        except MissingBatchAxisError as error:
            size = self.spec.size_name
            raise self._create_error(
                f"calls rng.{self._steered.latest_method} for a shape of {error.args[0]} where "
                f"{size} is {len(normals)}, as a mask, a rejection loop, a loop over {size} or a "
                f"flat draw does. Give every draw an axis of length {size}; or, if its values are "
                f"independent, steer one at a time with --arg {size}=1"
            ) from None
        self.width = max(self.width, self._layout.width)
        return copy_table(as_table(self._reject_stream(output)))

    def _evaluate_rows(self, normals: Floats) -> Table:
        """Evaluate each row in a call of its own."""
        inputs = self._steered.inputs = RowInputs(normals, self.rng)
        call = self.sampler.create_awaited_call(self._steered, None)

        def iter_outputs() -> Iterator[Any]:
            for inputs.row in range(len(normals)):
                inputs.used_count = 0
                output = call()
                self.width = max(self.width, inputs.used_count)
                yield self._reject_stream(output)

        tables: list[Any] = [table for table, _ in buffer_outputs(iter_outputs(), len(normals))]
        return concatenate_tables(list(filter(count_rows, tables)) or tables)

    def _reject_stream(self, output: Any) -> Any:
        if type(output) is not float and isinstance(output, Iterator | AsyncIterator):
            raise self._create_error(
                "returns an iterator, which cannot be steered. Have it return one number for a "
                "whole run, such as the longest wait"
            )
        return output

    def _create_error(self, cause: str) -> UsageError:
        return UsageError(f"{self.sampler.label} {cause}; or use --method auto.")


def _are_close(repeated: Columns, columns: Columns, rows: Ints | slice) -> bool:
    """Return whether ``repeated`` equals the ``rows`` of ``columns``, up to rounding.

    Matrix products round differently for another number of rows, and solvers stop sooner.
    """
    for name, values in columns.items():
        finite = np.sort(values[np.isfinite(values)]) if np.isfinite(values).any() else np.zeros(1)
        iqr = finite[3 * finite.size // 4] - finite[finite.size // 4]
        tolerance = max(_IQR_TOLERANCE * iqr, _RELATIVE_TOLERANCE**2 * np.abs(finite).max())
        if not np.allclose(repeated[name], values[rows], _RELATIVE_TOLERANCE, tolerance, True):
            return False
    return True
