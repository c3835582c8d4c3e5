"""Small helpers for wording, and for showing users' text harmlessly."""

import re
from collections.abc import Sequence
from itertools import accumulate

USERS_TEXT = ("column", "group")  # The fields of a row that users name
# Control characters, lone surrogates, line separators, and marks that reverse the text's direction.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\u2028-\u202e\u2066-\u2069]")


def printable(text: str, *, lines: bool = False) -> str:
    """Spell out what a terminal would act on. ``lines`` lets line breaks and tabs through."""

    def escaped(found: re.Match[str]) -> str:
        return found[0] if lines and found[0] in "\n\t" else ascii(found[0])[1:-1]

    return _UNSAFE.sub(escaped, text)


def shortened(text: str, most: int) -> str:
    """Make text printable, and cut out its middle, since the ends tell paths apart best."""
    text = printable(text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"


def spelled(statistic: str, column: str) -> str:
    """Name a column's statistic as an assertion does, as in p95(wait) or above(3, wait)."""
    return f"{statistic[:-1]}, {column})" if statistic.endswith(")") else f"{statistic}({column})"


def listed(names: Sequence[str], room: int, joint: str = ", ") -> str:
    """Join the first name and as many others as fit in ``room`` characters, and count the rest."""
    lengths = accumulate(len(name) + len(joint) for name in names)
    fitting = max(1, sum(length <= room + len(joint) for length in lengths))
    text = printable(joint.join(names[:fitting]))
    return f"{text} and {len(names) - fitting:,} more" if names[fitting:] else text
