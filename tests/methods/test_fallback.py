"""What every large-sample method must do, above all where its approximation fails."""

import json
import math

import numpy as np
import pytest

import quantest
from calibration.harness import Cell, measure, tolerance
from calibration.processes import EXPONENTIAL, HEAVY
from tests.helpers import codes, make_batch_generator

pytestmark = pytest.mark.parametrize(
    "method", ["normal", "sections", "jackknife", "bootstrap", "stochastic"]
)


def estimate_row(method, values, p=0.5, **options):
    [row] = quantest.estimate(values, p=p, method=method, seed=1, **options).quantiles
    return row


@pytest.mark.parametrize("digits", [15, 1])
def test_answers_depend_on_neither_batching_nor_checks(method, digits):
    """A convergence plot makes the run compute intervals at many sample sizes."""
    values = np.random.default_rng(1).normal(size=40_000).round(digits)
    options = {"p": [0.03, 0.5, 0.9, 0.95, 0.999], "method": method, "n": values.size, "seed": 1}
    batches = make_batch_generator(values, np.unique(np.geomspace(1, 39_999, 40).astype(int)))
    batched = quantest.estimate(batches, plot=True, plot_kind="convergence", **options)
    assert batched.quantiles == quantest.estimate(values, **options).quantiles


@pytest.mark.parametrize("count", [35, 20_000])
def test_sevens_give_seven(method, count):
    median, *others = quantest.estimate(np.full(count, 7.0), method=method).quantiles
    assert (median.estimate, median.lower, median.upper) == (7, 7, 7)
    assert [row.estimate for row in others] == [7, 7]


def test_too_few_values_leave_a_side_unbounded(method):
    result = quantest.estimate(np.random.default_rng(2).random(300), p=0.99, method=method)
    assert result["p99"].upper == math.inf
    assert codes(result) == ["too-few-samples"]


def test_a_short_run_takes_in_the_binomial_interval_and_may_not_stop(method):
    values = np.random.default_rng(3).exponential(size=100)
    result = quantest.estimate(values, p=0.5, method=method)
    row, binomial = result["p50"], estimate_row("binomial", values)
    assert row.lower <= binomial.lower < binomial.upper <= row.upper
    assert codes(result) == ["low-effective-sample"]
    assert estimate_row(method, EXPONENTIAL.sampler, width=100).n > values.size


def test_one_side_is_the_same_bound_at_twice_the_alpha(method):
    values = np.random.default_rng(4).normal(size=12_000)
    both = estimate_row(method, values, confidence=0.9)
    upper, lower = (estimate_row(method, values, side=side) for side in ("upper", "lower"))
    assert (upper.lower, upper.upper) == (-math.inf, pytest.approx(both.upper))
    assert (lower.lower, lower.upper) == (pytest.approx(both.lower), math.inf)


def test_infinite_values_give_no_nan(method):
    values = np.random.default_rng(5).random(30_000)
    values[values > 0.7] = math.inf
    result = quantest.estimate(values, p=[0.5, 0.7, 0.9], method=method, confidence=0.999)
    median, edge, beyond = result.quantiles
    assert 0.45 < median.lower < 0.5 < median.upper < 0.55
    assert edge.lower < 0.7 < edge.upper
    assert beyond.estimate == beyond.lower == math.inf
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "truth"),
    [(lambda u: np.floor(40.4 * u), 20), (lambda u: u + 0.1 * (u > 0.503), 0.5)],
    ids=["atoms", "gap"],
)
def test_coverage_holds_with_no_density_at_the_quantile(method, shape, truth):
    rng, runs = np.random.default_rng(6), 150
    results = [
        quantest.estimate(shape(rng.random(11_000)), p=0.5, method=method) for _ in range(runs)
    ]
    coverage = np.mean([each["p50"].lower <= truth <= each["p50"].upper for each in results])
    assert coverage >= 0.95 - tolerance(0.95, runs)
    assert any("not-normal" in codes(result) for result in results)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("process", "p", "options"),
    [(HEAVY, 0.8, {"n": 16_000}), (EXPONENTIAL, 0.5, {"width": 0.035})],
    ids=["fixed", "width"],
)
def test_coverage_on_continuous_values(method, process, p, options):
    runs = 100 if "n" in options else 40
    found = measure(Cell(process, p, {"method": method, **options}), runs, parallel=False)
    assert found.bounded == 1
    assert found.covered >= 0.93 - tolerance(0.93, runs)


@pytest.mark.slow
def test_a_rank_error_target_is_met_without_waste(method):
    """The rank error of a uniform quantile is its distance from the level."""
    runs, rank_error = 100, 0.005
    options = {"p": 0.9, "method": method, "rank_error": rank_error}
    rows = [
        quantest.estimate(lambda n, rng: rng.random(n), seed=seed, **options)["p90"]
        for seed in range(runs)
    ]
    coverage = np.mean([abs(row.estimate - 0.9) <= rank_error for row in rows])
    assert coverage >= 0.95 - tolerance(0.95, runs)
    assert np.mean([row.n for row in rows]) < 0.09 * (1.6 * 1.96 / rank_error) ** 2


def test_a_sampler_meets_the_default_target(method):
    result = quantest.estimate(EXPONENTIAL.sampler, method=method, seed=8)
    assert result.stop == "precision"
    assert {row.method for row in result.quantiles} == {method}
