"""The report for a terminal."""

import io
import sys
from collections.abc import Iterable

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from quantest.core.levels import label
from quantest.report.grid import Field, Grid, Role
from quantest.report.layout import Report
from quantest.result import Plans

_VERDICT_COLOURS = {"pass": "green", "fail": "red", "undecided": "yellow"}
_GAP = "  "


def report_table(report: Report, *, to_terminal: bool) -> str:
    """Write a report as text. ``to_terminal`` allows colour and wrapping, if stdout is one."""
    screen = Console(file=sys.stdout) if to_terminal else None
    heading = [f"{report.about}: {report.claim}", *(f"{s}: {t}" for s, t in report.sides.items())]
    paragraphs = [
        _answer(report),
        [*(Text(line, "bold") for line in heading), *map(Text, report.notes)],
    ]
    for table in report.tables:
        paragraphs += (table_lines(part) for part in _parts(table.shown, screen) if part.rows)
        paragraphs.append([Text(table.footnote)] if table.footnote else [])
    warnings = (
        Text.assemble((f"Warning ({each.code}):", "yellow"), " ", each.message)
        for each in report.warnings
    )
    paragraphs.append([*warnings, Text(report.closing)])
    lines = [line for paragraph in paragraphs if paragraph for line in (Text(), *paragraph)]
    return drawn(lines[1:], screen)


def _answer(report: Report) -> list[Text]:
    """Give the verdicts, a comparison in words, and what would decide an undecided verdict."""
    verdicts = (
        Text.assemble(
            (each.verdict.upper(), _VERDICT_COLOURS[each.verdict]),
            f": {each.assertion}{each.extent}",
            style="bold",
        )
        for each in report.verdicts
    )
    sentences = (Text(line, "bold") for line in report.sentences)
    return [*verdicts, *sentences, *map(Text, report.advice)]


def table_lines(grid: Grid) -> list[Text]:
    """Align a table's cells. rich's own table would cut digits to fit, and is slow when long."""
    widths = _widths(grid)

    def line(cells: tuple[str, ...], style: str) -> Text:
        text = Text(style=style, no_wrap=True, overflow="ignore")
        for cell, width, field in zip(cells, widths, grid.fields, strict=True):
            padding = " " * (width - cell_len(cell))
            text.append(cell + padding if field.is_text else padding + cell, _colour(field, cell))
            text.append(_GAP)
        text.rstrip()
        return text

    return [line(grid.headings, "bold"), *(line(row, "") for row in grid.rows)]


def table_width(grid: Grid) -> int:
    return sum(_widths(grid)) + len(_GAP) * (len(grid.fields) - 1)


def _colour(field: Field, cell: str) -> str | None:
    if field.role is Role.VERDICT:
        return _VERDICT_COLOURS.get(cell.lower())
    return "cyan" if field.role is Role.ESTIMATE else None


def _widths(grid: Grid) -> list[int]:
    return [max(map(cell_len, cells)) for cells in zip(grid.headings, *grid.rows, strict=True)]


def _parts(grid: Grid, screen: Console | None) -> list[Grid]:
    """Split a table that is too wide for its terminal in two, with the intervals in the first."""
    details = [field for field in grid.fields if field.role is Role.DETAIL]
    is_too_wide = screen is not None and screen.is_terminal and table_width(grid) > screen.width
    if not (is_too_wide and details):
        return [grid]
    return [grid.keeping(set(grid.fields).difference(details)), grid.keeping(details)]


def plans_table(plans: Plans) -> str:
    """Draw the table of how many values each level needs."""
    rows = tuple(
        (label(plan.p), f"{plan.min_samples:,}", f"{plan.rank_error:g}", f"{plan.samples:,}")
        for plan in plans.plans
    )
    numbers = (Field(name, Role.NUMBER) for name in ("to be bounded", "rank error", "to meet it"))
    grid = Grid((Field("level", Role.LABEL), *numbers), rows)
    heading = f"Independent values needed at {label(plans.confidence)[1:]}% confidence"
    return drawn([Text(heading, "bold"), Text(), *table_lines(grid)], Console(file=sys.stdout))


def drawn(lines: Iterable[Text], screen: Console | None) -> str:
    """Join lines into text. On a terminal, prose is wrapped, and a row may fold but is not cut."""
    if screen is None or not screen.is_terminal:
        return "".join(f"{line.plain}\n" for line in lines)
    text = io.StringIO()
    console = Console(
        file=text,
        width=screen.width,
        force_terminal=True,
        force_jupyter=False,
        color_system=None if screen.no_color or screen.legacy_windows else "auto",
    )
    for line in lines:
        console.print(line, soft_wrap=bool(line.no_wrap))
    return text.getvalue()
