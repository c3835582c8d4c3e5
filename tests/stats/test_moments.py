import numpy as np
import pytest
from scipy import stats

from quantest.stats.moments import Moments


def summary(values, batches):
    moments = Moments()
    for batch in np.array_split(values, batches):
        moments.add(batch)
    return moments.summary()


def test_matches_scipy_despite_a_huge_mean_and_any_batching():
    noise = np.random.default_rng(1).exponential(size=100_000)
    found = summary(noise + 1e8, 37)
    expected = [noise.mean() + 1e8, noise.std(ddof=1), stats.skew(noise), stats.kurtosis(noise)]
    assert list(found.values()) == pytest.approx(expected, rel=1e-6)
    assert found == summary(noise + 1e8, 1)


def test_constant_and_infinite_values_have_no_shape():
    constant = summary(np.full(50_000, 0.1), 3)
    assert (constant["mean"], constant["sd"]) == (0.1, 0)
    assert np.isnan(constant["skewness"])
    assert summary(np.array([1, np.inf]), 1)["mean"] == np.inf
