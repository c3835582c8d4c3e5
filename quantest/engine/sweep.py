"""``--sweep``: a run for each point on the same seeds, or one that compares the points."""

import re
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from quantest.core.halting import Halt, StopSignals
from quantest.core.source_options import TOOLS, DrawOptions
from quantest.engine import runner
from quantest.engine.comparison import names_sides
from quantest.engine.loop import Observer, Progress
from quantest.engine.notices import about
from quantest.engine.runner import Outcome
from quantest.engine.units import Units
from quantest.errors import QuantestError, SourceError, UsageError
from quantest.request.options import Request
from quantest.request.sweep import points
from quantest.result import (
    Judgement,
    Notice,
    Params,
    Point,
    Result,
    Stop,
    point_name,
    rows_of,
    with_trace,
)
from quantest.sources.runtime.loader import format_label
from quantest.sources.specs import CommandLine, Kind, Scenario, get_source_kind
from quantest.warning_codes import WarningCode

_WORST_FIRST: tuple[Stop, ...] = (
    *("interrupted", "error", "max-time", "unstable", "max-samples"),
    *("end-of-input", "precision", "decided", "sample-count"),
)
_LONGEST_NAME = 100  # Of a point in a record's name, which must stay under 255 bytes
_MOST_SCENARIOS = 100  # They all run at once, each with its own memory and any workers.


@dataclass(frozen=True)
class _Setup:
    """A point of the sweep, with the options for drawing at it."""

    params: Params
    drawing: DrawOptions


def run_sweep(
    specs: Sequence[object],
    request: Request,
    observer: Observer | None,
    stopper: StopSignals,
    *,
    comparing: bool,
) -> Outcome:
    """Run at each point in turn. A comparison with no other sides compares the points instead."""
    _check(specs, request)
    has_sampler = any(get_source_kind(spec) is Kind.SAMPLER for spec in specs)
    # A sampler gets each value as a Python literal, and a command gets it as it was typed.
    grid = points(request.sweep, as_typed=not has_sampler)
    typed_grid = points(request.sweep, as_typed=True)
    setups = [
        _Setup(
            params,
            _drawing_at(request.drawing, params, typed, has_sampler=has_sampler),
        )
        for params, typed in zip(grid, typed_grid, strict=True)
    ]
    has_sides = len(specs) > 1 or names_sides(request) or request.reading.tool in TOOLS
    if comparing and not has_sides:
        return _compare_points(specs[0], setups, request, observer, stopper)
    if request.plot_kind is not None:
        raise UsageError("A sweep's plot draws each row against the parameter. Drop --plot-kind.")
    outcomes = _run_each(specs, setups, request, observer, stopper, comparing=comparing)
    return _joined(request, grid, outcomes, stopper)


def _run_each(
    specs: Sequence[object],
    setups: Sequence[_Setup],
    request: Request,
    observer: Observer | None,
    stopper: StopSignals,
    *,
    comparing: bool,
) -> list[Outcome | UsageError]:
    """Run the points in turn until the sweep is stopped. One that fails does not end it."""
    outcomes: list[Outcome | UsageError] = []
    units, seed = Units(request, comparing=comparing), _shared_seed(request.drawing, setups)
    for number, setup in enumerate(setups, 1):
        if outcomes and stopper.reason:
            break
        title = f"{point_name(setup.params)} ({number} of {len(setups)})"
        try:
            outcomes.append(
                runner.run(
                    specs,
                    replace(request, drawing=replace(setup.drawing, seed=seed), sketch_size=0),
                    observer and replace(observer, show=partial(_observe, observer, title)),
                    stopper.renewed(),
                    comparing=comparing,
                    units=units,
                )
            )
        except UsageError as error:
            outcomes.append(error)
        except SourceError:  # The time limit may end the import of a later point's sampler.
            if not (stopper.reason and outcomes):
                raise
        except Halt:  # A signal outside the sampling loop, as while the sampler is imported
            if stopper.signal_number is None or not outcomes:
                raise
    last = outcomes[-1]
    had_no_time = stopper.reason and isinstance(last, Outcome) and not last.result.n
    if had_no_time and len(outcomes) > 1:
        outcomes.pop()  # That is no fault of its source.
    refusals = [each for each in outcomes if isinstance(each, UsageError)]
    if len(refusals) == len(outcomes):
        raise refusals[0]
    return outcomes


def _compare_points(
    model: object,
    setups: Sequence[_Setup],
    request: Request,
    observer: Observer | None,
    stopper: StopSignals,
) -> Outcome:
    """Compare each point with the first, in pairs that share their seeds."""
    if not 2 <= len(setups) <= _MOST_SCENARIOS:
        raise UsageError(
            f"compare takes 2 to {_MOST_SCENARIOS} points of a --sweep, but this one has "
            f"{len(setups):,}. Change its values, or estimate each point alone with quantest run."
        )
    request = replace(request, paired=True, scenarios=tuple(each.params for each in setups))
    scenarios = [Scenario(model, point_name(each.params), each.drawing) for each in setups]
    outcome = runner.run(scenarios, request, observer, stopper, comparing=True)
    found = outcome.result
    source = model.text if isinstance(model, CommandLine) else format_label(model)
    return replace(outcome, result=with_trace(replace(found, source=source), found._trace))


