"""Which rows of a result its reader asked about, and what the assertions say of each."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from quantest.core.statistic import is_probability, name_of
from quantest.report.units import Unit, suitable_unit
from quantest.request.assertions import Assertion, joint_verdict, parse_assertion
from quantest.request.checks import parse_row_name
from quantest.result import (
    AnyRow,
    Column,
    Difference,
    Estimate,
    Key,
    Quantile,
    Result,
    Verdict,
    point_name,
    rows_of,
    source_labels,
)
from quantest.warning_codes import WarningCode

Place = tuple[Key, str]  # A series, and its point of a sweep


def place_of(item: AnyRow | Column) -> Place:
    """Return the series and the point that a row or a column belongs to."""
    name = item.name if isinstance(item, Column) else item.column
    return (item.source, name, item.group), point_name(item.params)


def _own_name(column: Column) -> str:
    return column.group or ""


def is_about(assertion: Assertion, row: AnyRow | Difference) -> bool:
    """Say whether the assertion is on this row's statistic, in whichever column."""
    statistic = assertion.statistic
    if statistic.is_quantile:
        return getattr(row, "p", None) == float(statistic.level)
    return name_of(row) == statistic.name


@dataclass(frozen=True)
class Finding:
    """An assertion's verdict on one row, or on one contrast."""

    assertion: Assertion
    verdict: Verdict


def verdict_of(findings: Iterable[Finding]) -> Verdict | None:
    """Join the verdicts of some findings into the worst, or None if there are none."""
    verdicts = [each.verdict for each in findings]
    return joint_verdict(verdicts) if verdicts else None


@dataclass(frozen=True)
class Contrast:
    """A difference, with the rows of its two sides."""

    difference: Difference
    before: AnyRow
    after: AnyRow


