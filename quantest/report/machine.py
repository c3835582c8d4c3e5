"""JSON and CSV, which keep every digit."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from quantest.report.text import USERS_TEXT, printable
from quantest.result import CONTRASTS, Params, Plans, Result, point_name, side_name

_FIELDS = (
    *("column", "p", "estimate", "lower", "upper", "confidence", "n", "method", "precision_met"),
    *("effective_n", "exact"),
)
_OPTIONAL = ("group", "source", "mean", "sd", "skewness", "kurtosis", "compared")
_FORMULA_STARTS = ("=", "+", "-", "@")


def as_json(result: Result | Plans) -> str:
    text = io.StringIO()  # json.dumps would hold every small piece at once.
    json.dump(result.to_dict(), text, indent=2, allow_nan=False)
    return text.getvalue() + "\n"


def result_csv(result: Result) -> str:
    fields, rows = flat_rows(result)
    return _csv(list(fields), rows, [field for field, is_users in fields.items() if is_users])


def flat_rows(result: Result) -> tuple[dict[str, bool], list[dict[str, Any]]]:
    """Return the CSV's fields, each with whether it may hold users' text, and its rows."""
    rows = list(_rows(result.to_dict()))
    params = _param_fields(result)
    for row in rows:
        row["confidence"] = result.confidence
        own = _params_of(row, result)
        row.update({field: own[key] for field, key in params.items()})
    present = {field for row in rows for field in row}
    optional = (field for field in _OPTIONAL if field in present)
    fields = [*_FIELDS, *optional, *params]
    if "statistic" in present:
        fields.append("statistic")
    return {field: field in (*USERS_TEXT, *params) for field in fields}, rows


def _rows(document: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield each estimate with its column's summary, and then each contrast.

    A contrast has its name as ``source``. With over two sides, ``compared`` says whose it is.
    """
    columns = {_key(each, each["name"]): each for each in document["columns"]}
    for row in (*document["quantiles"], *document["statistics"]):
        yield {**columns[_key(row, row["column"])], **row}
    for difference in document.get("differences", ()):
        whose = {"compared": difference["source"]} if len(document["sources"]) > 2 else {}
        for kind in (kind for kind in CONTRASTS if kind in difference):
            yield {**difference, **difference[kind], **whose, "source": kind}


def _param_fields(result: Result) -> dict[str, str]:
    """Map a field to each key of a sweep. A key that is one of our own fields gets a prefix."""
    grid = [point.params for point in result.points or ()] or result._asked.scenarios
    ours = (*_FIELDS, *_OPTIONAL, "statistic")
    return {f"params.{key}" if key in ours else key: key for key in (grid[0] if grid else ())}


def _params_of(row: Mapping[str, Any], result: Result) -> Params:
    """Return the parameters of a row's point, or of its scenario."""
    scenarios = {side_name(place): own for place, own in enumerate(result._asked.scenarios)}
    if not scenarios:
        return dict(row.get("params", {}))
    side = row.get("compared", "B") if row["source"] in CONTRASTS else row["source"]
    return scenarios[side]


def _key(row: Mapping[str, Any], column: str) -> tuple[object, ...]:
    return column, row.get("group"), row.get("source"), point_name(row.get("params"))


def plans_csv(plans: Plans) -> str:
    return _csv(("p", "min_samples", "samples", "rank_error"), plans.to_dict()["plans"])


def _csv(
    fields: Sequence[str], rows: Iterable[Mapping[str, Any]], users: Sequence[str] = ()
) -> str:
    """Write rows as CSV. ``users`` names the fields that may hold users' text."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_cell(field, is_users=True) for field in fields)
    writer.writerows([_cell(row.get(f), is_users=f in users) for f in fields] for row in rows)
    return text.getvalue()


def _cell(value: object, *, is_users: bool) -> object:
    """Prepare a value for CSV: a truth as JSON spells it, and users' text made harmless."""
    if isinstance(value, bool):
        return str(value).lower()
    if is_users and isinstance(value, str):
        # A leading apostrophe makes a spreadsheet show a formula instead of running it.
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
    return value
