"""What a source is told: which values to take, and how to read or draw them."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

NO_TOOL = "none"
TOOLS = (
    "k6",
    "hyperfine",
    "go",
    "google-benchmark",
    "jmh",
    "pytest-benchmark",
    "jmeter",
    "gatling",
    "stan",
)


class Condition(NamedTuple):
    """One --where or --failed-when, as the user spelled it."""

    key: str
    value: str
    operator: str = "="

    @property
    def is_equality(self) -> bool:
        return self.operator in ("=", "!=")

    def __str__(self) -> str:
        return f"{self.key}{self.operator}{self.value}"


@dataclass(frozen=True)
class Selection:
    """Which columns and rows are wanted. No ``columns`` means every numeric one not named here."""

    columns: tuple[str, ...] = ()
    extras: tuple[str, ...] = ()
    where: tuple[Condition, ...] = ()
    by: tuple[str, ...] = ()
    replicate_by: str | None = None
    failed_when: tuple[Condition, ...] = ()
    pools_groups: bool = False  # --by none


@dataclass(frozen=True)
class ReadOptions:
    """How bytes become columns. None leaves it to be guessed."""

    match: tuple[str, ...] = ()
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_lines: int | None = None
    skip_bad: bool = False
    flatten: bool = False
    binary: str | None = None
    sheet: str | None = None
    tool: str | None = None  # One that --from names, or NO_TOOL
    unit: str | None = None
    failed: str | None = None  # "worst", "drop" or "keep"
    chain_axis: int | None = None  # The axis of an array that numbers its chains: 0 or 1
    # The rest are no options. They tell the reader what the run needs.
    asserted: tuple[str, ...] = ()  # Columns that assertions name, which must be among those read
    judges_all: bool = False  # An assertion names no column.
    paired: bool = False  # A row's place matters, so none may be dropped.

    def given(self) -> dict[str, object]:
        """Return the options that the user has set."""
        options = takewhile(lambda each: each.name != "asserted", fields(self))
        given = {f.name: value for f in options if (value := getattr(self, f.name)) != f.default}
        # A record stores one pattern as text, and several as a list.
        return given | ({"match": self.match[0]} if len(self.match) == 1 else {})


@dataclass(frozen=True)
class Tail:
    """How far to go: to this ``chance``, and until ``sign`` times a value passes ``threshold``."""

    sign: int
    chance: float
    threshold: float


@dataclass(frozen=True)
class Steering:
    """Draws aimed at these ``tails`` or, with none, Sobol points."""

    method: str
    tails: tuple[Tail, ...]
    scheme: str = "auto"  # How the tails are reached
    budget: int | None = None  # The most calls that the run may make


@dataclass(frozen=True)
class DrawOptions:
    """How a sampler or command is run."""

    seed: int = 0
    seed_given: bool = True
    args: Mapping[str, object] = field(default_factory=dict)
    placeholders: Mapping[str, str] = field(default_factory=dict)  # ``args`` as they were typed
    batch_size: int | None = None
    measure: str | None = None  # "time" or "cpu", in place of what a run or call gives
    prepare: tuple[str, ...] = ()  # One for all commands, or one for each
    paired: bool = False  # Drawn beside other live sources, from the same seeds
    is_compared: bool = False  # One of several sources
    jobs: int | None = None
    cluster: str | None = None
    executor: Executor | None = None
    timeout: float | None = None
    workdir: Path | None = None
    result_file: Path | None = None
    record: Path | None = None
    chains: int | None = None
    steering: Steering | None = None
    is_chain: bool = False  # One of them
    replications: int | None = None
    number_every_call: bool = False  # Also those that return one value, or a batch of our choosing


def parallel_flag(drawing: DrawOptions) -> str | None:
    """Return the option that makes the run parallel, if one does."""
    if drawing.cluster is not None:
        return "--cluster"
    if drawing.executor is not None:
        return "executor="
    return "--jobs" if (drawing.jobs or 1) > 1 else None
