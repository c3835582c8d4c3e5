"""Fits a mixture to the weighted inputs that led into a tail, by expectation maximisation.

Gaussians are added one at a time, each where the inputs are explained worst, for as long as the
penalised likelihood rises. A shift of one input competes with them, and so takes the share of a
tail that any one input can reach alone.
"""

import math
from dataclasses import dataclass

import numpy as np

from quantest.core.arrays import Floats
from quantest.sources.steering.proposal import AxisShift, Gaussian, Mixture

_MAX_GAUSSIANS = 8
_EM_STEPS = 6  # After each new Gaussian. The fit only has to be approximate.
# A narrower Gaussian fits better, but its weights have no variance below a scale of 1/√2.
_MIN_SCALE = 0.8
# The penalty for each parameter rises from Akaike's 1 with the inputs. At 1, accidental clusters
# among 20 inputs get Gaussians of their own. At 2, true failure regions among 3 inputs are merged.
_PENALTY_PER_INPUT, _MIN_PENALTY, _MAX_PENALTY = 0.2, 1.0, 2.0
_PRIOR_POINTS = 2.0  # A scale is pulled towards 1 as if by so many more points.
_MIN_SHRUNK_INPUTS = 4  # Inputs. With fewer, James and Stein's estimate gains nothing.
_TINY = 1e-300


@dataclass(frozen=True)
class _Fit:
    gaussians: list[Gaussian]
    shares: Floats  # The shift's comes first.
    log_ratios: Floats  # Of the mixture, at each point
    score: float  # The log-likelihood, less a penalty for the parameters


def fit_mixture(inputs: Floats, weights: Floats, shift: AxisShift) -> Mixture:
    """Return a mixture of Gaussians and ``shift`` that approximates the weighted ``inputs``."""
    # Ionides's truncation keeps one large weight from deciding everything.
    weights = np.minimum(weights, weights.mean() * math.sqrt(weights.size))
    weights = weights / weights.sum()
    shift_ratios = shift.compute_log_ratio(inputs)
    first, _ = _fit_gaussian(inputs, weights)
    best = latest = _refine_fit(inputs, weights, shift_ratios, [first], np.array([0.5, 0.5]))
    while len(latest.gaussians) < min(_MAX_GAUSSIANS, len(best.gaussians) + 2):
        worst = np.argmax(np.log(weights + _TINY) - latest.log_ratios)
        gaussians = [*latest.gaussians, Gaussian(_shrink_mean(inputs[worst], 1.0)[0])]
        shares = np.append(latest.shares, 1 / len(gaussians))
        latest = _refine_fit(inputs, weights, shift_ratios, gaussians, shares / shares.sum())
        if latest.score > best.score:
            best = latest
    return list(zip(best.shares.tolist(), [shift, *best.gaussians], strict=True))


def _refine_fit(
    inputs: Floats, weights: Floats, shift_ratios: Floats, gaussians: list[Gaussian], shares: Floats
) -> _Fit:
    """Run ``_EM_STEPS`` of expectation maximisation. ``shift_ratios`` is the shift's log ratio."""

    def compute_log_terms() -> Floats:
        ratios = [shift_ratios, *(gaussian.compute_log_ratio(inputs) for gaussian in gaussians)]
        return np.asarray(np.log(shares)[:, None] + ratios)

    for _ in range(_EM_STEPS):
        terms = compute_log_terms()
        responsibilities = np.exp(terms - terms.max(axis=0))
        responsibilities = responsibilities / responsibilities.sum(axis=0) * weights + _TINY
        shares = responsibilities.sum(axis=1)
        fitted = [_fit_gaussian(inputs, row / row.sum()) for row in responsibilities[1:]]
        gaussians = [gaussian for gaussian, _ in fitted]
    log_ratios = np.logaddexp.reduce(compute_log_terms())
    likelihood = float(weights @ log_ratios / (weights @ weights))
    penalty = min(_MAX_PENALTY, max(_MIN_PENALTY, _PENALTY_PER_INPUT * inputs.shape[1]))
    parameters = sum(count for _, count in fitted)
    return _Fit(gaussians, shares, np.asarray(log_ratios), likelihood - penalty * parameters)


def _fit_gaussian(inputs: Floats, weights: Floats) -> tuple[Gaussian, float]:
    """Fit one Gaussian to weights that sum to 1, and count its effective parameters."""
    points = 1 / float(weights @ weights)
    mean, parameters = _shrink_mean(weights @ inputs, 1 / points)
    variances = weights @ np.square(inputs - mean)
    variances = (points * variances + _PRIOR_POINTS) / (points + _PRIOR_POINTS)
    variances, variance_parameters = _shrink_mean(
        variances, 2 * float(variances.mean()) ** 2 / points
    )
    scale = np.maximum(_MIN_SCALE, np.sqrt(variances))
    return Gaussian(mean, scale), parameters + variance_parameters + 1


def _shrink_mean(mean: Floats, noise: float) -> tuple[Floats, float]:
    """Shrink ``mean``, whose entries have the variance ``noise``, and count its free parameters.

    Noise in the mean of many inputs multiplies the weights' variance. Significant inputs are
    kept as they are, and the rest are pulled towards their average, as by James and Stein.
    """
    is_insignificant = (
        np.square(mean - np.sort(mean)[mean.size // 2]) < 2 * math.log(mean.size) * noise
    )
    count = int(np.count_nonzero(is_insignificant))
    if count < _MIN_SHRUNK_INPUTS:
        return mean, mean.size
    average = mean[is_insignificant].mean()
    offsets = mean[is_insignificant] - average
    factor = max(0.0, 1 - (count - 3) * noise / (float(offsets @ offsets) + _TINY))
    shrunk = mean.copy()
    shrunk[is_insignificant] = average + factor * offsets
    return shrunk, mean.size - count + 1 + factor * (count - 1)
