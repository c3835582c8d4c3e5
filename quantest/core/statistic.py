"""The statistic that a row is about."""

from dataclasses import dataclass, replace
from fractions import Fraction

from quantest.core.levels import label
from quantest.core.units import converted, convertible
from quantest.result import AnyRow, Difference, Estimate

Kind = str  # "quantile", or a key of ``methods.statistics.registry``
PROBABILITIES = ("above", "below")


@dataclass(frozen=True)
class Statistic:
    """Rows, assertions and the sides of a comparison are matched by this alone.

    A mean or a probability has no level of its own, and is given the median's.
    """

    level: Fraction = Fraction(1, 2)
    kind: Kind = "quantile"
    threshold: float = 0.0
    unit: str | None = None  # Of the threshold

    @property
    def name(self) -> str:
        """As an assertion spells it."""
        if self.is_probability:
            return f"{self.kind}({repr(self.threshold + 0.0).removesuffix('.0')}{self.unit or ''})"
        level = label(self.level)
        return {"quantile": level, "es": f"es{level[1:]}"}.get(self.kind, self.kind)

    @property
    def is_quantile(self) -> bool:
        return self.kind == "quantile"

    @property
    def is_probability(self) -> bool:
        return self.kind in PROBABILITIES

    @property
    def is_moved_by_rare_values(self) -> bool:
        """Whether one value can change it by any amount, as it can a mean."""
        return not (self.is_quantile or self.is_probability)

    @property
    def sign(self) -> int:
        """−1 if it is about the lower tail."""
        return -1 if self.kind == "below" or 2 * self.level < 1 else 1

    @property
    def tail(self) -> float:
        return float(min(self.level, 1 - self.level))

    def in_unit(self, unit: str | None) -> Statistic | None:
        """Return the statistic with its threshold in this unit, or None if it cannot be."""
        if self.unit is None:
            return self
        if unit is None or not convertible(self.unit, unit):
            return None
        return replace(self, threshold=converted(self.threshold, self.unit, unit), unit=unit)


def name_of(row: AnyRow | Difference) -> str:
    """Return what a row of a result is about, as an assertion spells it."""
    if isinstance(row, Estimate):
        return row.statistic
    return label(row.p) if row.p is not None else getattr(row, "statistic", "")


def is_probability(row: AnyRow | Difference) -> bool:
    return name_of(row).startswith(PROBABILITIES)
