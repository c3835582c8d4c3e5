import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from calibration.harness import tolerance
from quantest.methods.zoom.runs_up import RunsUp, run_lengths, runs_up


def lengths_one_by_one(values):
    lengths, start = [], 0
    while start < len(values):
        end = start + 1
        while end < len(values) and values[end] > values[end - 1]:
            end += 1
        if end < len(values) or end - start >= 6:
            lengths.append(end - start)
        start = end + 1
    return lengths


@given(st.lists(st.integers(0, 1000), min_size=1, max_size=60, unique=True))
def test_runs_equal_a_plain_count(values):
    found = run_lengths(np.array(values, float), np.random.default_rng(0))
    assert found.tolist() == lengths_one_by_one(values)


@pytest.mark.parametrize("draw", ["random", "poisson"])
def test_independent_values_pass_even_when_tied(draw):
    rng = np.random.default_rng(1)
    pvalues = [runs_up(1.0 * getattr(rng, draw)(size=2000), rng).pvalue for _ in range(400)]
    assert np.mean(np.array(pvalues) < 0.1) == pytest.approx(0.1, abs=tolerance(0.1, 400))


@pytest.mark.parametrize(("phi", "published"), [(0.5, 2659), (0.75, 8782), (0.9, 16877)])
def test_statistics_are_near_those_of_the_papers_table(phi, published):
    rng = np.random.default_rng(2)
    series = (signal.lfilter([1], [1, -phi], rng.standard_normal(100_000)) for _ in range(10))
    found = [runs_up(values, rng).statistic for values in series]
    # The published figure is also a mean of ten.
    assert np.mean(found) == pytest.approx(published, abs=4 * np.std(found) * np.sqrt(2 / 10))


@pytest.mark.parametrize("step", [1, -1])
def test_sorted_values_fail(step):
    assert runs_up(np.arange(1000.0)[::step], np.random.default_rng(3)).pvalue < 1e-3


def test_the_lower_bound_scales_with_the_count_and_the_rank_error():
    assert RunsUp(100_000, 16877, 0).shortest_run(0.005) == 108241
    assert RunsUp(10_000, 1687.7, 0).shortest_run(0.0025) == pytest.approx(4 * 108241, abs=1)
    assert RunsUp(100_000, (2659 + 8782) / 2, 0).shortest_run(0.005) == 10825
