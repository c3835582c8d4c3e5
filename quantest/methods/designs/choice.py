"""Chooses a design for each level, by testing the rows. A method's name picks one of these."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from quantest.core.arrays import Floats
from quantest.core.interval import IntervalRequest
from quantest.core.wording import row_notice
from quantest.methods.designs.agreement import (
    MOST_CHAINS,
    disagreement,
    each_in_order,
    rank_normalised_rhat,
)
from quantest.methods.designs.finding import Finding
from quantest.methods.designs.kinds import (
    FEW_REPLICATIONS,
    Design,
    Independent,
    Replicated,
    Scrambled,
    Serial,
    between,
)
from quantest.methods.designs.waiting import is_out_of_patience
from quantest.methods.rows.sums import Sums
from quantest.methods.rows.tails import TailCounts
from quantest.methods.rows.tally import Rows, Tally
from quantest.result import Notice
from quantest.stats.dependence import dispersion_pvalue, midranks
from quantest.stats.drift import (
    FEWEST_TO_SEE_DRIFT,
    has_slope,
    has_trend,
    moves,
    steps_drift,
    wanders,
)
from quantest.stats.warmup import DROP_GAIN, WARN_GAIN
from quantest.warning_codes import WarningCode

MEDIAN = Fraction(1, 2)
# Chances at which independent values are wrongly taken for dependent
_SERIAL_EVIDENCE = 0.002
_TAIL_EVIDENCE = 0.001
# Weaker evidence in a short run only puts off stopping, until more values settle it.
_SUSPICION = 0.08
_SUSPECT_BELOW, _SUSPECT_GROWTH = 512, 1.5
_FEWEST_TO_WARN_OF_ORDER = 100  # A shorter sorted list is most likely typed in.
_WARM_UP_ROUNDS = 4  # A start that fades takes a few cuts. One that takes more is drift.
_MANY_FOR_DRIFT = 128  # From here on, each part that the drift test compares has several.
_TESTED = Independent("when peeking")


def assumed(design: Independent | Scrambled, rows: Rows, request: IntervalRequest) -> list[Finding]:
    """Take the design on trust, and test nothing."""
    levels = rows.config.levels
    return [Finding(design, Tally(rows, levels, request), levels)]


def serial(rows: Rows, request: IntervalRequest) -> list[Finding]:
    """Take the rows for one long run."""
    return [_one_run(rows, rows.config.levels, request)]


def replicated(rows: Rows, request: IntervalRequest) -> list[Finding]:
    """Take the rows for replications, or for one long run if there are not several."""
    if rows.replications > 1:
        return [_replications(Tally(rows, rows.config.levels, request), request)]
    if not rows.has_order:
        return assumed(_TESTED, rows, request)
    [found] = serial(rows, request)
    if rows.replications:  # The warning of too few replications says it already.
        return [found]
    return [replace(found, notices=(_ONLY_ONE, *found.notices))]


def automatic(rows: Rows, request: IntervalRequest) -> list[Finding]:
    """Take each level's values for independent, unless a test says otherwise."""
    if 1 < rows.replications < rows.n:
        return _tested_replications(rows, request)
    if not rows.has_order:
        return assumed(_TESTED, rows, request)
    if _was_sorted(rows, request):
        [found] = assumed(_TESTED, rows, request)
        return [replace(found, notices=(_SORTED,)) if rows.n >= _FEWEST_TO_WARN_OF_ORDER else found]
    if rows.order.serial_pvalue() < _SERIAL_EVIDENCE:
        return serial(rows, request)
    config = rows.config
    tally = Tally(rows, config.levels, request)
    tails = tally.by_segment
    has_warm_up = config.drop_warm_up and tails.warm_up(DROP_GAIN)
    if has_warm_up or (config.allow_drift and tails.moves()):
        return serial(rows, request)
    if not (clustered := _clustered(tally)):
        return [_independent(tally, config.levels, request)]
    if tails.drifts():
        return serial(rows, request)
    others = [level for level in config.levels if level not in clustered]
    return [_independent(tally, others, request), _one_run(rows, clustered, request)]


def terms_drift(sums: Sums, design: Design, *, allowed: bool) -> bool:
    """Say whether a statistic's own terms drift along one run, whatever the quantiles do."""
    if isinstance(design, Replicated | Scrambled) or not sums.errors.segments:
        return False
    [segments] = sums.errors.segments
    if allowed:
        return wanders(segments) or moves(segments)
    return isinstance(design, Serial) and wanders(segments)


