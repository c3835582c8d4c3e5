"""Draws a result: distributions with interval boxes, or intervals against n."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from quantest.core.arrays import Floats
from quantest.core.levels import label
from quantest.core.statistic import is_probability
from quantest.core.wording import counted
from quantest.report import layout
from quantest.report.focus import is_about
from quantest.report.plots.figure import COLOURS, Plot
from quantest.report.plots.panels import (
    MOST_PANELS,
    Curve,
    Panel,
    Sketches,
    convergence_panels,
    distribution_panels,
    statistic_panels,
)
from quantest.report.plots.scales import Scale, chance_scale, value_scale
from quantest.report.text import shortened
from quantest.request.assertions import parse_assertion
from quantest.result import AnyRow, Estimate, Quantile, Result

_FEWEST_IN_THINNED_TAIL = 25  # With fewer values beyond it, a curve's height is off by over 20%.
_MOST_LEVELS_NAMED = 20  # More names would overlap along the edge.
_NAME_HEIGHT = 0.06  # Of a level's name, as a share of its panel
_SHARES_ON_PAGE = (0.002, 0.998)  # The ends of a curve, where the axis itself sets none
# The first checks are far wider than the rest, and would flatten them. So a convergence plot starts
# at the first share of the final n, and takes its height from the checks after the second.
_FIRST_DRAWN, _FIRST_FITTED = 1 / 300, 1 / 30


def draw(
    kind: str, result: Result, sketches: Sketches, history: Sequence[Sequence[AnyRow]]
) -> Plot:
    """Draw a plot of one of the kinds ccdf, cdf and convergence."""
    tracing = kind == "convergence"
    every = (
        convergence_panels(result, history)
        if tracing
        else [*distribution_panels(result, sketches), *statistic_panels(result)]
    )
    panels = every[:MOST_PANELS]
    figure, places = new_figure(len(panels), stacked=tracing)
    for axes, panel in zip(places, panels, strict=True):
        axes.set_title(panel.title)
        if tracing:
            _convergence(axes, panel)
        elif isinstance(panel.curves[0].rows[0], Estimate):
            _estimates(axes, panel)
        else:
            _distribution(axes, panel, falling=kind == "ccdf")
        legend(axes, panel.curves, list(limits(axes, panel, result, upright=not tracing)))
    add_title(figure, result, "Band" if tracing else "Boxes", len(every))
    return figure


def new_figure(count: int, *, stacked: bool) -> tuple[Plot, list[Axes]]:
    """Make a figure with ``count`` panels. A few that are ``stacked`` go one below the other."""
    across = 1 if stacked and count <= 3 else min(3, math.ceil(math.sqrt(count)))
    down = math.ceil(count / across)
    size = (7.0, 4.5) if count == 1 else (max(7.0, 4.6 * across), 0.8 + 2.8 * down)
    figure = Plot(size, layout="constrained")
    return figure, [figure.add_subplot(down, across, place + 1) for place in range(count)]


def add_title(figure: Plot, result: Result, shapes: str, panels: int) -> None:
    """Title a figure with its source, and with what its ``shapes`` (boxes or bands) claim."""
    facts = f"{shapes}: {layout.claim(result)} from {counted(result.n, 'value')}"
    if panels > MOST_PANELS:
        facts += f"; the first {MOST_PANELS} of {panels:,} panels"
    source = shortened(result.source, 64)
    if result.sources:
        source = "Each source against A" if result.sources[2:] else "A against B"
    figure.suptitle(f"{source}\n{facts}", fontsize=11)


def _estimates(axes: Axes, panel: Panel) -> None:
    """Draw a mean or probability: a box for each side or group, one below the other."""
    intervals = [ends_of(curve.rows) for curve in panel.curves]
    every = np.concatenate(intervals, axis=1)
    x = value_scale(every.ravel(), every[0])
    x.apply(axes.xaxis)
    for place, (curve, interval) in enumerate(zip(panel.curves, intervals, strict=True)):
        _boxes(axes, x, np.array([-float(place)]), interval, COLOURS[curve.colour])
    axes.set_ylim(-len(intervals), 1)
    axes.set_yticks([])
    axes.set_xlabel(axis_name(panel, 44))


def _levels(curve: Curve) -> Floats:
    return np.array([row.p for row in curve.rows if isinstance(row, Quantile)])


def _distribution(axes: Axes, panel: Panel, *, falling: bool) -> None:
    """Draw distribution functions with a box at each level. ``falling`` draws 1 − F."""

    def height(share_below: Floats) -> Floats:
        return 1 - share_below if falling else share_below

    levels = _levels(panel.curves[0])
    staircases = [_staircase(curve) for curve in panel.curves]
    least_chance = 1 / max(1, *(curve.sketch.size for curve in panel.curves))
    y = chance_scale(height(levels), least_chance)
    # The curve's far ends are left off the page, so that one outlier cannot squeeze the rest.
    ends = np.sort(height(np.array([y.low, y.high]))).clip(0, 1)
    ends = np.where(ends == [0, 1], _SHARES_ON_PAGE, ends)
    on_page = [_span(*staircase, ends) for staircase in staircases]
    intervals = [ends_of(curve.rows) for curve in panel.curves]
    x = value_scale(
        np.concatenate([*on_page, *(each.ravel() for each in intervals)]),
        np.concatenate(
            [c.sketch if c.sketch.size else ends_of(c.rows)[0, :1] for c in panel.curves]
        ),
        from_zero=y.kind != "linear" and levels[0] <= 0.05,
    )
    x.apply(axes.xaxis)
    y.apply(axes.yaxis)
    for curve, (xs, shares), interval in zip(panel.curves, staircases, intervals, strict=True):
        colour = COLOURS[curve.colour]
        heights = height(shares).clip(y.low / 2 if y.low > 0 else 0, (1 + y.high) / 2)
        axes.plot(x.clip(xs), heights, color=colour, linewidth=1.1)
        for joined in _beyond(xs, shares, interval[0], levels):
            axes.plot(x.clip(joined[0]), y.clip(height(joined[1])), ":", color=colour, lw=1.1)
        _boxes(axes, x, y.clip(height(levels)), interval, colour)
    axes.set_xlabel(axis_name(panel, 44))
    axes.set_ylabel("probability of exceeding" if falling else "probability of not exceeding")
    if levels.size <= _MOST_LEVELS_NAMED:
        _name_levels(axes, levels, y.clip(height(levels)))


def _staircase(curve: Curve) -> tuple[Floats, Floats]:
    """Return the corners of the sample's distribution function, as values and shares below."""
    values, counts = np.unique(curve.sketch, return_counts=True)
    through = counts.cumsum()
    xs, ranks = values.repeat(2), np.column_stack([through - counts, through]).ravel()
    size = curve.sketch.size
    if not curve.thinned or not size:
        return xs, ranks / max(1, size)
    # Thinned values only roughly follow the whole sample. Leave out their far tails, where they
    # are fewest, and bend the rest through the estimates.
    kept = ranks.clip(_FEWEST_IN_THINNED_TAIL, size - _FEWEST_IN_THINNED_TAIL)
    steps = (kept[::2] < kept[1::2]).repeat(2)
    levels = _levels(curve)
    estimates, shares = ends_of(curve.rows)[0], np.append(0, through) / size
    crossings = levels.clip(
        shares[values.searchsorted(estimates)], shares[values.searchsorted(estimates, "right")]
    )
    usable = (crossings * size >= kept[0]) & (crossings * size <= kept[-1])
    found, wanted = (np.sort([0, *each[usable], 1]) for each in (crossings, levels))
    return xs[steps], np.interp(kept[steps] / size, found, wanted)


