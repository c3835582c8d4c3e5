import pickle
from concurrent.futures import Executor, Future

import numpy as np
import pytest

import quantest


class Metered(Executor):
    """Runs each task at once, and counts what would have come back over the wire."""

    def __init__(self):
        self.tasks = self.bytes = self.digests = 0

    def submit(self, function, /, *arguments):
        wire = pickle.dumps(function(*arguments))
        future = Future()
        future.set_result(drawn := pickle.loads(wire))
        self.tasks += 1
        self.bytes += len(wire)
        self.digests += drawn.summary is not None
        return future


def exponential(n, rng):
    return rng.standard_exponential(n)


def late_gaps(n, rng):
    values = rng.random(n)
    values[values < 1e-6 * (n == 1 << 17)] = np.nan
    return values


def late_shortfall(n, rng):
    return rng.random(n - (n == 1 << 17 and rng.random() < 0.2))


CASES = {
    "fixed n": (exponential, {"n": 3_000_001, "p": [0.5, 0.999]}),
    "a width": (exponential, {"p": 0.99, "rel_width": 0.005}),
    "many levels": (exponential, {"n": 3e6, "p": "tails", "method": "binomial"}),
    "warm-up": (exponential, {"n": 3e6, "warmup": 1001, "p": 0.9}),
    "steady": (exponential, {"p": 0.99, "rel_width": 0.006, "method": "steady"}),
    "fixed batches": (exponential, {"p": 0.99, "rel_width": 0.005, "batch_size": 25_000}),
    "ties": (lambda n, rng: rng.integers(9, size=n), {"n": 3e6}),
    "columns": (lambda n, rng: rng.random((n, 2)), {"n": 3e6, "p": 0.9}),
    "dependent": (lambda n, rng: np.repeat(rng.random(n // 8), 8), {"n": 3e6, "p": 0.9}),
    "late NaN": (late_gaps, {"n": 5e6, "p": 0.9}),
    "late short batch": (late_shortfall, {"n": 5e6, "p": 0.9}),
}


@pytest.mark.slow
@pytest.mark.parametrize(("sampler", "options"), CASES.values(), ids=CASES)
def test_digests_give_the_result_of_the_raw_values(sampler, options):
    workers = Metered()
    there = quantest.estimate(sampler, seed=1, executor=workers, jobs=1, **options).to_dict()
    here = quantest.estimate(sampler, seed=1, **options).to_dict()
    assert workers.digests > 0
    assert there | {"seconds": 0} == here | {"seconds": 0}


@pytest.mark.parametrize("options", [{"moments": True}, {"block": 10}, {"method": "stochastic"}])
def test_what_needs_every_value_gets_it(options):
    workers = Metered()
    quantest.estimate(exponential, p=0.9, n=1.5e6, seed=1, executor=workers, **options)
    assert workers.digests == 0


@pytest.mark.slow
@pytest.mark.parametrize("method", ["anytime", "normal", "sections", "jackknife", "bootstrap"])
def test_no_method_depends_on_where_values_are_drawn(method):
    options = {"p": 0.9, "n": 3e6, "seed": 1, "method": method}
    there = quantest.estimate(exponential, executor=Metered(), jobs=1, **options)
    assert there.quantiles == quantest.estimate(exponential, **options).quantiles


@pytest.mark.slow
def test_ten_times_the_values_add_little_traffic():
    short, long = Metered(), Metered()
    for workers, n in ((short, 8e6), (long, 8e7)):
        quantest.estimate(exponential, p=0.999, n=n, seed=1, executor=workers, jobs=2)
    assert long.bytes < 1.5 * short.bytes < 8 * 8e6
    assert long.tasks < 2 * short.tasks
