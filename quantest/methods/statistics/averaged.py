"""Takes any statistic that is a mean of terms through its design and its bound."""

from dataclasses import replace

from quantest.core import stopping
from quantest.core.interval import Interval, IntervalRequest
from quantest.core.statistic import Statistic
from quantest.methods.base import EstimatorConfig
from quantest.methods.bounds.stretches import spanning_terms, terms_drift_notice
from quantest.methods.bounds.throughout import judged_run, share_throughout
from quantest.methods.designs.choice import terms_drift
from quantest.methods.designs.finding import Finding
from quantest.methods.designs.kinds import Design, Replicated, Scrambled, Serial
from quantest.methods.designs.waiting import is_out_of_patience
from quantest.methods.rows.sums import Sums
from quantest.methods.statistics.mean import Mean
from quantest.result import Notice
from quantest.stats.inverses import normal_quantile
from quantest.warning_codes import WarningCode


def averaged(
    mean: Mean, sums: Sums, finding: Finding, guide: Interval | None, request: IntervalRequest
) -> Interval:
    """Return a statistic's interval. ``guide`` is that of the quantile at its level, if any."""
    statistic, config = mean.statistic, finding.tally.rows.config
    design = finding.design_for(sums.errors)
    noisy = isinstance(design, Serial | Scrambled)
    share = stopping.ESTIMATED_SPREAD if noisy else stopping.ORDER_STATISTICS
    request = request.for_width_stopping(share)
    if config.of_pairs:  # Differences that have all been 0 or 1 may yet be −1.
        sums = replace(sums, of_events=False)
    found = _with_inflation(mean.bound(sums, design, guide, request), sums, design, request)
    if drift := _drift_notice(statistic, sums, design, guide, config):
        steady, given_up = found, is_out_of_patience(finding.tally.rows)
        found = steady.drifting(drift, cannot_converge=given_up)
        if config.allow_drift:
            span = mean.within_range(spanning_terms(steady, sums, request), guide)
            notices = (*found.notices, *span.notices)
            found = replace(
                span, drift=drift, cannot_converge=found.cannot_converge, notices=notices
            )
    if guide is not None:
        found = found.trusted_from(guide.trust_factor)
    is_judged_share = statistic.is_probability and statistic in request.judged
    if (
        is_judged_share
        and sums.weights is None
        and (run := judged_run(finding, request)) is not None
    ):
        found = replace(found, throughout=share_throughout(run, statistic, request))
    found = mean.restated(found, sums.deviation)
    if config.target.rel_width and found.lower <= 0 <= found.upper and not found.drifts:
        found = found.warned(_may_be_zero(statistic, found))
    return found


def _with_inflation(
    found: Interval, sums: Sums, design: Design, request: IntervalRequest
) -> Interval:
    """Add τ to an interval's details, and its influence if it is one side of a pair."""
    if sums.weights is not None:  # Its effective_n also counts what the weights gain.
        tau = design.spread(sums.errors).factor
    else:
        tau = found.n / found.effective_n
    if isinstance(design, Serial | Replicated):
        found = replace(found, details={**found.details, "variance_inflation": tau})
    if not (request.paired and sums.varies and found.effective_n):
        return found
    step = 0.0
    if sums.of_events:  # A small count of pairs that disagree may fall short by z².
        step = normal_quantile(request.alpha / 2) ** 2 / found.effective_n
    return replace(found, influence=sums.influence(request.tails, tau=tau, step=step))


def _drift_notice(
    statistic: Statistic,
    sums: Sums,
    design: Design,
    guide: Interval | None,
    config: EstimatorConfig,
) -> Notice | None:
    """Return the guide's warning of drift, or one for the terms' own, or else None."""
    if guide is not None and guide.drifts:
        return guide.drift
    # A guide may stand still while the values beyond it drift, above all if it is tied.
    blind = guide is None or sums.weights is not None or guide.lower == guide.upper
    if (blind or config.allow_drift) and terms_drift(sums, design, allowed=config.allow_drift):
        return terms_drift_notice(statistic.name, config)
    return None


def _may_be_zero(statistic: Statistic, found: Interval) -> Notice:
    unseen = statistic.is_probability and not found.estimate
    return Notice(
        WarningCode.TOO_FEW_SAMPLES,
        f"{statistic.name} {'has seen no event' if unseen else 'may be zero'}, and zero never "
        "meets --rel-width. Give --width instead, or test a limit with --assert.",
    )
