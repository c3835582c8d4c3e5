import copy
import math
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import simpy
from scipy import stats

import quantest
from calibration import steered
from calibration.harness import Cell, measure, tolerance
from quantest.core.batch import RATIO, RUN_END
from quantest.core.interval import IntervalRequest
from quantest.core.statistic import Statistic
from quantest.methods.base import EstimatorConfig
from quantest.methods.rare.splitting import SplittingRuns
from tests.helpers import codes

RARE = {"method": "rare", "p": 0.999999, "seed": 1}
SURE = {"confidence": 0.999}


def normal(n, rng):
    return rng.normal(size=n)


def holds(row, truth):
    return -math.inf < row.lower <= truth <= row.upper < math.inf


@pytest.mark.slow
def test_both_tails_and_probabilities_come_from_one_run_of_splitting():
    sizes = []

    def counted(n, rng):
        sizes.append(n)
        return {"x": normal(n, rng), "other": np.zeros(n)}

    options = {**RARE, "p": [1e-6, 0.9, 0.9999], "above": 5, "below": -3, "column": "x"}
    result = quantest.estimate(counted, replications=20, **options, **SURE)
    truths = *stats.norm.ppf(options["p"]), stats.norm.sf(5), stats.norm.cdf(-3)
    assert all(map(holds, result.quantiles + result.statistics, truths, strict=False))
    assert result.n == result.quantiles[0].n == sum(sizes) - result.quantiles[0].details["pushes"]
    assert result.quantiles[0].effective_n > 150 * result.n
    assert "outer bound assumes" in result.notes[0]


def test_a_probability_is_students_interval_on_the_log_of_the_runs_mean():
    chances = np.array([1.0, 1.1, 1.2, 1.25, 1.3]) * 1e-6  # Skewed to the left, which adds nothing
    config = EstimatorConfig((), means=(Statistic(kind="above", threshold=1.0),))
    estimator = SplittingRuns(config)
    for chance in chances:
        ratios = np.array([1 - chance, chance * 0.999, chance * 0.001])
        estimator.feed(np.array([0.0, 2.0, 3.0]), {RATIO: ratios, RUN_END: np.array([0, 0, 1.0])})
    [found] = estimator.intervals(IntervalRequest(0.05, 0.05))
    bar = stats.t.isf(0.015, 4) * stats.sem(chances) / chances.mean()
    assert [found.lower, found.estimate, found.upper] == pytest.approx(
        chances.mean() * np.exp([-bar, 0, bar]), rel=1e-6
    )
    assert found.trust_factor == 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cell", "runs"),
    [
        (Cell(steered.LARGEST, 0.999, {"method": "rare", "replications": 4}), 60),
        (Cell(steered.NETWORK, 0.95, {"method": "sobol", "n": 2048, "batch_size": 2048}), 100),
    ],
    ids=["rare", "sobol"],
)
def test_coverage(cell, runs):
    found = measure(cell, runs, parallel=False)
    assert found.covered >= 0.95 - tolerance(0.95, runs) and found.bounded == 1


@pytest.mark.slow
def test_a_simulation_of_events_is_steered_on_a_tape():
    def finish(rng):
        clock = simpy.Environment()

        def tasks():
            for _ in range(rng.integers(1, 3)):
                yield clock.timeout(rng.exponential())

        clock.process(tasks())
        clock.run()
        return clock.now

    [row] = quantest.estimate(finish, method="rare", above=10, replications=5, seed=1).statistics
    assert holds(row, (stats.expon.sf(10) + stats.gamma(2).sf(10)) / 2)


def rejection(n, rng):
    values = rng.normal(size=n)
    while (bad := values < 0).any():
        values[bad] = rng.normal(size=bad.sum())
    return values


def masked(n, rng):
    values, hit = np.zeros(n), rng.random(n) < 0.3
    values[hit] = rng.exponential(size=hit.sum())
    return values


def only_in_the_tail(n, rng):
    values = rng.normal(size=n)
    return values + (values > 3.5) * np.random.random(n)


