import numpy as np

import quantest


def test_a_fixed_warm_up_is_dropped_and_reported():
    result = quantest.estimate([900] * 10 + [3, 1, 2], p=0.5, warmup=10)
    (row,) = result.quantiles
    assert (result.n, row.n, row.estimate, row.details["warmup"]) == (13, 3, 2, 10)
    assert result.columns[0].max == 3


def test_auto_finds_the_warm_up_for_a_method_with_no_rule_of_its_own():
    values = np.random.default_rng(1).normal(size=300_000)
    values[:6000] += np.linspace(20, 0, 6000)
    (row,) = quantest.estimate(values, p=0.99, warmup="auto", method="binomial").quantiles
    dropped = row.details["warmup"]
    assert 5000 < dropped < 8000
    assert row.n == values.size - dropped
    assert row.estimate == np.sort(values[dropped:])[-(-99 * row.n // 100) - 1]
