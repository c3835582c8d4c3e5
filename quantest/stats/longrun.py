"""How much a count varies in a dependent stream, judged from its consecutive segments."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from quantest.core.arrays import Floats, Ints

_COARSE = 8  # Segments in a pool, which leaves 32 to 64 pools
_COARSE_EVIDENCE = 0.01  # A p-value, below which the pools' noisier variance is believed
_MOST_CORRELATION = 0.98  # Near 1 the AR(1) variance has no limit, and the drift tests take over.
_NORMAL_KURTOSIS = 3.0  # So that normal errors keep all their degrees of freedom


@dataclass(frozen=True)
class Variance:
    """The variance of a total, and the degrees of freedom behind it."""

    total: float
    freedom: float


def residuals(counts: Ints, lengths: Ints) -> Floats:
    """Return each segment's count less its share of the whole."""
    return counts - lengths * (float(counts.sum()) / float(lengths.sum()))


def pooled(series: Floats, size: int) -> Floats:
    """Return the sums of ``size`` neighbours. The remainder joins the last."""
    if size == 1:
        return series
    return np.add.reduceat(series, np.arange(0, max(1, series.size - size + 1), size))


def lag_one(series: Floats) -> float:
    """Return the lag-1 correlation by von Neumann's ratio, which a trend drives to 1."""
    centred = series - series.mean()
    steps = series[1:] - series[:-1]
    scatter, jitter = float(centred @ centred), float(steps @ steps)
    # Rounding in the mean gives equal values some scatter, but they take no steps.
    return 1 - jitter / (2 * scatter) if scatter > 0 and jitter > 0 else 0.0


def long_run_variance(errors: Floats) -> Variance:
    """Return the variance of the sum of a stationary series whose mean has been removed.

    A slow wander under much noise is faint at every single lag, so pooled segments are measured
    too, and believed when they show clearly more.
    """
    fine = _initial_sequence(errors)
    if errors.size < 8 * _COARSE or fine.total <= 0:
        return fine
    coarse = _initial_sequence(pooled(errors, _COARSE))
    surprise = fdtrc(coarse.freedom, fine.freedom, coarse.total / fine.total)
    return coarse if surprise < _COARSE_EVIDENCE else fine


def variance_of_sum(errors: Floats, *, in_order: bool, of_counts: bool = False) -> Variance:
    """Return the variance of the sum of consecutive or independent parts.

    If a few parts hold most of it, it has few degrees of freedom. That is left out for errors
    ``of_counts``, whose binomial bounds allow for it.
    """
    squares = errors * errors
    if in_order:
        found = long_run_variance(errors)
    else:
        found = Variance(float(squares.sum()) * errors.size / (errors.size - 1), errors.size - 1)
    if of_counts:
        return found
    even = _NORMAL_KURTOSIS * float(squares.sum()) ** 2 / max(float(squares @ squares), 1e-300)
    return Variance(found.total, max(1.0, min(found.freedom, even)))


def _initial_sequence(errors: Floats) -> Variance:
    """Return Geyer's (1992) initial monotone sequence, or an AR(1) fit's if that is more."""
    size = errors.size
    covariances = np.correlate(errors, errors, "full")[size - 1 :]
    if size < 4 or covariances[0] <= 0:
        return Variance(float(covariances[0]), max(1.0, size - 1.0))
    pairs = covariances[: size // 2 * 2].reshape(-1, 2).sum(axis=1)
    ended = (pairs <= 0).nonzero()[0]
    used = max(1, int(ended[0]) if ended.size else pairs.size)
    summed = 2 * np.minimum.accumulate(pairs[:used]).sum() - covariances[0]
    correlation = min(_MOST_CORRELATION, max(0.0, covariances[1] / covariances[0]))
    fitted = covariances[0] * (1 + correlation) / (1 - correlation)
    total = float(max(summed, fitted))
    # The series is worth size / span independent terms, and estimating its mean cost one.
    span = total / float(covariances[0])
    terms = max(2.0, size / span)
    return Variance(total * terms / (terms - 1), max(1.0, size / (2 * span + 1)))
