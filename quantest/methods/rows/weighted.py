"""Rows with likelihood ratios, which are all kept, and the checks that they are such ratios."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from quantest.core.arrays import Floats
from quantest.core.batch import REPLICATION
from quantest.core.interval import Interval
from quantest.errors import SourceError
from quantest.methods.base import EstimatorConfig
from quantest.methods.rows.replications import CLUSTERS
from quantest.methods.rows.sums import StoredRows
from quantest.methods.shared.sectioned import KeptValues
from quantest.result import Notice
from quantest.warning_codes import WarningCode

FEWEST_EFFECTIVE = 30  # Equal weights that a standard error must rest on before it is believed
_GIVE_UP_AFTER = 1 << 16  # Weights that still look wrong by then are no bad luck.
_STANDARD_ERRORS, _ROUNDING = 6.0, 0.01  # How far from 1 true weights may average
# By Markov's inequality, true likelihood ratios average this much once in as many runs.
_IMPOSSIBLE_MEAN = 1e5
_FEWEST_COUNTS = 3  # Rows, or distinct weights, before whole numbers are taken for counts
_EVEN_DRAWS, _EVEN_SHARE = 100, 0.1  # Weights this even have a mean that can be believed.

DEFINITION = (
    "Each must be the true density over the sampled one: not its logarithm or inverse, "
    "and not normalised."
)


class WeightedRows:
    """Keeps every value with its weight and its replication."""

    def __init__(self, config: EstimatorConfig) -> None:
        [self._name] = config.extras
        self._values, self._weights = KeptValues(config, "weighted"), KeptValues(config, "weighted")
        self._numbers = KeptValues(config, "weighted") if config.replicated else None

    def feed(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        """Keep values with their weights. Raise at a weight that is negative or not finite."""
        weights = extras[self._name]
        if not (weights.min() >= 0 and weights.max() < math.inf):
            place = int(np.argmin((weights >= 0) & (weights < math.inf)))
            what = "missing" if math.isnan(weights[place]) else f"{weights[place]:g}"
            raise SourceError(
                f"The weight {self._name!r} of value {self._weights.values.size + place + 1:,} is "
                f"{what}. Every value needs a finite weight of at least 0. {DEFINITION}"
            )
        self._values.extend(values)
        self._weights.extend(weights)
        if self._numbers is not None:
            self._numbers.extend(extras[REPLICATION] % CLUSTERS)

    def stored(self, *, by_replication: bool) -> StoredRows:
        clusters = None
        if by_replication and self._numbers is not None:
            clusters = self._numbers.values.astype(np.int64)
        return StoredRows(self._values.values, self._weights.values, clusters=clusters)

    def limited(self, interval: Interval) -> Interval:
        """Add the warning that later rows were not kept, if that is so."""
        return self._values.limited(interval)


def refused(interval: Interval, why: Notice) -> Interval:
    """Return the estimate alone, for weights that cannot bound it."""
    worthless = replace(interval, effective_n=0, details={}, influence=None)
    return worthless.unbounded(why, cannot_converge=interval.n >= _GIVE_UP_AFTER)


@dataclass(frozen=True)
class WeightCheck:
    """What is wrong with the weights, if anything."""

    notice: Notice | None = None
    rules_out: bool = False  # They are no likelihood ratios, so nothing has bounds.

    def applied(self, interval: Interval) -> Interval:
        """Return the interval with the warning, and with no bounds if that rules them out."""
        if self.notice is None:
            return interval
        if self.rules_out:
            return refused(interval, self.notice)
        return interval.warned(self.notice) if interval.effective_n else interval


@np.errstate(over="ignore", invalid="ignore")
def check_weights(weights: Floats, inflation: float = 1.0) -> WeightCheck:
    """Test the weights against what likelihood ratios do: they average at most 1.

    Less is usual, since a tilted sampler seldom visits the bulk, where the large weights are.
    ``inflation`` is τ for the weights' own sum.
    """
    n, mean, variance = weights.size, float(weights.mean()), float(weights.var())
    margin = _ROUNDING + _STANDARD_ERRORS * math.sqrt(inflation * variance / n)
    found = f"The weights average {mean:.3g}, where likelihood ratios average 1"

    def bad(message: str, *, rules_out: bool = True) -> WeightCheck:
        return WeightCheck(Notice(WarningCode.BAD_WEIGHTS, message), rules_out)

    if _are_counts(weights, mean):
        cure = "They look like counts of each value. For a histogram, use --counts, not --weights."
        return bad(f"{found}. {cure}")
    if mean > _IMPOSSIBLE_MEAN or (n >= FEWEST_EFFECTIVE and mean > 1 + margin):
        return bad(f"{found}. {DEFINITION}")
    if n > 1 and abs(n * mean - 1) < 1e-6:
        return bad(f"The weights sum to 1. {DEFINITION}")
    effective = n / (1 + variance / mean / mean) if mean else 0.0
    if mean < 1 - margin and effective >= max(_EVEN_DRAWS, _EVEN_SHARE * n):
        symptom = f"{found}. That is right only if the draws cover the tail but not the rest."
        return bad(f"{symptom} {DEFINITION}", rules_out=False)
    return WeightCheck()


@np.errstate(over="ignore", invalid="ignore")
def cover_everything(weights: Floats, inflation: float) -> bool:
    """Say whether the draws may cover the whole distribution, as a mean needs them to."""
    error = float(weights.std()) * math.sqrt(inflation / weights.size)
    return float(weights.mean()) >= 1 - _ROUNDING - _STANDARD_ERRORS * error


def _are_counts(weights: Floats, mean: float) -> bool:
    """Say whether the weights look like counts. A few true ratios may be whole, such as 0 and 2."""
    if mean <= 1 or weights.size < _FEWEST_COUNTS or (weights != np.floor(weights)).any():
        return False
    return bool(weights.min() >= 1 or (mean > 2 and np.unique(weights).size >= _FEWEST_COUNTS))
