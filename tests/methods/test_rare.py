"""The rare method's importance sampling, its budget, and its check for a hidden way into a tail."""

import math

import numpy as np
import pytest
from scipy import stats

import quantest
from calibration import reliability, steered
from calibration.harness import tolerance
from quantest.core.interval import Interval
from quantest.core.pilot import Pushes
from quantest.core.statistic import Statistic
from quantest.methods.rare import hidden
from quantest.sources.steering.fitting import fit_mixture
from quantest.sources.steering.proposal import AxisShift, Gaussian, Proposal
from tests.helpers import codes

FAR = 0.999999
SPLITTING = {"settings": {"scheme": "splitting"}}


def rare(sampler, **options):
    return quantest.estimate(sampler, method="rare", **{"seed": 1, "confidence": 0.999, **options})


def normal(n, rng):
    return rng.normal(size=n)


def holds(row, truth):
    return -math.inf < row.lower <= truth <= row.upper < math.inf


def test_a_proposals_weights_undo_its_steering():
    parts = [(1, Gaussian(np.zeros(3))), (2, Gaussian(np.ones(3), 1.5)), (2, AxisShift(3.0))]
    proposal = Proposal(3, 1e-3, parts)
    inputs = proposal.draw(20_000, np.random.default_rng(1))
    pushed = [stats.multivariate_normal(3 * s * axis) for axis in np.eye(3) for s in (-1, 1)]
    plain = stats.multivariate_normal(np.zeros(3)).pdf(inputs)
    mixed = 0.2 * plain + 0.4 * stats.multivariate_normal(np.ones(3), 1.5**2).pdf(inputs)
    mixed += 0.4 * np.mean([each.pdf(inputs) for each in pushed], axis=0)
    assert proposal.compute_weights(inputs) == pytest.approx(plain / mixed)
    terms = proposal.compute_weights(inputs) * (inputs[:, 2] < -3)
    assert abs(terms.mean() - stats.norm.sf(3)) < 3 * stats.sem(terms)


def test_a_fit_finds_each_cluster_and_its_share():
    centres = np.repeat([[3.0, 3.0], [-3.0, 3.0]], [300, 100], axis=0)
    inputs = centres + np.random.default_rng(1).normal(size=centres.shape)
    fit = fit_mixture(inputs, np.ones(400), AxisShift(4.0))
    for centre, share in (([3, 3], 0.75), ([-3, 3], 0.25)):
        near = [s for s, part in fit[1:] if np.linalg.norm(part.mean - centre) < 2]
        assert sum(near) == pytest.approx(share, abs=tolerance(share, 400))


def test_every_statistic_comes_from_one_run_whose_calls_are_all_counted():
    sizes = []

    def counted(n, rng):
        sizes.append(n)
        return normal(n, rng)

    result = rare(counted, p=[1e-6, 0.9999], above=5, es=0.9999)
    truths = {
        "above(5)": stats.norm.sf(5),
        "es99.99": stats.norm.pdf(stats.norm.isf(1e-4)) / 1e-4,
    }
    assert all(holds(row, stats.norm.ppf(row.p)) for row in result.quantiles)
    assert [holds(row, truths[row.statistic]) for row in result.statistics] == [True, True]
    assert result.n == result.quantiles[0].n < 12_000
    assert result.n <= sum(sizes) < 1.07 * result.n  # The last batch may pass the check.
    assert result.quantiles[0].details["scheme"] == "importance" and not result.warnings


@pytest.mark.slow
def test_a_small_budget_covers():
    chance, runs = 4.207e-3, 30
    rows = [
        rare(reliability.rp22, below=0, n=600, seed=seed, confidence=0.95).statistics[0]
        for seed in range(runs)
    ]
    assert all(0 < row.lower < row.upper < 1 for row in rows)
    assert np.mean([holds(row, chance) for row in rows]) >= 0.95 - tolerance(0.95, runs)


@pytest.mark.parametrize("budget", ["n", "max_samples"])
def test_a_budget_is_planned_for_and_kept(budget):
    calls = []

    def one(rng):
        calls.append(1)
        return rng.normal(size=3).sum()

    result = rare(one, p=FAR, **{budget: 1501})
    assert result.n == len(calls) == 1501
    assert holds(result.quantiles[0], math.sqrt(3) * stats.norm.ppf(FAR))


def test_a_budget_too_small_for_the_tail_leaves_the_outer_bound_open():
    result = rare(normal, p=FAR, n=100)
    assert result.quantiles[0].upper == math.inf and codes(result) == ["low-effective-sample"]


