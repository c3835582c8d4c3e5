import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quantest.report.rounding import rounded, rounded_change
from quantest.result import Range

INF = math.inf


@pytest.mark.parametrize(
    ("interval", "shown"),
    [
        ((6.9123, 6.8051, 7.0222), "6.91 6.80 7.03"),
        ((-6.9123, -7.0222, -6.8051), "-6.91 -7.03 -6.80"),
        ((4906.0, 4310.0, 5877.0), "4906 4310 5877"),
        ((152495706.3, -INF, INF), "1.52e+8 unbounded unbounded"),
        ((152495706.3, 152495001.0, 152496900.0), "152495706 152495001 152496900"),
        ((5e6, 5e6, 5e6), "5000000 5000000 5000000"),
        ((3.0, 3.0, 4.0), "3 3 4"),
        ((0.05, 0.05, 0.052), "0.050 0.050 0.052"),
        ((0.1 + 0.2,) * 3, " ".join(["0.30000000000000004"] * 3)),
        ((2.0**53,) * 3, " ".join(["9007199254740992"] * 3)),
        (
            (1700000000.01234, 1700000000.01101, 1700000000.01399),
            "1700000000.0123 1700000000.0110 1700000000.0140",
        ),
        ((1.2345e300, 1.1111e300, 1.3579e300), "1.23e+300 1.11e+300 1.36e+300"),
        ((1.2345e-300, 1.1111e-300, 1.3579e-300), "1.23e-300 1.11e-300 1.36e-300"),
        ((-0.0004, -0.5, 0.5), "0.00 -0.50 0.50"),
        ((0.00234, 0.00123, 1000.5), "0.002 0.001 1001"),
        ((71.0, 68.0, INF), "71 68 unbounded"),
        ((math.pi, -INF, INF), "3.14 unbounded unbounded"),
        ((INF, 4.5, INF), "inf 4.5 unbounded"),
        ((INF, INF, INF), "inf inf unbounded"),
        ((math.nan, -INF, INF), "- unbounded unbounded"),
    ],
)
def test_the_digits_shown(interval, shown):
    assert " ".join(rounded(Range(*interval))) == shown


@pytest.mark.parametrize(
    ("interval", "limits", "shown"),
    [
        ((31.47826086957, -INF, INF), [], "31.5 unbounded unbounded"),
        ((79.58, 2.0, INF), [], "79.6 2.0 unbounded"),
        ((18.234, -3.21, 97.51), [], "18 -4 98"),
        ((-20.0, -61.0, 4.96), [5.0], "-20.00 -61 4.96"),
        ((-14.7, -99.6, 8595.8), [-100.0], "-14.7 -99.6 8596"),
    ],
    ids=["open", "half open", "wide", "just under its limit", "just over a limit"],
)
def test_the_digits_of_a_change(interval, limits, shown):
    assert " ".join(rounded_change(Range(*interval), limits)) == shown


@settings(max_examples=500)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=3, max_size=3))
def test_an_interval_never_shrinks_nor_comes_to_touch_zero(values):
    lower, estimate, upper = sorted(values)
    middle, low, high = map(float, rounded(Range(estimate, lower, upper)))
    assert low <= lower
    assert high >= upper
    assert low <= middle <= high
    assert (low > 0, high < 0) == (lower > 0, upper < 0)


def test_a_distant_bound_does_not_coarsen_the_other():
    assert rounded_change(Range(2.0, -12.0, 7.31e55)) == ("2", "-2e+1", "7.4e+55")
