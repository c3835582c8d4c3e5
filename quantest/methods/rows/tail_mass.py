"""Likelihood ratios summed inward from one tail, without sorting all the values."""

from dataclasses import dataclass

import numpy as np

from quantest.core.arrays import Floats
from quantest.stats.selection import CHUNK, Buckets

_PILOT = 256  # Values that set the buckets' range. They change only the speed.


@dataclass(frozen=True)
class TailSums:
    """The value at which a sum was reached, and Σw⁰, Σw, Σw² and Σw⁴ up to and including it."""

    value: float
    draws: float
    mass: float
    squares: float
    fourths: float

    @property
    def effective_draws(self) -> float:
        """The number of equal weights whose sum would be as precise (Kish)."""
        return self.mass / self.squares * self.mass if self.squares > 0 else 0.0

    @property
    def effective_draws_for_variance(self) -> float:
        """The same for the sum of squares, on which the standard error rests."""
        return self.squares / self.fourths * self.squares if self.fourths > 0 else 0.0


@np.errstate(over="ignore")
def _powers(weights: Floats) -> Floats:
    squares = weights * weights
    return np.array([np.ones_like(weights), weights, squares, squares * squares])


class TailMass:
    """Sums run up from the least value, or down from the greatest if ``upper``.

    Weights are counted in ``unit``s, so that the powers of tiny ones do not vanish.
    """

    @np.errstate(over="ignore")
    def __init__(self, values: Floats, weights: Floats, unit: float, *, upper: bool) -> None:
        self._values, self._weights, self.unit, self._upper = values, weights, unit, upper
        self.n = values.size
        pilot = np.append(values[:: 1 + values.size // _PILOT], (values.min(), values.max()))
        buckets = Buckets(np.sort(pilot), min(14, max(1, values.size.bit_length() - 4)))
        self._keys = np.empty(values.size, np.uint16)
        sums = np.zeros((4, buckets.count + 1))
        for start in range(0, values.size, CHUNK):
            part = slice(start, start + CHUNK)
            keys = buckets.of(values[part])
            self._keys[part] = keys = buckets.count - 1 - keys if upper else keys
            for row, power in zip(sums, _powers(weights[part] / unit), strict=True):
                row[1:] += np.bincount(keys, power, buckets.count)
        self._before = sums.cumsum(axis=1)

    @np.errstate(over="ignore")
    def reach(self, mass: float) -> TailSums | None:
        """Return the sums where the weights reach ``mass``, or from above pass it.

        None if it never does.
        """

        def first(sums: Floats) -> int:
            return int(sums.searchsorted(mass / self.unit, "right" if self._upper else "left"))

        key = first(self._before[1, 1:])
        members = (self._keys == key).nonzero()[0]
        if not members.size:
            return None
        values = self._values[members]
        order = np.argsort(-values if self._upper else values, kind="stable")
        powers = _powers(self._weights[members[order]] / self.unit)
        sums = self._before[:, key, None] + powers.cumsum(axis=1)
        place = min(first(sums[1]), members.size - 1)
        return TailSums(float(values[order[place]]), *sums[:, place].tolist())
