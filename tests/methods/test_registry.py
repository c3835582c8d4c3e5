import math

import numpy as np
import pytest

import quantest
from quantest.methods import registry

FOR_ANY_VALUES = [name for name in registry.NAMES if not registry.load(name).steers]


def options_for(name, size):
    rng = np.random.default_rng(1)
    extra = {"control": {"c": rng.random(size)}, "weighted": {"w": np.ones(size)}}.get(name, {})
    flags = {"control": {"controls": {"c": "uniform()"}}, "weighted": {"weights": "w"}}
    return extra, {"method": name, "p": 0.5, "seed": 1, **flags.get(name, {})}


@pytest.mark.parametrize("name", FOR_ANY_VALUES)
def test_constant_values_give_that_constant(name):
    extra, options = options_for(name, 35)
    (row,) = quantest.estimate({"y": np.full(35, 7.0), **extra}, **options).quantiles
    assert (row.estimate, row.lower, row.upper) == (7, 7, 7)


@pytest.mark.parametrize("name", FOR_ANY_VALUES)
def test_answers_do_not_depend_on_batching(name):
    extra, options = options_for(name, 30_000)
    table = {"y": np.random.default_rng(2).exponential(size=30_000), **extra}
    pieces = ({key: c[i : i + 777] for key, c in table.items()} for i in range(0, 30_000, 777))
    (whole,) = quantest.estimate(table, n=30_000, **options).quantiles
    (cut,) = quantest.estimate(pieces, n=30_000, **options).quantiles
    expected = pytest.approx((whole.estimate, whole.lower, whole.upper), rel=1e-9)
    assert (cut.estimate, cut.lower, cut.upper) == expected
    assert abs(whole.estimate - math.log(2)) < 5 * math.sqrt(1.45 / 30_000)


def test_an_unknown_setting_lists_the_known_ones():
    with pytest.raises(quantest.UsageError, match="settings are ranks"):
        quantest.estimate([1], method="binomial", settings={"rank": 1})
