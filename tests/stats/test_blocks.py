from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quantest.core.levels import parse_levels
from quantest.stats.blocks import NestedBlocks, Transform, median_block


@given(
    st.sets(st.sampled_from([1, 2, 3, 7, 14, 28, 35, 70, 140]), min_size=1),
    st.lists(st.tuples(st.integers(1, 200), st.booleans()), min_size=1, max_size=12),
    st.booleans(),
)
def test_nested_blocks_equal_plain_ones_however_they_are_fed(sizes, batches, upper):
    rng = np.random.default_rng(1)
    nest, fed, drained = NestedBlocks(sizes, upper=upper), [], []
    for count, drain in [*batches, (1, True)]:
        fed.append(rng.normal(size=count))
        nest.add(fed[-1])
        if drain:
            drained.append(nest.drain())
    values = np.concatenate(fed)
    for size in sizes:
        blocks = values[: values.size // size * size].reshape(-1, size)
        expected = blocks.max(axis=1) if upper else blocks.min(axis=1)
        assert np.concatenate([each[size] for each in drained]).tolist() == expected.tolist()


def test_the_tails_get_the_papers_nested_blocks():
    nested = [7, 14, 28, 35, 70, 140, 350, 700]
    assert [median_block(level) for level in parse_levels("tails")] == nested[::-1] + nested


def test_any_level_gets_a_block_that_takes_it_near_the_median():
    for level in parse_levels(["0.001:0.999:0.001", "3e-5", "0.999999", "7e-12"]):
        assert 0.3 < Transform(level, median_block(level)).block_level < 0.7


@pytest.mark.parametrize(
    ("p", "size", "expected"), [("0.9", 2, "0.81"), ("0.1", 2, "0.19"), ("0.5", 3, "1/8")]
)
def test_short_powers_are_exact(p, size, expected):
    assert Transform(Fraction(p), size).block_level == Fraction(expected)


@pytest.mark.parametrize(("p", "size", "g"), [("0.9", 7, 1.402), ("0.999", 693, 1.4426)])
def test_the_variance_factor_is_the_papers(p, size, g):
    for level in (Fraction(p), 1 - Fraction(p)):
        assert Transform(level, size).variance_factor == pytest.approx(g, abs=5e-4)


def test_rank_errors_map_to_the_worse_side_and_back():
    transform = Transform(Fraction("0.99"), 50)
    ends = [(0.99**50 + step) ** (1 / 50) for step in (-0.05, 0.05)]
    assert transform.rank_error(0.05) == pytest.approx(max(abs(end - 0.99) for end in ends))
    assert transform.block_error(transform.rank_error(0.05)) == pytest.approx(0.05)
