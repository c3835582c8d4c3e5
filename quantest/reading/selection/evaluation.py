"""Evaluates arithmetic and conditions on loaded rows."""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from quantest.core.arrays import Bools, Floats
from quantest.core.units import SPELLINGS, converted, convertible, subtract_rounded, unit_in_name
from quantest.errors import UsageError
from quantest.reading.expressions import ColumnReference, Expression, Operation
from quantest.reading.keys import match_keys
from quantest.reading.quantities import Quantity
from quantest.reading.selection.cells import BadCells, CellParser
from quantest.reading.selection.loading import LoadedRows
from quantest.reading.selection.plan import BoundCondition

_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": subtract_rounded,
    "*": np.multiply,
    "/": np.divide,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class Operand(NamedTuple):
    """Values and their unit. ``is_named_unit`` says that only the column's name gives that unit."""

    values: Any
    unit: str | None = None
    is_named_unit: bool = False


class Evaluator:
    """Computes expressions over ``rows``, and collects in ``bad_cells`` what is no value.

    ``convert_row_units`` applies a column of units to a column, and returns the resulting unit.
    """

    def __init__(
        self,
        rows: LoadedRows,
        cells: CellParser,
        convert_row_units: Callable[[str, Floats], tuple[Floats, str | None]] | None = None,
    ) -> None:
        self.bad_cells: dict[str, BadCells] = {}
        self._rows, self._cells, self._convert_row_units = rows, cells, convert_row_units

    def evaluate(self, expression: Expression) -> Operand:
        """Compute ``expression``, with both sides of each operation in one unit."""
        if isinstance(expression, ColumnReference):
            return self._read_column(expression.name)
        if not isinstance(expression, Operation):
            return Operand(expression)
        if (difference := self._subtract_ticks(expression)) is not None:
            return difference
        left, right = self.evaluate(expression.left), self.evaluate(expression.right)
        sign = expression.operator
        # A unit in the cells goes before one in a name.
        prefers_right = right.unit and not (left.unit and left.is_named_unit < right.is_named_unit)
        unit = right.unit if prefers_right else left.unit
        if sign in "+-" or (left.unit and right.unit and convertible(left.unit, right.unit)):
            left, right = self._convert(left, unit), self._convert(right, unit)
        if sign in "*/" and not _keeps_unit(left, sign, right):
            unit = None
        with np.errstate(all="ignore"):
            return Operand(_OPERATORS[sign](left.values, right.values), unit)

    def test_condition(self, bound: BoundCondition) -> Bools:
        """Return which rows meet a condition. A missing value meets no comparison."""
        condition, row_count = bound.condition, self._rows.source.row_count
        if bound.right is None:
            assert isinstance(bound.left, ColumnReference)
            column = self._rows.keys.get(bound.left.name, np.full(row_count, np.nan))
            return match_keys(column, condition.value) ^ (condition.operator == "!=")
        left = self.evaluate(bound.left)
        right = (
            Operand(*bound.right)
            if isinstance(bound.right, Quantity)
            else self.evaluate(bound.right)
        )
        if right.unit and isinstance(bound.right, Quantity) and not left.unit:
            left = Operand(left.values, self._cells.requested_unit)
            if not left.unit:
                raise UsageError(
                    f"The unit of {condition.key!r} is not known, so it cannot be compared with "
                    f"{condition.value}. Name it with --unit, or give a plain number."
                )
        right = self._convert(right, left.unit)
        return np.asarray(_OPERATORS[condition.operator](left.values, right.values))

    def _read_column(self, name: str) -> Operand:
        schema = self._rows.plan.schema
        column = self._rows.numbers.get(name)
        if column is None:
            column = np.full(self._rows.source.row_count, np.nan)
        elif isinstance(column, np.ndarray) and column.dtype.kind == "M":
            return Operand((column - np.datetime64(0, "ns")) / np.timedelta64(1, "s"))
        elif isinstance(column, np.ndarray):
            column = column.astype(np.float64, copy=False)
        values, bad_cells = self._cells.parse(name, column, schema)
        if bad_cells is not None:
            self.bad_cells[name] = bad_cells
        unit = self._cells.units.get(name) or schema.units.get(name)
        if self._convert_row_units and name in self._rows.plan.unit_columns and not unit:
            values, unit = self._convert_row_units(name, values)
        if unit or name not in self._rows.plan.tick_columns:
            return Operand(values, unit)
        return Operand(values, unit_in_name(name), is_named_unit=True)

    def _subtract_ticks(self, expression: Operation) -> Operand | None:
        """Subtract two columns of timestamps or of long integers exactly, or return None."""
        sides = expression.left, expression.right
        names = [side.name for side in sides if isinstance(side, ColumnReference)]
        columns: list[Any] = [self._rows.numbers.get(name) for name in names]
        kinds = "".join(each.dtype.kind for each in columns if isinstance(each, np.ndarray))
        if expression.operator != "-" or kinds not in ("MM", "OO"):
            return None
        if kinds == "MM":
            return Operand((columns[0] - columns[1]) / np.timedelta64(1, "s"), "s")
        return Operand((columns[0] - columns[1]).astype(np.float64), unit_in_name(names[1]), True)

    def _convert(self, operand: Operand, unit: str | None) -> Operand:
        """Convert ``operand`` to ``unit``, if both are known."""
        if not (operand.unit and unit):
            return operand
        if not convertible(operand.unit, unit):
            raise UsageError(f"A value in {operand.unit} cannot be combined with one in {unit}.")
        return Operand(converted(operand.values, operand.unit, unit), unit)


def _keeps_unit(left: Operand, sign: str, right: Operand) -> bool:
    """Return whether a product or quotient is in the unit of its one side that has a unit.

    A constant such as the 1000 in 1000 * wait_s may convert the unit, so the result has none.
    """
    if right.unit and (left.unit or sign == "/"):
        return False
    measured, factor = (right, left.values) if right.unit else (left, right.values)
    if np.ndim(factor) or not (factor and measured.unit and convertible(measured.unit, "s")):
        return True
    factor = 1 / factor if sign == "/" else factor
    others = {*SPELLINGS.values()} - {measured.unit}
    return not any(math.isclose(converted(1.0, measured.unit, unit), factor) for unit in others)
