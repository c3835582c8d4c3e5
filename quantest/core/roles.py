"""Tells a clock, a counter or an identifier from a measurement, by its name and first values."""

import re

import numpy as np

from quantest.core.arrays import Floats

HEAD = 256  # The first values of a column, which are enough to show a counter or a clock
CLOCK_NAME = re.compile(r"stamp|date|epoch|_at$|^(start|end|arrival)[ _.]?(time)?$", re.IGNORECASE)
_EARLIEST_EPOCH = 1e9  # Seconds since 1970, or any finer unit
_MOMENT_NAME = re.compile(
    r"(?i)(.*[ _.])?((start|end|finish|arrival|departure)([ _.]?time)?|(time[ _.]?)?stamp|ts|date)"
    r"|.*_at"
)
_RISING_NAME = re.compile(r"(?i)(sim_?|wall_?)?(t|time|clock)|(time_?)?step|day|year|tick")
_IDENTIFIER = re.compile(
    r"(?i:(.*[ _.])?(id|idx|index|seed|pid|port)|run|trial|rep(lication)?|chain|iter(ation)?"
    r"|(response|status|exit|error)[ _.]?code|status)|.*[a-z]I[Dd]"
)
# Values that it takes for a guess, with a name that says so and without one
_FEWEST_NAMED, _FEWEST_UNNAMED = 3, 16
_MOSTLY, _LEANING = 0.9, 0.6  # Shares of the steps that rise. Noise gives a half.


def is_identifier_name(name: str) -> bool:
    """Say whether a column is named like an identifier or a code, as user_id and status are."""
    return _IDENTIFIER.fullmatch(name) is not None


def is_clock_name(name: str) -> bool:
    """Say whether a column is named like a moment in time, as timestamp and sent_at are."""
    return _MOMENT_NAME.fullmatch(name) is not None


def is_epoch(low: float, high: float) -> bool:
    """Say whether values in this range look like times since 1970, within a few years."""
    return _EARLIEST_EPOCH < low <= high < 1.1 * low


def role_of(name: str, head: Floats) -> str | None:
    """Return "identifier", "counter" or "clock", or None for what seems a measurement."""
    if not head.size or not np.abs(head).max() < 1e100:
        return None
    whole = bool((head == np.rint(head)).all())
    if whole and is_identifier_name(name):
        return "identifier"
    if head.size < _FEWEST_NAMED or head.min() == head.max():
        return None
    if head.size >= _FEWEST_UNNAMED and whole and _counts(head):
        return "counter"
    return "clock" if _is_clock(name, head) else None


def _is_clock(name: str, head: Floats) -> bool:
    """Say whether a column's name and first values are those of a time of day or of simulation."""
    in_epoch, is_moment = is_epoch(head.min(), head.max()), bool(_MOMENT_NAME.fullmatch(name))
    if head.size < _FEWEST_UNNAMED:
        return in_epoch and is_moment
    if not (in_epoch or is_moment or _RISING_NAME.fullmatch(name)):
        return False
    steps = np.diff(head)
    changes = int(np.count_nonzero(steps))
    rising = int(np.count_nonzero(steps > 0)) / changes if changes > 2 else 0.0
    if not (in_epoch or is_moment):  # A column called time may as well be a slowing benchmark's.
        return rising >= _MOSTLY
    # Requests overlap, so their times are not quite in order, and each replication starts anew.
    offsets = head - head[0]
    smooth = np.square(steps).mean() < offsets.var()
    trend = np.corrcoef(offsets, np.arange(head.size))[0, 1]
    return bool(trend > _MOSTLY or (smooth and rising >= _LEANING))


def _counts(head: Floats) -> bool:
    """Say whether the values count up by one. Chains may repeat each count, or start again."""
    repeats = int((head != head[0]).argmax())
    counts = head[::repeats]
    if counts.size < _FEWEST_UNNAMED or (counts.repeat(repeats)[: head.size] != head).any():
        return False
    rises = np.diff(counts) == 1
    return bool((rises | (counts[1:] == counts[0])).all() and rises.mean() >= _MOSTLY)
