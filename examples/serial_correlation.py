"""Null distributions of serial correlation coefficients, the job of Goodman, Lewis and Robbins.

    quantest run examples/serial_correlation.py:coefficients --method stochastic --p tails --moments

A test of whether the gaps between events are independent needs the quantiles of its statistic
when they are. For exponential gaps no formula gives them. One pass makes the table: sixteen
quantiles and four moments for each lag, in memory that does not grow.
"""

import numpy as np


def coefficients(n, rng, length=20, lags=4):
    """For n series of ``length`` independent exponential gaps, the coefficient at each lag."""
    gaps = rng.standard_exponential((length, n))
    gaps -= gaps.mean(axis=0)
    variance = np.einsum("ij,ij->j", gaps, gaps) / length
    return {
        f"lag{lag}": np.einsum("ij,ij->j", gaps[:-lag], gaps[lag:]) / (length - lag) / variance
        for lag in range(1, lags + 1)
    }
