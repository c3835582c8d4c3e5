"""Keeps a very wide table's columns in one temporary file, and estimates them one at a time."""

import tempfile
import weakref
from array import array
from collections.abc import Callable, Mapping, Sequence
from typing import BinaryIO

import numpy as np

from quantest.core.arrays import Floats
from quantest.core.interval import Interval, IntervalRequest
from quantest.methods.base import Estimator
from quantest.window.window import SPOOL_VALUES

_REPLAYED_AT_ONCE = 1 << 18  # Values: 2 MB


class SharedSpool:
    """One temporary file, in which many columns keep their pieces."""

    def __init__(self) -> None:
        self._file: BinaryIO | None = None
        self._size = 0

    def __deepcopy__(self, memo: object) -> SharedSpool:
        return self  # It is only appended to, so a copy of a column can share it.

    def write(self, values: Floats) -> int | None:
        """Store values, and return where they start, or None if the file or disk is full."""
        start = self._size
        if start + values.size > SPOOL_VALUES:
            return None
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(prefix="quantest-", buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._file.seek(8 * start)
            whole = self._file.write(values.tobytes()) == values.nbytes
        except OSError:
            whole = False
        self._size = start + values.size if whole else SPOOL_VALUES
        return start if whole else None

    def read(self, start: int, size: int) -> Floats:
        assert self._file is not None
        self._file.seek(8 * start)
        return np.frombuffer(self._file.read(8 * size))


class Spooled:
    """Keeps one column in the shared file, and replays it into a new estimator at each check.

    ``passing`` builds an estimator for one check, and ``lasting`` one for a full spool.
    """

    def __init__(
        self, spool: SharedSpool, passing: Callable[[], Estimator], lasting: Callable[[], Estimator]
    ) -> None:
        self._spool, self._passing, self._lasting = spool, passing, lasting
        self._starts, self._sizes = array("q"), array("q")
        self._in_memory: Estimator | None = None

    def feed(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        if self._in_memory is None and (start := self._spool.write(values)) is not None:
            self._starts.append(start)
            self._sizes.append(values.size)
            return
        self._in_memory = self._in_memory or self._replayed(self._lasting())
        self._in_memory.feed(values, extras)

    def intervals(self, request: IntervalRequest) -> Sequence[Interval]:
        return (self._in_memory or self._replayed(self._passing())).intervals(request)

    def _replayed(self, estimator: Estimator) -> Estimator:
        """Feed an estimator this column's values from the temporary file, and return it."""
        parts, held = [], 0
        for place, piece in enumerate(zip(self._starts, self._sizes, strict=True), 1):
            parts.append(self._spool.read(*piece))
            held += piece[1]
            if held >= _REPLAYED_AT_ONCE or place == len(self._sizes):
                estimator.feed(np.concatenate(parts), {})
                parts, held = [], 0
        return estimator
