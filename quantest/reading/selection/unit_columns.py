"""Columns that hold the unit of another column, row by row."""

import re
from collections.abc import Collection

import numpy as np

from quantest.core.arrays import Floats, Ints
from quantest.core.batch import Groups
from quantest.core.source_options import NO_TOOL, ReadOptions
from quantest.core.units import converted, convertible, duration_unit, is_rate
from quantest.errors import SourceError
from quantest.reading.keys import encode_keys
from quantest.reading.rows import RowBatch
from quantest.reading.selection.loading import LoadedRows
from quantest.reading.text_columns import CodedColumn

_UNIT_NAMES = ("unit", "units", "time_unit")
_VALUE_NAME = "(?i)val(ue)?"
_TIME_NAME = "(?i)val(ue)?|duration|elapsed|latency|score|result|t|time"

type SeriesKey = tuple[str, str | None]  # A column, and a group if each has a unit of its own


def parse_unit(text: str) -> str | None:
    """Return the unit of time or the rate that ``text`` spells, or None."""
    text = text.strip()
    return duration_unit(text) or (text if text.startswith("ops/") else None)


def find_unit_columns(rows: RowBatch, numeric: Collection[str]) -> dict[str, str]:
    """Map each of the ``numeric`` columns that has a column of units to that column.

    Such a column belongs to the one just before it. One that is called just "unit" may stand
    anywhere, if the values have a name such as value or duration.
    """
    names, unit_columns = rows.schema.names, {}
    for index, name in enumerate(names):
        parent, _, leaf = name.lower().rpartition(".")
        if (
            name in numeric
            or name not in rows.columns
            or ("unit" not in leaf and rows.schema.has_header)
        ):
            continue
        cells = [
            cell
            for cell in encode_keys(rows.columns[name][:100]).tolist()
            if cell not in ("", "nan")
        ]
        if not cells or not (parse_unit(cells[0]) or (is_rate(cells[0]) and leaf in _UNIT_NAMES)):
            continue
        previous = names[index - 1] if index and names[index - 1] in numeric else None
        siblings = {
            n: n.rpartition(".")[2] for n in numeric if n.lower().rpartition(".")[0] == parent
        }
        pattern = _VALUE_NAME if previous else _TIME_NAME
        named = [
            n for n, own in siblings.items() if leaf in _UNIT_NAMES and re.fullmatch(pattern, own)
        ]
        if owner := named[0] if len(named) == 1 else previous:
            unit_columns[owner] = name
    return unit_columns


class RowUnits:
    """Converts each series to the first unit that its rows name, or to that of --unit."""

    def __init__(self, options: ReadOptions) -> None:
        self.units: dict[SeriesKey, str | None] = {}
        self.mixed_keys: set[SeriesKey] = set()
        self.rate_keys: set[SeriesKey] = set()
        self._requested_unit, self._is_plain = options.unit, options.tool == NO_TOOL

    def convert_column(
        self, rows: LoadedRows, groups: Groups | None, name: str, values: Floats
    ) -> tuple[Floats, str | None]:
        """Apply the column of units to ``values``: by measure, by group, or throughout."""
        plan, unit_name = rows.plan, rows.plan.unit_columns[name]
        keys: list[SeriesKey] = [(name, None)]
        key_codes = np.zeros(values.size, np.int64)
        if groups and groups.measures is not None:
            keys, key_codes = [(measure, None) for measure in groups.measures], groups.codes
        elif groups and name in plan.values and (plan.schema.has_header or self._is_plain):
            keys, key_codes = [(name, group) for group in groups.names], groups.codes
        if unit_name in rows.keys:
            units = encode_keys(rows.keys[unit_name])
            codes = rows.broadcast_cells(units.codes, unit_name, name, values.size)
            if codes.size == values.size:
                values = self._convert(values, CodedColumn(codes, units.texts), key_codes, keys)
        return values, self.units.get((name, None))

    def _convert(
        self, values: Floats, units: CodedColumn, key_codes: Ints, keys: list[SeriesKey]
    ) -> Floats:
        """Convert ``values``, of which row i belongs to the series ``keys[key_codes[i]]``."""
        pairs = key_codes * len(units.texts) + units.codes
        present = pairs[np.isfinite(values)]
        distinct: list[int] = np.flatnonzero(np.bincount(present)).tolist()
        if any(keys[pair // len(units.texts)] not in self.units for pair in distinct):
            distinct = list(dict.fromkeys(present.tolist()))  # In order of appearance
        for pair in distinct:
            key, text = keys[pair // len(units.texts)], units.texts[pair % len(units.texts)]
            unit, requested = parse_unit(text), self._requested_unit
            preferred = requested if unit and requested and convertible(unit, requested) else unit
            target = self.units.setdefault(key, preferred)
            if is_rate(text):
                self.rate_keys.add(key)
            if unit == target:
                continue
            if not (unit and target and convertible(unit, target)):
                raise SourceError(
                    f"{key[0]!r} has rows in {text or 'no unit'} beside rows in "
                    f"{target or 'another unit'}. Keep them apart with --by or --where."
                )
            values = np.where(pairs == pair, converted(values, unit, target), values)
            if target != requested:
                self.mixed_keys.add(key)
        return values
