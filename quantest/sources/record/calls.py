"""The boundaries between the calls of a sampler of sequences, among a record's rows."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from quantest.core.batch import Replications
from quantest.sources.producer import BatchPart
from quantest.sources.record.storage import Entry

_SINGLE_CALL_BATCHES = 128  # So many batches come before the first that has two calls.


def describe_calls(part: BatchPart) -> dict[str, Any]:
    """Return for a marker how many values each call gave each column, if there were several."""
    if part.call_count < 2 or part.batch.replications is None:
        return {}
    numbers = part.batch.replications.numbers.items()
    return {"calls": {n: np.bincount(c, minlength=part.call_count).tolist() for n, c in numbers}}


def drop_leading_rows(part: BatchPart, row_count: int) -> BatchPart:
    """Drop the first ``row_count`` rows of ``part``, which are whole calls if it numbers those."""
    if not (part.call_count and part.batch.replications):
        return part._replace(batch=part.batch.split(row_count)[1])
    longest = max(part.batch.replications.numbers.values(), key=len, default=np.arange(0))
    dropped = int(longest[row_count - 1]) + 1 if row_count <= longest.size else part.call_count
    rest: Any = part.batch.split_before(dropped)[1]
    numbers = {name: calls - dropped for name, calls in rest.replications.numbers.items()}
    batch = replace(rest, replications=Replications(numbers))
    return part._replace(batch=batch, call_count=part.call_count - dropped)


@dataclass
class CallSplitter:
    """Restores the call numbers of recorded rows.

    The first release did not record the lengths of calls. They are inferred from ``lengths``, those
    of the first entries, if these are all equal.
    """

    lengths: set[int] = field(default_factory=set)

    def add_entry(self, entry: Entry) -> None:
        if entry.batch_index < _SINGLE_CALL_BATCHES and entry.row_count:
            self.lengths.add(entry.row_count)

    def assign_calls(self, part: BatchPart, recorded: dict[str, list[int]] | None) -> BatchPart:
        """Number the calls in ``part``, by their ``recorded`` lengths or else the usual length."""
        columns = part.batch.columns
        count = max(1, part.batch.rows // min(self.lengths)) if len(self.lengths) == 1 else 1
        if any(values.size % count for values in columns.values()):
            count = 1
        lengths = recorded or {name: [v.size // count] * count for name, v in columns.items()}
        numbers = {name: np.arange(len(lengths[name])).repeat(lengths[name]) for name in columns}
        batch = replace(part.batch, replications=Replications(numbers))
        return part._replace(batch=batch, call_count=max(map(len, lengths.values()), default=1))
