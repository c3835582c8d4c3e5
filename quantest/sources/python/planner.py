"""Groups the batches of a Python sampler into tasks for workers.

Timing decides how many batches make a task, but never what a batch holds.
"""

import math
from copy import copy

from quantest.core.condensing import Condensing
from quantest.core.schedule import Cursor
from quantest.reading.values.tables import count_rows
from quantest.sources.parallel.pool import Pool
from quantest.sources.producer import Producer
from quantest.sources.python.worker import Task, TaskResult

# A raw task returns every row, and a reduced task only a summary.
_RAW_TASK_SECONDS = 0.05  # About 100 times the cost of sending a task
_MAX_RAW_VALUES = 1 << 17  # So that a result stays near 1 MB
_REDUCED_TASK_SECONDS = 2.0  # So that the progress display still moves
_MIN_REDUCED_TASKS = 16  # Each holds at most this fraction of the rows so far.
_MAX_WIDE_BATCH_SIZE = 1 << 15  # Below it, wide and narrow samplers have the same batch sizes.


class TaskPlanner:
    """Sizes each task by the duration and the size of earlier ones.

    If ``awaits_profile``, the first successful call may change how later batches are drawn.
    ``reduction`` is None if every task must be raw.
    """

    def __init__(
        self,
        producer: Producer,
        pool: Pool,
        first_index: int,
        row_limit: float,
        reduction: Condensing | None,
        *,
        awaits_profile: bool,
    ) -> None:
        self._producer, self._pool, self._row_limit = producer, pool, row_limit
        self._reduction, self._awaits_profile = reduction, awaits_profile
        self._has_profile = first_index > 0 and not producer.profile.pending
        self._next = self._received = producer.create_cursor(first_index)
        # Totals of the results so far
        self._row_count = self._value_count = self._requested_count = 0
        self._rows_per_second = 0.0

    def plan_task(self) -> Task | None:
        """Return the next task, or None if it must wait for the results of earlier ones."""
        cursor, worker_count = self._next, self._pool.count_workers()
        outstanding_batches = cursor.index - self._received.index
        needs_profile = self._awaits_profile or cursor.size >= _MAX_WIDE_BATCH_SIZE
        if outstanding_batches and (
            (needs_profile and not self._has_profile)
            or self._count_missing_rows() <= 0
            or cursor.index >= (self._producer.drawing.replications or math.inf)
        ):
            return None
        # With more workers each gets a smaller share, or a check would wait for one task.
        share, condenser = cursor.planned // (4 * worker_count), None
        if self._reduction and self._row_count == self._requested_count:
            end = self._find_end(
                min(share, cursor.planned // _MIN_REDUCED_TASKS),
                self._reduction.room(cursor.planned),
                _REDUCED_TASK_SECONDS * self._rows_per_second,
            )
            condenser = self._reduction.offer(cursor.planned, end.planned - cursor.planned)
        if condenser is None:
            if cursor.size > _MAX_RAW_VALUES and outstanding_batches > worker_count:
                return None  # Results this large must not accumulate.
            max_rows = _MAX_RAW_VALUES * self._requested_count / max(1, self._value_count)
            end = self._find_end(share, max_rows, _RAW_TASK_SECONDS * self._rows_per_second)
        self._next = end
        return Task(cursor, end, self._producer.profile, condenser)

    def update_profile(self, result: TaskResult) -> None:
        """Take the profile from the earliest results, and with it the schedule of batch sizes."""
        if not self._has_profile:
            self._producer.profile, self._has_profile = result.profile, not result.profile.pending
            self._next = self._producer.create_cursor(self._next.index)
        if self._producer.profile.sequences:
            self._reduction = None

    def add_result(self, task: Task, result: TaskResult, row_count: int) -> None:
        """Count a finished task, from which ``row_count`` rows were selected."""
        requested_count = task.end.planned - task.cursor.planned
        self._received = self._next if task.end.index == self._next.index else task.end
        self._row_count += row_count
        self._requested_count += requested_count
        sizes = (count_rows(t) * len(t) for _, t, _ in result.tables if isinstance(t, dict))
        self._value_count += row_count if result.summary else sum(sizes)
        self._rows_per_second = requested_count / max(result.seconds, 1e-6)

    def disable_reduction(self) -> None:
        """Plan raw tasks again, from the first batch that has not been received."""
        self._reduction, self._next = None, self._received

    def _count_missing_rows(self) -> float:
        """Return how many more rows to request, allowing for the share that is filtered out."""
        rows_per_request = self._row_count / self._requested_count if self._row_count else 1
        outstanding_rows = self._next.planned - self._received.planned
        return (self._row_limit - self._row_count) / rows_per_request - outstanding_rows

    def _find_end(self, *row_limits: float) -> Cursor:
        """Return the end of a task of at least one batch, and else within all ``row_limits``."""
        end = copy(self._next)
        max_planned = end.planned + min(self._count_missing_rows(), *row_limits)
        end.advance()
        while end.planned + end.size <= max_planned:
            end.advance()
        return end
