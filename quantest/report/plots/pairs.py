"""Draws a paired comparison: the sides in the order of the run, and each pair's ratio."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from quantest.core.arrays import Floats
from quantest.core.statistic import name_of
from quantest.report import layout
from quantest.report.changes import Change, severity
from quantest.report.focus import Contrast, Focus, Place, place_of
from quantest.report.plots.figure import COLOURS, Plot
from quantest.report.plots.scales import Scale, value_scale
from quantest.report.sentences import sentences
from quantest.report.text import shortened
from quantest.result import AnyRow

_MOST_ROWS = 4  # Of panels, which then fill a page
_MOST_POINTS = 2000  # In a panel. More only darken it, and swell an SVG.
_ON_PAGE = (0.01, 0.99)  # So that one outlier cannot squeeze the rest
_NO_VALUES = np.empty(0)


def draw_pairs(focus: Focus, changes: Sequence[Change]) -> Plot:
    """Draw each subject's asserted contrast, or else that of its median or first statistic."""
    contrasts = {id(each.after): each for each in focus.contrasts if each.difference.pair_ratio}
    subjects: dict[Place, Change] = {}
    for change in sorted(changes, key=lambda c: (not c.findings, name_of(c.after) != "p50")):
        if id(change.after) in contrasts:
            subjects.setdefault(place_of(change.after), change)
    drawn = sorted(subjects.values(), key=severity)[:_MOST_ROWS]
    figure = Plot((10.0, 1.0 + 3.2 * len(drawn)), layout="constrained")
    places = figure.subplots(len(drawn), 2, squeeze=False)
    for change, (left, right) in zip(drawn, places, strict=True):
        _sides(left, focus, change)
        _ratios(right, focus, contrasts[id(change.after)], change)
    facts = f"Band: {layout.claim(focus.result)}"
    if len(subjects) > len(drawn):
        facts += f"; the worst {len(drawn)} of {len(subjects):,} contrasts"
    lead = [shortened(line, 110) for line in sentences(focus, changes)]
    figure.suptitle("\n".join([*lead, facts]), fontsize=11)
    return figure


def _colour(focus: Focus, row: AnyRow) -> str:
    return COLOURS[list(focus.sides).index(row.source or "") % len(COLOURS)]


def _sides(axes: Axes, focus: Focus, change: Change) -> None:
    """Draw the values of both sides, in the order of the run."""
    rows, result = (change.before, change.after), focus.result
    sketches = [result._trace.sketches.get(place_of(row)[0], _NO_VALUES) for row in rows]
    every = np.concatenate(sketches)
    y = value_scale(_middle(every), every)
    for row, values in zip(rows, sketches, strict=True):
        name = shortened(f"{row.source}: {focus.sides[row.source or '']}", 44)
        _points(axes, focus.column(row).n, values, y, _colour(focus, row), name)
    y.apply(axes.yaxis)
    column = focus.column(change.before)
    shared_name = column.name if change.after.column == column.name else "value"
    name = shortened(result.measure or shared_name, 28)
    axes.set_ylabel(f"{name} ({shortened(column.unit, 10)})" if column.unit else name)
    axes.set_title(shortened(focus.subject(column), 40))
    axes.legend(loc="upper right", markerscale=1.5)


def _ratios(axes: Axes, focus: Focus, contrast: Contrast, change: Change) -> None:
    """Draw each pair's ratio, with the estimate, its band and any limit."""
    before, after, found = contrast.before, contrast.after, contrast.difference.pair_ratio
    assert found is not None
    key = f"{after.source}/A", before.column, after.group
    ratios = focus.result._trace.sketches.get(key, _NO_VALUES)
    limits = change.limits if change.kind == "pair_ratio" else {}
    shown = [*_middle(ratios), 1.0, found.estimate, found.lower, found.upper, *limits.values()]
    y = value_scale(np.array(shown), ratios)
    _points(axes, focus.column(after).n, ratios, y, "0.35", "")
    axes.axhline(1, color="0.6", lw=0.8)
    colour, name = _colour(focus, after), f"{name_of(after)} of the ratios"
    axes.axhspan(*y.clip([found.lower, found.upper]), color=colour, alpha=0.25, lw=0)
    axes.axhline(y.clip([found.estimate])[0], color=colour, label=name)
    for finding in (each for each in change.findings if each.assertion.text in limits):
        name = f"{shortened(finding.assertion.text, 32)}: {finding.verdict}"
        axes.axhline(limits[finding.assertion.text], color="0.1", lw=1, ls="--", label=name)
    y.apply(axes.yaxis)
    axes.set_ylabel(f"{after.source} / A")
    axes.legend(loc="upper right")


def _points(axes: Axes, n: int, values: Floats, y: Scale, colour: str, name: str) -> None:
    """Draw ``values``, which are evenly thinned from ``n``. One off the page is an arrow."""
    stride = max(1, math.ceil(values.size / _MOST_POINTS))
    places, values = np.linspace(1, n, values.size)[::stride], values[::stride]
    axes.plot(
        places,
        values,
        ".",
        color=colour,
        ms=min(9, max(4, 70 / math.sqrt(values.size + 1))),
        alpha=0.6,
        mew=0,
        label=name,
    )
    for beyond, arrow in ((values < y.low, "v"), (values > y.high, "^")):
        if beyond.any():
            axes.plot(
                places[beyond], y.clip(values[beyond]), arrow, color=colour, ms=3, clip_on=False
            )
    axes.set_xlabel("pair")


def _middle(values: Floats) -> Floats:
    """Return the range of the finite values, without the outermost."""
    finite = values[np.isfinite(values)]
    return np.asarray(np.quantile(finite, _ON_PAGE, method="nearest")) if finite.size else finite
