"""Warnings about one row that keep their facts, so that they can be said again of another row.

A method that sees block maxima, or that guides a shortfall, speaks of other levels and counts than
the user asked about.
"""

from quantest.result import Notice
from quantest.warning_codes import WarningCode


class _Count(int):
    """In a template, ``{n}`` gives "1,200", and ``{n:value}`` gives "1,200 values" or "1 value"."""

    def __format__(self, noun: str) -> str:
        if noun == "d":  # For an option's value, as it is typed
            return str(int(self))
        digits = f"{int(self):,}"
        if not noun:
            return digits
        return f"{digits} {noun}" if self == 1 else f"{digits} {noun}s"


def counted(count: float, noun: str) -> str:
    """Return text such as "1 value" or "1,200 values"."""
    return format(_Count(round(count)), noun)


def roughly(count: float) -> int:
    """Round a forecast to two digits. One beyond any run is cut to what an integer can hold."""
    return round(float(f"{min(count, 1e18):.2g}"))


def row_notice(code: WarningCode, template: str, row: str, **counts: int) -> Notice:
    """Make a warning from a template with ``{row}``, and a field for each count of values."""
    message = template.format(row=row, **{name: _Count(n) for name, n in counts.items()})
    return Notice(code, message, _template=template, _counts=tuple(counts.items()))


def restated(notice: Notice, row: str, scale: int = 1) -> Notice:
    """Say a warning again of another row, with ``scale`` times its counts."""
    if not notice._template:
        return notice
    counts = {name: scale * count for name, count in notice._counts}
    return row_notice(notice.code, notice._template, row, **counts)
