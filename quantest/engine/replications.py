"""Follows a stream's replications, so that a check falls between two of them and not inside one."""

from time import monotonic
from typing import NamedTuple

from quantest.core.batch import Batch, Replications

# How long a run that could stop waits for its first start to end. The seconds are for a slow one.
_FIRST_START_ROWS, _FIRST_START_SECONDS = 100_000, 20.0
_STALLED = 3  # A stream that has grown so many times since its last new label has no more.
_PLENTY = 2000  # A group or column that is in few of so many replications will stay so.


class _Deadline(NamedTuple):
    """The end of a wait, at so many rows or at this time, whichever comes first."""

    rows: int
    clock: float


class ReplicationWatch:
    """Counts the replications that have begun. Each method is told how many ``rows`` have come.

    Checks wait for the end of a call or start only if the method ``uses_replications``.
    """

    def __init__(self, *, uses_replications: bool) -> None:
        self.count = 0
        self.are_labelled = False  # Rows name their replication, so they may come in any order.
        self._uses_replications = uses_replications
        self._newest_at = 0  # The row where the last of them began
        self._unfinished: int | None = None  # The number of the start that is under way
        self._deadline: _Deadline | None = None

    @property
    def calls(self) -> int:
        """How many calls or starts have begun, where they are the replications."""
        return 0 if self.are_labelled else self.count

    @property
    def _in_first_start(self) -> bool:
        return self._unfinished == 0

    def expects_more(self, rows: int) -> bool:
        """Say whether a series that has few replications is likely to get more."""
        stalled = self.are_labelled and rows > max(_FIRST_START_ROWS, _STALLED * self._newest_at)
        return not (self._in_first_start or stalled or self.count > _PLENTY)

    def holds_check(self, rows: int) -> bool:
        """Say whether a check that is due must wait for the end of the start that is under way.

        The opening of a start is not typical of it. But the first start may never end.
        """
        if not self._in_first_start:
            return self._unfinished is not None
        deadline = self._deadline
        return deadline is not None and rows < deadline.rows and monotonic() < deadline.clock

    def wait_for_first_start(self, rows: int) -> bool:
        """Put off stopping until a command's or generator's first run ends, or a deadline passes.

        Only its end shows that its runs are replications. Return False if there is no such run to
        wait for, or the wait has begun before.
        """
        if not self._in_first_start or self._deadline is not None:
            return False
        self._deadline = _Deadline(rows + _FIRST_START_ROWS, monotonic() + _FIRST_START_SECONDS)
        return True

    def cut(
        self, batch: Batch, rows: int, check: float, limit: float
    ) -> tuple[Batch, Batch | None]:
        """Split a batch into what leads up to the next check, and the rest if there is any."""
        calls, rest = batch.replications, None
        if calls is None or calls.names is not None or not self._uses_replications:
            calls, limit = None, min(check, limit)
        elif calls.unfinished and not _last_number(calls):
            waits = self._deadline if rows >= check else None
            limit = min(limit, waits.rows if waits else check)
        elif not calls.unfinished and batch.rows and rows + batch.rows > check:
            longest = max(calls.numbers.values(), key=len)
            at_check = int(longest[max(0, int(check) - rows - 1)])
            if at_check < _last_number(calls):
                batch, rest = batch.split_before(at_check + 1)
        if batch.rows and rows + batch.rows > limit:
            batch, rest = batch.split(int(limit) - rows)
        if calls is not None:
            self._unfinished = _last_number(calls) if calls.unfinished else None
        return batch, rest

    def note(self, replications: Replications, rows: int) -> None:
        """Count the replications of a batch that follows so many rows."""
        self.are_labelled = replications.names is not None
        numbers = max(replications.numbers.values(), key=len)
        newest = int(numbers.argmax()) if self.are_labelled else -1
        if numbers[newest] >= self.count:
            self.count, self._newest_at = int(numbers[newest]) + 1, rows + newest


def _last_number(replications: Replications) -> int:
    return max((int(each[-1]) for each in replications.numbers.values() if each.size), default=0)
