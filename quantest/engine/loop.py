"""The one sampling loop: draw, feed, check, stop."""

import hashlib
import math
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from quantest.core.halting import Halt, StopSignals
from quantest.core.schedule import next_check
from quantest.diagnostics import Diagnostic, Effect
from quantest.engine.checkpoint import Checkpoint
from quantest.engine.claims import BLIND_GROWTH
from quantest.engine.comparison import Comparison
from quantest.engine.stream import Stream
from quantest.errors import SourceError
from quantest.request.options import Request
from quantest.result import AnyRow, Stop
from quantest.warning_codes import WarningCode

_PROGRESS_SHARE = 0.03  # Of the run's time, at most, goes to showing its progress.
_LONGEST_PAUSE = 1.5  # Seconds. A display that stands still for longer seems to hang.
_VERDICT_GROWTH = 1.12  # A verdict may come at any time.


@dataclass(frozen=True)
class Progress:
    """``goal`` is the n at which the run is expected to end, if that can be told."""

    n: int
    seconds: float
    goal: float | None
    rows: tuple[AnyRow, ...]
    point: str = ""  # Of a sweep
    replications: int = 0  # Those begun on each side, where each is a call of several values


@dataclass(frozen=True)
class Observer:
    """It is shown the progress about every ``seconds``, or less often if that is slow."""

    show: Callable[[Progress], None]
    seconds: float = 0.25