def test_a_budget_that_the_checks_would_use_up_is_not_spent():
    with pytest.raises(quantest.SourceError, match="Allow more"):
        rare(lambda rng: pytest.fail("It was called."), p=FAR, n=30)


def test_a_budget_that_ends_the_scouting_is_warned_of():
    assert "too-few-samples" in codes(rare(reliability.rp107, below=0, n=2000))


def test_several_ways_into_the_tail_are_all_found():
    [row] = rare(lambda n, rng: reliability.ways(4, 5, n, rng), below=0).statistics
    assert holds(row, 4 * stats.norm.sf(5)) and row.details["scheme"] == "importance"


@pytest.mark.parametrize("model", [steered.SHOCK, steered.HIDDEN], ids=["shock", "switch"])
def test_a_way_that_hangs_on_one_input_is_found(model):
    assert holds(rare(model.sampler, p=FAR).quantiles[0], model.quantile(FAR))


def test_splitting_opens_its_outer_bound_for_a_shock():
    result = rare(steered.SHOCK.sampler, p=FAR, assertions="p99.9999 < 200", replications=8)
    [row] = result.quantiles
    assert codes(result) == ["hidden-tail"] and result.assertions[0].verdict == "undecided"
    assert row.lower < steered.SHOCK.quantile(FAR) and row.upper == math.inf


@pytest.mark.parametrize(("upper", "is_refuted"), [(1.0, False), (0.1, True)])
def test_pushes_refute_only_a_false_bound(upper, is_refuted):
    chance, proposal = stats.norm.sf(4), Proposal(2, 1e-5, [(1.0, AxisShift(4.0))])
    found = Interval(chance / 20, 0.0, upper * chance, 1000, 1000, "rare", exact=False)
    for seed in range(20):
        inputs = proposal.draw(800, np.random.default_rng(seed))
        pushes = Pushes(inputs[:, 0], proposal.compute_weights(inputs))
        checked = hidden.checked(found, Statistic(kind="above", threshold=4.0), pushes)
        assert (checked.upper == 1) == is_refuted


def test_splitting_repeats_the_first_release():
    def model(n, rng):
        return rng.normal(size=(n, 3)).sum(axis=1) + rng.exponential(size=n)

    [row] = rare(model, p=0.9999, replications=3, seed=3, confidence=0.95).quantiles
    released = (14_520, 10.52062408672043, 9.461973186751163, 11.479764806118094)
    assert (row.n, row.estimate, row.lower, row.upper) == pytest.approx(released)


def test_a_common_level_takes_plain_draws_and_says_so():
    result = rare(normal, p=0.75)
    [row] = result.quantiles
    assert row.details["scheme"] == "plain" and codes(result) == ["low-effective-sample"]
    assert holds(row, stats.norm.ppf(0.75))


def test_a_boolean_sampler_is_told_to_return_a_margin():
    result = rare(lambda n, rng: normal(n, rng) > 3, above=0)
    assert holds(result.statistics[0], stats.norm.sf(3))
    assert [("margin" in each.message) for each in result.warnings] == [True]


def test_a_shortfall_that_may_be_infinite_has_no_outer_bound():
    result = rare(lambda n, rng: rng.pareto(1, n), es=0.9999)
    assert result.statistics[0].upper == math.inf and codes(result) == ["heavy-tail"]


def test_a_model_that_fails_only_far_out_is_split():
    def fragile(n, rng):
        load, weather = rng.normal(size=(2, n))
        if (load < -5).any():
            raise ValueError("no solution")
        return load + weather / 10

    result = rare(fragile, p=0.9999, max_samples=40_000)
    assert result.quantiles[0].details["scheme"] == "splitting" and "hidden-tail" in codes(result)
    with pytest.raises(quantest.SourceError, match="no solution"):
        rare(fragile, p=0.9999, n=3000)


@pytest.mark.parametrize(
    "options",
    [
        {"es": FAR, **SPLITTING},
        {"es": FAR, "replications": 5},
        {"p": FAR, "replications": 5, "settings": {"scheme": "importance"}},
        {"p": FAR, "settings": {"scheme": "plain"}},
    ],
)
def test_a_scheme_that_cannot_serve_is_refused_before_sampling(options):
    with pytest.raises(quantest.UsageError, match=r"scheme|replications"):
        rare(lambda rng: pytest.fail("It was called."), **options)
