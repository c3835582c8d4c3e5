import math

import pytest
from scipy import special, stats

import quantest
from quantest.stats.inverses import beta_quantile, checked_quantile, normal_quantile, t_quantile


@pytest.mark.parametrize("guess", [-40.0, 0.0, 1.9, 1e200, math.nan, math.inf])
@pytest.mark.parametrize("p", [1e-12, 0.3, 0.975])
def test_a_wrong_guess_is_replaced(guess, p):
    assert checked_quantile(special.ndtr, p, guess) == pytest.approx(stats.norm.ppf(p), rel=1e-9)


def test_a_right_guess_is_kept_to_the_last_digit():
    assert normal_quantile(0.025) == special.ndtri(0.025)
    assert t_quantile(3.5, 0.001) == special.stdtrit(3.5, 0.001)
    assert checked_quantile(stats.poisson(2).cdf, 0.5, 2.0) == 2


@pytest.mark.parametrize(("a", "b"), [(1000, 9094), (9094, 1000), (1000, 2e8)])
@pytest.mark.parametrize("p", [0.025, 0.975])
def test_a_beta_shape_of_1000(a, b, p):
    assert special.betainc(a, b, beta_quantile(a, b, p)) == pytest.approx(p, rel=1e-5)


@pytest.mark.parametrize("kind", ["pivot", "percentile"])
def test_the_bootstrap_at_rank_1000(kind):
    options = {"n": 10093, "p": 0.099, "seed": 1, "method": "bootstrap"}
    [row] = quantest.estimate(stats.uniform, settings={"kind": kind}, **options).quantiles
    reach = 1.96 * math.sqrt(0.099 * 0.901 / 10093)
    assert row.estimate - row.lower == pytest.approx(reach, rel=0.5)
    assert row.upper - row.estimate == pytest.approx(reach, rel=0.5)
