"""Probes a sampler and plans how to steer it, and then draws as any Python sampler is drawn."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import cache, partial
from typing import Any

import numpy as np

from quantest.core import schedule
from quantest.core.batch import RATIO, REPLICATION, RUN_END, Batch
from quantest.core.condensing import Condensing
from quantest.core.pilot import Pilot, Scheme
from quantest.core.source_options import Selection, parallel_flag
from quantest.errors import SourceError, UsageError
from quantest.reading.values.tables import Table
from quantest.sources.parallel import open_pool
from quantest.sources.parallel.pool import OrderedQueue
from quantest.sources.producer import BatchPart, Parts, Profile
from quantest.sources.python.producer import PythonProducer
from quantest.sources.python.sampler import Sampler
from quantest.sources.python.worker import SamplerJob, Task
from quantest.sources.runtime.exit_guard import guard_process_exit
from quantest.sources.seeding import Randomness, seed_batch
from quantest.sources.steering.evaluation import Chunk, Evaluator
from quantest.sources.steering.importance import Importance
from quantest.sources.steering.model import Model, ModelSpec
from quantest.sources.steering.planning import Planner
from quantest.sources.steering.sobol import Sobol
from quantest.sources.steering.splitting import Splitting

type Design = Importance | Splitting | Sobol

_PILOT_BATCH_INDEX = 1 << 62  # No batch has this index, so the pilot's seed is its own.
_MIN_BUDGET = 100  # The checks of a sampler and the smallest round of a search take 80 calls.
_EXTRAS = {Importance: (RATIO,), Splitting: (RATIO, RUN_END), Sobol: (REPLICATION,)}


class SteeredProducer(PythonProducer):
    """Runs a pilot before the first batch. Its calls are counted, but give no rows."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        assert self.drawing.steering is not None
        self._steering, self._columns = self.drawing.steering, self.selection.columns
        self._first_index = 0
        if not self.can_be_steered:
            cause = (
                "is one continuing process. Name a function that returns one number for a whole run"
                if self.is_continuing
                else "takes no rng. Give it a parameter rng, and draw from that"
            )
            raise UsageError(
                f"The {self._steering.method} method cannot steer {self.label}, which {cause}."
            )

    def iter_parts(
        self, first_index: int, row_limit: float, reduction: Condensing | None = None
    ) -> Parts:
        counted_calls = 0
        with closing(self._state), guard_process_exit(self.label), ExitStack() as stack:
            with self._enter_sampler() as seeds_globals:
                rng = seed_batch(self.drawing.seed, _PILOT_BATCH_INDEX, seeds_globals=seeds_globals)
            spec = ModelSpec(self._columns, self._sampler.signature.size)
            model = Model(self._sampler, spec, rng, self._enter_model)
            job = SamplerJob(self._target, Selection(), self.drawing, tolerates_failures=False)
            self._get_pool = cache(lambda: stack.enter_context(open_pool(job, self.drawing)))
            for pilot in stack.enter_context(closing(self._run_pilot(model))):
                new_calls, counted_calls = model.call_count - counted_calls, model.call_count
                yield BatchPart(0, Batch(spent=new_calls, pilot=pilot))
        yield from super().iter_parts(self._first_index, row_limit - counted_calls)

    @contextmanager
    def _enter_model(self) -> Iterator[None]:
        with self._sampler.convert_errors(), self._enter_sampler():
            yield

    def _run_chunks(self, chunks: Sequence[Chunk]) -> Iterator[Table | None]:
        """Evaluate ``chunks`` in this process, or in workers that start when first needed."""
        if not parallel_flag(self.drawing):
            for chunk in chunks:
                with self._enter_model():
                    table = chunk(self._sampler)
                yield table
            return
        start, end = self.create_cursor(0), self.create_cursor(1)
        tasks = (Task(start, end, Profile(steering=chunk)) for chunk in chunks)
        queue = OrderedQueue(self._get_pool(), self.label, lambda: next(tasks, None))
        for _ in chunks:
            while (finished := queue.poll()) is None:
                yield None
            if finished[1].error is not None:
                raise finished[1].error
            [(_, table, _)] = finished[1].tables
            yield table

    def _run_pilot(self, model: Model) -> Generator[Pilot | None]:
        """Choose the design and set the profile. Yield None now and then, and at last any pilot."""
        steering, pilot = self._steering, None
        if (steering.budget or _MIN_BUDGET) < _MIN_BUDGET:
            raise SourceError(
                f"The rare method gives no result from under {_MIN_BUDGET} values, since its "
                "pilot takes them. Allow more: a far tail takes 1,000 to 3,000."
            )
        columns = model.probe()
        # The search for a proposal verifies values in the tail anyway, and has a tight budget.
        if not steering.tails or steering.scheme == Scheme.SPLITTING:
            model.probe_ties(columns)
        design: Design = Sobol()
        if steering.tails:
            model.get_single_column(columns)
            yield None
            planner = Planner(model, Evaluator(model, self._run_chunks), steering, self.report)
            design, pilot = yield from planner.plan()
        is_vectorised = not isinstance(design, Splitting)
        if isinstance(design, Importance) and not model.spec.size_name:
            # Batches of single calls stay small, so that a costly model is stopped soon. The
            # smallest are skipped, since each would cost as much as a quick model does.
            is_vectorised, cursor = False, schedule.Cursor(schedule.CALLS, self.drawing.batch_size)
            while cursor.planned + cursor.size <= model.call_count:
                cursor.advance()
            self._first_index = cursor.index
            design.end_row += cursor.planned
        self.selection = Selection(extras=_EXTRAS[type(design)])
        self.profile = self._initial_profile = Profile(
            vectorised=is_vectorised,
            wide=True,
            sequences=isinstance(design, Splitting),
            randomness=Randomness.GIVEN,
            steering=partial(_draw_steered_batch, design, model.spec),
        )
        yield pilot


def _draw_steered_batch(
    design: Design, spec: ModelSpec, sampler: Sampler, rng: np.random.Generator, *batch: int
) -> Table:
    """Draw by ``design``. ``batch`` is the run's seed, the first row and the size."""
    return design.draw_batch(Model(sampler, spec, rng), *batch)
