import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import quantest
from calibration.harness import tolerance
from calibration.processes import EXPONENTIAL, POISSON, moved
from calibration.suites.comparisons import SERIES, Pair, contrasts
from calibration.suites.decisions import Gate, verdicts
from quantest.result import Range
from quantest.stats.contrast import difference, ratio

INF = math.inf


def ends(found):
    return found.estimate, found.lower, found.upper


def test_symmetric_errors_add_in_squares():
    assert ends(difference(Range(10, 7, 13), Range(30, 26, 34))) == (20, 15, 25)


def test_a_ratio_adds_errors_on_the_log_scale():
    a, b = Range(1, 2**-3, 2**3), Range(4, 4 * 2**-4, 4 * 2**4)
    assert ends(ratio(a, b)) == pytest.approx((4, 4 * 2**-5, 4 * 2**5))


@pytest.mark.parametrize(
    ("contrast", "a", "b", "expected"),
    [
        (difference, (2, 2, 3), (5, 4, 5), (3, 1, 3)),
        (difference, (0.1, 0.1, 0.1), (0.3, 0.3, 0.3), (0.2, 0.2, 0.2)),
        (difference, (2, 1, 3), (5, 5, INF), (3, 2, INF)),
        (difference, (2, 1, 3), (INF, INF, INF), (INF, INF, INF)),
        (ratio, (0.3, 0.3, 0.3), (0.33, 0.33, 0.33), (1.1, 1.1, 1.1)),
        (ratio, (-2, -4, -1), (4, 4, 4), (-2, -4, -1)),
        (ratio, (2, 1, 4), (1, -1, 2), (0.5, -1, 2)),
        (ratio, (1, -1, 2), (4, 3, 5), (4, -INF, INF)),
        (ratio, (1, 0, 2), (4, 3, 5), (4, 1.5, INF)),
        (ratio, (2, 1, 4), (0, 0, 0), (0, 0, 0)),
    ],
)
def test_ties_zeros_signs_and_infinities(contrast, a, b, expected):
    assert ends(contrast(Range(*a), Range(*b))) == expected


numbers = st.one_of(st.floats(allow_nan=False), st.integers(-2, 2).map(float))
ranges = (
    st.lists(numbers, min_size=3, max_size=3).map(sorted).map(lambda v: Range(v[1], v[0], v[2]))
)


@given(st.sampled_from([difference, ratio]), ranges, ranges)
def test_bounds_are_numbers_that_enclose_the_estimate(contrast, a, b):
    estimate, lower, upper = ends(contrast(a, b))
    assert lower <= upper
    assert math.isnan(estimate) or lower <= estimate <= upper


def test_the_json_has_both_sides_and_their_contrasts():
    values = np.random.default_rng(1).permutation(np.arange(1.0, 101))
    document = quantest.compare(values, 3 * values, p=0.5).to_dict()
    sides = [(row["source"], row["estimate"]) for row in document["quantiles"]]
    assert sides == [("A", 50), ("B", 150)]
    (row,) = document["differences"]
    assert (row["column"], row["p"]) == ("value", 0.5)
    assert (row["diff"]["estimate"], row["ratio"]["estimate"]) == (100, 3)
    assert row["ratio"]["lower"] < 3 < row["ratio"]["upper"]


def test_one_sampler_on_both_sides_gives_independent_values():
    result = quantest.compare(EXPONENTIAL.sampler, EXPONENTIAL.sampler, p=0.5, n=100, seed=1)
    assert result.differences[0].diff.estimate != 0


def test_live_sources_are_drawn_in_turn():
    calls = []

    def sampler(step):
        def draw(rng):
            calls.append(step)
            return rng.random()

        return draw

    quantest.compare(sampler(1), sampler(-1), n=2000, seed=1)
    assert len(calls) >= 4000
    assert np.abs(np.cumsum(calls)).max() <= 0.05 * 2000


def test_columns_pair_by_name_and_one_left_over_cannot_pass():
    x, y = np.random.default_rng(1).exponential(size=(2, 2000))
    a, b = {"wait": x, "only": x}, {"other": y, "WAIT": y}
    result = quantest.compare(a, b, p=0.5, assertions=["ratio(p50(wait)) < 2", "ratio(p50) < 2"])
    assert [row.column for row in result.differences] == ["wait"]
    assert [each.verdict for each in result.assertions] == ["pass", "undecided"]
    assert "unpaired" in {notice.code for notice in result.warnings}


def test_a_contrast_needs_two_sources():
    with pytest.raises(quantest.UsageError, match="quantest compare"):
        quantest.estimate([1, 2, 3], assertions=["ratio(p50) < 2"])


@pytest.mark.slow
@pytest.mark.parametrize(("claim", "code"), [("diff(p50) > 0.3", 0), ("ratio(p50) < 1.05", 1)])
def test_the_command_judges_two_files(cli, tmp_path, claim, code):
    before, after = np.random.default_rng(1).exponential(size=(2, 3000))
    np.savetxt(tmp_path / "before.txt", before)
    np.savetxt(tmp_path / "after.txt", 2 * after)
    done = cli("compare", "before.txt", "after.txt", "--assert", claim)
    assert done.code == code
    assert f"{'FAIL' if code else 'PASS'}: {claim}" in done.out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pair", "runs"),
    [
        (Pair(EXPONENTIAL, moved(EXPONENTIAL, 1.3), 0.99, {"n": 1000}), 200),
        (Pair(POISSON, moved(POISSON, shift=1), 0.95, {"n": 500}), 100),
        (Pair(SERIES, moved(SERIES, 1.1), 0.5, {"n": 10_000}), 100),
    ],
    ids=["independent", "tied", "AR(1)"],
)
def test_the_true_difference_and_ratio_are_covered(pair, runs):
    found = contrasts(pair, runs, parallel=False)
    assert min(found.difference, found.ratio) >= 0.95 - tolerance(0.95, runs)
    assert found.bounded > 0.95


@pytest.mark.slow
def test_equal_sources_seldom_fail_a_regression_gate():
    gate = Gate((EXPONENTIAL,) * 2, ((0.99, "ratio(p99) < 1.05"),), {"max_samples": 5000})
    shares, _ = verdicts(gate, 25, parallel=False)
    assert shares["fail"] <= 0.05 + tolerance(0.05, 25)
