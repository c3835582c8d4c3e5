"""The unit in which a row reads best, such as 8.49 µs for 0.00000849 s."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from quantest.core.units import converted
from quantest.report.text import printable
from quantest.result import AnyRow, Range

_LARGEST_FIRST = ("s", "ms", "us", "ns")
_READABLE = (1, 10_000)  # A time in this range keeps its unit, so 1142 ms stays beside 390 ms.


@dataclass(frozen=True)
class Unit:
    """The values' ``own`` unit, and the one that they are ``shown`` in."""

    own: str | None = None
    shown: str | None = None

    @property
    def name(self) -> str:
        return "µs" if self.shown == "us" else printable(self.shown or "")

    def value(self, value: float) -> float:
        """Convert a value from its own unit to the one shown."""
        return float(converted(value, self.own, self.shown)) if self.own and self.shown else value

    def range(self, found: AnyRow | Range) -> Range:
        return Range(*map(self.value, (found.estimate, found.lower, found.upper)))

    def suits(self, *values: float) -> bool:
        """Say whether the smallest of ``values`` reads well in this unit."""
        return _READABLE[0] <= self.value(_smallest(values)) < _READABLE[1]

    def after(self, number: str) -> str:
        """Write the unit after a number."""
        return f"{number} {self.name}".rstrip()


def suitable_unit(own: str | None, *values: float) -> Unit:
    """Choose the unit of time that suits the smallest of ``values``. Other units stay."""
    if own not in _LARGEST_FIRST or Unit(own, own).suits(*values):
        return Unit(own, own)
    size = _smallest(values)
    return Unit(own, next((u for u in _LARGEST_FIRST if converted(size, own, u) >= 1), "ns"))


def _smallest(values: Iterable[float]) -> float:
    """Return the least size among values that are neither zero nor infinite, or else 1."""
    return min((abs(value) for value in values if 0 < abs(value) < math.inf), default=1.0)
