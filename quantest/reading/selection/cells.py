"""Gives loaded cells their values: one decimal mark for the input, and one unit for each column."""

from typing import NamedTuple

import numpy as np

from quantest.core.arrays import Bools, Floats
from quantest.core.source_options import ReadOptions
from quantest.core.units import converted, convertible
from quantest.reading.keys import BOOLEAN_SPELLINGS
from quantest.reading.numbers import is_missing, is_rounded, parse_number
from quantest.reading.quantities import (
    Quantity,
    explain_bad_cell,
    find_quantity_marks,
    is_mark_ambiguous,
    parse_quantity,
)
from quantest.reading.rows import Schema
from quantest.reading.selection.loading import PLAIN_TEMPLATE, FactoredColumn, NumberColumn
from quantest.reading.text_columns import CodedColumn

_BARE = ""  # The unit of a number that has none


class BadCells(NamedTuple):
    """The cells that are no values, and the row, the text and the problem of the first."""

    mask: Bools
    row: int
    text: str
    problem: str


class CellParser:
    """Parses the columns of one input.

    Attributes
    ----------
    mark
        The decimal mark. The first cell that shows it settles it.
    units, mixed_columns
        The unit that each column is converted to, and the columns that have had several.
    rounded_column
        A column with an integer that a float had to round.
    """

    def __init__(self, options: ReadOptions) -> None:
        self.mark, self.requested_unit = options.decimal, options.unit
        self.units: dict[str, str] = {}
        self.mixed_columns: set[str] = set()
        self.rounded_column: str | None = None
        self._options = options

    def parse(
        self, name: str, column: NumberColumn, schema: Schema
    ) -> tuple[Floats, BadCells | None]:
        """Return the values of ``column`` in its unit, with NaN for each missing or bad cell."""
        if isinstance(column, np.ndarray):
            if name not in self.units and column[np.isfinite(column)].any():
                self.units[name] = _BARE
            if self._accepts(self.units.get(name, _BARE), _BARE):
                return column, None
            column = FactoredColumn(
                column, CodedColumn(np.zeros(column.size, np.int64), [PLAIN_TEMPLATE])
            )
        codes, texts = column.templates.codes, column.templates.texts
        used_codes = np.flatnonzero(np.bincount(codes, minlength=len(texts))).tolist()
        quantities = self._parse_templates(name, {code: texts[code] for code in used_codes}, schema)
        scales = np.full(len(texts), np.nan)
        scales[list(quantities)] = [quantity.value for quantity in quantities.values()]
        with np.errstate(invalid="ignore"):
            values = column.factors * scales.take(codes)
        is_bad = np.ones(len(texts), np.bool_)
        is_bad[list(quantities)] = False
        units = [
            quantities[code].unit or _BARE if code in quantities else _BARE
            for code in range(len(texts))
        ]
        unit_column = CodedColumn.from_texts(units)[codes]
        is_misfit = self._convert_units(name, values, unit_column)
        if not (mask := is_bad.take(codes) | is_misfit).any():
            return values, None
        values[mask], row = np.nan, int(mask.argmax())
        text = column.get_cell(row)
        unit = unit_column.get_cell(row)
        problem = self._explain_unit(name, unit) if is_misfit[row] else explain_bad_cell(text)
        return values, BadCells(mask, row, text, problem)

    def _parse_templates(
        self, name: str, texts: dict[int, str], schema: Schema
    ) -> dict[int, Quantity]:
        """Parse each of ``texts``, and leave out those that are no values."""
        flags = {code: text.strip().lower() for code, text in texts.items() if not is_missing(text)}
        if flags and BOOLEAN_SPELLINGS.keys() >= {*flags.values()} and name not in self.units:
            return {
                c: Quantity(BOOLEAN_SPELLINGS.get(flags.get(c, ""), np.nan), None) for c in texts
            }
        undecided = (
            [text for text in texts.values() if "." in text or "," in text] if not self.mark else []
        )
        shown_marks = (marks for marks in map(find_quantity_marks, undecided) if len(marks) == 1)
        self.mark = self.mark or next(shown_marks, None)
        if undecided and not self.mark and not schema.point_may_group:
            # 1.234 is read as most programs mean it, but 1,234 could be either.
            self.mark = (
                "."
                if any("," not in text and is_mark_ambiguous(text) for text in undecided)
                else None
            )
        quantities = {}
        for code, text in texts.items():
            quantity = parse_quantity(text, self.mark or ".")
            if quantity is None and schema.has_free_units:
                number = text.rstrip("kKMGTiB")
                value = parse_number(number, self.mark or ".") if number != text else None
                quantity = None if value is None else Quantity(value, text[len(number) :])
            if quantity and (self.mark or not is_mark_ambiguous(text)):
                quantities[code] = quantity
                if not abs(quantity.value) < 1e15 and is_rounded(text):
                    self.rounded_column = name
        units = [self.units[name]] if name in self.units else [q.unit for q in quantities.values()]
        is_timed = any(unit and convertible(unit, "s") for unit in (*units, self._options.unit))
        for code, quantity in list(quantities.items()):
            if quantity.unit == "m" and (is_timed or schema.has_free_units):
                quantities[code] = Quantity(quantity.value, "min" if is_timed else None)
            elif quantity.unit == "m":
                del quantities[code]
        return quantities

    def _convert_units(self, name: str, values: Floats, units: CodedColumn) -> Bools:
        """Convert ``values`` in place to the column's unit. Return those that cannot be."""
        is_significant = np.isfinite(values) & ((values != 0) | units.test_cells(bool))
        if (significant := units.codes[is_significant]).size and name not in self.units:
            # --skip-bad keeps the commonest kind.
            first = np.bincount(significant).argmax() if self._options.skip_bad else significant[0]
            self.units[name] = self._choose_unit(units.texts[int(first)])
        is_misfit = np.zeros(values.size, np.bool_)
        for code in np.flatnonzero(np.bincount(significant)).tolist():
            unit, target = units.texts[code], self.units[name]
            if target == _BARE and self._accepts(self._choose_unit(unit), _BARE):
                target = self.units[name] = self._choose_unit(unit)
            if unit != target:
                rows = is_significant & (units.codes == code)
                if not self._accepts(target, unit):
                    is_misfit |= rows
                elif unit != _BARE:
                    values[rows] = converted(values[rows], unit, target)
                    if target != self._options.unit:
                        self.mixed_columns.add(name)
        return is_misfit

    def _choose_unit(self, unit: str) -> str:
        requested = self._options.unit
        return requested if requested and convertible(unit, requested) else unit

    def _accepts(self, target: str, unit: str) -> bool:
        """Return whether a column in ``target`` can hold a value in ``unit``.

        Beside money a bare number is money too. Beside 12ms or 12% it could be on any scale.
        """
        if unit != _BARE:
            return convertible(unit, target)
        is_money = target != "%" and not convertible(target, "s") and not target.endswith("B")
        return is_money or target == self._options.unit

    def _explain_unit(self, name: str, unit: str) -> str:
        target = self.units[name]
        if unit and target:
            return f"is in {unit}, but other values are in {target}. Keep one kind with --where."
        problem = f"has no unit, but other values are in {target}"
        problem = problem if target else "has a unit, but other values have none"
        is_time = convertible(unit or target, "s")
        return f"{problem}. " + (
            "Name the unit of bare numbers with --unit." if is_time else "Write them all alike."
        )
