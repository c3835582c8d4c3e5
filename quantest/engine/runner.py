"""One run: opens the sources, drives the loop, and finds out whether anything went wrong."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from quantest.core.halting import Halt, StopSignals
from quantest.core.source_options import ReadOptions
from quantest.core.targets import Target
from quantest.engine.checkpoint import Checkpoint
from quantest.engine.claims import speaks_of
from quantest.engine.comparison import Comparison, check_comparison
from quantest.engine.loop import Loop, Observer
from quantest.engine.stream import Stream
from quantest.engine.summary import summarise
from quantest.engine.units import Units
from quantest.errors import Interrupted, QuantestError, SourceError, UsageError
from quantest.methods.base import EstimatorConfig
from quantest.request.options import Request
from quantest.result import (
    Result,
    Stop,
)
from quantest.sources.base import Source
from quantest.sources.opening import open_sources
from quantest.sources.runtime.global_state import release_global_state
from quantest.stages import build_estimator
from quantest.warning_codes import WarningCode


@dataclass(frozen=True)
class Outcome:
    """A result, and what cut the run short if anything did."""

    result: Result
    error: QuantestError | None = None

    def result_or_raise(self, *, signalled: bool) -> Result:
        """Return the result, or raise the interruption or the error with the result attached."""
        interrupted = signalled or self.result.stop == "interrupted"
        problem = Interrupted() if interrupted else self.error
        if problem is None:
            return self.result
        problem.result = self.result
        raise problem


def run(
    specs: Sequence[object],
    request: Request,
    observer: Observer | None,
    stopper: StopSignals,
    *,
    comparing: bool,
    units: Units | None = None,
) -> Outcome:
    """Estimate from one source, or compare several.

    A problem found before sampling is raised. A later one is returned, with the values so far.
    A sweep passes in ``units``, so that all its points share them.
    """
    reading = _reading(request)
    sources = _open_sources(specs, request, reading, stopper)
    request = _fitted_to(sources, request, comparing=comparing)
    config = replace(_config(request), judged=comparing or bool(request.assertions))
    build_estimator(request.method, config)  # A bad config is refused before any draw.

    with release_global_state(), stopper.listening():
        units = units or Units(request, comparing=comparing)
        streams = [Stream(source, request, config, units) for source in sources]
        loop = Loop(Comparison(streams, request, comparing=comparing), request, stopper, observer)
        stop, checkpoint = loop.run()
        if stop != "interrupted" and _worth_rereading(checkpoint):
            try:
                checkpoint = _reread(loop, checkpoint, request)
            except Halt:
                stop = stopper.reason or "interrupted"
    error: QuantestError | None = _failure(loop, request) or _emptiness(loop.streams, request, stop)
    if error is None and stop != "interrupted":
        error = loop.comparison.problem() or checkpoint.problem or _nothing_to_judge(loop, request)
    result = summarise(loop, checkpoint, request, stop, error, stopper.seconds)
    return Outcome(result, error)


def _open_sources(
    specs: Sequence[object], request: Request, reading: ReadOptions, stopper: StopSignals
) -> list[Source]:
    """Open the sources within the time limit, since importing a sampler may block for long."""
    with release_global_state(), stopper.listening():
        try:
            options = request.selection, reading, request.drawing, request.n
            return open_sources(specs, *options, paired=request.paired)
        except Halt:
            if stopper.reason != "max-time":
                raise
    raise SourceError("The sampler was still being imported at --max-time. Allow longer.")


def _reading(request: Request) -> ReadOptions:
    """Add to the options for reading what the run needs of a reader."""
    return replace(
        request.reading,
        asserted=tuple(each.column for each in request.named_rows if each.column),
        judges_all=any(each.column is None for each in request.assertions),
        paired=request.paired,
    )


def _fitted_to(sources: Sequence[Source], request: Request, *, comparing: bool) -> Request:
    """Settle what depends on the sources: whether they are paired, the target and the seed."""
    selection = request.selection
    # The columns of one table come in pairs, row by row.
    columns_are_sides = len(sources) == 1 and len(selection.columns) > 1 and not selection.by
    paired = request.paired or sources[0].paired or (comparing and columns_are_sides)
    request = replace(request, paired=paired)
    check_comparison(request, sources, comparing=comparing)
    by_pair = paired and not request.extras
    assertions = tuple(each.for_sides(paired=by_pair) for each in request.assertions)
    request = replace(request, assertions=assertions)
    if not request.target and not request.fixed_count and _needs_target(sources, request):
        request = replace(request, target=Target(by_default=True))
    if sources[0].seed is not None:
        request = replace(request, drawing=replace(request.drawing, seed=sources[0].seed))
    return request


def _needs_target(sources: Sequence[Source], request: Request) -> bool:
    return request.method.self_stopping or any(source.live for source in sources)


def _config(request: Request) -> EstimatorConfig:
    """Tell the estimators what the request needs of them."""
    return EstimatorConfig(
        levels=request.levels,
        means=request.means,
        settings=request.settings,
        target=request.target,
        alpha=1 - request.confidence,
        seed=request.drawing.seed,
        samples=request.n,
        block=request.block,
        drop_warm_up=request.find_warm_up,
        extras=request.extras,
        timed=request.drawing.measure is not None,
        allow_drift=request.allow_drift,
        chains=(request.drawing.chains or 1) > 1,
        find_warm_up_each=request.find_warm_up_each,
    )


def _worth_rereading(checkpoint: Checkpoint) -> bool:
    """Say whether a row lost its exact rank, and its source can be read a second time."""
    return any(
        row.member.stream.source.rereadable and notice.code is WarningCode.INEXACT
        for row in checkpoint.rows
        for notice in row.interval.notices
    )


def _reread(loop: Loop, checkpoint: Checkpoint, request: Request) -> Checkpoint:
    """Read the same rows again, this time spooling them, so that no rank can be lost."""
    try:
        streams = [s.read_again() if s.source.rereadable else s for s in loop.streams]
    except SourceError:
        return checkpoint
    loop.comparison.follow(streams)
    return Checkpoint(loop.comparison, request, sequential=loop.sequential, final=True)


def _failure(loop: Loop, request: Request) -> SourceError | None:
    """Return the error that ended the loop. That of a scenario gets the scenario's name."""
    if loop.error is None or not request.scenarios:
        return loop.error
    error = SourceError(f"At {loop.latest.source.label}: {loop.error}")
    error.__cause__ = loop.error.__cause__
    return error


