"""Whether a sample has a smooth density around one level."""

import math

import numpy as np

from quantest.core.arrays import Bools, Floats, Ints
from quantest.window.snapshot import Snapshot

FEWEST_IN_TAIL = 512  # Each group of spacings then has 64, for which the limits below are set.
_GROUPS = 4  # Of spacings, whose means are compared
_SPAN = 0.5  # Of the tail's count, centred on the level.
# Spacings are near exponential. Smooth samples pass each limit all but once in 10,000 times.
_STEEPEST = 6.0
_WIDEST_GAP = 20.0
_MOST_TIES = 1
_PROBES = np.arange(-6, 7)  # Thirds of a standard deviation of the rank
_FEWEST_SPACINGS = 3  # In a step. With fewer, any gap may be chance.
# A gap is this many times the median step, and more for a step of few spacings, which is noisier.
_GAP, _GAP_NOISE = 2.5, 16


@np.errstate(all="ignore")
def smooth_slope(values: Floats, p: float) -> float | None:
    """Return the slope 1/f of the quantile function at p, or None if it is far from straight there.

    Ties, a gap, infinite values and a very steep tail all show in the spacings of sorted values.
    """
    n = values.size
    group = math.floor(_SPAN * n * min(p, 1 - p) / _GROUPS)
    first = round(n * p) - _GROUPS * group // 2
    spacings = np.diff(np.sort(values)[first : first + _GROUPS * group + 1]).reshape(_GROUPS, -1)
    means = spacings.mean(axis=1)
    slope = n * float(means.mean())
    smooth = (
        np.isfinite(values).all()
        and math.isfinite(slope)
        and np.count_nonzero(spacings == 0) <= _MOST_TIES
        and means.max() <= _STEEPEST * means.min()
        and (spacings.max(axis=1) <= _WIDEST_GAP * means).all()
    )
    return slope if smooth else None


@np.errstate(all="ignore")
def rough_at(snapshot: Snapshot, centres: Ints, deviations: Floats) -> Bools:
    """Say whether there is an atom or a gap within two ``deviations`` of each rank.

    The ranks are probed in twelve steps. An atom is a step that does not rise, and a gap is one
    that rises far more than chance allows.
    """
    steps = np.ceil(deviations / 3).astype(np.int64)
    ranks = (centres[:, None] + steps[:, None] * _PROBES).clip(1, snapshot.n)
    low, high = (side.reshape(ranks.shape) for side in snapshot.bracket(ranks.ravel()))
    atom = ((low[:, :-1] == high[:, 1:]) & (np.diff(ranks) > 0)).any(axis=1)
    usual = np.sort(high[:, 1:] - low[:, :-1], axis=1)[:, _PROBES.size // 2]
    gap = (low[:, 1:] - high[:, :-1]).max(axis=1) > (_GAP + _GAP_NOISE / steps) * usual
    return np.asarray(atom | (gap & (steps >= _FEWEST_SPACINGS)))
