"""The one core: any statistic, of any kind of rows, under any design.

Rows (``rows/``) are plain, counted or weighted. A check first finds a design for them
(``designs/``). Each statistic (``statistics/``) then gives the error of each part of the run, the
design turns those into a variance, and a bound (``bounds/``) turns that into an interval.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from quantest.core.arrays import Floats
from quantest.core.interval import Interval, IntervalRequest
from quantest.methods.base import EstimatorConfig
from quantest.methods.bounds.student import may_rely_on_symmetry
from quantest.methods.designs.choice import MEDIAN
from quantest.methods.designs.finding import Finding
from quantest.methods.designs.waiting import fewest_to_show_dependence, with_replications
from quantest.methods.rows.histogram import Histogram
from quantest.methods.rows.ordered import OrderedRows
from quantest.methods.rows.sums import RowTerms, StoredRows, stored_sums
from quantest.methods.rows.tally import Rows
from quantest.methods.rows.weighted import WeightCheck, WeightedRows, check_weights
from quantest.methods.statistics.averaged import averaged
from quantest.methods.statistics.mean import Mean, load
from quantest.methods.statistics.quantile import WeightedQuantiles, quantiles
from quantest.methods.statistics.streaming import Streamed


@dataclass(frozen=True)
class Preset:
    """What a method's name stands for: how the design is chosen, and what that needs kept."""

    choose: Callable[[Rows, IntervalRequest], list[Finding]]
    tests_order: bool = False
    waits_for_replications: bool = False
    scrambled: bool = False  # Its replications are a fixed number of scrambles.

    def rows_for(self, config: EstimatorConfig) -> OrderedRows:
        numbered = self.scrambled or (self.waits_for_replications and config.replicated)
        return OrderedRows(config, order=self.tests_order, replications=numbered)

    def finished(
        self,
        found: Interval,
        finding: Finding,
        request: IntervalRequest,
        *,
        symmetric: bool = False,
    ) -> Interval:
        """Add what holds for every statistic: the finding, and how long a run must wait."""
        found, rows = finding.applied(found), finding.tally.rows
        if self.tests_order and rows.has_order and request.can_wait:
            found = found.trusted_from(
                fewest_to_show_dependence(rows, symmetric=symmetric) / rows.n
            )
        if self.scrambled:
            return replace(found, details={**found.details, "replications": rows.replications})
        return with_replications(found, rows, request) if rows.replications else found


class Composed:
    """Estimates ``config.levels`` and then ``config.means``, of plain or counted rows.

    Each mean follows the finding for the quantile at its own level, which is its guide.
    """

    def __init__(self, preset: Preset, config: EstimatorConfig) -> None:
        self._preset, self._levels = preset, config.levels
        self._means = [load(statistic) for statistic in config.means]
        guided = config
        if self._means:
            guided = replace(config, levels=_with_guides(config.levels, self._means))
        self.rows = Histogram(guided) if config.counted else preset.rows_for(guided)
        self._streamed = None
        if self._means and isinstance(self.rows, OrderedRows):
            self._streamed = Streamed(self._means, config.storage.room)
            self.rows.needs_only_window = False

    def feed(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        self.rows.feed(values, extras)
        if self._streamed is not None:
            self._streamed.add(values, extras)

    @np.errstate(all="ignore")
    def intervals(self, request: IntervalRequest) -> list[Interval]:
        """Choose a design for each level, and bound each quantile and each mean under it."""
        by_level = {
            level: (interval, finding)
            for finding in self._preset.choose(self.rows, request)
            for level, interval in zip(finding.levels, quantiles(finding, request), strict=True)
        }
        found = [self._preset.finished(*by_level[level], request) for level in self._levels]
        summed = self._streamed.so_far() if self._streamed is not None else None
        for mean in self._means:
            guide, finding = by_level[mean.statistic.level]
            if isinstance(self.rows, Histogram):
                stored = self.rows.stored(by_replication=finding.by_replication)
                sums = stored_sums(stored, mean.row_terms(stored, guide.estimate), mean.tails)
            else:
                assert summed is not None
                sums = summed.sums(
                    mean,
                    guide.estimate,
                    finding.tally.snapshot.skipped,
                    None if request.display_only else self.rows.window,
                    by_replication=finding.by_replication,
                )
            interval = averaged(mean, sums, finding, guide, request)
            symmetric = may_rely_on_symmetry(sums, request)
            found.append(self._preset.finished(interval, finding, request, symmetric=symmetric))
        return found


class Weighted:
    """Estimates the same of rows with likelihood ratios, which the one extra column holds.

    The design is found from the draws as they came, and then from each statistic's own errors.
    ``checked`` is False for weights that are known to be true ratios.
    """

    def __init__(self, preset: Preset, config: EstimatorConfig, *, checked: bool = True) -> None:
        self._preset, self._levels, self._checked = preset, config.levels, checked
        self._means = [load(statistic) for statistic in config.means]
        # Tilted draws may not reach the median, so only a statistic that needs a guide has one.
        self._guided = _with_guides(config.levels, [m for m in self._means if m.needs_quantile])
        self._weighted = WeightedRows(config)
        self._draws = preset.rows_for(replace(config, levels=(MEDIAN,)))

    def feed(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        self._weighted.feed(values, extras)
        self._draws.feed(values, extras)

    @np.errstate(all="ignore")
    def intervals(self, request: IntervalRequest) -> list[Interval]:
        """Choose one design for the weighted rows, bound each statistic, and check the weights."""
        findings = self._preset.choose(self._draws, replace(request, may_drop_start=False))
        [finding] = (each for each in findings if each.levels)
        finding = replace(finding, drifts=False)  # A sampler may adapt: only its terms must not.
        rows = self._weighted.stored(by_replication=finding.by_replication)
        assert rows.weights is not None
        estimator = WeightedQuantiles(rows, self._guided, finding, request)
        by_level = {level: estimator.interval(level) for level in self._guided}
        found = [by_level[level] for level in self._levels]
        for mean in self._means:
            guide = by_level[mean.statistic.level] if mean.needs_quantile else None
            terms = mean.row_terms(rows, guide.estimate if guide else np.nan)
            found.append(
                averaged(mean, stored_sums(rows, terms, mean.tails), finding, guide, request)
            )
        check = _check(rows, finding) if self._checked else WeightCheck()
        mean_weight = float(rows.weights.mean())
        intervals = []
        for each in map(check.applied, found):
            details = {**each.details, "mean_weight": mean_weight}
            each = self._weighted.limited(
                replace(each, method="weighted", exact=False, details=details)
            )
            intervals.append(self._preset.finished(each, finding, request))
        return intervals


def _check(rows: StoredRows, finding: Finding) -> WeightCheck:
    """Check the weights. Before they are blamed, allow for their depending on each other."""
    assert rows.weights is not None
    if (check := check_weights(rows.weights)).notice is None:
        return check
    errors = stored_sums(replace(rows, weights=None), RowTerms(rows.weights)).errors
    return check_weights(rows.weights, finding.design_for(errors).spread(errors).factor)


def _with_guides(levels: Sequence[Fraction], means: Sequence[Mean]) -> tuple[Fraction, ...]:
    return tuple(dict.fromkeys([*levels, *(each.statistic.level for each in means)]))
