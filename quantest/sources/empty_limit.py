"""Ends a sampler or command that gives no values, which would otherwise run forever."""

import time
from dataclasses import dataclass

from quantest.errors import SourceError

# Each of these is one unit of work: enough for a rare --where, and brief if the source is quick.
BATCH_WORK = 1 / 30
OUTPUT_WORK = 1 / 100_000
BYTE_WORK = 1 / (1 << 24)

_GRACE_SECONDS = 5.0
_GRACE_FACTOR = 30


@dataclass
class EmptySourceLimit:
    """Raises after one unit of consecutive work without a value. The error ends with ``hint``.

    It allows ``_GRACE_FACTOR`` times as much for the first ``_GRACE_SECONDS``, and that many times
    the longest earlier gap between values.
    """

    label: str
    hint: str
    _work: float = 0.0
    _longest_gap: float = 0.0
    _gap_started_at: float = 0.0

    def update(self, work: float, row_count: int = 0) -> None:
        """Count ``work`` that gave ``row_count`` rows."""
        if row_count:
            self._longest_gap, self._work = max(self._longest_gap, self._work), 0
            return
        if not self._work:
            self._gap_started_at = time.monotonic()
        self._work += work
        seconds = time.monotonic() - self._gap_started_at
        limit = max(1, _GRACE_FACTOR * self._longest_gap)
        if self._work >= limit * (_GRACE_FACTOR if seconds < _GRACE_SECONDS else 1):
            raise SourceError(f"{self.label} gave no values in {seconds:.1f} s. {self.hint}")
