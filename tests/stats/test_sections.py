import math

import numpy as np
import pytest
from scipy import stats

from quantest.stats.sections import Scatter, t_bounds


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_a_spread_agrees_with_scipy_at_any_scale(scale):
    values = np.random.default_rng(1).exponential(size=20)
    spread = Scatter.of(values * scale)
    assert spread.mean / scale == pytest.approx(values.mean())
    assert spread.error / scale == pytest.approx(stats.sem(values))
    assert spread.skewness == pytest.approx(stats.skew(values))
    assert spread.kurtosis == pytest.approx(stats.kurtosis(values))


def test_equal_estimates_have_no_spread():
    assert Scatter.of(np.full(7, 0.1)) == Scatter(7, 0.1, 0.0)


@pytest.mark.parametrize("estimates", [[1.0], [1.0, math.inf], [math.nan, 2.0]])
def test_what_has_no_standard_error_has_no_bounds(estimates):
    spread = Scatter.of(np.array(estimates))
    assert t_bounds(1.0, spread.error, spread.count - 1, (0.025, 0.025)) == (-math.inf, math.inf)


def test_normal_estimates_are_seldom_doubted_and_skewed_ones_often():
    normal = np.random.default_rng(2).normal(size=(2000, 20))
    assert np.mean([not Scatter.of(row).looks_normal for row in normal]) < 0.01
    assert np.mean([not Scatter.of(row).looks_normal for row in np.exp(2 * normal)]) > 0.8
