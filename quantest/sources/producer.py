"""The interface of samplers and commands: numbered batches, each with a seed of its own."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

from quantest.core import schedule
from quantest.core.batch import Batch, Groups
from quantest.core.condensing import Condensing
from quantest.core.source_options import DrawOptions, ReadOptions, Selection
from quantest.diagnostics import Diagnostic, DiagnosticLog, Effect
from quantest.sources.seeding import Randomness
from quantest.warning_codes import WarningCode


class BatchPart(NamedTuple):
    """Some rows, or none, of the batch numbered ``batch_index``.

    Attributes
    ----------
    is_last
        The batch is complete.
    call_count
        For a sampler of sequences, the calls that these rows came from, numbered from 0.
    failure
        Why a call or invocation failed, if this part stands for one under ``--failed``.
    """

    batch_index: int
    batch: Batch
    is_last: bool = False
    call_count: int = 0
    failure: str | None = None

    def copy(self) -> BatchPart:
        return self._replace(batch=self.batch.copy())


type Parts = Generator[BatchPart]

HEARTBEAT = BatchPart(0, Batch())


class CallKind(Enum):
    """What one call or invocation gives."""

    ROW = auto()
    SEQUENCE = auto()  # Any number of rows
    ARRAY = auto()  # A batch of the requested size
    STREAM = auto()  # Rows that may never end


@dataclass
class Profile:
    """What the first successful call shows about a producer. Records store it under these names."""

    vectorised: bool = False  # It takes a batch size.
    wide: bool = False  # It has so many columns that its batches are kept smaller.
    iterator: bool = False  # It is a plain function that returns an iterator.
    randomness: Randomness = Randomness.UNKNOWN
    sequences: bool = False  # It takes no batch size, and returns any number of rows.
    tuple_size: bool = False  # It takes the size as a tuple, like PyTorch's sample_shape.
    legacy_rng: bool = False  # It takes a RandomState, like scikit-learn's random_state.
    pending: bool | None = None  # Every call so far has failed.
    steering: Callable[..., Any] | None = None  # Draws each batch in place of the sampler


@dataclass
class Producer(ABC):
    """Draws the batches of a sampler or command, and describes itself to a record."""

    label: str
    selection: Selection
    reading: ReadOptions
    drawing: DrawOptions
    diagnostics: DiagnosticLog
    profile: Profile = field(default_factory=Profile)
    known_columns: Sequence[str] = ()  # Of the batches that a record holds
    undecided_columns: Sequence[str] = ()  # They have held only None, so batches lack them.

    is_command = False
    is_continuing = False  # One process, and so one batch
    can_be_steered = False
    takes_seed = False  # It has a seed parameter or placeholder.

    @abstractmethod
    def iter_parts(
        self, first_index: int, row_limit: float, reduction: Condensing | None = None
    ) -> Parts:
        """Yield the batches from ``first_index`` on, and an empty part at each heartbeat.

        Rows beyond ``row_limit`` are not drawn before they are requested.
        """

    @abstractmethod
    def get_identity(self) -> dict[str, Any]:
        """Return, as JSON, what a record must share with this producer to be resumed."""

    @abstractmethod
    def compute_code_fingerprint(self) -> str:
        """Return a text that changes when the code does, and perhaps at other times."""

    @property
    def call_kind(self) -> CallKind:
        if self.is_continuing or self.profile.iterator:
            return CallKind.STREAM
        if self.profile.vectorised:
            return CallKind.ARRAY
        return CallKind.SEQUENCE if self.profile.sequences else CallKind.ROW

    def report(
        self,
        code: WarningCode | None,
        name: str,
        effect: Effect = Effect.NONE,
        **parameters: object,
    ) -> None:
        """Report the diagnostic with the template ``source.<name>``, which may use the label."""
        parameters["label"] = self.label
        self.diagnostics.report(Diagnostic(code, f"source.{name}", parameters, effect))

    def create_cursor(self, batch_index: int) -> schedule.Cursor:
        """Return the schedule of batch sizes, at ``batch_index``."""
        growth = schedule.CALLS
        if self.is_command:
            growth = schedule.COMMANDS
        elif self.profile.vectorised:
            growth = schedule.WIDE_ARRAYS if self.profile.wide else schedule.ARRAYS
        return schedule.Cursor(growth, self.drawing.batch_size, batch_index)


type GroupKey = tuple[str, ...]  # A group's name, and its measure if it has one


def list_group_keys(groups: Groups) -> list[GroupKey]:
    """Return for each code of ``groups`` a key that is the same in every batch."""
    return list(zip(*filter(None, (groups.names, groups.measures)), strict=True))


def create_groups(codes: Any, keys: Sequence[GroupKey]) -> Groups:
    """Invert ``list_group_keys``."""
    return Groups(codes, *map(list, zip(*keys, strict=True)))