def _span(xs: Floats, shares: Floats, ends: Floats) -> Floats:
    """Return the finite values of a curve that lie nearest to the shares ``ends``."""
    finite = np.isfinite(xs)
    places = shares[finite].searchsorted(ends)
    return xs[finite].take(places, mode="clip") if finite.any() else np.empty(0)


def _beyond(xs: Floats, shares: Floats, estimates: Floats, levels: Floats) -> Iterator[Floats]:
    """Yield the lines from each end of a curve through the estimates that it does not reach."""
    points = np.array([estimates, levels])
    if not xs.size:
        yield points
        return
    yield np.column_stack([points[:, levels < shares[0]], [xs[0], shares[0]]])
    yield np.column_stack([[xs[-1], shares[-1]], points[:, levels > shares[-1]]])


def _boxes(axes: Axes, x: Scale, heights: Floats, interval: Floats, colour: str) -> None:
    """Draw intervals as boxes. One with no width is a stroke, and an open side is an arrow."""
    thickness = min(9.0, max(4.0, 200 / heights.size))
    known = ~np.isnan(interval[0])
    heights, (estimates, lower, upper) = heights[known], interval[:, known]
    axes.hlines(heights, x.clip(lower), x.clip(upper), colour, lw=thickness, alpha=0.35)
    for ends, arrow in ((lower, "<"), (upper, ">"), (estimates, "")):
        inside = ends == x.clip(ends)
        marker, size = ("|", thickness) if arrow else ("o", thickness * 0.45)
        axes.plot(ends[inside], heights[inside], marker, color=colour, ms=size, mew=0.9)
        if arrow and not inside.all():
            edge = x.clip(ends[~inside])
            axes.plot(edge, heights[~inside], arrow, color=colour, ms=thickness, clip_on=False)


