"""Draws from a Python sampler, in this process or in workers."""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from copy import copy
from itertools import starmap
from typing import Any

from quantest.core.batch import Batch
from quantest.core.condensing import Condensing
from quantest.core.halting import interruptible
from quantest.core.source_options import DrawOptions, ReadOptions, Selection, parallel_flag
from quantest.diagnostics import DiagnosticLog
from quantest.errors import SourceError, UsageError
from quantest.reading.values.table_selector import TableSelector
from quantest.reading.values.tables import JoinedCalls, Table, count_rows
from quantest.sources import empty_limit
from quantest.sources.duplicates.detector import DuplicateDetector
from quantest.sources.producer import HEARTBEAT, BatchPart, Parts, Producer, Profile
from quantest.sources.python.buffering import FailedCall
from quantest.sources.python.conventions import BatchDrawer
from quantest.sources.python.sampler import Sampler
from quantest.sources.runtime.exit_guard import guard_process_exit
from quantest.sources.runtime.global_state import LOCK_TIMEOUT_SECONDS, GlobalState
from quantest.sources.runtime.loader import Target
from quantest.sources.runtime.printing import redirect_prints
from quantest.sources.seeding import Randomness
from quantest.warning_codes import WarningCode

_SHORT_LOCK_TIMEOUT_SECONDS = 1.0  # For a sampler that needs neither global states nor imports
_MIN_COMPARED_TASKS = 5  # Workers may choose the same of a few scenarios at first.


