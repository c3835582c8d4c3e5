"""A quantile's bounds as ranks, with the corrections that each design's τ needs.

No density is needed, so ties and atoms do no harm.
"""

import math
from dataclasses import replace
from fractions import Fraction

from quantest.core import stopping
from quantest.core.interval import IntervalRequest
from quantest.core.levels import label
from quantest.core.wording import roughly, row_notice
from quantest.methods.base import EstimatorConfig
from quantest.methods.bounds.effective import effective_ranks, rising
from quantest.methods.bounds.sequence import sequence_ranks, tuning_of
from quantest.methods.designs.finding import Finding
from quantest.methods.designs.kinds import Independent, Replicated, Scrambled, Serial, Spread
from quantest.methods.designs.waiting import steady_trust
from quantest.methods.shared.order import Ranks, binomial_ranks
from quantest.stats.inverses import t_quantile
from quantest.stats.sequence import early_tuning
from quantest.warning_codes import WarningCode

_WIDER = 1.02  # A run underrates its own variance. M/M/1 in the auto suite shows it.
_FEWEST_IN_TAIL = 20  # Effective values. A far tail may lie in a few replications.
# Over the root of that count. A run that lacks those few errs inward, and underrates τ as well.
_SKEW_WIDENING = 2.0
FEWEST_SCRAMBLED = 64  # In the tail. With fewer, most scrambles hold none or one.
LEAST_SCRAMBLED_VARIANCE = 0.25  # Of one scramble's count, which is off by one however even it is
_FEWEST_SCRAMBLED_TO_STOP = 256  # Sixteen points in each scramble


def ranks_of(finding: Finding, request: IntervalRequest) -> list[Ranks]:
    """Return the ranks that bound each of a finding's levels."""
    design, tally, levels = finding.design, finding.tally, finding.levels
    n, config = tally.snapshot.n, tally.rows.config
    if isinstance(design, Independent):
        return [_independent(n, level, design, config, request) for level in levels]
    found = []
    for level in levels:
        errors = tally.errors(level, by_replication=finding.by_replication)
        spread, min_tail = design.spread(errors), config.settings.get("min_tail")
        match design:
            case Serial():
                found.append(_serial(n, level, spread, min_tail, request))
            case Replicated():
                found.append(_replicated(n, level, design, spread, min_tail, request))
            case Scrambled():
                found.append(_scrambled(n, level, spread, errors.cluster_count, request))
    return found if isinstance(design, Scrambled) else rising(levels, found)


def _independent(
    n: int, level: Fraction, design: Independent, config: EstimatorConfig, request: IntervalRequest
) -> Ranks:
    """Choose the ranks that bound a quantile of independent values.

    They are binomial, or those of a confidence sequence if the run may stop at any check.
    """
    if design.sequence == "always":
        return sequence_ranks(n, level, tuning_of(config, level, request), request)
    ranks = binomial_ranks(n, level, request, shortest=config.settings.get("ranks") == "shortest")
    if not design.uses_sequence(peeking=request.peeking):
        return ranks
    sequence = sequence_ranks(n, level, early_tuning(float(level)), request)
    return replace(sequence, rank_error=ranks.rank_error)


def _serial(
    n: int, level: Fraction, spread: Spread, min_tail: int | None, request: IntervalRequest
) -> Ranks:
    """Return the ranks for one long run, widened for how noisy its τ is."""
    assert spread.within is not None
    share, tau, wider = float(min(level, 1 - level)), spread.factor, _WIDER
    if request.stops_on_width:
        wider += stopping.STEADY_WIDENING / math.sqrt(n * share / tau)
    ranks = effective_ranks(
        n,
        level,
        request,
        max(spread.inflations, key=lambda each: each.factor),
        method=Serial.name,
        cluster_size=(tau + 1) / 2,  # If a cluster's length is geometric
        wider=wider,
    )
    ranks = _trusted_from(ranks, level, n, steady_trust(n, share, spread.within, min_tail))
    return replace(ranks, notices=(*ranks.notices, *spread.notices))


def _replicated(
    n: int,
    level: Fraction,
    design: Replicated,
    spread: Spread,
    min_tail: int | None,
    request: IntervalRequest,
) -> Ranks:
    """Return the widest ranks that any of the replications' measures of τ gives."""
    share = float(min(level, 1 - level))
    skew = 1 - 2 * share  # At the median the shares have none, and t holds however few they are.

    def for_each_measure(asked: IntervalRequest) -> list[Ranks]:
        floored = (replace(each, factor=max(1.0, each.factor)) for each in spread.inflations)
        return [
            effective_ranks(
                n,
                level,
                asked,
                each,
                method=design.name,
                cluster_size=each.factor,
                wider_outward=1 + _SKEW_WIDENING * skew / math.sqrt(n * share / each.factor),
            )
            for each in floored
        ]

    found = for_each_measure(request)
    for_stopping = replace(request, overall_alpha=request.overall_alpha * stopping.ESTIMATED_SPREAD)
    ranks = replace(
        min(found, key=lambda each: each.effective_n),
        lower=min(each.lower for each in found),
        upper=max(each.upper for each in found),
        rank_error=max(each.rank_error for each in for_each_measure(for_stopping)),
    )
    trust = _FEWEST_IN_TAIL * skew / (ranks.effective_n * share)
    if spread.within is not None and design.side_by_side and request.sequential:
        trust = max(trust, steady_trust(n, share, spread.within, min_tail))
    return _trusted_from(ranks, level, n, trust)


def _scrambled(
    n: int, level: Fraction, spread: Spread, scrambles: int, request: IntervalRequest
) -> Ranks:
    """Return ranks from Student's interval for the count, which may beat the binomial one."""
    p = float(level)
    plain = replace(
        binomial_ranks(n, level, request),
        method=Scrambled.name,
        trust_factor=_FEWEST_SCRAMBLED_TO_STOP / n,
    )
    if n * min(p, 1 - p) < FEWEST_SCRAMBLED or scrambles < 2:
        return plain
    variance = max(spread.factor * n * p * (1 - p), LEAST_SCRAMBLED_VARIANCE * scrambles)
    deviation = math.sqrt(variance)
    down, up = (
        -t_quantile(scrambles - 1, tail) * deviation if tail else n for tail in request.tails
    )
    error = -t_quantile(scrambles - 1, request.overall_alpha * stopping.ESTIMATED_SPREAD / 2)
    return replace(
        plain,
        lower=max(0, math.floor(n * p - down)),
        upper=min(n + 1, math.ceil(n * p + up) + 1),
        effective_n=n * n * p * (1 - p) / variance,
        rank_error=(error * deviation + 1) / n,
        needed=None,
    )


def _trusted_from(ranks: Ranks, level: Fraction, n: int, trust_factor: float) -> Ranks:
    """Set the trust factor, with a warning if it takes more values to be sure of the interval."""
    if trust_factor <= 1:
        return replace(ranks, trust_factor=trust_factor)
    worth = "worth about {effective} independent ones"
    if 2 * ranks.effective_n > n:
        worth = "that depend on one another"
    notice = row_notice(
        WarningCode.LOW_EFFECTIVE_SAMPLE,
        "{row} rests on {n:value} " + worth + ", too few to be sure of its interval. "
        "That takes about {needed}.",
        label(level),
        n=n,
        effective=round(ranks.effective_n),
        needed=roughly(n * trust_factor),
    )
    return replace(ranks, trust_factor=trust_factor, notices=(notice,))
