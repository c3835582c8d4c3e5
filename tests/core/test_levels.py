from fractions import Fraction

import numpy as np
import pytest

from quantest import UsageError
from quantest.core.levels import label, parse_levels, quantile_rank


@pytest.mark.parametrize("given", ["0.999", "99.9%", "p99.9", " P99.9 ", 0.999, np.float64(0.999)])
def test_every_spelling_is_the_same_exact_fraction(given):
    assert parse_levels(given) == (Fraction(999, 1000),)


def test_lists_ranges_and_names():
    assert parse_levels(["median,0.9", 0.5]) == (Fraction(1, 2), Fraction(9, 10))
    assert parse_levels("0.01:0.99:0.01") == tuple(Fraction(i, 100) for i in range(1, 100))
    tails = parse_levels("tails")
    assert len(tails) == 16
    assert set(tails) == {1 - level for level in tails}


@pytest.mark.parametrize(
    ("given", "hint"),
    [
        ("99", "p99"),
        ("0", "strictly between"),
        ("p100", "strictly between"),
        ("nan", "not a level"),
        ("1e-999999999", "not a level"),
        ("0.5,", "not a level"),
        ("0.9:0.1:0.1", "empty"),
        ("0.1:0.9", "START:STOP:STEP"),
        ("0.1:0.9:1e-12", "coarser"),
    ],
)
def test_refusals_say_what_to_write(given, hint):
    with pytest.raises(UsageError, match=hint):
        parse_levels(given)


def test_ranks_and_labels_have_no_float_error():
    assert quantile_rank(100, Fraction("0.07")) == 7
    assert [label(p) for p in (0.999, 0.07, 0.5, 1e-6)] == ["p99.9", "p7", "p50", "p0.0001"]
