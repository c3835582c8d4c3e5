"""What consecutive replications of a run, each with its own sample quantile, say together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quantest.stats.ranks import equal_tail_ranks
from quantest.stats.sections import are_tied, t_bounds


@dataclass(frozen=True)
class Replication:
    """``miss`` is how far from p, in this run's shares, the earlier runs' estimate lies.

    ``side`` is −1 or 1 if the quantile fell below or above the buffer.
    """

    n: int
    estimate: float
    miss: float
    side: int


def _can_be_averaged(estimates: Sequence[float]) -> bool:
    """Say whether a mean makes sense, as it does not of tied or infinite estimates."""
    return not are_tied(estimates) and math.isfinite(sum(map(abs, estimates)))


def centre(runs: Sequence[Replication]) -> float:
    """Return the mean weighted by length, or else the median."""
    estimates = [run.estimate for run in runs]
    if not _can_be_averaged(estimates):
        return sorted(estimates)[(len(runs) - 1) // 2]
    total = sum(run.n for run in runs)
    return math.fsum(run.n / total * run.estimate for run in runs)


def bounds(runs: Sequence[Replication], tails: tuple[float, float]) -> tuple[float, float]:
    """Return a t interval around the mean, or order statistics around the median."""
    estimates = [run.estimate for run in runs]
    if not _can_be_averaged(estimates):
        ordered = [-math.inf, *sorted(estimates), math.inf]
        first, last = equal_tail_ranks(len(runs), 0.5, *tails)
        return ordered[first], ordered[last]
    mean, freedom, total = centre(runs), len(runs) - 1, sum(run.n for run in runs)
    error = math.hypot(*(math.sqrt(r.n / total / freedom) * (r.estimate - mean) for r in runs))
    return t_bounds(mean, error, freedom, tails)


def variance_inflation(runs: Sequence[Replication], p: float) -> float:
    """Return how many times a binomial share's variance the misses show, and at least 1.

    A miss holds the error of its own run and that of all the runs before it.
    """
    before = np.cumsum([run.n for run in runs]).tolist()
    scaled = [run.miss**2 / (1 / run.n + 1 / n) for run, n in zip(runs[1:], before, strict=False)]
    return max(1.0, sum(scaled) / len(scaled) / (p * (1 - p)))
