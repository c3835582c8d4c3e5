"""``--chains``: independent copies of one endless source, interleaved row by row."""

import time
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantest.core.batch import Batch, Replications
from quantest.core.halting import check_halt
from quantest.diagnostics import Diagnostic, DiagnosticLog
from quantest.errors import QuantestError, SourceError
from quantest.sources.base import Source
from quantest.sources.parallel.pool import OrderedQueue, Pool
from quantest.sources.producer import create_groups, list_group_keys
from quantest.sources.runtime.loader import Target

_MAX_TASK_ROWS = 1 << 16
_MAX_TASK_SECONDS = 0.05
_TASKS_PER_DOUBLING = 16  # A task's rows are lost if the run ends while it waits for another chain.

type _ChainOutput = Batch | QuantestError | None  # None is the end of the chain.


@dataclass
class ChainJob:
    """Creates each chain with ``open_chain(index, diagnostics)``, and advances it in a worker."""

    label: str
    target: Target | None
    open_chain: Callable[[int, DiagnosticLog], Source]
    _diagnostics: DiagnosticLog = field(default_factory=DiagnosticLog)
    _chains: dict[int, Iterator[Batch]] = field(default_factory=dict)
    _row_counts: defaultdict[int, int] = field(default_factory=lambda: defaultdict(int))

    def run_task(
        self, task: tuple[int, int], _: Any
    ) -> tuple[list[_ChainOutput], list[Diagnostic]]:
        """Draw the next rows of a chain. ``task`` is its index, and the number of earlier tasks."""
        index, step = task
        if not step:
            self._chains[index] = self.open_chain(index, self._diagnostics).read_batches()
        if index not in self._chains:
            raise SourceError(f"A worker died, and its chains of {self.label} with it.")
        outputs: list[_ChainOutput] = []
        deadline, row_count = time.monotonic() + _MAX_TASK_SECONDS, self._row_counts[index]
        row_limit = row_count + min(_MAX_TASK_ROWS, row_count // _TASKS_PER_DOUBLING)
        try:
            while time.monotonic() < deadline and self._row_counts[index] <= row_limit:
                batch = next(self._chains[index])
                outputs.append(batch.copy())
                self._row_counts[index] += batch.rows
        except StopIteration:
            outputs.append(None)
        except QuantestError as error:
            outputs.append(error)
        return outputs, list(self._diagnostics)


class ChainSource(Source):
    """Draws ``chain_count`` chains in step, in this process or in ``worker_count`` workers."""

    live = True

    def __init__(self, job: ChainJob, chain_count: int, worker_count: int) -> None:
        self.diagnostics = DiagnosticLog()
        self._chains = [job.open_chain(index, self.diagnostics) for index in range(chain_count)]
        self.label, self.fast, self.paired = job.label, self._chains[0].fast, self._chains[0].paired
        self._job, self._worker_count = job, min(worker_count, chain_count)

    def read_batches(self) -> Generator[Batch]:
        """Yield the chains' rows in step, as many at a time as the slowest chain has ready."""
        names = [f"chain {index + 1}" for index in range(len(self._chains))]
        with ExitStack() as stack:
            chains = dict(enumerate(self._start_chains(stack)))
            pending, started = dict.fromkeys(chains, Batch()), set[int]()
            while chains:
                for index in [index for index in chains if not pending[index].rows]:
                    check_halt()  # Each chain may wait for a heartbeat.
                    if (batch := next(chains[index], None)) is None:
                        if index not in started:
                            raise SourceError(f"Chain {index + 1} of {self.label} gave no values.")
                        del chains[index], pending[index]
                    elif batch.rows:
                        started.add(index)
                        pending[index] = batch.copy()
                row_count = min((batch.rows for batch in pending.values()), default=0)
                ready = {}
                for index in chains if row_count else ():
                    ready[index], pending[index] = pending[index].split(row_count)
                yield _interleave_chains(ready, names) if ready else Batch()

    def _start_chains(self, stack: ExitStack) -> list[Iterator[Batch]]:
        if self._worker_count == 1:
            return [stack.enter_context(closing(chain.read_batches())) for chain in self._chains]
        from quantest.sources.parallel.subprocesses import open_subprocess_pool

        # A chain must stay in one worker, so each worker is a pool of its own.
        pools = [
            stack.enter_context(open_subprocess_pool(self._job, 1))
            for _ in range(self._worker_count)
        ]
        return [self._receive_chain(i, pools[i % len(pools)]) for i in range(len(self._chains))]

    def _receive_chain(self, index: int, pool: Pool) -> Iterator[Batch]:
        steps = count()
        queue = OrderedQueue(pool, self.label, lambda: (index, next(steps)))
        while True:
            outputs, diagnostics = result[1] if (result := queue.poll()) else ([Batch()], [])
            for key, diagnostic in enumerate(diagnostics):
                self.diagnostics.report(diagnostic, key)
            for output in outputs:
                if output is None:
                    return
                if isinstance(output, QuantestError):
                    raise output
                yield output


def _interleave_arrays(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Take one element from each array in turn, or concatenate arrays of unequal lengths."""
    has_equal_lengths = len({array.size for array in arrays}) == 1
    return np.stack(arrays, axis=1).ravel() if has_equal_lengths else np.concatenate(arrays)


def _interleave_chains(chains: dict[int, Batch], names: Sequence[str]) -> Batch:
    """Join one batch of each chain, with the chain's index as its replication number."""
    batches, columns, numbers, failed = list(chains.values()), {}, {}, {}
    for name in dict.fromkeys(name for batch in batches for name in batch.columns):
        arrays = {i: batch.columns[name] for i, batch in chains.items() if name in batch.columns}
        columns[name] = _interleave_arrays(list(arrays.values()))
        numbers[name] = _interleave_arrays([np.full(v.size, i) for i, v in arrays.items()])
        if any(name in batch.failed for batch in batches):
            marks = [chains[i].failed.get(name, np.full(v.size, False)) for i, v in arrays.items()]
            failed[name] = _interleave_arrays(marks)
    extras = {n: _interleave_arrays([b.extras[n] for b in batches]) for n in batches[0].extras}
    key_codes: dict[Any, int] = {}
    codes = [
        np.take([key_codes.setdefault(key, len(key_codes)) for key in list_group_keys(g)], g.codes)
        for batch in batches
        if (g := batch.groups)
    ]
    groups = create_groups(_interleave_arrays(codes), list(key_codes)) if codes else None
    info = batches[0].info
    if any(info.get(k, other).unit != other.unit for b in batches for k, other in b.info.items()):
        raise SourceError("The chains print different units. Name one with --unit.")
    return Batch(columns, extras, groups, Replications(numbers, names=names), failed, info)
