"""Compares the first rows of samples that should be independent.

Equal values prove nothing, since a sampler may be constant or discrete. Equal values in the same
order do: for any distribution, all orders of independent values are equally probable.
"""

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from quantest.core.batch import Batch

CONCLUSIVE_BITS = 40  # Independent samples give this much evidence once in 10^12 runs.
SEED_HINT = (
    "If it fixes its own seed, let quantest set that: a Python sampler can take rng or seed, and "
    "a command {seed} or QUANTEST_SEED."
)
_MAX_BITS_PER_CHANGE = 3  # Sorted or autocorrelated values have far fewer probable orders.
_VALUE_BYTES = 8


@dataclass
class Prefix:
    """The first ``max_rows`` rows of one sample, as the bytes of each column."""

    max_rows: int = 256
    columns: dict[str, bytes] = field(default_factory=dict)

    @property
    def row_count(self) -> int:
        return max(map(len, self.columns.values()), default=0) // _VALUE_BYTES

    def extend(self, batch: Batch) -> None:
        """Append the rows of ``batch``, with its extras: a histogram varies only in its counts."""
        for name, values in {**batch.extras, **batch.columns}.items():
            data = self.columns.get(name, b"")
            added = values[: self.max_rows - len(data) // _VALUE_BYTES]
            # A record keeps only one bit pattern of NaN.
            self.columns[name] = data + np.where(np.isnan(added), np.nan, added).tobytes()

    def drop_counters(self) -> Prefix:
        """Drop the monotonic columns, if others remain: copies may differ in an ID or a clock."""
        varied = {name: data for name, data in self.columns.items() if all(_count_changes(data))}
        return Prefix(self.max_rows, varied or self.columns)

    def starts_with(self, other: Prefix) -> bool:
        """Return whether this has every column of ``other``, and their shared rows are equal."""
        return other.columns.keys() <= self.columns.keys() and all(
            data.startswith(self.columns[name][: len(data)]) for name, data in other.columns.items()
        )

    def measure_match(self, other: Prefix) -> float | None:
        """Return the evidence in bits that ``other`` is a copy, or None if a shared row differs."""
        if len(self.columns) != len(other.columns) or not self.starts_with(other):
            return None
        shared = [data[: len(other.columns[name])] for name, data in self.columns.items()]
        return max((_measure_order_bits(data, len(shared)) for data in shared), default=0.0)


def _count_changes(data: bytes) -> tuple[int, int]:
    """Count the rises and the falls between consecutive values of a column."""
    values = np.frombuffer(data)
    return int((values[1:] > values[:-1]).sum()), int((values[1:] < values[:-1]).sum())


def _measure_order_bits(data: bytes, column_count: int) -> float:
    """Return log2 of the number of orders that a column's values could have come in."""
    values = np.frombuffer(data)
    values = values[~np.isnan(values)]
    rises, falls = _count_changes(values.tobytes())
    if not (rises + falls if column_count == 1 else rises and falls):
        return 0.0  # A constant, or a counter beside the real output
    tie_counts = np.unique(values, return_counts=True)[1]
    log_orders = math.lgamma(values.size + 1) - sum(map(math.lgamma, tie_counts + 1))
    return min(log_orders / math.log(2), float(_MAX_BITS_PER_CHANGE * (rises + falls)))


class DuplicateDetector(defaultdict[Hashable, Prefix]):
    """The prefixes of several samples, by key."""

    def __init__(self) -> None:
        super().__init__(Prefix)

    def find_copies(self) -> list[tuple[Hashable, Hashable]]:
        """List the keys of each sample that is conclusively a copy, and of its original.

        If all samples match, their evidence adds up. Otherwise each match needs enough alone.
        """
        prefixes = {key: prefix.drop_counters() for key, prefix in self.items()}
        ordered = sorted(self, key=lambda key: sorted(prefixes[key].columns.items()))
        evidence = {(a, b): prefixes[a].measure_match(prefixes[b]) for a, b in pairwise(ordered)}
        matches = {pair: bits for pair, bits in evidence.items() if bits is not None}
        if len(matches) == len(evidence) and sum(matches.values()) >= CONCLUSIVE_BITS:
            return list(matches)
        return [pair for pair, bits in matches.items() if bits >= CONCLUSIVE_BITS]
