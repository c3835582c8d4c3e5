"""The report for a CI job summary or a pull request, in GitHub's Markdown."""

import re
from collections.abc import Iterable, Sequence
from itertools import accumulate

from quantest.core.wording import counted
from quantest.report.grid import Grid
from quantest.report.layout import Report, Table
from quantest.report.text import printable

_ICONS = {"pass": "✅", "fail": "❌", "undecided": "⚠️"}
# GitHub refuses a comment of over 65,536 characters. The rest is left for the words around.
_ROOM_FOR_TABLES = 55_000
_RELATIONS = ("<", "<=", ">", ">=")  # Between spaces, these are no markup.
# A word or number that no Markdown reader takes for markup, a link, a mention or an emoji
_PLAIN_WORD = re.compile(
    r"(?!.*(www\.|gh-))\(?(--|[-+])?[^\W_]+([-+.,'/=_][^\W_]+)*[%×]?[).,;:]*|", re.IGNORECASE
)


def report_markdown(report: Report, *, full: bool) -> str:
    """Write a report. Unless it is ``full``, its tables are cut to fit one GitHub comment."""
    answers = [f"**Error:** {_prose(report.error)}"] if report.error else []
    answers += (
        f"{_ICONS[v.verdict]} **{v.verdict.upper()}**: {_code(v.assertion)}{_prose(v.extent)}"
        for v in report.verdicts
    )
    answers += map(_prose, (*report.sentences, *report.advice))
    heading = f"{_prose(report.about)}: {report.claim}"
    if report.sides:
        heading += ". " + ", ".join(f"{s} is {_code(t)}" for s, t in report.sides.items()) + "."
    first, *parts = *answers, heading
    room = None if full else _ROOM_FOR_TABLES // max(1, len(report.tables))
    parts += (part for table in report.tables for part in _table(table, room))
    warnings = (f"**Warning ({each.code}):** {_prose(each.message)}" for each in report.warnings)
    parts.append(_list([*warnings, *map(_prose, report.notes), report.closing]))
    # The blank line at the end keeps apart reports that are appended to one summary.
    return "".join(f"{part}\n\n" for part in (f"### {first}", *parts) if part)


def _table(table: Table, room: int | None) -> list[str]:
    """Write a table, and what it leaves out. Its first rows, the worst, get the ``room``."""
    rows = list(map(_row, table.shown.rows))
    fitting = sum(room is None or used <= room for used in accumulate(len(r) + 1 for r in rows))
    text = "\n".join([*_head(table.shown), *rows[:fitting]]) if fitting else ""
    cut = f"No room for {counted(len(rows) - fitting, 'more row')}. See --full."
    return [text, cut if rows[fitting:] else "", table.footnote]


def _head(grid: Grid) -> list[str]:
    rule = (":--" if field.is_text else "--:" for field in grid.fields)
    return [_row(grid.headings), f"| {' | '.join(rule)} |"]


def _row(cells: Sequence[str]) -> str:
    # A table is cut at its pipes before anything else is read, even inside code.
    return "| " + " | ".join(_name(cell).replace("|", r"\|") for cell in cells) + " |"


def _list(items: Iterable[str]) -> str:
    return "\n".join(f"- {item}" for item in items)


def _prose(text: str) -> str:
    """Write a sentence, with a code span for each word that could be taken for markup."""
    first, *others = text.split(" ")
    return " ".join([_word(first), *(w if w in _RELATIONS else _word(w) for w in others)])


def _word(word: str) -> str:
    """Write a word, with its closing punctuation outside any code span."""
    stem = word.rstrip(".,;")
    return _name(stem) + word[len(stem) :]


def _name(text: str) -> str:
    """Write a name as it is if that is safe, and otherwise as one code span."""
    return text if all(map(_PLAIN_WORD.fullmatch, text.split(" "))) else _code(text)


def _code(text: str) -> str:
    """Put text in a code span. Backslashes would stop markup, but not links and mentions."""
    text = printable(text)
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    padding = "" if text and text == text.strip("` ") else " "
    return f"{fence}{padding}{text}{padding}{fence}"
