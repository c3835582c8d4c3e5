"""Quantiles, of plain or counted rows and of weighted ones."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from quantest.core import stopping
from quantest.core.arrays import Floats
from quantest.core.interval import Ends, Influence, Interval, IntervalRequest
from quantest.core.levels import label
from quantest.core.statistic import Statistic
from quantest.methods.bounds.effective import t_over_z
from quantest.methods.bounds.ranks import ranks_of
from quantest.methods.bounds.stretches import (
    drift_notice,
    spanned,
    spanning,
    spanning_quantile,
    terms_drift_notice,
)
from quantest.methods.bounds.throughout import (
    judged_run,
    judged_timings,
    quantile_of_every_run,
    quantile_throughout,
    with_bursts,
)
from quantest.methods.bounds.weighted import weighted_interval
from quantest.methods.designs.choice import terms_drift
from quantest.methods.designs.finding import Finding
from quantest.methods.designs.kinds import Design, Independent, Serial
from quantest.methods.designs.waiting import is_out_of_patience
from quantest.methods.rows.sums import RowTerms, StoredRows, Sums, stored_sums
from quantest.methods.rows.tail_mass import TailMass
from quantest.methods.rows.weighted import DEFINITION, refused
from quantest.methods.shared.order import read_intervals
from quantest.result import Notice
from quantest.warning_codes import WarningCode

_SLOPE_REACH = 3.0  # In standard errors of the tail's mass, as for plain rows


def quantiles(finding: Finding, request: IntervalRequest) -> list[Interval]:
    """Return the interval of each of a finding's levels."""
    if isinstance(finding.design, Serial):
        request = request.for_width_stopping(stopping.UNCORRECTED)  # It widens instead.
    intervals = (_drifting if finding.drifts else _steady)(finding, request)
    if not request.judged:
        return intervals
    return [
        _judged(interval, level, finding, request)
        if Statistic(level) in request.judged
        else interval
        for interval, level in zip(intervals, finding.levels, strict=True)
    ]


def _judged(
    interval: Interval, level: Fraction, finding: Finding, request: IntervalRequest
) -> Interval:
    """Add the bounds that hold throughout one long run, or in each of a few runs of a benchmark."""
    if runs := judged_timings(finding, request):
        return replace(interval, throughout=quantile_of_every_run(runs, level, request))
    if (run := judged_run(finding, request)) is None:
        return interval
    tally = finding.tally
    if run.size == tally.snapshot.n:  # A thinned run would widen what its whole may not.
        interval = with_bursts(interval, run, level, request)
    return replace(interval, throughout=quantile_throughout(run, level, tally.rows.config, request))


def _steady(finding: Finding, request: IntervalRequest) -> list[Interval]:
    tally, ranks = finding.tally, ranks_of(finding, request)
    parts = tally.by_cluster.parts if request.paired and finding.by_replication else None
    return read_intervals(tally.snapshot, finding.levels, ranks, request, parts)


def _drifting(finding: Finding, request: IntervalRequest) -> list[Interval]:
    """Return the estimates alone or, where drift is allowed, with bounds that span the run."""
    snapshot, rows, levels = finding.tally.snapshot, finding.tally.rows, finding.levels
    sample = rows.sample()
    drift = drift_notice(sample, levels, rows.config)
    ranks = [
        replace(each, lower=0, upper=snapshot.n + 1, needed=None, notices=())
        for each in ranks_of(finding, request)
    ]
    intervals = [
        each.drifting(drift, *each.notices, cannot_converge=is_out_of_patience(rows))
        for each in read_intervals(snapshot, levels, ranks, request)
    ]
    if not rows.config.allow_drift or request.display_only:
        return intervals
    return [
        spanned(interval, spanning_quantile(sample, level, request))
        for interval, level in zip(intervals, levels, strict=True)
    ]


