"""Far tails from independent splitting runs, each of which is unbiased for every tail's chance.

At each x the runs' estimates of the chance beyond x give a t interval, on the log of their mean.
A quantile's interval holds every x whose interval holds its tail.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from quantest.core import stopping
from quantest.core.arrays import Floats
from quantest.core.batch import RATIO, RUN_END
from quantest.core.interval import Interval, IntervalRequest
from quantest.core.statistic import Statistic
from quantest.methods.base import EstimatorConfig
from quantest.methods.rare.precision import ALPHA_SHARE, DEFAULT_ERROR
from quantest.result import Notice
from quantest.stats.inverses import normal_quantile, t_quantile
from quantest.warning_codes import WarningCode

# These were chosen on three models of calibration/steered.py.
_MOST_SKEWNESS = 0.45  # Of the runs' mean. With more, a few runs carry it, and more are drawn.
_UNSEEN = 5  # A chain repeats its values, so one that no run met may count so many times.
_NEAR_ONE = 0.9  # A chance above this rests on the few plain values that fall short.
_FIRST_STAGE = 600  # The fewest plain values in a run
_GIVE_UP_AFTER = 200  # Runs: ten times as many as a sound model takes
_MOST_ROWS = 1 << 20  # Of scores that are kept, which is 32 MB


@dataclass(frozen=True)
class Chances:
    """The runs' estimates of the chance of each score or a higher one, from the highest down.

    ``powers`` has three rows: the sums over the runs of those estimates, their squares and cubes.
    """

    scores: Floats
    powers: Floats
    runs: int
    least_weight: float  # Of a typical run's largest score

    @cached_property
    def mean(self) -> Floats:
        return np.asarray(self.powers[0] / self.runs)

    @cached_property
    def spread(self) -> tuple[Floats, Floats]:
        """The mean's standard error over the mean, and its skewness."""
        second, third = (
            self.powers[1] / self.runs / self.mean**2,
            self.powers[2] / self.runs / self.mean**3,
        )
        variance = (second - 1).clip(1e-12)
        skewness = (third - 3 * second + 2) / variance**1.5 / math.sqrt(self.runs)
        return np.sqrt(variance / (self.runs - 1)), np.where(variance > 1e-8, skewness, 0.0)

    def unseen(self, tail: float) -> float:
        """Bound the chance of what no run has met. The bound fails with the chance ``tail``."""
        return -math.log(tail) * _UNSEEN * self.least_weight / self.runs if tail else 1.0

    def bound(self, sign: int, tail: float) -> Floats:
        """Bound each chance from below (``sign`` −1) or above, failing with the chance ``tail``."""
        if not tail:
            return np.full(self.scores.size, float(sign > 0))
        error, skewness = self.spread
        t = -t_quantile(self.runs - 1, min(tail, 0.25))
        if sign < 0:
            # Near 1, the runs may agree only because their first stages met few values short of it.
            plain = _FIRST_STAGE * self.runs
            short = (np.sqrt((1 - self.mean).clip(0) * plain + 1) + t / 2) ** 2 / plain
            lowest = np.where(self.mean > _NEAR_ONE, 1 - short, 1.0)
            return np.minimum(self.mean * np.exp(-t * error), lowest)
        # Half of the Cornish–Fisher term for skewness. The logarithm does the rest.
        wider = 1 + skewness.clip(0) * (2 * t * t + 1) / (6 * t) / 2
        logged: Floats = self.mean * np.exp(t * wider * error)
        return np.maximum(logged, self.mean + self.unseen(tail))


