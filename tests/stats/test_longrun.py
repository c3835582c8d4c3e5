import numpy as np
import pytest
from scipy.signal import lfilter

from quantest.stats.longrun import long_run_variance
from quantest.stats.warmup import warm_up_length


def ar1(rng, phi, size):
    return lfilter([1], [1, -phi], rng.normal(size=size + 200))[200:]


@pytest.mark.parametrize("phi", [0.0, 0.5, 0.8])
def test_long_run_variance_errs_a_little_high(phi):
    rng = np.random.default_rng(1)
    series = (ar1(rng, phi, 400) for _ in range(400))
    ratios = [long_run_variance(x - x.mean()).total * (1 - phi) ** 2 / 400 for x in series]
    error = 3 * np.std(ratios) / np.sqrt(len(ratios))
    assert 1 - error < np.mean(ratios) < 1.25 + error


def test_a_warm_up_is_cut_but_a_later_excursion_is_not():
    noise = np.random.default_rng(2).normal(size=400)
    start, later = noise.copy(), noise.copy()
    start[:30] += 10
    later[60:90] += 10
    assert 30 <= warm_up_length(start - start.mean(), 0.1) <= 45
    assert warm_up_length(later - later.mean(), 0.1) == 0