def _name_levels(axes: Axes, levels: Floats, heights: Floats) -> None:
    """Name the levels along the right edge, top down, leaving out any that would overlap."""
    to_page = axes.get_yaxis_transform() + axes.transAxes.inverted()
    last = math.inf
    for level, height in zip(levels[::-1], heights[::-1], strict=True):
        place = to_page.transform((0, height))[1]
        if abs(place - last) > _NAME_HEIGHT:
            name = shortened(label(float(level)), 14)
            axes.annotate(name, (1, place), (7, -3), "axes fraction", "offset points", size=9)
            last = place


def _convergence(axes: Axes, panel: Panel) -> None:
    """Draw each estimate and its interval against the number of values."""
    counts = [np.array([max(1, row.n) for row in curve.rows], float) for curve in panel.curves]
    intervals = [ends_of(curve.rows) for curve in panel.curves]
    most = max(each.max() for each in counts)
    first = max(min(each.min() for each in counts), most * _FIRST_DRAWN)
    x = Scale("log", first / 1.05 if first < most else most / 2, most * 1.1)
    late = [
        each[:, n >= n.max() * _FIRST_FITTED] for each, n in zip(intervals, counts, strict=True)
    ]
    finals = np.array([each[0, -1] for each in intervals])
    y = value_scale(np.concatenate([each.ravel() for each in late]), finals)
    x.apply(axes.xaxis)
    y.apply(axes.yaxis)
    for curve, n, interval in zip(panel.curves, counts, intervals, strict=True):
        colour = COLOURS[curve.colour]
        estimates, lower, upper = map(y.clip, interval)
        axes.fill_between(n, lower, upper, color=colour, alpha=0.2, linewidth=0)
        axes.plot(n, np.where(estimates == interval[0], estimates, np.nan), color=colour, lw=1.3)
        axes.plot([n[-1]] * 2, [lower[-1], upper[-1]], "_-", color=colour, linewidth=1)
        axes.plot(n[-1], estimates[-1], "o", color=colour, markersize=4)
    axes.set_xlabel("values used")
    axes.set_ylabel(axis_name(panel, 28))


def axis_name(panel: Panel, most: int) -> str:
    """Name the value axis, with at most ``most`` characters of the column's name."""
    if is_probability(panel.curves[0].rows[0]):
        named = f"probability, {shortened(panel.column, most)}"
        return "probability" if panel.column == "value" else named
    return shortened(panel.column, most) + (f" ({shortened(panel.unit, 10)})" if panel.unit else "")


def ends_of(rows: Sequence[AnyRow]) -> Floats:
    """Return three arrays in one: the rows' estimates, lower bounds and upper bounds."""
    return np.array([(row.estimate, row.lower, row.upper) for row in rows], float).T


def limits(axes: Axes, panel: Panel, result: Result, *, upright: bool) -> Iterator[Line2D]:
    """Draw and yield a dashed line for each assertion whose limit lies within this panel."""
    rows = [row for curve in panel.curves for row in curve.rows]
    low, high = axes.get_xlim() if upright else axes.get_ylim()
    line = axes.axvline if upright else axes.axhline
    dashes = ("--", "-.", ":")
    for i, judged in enumerate({each.text: each for each in result.assertions}.values()):
        assertion = parse_assertion(judged.text)
        assertion = assertion.in_unit(panel.unit) or assertion
        meant = any(is_about(assertion, row) and assertion.covers(row.column) for row in rows)
        if meant and not assertion.contrast and low <= assertion.limit <= high:
            name = shortened(judged.text, 32)
            if judged.params is None:  # In a sweep, each point has a verdict of its own.
                name += f": {judged.verdict}"
            yield line(assertion.limit, color="0.25", lw=1, ls=dashes[i % len(dashes)], label=name)


def legend(axes: Axes, curves: Sequence[Curve], limits: Sequence[Line2D]) -> None:
    """Add a legend of the named curves and the limits, if there are any."""
    named = [curve for curve in curves if curve.name]
    handles = [*(Line2D([], [], color=COLOURS[c.colour], lw=2) for c in named), *limits]
    names = [*(curve.name for curve in named), *(str(limit.get_label()) for limit in limits)]
    if handles:
        # Set afterwards, because matplotlib leaves out a name that starts with an underscore.
        legend = axes.legend(handles, ["-"] * len(handles), loc="best")
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set_text(name)
