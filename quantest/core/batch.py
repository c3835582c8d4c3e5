"""The batch: some consecutive rows, as every source yields them."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from quantest.core.arrays import Bools, Floats, Ints
from quantest.core.column_info import ColumnInfoTable
from quantest.core.pilot import Pilot

LONE_COLUMN = "value"
MAX_GROUPS = 1000  # More is most likely an identifier that was named by mistake.
MAX_NAMED_REPLICATIONS = 1 << 17  # Their names then take some megabytes.
REPLICATION = "\0replication"  # Among the extras that an estimator gets, a name no column has
COUNT = "\0count"  # Likewise: how many values each row stands for
FAILED = "\0failed"  # Likewise: whether a tool marks each row's run as failed
RATIO = "\0ratio"  # The weight of a steered row. Splitting negates it for the lower tail.
RUN_END = "\0end"  # 1 in the last row of a splitting run


@dataclass(frozen=True)
class Groups:
    """Row i belongs to ``names[codes[i]]``. Each batch may number its groups anew.

    ``measures`` is for one column that holds different things. It names, by code, the column that
    each is reported as. An empty name is then no group.
    """

    codes: Ints
    names: Sequence[str]
    measures: Sequence[str] | None = None


@dataclass(frozen=True)
class Replications:
    """By column, the replication that each row belongs to, numbered from 0 through the run.

    ``unfinished`` says that the last row's replication may go on in the next batch. ``names``
    are by number, and may grow. Calls and starts have none.
    """

    numbers: Mapping[str, Ints]
    unfinished: bool = False
    names: Sequence[str] | None = None


class ReplicationNames:
    """Numbers replications by first appearance. Beyond a limit, each joins one of the earlier."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._numbers: dict[str, int] = {}

    def number(self, name: str) -> int:
        """Return a label's number, and give a new label the next one."""
        if (number := self._numbers.get(name)) is not None:
            return number
        if len(self.names) == MAX_NAMED_REPLICATIONS:
            return zlib.crc32(name.encode(errors="replace")) % MAX_NAMED_REPLICATIONS
        self._numbers[name] = len(self.names)
        self.names.append(name)
        return len(self.names) - 1

    def numbers(self, codes: Ints, name_of: Callable[[int], str]) -> Ints:
        """Return each row's number, where ``name_of`` gives the label of a code."""
        present, firsts, places = np.unique(codes, return_index=True, return_inverse=True)
        numbers, order = np.empty(present.size, np.int64), firsts.argsort()
        numbers[order] = [self.number(name_of(code)) for code in present[order].tolist()]
        return numbers[places]


class Condensed(Protocol):
    """What a worker sends in place of some rows. See ``core.condensing``."""

    @property
    def rows(self) -> int: ...


@dataclass(frozen=True)
class Batch:
    """Consecutive rows, as float64 columns with NaN for what is missing.

    ``extras`` holds the control and weight columns, under the names that the user gave. Columns
    may differ in length only when there are neither extras nor groups.
    """

    columns: Mapping[str, Floats] = field(default_factory=dict)
    extras: Mapping[str, Floats] = field(default_factory=dict)
    groups: Groups | None = None
    replications: Replications | None = None
    failed: Mapping[str, Bools] = field(default_factory=dict)  # For each column that a tool marks
    info: ColumnInfoTable = field(default_factory=dict)  # May cover more columns than these.
    condensed: Condensed | None = None  # Stands in for the columns.
    spent: int = 0  # Values that were computed for a pilot, and are only counted
    pilot: Pilot | None = None  # What that pilot found. It comes once, ahead of every row.

    @property
    def rows(self) -> int:
        if self.condensed is not None:
            return self.condensed.rows
        return max((column.size for column in self.columns.values()), default=0)

    def split(self, rows: int) -> tuple[Batch, Batch]:
        """Return the first so many rows, and the rest."""
        return self._cut(dict.fromkeys(self.columns, rows))

    def split_before(self, number: int) -> tuple[Batch, Batch]:
        """Split at the start of this replication. Replications must come in order."""
        assert self.replications is not None
        numbers = self.replications.numbers
        return self._cut({name: int(numbers[name].searchsorted(number)) for name in self.columns})

    def where(self, kept: Bools) -> Batch:
        return self.take(dict.fromkeys(self.columns, kept))

    def copy(self) -> Batch:
        """Return a batch that is safe to keep, since a sampler may fill the same array again."""
        columns = {name: column.copy() for name, column in self.columns.items()}
        extras = {name: column.copy() for name, column in self.extras.items()}
        return replace(self, columns=columns, extras=extras)

    def _cut(self, rows: Mapping[str, int]) -> tuple[Batch, Batch]:
        first = self.take({name: slice(count) for name, count in rows.items()})
        return first, self.take({name: slice(count, None) for name, count in rows.items()})

    def take(self, rows: Mapping[str, slice | Bools]) -> Batch:
        """Take from each column its own ``rows``. Extras and groups follow the first column."""
        aligned, replications = next(iter(rows.values()), slice(0)), self.replications
        if replications is not None:
            numbers = {name: each[rows[name]] for name, each in replications.numbers.items()}
            replications = replace(replications, numbers=numbers)
        return Batch(
            {name: column[rows[name]] for name, column in self.columns.items()},
            {name: column[aligned] for name, column in self.extras.items()},
            self.groups and replace(self.groups, codes=self.groups.codes[aligned]),
            replications,
            {name: marks[rows[name]] for name, marks in self.failed.items()},
            self.info,
        )