def _tested_replications(rows: Rows, request: IntervalRequest) -> list[Finding]:
    """Take each level's rows for independent, unless the replications differ there."""
    tally = Tally(rows, rows.config.levels, request)
    found = _replications(tally, request)
    design = found.design
    assert isinstance(design, Replicated)
    if found.drifts or found.notices or _pvalue_of_whole(rows, request) < _SERIAL_EVIDENCE:
        return [found]
    clustered = _clustered(tally) if rows.has_order else []
    dependent = [
        level
        for level in tally.levels
        if level in clustered or design.is_needed(tally.errors(level, by_replication=True))
    ]
    alike = _independent(
        tally, [level for level in tally.levels if level not in dependent], request
    )
    alike = replace(alike, fallbacks=(design, *alike.fallbacks), details=found.details)
    return [alike, replace(found, levels=dependent)]


def _pvalue_of_whole(rows: Rows, request: IntervalRequest) -> float:
    """Test all the values for dependence: by their order, or with none by their replications."""
    if rows.has_order:
        return rows.order.serial_pvalue()
    return between(Tally(rows, (MEDIAN,), request).errors(MEDIAN, by_replication=True)).pvalue


def _was_sorted(rows: Rows, request: IntervalRequest) -> bool:
    """Say whether the data was sorted afterwards. A sampler's long climb is drift instead."""
    climbing = rows.config.live and rows.n >= FEWEST_TO_SEE_DRIFT
    return rows.order.in_order and not climbing and not request.can_wait


def _independent(tally: Tally, levels: Sequence[Fraction], request: IntervalRequest) -> Finding:
    """Take the values for independent, but ask for more if a short run hints that they are not."""
    rows = tally.rows
    suspect = (
        request.can_wait and rows.n < _SUSPECT_BELOW and rows.order.serial_pvalue() < _SUSPICION
    )
    suspect = suspect or _may_be_leaking(tally, request, has_trend)
    fallbacks = (Serial(rows.order.opening.period),)
    return Finding(
        _TESTED, tally, levels, fallbacks, trust_factor=_SUSPECT_GROWTH if suspect else 0.0
    )


def _clustered(tally: Tally) -> list[Fraction]:
    """Return the levels whose own tail shows dependence."""
    evidence, lengths = _TAIL_EVIDENCE / len(tally.levels), tally.snapshot.lengths
    tails = zip(tally.levels, tally.estimates, tally.by_segment.counts, strict=True)
    return [
        level
        for level, estimate, sides in tails
        if tally.rows.order.clustering_pvalue(estimate, float(level)) < evidence
        or any(dispersion_pvalue(side, lengths) < evidence for side in sides)
    ]


def _one_run(rows: Rows, levels: Sequence[Fraction], request: IntervalRequest) -> Finding:
    """Look for a warm-up, drift and long memory in one long run."""
    dropping = rows.config.drop_warm_up or (request.can_wait and request.may_drop_start)
    # A run's first values are never typical, and one segment is under 0.4% of it.
    first = int(dropping and rows.n >= FEWEST_TO_SEE_DRIFT)
    start = settled = Tally(rows, levels, request, first)
    dropped, most = 0, start.snapshot.lengths.size // 2
    for _ in range(_WARM_UP_ROUNDS):  # Each cut moves the estimates, and may bring more to light.
        more = min(settled.by_segment.warm_up(DROP_GAIN if dropping else WARN_GAIN), most - dropped)
        if not more:
            break
        dropped += more
        settled = Tally(rows, levels, request, first + dropped)
    warm_up, period = start.snapshot.n - settled.snapshot.n, rows.order.opening.period
    # Half of a random walk can pass for steady, so a long warm-up is no excuse.
    excused = 3 * warm_up > rows.n and start.by_segment.drifts()
    if excused or _shows_drift(rows, settled.by_segment):
        whole = Tally(rows, levels, request) if first else start
        return Finding(Serial(period), whole, levels, drifts=True, details={"warmup": 0})
    notices = [_warm_up_notice(settled.snapshot.skipped)] if warm_up and not dropping else []
    if lag := rows.order.opening.lasting_lag:
        notices.append(_interleaved_notice(lag))
    design = Serial(period, settled.by_segment.memory_exponent())
    used = settled if dropping else start
    details = {"warmup": used.snapshot.skipped}
    wait = _SUSPECT_GROWTH if _may_be_leaking(used, request, has_slope) else 0.0
    return Finding(design, used, levels, notices=tuple(notices), trust_factor=wait, details=details)


def _may_be_leaking(
    tally: Tally, request: IntervalRequest, test: Callable[[Floats, float], bool]
) -> bool:
    """Say whether a model's long run has a slope. A verdict waits until that fades or is drift.

    ``test`` looks for the slope, and must allow for dependence if the values have any.
    """
    config = tally.rows.config
    is_one_run = config.live and not (config.separate_calls or config.is_judged_throughout)
    if not (is_one_run and request.peeking and request.can_wait and tally.rows.has_order):
        return False
    return test(midranks(tally.snapshot.thinned), _SUSPICION)


