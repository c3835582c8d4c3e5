"""normal, sections, jackknife and bootstrap, each against its textbook form."""

import math

import numpy as np
import pytest
from scipy import stats

import quantest

VALUES = np.random.default_rng(1).exponential(size=60_000)


def row_of(values, method, p=0.9, **options):
    return quantest.estimate(values, p=p, method=method, **options).quantiles[0]


def p90(values):
    return np.sort(values)[math.ceil(len(values) * 9 / 10) - 1]


def t_interval(centre, estimates):
    return stats.t.interval(0.95, len(estimates) - 1, centre, stats.sem(estimates))


def test_normal_estimates_the_density():
    row = row_of(VALUES, "normal")
    spacings = 6 * math.sqrt(VALUES.size * 0.09)
    assert row.details["density"] == pytest.approx(0.1, rel=3 / math.sqrt(spacings))
    error = math.sqrt(0.09 / VALUES.size) / row.details["density"]
    expected = stats.t.interval(0.95, math.ceil(spacings / 2), p90(VALUES), error)
    assert (row.lower, row.upper) == pytest.approx(expected)


@pytest.mark.parametrize("centre", ["overall", "mean"])
def test_sections_give_the_t_interval_and_its_diagnostics(centre):
    parts = [p90(part) for part in np.split(VALUES, 12)]
    middle = np.mean(parts) if centre == "mean" else p90(VALUES)
    row = row_of(VALUES, "sections", settings={"sections": 12, "centre": centre})
    assert (row.estimate, row.lower, row.upper) == pytest.approx(
        (middle, *t_interval(middle, parts))
    )
    assert row.exact == (centre == "overall")
    assert row.details["skewness"] == pytest.approx(stats.skew(parts))
    assert row.details["kurtosis"] == pytest.approx(stats.kurtosis(parts))


def test_the_jackknife_gives_the_t_interval_of_the_pseudovalues():
    rows = VALUES.reshape(10, -1)
    pseudo = [10 * p90(VALUES) - 9 * p90(np.delete(rows, i, axis=0).ravel()) for i in range(10)]
    row = row_of(VALUES, "jackknife")
    assert row.estimate == pytest.approx(np.mean(pseudo))
    assert (row.lower, row.upper) == pytest.approx(t_interval(np.mean(pseudo), pseudo))
    assert not row.exact


def test_two_sections_give_the_1971_formula():
    values = VALUES[:200]
    expected = 2 * p90(values) - (p90(values[:100]) + p90(values[100:])) / 2
    assert row_of(values, "jackknife", settings={"sections": 2}).estimate == pytest.approx(expected)


def test_the_percentile_bounds_are_those_of_real_resamples():
    values, resamples = VALUES[:400], 20_000
    drawn = np.random.default_rng(2).choice(values, (resamples, values.size))
    resampled = np.partition(drawn, 359, axis=1)[:, 359]
    row = row_of(values, "bootstrap", settings={"kind": "percentile"}, confidence=0.9)
    slack = 3 * math.sqrt(0.05 * 0.95 / resamples)
    for bound, share in ((row.lower, 0.05), (row.upper, 0.95)):
        assert np.mean(resampled < bound) - slack <= share <= np.mean(resampled <= bound) + slack


@pytest.mark.parametrize(("side", "other"), [("both", "both"), ("upper", "lower")])
def test_the_pivot_interval_reflects_the_percentile_one(side, other):
    pivot = row_of(VALUES, "bootstrap", side=side)
    plain = row_of(VALUES, "bootstrap", side=other, settings={"kind": "percentile"})
    assert pivot.lower == pytest.approx(2 * p90(VALUES) - plain.upper)
    assert pivot.upper == pytest.approx(2 * p90(VALUES) - plain.lower)


def test_skewed_section_estimates_are_reported():
    result = quantest.estimate(np.exp(6 * VALUES[:9000]), p=0.99, method="sections")
    assert result.quantiles[0].details["skewness"] > 2
    assert [warning.code for warning in result.warnings] == ["not-normal"]


@pytest.mark.parametrize("method", ["sections", "jackknife"])
def test_a_count_past_the_memory_limit_is_refused_before_sampling(method):
    with pytest.raises(quantest.UsageError, match="max_values"):
        quantest.estimate(lambda: 1 / 0, n=1e9, method=method)


def test_a_run_that_reaches_the_memory_limit_stops_with_its_result():
    result = quantest.estimate(
        lambda n, rng: rng.normal(size=n),
        p=0.5,
        width=1e-4,
        method="sections",
        settings={"max_values": 5000},
        seed=1,
    )
    [row] = result.quantiles
    assert (result.stop, row.n, row.precision_met) == ("unstable", 5000, False)
    assert 0 < row.upper - row.lower < 0.2
    assert "memory-limit" in [warning.code for warning in result.warnings]