def _emptiness(streams: Sequence[Stream], request: Request, stop: Stop) -> SourceError | None:
    """Return the error for the first source that has no usable value, if there is one."""
    for stream in streams:
        if not stream.has_values and stop != "interrupted":
            why = "gave no values"
            if stream.rows == stream.spent > 0:
                why = f"has no result yet after a pilot of {stream.rows:,} values. Allow more"
            elif stream.rows:
                why = f"gave {stream.rows:,} values, but all are missing or were dropped"
            elif stop == "max-time":
                why += " before --max-time. Allow longer"
                if not request.drawing.measure:
                    why += ", or have it flush its output"
            return SourceError(f"{stream.source.label} {why}.")
    return None


def _nothing_to_judge(loop: Loop, request: Request) -> UsageError | None:
    """Return the error for an assertion or --stat whose column never came.

    Where each row names its measure, as k6's do, only the end of the input can show that.
    """
    series = [member.series for member in loop.comparison.members]
    for assertion in request.named_rows if any(s.by_measure for s in loop.streams) else ():
        if not any(speaks_of(assertion, each) for each in series):
            names = ", ".join(map(repr, dict.fromkeys(each.name for each in series)))
            problem = (
                "names no column that is there"
                if assertion.column
                else "speaks of the main measure, which is not there"
            )
            return UsageError(
                f"{assertion.text!r} {problem}. Name one of {names}, as in p95({series[0].name})."
            )
    return None
