import math

import numpy as np
import pytest

import quantest
from calibration.harness import tolerance
from calibration.processes import ar1

VALUES = np.random.default_rng(1).normal(size=30_001)


def bounds(row):
    return row.estimate, row.lower, row.upper


@pytest.mark.parametrize(
    "method",
    ["auto", "binomial", "anytime", "steady", "normal", "sections", "jackknife", "bootstrap"],
)
def test_a_method_sees_the_extremes_of_blocks_at_the_changed_level(method):
    blocks = VALUES[:-1].reshape(-1, 3)
    settings = {"tuned_for": 10_000} if method == "anytime" else {}
    options = {"method": method, "settings": settings}
    high, low = quantest.estimate(VALUES, p=[0.9, 0.2], block=3, **options).quantiles
    for row, extremes, p in ((high, blocks.max(axis=1), 0.729), (low, blocks.min(axis=1), 0.488)):
        assert bounds(row) == bounds(quantest.estimate(extremes, p=p, **options).quantiles[0])
        assert (row.n, row.exact, row.details["block_level"]) == (30_000, False, p)
        assert row.effective_n < row.n


def test_batching_changes_nothing():
    def rows(batch):
        pieces = iter(np.array_split(VALUES[:5000], 5000 // batch))
        return quantest.estimate(pieces, p=[0.02, 0.99], block=50, n=5000).quantiles

    assert rows(7) == rows(5000)


@pytest.mark.slow
def test_a_rank_error_is_met_at_the_users_level():
    runs = 50
    results = [
        quantest.estimate(
            lambda n, rng: rng.random(n), p=0.98, block=40, rank_error=0.004, seed=seed
        )
        for seed in range(runs)
    ]
    within = np.mean([abs(result.quantiles[0].estimate - 0.98) <= 0.004 for result in results])
    assert within >= 0.95 - tolerance(0.95, runs)
    ideal = 1.96**2 * 0.98 * 0.02 / 0.004**2 * (0.98**-40 - 1) * 0.98 / (40 * 0.02)
    assert ideal < np.median([result.n for result in results]) < 1.5 * ideal


def test_warnings_speak_of_the_users_level_and_values():
    [warning] = quantest.estimate(VALUES[:300], p=0.99, block=50, method="binomial").warnings
    needed = 50 * math.ceil(math.log(0.025) / math.log(0.99**50))
    assert warning.message.startswith(f"p99 has no upper bound with 300 values; at least {needed} ")


def test_less_than_one_block_gives_no_bounds():
    result = quantest.estimate(VALUES[:30], p=0.99, block=50)
    assert (result.quantiles[0].lower, result.quantiles[0].upper) == (-math.inf, math.inf)
    assert [warning.code for warning in result.warnings] == ["too-few-samples"]


def test_dependent_values_give_no_bounds_even_under_auto():
    result = quantest.estimate(ar1(0.9).sampler, p=0.99, block=50, seed=1)
    assert (result.stop, result.quantiles[0].upper) == ("unstable", math.inf)
    assert "Drop --block" in result.warnings[0].message


@pytest.mark.parametrize("method", ["auto", "binomial"])
def test_a_warm_up_is_counted_in_values(method):
    result = quantest.estimate(VALUES, p=0.9, block=5, warmup=1001, method=method)
    assert (result.quantiles[0].n, result.quantiles[0].details["warmup"]) == (29_000, 1001)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"method": "zoom"}, "correlated"),
        ({"method": "stochastic"}, "--set block=50"),
        ({"weights": "w"}, "likelihood ratio"),
        ({"controls": {"c": 1}}, "its control"),
        ({"p": 0.5}, "too large for p50"),
        ({"n": 49}, "Raise -n"),
    ],
)
def test_what_makes_no_sense_is_refused_before_sampling(options, advice):
    with pytest.raises(quantest.UsageError, match=advice):
        quantest.estimate(lambda: 1 / 0, **{"p": 0.99, "block": 50, **options})


def test_antithetic_pairs_bias_maxima_so_they_get_no_bounds():
    halves = np.random.default_rng(1).normal(size=5000)
    result = quantest.estimate(np.column_stack([halves, -halves]).ravel(), p=0.9, block=8)
    assert result.quantiles[0].upper == np.inf
    assert "dependent" in {warning.code for warning in result.warnings}
