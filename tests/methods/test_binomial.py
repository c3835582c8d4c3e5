import itertools
import math

import numpy as np
import pytest
from scipy import stats

import quantest
from calibration.processes import ar1

LEVELS = [0.001, 0.05, 0.3, 0.5, 0.9, 0.99]
ALTERNATIVES = {"both": "two-sided", "upper": "less", "lower": "greater"}


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 3, 5, 6, 59, 101, 1000, 20_000])
def test_bounds_equal_scipys(n):
    values = np.random.default_rng(n).normal(size=n + 10)
    for confidence, side in itertools.product([0.75, 0.875, 0.9, 0.95, 0.999], ALTERNATIVES):
        options = {"n": n, "confidence": confidence, "side": side, "method": "binomial"}
        for row in quantest.estimate(values, p=LEVELS, **options).quantiles:
            test = stats.quantile_test(values[:n], p=row.p, alternative=ALTERNATIVES[side])
            low, high = test.confidence_interval(confidence)
            assert row.lower == (-math.inf if math.isnan(low) else low)
            assert row.upper == (math.inf if math.isnan(high) else high)


@pytest.mark.parametrize("method", ["auto", "binomial"])
@pytest.mark.parametrize(
    ("values", "p", "expected"),
    [
        (range(1, 72), 0.99, (71, 68, math.inf)),
        (range(1, 7), 0.5, (3, 1, 6)),
        (range(1, 6), 0.5, (3, -math.inf, math.inf)),
        ([7] * 35, 0.5, (7, 7, 7)),
        ([4, 5, math.inf], 0.5, (5, -math.inf, math.inf)),
        (range(1, 101), 0.07, (7, 2, 13)),
    ],
)
def test_small_inputs(method, values, p, expected):
    row = quantest.estimate(values, p=p, method=method).quantiles[0]
    assert (row.estimate, row.lower, row.upper) == expected


def test_too_few_values_says_how_many_are_needed():
    (warning,) = quantest.estimate(range(1, 72), p=0.99).warnings
    assert warning.code == "too-few-samples"
    assert "368 are needed" in warning.message


def test_the_papers_first_figure_takes_a_few_thousand_values():
    options = {"p": "0.01:0.99:0.01", "range_width": "5%", "batch_size": 1000, "seed": 1}
    result = quantest.estimate(
        stats.norm, method="binomial", settings={"ranks": "shortest"}, **options
    )
    assert result.n in (2000, 3000, 4000)


def test_warns_only_when_independence_is_plainly_false():
    def codes(source):
        result = quantest.estimate(source, method="binomial", n=5000, seed=1)
        return [warning.code for warning in result.warnings]

    assert codes(ar1(0.5).sampler) == ["dependent"]
    assert codes(stats.norm) == []
