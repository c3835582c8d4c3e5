"""Intervals for the difference and ratio of two estimates whose errors go together.

Each part of the streams adds something to both errors. The variance of the difference of those
shares, against that of independent sides, says how far the independent interval may shrink.
"""

import math
from dataclasses import dataclass

import numpy as np

from quantest.core.arrays import Floats
from quantest.core.interval import Influence, Interval
from quantest.result import Range
from quantest.stats import contrast
from quantest.stats.inverses import t_quantile
from quantest.stats.longrun import pooled, variance_of_sum

# Sides that have always moved together may yet part. So many effective values are taken to.
_UNSEEN_DISCORDANT = 1.0


@dataclass(frozen=True)
class _ContrastError:
    """How much a paired contrast varies. ``step`` is the gap to the next value at a tie."""

    bars: tuple[float, float]  # Those of a t interval, down and up
    shrinkage: float  # The standard error, over that of independent sides
    step: float


def paired_contrast(kind: str, a: Interval, b: Interval, *, randomised: bool = False) -> Range:
    """Return the interval of a "diff" or a "ratio" of two estimates from paired rows.

    ``randomised`` says that chance alone set which half of each pair came first, and that the
    pairs' own contrast is steady. The sides may then wander, and need no bounds.
    """
    combine = contrast.ratio if kind == "ratio" else contrast.difference
    sides = [Range(side.estimate, side.lower, side.upper) for side in (a, b)]
    widest = combine(*sides, independent=False)
    logged = kind == "ratio"
    if not all(contrast.is_smooth(side) and math.isfinite(side.estimate) for side in sides):
        return widest
    if logged and min(side.estimate if randomised else side.lower for side in sides) <= 0:
        return widest
    scales = (1 / a.estimate, 1 / b.estimate) if logged else (1.0, 1.0)
    if (spread := _spread(a, b, scales, randomised=randomised)) is None:
        return widest
    down, up = spread.bars
    if not randomised:
        apart = combine(*sides)
        with np.errstate(divide="ignore"):
            ends = np.array([apart.lower, apart.estimate, apart.upper])
            bars = np.diff(np.log(ends) if logged else ends)
        down, up = np.maximum(spread.bars, spread.shrinkage * bars).tolist()
    estimate, down, up = widest.estimate, down + spread.step, up + spread.step
    lower = estimate * math.exp(-down) if logged else estimate - down
    upper = estimate * contrast.exp(up) if logged else estimate + up
    return Range(estimate, max(lower, widest.lower), min(upper, widest.upper))


def _spread(
    a: Interval, b: Interval, scales: tuple[float, float], *, randomised: bool
) -> _ContrastError | None:
    """Measure the contrast's variance from the sides' errors, or return None if they have none."""
    if a.influence is None or b.influence is None:
        return None
    if bool(a.influence.length) != bool(b.influence.length):
        return None
    length = max(a.influence.length, b.influence.length)
    errors = _aligned(a.influence, b.influence, length) * np.array(scales)[:, None]
    if not length:
        errors = errors[:, errors.any(axis=0)]
    # In a unit of their own, since fourth powers of the values may overflow.
    unit = max(a.influence.spacing * scales[0], b.influence.spacing * scales[1])
    if errors.shape[1] < 2 or not 0 < unit < math.inf:
        return None
    errors /= unit
    independent = unseen = step = 0.0
    for side, influence, own, scale in zip(
        (a, b), (a.influence, b.influence), errors, scales, strict=True
    ):
        spacing, tau = influence.spacing * scale / unit, influence.tau
        claimed = spacing**2 * tau * side.n * influence.variance
        independent += min(claimed, variance_of_sum(own, in_order=length > 0).total)
        unseen += _UNSEEN_DISCORDANT / 2 * (spacing * (1.0 if randomised else tau)) ** 2
        step = max(step, influence.step * scale)
    variance = variance_of_sum(errors[1] - errors[0], in_order=length > 0)
    total = variance.total + unseen
    freedom = variance.freedom * min(1e6, (total / max(variance.total, 1e-100)) ** 2)
    # B's lower bound and A's upper one give the contrast's lower bound.
    risks = map(min, b.influence.risks, a.influence.risks[::-1], strict=False)
    down, up = (-t_quantile(freedom, risk) * math.sqrt(total) * unit for risk in risks)
    shrinkage = math.sqrt(total / independent) if independent else math.inf
    return _ContrastError((down, up), shrinkage, step)


def _aligned(a: Influence, b: Influence, length: int) -> Floats:
    """Return the errors with a row for each side, and a column for each part of ``length``."""
    size = max(
        -(-each.errors.size * each.length // length) if length else each.errors.size
        for each in (a, b)
    )
    rows = []
    for each in (a, b):
        merged = length // each.length if length else 1
        rows.append(pooled(np.pad(each.errors, (0, size * merged - each.errors.size)), merged))
    return np.array(rows)
