"""The last step of a check: its warnings, each with the side, column and group that it is about."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from quantest.core.interval import Interval
from quantest.core.statistic import Statistic
from quantest.diagnostics import Diagnostic
from quantest.engine.claims import speaks_of
from quantest.engine.comparison import Match, Member
from quantest.engine.direction import best_runs_notice, direction_notice, points_the_wrong_way
from quantest.engine.estimates import Estimates
from quantest.engine.series import Series
from quantest.messages import format_diagnostic
from quantest.request.options import Request
from quantest.result import Notice, side_name
from quantest.warning_codes import WarningCode

_PLAINLY_DEPENDENT = 1e-4  # A p-value. The user chose the method, so a false alarm must be rare.
_QUICKEST_TIMED = 1e-5  # Seconds. Timing a call adds a microsecond or more.
_TOO_QUICK = Notice(
    WarningCode.PRECISION_LOSS,
    "A call takes so little time that timing it adds much to it, and hides a part of any change. "
    "Repeat the work inside the function until it takes 100 µs or more.",
)
_NOTHING_LEFT = Notice(WarningCode.TOO_FEW_SAMPLES, "No value is left after the warm-up. Lower it.")
_ONE_WARM_UP = Notice(
    WarningCode.WARM_UP,
    "--warmup drops the start of the input as a whole. To drop the start of each chain or "
    "replication, use --warmup-each.",
)
_ASIDE = " The verdict rests on the pairs, and not on this."
_UNPAIRED = Notice(
    WarningCode.UNPAIRED,
    "The other source has no column or group of this name, so it is not compared.",
)


def notices_of(estimates: Estimates) -> Iterator[Notice]:
    """Yield the warnings of each source and its series, and then those of their contrasts."""
    comparison, said = estimates.comparison, set[Notice]()
    compared = {row.member.series for claims in estimates.contrasts for row in claims[0].rows}
    all_gave_values = all(stream.has_values for stream in comparison.streams)
    for place, stream in enumerate(comparison.streams):
        side = side_name(place) if len(comparison.streams) > 1 else None
        for each in stream.source.diagnostics:
            if each.code is not None:
                yield _about([side], _to_notice(each))
        members = (m for m in comparison.members if m.stream is stream and _is_shown(m, estimates))
        for member in sorted(members, key=lambda member: not member.series.standing.main):
            series = member.series
            notices = list(
                _of_series(series, estimates.intervals.get(series, []), estimates.request)
            )
            if member.side and series.n and series not in compared and all_gave_values:
                notices.append(_UNPAIRED)
            said.update(notices)
            aside, subject = _beside_the_verdict(series, estimates), _subject(member.side, member)
            for notice in notices:
                if notice in aside:
                    notice = replace(notice, message=notice.message + _ASIDE, _aside=True)
                yield _about(subject, replace(notice, _key=member.key))
    if (
        comparison.comparing
        and all_gave_values
        and comparison.labels[1:]
        and not comparison.matches
    ):
        yield _to_notice(Diagnostic(WarningCode.UNPAIRED, "no-shared-names"))
    for match in comparison.matches:
        if match.a.series.standing.role is None:
            yield from _of_match(match, estimates, said)


def about(subject: str, notice: Notice) -> Notice:
    """Put the name of what a warning is about ahead of it."""
    whole = f"{subject}: {notice._subject}" if notice._subject else subject
    return replace(notice, message=f"{subject}: {notice.message}", _subject=whole)


def _of_series(series: Series, intervals: Sequence[Interval], request: Request) -> Iterator[Notice]:
    """Yield the warnings about one series and its intervals."""
    if series.failures.failed and (series.standing.main is not False or series.standing.is_named):
        yield _to_notice(series.failures.build_diagnostic(series.row_count))
    reported = zip(request.statistics, intervals, strict=False)
    yield from _with_rows(each for each in reported if request.reports(each[0], series.name))
    has_several_starts = len(series.config.replication_names or ()) > 1
    if has_several_starts and (request.warmup or request.find_warm_up):
        yield _ONE_WARM_UP
    if series.missing:
        message_id = "missing-dropped" if series.failures.policy else "missing-values"
        parameters = {"count": series.missing, "total": series.row_count}
        yield _to_notice(Diagnostic(WarningCode.MISSING_VALUES, message_id, parameters))
    elif not series.n and not series.failures.failed:
        yield _NOTHING_LEFT
    if request.drawing.measure and series.unit == "s" and series.low < _QUICKEST_TIMED:
        yield _TOO_QUICK
    if _is_plainly_dependent(series, intervals, request):
        yield Notice(
            WarningCode.DEPENDENT,
            f"Each value depends on those before it, but the {request.method.name} method assumes "
            f"independence, so its interval is likely too narrow. "
            f"{request.method.dependence_advice}",
        )


def _with_rows(intervals: Iterable[tuple[Statistic, Interval]]) -> list[Notice]:
    """List each warning of some intervals once, with the names of the rows that have it."""
    rows_with: dict[Notice, list[str]] = {}
    for statistic, interval in intervals:
        for notice in interval.notices:
            rows_with.setdefault(notice, []).append(statistic.name)
    return [replace(notice, _rows=tuple(rows)) for notice, rows in rows_with.items()]


def _to_notice(diagnostic: Diagnostic) -> Notice:
    assert diagnostic.code is not None
    return Notice(diagnostic.code, format_diagnostic(diagnostic))


def _is_plainly_dependent(series: Series, intervals: Sequence[Interval], request: Request) -> bool:
    """Test a series whose method assumes independence, unless replications allow for it."""
    if series.dependence is None or not intervals:
        return False
    if intervals[0].details.get("replications", 0) > 1:
        return False
    estimates = [interval.estimate for interval in intervals[: len(request.levels)]]
    return series.dependence.overall_pvalue(estimates, request.levels) < _PLAINLY_DEPENDENT


def _is_shown(member: Member, estimates: Estimates) -> bool:
    request, series = estimates.request, member.series
    return series.standing.role is None and any(
        request.reports(s, series.name) for s in request.statistics
    )


def _of_match(match: Match, estimates: Estimates, said: set[Notice]) -> Iterator[Notice]:
    """Yield the warnings about a contrast, but for those that a side has ``said`` already."""
    b, every = match.b, estimates.request.assertions
    for assertion in (each for each in every if speaks_of(each, match.a.series)):
        if points_the_wrong_way(assertion, match.a.series, every):
            yield _about(_subject(None, b), replace(direction_notice(assertion), _key=b.key))
        elif notice := best_runs_notice(assertion, match.a.series):
            yield _about(_subject(None, b), replace(notice, _key=b.key))
    of_pairs = [(f"A and {b.side}", each) for each in estimates.comparison.notices(match)]
    for kind, series in match.pairs.contrasts.items() if match.pairs else ():
        own = _with_rows(_shown_pair_intervals(kind, series, estimates))
        of_pairs += ((f"{kind} of {b.side}", each) for each in own if each not in said)
    for whose, notice in of_pairs:
        yield _about(_subject(whose, b), replace(notice, _key=b.key, _of_pairs=True))


def _shown_pair_intervals(
    kind: str, series: Series, estimates: Estimates
) -> Iterator[tuple[Statistic, Interval]]:
    """Yield the intervals of pair_ratio or pair_diff whose warnings go in the report."""
    request, intervals = estimates.request, estimates.intervals.get(series, [])
    asserted = {each.statistic for each in request.assertions if each.contrast == kind}
    shows_quantiles = bool(asserted) or kind == "pair_ratio"
    for statistic, interval in zip(request.statistics, intervals, strict=False):
        is_shown = statistic in asserted or (statistic.is_quantile and shows_quantiles)
        if is_shown and request.reports(statistic, series.name):
            yield statistic, interval


def _beside_the_verdict(series: Series, estimates: Estimates) -> set[Notice]:
    """Return a side's warnings that its pairs do not share, if only the pairs are judged."""
    assertions = estimates.request.assertions
    if not assertions or not all(each.by_pair for each in assertions):
        return set()

    def notices_about(each: Series) -> set[Notice]:
        return {n for interval in estimates.intervals.get(each, ()) for n in interval.notices}

    pairs = (match.pairs for match in estimates.comparison.matches if match.pairs)
    of_pairs = (notices_about(own) for each in pairs for own in each.contrasts.values())
    return notices_about(series).difference(*of_pairs)


def _subject(side: str | None, member: Member) -> list[str | None]:
    """Return the names that say whose warning it is, where it could be another's."""
    series = member.series
    several = any(name != series.name for name, _ in member.stream.series)
    name = f"column {series.name}" if series.name.isdecimal() else series.name
    return [side, name if several else None, series.group]


def _about(names: Sequence[str | None], notice: Notice) -> Notice:
    subject = ", ".join(name for name in names if name is not None)
    return about(subject, notice) if subject else notice