class Loop:
    """Runs one stream, or several in turn."""

    def __init__(
        self,
        comparison: Comparison,
        request: Request,
        signals: StopSignals,
        observer: Observer | None = None,
    ) -> None:
        self.comparison = comparison
        streams = comparison.streams
        self.error: SourceError | None = None
        self.latest = comparison.streams[0]  # The stream last drawn from, which raised any error
        self.history: list[tuple[AnyRow, ...]] = []  # Only for a convergence plot.
        live = any(stream.source.live for stream in streams)
        decides = bool(request.assertions) and live and not request.fixed_count
        self.may_end_on_verdict = decides
        self._could_stop_early = bool(request.target) or decides
        self._keyed = bool(request.selection.by) or request.selection.replicate_by is not None
        self._request = request
        self._signals = signals
        self._limit, self._limit_stop = request.limit(live=live)
        self._observer = observer
        self._tracing = request.plot is not None and request.plot_kind == "convergence"
        self._next_progress = time.monotonic() + (observer.seconds if observer else math.inf)
        self._last: Checkpoint | None = None

    @property
    def sequential(self) -> bool:
        """A file's end may hold a new group or a histogram's tail, or show that a row was lost."""
        read_whole = all(
            (
                s.source.rereadable
                and (self._request.paired or self._keyed or s.keyed or s.source.several_files)
            )
            or (self._request.counts is not None and not s.source.live)
            for s in self.streams
        )
        return self._could_stop_early and not read_whole

    @property
    def streams(self) -> Sequence[Stream]:
        return self.comparison.streams

    @property
    def rows(self) -> int:
        return sum(stream.rows for stream in self.streams)

    @property
    def replications(self) -> int:
        """Count the calls or starts of each side, if they give several values each."""
        calls = min(stream.replications.calls for stream in self.streams)
        return calls if 1 < calls < self.rows / len(self.streams) else 0

    def run(self) -> tuple[Stop, Checkpoint]:
        """Sample until the run ends, and return why it did, with its last check."""
        stop: Stop
        try:
            with ExitStack() as closing:
                for stream in self.streams:
                    closing.callback(stream.close)
                stop = self._sample()
        except Halt:
            stop = self._signals.reason or "interrupted"
        except SourceError as error:
            signalled = self._signals.signal_number is not None
            stop, self.error = ("interrupted", None) if signalled else ("error", error)
        if stop in ("max-time", "interrupted", "error"):
            self._report_unread_input()
        checkpoint = self._last or self._checkpoint(final=True)
        if stop in ("end-of-input", "max-samples", "max-time") and self.sequential:
            stop = self._conclusion(checkpoint, final=True) or stop
        return stop, checkpoint

    def _report_unread_input(self) -> None:
        """Block a pass on each file that the run has left before its end."""
        for stream in self.streams if self._request.assertions else ():
            if stream.source.rereadable and not stream.ended:
                parameters = {"count": stream.rows, "label": stream.source.label}
                code, effect = WarningCode.SKIPPED_LINES, Effect.BLOCKS_PASS
                stream.source.diagnostics.report(
                    Diagnostic(code, "unread-input", parameters, effect)
                )
                self._last = None

    def _sample(self) -> Stop:
        """Draw up to each check in turn, until a check or a limit ends the run."""
        check_at = self._next_check(0, 1.0)
        while True:
            if reason := self._fill(check_at):
                return reason
            if any(stream.ended and not stream.has_values for stream in self.streams):
                return "end-of-input"
            rows = max(stream.rows for stream in self.streams)
            if all(stream.ended for stream in self.streams):
                return "sample-count" if self._request.drawing.replications else "end-of-input"
            if (
                self._request.paired
                and all(s.ended or s.source.live for s in self.streams)
                and any(s.ended for s in self.streams)
            ):
                return "end-of-input"  # No more pairs can come.
            if rows >= self._limit:
                return self._fill(math.inf) or self._limit_stop
            checkpoint = self._last = self._checkpoint()
            if self._tracing:
                self.history.append(checkpoint.reported(as_judged=False))
            if self.sequential and (stop := self._conclusion(checkpoint, final=False)):
                waits = [stream.wait_for_first_start() for stream in self.streams]
                if stop == "unstable" or not any(waits):
                    return stop
                self._last = None
                continue
            if self.sequential and self._is_held_back(checkpoint):
                return "end-of-input"
            check_at = self._next_check(
                rows, max((row.safe_growth for row in checkpoint.rows), default=BLIND_GROWTH)
            )
            self._last = None

    def _fill(self, rows: float) -> Stop | None:
        """Bring every stream to a check at ``rows``, always drawing from the one that is behind."""
        while behind := self._behind(rows):
            if reason := self._signals.reason:
                return reason
            self.latest = stream = min(behind, key=self._turn)
            stream.advance(rows if stream.is_before(rows) else stream.rows + 1, self._limit)
            if self._request.paired:
                self.comparison.update()
            self._show_progress()
        # Ctrl-C on a pipeline kills the producer too, which is no end of input.
        return "interrupted" if self._signals.signal_number is not None else None

    def _behind(self, rows: float) -> list[Stream]:
        """List the streams that need more rows. Paired sides also need as many calls."""
        calls = (
            max(stream.replications.calls for stream in self.streams) if self._request.paired else 0
        )
        return [
            stream
            for stream in self.streams
            if stream.rows < self._limit
            and (
                stream.is_before(rows)
                or (0 < stream.replications.calls < calls and not stream.ended)
            )
        ]

    def _turn(self, stream: Stream) -> tuple[float, ...]:
        """Return a key that puts the next stream first. Timed sides go in a new random order."""
        if self.comparison.randomised:
            key = f"{self._request.drawing.seed} {stream.rows} {self.streams.index(stream)}"
            return stream.rows, int.from_bytes(
                hashlib.blake2b(key.encode(), digest_size=8).digest()
            )
        by_call = self._request.paired and all(each.replications.calls for each in self.streams)
        return stream.replications.calls * by_call, stream.rows

    def _checkpoint(self, *, final: bool = False, display_only: bool = False) -> Checkpoint:
        """Compute the intervals and verdicts from the values so far."""
        return Checkpoint(
            self.comparison,
            self._request,
            sequential=self.sequential,
            final=final,
            display_only=display_only,
        )

    def _conclusion(self, checkpoint: Checkpoint, *, final: bool) -> Stop | None:
        if checkpoint.decided and (checkpoint.sample_size_factor > 1 or not final):
            return "decided"
        if self._request.target and checkpoint.sample_size_factor <= 1:
            return "precision"
        return "unstable" if checkpoint.cannot_converge and not final else None

    def _is_held_back(self, checkpoint: Checkpoint) -> bool:
        """Say whether only a stream that has ended still falls short of the target."""
        short = {row.member.stream for row in checkpoint.rows if row.sample_size_factor > 1}
        return bool(short) and all(stream.ended for stream in short)

    def _next_check(self, rows: int, growth: float) -> float:
        """Skip most of the way to where the target should be met: checks cost time and coverage."""
        if not (self.sequential or self._tracing):
            return math.inf
        batch_size = self._request.drawing.batch_size
        if batch_size or self._request.method.self_stopping:
            return next_check(rows, batch_size=batch_size)
        if self._request.assertions or self._tracing:
            growth = min(growth, _VERDICT_GROWTH) if self._request.target else _VERDICT_GROWTH
        return next_check(rows, growth)

    def goal(self, checkpoint: Checkpoint) -> float | None:
        """Return the n at which the run would end, if that can be told."""
        goal = self._limit * len(self.streams) if self._limit_stop == "sample-count" else math.inf
        if self._request.target and not checkpoint.follows_verdict:
            goal = self.rows * checkpoint.forecast_factor
        return goal if math.isfinite(goal) else None

    def _show_progress(self) -> None:
        """Update the progress display if that is due, so rarely that it hardly slows the run."""
        if self._observer is None or (began := time.monotonic()) < self._next_progress:
            return
        checkpoint = self._checkpoint(display_only=True)
        goal, rows = self.goal(checkpoint), checkpoint.reported(as_judged=False)
        if (wanted := self._request.drawing.replications) and self.replications:
            goal = self.rows * wanted / self.replications
        if self.may_end_on_verdict:
            goal = None
        seconds = self._signals.seconds
        self._observer.show(Progress(self.rows, seconds, goal, rows, "", self.replications))
        now = time.monotonic()
        spent = now - began
        pause = min(spent / _PROGRESS_SHARE, max(_LONGEST_PAUSE, 5 * spent))
        self._next_progress = now + max(self._observer.seconds, pause)
