"""Binomial bounds for values that are worth fewer independent ones.

If the count beyond a quantile varies τ times as much as a binomial count, n values bound it as n/τ
independent ones would. τ is itself measured, so it is raised by (t/z)² at its degrees of freedom.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

from scipy.special import betainc

from quantest.core.interval import IntervalRequest
from quantest.methods.designs.kinds import Inflation
from quantest.methods.shared.order import Ranks, binomial_ranks
from quantest.stats.inverses import normal_quantile, t_quantile
from quantest.stats.ranks import first_true


def t_over_z(freedom: float, request: IntervalRequest) -> float:
    """Return how many times as long an error bar is for having so few degrees of freedom."""
    tail = min(0.25, max(request.tails))
    return t_quantile(freedom, tail) / normal_quantile(tail)


def effective_ranks(
    n: int,
    level: Fraction,
    request: IntervalRequest,
    inflation: Inflation,
    *,
    method: str,
    cluster_size: float,
    wider: float = 1.0,
    wider_outward: float = 1.0,
) -> Ranks:
    """Return the ranks that bound a quantile, which are never inside the binomial ones.

    The minimum or maximum misses only if no cluster of values falls beyond the quantile. So it is a
    bound, where nothing nearer is, if n / ``cluster_size`` independent values would have one.
    """
    p, tau = float(level), inflation.factor

    def freedom(beyond: float) -> float:
        """Few excursions to one side say little of their variance, however they are counted."""
        return max(1.0, min(inflation.freedom, n * beyond / tau / 2))

    def rank_from_end(beyond: float, tail: float) -> int:
        """Counted from the end that holds the share ``beyond``. 0 is no bound."""
        if not tail:
            return 0
        stretch = t_quantile(freedom(beyond), tail) / normal_quantile(tail) if tail < 0.5 else 1.0
        stretch *= wider_outward if beyond < 0.5 else 1.0
        each = tau * (wider * stretch) ** 2  # So many values count as one.

        def may_miss(rank: int) -> bool:
            fewer = (rank - 1) / each
            if not 0 < rank <= n:
                return rank > 0
            return bool(betainc(n / each - fewer, fewer + 1, 1 - beyond) > tail)

        guess = n * beyond + normal_quantile(tail) * math.sqrt(each * n * p * (1 - p))
        rank = first_true(may_miss, max(0, round(guess - each / 2))) - 1
        return max(rank, int((1 - beyond) ** (n / cluster_size) <= tail))

    floor = binomial_ranks(n, level, request)
    t = -t_quantile(freedom(min(p, 1 - p)), request.overall_alpha / 2)
    return Ranks(
        min(floor.lower, rank_from_end(p, request.tails[0])),
        max(floor.upper, n + 1 - rank_from_end(1 - p, request.tails[1])),
        method,
        n / tau,
        rank_error=max(floor.rank_error, t * wider * math.sqrt(tau * p * (1 - p) / n)),
        needed=floor.needed,
        details={"variance_inflation": tau},
    )


def rising(levels: Sequence[Fraction], ranks: Sequence[Ranks]) -> list[Ranks]:
    """Widen any bound that would fall as the level rises, since each level has its own τ."""
    order, ranks = sorted(range(len(levels)), key=levels.__getitem__), list(ranks)
    for below, above in pairwise(order):
        ranks[above] = replace(ranks[above], upper=max(ranks[above].upper, ranks[below].upper))
    for above, below in pairwise(order[::-1]):
        ranks[below] = replace(ranks[below], lower=min(ranks[below].lower, ranks[above].lower))
    return ranks
