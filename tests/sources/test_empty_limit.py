import itertools

import numpy as np
import pytest

import quantest
from quantest import SourceError
from quantest.sources import empty_limit


@pytest.fixture
def low_limits(monkeypatch):
    monkeypatch.setattr(empty_limit, "_GRACE_SECONDS", 0)
    monkeypatch.setattr(empty_limit, "OUTPUT_WORK", 1 / 1000)
    monkeypatch.setattr(empty_limit, "BYTE_WORK", 1 / 65536)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "options", "hint"),
    [
        (list, {}, "returns"),
        (lambda n: np.empty(0), {"jobs": 2}, "returns"),
        (itertools.repeat([]), {}, "returns"),
        (lambda n: {"x": np.ones(n), "k": np.ones(n)}, {"where": "k=2"}, "--where"),
        (itertools.repeat({"x": 1, "k": "a"}), {"where": "k=b"}, "--where"),
        (None, {"cmd": "true"}, "--measure time"),
        (None, {"cmd": "yes", "match": r"took (\d+)"}, "--match"),
    ],
)
def test_a_source_without_values_is_an_error(source, options, hint, low_limits):
    with pytest.raises(SourceError, match=hint):
        quantest.estimate(source, **options)


def test_a_quick_source_is_an_error_without_waiting():
    with pytest.raises(SourceError, match="no values in"):
        quantest.estimate(lambda n: [])


def test_a_source_that_stops_giving_values_keeps_its_values(low_limits):
    outputs = itertools.chain([[1.0, 2.0]], itertools.repeat([]))
    with pytest.raises(SourceError, match="no values in") as caught:
        quantest.estimate(lambda: next(outputs))
    assert caught.value.result.n == 2


def test_rare_values_are_waited_for():
    def exceedances(n, rng):
        values = rng.random(n)
        return values[values > 0.9999]

    assert quantest.estimate(exceedances, n=50, seed=1).n == 50
