import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import quantest
from calibration.harness import tolerance
from calibration.suites import means as suite
from quantest.stats.proportion import sequence_bounds
from quantest.stats.tail_shape import tail_shape
from tests.helpers import codes, make_batch_generator

EVERY = {"mean": True, "above": 1, "below": 0.5, "es": [0.1, 0.9]}


def draws(size, method="standard_exponential", *parameters):
    return getattr(np.random.default_rng(1), method)(*parameters, size=size)


def ends(row):
    return row.estimate, row.lower, row.upper


def shortfall(values, level):
    """The integral of the sample's quantile function over the tail."""
    ordered = np.sort(values) if level >= 0.5 else np.sort(values)[::-1]
    start = max(level, 1 - level) * ordered.size
    weights = (np.arange(1, ordered.size + 1) - start).clip(0, 1)
    return float(ordered @ weights / weights.sum())


def plain(values):
    beyond = (values > 1).mean(), (values < 0.5).mean()
    return [values.mean(), *beyond, shortfall(values, 0.1), shortfall(values, 0.9)]


@given(st.lists(st.integers(-5, 5) | st.floats(-1e3, 1e3), min_size=1, max_size=60))
def test_estimates_are_the_samples_own(values):
    result = quantest.estimate(np.array(values, float), **EVERY)
    assert not result.quantiles
    found = {row.statistic: row.estimate for row in result.statistics}
    assert list(found) == ["mean", "above(1)", "below(0.5)", "es10", "es90"]
    assert list(found.values()) == pytest.approx(plain(np.array(values, float)), abs=1e-9)
    assert all(row.lower <= row.estimate <= row.upper for row in result.statistics)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("offset", "distribution"), [(0, ()), (0, ("poisson", 2)), (1e9, ())], ids=str
)
def test_small_memory_and_batching_change_nothing(offset, distribution):
    values = offset + draws(3_000_000, *distribution).astype(float)
    options = {"mean": True, "es": [0.1, 0.9], "method": "binomial", "n": values.size}
    whole, batched = (
        quantest.estimate(make_batch_generator(values, indices), **options).statistics
        for indices in ([], [1, 2047, 2049, 1_500_001])
    )
    assert whole == batched
    expected = values.mean(), shortfall(values, 0.1), shortfall(values, 0.9)
    assert [row.estimate for row in whole] == pytest.approx(expected, rel=1e-12)
    assert all(row.exact for row in whole)
    assert whole[0].details["standard_error"] == pytest.approx(stats.sem(values))


@pytest.mark.slow
def test_a_shortfall_that_leaves_memory_is_found_in_the_spool_or_enclosed():
    values = draws(6_000_000)
    values[2_500_000:] += 100
    expected, options = shortfall(values, 0.6), {"es": 0.6, "method": "binomial", "n": values.size}
    assert quantest.estimate(values, **options)["es60"].estimate == pytest.approx(expected)
    streamed = quantest.estimate(iter([values]), **options)["es60"]
    assert not streamed.exact and streamed.lower <= expected <= streamed.upper


@pytest.mark.parametrize("threshold", [-1, 0.5, 5, 99])
@pytest.mark.parametrize(("side", "alternative"), [("both", "two-sided"), ("upper", "less")])
def test_a_probability_has_the_exact_binomial_interval(threshold, side, alternative):
    values = draws(1000)
    [row] = quantest.estimate(values, above=threshold, side=side).statistics
    exact = stats.binomtest(int((values > threshold).sum()), 1000, alternative=alternative)
    assert (row.lower, row.upper) == pytest.approx(tuple(exact.proportion_ci()), abs=1e-9)


def test_the_sequence_for_a_probability_holds_at_every_look():
    looks, runs = np.unique(np.geomspace(1, 2000, 25).astype(int)), 100
    counts = (draws((runs, 2000), "random") < 0.05).cumsum(axis=1)[:, looks - 1]
    bounds = {
        (k, n): sequence_bounds(k, n, 0.2)
        for k, n in set(zip(counts.ravel().tolist(), np.tile(looks, runs).tolist(), strict=True))
    }
    held = [
        all(bounds[each][0] <= 0.05 <= bounds[each][1] for each in zip(run, looks, strict=True))
        for run in counts
    ]
    assert 0.8 - tolerance(0.8, runs) <= np.mean(held) < 1


