import math
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest

import quantest
from calibration.processes import EXPONENTIAL
from calibration.suites.stochastic import SIZES, START, TABLES, estimates

PAPER = {"gain": "fixed", "block": 700, "sections": 1}


def run(values, p, **settings):
    return quantest.estimate(values, p=p, method="stochastic", settings=settings)


def by_the_paper(extremes, level, jackknife):
    low, middle, high = sorted(extremes[:3])
    density = (1 / (4 * (middle - low)) + 1 / (4 * (high - middle))) / 2

    def follow(values):
        x = middle
        for i, value in enumerate(values, 1):
            x -= 1 / density / i * ((1 - (1 if value > x else -1)) / 2 - level)
        return x

    whole = follow(extremes[3:])
    return 2 * whole - (follow(extremes[3::2]) + follow(extremes[4::2])) / 2 if jackknife else whole


@pytest.mark.parametrize("jackknife", [False, True])
@pytest.mark.parametrize("blocks", [9, 1500])
def test_the_fixed_gain_is_the_papers_recursion(jackknife, blocks):
    values = np.random.default_rng(1).exponential(size=(blocks, 700))
    result = run(values.ravel(), [0.001, 0.999], jackknife=jackknife, **PAPER)
    assert [row.estimate for row in result.quantiles] == pytest.approx(
        [
            by_the_paper(values.min(axis=1), 1 - 0.999**700, jackknife),
            by_the_paper(values.max(axis=1), 0.999**700, jackknife),
        ]
    )
    assert {(row.lower, row.upper, row.exact) for row in result.quantiles} == {
        (-math.inf, math.inf, False)
    }
    assert [warning.code for warning in result.warnings] == ["no-interval"]


@pytest.mark.slow
@pytest.mark.parametrize("paper", TABLES[:2], ids=lambda paper: paper.title)
def test_the_first_row_of_a_published_table(paper):
    runs, variants = 1500, [PAPER, {**PAPER, "jackknife": True}]
    found = paper.scale * np.array(
        [estimates(paper.process, paper.p, [SIZES[0] + START], variants, s) for s in range(runs)]
    )
    published = [
        (paper.plain_means, paper.plain_sds),
        (paper.jackknifed_means, paper.jackknifed_sds),
    ]
    for ours, (means, sds) in zip(found[:, :, 0].T, published, strict=True):
        squares = (ours - ours.mean()) ** 2
        sd_error = squares.std() / (2 * ours.std() * math.sqrt(runs))
        assert abs(ours.mean() - float(means.split()[0])) < 3 * ours.std() / math.sqrt(runs)
        assert abs(ours.std() - float(sds.split()[0])) < 3 * sd_error


@pytest.mark.slow
def test_the_adaptive_gain_comes_near_the_limit():
    runs = 150
    found = np.array([estimates(EXPONENTIAL, 0.999, [420_000], [{}], s) for s in range(runs)])
    assert found.std() < 0.075
    assert abs(found.mean() - math.log(1000)) < 3 * found.std() / math.sqrt(runs)


@pytest.mark.parametrize("gain", ["fixed", "adaptive"])
def test_bounds_rescue_the_recursion_without_blocks(gain):
    """Unbounded, one early step takes it below zero for good: the paper's section IV."""
    rng = np.random.default_rng(2)
    rows = [
        run(rng.exponential(size=60_000), 0.001, block=1, sections=1, gain=gain).quantiles[0]
        for _ in range(10)
    ]
    errors = np.array([row.estimate + math.log(0.999) for row in rows])
    assert np.sqrt(np.mean(errors**2)) < 3 * math.sqrt(0.001 / 44_000)


def test_a_tied_start_is_not_left_stuck():
    values = np.append([0.0, 0.0, 1.0], np.random.default_rng(3).poisson(5, 500))
    result = run(values, 0.5, gain="fixed", sections=1)
    assert result.quantiles[0].estimate == np.median(values) > 0
    assert "not-normal" in [warning.code for warning in result.warnings]


def test_a_late_shift_gives_no_bounds():
    values = np.random.default_rng(4).normal(size=100_000)
    values[40_000:] += 0.3
    result = run(values, 0.5)
    assert (result.quantiles[0].lower, result.quantiles[0].upper) == (-math.inf, math.inf)
    assert "not-stationary" in [warning.code for warning in result.warnings]


@pytest.mark.slow
def test_memory_does_not_grow():
    options = {"p": "tails", "method": "stochastic", "batch_size": 1 << 15, "confidence": 0.9999}
    peak_bytes = []
    for batch_count in (32, 320):
        tracemalloc.start()
        result = quantest.estimate(
            lambda n, rng: rng.random(n), n=batch_count << 15, seed=5, **options
        )
        peak_bytes.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peak_bytes[1] < 1.1 * peak_bytes[0]
    for row in result.quantiles:
        assert row.lower < row.p < row.upper < row.lower + min(row.p, 1 - row.p) / 4


def test_a_level_beyond_the_data_gets_the_extreme_value():
    values = np.random.default_rng(6).normal(size=500)
    result = run(values, [Fraction(1, 10**6), 0.9999])
    assert [row.estimate for row in result.quantiles] == [values.min(), values.max()]
    assert {warning.code for warning in result.warnings} == {"too-few-samples"}


@pytest.mark.parametrize(
    ("p", "settings", "advice"),
    [
        (0.99, {"sections": 1}, "Give -n"),
        (0.9, {"block": 700}, "A block of 7 suits"),
        (0.9999999, {"block": 1}, "block=auto"),
        (0.99, {"block": 0}, "whole number"),
    ],
)
def test_settings_that_cannot_work_are_refused_before_sampling(p, settings, advice):
    with pytest.raises(quantest.UsageError, match=advice):
        run(lambda: 1 / 0, p, **settings)


def test_the_example_tabulates_every_lag(root):
    result = quantest.estimate(
        f"{root}/examples/serial_correlation.py:coefficients",
        p="tails",
        method="stochastic",
        moments=True,
        n=50_000,
        seed=1,
    )
    assert len(result.quantiles) == 16 * len(result.columns) == 64
    for column in result.columns:  # Exchangeable values have a mean coefficient of −1/(n − 1).
        assert abs(column.mean + 1 / 19) < 4 * column.sd / math.sqrt(column.n)


def test_an_atom_at_the_quantile_is_not_drift():
    def capped(n, rng):
        return np.minimum(rng.exponential(size=n), 4)

    result = quantest.estimate(capped, p=0.99, method="stochastic", seed=1)
    assert (result.stop, result.quantiles[0].estimate) == ("precision", 4)