class Focus:
    """A result as its report sees it. With ``full``, every row counts as asked about."""

    def __init__(self, result: Result, *, full: bool = False) -> None:
        self.result = result
        self.full = full
        self.sides = source_labels(result)
        self.columns = {place_of(column): column for column in result.columns}
        paired = any(each.pair_ratio for each in result.differences or ())
        texts = dict.fromkeys(each.text for each in result.assertions)
        self.assertions = {text: parse_assertion(text).for_sides(paired=paired) for text in texts}
        self._stats = [parse_row_name(s).for_sides(paired=paired) for s in result._asked.stats]
        self._sides_with_main = {column.source for column in result.columns if column.main}
        self._findings: dict[Place, list[Finding]] = {}
        for judgement in result.assertions:
            for key, verdict in judgement._verdicts:
                own = self._findings.setdefault((key, point_name(judgement.params)), [])
                own.append(Finding(self.assertions[judgement.text], verdict))

    def column(self, row: AnyRow) -> Column:
        return self.columns[place_of(row)]

    def findings(self, row: AnyRow) -> list[Finding]:
        """List the verdicts on a row, and on the contrasts whose second side it is."""
        return [f for f in self._findings.get(place_of(row), ()) if is_about(f.assertion, row)]

    def own_findings(self, row: AnyRow) -> list[Finding]:
        """List the verdicts on the row itself."""
        return [each for each in self.findings(row) if not each.assertion.contrast]

    def stats(self, row: AnyRow) -> list[Assertion]:
        """List each --stat that names this row, or one of its contrasts."""
        leads = self.leads(self.column(row))
        return [
            stat
            for stat in self._stats
            if is_about(stat, row) and (stat.covers(row.column) if stat.column else leads)
        ]

    def leads(self, column: Column) -> bool:
        """Say whether a column is meant when none is named: no clock, nor a tool's side measure."""
        beside_main = column.source in self._sides_with_main and not column.main
        return column.role is None and (self.result._asked.columns or not beside_main)

    def unit(self, row: AnyRow, *values: float) -> Unit:
        """Choose the unit in which to show ``values`` of this row. One given by --unit stays.

        The rows of one benchmark or group share a unit, as far as that keeps them readable.
        """
        own = None if is_probability(row) else self.column(row).unit
        if own is None or self.result._asked.unit:
            return Unit(own, own)
        shared = suitable_unit(own, *self._estimates.get(self._kin(row), ()))
        return shared if shared.suits(*values) else suitable_unit(own, *values)

    def _kin(self, row: AnyRow) -> tuple[str, str]:
        """Return what the rows have in common that are read together, whatever their sides."""
        column = self.column(row)
        return self.subject(column), "" if column.main else column.name

    @cached_property
    def _estimates(self) -> dict[tuple[str, str], list[float]]:
        """The estimates that are shown in a unit, by ``_kin``."""
        estimates: dict[tuple[str, str], list[float]] = {}
        for row in self.rows:
            if not is_probability(row):
                estimates.setdefault(self._kin(row), []).append(row.estimate)
        return estimates

    def subject(self, column: Column) -> str:
        """Name the benchmark or group of a column, unless that only names its side."""
        name = _own_name(column)
        if name == self.sides.get(column.source or ""):
            return ""
        return self._fuller_names.get(place_of(column), name)

    @cached_property
    def _fuller_names(self) -> dict[Place, str]:
        """A's benchmarks whose counterparts have longer names, as with their package added."""
        pairs = (
            (self.column(each.before), self.column(each.after)) for each in self._every_contrast
        )
        return {
            place_of(a): _own_name(b)
            for a, b in pairs
            if _own_name(b).startswith(f"{_own_name(a)} ") and not self.within_one_source
        }

    @cached_property
    def noun(self) -> str:
        """What the subjects are called."""
        of_tool = self.sides and self._sides_with_main
        return "benchmark" if of_tool else "group"

    @cached_property
    def has_only_values(self) -> bool:
        """Whether no column has a name of its own."""
        return all(column.name == "value" for column in self.result.columns)

    @cached_property
    def within_one_source(self) -> bool:
        """Whether the sides are groups, columns or scenarios of one source."""
        return self.result.source != " vs ".join(self.sides.values())

    @property
    def side_noun(self) -> str:
        return "scenario" if self.result._asked.scenarios else "side"

    @cached_property
    def rows(self) -> list[AnyRow]:
        """The rows to show, by point and column, with a tool's main measure first."""
        shown = self._asked | {id(row) for c in self.contrasts for row in (c.before, c.after)}
        order = {place: number for number, place in enumerate(self.columns)}
        return sorted(
            (row for row in rows_of(self.result) if id(row) in shown),
            key=lambda row: (not self.column(row).main, order[place_of(row)]),
        )

    def narrowed(self) -> Result:
        """Give the result with only the rows to show."""
        return replace(
            self.result,
            quantiles=tuple(row for row in self.rows if isinstance(row, Quantile)),
            statistics=tuple(row for row in self.rows if isinstance(row, Estimate)),
        )

    @cached_property
    def contrasts(self) -> list[Contrast]:
        """The contrasts to show."""
        return [
            each
            for each in self._every_contrast
            if id(each.before) in self._asked or id(each.after) in self._asked
        ]

    @cached_property
    def unmatched(self) -> list[Column]:
        """The columns of a comparison that would be shown, but have no counterpart."""
        matched = {place_of(row) for c in self._every_contrast for row in (c.before, c.after)}
        alone = set(map(place_of, rows_of(self.result))) - matched
        return [
            column
            for place, column in self.columns.items()
            if column.source and place in alone and self.leads(column)
        ]

    @cached_property
    def _every_contrast(self) -> list[Contrast]:
        """Each of the result's differences, with the two rows that it contrasts."""
        rows = {(place_of(row), name_of(row)): row for row in rows_of(self.result)}
        contrasts = []
        for each in self.result.differences or ():
            point, name = point_name(each.params), name_of(each)
            contrasts.append(Contrast(each, *(rows[(key, point), name] for key in each._sides)))
        return contrasts

    @cached_property
    def _asked(self) -> set[int]:
        """The ids of the rows that were asked about. Rows hold a dict, so they have no hash."""
        every = rows_of(self.result)
        if self.full:
            return set(map(id, every))
        leading = [row for row in every if self.leads(self.column(row))]
        asked = [row for row in every if self.findings(row) or self.stats(row)]
        asked += (row for row in leading if name_of(row) in self.result._asked.statistics)
        asked = asked or self._by_default(leading) or list(every)
        return {id(row) for row in (*asked, *self._unanswered(leading))}

    def _by_default(self, leading: list[AnyRow]) -> list[AnyRow]:
        """Choose the rows where none was named: all, or in a comparison of many the medians."""
        compared = {
            place_of(each.after)
            for each in self._every_contrast
            if self.leads(self.column(each.after))
        }
        return [row for row in leading if len(compared) < 2 or name_of(row) == "p50"] or leading

    def _unanswered(self, leading: list[AnyRow]) -> Iterator[AnyRow]:
        """Yield the rows that cause an exit code of 3 when no verdict explains it."""
        result = self.result
        if not result._unanswered or any(each.verdict != "pass" for each in result.assertions):
            return
        drifting = {n._key for n in result.warnings if n.code == WarningCode.NOT_STATIONARY}
        yield from (row for row in rows_of(result) if row.precision_met is False)
        if result.assertions:
            yield from (row for row in leading if place_of(row)[0] in drifting)
