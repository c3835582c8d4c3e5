"""The table of a comparison: a line for each benchmark, group or scenario, worst first."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from quantest.core.levels import label
from quantest.core.statistic import name_of
from quantest.report.changes import Change, Direction, interval_text, severity
from quantest.report.focus import Focus, Place, place_of, verdict_of
from quantest.report.grid import Field, Grid, Role, grid_of
from quantest.report.rounding import PLAIN_DIGITS, UNBOUNDED, significant
from quantest.report.row_grids import (
    COLUMN,
    CONTRAST,
    SOURCE,
    STATISTIC,
    VERDICT,
    VERDICT_WORDS,
    Cells,
    shown_row,
    subject_cells,
)
from quantest.report.text import printable, spelled
from quantest.result import AnyRow, Verdict

_LONGEST_SIDE = 32  # A longer label would push a line past 100 columns, so the heading gives it.
_MOST_DIGITS = 10  # Of a side's value. No timing or simulation supports more.


@dataclass(frozen=True)
class Line:
    """A row of one side, with its change from A if it has one."""

    row: AnyRow
    change: Change | None
    verdict: Verdict | None

    @property
    def is_quiet(self) -> bool:
        """Whether it passes or, if it is not judged, shows no clear change."""
        if self.verdict:
            return self.verdict == "pass"
        return self.change is None or self.change.direction is Direction.UNCLEAR


@dataclass(frozen=True)
class Block:
    """One statistic of one subject: A's line, and then those of the other sides, worst first."""

    lines: list[Line]

    @property
    def first(self) -> AnyRow:
        return self.lines[0].row

    @property
    def changes(self) -> list[Change]:
        return [line.change for line in self.lines if line.change]


def is_side_by_side(focus: Focus) -> bool:
    """Say whether each side needs a line of its own, rather than a column before or after."""
    judges_sides = any(not each.contrast for each in focus.assertions.values())
    return len(focus.sides) > 2 or bool(focus.result._asked.scenarios) or judges_sides


def names_sides(focus: Focus) -> bool:
    """Say whether the table has room for each side's label."""
    return is_side_by_side(focus) and max(map(len, focus.sides.values())) <= _LONGEST_SIDE


def blocks_of(focus: Focus, changes: Sequence[Change]) -> list[Block]:
    """Gather the changes under their rows of A, with the worst subject first."""

    def own_line(row: AnyRow) -> Line:
        return Line(row, None, verdict_of(focus.own_findings(row)))

    compared = {id(change.after) for change in changes}
    blocks = {id(row): Block([own_line(row)]) for row in focus.rows if id(row) not in compared}
    worst: dict[Place, tuple[int, float]] = {}
    # More of a model's output is not always worse, so only a verdict moves a scenario up.
    are_scenarios = bool(focus.result._asked.scenarios)
    for change in sorted(changes, key=lambda each: severity(each)[: 1 if are_scenarios else 2]):
        blocks[id(change.before)].lines.append(Line(change.after, change, change.verdict))
        worst.setdefault(place_of(change.before), severity(change))
    # A row with no counterpart is only named, unless it has a verdict.
    kept = [block for block in blocks.values() if block.changes or block.lines[0].verdict]
    if are_scenarios:  # The model's outputs keep their order.
        return kept
    return sorted(kept, key=lambda block: worst.get(place_of(block.first), (0, math.inf)))


def block_labels(focus: Focus, blocks: Sequence[Block]) -> tuple[list[Cells], str]:
    """Give the labels that tell the blocks apart, and a title from those that all share."""
    labels = [_labels(focus, block.first) for block in blocks]
    shared = [field for field in labels[0] if len({own[field] for own in labels}) == 1]
    if not is_side_by_side(focus) and len(blocks) == 1:
        shared.remove(STATISTIC)  # A line needs one label.
    title = "Change from A"
    if focus.result._asked.scenarios:
        title = f"{printable(focus.result.source)}, change from A"
    title += _about({field: labels[0][field] for field in shared})
    if all(change.by_pair for block in blocks for change in block.changes):
        title += ", pair by pair"
    return [{f: text for f, text in own.items() if f not in shared} for own in labels], title


