"""Intervals for the difference and ratio of two independent estimates.

Each side's variance is recovered from its interval, end by end, and the two are added (Zou and
Donner, 2008). That needs errors that vary smoothly. A bound tied with its estimate shows that they
do not, and then the interval takes in every pair of values from the two sides. So it does for
estimates that may depend on each other in an unknown way.
"""

import math
from collections.abc import Callable
from decimal import Context, Decimal

from quantest.result import Range

# Digits enough for any two floats' sum or quotient to round rightly
_DECIMALS = Context(prec=40, traps=[])


def difference(a: Range, b: Range, *, independent: bool = True) -> Range:
    """Return the interval of B − A."""
    if not (independent and is_smooth(a) and is_smooth(b)):
        return _closed(
            _as_written(_DECIMALS.subtract, b.estimate, a.estimate),
            _as_written(_DECIMALS.subtract, b.lower, a.upper),
            _as_written(_DECIMALS.subtract, b.upper, a.lower),
        )
    estimate = b.estimate - a.estimate
    down = math.hypot(b.estimate - b.lower, a.upper - a.estimate)
    up = math.hypot(b.upper - b.estimate, a.estimate - a.lower)
    return _closed(estimate, estimate - down, estimate + up)


def ratio(a: Range, b: Range, *, independent: bool = True) -> Range:
    """Return the interval of B / A, which is unbounded where A may be zero or of either sign."""
    if a.estimate < 0 or a.lower < 0 == a.upper:
        return ratio(_negated(a), _negated(b), independent=independent)
    if independent and all(side.lower > 0 and is_smooth(side) for side in (a, b)):
        logs = difference(_logged(a), _logged(b))
        return Range(b.estimate / a.estimate, exp(logs.lower), exp(logs.upper))

    def quotient(top: float, bottom: float) -> float:
        return _as_written(_DECIMALS.divide, top, bottom + 0.0)  # The sum turns −0 into 0.

    estimate = quotient(b.estimate, a.estimate)
    if a.lower < 0:
        return Range(estimate, -math.inf, math.inf)
    lower = quotient(b.lower, a.upper if b.lower > 0 else a.lower)
    return _closed(estimate, lower, quotient(b.upper, a.lower if b.upper > 0 else a.upper))


def is_smooth(side: Range) -> bool:
    return side.lower < side.estimate < side.upper


def _as_written(operation: Callable[[Decimal, Decimal], Decimal], x: float, y: float) -> float:
    """Calculate in decimal. Ties can meet a limit exactly, so 0.3 − 0.1 must be 0.2."""
    return float(operation(Decimal(repr(float(x))), Decimal(repr(float(y)))))


def _closed(estimate: float, lower: float, upper: float) -> Range:
    """Make a range in which a bound with no value, such as ∞ − ∞, is open."""
    return Range(
        estimate,
        -math.inf if math.isnan(lower) else lower,
        math.inf if math.isnan(upper) else upper,
    )


def _negated(side: Range) -> Range:
    return Range(-side.estimate, -side.upper, -side.lower)


def _logged(side: Range) -> Range:
    return Range(math.log(side.estimate), math.log(side.lower), math.log(side.upper))


def exp(value: float) -> float:
    return math.exp(value) if value < 709 else math.inf
