import itertools

import numpy as np
import pytest

import quantest

LONG = 2**53 + 1


def loses_precision(source, **options):
    result = quantest.estimate(source, p=0.5, **options)
    return "precision-loss" in {warning.code for warning in result.warnings}


@pytest.mark.parametrize(
    ("values", "lost"),
    [
        ([LONG, 0.5, LONG], True),
        ([np.nan, np.int64(-LONG)], True),
        ([1e300, 3, np.inf, LONG - 1], False),
    ],
)
def test_long_integers_among_floats(values, lost):
    assert loses_precision(values) is lost
    assert loses_precision([{"x": value} for value in values]) is lost
    assert loses_precision([[value, 1] for value in values]) is lost
    for wrap in (lambda value: value, lambda value: {"x": value}):
        outputs = map(wrap, itertools.chain([0.5] * 3000, values, [0.5] * 100))
        assert loses_precision(outputs, n=4000) is lost


@pytest.mark.parametrize("unit", ["M", "Y"])
def test_months_and_years_are_refused(unit):
    one, second = np.timedelta64(1, unit), np.timedelta64(1, "s")
    for source in (
        np.array([one, one]),
        [one, None],
        [{"x": one}, {"x": second}],
        [{"x": one}, {"x": None}],
        lambda: one,
        lambda size: np.full(size, one),
    ):
        with pytest.raises(quantest.SourceError, match=rf"timedelta64\[{unit}\].*astype"):
            quantest.estimate(source, n=10)


def test_durations_keep_their_unit_beside_a_missing_value():
    values = [np.timedelta64(2 * 10**9, "ns"), None]
    for data in (values, [{"x": value} for value in values]):
        assert quantest.estimate(data, p=0.5).quantiles[0].estimate == 2
