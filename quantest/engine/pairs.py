"""Joins the rows of two series into pairs, and estimates quantiles of the pairs' own contrasts."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from quantest.core.arrays import Floats, Ints
from quantest.core.batch import REPLICATION
from quantest.engine.series import Series
from quantest.methods.base import EstimatorConfig
from quantest.request.options import Request
from quantest.window.window import SPOOL_VALUES


class Pairs:
    """A row's partner is at the same place in the same replication of the other side."""

    def __init__(self, name: str, request: Request, config: EstimatorConfig) -> None:
        # Rows are joined as they come, so a second reading cannot bring back a lost rank.
        storage = replace(config.storage, spool=SPOOL_VALUES / 4, frugal=True, rereadable=False)
        config, request = (
            replace(config, storage=storage, of_pairs=True),
            replace(request, moments=False),
        )
        self.contrasts = {
            kind: Series(name, None, request, config) for kind in ("pair_diff", "pair_ratio")
        }
        self.rows = [0, 0]  # Of A and of B
        self.joined = 0
        self.never_joined = False  # Some rows outlasted the other side's replication.
        self.replications = [0, 0]
        self._replicated = config.replicated
        self._in_order = config.replication_names is None
        self._waiting: tuple[dict[int, deque[Floats]], ...] = ({}, {})

    def add(self, side: int, values: Floats, numbers: Floats | None) -> None:
        """Pair a side's new rows with any that wait.

        ``side`` is 0 for A and 1 for B. The arrays are kept, and must not change.
        """
        if numbers is None or not self._replicated:
            numbers = np.zeros(values.size)
        self.rows[side] += values.size
        self.replications[side] = max(self.replications[side], int(numbers.max()) + 1)
        partners, found = np.empty(values.size), np.zeros(values.size, np.bool_)
        for number, rows in _by_replication(numbers):
            taken = self._take(1 - side, number, rows.size)
            partners[rows[: taken.size]], found[rows[: taken.size]] = taken, True
            if taken.size < rows.size:
                self._waiting[side].setdefault(number, deque()).append(values[rows[taken.size :]])
        if self._in_order:  # This side has finished the earlier ones.
            other = self._waiting[1 - side]
            while other and (oldest := next(iter(other))) < numbers[-1]:
                del other[oldest]
                self.never_joined = True
        halves = values[found], partners[found]
        self._join(halves[side], halves[1 - side], numbers[found])

    def _take(self, side: int, number: int, most: int) -> Floats:
        """Remove and return up to ``most`` waiting values of one side and one replication."""
        queue, taken = self._waiting[side].get(number), [np.empty(0)]
        while queue and most:
            taken.append(queue[0][:most])
            queue[0], most = queue[0][most:], most - taken[-1].size
            if not queue[0].size:
                queue.popleft()
        if not queue:
            self._waiting[side].pop(number, None)
        return np.concatenate(taken)

    def _join(self, a: Floats, b: Floats, numbers: Floats) -> None:
        self.joined += a.size
        extras = {REPLICATION: numbers} if self._replicated else {}
        with np.errstate(all="ignore"):  # Equal halves are no change, be they zero or infinite.
            self.contrasts["pair_diff"].add(np.where(a == b, 0.0, b - a), extras)
            self.contrasts["pair_ratio"].add(np.where(a == b, 1.0, b / (a + 0.0)), extras)


def _by_replication(numbers: Floats) -> Iterator[tuple[int, Ints]]:
    order = numbers.argsort(stable=True)
    for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
        yield int(numbers[rows[0]]), rows
