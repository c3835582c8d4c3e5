"""The bootstrap, with infinitely many resamples and none drawn.

A resample's k-th smallest value is X₍ⱼ₎ with j = ⌈nU⌉ and U ~ Beta(k, n + 1 − k), so each
percentile of the resampled quantile Q* is one order statistic. The pivot interval reflects those
about the estimate: 2Q − Q*.
"""

import math
from functools import partial

import numpy as np

from quantest.core.arrays import Floats, Ints
from quantest.core.interval import Interval, IntervalRequest
from quantest.core.option_values import choice
from quantest.methods.base import Method, Setting
from quantest.methods.shared.fallback import BinomialFallback, Fit, values_to_trust
from quantest.methods.shared.order import WindowEstimator
from quantest.stats.inverses import beta_quantile
from quantest.window.snapshot import Snapshot

# Reflecting doubles the noise in the spacings, which dies away only as the fourth root of n.
_RANK_VARIANCE = {"pivot": 1000, "percentile": 25}


def _percentiles(
    snapshot: Snapshot, centres: Ints, below: float, above: float
) -> tuple[Floats, Floats]:
    """Return the values of Q* with these shares of it below the first and above the second."""
    n = snapshot.n
    first = [math.ceil(n * beta_quantile(k, n + 1 - k, below)) for k in centres.tolist()]
    last = [n - math.floor(n * beta_quantile(n + 1 - k, k, above)) for k in centres.tolist()]
    return snapshot.bracket(np.array(first))[0], snapshot.bracket(np.array(last))[1]


class Bootstrap(WindowEstimator):
    """Reads the bootstrap's percentiles off the window."""

    @np.errstate(invalid="ignore", over="ignore")
    def intervals(self, request: IntervalRequest) -> list[Interval]:
        """Bound each quantile by the percentiles of its bootstrap distribution, or their mirror."""
        snapshot = self.window.snapshot(recover=not request.display_only)
        levels, kind = self.config.levels, self.config.settings["kind"]
        fallback = BinomialFallback("bootstrap", snapshot, levels, request)
        lower_tail, upper_tail = request.tails
        if kind == "pivot":
            low, high = _percentiles(snapshot, fallback.centres, upper_tail, lower_tail)
            estimates = np.array(fallback.estimates)
            lowers, uppers = estimates - (high - estimates), estimates + (estimates - low)
        else:
            lowers, uppers = _percentiles(snapshot, fallback.centres, lower_tail, upper_tail)
        fits = [
            Fit(estimate, lower if lower_tail else -math.inf, upper if upper_tail else math.inf)
            for estimate, lower, upper in zip(
                fallback.estimates, lowers.tolist(), uppers.tolist(), strict=True
            )
        ]
        return fallback.check(fits, values_to_trust(levels, _RANK_VARIANCE[kind], request))


METHOD = Method(
    name="bootstrap",
    summary="The exact bootstrap of the sample quantile, with no resampling",
    assumes="Independent values with a smooth, positive density at the quantile.",
    guarantee="Approximate, and slow to become true in the pivot form. With few values in the "
    "tail, ties or a gap, it is widened to take in the binomial interval, with a warning.",
    memory="A window that grows like √n.",
    choose_when="You must match a bootstrap analysis, on more values than resampling allows.",
    build=Bootstrap,
    settings=(
        Setting(
            "kind",
            "pivot",
            partial(choice, choices=tuple(_RANK_VARIANCE)),
            "pivot: percentiles reflected about the estimate; percentile: as they are",
        ),
    ),
)
