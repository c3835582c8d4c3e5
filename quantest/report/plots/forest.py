"""Draws a comparison of many: a line for each change, with its interval and the limit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator

from quantest.core.statistic import is_probability
from quantest.report import layout
from quantest.report.change_grids import Block, block_labels, blocks_of, is_side_by_side
from quantest.report.changes import Change
from quantest.report.focus import Focus, verdict_of
from quantest.report.plots.figure import COLOURS, Plot
from quantest.report.plots.scales import Scale, value_scale
from quantest.report.text import shortened
from quantest.report.units import Unit
from quantest.report.verdicts import verdict_lines
from quantest.result import Range, Verdict

_COLOURS: dict[Verdict | None, str] = {
    None: COLOURS[0],
    "fail": COLOURS[1],
    "pass": COLOURS[2],
    "undecided": COLOURS[4],
}
# Shapes say it too, for print and for readers who cannot tell the colours apart.
_MARKERS: dict[Verdict | None, str] = {None: "o", "fail": "X", "pass": "o", "undecided": "D"}
_INCHES_A_LINE = 0.23  # Room for a name in 9 points
_MOST_NAMED = 120  # Lines. Beyond that the names are left out, so the panel can be short again.
_INCHES_UNNAMED = 6.0
_MOST_SIDE_BY_SIDE = 6  # Statistics that get two panels each, on one page
_MOST_PANELS = 8  # Rows of them, on one page
_OUTLYING = 3  # An interval may widen the axis to so many times the span of the estimates.
# Ratios that read as round changes, such as −25%, +50% and 3×
_RATIO_TICKS = (0.01, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, 10, 30, 100, 1000)


@dataclass(frozen=True)
class _Entry:
    """A line of a panel. A's line has no change."""

    name: str
    found: Range | None
    verdict: Verdict | None


@dataclass(frozen=True)
class _Panel:
    """Lines that share an axis, with the text of the assertion at each limit."""

    entries: list[_Entry]
    axis: str
    limits: Mapping[float, str]
    neutral: float | None = None  # 1 for ratios, 0 for differences, and none for plain values


def draw_forest(focus: Focus, changes: Sequence[Change]) -> Plot:
    """Draw every change. A few statistics of several sides also get each side's own value."""
    blocks = blocks_of(focus, changes)
    labels, title = block_labels(focus, blocks)
    names = [", ".join(filter(None, own.values())) for own in labels]
    rows = _side_by_side(focus, blocks, names) or [[p] for p in _by_scale(focus, blocks, names)]
    facts = f"Bars: {layout.claim(focus.result)}"
    if len(rows) > _MOST_PANELS:
        facts += f"; the first {_MOST_PANELS} of {len(rows):,} panels"
    rows = rows[:_MOST_PANELS]
    heights = [_inches_for(len(row[0].entries)) for row in rows]
    figure = Plot((8.5, 1.2 + sum(heights) + 0.6 * len(rows)), layout="constrained")
    places = figure.subplots(
        len(rows), len(rows[0]), squeeze=False, sharey="row", height_ratios=heights
    )
    for row, own in zip(rows, places, strict=True):
        for panel, axes in zip(row, own, strict=True):
            _draw(axes, panel)
    _legend(figure, [panel for row in rows for panel in row])
    lead = next(map(str, verdict_lines(focus)), "")
    lines = (shortened(line, 100) for line in (lead, title, facts) if line)
    figure.suptitle("\n".join(lines), fontsize=10)
    return figure


def _inches_for(lines: int) -> float:
    return _INCHES_A_LINE * (lines + 1) if lines <= _MOST_NAMED else _INCHES_UNNAMED


def _side_by_side(
    focus: Focus, blocks: Sequence[Block], names: Sequence[str]
) -> list[list[_Panel]]:
    """Give two panels a block, or none if the sides are not laid out that way."""
    one_scale_each = all(len({c.relative for c in block.changes}) == 1 for block in blocks)
    if not is_side_by_side(focus) or len(blocks) > _MOST_SIDE_BY_SIDE or not one_scale_each:
        return []
    rows = []
    for block, name in zip(blocks, names, strict=True):
        lines = sorted(block.lines, key=lambda line: list(focus.sides).index(line.row.source or ""))
        sides = [f"{line.row.source}: {focus.sides[line.row.source or '']}" for line in lines]
        unit = focus.unit(block.first, *(line.row.estimate for line in lines))
        findings = [focus.own_findings(line.row) for line in lines]
        values = [
            _Entry(side, unit.range(line.row), verdict_of(own))
            for side, line, own in zip(sides, lines, findings, strict=True)
        ]
        assertions = (each.assertion.in_unit(unit.own) for own in findings for each in own)
        limits = {unit.value(each.limit): each.text for each in assertions if each}
        what = name or ("probability" if is_probability(block.first) else "estimate")
        changed = [(side, line.change) for side, line in zip(sides, lines, strict=True)]
        rows.append([_Panel(values, _with_unit(what, unit), limits), _changes(changed, unit)])
    return rows


def _by_scale(focus: Focus, blocks: Sequence[Block], names: Sequence[str]) -> list[_Panel]:
    """Give all ratios one panel, and differences one for each unit, or else each column."""
    scales: dict[object, list[tuple[str, Change]]] = {}
    for block, name in zip(blocks, names, strict=True):
        for change in block.changes:
            side = change.after.source if len(focus.sides) > 2 else None
            scale = change.unit.own or (change.before.column, is_probability(change.before))
            own = scales.setdefault(None if change.relative else scale, [])
            own.append((", ".join(filter(None, (name, side))), change))
    return [_changes(own, own[0][1].unit) for own in scales.values()]


