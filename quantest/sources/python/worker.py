"""A worker's side of drawing from a Python sampler."""

import math
import os
import socket
import threading
import time
from collections.abc import Callable, Generator
from contextlib import closing
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

from quantest.core.batch import Condensed
from quantest.core.condensing import Condenser
from quantest.core.schedule import Cursor
from quantest.core.source_options import DrawOptions, Selection
from quantest.errors import QuantestError
from quantest.reading.values.table_selector import TableSelector
from quantest.reading.values.tables import Table, copy_table
from quantest.sources.producer import Profile
from quantest.sources.python.buffering import FailedCall
from quantest.sources.python.conventions import BatchDrawer
from quantest.sources.python.sampler import Sampler
from quantest.sources.runtime.global_state import GlobalState, serialize_random_states
from quantest.sources.runtime.loader import Target
from quantest.sources.runtime.printing import redirect_prints
from quantest.sources.seeding import seed_batch

type _IndexedTable = tuple[int, Table | FailedCall, bool]  # Its batch, and whether it ends that


@dataclass(frozen=True)
class Task:
    """Requests the batches from ``cursor`` up to ``end``, or their summary by ``condenser``."""

    cursor: Cursor
    end: Cursor
    profile: Profile
    condenser: Condenser | None = None


@dataclass
class TaskResult:
    """A task's ``tables`` or their ``summary``, and any ``error`` that came after those."""

    worker_id: str
    profile: Profile
    tables: list[_IndexedTable] = field(default_factory=list)
    summary: Condensed | None = None
    error: QuantestError | None = None
    seconds: float = 0.0


class SamplerJob:
    """Draws the batches of the sampler ``target`` in a worker."""

    def __init__(
        self, target: Target, selection: Selection, drawing: DrawOptions, tolerates_failures: bool
    ) -> None:
        self.label, self._selection, self._tolerates_failures = (
            target.label,
            selection,
            tolerates_failures,
        )
        self.target: Target = target
        self._drawing = replace(drawing, executor=None)
        self._uses_globals: bool | None = None

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self.target, self._drawing)

    @cached_property
    def _shared_state(self) -> GlobalState:
        return GlobalState(self.target.scope)

    def run_task(self, task: Task, is_cancelled: Callable[[], bool]) -> TaskResult:
        """Draw beside other threads, unless the sampler uses the global random states.

        The first task finds that out. One that uses them later is drawn again, alone.
        """
        if self._uses_globals in (None, True):
            with closing(GlobalState(self.target.scope)) as state, state.acquire(math.inf):
                if self._uses_globals in (None, True):  # Another thread may have found out by now.
                    result = self._draw_task(task, is_cancelled, seeds_globals=True)
                    # Seeding them again changes them only if the last batch drew from them.
                    fingerprint = serialize_random_states()
                    seed_batch(self._drawing.seed, task.end.index - 1)
                    is_process = threading.current_thread() is threading.main_thread()
                    has_drawn = fingerprint != serialize_random_states()
                    self._uses_globals = self._uses_globals or is_process or has_drawn
                    return result
        with closing(self._shared_state) as state, state.acquire(math.inf):
            fingerprint = serialize_random_states()
            result = self._draw_task(task, is_cancelled, seeds_globals=False)
            if serialize_random_states() == fingerprint:
                return result
        self._uses_globals = True
        return self.run_task(task, is_cancelled)

    def _draw_task(
        self, task: Task, is_cancelled: Callable[[], bool], *, seeds_globals: bool
    ) -> TaskResult:
        start = time.perf_counter()
        result = TaskResult(f"{socket.gethostname()}:{os.getpid()}", copy(task.profile))
        drawer = BatchDrawer(
            self._sampler,
            result.profile,
            self._drawing.seed,
            copy(task.cursor),
            self._tolerates_failures,
            seeds_globals=seeds_globals,
        )
        with redirect_prints(), closing(_iter_tables(drawer, task.end, is_cancelled)) as tables:
            try:
                if task.condenser is None:
                    for index, table, is_last in tables:
                        own_table = copy_table(table) if isinstance(table, dict) else table
                        result.tables.append((index, own_table, is_last))
                else:
                    selector = TableSelector(self._selection)
                    batches = (selector.select(t) for _, t, _ in tables if isinstance(t, dict))
                    summary = task.condenser.condense(batches)
                    # The unit of the values would depend on rows that this worker has not seen.
                    result.summary = None if selector.column_info else summary
            except QuantestError as error:
                result.error = error
        result.seconds = time.perf_counter() - start
        return result


def _iter_tables(
    drawer: BatchDrawer, end: Cursor, is_cancelled: Callable[[], bool]
) -> Generator[_IndexedTable]:
    while drawer.cursor.index < end.index:
        for table, is_last in drawer.draw():
            yield drawer.cursor.index, table, is_last
            if is_cancelled():
                raise QuantestError("The task was cancelled.")
        drawer.cursor.advance()
