"""Decides whether a control can be trusted and is of use, and says why if not."""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain

import numpy as np
from scipy.special import bdtr, bdtrc

from quantest.core.arrays import Bools, Floats
from quantest.core.levels import label
from quantest.methods.control.spec import KnownQuantile, Spec
from quantest.result import Notice
from quantest.warning_codes import WarningCode

# A true control is refused in at most this share of checks.
_CONTRADICTION = 0.001
# n·p·(1 − p), below which a control's slope cannot be judged.
_FEWEST_IN_TAIL = 10
# Missing values may move a count by this share of its standard deviation.
_MISSING_ALLOWED = 0.1
# A correlation must be beyond chance, and remove half a percent of the variance.
_CHANCE_DEVIATIONS, _WEAKEST_CORRELATION = 3.0, 0.07


@dataclass(frozen=True)
class AcceptedControl:
    """A control's values, and its known quantile that follows the output best."""

    name: str
    known: KnownQuantile
    values: Floats


class Screen:
    """One control, as it stands at one check."""

    def __init__(self, name: str, spec: Spec, values: Floats) -> None:
        self._name, self._spec, self._values = name, spec, values
        self._gaps = np.isnan(values)
        self._missing = int(np.count_nonzero(self._gaps))
        present = values[~self._gaps] if self._missing else values
        self._constant = present.size > 1 and present.min() == present.max()
        stated = dict.fromkeys(chain(*spec.quantiles.values(), spec.quartiles))
        self._counts = {known: int(np.count_nonzero(present <= known.value)) for known in stated}
        # A bare quantile does not say how much of an atom at it lies within the share p.
        self._tied = {
            known: 0 if spec.quartiles else int(np.count_nonzero(present == known.value))
            for known in stated
        }
        worst = min(stated, key=self._pvalue)
        self._contradicted = worst if self._pvalue(worst) * len(stated) < _CONTRADICTION else None

    def _pvalue(self, known: KnownQuantile) -> float:
        """Return the chance of a count so far from the stated share, wherever the gaps lie."""
        n, count = self._values.size, self._counts[known]
        few = bdtr(count + self._missing, n, known.share)
        many = bdtrc(count - self._tied[known] - 1, n, known.share)
        return 2 * float(min(few, many))

    def judge(
        self, level: Fraction, below: Bools
    ) -> tuple[AcceptedControl | None, tuple[Notice, ...]]:
        """Return the control if it serves this level, and any warnings about it.

        ``below`` is true for the outputs at or below their sample quantile.
        """
        stated = self._spec.quantiles[level]
        if refusal := self._refusal(level, stated[0]):
            return None, (refusal,)
        strength = {known: _correlation(self._values <= known.value, below) for known in stated}
        known = max(strength, key=strength.__getitem__)
        if strength[known] < max(_WEAKEST_CORRELATION, _CHANCE_DEVIATIONS / math.sqrt(below.size)):
            return None, (self._unused(f"shows no link to {label(level)}", _CHOOSE_ANOTHER),)
        if not self._missing:
            return AcceptedControl(self._name, known, self._values), ()
        values = np.where(self._gaps, -np.inf if known.share >= 0.5 else np.inf, self._values)
        notice = Notice(
            WarningCode.MISSING_VALUES,
            f"The control {self._name!r} is missing for {self._missing:,} of {below.size:,} "
            "values, too few to matter. Their outputs were kept.",
        )
        return AcceptedControl(self._name, known, values), (notice,)

    def _refusal(self, level: Fraction, known: KnownQuantile) -> Notice | None:
        """Return the warning that rules the control out, if one does."""
        n = self._values.size
        variance = float(n * level * (1 - level))
        if self._constant:
            return self._unused("is constant", _CHOOSE_ANOTHER)
        if wrong := self._contradicted:
            seen = self._counts[wrong] / (n - self._missing)
            return Notice(
                WarningCode.WRONG_CONTROL,
                f"{100 * seen:.4g}% of the control {self._name!r} is at or below {wrong.value:g}, "
                f"not the {100 * wrong.share:.4g}% stated. It would bias the answer, so it is not "
                "used. Correct its quantile or distribution.",
            )
        if self._missing > _MISSING_ALLOWED * math.sqrt(variance):
            return self._unused(
                f"is missing for {self._missing:,} of {n:,} values, which could bias the answer",
                "Record it with every value.",
            )
        if self._tied[known] > 1 + _MISSING_ALLOWED * math.sqrt(variance):
            return self._unused(
                f"is tied at {known.value:g}, which leaves its share up to there unknown",
                "Give its distribution in place of that number.",
            )
        if variance < _FEWEST_IN_TAIL:
            needed = math.ceil(_FEWEST_IN_TAIL / (level * (1 - level)))
            return self._unused(f"needs {needed:,} values for {label(level)}", "Use more values.")
        return None

    def _unused(self, why: str, cure: str) -> Notice:
        return Notice(
            WarningCode.UNUSED_CONTROL,
            f"The control {self._name!r} {why}, so it is not used. {cure}",
        )


_CHOOSE_ANOTHER = "Choose one that rises and falls with the output."


def _correlation(first: Bools, second: Bools) -> float:
    """Return the size of their correlation."""
    n = first.size
    a, b, both = (int(np.count_nonzero(each)) for each in (first, second, first & second))
    scatter = a * (n - a) * b * (n - b)
    return abs(n * both - a * b) / math.sqrt(scatter) if scatter else 0.0
