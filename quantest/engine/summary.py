"""Makes the result of a run that has ended, with its notes and its last warnings."""

import math
from collections.abc import Iterator, Sequence

from quantest.core.arrays import Floats
from quantest.core.levels import label
from quantest.engine.checkpoint import Checkpoint
from quantest.engine.comparison import Comparison
from quantest.engine.loop import Loop
from quantest.engine.stream import Stream
from quantest.errors import QuantestError
from quantest.messages import format_diagnostic
from quantest.request.options import Request
from quantest.result import (
    AnyRow,
    Asked,
    Estimate,
    Key,
    Notice,
    Quantile,
    Result,
    Stop,
    Trace,
    side_name,
    with_trace,
)
from quantest.warning_codes import WarningCode

# From a chance of 1e-4 on, the rare method takes far fewer calls. The excess covers rounding.
_FAR_TAIL = 1e-4 + 1e-12


def summarise(
    loop: Loop,
    checkpoint: Checkpoint,
    request: Request,
    stop: Stop,
    error: QuantestError | None,
    seconds: float,
) -> Result:
    """Make a run's result from its last checkpoint. An ``error`` overrides the loop's ``stop``."""
    streams, comparison, rows = loop.streams, loop.comparison, checkpoint.reported()
    unanswered = _is_unanswered(loop, checkpoint, request, stop, rows)
    stop = "error" if error else stop
    was_cut_short = stop in ("error", "interrupted")
    advice = () if was_cut_short else tuple(checkpoint.advice(stop, seconds))
    on_rows = () if was_cut_short else checkpoint.notes()
    notes = (*advice, *on_rows, *_notes(streams), *_caveats(comparison, request))
    warnings = (
        *checkpoint.notices(),
        *_input_notices(streams, request, stop),
        *_far_tails(checkpoint, request, stop),
    )
    result = Result(
        source=" vs ".join(stream.source.label for stream in streams),
        method=request.method.name,
        confidence=request.confidence,
        side=request.side,
        joint=request.joint,
        seed=request.drawing.seed,
        n=sum(stream.values for stream in streams),
        seconds=round(seconds, 6),
        stop=stop,
        quantiles=tuple(row for row in rows if isinstance(row, Quantile)),
        statistics=tuple(row for row in rows if isinstance(row, Estimate)),
        columns=tuple(member.series.summary(member.side) for member in comparison.members),
        assertions=checkpoint.judgements(),
        warnings=tuple(dict.fromkeys(warnings)),
        differences=checkpoint.differences() if comparison.comparing else None,
        sources=comparison.labels if comparison.comparing else None,
        error=None if error is None else str(error),
        measure=request.drawing.measure,
        notes=notes or None,
        _unanswered=unanswered,
        _live=any(stream.source.live for stream in streams),
        _goal=loop.goal(checkpoint) if stop != "unstable" else None,
        _replications=loop.replications,
        _advice=advice,
        _asked=_asked(request),
    )
    # Draws that are aimed at a tail do not show the distribution.
    sketches = {} if request.method.tilted_draws else dict(_sketches(comparison))
    return with_trace(result, Trace(sketches, loop.history))


def _is_unanswered(
    loop: Loop, checkpoint: Checkpoint, request: Request, stop: Stop, rows: Sequence[AnyRow]
) -> bool:
    """Say whether the run fell short of what was asked, which is exit code 3."""
    if stop == "decided":
        return False
    # In a comparison with assertions, drift counts only by leaving a verdict undecided.
    drift_is_allowed = request.allow_drift or (loop.comparison.comparing and request.assertions)
    drifts = stop == "unstable" or (checkpoint.drifts and not drift_is_allowed)
    lacks_replications = request.drawing.replications is not None and stop != "sample-count"
    lacks_values = any(stream.rows < (request.n or 0) for stream in loop.streams)
    misses_target = any(row.precision_met is False for row in rows)
    is_undecided = "undecided" in checkpoint.verdicts
    return any((drifts, lacks_replications, lacks_values, misses_target, is_undecided))


