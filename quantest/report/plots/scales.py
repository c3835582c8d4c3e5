"""A plot's axes: which scale suits the numbers, how far it reaches, and how it is marked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator
from scipy.special import expit, logit

from quantest.core.arrays import Floats

# matplotlib's own arithmetic overflows near the ends of the floats.
_LARGEST, _SMALLEST = 1e303, 1e-280
_HEAVY = 30  # Over this many typical values, a linear axis would flatten the bulk.
_MARGIN = 0.04  # The share of an axis left free at each end
_MOST_TICKS = 9  # As matplotlib's own locators have it


@dataclass(frozen=True)
class Scale:
    """The scale and the range of an axis.

    ``kind`` is matplotlib's name for it. A symlog scale is linear within ``knee`` of zero, and
    ``whole`` keeps the ticks to whole numbers.
    """

    kind: str
    low: float
    high: float
    knee: float = 1.0
    whole: bool = False

    def clip(self, values: Sequence[float] | Floats) -> Floats:
        return np.asarray(np.clip(values, self.low, self.high), float)

    def apply(self, axis: Axis) -> None:
        """Give an axis this scale and range, and ticks that suit them."""
        settings: dict[str, Any] = {"linthresh": self.knee} if self.kind == "symlog" else {}
        name = "x" if axis is axis.axes.xaxis else "y"
        getattr(axis.axes, f"set_{name}scale")(self.kind, **settings)
        getattr(axis.axes, f"set_{name}lim")(self.low, self.high)
        if self.kind == "linear":
            axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=self.whole))
            return
        ticks = self._ticks(min(_MOST_TICKS, axis.get_tick_space() * 2 // 3))
        if len(ticks) < 2:
            ticks = list(MaxNLocator(4).tick_values(self.low, self.high))
        axis.set_major_locator(FixedLocator(ticks))
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(FuncFormatter(self._tick_text))

    def _ticks(self, most: int) -> list[float]:
        """Choose up to about ``most`` powers of ten, with 2 and 5 between them if there is room."""
        for digits in ((1, 2, 5), (1,)):
            ticks = [float(f"{digit}e{power}") for power in range(-300, 305) for digit in digits]
            if self.kind == "logit":
                tail = [tick for tick in ticks if 1e-16 < tick < 0.5]
                ticks = [*tail, 0.5, *(1 - tick for tick in reversed(tail))]
            elif self.kind == "symlog":
                outer = [tick for tick in ticks if tick >= self.knee]
                ticks = [*(-tick for tick in reversed(outer)), 0.0, *outer]
            ticks = [tick for tick in ticks if self.low <= tick <= self.high]
            if len(ticks) <= most:
                break
        step = 1 + len(ticks) // (most + 2)
        anchor = {"logit": 0.5, "symlog": 0.0}.get(self.kind, 1.0)
        return ticks[ticks.index(anchor) % step if anchor in ticks else 0 :: step]

    def _tick_text(self, tick: float, _position: int) -> str:
        if self.kind == "logit" and tick > 0.9999:
            return f"1 − {self._tick_text(float(f'{1 - tick:.2g}'), 0)}"
        if tick and not 1e-4 <= abs(tick) < 1e6:
            digits, power = f"{tick:.5e}".split("e")
            return f"{float(digits):g}e{int(power)}".replace("-", "−")
        return f"{tick:,g}".replace("-", "−")


def chance_scale(chances: Floats, least_chance: float) -> Scale:
    """Choose the probability axis: linear, unless the levels reach far into a tail.

    ``least_chance`` is the smallest chance that the curve can show.
    """
    tail = min(0.05, 0.5 / chances.size) * (1 + 1e-9)
    least, most = float(chances.min()), float(chances.max())
    beyond = 4.0 if least_chance < min(least, 1 - most) else 2.0
    if 1 - most <= tail:
        low, high = expit(logit([min(least, 0.1), most]) + np.log([1 / beyond, beyond]))
        return Scale("logit", max(float(low), _SMALLEST), min(float(high), 1 - 2e-16))
    if least <= tail:
        return Scale("log", max(least / beyond, _SMALLEST), 1.25)
    return Scale("linear", -0.02, 1.02)


def value_scale(values: Floats, typical: Floats, *, from_zero: bool = False) -> Scale:
    """Choose an axis for the finite ``values``: logarithmic if they dwarf the ``typical`` ones.

    ``from_zero`` says that a lower tail is on show, which may crowd against zero.
    """
    values, typical = (each[np.abs(each) <= _LARGEST] for each in (values, typical))
    if not values.size:
        return Scale("linear", -1.0, 1.0)
    low, high = float(values.min()), float(values.max())
    sizes = np.abs(typical[np.abs(typical) >= _SMALLEST])
    size = float(np.median(sizes)) if sizes.size else math.inf
    heavy = high - low > _HEAVY * size
    crowds_zero = from_zero and min(size, high) > _HEAVY * low
    if low >= _SMALLEST and (heavy or crowds_zero):
        margin = min(10.0, math.exp((math.log(high) - math.log(low)) * _MARGIN))
        return Scale("log", low / margin, high * margin)
    if heavy:
        knee = 10.0 ** round(math.log10(max(size, (high - low) * 1e-30)))
        below, above = (max(abs(end) / 2, knee / 5) for end in (low, high))
        return Scale("symlog", low - below, high + above, knee)
    margin = max((high - low) * _MARGIN, abs(high) * 1e-12, _SMALLEST)
    if low == high:
        margin = max(abs(high) / 10, _SMALLEST) if high else 1.0
    whole = bool((values == values.round()).all())
    return Scale("linear", low - margin, high + margin, whole=whole)
