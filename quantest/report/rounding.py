"""Numbers for people: as many digits as the interval supports."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import NamedTuple

from quantest.result import AnyRow, Range

UNBOUNDED = "unbounded"
PLAIN_DIGITS = 3  # For a number whose interval says nothing of its precision
_EVERY_DIGIT = 17  # Of a 64-bit float
_LOPSIDED = 100  # A bar so many times the other would otherwise get far too many digits.
_MOST_SPARE_DIGITS = 3  # 123456 reads better than 1.23e+5, but 152495706 claims too much.
_WHOLE_UP_TO = 1e15  # Beyond it a float has no units digit to keep.
_CONTEXT = Context(prec=700)  # Room for the largest float, down to the place of the smallest


class Shown(NamedTuple):
    """An estimate and its bounds as text."""

    estimate: str
    lower: str
    upper: str


def rounded(
    found: AnyRow | Range, limits: Sequence[float] = (), *, one_sided: bool = False
) -> Shown:
    """Round an interval to two digits of its shorter error bar.

    An open interval gets three digits, unless only one bound was asked for. Bounds round outward,
    so the interval never shrinks, but not so far that it reaches one of ``limits``.
    """
    bars = (found.estimate - found.lower, found.upper - found.estimate)
    finite = [bar for bar in bars if 0 < bar < math.inf]
    if found.lower == found.upper:
        place = _place(found.estimate, _EVERY_DIGIT)
    elif finite and (one_sided or math.isfinite(found.upper - found.lower)):
        place = _place(max(min(finite), max(finite) / _LOPSIDED), 2)
    else:
        place = _plain_place(found)
    return _clear_of(limits, found, place)


def rounded_change(
    found: Range, limits: Sequence[float] = (), most_digits: int = _EVERY_DIGIT
) -> Shown:
    """Round a change to two digits of its interval's width, or to three digits if it has none."""
    width = found.upper - found.lower
    if 0 < width < math.inf:
        size = max(abs(found.lower), abs(found.upper))
        place = max(_place(width, 2), _place(size, most_digits))
    else:
        place = _plain_place(found)
    return _clear_of(limits, found, place)


def significant(value: float, digits: int) -> str:
    """Round a lone number to so many digits."""
    return _at_place(Range(value, value, value), _place(value, digits)).estimate


def brief(value: float | None) -> str:
    """Write a number that has no interval, such as a moment, in six digits."""
    return "-" if value is None or math.isnan(value) else f"{value:.6g}"


def _place(value: float, digits: int) -> int:
    """Find the power of ten of the last of so many digits."""
    magnitude = abs(value) if 0 < abs(value) < math.inf else 1
    return math.floor(math.log10(magnitude)) + 1 - digits


def _plain_place(found: AnyRow | Range) -> int:
    sizes = (abs(value) for value in (found.estimate, found.lower, found.upper))
    return _place(next((size for size in sizes if 0 < size < math.inf), 1), PLAIN_DIGITS)


def _clear_of(limits: Sequence[float], found: AnyRow | Range, place: int) -> Shown:
    """Add digits until the text agrees with the verdict: 4.96 under a limit of 5 is not "5".

    A bound that is near no limit keeps its digits.
    """
    plain = _at_place(found, place)
    for finer in range(place, place - _EVERY_DIGIT, -1):
        shown = _at_place(found, finer)
        plain_lower = shown._replace(lower=plain.lower)
        plain_upper = shown._replace(upper=plain.upper)
        for each in (plain_lower, plain_upper, shown):
            if not any(_is_reached(limit, found, each) for limit in limits):
                return each
    return shown


def _is_reached(limit: float, found: AnyRow | Range, shown: Shown) -> bool:
    """Say whether rounding has moved a bound up to a limit that the true bound is clear of."""
    if found.upper < limit:
        return float(shown.upper) >= limit
    return found.lower > limit and float(shown.lower) <= limit


def _at_place(found: AnyRow | Range, place: int) -> Shown:
    """Round an interval outward, at the digit whose power of ten is ``place``."""
    values = (found.estimate, found.lower, found.upper)
    finite = [Decimal(repr(value)).normalize() for value in values if math.isfinite(value)]
    stays_whole = place <= _MOST_SPARE_DIGITS and all(abs(v) < _WHOLE_UP_TO for v in finite)
    # Never show more decimals than the values have.
    place = max(place, min((int(value.as_tuple().exponent) for value in finite), default=0))
    if stays_whole:
        place = min(place, 0)

    def text(value: float, rounding: str) -> str:
        if not math.isfinite(value):
            return brief(value)
        # An interval that excludes zero must still be seen to.
        excludes_zero = found.lower > 0 or found.upper < 0
        exact = Decimal(repr(value))
        # A very distant bound must not round the other one beyond its own leading digit.
        coarsest = exact.adjusted() if excludes_zero else max(exact.adjusted(), 0)
        return _text(exact, min(place, coarsest), rounding)

    return Shown(
        text(found.estimate, ROUND_HALF_EVEN),
        UNBOUNDED if found.lower == -math.inf else text(found.lower, ROUND_FLOOR),
        UNBOUNDED if found.upper == math.inf else text(found.upper, ROUND_CEILING),
    )


def _text(value: Decimal, place: int, rounding: str) -> str:
    """Round a number at a power of ten, with an exponent if it is very large or small."""
    exact = value.quantize(Decimal(1).scaleb(place), rounding, _CONTEXT)
    if not exact:
        return "0" if place < -8 or place > 0 else format(abs(exact), "f")
    return format(exact, "f" if place <= 0 and -6 <= exact.adjusted() < 16 else "e")
