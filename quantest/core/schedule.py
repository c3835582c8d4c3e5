"""Batch sizes and checks. They depend on counts alone, never on timing.

All are powers of two that divide the count so far, so checks fall on batch ends.
"""

import math
from dataclasses import dataclass

_LATE_SHARE = 128  # A late batch overshoots a target by under 1%.
_SMALLEST_CHECK_STEP = 4  # A check costs more than a few cheap values do.
_BATCHES_ALL_CHECKED = 256  # So that --batch-size repeats a published procedure's checks


def _power_of_two_within(count: int) -> int:
    return 1 << (max(count, 1).bit_length() - 1)


@dataclass(frozen=True)
class Growth:
    """A batch is about one ``share``-th of all before it, from ``first`` rows to ``largest``.

    In a very long run, where the fixed cost of a batch is all that matters, it goes on to ``late``.
    """

    first: int
    share: int
    largest: int
    late: int = 0

    def size(self, planned: int) -> int:
        """Return the size of the batch that follows batches planned to hold so many rows."""
        usual = min(self.largest, max(self.first, _power_of_two_within(planned // self.share)))
        return max(usual, min(self.late, _power_of_two_within(planned // _LATE_SHARE)))


# Records name batches by index alone, so a change here needs a new version of their format.
CALLS = Growth(1, 64, 1 << 17)
ARRAYS = Growth(16, 16, 1 << 17, late=1 << 20)
WIDE_ARRAYS = Growth(16, 16, 1 << 15)
COMMANDS = Growth(16, 8, 1 << 20)  # Starting a process costs more than a call, so fewer of them.


class Cursor:
    """A place in the sequence of batches: ``planned`` rows come before batch ``index``."""

    def __init__(self, growth: Growth, fixed_size: int | None, index: int = 0) -> None:
        self._growth = growth if fixed_size is None else Growth(fixed_size, 1, fixed_size)
        self.index = self.planned = 0
        self.size = self._growth.first
        for _ in range(index):
            self.advance()

    def advance(self) -> None:
        self.index += 1
        self.planned += self.size
        self.size = self._growth.size(self.planned)


def next_check(rows: int, growth: float = 1.0, batch_size: int | None = None) -> int:
    """Return the first check that lies ``growth`` times as far as ``rows``, of 16 to a doubling.

    With a ``batch_size`` checks are counted in batches, and the first of those are all checked.
    """
    if batch_size:
        batches = rows // batch_size
        return batch_size * (batches + 1 if batches < _BATCHES_ALL_CHECKED else next_check(batches))
    wanted = max(rows + 1, math.ceil(rows * growth))
    step = max(_SMALLEST_CHECK_STEP, _power_of_two_within(wanted // 16))
    return -(-wanted // step) * step
