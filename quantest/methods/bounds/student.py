"""Student's interval for a mean of terms, widened for skewness, and the doubts about it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from quantest.core.interval import Interval, IntervalRequest
from quantest.core.statistic import Statistic
from quantest.core.stopping import FEWEST_FOR_JUMPS, FEWEST_IF_SYMMETRIC
from quantest.core.wording import counted, roughly
from quantest.methods.designs.kinds import Design, Independent, Scrambled, Spread
from quantest.methods.rows.sums import Sums, skewness_of_sum
from quantest.result import Notice
from quantest.stats.inverses import normal_quantile, t_quantile
from quantest.stats.tail_shape import MOST_FITTED, NO_VARIANCE, SHARE_FITTED
from quantest.warning_codes import WarningCode


class _Demands(NamedTuple):
    """What an interval must rest on to be trusted. The means suite shows what each is worth."""

    values: int  # Effective ones
    in_tail: int
    most_skewness: float  # Of the estimate
    suspect_shape: float  # A tail that may be too heavy counts from here on.


_OF_FINISHED_DATA = _Demands(20, 10, 0.5, 0.35)  # Falling short of these only brings a warning.
# Stricter, since a run stops just when its values happen to look calm.
_OF_A_RUN_THAT_CAN_WAIT = _Demands(100, 50, 0.25, -math.inf)
# Student's interval holds from a few values on if they are near symmetric, and calls may be costly.
_OF_SYMMETRIC_VALUES = _Demands(FEWEST_IF_SYMMETRIC, 50, 0.25, 0.35)
_NEAR_SYMMETRIC = 0.6  # The skewness of one value. 25 exponential ones show less once in 15 runs.
_SKEW_SHORTFALL = 4.0  # A sample that lacks its large values underrates its skewness too.
_MOST_NARROWING = 0.1  # Of the skewness, on the short side
# Standard errors by which a tail must be lighter than the limit to be clear of doubt
_SHAPE_ERRORS = 1.5
# A tail may grow lighter further out, as a lognormal's does.
_GIVE_UP_ON_PLAIN_TAIL, _GIVE_UP_ON_TAIL = 1 << 17, 1 << 22
_GIVE_UP_ON_CONSTANT = 1 << 20  # Constant values may yet vary, but a run must end.


def student_interval(
    statistic: Statistic,
    sums: Sums,
    design: Design,
    request: IntervalRequest,
    *,
    tail: float | None = None,
) -> Interval:
    """Bound a mean of terms. ``tail`` is the share of them that are not zero, if that is set."""
    n, estimate, spread = sums.n, sums.estimate, design.spread(sums.errors)
    dependent = sums.varies and not isinstance(design, Independent)
    method = design.name if dependent else "student"
    found = Interval(estimate, estimate, estimate, n, n / spread.factor, method, exact=True)
    if not math.isfinite(sums.deviation):
        return found.unbounded(_infinite(statistic), cannot_converge=True)
    if not sums.deviation:
        return _constant(found, statistic, request)
    skewness = sums.skewness if spread.parts is None else skewness_of_sum(spread.parts)

    def bar(risk: float) -> float:
        """Return an error bar, in standard deviations of one term."""
        return max(
            -t_quantile(each.freedom, risk) * math.sqrt(max(spread.least, each.factor) / (n - 1))
            for each in spread.inflations
        )

    ends, notices, gives_up = [-math.inf, math.inf], [], False
    for place, (sign, risk) in enumerate(zip((-1, 1), request.tails, strict=True)):
        shape = sums.tails.get(sign)
        if risk and shape and shape.is_heavy:
            notices.append(_heavy(statistic, sign, shape.shape))
            beyond_doubt = shape.shape - 3 * shape.error > NO_VARIANCE
            gives_up |= n >= (_GIVE_UP_ON_PLAIN_TAIL if beyond_doubt else _GIVE_UP_ON_TAIL)
        elif risk:
            skew = _skew_correction(sign * skewness, risk, dependent=dependent)
            inward = 0.0 if sign == statistic.sign else sums.excess
            ends[place] = estimate + sign * (sums.deviation * bar(risk) * (1 + skew) + inward)
    demands = _OF_A_RUN_THAT_CAN_WAIT if request.can_wait else _OF_FINISHED_DATA
    is_lenient = may_rely_on_symmetry(sums, request)
    if request.can_wait and isinstance(design, Independent) and is_lenient:
        demands = _OF_SYMMETRIC_VALUES
    doubts = list(_doubts_of_size(sums.n, spread, demands, tail))
    if isinstance(design, Scrambled) and request.can_wait:  # A smooth part settles too fast.
        doubts.append((FEWEST_FOR_JUMPS / n, "only {n} values"))
    if not notices:
        doubts += _doubts_of_shape(sums, skewness, demands, symmetric=is_lenient)
    trust, why = max(doubts)
    if trust > 1 and not notices:
        notices.append(_unsure(statistic, n, why, trust))
    details = {
        "standard_error": sums.deviation * math.sqrt(spread.factor / (n - 1)),
        "skewness": skewness,
    }
    return replace(
        found,
        lower=ends[0],
        upper=ends[1],
        rank_error=math.sqrt(statistic.tail * (1 - statistic.tail))
        * bar(request.overall_alpha / 2),
        trust_factor=trust,
        cannot_converge=gives_up,
        notices=(*spread.notices, *notices),
        details=details,
    )


def may_rely_on_symmetry(sums: Sums, request: IntervalRequest) -> bool:
    """Say whether a statistic's terms have so little skewness that fewer of them will do.

    That never goes for a verdict: values look symmetric until their first rare large one comes.
    """
    is_plain = sums.varies and sums.weights is None and not (sums.of_events or request.peeking)
    return is_plain and abs(sums.skewness) * math.sqrt(sums.n) < _NEAR_SYMMETRIC


def _skew_correction(skewness: float, tail: float, *, dependent: bool) -> float:
    """Return the share by which an error bar grows, by Cornish and Fisher's first term for t.

    ``skewness`` is towards that side. Of dependent values it is too noisy to narrow anything.
    """
    if skewness > 0:
        skewness *= 2 if dependent else min(2.0, 1 + _SKEW_SHORTFALL * skewness)
    z = -normal_quantile(min(tail, 0.25))
    return max(skewness, 0.0 if dependent else -_MOST_NARROWING) * (2 * z * z + 1) / (6 * z)


def _doubts_of_size(
    n: int, spread: Spread, demands: _Demands, tail: float | None
) -> Iterator[tuple[float, str]]:
    """Yield how many times n it takes to have enough values, and what they are for the warning."""
    worth = n / spread.run_length
    yield demands.values / worth, "only {n} values"
    if tail is not None:
        yield demands.in_tail / (worth * tail), "{n} values with few in its tail"


def _doubts_of_shape(
    sums: Sums, skewness: float, demands: _Demands, *, symmetric: bool
) -> Iterator[tuple[float, str]]:
    """Yield how many times n it takes for the estimate to be near normal, and why it is not."""
    yield (skewness / demands.most_skewness) ** 2, "{n} values that a few large ones rule"
    if sums.n * SHARE_FITTED >= MOST_FITTED:  # The fit will get no surer.
        return
    if symmetric:  # Student's interval then errs on the safe side, however heavy.
        return
    for shape in (each for each in sums.tails.values() if not each.is_lognormal):
        if shape.shape > max(demands.suspect_shape, NO_VARIANCE - _SHAPE_ERRORS * shape.error):
            yield 1.5, "{n} values whose tail may be too heavy for a variance"


def _constant(found: Interval, statistic: Statistic, request: IntervalRequest) -> Interval:
    """Mark an interval as not to be relied on, because all the values behind it are equal."""
    where = " in its tail" if statistic.kind == "es" else ""
    notice = Notice(
        WarningCode.LOW_EFFECTIVE_SAMPLE,
        f"{statistic.name} has met no spread{where} in {counted(found.n, 'value')}. "
        "One rare value could move it by any amount, so it meets no target and gets no verdict.",
    )
    if found.n < 2:
        return found.unbounded(notice)
    return replace(
        found,
        trust_factor=math.inf,
        cannot_converge=found.n >= _GIVE_UP_ON_CONSTANT,
        notices=(notice,),
    )


def _unsure(statistic: Statistic, n: int, why: str, trust: float) -> Notice:
    return Notice(
        WarningCode.LOW_EFFECTIVE_SAMPLE,
        f"{statistic.name} rests on {why.format(n=f'{n:,}')}, so its interval may be too narrow. "
        f"It takes about {roughly(n * trust):,} to be sure.",
    )


def _heavy(statistic: Statistic, sign: int, shape: float) -> Notice:
    """Word the warning that a tail is too heavy for a variance. ``shape`` is 1 over its index."""
    side = "upper" if sign > 0 else "lower"
    return Notice(
        WarningCode.HEAVY_TAIL,
        f"The {side} tail seems to have an index of about {1 / shape:.1f}, too heavy for a "
        f"variance, so {statistic.name} has no {side} bound. Quantiles need no variance: ask for "
        "one with --p.",
    )


def _infinite(statistic: Statistic) -> Notice:
    return Notice(
        WarningCode.HEAVY_TAIL,
        f"Some values are infinite, or too large to square, so {statistic.name} has no bounds. "
        "A quantile needs no variance: ask for one with --p.",
    )
