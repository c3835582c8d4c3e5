"""Which rows of a result go together in a plot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from quantest.core.arrays import Floats
from quantest.core.statistic import is_probability, name_of
from quantest.report.text import shortened
from quantest.result import AnyRow, Key, Result, rows_of, source_labels

Sketches = Mapping[Key, Floats]

MOST_PANELS = 12  # Three across and four down fill a page.
MOST_CURVES = 7  # One for each colour
_MOST_LEVELS_TRACED = 4  # Each takes a panel of a convergence plot.


@dataclass(frozen=True)
class Curve:
    """One column of one group of one source: its rows by level, or one level's rows by check."""

    name: str
    colour: int
    rows: Sequence[AnyRow]
    sketch: Floats
    thinned: bool


@dataclass(frozen=True)
class Panel:
    """The curves that share one pair of axes."""

    title: str
    column: str
    curves: Sequence[Curve]
    unit: str | None


def distribution_panels(result: Result, sketches: Sketches) -> list[Panel]:
    """Give each column a panel, with a curve for each group, or in a comparison each side."""
    return _panels(result, sorted(result.quantiles, key=lambda row: row.p), sketches)


def statistic_panels(result: Result) -> list[Panel]:
    """Give each column a panel for each statistic that is no quantile, with one row a curve."""
    panels = []
    for name in dict.fromkeys(map(name_of, result.statistics)):
        rows = [row for row in result.statistics if row.statistic == name]
        for panel in _panels(result, rows, {}):
            unit = None if is_probability(rows[0]) else panel.unit
            panels.append(replace(panel, title=_titled(panel, name), unit=unit))
    return panels


def _titled(panel: Panel, name: str) -> str:
    return ", ".join(filter(None, (panel.title, shortened(name, 30))))


def _panels(result: Result, rows: Sequence[AnyRow], sketches: Sketches) -> list[Panel]:
    """Sort rows into curves, and the curves into panels."""
    series: dict[Key, list[AnyRow]] = {}
    columns = {(each.source, each.name, each.group): each for each in result.columns}
    for row in rows:
        series.setdefault(_key(row), []).append(row)
    series = dict(sorted(series.items(), key=lambda item: not columns[item[0]].main))
    # Sides with one column each are compared whatever it is called.
    lone = len({key[:2] for key in series}) == len({key[0] for key in series})
    labels = source_labels(result)
    by_group = all(group == labels.get(source or "") for source, _, group in series)
    together: dict[tuple[str, str | None], list[Key]] = {}
    for key in series:
        source, column, group = key
        place: tuple[str, str | None] = column, None
        if source:
            place = "" if lone else column.casefold(), None if by_group else group
        together.setdefault(place, []).append(key)

    def curve(key: Key, position: int) -> Curve:
        source, _, group = key
        colour = list(labels).index(source) % MOST_CURVES if source else position
        name = f"{source}: {labels[source]}" if source else group or ""
        sketch = sketches.get(key, np.empty(0))
        return Curve(shortened(name, 44), colour, series[key], sketch, sketch.size < columns[key].n)

    return [
        Panel(
            shortened(group or "", 40),
            " / ".join(dict.fromkeys(_column_name(key[1]) for key in keys)),
            [curve(key, i) for i, key in enumerate(keys[start : start + MOST_CURVES])],
            columns[keys[0]].unit,
        )
        for (_, group), keys in together.items()
        for start in range(0, len(keys), MOST_CURVES)
    ]


def _column_name(name: str) -> str:
    return f"column {name}" if name.isdigit() else name


def convergence_panels(result: Result, history: Sequence[Sequence[AnyRow]]) -> list[Panel]:
    """Give each column a panel for each of a few statistics, whose curves follow the checks."""
    checks: dict[tuple[Key, str], list[AnyRow]] = {}
    for rows in (*history, rows_of(result)):
        for row in rows:
            checks.setdefault((_key(row), name_of(row)), []).append(row)

    def traced(panel: Panel, name: str) -> Panel:
        curves = [replace(c, rows=checks[_key(c.rows[0]), name]) for c in panel.curves]
        return replace(panel, curves=curves)

    panels = distribution_panels(result, {})
    room = min(_MOST_LEVELS_TRACED, max(1, MOST_PANELS // max(1, len(panels))))

    def chosen(panel: Panel) -> list[str]:
        """Spread the levels from the lowest to the highest. If only one fits, it is the highest."""
        rows = panel.curves[0].rows
        places = np.linspace(len(rows) - 1, 0, min(room, len(rows)))[::-1]
        return [name_of(rows[round(place)]) for place in places]

    return [
        *(replace(traced(p, name), title=_titled(p, name)) for p in panels for name in chosen(p)),
        *(traced(p, name_of(p.curves[0].rows[0])) for p in statistic_panels(result)),
    ]


def _key(row: AnyRow) -> Key:
    return row.source, row.column, row.group
