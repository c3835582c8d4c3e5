"""A temporary file of a stream's values, for the ranks that the window did not keep."""

import math
import tempfile
import weakref
from collections.abc import Iterator

import numpy as np

from quantest.core.arrays import Floats, Ints
from quantest.core.halting import halt_overdue
from quantest.stats.buffers import Buffer
from quantest.window.sieve import Sieve

_READ_VALUES = 1 << 17  # At a time: 1 MB
_COLLECT_AT_MOST = 1 << 19  # Values to sort: 4 MB
_ONE_PIECE = np.zeros(1, np.int64)


class Spool:
    """Holds up to ``most`` values. Past that, or on a full disk, it gives up and frees the file."""

    def __init__(self, most: float) -> None:
        self.complete = True
        self._room = most
        try:
            self._file = tempfile.TemporaryFile(prefix="quantest-", buffering=0)  # noqa: SIM115
            self._close = weakref.finalize(self, self._file.close)
        except OSError:
            self.complete = False

    def __deepcopy__(self, memo: object) -> Spool:
        duplicate = Spool(math.inf)
        if self.complete:
            self._file.seek(0)
            while data := self._file.read(8 * _READ_VALUES):
                duplicate.write(np.frombuffer(data))
        duplicate._room, duplicate.complete = self._room, duplicate.complete and self.complete
        return duplicate

    def write(self, values: Floats) -> None:
        """Append values to the temporary file, or give it up if there is no room for them."""
        if not self.complete:
            return
        self._room -= values.size
        try:
            self._file.seek(0, 2)
            data = np.ascontiguousarray(values).data
            self.complete = self._room >= 0 and self._file.write(data) == values.nbytes
        except OSError:
            self.complete = False
        if not self.complete:
            self._close()

    def chunks(self, skip: int) -> Iterator[Floats]:
        """Yield the values after the first ``skip``. Raise ``TimeoutError`` if the run must end."""
        self._file.seek(8 * skip)
        while data := self._file.read(8 * _READ_VALUES):
            if halt_overdue():
                raise TimeoutError
            yield np.frombuffer(data)

    def select(self, ranks: Ints, skip: int, landmarks: Floats) -> Floats:
        """Return the values of these ranks among all but the first ``skip``, in a few passes.

        One pass counts between landmarks, and the next collects the cells that hold a rank. If they
        are too full, a sample of them gives finer landmarks. Raises ``TimeoutError`` if the run has
        been told to end.
        """
        while True:
            sieve = Sieve(np.unique(landmarks))
            counts = sum(sieve.sift(chunk, _ONE_PIECE)[0][0] for chunk in self.chunks(skip))
            counts = np.asarray(counts)
            ends = counts.cumsum()
            cells = ends.searchsorted(ranks)
            between = cells % 2 == 0
            found = np.empty(ranks.size)
            found[~between] = sieve.edges[cells[~between] // 2]
            if not between.any():
                return found
            wanted = np.zeros(sieve.cells, np.bool_)
            wanted[cells[between]] = True
            wanted_ends = (counts * wanted).cumsum()
            stride = -(-int(wanted_ends[-1]) // _COLLECT_AT_MOST)
            collected = self._collect(Sieve(sieve.edges, wanted[::2]), skip, stride)
            if stride == 1:
                places = (wanted_ends[cells] - (ends[cells] - ranks) - 1)[between]
                found[between] = collected[places]
                return found
            landmarks = np.concatenate([sieve.edges, collected[:: 1 + collected.size // 4096]])

    def _collect(self, sieve: Sieve, skip: int, stride: int) -> Floats:
        collected = Buffer()
        for chunk in self.chunks(skip):
            collected.extend(sieve.sift(chunk, _ONE_PIECE)[1][::stride])
        return np.sort(collected.values)
