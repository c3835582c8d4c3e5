"""Notes for the end of a run: what would decide an assertion, and what a short run may miss."""

import math
from collections.abc import Iterator

from quantest.core.stopping import FEWEST_FOR_A_MEAN
from quantest.core.wording import counted, roughly
from quantest.engine.claims import Claim
from quantest.engine.estimates import Estimates
from quantest.engine.verdicts import Ruling, Verdicts
from quantest.request.options import Request
from quantest.result import Stop

_HOPELESS = 1000  # Times the values so far. A forecast beyond this only says that it is too near.
_NOTICEABLE_SECONDS = 1.0  # A shorter wait is not worth naming.
_UNSEEN_EVENTS = 3  # The rule of three: n draws miss a chance of 3/n once in twenty runs.
_ENOUGH_REPLICATIONS = 8  # With fewer, Student's t alone makes an interval a fifth wider or more.
_HOW_TO_GO_ON = {
    "precision": "Allow that with a tighter target, such as --rel-width 1%.",
    "sample-count": "Raise the count, or drop it to run until there is a verdict.",
    "max-samples": "Raise --max-samples.",
    "max-time": "Raise --max-time.",
}


def advice(estimates: Estimates, verdicts: Verdicts, stop: Stop, seconds: float) -> Iterator[str]:
    """Yield a note for each undecided assertion, on what would decide it."""
    has_failed = "fail" in verdicts.overall  # The other assertions then no longer matter.
    for verdict, rulings in zip(verdicts.overall, verdicts.rulings, strict=True):
        # Where a pass was only withheld, a warning has said why.
        wanting = [each for each in rulings if each.lacks_precision]
        if verdict == "undecided" and wanting and not has_failed:
            hardest = max(wanting, key=_growth_to_decide)
            sentences = list(_what_would_decide(hardest, estimates.request, stop, seconds))
            if estimates.request.drawing.measure == "time":
                sentences.append("On a busy machine, try --measure cpu.")
            yield f"{hardest.assertion.text}: {' '.join(sentences)}"


def _growth_to_decide(ruling: Ruling) -> float:
    """Return about how many times the values it takes for a verdict, if the estimate holds."""
    claim, limit = ruling.claim, ruling.assertion.limit
    found = claim.range
    bar = found.upper - found.estimate if limit > found.estimate else found.estimate - found.lower
    if math.isfinite(bar):
        excess = bar / abs(limit - found.estimate) if limit != found.estimate else math.inf
        is_share = not claim.contrast and not claim.rows[0].statistic.is_quantile
        has_no_event = is_share and found.estimate in (0, 1)  # Its bound then shrinks like 1/n.
        return max(claim.trust_factor, excess if has_no_event else excess * excess)
    known = max(claim.trust_factor, *((each.needed or 0) / each.n for each in claim.basis))
    return known if known > 1 else math.inf


def _what_would_decide(
    ruling: Ruling, request: Request, stop: Stop, seconds: float
) -> Iterator[str]:
    """Yield the sentences that say why a claim is undecided, and what to do."""
    claim, growth = ruling.claim, _growth_to_decide(ruling)
    replications = min(each.details.get("replications", 0) for each in claim.basis)
    each_side = " a side" if claim.contrast else ""
    is_open = math.isinf(claim.range.upper - claim.range.lower)
    baseline = claim.rows[0].interval
    if ruling.assertion.is_ratio and -math.inf < baseline.lower <= 0 <= baseline.upper:
        yield "A may be zero, so B has no ratio to it. Put the limit on diff instead."
    elif 1 < replications < _ENOUGH_REPLICATIONS:
        yield f"{replications} runs{each_side} say too little of how runs differ."
        yield f"Take {_ENOUGH_REPLICATIONS} or more."
    elif any(each.drifts for each in claim.basis):
        yield from _for_drift(claim, request)
    elif math.isinf(claim.trust_factor) or (is_open and math.isinf(growth)):
        yield "its interval is open, or cannot be trusted yet. The warnings say why."
    elif growth >= _HOPELESS:
        yield "the estimate lies at the limit, so there is no telling how many values would decide."
        yield "More would narrow the interval."
    else:
        stream = claim.rows[-1].member.stream
        more = max(growth - 1, 1 / stream.rows)
        amount = counted(_rounded(more * stream.values), "more value")
        if replications > 1:
            amount = counted(_rounded(more * replications), "more replication")
        if stream.source.live and more * seconds >= _NOTICEABLE_SECONDS:
            amount += f" ({_rounded(more * seconds):,} s)"
        yield f"about {amount}{each_side} would decide it, if the estimate holds."
        if stop in _HOW_TO_GO_ON:
            yield _HOW_TO_GO_ON[stop]


def _for_drift(claim: Claim, request: Request) -> Iterator[str]:
    if request.allow_drift or claim.contrast or request.drawing.measure:
        yield "the values drift, and not every stretch of the run is clear of the limit."
        yield "Several separate runs would tell more."
    else:
        yield "the values drift, and may yet cross the limit."
        yield "To judge only this run, stretch by stretch, use --allow-drift."


def _rounded(count: float) -> int:
    return roughly(math.ceil(count))


def what_may_be_missed(estimates: Estimates) -> Iterator[str]:
    """Yield a note if a mean rests on a short run."""
    means = [
        row
        for row in estimates.rows
        if row.statistic.is_moved_by_rare_values and not row.member.series.standing.secondary
    ]
    shortest = min(means, key=lambda row: row.interval.n, default=None)
    if shortest is None or not _UNSEEN_EVENTS * 2 <= (n := shortest.interval.n) < FEWEST_FOR_A_MEAN:
        return
    the_statistic = "the mean" if shortest.statistic.kind == "mean" else shortest.statistic.name
    yield (
        f"A value rarer than 1 in {_rounded(n // _UNSEEN_EVENTS):,} may not have come up among "
        f"these {n:,}, and a large one would move {the_statistic}."
    )
