import itertools

import numpy as np
import pytest

import quantest
from calibration.harness import tolerance
from calibration.processes import ar1, mm1


def rows(source, **options):
    return quantest.estimate(source, seed=1, **options).quantiles


@pytest.mark.slow
def test_equals_binomial_at_a_fixed_n_on_independent_values():
    rng = np.random.default_rng(1)
    samples = [rng.poisson(9, n) + rng.random(n) * (n % 2) for n in rng.integers(20, 3000, 300)]
    same = [rows(values) == rows(values, method="binomial") for values in samples]
    assert np.mean(same) >= 0.995 - tolerance(0.995, len(same))


def test_stopping_on_a_width_widens_the_interval():
    values = np.random.default_rng(2).normal(size=100_000)
    (stopped,) = rows(values, p=0.5, width=0.05)
    (fixed,) = rows(values[: stopped.n], p=0.5)
    assert stopped.method == "binomial"
    assert stopped.lower < fixed.lower < fixed.upper < stopped.upper


def test_notices_dependence_that_shows_only_in_the_tail():
    rng = np.random.default_rng(3)
    values = rng.random(200_000)
    for start in rng.integers(0, 199_000, 25):
        values[start : start + 400 : 40] += 1
    middle, tail = rows(values, p=[0.5, 0.999])
    assert (middle.method, tail.method) == ("binomial", "steady")
    assert tail.effective_n < tail.n / 3


@pytest.mark.parametrize("independent_start", [10_000, 1_500_000])
def test_notices_dependence_that_starts_late(independent_start):
    def late(rng):
        yield rng.normal(size=independent_start)
        yield from ar1(0.9).sampler(rng)

    assert rows(late, p=0.5, n=independent_start)[0].method == "binomial"
    assert rows(late, p=0.5, n=2 * independent_start)[0].method == "steady"


def test_a_sorted_file_keeps_its_interval_and_is_remarked_on():
    values = np.sort(np.random.default_rng(4).normal(size=5000))
    result = quantest.estimate(values)
    assert result.quantiles == rows(values, method="binomial")
    assert [warning.code for warning in result.warnings] == ["dependent"]


def test_a_calm_start_is_no_proof_of_independence():
    def calm_then_busy(rng):
        yield np.zeros(1500)
        yield from mm1(0.75).sampler(rng)

    (row,) = rows(calm_then_busy, p=0.5, width=1)
    assert row.method == "steady"
    assert row.lower > 0


def test_separate_calls_may_stop_sooner_than_one_run():
    def one_run(rng):
        while True:
            yield rng.normal()

    assert rows(lambda rng: rng.normal(), p=0.5, width=100)[0].n < 200
    assert rows(one_run, p=0.5, width=100)[0].n >= 200


@pytest.mark.slow
def test_interleaved_chains_are_dependent():
    def chains(rng):
        states = rng.normal(size=100)
        while True:
            states = 0.99 * states + np.sqrt(1 - 0.99**2) * rng.normal(size=100)
            yield states

    for seed in range(10):
        result = quantest.estimate(chains, p=0.5, max_samples=40_000, seed=seed)
        assert (result.stop, result.quantiles[0].method) == ("max-samples", "steady")


@pytest.mark.parametrize("length", [10, 200])
@pytest.mark.parametrize("method", ["auto", "binomial"])
def test_a_run_that_is_to_find_its_warm_up_does_not_stop_inside_it(method, length):
    def cold_start(rng):
        yield 50 + rng.exponential(size=length)
        while True:
            yield rng.exponential(size=1000)

    options = {"p": 0.99, "assertions": "p99 < 8", "warmup": "auto", "method": method}
    assert quantest.estimate(cold_start, seed=1, **options).assertions[0].verdict == "pass"


def test_drift_takes_the_bounds_of_every_level():
    values = np.random.default_rng(5).exponential(size=100_000) + np.linspace(0, 1, 100_000)
    assert all(row.upper == np.inf for row in rows(values, p=[0.5, 0.999]))


def test_a_sampler_that_only_climbs_is_drifting():
    result = quantest.estimate(itertools.count(), n=5000)
    assert "not-stationary" in {warning.code for warning in result.warnings}