def test_an_event_never_seen_passes_a_limit_and_meets_no_relative_width():
    result = quantest.estimate(stats.expon(), assertions="above(99) < 0.1%", above=99, seed=1)
    assert (result.assertions[0].verdict, result.statistics[0].method) == ("pass", "anytime")
    result = quantest.estimate(stats.expon(), above=99, rel_width=0.5, max_samples=10_000, seed=1)
    assert result.stop == "max-samples" and "Give --width" in result.warnings[0].message


def test_default_targets_end_at_zero():
    result = quantest.estimate(stats.norm(), mean=True, above=99, es=0.9, seed=1)
    assert result.stop == "precision"
    assert result.statistics[1].upper <= 1e-5


def test_the_skewed_side_is_widened_as_cornish_and_fisher_say():
    values = draws(400)
    [row] = quantest.estimate(values, mean=True).statistics
    bar, z = stats.t.isf(0.025, 399) * stats.sem(values), stats.norm.isf(0.025)
    skewness = stats.skew(values) / 20
    first_term = (2 * z * z + 1) / (6 * z)
    assert row.upper - row.estimate == pytest.approx(
        bar * (1 + skewness * (1 + 4 * skewness) * first_term)
    )
    assert row.estimate - row.lower == pytest.approx(bar * (1 - min(skewness, 0.1) * first_term))


def test_a_run_does_not_stop_while_its_values_are_constant_or_few():
    def late(rng):
        yield from np.zeros(20_000)
        while True:
            yield rng.random(100) < 0.5

    result = quantest.estimate(late, mean=True, width=1, max_samples=19_000, seed=1)
    assert not result.statistics[0].precision_met and "low-effective-sample" in codes(result)
    assert quantest.estimate(stats.norm(), mean=True, width=99, seed=1).n >= 100
    assert quantest.estimate(stats.norm(), es=0.99, width=99, seed=1).n >= 5000


@pytest.mark.parametrize("shape", [-0.5, 0.0, 0.3, 0.8])
def test_a_tails_shape_is_that_of_maximum_likelihood(shape):
    values = np.sort(stats.genpareto(shape).rvs(5000, random_state=1))[::-1]
    fitted = stats.genpareto.fit(values[:1000] - values[1000], floc=0)[0]
    assert tail_shape(values[:2001], 5000).shape == pytest.approx(fitted, abs=0.02)


def test_a_heavy_tail_opens_its_own_side_and_spares_the_quantiles():
    result = quantest.estimate(stats.pareto(1.2), mean=True, es=[0.01, 0.99], p=0.9995, seed=1)
    mean, lower_tail, upper_tail = result.statistics
    assert mean.upper == upper_tail.upper == math.inf
    assert all(map(math.isfinite, (mean.lower, *ends(lower_tail))))
    assert (result.stop, result.quantiles[0].precision_met) == ("unstable", True)
    assert set(codes(result)) == {"heavy-tail"}


def test_a_second_mode_is_no_heavy_tail_but_an_infinite_value_is():
    values = suite.CACHE.sampler(5000, np.random.default_rng(1))
    assert codes(quantest.estimate(values, mean=True)) == []
    result = quantest.estimate(np.append(values, math.inf), mean=True, above=50)
    assert codes(result) == ["heavy-tail"] and result.statistics[1].upper < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    "cell",
    [
        suite.Cell(suite.LOGNORMAL, "es", {"n": 2000}),
        suite.Cell(suite.SERIES, "mean", {"n": 5000}),
        suite.Cell(suite.QUEUE, 0.1, {"n": 20_000}),
        suite.Cell(suite.STARTS, "mean", {"replications": 8}),
    ],
    ids=lambda cell: cell.name,
)
def test_coverage(cell):
    found = suite.measure(cell, 100, parallel=False)
    assert found.covered >= 0.95 - tolerance(0.95, 100) and found.bounded >= 0.95


def test_assuming_independence_fails_that_test():
    cell = suite.Cell(suite.SERIES, "mean", {"n": 5000, "method": "binomial"})
    assert suite.measure(cell, 30, parallel=False).covered < 0.95 - tolerance(0.95, 30)


def test_replications_give_students_interval_on_their_means():
    table = draws((12, 300), "normal") + draws((12, 1), "standard_t", 30)
    runs = {"value": table.ravel(), "run": np.arange(12).repeat(300)}
    [row] = quantest.estimate(runs, replicate_by="run", mean=True).statistics
    assert (row.method, row.details["replications"]) == ("replicated", 12)
    assert row.details["standard_error"] == pytest.approx(stats.sem(table.mean(axis=1)), rel=1e-3)
    assert row.upper - row.lower >= 2 * stats.t.isf(0.025, 11) * row.details["standard_error"]


