"""Controls as indicators (Hesterberg and Nelson).

The count of values up to a candidate is corrected by regression on whether each control lies at or
below its known quantile. With one control this reweights the values on each side of that quantile.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from quantest.core.arrays import Floats
from quantest.core.levels import quantile_rank
from quantest.methods.control.screen import AcceptedControl
from quantest.stats.inverses import normal_quantile
from quantest.window.snapshot import Snapshot

# In standard deviations of a plain count. A control further off than this has been refused.
_LARGEST_CORRECTION = 6
# Added to the values that go against their control: a short run may show none that does.
_PSEUDO_COUNT = 0.5


class ControlledCounts:
    """For each rank near np: the corrected count of values up to it, and that count's variance."""

    def __init__(
        self,
        values: Floats,
        snapshot: Snapshot,
        level: Fraction,
        accepted: Sequence[AcceptedControl],
        smallest_tail: float,
    ) -> None:
        n, controls = values.size, len(accepted)
        indicators = [each.values <= each.known.value for each in accepted]
        self._wanted = float(n * level)
        plain_variance = float(n * level * (1 - level))
        deviations = _LARGEST_CORRECTION * math.sqrt(controls) - normal_quantile(smallest_tail)
        margin = math.ceil(deviations * (1 + math.sqrt(plain_variance)))
        centre = quantile_rank(n, level)
        first, last = max(1, centre - margin), min(n, centre + margin)
        low, high = snapshot.bracket(np.array([first, last]))[0]

        below = values < low
        rows = (~below & (values <= high)).nonzero()[0]
        # Tied values keep the order they came in, which has nothing to do with their controls.
        rows = rows[np.argsort(values[rows], kind="stable")]
        before = int(np.count_nonzero(below))
        joint = np.array(
            [np.append(np.count_nonzero(each & below), each[rows]).cumsum() for each in indicators]
        )[:, first - 1 - before : last + 1 - before]
        self._ranks = np.arange(first - 1, last + 1)

        pairs = np.array([[np.count_nonzero(a & b) for b in indicators] for a in indicators])
        totals = pairs.diagonal().astype(np.float64)
        inverse = np.linalg.pinv(pairs - np.outer(totals, totals) / n, rtol=1e-10, hermitian=True)
        covariances = joint - np.outer(totals, self._ranks / n)
        slopes = inverse @ covariances
        excess = totals - n * np.array([each.known.share for each in accepted])
        self._counts = self._ranks - excess @ slopes

        scatter = np.maximum(self._ranks * (1 - self._ranks / n), 0.5)
        unexplained = (1 - (slopes * covariances).sum(axis=0) / scatter).clip(0)
        # Each fitted slope rests on the values in the tail, and uses one of them up.
        fitting = 1 + controls / plain_variance
        self._variances = plain_variance * unexplained * fitting + _PSEUDO_COUNT
        place = np.argmax(self._counts >= self._wanted * (1 - 1e-15))
        self.slopes: list[float] = slopes[:, place].tolist()
        self.centre = int(self._ranks[place])
        self.variance_reduction = plain_variance / float(self._variances[place])

    def ranks(self, lower_tail: float, upper_tail: float, n: int) -> tuple[int, int]:
        """Return the outermost ranks whose count could be np.

        Each is judged by its own variance.
        """
        first, last = self._accepted(lower_tail, upper_tail)
        return (
            int(self._ranks[first]) if lower_tail else 0,
            int(self._ranks[last]) + 1 if upper_tail else n + 1,
        )

    def count_error(self, alpha: float) -> float:
        """Return the rank error, times n."""
        ends = list(self._accepted(alpha / 2, alpha / 2))
        return 0.5 - normal_quantile(alpha / 2) * math.sqrt(self._variances[ends].mean())

    def _accepted(self, lower_tail: float, upper_tail: float) -> tuple[int, int]:
        offsets, spread = self._counts - self._wanted, np.sqrt(self._variances)
        not_too_low = offsets >= normal_quantile(lower_tail) * spread
        not_too_high = offsets <= -normal_quantile(upper_tail) * spread
        return int(not_too_low.argmax()), offsets.size - 1 - int(not_too_high[::-1].argmax())
