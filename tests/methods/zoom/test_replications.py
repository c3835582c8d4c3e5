import math

import numpy as np
import pytest
from scipy import stats

from quantest.methods.zoom.replications import Replication, bounds, centre


def runs(estimates):
    return [Replication(100, float(estimate), 0.0, 0) for estimate in estimates]


def test_equal_lengths_give_students_interval():
    estimates = np.random.default_rng(0).normal(size=10)
    expected = stats.ttest_1samp(estimates, 0).confidence_interval()
    assert bounds(runs(estimates), (0.025, 0.025)) == pytest.approx(tuple(expected))


def test_longer_runs_count_for_more():
    assert centre([Replication(100, 1.0, 0, 0), Replication(300, 5.0, 0, 0)]) == 4


def test_tied_or_infinite_estimates_give_values_that_were_seen():
    tied = runs([2] * 6 + [3] * 4)
    assert (centre(tied), bounds(tied, (0.025, 0.025))) == (2, (2, 3))
    infinite = runs([*range(9), math.inf])
    assert (centre(infinite), bounds(infinite, (0.025, 0.025))) == (4, (1, 8))
