"""Numbers the calls or invocations of a live source as replications."""

from dataclasses import dataclass, replace

import numpy as np

from quantest.core.batch import Batch, Replications
from quantest.sources.producer import BatchPart, CallKind


@dataclass
class ReplicationCounter:
    """Numbers replications from 0, and drops those from ``limit`` on."""

    limit: float
    finished_count: int = 0

    def assign_numbers(self, part: BatchPart, kind: CallKind) -> Batch:
        """Return the batch of ``part`` with the replication number of each row."""
        batch, first = part.batch, self.finished_count
        is_one_call = kind in (CallKind.STREAM, CallKind.ARRAY)
        if is_one_call:
            numbers = {name: np.broadcast_to(first, v.size) for name, v in batch.columns.items()}
            self.finished_count += part.is_last
        elif batch.replications is not None:
            numbers = {name: first + calls for name, calls in batch.replications.numbers.items()}
            self.finished_count += part.call_count
        else:
            numbers = {name: first + np.arange(v.size) for name, v in batch.columns.items()}
            self.finished_count += batch.rows
        if not (batch.rows or part.is_last):
            return batch
        batch = replace(batch, replications=Replications(numbers, is_one_call and not part.is_last))
        return batch.split_before(int(self.limit))[0] if self.finished_count > self.limit else batch