def _about(shared: Cells) -> str:
    """Word the labels that all blocks share, as in " in p95(wait) for login"."""
    statistic, column = shared.get(STATISTIC, ""), shared.get(COLUMN, "")
    what = statistic
    if column:
        what = spelled(statistic, column) if statistic else f"column {column}"
    others = (text for field, text in shared.items() if field not in (STATISTIC, COLUMN))
    whose = ", ".join(filter(None, others))
    return "".join(f" {word} {text}" for word, text in (("in", what), ("for", whose)) if text)


def changes_grid(focus: Focus, blocks: Sequence[Block], labels: Sequence[Cells]) -> Grid:
    """Tabulate the changes, and mark the lines that a long table may fold away."""
    kinds = {change.kind for block in blocks for change in block.changes}
    numbers = _Numbers(focus)
    rows: list[Cells] = []
    quiet = set()
    for block, own in zip(blocks, labels, strict=True):
        for line in block.lines if is_side_by_side(focus) else block.lines[1:]:
            contrast = line.change.kind if line.change and _needs_naming(kinds) else ""
            # A's line stays for as long as any line is compared with it.
            if all(each.is_quiet for each in ([line] if line.change else block.lines)):
                quiet.add(len(rows))
            rows.append(own | {CONTRAST: contrast} | numbers.cells(line))
    why = "that pass" if focus.assertions else "with no clear change"
    return replace(grid_of(rows), quiet=frozenset(quiet), why_quiet=why)


def _needs_naming(kinds: set[str]) -> bool:
    """Say whether contrasts by pair are mixed with others. Units tell a diff from a ratio."""
    return len({kind.replace("diff", "ratio") for kind in kinds}) > 1


def _labels(focus: Focus, row: AnyRow) -> Cells:
    cells = subject_cells(focus, focus.column(row))
    del cells[SOURCE]
    return cells | {STATISTIC: printable(name_of(row))}


class _Numbers:
    """Writes the cells that follow a line's labels."""

    def __init__(self, focus: Focus) -> None:
        self._focus = focus
        self._side_by_side, self._names_sides = is_side_by_side(focus), names_sides(focus)
        interval = f"{label(focus.result.confidence)[1:]}% interval"
        self._own = Field("estimate", Role.ESTIMATE), Field(interval, Role.NUMBER)
        self._change = Field("change", Role.ESTIMATE), Field(interval, Role.NUMBER, "of the change")
        headings = ("A", "B") if focus.within_one_source else ("before", "after")
        self._sides = [Field(heading, Role.NUMBER) for heading in headings]

    def cells(self, line: Line) -> Cells:
        """Write a line's own figures, its change and its verdict."""
        change = line.change
        sides = self._one_side(line.row) if self._side_by_side or not change else self._both(change)
        changed = dict(zip(self._change, change.cells() if change else ("", ""), strict=True))
        return sides | changed | {VERDICT: VERDICT_WORDS[line.verdict]}

    def _one_side(self, row: AnyRow) -> Cells:
        """Write a side's name, its estimate and its interval."""
        side = row.source or ""
        name = f"{side}: {printable(self._focus.sides[side])}" if self._names_sides else side
        unit, shown = shown_row(self._focus, row)
        interval = interval_text(shown.lower, shown.upper)
        texts = (
            unit.after(shown.estimate),
            interval if interval == UNBOUNDED else unit.after(interval),
        )
        return {Field(self._focus.side_noun, Role.LABEL): name} | dict(
            zip(self._own, texts, strict=True)
        )

    def _both(self, change: Change) -> Cells:
        """Write the estimates of both sides, in one unit."""
        unit, digits = change.unit, _digits(change)
        values = (unit.value(row.estimate) for row in (change.before, change.after))
        texts = (unit.after(significant(value, digits)) for value in values)
        return dict(zip(self._sides, texts, strict=True))


def _digits(change: Change) -> int:
    """Count the digits that the two sides need to show a change as small as its interval."""
    width = change.found.upper - change.found.lower
    if not change.relative and change.before.estimate:
        width /= abs(change.before.estimate)
    if not 0 < width < math.inf:
        return PLAIN_DIGITS
    return min(_MOST_DIGITS, max(PLAIN_DIGITS, 1 - math.floor(math.log10(width))))
