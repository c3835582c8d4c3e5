"""How heavy a tail is: the shape ξ of a generalised Pareto law fitted to the largest values.

The tail's index is 1/ξ, so from ξ = 1/2 on there is no variance.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr

from quantest.core.arrays import Floats

MOST_FITTED, SHARE_FITTED = 2000, 0.2  # The widest fit takes so many of the largest values.
NO_VARIANCE = 0.5  # The shape from which a tail has none
_FEWEST = 8  # Values in a fit
_STEP = 3  # Each fit takes this many times fewer values than the one before.
_LIGHTER, _HEAVIER = 2.5, 3.0  # Standard errors by which a narrower fit disagrees
_GRID = 24  # As Zhang and Stephens advise for some tens of values, and enough for more
_ALLOWANCE = 6.0  # Over the count fitted. With few values, a light tail often looks heavy.
# In log-likelihood. A Pareto tail gives a lognormal law such a lead in about one run of a hundred.
_LOGNORMAL_LEAD = 2.0
_CUTS = np.linspace(-6, 10, 1601)  # Where a lognormal law may be cut off, in standard deviations


@dataclass(frozen=True)
class TailShape:
    """A ``shape`` fitted to ``count`` values."""

    shape: float = -math.inf
    count: int = 0
    # A lognormal law fits plainly better. It looks as heavy for a long way, but has a variance.
    is_lognormal: bool = False

    @property
    def error(self) -> float:
        """The standard error of a shape near 1/2, which is where it matters."""
        return (1 + NO_VARIANCE) / math.sqrt(max(1, self.count))

    @property
    def is_heavy(self) -> bool:
        """Whether the tail is too heavy for a variance."""
        return self.shape >= NO_VARIANCE + _ALLOWANCE / max(1, self.count) and not self.is_lognormal


def tail_shape(largest: Floats, n: float) -> TailShape:
    """Fit the tail of n values, of which ``largest`` are the top ones in falling order.

    A second mode, such as a cache's misses, passes for a heavy tail until the fit lies within it.
    So this is the widest fit that agrees with all narrower ones (Lepski, 1991).
    """
    if largest.size and largest[0] == math.inf:
        return TailShape(math.inf, MOST_FITTED)
    if largest.size > _FEWEST and largest[0] == largest[_FEWEST - 1]:  # A cap, such as a timeout
        return TailShape()
    count, fits = min(largest.size - 1, int(n * SHARE_FITTED)), []
    while count >= _FEWEST:
        excess = largest[:count] - largest[count]
        excess = excess[(excess > 0) & (excess < math.inf)]
        if excess.size >= _FEWEST:
            fits.append(TailShape(_pareto_fit(excess)[0], excess.size))
        count = min(count, excess.size) // _STEP
    agreeing = (
        fit
        for place, fit in enumerate(fits)
        if all(_agrees(fit, narrower) for narrower in fits[place + 1 :])
    )
    if not (found := next(agreeing, TailShape())).is_heavy:
        return found
    # The widest fit tells the two laws apart best, but the far tail must not speak against it.
    widest, chosen = (_lognormal_lead(largest[: fit.count]) for fit in (fits[0], found))
    return replace(found, is_lognormal=widest > _LOGNORMAL_LEAD and chosen > -_LOGNORMAL_LEAD)


def _agrees(wide: TailShape, narrow: TailShape) -> bool:
    error = (1 + min(1.0, max(wide.shape, narrow.shape, NO_VARIANCE))) / math.sqrt(narrow.count)
    return -_LIGHTER * error <= narrow.shape - wide.shape <= _HEAVIER * error


def _pareto_fit(excess: Floats) -> tuple[float, float]:
    """Return the shape and the log-likelihood of falling excesses, by Zhang and Stephens (2009).

    Their estimate is the mean of the profile likelihood over a grid.
    """
    unit, n = float(excess[0]), excess.size
    excess = excess / unit
    quartile = max(float(excess[-1 - n // 4]), 1e-100)
    rates = 1 + (1 - np.sqrt(_GRID / (np.arange(_GRID) + 0.5))) / (3 * quartile)
    rates = rates.clip(max=1 - 1e-12)
    rates[rates == 0] = 1e-9

    def profile(rates: Floats) -> tuple[Floats, Floats]:
        shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
        return shapes, n * (np.log(-rates / shapes) - shapes - 1)

    likelihoods = profile(rates)[1]
    weights = np.exp(likelihoods - likelihoods.max())
    shape, likelihood = profile(np.array([rates @ weights / weights.sum()]))
    return float(shape[0]), float(max(likelihood[0], likelihoods.max())) - n * math.log(unit)


def _lognormal_lead(largest: Floats) -> float:
    """Return by how much a cut-off lognormal law fits the largest values better than Pareto's."""
    threshold = float(largest[-1])
    values = largest[largest > threshold]
    if threshold <= 0 or (n := values.size) < _FEWEST:
        return 0.0
    logs = np.log(values / threshold)
    total, squares = float(logs.sum()), float(logs @ logs)
    # For each cut, the likeliest 1/σ solves a quadratic.
    precisions = (np.sqrt((_CUTS * total) ** 2 + 4 * n * squares) - _CUTS * total) / (2 * squares)
    misfits = (precisions**2 * squares + 2 * precisions * _CUTS * total + n * _CUTS**2) / 2
    likelihoods = n * (np.log(precisions / math.sqrt(2 * math.pi)) - log_ndtr(-_CUTS)) - misfits
    lognormal = float(likelihoods.max() - np.log(values).sum())
    return lognormal - _pareto_fit(values - threshold)[1]
