"""Each coverage correction, against an independent statement of its formula.

A correction is worth a point or two of coverage, which no short simulation can detect. Tuned
constants, such as minimum sample sizes and shares of alpha, are left to the calibration suites.
"""

import math

import numpy as np
import pytest
from scipy import optimize, signal, stats

import quantest

Z = stats.norm.ppf(0.975)
UNREACHABLE = 1e-9  # A target that makes a run sequential, but cannot stop it early


def estimate_row(source, **options):
    result = quantest.estimate(source, seed=1, **options)
    [row] = (*result.quantiles, *result.statistics)
    return row


def get_bounds(row):
    return row.lower, row.upper


def assert_rank_error(expected, source, **options):
    """Bracket the rank error, which a result reports only as `precision_met`."""
    for factor in (0.999, 1.001):
        row = estimate_row(source, rank_error=factor * expected, **options)
        assert row.precision_met == (factor > 1)


def draw_normal(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def draw_controlled(n, *, power=1, noise=0.1):
    rng = np.random.default_rng(0)
    control = rng.exponential(size=n)
    return {"y": control**power * np.exp(noise * rng.normal(size=n)), "c": control}


def draw_tilted(n):
    values = 2 + draw_normal(n)
    return {"y": values, "w": np.exp(2 - 2 * values)}


def compute_sample_quantile(values, p):
    return np.quantile(values, p, axis=-1, method="inverted_cdf")


def compute_binomial_ranks(n, p):
    return int(stats.binom.ppf(0.025, n, p)), int(stats.binom.isf(0.025, n, p)) + 1


def compute_binomial_bounds(values, p):
    return tuple(np.sort(values)[rank - 1] for rank in compute_binomial_ranks(values.size, p))


def compute_median_rank_error(n):
    level = stats.beta(n // 2, n // 2 + 1)
    return optimize.brentq(lambda e: level.cdf(0.5 + e) - level.cdf(0.5 - e) - 0.95, 0, 0.5)


class TestBinomialFallback:
    @staticmethod
    def compute_section_bounds(values):
        standard_error = stats.sem(compute_sample_quantile(values.reshape(20, -1), 0.5))
        return stats.t.interval(0.95, 19, compute_sample_quantile(values, 0.5), standard_error)

    @staticmethod
    def draw_stratified_sections(n):
        """Return nearly equal sections, whose own interval is far too narrow."""
        return np.sort(draw_normal(n)).reshape(-1, 20).T.copy()

    def assert_widened(self, sections):
        values = sections.ravel()
        own, binomial = self.compute_section_bounds(values), compute_binomial_bounds(values, 0.5)
        assert binomial[0] < own[0] <= own[1] < binomial[1]
        assert get_bounds(estimate_row(values, p=0.5, method="sections")) == binomial

    def assert_not_widened(self, values):
        row = estimate_row(values, p=0.5, method="sections")
        assert get_bounds(row) == pytest.approx(self.compute_section_bounds(values))

    def test_a_short_run_is_widened(self):
        self.assert_widened(self.draw_stratified_sections(100))

    def test_a_long_run_is_not_widened(self):
        self.assert_not_widened(self.draw_stratified_sections(2000).ravel())

    def test_skewed_sections_are_widened(self):
        sections = self.draw_stratified_sections(2000)
        sections[0] += 0.2
        self.assert_widened(sections)

    def test_ties_are_widened(self):
        self.assert_widened(self.draw_stratified_sections(2000).round(2))

    def test_widening_never_narrows(self):
        self.assert_not_widened(np.sort(draw_normal(100)))

    def test_rank_error_includes_the_distance_from_the_sample_quantile(self):
        values = np.exp(5 * draw_normal(20_000))
        options = {"p": 0.5, "method": "sections", "settings": {"centre": "mean"}}
        estimate = estimate_row(values, **options).estimate
        low, high = sorted([estimate, compute_sample_quantile(values, 0.5)])
        rank_distance = np.count_nonzero((low <= values) & (values <= high))
        assert rank_distance > 1
        expected = compute_median_rank_error(values.size) + rank_distance / values.size
        assert_rank_error(expected, values, min_samples=values.size, **options)


class TestStoppingOnAWidth:
    @pytest.mark.slow
    @pytest.mark.parametrize(
        ("method", "settings"),
        [
            ("auto", {}),
            ("normal", {}),
            ("bootstrap", {}),
            ("sections", {}),
            ("jackknife", {}),
            ("stochastic", {}),
            ("zoom", {"buffer": 3000}),
            ("weighted", {}),
            ("control", {}),
            ("control", {"form": "linear"}),
            ("control", {"form": "power"}),
        ],
    )
    def test_the_interval_is_wider_than_at_a_fixed_n(self, method, settings):
        source, options = {
            "weighted": (draw_tilted(30_000), {"p": 0.99, "weights": "w"}),
            "control": (
                draw_controlled(30_000, noise=0.5),
                {"p": 0.5, "controls": {"c": math.log(2)}},
            ),
        }.get(method, (draw_normal(30_000), {"p": 0.5}))
        options |= {"method": method, "settings": settings}
        fixed = estimate_row(source, **options)
        sequential = estimate_row(source, width=UNREACHABLE, **options)
        assert sequential.lower < fixed.lower < fixed.upper < sequential.upper

    @pytest.mark.parametrize("correlation", [0, 0.8])
    def test_the_interval_of_a_mean_is_wider_than_at_a_fixed_n(self, correlation):
        values = signal.lfilter([1], [1, -correlation], draw_normal(20_000))
        fixed = estimate_row(values, stats="mean")
        sequential = estimate_row(values, stats="mean", width=UNREACHABLE)
        assert sequential.lower < fixed.lower < fixed.upper < sequential.upper

    @pytest.mark.parametrize(
        "options", [{"method": "binomial", "width": UNREACHABLE}, {"rank_error": UNREACHABLE}]
    )
    def test_binomial_and_a_rank_error_target_are_not_adjusted(self, options):
        values = draw_normal(20_000)
        row = estimate_row(values, p=0.5, **options)
        assert get_bounds(row) == compute_binomial_bounds(values, 0.5)

    def test_anytime_is_not_adjusted(self):
        options = {"p": 0.5, "method": "anytime", "settings": {"tuned_for": 1000}}
        sequential = estimate_row(draw_normal(30_000), width=UNREACHABLE, **options)
        assert get_bounds(sequential) == get_bounds(estimate_row(draw_normal(30_000), **options))

    def test_auto_adjusts_dependent_values_only_once(self):
        values = signal.lfilter([1], [1, -0.8], draw_normal(20_000))
        auto, steady = (
            estimate_row(values, p=0.5, method=method, width=UNREACHABLE)
            for method in ("auto", "steady")
        )
        assert (auto.method, get_bounds(auto)) == ("steady", get_bounds(steady))


class TestControl:
    @staticmethod
    def estimate_controlled(table, p, **settings):
        return estimate_row(table, p=p, controls={"c": -math.log1p(-p)}, settings=settings)

    @pytest.mark.parametrize("noise", [0, 0.5])
    def test_indicator_variance(self, noise):
        n, p = 400, 0.9
        table = draw_controlled(n, noise=noise)
        indicator, ordered = 1.0 * (table["c"] <= math.log(10)), np.sort(table["y"])
        binomial_variance = n * p * (1 - p)
        counts, variances = {}, {}
        for rank in range(320, n):
            line = stats.linregress(indicator, 1.0 * (table["y"] <= ordered[rank - 1]))
            counts[rank] = n * (line.intercept + line.slope * p)
            variances[rank] = (binomial_variance + 1) * (1 - line.rvalue**2) + 0.5
        centre = min(rank for rank in counts if counts[rank] >= n * p - 1e-9)
        kept = [rank for rank in counts if (counts[rank] - n * p) ** 2 <= Z**2 * variances[rank]]

        row = self.estimate_controlled(table, p)
        expected_reduction = binomial_variance / variances[centre]
        assert row.details["variance_reduction"] == pytest.approx(expected_reduction)
        assert get_bounds(row) == (ordered[kept[0] - 1], ordered[kept[-1]])

    def test_curvature_widens_by_its_bias(self):
        table = draw_controlled(4000, power=3, noise=0.001)
        outputs, controls = (
            compute_sample_quantile(table[name].reshape(20, -1), 0.5) for name in "yc"
        )
        offsets = controls - math.log(2)
        line = stats.linregress(offsets, outputs)
        bias = abs(np.polyfit(offsets, outputs, 2)[-1] - line.intercept)
        half_width = stats.t.ppf(0.975, 18) * line.intercept_stderr + bias
        expected = line.intercept - half_width, line.intercept + half_width
        row = self.estimate_controlled(table, 0.5, form="linear")
        assert get_bounds(row) == pytest.approx(expected)

    @pytest.mark.parametrize(
        ("form", "estimator", "dof"),
        [
            ("linear", "sections", 20 - 2),
            ("linear", "jackknife", 20 - 2),
            ("linear", "split", 20 - 2),
            ("linear", "replications", 10 - 1),
            ("power", "sections", 20 - 3),
        ],
    )
    def test_each_fitted_parameter_costs_a_degree_of_freedom(self, form, estimator, dof):
        row = self.estimate_controlled(draw_controlled(4000), 0.5, form=form, estimator=estimator)
        expected = stats.t.interval(0.95, dof, row.estimate, row.details["standard_error"])
        assert get_bounds(row) == pytest.approx(expected)


class TestZoom:
    @staticmethod
    def estimate_shifted_runs(shift):
        """Estimate from ten runs of 4,000 values, shifted alternately by +`shift` and -`shift`."""
        runs = stats.norm.ppf((np.arange(4000) + 0.5) / 4000) + 1e-3 * draw_normal((10, 4000))
        runs = np.random.default_rng(0).permuted(runs, axis=1)
        runs += shift * np.resize([1, -1], (10, 1))
        options = {"p": 0.5, "method": "zoom", "settings": {"buffer": 4000}, "n": runs.size}
        return runs, estimate_row(runs.ravel(), **options)

    def test_runs_that_disagree_reduce_the_effective_n(self):
        runs, row = self.estimate_shifted_runs(0.04)
        medians = compute_sample_quantile(runs, 0.5)
        inflation = np.mean(
            [
                (np.mean(runs[i] <= medians[:i].mean()) - 0.5) ** 2 / (0.25 / 4000 * (1 + 1 / i))
                for i in range(1, 10)
            ]
        )
        assert inflation > 2
        assert row.effective_n == round(40_000 / inflation)

    def test_the_effective_n_never_exceeds_n(self):
        assert self.estimate_shifted_runs(0)[1].effective_n == 40_000


def test_stochastic_claims_no_less_rank_error_than_the_sample_quantile():
    options = {"p": 0.5, "method": "stochastic", "min_samples": 4096}
    too_small = 0.999 * compute_median_rank_error(4096)
    for seed in range(8):
        row = estimate_row(draw_normal(4096, seed), rank_error=too_small, **options)
        assert row.precision_met is False


def test_weighted_bounds_are_binomial_for_an_equally_precise_plain_sample():
    n, tail = 300, 0.01
    table = draw_tilted(n)
    values, weights = table["y"], table["w"]

    def find_value_at(probability):
        return max(value for value in values if weights[values >= value].sum() > probability * n)

    terms = weights * (values >= find_value_at(tail))
    plain_n = round(terms.mean() * (1 - terms.mean()) / (terms.var() / n))
    ranks = compute_binomial_ranks(plain_n, tail)
    upper, lower = (find_value_at((rank - 0.5) / plain_n) for rank in ranks)
    row = estimate_row(table, p=1 - tail, weights="w")
    assert round(row.effective_n) == plain_n
    assert get_bounds(row) == (lower, upper)


class TestStoppingOnAVerdict:
    INFORMATION = 2 * math.log(20) + math.log1p(2 * math.log(20))

    def test_independent_values_get_the_beta_binomial_sequence(self):
        n, p = 3000, 0.99  # Near the median, binomial ranks at the check's own alpha are the same.
        values = draw_normal(n)
        assertion = f"p99 < {compute_sample_quantile(values, p):.3f}"
        row = estimate_row(values, p=p, rank_error=UNREACHABLE, assertions=assertion)
        weight = row.details["tuned_for"] / self.INFORMATION - 1
        kept = [
            count
            for count in range(n - 100, n + 1)
            if stats.betabinom.pmf(count, n, weight * p, weight * (1 - p))
            < stats.binom.pmf(count, n, p) / 0.05
        ]
        ordered = np.sort(values)
        assert get_bounds(row) == (ordered[kept[0] - 1], ordered[kept[-1]])

    def test_dependent_values_get_at_least_the_narrowest_normal_sequence(self):
        """No tuning of the normal mixture has a smaller critical value than this minimum."""
        values = signal.lfilter([1], [1, -0.5], draw_normal(5000))
        critical_value = min(
            math.sqrt((1 + 1 / weight) * (2 * math.log(20) + math.log1p(weight)))
            for weight in np.geomspace(1, 1000, 200)
        )
        options = {"p": 0.5, "method": "steady", "rank_error": UNREACHABLE, "max_samples": 5000}
        assertion = f"p50 < {compute_sample_quantile(values, 0.5):.4f}"
        row = estimate_row(iter([values]), assertions=assertion, **options)
        confidence = 2 * stats.norm.cdf(critical_value) - 1
        narrowest = estimate_row(iter([values]), confidence=confidence, **options)
        assert row.lower <= narrowest.lower < narrowest.upper <= row.upper < math.inf


class TestDependentRows:
    """Thirty replications of a hundred values, each with its own random offset."""

    COUNT, LENGTH = 30, 100
    RUNS = draw_normal((COUNT, 1), 1) + draw_normal((COUNT, LENGTH))

    @staticmethod
    def estimate_replicated(runs, extra_columns=(), **options):
        table = {"y": runs.ravel(), "run": np.arange(len(runs)).repeat(runs.shape[1])}
        return quantest.estimate(table | dict(extra_columns), replicate_by="run", **options)

    def compute_inflation(self, terms):
        return self.LENGTH * terms.mean(axis=1).var(ddof=1) / terms.var()

    def compute_critical_value(self, terms):
        """Student's quantile, with fewer degrees of freedom if a few replications dominate."""
        errors = terms.sum(axis=1) - terms.sum(axis=1).mean()
        dof = min(self.COUNT - 1, 3 * (errors**2).sum() ** 2 / (errors**4).sum())
        return stats.t.ppf(0.975, dof)

    def compute_deflation(self, terms):
        return self.compute_inflation(terms) * (self.compute_critical_value(terms) / Z) ** 2

    def test_a_probability_accounts_for_its_degrees_of_freedom(self):
        indicators = 1.0 * (self.RUNS > 0)
        events, n = np.array([indicators.sum(), indicators.size]) / self.compute_deflation(
            indicators
        )
        expected = stats.beta.ppf(
            [0.025, 0.975], [events, events + 1], [n - events + 1, n - events]
        )
        [row] = self.estimate_replicated(self.RUNS, stats="above(0)").statistics
        assert get_bounds(row) == pytest.approx(expected)

    def test_a_rare_event_takes_the_inflation_of_the_median(self):
        result = self.estimate_replicated(self.RUNS, p=0.5, above=3.5)
        median_effective_n = result.quantiles[0].effective_n
        assert self.compute_inflation(1.0 * (self.RUNS > 3.5)) < 3000 / median_effective_n
        assert result.statistics[0].effective_n == median_effective_n

    def test_the_skewed_side_of_a_mean_gets_at_least_the_cornish_fisher_term(self):
        values = np.exp(0.5 * self.RUNS)
        [row] = self.estimate_replicated(values, stats="mean").statistics
        skewness = stats.skew(values.mean(axis=1)) / math.sqrt(self.COUNT)
        term = skewness * (2 * Z * Z + 1) / (6 * Z)
        assert abs(term) > 0.005
        ratio = (row.upper - row.estimate) / (row.estimate - row.lower)
        assert (ratio if term > 0 else 1 / ratio) >= 1 + abs(term)

    def test_a_weighted_quantile_accounts_for_its_degrees_of_freedom(self):
        weights = {"w": np.ones(self.RUNS.size)}
        [row] = self.estimate_replicated(self.RUNS, weights, weights="w", p=0.75).quantiles
        indicators = 1.0 * (row.estimate <= self.RUNS)
        expected = indicators.size / self.compute_deflation(indicators)
        assert row.effective_n == pytest.approx(expected, abs=0.5)

    def test_correlated_neighbouring_replications_reduce_the_effective_n(self):
        rng = np.random.default_rng(0)
        runs = 0.3 * rng.normal(size=(20, 1)).repeat(5, axis=0) + rng.normal(size=(100, 200))
        ordered, shuffled = (
            self.estimate_replicated(each, p=0.5)["p50"].effective_n
            for each in (runs, rng.permutation(runs))
        )
        assert ordered < shuffled / 2
