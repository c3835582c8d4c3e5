import math

import numpy as np
import pytest
from scipy import stats


@pytest.fixture
def slow_bounds():
    """The 95% bounds of values that are worth n/τ, by trying every rank."""

    def bounds(values, p, tau, freedom, wider):
        n, found = values.size, []
        for beyond, ordered, factor in zip(
            (p, 1 - p), (np.sort(values), np.sort(values)[::-1]), wider, strict=True
        ):
            t = stats.t.isf(0.025, max(1, min(freedom, n * beyond / tau / 2)))
            each = tau * (factor * t / stats.norm.isf(0.025)) ** 2
            fewer = np.arange(n) / each
            safe = np.flatnonzero(stats.beta.sf(beyond, fewer + 1, n / each - fewer) <= 0.025)
            found.append(ordered[safe[-1]] if safe.size else None)
        return found[0] if found[0] is not None else -math.inf, found[1] or math.inf

    return bounds