@pytest.mark.parametrize(
    ("sampler", "words"),
    [
        (rejection, "rng.normal for a shape.*--arg n=1"),
        (masked, "rng.exponential for a shape"),
        (lambda n, rng: rng.normal() + rng.normal(size=n), r"shape of \(\).*axis of length n"),
        (lambda n, rng: np.random.default_rng(rng.integers(2**32)).normal(size=n), "rng.spawn"),
        (lambda n, rng: rng.normal(size=n) + np.random.normal(size=n), "global state"),
        (lambda rng: rng.normal() + random.random(), "global state"),
        (only_in_the_tail, "global state"),
        (lambda n, rng: rng.normal(size=n) + np.random.default_rng().random(n), "of its own"),
        (lambda n, rng: np.random.default_rng(1).normal(size=n), "their position.*its own"),
        (lambda n, rng: rng.random(n) + np.random.default_rng(1).random(n), "their position"),
        (lambda rng: np.random.default_rng(1).normal(), "nothing to steer.*its own"),
        (lambda n, rng: np.random.RandomState(rng.bit_generator).rand(n), "rng.bit_generator"),
        (lambda n, rng: rng.vonmises(0, 1, n), "rng.vonmises"),
        (lambda n, rng: rng.normal(size=n).cumsum(), "others of their batch"),
        (lambda n, rng: (x := rng.normal(size=n)) - x.mean(), "others of their batch"),
        (lambda rng: rng.normal(size=5), "one value a call"),
        (lambda rng: iter([rng.normal()]), "iterator"),
        (lambda n, rng: np.ones(n), "nothing to steer"),
        (lambda: random.random(), "takes no rng"),
        (lambda n, rng: rng.normal(size=(n, 2)), "--column"),
        (np.ones(5), "no use with data"),
    ],
)
def test_what_cannot_be_steered_is_refused_with_its_cause(sampler, words):
    with pytest.raises(quantest.UsageError, match=words):
        quantest.estimate(sampler, **RARE)


def with_an_unused_label(n, rng):
    np.random.random(), rng.bytes(4)
    return rng.spawn(2)[1].normal(size=n)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "args", "law"),
    [
        (rejection, {"n": 1}, stats.halfnorm),
        (with_an_unused_label, {}, stats.norm),
        (
            lambda n, rng=None, seed=0: (rng or np.random.default_rng(seed)).normal(size=n),
            {},
            stats.norm,
        ),
    ],
)
def test_the_cure_works_and_a_harmless_escape_is_let_be(sampler, args, law):
    options = {**RARE, "p": 0.999, "n": 1000, "args": args}
    assert holds(quantest.estimate(sampler, **options).quantiles[0], law.isf(1e-3))


def padded_claims(n, rng):
    counts = rng.poisson(25, n)  # In a batch of 37, the largest is often 37 too.
    claims = rng.exponential(size=(counts.max(), n))
    total = (claims * (np.arange(counts.max())[:, None] < counts)).sum(axis=0)
    return total + rng.exponential(size=n)


def looped_claims(n, rng):
    counts, total = rng.poisson(25, n), np.zeros(n)
    for place in range(counts.max()):
        total += (place < counts) * rng.exponential(size=n)
    return total + rng.exponential(size=n)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", [padded_claims, looped_claims])
def test_a_draw_whose_width_varies_with_the_batch_is_steered_on_every_seed(sampler):
    for seed in range(12):
        assert quantest.estimate(sampler, method="sobol", n=100, p=0.5, seed=seed).n == 100
    counts = np.arange(200)
    truth = stats.poisson.pmf(counts, 25) @ stats.gamma.sf(60, counts + 1)
    options = {"method": "rare", "above": 60, "replications": 4, "seed": 1}
    assert holds(quantest.estimate(sampler, **options).statistics[0], truth)


def test_ties_and_a_plateau_are_crossed():
    def seldom(n, rng):
        return (rng.random(n) < 0.01) * rng.poisson(3, n)

    [row] = quantest.estimate(seldom, replications=10, **RARE, **SURE).quantiles
    assert holds(row, stats.poisson(3).isf(1e-4)) and row.upper - row.lower <= 3


@pytest.mark.slow
def test_a_model_that_goes_no_further_says_so():
    capped = quantest.estimate(lambda n, rng: normal(n, rng).clip(max=1), **RARE)
    assert (capped.stop, codes(capped)) == ("unstable", ["stalled"])
    assert (capped.quantiles[0].lower, capped.quantiles[0].upper) == (1, math.inf)
    options = {"method": "rare", "assertions": "above(2) < 1e-9", "above": 2, "seed": 1}
    assert quantest.estimate(stats.uniform(), **options).assertions[0].verdict == "pass"
    with pytest.raises(quantest.SourceError, match="gave NaN"):
        quantest.estimate(lambda n, rng: np.where((x := normal(n, rng)) > 4, np.nan, x), **RARE)


