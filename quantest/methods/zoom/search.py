"""Chen and Kelton's (1999) procedure for one level.

The first phase zooms in on the quantile until its rules fix a run length. The second repeats that
run on the stretches of the stream that follow, for as long as values come.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

from quantest.core.arrays import Floats
from quantest.methods.zoom.buffer import ZoomBuffer
from quantest.methods.zoom.replications import Replication, centre
from quantest.methods.zoom.rules import Iteration, Rules
from quantest.methods.zoom.runs_up import RunsUp
from quantest.stats.selection import CHUNK

# Bounds that values have stopped falling between would keep an iteration open for ever.
_PATIENCE = 2
_OUTLIERS_TO_RESTART = 4  # So many in a row on one side show that the bounds are wrong.
# The mean keeps the bias of one replication, so they lengthen as they grow in number.
_REPLICATIONS_A_DOUBLING = 16


@dataclass(frozen=True)
class Tuning:
    """The paper's constants, under the names of the method's settings."""

    buffer: int
    max_buffer: int
    growth: int
    free: float
    delta: float
    shrink: float
    lower: float
    upper: float
    restarts: int
    significance: float
    sign_changes: int
    monotone: int
    streak: int
    tolerance: float
    replications: int
    more_replications: int
    outliers: str


class Search:
    """Follows one level through both phases.

    The first phase ends by ``longest`` values, or by ``independent`` if the values seem so.
    """

    def __init__(
        self, level: Fraction, rank_error: float, tuning: Tuning, longest: float, independent: int
    ) -> None:
        self.level = level
        self.restarts = 0
        self.failure: Literal["full", "escaped"] | None = None
        self.bounds_were_wrong = False
        self.seems_independent = False
        self.rules = Rules(
            rank_error, tuning.sign_changes, tuning.monotone, tuning.streak, tuning.tolerance
        )
        self._tuning = tuning
        self._longest, self._independent_length = longest, independent
        self._start(tuning.buffer)

    def _start(self, capacity: int) -> None:
        """Begin the search anew, with room for ``capacity`` values between its bounds."""
        tuning = self._tuning
        self.capacity = self._first_capacity = capacity
        self.delta = tuning.delta
        self.iterations: list[Iteration] = []
        self.replications: list[Replication] = []
        self.stopped_by: str | None = None
        known = (-math.inf, math.inf) if self.bounds_were_wrong else (tuning.lower, tuning.upper)
        self.buffer = ZoomBuffer(self.level, *known)
        self._before = (0, 0, 0, math.inf, -math.inf)
        bounded = known != (-math.inf, math.inf)
        self._length = math.ceil(capacity / self.rules.rank_error) if bounded else capacity

    def learn(self, test: RunsUp) -> None:
        """Take the runs-up test of the first values, before the first iteration ends."""
        self.seems_independent = test.pvalue >= self._tuning.significance
        if not self.seems_independent:
            self.rules = replace(self.rules, shortest_run=test.shortest_run(self.rules.rank_error))

    def feed(self, values: Floats) -> None:
        """Fill the buffer, and end an iteration or a replication each time that it is due."""
        while values.size and not self.failure:
            buffer = self.buffer
            end = self._length if self.stopped_by else min(self._length, self._first_phase_limit)
            capacity = self._tuning.max_buffer + 1 if self.stopped_by else self.capacity
            values = values[buffer.fill(values[: int(min(CHUNK, end - buffer.n))], capacity) :]
            if buffer.n < end and buffer.held < capacity:
                continue
            if not self.stopped_by:
                self._end_iteration()
            elif buffer.n < end:
                self.failure = "full"
            else:
                self._end_replication()

    @property
    def _first_phase_limit(self) -> float:
        return min(self._longest, self._independent_length if self.seems_independent else math.inf)

    def unfinished_replication(self) -> list[Replication]:
        """Return the one under way, if it is long enough to count as a last one."""
        running = self.stopped_by and not self.failure
        counts = running and 2 * self.buffer.n >= self.replications[0].n
        return [self._replication()] if counts else []

    def _end_iteration(self) -> None:
        """Narrow the bounds, and either end the first phase or plan the next iteration."""
        buffer, tuning = self.buffer, self._tuning
        if buffer.side:
            self._recover()
            return
        if self.iterations:
            self.delta *= tuning.shrink
        elif buffer.below or buffer.above:  # Known bounds may be narrower than δ already.
            inside = 1 - (buffer.below + buffer.above) / buffer.n
            self.delta = min(self.delta, tuning.shrink * inside / 2)
        self.iterations.append(self._iteration())
        buffer.narrow(self.delta)
        self._before = buffer.n, buffer.below, buffer.above, buffer.low, buffer.high

        if buffer.n >= self._first_phase_limit:
            self.stopped_by = "sample count" if buffer.n >= self._longest else "runs-up test"
        elif not self.seems_independent:
            self.stopped_by = self.rules.met(self.iterations)
        if self.stopped_by:
            self._length = buffer.n
            self.replications.append(Replication(buffer.n, buffer.quantile(), 0.0, 0))
            self.buffer = ZoomBuffer(self.level, buffer.lower, buffer.upper, tied=buffer.tied)
            return
        if self.capacity - buffer.held < tuning.free * self.capacity:
            if self.capacity + tuning.growth > tuning.max_buffer:
                self.failure = "full"
                return
            self.capacity += tuning.growth
        p = float(self.level)
        share = min(1.0, p + self.delta) - max(0.0, p - self.delta)
        # Ties take no space, so there an iteration lasts as long as it would without them.
        lasts = max(self.capacity / share, buffer.n / tuning.shrink)
        self._length = math.ceil(lasts * (1 if buffer.tied else _PATIENCE))

    def _iteration(self) -> Iteration:
        """Record the estimate now, and how this iteration's values differ from earlier ones."""
        buffer = self.buffer
        n, below, above, low, high = self._before
        new = buffer.n - n
        return Iteration(
            buffer.n,
            buffer.quantile(),
            self.delta,
            new_extreme=buffer.low < low or buffer.high > high,
            below_shift=(buffer.below - below) / new - below / max(1, n),
            above_shift=(buffer.above - above) / new - above / max(1, n),
        )

    def _replication(self) -> Replication:
        """Record a replication's estimate, and how far in rank the earlier estimates miss it."""
        buffer = self.buffer
        expected = min(buffer.upper, max(buffer.lower, centre(self.replications)))
        less, through = (count / buffer.n for count in buffer.counts(expected))
        p = float(self.level)
        clamp = self._tuning.outliers == "clamp"
        estimate = buffer.quantile() if clamp else buffer.extrapolated()
        return Replication(buffer.n, estimate, max(less - p, p - through, 0.0), buffer.side)

    def _end_replication(self) -> None:
        """Close a replication and start the next, or restart if several missed the band."""
        buffer = self.buffer
        self.replications.append(self._replication())
        sides = sum(each.side for each in self.replications[-_OUTLIERS_TO_RESTART:])
        if abs(sides) == _OUTLIERS_TO_RESTART:
            self._recover()
            return
        lower, upper = buffer.lower, buffer.upper
        if len(self.replications) % _REPLICATIONS_A_DOUBLING == 0:
            self._length *= 2
            middle = centre(self.replications)
            if 2 * buffer.held > self.capacity and not buffer.tied and math.isfinite(middle):
                # Twice the length scatters √2 times less.
                lower, upper = (middle + (b - middle) / math.sqrt(2) for b in (lower, upper))
        self.buffer = ZoomBuffer(self.level, lower, upper, tied=buffer.tied)

    def _recover(self) -> None:
        """Start again with a larger buffer, since the quantile has left this one."""
        tuning, buffer = self._tuning, self.buffer
        if self.restarts >= tuning.restarts:
            self.failure = "escaped"
            return
        self.restarts += 1
        left_by, known = (
            (buffer.upper, tuning.upper) if buffer.side > 0 else (buffer.lower, tuning.lower)
        )
        self.bounds_were_wrong |= left_by == known
        self._start(min(2 * self._first_capacity, tuning.max_buffer))