class PythonProducer(Producer):
    """Draws the batches of the Python sampler ``target``."""

    def __init__(
        self,
        target: Target,
        selection: Selection,
        reading: ReadOptions,
        drawing: DrawOptions,
        diagnostics: DiagnosticLog,
    ) -> None:
        self._target, self._sampler = target, Sampler(target, drawing)
        signature = self._sampler.signature
        self._initial_profile = Profile(vectorised=signature.size is not None)
        super().__init__(target.label, selection, reading, drawing, diagnostics)
        self.profile, self._state = copy(self._initial_profile), GlobalState(target.scope)
        self.is_continuing, self.takes_seed = self._sampler.is_continuing, signature.seed
        self.can_be_steered = bool(signature.rng) and not (self.is_continuing or drawing.measure)
        if drawing.is_chain and self._sampler.is_iterable:
            raise UsageError(
                f"{self.label} is an iterator, which cannot be copied. Name what creates it."
            )
        if self.is_continuing and (flag := parallel_flag(drawing)):
            raise UsageError(
                f"{self.label} is one continuing process, which cannot be split among workers. "
                f"Drop {flag}, run copies of it with --chains, or name a function that returns one "
                "independent run a call."
            )

    def iter_parts(
        self, first_index: int, row_limit: float, reduction: Condensing | None = None
    ) -> Parts:
        if not first_index:  # Batch 0 must be called as it was the first time.
            self.profile = copy(self._initial_profile)
        self._selector = TableSelector(
            self.selection,
            self.known_columns if first_index else (),
            label=self.label,
            options=self.reading,
            diagnostics=self.diagnostics,
        )
        hint = "Check --where." if self.selection.where else "Check what it returns."
        self._empty_limit = empty_limit.EmptySourceLimit(self.label, hint)
        with guard_process_exit("A sampler" if self.drawing.is_compared else self.label):
            if parallel_flag(self.drawing):
                yield from self._draw_in_workers(first_index, row_limit, reduction)
            else:
                yield from self._draw_in_process(first_index, row_limit)

    def get_identity(self) -> dict[str, Any]:
        from quantest.sources.record.fingerprints import compute_value_fingerprint, strip_directory

        args = {
            name: compute_value_fingerprint(value)
            for name, value in sorted(self.drawing.args.items())
        }
        return {"sampler": strip_directory(self.label), "args": args}

    def compute_code_fingerprint(self) -> str:
        from quantest.sources.record.fingerprints import compute_code_fingerprint

        with closing(self._state), self._state.acquire():
            return compute_code_fingerprint(self._target.value)

    def _create_part(self, index: int, table: Table | FailedCall, is_last: bool) -> BatchPart:
        """Select the rows and columns of ``table``, and count it towards the empty limit."""
        if isinstance(table, FailedCall):
            return BatchPart(index, Batch(), is_last, failure=table.message)
        batch = self._selector.select(table)
        self.undecided_columns = self._selector.undecided_columns
        work = empty_limit.BATCH_WORK if is_last else empty_limit.OUTPUT_WORK
        self._empty_limit.update(work + count_rows(table) * empty_limit.OUTPUT_WORK, batch.rows)
        return BatchPart(
            index, batch, is_last, table.calls if isinstance(table, JoinedCalls) else 0
        )

    @contextmanager
    def _enter_sampler(self) -> Iterator[bool]:
        """Set up the sampler's global state and output, and yield whether it may be seeded."""
        takes_generator = self._sampler.takes_generator
        is_independent = takes_generator and not self._target.recipe
        timeout = _SHORT_LOCK_TIMEOUT_SECONDS if is_independent else LOCK_TIMEOUT_SECONDS
        with self._state.acquire(timeout) as is_acquired, redirect_prints(), interruptible():
            if not (is_acquired or takes_generator):
                self.report(WarningCode.UNSEEDED, "busy")
            yield is_acquired

    def _draw_in_process(self, first_index: int, row_limit: float) -> Parts:
        """Draw batch after batch. A continuing process has only batch 0."""
        cursor, tolerates_failures = self.create_cursor(first_index), bool(self.reading.failed)
        with closing(self._state):
            while not (self.is_continuing and cursor.index):
                drawer = BatchDrawer(
                    self._sampler,
                    self.profile,
                    self.drawing.seed,
                    cursor,
                    tolerates_failures,
                    self.report,
                    row_limit,
                )
                tables, is_last = drawer.draw(), False
                is_learning = not cursor.index or self.profile.pending
                try:
                    while not is_last:
                        with self._enter_sampler() as drawer.seeds_globals:
                            table, is_last = next(tables)
                        part = self._create_part(cursor.index, table, is_last)
                        row_limit -= part.batch.rows or part.failure is not None
                        yield part
                finally:
                    if not is_last:  # A generator's own cleanup may print, or fail.
                        with self._state.acquire(timeout=0), redirect_prints():
                            tables.close()
                cursor.advance()
                if is_learning:
                    cursor = self.create_cursor(cursor.index)

    def _draw_in_workers(
        self, first_index: int, row_limit: float, reduction: Condensing | None
    ) -> Parts:
        """Yield the batches in order, as the workers draw them."""
        from quantest.sources.parallel import open_pool
        from quantest.sources.parallel.pool import OrderedQueue
        from quantest.sources.python.planner import TaskPlanner
        from quantest.sources.python.worker import SamplerJob

        sampler, tolerates_failures = self._sampler, bool(self.reading.failed)
        needs_rows = tolerates_failures or self.drawing.number_every_call
        if needs_rows or self.selection != Selection(self.selection.columns):
            reduction = None
        has_variants = sampler.has_ambiguous_size or len(sampler.list_argument_types()) > 1
        job = SamplerJob(self._target, self.selection, self.drawing, tolerates_failures)
        detector, task_count = DuplicateDetector(), 0
        with open_pool(job, self.drawing) as pool:
            planner = TaskPlanner(
                self,
                pool,
                first_index,
                row_limit,
                reduction,
                awaits_profile=has_variants or tolerates_failures,
            )
            queue = OrderedQueue(pool, self.label, planner.plan_task)
            while True:
                if (finished := queue.poll()) is None:
                    yield HEARTBEAT
                    continue
                task, result = finished
                planner.update_profile(result)
                if task.condenser is None:
                    parts: Iterable[BatchPart] = starmap(self._create_part, result.tables)
                elif result.summary and reduction and reduction.accepts(result.summary):
                    batch = Batch(condensed=result.summary)
                    parts = [BatchPart(task.cursor.index, batch, is_last=True)]
                else:  # Any error recurs in the raw task, after the rows that precede it.
                    queue.clear()
                    planner.disable_reduction()
                    continue
                row_count, task_count = 0, task_count + 1
                for part in parts:
                    if self.profile.randomness != Randomness.GIVEN:
                        self._check_workers_differ(detector, result.worker_id, part, task_count)
                    row_count += part.batch.rows or part.failure is not None
                    yield part
                if result.error is not None:
                    raise result.error
                planner.add_result(task, result, row_count)

    def _check_workers_differ(
        self, detector: DuplicateDetector, worker_id: str, part: BatchPart, task_count: int
    ) -> None:
        """Raise if all workers start with the same values, from copies of one generator."""
        prefix = detector[worker_id] if part.batch.columns else None
        if prefix is None or (
            prefix.row_count == prefix.max_rows and task_count > _MIN_COMPARED_TASKS
        ):
            return
        prefix.extend(part.batch)
        if (
            task_count >= _MIN_COMPARED_TASKS
            and 0 < len(detector.find_copies()) == len(detector) - 1
        ):
            raise SourceError(
                f"{self.label} repeats the same values in every worker: it fixes its own seed, or "
                "each worker has a copy of a generator that it keeps. Let it take an rng or seed "
                "argument and draw from that."
            )
