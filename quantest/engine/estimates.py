"""The first step of a check: the interval of every row, and of every contrast of two."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

from quantest.core.interval import Interval, IntervalRequest
from quantest.core.statistic import Statistic
from quantest.core.stopping import FEWEST_FOR_A_MEAN, FEWEST_REPLICATIONS
from quantest.engine.claims import Claim, Row, contrasts, row_claim
from quantest.engine.comparison import Comparison, Match, Member
from quantest.engine.risks import Risk, Risks
from quantest.engine.series import Series
from quantest.engine.stream import Stream
from quantest.engine.units import target_in_unit
from quantest.request.options import Request
from quantest.stats.sequence import alpha_of_one_check, early_tuning

_CALLS_TUNED_FOR = 100  # Where calls differ, it is their number that a verdict waits for.
_STEERED_DRAWS_TUNED_FOR = 4000  # About where importance sampling meets its default target


class Estimates:
    """The ``rows`` of one check, the ``contrasts`` of those that match, and all as ``claims``."""

    def __init__(
        self,
        comparison: Comparison,
        request: Request,
        *,
        sequential: bool,
        final: bool,
        display_only: bool,
    ) -> None:
        self.comparison, self.request, self.sequential = comparison, request, sequential
        self.risks = Risks(comparison, request, sequential=sequential)
        self._final, self._display_only = final, display_only
        self.intervals: dict[Series, Sequence[Interval]] = {}  # One for each statistic
        by_series = {m.series: self._rows(m, m.series) for m in comparison.members if m.series.n}
        self.rows = [row for rows in by_series.values() for row in rows]
        self.contrasts = [
            claims
            for match in comparison.matches
            if match.a.series.n and match.b.series.n and not display_only
            for claims in self._contrasts(
                match, by_series[match.a.series], by_series[match.b.series]
            )
        ]
        self.claims = [*map(row_claim, self.rows), *(c for each in self.contrasts for c in each)]

    def at_worst(self, row: Row) -> Claim | None:
        """Return a row's claim with each failed run at its worst, if those values were kept."""
        if (worst := row.member.series.worst) is None:
            return None
        rows = self._rows(row.member, worst)
        return row_claim(next(each for each in rows if each.statistic == row.statistic))

    def _rows(self, member: Member, series: Series) -> list[Row]:
        """Return a member's rows. ``series`` is its own, or one that stands in for that."""
        request, rows = self.request, []
        if series not in self.intervals:
            self._estimate(series, member.series, member.stream, paired=request.paired)
        unit = series.unit or request.reading.unit
        target = target_in_unit(request.target, unit)
        for statistic, interval in zip(request.statistics, self.intervals[series], strict=True):
            if statistic.unit and statistic.in_unit(unit) not in series.config.means:
                continue  # A threshold in ms says nothing of bytes.
            if request.reports(statistic, series.name):
                span = 1.0 if statistic.is_probability else series.high - series.low
                factor = target.sample_size_factor(interval, statistic.level, request.side, span)
                rows.append(Row(member, statistic, interval, factor))
        return rows

    def _contrasts(
        self, match: Match, of_a: Sequence[Row], of_b: Sequence[Row]
    ) -> Iterator[list[Claim]]:
        """Yield the claims about B against A, for each statistic that both have."""
        by_pair = {}
        shorter = min(match.a.stream, match.b.stream, key=lambda stream: not stream.ended)
        for kind, series in match.pairs.contrasts.items() if match.pairs else ():
            series.flush()
            if series.n:
                self._estimate(series, series, shorter, paired=False)
                by_pair[kind] = self.intervals[series]
        paired, randomised = self.request.paired, self.comparison.randomised
        a, b = ({row.statistic: row for row in rows} for rows in (of_a, of_b))
        for place, statistic in enumerate(self.request.statistics):
            if statistic in a and statistic in b:
                own = {} if statistic.is_probability else {k: v[place] for k, v in by_pair.items()}
                yield list(
                    contrasts(a[statistic], b[statistic], own, paired=paired, randomised=randomised)
                )

    def _estimate(self, series: Series, judged_as: Series, stream: Stream, *, paired: bool) -> None:
        """Ask the method once for each risk that an end of a row has, and join the ends."""

        ends = [(each, self.risks.of_ends(judged_as, each)) for each in self.request.statistics]
        unit = series.unit or self.request.reading.unit

        @cache
        def with_risk(risk: Risk) -> Sequence[Interval]:
            judged = frozenset(
                each.in_unit(unit) or each
                for each, own in ends
                if risk in own and self._is_judged(judged_as, each)
            )
            asked = self._interval_request(risk, series, stream, paired=paired)
            return series.intervals(replace(asked, judged=judged) if judged else asked)

        intervals = []
        for place, (statistic, risks) in enumerate(ends):
            interval = with_risk(risks[0])[place]
            if risks[0] != risks[1]:
                interval = interval.up_to(with_risk(risks[1])[place])
            if self.sequential:
                fewest = self._fewest_rows(statistic, stream, is_asserted=risks[0].peeking)
                interval = interval.held_back(fewest / max(1, stream.rows))
            intervals.append(interval)
        self.intervals[series] = intervals

    def _is_judged(self, series: Series, statistic: Statistic) -> bool:
        """Say whether a verdict or a contrast rests on a row. Progress shows neither."""
        is_used = self.comparison.comparing or self.risks.is_asserted(series, statistic)
        return is_used and not self._display_only

    def _interval_request(
        self, risk: Risk, series: Series, stream: Stream, *, paired: bool
    ) -> IntervalRequest:
        """Make the request for one risk, with α cut down for repeated checks."""
        asked = replace(
            self.risks.interval_request(risk),
            final=self._final,
            display_only=self._display_only,
            exhausted=stream.ended,
            waits_for_replications=stream.replications.expects_more(stream.rows),
            may_drop_start=not (paired and self.comparison.randomised),
            paired=paired,
        )
        if not risk.peeking:
            return asked
        tuning = self._tuning(series, stream)
        return replace(asked, alpha=alpha_of_one_check(series.n, tuning, asked.alpha))

    def _tuning(self, series: Series, stream: Stream) -> float:
        """Return the n at which intervals that allow for repeated checks should be tightest."""
        request = self.request
        if request.drawing.steering and request.method.tilted_draws:
            runs = (
                stream.replications.calls
            )  # Of splitting. Importance sampling draws single values.
            return _CALLS_TUNED_FOR * series.n / runs if runs else _STEERED_DRAWS_TUNED_FOR
        tuning = min(early_tuning(each.level) for each in request.assertions)
        if stream.replications.calls >= FEWEST_REPLICATIONS:
            return max(tuning, _CALLS_TUNED_FOR * series.n / stream.replications.calls)
        return tuning

    def _fewest_rows(self, statistic: Statistic, stream: Stream, *, is_asserted: bool) -> float:
        """Return how many rows a stream must give before the run may stop on a statistic."""
        request, source = self.request, stream.source
        fewest: float = request.min_samples
        # A shortfall waits for its tail to fill, which is enough unless a verdict hangs on it.
        wants_many = statistic.is_moved_by_rare_values and (statistic.kind != "es" or is_asserted)
        come_cheaply = source.rereadable or (source.gives_arrays and not request.drawing.steering)
        if wants_many and come_cheaply and not (fewest or stream.ended):
            fewest = min(FEWEST_FOR_A_MEAN, request.limit(live=source.live)[0])
        if request.method.uses_replications:
            # Calls of a batch size that we choose are not numbered, but enough are needed too.
            return max(fewest, FEWEST_REPLICATIONS * source.rows_a_call)
        return fewest
