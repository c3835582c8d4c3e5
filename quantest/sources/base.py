"""The interface of every source."""

from abc import ABC, abstractmethod
from collections.abc import Generator

from quantest.core.batch import Batch
from quantest.core.condensing import Condensing
from quantest.diagnostics import DiagnosticLog
from quantest.sources.duplicates.replications import check_replications


class Source(ABC):
    """Yields values in batches.

    The constructor starts nothing: all work, and all cleanup, happens while batches are read.
    """

    label: str
    diagnostics: DiagnosticLog  # About the batches that have been yielded
    live = False  # It is a sampler or command, which has no end and so needs a target.
    separate_calls = False  # Its values come from many calls or invocations, not from one stream.
    gives_arrays = False  # It is a Python sampler that returns or yields many values at a time.
    rereadable = False  # Reading it again gives the same rows.
    fast = False  # Spooling its values to disk would slow it noticeably.
    several_files = False
    can_be_steered = False  # It is a sampler that takes rng.
    paired = False  # It is drawn from the same seeds as the other sources.
    rows_a_call = 0  # Of a sampler whose batch size is fixed
    seed: int | None = None  # Set if it overrides the requested seed, as a record's does
    condensing: Condensing | None = None  # Set by the stream that reads this source

    def iter_batches(self) -> Generator[Batch]:
        """Yield the batches, and reject replications that are copies of each other."""
        return check_replications(
            self.read_batches(), self.label, self.diagnostics, is_live=self.live
        )

    @abstractmethod
    def read_batches(self) -> Generator[Batch]:
        """Yield rows in order, and an empty batch every ``HEARTBEAT_SECONDS`` while waiting.

        Yield the valid rows before raising ``SourceError``. The generator may be closed at any
        yield, and must then leave no process, thread or file behind.
        """
