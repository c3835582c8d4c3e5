"""Verdicts on values that drift, which must hold in every segment of the run."""

import json
import math

import numpy as np
import pytest

import quantest
from calibration import shapes
from calibration.processes import mm1
from tests.helpers import verdict


def get_verdict(values, assertion, **options):
    return verdict(quantest.estimate(values, assertions=assertion, **options))


@pytest.mark.parametrize("burst_count", [0, 12])
def test_a_pass_needs_every_quarter_to_meet_the_limit(burst_count):
    rng = np.random.default_rng(0)
    values = 0.4 * shapes.wander(3200, 30, rng) + rng.normal(size=3200)
    for start in rng.choice(np.arange(0, 3200, 50), burst_count, replace=False):
        values[start : start + 3] += 10
    worst_quantile = np.quantile(values.reshape(4, -1), 0.95, axis=1).max()
    assert get_verdict(values, f"p95 < {worst_quantile}") != "pass"
    assert get_verdict(values, f"p95 < {worst_quantile + 3}") == "pass"


def test_a_slow_start_passes_only_a_limit_that_it_meets():
    values = shapes.cold_cache(5000, np.random.default_rng(0))
    assert get_verdict(values, f"p95 < {np.quantile(values, 0.95)}") != "pass"
    assert get_verdict(values, f"p95 < {10 * values.max()}") == "pass"


def test_one_excursion_of_a_queue_does_not_pass_a_false_limit():
    true_median = math.log(0.95 / 0.5) / (1 - 0.95)
    runs = (shapes.first(mm1(0.95), 2000, np.random.default_rng(seed)) for seed in range(20))
    assert [get_verdict(values, f"p50 < {true_median}") for values in runs].count("pass") <= 2


def test_a_smooth_trajectory_passes_no_limit():
    noise = 0.01 * np.random.default_rng(0).normal(size=5000)
    assert get_verdict(np.sin(np.linspace(0, math.pi, 5000)) + noise, "p95 < 100") == "undecided"


def test_load_stages_pass_a_limit_that_each_stage_meets():
    assert get_verdict(shapes.stages(12_000, np.random.default_rng(0)), "p99 < 1000") == "pass"


def test_a_few_runs_of_a_benchmark_pass_only_a_limit_that_each_meets(saved):
    runs = np.random.default_rng(0).lognormal([[0], [0.3], [0.1]], 0.1, (3, 200))
    paths = []
    for index, durations in enumerate(runs):
        benchmark = {"name": "sort", "fullname": "sort", "stats": {"data": durations.tolist()}}
        document = {"machine_info": {}, "benchmarks": [benchmark]}
        paths.append(saved(json.dumps(document), f"run-{index}.json"))
    slowest_median = np.median(runs, axis=1).max()
    assert get_verdict(paths, f"p50 < {slowest_median}") != "pass"
    assert get_verdict(paths, f"p50 < {2 * slowest_median}") == "pass"
