"""The MSER rule, by which every warm-up is found."""

import numpy as np

from quantest.core.arrays import Floats

# The share of the squared standard error that a cut must remove:
DROP_GAIN = 0.1  # to be made on a run's segments,
WARN_GAIN = 0.5  # to be suggested where nobody asked for one,
_PILOT_GAIN = 0.05  # and to be made on a pilot, whose finer batches show less by chance.
_MSER_BATCH = 5  # As in the usual MSER-5


def warm_up_length(errors: Floats, gain: float) -> int:
    """Return how many segments to drop, so as to most reduce the squared standard error.

    At most half go, and none unless the error falls by the share ``gain`` and the very first
    segments are among the odd ones. Trimming a chance excursion would bias the estimate.
    """
    remaining = np.arange(errors.size, 0, -1)
    sums = errors[::-1].cumsum()[::-1]
    squares = (errors**2)[::-1].cumsum()[::-1]
    squared_error = ((squares - sums**2 / remaining) / remaining**2)[: errors.size // 2 + 1]
    best = int(squared_error.argmin())
    if squared_error[best] >= (1 - gain) * squared_error[0]:
        return 0
    excess = errors[:best] - errors[best:].mean()
    from_the_start = excess[: 1 + best // 16].mean() * excess.mean() >= excess.mean() ** 2 / 2
    return best if from_the_start else 0


def mser_five(scores: Floats) -> int:
    """Return how many values to drop by the MSER-5 rule."""
    batches = scores.size // _MSER_BATCH
    if batches < 4:
        return 0
    means = scores[: batches * _MSER_BATCH].reshape(batches, -1).mean(axis=1)
    return _MSER_BATCH * warm_up_length(means - means.mean(), _PILOT_GAIN)
