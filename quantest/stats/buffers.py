"""Small holders for a stream's values."""

import numpy as np

from quantest.core.arrays import Floats

_GROWTH = 4  # Room that is never filled costs nothing, and each copy costs time.


class Buffer:
    """An array that grows at its end. It sets no room aside beyond ``expected`` until it must."""

    def __init__(self, expected: int = 0) -> None:
        self._array = np.empty(64)
        self._expected = expected
        self.size = 0

    @property
    def values(self) -> Floats:
        return self._array[: self.size]

    def extend(self, values: Floats) -> None:
        """Append values, moving to a larger array when this one is full."""
        end = self.size + values.size
        if end > self._array.size:
            # Room that is never filled takes no memory in a large array, but may in small ones.
            room = _GROWTH * end
            grown = np.empty(min(room, self._expected) if end <= self._expected else room)
            grown[: self.size] = self.values
            self._array = grown
        self._array[self.size : end] = values
        self.size = end


class Thinned:
    """Every ``stride``-th value of a stream, in order. The stride grows by ``factor``.

    That is odd, so values that alternate or repeat with a batch's length are not all missed.
    """

    def __init__(self, most: int = 3000, factor: int = 3) -> None:
        self.stride = 1
        self._most, self._factor = most, factor
        self._seen = 0
        self._buffer = Buffer(most)

    @property
    def values(self) -> Floats:
        return self._buffer.values

    def add(self, values: Floats) -> None:
        self.add_thinned(values, 1, values.size)

    def add_thinned(self, values: Floats, stride: int, count: int) -> None:
        """Take ``count`` more values, of which only those at multiples of ``stride`` are given."""
        while self._seen + count > self._most * self.stride:
            survivors = self.values[:: self._factor].copy()
            self._buffer.size = 0
            self._buffer.extend(survivors)
            self.stride *= self._factor
        skipped = (-self._seen % self.stride) // stride
        self._buffer.extend(values[skipped :: self.stride // stride])
        self._seen += count
