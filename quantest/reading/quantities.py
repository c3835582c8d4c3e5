"""The grammar of values that carry a unit: durations, money, percentages and timestamps."""

import re
from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple

from quantest.core.units import SPELLINGS, converted
from quantest.reading.numbers import find_decimal_marks, normalize_cell, parse_number

TIME_UNIT_PATTERN = "|".join(sorted(SPELLINGS, key=len, reverse=True))
_NUMBER = r"(?:\d[\d.,' ]*\d|\.?\d+)\.?(?:e[-+]?\d+)?"
_DURATION = rf"(?P<number>{_NUMBER}) ?(?P<unit>{TIME_UNIT_PATTERN}|m)(?:/op)?"
_DURATION_PART = rf"(\d+(?:\.\d+)?) ?({TIME_UNIT_PATTERN}|m)(?![a-z]),? ?"
_DURATION_PARTS = rf"(?:pt?)?(?:{_DURATION_PART}t?)+"  # 1m30s, and ISO 8601's PT1M30S
# Two fields with no fraction could be hours or minutes, and do not match.
_CLOCK = (
    r"(?:(?P<d>\d+)(?: days?,? |[-.]))?(?:(?P<h>\d+):|(?=.*[.,]))"
    r"(?P<min>\d+):(?P<s>[0-5]\d(?:[.,]\d+)?)"
)
_CURRENCY = r"[$€£¥₹₩]|[a-z]{1,2}\$|usd|eur|gbp|jpy|chf|cad|aud"
_AMOUNT = (
    rf"(?P<minus>-?)(?P<before>{_CURRENCY})? *(?P<sign>[-+(]?) *(?P<inside>{_CURRENCY})? *"
    rf"(?P<number>{_NUMBER}|-) *(?P<close>\))? *(?P<after>{_CURRENCY}|%)?(?P<last>\))?"
)
_MAX_QUANTITY_LENGTH = 60  # Longer text is no quantity, and would only slow the patterns.
_TIMESTAMP_START = r"\s*\d{4}-\d\d-\d\d([T ]\d\d:\d\d|\s*$)"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Quantity(NamedTuple):
    """A number and its unit. The unit of 5m is "m", since it may be minutes or metres."""

    value: float
    unit: str | None


def parse_quantity(cell: str, mark: str = ".") -> Quantity | None:
    """Parse a bare number, a duration, an amount of money or a percentage, or return None."""
    if (value := parse_number(cell, mark)) is not None:
        return Quantity(value, None)
    text = normalize_cell(cell)
    if len(text) > _MAX_QUANTITY_LENGTH or not re.search(r"[-\d]", text):
        return None
    # Python and pandas write minus one second as -1 day, 23:59:59.
    if match := re.fullmatch(r"-(\d+) days?,? \+?(\d+:.*)", text):
        clock = _parse_duration(match[2], mark)
        return clock and Quantity(round(clock.value - 86400 * int(match[1]), 9), "s")
    if duration := _parse_duration(text.removeprefix("+").removeprefix("-"), mark):
        return Quantity(-duration.value, duration.unit) if text[0] == "-" else duration
    return _parse_amount(text, mark)


def find_quantity_marks(cell: str) -> str:
    """Return the decimal marks with which ``cell`` is a quantity: '', '.', ',' or '.,'."""
    marks = "".join(mark for mark in ".," if parse_quantity(cell, mark))
    # Prices in these currencies are written with a decimal point.
    return "." if marks == ".," and "," in cell and re.search("[$£¥]", cell) else marks


def is_mark_ambiguous(cell: str) -> bool:
    """Return whether the value of ``cell`` depends on the decimal mark, as that of 1,234 does."""
    has_both = find_quantity_marks(cell) == ".," and re.search(r"\d[.,]\d", cell)
    return bool(has_both) and parse_quantity(cell, ".") != parse_quantity(cell, ",")


def _parse_duration(text: str, mark: str) -> Quantity | None:
    """Parse 850us in its own unit, or a clock reading or 1m30s in seconds."""
    if match := re.fullmatch(_DURATION, text):
        value = parse_number(match["number"], mark)
        return None if value is None else Quantity(value, SPELLINGS.get(match["unit"], "m"))
    if match := re.fullmatch(_CLOCK, text):
        parts = [(n.replace(",", "."), unit) for unit, n in match.groupdict().items() if n]
    elif re.fullmatch(_DURATION_PARTS, text) and ("t" in text or not text.startswith("p")):
        parts = re.findall(_DURATION_PART, text.replace("dt", "d"))
    else:
        return None
    seconds = sum(converted(float(n), SPELLINGS.get(unit, "min"), "s") for n, unit in parts)
    return Quantity(float(f"{seconds:.15g}"), "s")


def _parse_amount(text: str, mark: str) -> Quantity | None:
    """Parse money or a percentage. Parentheses make it negative, as in accounts."""
    if not (match := re.fullmatch(_AMOUNT, text)):
        return None
    units = [unit.upper() for unit in match.group("before", "inside", "after") if unit]
    closing_count = sum(map(bool, match.group("close", "last")))
    if len(units) > 1 or closing_count != (match["sign"] == "(") or not (units or closing_count):
        return None
    unit = units[0] if units else None
    if match["number"] == "-":  # Accounts write zero as "$ -".
        return Quantity(0.0, unit) if unit not in (None, "%") else None
    if (value := parse_number(match["number"], mark)) is None:
        return None
    return Quantity(-value if match["minus"] or match["sign"] in ("-", "(") else value, unit)


def parse_timestamp(cell: object) -> int | None:
    """Convert ISO 8601 text or a ``date`` to nanoseconds since 1970. No zone means UTC."""
    if isinstance(cell, str) and re.match(_TIMESTAMP_START, cell):
        try:
            moment = datetime.fromisoformat(cell.strip())
        except ValueError:
            return None
        extra_digits = re.search(r"[.,]\d{6}(\d{1,3})", cell)
        nanoseconds = int(extra_digits[1].ljust(3, "0")) if extra_digits else 0
    elif isinstance(cell, date) and cell == cell:
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        nanoseconds = getattr(cell, "nanosecond", 0)  # pandas has them.
    else:
        return None
    elapsed = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH
    return elapsed // timedelta(microseconds=1) * 1000 + nanoseconds


def explain_bad_cell(cell: str) -> str:
    """Say why ``cell`` is no value and which flag reads it, in words that follow it."""
    marks = find_quantity_marks(cell)
    if is_mark_ambiguous(cell):
        return "has an ambiguous decimal mark. Name it with --decimal . or --decimal ,"
    if len(marks) == 1:
        return f"is a number only if {marks!r} is the decimal mark. If so, use --decimal {marks}"
    if re.fullmatch(r"\d+:[0-5]\d", cell.strip()):
        return "could be hours and minutes, or minutes and seconds. Write all three, as in 0:01:10."
    match = re.fullmatch(r"\s*([<>~≤≥]?) ?([-+]?[\d.,]+) ?([^\d\s.,]{0,7})\s*", cell)
    if match and find_decimal_marks(match[2]):
        hint = f"To take the number alone, use --match '([-0-9.]+) ?{re.escape(match[3])}'."
        if match[3] == "m":
            return f"has an ambiguous unit. If it is minutes, use --unit min. {hint}"
        return f"is no plain number, duration, amount of money or percentage. {hint}"
    return "is not a number."
