"""Units: their spellings, and conversion between those of time."""

import re
from typing import Any

import numpy as np

from quantest.core.arrays import Floats

_NANOSECONDS = {"ns": 1.0, "us": 1e3, "ms": 1e6, "s": 1e9, "min": 6e10, "h": 3.6e12, "d": 8.64e13}
CHOICES = ("ns", "us", "ms", "s", "min", "h")
_WORDS = {
    "ns": "nsec nsecs nanos nanosecond nanoseconds",
    "us": "µs μs usec usecs µsec micros microsecond microseconds",
    "ms": "msec msecs millis millisecond milliseconds",
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "d": "day days",
}
SPELLINGS = {word: unit for unit, words in _WORDS.items() for word in (unit, *words.split())}
_RATE = "ops/"
_RATE_NAME = re.compile(
    r"(?i)(.*[\W_])?(throughput|thrpt|bandwidth|[rqtf]ps|iops|[kmg]?flops|[kmg]bps)([\W_].*)?"
)
_PER_TIME = re.compile(
    r"(?i).+(/|[ _]per[ _]|(?-i:Per))([num]?s|sec(ond)?|min(ute)?|hour)([\W_].*)?"
)
_TIME_NAME = re.compile(r"(?i)time|elapsed|duration|latency|sec(ond)?s?\b|^[nuµm]?s$")
# Of these, fewer a second are better.
_UNWANTED = re.compile(
    r"(?i)error|fail|(?<![a-z])(err|drop|miss|retr(y|ies)|los[st]|cost|alloc|cpu$)"
)
_LAST_WORD = re.compile(
    r"(?P<per>(/|[pP]er)[ _]?)?(?P<word>[A-Z]?[a-zµμ]+|[A-Z]+)(?P<bracket>[)\]])?$"
)


def duration_unit(text: str) -> str | None:
    """Return the unit of time that a word such as "msec" or "ms/op" spells, if any."""
    return SPELLINGS.get(text.strip().lower().removesuffix("/op"))


def unit_in_name(column: str) -> str | None:
    """Return the unit in a name such as wait_ms. A final "min" is more likely a minimum."""
    if re.search(r" \* | / [-\d.(]", column):  # A constant or a product changes the scale.
        return None
    dividend, divided, divisor = column.partition(" / ")
    if divided:
        return None if duration_unit(divisor) or unit_in_name(divisor) else unit_in_name(dividend)
    found = _LAST_WORD.search(column.strip())
    if found is None or found["per"]:
        return None
    unit = duration_unit(found["word"])
    return (
        None
        if unit in ("min", "h", "d") and len(found["word"]) < 4 and not found["bracket"]
        else unit
    )


def is_rate(column: str, unit: str | None = None, group: str | None = None) -> bool:
    """Say whether a column's unit or name shows that more is better, as ops/s and throughput do.

    A column with a name like ``value`` goes by the name of its ``group``.
    """
    name = group if group and is_value_name(column) else column
    amount, is_quotient, per = name.partition(" / ")
    if is_quotient and _is_time(per):
        return not _is_time(amount) and _UNWANTED.search(amount) is None
    if unit is not None and (unit.startswith(_RATE) or unit in _NANOSECONDS):
        return unit.startswith(_RATE)
    is_work_per_time = _PER_TIME.fullmatch(name) and not _UNWANTED.search(name)
    return bool(_RATE_NAME.fullmatch(name) or is_work_per_time) and unit_in_name(name) is None


def is_value_name(column: str) -> bool:
    """Say whether a column's name, such as value, leaves it to other columns to say what it is."""
    return re.fullmatch(r"(?i)val(ue)?|result|score", column) is not None


def _is_time(column: str) -> bool:
    return unit_in_name(column) is not None or _TIME_NAME.search(column) is not None


def convertible(one: str, other: str) -> bool:
    if one.startswith(_RATE) and other.startswith(_RATE):
        one, other = one.removeprefix(_RATE), other.removeprefix(_RATE)
    return one == other or (one in _NANOSECONDS and other in _NANOSECONDS)


def converted(values: Any, unit: str, wanted: str) -> Any:
    """Convert a float or an array, and round it so that 1.005 s is exactly 1005 ms."""
    if unit == wanted:
        return values
    if unit.startswith(_RATE):
        unit, wanted = wanted.removeprefix(_RATE), unit.removeprefix(_RATE)
    scaled = values * _NANOSECONDS[unit] / _NANOSECONDS[wanted]
    if isinstance(scaled, float):
        return float(f"{scaled:.15g}")
    with np.errstate(all="ignore"):
        return _rounded(scaled, 14 - np.floor(np.log10(np.abs(scaled))))


def subtract_rounded(first: Floats, second: Floats) -> Floats:
    """Subtract two columns, and drop the digits that only their own rounding has made."""
    with np.errstate(all="ignore"):
        noise = 2 * np.spacing(np.maximum(np.abs(first), np.abs(second)))
        return _rounded(first - second, np.floor(-np.log10(noise)))


def _rounded(values: Floats, decimals: Floats) -> Floats:
    """Round each value to its decimals, wherever that power of ten is exact."""
    power = 10.0 ** decimals.clip(0, 22)
    return np.where((decimals > 0) & (decimals <= 22), np.rint(values * power) / power, values)
