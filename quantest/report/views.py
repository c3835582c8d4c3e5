"""What a ``Result`` does in Python: its text, its HTML, its rows by name and as a frame."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from quantest.core.levels import label
from quantest.core.statistic import name_of
from quantest.errors import UsageError
from quantest.report import render
from quantest.report.focus import is_about
from quantest.report.html import figure_html, report_html
from quantest.report.layout import lay_out
from quantest.report.machine import flat_rows
from quantest.report.text import spelled
from quantest.request.assertions import Assertion
from quantest.request.checks import parse_row_name
from quantest.result import (
    CONTRASTS,
    AnyRow,
    Difference,
    Result,
    point_name,
    rows_of,
    source_labels,
)

_LISTED = 12  # Names in an error message
# A group that a file spells 1.0 is named 1, but may be asked for by either.
_ZERO_DECIMALS = re.compile(r"(?<=\d)\.0+(?![\w.])")


def as_text(result: Result, form: str, full: bool | None = None) -> str:
    return render(result, form, full=full)


def for_notebook(result: Result) -> str:
    """Give the HTML that a notebook shows, with the plot if the run asked for one."""
    full = result._asked.full
    figure = figure_html(result, full=full) if result._asked.plot else ""
    return report_html(lay_out(result, full=full), figure)


def as_figure(result: Result) -> Any:
    from quantest.report.plots import check_matplotlib, draw_result

    check_matplotlib()
    return draw_result(result, full=result._asked.full)


def why_not_passed(result: Result) -> str:
    """Give the table, which leads with any verdict. Without one it needs its reason put first."""
    if any(each.verdict != "pass" for each in result.assertions) and not result.error:
        return str(result)
    return f"{result.error or lay_out(result).closing}\n\n{result}"


def as_frame(result: Result) -> Any:
    """Give the rows of the CSV as a pandas frame, with each row's name."""
    try:
        import pandas
    except ImportError:
        raise UsageError("to_frame() needs pandas: pip install pandas. Or use to_dict().") from None
    fields, rows = flat_rows(result)
    frame = pandas.DataFrame(rows, columns=list(fields))
    # JSON spells out what it has no number for.
    for field, unbounded in (("estimate", "nan"), ("lower", "-inf"), ("upper", "inf")):
        frame[field] = [float(unbounded if row[field] is None else row[field]) for row in rows]
    if "name" in frame:  # A sweep's parameter, whose column is released
        return frame.assign(row_name=list(map(_spelling, rows)))
    return frame.assign(name=list(map(_spelling, rows)))


def _spelling(row: Mapping[str, Any]) -> str:
    """Name a row of the CSV as an assertion would, as in p95 or ratio(p95)."""
    name: str = row.get("statistic") or label(row["p"])
    return f"{row['source']}({name})" if row.get("source") in CONTRASTS else name


def named_row(result: Result, key: str | tuple[str, ...]) -> Any:
    """Find the one row or contrast that ``result[key]`` means."""
    name, *whose = key if isinstance(key, tuple) else (key,)
    if not isinstance(name, str):
        raise TypeError(f"Name a row as an assertion would, such as 'p99', not {name!r}.")
    try:
        asked = parse_row_name(name)
    except UsageError:
        raise KeyError(_missing(result, key)) from None
    if asked.is_slowdown:
        raise KeyError(
            f"A slowdown is no row. Ask for ratio({asked.statistic.name}), or pair_ratio."
        )
    tidied = [_ZERO_DECIMALS.sub("", str(each)) for each in whose]
    found = _fitting(result, asked, whose) or _fitting(result, asked, tidied)
    if len(found) > 1:
        keys = ", ".join(_key(name, row, found) for row in found[:_LISTED])
        raise KeyError(f"{key!r} fits {len(found)} rows. Name one, as in {keys}.")
    row = next(iter(found), None)
    if (answer := getattr(row, asked.contrast, None) if asked.contrast else row) is None:
        raise KeyError(_missing(result, key))
    return answer


def _fitting(result: Result, asked: Assertion, whose: Sequence[str]) -> list[AnyRow | Difference]:
    """List the rows of that name, and of those owners. A measurement goes before a clock."""
    every = (result.differences or ()) if asked.contrast else rows_of(result)
    sides = source_labels(result)
    found = [
        row
        for row in every
        if is_about(asked, row) and asked.covers(row.column)
        if set(whose) <= {*_owners(row), sides.get(row.source or "")}
    ]
    main = {each.name for each in result.columns if each.main}
    measured = main or {each.name for each in result.columns if each.role is None}
    return [row for row in found if row.column in measured] or found


def _key(name: str, row: AnyRow | Difference, others: list[Any]) -> str:
    """Write the key that tells a row from the ``others`` that fit the same name."""
    if len({each.column for each in others}) > 1:
        inner = spelled(name_of(row), row.column)
        name = f"{name.partition('(')[0]}({inner})" if isinstance(row, Difference) else inner
    return repr([name, *_owners(row)])


def _owners(row: AnyRow | Difference) -> list[str]:
    """List whose row it is: its point, its group and its side."""
    return [each for each in (point_name(row.params), row.group, row.source) if each]


def _missing(result: Result, key: object) -> str:
    """Word the error for a key that fits no row, with the names that there are."""
    names = list(dict.fromkeys(map(name_of, rows_of(result))))
    columns = list(dict.fromkeys(each.name for each in result.columns))
    listed = f"{', '.join(names[:_LISTED])}, of {', '.join(map(repr, columns[:_LISTED]))}"
    owners = list(dict.fromkeys(each for row in rows_of(result) for each in _owners(row)))
    if owners:
        listed += f", for {', '.join(map(repr, owners[:_LISTED]))}"
    return f"There is no row {key!r}. The rows are {listed}."
