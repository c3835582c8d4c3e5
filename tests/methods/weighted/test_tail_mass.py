import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from quantest.methods.rows.tail_mass import TailMass

VALUE = st.sampled_from([-math.inf, 0.0, 1.0, math.inf]) | st.floats(allow_nan=False)
ROWS = st.lists(st.tuples(VALUE, st.integers(0, 5)), min_size=1, max_size=200)


@given(ROWS, st.integers(1, 100), st.booleans())
def test_it_equals_a_sum_over_sorted_values(rows, mass, upper):
    values, weights = np.array(rows, float).T
    found = TailMass(values, weights, 0.25, upper=upper).reach(mass)
    total = squares = 0
    for draws, (value, weight) in enumerate(sorted(rows, key=lambda r: r[0], reverse=upper), 1):
        total, squares = total + weight, squares + weight**2
        if total > mass or (total == mass and not upper):
            assert (found.value, found.draws) == (value, draws)
            assert (found.mass, found.squares) == (4 * total, 16 * squares)
            return
    assert found is None
