"""The central limit interval Q ± t·√(p(1 − p)/n) / f, with the density f estimated.

1/f is the slope of the sample's quantile function across the ranks ⌈np⌉ ± 3√(np(1 − p)), which
the window holds. A slope over 2d spacings varies like a standard deviation with d degrees of
freedom, so t has that many.
"""

import numpy as np

from quantest.core.interval import Interval, IntervalRequest
from quantest.methods.base import Method
from quantest.methods.shared.fallback import BinomialFallback, Fit, values_to_trust
from quantest.methods.shared.order import WindowEstimator
from quantest.stats.sections import t_bounds

_BANDWIDTH = 3  # Standard deviations of the rank. A window holds 5.5 of them.
_RANK_VARIANCE = 50  # With less, the sample quantile is too skewed for a symmetric interval.


class Normal(WindowEstimator):
    """Estimates the density from the window, and gives the symmetric interval."""

    @np.errstate(all="ignore")
    def intervals(self, request: IntervalRequest) -> list[Interval]:
        """Bound each quantile by its standard error, from the density of the values around it."""
        snapshot = self.window.snapshot(recover=not request.display_only)
        n, levels = snapshot.n, self.config.levels
        fallback = BinomialFallback("normal", snapshot, levels, request)
        band = np.ceil(_BANDWIDTH * fallback.rank_deviations).astype(np.int64)
        first, last = (fallback.centres - band).clip(1), (fallback.centres + band).clip(max=n)
        spacings = (snapshot.bracket(last)[1] - snapshot.bracket(first)[0]) / (last - first)
        fits = [
            Fit(
                estimate,
                *t_bounds(estimate, float(error), float(freedom), request.tails),
                {"standard_error": float(error), "density": float(density)},
            )
            for estimate, error, freedom, density in zip(
                fallback.estimates,
                spacings * fallback.rank_deviations,
                (last - first) / 2,
                1 / (n * spacings),
                strict=True,
            )
        ]
        return fallback.check(fits, values_to_trust(levels, _RANK_VARIANCE, request))


METHOD = Method(
    name="normal",
    summary="The central limit interval, with an estimated density",
    assumes="Independent values with a smooth, positive density at the quantile.",
    guarantee="Approximate. With few values in the tail, ties or a gap, it is widened to take in "
    "the binomial interval, with a warning.",
    memory="A window that grows like √n.",
    choose_when="You want a symmetric interval and a standard error.",
    build=Normal,
)
