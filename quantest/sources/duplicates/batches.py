"""Rejects a sampler or command whose batches are copies, because they ignore their seeds."""

from dataclasses import dataclass, field

from quantest.core.batch import Batch
from quantest.diagnostics import Effect
from quantest.errors import SourceError
from quantest.sources.duplicates.detector import CONCLUSIVE_BITS, SEED_HINT, Prefix
from quantest.sources.producer import BatchPart, Producer
from quantest.sources.seeding import Randomness
from quantest.warning_codes import WarningCode

_PREFIX_ROWS = 4096  # Long enough to pass a deterministic start
_SUSPICIOUS_BITS = 12  # Enough to hold a batch back, which costs little
_MIN_STREAK = 5  # A sampler may choose the same of a few scenarios twice.
_MIN_SEEDED_STREAK = 41  # Even a choice between two lasts this long only once in 2^40 runs.
_EARLY_BATCHES = 3  # A fixed seed shows at once. A later streak is more probably an accident.


@dataclass
class BatchScreen:
    """Holds back the batches that copy the previous one, until one differs or that is conclusive.

    ``is_sequential`` says that the run has no fixed count, so that copies could make it stop.
    """

    producer: Producer
    is_sequential: bool
    _is_cleared: bool = False
    _previous: Prefix = field(default_factory=Prefix)
    _current: Prefix = field(default_factory=lambda: Prefix(_PREFIX_ROWS))
    _held: list[Batch] = field(default_factory=list)
    _batch_count: int = 0
    _streak: int = 0  # The latest batches that are all the same
    _streak_bits: float = 0.0

    def screen_part(self, part: BatchPart) -> list[Batch]:
        """Return the batches that may be used now: at least one, which may be a heartbeat."""
        batch, current = part.batch, self._current
        self._is_cleared |= batch.condensed is not None  # Only varied values are reduced.
        is_suspicious = bool(self._held) and not self._is_cleared
        if not self._is_cleared and part.failure is None:
            current.extend(batch)
            if batch.rows or (part.is_last and current.columns):
                bits = current.measure_match(self._previous)
                if part.is_last:
                    self._finish_batch(bits)
                elif bits is not None:  # The rest of the batch may match too.
                    bits = self._previous.measure_match(self._previous)
                is_suspicious = (bits or 0) >= _SUSPICIOUS_BITS
        if is_suspicious:
            self._held.append(batch.copy())
            return [Batch()]
        released, self._held = self._held, []
        return [*released, batch]

    def _finish_batch(self, bits: float | None) -> None:
        """Update the streak with the evidence ``bits``, which is None if this batch differs."""
        producer = self.producer
        self._previous, self._current = self._current, Prefix(_PREFIX_ROWS)
        self._batch_count += 1
        self._streak = 1 if bits is None else self._streak + 1
        self._streak_bits = 0 if bits is None else self._streak_bits + bits
        self._is_cleared = bits is None and self._batch_count > _EARLY_BATCHES
        is_seeded = producer.profile.randomness == Randomness.GIVEN
        producer.diagnostics.discard("source.repeated_batches")
        min_streak = _MIN_SEEDED_STREAK if is_seeded else _MIN_STREAK
        if self._streak >= min_streak and self._streak_bits >= CONCLUSIVE_BITS:
            raise SourceError(
                f"{producer.label} repeats the same values each time it is run, so more runs would "
                f"add nothing. {SEED_HINT} To analyse one run's output, save it to a file."
            )
        # The first batch alone counts as a repetition if it has one value throughout.
        is_repeating = self._streak == self._batch_count and (
            self._streak > 1 or not self._previous.measure_match(self._previous)
        )
        blocks_pass = is_repeating and self.is_sequential and not (is_seeded or producer.takes_seed)
        is_constant = is_repeating and self._streak >= _MIN_STREAK and not self._streak_bits
        if blocks_pass or is_constant or (self._streak_bits >= CONCLUSIVE_BITS and not is_seeded):
            consequence = " No assertion passes on that without -n." if blocks_pass else ""
            effect = Effect.BLOCKS_PASS if blocks_pass else Effect.NONE
            hint = SEED_HINT + consequence
            producer.report(WarningCode.REPEATED_VALUES, "repeated_batches", effect, hint=hint)
