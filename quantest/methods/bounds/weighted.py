"""A quantile of weighted rows (Glynn): likelihood ratios are summed from the quantile's own tail.

The tail's probability is estimated by Σw/n over the values in it. That sum is as precise as the
tail count of some number of plain draws, and the bounds are the binomial ones for that number.
"""

import math
from dataclasses import replace
from fractions import Fraction

from quantest.core.interval import Interval, IntervalRequest
from quantest.core.levels import label
from quantest.core.wording import counted
from quantest.methods.rows.tail_mass import TailMass, TailSums
from quantest.methods.rows.weighted import FEWEST_EFFECTIVE
from quantest.result import Notice
from quantest.stats.inverses import normal_quantile
from quantest.stats.ranks import equal_tail_ranks
from quantest.warning_codes import WarningCode

_DOMINATED_BELOW = 1 / 8  # Effective draws for each draw: the weights are to blame, not n.
# Below this a tail count is Poisson, so a larger tail and a smaller n give the same ranks.
POISSON_TAIL = 1e-6


def weighted_interval(
    level: Fraction,
    tail: TailMass,
    centre: TailSums,
    request: IntervalRequest,
    each: float,
    run_length: float = 1.0,
) -> Interval:
    """Bound the quantile that ``centre`` has reached, if ``each`` draws count as one.

    ``run_length`` is as in ``Spread``.
    """
    n, upper, share = tail.n, 2 * level > 1, float(min(level, 1 - level))
    summed = centre.mass * tail.unit / n
    relative_variance = max(1 / max(centre.effective_draws, 1.0) - 1 / n, 1 / n**2)
    effective_n = max(0.0, (1 - summed) / (summed * relative_variance * each))
    scale = max(1.0, POISSON_TAIL / share)
    plain = max(1, round(min(effective_n / scale, 1e15)))
    outer, inner = equal_tail_ranks(plain, share * scale, *request.tails[:: -1 if upper else 1])

    def bound(rank: int, unbounded: float) -> float:
        found = tail.reach((rank - 0.5) / plain / scale * n) if 1 <= rank <= plain else None
        return unbounded if found is None else found.value

    outward = math.inf if upper else -math.inf
    outer_bound, inner_bound = bound(outer, outward), bound(inner, -outward)
    deviation = math.sqrt(share * (1 - share) / (plain * scale))
    found = Interval(
        centre.value,
        inner_bound if upper else outer_bound,
        outer_bound if upper else inner_bound,
        n=n,
        effective_n=effective_n,
        method="weighted",
        exact=False,
        rank_error=-normal_quantile(request.overall_alpha / 2) * deviation + 1 / (plain * scale),
        details={
            "variance_reduction": effective_n / n,
            "tail_draws": int(centre.draws),
            "effective_tail_draws": centre.effective_draws,
        },
    )
    effective = centre.effective_draws_for_variance if math.isfinite(centre.fourths) else 1.0
    found = replace(found, trust_factor=FEWEST_EFFECTIVE * run_length / max(effective, 1.0))
    if found.trust_factor > 1:
        return found.warned(_thin_tail(level, centre, effective))
    if inner_bound == -outward != centre.value and request.tails[not upper]:
        return found.warned(_one_sided_draws(level))
    return found


def _one_sided_draws(level: Fraction) -> Notice:
    return Notice(
        WarningCode.TOO_FEW_SAMPLES,
        f"Nearly all draws lie beyond {label(level)}, so its inner side has no bound. "
        "Tilt the sampler less.",
    )


def _thin_tail(level: Fraction, centre: TailSums, effective: float) -> Notice:
    """Word the warning that a weighted tail rests on too few draws, or on a few large weights."""
    draws = f"{counted(centre.draws, 'draw')} in the tail of {label(level)}"
    if effective < _DOMINATED_BELOW * centre.draws:
        return Notice(
            WarningCode.DOMINANT_WEIGHTS,
            f"A few weights dominate the {draws}, so its interval is likely too narrow. "
            "Aim the sampler at that quantile, give it a wider spread, or use more values.",
        )
    return Notice(
        WarningCode.LOW_EFFECTIVE_SAMPLE,
        f"With {draws}, its interval is not yet sure. Use more values, or a stronger tilt.",
    )
