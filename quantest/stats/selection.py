"""A cheap, order-preserving map from values to buckets, and selection built on it.

Sorting or binary search costs ten times what drawing a value does. A table look-up does not.
"""

import math

import numpy as np
from numpy.typing import NDArray

from quantest.core.arrays import Bools, Floats, Ints

CHUNK = 1 << 16  # Temporaries of this length stay in the processor's cache. Keep it ≤ 2^16.
# These change only the speed. Under the first, sorting beats making buckets. Buckets that hold more
# than the second are split by ``_FINER`` more bits, unless too many of them are wanted.
_SORT_BELOW = 4096
_SPLIT_ABOVE = 1 << 14
_MOST_TO_SPLIT = 1 << 12
_FINER = 7
_PILOT = 128  # Values that set the buckets' range


def distinct[Number: (np.float64, np.int64)](values: NDArray[Number]) -> NDArray[Number]:
    """Return the values sorted, without repeats. On a few, ``np.unique`` is ten times slower."""
    return np.array(sorted(set(values.tolist())), values.dtype)


class Buckets:
    """Spreads sorted ``landmarks`` over at most ``2**bits`` buckets.

    A positive float's bit pattern rises with its value: linearly over a short range, as a
    logarithm over a long one. Shifting the origin chooses between the two.
    """

    def __init__(self, landmarks: Floats, bits: int) -> None:
        # Huge values share the end buckets, so that no sum overflows.
        usable = landmarks[np.abs(landmarks) < 1e300]
        self._bits = bits
        self._low = float(usable[0]) if usable.size else 0.0
        self._high = float(usable[-1]) if usable.size else 0.0
        span = max(self._high - self._low, 1e-290)
        spread = {}
        for offset in (span, span * 2**-8, span * 2**-40):
            self._place(offset)
            keys = self.of(landmarks)
            spread[offset] = np.count_nonzero(keys[1:] != keys[:-1])
        self._place(max(spread, key=spread.__getitem__))

    def _place(self, offset: float) -> None:
        self._origin = min(self._low - offset, math.nextafter(self._low, -math.inf))
        ends = np.array([self._low, self._high]) - self._origin
        self._first, last = ends.view(np.int64).tolist()
        self._shift = max(0, (last - self._first).bit_length() - self._bits)
        self.count: int = ((last - self._first) >> self._shift) + 1

    def of(self, values: Floats, finer: int = 0) -> Ints:
        """Return each value's bucket, followed by ``finer`` bits of its place within that."""
        shifted = values.clip(self._low, self._high)
        shifted -= self._origin
        keys = shifted.view(np.int64)
        keys -= self._first
        if self._shift >= finer:
            keys >>= self._shift - finer
        else:
            keys <<= finer - self._shift
        return keys


class Selector:
    """Order statistics of an array that is left as it is."""

    def __init__(self, values: Floats) -> None:
        self._values = values
        self._sorted = np.sort(values) if values.size < _SORT_BELOW else None
        if self._sorted is not None:
            return
        pilot = np.sort(np.append(values[:: values.size // _PILOT], (values.min(), values.max())))
        self._buckets = buckets = Buckets(pilot, min(16, values.size.bit_length() - 3))
        self._keys = np.empty(values.size, np.uint16)
        self._counts = np.zeros(buckets.count, np.int64)
        for start in range(0, values.size, CHUNK):
            keys = buckets.of(values[start : start + CHUNK])
            self._keys[start : start + CHUNK] = keys
            self._counts += np.bincount(keys, minlength=buckets.count)

    def at(self, positions: Ints) -> Floats:
        """Return the values at these places, counted from 0, of the sorted array."""
        if self._sorted is not None:
            return self._sorted[positions]
        if not positions.size:
            return np.empty(0)
        wanted, positions = _narrow_down(self._counts, positions)
        members = self._members(wanted)
        if members.size > _SPLIT_ABOVE and wanted.size <= _MOST_TO_SPLIT:
            # Values crowd into a few buckets when only windows are kept.
            keys = self._buckets.of(members, _FINER)
            order = np.zeros(self._counts.size, np.int64)
            order[wanted] = np.arange(wanted.size) << _FINER
            keys = order.take(keys >> _FINER) | (keys & (1 << _FINER) - 1)
            counts = np.bincount(keys)
            wanted, positions = _narrow_down(counts, positions)
            members = members[_mask(wanted, counts.size).take(keys)]
        return np.sort(members)[positions]

    def _members(self, wanted: Ints) -> Floats:
        """Gather the values that lie in the ``wanted`` buckets."""
        if wanted.size <= 8:
            return np.concatenate([self._values[self._keys == key] for key in wanted.tolist()])
        is_wanted = _mask(wanted, self._counts.size)
        starts = range(0, self._values.size, CHUNK)
        return np.concatenate(
            [self._values[i : i + CHUNK][is_wanted.take(self._keys[i : i + CHUNK])] for i in starts]
        )


def _narrow_down(counts: Ints, positions: Ints) -> tuple[Ints, Ints]:
    """Return the buckets that hold these positions, and the positions among those buckets alone."""
    ends = counts.cumsum()
    holders = ends.searchsorted(positions, side="right")
    wanted = distinct(holders)
    wanted_ends = counts[wanted].cumsum()[wanted.searchsorted(holders)]
    return wanted, wanted_ends - (ends[holders] - positions)


def _mask(wanted: Ints, size: int) -> Bools:
    mask = np.zeros(size, np.bool_)
    mask[wanted] = True
    return mask
