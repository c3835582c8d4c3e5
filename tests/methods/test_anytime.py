import math

import numpy as np
import pytest
from scipy import stats

import quantest
from calibration.harness import tolerance
from calibration.processes import EXPONENTIAL, POISSON
from calibration.suites.decisions import always_held, chance_always_held, sequence
from quantest.stats.ranks import equal_tail_ranks
from quantest.stats.sequence import anytime_ranks, log_evidence


def anytime(source, **options):
    return quantest.estimate(source, method="anytime", seed=1, **options)


def test_the_mixture_has_its_reference_value():
    assert log_evidence(135, 625, 0.2, 625, 0.05) == pytest.approx(-0.6941012, abs=1e-7)


@pytest.mark.parametrize("n", [1, 7, 300, 5000])
@pytest.mark.parametrize("p", [0.01, 0.5, 0.9])
def test_ranks_equal_a_search_of_every_count(n, p):
    twice_log = 2 * math.log(20)
    weight = 625 / (twice_log + math.log(1 + twice_log)) - 1
    counts = np.arange(n + 1)
    mixture = stats.betabinom.logpmf(counts, n, weight * p, weight * (1 - p))
    kept = counts[mixture - stats.binom.logpmf(counts, n, p) < math.log(20)]
    assert anytime_ranks(n, p, 625, 0.05) == (kept[0], kept[-1] + 1)


@pytest.mark.parametrize("p", [0.05, 0.5, 0.99])
def test_the_exact_chance_of_ever_missing_is_under_alpha(p):
    assert 0.95 <= chance_always_held(p, sequence(p, 3000)) < 0.995


@pytest.mark.slow
@pytest.mark.parametrize("process", [EXPONENTIAL, POISSON], ids=["continuous", "tied"])
def test_the_truth_is_held_at_every_n(process):
    assert always_held(process, 0.5, sequence(0.5, 3000), 1000) >= 0.95 - tolerance(0.95, 1000)


def test_a_fixed_n_interval_fails_that_check():
    ranks = np.array([equal_tail_ranks(n, 0.5, 0.025, 0.025) for n in range(1, 3001)])
    exact = chance_always_held(0.5, ranks)
    assert exact < 0.8
    held = always_held(EXPONENTIAL, 0.5, ranks, 1000)
    assert held == pytest.approx(exact, abs=tolerance(exact, 1000))


def test_the_interval_is_the_values_at_those_ranks():
    values = np.random.default_rng(1).permutation(np.arange(1.0, 626))
    (row,) = anytime(values, p=0.2, settings={"tuned_for": 625}).quantiles
    assert (row.lower, row.upper) == anytime_ranks(625, 0.2, 625, 0.05)
    assert (row.estimate, row.method, row.details["tuned_for"]) == (125, "anytime", 625)


def test_it_is_tuned_for_the_n_that_a_rank_error_takes():
    result = anytime(EXPONENTIAL.sampler, p=0.9, rank_error=0.005)
    fixed_n = 1.96**2 * 0.9 * 0.1 / 0.005**2
    assert result.quantiles[0].details["tuned_for"] == pytest.approx(result.n, rel=0.15)
    assert 2.3 < result.n / fixed_n < 2.8


def test_tuning_from_a_relative_width_saves_values():
    tuned, early = (
        anytime(EXPONENTIAL.sampler, p=0.5, rel_width=0.02, settings=settings).n
        for settings in ({}, {"tuned_for": 100})
    )
    assert tuned < 0.85 * early


@pytest.mark.parametrize("p", [0.01, 0.99])
def test_the_count_that_a_warning_asks_for_is_the_first_to_give_a_bound(p):
    def run(n):
        return anytime(EXPONENTIAL.sampler, p=p, n=n, settings={"tuned_for": 5000})

    (notice,) = run(50).warnings
    needed = int(notice.message.split("at least ")[1].split()[0].replace(",", ""))
    short, enough = (run(n).quantiles[0] for n in (needed - 1, needed))
    assert short.upper - short.lower == math.inf > enough.upper - enough.lower


def test_a_far_tail_is_not_bounded_by_rounding_error():
    (row,) = anytime(EXPONENTIAL.sampler, p=1 - 1e-15, n=100_000).quantiles
    assert row.upper == math.inf


def test_one_side_leaves_the_other_open():
    (row,) = anytime(EXPONENTIAL.sampler, p=0.5, n=500, side="upper").quantiles
    assert row.lower == -math.inf
    assert row.estimate < row.upper < math.inf