class WeightedQuantiles:
    """The quantiles of weighted rows at one check. ``finding`` is about the draws as they came."""

    def __init__(
        self,
        rows: StoredRows,
        levels: Sequence[Fraction],
        finding: Finding,
        request: IntervalRequest,
    ) -> None:
        assert rows.weights is not None
        self._rows, self._weights = rows, rows.weights
        self._finding, self._request = finding, request
        # A power of two, so that scaling by it is exact.
        unit = 2.0 ** math.floor(math.log2(min((min(p, 1 - p) for p in levels), default=1)) / 2)
        self._tails = {
            upper: TailMass(rows.values, rows.weights, unit, upper=upper)
            for upper in {2 * level > 1 for level in levels}
        }

    def interval(self, level: Fraction) -> Interval:
        """Return a level's interval, which has no steady bounds if its terms drift."""
        found, sums, design = self._steady_interval(level)
        rows = self._finding.tally.rows
        if sums is None or not terms_drift(sums, design, allowed=rows.config.allow_drift):
            return found
        drift = terms_drift_notice(label(level), rows.config)
        found = found.drifting(drift, cannot_converge=is_out_of_patience(rows))
        if not rows.config.allow_drift or self._request.display_only:
            return found
        return spanned(found, spanning(found.n, partial(self._bounds_within, level), self._request))

    def _steady_interval(self, level: Fraction) -> tuple[Interval, Sums | None, Design]:
        """Return the interval, the sums of its tail's weights if it took any, and its design."""
        finding, request, tail = self._finding, self._request, self._tails[2 * level > 1]
        centre = tail.reach(float(tail.n * min(level, 1 - level)))
        if centre is None:
            nothing = Interval(math.nan, -math.inf, math.inf, tail.n, 0, "weighted", exact=False)
            return refused(nothing, _out_of_reach(level, self._weights)), None, finding.design
        if isinstance(finding.design, Independent) and not (finding.fallbacks or request.paired):
            return weighted_interval(level, tail, centre, request, 1.0), None, finding.design
        sign = 1 if 2 * level > 1 else -1
        beyond = sign * self._rows.values >= sign * centre.value
        sums = stored_sums(self._rows, RowTerms(beyond / tail.unit, scale=sign))
        design = finding.design_for(sums.errors)
        if isinstance(design, Independent):
            found = weighted_interval(level, tail, centre, request, 1.0)
        else:
            spread = design.spread(sums.errors)
            each = max(
                max(1.0, i.factor) * t_over_z(i.freedom, request) ** 2 for i in spread.inflations
            )
            found = weighted_interval(level, tail, centre, request, each, spread.run_length)
            details = {**found.details, "variance_inflation": spread.factor}
            found = replace(found, details=details).warned(*spread.notices)
        if request.paired and sums.varies:
            found = replace(found, influence=self._influence(tail, sums, found))
        return found, sums, design

    def _influence(self, tail: TailMass, sums: Sums, found: Interval) -> Influence | None:
        """Turn the errors of the tail's mass into the quantile's, by the slope around it."""
        mass, reach = abs(sums.estimate), _SLOPE_REACH * sums.deviation / math.sqrt(sums.n)
        ends = [tail.reach((mass + step) * tail.unit * tail.n) for step in (-reach, reach)]
        if reach >= mass or ends[0] is None or ends[1] is None:
            return None
        slope = abs(ends[1].value - ends[0].value) / (2 * reach)
        if not 0 < slope < math.inf:
            return None
        scaled = replace(sums, deviation=slope * sums.deviation)
        return scaled.influence(
            self._request.tails, tau=found.details.get("variance_inflation", 1.0)
        )

    def _bounds_within(self, level: Fraction, stretches: list[slice]) -> list[Ends]:
        """Bound a weighted quantile within each stretch of the run, as a serial run of its own."""
        finding, bounds = replace(self._finding, design=Serial(), fallbacks=()), []
        for stretch in stretches:
            rows = StoredRows(self._rows.values[stretch], self._weights[stretch])
            own = WeightedQuantiles(rows, [level], finding, self._request)
            found = own._steady_interval(level)[0]
            bounds.append(Ends(found.lower, found.upper))
        return bounds


def _out_of_reach(level: Fraction, weights: Floats) -> Notice:
    return Notice(
        WarningCode.BAD_WEIGHTS,
        f"The weights account for a probability of {np.mean(weights):.3g}, less than the tail of "
        f"{label(level)}. Aim the sampler at that quantile, and check the weights. {DEFINITION}",
    )
