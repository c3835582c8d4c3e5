"""Long memory: a spectrum that keeps rising like ω^(−2d) towards frequency 0.

The variance of a sum of n then grows like n^(1 + 2d), faster than any correlations within the run
add up to. The fits are local Whittle estimates (Robinson, 1995).
"""

import math

import numpy as np

from quantest.core.arrays import Floats
from quantest.stats.longrun import Variance

_FEWEST = 256  # Segments, which give 32 frequencies to fit
_EXPONENTS = np.linspace(-0.1, 0.9, 51)[:, None]  # The values of d that are tried
_CORRELATIONS = np.linspace(0, 0.98, 50)[:, None]  # Those of the AR(1) that it is compared with
_WEAKEST = 0.15  # Over two standard errors of d
_LOG_LIKELIHOOD_LEAD = 0.5  # Over an AR(1), whose spectrum rises too but then levels off
_STRONGEST = 0.42  # At 1/2 the variance is infinite.
_FREEDOM = 6.0  # The error in d moves the variance as much as so few degrees of freedom would.


def memory_exponent(errors: Floats) -> float:
    """Return d for a series whose mean has been removed, or 0 if it has no long memory."""
    if (exponent := whittle_exponent(errors)) <= _WEAKEST:
        return 0.0
    frequencies, powers = _periodogram(errors, errors.size // 4)
    laws = frequencies ** (-2 * _EXPONENTS)
    short = 1 / (1 + _CORRELATIONS**2 - 2 * _CORRELATIONS * np.cos(frequencies))
    lead = _misfits(powers, short).min() - _misfits(powers, laws).min()
    return min(exponent, _STRONGEST) if lead > _LOG_LIKELIHOOD_LEAD else 0.0


def whittle_exponent(errors: Floats) -> float:
    """Return the d that fits the lowest eighth of the frequencies, however weak the evidence."""
    if errors.size < _FEWEST:
        return 0.0
    frequencies, powers = _periodogram(errors, errors.size // 8)
    if not powers.min() > 0:
        return 0.0
    return float(_EXPONENTS[_misfits(powers, frequencies ** (-2 * _EXPONENTS)).argmin(), 0])


def long_memory_variance(errors: Floats, exponent: float) -> Variance:
    """Return the sum's variance as fractional noise with this low spectrum has it."""
    frequencies, powers = _periodogram(errors, errors.size // 8)
    scale = float((powers * frequencies ** (2 * exponent)).mean())
    shape = math.cos(math.pi * exponent) * math.gamma(2 + 2 * exponent)
    return Variance(scale * errors.size ** (1 + 2 * exponent) / shape, _FREEDOM)


def _periodogram(errors: Floats, count: int) -> tuple[Floats, Floats]:
    powers = np.abs(np.fft.rfft(errors)[1 : count + 1]) ** 2 / errors.size
    return 2 * math.pi / errors.size * np.arange(1.0, count + 1), powers


def _misfits(powers: Floats, spectra: Floats) -> Floats:
    """Return Whittle's negative log likelihood for each row of ``spectra``, at its best scale."""
    return np.asarray(powers.size * np.log((powers / spectra).mean(1)) + np.log(spectra).sum(1))
