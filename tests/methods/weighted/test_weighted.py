import math

import numpy as np
import pytest
from scipy import stats

import quantest
from calibration.harness import measure, tolerance
from calibration.suites.variance_reduction import errors, shifted_normal, weighted
from quantest import SourceError
from tests.helpers import codes

RARE = 0.999999
TRUTH = 4.753424


def draws(shift=4.75, n=20_000):
    return shifted_normal(shift).sampler(n, np.random.default_rng(0))


def estimate(source, p=RARE, **options):
    return quantest.estimate(source, p=p, weights="w", **options)


def triple(row):
    return row.lower, row.estimate, row.upper


@pytest.mark.slow
def test_one_in_a_million_from_20_000_draws():
    runs = 150
    cell = weighted(shifted_normal(4.75), RARE, n=20_000)
    own, _, lower, upper = errors(cell, runs, parallel=False)
    assert (upper - lower).max() < 0.02
    assert own.std() == pytest.approx(0.0033, rel=3 / math.sqrt(2 * runs))
    assert np.mean((lower <= TRUTH) & (upper >= TRUTH)) > 0.95 - tolerance(0.95, runs)


def test_effective_n_is_the_plain_draws_that_would_do_as_well():
    second_moment = math.exp(4.75**2) * stats.norm.sf(TRUTH + 4.75)
    expected = 20_000 * 1e-6 / (second_moment - 1e-12)
    result = estimate(draws())
    assert result.quantiles[0].effective_n == pytest.approx(expected, rel=0.1)
    assert not result.warnings


@pytest.mark.slow
def test_it_covers_when_stopping_on_a_width():
    found = measure(weighted(shifted_normal(-3), 0.001, width=0.1), 100, parallel=False)
    assert found.covered > 0.95 - tolerance(0.95, 100)
    assert found.mean_n < 2000


@pytest.mark.slow
def test_the_default_rank_error_credits_the_weights():
    results = [estimate(shifted_normal(4.75).sampler, seed=seed) for seed in range(80)]
    tails = stats.norm.sf([result.quantiles[0].estimate for result in results])
    assert np.mean(abs(tails - 1e-6) <= 1e-7) > 0.95 - tolerance(0.95, 80)
    assert max(result.n for result in results) < 5000


@pytest.mark.parametrize("side", ["both", "upper", "lower"])
def test_equal_weights_give_the_binomial_interval(side):
    values, levels = draws(0, 2000)["y"], [0.05, 0.5, 0.9]
    own = estimate({"y": values, "w": np.ones(2000)}, levels, side=side)
    plain = quantest.estimate(values, p=levels, side=side, method="binomial")
    assert list(map(triple, own.quantiles)) == list(map(triple, plain.quantiles))


def test_a_very_far_tail():
    row = estimate(draws(-20), "1e-90").quantiles[0]
    assert row.lower < stats.norm.ppf(1e-90) < row.upper < row.lower + 0.02


def test_weights_outside_the_tail_do_not_matter():
    table = draws()
    changed = {**table, "w": np.where(table["y"] < 4, 0, table["w"])}
    assert triple(estimate(changed).quantiles[0]) == triple(estimate(table).quantiles[0])


def test_dominant_weights_meet_no_target():
    result = estimate(draws(6.5), 0.999, width=100)
    assert "dominant-weights" in codes(result)
    assert result.quantiles[0].precision_met is False


@pytest.mark.parametrize(
    "spoil",
    [lambda w: 1 / w, lambda w: w / w.sum(), lambda w: 2 * w, lambda w: w * 1e-9, np.zeros_like],
)
def test_weights_that_are_not_likelihood_ratios_give_no_bounds(spoil):
    table = draws(1.5)
    result = estimate({**table, "w": spoil(table["w"])}, 0.99)
    assert set(codes(result)) == {"bad-weights"}
    assert (result.quantiles[0].lower, result.quantiles[0].upper) == (-math.inf, math.inf)


def test_a_sampler_with_bad_weights_is_given_up():
    result = estimate(lambda n, rng: {"y": rng.random(n), "w": np.full(n, 3.0)}, 0.9, seed=1)
    assert (result.stop, set(codes(result))) == ("unstable", {"bad-weights"})


def test_draws_of_the_tail_alone_are_used_with_a_remark():
    values = 10 + np.random.default_rng(1).standard_exponential(20_000)
    result = estimate({"y": values, "w": np.full(20_000, math.exp(-10))})
    row = result.quantiles[0]
    assert row.lower < math.log(1e6) < row.upper < math.inf
    assert set(codes(result)) == {"bad-weights"}


@pytest.mark.parametrize(("bad", "word"), [(-1, "-1"), (math.nan, "missing"), (math.inf, "inf")])
def test_a_bad_weight_is_an_error_that_keeps_the_result(bad, word):
    def batches():
        yield draws(n=1000)
        yield {"y": np.ones(2), "w": np.array([1, bad])}

    with pytest.raises(SourceError, match=f"value 1,002 is {word}") as raised:
        estimate(batches, width=1e-9)
    assert raised.value.result.quantiles[0].n >= 1000


def test_small_and_odd_inputs():
    row = estimate({"y": np.full(35, 7.0), "w": np.ones(35)}, 0.5).quantiles[0]
    assert triple(row) == (7, 7, 7)
    result = estimate({"y": np.array([4, 5, math.inf]), "w": np.ones(3)}, 0.5)
    assert triple(result.quantiles[0]) == (-math.inf, 5, math.inf)
    assert set(codes(result)) == {"low-effective-sample"}
    row = estimate({"y": np.ones(1), "w": np.ones(1)}, 0.5).quantiles[0]
    assert triple(row) == (-math.inf, 1, math.inf)


def test_draws_that_all_lie_beyond_the_quantile_leave_its_inner_side_open():
    values = math.log(1e6) + np.random.default_rng(2).standard_exponential(1000)
    result = estimate({"y": values, "w": np.full(1000, 1.0001e-6)})
    assert result.quantiles[0].lower == -math.inf
    assert "too-few-samples" in codes(result)


@pytest.mark.slow
def test_calls_that_share_a_shift_are_replications():
    def call(rng):
        x = rng.normal(3, 1, 2000)
        return {"x": x + 0.3 * rng.normal(), "w": np.exp(4.5 - 3 * x)}

    law, runs = stats.norm(scale=math.hypot(1, 0.3)), 25
    truths = {"p99.9": law.ppf(0.999), "above(3)": law.sf(3)}
    results = [estimate(call, 0.999, above=3, width=1, seed=seed) for seed in range(runs)]
    assert min(result.n for result in results) >= 20 * 2000
    for name, truth in truths.items():
        covered = np.mean([each[name].lower <= truth <= each[name].upper for each in results])
        assert covered > 0.95 - tolerance(0.95, runs)
