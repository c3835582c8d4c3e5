"""A small, seeded `make calibrate`."""

import numpy as np
import pytest

from calibration.harness import Cell, measure, tolerance
from calibration.processes import EXPONENTIAL, HEAVY, POISSON, ar1, mm1
from calibration.replications import day, shared, start
from calibration.suites import finished_data
from calibration.suites.economy import cost_over_binomial

pytestmark = pytest.mark.slow

RUNS = 70


def holds(cell, runs=RUNS):
    found = measure(cell, runs, parallel=False)
    return found.bounded == 1 and found.covered >= 0.95 - tolerance(0.95, runs)


@pytest.mark.parametrize(
    "cell",
    [
        Cell(HEAVY, 0.99, {"width": 50.0}),
        Cell(POISSON, 0.95, {"width": 1.0}),
        Cell(ar1(0.3), 0.5, {"width": 0.5}),
        Cell(ar1(0.9), 0.05, {"width": 0.5}),
        Cell(mm1(0.75, 100), 0.5, {"rel_width": 0.5}),
        Cell(mm1(0.75), 0.95, {"n": 200_000}),
        Cell(start(500), 0.5, {"rel_width": 0.02}),
        Cell(day(200), 0.9, {"rel_width": 0.5}),
    ],
    ids=lambda cell: f"{cell.process.name} {cell.description}",
)
def test_auto_covers(cell):
    assert holds(cell)


def test_the_harness_can_fail_binomial_on_a_queue():
    assert not holds(Cell(mm1(0.75), 0.95, {"n": 200_000, "method": "binomial"}), runs=40)


def test_safety_costs_little_on_independent_values():
    assert cost_over_binomial(Cell(EXPONENTIAL, 0.5, {"rel_width": 0.1}), 60, parallel=False) < 1.35


def test_the_harness_can_fail_binomial_on_replications():
    assert not holds(Cell(shared(2000), 0.5, {"rel_width": 0.2, "method": "binomial"}), runs=40)


@pytest.mark.parametrize(
    "case",
    [
        finished_data.replicated(start(500), 5),
        finished_data.chains(0.9, 4, 1000, 0.5),
        finished_data.short(ar1(0.3), 500, 0.99),
        finished_data.short(mm1(0.5), 2000, 0.95),
    ],
    ids=lambda case: case.name,
)
def test_finished_data_is_bounded_covered_and_not_blamed(case):
    found = finished_data.measure(case, RUNS, parallel=False)
    assert found.bounded >= 0.95 - tolerance(0.95, RUNS) <= found.covered
    assert found.warned["not-stationary"] <= 0.02 + tolerance(0.02, RUNS)


def test_long_memory_seldom_misses_in_silence():
    found = finished_data.measure(finished_data.fractional(0.8, 0.5), 100, parallel=False)
    assert found.missed_unwarned <= 0.1 + tolerance(0.1, 100)


def test_a_days_quantile_is_that_of_its_simulation():
    rng, process = np.random.default_rng(1), day(200)
    days, truth = [process.sampler(rng) for _ in range(3000)], process.quantile(0.9)
    excess = [np.sum(waits > truth) - 0.1 * waits.size for waits in days]
    assert abs(np.mean(excess)) < 3 * np.std(excess) / np.sqrt(3000)