def _shows_drift(rows: Rows, tails: TailCounts) -> bool:
    """Test for drift. Where it is allowed, a false alarm costs only width, so less will do."""
    return tails.drifts() or (rows.config.allow_drift and tails.moves())


def _replications(tally: Tally, request: IntervalRequest) -> Finding:
    """Look at whether replications are chains, agree with each other, and drift."""
    rows = tally.rows
    config, count, names = rows.config, rows.replications, rows.config.replication_names
    sample, side_by_side = rows.labelled_sample(), config.chains or rows.interleaved
    # Files that were sorted afterwards show no more of the noise within them than histograms do.
    if sample and not config.live and count <= FEW_REPLICATIONS and each_in_order(*sample):
        sample = None
    notice = None
    if sample and names is not None and count <= MOST_CHAINS:
        notice = disagreement(*sample, names, side_by_side=side_by_side)
    between_only = sample is None or notice is not None
    chains = config.chains or (not between_only and _are_saved_chains(rows))
    design = Replicated(count, chains, side_by_side, between_only, rows.order.opening.period)
    found = Finding(design, tally, tally.levels)
    if sample and not request.display_only and (rhat := _rhat_of_chains(rows, *sample)):
        found = replace(found, details={"rhat": rhat})
    if _replications_drift(tally, design):
        return replace(found, drifts=True)
    if notice is None:
        return found
    if not (side_by_side and request.can_wait):
        return replace(found, notices=(notice,))
    notice = replace(notice, message=notice.message + _UNTIL_THEY_AGREE)
    return replace(found, notices=(notice,), trust_factor=math.inf, stuck=is_out_of_patience(rows))


def _are_saved_chains(rows: Rows) -> bool:
    """Say whether these are chains: by their labels, or as a few long dependent runs."""
    if rows.config.replication_names is None:
        return False
    are_few = rows.replications <= FEW_REPLICATIONS
    return _are_called_chains(rows) or (are_few and rows.order.serial_pvalue() < _SERIAL_EVIDENCE)


def _are_called_chains(rows: Rows) -> bool:
    names = rows.config.replication_names
    return names is not None and all("chain" in n.casefold() for n in names[:FEW_REPLICATIONS])


def _rhat_of_chains(rows: Rows, values: Floats, numbers: Floats) -> float | None:
    """Return R-hat if the replications are called chains, or are a few files of equal length."""
    config = rows.config
    if not (config.chains or _are_called_chains(rows)):
        are_few_files = bool(config.replication_names) and rows.replications <= FEW_REPLICATIONS
        lengths = np.unique(numbers, return_counts=True)[1]
        # Thinning may leave one more value of one file than of another.
        if config.are_timings or not are_few_files or np.ptp(lengths) > int(values.size < rows.n):
            return None
    return rank_normalised_rhat(values, numbers)


def _replications_drift(tally: Tally, design: Replicated) -> bool:
    """Say whether they drift. Each may have its own course, as a day does, but no chain."""
    rows = tally.rows
    if rows.config.chains or design.count <= FEW_REPLICATIONS:
        are_long_runs = rows.config.replication_names is not None and not design.between_only
        return are_long_runs and _shows_drift(rows, tally.by_segment)
    if design.side_by_side:
        return False
    if design.count >= _MANY_FOR_DRIFT and rows.has_order:
        return _shows_drift(rows, tally.by_segment)
    clusters = tally.by_cluster
    shares = (side / clusters.lengths for sides in clusters.counts for side in sides)
    return any(steps_drift(each, sensitive=rows.config.allow_drift) for each in shares)


def _warm_up_notice(count: int) -> Notice:
    """Word the warning that the first ``count`` values look like a warm-up."""
    return row_notice(
        WarningCode.WARM_UP,
        "About the first {count:value} are unlike the rest, and were kept. "
        "If they are a warm-up, drop them with --warmup {count:d} or --warmup auto.",
        row="",
        count=count,
    )


def _interleaved_notice(lag: int) -> Notice:
    return Notice(
        WarningCode.DEPENDENT,
        f"Values {lag:,} rows apart stay alike all through the run. A regular cycle does no harm. "
        "But if the rows are of interleaved chains, these disagree and the interval is too narrow: "
        "name their column with --replicate-by.",
    )


_UNTIL_THEY_AGREE = " Until they agree, only a run with -n gives a verdict, and no target is met."
_SORTED = Notice(
    WarningCode.DEPENDENT,
    "The values are in sorted order, which hides any dependence. The interval holds only if they "
    "were independent before sorting. Give them in the order they were made to have that checked.",
)
_ONLY_ONE = Notice(
    WarningCode.FEW_REPLICATIONS,
    "There is one replication, so its interval is the steady method's. For more, give several "
    "files, --replicate-by or --chains.",
)