def test_a_run_that_is_cut_short_gives_what_it_has():
    splitting = {**RARE, "settings": {"scheme": "splitting"}}
    result = quantest.estimate(normal, max_samples=30_000, **splitting)
    assert (result.stop, codes(result)) == ("max-samples", ["few-replications"])
    assert holds(result.quantiles[0], stats.norm.isf(1e-6))
    with pytest.raises(quantest.SourceError, match="no result yet after a pilot"):
        quantest.estimate(normal, max_samples=1000, **splitting)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {**RARE, "replications": 4},
        {**RARE, "n": 1500},
        {"method": "sobol", "n": 3000, "mean": True, "p": 0.9, "seed": 1},
    ],
)
def test_workers_give_the_same_rows(options):
    alone = quantest.estimate(normal, **options)
    with ThreadPoolExecutor(2) as pool:
        for workers in ({"jobs": 2}, {"executor": pool}):
            found = quantest.estimate(normal, **options, **workers)
            assert (found.quantiles, found.statistics) == (alone.quantiles, alone.statistics)


@pytest.mark.parametrize(
    "option", [{"record": "r.csv"}, {"by": "g"}, {"warmup": 5}, {"mean": True}]
)
def test_what_it_cannot_serve_is_refused_before_sampling(option):
    with pytest.raises(quantest.UsageError, match="rare method"):
        quantest.estimate(lambda rng: pytest.fail("It was called."), **RARE, **option)


def test_a_plain_run_that_gives_up_names_rare_if_it_would_serve():
    def advice(sampler, p):
        result = quantest.estimate(sampler, p=p, max_samples=1000)
        return any("--method rare" in notice.message for notice in result.warnings)

    assert advice(normal, 0.999999)
    assert not advice(normal, 0.99) and not advice(random.random, 0.999999)


def test_sobol_is_narrower_for_every_statistic():
    options = {"n": 16_384, "p": 0.95, "mean": True, "above": 10, "es": 0.9, "seed": 1, **SURE}
    even, plain = (
        quantest.estimate(steered.NETWORK.sampler, method=m, **options) for m in ("sobol", "auto")
    )
    assert holds(even.quantiles[0], steered.NETWORK.quantile(0.95))
    for own, other in zip(
        even.quantiles + even.statistics, plain.quantiles + plain.statistics, strict=True
    ):
        assert own.upper - own.lower < other.upper - other.lower and own.method == "sobol"
        assert own.lower < other.upper and other.lower < own.upper


def test_sobol_serves_a_loop_and_one_input():
    loop = quantest.estimate(
        steered.CLAIMS.sampler, method="sobol", n=4000, mean=True, seed=1, **SURE
    )
    assert holds(loop.statistics[0], 3)
    for seed in range(5):  # One input is spread so evenly that the scrambles may not differ.
        [row] = quantest.estimate(normal, method="sobol", n=1072, p=0.5, seed=seed).quantiles
        assert holds(row, 0) and row.upper - row.lower < 0.05


def test_the_examples_agree_with_their_formulas():
    [row] = quantest.estimate(steered.TRUSS.sampler, **RARE | {"p": 1e-6}, **SURE).quantiles
    assert holds(row, steered.TRUSS.quantile(1e-6))
    assert steered.CLAIMS.quantile(0.999999) == pytest.approx(25.11, abs=0.005)


def test_a_chance_near_one_is_not_taken_for_certain():
    for seed in range(4):
        [row] = quantest.estimate(normal, method="rare", below=4.2, seed=seed).statistics
        assert 0.99 < row.lower < stats.norm.cdf(4.2) <= row.upper


def rewinds(rng):
    state, first = rng.bit_generator.state, rng.normal()
    rng.bit_generator.state = state
    return first + rng.normal()


@pytest.mark.parametrize(
    ("sampler", "words"),
    [
        (rewinds, "copies rng"),
        (lambda rng: copy.deepcopy(rng).normal() + rng.normal(), "copies rng"),
        (lambda rng: rng.normal(0, rng.normal(1, 0.4)), "scale < 0"),
        (lambda rng: rng.permutation(9)[0] + rng.random(), "argsort"),
        (lambda n, rng: ((x := rng.normal(size=n)) + np.roll(x, 1) - 3.5).clip(0), "their batch"),
    ],
)
def test_sobol_refuses_what_would_pass_a_small_check(sampler, words):
    for seed in range(3):
        with pytest.raises(quantest.QuantestError, match=words):
            quantest.estimate(sampler, method="sobol", n=2000, seed=seed)


def test_sobol_waits_for_a_rare_jump_and_allows_for_single_precision():
    def jumpy(n, rng):
        smooth = rng.random((n, 50), np.float32) @ np.full(50, 0.02, np.float32)
        return smooth + 100 * (rng.random(n) < 0.001)

    [row] = quantest.estimate(jumpy, method="sobol", mean=True, width=0.2, seed=1).statistics
    assert row.n >= 4096 and holds(row, 0.6)


def test_a_probability_near_one_names_its_complement():
    result = quantest.estimate(
        lambda n, rng: rng.exponential(size=n), method="rare", below=14, seed=1
    )
    assert "ask for above(14)" in result.warnings[0].message
