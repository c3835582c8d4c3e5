"""Counts, shares and durations as people type them."""

import ast
import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal, InvalidOperation

from quantest.errors import UsageError

_SECONDS = {"ms": 0.001, "s": 1.0, "": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0}


def whole_number(name: str, given: object, least: int = 1, most: int = 10**18) -> int:
    """Read a count such as ``1000``, ``1e6``, ``1_000`` or ``1,000``, for the option ``name``."""
    text = str(given).strip()
    if re.fullmatch(r"\d{1,3}(,\d{3})+", text):
        text = text.replace(",", "")
    try:
        number = Decimal(text)
        if least <= number <= most and number == number.to_integral_value():
            return int(number)
    except InvalidOperation:
        pass
    limit = "" if most >= 10**18 else f" and at most {most:,}"
    raise UsageError(f"{name} takes a whole number of at least {least}{limit}, not {given!r}.")


def number(name: str, given: object) -> float:
    """Read any number but NaN."""
    try:
        value = float(str(given))
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise UsageError(f"{name} takes a number, not {given!r}.")
    return value


def positive(name: str, given: object) -> float:
    """Read a finite number above zero."""
    value = number(name, given)
    if not 0 < value < math.inf:
        raise UsageError(f"{name} takes a number above zero, not {given!r}.")
    return value


def share(name: str, given: object, below: float = math.inf) -> float:
    """Read a share such as ``0.01`` or ``1%``."""
    text = str(given).strip()
    value = positive(name, text.removesuffix("%"))
    if text.endswith("%"):
        value = float(Decimal(repr(value)) / 100)
    if value >= below:
        hint = f" For a percentage write {text}%." if 1 <= value < 100 * below else ""
        raise UsageError(f"{name} takes a share below {below:g}, not {text}.{hint}")
    return value


def duration(name: str, given: object) -> float:
    """Read a time such as ``90``, ``30s``, ``5m``, ``2h`` or a ``timedelta``, as seconds."""
    if hasattr(given, "total_seconds"):
        given = given.total_seconds()
    found = re.fullmatch(r"([\d.e+-]+)\s*([a-z]*)", str(given).strip().lower())
    if not found or found[2] not in _SECONDS:
        raise UsageError(f"{name} takes a time such as 90, 30s, 5m or 2h, not {given!r}.")
    return positive(name, found[1]) * _SECONDS[found[2]]


def switch(name: str, given: object) -> bool:
    """Read true or false, in any of the usual spellings."""
    text = str(given).strip().lower()
    if text not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise UsageError(f"{name} takes true or false, not {given!r}.")
    return text in ("true", "yes", "on", "1")


def choice(name: str, given: object, choices: Iterable[str]) -> str:
    if str(given) not in choices:
        raise UsageError(f"{name} is one of {', '.join(choices)}; not {given!r}.")
    return str(given)


def texts(given: object) -> tuple[str, ...]:
    """Turn None, one item or several into a tuple of texts."""
    if given is None:
        return ()
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(str(item) for item in given)
    return (str(given),)


def pairs(name: str, given: object) -> list[tuple[str, object]]:
    """Return a mapping's items, or ``KEY=VALUE`` texts split at the first ``=``."""
    if isinstance(given, Mapping):
        return [(str(key), value) for key, value in given.items()]
    split = [text.partition("=") for text in texts(given)]
    for key, equals, _ in split:
        if not equals or not key.strip():
            raise UsageError(f"{name} takes KEY=VALUE, not {key + equals!r}.")
    return [(key.strip(), value) for key, _, value in split]


def literal(text: str) -> object:
    """Read a Python literal, or else return the text as it is."""
    try:
        return ast.literal_eval(text)
    except ValueError, TypeError, SyntaxError, MemoryError, RecursionError:
        return text
