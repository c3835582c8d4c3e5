import numpy as np
from scipy import stats

from quantest.stats.drift import has_trend


def test_the_trend_test_is_spearmans():
    rng = np.random.default_rng(1)
    samples = [rng.normal(size=12) + np.arange(12) / 2 for _ in range(200)]
    expected = [stats.spearmanr(each, np.arange(12)).pvalue < 0.001 for each in samples]
    assert list(map(has_trend, samples)) == expected
    assert 20 < sum(expected) < 180
