"""Draws a sweep: each row against the parameter, with its band."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from quantest.core.statistic import is_probability, name_of
from quantest.report.plots import charts
from quantest.report.plots.figure import COLOURS, Plot
from quantest.report.plots.panels import MOST_CURVES, MOST_PANELS, Curve, Panel
from quantest.report.plots.scales import Scale, value_scale
from quantest.report.text import shortened
from quantest.result import AnyRow, Result, point_name, rows_of

_LOG_FROM = 30  # A range of so many times is drawn on a log scale.
_MOST_NAMED = 12  # More names would overlap along the axis.


def draw_sweep(result: Result) -> Plot:
    """Draw each row against one parameter: the numeric one with the most values, if any."""
    grid = [point.params for point in result.points or ()]
    swept = {key: {str(each[key]): each[key] for each in grid} for key in grid[0]}
    key = max(swept, key=lambda key: (_are_numbers(list(swept[key].values())), len(swept[key])))
    every = _panels(result, key)
    figure, places = charts.new_figure(min(len(every), MOST_PANELS), stacked=True)
    for axes, panel in zip(places, every, strict=False):
        _draw(axes, panel, key, swept[key])
        charts.legend(axes, panel.curves, list(charts.limits(axes, panel, result, upright=False)))
    charts.add_title(figure, result, "Bands", len(every))
    return figure


def _panels(result: Result, key: str) -> list[Panel]:
    """Give each column a panel of its statistics, or with several curves one for each statistic."""

    def whose(row: AnyRow) -> str:
        others = {name: value for name, value in (row.params or {}).items() if name != key}
        return ", ".join(filter(None, (row.source, row.group, point_name(others))))

    units = {each.name: each.unit for each in result.columns}
    rows = rows_of(result)
    apart = len(set(map(whose, rows))) > 1
    found: dict[tuple[str, str, bool], dict[str, list[AnyRow]]] = {}
    for row in rows:
        title = name_of(row) if apart else ""
        curves = found.setdefault((row.column, title, is_probability(row)), {})
        curves.setdefault(whose(row) if apart else name_of(row), []).append(row)
    return [
        Panel(
            shortened(title, 40),
            column,
            [
                Curve(shortened(name, 44), colour, own, np.empty(0), thinned=False)
                for colour, (name, own) in enumerate(list(curves.items())[start:][:MOST_CURVES])
            ],
            None if probability else units[column],
        )
        for (column, title, probability), curves in found.items()
        for start in range(0, len(curves), MOST_CURVES)
    ]


def _draw(axes: Axes, panel: Panel, key: str, values: dict[str, Any]) -> None:
    """Draw a panel's curves against the parameter ``key``, whose ``values`` go by their text."""
    numeric = _are_numbers(list(values.values()))
    places = values if numeric else {name: place for place, name in enumerate(values)}
    intervals = [charts.ends_of(curve.rows) for curve in panel.curves]
    every = np.concatenate(intervals, axis=1)
    y, xs = _scale(every.ravel(), every[0]), np.array(list(places.values()), float)
    y.apply(axes.yaxis)
    _scale(xs, xs).apply(axes.xaxis)
    if not numeric:
        named = list(values)[:: 1 + len(values) // _MOST_NAMED]
        axes.set_xticks([places[name] for name in named], [shortened(name, 14) for name in named])
    for curve, interval in zip(panel.curves, intervals, strict=True):
        x = np.array([places[str((row.params or {})[key])] for row in curve.rows], float)
        order, colour = x.argsort(), COLOURS[curve.colour]
        x, (estimates, lower, upper) = x[order], map(y.clip, interval[:, order])
        axes.vlines(x, lower, upper, colour, lw=1 if numeric else 6, alpha=0.5)
        if numeric:
            axes.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
        axes.plot(x, estimates, "o-" if numeric else "o", color=colour, lw=1.3, ms=3.5)
    axes.set_title(panel.title)
    axes.set_xlabel(shortened(key, 44))
    axes.set_ylabel(charts.axis_name(panel, 28))


def _scale(values: np.ndarray, estimates: np.ndarray) -> Scale:
    """Choose a log scale if the estimates are positive and span a wide range."""
    positive = estimates[(estimates > 0) & np.isfinite(estimates)]
    if (estimates <= 0).any() or not positive.size or positive.max() < _LOG_FROM * positive.min():
        return value_scale(values, np.empty(0))
    shown = values[(values > 0) & np.isfinite(values)]
    return Scale("log", float(shown.min()) / 1.3, float(shown.max()) * 1.3)


def _are_numbers(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) and abs(value) < 1e300 for value in values)