def _changes(named: Sequence[tuple[str, Change | None]], unit: Unit) -> _Panel:
    """Make the panel of some named changes, which all have one scale."""
    changes = [change for _, change in named if change]
    relative = changes[0].relative
    unit = Unit() if relative else unit
    entries = [
        _Entry(name, unit.range(change.found), verdict_of(change.findings))
        if change
        else _Entry(name, None, None)
        for name, change in named
    ]
    limits = {unit.value(at): text for change in changes for text, at in change.limits.items()}
    return _Panel(entries, _with_unit("change from A", unit), limits, changes[0].neutral)


def _with_unit(name: str, unit: Unit) -> str:
    return shortened(name, 48) + (f" ({shortened(unit.name, 10)})" if unit.name else "")


def _draw(axes: Axes, panel: _Panel) -> None:
    """Draw a panel's intervals in their verdicts' colours, with its limits and names."""
    x = _scale(panel)
    x.apply(axes.xaxis)
    if panel.neutral == 1:
        _mark_ratios(axes, x)
    count = len(panel.entries)
    size = 6 if count <= _MOST_NAMED else 3  # Of a marker, in points
    for verdict, colour in _COLOURS.items():
        own = [
            (place, entry.found.estimate, entry.found.lower, entry.found.upper)
            for place, entry in enumerate(panel.entries)
            if entry.found and entry.verdict == verdict and not math.isnan(entry.found.estimate)
        ]
        if not own:
            continue
        places, estimates, lower, upper = np.array(own).T
        axes.hlines(places, x.clip(lower), x.clip(upper), colour, lw=size / 3)
        axes.plot(x.clip(estimates), places, _MARKERS[verdict], color=colour, ms=size, mew=0)
        for beyond, edge, arrow in ((lower < x.low, x.low, "<"), (upper > x.high, x.high, ">")):
            if beyond.any():  # An empty line that is not clipped would upset the layout.
                edges = np.full(beyond.sum(), edge)
                axes.plot(edges, places[beyond], arrow, color=colour, ms=size * 0.8, clip_on=False)
    if panel.neutral is not None:
        axes.axvline(panel.neutral, color="0.5", lw=0.9, zorder=1)
    for limit in panel.limits:
        axes.axvline(limit, color="0.1", lw=1, ls="--", zorder=1)
    names = [shortened(entry.name, 44) for entry in panel.entries] if count <= _MOST_NAMED else []
    axes.set_yticks(range(len(names)), names, fontsize=9)
    margin = max(0.7, count / 50)  # In lines. Crowded ones need more, to clear the frame.
    axes.set_ylim(count - 1 + margin, -margin)
    axes.set_xlabel(panel.axis)
    if not names:
        axes.set_ylabel(f"{count:,} changes, worst first")


def _scale(panel: _Panel) -> Scale:
    """Choose an axis for every estimate and limit, and for intervals that do not squeeze those."""
    ranges = [entry.found for entry in panel.entries if entry.found]
    marks = [*(each.estimate for each in ranges), *panel.limits]
    if panel.neutral is not None:
        marks.append(panel.neutral)
    every = np.array([*marks, *(end for each in ranges for end in (each.lower, each.upper))])
    if panel.neutral != 1 or min(marks) <= 0:
        return value_scale(every, np.empty(0))
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(every)
    needed = logs[: len(marks)][np.isfinite(logs[: len(marks)])]
    # With every estimate near no change, a doubling is still worth its room.
    reach = max(math.log(2), np.ptp(needed) * (_OUTLYING - 1) / 2)
    kept = logs[(logs >= needed.min() - reach) & (logs <= needed.max() + reach)]
    margin = max(0.05 * np.ptp(kept), 1e-6)
    return Scale("log", float(np.exp(kept.min() - margin)), float(np.exp(kept.max() + margin)))


def _mark_ratios(axes: Axes, x: Scale) -> None:
    """Label ratios as the table does: in percent, and from a doubling on as factors."""
    if x.kind == "log":
        ticks = _spread([t for t in _RATIO_TICKS if x.low <= t <= x.high], x)
        if len(ticks) < 3:
            ticks = [
                1 + t
                for t in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(x.low - 1, x.high - 1)
            ]
        axes.xaxis.set_major_locator(FixedLocator([t for t in ticks if x.low <= t <= x.high]))
    axes.xaxis.set_major_formatter(FuncFormatter(_ratio_text))


def _spread(ticks: Sequence[float], x: Scale) -> list[float]:
    """Leave out the ticks that would crowd one nearer to no change."""
    room, kept = math.log(x.high / x.low) / 8, list[float]()
    for tick in sorted(ticks, key=lambda tick: abs(math.log(tick))):
        if all(abs(math.log(tick / other)) >= room for other in kept):
            kept.append(tick)
    return sorted(kept)


def _ratio_text(ratio: float, _position: int) -> str:
    if ratio >= 2:
        return f"{ratio:,g}×"
    percent = round(100 * (ratio - 1), 9)
    return f"{percent:+g}%".replace("-", "−") if percent else "0"


def _legend(figure: Plot, panels: Sequence[_Panel]) -> None:
    """Add a legend of the verdicts and limits that a forest plot shows."""
    verdicts = {entry.verdict for panel in panels for entry in panel.entries}
    handles = [
        Line2D([], [], color=colour, marker=_MARKERS[verdict], mew=0, label=verdict)
        for verdict, colour in _COLOURS.items()
        if verdict and verdict in verdicts
    ]
    for text in dict.fromkeys(text for panel in panels for text in panel.limits.values()):
        handles.append(Line2D([], [], color="0.1", lw=1, ls="--", label=shortened(text, 32)))
    if handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