def _check(specs: Sequence[object], request: Request) -> None:
    """Refuse a sweep that cannot work."""
    kinds, keys = set(map(get_source_kind, specs)), request.sweep.keys()
    if not kinds & {Kind.SAMPLER, Kind.COMMAND}:
        raise UsageError("--sweep sets a parameter of a sampler or --cmd. For a file, use --by.")
    for key in sorted(keys & request.drawing.args.keys()):
        raise UsageError(f"--sweep and --arg both set {key}. Drop one.")
    commands = [spec.text for spec in specs if isinstance(spec, CommandLine)]
    commands += request.drawing.prepare
    for key in keys:
        if Kind.SAMPLER not in kinds and not any(f"{{{key}}}" in text for text in commands):
            raise UsageError(f"--sweep {key} has nothing to fill. Write {{{key}}} in the command.")


def _observe(observer: Observer, title: str, progress: Progress) -> None:
    observer.show(replace(progress, point=title))


def _drawing_at(
    drawing: DrawOptions, params: Params, typed: Params, *, has_sampler: bool
) -> DrawOptions:
    """Return the options for drawing at one point: its keywords, placeholders and record."""
    return replace(
        drawing,
        args={**drawing.args, **params} if has_sampler else drawing.args,
        placeholders={**drawing.placeholders, **{key: str(text) for key, text in typed.items()}},
        record=drawing.record and _record_at(drawing.record, params),
    )


def _record_at(path: Path, params: Params) -> Path:
    """Name a point's own record: runs.csv becomes runs.load=0.5.csv."""
    name = point_name(dict(sorted(params.items()))).replace(", ", ",")
    safe = re.sub(r"[^\w=,.+-]", "_", name, flags=re.ASCII)[:_LONGEST_NAME]
    if safe != name:  # A checksum keeps apart the points that now look alike.
        safe += f"-{zlib.crc32(name.encode(errors='replace')):08x}"
    return path.with_name(f"{path.stem}.{safe}{path.suffix}")


def _shared_seed(drawing: DrawOptions, setups: Sequence[_Setup]) -> int:
    """Return the seed of every point. Points that are new take that of any that are resumed."""
    if drawing.record is None or drawing.seed_given:
        return drawing.seed
    from quantest.sources.record.storage import peek_header

    headers = (peek_header(each.drawing.record) for each in setups if each.drawing.record)
    return int(next((header["seed"] for header in headers if header), drawing.seed))


def _joined(
    request: Request,
    grid: Sequence[Params],
    outcomes: Sequence[Outcome | UsageError],
    stopper: StopSignals,
) -> Outcome:
    """Join the points' results into one, in which each row carries its point as ``params``."""
    begun = list(zip(grid, outcomes, strict=False))
    results = [(params, each.result) for params, each in begun if isinstance(each, Outcome)]
    ends = tuple(_point(*each) for each in begun)
    left = grid[len(begun) :]
    stops = {each.stop for each in ends} | {stopper.reason if left else None}

    def every(field: str) -> tuple[Any, ...]:
        return tuple(
            replace(row, params=params) for params, r in results for row in getattr(r, field) or ()
        )

    error = _first_error(begun)
    first = next((r for _, r in results if rows_of(r)), results[0][1])
    judged = {id(params) for params, _ in results}
    unjudged = (params for params in grid if id(params) not in judged)
    texts = [each.text for each in request.assertions]
    advice = tuple(f"At {point_name(at)}, {each}" for at, r in results for each in r._advice)
    other_notes = (note for _, r in results for note in r.notes or () if note not in r._advice)
    result = replace(
        first,
        n=sum(each.n for each in ends),
        seconds=round(stopper.seconds, 6),
        stop=next(stop for stop in _WORST_FIRST if stop in stops),
        quantiles=every("quantiles"),
        statistics=every("statistics"),
        columns=every("columns"),
        differences=None if first.differences is None else every("differences"),
        assertions=(
            *every("assertions"),
            *(Judgement(text, "undecided", params) for params in unjudged for text in texts),
        ),
        warnings=tuple(_notices(results, left)),
        notes=(*advice, *dict.fromkeys(other_notes)) or None,
        error=None if error is None else str(error),
        points=ends,
        _advice=advice,
        _goal=None,
        _replications=0,
        _unanswered=bool(left) or any(r._unanswered for _, r in results),
    )
    return Outcome(result, error)


def _first_error(begun: Sequence[tuple[Params, Outcome | UsageError]]) -> QuantestError | None:
    """Restate the error of the first point that failed, with its name and a count of the others."""
    errors = [(params, error) for params, each in begun if (error := _error(each))]
    if not errors:
        return None
    (params, cause), others = errors[0], len(errors) - 1
    more = f" (and {others} more {'points' if others > 1 else 'point'})" if others else ""
    error = type(cause)(f"At {point_name(params)}{more}: {cause}")
    error.__cause__ = cause.__cause__
    return error


def _error(outcome: Outcome | UsageError) -> QuantestError | None:
    return outcome.error if isinstance(outcome, Outcome) else outcome


def _point(params: Params, outcome: Outcome | UsageError) -> Point:
    if isinstance(outcome, UsageError):
        return Point(params, "error", 0, 0.0, str(outcome))
    result = outcome.result
    return Point(params, result.stop, result.n, result.seconds, result.error)


def _notices(results: Sequence[tuple[Params, Result]], left: Sequence[Params]) -> Iterator[Notice]:
    """Yield each warning under its point's name, or once if every point has it.

    A last one counts the points that are ``left`` undone.
    """
    points_with = Counter(notice for _, result in results for notice in set(result.warnings))
    for params, result in results:
        for notice in result.warnings:
            everywhere = points_with[notice] == len(results) > 1
            if not everywhere:
                yield about(point_name(params), notice)
            elif result is results[0][1]:
                yield notice
    if left:
        count = "1 point has" if len(left) == 1 else f"{len(left):,} points have"
        yield Notice(
            WarningCode.UNFINISHED,
            f"{count} no values, from {point_name(left[0])} on. With --record, a sweep resumes.",
        )
