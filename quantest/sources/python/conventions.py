"""Draws one batch from a Python sampler, by the calling convention that the sampler follows."""

import inspect
import math
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, repeat, starmap
from typing import Any

import numpy as np

from quantest.core.schedule import Cursor
from quantest.errors import QuantestError, SourceError, UsageError
from quantest.reading.values.tables import (
    Table,
    as_record,
    as_table,
    copy_table,
    count_rows,
    is_one_row,
)
from quantest.sources.producer import Profile
from quantest.sources.python.awaiting import Call, EventLoopRequiredError
from quantest.sources.python.buffering import FailedCall, Tables, buffer_outputs
from quantest.sources.python.sampler import Sampler
from quantest.sources.seeding import Randomness, RandomnessProbe, seed_batch, seed_each_call
from quantest.warning_codes import WarningCode

_STREAM_TYPES = (Iterator, AsyncIterator)
_ARGUMENT_ERRORS = (TypeError, ValueError, AttributeError)
# Records and seeds depend on these two, since they determine the sizes of batches.
_CONTINUING_BATCH_SIZE = 1 << 14
_MAX_NARROW_COLUMNS = 2
_PROBED_ROWS = 16  # A generator may yield its initial state before it draws.


@dataclass
class BatchDrawer:
    """Draws the batch at ``cursor``. The first successful call also completes ``profile``.

    Attributes
    ----------
    report
        Reports a diagnostic. It is None in a worker.
    boundary
        A table ends at this row, where the run may stop.
    """

    sampler: Sampler
    profile: Profile
    seed: int
    cursor: Cursor
    tolerates_failures: bool
    report: Callable[[WarningCode, str], None] | None = None
    boundary: float = math.inf
    seeds_globals: bool = True

    def draw(self) -> Tables:
        """Yield the batch's tables. A slow batch comes in several, as they are ready."""
        sampler, cursor, steering = self.sampler, self.cursor, self.profile.steering
        self._is_first = not cursor.index or bool(self.profile.pending)
        is_size_guessed = not (sampler.is_distribution or sampler.is_continuing or steering)
        needs_hint = self._is_first and self.profile.vectorised and is_size_guessed
        with sampler.convert_errors(self._format_size_hint() if needs_hint else ""):
            if steering is not None:
                rng = self._seed_generator()
                yield steering(sampler, rng, self.seed, cursor.planned, cursor.size), True
            elif sampler.is_continuing:
                yield from self._draw_continuing()
            elif self.profile.vectorised:
                yield from self._draw_vectorised()
            else:
                yield from self._draw_calls(cursor.size)

    def _draw_calls(self, size: int) -> Tables:
        """``f(rng)``, or a timed function: each call gives one row, or a sequence of any length."""
        sampler, profile, drawing = self.sampler, self.profile, self.sampler.drawing
        if drawing.paired and profile.sequences:
            size = 1  # All sides must make the same calls, however long their sequences are.
        first, call = self._start(None), self._call
        if sampler.awaiter.is_async or drawing.measure or self.tolerates_failures:
            call = partial(self._catch_failure, sampler.awaiter.call, call)
        while isinstance(first, FailedCall):
            size -= 1
            yield first, not size
            if not size:
                return
            first = call()
        profile.pending = None
        if isinstance(first, _STREAM_TYPES):  # As from lambda rng: model(rng, load=0.8)
            if self.report is None:
                raise UsageError(
                    f"{sampler.label} returns an iterator, which is one continuing process and "
                    "cannot be split among workers. If it ends, return a list of its values."
                )
            profile.iterator |= self._is_first
            yield from self._follow_stream(first, is_owned=True)
            return
        is_sequence = not (isinstance(first, float) or is_one_row(as_record(first)))
        if self._is_first:  # None may be a sequence without events.
            profile.sequences = is_sequence or first is None
        rows_per_call = 1 if isinstance(first, float) else count_rows(as_table(as_record(first)))
        count = (
            1 if drawing.paired and profile.sequences else math.ceil(size / (rows_per_call or 1))
        )
        # These iterators put no Python frame around a call.
        outputs = chain([first], starmap(call, repeat((), count - 1)), _reject_stop_iteration())
        yield from buffer_outputs(
            outputs,
            count,
            self.boundary,
            separates_calls=is_sequence,
            is_time_sliced=drawing.paired and bool(drawing.measure),
        )

    def _draw_vectorised(self) -> Tables:
        """``f(n, rng)``, or a distribution: one call gives the whole batch."""
        sampler, size = self.sampler, self.cursor.size
        is_ambiguous = self._is_first and sampler.has_ambiguous_size
        if is_ambiguous and sampler.signature.size_has_number:
            size = max(size, 2)  # One requested value would not show that the size is ignored.
        output = self._start(size)
        if isinstance(output, FailedCall):
            yield output, True
            return
        record = as_record(output)
        # The labels of a Series are columns, unless they only say which rows were drawn.
        if record is not output and (
            (self._is_first and len(record) != size) or not is_one_row(record)
        ):
            output = record
        if size == 1 or not is_one_row(output):
            self.profile.pending = None
            yield self._convert_array(output, size), True
        elif is_ambiguous:  # As in mean_wait(n=1000), where n belongs to the model
            self.profile.vectorised = False
            yield from self._draw_calls(sampler.drawing.batch_size or 1)
        else:
            raise SourceError(f"{sampler.label} returned one value. {self._format_size_hint()}")

    def _convert_array(self, output: Any, size: int) -> Table:
        """Convert the output of a call that was asked for ``size`` rows, and check the first."""
        sampler = self.sampler
        if size == 1 and sampler.is_distribution and getattr(output, "ndim", 0) == 1:
            output = output[None]  # SciPy squeezes one draw of k variables to shape (k,).
        table = as_table(output)
        row_count = count_rows(table)
        if sampler.drawing.paired and row_count < size and self.report:
            self.report(WarningCode.UNPAIRED, "dropped_rows")
        if not self._is_first:
            return table
        self.profile.wide = len(table) > _MAX_NARROW_COLUMNS
        if self.profile.wide and row_count != size == len(table) and list(table)[-1] == str(size):
            raise SourceError(
                f"Asked for {size} draws, {sampler.label} returned shape ({row_count}, {size}). "
                "Rows are draws: transpose it, or return a dict of columns."
            )
        is_unseeded = self.profile.randomness == Randomness.OWN
        if is_unseeded and size > 1 and getattr(output, "shape", ()) == (1,):
            table = copy_table(table)
            if repr(table) == repr(as_table(sampler.awaiter.call(self._call))):
                raise SourceError(
                    f"{sampler.label} returned one fixed value, so it looks like a formula and not "
                    f"a sampler. Name a function that draws values. {self._format_size_hint()}"
                )
        return table

    def _draw_continuing(self) -> Tables:
        """A generator function or an iterator, plain or asynchronous: one batch without an end."""
        sampler, rng, row_count = self.sampler, self._seed_generator(), 0
        is_owned = not sampler.is_iterable  # The user's own iterator stays open.
        # A generator may be replaying data, which needs no warning unless a seed was given.
        probe = RandomnessProbe(rng) if is_owned and sampler.drawing.seed_given else None
        size = sampler.drawing.batch_size or _CONTINUING_BATCH_SIZE
        outputs = sampler.create_call(self.profile, rng, size)()
        with closing(self._follow_stream(outputs, is_owned=is_owned)) as tables:
            for table, is_last in tables:
                if probe and isinstance(table, dict):
                    row_count += count_rows(table)
                    if row_count >= _PROBED_ROWS or is_last:
                        if probe.detect_randomness() is Randomness.OWN and self.report:
                            self.report(WarningCode.UNSEEDED, "unseeded")
                        probe = None
                yield table, is_last

    def _follow_stream(self, outputs: Any, *, is_owned: bool) -> Tables:
        """Buffer a stream to its end. If ``is_owned``, close a generator when the run ends."""
        if not isinstance(outputs, Iterator):
            from quantest.sources.runtime.event_loop import iterate_async

            outputs, is_owned = iterate_async(outputs, is_owned=is_owned), True
        try:
            yield from buffer_outputs(outputs, math.inf, self.boundary)
        finally:
            if is_owned and inspect.isgenerator(outputs):
                outputs.close()

    def _start(self, size: int | None) -> Any:
        """Make the batch's first call and return its output. ``self._call`` then repeats it."""
        output = self._catch_failure(self._find_working_call, size)
        if self._is_first and isinstance(output, FailedCall):
            self.profile.pending = True
        return output

    def _find_working_call(self, size: int | None) -> Any:
        """Make a first call. If it fails for how it was made, retry it from the same seed."""
        profile = self.profile
        try:
            return self._make_first_call(size)
        except EventLoopRequiredError:
            return self._make_first_call(size)
        except _ARGUMENT_ERRORS:
            if self._is_first:
                for profile.tuple_size, profile.legacy_rng in self.sampler.list_argument_types()[
                    1:
                ]:
                    with suppress(*_ARGUMENT_ERRORS):
                        return self._make_first_call(size)
                profile.tuple_size = profile.legacy_rng = False
            raise

    def _make_first_call(self, size: int | None) -> Any:
        sampler, drawing, rng = self.sampler, self.sampler.drawing, self._seed_generator()
        self._call = sampler.create_call(self.profile, rng, size)
        if drawing.paired and size is None and not drawing.measure:
            seeds_globals = self.seeds_globals and not sampler.takes_generator
            self._call = seed_each_call(self._call, rng, seeds_globals=seeds_globals)
        if not self._is_first or sampler.signature.seed or drawing.measure:
            return sampler.awaiter.call(self._call)
        probe = RandomnessProbe(rng)
        output = sampler.awaiter.call(self._call)
        if not isinstance(output, _STREAM_TYPES):  # A stream has not drawn yet.
            self.profile.randomness = probe.detect_randomness()
        return output

    def _catch_failure(self, function: Any, argument: Call | int | None) -> Any:
        """Call ``function(argument)``. Under ``--failed``, return an exception as a failure."""
        try:
            return function(argument)
        except (Exception, SystemExit) as error:
            if not self.tolerates_failures or isinstance(error, QuantestError):
                raise
            return FailedCall(self.sampler.format_failure(error))

    def _seed_generator(self) -> np.random.Generator:
        is_paired = self.sampler.drawing.paired and not self.profile.vectorised
        return seed_batch(
            self.seed, self.cursor.index, seeds_globals=self.seeds_globals, is_paired=is_paired
        )

    def _format_size_hint(self) -> str:
        name = self.sampler.signature.size
        return (
            f"It was called with {name}={self.cursor.size} as the batch size. "
            f"If {name} is a parameter of the model, pass --arg {name}=…"
        )


def _reject_stop_iteration() -> Iterator[Any]:
    """Report a call that raised StopIteration, which would look like the end of the batch."""
    raise SourceError("The sampler raised StopIteration. Name the iterator itself as the source.")
    yield
