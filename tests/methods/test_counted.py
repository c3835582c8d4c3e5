import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import quantest
from calibration.harness import tolerance

VALUES = st.one_of(st.integers(-3, 3).map(float), st.floats(-1e3, 1e3), st.just(math.nan))


@given(
    st.lists(st.tuples(VALUES, st.integers(0, 60)), max_size=12),
    st.sampled_from(["both", "upper", "lower"]),
)
def test_counts_equal_the_expanded_values_under_binomial(rows, side):
    values, counts = zip(*rows, (0.5, 1), strict=True)
    options = {"p": [0.07, 0.5, 0.99], "method": "binomial", "side": side, "moments": True}
    counted = quantest.estimate({"value": values, "n": counts}, counts="n", **options)
    expanded = quantest.estimate(np.repeat(values, counts), **options)
    assert (counted.quantiles, counted.n) == (expanded.quantiles, expanded.n)
    (one,), (other,) = counted.columns, expanded.columns
    unmeasured = dict.fromkeys(["mean", "sd", "skewness", "kurtosis"])
    assert replace(one, **unmeasured) == replace(other, **unmeasured)
    assert (one.mean, one.sd) == pytest.approx((other.mean, other.sd), abs=1e-9, nan_ok=True)


def test_a_trillion_values_take_no_longer_than_their_rows(tmp_path):
    table = {"us": [1, 2, 3], "count": [9e11, 9e10, 1e10], "host": ["a"] * 3}
    options = {"p": [0.5, 0.95, 0.995], "width": 1, "plot": tmp_path / "plot.png"}
    result = quantest.estimate(table, counts="count", by="host", **options)
    assert [(row.lower, row.upper, row.n) for row in result.quantiles] == [
        (x, x, 10**12) for x in (1, 2, 3)
    ]
    assert "independence is assumed" in result.notes[0]


def test_histograms_of_runs_that_differ_are_covered():
    truth, held = math.ceil(stats.norm(100, math.hypot(3, 5)).ppf(0.9)), 0
    for seed in range(100):
        rng = np.random.default_rng(seed)
        runs = [
            np.unique(np.ceil(rng.normal(rng.normal(100, 3), 5, 2000)), return_counts=True)
            for _ in range(8)
        ]
        values, counts = map(np.concatenate, zip(*runs, strict=True))
        table = {
            "x": values,
            "n": counts,
            "run": np.repeat(range(8), [run[0].size for run in runs]),
        }
        row = quantest.estimate(table, counts="n", replicate_by="run", p=0.9).quantiles[0]
        held += row.lower <= truth <= row.upper < math.inf
    assert held / 100 >= 0.95 - tolerance(0.95, 100)


@pytest.mark.parametrize(
    ("count", "options", "words"),
    [
        (1.5, {}, "A count is 1.5"),
        (-1, {}, "A count is -1"),
        (math.nan, {}, "A count is missing"),
        (1e16, {}, "over 2"),
        (1, {"n": 1}, "-n has no meaning"),
        (1, {"method": "steady"}, "in its order"),
    ],
)
def test_what_is_no_count_is_refused(count, options, words):
    with pytest.raises(quantest.QuantestError, match=words):
        quantest.estimate({"x": [1], "n": [count]}, counts="n", **options)
