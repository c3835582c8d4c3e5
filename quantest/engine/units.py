"""Brings the series of a run into their units, and limits and widths into those."""

from dataclasses import replace

import numpy as np

from quantest.core.arrays import Floats
from quantest.core.column_info import ColumnInfo, ColumnInfoTable
from quantest.core.targets import Target
from quantest.core.units import converted, convertible, unit_in_name
from quantest.engine.series import Series
from quantest.errors import SourceError, UsageError
from quantest.request.options import Request


class Units:
    """One for all the streams of a run, so that a comparison's sides and a sweep's points agree."""

    def __init__(self, request: Request, *, comparing: bool) -> None:
        self._asked = request.reading.unit
        self._shared = comparing or bool(request.sweep)
        self._firsts = [self._asked] if self._asked else []  # One for each kind of quantity
        # A name such as sales_us is no proof, so it counts only once the user speaks of units.
        limits = [each.unit for each in request.assertions] + [each.unit for each in request.means]
        spoken = self._asked or request.target.width_unit or any(limits)
        self._by_name = bool(spoken)

    def choose_unit(self, name: str, info: ColumnInfo, table: ColumnInfoTable) -> str | None:
        """Return the unit for a new series of the column ``name``, which ``info`` describes.

        A column with no unit takes that of --unit, unless a column in ``table`` has one.
        """
        if (unit := self._get_input_unit(name, info)) is None:
            has_units = self._asked and any(each.unit for each in table.values())
            return None if has_units else self._asked
        first = next((each for each in self._firsts if convertible(unit, each)), None)
        if first is None and self._shared:
            self._firsts.append(unit)
        return first or unit

    def _get_input_unit(self, name: str, info: ColumnInfo) -> str | None:
        return info.unit or (unit_in_name(name) if self._by_name else None)

    def convert_values(self, values: Floats, series: Series, info: ColumnInfo) -> Floats:
        """Convert ``values`` from the unit in ``info`` to that of ``series``."""
        if (unit := self._get_input_unit(series.name, info)) is None:
            return values
        series.unit = series.unit or self.choose_unit(series.name, info, {}) or unit
        if not convertible(unit, series.unit):
            raise SourceError(
                f"{series.name!r} is in {series.unit}, and then in {unit}. Read them apart."
            )
        mixed = info.has_mixed_units or unit != series.unit
        series.mixed_units |= mixed and series.unit != self._asked
        return np.asarray(converted(values, unit, series.unit))


def unit_problem(
    what: str, unit: str | None, series: Series, asked: str | None
) -> UsageError | None:
    """Return the error for a limit or width whose ``unit`` does not fit a series, if any."""
    own = series.unit or asked
    if unit is None and series.mixed_units:
        return UsageError(
            f"{series.name!r} comes in several units, so {what} is unclear. Give it a unit, as in "
            f"500{own}, or name the one for all with --unit."
        )
    if unit is not None and own is None:
        cure = "Say which it is with --unit, or give" if convertible(unit, "s") else "Give"
        return UsageError(
            f"The unit of {series.name!r} is not known. {cure} {what} as a plain number."
        )
    if unit is not None and own is not None and not convertible(unit, own):
        return UsageError(
            f"{series.name!r} is in {own}, but {what} is in {unit}. Use {own}, or no unit."
        )
    return None


def contrast_problem(a: Series, b: Series) -> UsageError | None:
    """Return the error for two series whose units differ, if they do."""
    one, other = (each.unit or unit_in_name(each.name) for each in (a, b))
    if not (one and other) or one == other or a.standing.secondary:
        return None
    cure = "Name one for both with --unit" if convertible(one, other) else "Convert one first"
    return UsageError(f"{a.name!r} is in {one}, but its counterpart is in {other}. {cure}.")


def target_in_unit(target: Target, unit: str | None) -> Target:
    if target.width_unit is None or unit is None or not convertible(target.width_unit, unit):
        return target
    return replace(target, width=converted(target.width, target.width_unit, unit))
