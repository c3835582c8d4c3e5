import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quantest.methods.zoom.buffer import ZoomBuffer

VALUES = st.lists(
    st.sampled_from([-math.inf, 0.0, 1.0, math.inf]) | st.floats(-3, 3), min_size=1, max_size=40
)


@given(st.lists(VALUES, min_size=1, max_size=4), st.integers(1, 9), st.floats(0.05, 0.45))
def test_the_quantile_is_exact_or_known_to_have_left(batches, tenths, delta):
    level = Fraction(tenths, 10)
    buffer, seen = ZoomBuffer(level, -math.inf, math.inf), []
    for batch in batches:
        buffer.fill(np.array(batch), 1000)
        seen += batch
        truth = sorted(seen)[math.ceil(level * len(seen)) - 1]
        assert buffer.side == (truth > buffer.upper) - (truth < buffer.lower)
        assert buffer.quantile() == min(buffer.upper, max(buffer.lower, truth))
        buffer.narrow(delta)
        assert buffer.held == sum(buffer.lower < value < buffer.upper for value in seen)


def test_it_takes_no_more_than_fills_it():
    buffer = ZoomBuffer(Fraction(1, 2), 0, 10)
    assert buffer.fill(np.array([-1.0, 1, 0, 20, 2, 30, 3]), 2) == 5
    assert (buffer.below, buffer.held, buffer.above) == (1, 2, 1)


@pytest.mark.parametrize("bounds", [(400, 480), (530, 600)])
def test_a_quantile_outside_is_extrapolated(bounds):
    buffer = ZoomBuffer(Fraction(1, 2), *bounds)
    buffer.fill(np.arange(1.0, 1001), 1000)
    assert buffer.extrapolated() == 500


def test_beyond_an_atom_lies_the_next_value_seen():
    buffer = ZoomBuffer(Fraction(1, 2), 2, 2, tied=True)
    buffer.fill(np.array([1.0, 2, 9, 3, 3]), 1000)
    assert buffer.extrapolated() == 3
