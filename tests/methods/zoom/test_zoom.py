import math
import re

import numpy as np
import pytest

import quantest
from calibration import processes
from calibration.harness import Cell, measure, repeat, tolerance
from quantest import UsageError
from tests.helpers import codes, make_batch_generator

QUEUE = processes.mm1(0.75)
SMALL = {"buffer": 1000, "growth": 100}


def zoom(source, p=0.5, **options):
    return quantest.estimate(source, method="zoom", p=p, **{"seed": 1, **options})


def stream(process, n, seed=0):
    chunks = process.sampler(rng=np.random.default_rng(seed))
    return np.concatenate([next(chunks) for _ in range(n // processes.CHUNK + 1)])[:n]


@pytest.fixture(scope="module")
def waits():
    return stream(QUEUE, 4_000_000)


def test_each_iteration_and_replication_is_an_exact_sample_quantile(waits):
    row = zoom(waits, 0.75, rank_error=0.04, settings={"buffer": 5000}).quantiles[0]
    details = row.details
    assert (details["restarts"], details["outliers"], row.precision_met) == (0, 0, True)
    assert len(details["iterations"]) > 5
    for iteration in details["iterations"]:
        n = iteration["n"]
        k = math.ceil(0.75 * n) - 1
        assert iteration["estimate"] == np.partition(waits[:n], k)[k]
    stretches = np.partition(waits[: row.n].reshape(details["replications"], n), k)[:, k]
    assert row.estimate == pytest.approx(stretches.mean())
    assert row.details["conservative_estimate"] == row.upper > row.estimate
    assert not row.exact


def test_answers_do_not_depend_on_batching(waits):
    options = {"p": [0.1, 0.75], "settings": SMALL, "rank_error": 0.03}
    options |= {"min_samples": waits.size, "max_samples": waits.size}
    split_indices = np.unique([*np.geomspace(1, waits.size - 1, 60).astype(int), 999, 1000, 1001])
    whole = zoom(make_batch_generator(waits, []), **options)
    assert zoom(make_batch_generator(waits, split_indices), **options).quantiles == whole.quantiles
    assert all(row.details["replications"] >= 10 for row in whole.quantiles)


def test_the_run_length_does_not_depend_on_the_unit(waits):
    small, large = (zoom(waits * unit, rank_error=0.03, settings=SMALL) for unit in (2**-20, 2**20))
    assert small.stop == "precision"
    assert small.quantiles[0].n == large.quantiles[0].n


@pytest.mark.slow
@pytest.mark.parametrize(
    ("process", "error"), [(processes.EXPONENTIAL, 0.008), (processes.ar1(0.8), 0.03)]
)
def test_the_rank_error_is_met(process, error):
    def within(seed):
        result = zoom(process.sampler, 0.9, rank_error=error, settings=SMALL, seed=seed)
        assert result.stop == "precision"
        low, high = process.quantile(0.9 - error), process.quantile(0.9 + error)
        return low <= result.quantiles[0].estimate <= high

    assert np.mean(repeat(within, 20, "zoom", parallel=False)) >= 0.95 - tolerance(0.95, 20)


@pytest.mark.slow
def test_the_interval_covers_at_a_fixed_count():
    cell = Cell(processes.ar1(0.8), 0.9, {"method": "zoom", "n": 30_000})
    found = measure(cell, 200, parallel=False)
    assert found.bounded > 0.98
    assert found.covered == pytest.approx(0.95, abs=tolerance(0.95, 200))


def test_a_width_is_met_by_more_and_longer_replications():
    row = zoom(processes.NORMAL.sampler, width=0.004).quantiles[0]
    replications = row.details["replications"]
    assert row.lower <= 0 <= row.upper <= row.lower + 0.004
    assert (replications - 10) % 3 == 0
    assert row.n > 2 * 10_000 * replications


def test_independent_tied_values_skip_the_first_phase():
    result = zoom(processes.POISSON.sampler, [0.5, 0.99])
    assert [(row.lower, row.estimate, row.upper) for row in result.quantiles] == [
        (2,) * 3,
        (6,) * 3,
    ]
    assert {row.details["stopped_by"] for row in result.quantiles} == {"runs-up test"}


def test_an_atom_does_not_fill_the_buffer():
    row = zoom(QUEUE.sampler, 0.1, rank_error=0.02, settings=SMALL).quantiles[0]
    assert (row.lower, row.estimate, row.upper, row.precision_met) == (0, 0, 0, True)
    assert (row.details["buffer"], row.details["stopped_by"]) == (1000, "rule 6")


def test_one_side_is_left_open():
    both, upper = (zoom(processes.NORMAL.sampler, side=s).quantiles[0] for s in ("both", "upper"))
    assert upper.lower == -math.inf
    assert upper.estimate < upper.upper < both.upper


def test_the_bounds_it_prints_shorten_a_restart(waits):
    ended = zoom(waits[:300_000], 0.75, rank_error=0.02)
    row = ended.quantiles[0]
    assert (ended.stop, row.precision_met, row.exact) == ("end-of-input", False, True)
    assert row.lower < QUEUE.quantile(0.75) < row.upper < math.inf
    bounds = dict(re.findall(r"--set (lower|upper)=(\S+)", ended.warnings[0].message))
    fresh, again = (zoom(QUEUE.sampler, 0.75, rank_error=0.02, settings=s) for s in ({}, bounds))
    assert again.stop == "precision"
    counts = [len(result.quantiles[0].details["iterations"]) for result in (again, fresh)]
    assert counts[0] < counts[1]


def test_a_budget_leaves_an_interval_and_the_reason():
    result = zoom(QUEUE.sampler, max_samples=100_000)
    row = result.quantiles[0]
    assert (result.stop, row.details["interval"]) == ("max-samples", "steady")
    assert row.lower < QUEUE.quantile(0.5) < row.upper < math.inf
    assert set(codes(result)) == {"unfinished"}


def test_wrong_bounds_are_dropped():
    result = zoom(processes.NORMAL.sampler, settings={"lower": 1, "upper": 2})
    assert (result.stop, set(codes(result))) == ("precision", {"wrong-bounds"})
    assert abs(result.quantiles[0].estimate) < 0.025


def test_it_recovers_when_the_quantile_leaves_the_buffer():
    values = np.random.default_rng(2).standard_normal(1_000_000)
    values[:10_000] += 1
    row = zoom(values).quantiles[0]
    assert (row.details["restarts"], row.precision_met) == (1, True)
    assert abs(row.estimate) < 0.025
    assert zoom(values, settings={"restarts": 0}).stop == "unstable"


@pytest.mark.slow
def test_the_buffer_cap_exits_3_with_bounds(cli, root):
    model = f"{root}/examples/mm1.py:waits"
    done = cli("run", model, "--method", "zoom", "-p", 0.9, "--seed", 1, "--format", "json",
               "--set", "max_buffer=11000")  # fmt: skip
    assert (done.code, done.json["stop"]) == (3, "unstable")
    warning = done.json["warnings"][0]
    assert warning["code"] == "memory-limit"
    assert re.search(r"--set lower=\d\S+ --set upper=\d", warning["message"])


def walk(rng):
    last = 0.0
    while True:
        yield (steps := last + rng.standard_normal(8192).cumsum())
        last = steps[-1]


def creep(rng):
    for start in range(0, 10**9, 8192):
        yield rng.standard_normal(8192) + np.arange(start, start + 8192) * 3e-6


@pytest.mark.slow
@pytest.mark.parametrize("sampler", [walk, creep, processes.mm1(1.05).sampler])
@pytest.mark.parametrize("count", [{"max_samples": 3e6}, {"n": 200_000}])
def test_a_drifting_process_gets_no_bounds(sampler, count):
    for seed in range(2):
        result = zoom(sampler, seed=seed, settings={"restarts": 2}, **count)
        row = result.quantiles[0]
        assert (row.lower, row.upper) == (-math.inf, math.inf)
        assert not row.precision_met
        assert "not-stationary" in codes(result)


def test_small_and_odd_inputs():
    row = zoom(np.full(35, 7.0)).quantiles[0]
    assert (row.lower, row.estimate, row.upper, row.exact) == (7, 7, 7, True)
    row = zoom(np.array([4, 5, math.inf])).quantiles[0]
    assert (row.lower, row.estimate, row.upper) == (-math.inf, 5, math.inf)
    censored = np.random.default_rng(3).random(200_000)
    censored[censored > 0.8] = math.inf
    rows = zoom(censored, [0.5, 0.79, 0.9]).quantiles
    assert [row.estimate for row in rows] == pytest.approx([0.5, 0.79, math.inf], abs=0.01)
    assert all(row.lower <= row.estimate <= row.upper for row in rows)


@pytest.mark.parametrize(
    "settings", [{"lower": 2, "upper": 1}, {"max_buffer": 500}, {"delta": 0.5}]
)
def test_senseless_settings_are_refused(settings):
    with pytest.raises(UsageError, match="--set"):
        zoom(processes.NORMAL.sampler, settings=settings)