def _asked(request: Request) -> Asked:
    """Keep what the report needs to know of the request."""
    # A row is named by its level as a float, which for 2/3 ends in another digit.
    names = (label(float(s.level)) if s.is_quantile else s.name for s in request.of_every_column)
    return Asked(
        statistics=tuple(names),
        stats=tuple(each.text for each in request.stats),
        columns=bool(request.selection.columns),
        unit=request.reading.unit is not None,
        full=request.full,
        scenarios=request.scenarios,
        plot=request.plot,
        plot_kind=request.plot_kind,
    )


def _caveats(comparison: Comparison, request: Request) -> Iterator[str]:
    """Say what the intervals assume, where that is easily overlooked."""
    if request.method.note:
        yield request.method.note
    sources = [stream.source for stream in comparison.streams]
    single_runs = len(sources) > 1 and not any(s.live or s.several_files for s in sources)
    if single_runs and any(match.a.series.benchmark for match in comparison.matches):
        yield (
            "Each side is one run, so a slower machine counts as a change. Pool runs, as in "
            "'old-*.json'."
        )
        if len(sources) > 2:
            yield "Put such a pattern in quotes, or the shell makes each of its files a side."


def _notes(streams: Sequence[Stream]) -> Iterator[str]:
    """Yield the notes that all sources share, and then each side's own under its letter."""
    every = [dict.fromkeys(_notes_of(stream)) for stream in streams]
    yield from (note for note in every[0] if all(note in own for own in every))
    for place, own in enumerate(every):
        yield from (
            f"{side_name(place)}: {n}" for n in own if not all(n in other for other in every)
        )


def _notes_of(stream: Stream) -> Iterator[str]:
    yield from (format_diagnostic(each) for each in stream.source.diagnostics if each.code is None)
    if any(series.config.counted for series in stream.series.values()):
        yield "Counted values have no order, so independence is assumed within each histogram."


def _far_tails(checkpoint: Checkpoint, request: Request, stop: Stop) -> Iterator[Notice]:
    """Suggest the rare method, once, if a row is unmet because it lies far out in a tail."""
    if stop in ("decided", "error", "unstable") or request.method.tilted_draws:
        return
    for row in checkpoint.rows:
        if row.member.series.standing.secondary or not row.member.stream.source.can_be_steered:
            continue
        statistic, interval = row.statistic, row.interval
        chance = interval.estimate if statistic.is_probability else statistic.tail
        is_open = math.isinf(interval.upper - interval.lower) and request.side == "both"
        misses_target = bool(request.target) and row.sample_size_factor > 1
        suits_rare = chance <= _FAR_TAIL and statistic.kind != "es"
        if suits_rare and (is_open or misses_target):
            yield Notice(
                WarningCode.TOO_FEW_SAMPLES,
                f"{statistic.name} lies too far out for so few plain draws. If each value is a run "
                "of its own, --method rare gets there with far fewer.",
            )
            return


def _input_notices(streams: Sequence[Stream], request: Request, stop: Stop) -> Iterator[Notice]:
    """Warn of a source that ended short of -n, or that was left with groups perhaps unseen."""
    for stream in streams:
        source, rows = stream.source.label, stream.rows
        if stream.ended and 0 < rows < (request.n or 0):
            yield Notice(
                WarningCode.TOO_FEW_SAMPLES,
                f"{source} ended after {rows:,} of the {request.n:,} values asked for. "
                "Drop -n to take whatever there is.",
            )
        stopped_early = stop in ("precision", "decided") and not stream.ended
        has_groups = request.selection.by or stream.by_measure
        if stopped_early and has_groups and not stream.source.separate_calls:
            yield Notice(
                WarningCode.UNSEEN_GROUPS,
                f"Only the first {rows:,} rows of {source} were read, and later ones may hold "
                "other groups. To see them all, save the rows to a file, or give -n instead of a "
                "target.",
            )


def _sketches(comparison: Comparison) -> Iterator[tuple[Key, Floats]]:
    """Yield the thinned values that were kept for a plot: each series', and the pairs' ratios."""
    for member in comparison.members:
        if (values := member.series.sketched()) is not None:
            yield member.key, values
    for match in comparison.matches:
        if match.pairs and (sketch := match.pairs.contrasts["pair_ratio"].sketch) is not None:
            yield (f"{match.b.side}/A", match.a.series.name, match.b.series.group), sketch.values
