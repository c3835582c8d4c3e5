"""Mean, standard deviation, skewness and excess kurtosis in one pass."""

import math

import numpy as np

from quantest.core.arrays import Floats
from quantest.stats.buffers import Buffer

_BLOCK = 1 << 14  # Values, whose powers stay in the processor's cache


class Moments:
    """Merges central sums block by block (Pébay, 2008), which survives a large mean.

    Blocks have a fixed length, so rounding does not depend on how values are batched.
    """

    def __init__(self) -> None:
        self._sums = np.zeros(5)  # n, mean, and the sums of 2nd, 3rd and 4th powers about it
        self._pending = Buffer()

    def add(self, values: Floats) -> None:
        """Sum values in blocks of one length, so that batch sizes change no rounding."""
        while values.size:
            room = _BLOCK - self._pending.size
            self._pending.extend(values[:room])
            values = values[room:]
            if self._pending.size == _BLOCK:
                self._sums = _merged(self._sums, self._pending.values)
                self._pending.size = 0

    def add_counted(self, values: Floats, counts: Floats) -> None:
        self._sums = _merged(self._sums, values, counts)

    def summary(self) -> dict[str, float]:
        """Return the moments. The sd divides by n − 1, and the others are plain ratios."""
        n, mean, second, third, fourth = _merged(self._sums, self._pending.values)
        with np.errstate(all="ignore"):
            return {
                "mean": float(mean) if n else math.nan,
                "sd": float(np.sqrt(second / (n - 1))) if n else math.nan,
                "skewness": float(np.sqrt(n) * third / second**1.5),
                "kurtosis": float(n * fourth / second**2 - 3),
            }


@np.errstate(all="ignore")
def _merged(sums: Floats, values: Floats, counts: Floats | None = None) -> Floats:
    """Return the central sums with these values, or counted values, added."""
    if not values.size:
        return sums
    a, mean, second, third, fourth = sums
    b = values.size if counts is None else counts.sum()
    # Rounding in the mean of equal values would pass for spread.
    block_mean = values[0] if values.min() == values.max() else np.average(values, weights=counts)
    centred = values - block_mean
    squares = centred * centred
    weighted = squares if counts is None else squares * counts
    b2, b3, b4 = weighted.sum(), (weighted * centred).sum(), (weighted * squares).sum()
    if not a:
        return np.array([b, block_mean, b2, b3, b4])
    n, shift = a + b, block_mean - mean
    step = shift / n
    return np.array(
        [
            n,
            mean + step * b if np.isfinite(shift) else mean + block_mean,
            second + b2 + shift * step * a * b,
            third + b3 + shift * step**2 * a * b * (a - b) + 3 * step * (a * b2 - b * second),
            fourth
            + b4
            + shift * step**3 * a * b * (a * a - a * b + b * b)
            + 6 * step**2 * (a * a * b2 + b * b * second)
            + 4 * step * (a * b3 - b * third),
        ]
    )
