"""The report as HTML: a part of a notebook, or a page that needs no other file."""

import base64
from collections.abc import Iterator
from html import escape

from quantest.errors import QuantestError
from quantest.report.grid import Field, Grid, Role
from quantest.report.layout import Report, Table
from quantest.report.text import printable
from quantest.result import Result, rows_of
from quantest.version import __version__

# Fonts and backgrounds are left to a notebook's theme, so these colours suit light and dark.
_STYLE = """<style>
.quantest p { margin: 0.35em 0; overflow-wrap: anywhere }
.quantest .answer { font-size: 1.15em; font-weight: 600 }
.quantest .aside { font-size: 0.9em; opacity: 0.75 }
.quantest .scroll { margin: 0.9em 0; overflow-x: auto }
.quantest table { border-collapse: collapse; font-variant-numeric: tabular-nums }
.quantest th, .quantest td {
  padding: 0.3em 0.6em; text-align: right; white-space: pre; border-bottom: 1px solid #8884 }
.quantest .text { text-align: left }
.quantest td.estimate { font-weight: 600 }
.quantest tr.fail { background: #d9363e1c }
.quantest tr.undecided { background: #b8860b1c }
.quantest b.pass, .quantest .pass .verdict { color: #2e8b57 }
.quantest b.fail, .quantest .fail .verdict { color: #d9363e }
.quantest b.undecided, .quantest .undecided .verdict { color: #b8860b }
.quantest img { max-width: 100%; background: white }
/* On a phone a row wraps: its labels come first, then its own figures, and then its change. */
@media (max-width: 40em) {
  .quantest table, .quantest tbody { display: block }
  .quantest thead, .quantest td:empty { display: none }
  .quantest tr { display: flex; flex-wrap: wrap; padding: 0.3em; border-bottom: 1px solid #8884 }
  .quantest tr::before, .quantest tr::after { content: ""; flex-basis: 100%; order: 1 }
  .quantest tr::after { order: 3 }
  .quantest .estimate ~ .estimate, .quantest .estimate ~ .estimate ~ .number { order: 4 }
  .quantest img { min-width: 38em }
  .quantest td { padding: 0.1em 0.35em; border: 0; text-align: left; order: 2 }
  .quantest td.label, .quantest td.verdict {
    order: 0; font-weight: 600; white-space: pre-wrap; overflow-wrap: anywhere }
  .quantest td.verdict { margin-left: auto }
  .quantest td:not(.text)::before {
    content: attr(data-heading); display: block; font-size: 0.75em; font-weight: 400 }
}
</style>"""
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<meta name="generator" content="quantest {version}">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 16px/1.45 system-ui, sans-serif; max-width: 60em; margin: 2em auto; padding: 0 1em }}
@media (max-width: 40em) {{ body {{ font-size: 14px; margin: 1em auto }} }}
</style>
</head>
<body>
{body}
</body>
</html>
"""


def report_page(report: Report, figure: str) -> str:
    """Write a report as a whole page."""
    title = next(iter(report.answer), report.about)
    return _PAGE.format(version=__version__, title=escape(title), body=report_html(report, figure))


def report_html(report: Report, figure: str) -> str:
    """Write a report as part of a page. ``figure`` is the plot's HTML, if there is one."""
    parts = [_paragraph(report.error, "answer", _lead("Error", "fail"))] if report.error else []
    for each in report.verdicts:
        lead = _lead(each.verdict.upper(), each.verdict)
        parts.append(_paragraph(each.assertion + each.extent, "answer", lead))
    parts += (_paragraph(sentence, "answer") for sentence in report.sentences)
    parts += map(_paragraph, report.advice)
    parts.append(_paragraph(f"{report.about}: {report.claim}"))
    parts += (_paragraph(text, lead=_lead(side)) for side, text in report.sides.items())
    parts += (part for table in report.tables for part in _table(table))
    parts += (_paragraph(n.message, lead=_lead(f"Warning ({n.code})")) for n in report.warnings)
    parts.append(figure)
    parts += (_paragraph(line, "aside") for line in (*report.notes, report.closing))
    return wrapped(parts)


def figure_html(result: Result, *, full: bool) -> str:
    """Give the plot as an image within the page, or else the reason why there is none."""
    from quantest.report.plots import check_matplotlib, picture

    if not rows_of(result):
        return ""
    try:
        check_matplotlib()
        svg = base64.b64encode(picture(result, "svg", full=full)).decode()
    except QuantestError as error:
        return _paragraph(printable(str(error)), "aside")
    image = f'<img alt="A plot of the intervals above" src="data:image/svg+xml;base64,{svg}">'
    return f'<div class="scroll">{image}</div>'


def wrapped(parts: list[str]) -> str:
    """Style the parts, and keep MathJax from taking text between dollar signs for a formula."""
    opening = '<div class="quantest tex2jax_ignore mathjax_ignore">'
    return "\n".join(filter(None, [opening, _STYLE, *parts, "</div>"]))


def grid_html(grid: Grid) -> str:
    """Write a table. A row's class is its verdict, and a cell's is the role of its column."""
    headings = (f'<th class="{_class(f)}">{escape(f.heading)}</th>' for f in grid.fields)
    head = f"<thead><tr>{''.join(headings)}</tr></thead>"
    body = "\n".join(_row(dict(zip(grid.fields, cells, strict=True))) for cells in grid.rows)
    return f'<div class="scroll"><table>{head}<tbody>\n{body}\n</tbody></table></div>'


def _row(cells: dict[Field, str]) -> str:
    verdict = next((text for field, text in cells.items() if field.role is Role.VERDICT), "")
    inner = "".join(
        f'<td class="{_class(field)}" data-heading="{escape(field.heading)}">{escape(text)}</td>'
        for field, text in cells.items()
    )
    return f'<tr class="{verdict.lower()}">{inner}</tr>'


def _class(field: Field) -> str:
    return field.role.name.lower() + (" text" if field.is_text else "")


def _table(table: Table) -> Iterator[str]:
    if table.shown.rows:
        yield grid_html(table.shown)
    if table.folded:
        summary = f"<summary>{table.what_is_folded}</summary>"
        yield f"<details>{summary}{grid_html(table.folded)}</details>"


def _lead(words: str, kind: str = "") -> str:
    return f'<b class="{kind}">{words}:</b> '


def _paragraph(text: str, kind: str = "", lead: str = "") -> str:
    return f'<p class="{kind}">{lead}{escape(text)}</p>'