def test_a_warm_up_is_dropped_and_drift_gives_no_bounds_unless_allowed():
    values = draws(8192, "normal")
    warm = values + np.append(np.linspace(50, 0, 500), np.zeros(7692))
    [row] = quantest.estimate(warm, mean=True, warmup="auto").statistics
    assert row.estimate == pytest.approx(warm[row.details["warmup"] :].mean()) and row.n < 7800
    creeping = values + np.linspace(0, 10, 8192)
    refused = quantest.estimate(creeping, **EVERY)
    assert codes(refused) == ["not-stationary"]
    assert all(row.upper == math.inf for row in refused.statistics)
    mean, *_, tail = quantest.estimate(creeping, allow_drift=True, **EVERY).statistics
    assert -1 < mean.lower < 0.6 and 9.4 < mean.upper < 11
    assert tail.lower < shortfall(creeping[:800], 0.9) and tail.upper > shortfall(
        creeping[-800:], 0.9
    )


def test_counts_stand_for_their_values():
    values = draws(400, "poisson", 2) * 1.0
    distinct, counts = np.unique(values, return_counts=True)
    table = quantest.estimate({"x": distinct, "k": counts}, counts="k", **EVERY)
    expanded = quantest.estimate(values, method="binomial", **EVERY)
    for counted, each in zip(table.statistics, expanded.statistics, strict=True):
        assert ends(counted) == pytest.approx(ends(each))


def test_weights_reach_a_far_tail():
    def tilted(size, rng):
        values = rng.normal(5, size=size)
        return {"x": values, "w": np.exp(12.5 - 5 * values)}

    options = {"weights": "w", "rel_width": 0.1, "confidence": 0.999, "seed": 1}
    result = quantest.estimate(tilted, above=5, es=0.999999, **options)
    truths = stats.norm.sf(5), stats.norm.pdf(stats.norm.isf(1e-6)) / 1e-6
    assert all(r.lower <= x <= r.upper for r, x in zip(result.statistics, truths, strict=True))
    assert result.stop == "precision" and result.n < 100_000


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mean": True, "method": "zoom"}, "zoom method cannot give mean"),
        ({"assertions": "es99 < 1", "method": "anytime"}, "cannot give es99"),
        ({"above": 1, "block": 10}, "--block serves only quantiles"),
        ({"above": "many"}, "takes a plain number"),
        ({"assertions": "above(1) < 5"}, "like 0.001 or 0.1%"),
        ({"assertions": "pair_diff(above(1)) < 0.1"}, "use diff"),
    ],
)
def test_refusals_come_before_sampling(options, words):
    with pytest.raises(quantest.UsageError, match=words):
        quantest.estimate(lambda: pytest.fail("It was called."), **options)


def test_assertions_name_columns_and_units():
    table = {"wait_ms": 100 * draws(5000), "bytes": draws(5000, "normal")}
    texts = [
        "mean(wait_ms) < 0.11s",
        "above(0.2s, wait_ms) < 10%",
        "es97.5(bytes) < 3",
        "below(0.1s) > 0.5",
    ]
    result = quantest.estimate(table, assertions=texts, p=0.5)
    assert [each.verdict for each in result.assertions] == ["pass", "fail", "pass", "pass"]
    [row] = (row for row in result.statistics if row.statistic == "above(0.2s)")
    assert row.estimate == (table["wait_ms"] > 200).mean()
    with pytest.raises(quantest.UsageError, match="unit of 'value' is not known"):
        quantest.estimate(draws(10), above="1s")


def test_pairs_narrow_a_contrast_of_means():
    a = draws(400, "normal") + 10
    b = a + 0.1 + 0.1 * np.random.default_rng(2).normal(size=400)
    paired, apart = (
        quantest.compare(a, b, mean=True, above=10, paired=each) for each in (True, False)
    )
    students = stats.ttest_rel(b, a).confidence_interval()
    for found in (paired.differences[0].diff, paired.differences[0].pair_diff):
        assert found.upper - found.lower == pytest.approx(students.high - students.low, rel=0.25)
    assert apart.differences[0].diff.lower < 0 < paired.differences[0].diff.lower
    rows = paired.to_dict()["differences"]
    assert [(row["statistic"], "p" in row, "pair_diff" in row) for row in rows] == [
        ("mean", False, True),
        ("above(10)", False, False),
    ]