class Runs:
    """The finished runs into one tail. Each row keeps what it adds to its own run's powers."""

    def __init__(self) -> None:
        self._parts: list[Floats] = []
        self._least_weights: list[float] = []

    def add(self, scores: Floats, weights: Floats) -> None:
        """Add one run."""
        distinct, places = np.unique(-scores, return_inverse=True)
        chances = np.bincount(places, weights).cumsum()
        steps = np.diff(chances ** np.arange(1, 4)[:, None], prepend=0.0)
        self._parts.append(np.vstack([-distinct, steps]))
        self._least_weights.append(float(weights[scores.argmax()]))
        if sum(part.shape[1] for part in self._parts) > _MOST_ROWS:
            rows = self._merged()
            pairs = np.arange(0, rows.shape[1], 2)  # Neighbours among so many hardly differ.
            self._parts = [np.vstack([rows[0, pairs], np.add.reduceat(rows[1:], pairs, axis=1)])]

    def _merged(self) -> Floats:
        """Return the distinct scores of all runs, falling, above what each adds to the powers."""
        rows = np.concatenate(self._parts, axis=1)
        rows = rows[:, np.argsort(-rows[0], stable=True)]
        starts = np.append(0, np.flatnonzero(rows[0, 1:] != rows[0, :-1]) + 1)
        return np.vstack([rows[0, starts], np.add.reduceat(rows[1:], starts, axis=1)])

    def chances(self) -> Chances:
        rows, weights = self._merged(), self._least_weights
        return Chances(rows[0], rows[1:].cumsum(axis=1), len(weights), float(np.median(weights)))


