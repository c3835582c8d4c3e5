"""Quantile levels, as exact fractions."""

import re
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from quantest.errors import UsageError

MAX_LEVELS = 10_000  # More is most likely a slip in the step of a range.
DEFAULT_LEVELS = (Fraction("0.5"), Fraction("0.9"), Fraction("0.99"))
# The levels of --p tails, as in Goodman, Lewis and Robbins (1971)
_LOWER_TAILS = [Fraction(n, 1000) for n in (1, 2, 5, 10, 20, 25, 50, 100)]
_TAILS = [*_LOWER_TAILS, *(1 - p for p in reversed(_LOWER_TAILS))]
# The short exponent keeps 1e-999999999 from becoming a billion-digit integer.
_NUMBER = re.compile(r"(\d{1,40}\.?\d{0,40}|\.\d{1,40})(e[+-]?\d{1,2})?|\d{1,20}/[1-9]\d{0,20}")
_FORMS = "0.999, 99.9%, p99.9, median, tails, or a range such as 0.01:0.99:0.01"


def parse_levels(given: object) -> tuple[Fraction, ...]:
    """Read levels from text, numbers or a list, in the order given and without repeats."""
    levels: dict[Fraction, None] = {}
    for item in _items(given):
        levels.update(dict.fromkeys(_expand(item)))
        if len(levels) > MAX_LEVELS:
            raise _too_many()
    return tuple(levels)


def parse_level(text: str) -> Fraction:
    """Read one level, such as 0.999, 99.9%, p99.9 or median."""
    level = _fraction(text)
    if 1 < level < 100 and not text.strip().lower().startswith("p") and "%" not in text:
        raise UsageError(
            f"A level lies between 0 and 1, not at {text}. "
            f"For a percentile write p{text}, {text}% or {_decimal(level / 100)}."
        )
    if not 0 < float(level) < 1:
        raise UsageError(
            f"A level lies strictly between 0 and 1, and {text} does not. "
            "For the least and largest values seen, add --moments. For a bound on nearly all "
            "values, ask for a far level, such as --p 0.001 or --p 0.999."
        )
    return level


@lru_cache(maxsize=MAX_LEVELS, typed=True)  # A report names each row several times.
def label(level: Fraction | float) -> str:
    """Return a level's name, such as ``p99.9`` for 0.999."""
    return f"p{_decimal(Fraction(str(level)) * 100)}"


def quantile_rank(n: int, level: Fraction) -> int:
    """Return the sample quantile's rank ⌈np⌉, counted from 1."""
    return -(-n * level.numerator // level.denominator)


def _decimal(value: Fraction) -> str:
    rounded = Decimal(f"{Decimal(value.numerator) / Decimal(value.denominator):.16g}")
    return format(rounded.normalize(), "f")


def _items(given: object) -> Iterable[str]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        for item in given:
            yield from _items(item)
    else:
        yield from (part.strip() for part in str(given).split(","))


def _expand(text: str) -> Iterable[Fraction]:
    """List the levels that one item of --p stands for: a level, a range or ``tails``."""
    if text.lower() == "tails":
        return _TAILS
    if ":" not in text:
        return [parse_level(text)]
    parts = text.split(":")
    if len(parts) != 3:
        raise UsageError(f"A range of levels is START:STOP:STEP, such as 0.1:0.9:0.1, not {text}.")
    start, stop, step = parse_level(parts[0]), parse_level(parts[1]), _fraction(parts[2])
    if step <= 0 or stop < start:
        raise UsageError(f"The range {text} is empty: it must rise, by a step above zero.")
    count = (stop - start) // step + 1
    if count > MAX_LEVELS:
        raise _too_many()
    return [start + step * i for i in range(count)]


def _fraction(text: str) -> Fraction:
    """Read a level such as 0.99, p99, 99% or median as an exact fraction."""
    body = text.strip().lower()
    if body == "median":
        return Fraction(1, 2)
    percent = body.startswith("p") or body.endswith("%")
    body = body.removeprefix("p").removesuffix("%").strip()
    if not _NUMBER.fullmatch(body):
        raise UsageError(f"{text!r} is not a level. Write {_FORMS}.")
    return Fraction(body) / (100 if percent else 1)


def _too_many() -> UsageError:
    return UsageError(f"At most {MAX_LEVELS:,} levels can be estimated. Use a coarser step.")