def test_workers_and_records_give_the_same_rows(tmp_path):
    options = {"n": 150_000, "seed": 1, "p": 0.5, **EVERY}
    alone = quantest.estimate("scipy.stats:expon", **options)
    assert quantest.estimate("scipy.stats:expon", jobs=2, **options).statistics == alone.statistics
    options |= {"n": 3000, "record": tmp_path / "record.csv"}
    first, again = (quantest.estimate("scipy.stats:expon", **options) for _ in range(2))
    assert first.statistics == again.statistics


@pytest.mark.slow
def test_every_form_has_the_rows(tmp_path):
    table = {"x": draws(600), "g": list(itertools.islice(itertools.cycle("ab"), 600))}
    result = quantest.estimate(table, by="g", p=0.5, mean=True, above=1, plot=tmp_path / "a.svg")
    document = result.to_dict()
    assert [row["p"] for row in document["quantiles"]] == [0.5, 0.5]
    assert document["statistics"][0].keys() ^ document["quantiles"][0].keys() == {"p", "statistic"}
    texts = str(result), result.to_markdown(), (tmp_path / "a.svg").read_text()
    assert all("above(1)" in text for text in texts)
    quantest.estimate(stats.expon(), mean=True, plot=tmp_path / "b.svg", plot_kind="convergence")
    assert "values used" in (tmp_path / "b.svg").read_text()


def seldom_worse(n, rng, chance=0.0, by=0.0):
    return rng.exponential(size=n) + by * (rng.spawn(1)[0].random(n) < chance)


def paired_with_jumps(chance, by, **options):
    def worse(n, rng):
        return seldom_worse(n, rng, chance, by)

    return quantest.compare(seldom_worse, worse, paired=True, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("chance", "verdict"), [(0.002, "fail"), (0, "pass")])
def test_pairs_that_have_always_agreed_wait_for_a_rare_slow_path(chance, verdict):
    result = paired_with_jumps(chance, 100, assertions="ratio(mean) < 1.05", seed=0)
    assert result.assertions[0].verdict == verdict and result.n > 2000


def test_a_paired_probability_allows_for_pairs_that_have_yet_to_disagree():
    diff = paired_with_jumps(0, 0, above=2, n=1000, seed=1)["diff(above(2))"]
    assert 1 < diff.upper / stats.binomtest(0, 1000).proportion_ci().high < 2


@pytest.mark.parametrize(("n", "verdict"), [(100, "undecided"), (5000, "pass")])
def test_few_constant_values_prove_nothing_of_their_mean(n, verdict):
    assert quantest.estimate(np.zeros(n), assertions="mean < 1").assertions[0].verdict == verdict


def test_a_shortfall_with_an_empty_tail_has_only_its_quantiles_bounds():
    result = quantest.estimate(np.random.default_rng(1).exponential(size=50), p=0.99, es=0.99)
    assert (result["es99"].lower, result["es99"].upper) == (result["p99"].lower, math.inf)
    assert {each.code for each in result.warnings} == {"too-few-samples"}


def test_a_weighted_probability_is_summed_on_the_side_that_was_drawn():
    x = np.random.default_rng(1).normal(4, size=5000)
    result = quantest.estimate({"x": x, "w": np.exp(8 - 4 * x)}, weights="w", below=4, above=4)
    below, above = result["below(4)"], result["above(4)"]
    assert (below.lower, below.upper) == pytest.approx((1 - above.upper, 1 - above.lower), abs=1e-9)
    assert below.lower < stats.norm.cdf(4) < below.upper


def test_values_tied_at_a_timeout_are_no_heavy_tail():
    for seed in range(5):
        rng = np.random.default_rng(seed)
        values = np.where(rng.random(10_000) < 0.005, 30, rng.lognormal(0, 0.5, 10_000))
        assert quantest.estimate(values, mean=True)["mean"].upper < math.inf


def test_a_mean_drifts_though_the_median_is_tied():
    values = np.arange(100_000) * (np.random.default_rng(1).random(100_000) < 0.1)
    result = quantest.estimate(values, mean=True)
    assert [each.code for each in result.warnings] == ["not-stationary"]
    assert result["mean"].upper == math.inf