class SplittingRuns:
    """Estimates from whole splitting runs. The rows of one that is unfinished are only counted."""

    def __init__(self, config: EstimatorConfig) -> None:
        self._statistics = (*map(Statistic, config.levels), *config.means)
        self._tails = {each.sign: Runs() for each in self._statistics}
        self._unfinished: list[Floats] = []
        self._n = self._runs = 0

    def feed(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        """Take weighted rows, and add each splitting run to its tail once the run has ended."""
        self._n += values.size
        rows = np.array([values, extras[RATIO]])
        *endings, rest = np.split(rows, np.flatnonzero(extras[RUN_END]) + 1, axis=1)
        for ending in endings:
            own, ratios = np.concatenate([*self._unfinished, ending], axis=1)
            self._unfinished, self._runs = [], self._runs + 1
            for sign, runs in self._tails.items():
                runs.add(sign * own[sign * ratios > 0], sign * ratios[sign * ratios > 0])
        self._unfinished.append(rest)

    @np.errstate(all="ignore")
    def intervals(self, request: IntervalRequest) -> list[Interval]:
        """Bound each statistic by how much the independent splitting runs differ."""
        blank = Interval(math.nan, -math.inf, math.inf, self._n, 0.0, "rare", exact=False)
        trust = stopping.FEWEST_REPLICATIONS / max(1, self._runs)
        blank = replace(blank, trust_factor=trust, details={"replications": self._runs})
        few = (_few_runs(self._runs),) if trust > 1 else ()
        if self._runs < 2:
            return [replace(blank, notices=few) for _ in self._statistics]
        request = replace(request, alpha=request.alpha * ALPHA_SHARE)
        chances = {sign: runs.chances() for sign, runs in self._tails.items()}
        intervals = []
        for each in self._statistics:
            bounded = _probability if each.is_probability else _quantile
            found = bounded(blank, each, chances[each.sign], request)
            intervals.append(replace(found, notices=few or found.notices))
        return intervals


def _probability(
    blank: Interval, statistic: Statistic, chances: Chances, request: IntervalRequest
) -> Interval:
    """Bound the chance beyond a threshold."""
    low_tail, high_tail = request.tails
    place = int(np.count_nonzero(chances.scores > statistic.sign * statistic.threshold)) - 1
    if place < 0:
        return _never_met(blank, statistic, chances, high_tail)
    chance = min(1.0, float(chances.mean[place]))
    found = replace(
        blank,
        estimate=chance,
        lower=min(chance, float(chances.bound(-1, low_tail)[place])),
        upper=min(1.0, float(chances.bound(1, high_tail)[place])),
    )
    return _with_precision(found, statistic, chances, place, request)


def _quantile(
    blank: Interval, statistic: Statistic, chances: Chances, request: IntervalRequest
) -> Interval:
    """Bound a quantile by the scores that are surely further out, and surely less far."""
    sign, scores, chance = statistic.sign, chances.scores, statistic.tail
    inner, outer = request.tails[::sign]
    lows, highs = chances.bound(-1, inner), chances.bound(1, outer)
    place = min(int(chances.mean.searchsorted(chance)), scores.size - 1)
    # The chance beyond a score is that down to the one before it.
    beyond = np.append(chances.unseen(outer), highs[:-1])
    surely_far = int(np.append(-1, np.flatnonzero(beyond[: place + 1] <= chance))[-1]) + 1
    surely_near = place + int(np.argmax(np.append(lows[place:], math.inf) >= chance))
    padded = np.concatenate([[math.inf], scores, [-math.inf]])
    lower, upper = sorted(sign * padded[[surely_far, surely_near + 1]])
    found = replace(
        blank, estimate=sign * float(scores[place]), lower=float(lower), upper=float(upper)
    )
    lacks_outer_bound = outer > 0 and not surely_far and math.isfinite(scores[0])
    if lacks_outer_bound:
        hopeless = chances.unseen(outer) * chances.runs / _GIVE_UP_AFTER > chance
        notice = _went_no_further(statistic, sign * float(scores[0]))
        return replace(
            found, notices=(notice,), cannot_converge=hopeless and blank.trust_factor <= 1
        )
    return _with_precision(found, statistic, chances, place, request)


def _with_precision(
    found: Interval, statistic: Statistic, chances: Chances, place: int, request: IntervalRequest
) -> Interval:
    """Add how precise an interval is and how far it can be trusted, by the chance at ``place``."""
    chance = found.estimate if statistic.is_probability else statistic.tail
    error, skewness = (float(each[place]) for each in chances.spread)
    tail = request.overall_alpha * ALPHA_SHARE / 2
    width = float(chances.bound(1, tail)[place] - chances.bound(-1, tail)[place])
    half_width = width * (chance / float(chances.mean[place]) / 2)
    z = -normal_quantile(request.overall_alpha / 2)
    trust = (max(0.0, skewness) / _MOST_SKEWNESS) ** 2
    return replace(
        found,
        # So many plain draws would give an interval as wide.
        effective_n=z * z * chance * max(1 - chance, 1 / found.n) / half_width**2,
        rank_error=half_width,
        default_error=DEFAULT_ERROR * chance,
        trust_factor=max(found.trust_factor, trust),
        cannot_converge=trust > 1 and chances.runs >= _GIVE_UP_AFTER,
        notices=(_uneven(statistic),) if trust > 1 else (),
        details={**found.details, "relative_error": error},
    )


def _never_met(blank: Interval, statistic: Statistic, chances: Chances, tail: float) -> Interval:
    """Bound the chance beyond a threshold that no run has reached."""
    notice = _went_no_further(statistic, statistic.sign * float(chances.scores[0]))
    return replace(
        blank,
        estimate=0.0,
        lower=0.0,
        upper=min(1.0, chances.unseen(tail)),
        effective_n=chances.runs / (_UNSEEN * chances.least_weight),
        cannot_converge=blank.trust_factor <= 1,
        notices=(notice,),
    )


def _few_runs(count: int) -> Notice:
    return Notice(
        WarningCode.FEW_REPLICATIONS,
        f"Only {count} of the {stopping.FEWEST_REPLICATIONS} splitting runs that it takes to be "
        "sure of the interval were finished. Allow more values, or longer.",
    )


def _went_no_further(statistic: Statistic, value: float) -> Notice:
    return Notice(
        WarningCode.STALLED,
        f"No run got beyond {value:.6g}. If the model cannot, the estimate of {statistic.name} is "
        "right. If it is only flat there, have it return a score that rises towards the tail.",
    )


def _uneven(statistic: Statistic) -> Notice:
    return Notice(
        WarningCode.STALLED,
        f"A few runs carry {statistic.name}, and the rest died out or fell far short, so its "
        "interval may be too narrow. Splitting needs a value that changes little with its draws.",
    )
