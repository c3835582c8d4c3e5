"""Tables with a line for each estimate, each contrast, or each column's moments."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from quantest.core.statistic import name_of
from quantest.report.focus import Focus, verdict_of
from quantest.report.grid import Field, Grid, Role, grid_of
from quantest.report.rounding import Shown, brief, rounded, rounded_change
from quantest.report.text import printable
from quantest.report.units import Unit
from quantest.result import CONTRASTS, AnyRow, Column, Params, Quantile, Verdict

Cells = dict[Field, str]

SOURCE, COLUMN, STATISTIC, CONTRAST, UNIT = (
    Field(heading, Role.LABEL) for heading in ("source", "column", "statistic", "contrast", "unit")
)
ESTIMATE = Field("estimate", Role.ESTIMATE)
VERDICT = Field("verdict", Role.VERDICT)
VERDICT_WORDS: Mapping[Verdict | None, str] = {
    "fail": "FAIL",
    "undecided": "undecided",
    "pass": "pass",
    None: "",
}
_BOUNDS = Field("lower", Role.NUMBER), Field("upper", Role.NUMBER)
_MET = {True: "met", False: "not met", None: ""}
_MOMENTS = ("mean", "sd", "skewness", "kurtosis", "min", "max")


def estimates_grid(focus: Focus, rows: Sequence[AnyRow], *, with_target: bool) -> Grid:
    """Tabulate rows with their intervals, their verdicts if there are several, and their counts."""
    verdicts = [verdict_of(focus.own_findings(row)) for row in rows]
    several = sum(map(bool, verdicts)) > len(focus.assertions)
    lines, statistic = [], _statistic(rows)
    for row, verdict, details in zip(rows, verdicts, _details(rows, with_target), strict=True):
        unit, shown = shown_row(focus, row)
        labels = subject_cells(focus, focus.column(row)) | {statistic: printable(name_of(row))}
        judged = {VERDICT: VERDICT_WORDS[verdict] if several else ""}
        lines.append(labels | {UNIT: unit.name} | _interval(shown) | judged | details)
    passing = frozenset(place for place, verdict in enumerate(verdicts) if verdict == "pass")
    return replace(grid_of(lines), quiet=passing)


def progress_grid(rows: Sequence[AnyRow]) -> Grid:
    """Tabulate the rows of a run that is under way."""
    group, statistic = Field("group", Role.LABEL), _statistic(rows)
    named = any(row.column != "value" for row in rows)
    return grid_of(
        [
            {
                SOURCE: row.source or "",
                group: printable(row.group or ""),
                COLUMN: printable(row.column) if named else "",
                statistic: printable(name_of(row)),
            }
            | _interval(rounded(row))
            | details
            for row, details in zip(rows, _details(rows, with_target=True), strict=True)
        ]
    )


def contrasts_grid(focus: Focus) -> Grid:
    """Tabulate every contrast of every pair of rows."""
    lines, statistic = [], _statistic([each.before for each in focus.contrasts])
    for each in focus.contrasts:
        labels = subject_cells(focus, focus.column(each.before))
        labels |= {SOURCE: "", statistic: printable(name_of(each.before))}
        for kind in CONTRASTS:
            if (found := getattr(each.difference, kind)) is None:
                continue
            unit, sign = Unit(), "/"
            if kind.endswith("diff"):
                unit, sign = focus.unit(each.before, each.before.estimate, each.after.estimate), "-"
            name = f"{each.after.source} {sign} A" + (", by pair" if "pair" in kind else "")
            shown = rounded_change(unit.range(found))
            lines.append(labels | {CONTRAST: name, UNIT: unit.name} | _interval(shown))
    return grid_of(lines)


def moments_grid(focus: Focus, columns: Sequence[Column]) -> Grid:
    """Tabulate each column's moments and extremes, for --moments."""
    return grid_of(
        [
            subject_cells(focus, column)
            | {UNIT: Unit(column.unit, column.unit).name}
            | {Field(name, Role.NUMBER): brief(getattr(column, name)) for name in _MOMENTS}
            for column in columns
        ]
    )


def shown_row(focus: Focus, row: AnyRow) -> tuple[Unit, Shown]:
    """Round a row in the unit that suits it, clear of the limits that it is held to."""
    unit = focus.unit(row, row.estimate)
    assertions = (each.assertion.in_unit(unit.own) for each in focus.own_findings(row))
    limits = [unit.value(each.limit) for each in assertions if each]
    return unit, rounded(unit.range(row), limits, one_sided=focus.result.side != "both")


def subject_cells(focus: Focus, column: Column) -> Cells:
    """Say whose row it is: its point, its side, its benchmark or group, and its column."""
    names_side = column.name == focus.sides.get(column.source or "")
    unnamed = names_side or focus.has_only_values
    return _param_cells(column.params) | {
        SOURCE: column.source or "",
        Field(focus.noun, Role.LABEL): printable(focus.subject(column)),
        COLUMN: "" if unnamed else printable(column.name),
    }


def _param_cells(params: Params | None) -> Cells:
    return {
        Field(printable(key), Role.LABEL, "parameter"): printable(str(value))
        for key, value in (params or {}).items()
    }


def _statistic(rows: Sequence[AnyRow]) -> Field:
    only_quantiles = all(isinstance(row, Quantile) for row in rows)
    return Field("level", Role.LABEL) if only_quantiles else STATISTIC


def _interval(shown: Shown) -> Cells:
    return dict(zip((ESTIMATE, *_BOUNDS), shown, strict=True))


def _details(rows: Sequence[AnyRow], with_target: bool) -> list[Cells]:
    """Give each row's counts and method, without those that say nothing for any row."""
    needed = {
        "effective n": any(row.effective_n != row.n for row in rows),
        # zoom's replications are its own later runs.
        "replications": any(
            0 < row.details.get("replications", 0) < row.n and row.method != "zoom" for row in rows
        ),
        "target": with_target and any(row.precision_met is False for row in rows),
    }
    every = (
        {
            "n": f"{row.n:,}",
            "effective n": f"{row.effective_n:,.0f}",
            "replications": f"{row.details.get('replications', 1):,}",
            "R-hat": f"{row.details['rhat']:.3f}" if row.details.get("rhat") else "",
            "method": row.method,
            "target": _MET[row.precision_met],
        }
        for row in rows
    )
    return [
        {Field(name, Role.DETAIL): text for name, text in own.items() if needed.get(name, True)}
        for own in every
    ]
