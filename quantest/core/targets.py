"""Precision targets, and how far an interval is from meeting one."""

import math
from dataclasses import dataclass
from fractions import Fraction

from quantest.core.interval import Interval
from quantest.result import Side


def default_rank_error(level: Fraction | float) -> float:
    return float(min(Fraction(1, 100), level / 10, (1 - level) / 10))


@dataclass(frozen=True)
class Target:
    """All that are given must hold. ``by_default`` asks each level for its default rank error."""

    width: float | None = None
    rel_width: float | None = None
    range_width: float | None = None
    rank_error: float | None = None
    by_default: bool = False
    width_unit: str | None = None

    @property
    def has_width(self) -> bool:
        return (self.width, self.rel_width, self.range_width) != (None, None, None)

    def __bool__(self) -> bool:
        return self.has_width or self.rank_error is not None or self.by_default

    def rank_error_at(self, level: Fraction) -> float | None:
        return default_rank_error(level) if self.by_default else self.rank_error

    def sample_size_factor(
        self, interval: Interval, level: Fraction, side: Side, span: float
    ) -> float:
        """Return about how many times the present n the target takes. It is met at 1.

        ``span`` is the column's max − min. A one-sided width runs from the estimate to the bound.
        """
        low = interval.estimate if side == "upper" else interval.lower
        high = interval.estimate if side == "lower" else interval.upper
        width = 0.0 if low == high else abs(high - low)
        if math.isnan(interval.estimate) or (low != high and is_open(interval, side)):
            known = max(interval.trust_factor, (interval.needed or 0) / max(1, interval.n))
            return known if known > 1 else math.inf
        allowed = [
            share * scale
            for share, scale in (
                (self.width, 1.0),
                (self.rel_width, abs(interval.estimate)),
                (self.range_width, span if math.isfinite(span) else 0.0),
            )
            if share is not None
        ]
        excess = [_excess(width, limit) for limit in allowed]
        if (error := self.rank_error_at(level)) is not None:
            error = (self.by_default and interval.default_error) or error
            excess.append(interval.rank_error / error)
        worst = max(excess, default=0.0)
        return max(interval.trust_factor, worst * worst)


def is_open(interval: Interval, side: Side) -> bool:
    return (side != "upper" and interval.lower == -math.inf != interval.estimate) or (
        side != "lower" and interval.upper == math.inf != interval.estimate
    )


def _excess(width: float, limit: float) -> float:
    if width == 0:
        return 0.0
    return width / limit if limit > 0 and math.isfinite(width) else math.inf
